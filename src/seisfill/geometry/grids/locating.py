"""Finding the grids on which a survey's sources and receivers were planned.

The steps are to find the axes that both share, to fit a lattice to each along each axis, to orient
the axes as the stations are numbered, and to apply what the user has fixed.
"""

import math
from dataclasses import replace
from itertools import chain, product

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import (
    Geometry,
    Grid,
    along,
    as_xy,
    direction,
    long_axis,
    neighbours,
)
from seisfill.geometry.grids.lattice import CONVINCING, EXACT, Lattice, Search, drift, stretched
from seisfill.geometry.options import ENDS, Target
from seisfill.geometry.stations.acquisition import Acquisition, wild

Frame = dict[complex, list[Lattice]]  # for each axis, the sources' lattice and the receivers'
_SAMPLE = 3000  # so many random positions fix a grid to a small fraction of a cell


class _Stations:
    """The positions of the sources, or of the receivers, measured from their `centre`.

    `gather` holds positions that surely belong to different stations, such as the receivers of one
    shot; a towed receiver has a new position for every shot. `step` is their usual interval.
    """

    def __init__(self, places: np.ndarray, gather: np.ndarray, numbers: np.ndarray) -> None:
        places, first = np.unique(places, return_index=True)
        self.centre, self.rounded = complex(places.mean()), (places == places.round()).all()
        self.places = places - self.centre
        self.gather = gather - self.centre if len(gather) > 2 else self.places
        some = np.random.default_rng(0).permutation(len(places))[:_SAMPLE]
        self.sample, self.counts = self.places[some], (numbers[first[some]], first[some])
        apart = neighbours(self.gather, self.gather[:_SAMPLE], 2)[0][:, 1]
        self.step = float(np.quantile(apart, 0.25, method="lower"))
        # Coordinates in whole metres fit a lattice of one metre, and its aliases up to two.
        aliased = 1.9 if self.step > 3.5 else 0.95
        self.finest = max(self.step / 8, aliased if self.rounded else 0)

    def is_line(self, axis: complex) -> bool:
        """Whether the stations follow one another along an axis, if perhaps crookedly."""
        length, width = np.ptp(as_xy(self.sample / axis), axis=0)
        steps = np.diff(np.sort(self.gather / axis))
        sideways = np.abs(steps.imag) > np.maximum(steps.real, 0.45 * np.quantile(steps.real, 0.75))
        return bool(width <= max(0.25 * length, 0.7 * self.step) and sideways.mean() < 0.15)

    def lattice(self, axis: complex, precision: float, areal: bool, hint: float = 0) -> Lattice:
        """Find the stations' lattice along an axis. `hint` is the other grid's spacing."""
        search = Search(self.sample / axis, precision, self.step if areal else math.inf)
        found = search.best(self.finest, hint)
        found = search.unrounded(found, hint) if self.rounded else found
        if found.scatter > EXACT and len(self.places) > 2 * len(self.gather):
            # A streamer carries its shot's scatter, and a fine lattice can fit a few such shifts.
            rigid = replace(search, places=self.gather / axis).best(self.finest)
            is_exact = rigid.evidence > CONVINCING and rigid.scatter < EXACT
            if is_exact and rigid.spacing > 1.4 * found.spacing:
                return search.weigh(rigid.spacing, chance=1.0)
        return found

    def across_row(self, axis: complex, precision: float) -> Lattice:
        """Find the lattice across a row of stations: one node, unless there are sparse rows."""
        if (width := float(np.ptp(along(self.sample, axis)))) > 0.15 * self.step:
            rows = self.lattice(axis, precision, areal=True)
            is_plain = rows.spacing > 0.4 * self.step or rows.scatter < EXACT
            if rows.evidence > CONVINCING and is_plain:
                return rows
        spacing = max(self.step, 3 * width)
        share = max(width, precision) / spacing
        return Lattice(self.sample / axis, precision, spacing, 0.0, CONVINCING, width=share)


def locate_grids(
    found: Acquisition, targets: list[Target], bearing: float | None = None
) -> Geometry:
    """Find the source grid and the receiver grid, or refuse if there are none.

    `found` must have been screened for wild coordinates. `targets` is what the user has fixed of
    the two grids, and `bearing` the direction of their first axis, if that is given.
    """
    used = found.seismic.copy()
    for places, target in zip((found.sources, found.receivers), targets, strict=True):
        if target.origin is not None:
            used &= ~wild(places, used)
    sources, receivers = found.sources[used], found.receivers[used]
    if (sources == sources[0]).all() or (receivers == receivers[0]).all():
        raise SeisfillError("Grids need several sources and several receivers.")
    shots, fullest = replace(found, seismic=used).gathers()
    ends = [
        _Stations(sources, shots, found.records[used]),
        _Stations(receivers, fullest, found.channels[used]),
    ]
    axis = _line_axis(ends) if bearing is None else direction(bearing)
    areal = any(len(target.shape or ()) == 2 for target in targets)
    areal |= not all(end.is_line(axis) for end in ends)
    frame = _find_frame(ends) if areal and bearing is None else _fit(ends, axis, areal)
    return _lay(ends, targets, _oriented(ends, targets, frame, bearing is not None))


def _fit(ends: list[_Stations], first: complex, areal: bool = True) -> Frame:
    """Fit the lattices of both ends along the axis `first`, and if `areal` across it too."""
    step, frame = min(end.step for end in ends), {}
    # Coordinates in whole units are rounded, unless stations may truly stand on every one.
    oblique = min(abs(first.real), abs(first.imag)) > 0.01
    is_rounded = any(end.rounded for end in ends) and (step > 3.5 or oblique)
    precision = max(0.01 * step, 0.8 if is_rounded else 0)
    for axis in (first, 1j * first) if areal else (first,):
        one_row = [areal and end.is_line(1j * axis) for end in ends]
        found = [
            end.across_row(axis, precision) if is_row else end.lattice(axis, precision, areal)
            for end, is_row in zip(ends, one_row, strict=True)
        ]
        # The surer of the two grids suggests spacings for the other.
        weak, strong = np.argsort([lattice.evidence for lattice in found])
        if found[strong].evidence > 0 and not any(one_row):
            found[weak] = ends[weak].lattice(axis, precision, areal, found[strong].spacing)
        frame[axis] = stretched(*found) if found[weak].tied else found
    return frame


def _line_axis(ends: list[_Stations]) -> complex:
    """Return a 2D line's direction. The straighter end counts for more: streamers feather."""
    scaled = []
    for end in ends:
        width = np.hypot((end.sample / long_axis(end.sample)).imag.std(), 0.05 * end.step)
        scaled.append(end.sample / width / math.sqrt(len(end.sample)))
    return long_axis(np.concatenate(scaled))


def _find_frame(ends: list[_Stations]) -> Frame:
    """Find the axes of a 3D survey, by refining each likely pair and taking the tightest fit."""

    def turned(frame: Frame) -> Frame:
        """Turn the axes by the error that the misses show, and fit the lattices again."""
        lattices = [lattice for lattice in chain(*frame.values()) if lattice.exists]
        turn = drift(lattices, [lattice.places.imag for lattice in lattices])
        return _fit(ends, complex(next(iter(frame)) * np.exp(-1j * turn)))

    def looseness(frame: Frame) -> float:
        """Score a fit, lower being better, by its stations' scatter and its count of nodes."""
        return sum(
            len(lattice.index) * math.log(lattice.width) + 2 * math.log1p(np.ptp(lattice.index))
            for lattice in chain(*frame.values())
        )

    return turned(min((turned(_fit(ends, axis)) for axis in _likely_axes(ends)), key=looseness))


def _likely_axes(ends: list[_Stations]) -> list[complex]:
    """Return the few directions along and across which the most stations line up."""

    def aligned_pairs(values: np.ndarray) -> float:
        counts = np.convolve(np.bincount((3 * (values - values.min())).astype(int)), np.ones(3))
        return float(counts @ counts) / 3  # within about one unit; sliding bins keep it smooth

    # In units of a third of a step, but coarser if that would take over 4,000 directions.
    samples = [e.sample[:800] / max(e.step / 3, abs(e.sample[:800]).max() / 667) for e in ends]
    count = 2 * max(45, math.ceil(3 * max(abs(sample).max() for sample in samples)))
    axes, score = 1j ** (np.arange(count) / count - 0.5), np.zeros(count)
    for sample in samples:
        pairs = np.array([sum(map(aligned_pairs, as_xy(sample / axis).T)) for axis in axes])
        score += (pairs - np.median(pairs)) / np.sqrt(np.median(pairs))
    tops = np.flatnonzero((score >= np.roll(score, 1)) & (score >= np.roll(score, -1)))
    best = tops[np.argsort(-score[tops])[:3]]
    # The best may be a diagonal of a square grid.
    return [*axes[best[score[best] >= 0.5 * score.max()]], axes[best[0]] * 1j**0.5]


def _oriented(ends: list[_Stations], targets: list[Target], frame: Frame, fixed: bool) -> Frame:
    """Choose the order of the axes, and which way each points.

    Stations count up as their records do, or else their channels, or else their order in the file.
    If the user gave a grid's corner, the axes point from it towards the stations. If the user gave
    a bearing, the axes are `fixed`, and keep their order.
    """
    axes, trends = np.array(list(frame)), [np.eye(len(frame))[0] * fixed]
    for end, target in zip(ends, targets, strict=True):
        if target.origin is not None:
            trends.append(along(np.array(end.centre - target.origin), axes))
    given = len(trends)
    for kind, k in product((0, 1), repeat=2) if not fixed else ():
        index = np.array([pair[k].index for pair in frame.values()]).T
        numbers = ends[k].counts[kind]
        index, numbers = index - index.mean(axis=0), numbers - numbers.mean()
        slopes = np.linalg.lstsq(index, numbers)[0]
        noise = (numbers - index @ slopes).std()
        trends.append(slopes * (np.abs(slopes) * np.linalg.norm(index, axis=0) > 5 * noise + 1e-6))
    signs = [int(next(filter(None, np.sign(slopes)), 1)) for slopes in np.transpose(trends)]
    pace = next((np.abs(trend) for trend in trends[given:] if trend.all()), np.zeros(len(axes)))
    return {
        complex(signs[k] * axes[k]): [lattice.facing(signs[k]) for lattice in frame[axes[k]]]
        for k in np.argsort(-pace, kind="stable")
    }


def _lay(ends: list[_Stations], targets: list[Target], frame: Frame) -> Geometry:
    """Make the two grids: those that the user asked for, or else those that span the stations."""
    axes, grids, doubts = tuple(frame), [], []
    asked = [targets[k].spacing_for(len(axes), name) for k, name in enumerate(ENDS)]
    for k, (end, target) in enumerate(zip(ends, targets, strict=True)):
        if target.origin is not None and target.shape:
            grids.append(Grid(target.origin, axes, target.spacing, target.shape))
            continue
        lattices = [pair[k] for pair in frame.values()]
        if spacing := asked[k]:
            lattices = list(map(Lattice.respaced, lattices, spacing))
        else:
            doubts += _doubts(ENDS[k], lattices)
            lattices = list(map(Lattice.in_step, lattices, asked[1 - k] or ())) or lattices
        origin, shape = end.centre, []
        for axis, lattice in zip(axes, lattices, strict=True):
            index = np.rint((along(end.places, axis) - lattice.origin) / lattice.spacing)
            origin += axis * (lattice.origin + lattice.spacing * index.min())
            shape.append(int(np.ptp(index)) + 1)
        spacing = tuple(float(lattice.spacing) for lattice in lattices)
        grids.append(Grid(complex(origin), axes, spacing, tuple(shape)))
    for k, pair in enumerate(frame.values()):
        _align(grids, targets, k, pair)
    return Geometry(grids[0], grids[1], doubts=tuple(doubts))


def _doubts(name: str, lattices: list[Lattice]) -> list[str]:
    """Return a warning if a spacing is in doubt, or refuse stations that show no lattice."""
    cure = f"Give the spacing to bin them at with --{name}-spacing."
    if len(lattices[0].places) > 6 and not all(lattice.exists for lattice in lattices):
        raise SeisfillError(f"The {name}s lie on no regular grid that can be found. {cure}")
    spacing = " × ".join(f"{lattice.spacing:.4g}" for lattice in lattices)
    if not any(lattice.doubtful for lattice in lattices):
        return []
    doubt = f"The {name}s are too few or too scattered to be sure of their spacing, taken as"
    return [f"{doubt} {spacing}. {cure}"]


def _align(grids: list[Grid], targets: list[Target], k: int, lattices: list[Lattice]) -> None:
    """Shift a grid along axis `k` so that sources lie exactly on or half-way between receivers.

    This is done only if the scatter of the stations can explain the shift. It changes `grids`.
    """
    for end, grid in enumerate(grids):
        # One row has no spacing of its own, so it borrows one that keeps it one row.
        other, width = grids[1 - end].spacing[k], 2.2 * abs(lattices[end].places.real).max()
        if grid.shape[k] == 1 and not targets[end].spacing and other > width:
            grids[end] = replace(grid, spacing=(*grid.spacing[:k], other, *grid.spacing[k + 1 :]))
    errors = [one.scatter * one.spacing / math.sqrt(len(one.places)) for one in lattices]
    half = min(grid.spacing[k] for grid in grids) / 2
    excess = math.remainder(Geometry(grids[0], grids[1]).shift[k], half)
    free = [end for end in (0, 1) if targets[end].origin is None]
    if free and abs(excess) <= min(0.01 * half + 5 * math.hypot(*errors), 0.3 * half):
        end = max(free, key=errors.__getitem__)
        step = grids[end].axes[k] * (-excess if end else excess)
        grids[end] = replace(grids[end], origin=grids[end].origin + step)


def explains(grid: Grid, places: np.ndarray) -> bool:
    """Whether distinct positions were planned on this grid, rather than merely lie near it."""
    nodes = grid.nearest(places)[0]
    nodes, places = nodes[nodes >= 0], places[nodes >= 0]
    if len(places) < 2:
        return False
    errors, sides = places - grid.positions()[nodes], np.resize(grid.spacing, 2)
    cell = sides.min()
    rounding = 0.5 / cell if (places == places.round()).all() else 0
    misses = (np.abs(as_xy(errors / grid.axes[0])) / sides - rounding).clip(0)
    # Stations half-way between two widely spaced lines were moved, and belong to neither.
    halfway = np.maximum(6 * np.median(misses, axis=0), (0.6 * cell / sides).clip(0.37))
    moved = np.count_nonzero((misses > halfway).any(axis=1))
    if np.quantile(misses.max(axis=1), 0.9) > 0.4 or moved > max(0.01 * len(places), 1):
        return False
    # Scatter differs from one station to the next. A line that wanders carries them all along.
    changes = errors - errors[neighbours(places, places, 2)[1][:, 1]]
    if np.median(np.abs(errors)) > max(0.3 * cell, 1.5 * np.median(np.abs(changes))):
        return False
    if len(places) < 8 and grid.size < 12 * len(places):  # too few to fill its rows evenly
        return True
    # Any positions lie near the nodes of a fine grid, but then in few of its rows.
    counts = [np.bincount(place) for place in np.unravel_index(np.unique(nodes), grid.shape)]
    evenness = min(n.sum() ** 2 / (n @ n) / len(np.trim_zeros(n)) for n in counts)
    # Lines that cross fill one row, or two diagonals, and leave the rest of their grid empty.
    is_lopsided = min(n.sum() ** 2 / (n @ n) / np.count_nonzero(n) for n in counts) < 0.3
    if is_lopsided or counts[0].sum() < 0.06 * math.prod(map(np.count_nonzero, counts)):
        return False
    return bool(evenness > (0.12 if len(counts) == 1 or misses.max() < 2 * EXACT else 0.6))
