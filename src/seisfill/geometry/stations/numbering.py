"""What the header numbers say of the traces: whether they tell them apart, and name their bins."""

import math

import numpy as np
import scipy

from seisfill.geometry.grids.grid import along, as_xy, distinct_points, unit
from seisfill.geometry.stations.acquisition import Acquisition

BIN_NUMBERS = ("cdp", "inline", "crossline")
_SPARSEST = 50  # bins for each trace; sparser numbers are junk
_SLACK = 3  # bins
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
    names = {"midpoint", "offset", *BIN_NUMBERS}
    if found.varies_in("inline") and found.varies_in("crossline"):
        names.remove("cdp")  # each part of a cube may count its own
    columns += [found.numbers[name] for name in sorted(names & found.numbers.keys())]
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


def agree_with_places(bins: list[np.ndarray], places: np.ndarray, resolution: float) -> bool:
    """Whether the bin numbers of some traces count them off along one line, or over one grid.

    They do not for several lines in one file, for a cube that has only CDP numbers, or after a
    slip of the pen. A few wrong places, and rounding to the `resolution`, do not matter.
    """
    counts = np.array([counted_off(column) for column in bins], float)
    places = places - places[0]
    if len(bins) == 2:
        terms = np.column_stack([*counts, np.ones(len(places))]) + 0j
        steps = np.linalg.lstsq(terms, places)[0]
        misses = places - terms @ steps
        return all(
            np.median(np.abs(along(misses, unit(step)))) <= abs(step) / 2 + resolution
            for step in steps[:2]
        )
    numbers, first = np.unique(counts[0], return_index=True)
    steadied = scipy.ndimage.median_filter(as_xy(places[first]), (3, 1), mode="nearest") @ [1, 1j]
    chords, steps = np.diff(steadied), np.diff(numbers)
    headings = np.convolve(unit(chords), [1, 1, 0, 1, 1])[2:-2]  # of the line on either side
    if ((steps > 2 * _SLACK) & ((chords * headings.conj()).real < 0)).any():
        return False  # it would double back to cross a gap
    lengths = np.abs(chords)
    pace = np.median(np.abs(np.diff(places[first])) / steps)
    # Over a gap a line may bend, and bin centres may scatter by a few bins.
    shortest, longest = pace * (steps - _SLACK) / 4, pace * (1.5 * steps + _SLACK)
    return bool(((lengths >= shortest - resolution) & (lengths <= longest + 2 * resolution)).all())


def counted_off(numbers: np.ndarray) -> np.ndarray:
    """Count numbers from zero and in steps of one, whatever their first value and increment."""
    numbers = numbers.astype(np.int64) - numbers.min()
    return numbers // max(np.gcd.reduce(numbers), 1)
