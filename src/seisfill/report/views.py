"""Which traces the pictures show: sections and patches through a typical gap, before and after."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy, neighbours, unit
from seisfill.report.pools import Pool, Pools
from seisfill.traces import Positions

_LONGEST, _WIDEST = 240, 4000  # traces in a section, and in a time slice
_MOST_SAMPLES = 3_000_000  # in the traces of a time slice
_MOST_STATIONS = 20_000  # among which a line is sought

Measure = Callable[[Positions], np.ndarray]


class Section:
    """A line of stations through the anchor of some views, with a trace or a gap at each.

    Attributes:
        place: Gives the station of any trace, as x + iy.
        line: The stations, which lie about `step` apart.
        is_alone: Whether no other line of stations runs beside it.
        rows: (2, stations), the trace of each station before and after, or -1 for a gap.
        worth: How well it would show the gaps in a transform.
    """

    def __init__(self, title: str, views: "Views", place: Measure, unlike: Measure) -> None:
        """Each station gets the trace that is least `unlike` the anchor, if finitely so."""
        self.title, self.place, self.times, self._pools = title, place, views.times, views.pools
        before, after = (pool.positions for pool in views.pools)
        start = place(views.anchor)[0]
        stations = np.unique(place(after)[np.isfinite(unlike(after))])
        stations = stations[np.argsort(abs(stations - start), kind="stable")[:_MOST_STATIONS]]
        self.line = _longest_line(stations, np.unique(place(before)))
        self.step = float(np.median(abs(np.diff(self.line)))) if len(self.line) > 1 else 1.0
        near, on_it = (np.sum(abs(at - start) < 20 * self.step) for at in (stations, self.line))
        self.is_alone = bool(near < 2 * on_it)

        best, cost = map(
            np.array, zip(self._best(before, unlike), self._best(after, unlike), strict=True)
        )
        # A neighbouring channel must not stand in for a dead one, nor for one off the spread.
        usual = 3 * np.quantile(cost[1], 0.25) + 4 * self.step
        found = cost <= np.minimum(cost[1] + 0.3 * self.step, usual)
        first, last = np.flatnonzero(found[1])[[0, -1]]
        self.rows = np.where(found, best, -1)[:, first : last + 1]
        had, has = found.sum(axis=1)
        self.worth = min(has, 64) * (1 if 0 < had < has else 0.3)

    def _best(self, traces: Positions, unlike: Measure) -> tuple[np.ndarray, np.ndarray]:
        """The row of the trace that suits each station best, and how badly it does."""
        best, cost = np.zeros(len(self.line), int), np.full(len(self.line), np.inf)
        tree, places = KDTree(as_xy(self.line)), as_xy(self.place(traces))
        apart, station = tree.query(places, distance_upper_bound=0.45 * self.step)
        apart += unlike(traces)
        rows = np.flatnonzero(np.isfinite(apart))
        rows = rows[np.argsort(-apart[rows])]  # the best is written last
        best[station[rows]], cost[station[rows]] = rows, apart[rows]
        return best, cost

    def read(self) -> np.ndarray:
        """(2, stations, time), before and after, with zeros in the gaps."""
        panels = np.zeros((*self.rows.shape, len(self.times)))
        for panel, pool, rows in zip(panels, self._pools, self.rows, strict=True):
            panel[rows >= 0] = pool.read(rows[rows >= 0])
        return panels

    def positions_after(self) -> Positions:
        """The positions of the traces that it has after the run."""
        return self._pools[1].positions[self.rows[1][self.rows[1] >= 0]]

    def numbers(self) -> dict[str, np.ndarray]:
        """The header numbers at each station after the run; zero for none."""
        rows, numbers = self.rows[1], self._pools[1].numbers
        return {name: np.where(rows >= 0, values[rows], 0) for name, values in numbers.items()}


class Views:
    """The sections through one typical gap, and a frame that runs along the chief of them.

    Attributes:
        pools: The traces before and after.
        ensemble: Whether the input is a single gather or a stack, and not a prestack survey.
        binned: Whether midpoint bins replace the recorded layout.
        anchor: The made trace that every section passes through.
        main: The common-offset section, or a line of the ensemble.
        across: The section that best shows the gaps in f-k.
        is_line: Whether the survey is a 2D line.
        bin_size: The natural distance between midpoints.
    """

    def __init__(self, pools: Pools, dt: float) -> None:
        self.pools: list[Pool] = [pools.before, pools.after]
        self.times, self.dt, known = pools.times, dt, pools.before.positions
        shots, receivers = (len(np.unique(ends)) for ends in (known.sources, known.receivers))
        self.ensemble = min(shots, receivers) == 1 or len(known) < 2 * shots
        self.binned = pools.binned and not self.ensemble
        self.anchor = self._anchor(known, pools.made.positions)
        sections = self._sections(known, is_common_receiver=receivers == 1)
        self.main, self.across = sections[-1], max(sections, key=attrgetter("worth"))
        self.is_line = self.main.is_alone
        self._heading = unit(self.main.line[-1] - self.main.line[0])
        if self.binned or not known.offsets.any():
            self.bin_size = self.main.step
        else:
            self.bin_size = max(section.step for section in sections) / 2

    def _anchor(self, known: Positions, made: Positions) -> Positions:
        """A typical made trace near the middle of the survey, at a shortish offset."""
        new_shots = ~np.isin(made.sources, known.sources)
        some = made[new_shots] if new_shots.sum() > len(made) / 10 else made or known
        if self.ensemble:  # beside a recorded trace, so that a line can meet some
            depths = KDTree(known.coordinates()).query(some.coordinates())[0]
            some = some[depths <= 1.1 * np.median(depths)]
        middle = np.median(as_xy(some.midpoints), axis=0) @ [1, 1j]
        unlike = abs(some.offsets - np.quantile(some.offsets, 0.3)) + abs(some.midpoints - middle)
        return some[unlike.argmin(keepdims=True)]

    def _sections(self, known: Positions, *, is_common_receiver: bool) -> list[Section]:
        anchor = self.anchor

        def along_the_spread(at: Positions) -> np.ndarray:
            if np.ptp(known.depths):
                return at.depths + 0j
            return at.sources if is_common_receiver else at.receivers

        def other_shot(at: Positions) -> np.ndarray:
            return np.where(self.ensemble | (at.sources == anchor.sources), 0, np.inf)

        def other_receiver(at: Positions) -> np.ndarray:
            same = (at.receivers == anchor.receivers) & (at.depths == anchor.depths)
            return np.where(same, 0, np.inf)

        def other_offset(at: Positions) -> np.ndarray:
            turn = at.receivers - at.sources - (anchor.receivers - anchor.sources)
            return (abs(at.offsets - anchor.offsets) + abs(turn) / 3) / (50 if self.binned else 1)

        if self.ensemble:
            return [Section("Section", self, along_the_spread, other_shot)]
        station = attrgetter("midpoints" if self.binned else "sources")
        return [
            Section("Common shot", self, along_the_spread, other_shot),
            Section("Common receiver", self, attrgetter("sources"), other_receiver),
            Section("Common offset", self, station, other_offset),
        ]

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
        for at in (pool.positions for pool in self.pools):
            step = self.chart(at) - self.chart(self.anchor)
            unlike = (at.offsets - self.anchor.offsets) * (20 if narrow else 0)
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
