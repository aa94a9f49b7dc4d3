"""The offsets at which a method on grids can be trusted, which `auto` keeps it to."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import Grid, along, distinct_points
from seisfill.traces import Positions

_SECTORS = 12  # of azimuth
# In receiver intervals. The offsets of shots between two receivers are up to half of one apart.
_SAME_OFFSET, _ROUNDED_TO = 0.75, 0.25


@dataclass(frozen=True, eq=False)
class Spread:
    """The offsets that were recorded.

    Attributes:
        nearest, farthest, sectors: Their range, and the sectors of their azimuths.
        receivers: The grid of the receivers, if each target's own offset vector must have been
            recorded. A method that predicts from other shots at the same offset needs that.
        vectors: The distinct offset vectors then, in that grid's intervals.
    """

    nearest: float
    farthest: float
    sectors: np.ndarray
    receivers: Grid | None
    vectors: np.ndarray

    @classmethod
    def of(cls, recorded: Positions, receivers: Grid | None = None) -> "Spread":
        offsets = recorded.offsets
        sectors = np.unique(_sectors(recorded[offsets > 0]))
        vectors = distinct_points(_vectors(recorded, receivers))[0] if receivers else np.zeros(0)
        return cls(float(offsets.min()), float(offsets.max()), sectors, receivers, vectors)

    def holds(self, targets: Positions) -> np.ndarray:
        """Return a mask of the targets that lie among these offsets."""
        offsets = targets.offsets
        beside = np.isin(_sectors(targets), (self.sectors[:, None] + [-1, 0, 1]) % _SECTORS)
        held = (offsets >= 0.99 * self.nearest) & (offsets <= 1.01 * self.farthest)
        held &= beside | (offsets == 0)
        if self.receivers:
            apart = KDTree(self.vectors).query(_vectors(targets, self.receivers), p=np.inf)[0]
            held &= apart < _SAME_OFFSET
        return held


def _sectors(at: Positions) -> np.ndarray:
    return np.rint(np.angle(at.receivers - at.sources) / (2 * np.pi) * _SECTORS) % _SECTORS


def _vectors(at: Positions, receivers: Grid) -> np.ndarray:
    steps = zip(receivers.axes, receivers.spacing, strict=True)
    cells = np.column_stack([along(at.receivers - at.sources, axis) / step for axis, step in steps])
    return _ROUNDED_TO * np.rint(cells / _ROUNDED_TO)
