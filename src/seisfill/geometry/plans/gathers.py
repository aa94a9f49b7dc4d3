"""The design of one gather, section or cube, where a single position tells the traces apart."""

import math
from fractions import Fraction

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.grids.grid import check_count
from seisfill.geometry.options import Target
from seisfill.geometry.plans.plan import Design
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.pegs import Pegs, find_pegs, plane
from seisfill.traces import Positions

_NUMBERED = ("source-point", "cdp", "inline", "crossline")
# Source and receiver are each a centre, plus so many times the one position that moves.
_GAINS = {"shot gather": (0, 1), "receiver gather": (1, 0), "midpoint gather": (-1, 1)}
_SPARSEST = 50  # bins for each trace; sparser numbers are junk


def design_gather(kind: str, found: Acquisition, target: Target, densify: int) -> Design:
    live, used, gains = found.live, found.seismic, _GAINS.get(kind, (1, 1))
    own = {name: at for name, at in found.numbers.items() if name in _NUMBERED}
    own = {"record": found.records, "channel": found.channels, **own}
    ends = np.array([found.sources, found.receivers])
    moving = gains @ ends / np.dot(gains, gains)
    rest = (ends - np.outer(gains, moving))[:, live]
    centres = rest[:, 0] + (rest - rest[:, :1]).mean(axis=1)  # exact if they all agree

    bins, is_denser = [] if kind in _GAINS else bin_numbers(found), densify > 1 or target.spacing
    if bins and not target.spacing:
        pegs = _by_numbers(bins, used & (live | np.all(bins, axis=0)), moving, densify)
    else:
        loose = Pegs.loose(moving, used)
        counting = max(own.values(), key=lambda values: len(np.unique(values[used])))
        pegs = find_pegs(loose, counting, target, densify, areal=True) or loose
        if pegs is loose and (densify > 1 or live[used].all()):
            raise SeisfillError(
                f"The traces of this {kind} lie on no grid or lines that can be found, so none "
                "shows as missing. Give --receiver-spacing or --source-spacing, or --targets."
            )

    wanted, shape = _enclosed(pegs), pegs.shape or (len(pegs),)
    positions = Positions.of(*(centres[:, None] + np.outer(gains, pegs.places[wanted])))
    numbers = {name: _continued(pegs, values, live)[wanted] for name, values in own.items()}
    renumbered = _make_room(pegs, own, live, len(bins) == 2) if bins and is_denser else {}
    numbers |= {name: values[wanted] for name, values in renumbered.items()}
    if (offsets := found.numbers.get("offset")) is not None and kind in _GAINS:
        signs = np.nan_to_num(pegs.trend(offsets, live))[wanted]
        numbers["offset"] = np.rint(np.copysign(positions.offsets, signs))
    layout = ("stacked line", "stacked cube")[len(shape) - 1] if kind == "stack" else kind
    rows = np.where(pegs.of >= 0, np.searchsorted(wanted, pegs.of), -1)
    return Design(layout, rows, positions, numbers, shape, wanted, renumbered=tuple(renumbered))


def bin_numbers(found: Acquisition) -> list[np.ndarray]:
    """The inline and crossline numbers, or else the CDP numbers, if they tell the traces apart."""
    live = found.live
    for names in (("inline", "crossline"), ("cdp",)):
        columns = [found.numbers[name] for name in names if name in found.numbers]
        columns = [column for column in columns if np.ptp(column[live]) > 0]
        if columns and all_differ(*(column[live] for column in columns)):
            # Both numbers may change along one line, which then is no cube.
            columns = [c for c in columns if all_differ(c[live])][:1] or columns
            if math.prod(_places(c[live]).max() + 1.0 for c in columns) < _SPARSEST * live.sum():
                return columns
    return []


def all_differ(*columns: np.ndarray) -> bool:
    """Whether next to no two traces are alike in every column."""
    order = np.lexsort(columns)
    changes = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    return bool(changes.sum() >= 0.9 * len(changes))


def _places(numbers: np.ndarray) -> np.ndarray:
    """Counted from zero, in steps of one."""
    numbers = numbers.astype(np.int64) - numbers.min()
    return numbers // np.gcd.reduce(numbers)


def _by_numbers(bins: list[np.ndarray], used: np.ndarray, at: np.ndarray, densify: int) -> Pegs:
    index = [densify * _places(column[used]) for column in bins]
    shape = tuple(int(place.max()) + 1 for place in index)
    check_count(math.prod(shape), len(index[0]))
    of = np.full(len(used), -1)
    of[used] = np.ravel_multi_index(index, shape)
    known, first = np.unique(of[used], return_index=True)
    at = at[used][first]
    places = plane(shape, known, at) if shape[1:] else np.interp(range(shape[0]), known, at)
    return Pegs(places, np.arange(len(places)) // shape[-1], of, shape)


def _enclosed(pegs: Pegs) -> np.ndarray:
    """The pegs inside the outline of a cube, which is all of them if it is nearly a rectangle."""
    if pegs.shape is None or len(pegs.shape) == 1:
        return np.arange(len(pegs))
    inside = np.isin(np.arange(len(pegs)), pegs.used).reshape(pegs.shape)
    for _ in range(2):
        rising = np.maximum.accumulate
        inside = (rising(inside) & rising(inside[::-1])[::-1]).T
    return np.flatnonzero(inside | (inside.mean() > 0.8))


def _continued(pegs: Pegs, numbers: np.ndarray, live: np.ndarray) -> np.ndarray:
    """A number for each peg. Many may share one, as the traces of an inline do."""
    if all_differ(numbers[live]):
        return pegs.numbered(numbers, live)
    trend = np.nan_to_num(pegs.trend(numbers, live)).round(3)
    between = trend != np.rint(trend)
    trend[between] = numbers.max() + 1 + np.unique(trend[between], return_inverse=True)[1]
    return trend.astype(np.int64)


def _make_room(
    pegs: Pegs, numbers: dict[str, np.ndarray], live: np.ndarray, is_cube: bool
) -> dict[str, np.ndarray]:
    """Bin numbers must stay whole and in order, so those too close for that are multiplied. A
    cube's CDP numbers only name its bins."""
    renumbered = {}
    names = {"inline", "crossline"} if is_cube else {"inline", "crossline", "cdp"}
    for name in sorted(numbers.keys() & names):
        trend = np.nan_to_num(pegs.trend(numbers[name], live))
        step = np.diff(np.unique(trend.round(6))).min(initial=2**31)
        if (factor := Fraction(step).limit_denominator(1000).denominator) > 1:
            renumbered[name] = np.rint(factor * trend).astype(np.int64)
            warn(f"To make room for the new bins, every {name} number is multiplied by {factor}.")
    return renumbered
