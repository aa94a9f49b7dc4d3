"""The design of one gather, section or cube, where a single position tells the traces apart."""

import math
from fractions import Fraction

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.grids.grid import check_count
from seisfill.geometry.options import Target
from seisfill.geometry.plans.plan import Design
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.numbering import (
    BIN_NUMBERS,
    agree_with_places,
    all_differ,
    bin_numbers,
    counted_off,
    without_copies,
)
from seisfill.geometry.stations.pegs import Pegs, find_pegs, plane
from seisfill.traces import Positions

# From trace to trace, the source and the receiver move by these multiples of one displacement.
_MOVES = {"shot gather": (0, 1), "receiver gather": (1, 0), "midpoint gather": (-1, 1)}
_IN_A_STACK = (1, 1)
_NEARLY_A_RECTANGLE = 0.8  # the share of its bounding box that such a cube covers


def design_gather(kind: str, found: Acquisition, target: Target, densify: int) -> Design:
    """Find the gaps of a single gather, or of a stack, and number the traces that fill them."""
    live, moves = found.live, _MOVES.get(kind, _IN_A_STACK)
    own = {"record": found.records, "channel": found.channels}
    own |= {n: found.numbers[n] for n in ("source-point", *BIN_NUMBERS) if n in found.numbers}
    ends = np.array([found.sources, found.receivers])
    moving = moves @ ends / np.dot(moves, moves)
    rest = (ends - np.outer(moves, moving))[:, live]
    fixed = rest[:, 0] + (rest - rest[:, :1]).mean(axis=1)  # exact if they all agree

    bins = [] if kind in _MOVES else bin_numbers(found)
    if bins and not agree_with_places([n[live] for n in bins], moving[live], found.resolution):
        bins = []
    if bins and not target.spacing:
        # A dead trace whose numbers were left blank has no bin.
        used = found.seismic & (live | np.all(bins, axis=0))
        pegs = _pegs_by_numbers(bins, used, moving, densify)
    else:
        pegs = _pegs_by_positions(kind, found, moving, own, target, densify)

    wanted, shape = _enclosed(pegs), pegs.shape or (len(pegs),)
    positions = Positions.of(*(fixed[:, None] + np.outer(moves, pegs.places[wanted])))
    distinct = live if kind in _MOVES else without_copies(found)
    numbers = {name: _continued(pegs, values, distinct)[wanted] for name, values in own.items()}
    is_denser = densify > 1 or target.spacing
    renumbered = _make_room(pegs, own, live, len(bins) == 2) if bins and is_denser else {}
    numbers |= {name: values[wanted] for name, values in renumbered.items()}
    if "offset" in found.numbers and kind in _MOVES:
        signs = np.nan_to_num(pegs.trend(found.numbers["offset"], live))[wanted]
        numbers["offset"] = np.rint(np.copysign(positions.offsets, signs))
    if kind == "stack":
        kind = "stacked cube" if len(shape) == 2 else "stacked line"
    rows = np.where(pegs.of >= 0, np.searchsorted(wanted, pegs.of), -1)
    return Design(kind, rows, positions, numbers, shape, wanted, renumbered=tuple(renumbered))


def _pegs_by_numbers(
    bins: list[np.ndarray], used: np.ndarray, places: np.ndarray, densify: int
) -> Pegs:
    """Lay a peg for every bin number from the first to the last, on a line or on a plane."""
    counts = [counted_off(column[used]) for column in bins]
    shape = tuple(densify * int(count.max()) + 1 for count in counts)
    check_count(math.prod(shape), len(counts[0]))
    of = np.full(len(used), -1)
    of[used] = np.ravel_multi_index([densify * count for count in counts], shape)
    known, first = np.unique(of[used], return_index=True)
    places = places[used][first]
    places = plane(shape, known, places) if shape[1:] else np.interp(range(shape[0]), known, places)
    return Pegs(places, np.arange(len(places)) // shape[-1], of, shape)


def _pegs_by_positions(
    kind: str,
    found: Acquisition,
    places: np.ndarray,
    numbers: dict[str, np.ndarray],
    target: Target,
    densify: int,
) -> Pegs:
    """Find the lines or the grid of the traces. With neither, only dead traces can be filled."""
    used = found.seismic
    loose = Pegs.loose(places, used)
    counting = max(numbers.values(), key=lambda values: len(np.unique(values[used])))
    pegs = find_pegs(loose, counting, target, densify, areal=True) or loose
    if pegs is loose and (densify > 1 or found.live[used].all()):
        raise SeisfillError(
            f"The traces of this {kind} lie on no grid or lines that can be found, so none "
            "shows as missing. Give --receiver-spacing or --source-spacing, or --targets."
        )
    return pegs


def _enclosed(pegs: Pegs) -> np.ndarray:
    """Return the pegs inside the outline of a cube, or all of them if it is nearly a rectangle."""
    if pegs.shape is None or len(pegs.shape) == 1:
        return np.arange(len(pegs))
    inside = np.isin(np.arange(len(pegs)), pegs.used).reshape(pegs.shape)
    seen_before = np.maximum.accumulate
    for _ in range(2):  # along each axis, a peg is inside if it has used ones on both sides
        inside = (seen_before(inside) & seen_before(inside[::-1])[::-1]).T
    return np.flatnonzero(inside | (inside.mean() > _NEARLY_A_RECTANGLE))


def _continued(pegs: Pegs, numbers: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Return a header number for each peg. Many may share one, as the traces of an inline do."""
    if all_differ(numbers[live]):
        return pegs.numbered(numbers, live)
    trend = np.nan_to_num(pegs.trend(numbers, live)).round(3)
    between = trend != np.rint(trend)
    trend[between] = numbers.max() + 1 + np.unique(trend[between], return_inverse=True)[1]
    return trend.astype(np.int64)


def _make_room(
    pegs: Pegs, numbers: dict[str, np.ndarray], live: np.ndarray, is_cube: bool
) -> dict[str, np.ndarray]:
    """Multiply the bin numbers that lie too close for those of denser bins to fit between them.

    Bin numbers must stay whole and in order. A cube's CDP numbers only name its bins, and stay.
    """
    renumbered = {}
    names = {"inline", "crossline"} if is_cube else set(BIN_NUMBERS)
    for name in sorted(numbers.keys() & names):
        trend = np.nan_to_num(pegs.trend(numbers[name], live))
        step = np.diff(np.unique(trend.round(6))).min(initial=2**31)
        if (factor := Fraction(step).limit_denominator(1000).denominator) > 1:
            renumbered[name] = np.rint(factor * trend).astype(np.int64)
            warn(f"To make room for the new bins, every {name} number is multiplied by {factor}.")
    return renumbered
