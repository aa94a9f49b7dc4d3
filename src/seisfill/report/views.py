"""Which traces the pictures show: sections and patches through a typical gap, before and after."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy, neighbours, unit
from seisfill.traces import Positions, Traces

_LONGEST, _WIDEST = 240, 4000  # traces in a section, and in a time slice
_MOST_SAMPLES = 3_000_000  # in the traces of a time slice

Measure = Callable[[Positions], np.ndarray]


class Pool(NamedTuple):
    """The traces that there are before the run, or after it."""

    positions: Positions
    read: Callable[[np.ndarray], np.ndarray]


class Section:
    """A line of stations through the anchor of some views, and in each pool the trace at each
    station that is least unlike it. `place` gives the station of a trace."""

    def __init__(self, title: str, views: "Views", place: Measure, unlike: Measure) -> None:
        self.title, self.place, self._views = title, place, views
        (before, after), start = views.positions, place(views.anchor)[0]
        stations = np.unique(place(after)[np.isfinite(unlike(after))])
        stations = stations[np.argsort(abs(stations - start), kind="stable")[:20_000]]
        self.line = _longest_line(stations, np.unique(place(before)))
        self.step = float(np.median(abs(np.diff(self.line)))) if len(self.line) > 1 else 1.0
        near = [np.sum(abs(at - start) < 20 * self.step) for at in (stations, self.line)]
        self.is_alone, tree = bool(near[0] < 2 * near[1]), KDTree(as_xy(self.line))

        best, cost = np.zeros((2, len(self.line)), int), np.full((2, len(self.line)), np.inf)
        for k, at in enumerate(views.positions):
            apart, slot = tree.query(as_xy(place(at)), distance_upper_bound=0.45 * self.step)
            rows = np.flatnonzero(np.isfinite(apart := apart + unlike(at)))
            rows = rows[np.argsort(-apart[rows])]  # the best is written last
            best[k, slot[rows]], cost[k, slot[rows]] = rows, apart[rows]
        # A neighbouring channel must not stand in for a dead one, nor for one off the spread.
        usual = 3 * np.quantile(cost[1], 0.25) + 4 * self.step
        found = cost <= np.minimum(cost[1] + 0.3 * self.step, usual)
        first, last = np.flatnonzero(found[1])[[0, -1]]
        self._rows, (had, has) = np.where(found, best, -1)[:, first : last + 1], found.sum(axis=1)
        # For a transform it should be long, and have gaps among recorded traces.
        self.worth = min(has, 64) * (1 if 0 < had < has else 0.3)

    def read(self) -> np.ndarray:
        panels = np.zeros((*self._rows.shape, len(self._views.times)))
        for panel, pool, rows in zip(panels, self._views.pools, self._rows, strict=True):
            panel[rows >= 0] = pool.read(rows[rows >= 0])
        return panels


class Views:
    """`main` is the common-offset section, or a line of an `ensemble`: one gather or a stack.
    `across` best shows the gaps in f-k. If `binned`, midpoint bins replace the recorded traces."""

    def __init__(self, recorded: Traces, new: Pool) -> None:
        def read(rows: np.ndarray) -> np.ndarray:
            samples, old = np.zeros((len(rows), recorded.sample_count)), rows < len(recorded)
            samples[old] = recorded.read(rows[old])
            samples[~old] = new.read(rows[~old] - len(recorded))
            return samples

        known, wanted, self.times = recorded.positions, new.positions, recorded.times
        shots, receivers = (len(np.unique(ends)) for ends in (known.sources, known.receivers))
        self.ensemble = min(shots, receivers) == 1 or len(known) < 2 * shots
        new_shots = ~np.isin(wanted.sources, known.sources)
        bins = len(np.unique(wanted.midpoints.round(1)))
        self.binned = binned = (
            not self.ensemble and bins < np.unique(wanted.sources[new_shots]).size
        )
        after = new if binned else Pool(Positions.joined(known, wanted), read)
        self.pools, self.positions = [Pool(known, recorded.read), after], [known, after.positions]

        # The anchor is a typical new trace near the middle, at a shortish offset.
        some = wanted[new_shots] if new_shots.sum() > len(wanted) / 10 else wanted or known
        if self.ensemble:  # beside a recorded trace, so that a line can meet some
            depths = KDTree(known.coordinates()).query(some.coordinates())[0]
            some = some[depths <= 1.1 * np.median(depths)]
        middle = np.median(as_xy(some.midpoints), axis=0) @ [1, 1j]
        unlike = abs(some.offsets - np.quantile(some.offsets, 0.3)) + abs(some.midpoints - middle)
        anchor = self.anchor = some[unlike.argmin(keepdims=True)]

        def level(at: Positions) -> np.ndarray:
            moving = at.sources if receivers == 1 else at.receivers
            return at.depths + 0j if np.ptp(known.depths) else moving

        def other_shot(at: Positions) -> np.ndarray:
            return np.where(self.ensemble | (at.sources == anchor.sources), 0, np.inf)

        def other_receiver(at: Positions) -> np.ndarray:
            same = (at.receivers == anchor.receivers) & (at.depths == anchor.depths)
            return np.where(same, 0, np.inf)

        def other_offset(at: Positions) -> np.ndarray:
            turn = at.receivers - at.sources - (anchor.receivers - anchor.sources)
            return (abs(at.offsets - anchor.offsets) + abs(turn) / 3) / (50 if binned else 1)

        sections = [Section("Section" if self.ensemble else "Common shot", self, level, other_shot)]
        if not self.ensemble:
            station = attrgetter("midpoints" if binned else "sources")
            sections += [Section("Common receiver", self, attrgetter("sources"), other_receiver)]
            sections += [Section("Common offset", self, station, other_offset)]
        self.main, self.across = sections[-1], max(sections, key=attrgetter("worth"))
        self.is_line = self.main.is_alone
        self._heading = unit(self.main.line[-1] - self.main.line[0])
        at_midpoints = binned or not known.offsets.any()
        self.bin_size = self.main.step if at_midpoints else max(s.step for s in sections) / 2

    def distance(self, places: np.ndarray) -> np.ndarray:
        """Along the main line, with the distance across it as the imaginary part."""
        return (places - self.main.line[0]) / self._heading

    def chart(self, at: Positions) -> np.ndarray:
        """Where traces lie in a time slice: on a line, by station and signed offset."""
        if not self.is_line:
            return self.distance(self.main.place(at) if self.ensemble else at.midpoints)
        sign = np.sign(((at.receivers - at.sources) / self._heading).real + 1e-9)
        return self.distance(self.main.place(at)).real + 1j * sign * at.offsets

    def patches(self) -> list[tuple[Positions, np.ndarray]]:
        """The traces of a time slice. In 3D they are of like offset, and so need no moveout."""
        narrow, apart = not (self.is_line or self.ensemble), []
        for at in self.positions:
            step = self.chart(at) - self.chart(self.anchor)
            unlike = narrow * 20 * (at.offsets - self.anchor.offsets)
            apart.append(np.abs([step.real, step.imag, unlike]).max(axis=0))
        most = min(_WIDEST, _MOST_SAMPLES // len(self.times))
        radius = np.sort(apart[1])[: min(most, len(apart[1]) // (6 if narrow else 1) + 1)][-1]
        picks = (np.flatnonzero(distances <= radius)[: 2 * most] for distances in apart)
        return [(p.positions[r], p.read(r)) for p, r in zip(self.pools, picks, strict=True)]


def _longest_line(stations: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """Through the first of some stations, which are sorted by distance from it. It follows bends,
    steps over skidded stations, and if it can has some `recorded` ones."""
    distances, near = neighbours(stations, stations, 24)
    step = np.median(distances[:, :2][:, -1]) or 1

    def walk(heading: np.ndarray) -> np.ndarray:
        path = [0]
        while len(path) < _LONGEST // 2:
            ahead = (stations[near[path[-1]]] - stations[path[-1]]) / heading
            aside = abs(ahead.imag)
            cost = np.where(ahead.real > 1.5 * aside, ahead.real + 4 * aside, np.inf)
            if cost.min() >= 8 * step:
                break
            path.append(near[path[-1], cost.argmin()])
            heading = unit(heading + 0.3 * unit(stations[path[-1]] - stations[path[-5:][0]]))
        return stations[path]

    def worth(line: np.ndarray) -> float:
        straight = len(line) - np.sum(abs(np.diff(line, 2))) / step / 2
        return straight * (1 if np.isin(line, recorded).any() else 0.3)

    headings = unit(stations[1:9] - stations[0])
    headings *= np.sign((headings * np.exp(0.1j)).real)  # so that the line runs east
    return max([stations[:1], *(np.r_[walk(-h)[:0:-1], walk(h)] for h in headings)], key=worth)
