"""Recovering the bins that an input's headers already hold, so that the output shares them."""

import numpy as np

from seisfill.geometry.bins.course import Course
from seisfill.geometry.bins.layouts import BinGrid, BinRow, Numbering
from seisfill.geometry.grids.grid import along, unit

Numbers = dict[str, np.ndarray]  # header fields of some live traces, as `Acquisition` names them
_SIZE_TOLERANCE = 0.03  # a size that is fitted to scattered midpoints is only this good


def grid_in_headers(
    numbers: Numbers, midpoints: np.ndarray, size: tuple[float, float]
) -> BinGrid | None:
    """Return the grid of the inline and crossline numbers, if its bins have the given size."""
    if not all(name in numbers and np.ptp(numbers[name]) for name in ("inline", "crossline")):
        return None
    places = _stated_centres(numbers, midpoints)
    inline, inline_step, rows = _counted(numbers["inline"])
    crossline, crossline_step, columns = _counted(numbers["crossline"])
    terms = np.column_stack([np.ones(len(rows)), rows, columns])
    (_, aside, ahead), _, rank, _ = np.linalg.lstsq(terms + 0j, places - places[0])
    lengths = np.abs([ahead, aside])
    if rank < 3 or np.abs(lengths / size - 1).max() > _SIZE_TOLERANCE:
        return None

    # With the size known exactly, only a turn and a shift are left to fit.
    side = 1j if (aside / ahead).imag > 0 else -1j
    nominal = size[0] * columns + side * size[1] * rows
    axis = complex(unit(np.vdot(nominal - nominal.mean(), places - places.mean())))
    misses = (places - places[0]) / axis - nominal
    middles = _middle(misses.real, size[0]), _middle(misses.imag, size[1])
    if middles[0] is None or middles[1] is None:
        return None
    origin = complex(places[0] + axis * complex(middles[0], middles[1]))
    cdp = _cdp_rule(numbers.get("cdp"), terms) or (1, int(columns.max()) + 1, 1)
    numbering = Numbering(inline, crossline, inline_step, crossline_step, *cdp)
    return BinGrid(origin, axis, side * axis, size, numbering)


def row_in_headers(
    numbers: Numbers, midpoints: np.ndarray, course: Course, length: float
) -> BinRow | None:
    """Return the bins of a 2D line's CDP numbers, if they are `length` apart.

    They follow the bin centres in the headers if those are given, and otherwise `course`.
    """
    varied = [name for name in ("cdp", "crossline") if name in numbers and np.ptp(numbers[name])]
    if not varied:
        return None
    cdp, cdp_step, columns = _counted(numbers[varied[0]])
    crossline, crossline_step, _ = _counted(numbers[varied[-1]])
    inline = int(numbers["inline"][0]) if "inline" in numbers else 1
    numbering = Numbering(inline, crossline, 1, crossline_step, cdp, 0, cdp_step)

    places = _stated_centres(numbers, midpoints)
    held, first, which = np.unique(columns, return_index=True, return_inverse=True)
    centres = places[first]
    steps = np.abs(np.diff(centres)) / np.diff(held) / length
    are_centres = np.abs(places - centres[which]).max() < 0.05 * length
    if are_centres and np.quantile(np.abs(steps - 1), 0.9) < _SIZE_TOLERANCE:
        heading = complex(unit(centres[-1] - centres[0]))
        if np.abs(along(centres - centres[0], 1j * heading)).max() > 0.05 * length:
            return BinRow(Course(centres, length * held), length, numbering)
        course = Course.straight(complex(centres.mean()), heading)

    for way in course, course.reversed():
        zero = _middle(way.project(places)[0] - length * columns, length)
        if zero is not None:
            return BinRow(way.moved(zero=zero), length, numbering)
    return None


def _stated_centres(numbers: Numbers, midpoints: np.ndarray) -> np.ndarray:
    """Return the headers' bin centres, unless they are blank or on another map."""
    stated = numbers.get("midpoint")
    extent = np.abs(midpoints - midpoints[0]).max()
    if stated is None or np.abs(stated - midpoints).max() > 0.5 * extent:
        return midpoints
    return stated


def _counted(numbers: np.ndarray) -> tuple[int, int, np.ndarray]:
    """Return the lowest number, the increment, and each number's count of increments."""
    lowest = int(numbers.min())
    above = numbers.astype(np.int64) - lowest
    step = int(np.gcd.reduce(above))
    return lowest, step, above // step


def _middle(misses: np.ndarray, size: float) -> float | None:
    """Return the middle of some distances from bin centres, or None if they span over a bin."""
    low, high = np.quantile(misses, [0.005, 0.995])
    return float(low + high) / 2 if high - low < 1.15 * size else None


def _cdp_rule(cdp: np.ndarray | None, terms: np.ndarray) -> tuple[int, int, int] | None:
    """Return the first CDP and its steps for a row and a column, if the CDPs count the bins."""
    if cdp is None:
        return None
    first, per_row, per_column = np.rint(np.linalg.lstsq(terms, cdp)[0]).astype(int).tolist()
    is_exact = (terms @ [first, per_row, per_column] == cdp).all()
    rows, columns = terms[:, 1:].max(axis=0)
    names_each = abs(per_row) > abs(per_column) * columns or abs(per_column) > abs(per_row) * rows
    return (
        (first, per_row, per_column) if is_exact and per_row * per_column and names_each else None
    )
