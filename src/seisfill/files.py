"""Writing files so that nothing is lost, replaced unasked or left half-written."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from seisfill.errors import SeisfillError


def check_output(path: Path, inputs: Sequence[Path] = (), *, force: bool = False) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    if not path.parent.is_dir():
        raise SeisfillError(f"The folder {path.parent} does not exist. Create it first.")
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

    The draft keeps the suffix of `path`. `draft_folder` must be on the same file system.
    """
    draft = (draft_folder or path.parent) / f".draft-{secrets.token_hex(4)}{path.suffix}"
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def format_size(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size / 1e3:.1f} kB"
