"""What lets a run take up the work of an interrupted one, and only that of the same input."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.pipeline.store import Store, fingerprint
from seisfill.stages import stage
from seisfill.threads import in_parallel

_WORTH_KEEPING = 30  # seconds into a run
_DIGEST_BYTES = 2**24  # of a file, in one task
_DIGESTS_IN_A_STAGE = 64


@dataclass(frozen=True, eq=False)
class StageShelf:
    """Keeps the results of stages in a store, each under a digest of its name and its subject.

    The subject stands for all that decides those results, so a stale one is never found.
    """

    store: Store
    subject: str = ""
    opened: float = field(default_factory=time.monotonic)

    def about(self, *subject: object) -> "StageShelf":
        """Return a shelf for a narrower subject."""
        return replace(self, subject=fingerprint(self.subject, *subject))

    def load(self, name: str) -> Mapping[str, np.ndarray] | None:
        try:
            return self.store.get(self._key(name))
        except SeisfillError:
            return None

    def save(self, name: str, arrays: Mapping[str, np.ndarray]) -> None:
        if time.monotonic() - self.opened > _WORTH_KEEPING:
            self.store.put(self._key(name), **arrays)

    def _key(self, name: str) -> str:
        return fingerprint(self.subject, name)[:20]


def versions(paths: Sequence[Path]) -> dict[Path, tuple[int, ...] | None]:
    """Return what changes whenever one of these files does, or of those in these folders.

    A pipe, or a file that is not there, has None.
    """
    files = [file for path in paths for file in (path.iterdir() if path.is_dir() else [path])]
    return {file: _version(file) for file in sorted(files) if not file.is_dir()}


def _version(path: Path) -> tuple[int, ...] | None:
    if not path.is_file():
        return None
    found = path.stat()
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def digest_of_files(paths: Sequence[Path]) -> str:
    """Return a digest of the bytes themselves, so that a file may be moved between runs."""
    spans = [(path, at) for path in paths for at in range(0, path.stat().st_size, _DIGEST_BYTES)]

    def digest(span: tuple[Path, int]) -> str:
        return fingerprint(np.fromfile(span[0], np.uint8, _DIGEST_BYTES, offset=span[1]))

    def digest_from(first: int) -> str:
        return fingerprint(*in_parallel(digest, spans[first : first + _DIGESTS_IN_A_STAGE]))

    firsts = range(0, len(spans), _DIGESTS_IN_A_STAGE)
    return fingerprint(*(stage(f"digest-{at}", str, partial(digest_from, at)) for at in firsts))


@dataclass(frozen=True)
class Watch:
    """The input files as they were when the run began to read them.

    Attributes:
        digest: Of their bytes, if the run has read them all.
    """

    paths: Sequence[Path]
    versions: Mapping[Path, tuple[int, ...] | None]
    digest: str | None
    store: Store

    def check(self) -> None:
        """Refuse to go on if a file has changed, and discard the work, which may mix both forms."""
        now = {path: _version(path) for path in self.paths}
        changed = [path for path in self.paths if now[path] != self.versions[path]]
        if not changed:
            return
        with suppress(OSError):  # a new mode or a new date alone does no harm
            if self.digest and digest_of_files(self.paths) == self.digest:
                return
        self.store.clear()
        raise SeisfillError(f"{changed[0]} changed during the run. Run the command again.")

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """If the block fails and a file has changed, give that as the cause."""
        try:
            yield
        except Exception:
            self.check()
            raise
