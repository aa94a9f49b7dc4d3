"""Writing files so that nothing is lost, replaced unasked or left half-written."""

import os
import re
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from seisfill.errors import SeisfillError

PRIVATE = 0o600  # the mode of a file that only its owner may read
_TEXT_HEADER_BYTES = 3200
# Slurm and `timeout` send SIGTERM, and a terminal that is closed sends SIGHUP.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_LONGEST_STEM = 50  # characters of a file's name that go into its draft's, which has 255 bytes


def is_stream(path: Path) -> bool:
    """Whether the name is `-`, for standard input or output."""
    return str(path) == "-"


def check_output(path: Path, inputs: Sequence[Path] = (), *, force: bool = False) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    if is_stream(path):
        if sys.stdout is None or sys.stdout.isatty():
            raise SeisfillError("The output - is binary SU. Pipe it on, or redirect it to a file.")
        return
    for folder in (path.parent, Path(os.path.realpath(path)).parent):
        if not folder.is_dir():
            raise SeisfillError(f"The folder {folder} does not exist. Create it first.")
    if path.is_dir():
        raise SeisfillError(f"{path} is a folder. Give the name of the file to write.")
    if not path.exists():
        return
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise SeisfillError(f"{path} is an input and is never replaced. Choose another name.")
    if _looks_like_an_input(path, inputs):
        raise SeisfillError(
            f"{path} exists and is named like the inputs, so it is never replaced. "
            "Add the name of the output after them, or delete it if it is an old output."
        )
    if not force:
        message = f"{path} exists. Choose another name, or replace it with --force."
        if len(inputs) > 1:
            message += " If it is an input, add the name of the output after it."
        raise SeisfillError(message)


def _looks_like_an_input(path: Path, inputs: Sequence[Path]) -> bool:
    """After `shot*.sgy` with no output, the last field record stands where the output should.

    Two names alone may also be `pass1.sgy pass2.sgy`, whose text header then tells its maker.
    """
    patterns = {re.sub(r"\d+", "0", str(name)) for name in (path, *inputs)}
    if not inputs or len(patterns) > 1 or not path.is_file():
        return False
    with path.open("rb") as stream:
        text = stream.read(_TEXT_HEADER_BYTES)
    is_ours = any("seisfill" in text.decode(code).lower() for code in ("cp037", "latin-1"))
    return len(inputs) > 1 or not is_ours


def check_space(folder: Path, needed: float, cure: str) -> None:
    """Refuse work that needs more bytes than the folder's disk has free."""
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise SeisfillError(
            f"This needs {format_size(needed)} of disk in {folder}, "
            f"and {format_size(free)} is free. {cure}"
        )


@contextmanager
def atomic(path: Path, draft_folder: Path | None = None, mode: int = 0o666) -> Iterator[Path]:
    """Yield an empty draft to write, which becomes `path` only if the block succeeds.

    The draft keeps the suffix of `path`. A link stays a link, and a file that exists keeps
    its mode and group. A new one gets `mode`, less the user's umask.
    """
    target = Path(os.path.realpath(path))
    # Renaming would cut a file off from its other names, or do away with a pipe or a device.
    in_place = path.exists() and (not path.is_file() or path.stat().st_nlink > 1)
    folder = draft_folder or path.parent
    if not in_place and folder.stat().st_dev != target.parent.stat().st_dev:
        folder = target.parent
    draft = folder / f".draft-{secrets.token_hex(4)}-{path.stem[:_LONGEST_STEM]}{path.suffix}"
    try:
        draft.touch(PRIVATE if path.exists() else mode)
        new_mode = draft.stat().st_mode
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
            if in_place:
                _copy_into(path, written)
                return
        with suppress(OSError):  # some file systems have no modes
            draft.chmod(target.stat().st_mode if target.exists() else new_mode)
        with suppress(OSError, AttributeError):  # no such file, not ours to give, or not on Unix
            os.chown(draft, -1, target.stat().st_gid)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_into(path: Path, written: IO[bytes]) -> None:
    """Overwrite a file where it is. It grows first, so that a full disk leaves it as it was."""
    if not path.is_file():
        with path.open("wb") as pipe:
            shutil.copyfileobj(written, pipe)
        return
    old_size, new_size = path.stat().st_size, os.fstat(written.fileno()).st_size
    try:
        with path.open("ab") as stream:
            written.seek(old_size)
            shutil.copyfileobj(written, stream)
            stream.flush()
            os.fsync(stream.fileno())
    except BaseException:
        os.truncate(path, old_size)
        raise
    with _signals_deferred(), path.open("rb+") as stream:
        written.seek(0)
        shutil.copyfileobj(written, stream)
        stream.truncate(new_size)
        os.fsync(stream.fileno())


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and the `STOP_SIGNALS` during a block that must not be cut short."""
    if threading.current_thread() is not threading.main_thread():  # it alone hears of signals
        yield
        return
    heard: list[int] = []
    usual = {
        number: signal.signal(number, lambda number, _: heard.append(number))
        for number in (signal.SIGINT, *STOP_SIGNALS)
    }
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    if heard:
        signal.raise_signal(heard[0])


def format_size(size: float) -> str:
    """Write a number of bytes for people to read, such as "1.2 GB"."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size / 1e3:.1f} kB"


def format_duration(seconds: float) -> str:
    """Write a rough time for people to read, such as "4 min"."""
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"
