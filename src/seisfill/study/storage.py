"""The study's intermediate files, each either whole or absent."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seisfill.files import atomic
from seisfill.pipeline.store import Store, fingerprint

Row = dict[str, Any]


def save_arrays(path: Path, **arrays: Any) -> None:
    Store(path.parent).put(path.stem, **arrays)


def load_arrays(path: Path, *names: str) -> dict[str, np.ndarray]:
    return Store(path.parent).get(path.stem, *names)


def save_table(path: Path, table: pd.DataFrame) -> None:
    """Six digits are all that single precision holds."""
    with atomic(path) as draft:
        table.to_csv(draft, index=False, float_format="%.6g", lineterminator="\n")


def load_table(paths: Path | Iterable[Path]) -> pd.DataFrame:
    parts = [paths] if isinstance(paths, Path) else paths
    return pd.concat(map(pd.read_csv, parts), ignore_index=True)


@contextmanager
def resumable(folder: Path, *request: object) -> Iterator[Store]:
    """Yield a store to fill, which becomes `folder` once the block succeeds.

    Snakemake deletes the outputs of a failed job, so until then it goes by another name.
    """
    store = Store(folder.with_suffix(".partial"))
    store.adopt(fingerprint(*request))
    yield store
    store.folder.rename(folder)
