"""A folder of results that outlive a crash. Each is KEY.npz, and appears whole or not at all."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile, is_zipfile

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.files import atomic
from seisfill.io.arrays.npy import StoredArray

VERSION = 1
_MANIFEST = "manifest.json"
_WORK = ("[!.]*.npz", "*.step", "*.part")  # results, the journal's steps and the unfinished output


def fingerprint(*values: object) -> str:
    """A digest of arrays and of other values' `repr`, and of this package's code, since a version
    number can mislead."""
    digest = hashlib.sha256(_code())
    for value in values:
        if isinstance(value, np.ndarray):
            digest.update(np.ascontiguousarray(value).data)
            value = value.dtype, value.shape
        digest.update(repr(value).encode() + b"\0")
    return digest.hexdigest()


def stamps(paths: Iterable[Path]) -> dict[Path, tuple[int, int, int]]:
    """What changes with a file. Its date can be set back, but not the time of that change."""
    found = {path.absolute(): path.stat() for path in paths}
    return {path: (s.st_size, int(s.st_mtime), int(s.st_ctime)) for path, s in found.items()}


@cache
def _code() -> bytes:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


@lru_cache(4096)
def _member(path: Path, name: str, *version: int) -> StoredArray:
    """Finding it takes longer than reading a few of its rows."""
    with path.open("rb") as stream, ZipFile(stream) as archive:
        return StoredArray.at(path, stream, archive.getinfo(f"{name}.npy"))


@dataclass(frozen=True)
class Store:
    """It pickles as its folder's name, so any worker that sees the folder can use it."""

    folder: Path
    prefix: str = ""  # of the keys, so that several jobs can share a folder

    def within(self, name: object) -> "Store":
        return Store(self.folder, f"{self.prefix}{name}-")

    def adopt(self, fingerprint: str) -> None:
        """Keep the finished results only if they were made under the same fingerprint."""
        self.folder.mkdir(parents=True, exist_ok=True)
        manifest = json.dumps({"version": VERSION, "fingerprint": fingerprint}).encode()
        path = self.folder / _MANIFEST
        if not path.exists() or path.read_bytes() != manifest:
            self.clear("*.npz", "*.part")  # each step is signed with its own fingerprint
            with atomic(path) as draft:
                draft.write_bytes(manifest)
        damaged = [path for path in self.folder.glob("*.npz") if not is_zipfile(path)]
        for path in [*self.folder.glob(".draft-*"), *damaged]:
            path.unlink()

    def clear(self, *patterns: str) -> None:
        for path in self._files(patterns or (*_WORK, _MANIFEST, ".draft-*")):
            path.unlink(missing_ok=True)

    def size(self) -> int:
        return sum(path.stat().st_size for path in self._files(_WORK))

    def __contains__(self, key: str) -> bool:
        return self._path(key).exists()

    def put(self, key: str, **arrays: Any) -> None:
        self.draft(key, **arrays)()

    def draft(self, key: str, **arrays: Any) -> Callable[[], None]:
        """Write a result. Calling what this returns waits for the disk, and makes it appear."""
        with ExitStack() as commit:
            np.savez(commit.enter_context(atomic(self._path(key))), version=VERSION, **arrays)
            return commit.pop_all().close

    def get(self, key: str, *names: str) -> dict[str, np.ndarray]:
        """The named arrays, or else all of them."""
        with self._reading(key) as path, np.load(path) as stored:
            return {name: stored[name] for name in names or stored if name != "version"}

    def part(self, key: str, name: str, index: Any) -> np.ndarray:
        """`array[index]`, without reading the rest of the array."""
        with self._reading(key) as path:
            found = path.stat()
            return _member(path, name, found.st_ino, found.st_size, found.st_ctime_ns).read(index)

    def _files(self, patterns: Iterable[str]) -> list[Path]:
        return [path for pattern in patterns for path in self.folder.glob(self.prefix + pattern)]

    def _path(self, key: str) -> Path:
        return self.folder / f"{self.prefix}{key}.npz"

    @contextmanager
    def _reading(self, key: str) -> Iterator[Path]:
        try:
            yield self._path(key)
        except (FileNotFoundError, BadZipFile, EOFError, ValueError) as error:
            raise SeisfillError(
                f"{self._path(key)} is damaged or gone. "
                f"Delete {self.folder} and run the command again."
            ) from error
