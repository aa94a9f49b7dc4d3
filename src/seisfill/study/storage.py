"""The study's intermediate files: versioned, and either whole or absent."""

import csv
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.files import atomic

VERSION = 1

Row = dict[str, Any]


def save_arrays(path: Path, **arrays: Any) -> None:
    with atomic(path) as draft:
        np.savez(draft, version=VERSION, **arrays)


def load_arrays(path: Path, *names: str) -> dict[str, np.ndarray]:
    """The named arrays, or else all of them."""
    with np.load(path) as stored:
        _check_version(path, stored.get("version"))
        return {name: stored[name] for name in names or stored if name != "version"}


def save_record(path: Path, record: Mapping[str, Any]) -> None:
    with atomic(path) as draft:
        draft.write_text(json.dumps({"version": VERSION, **record}, indent=2), encoding="utf-8")


def load_record(path: Path) -> dict[str, Any]:
    record = json.loads(path.read_text(encoding="utf-8"))
    _check_version(path, record.pop("version", None))
    return record


def save_rows(path: Path, rows: Sequence[Row]) -> None:
    """A CSV table. Six digits are all that single precision holds."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as stream:
        table = csv.DictWriter(stream, columns, lineterminator="\n")
        table.writeheader()
        table.writerows({column: _cell(value) for column, value in row.items()} for row in rows)


def load_rows(path: Path) -> list[Row]:
    """The rows of a CSV table, as text."""
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@contextmanager
def resumable(folder: Path, fingerprint: str) -> Iterator[Path]:
    """Yield a folder to fill, which becomes `folder` once the block succeeds.

    Snakemake deletes the outputs of a failed job, so until then it goes by another name. It keeps
    what an interrupted attempt with the same fingerprint left there.
    """
    partial = folder.with_name(f"{folder.name}.partial-{fingerprint}")
    for earlier in folder.parent.glob(f"{folder.name}.partial-*"):
        if earlier != partial:
            shutil.rmtree(earlier)
    partial.mkdir(parents=True, exist_ok=True)
    for draft in partial.glob(".draft-*"):
        draft.unlink()
    yield partial
    partial.rename(folder)


def _cell(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.6g}"
    return value


def _check_version(path: Path, version: Any) -> None:
    if version != VERSION:
        raise SeisfillError(
            f"{path} was written by another version of seisfill. Run the study with --forceall."
        )
