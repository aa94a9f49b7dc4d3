"""The places that were planned for a survey's sources or receivers, and their numbers.

A *peg* is such a place, after the stake that a surveyor leaves there. A peg that no trace used is
*vacant*: a lost shot, or an absent receiver. A station is *skidded* if the crew moved it from its
peg to avoid an obstacle.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import Grid, along, as_xy, check_count, neighbours, runs, unit
from seisfill.geometry.grids.locating import explains, locate_grids
from seisfill.geometry.options import AS_FOUND, Target
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.lines import find_lines

OFF_THE_GRIDS = (
    "No live trace falls on the grids. Check --source-grid, --receiver-grid and --bearing against "
    "what `seisfill info` finds without them."
)
_LONGEST_SKID = 10  # station intervals; the crew of a real orthogonal survey went up to 9
_BEYOND = 4  # pegs laid past each end of a line


@dataclass(frozen=True, eq=False)
class Pegs:
    """The pegs of the sources or of the receivers, used or vacant, line after line.

    A used peg stands where its station really did.
    """

    places: np.ndarray
    lines: np.ndarray  # ascending
    of: np.ndarray  # the peg of each trace, or -1
    shape: tuple[int, ...] | None = None  # if they make a grid

    @classmethod
    def loose(cls, places: np.ndarray, used: np.ndarray) -> "Pegs":
        """Make a peg for each distinct place of the `used` traces, each on a line of its own."""
        of = np.full(len(places), -1)
        points, of[used] = np.unique(places[used], return_inverse=True)
        return cls(points, np.arange(len(points)), of)

    @classmethod
    def on_grid(cls, grid: Grid, of: np.ndarray, actual: np.ndarray) -> "Pegs":
        """Make a peg for each node of a grid, given each trace's node and `actual` position.

        A station that stayed in one place keeps that place. The others stand on their nodes.
        """
        places, pegs, actual = grid.positions(), of[of >= 0], actual[of >= 0]
        if not pegs.size:
            raise SeisfillError(OFF_THE_GRIDS)
        seen = np.full(grid.size, np.nan, complex)
        seen[pegs] = actual
        used = np.flatnonzero(~np.isnan(seen))
        aside = along(seen[used] - places[used], 1j * grid.axes[0])
        if len(grid.shape) == 1 and np.abs(aside).max() > 0.5 * grid.spacing[0]:  # a crooked line
            places += 1j * grid.axes[0] * np.interp(np.arange(grid.size), used, aside)
        still = np.setdiff1d(used, pegs[seen[pegs] != actual])
        places[still] = seen[still]
        return cls(places, np.arange(grid.size) // grid.shape[-1], of, grid.shape)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def used(self) -> np.ndarray:
        """The pegs that some trace used."""
        return np.flatnonzero(np.bincount(self.of + 1)[1:])

    @property
    def is_one_line(self) -> bool:
        """Whether nearly all the pegs lie on the first line."""
        return bool(np.mean(self.lines == 0) > 0.9)

    def vacancies(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the vacant pegs, the used ones before and after each, and its share of the way.

        The neighbours are those on its own line. Beyond the end of a line, both are the nearest.
        """
        used = self.used
        vacant = np.setdiff1d(np.arange(len(self)), used)
        sides = used[(np.searchsorted(used, vacant) - np.c_[[1, 0]]).clip(0, len(used) - 1)]
        own = self.lines[sides] == self.lines[vacant]
        nearest = used[neighbours(self.places[used], self.places[vacant])[1][:, 0]]
        before, after = np.where(own.all(axis=0), sides, np.select(list(own), list(sides), nearest))
        share = (vacant - before) / (after - before).clip(1) * (after > before)
        return vacant, before, after, share

    def trend(self, values: np.ndarray, stated: np.ndarray | bool = True) -> np.ndarray:
        """Turn a value for each trace into one for each peg.

        A peg takes the least value of its `stated` traces. Without any, it takes what a linear rule
        over the grid gives, or else what its neighbours on the line do, or else NaN.
        """
        stated = stated & (self.of >= 0)
        trend = np.full(len(self), np.nan)
        np.fmin.at(trend, self.of[stated], values[stated].astype(float))
        known = ~np.isnan(trend)
        if self.shape and known.sum() > 1:
            fitted = plane(self.shape, known, trend[known])
            if np.abs(fitted - trend)[known].max() < 1e-3:
                return np.where(known, trend, fitted)
        for start, stop in pairwise(np.flatnonzero(np.diff(self.lines, prepend=-1, append=-1))):
            if 1 < len(at := start + np.flatnonzero(known[start:stop])) < stop - start:
                course = scipy.interpolate.make_interp_spline(at, trend[at], k=1)
                trend[start:stop] = course(range(start, stop))
        return trend

    def numbered(self, numbers: np.ndarray, live: np.ndarray) -> np.ndarray:
        """Return a number for each peg, given the record or channel number of each trace.

        If the recorded numbers count the pegs off, vacant pegs get those that were skipped.
        Otherwise they count on from the highest.
        """
        stated = live | (numbers != 0)  # a dead trace's zero was left blank
        trend = self.trend(numbers, stated)
        vacant = np.isin(np.arange(len(self)), self.of[stated], invert=True)
        new, taken = np.rint(trend[vacant]), np.unique(numbers)
        fits = np.allclose(new, trend[vacant], rtol=0, atol=0.01) and (new >= 1).all()
        if not fits or len(np.setdiff1d(new, taken)) < len(new):
            trend[vacant] = float(taken.max()) + 1 + np.arange(len(new))
        return np.rint(trend).astype(np.int64)

    def shot_numbers(self, found: Acquisition) -> dict[str, np.ndarray]:
        """Return each peg's record number, and its source point number if the input has those."""
        own = {"record": found.records, "source-point": found.numbers.get("source-point")}
        return {name: self.numbered(at, found.live) for name, at in own.items() if at is not None}


def plane(shape: tuple[int, ...], known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fit a linear function to the values at a grid's `known` nodes; return it at every node."""
    index = np.indices(shape).reshape(len(shape), -1).T
    index = index - index[known].mean(axis=0)
    return values.mean() + index @ np.linalg.lstsq(index[known], values - values.mean())[0]


def find_pegs(
    loose: Pegs,
    numbers: np.ndarray,
    target: Target | None = None,
    densify: int = 1,
    *,
    areal: bool = False,
    road: Pegs | None = None,
) -> Pegs | None:
    """Find the pattern that some loose pegs belong to, vacant pegs included, or return None.

    The pattern is one line along a `road` of receivers, or lines of their own, or if `areal` a
    grid. It runs as the traces' `numbers` do, and is made `densify` times denser. If a `target` is
    given, even an empty one, a line is also lengthened to end level with its neighbours.
    """
    if len(points := loose.places) < 2:
        return loose
    numbers = (np.bincount(loose.of + 1, numbers) / np.bincount(loose.of + 1).clip(1))[1:]
    level, target = target is not None, target or AS_FOUND
    step = target.spacing[0] if target.spacing else None
    extent = np.abs(points - points[0]).max()
    check_count(max(int(extent / step) if step else 0, densify * len(points)), len(points))
    both, pegs, grid = Acquisition.of(points, points, numbers, numbers), None, None
    if target.origin is None and len(target.spacing) < 2:
        pegs = _along_road(road, points, numbers, step, densify) if road else None
        pegs = pegs or _along_lines(points, numbers, step, densify, level)
        if areal and not (pegs and pegs.is_one_line):
            with suppress(SeisfillError):
                found = locate_grids(both, [AS_FOUND] * 2).source
                grid = found if len(found.shape) == 2 and explains(found, points) else None
    if step and (grid or not pegs):
        grid = locate_grids(both, [target] * 2).source
    if grid:
        grid = grid.denser(densify)
        check_count(grid.size, len(points))
        pegs = Pegs.on_grid(grid, grid.nearest(points)[0], points)
    return replace(pegs, of=np.append(pegs.of, -1)[loose.of]) if pegs else None


def _along_road(
    road: Pegs, points: np.ndarray, numbers: np.ndarray, step: float | None, densify: int
) -> Pegs | None:
    """Count a 2D line's shots off along its receivers, which also show the bends between them."""
    stations = road.places[road.lines == 0]
    if not road.is_one_line or len(stations) < 3:
        return None
    interval = float(np.median(np.abs(np.diff(stations))))
    chainage = interval * np.arange(len(stations))
    course = scipy.interpolate.make_interp_spline(chainage, stations, k=1)

    def heading(ahead: np.ndarray) -> np.ndarray:
        return unit(course(ahead + interval) - course(ahead - interval))

    ahead = chainage[neighbours(stations, points)[1][:, 0]]
    for _ in range(3):
        ahead = ahead + along(points - course(ahead), heading(ahead))
    order = np.argsort(ahead)
    aside, gaps = along(points - course(ahead), 1j * heading(ahead))[order], np.diff(ahead[order])
    # On a second line beside the first, or across the receivers, shots would not be in file.
    in_file = np.mean(np.abs(np.diff(aside)) < 0.5 * gaps) > 0.7
    if not in_file or not (pegs := _along_lines(ahead + 0j, numbers, step, densify)):
        return None
    at = pegs.places.real
    aside = np.interp(at, ahead[order], scipy.ndimage.median_filter(aside, 3, mode="nearest"))
    places = course(at) + 1j * aside * heading(at)
    places[pegs.of] = points
    return replace(pegs, places=places)


def _along_lines(
    points: np.ndarray, numbers: np.ndarray, step: float | None, densify: int, level: bool = False
) -> Pegs | None:
    """Find the lines of some points, and lay pegs along them at `step` or at their own interval.

    With `level`, a line that ends just short of its neighbours is lengthened to match them.
    """
    usual = float(np.median(neighbours(points, points, 2)[0][:, 1]))
    chains = [c if numbers[c[0]] <= numbers[c[-1]] else c[::-1] for c in find_lines(points, usual)]
    chains.sort(key=lambda chain: numbers[chain].mean())
    gaps = [_gaps(points[chain]) for chain in chains]
    if not chains or not (step := step or _interval(np.concatenate(gaps))):
        return None

    # Each line runs on beyond its ends, where skidded or lost stations may belong.
    of, start, laid = np.full(len(points), -1), 0, []
    for chain, lengths in zip(chains, gaps, strict=True):
        index, first = np.unique(_count(lengths / step), return_index=True)
        of[chain[first]] = start + _BEYOND + index
        laid.append(_lay(points[chain[first]], index, step))
        start += len(laid[-1])
    places, lines = np.concatenate(laid), np.repeat(np.arange(len(laid)), list(map(len, laid)))
    first, last = _ends(lines, of)[lines].T
    inner = (first <= np.arange(start)) & (np.arange(start) <= last)
    _claim(points, of, places, np.where(inner, _LONGEST_SKID, 2.5) * max(step, usual))
    ends = _ends(lines, of)
    first, last = densify * (_levelled(ends, places, lines, step) if level else ends).T
    kept, claimed, of = runs(first, last + 1 - first), of >= 0, densify * of

    # Whatever line it is counted on, a station this close is the peg's own.
    places = np.interp(kept / densify, range(start), places)
    stays = (neighbours(points, places)[0][:, 0] > 0.5 * step / densify) | np.isin(kept, of)
    kept, extra = kept[stays], np.arange(np.count_nonzero(~claimed))  # each on a line of its own
    of[claimed], of[~claimed] = np.searchsorted(kept, of[claimed]), len(kept) + extra
    places = np.r_[places[stays], extra]
    places[of] = points
    return Pegs(places, np.r_[lines[kept // densify], len(laid) + extra], of)


def _gaps(line: np.ndarray) -> np.ndarray:
    """Return the gaps between points, measured along their line so that a skid adds nothing."""
    padded = np.pad(line, 1, "edge")
    return (np.diff(line) / unit(padded[3:] - padded[:-3])).real.clip(0)


def _interval(gaps: np.ndarray) -> float | None:
    """Return the longest distance of which most gaps are whole multiples, or None."""
    typical = np.quantile(gaps, 0.6)
    gaps = np.sort(gaps[(gaps > 0.1 * typical) & (gaps < 3.5 * typical)])
    gaps = gaps[:: 1 + len(gaps) // 2000]
    steps = typical * np.geomspace(1.3, 1 / 6, 400)
    fit = np.cos(2 * np.pi * gaps / steps[:, None]).mean(axis=1)
    if fit.max() < min(0.95, max(0.3, 3 / np.sqrt(len(gaps)))):
        # Stations may be too scattered to count by, and still far more even than chance.
        low, middle, high = np.quantile(gaps, [0.25, 0.5, 0.75])
        return float(middle) if high - low < 0.7 * middle else None
    counts = np.rint(gaps / steps[np.argmax(fit > 0.7 * fit.max())])
    return float(gaps.sum() / counts.sum())


def _count(gaps: np.ndarray) -> np.ndarray:
    """Number the points of a line by their pegs, given the gaps between them in intervals.

    A station that was skidded along the line is outvoted by its neighbours.
    """
    along = np.r_[0, np.cumsum(gaps)]
    phasors = scipy.ndimage.uniform_filter1d(np.exp(2j * np.pi * along), 5, mode="mirror")
    index = np.rint(along - np.unwrap(np.angle(phasors)) / (2 * np.pi)).astype(int)
    return np.maximum.accumulate(index - index[0])


def _lay(line: np.ndarray, index: np.ndarray, step: float) -> np.ndarray:
    """Return where every peg of a line was meant to be, with a few more beyond each end.

    `index` is the peg of each point of `line`. A running median keeps bends and drops skids.
    """
    if len(line) < 2:
        return np.repeat(line, 2 * _BEYOND + 1)
    heading = unit(line[-1] - line[0])

    def median(values: np.ndarray, size: int) -> np.ndarray:
        parts = as_xy(values / heading)
        return scipy.ndimage.median_filter(parts, (size, 1), mode="mirror") @ [1, 1j] * heading

    strides = median(np.diff(line) / np.diff(index), 7)
    rest = line - np.r_[0, np.cumsum(strides * np.diff(index))]
    skids = rest - median(rest, 5)
    line = np.where(np.abs(skids) > 0.1 * step, line - skids, line)
    beyond, some = np.arange(1, _BEYOND + 1), min(8, len(line) - 1)
    back = (line[0] - line[some]) / (index[some] - index[0])
    on = (line[-1] - line[-1 - some]) / (index[-1] - index[-1 - some])
    between = np.interp(range(index[-1] + 1), index, line)
    return np.r_[line[0] + back * beyond[::-1], between, line[-1] + on * beyond]


def _claim(points: np.ndarray, of: np.ndarray, places: np.ndarray, reach: np.ndarray) -> None:
    """Give each skidded point the nearest vacant peg within that peg's `reach`, in `of`."""
    skidded, vacant = np.flatnonzero(of < 0), np.setdiff1d(np.arange(len(places)), of)
    apart, near = neighbours(places[vacant], points[skidded], 24)
    taken = set()
    pairs = np.flatnonzero(apart < reach[vacant[near]])
    for pair in pairs[np.argsort(apart.flat[pairs], kind="stable")]:
        point, peg = skidded[pair // near.shape[1]], vacant[near.flat[pair]]
        if of[point] < 0 and peg not in taken:
            of[point] = peg
            taken.add(peg)


def _ends(lines: np.ndarray, of: np.ndarray) -> np.ndarray:
    """Return the first and the last used peg of each line, as (lines, 2)."""
    used = np.sort(of[of >= 0])
    edges = np.flatnonzero(np.diff(lines[used], prepend=-1, append=-1))
    return used[np.c_[edges[:-1], edges[1:] - 1]]


def _levelled(ends: np.ndarray, places: np.ndarray, lines: np.ndarray, step: float) -> np.ndarray:
    """Move on the `ends` of a line that stops just short of those parallel to it.

    Such a line has lost its last stations.
    """
    tips, outward = places[ends].ravel(), unit(places[ends] - places[ends[:, ::-1]]).ravel()
    for k, end in enumerate(ends.ravel().tolist()):
        beside = tips[(outward / outward[k]).real > 0.9997] - tips[k]
        ahead = along(beside[np.argsort(np.abs(beside))[1:9]], outward[k]) / step
        for count in range(1, _BEYOND + 1):
            level, peg = np.count_nonzero(abs(ahead - count) < 0.25), end - count * (-1) ** k
            agreed = level > 1 or (level and ahead.max() < count + 0.7 < 3)
            is_laid = 0 <= peg < len(lines) and lines[peg] == lines[end]
            if agreed and is_laid and level >= np.count_nonzero(abs(ahead) < 0.3) / 2:
                ends.flat[k] = peg
    return ends
