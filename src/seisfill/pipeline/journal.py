"""Checkpoints for the scan and the fit: a resumed run replays the steps that were finished.

A step's result is a pickle. Loading one can run any code, and others may write to a work folder,
so it is signed with a key that only this user can read. That also catches one cut short by a kill.
"""

import hmac
import os
import pickle
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from io import BytesIO
from itertools import count
from pathlib import Path
from typing import Any

from seisfill.pipeline.store import fingerprint
from seisfill.threads import Result

_WORTH_KEEPING = 30  # seconds into a run
_SIGNATURE_BYTES = 32


@dataclass(frozen=True, eq=False)
class Journal:
    folder: Path | None = None  # with none, nothing is kept
    subject: str = ""  # a fingerprint of all that decides the results
    samples: object = object()  # is not kept with a result that refers to it, since files may move
    opened: float = field(default_factory=time.monotonic)
    _calls: Iterator[int] = field(default_factory=count, init=False)

    def about(self, *subject: object) -> "Journal":
        return replace(self, subject=fingerprint(self.subject, *subject))

    def kept(self, step: Callable[[], Result], on_replay: Callable[[], Any] = bool) -> Result:
        """A step that returns nothing works by its side effects, so it is always run."""
        if not self.folder:
            return step()
        path = self.folder / f"{self.subject[:24]}.step"
        found = path.read_bytes() if path.exists() else b""
        if found and hmac.compare_digest(self._signed(found[_SIGNATURE_BYTES:]), found):
            on_replay()
            return _unpickled(found[_SIGNATURE_BYTES:], self.samples)
        result = step()
        if result is not None and time.monotonic() - self.opened > _WORTH_KEEPING:
            path.write_bytes(self._signed(_pickled(result, self.samples)))
        return result

    def turns(self, name: str) -> Iterator["Journal"]:
        """Steps are known by their turns, which must not hang on the threads or on a cache."""
        return map(self.about(name, next(self._calls)).about, count())

    def _signed(self, content: bytes) -> bytes:
        return hmac.digest(_key() + self.subject.encode(), content, "sha256") + content


def _pickled(result: object, samples: object) -> bytes:
    class Pickler(pickle.Pickler):
        def persistent_id(self, part: object) -> bool | None:
            return part is samples or None

    Pickler(stream := BytesIO()).dump(result)
    return stream.getvalue()


def _unpickled(content: bytes, samples: object) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _: object) -> object:
            return samples

    return Unpickler(BytesIO(content)).load()


@cache
def _key() -> bytes:
    """With nowhere to keep one, each run has its own and starts afresh."""
    key = secrets.token_bytes(32)
    with suppress(OSError, RuntimeError):
        path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "seisfill", "key")
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        path.touch(0o600)
        if len(kept := path.read_bytes()) == len(key):
            return kept
        path.write_bytes(key)
    return key
