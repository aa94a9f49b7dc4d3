"""What the header numbers say of the traces: whether they tell them apart, and name their bins."""

import math

import numpy as np

from seisfill.geometry.grids.grid import distinct_points
from seisfill.geometry.stations.acquisition import Acquisition

BIN_NUMBERS = ("cdp", "inline", "crossline")
_SPARSEST = 50  # bins for each trace; sparser numbers are junk
_MOST_COPIES = 2.5  # of a trace on average, where the parts of a stack overlap


def varies(values: np.ndarray) -> bool:
    """Whether the values are not all alike."""
    return bool((values != values[0]).any())


def all_differ(*columns: np.ndarray) -> bool:
    """Whether next to no two traces are alike in every column."""
    order = np.lexsort(columns)
    changes = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    return bool(changes.sum() >= 0.9 * len(changes))


def alike(*columns: np.ndarray) -> np.ndarray:
    """Number the groups of traces that are alike in every column, from zero and in sorted order."""
    parts = [part for column in columns for part in (column.real, column.imag) if part.any()]
    if not parts:
        return np.zeros(len(columns[0]), int)
    return distinct_points(np.column_stack(parts).astype(float))[1]


def without_copies(found: Acquisition) -> np.ndarray:
    """Return a mask of the live traces, less the copies that overlapping parts of a stack hold.

    A copy has the position, the bin and the offset of an earlier trace. If there are many for
    each, they are no copies but a gather whose headers do not tell its traces apart.
    """
    live = np.flatnonzero(found.live)
    columns = [found.sources, found.receivers]
    columns += [found.numbers[name] for name in ("midpoint", *BIN_NUMBERS) if name in found.numbers]
    if "offset" in found.numbers:
        columns.append(found.numbers["offset"])
    first = np.unique(alike(*(column[live] for column in columns)), return_index=True)[1]
    if len(first) < 3 or _MOST_COPIES * len(first) < len(live):
        return found.live
    originals = np.zeros_like(found.live)
    originals[live[first]] = True
    return originals


def bin_numbers(found: Acquisition) -> list[np.ndarray]:
    """Return the inline and crossline numbers, or else the CDPs, if they tell the traces apart."""
    if not found.numbers.keys() & set(BIN_NUMBERS):
        return []
    live = without_copies(found)
    for names in (("inline", "crossline"), ("cdp",)):
        columns = [found.numbers[name] for name in names if name in found.numbers]
        columns = [column for column in columns if varies(column[live])]
        if columns and all_differ(*(column[live] for column in columns)):
            # Both numbers may change along one line, which then is no cube.
            columns = [column for column in columns if all_differ(column[live])][:1] or columns
            span = math.prod(counted_off(column[live]).max() + 1.0 for column in columns)
            if span < _SPARSEST * live.sum():
                return columns
    return []


def counted_off(numbers: np.ndarray) -> np.ndarray:
    """Count numbers from zero and in steps of one, whatever their first value and increment."""
    numbers = numbers.astype(np.int64) - numbers.min()
    return numbers // max(np.gcd.reduce(numbers), 1)
