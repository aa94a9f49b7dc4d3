"""The study's intermediate files, each of which is either whole or absent."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import joblib
import numpy as np
import pandas as pd

from seisfill.errors import SeisfillError
from seisfill.files import atomic


def save_arrays(path: Path, **arrays: Any) -> None:
    with atomic(path) as draft:
        np.savez(draft, **arrays)


def load_arrays(path: Path, *names: str) -> dict[str, np.ndarray]:
    """Return the named arrays of a file, or else all of them."""
    try:
        with np.load(path) as stored:
            return {name: stored[name] for name in names or stored}
    except (FileNotFoundError, BadZipFile, EOFError, ValueError) as error:
        raise SeisfillError(
            f"{path} is damaged or gone. Delete {path.parent} and run the command again."
        ) from error


def save_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file with six digits, which is all that single precision holds."""
    with atomic(path) as draft:
        table.to_csv(draft, index=False, float_format="%.6g", lineterminator="\n")


def load_table(paths: Path | Iterable[Path]) -> pd.DataFrame:
    """Read one CSV file, or several as one table."""
    parts = [paths] if isinstance(paths, Path) else paths
    return pd.concat(map(pd.read_csv, parts), ignore_index=True)


@contextmanager
def resumable(folder: Path, *request: object) -> Iterator[Path]:
    """Yield a folder to fill, which becomes `folder` once the block succeeds.

    Snakemake deletes the outputs of a failed job, so until then it goes by another name. It still
    holds the files of an interrupted attempt, provided that the `request` was the same.
    """
    partial, digest = folder.with_suffix(".partial"), joblib.hash(request)
    stamp = partial / f"request-{digest}"
    if not stamp.exists():
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        stamp.touch()
    yield partial
    for draft in partial.glob(".draft-*"):  # left by a worker that was killed
        draft.unlink()
    partial.rename(folder)
