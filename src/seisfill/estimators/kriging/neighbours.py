"""Which recorded traces a target draws on."""

import math
import threading
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.kriging.covariance import EARTH
from seisfill.estimators.kriging.lanes import compiled
from seisfill.estimators.kriging.pairs import EDGES, SEPARATIONS
from seisfill.estimators.kriging.selection import most_informative
from seisfill.geometry.canonical import PRECISION
from seisfill.geometry.grids.grid import as_xy
from seisfill.threads import in_parallel
from seisfill.traces import Positions, batches

# The columns of a point.
MIDPOINT, OFFSET, OFFSET_VECTOR, AZIMUTH = slice(0, 2), 2, slice(3, 6), slice(6, 8)
SOURCE, RECEIVER, DEPTH = slice(8, 10), slice(10, 13), 12
# Targets that share a neighbourhood share its factorisations: how many, and how many neighbours.
# With 96 for the largest blocks, the nodes gain up to 0.3 dB and take a tenth longer.
SIZES = {4: 64, 12: 68, 32: 80, 64: 80}
CANDIDATES = 3  # for each neighbour
# Of a block's targets, so many judge the candidates and so many name them. With half as many,
# the nodes lose 0.2 dB.
_PROBES, _ASKED = 48, 12
_SLACK = 1  # candidates need not be the very nearest: a fifth quicker, and the same within 0.1 dB
_WIDEST_BLOCK = 1.5  # neighbourhoods
# Against the midpoint's. A block has one moveout, so it cannot span all the offsets that are alike.
_LEAST_OFFSET_WEIGHT = 0.25
# Noise leaves the weights ill determined. With 10, a noisy land line had up to three times the
# blocks and gained nothing; with 1, a field line lost 0.2 dB.
_MOST_WEIGHT = 2


def points_of(positions: Positions) -> np.ndarray:
    """All that the kernels know of each trace."""
    vector = positions.receivers - positions.sources
    doubled = vector**2 / np.maximum(2 * abs(vector), PRECISION)
    columns = [as_xy(positions.midpoints), positions.offsets, as_xy(vector), positions.depths]
    return np.column_stack([*columns, as_xy(doubled), positions.coordinates()])


class Blocks(NamedTuple):
    """One row for each block of targets, of which the first `counts` are distinct."""

    targets: np.ndarray
    counts: np.ndarray
    neighbours: np.ndarray  # the most telling first

    @property
    def real(self) -> np.ndarray:
        """A mask of the distinct targets."""
        return np.arange(self.targets.shape[1]) < self.counts[:, None]

    def batches(self, sample_count: int) -> list["Blocks"]:
        count, known = self.neighbours.shape
        parts = batches(np.arange(count), known * sample_count // 2)
        return [Blocks(*(column[some] for column in self)) for some in parts]


class Metric(Enum):
    """No one distance suits all waves, so each of these names candidates, at its own pace."""

    MIDPOINT = 3.0  # at any azimuth
    OFFSET = 1.0  # reciprocal traces too
    OFFSET_VECTOR = 0.7
    RECEIVER = 0.6

    def places(self, points: np.ndarray, unit: float) -> np.ndarray:
        midpoints, offsets, depths = points[:, MIDPOINT], points[:, OFFSET], points[:, DEPTH]
        near = unit * near_field(offsets, unit)
        match self:
            case Metric.MIDPOINT:
                columns = [midpoints, 0.3 * offsets + 0.5 * near, 0.02 * points[:, AZIMUTH], depths]
            case Metric.OFFSET:
                columns = [midpoints, 2 * offsets + 3 * near, 0.4 * points[:, AZIMUTH], depths]
            case Metric.OFFSET_VECTOR:
                columns = [midpoints, points[:, OFFSET_VECTOR]]
            case Metric.RECEIVER:
                columns = [points[:, SOURCE], 20 * points[:, RECEIVER]]
        return np.column_stack(columns)


def near_field(offsets: np.ndarray, unit: float) -> np.ndarray:
    """Close to the source, traces change with the logarithm of the offset."""
    return np.log(offsets / unit + 0.25)


class Neighbours:
    """Searches among traces, whose positions are in a `Frame` and in their canonical order.

    `unit` is the size of a neighbourhood.
    """

    def __init__(self, positions: Positions, unit: float) -> None:
        self.positions, self.unit = positions, unit
        self._trees: dict[Metric, KDTree] = {}  # the bulk of a model's memory, so built on demand
        self._building = {metric: threading.Lock() for metric in Metric}

    def __reduce__(self) -> tuple[type, tuple[Positions, float]]:
        return Neighbours, (self.positions, self.unit)

    def nearest(
        self,
        points: np.ndarray,
        count: int = 1,
        metric: Metric = Metric.OFFSET_VECTOR,
        slack: float = 0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distances and the rows. Each may lie 1 + `slack` times as far as the true one."""
        ranks = list(range(1, min(count, len(self.positions)) + 1))
        self.index(metric)
        return self._trees[metric].query(metric.places(points, self.unit), ranks, slack)

    def index(self, metric: Metric) -> None:
        """Make ready for searches by a metric. The first search does so otherwise."""
        with self._building[metric]:
            if metric not in self._trees:
                self._trees[metric] = _tree(self.positions, metric, self.unit)

    def ranked(self, points: np.ndarray, depth: int) -> np.ndarray:
        """The traces that the metrics name in turn, with repeats; `depth` at a pace of one."""

        def named(metric: Metric) -> np.ndarray:
            return self.nearest(points, math.ceil(depth * metric.value), metric, _SLACK)[1]

        lists = list(in_parallel(named, Metric))
        turns = [
            np.arange(0.5, rows.shape[1]) / m.value for m, rows in zip(Metric, lists, strict=True)
        ]
        return np.hstack(lists).take(np.argsort(np.concatenate(turns), kind="stable"), axis=1)

    def choose(
        self, candidates: np.ndarray, targets: np.ndarray, count: int, typical: np.ndarray
    ) -> np.ndarray:
        """The best of each row of candidates, which -1 may pad, for (groups, some, 13) points."""
        used, local = np.unique(candidates, return_inverse=True)
        points = points_of(self.positions[used])[local]
        best = most_informative(points, candidates >= 0, targets, count, typical)
        return np.take_along_axis(candidates, best, 1)

    def blocks(self, points: np.ndarray, most: int, typical: np.ndarray) -> list[Blocks]:
        """Groups of up to `most` targets that share their neighbours, by their size."""
        groups = _groups(points, most, self.unit, typical)
        counts = np.array(list(map(len, groups)))

        def surround(task: tuple[int, np.ndarray]) -> Blocks:
            (size, part), known = task, SIZES[task[0]]
            size, wide = min(size, most), min(CANDIDATES * known, len(self.positions))
            targets = np.array([np.resize(groups[k], size) for k in part])
            probes = min(size, _PROBES)
            places = ((np.arange(probes) + 0.5) / probes * counts[part, None]).astype(int)
            some = points[np.take_along_axis(targets, places, 1)]
            rows = self._candidates(some[:, :: 1 + probes // _ASKED], wide)
            return Blocks(targets, counts[part], self.choose(rows, some, min(known, wide), typical))

        tasks = []
        for smaller, size in pairwise([0, *SIZES]):
            if (alike := np.flatnonzero((counts > smaller) & (counts <= size))).size:
                tasks += [(size, part) for part in np.array_split(alike, 1 + len(alike) // 100)]
        return list(in_parallel(surround, tasks))

    def _candidates(self, asked: np.ndarray, count: int) -> np.ndarray:
        """So many traces for each group of points, which name them in turn."""
        rows, depth = np.full((len(asked), count), -1), int(count / 3.5 / asked.shape[1] ** 0.5) + 1
        while (todo := np.flatnonzero(rows[:, -1] < 0)).size:
            lists = self.ranked(asked[todo].reshape(-1, asked.shape[2]), depth)
            lists = lists.reshape(len(todo), asked.shape[1], -1).mT.reshape(len(todo), -1)
            rows[todo], depth = first_distinct(lists, count), 2 * depth
        return rows


def _tree(positions: Positions, metric: Metric, unit: float) -> KDTree:
    parts = (positions[start : start + 50_000] for start in range(0, len(positions), 50_000))
    places = np.concatenate([metric.places(points_of(part), unit) for part in parts])
    return KDTree(places, leafsize=48, balanced_tree=False)


def _groups(points: np.ndarray, most: int, unit: float, typical: np.ndarray) -> list[np.ndarray]:
    """Halve across the longest axis, as the covariance sees it, until the groups are small."""
    kernels = typical[:-1].reshape(-1, 1 + SEPARATIONS)[:EARTH]
    decay = kernels[:, 0] @ kernels[:, 1:]
    weights = np.sqrt(decay / (decay[0] + decay[4] + decay[5])).clip(max=_MOST_WEIGHT)
    weights = weights.repeat(np.diff(EDGES))
    weights[OFFSET] = max(weights[OFFSET], _LEAST_OFFSET_WEIGHT)
    places = points * weights
    places[:, OFFSET] += 2.5 * unit * near_field(points[:, OFFSET], unit)
    order, starts, counts, groups = np.lexsort(points.T), np.array([0]), np.array([len(points)]), []
    while len(starts):  # all the groups of one generation at a time
        live = (steps := np.arange(counts.max())) < counts[:, None]
        rows = order.take(slots := starts[:, None] + steps, mode="clip")
        shares = (live / counts[:, None])[:, None]
        spread = places[rows] - shares @ places[rows]
        scatter = (spread.mT * shares) @ spread
        split = (counts > most) | (np.linalg.trace(scatter) > (_WIDEST_BLOCK * unit) ** 2)
        groups += [some[:n] for some, n in zip(rows[~split], counts[~split], strict=True)]
        rows, live, starts, counts = (column[split] for column in (rows, live, starts, counts))
        along = (spread[split] @ np.linalg.eigh(scatter[split])[1][..., -1:])[..., 0]
        ranks = np.argsort(np.where(live, along, np.inf), kind="stable")
        order[slots[split][live]] = np.take_along_axis(rows, ranks, 1)[live]
        parts = np.maximum(-(-counts // most), 2)  # so that the groups can end up full
        cuts = counts * (parts // 2) // parts
        starts, counts = np.c_[starts, starts + cuts].ravel(), np.c_[cuts, counts - cuts].ravel()
    return groups


@compiled
def first_distinct(lists: np.ndarray, count: int) -> np.ndarray:
    """The first different numbers of each row, passing over -1, which also pads a short row."""
    out, last_in = np.full((len(lists), count), -1), np.full(lists.max() + 1, -1, np.int32)
    for row in range(len(lists)):
        found = 0
        for number in lists[row]:
            if number >= 0 and last_in[number] != row and found < count:
                out[row, found], last_in[number], found = number, row, found + 1
    return out
