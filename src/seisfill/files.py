"""Writing files so that nothing is lost, replaced unasked or left half-written."""

import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from seisfill.errors import SeisfillError


def is_stream(path: Path) -> bool:
    """Whether the name is `-`, for standard input or output."""
    return str(path) == "-"


def check_output(path: Path, inputs: Sequence[Path] = (), *, force: bool = False) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    if is_stream(path):
        if sys.stdout.isatty():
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
    # After `*.sgy` with no output, the last field record stands where the output should.
    if len(inputs) > 1 and all(_series(source) == _series(path) for source in inputs):
        raise SeisfillError(
            f"{path} exists and is named like the inputs, so it is never replaced. "
            "Add the name of the output after them."
        )
    if not force:
        raise SeisfillError(
            f"{path} exists. Choose another name, or replace it with --force."
            + " If it is an input, add the name of the output after it." * (len(inputs) > 1)
        )


def _series(path: Path) -> str:
    return re.sub(r"\d+", "0", str(path))


def check_space(folder: Path, needed: float, cure: str) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise SeisfillError(
            f"This needs {format_size(needed)} of disk in {folder}, "
            f"and {format_size(free)} is free. {cure}"
        )


@contextmanager
def atomic(path: Path, draft_folder: Path | None = None) -> Iterator[Path]:
    """Yield a draft to write, which becomes `path` only if the block succeeds.

    The draft keeps the suffix of `path`. A link stays a link, and a file keeps its mode and group.
    """
    target = Path(os.path.realpath(path))
    # Renaming would cut a file off from its other names, or do away with a pipe or a device.
    in_place = path.exists() and (not path.is_file() or path.stat().st_nlink > 1)
    folder = draft_folder or path.parent
    if not in_place and folder.stat().st_dev != target.parent.stat().st_dev:
        folder = target.parent
    draft = folder / f".draft-{secrets.token_hex(4)}{path.suffix}"
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
            if in_place:
                with path.open("wb") as stream:
                    shutil.copyfileobj(written, stream)
                return
        if target.exists():
            with suppress(OSError, AttributeError):  # not ours to give, or not on this system
                os.chown(draft, -1, target.stat().st_gid)
            with suppress(OSError):
                shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def format_size(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size / 1e3:.1f} kB"
