"""Finding the recorded traces that are like a given one, by several measures of distance."""

import math
import threading
from enum import Enum, auto

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.kriging.compiling import compiled
from seisfill.estimators.kriging.points import (
    AZIMUTH,
    DEPTH,
    MIDPOINT,
    OFFSET,
    OFFSET_VECTOR,
    RECEIVER,
    SOURCE,
    log_offset,
    points_of,
)
from seisfill.threads import in_parallel
from seisfill.traces import Positions

_POINTS_AT_ONCE = 50_000  # while a tree is built, to bound the memory


class Metric(Enum):
    """A measure of distance between traces. No one measure suits all waves."""

    MIDPOINT = auto()  # like midpoints at any azimuth, for reflections
    OFFSET = auto()  # like offsets, reciprocal traces included, for ground roll
    OFFSET_VECTOR = auto()  # like offsets in the same direction
    RECEIVER = auto()  # the same receiver in nearby shots
    RECIPROCAL = auto()  # like OFFSET_VECTOR, but blind to which end is the source
    COMMON_OFFSET = auto()  # the very same offset vector, at any midpoint

    def places(self, points: np.ndarray, radius: float) -> np.ndarray:
        """Return coordinates in which this measure is the Euclidean distance."""
        midpoints, offsets, depths = points[:, MIDPOINT], points[:, OFFSET], points[:, DEPTH]
        near = radius * log_offset(offsets, radius)
        match self:
            case Metric.MIDPOINT:
                columns = [midpoints, 0.3 * offsets + 0.5 * near, 0.02 * points[:, AZIMUTH], depths]
            case Metric.OFFSET:
                columns = [midpoints, 2 * offsets + 3 * near, 0.4 * points[:, AZIMUTH], depths]
            case Metric.OFFSET_VECTOR:
                columns = [midpoints, points[:, OFFSET_VECTOR]]
            case Metric.RECIPROCAL:
                columns = [midpoints, offsets, 0.3 * points[:, AZIMUTH], depths]
            case Metric.COMMON_OFFSET:
                columns = [midpoints, 30 * points[:, OFFSET_VECTOR]]
            case Metric.RECEIVER:
                columns = [points[:, SOURCE], 20 * points[:, RECEIVER]]
        places = np.column_stack(columns)
        # Reciprocal traces would tie, and which of them is found would depend on the tree.
        places[:, :2] += 1e-6 * points[:, OFFSET_VECTOR][:, :2]
        return places


# The metrics that name a target's candidates, each at its own pace.
_PACES = {Metric.MIDPOINT: 3.0, Metric.OFFSET: 1.0, Metric.OFFSET_VECTOR: 0.7, Metric.RECEIVER: 0.6}


class Search:
    """Nearest-neighbour searches among some traces.

    Their positions are in the survey's frame, and `radius` is the neighbourhood radius.
    """

    def __init__(self, positions: Positions, radius: float) -> None:
        self.positions, self.radius = positions, radius
        self._trees: dict[Metric, KDTree] = {}  # the bulk of a model's memory, so built on demand
        self._building = {metric: threading.Lock() for metric in Metric}

    def __reduce__(self) -> tuple[type, tuple[Positions, float]]:
        return Search, (self.positions, self.radius)

    def nearest(
        self, points: np.ndarray, count: int = 1, metric: Metric = Metric.OFFSET_VECTOR
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances to the `count` nearest traces of each point, and their rows."""
        ranks = list(range(1, min(count, len(self.positions)) + 1))
        return self.tree(metric).query(metric.places(points, self.radius), ranks)

    def tree(self, metric: Metric) -> KDTree:
        """Return the search tree of a metric, which is built at the first call."""
        with self._building[metric]:
            if metric not in self._trees:
                starts = range(0, len(self.positions), _POINTS_AT_ONCE)
                parts = (points_of(self.positions[at : at + _POINTS_AT_ONCE]) for at in starts)
                places = np.concatenate([metric.places(part, self.radius) for part in parts])
                self._trees[metric] = KDTree(places, leafsize=48, balanced_tree=False)
            return self._trees[metric]

    def ranked(self, points: np.ndarray, count: int) -> np.ndarray:
        """Return the traces that the metrics name in turn for each point, nearest first.

        A metric names `count` times its pace. A trace that several name is listed several times.
        """

        def named(metric: Metric) -> np.ndarray:
            return self.nearest(points, math.ceil(count * _PACES[metric]), metric)[1]

        lists = list(in_parallel(named, _PACES))
        turns = [
            np.arange(0.5, rows.shape[1]) / pace
            for pace, rows in zip(_PACES.values(), lists, strict=True)
        ]
        return np.hstack(lists).take(np.argsort(np.concatenate(turns), kind="stable"), axis=1)

    def candidates(self, points: np.ndarray, count: int) -> np.ndarray:
        """Return `count` different traces for each group of points, which name them in turn."""
        groups, each = points.shape[:2]
        # The search starts at a depth that is usually enough, and doubles it where it is not.
        rows, ranks = np.full((groups, count), -1), int(count / 3.5 / each**0.5) + 1
        while (short := np.flatnonzero(rows[:, -1] < 0)).size:
            lists = self.ranked(points[short].reshape(-1, points.shape[2]), ranks)
            lists = lists.reshape(len(short), each, -1).mT.reshape(len(short), -1)
            rows[short], ranks = first_distinct(lists, count), 2 * ranks
        return rows


@compiled
def first_distinct(lists: np.ndarray, count: int) -> np.ndarray:
    """Return the first `count` different numbers of each row.

    An entry of -1 is passed over, and a row that has too few is padded with -1.
    """
    out = np.empty((len(lists), count), np.int64)
    last_row_with = np.zeros(lists.max() + 1, np.int32)
    for row in range(len(lists)):
        found = 0
        for number in lists[row]:
            if number >= 0 and last_row_with[number] != row + 1 and found < count:
                out[row, found], last_row_with[number] = number, row + 1
                found += 1
        for place in range(found, count):
            out[row, place] = -1
    return out
