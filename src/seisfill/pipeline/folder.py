"""The work folder beside an output, and the claim that keeps a second run out of it.

A claim is an empty file named after its process, and touched while that lives. It needs no
`flock`, which some Lustre and NFS mounts lack, and is never held open, so Windows can delete it.
"""

import os
import socket
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from seisfill.errors import SeisfillError
from seisfill.files import PRIVATE, is_stream
from seisfill.pipeline.store import Store

_LAPSE_SECONDS = 60


@contextmanager
def work_folder(output: Path) -> Iterator[Store]:
    """Yield this process's own store beside `output`, which only its user can read.

    It stays only after a failure with work to save. The folder may be a link to a scratch folder
    that holds other files, so the run's own have a prefix that is particular to the output.
    """
    if is_stream(output):
        with TemporaryDirectory(prefix="seisfill-") as folder:
            yield Store(Path(folder))
        return
    prefix = f"seisfill-{zlib.crc32(os.fsencode(output.name)):08x}-"
    store = Store(output.absolute().with_name(output.name + ".seisfill-work"), prefix, PRIVATE)
    store.folder.mkdir(0o700, exist_ok=True)
    try:
        with _claimed(store.folder, output):
            try:
                yield store
            except BaseException:
                if not store.size():
                    store.clear()
                raise
            store.clear()
    finally:
        with suppress(OSError):  # not empty: there is work to resume, or a file of the user's
            store.folder.rmdir()


def claim_of(folder: Path) -> Path:
    """Return the path of this process's claim on a folder."""
    started = round(psutil.Process().create_time())
    return folder / f"seisfill-claim-{os.getpid()}-{started}-{socket.gethostname()}"


@contextmanager
def _claimed(folder: Path, output: Path) -> Iterator[None]:
    """Hold the folder for this process, or refuse if a living run holds it."""
    claim, done = claim_of(folder), threading.Event()

    def renew() -> None:
        while not done.wait(_LAPSE_SECONDS / 12):
            with suppress(OSError):
                os.utime(claim)

    # Claiming comes before looking, so of two runs at least one sees the other.
    claim.touch()
    try:
        for other in set(folder.glob("seisfill-claim-[0-9]*-[0-9]*-*")) - {claim}:
            if cure := _still_held(other, now=claim.stat().st_mtime):
                raise SeisfillError(f"Another seisfill is writing {output}{cure}")
            other.unlink(missing_ok=True)
        threading.Thread(target=renew, daemon=True).start()
        yield
    finally:
        done.set()
        claim.unlink(missing_ok=True)


def _still_held(claim: Path, now: float) -> str | None:
    """Return the end of the refusal if a claim's run is alive. `now` is the file server's time."""
    _, _, pid, started, host = claim.name.split("-", 4)
    cure = "Wait for it, or choose another name."
    with suppress(psutil.NoSuchProcess, FileNotFoundError):
        if host == socket.gethostname():
            process = psutil.Process(int(pid))
            same = abs(process.create_time() - int(started)) < 3  # else its number was reused
            return f". {cure}" if same and process.status() != psutil.STATUS_ZOMBIE else None
        if now - claim.stat().st_mtime < _LAPSE_SECONDS:
            return f" from {host}. {cure} If it was killed, try again in {_LAPSE_SECONDS} s."
    return None
