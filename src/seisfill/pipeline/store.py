"""A folder of results that outlive a crash. Each is KEY.npz, and appears whole or not at all."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.files import atomic
from seisfill.io.arrays.npy import StoredArray
from seisfill.threads import in_parallel

VERSION = 1
_MANIFEST = "manifest.json"
_WORK = ("*.npz", "*.part")  # results, and the unfinished output


def fingerprint(*values: object) -> str:
    """Return a digest of arrays and of other values' `repr`.

    It covers this package's code too, since a version number can mislead.
    """
    digest = hashlib.sha256(_code())
    for value in values:
        if isinstance(value, np.ndarray):
            digest.update(np.ascontiguousarray(value).data)
            value = value.dtype, value.shape
        digest.update(repr(value).encode() + b"\0")
    return digest.hexdigest()


def stamps(paths: Iterable[Path]) -> dict[Path, tuple[int, int, int]]:
    """Return what changes with each file, and looks the same from every machine.

    A file's date can be set back, but not the time of that change.
    """
    found = {path.absolute(): path.stat() for path in paths}
    return {path: (s.st_size, int(s.st_mtime), int(s.st_ctime)) for path, s in found.items()}


@cache
def _code() -> bytes:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


@lru_cache(4096)
def _member(path: Path, name: str, *version: int) -> StoredArray:
    """Locate an array in an archive, which takes longer than reading a few of its rows."""
    with path.open("rb") as stream, ZipFile(stream) as archive:
        return StoredArray.at(path, stream, archive.getinfo(f"{name}.npy"))


def _is_whole(path: Path) -> bool:
    """Whether an archive opens, and each of its arrays matches its checksum."""
    try:
        with ZipFile(path) as archive:
            return archive.testzip() is None
    except (BadZipFile, EOFError, OSError, RuntimeError, ValueError):
        return False


@dataclass(frozen=True)
class Store:
    """Results by key. It pickles as its folder's name, so any worker that sees that can use it.

    It touches only the files whose names begin with its prefix.
    """

    folder: Path
    prefix: str = ""
    mode: int = 0o666  # of its files, less the user's umask

    def within(self, name: object) -> "Store":
        """Return a part of this store, whose keys cannot clash with those of another part."""
        return replace(self, prefix=f"{self.prefix}{name}-")

    def adopt(self, fingerprint: str) -> None:
        """Keep the finished results only if they are whole, and were made for this fingerprint."""
        self.folder.mkdir(parents=True, exist_ok=True)
        manifest = json.dumps({"version": VERSION, "fingerprint": fingerprint}).encode()
        path = self.file(_MANIFEST)
        if not path.exists() or path.read_bytes() != manifest:
            self.clear()
            with atomic(path, mode=self.mode) as draft:
                draft.write_bytes(manifest)
        for path in [*self._drafts(), *self._damaged()]:
            path.unlink()

    def verify(self) -> None:
        """Refuse to go on if a result has been damaged since it was written."""
        if damaged := self._damaged():
            raise SeisfillError(f"{damaged[0]} is damaged. Run the command again to make it anew.")

    def clear(self) -> None:
        """Delete all the files of this store."""
        for path in [*self._files(*_WORK, f"*{_MANIFEST}", "*.shared"), *self._drafts()]:
            path.unlink(missing_ok=True)

    def size(self) -> int:
        """Return the bytes of work that a later run could take over."""
        return sum(path.stat().st_size for path in self._files(*_WORK))

    def file(self, name: str) -> Path:
        """Return the path of a file that is cleared with the store, if it is named as one of its
        kinds: `.npz`, `.part` or `.shared`."""
        return self.folder / f"{self.prefix}{name}"

    def __contains__(self, key: str) -> bool:
        return self._path(key).exists()

    def put(self, key: str, **arrays: Any) -> None:
        self.draft(key, **arrays)()

    def draft(self, key: str, **arrays: Any) -> Callable[[], None]:
        """Write a result. Calling what this returns waits for the disk, and makes it appear."""
        with ExitStack() as commit:
            draft = commit.enter_context(atomic(self._path(key), mode=self.mode))
            np.savez(draft, version=VERSION, **arrays)
            return commit.pop_all().close

    def get(self, key: str, *names: str) -> dict[str, np.ndarray]:
        """Return the named arrays of a result, or else all of them."""
        with self._reading(key) as path, np.load(path) as stored:
            return {name: stored[name] for name in names or stored if name != "version"}

    def part(self, key: str, name: str, index: Any) -> np.ndarray:
        """Return `array[index]`, without reading the rest of the array."""
        with self._reading(key) as path:
            found = path.stat()
            return _member(path, name, found.st_ino, found.st_size, found.st_ctime_ns).read(index)

    def discard(self, key: str) -> None:
        self._path(key).unlink(missing_ok=True)

    def _files(self, *patterns: str) -> list[Path]:
        found = (path for pattern in patterns for path in self.folder.glob(self.prefix + pattern))
        return [path for path in found if not path.name.startswith(".")]

    def _drafts(self) -> list[Path]:
        """Return the half-written files that a killed run left."""
        return list(self.folder.glob(f".draft-????????-{self.prefix}*"))

    def _damaged(self) -> list[Path]:
        paths = self._files("*.npz")
        verdicts = list(in_parallel(_is_whole, paths))
        return [path for path, is_whole in zip(paths, verdicts, strict=True) if not is_whole]

    def _path(self, key: str) -> Path:
        return self.file(f"{key}.npz")

    @contextmanager
    def _reading(self, key: str) -> Iterator[Path]:
        try:
            yield self._path(key)
        except (FileNotFoundError, BadZipFile, EOFError, ValueError) as error:
            raise SeisfillError(
                f"{self._path(key)} is damaged or gone. "
                f"Delete {self.folder} and run the command again."
            ) from error
