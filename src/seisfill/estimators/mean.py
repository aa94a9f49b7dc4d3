"""The plain mean of two neighbours: the baseline that every other estimate has to beat."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.base import Learnt, Prediction
from seisfill.traces import Positions, Traces

_CANDIDATES = 24
_OFFSET_WEIGHT = 8.0  # a shot eight stations away is as near as the next offset
_SAME = 1e-4  # times the distance between recorded traces; nearer than this is one place
_FAR = 40.0  # times the distance between recorded traces; beyond it the mean fades
# An odd shift of the targets, so that no tie is left for the order of the traces to break.
_NUDGE = 1e-6 * np.sqrt([2, 3, 5, 7, 11])


@dataclass(frozen=True)
class PlainMean:
    """The average of the nearest recorded trace of like offset on either side of the target."""

    def seconds(self, recorded: Traces, wanted: int) -> float:
        """Return the processor time to fit and to predict so many traces, roughly."""
        return 0.3 + recorded.sample_count * (2e-8 * len(recorded) + 3e-8 * wanted)

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> "MeanModel":
        tree = KDTree(_points(recorded.positions), balanced_tree=False)
        distances = tree.query(tree.data[:: len(recorded) // 20_000 + 1], [2, 3, 5])[0]
        apart = distances[np.isfinite(distances) & (distances > 0)]
        return MeanModel(recorded, float(np.median(apart)) if apart.size else 1.0)


@dataclass(frozen=True, eq=False)
class MeanModel:
    """The model of `PlainMean`. `spacing` is the usual distance between recorded traces."""

    recorded: Traces
    spacing: float

    def predict(self, targets: Positions) -> Prediction:
        rows, distance = self._pairs(targets)
        samples = (self.recorded.read(rows[:, 0]) + self.recorded.read(rows[:, 1])) / 2
        samples /= 1 + (distance[:, None] / (_FAR * self.spacing)) ** 4
        return Prediction(samples, distance**2 / (distance**2 + (3 * self.spacing) ** 2))

    def with_traces(self, recorded: Traces) -> "MeanModel":
        return replace(self, recorded=recorded)

    def near(self, targets: Positions) -> "MeanModel":
        return self.with_traces(self.recorded[np.unique(self._pairs(targets)[0])])

    def margin(self) -> float:
        """Return the distance between midpoints beyond which a neighbour has all but faded."""
        return 3 * _FAR * self.spacing

    def learnt(self, unit: str) -> Learnt:
        return Learnt({"mean": 1.0})

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(_points(self.recorded.positions), balanced_tree=False)

    def _pairs(self, targets: Positions) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest trace and the nearest opposite it, and their mean distance.

        With none opposite, the nearest counts twice. A trace at the target itself is passed over.
        """
        points = _points(targets)
        count = min(_CANDIDATES, len(self.recorded))
        points += self.spacing * _NUDGE
        distances, rows = self._tree.query(points, list(range(1, count + 1)))
        if count > 1 and (own := distances[:, 0] <= _SAME * self.spacing).any():
            distances[own], rows[own] = np.roll(distances[own], -1, 1), np.roll(rows[own], -1, 1)
        apart = self._tree.data[rows] - points[:, None]
        opposite = np.vecdot(apart, apart[:, :1]) < -0.7 * distances * distances[:, :1]
        opposite &= distances > _SAME * self.spacing
        pairs = np.column_stack([np.zeros(len(rows), int), opposite.argmax(axis=1)])
        return (
            np.take_along_axis(rows, pairs, 1),
            np.take_along_axis(distances, pairs, 1).mean(axis=1),
        )


def _points(positions: Positions) -> np.ndarray:
    midpoints = positions.midpoints
    offsets = _OFFSET_WEIGHT * (positions.receivers - positions.sources)
    depths = _OFFSET_WEIGHT * positions.depths
    return np.column_stack([midpoints.real, midpoints.imag, offsets.real, offsets.imag, depths])
