"""Which traces the sparse survey keeps, and how well such a mask suits matrix completion."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import svds

from seisfill.errors import SeisfillError
from seisfill.geometry.sampling import keep_stations
from seisfill.lowrank.matricization import matricize
from seisfill.study import Row
from seisfill.study.config_file import read_text
from seisfill.study.dataset import Geometry

_RECEIVER_SEED = 1_000_003  # equal grids must not lose the same sources and receivers
_WORDS = {"1": True, "true": True, "0": False, "false": False}
_SMALL_MATRIX = 500  # rows; below it a full decomposition is the quicker


def make_mask(geometry: Geometry, sampling: Mapping[str, Any], seed: int) -> np.ndarray:
    """Return the kept traces, with axes of length 1 where every station is kept."""
    if sampling["mask"]:
        return read_mask(Path(sampling["mask"]).expanduser(), geometry)
    scheme = sampling["scheme"]
    sources = keep_stations(geometry.sources, sampling["sources_removed"], scheme, seed)
    receivers = keep_stations(
        geometry.receivers, sampling["receivers_removed"], scheme, seed + _RECEIVER_SEED
    )
    if receivers.all():
        receivers = np.ones((1,) * receivers.ndim, bool)
    return np.logical_and.outer(sources, receivers)


def read_mask(path: Path, geometry: Geometry) -> np.ndarray:
    """Read a user's mask, over the sources or over all the traces, from .npy or from text."""
    if not path.is_file():
        raise SeisfillError(
            f"sampling.mask is {str(path)!r}, which does not exist. "
            "Give its path from the folder that snakemake runs in."
        )
    mask = _from_array(path) if path.suffix.lower() == ".npy" else _from_text(path)
    if geometry.is_line and mask.squeeze().shape == geometry.sources:  # a row or a column
        mask = mask.squeeze()
    if mask.shape == geometry.sources:
        return mask.reshape(geometry.sources + (1,) * len(geometry.receivers))
    if mask.ndim == len(geometry.shape) and all(
        length in (1, full) for length, full in zip(mask.shape, geometry.shape, strict=True)
    ):
        return mask
    raise SeisfillError(
        f"The mask in {path} has shape {mask.shape}. Give one over the sources, "
        f"{geometry.sources}, or over all the traces, {geometry.shape}."
    )


def _from_array(path: Path) -> np.ndarray:
    try:
        values = np.load(path)
    except (ValueError, EOFError):
        raise SeisfillError(f"{path} is not a NumPy array. Write it with numpy.save.") from None
    if not np.isin(values, (0, 1)).all():
        raise SeisfillError(f"{path} holds other values than 1 for kept and 0 for removed.")
    return values.astype(bool)


def _from_text(path: Path) -> np.ndarray:
    """Read rows of ones and zeros, parted by commas, semicolons or blanks."""
    rows: list[list[bool]] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        cells = re.split(r"\s*[,;]\s*|\s+", line.strip().rstrip(",; \t"))
        if cells[0] == "#" or cells == [""]:  # but #N/A is a spreadsheet's error, not a comment
            continue
        rows.append([_is_kept(cell, f"{path}, line {number}") for cell in cells])
        if len(rows[-1]) != len(rows[0]):
            raise SeisfillError(
                f"{path}, line {number} has {len(rows[-1])} values, and the first row has "
                f"{len(rows[0])}. Give a 1 or a 0 for every station."
            )
    return np.array(rows, bool)


def _is_kept(cell: str, place: str) -> bool:
    word = cell.strip('"').lower()
    with suppress(ValueError):
        word = {0.0: "0", 1.0: "1"}.get(float(word), word)  # numpy.savetxt writes 1.0e+00
    if word not in _WORDS:
        raise SeisfillError(
            f"{place} holds {cell!r}. Write only 1 for kept and 0 for removed, with no heading."
        )
    return _WORDS[word]


def describe_mask(geometry: Geometry, mask: np.ndarray) -> Row:
    """Measure the share of traces kept, the largest gap along each axis, and the spectral gap."""
    names = ("source", "receiver") if geometry.is_line else ("sx", "sy", "rx", "ry")
    intervals = (*geometry.spacing.source, *geometry.spacing.receiver)
    row: Row = {"kept": float(mask.mean())}
    for axis, (name, interval) in enumerate(zip(names, intervals, strict=True)):
        row[f"largest_gap_{name}"] = interval * largest_gap(stations(geometry, mask, axis), axis)
    return row | {"spectral_gap_ratio": spectral_gap_ratio(geometry, mask)}


def stations(geometry: Geometry, mask: np.ndarray, axis: int) -> np.ndarray:
    """Mark the sources that keep any trace, or the receivers if `axis` is one of theirs."""
    count = len(geometry.sources)
    others = range(count, 2 * count) if axis < count else range(count)
    return np.asarray(mask.any(axis=tuple(others), keepdims=True))


def largest_gap(kept: np.ndarray, axis: int) -> int:
    """Count the most intervals from one kept station to the next along a grid line.

    The ends of a line count as kept stations just beyond it, so an empty line is one long gap.
    """
    lines = np.moveaxis(kept, axis, -1).reshape(-1, kept.shape[axis])
    ended = np.pad(lines, [(0, 0), (1, 1)], constant_values=True)
    return int(np.diff(np.flatnonzero(ended)).max())


def spectral_gap_ratio(geometry: Geometry, mask: np.ndarray) -> float:
    """Divide the mask's second singular value by its first, in the matrix that is completed.

    The lower it is, the better the recorded entries tie the rows and columns together. At 1 the
    matrix falls apart into pieces that know nothing of each other.
    """
    if geometry.is_line:
        mask = np.broadcast_to(mask, geometry.shape)
    # On a survey, an axis that the mask does not vary along scales every singular value alike.
    matrix = matricize(None, mask.shape, geometry.spacing).to_matrix(mask).astype(np.float32)
    if min(matrix.shape) < _SMALL_MATRIX:
        values = np.linalg.svd(matrix.astype(float), compute_uv=False)
    else:
        sparse = csr_array(matrix, dtype=float)
        values = svds(sparse, 2, return_singular_vectors=False, random_state=0)[::-1]
    ratio = values[1] / values[0] if len(values) > 1 else 0.0
    return 0.0 if math.isclose(ratio, 0, abs_tol=1e-9) else float(ratio)
