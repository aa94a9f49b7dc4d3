"""Giving new traces back the weak signal that kriging took for noise.

Kriging is the least-squares estimate, so it shrinks whatever lies under the noise of single traces:
a channel, a diffraction, the change of amplitude with azimuth. A stack would have recovered those.
What was lost is still in the leave-one-out residuals, so they are stacked into each target after
NMO, with weights that sum to one. There are two stacks:

1. The *narrow* stack takes the nearest midpoints at all offsets. It restores structure.
2. The *wide* stack takes what is then left, from wider midpoints at the target's own offset and
   azimuth. It restores AVO.

A stack also brings a little noise. So it is added only in the cells of time and frequency where the
result stands out above that noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import Table
from seisfill.estimators.kriging.points import AZIMUTH, DEPTH, MIDPOINT, OFFSET
from seisfill.estimators.kriging.residuals import Residuals
from seisfill.estimators.kriging.statics.surfaces import rows_of
from seisfill.estimators.kriging.transforms.beams import power
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.geometry.canonical import PRECISION

_SAMPLED = 200  # traces, on which the reach of a stack is measured


class LostSignal(NamedTuple):
    """The stacked residuals at some targets, and the noise to expect in them.

    Attributes:
        samples: (targets, time), divided by the transform's amplitude.
        noise: (targets, windows, frequencies), the mean power of their noise in each cell.
    """

    samples: np.ndarray
    noise: np.ndarray

    def gated(self, kriged: np.ndarray, transform: Transform) -> np.ndarray:
        """Return what to add to the kriged traces: the cells in which there is signal."""
        stft = transform.stft
        lost = stft.spectra(stft.padded(self.samples))
        whole = power(lost + stft.spectra(stft.padded(kriged)))
        whole = ndimage.gaussian_filter1d(whole, settings.GATE_SMOOTHING, mode="mirror")
        closed, open_ = settings.GATE
        # The floor keeps the gate shut beyond the data's band, where even the noise is silent.
        noise = self.noise + 0.01 * self.noise.max(axis=2, keepdims=True) + 1e-20
        gate = np.clip((whole / noise - closed) / (open_ - closed), 0, 1)
        added = stft.traces(lost * gate)[:, stft.hop : stft.hop + kriged.shape[1]]
        return added * (kriged != 0)  # mutes stay


@dataclass(frozen=True, eq=False)
class AddBack:
    """The share of the lost signal to restore, and how far each stack may reach for its traces."""

    share: float
    narrow_reach: float
    wide_reach: float

    @classmethod
    def suited_to(cls, points: np.ndarray, share: float) -> "AddBack":
        """Measure how far from the recorded `points` each stack's fold is usually reached."""
        reaches = []
        for places, fold in (
            (_narrow(points), settings.NARROW_FOLD),
            (_wide(points), settings.WIDE_FOLD),
        ):
            some = places[:: len(places) // _SAMPLED + 1]
            distances = KDTree(places).query(some, [min(fold, len(places))])[0]
            reaches.append(settings.STACK_REACH * float(np.median(distances)) + PRECISION)
        return cls(share, *reaches)

    @property
    def reach(self) -> float:
        """The distance between midpoints beyond which a residual cannot affect a target."""
        return self.narrow_reach + self.wide_reach

    def lost_signal(self, targets: Table, residuals: Residuals, transform: Transform) -> LostSignal:
        """Stack the residuals into the targets. A recorded trace's own residual is left out."""
        points, length = residuals.table.points, residuals.samples.shape[1]
        narrow = _Stack(_narrow, points, settings.NARROW_FOLD, self.narrow_reach)
        wide = _Stack(_wide, points, settings.WIDE_FOLD, self.wide_reach)
        to_narrow, to_wide = narrow.weights(targets.points), wide.weights(targets.points)
        flat, trust = _at_zero_offset(residuals, transform)

        def stacked(weights: sparse.csr_array, traces: np.ndarray) -> np.ndarray:
            """Return the weighted mean, which fades where mutes and weights leave few traces."""
            total = weights @ trust + 1e-20
            fold = (total / (np.sqrt(weights.power(2) @ trust**2) + 1e-20)) ** 2
            return (
                weights @ (trust * traces) / total * np.clip(fold / settings.LEAST_FOLD - 1, 0, 1)
            )

        drawn_on = np.unique(to_wide.indices[to_wide.data > 0])
        remainder = flat.copy()
        remainder[drawn_on] -= stacked(narrow.weights(points[drawn_on]), flat)
        lost = stacked(to_narrow, flat) + stacked(to_wide, remainder)
        lost *= _unstretched(targets, transform)
        count = len(lost)
        nmo = transform.nmo(_moved_to_zero_offset(targets.points))
        samples = nmo.restore(
            lost, np.arange(count), targets.points[:, OFFSET], targets.delays, length
        )
        samples *= targets.gains[:, None]

        stft = transform.stft
        noise = power(stft.spectra(stft.padded(residuals.samples / residuals.table.gains[:, None])))
        noise = (to_wide @ noise.reshape(len(noise), -1)).reshape(count, *noise.shape[1:])
        noise *= ((to_narrow + to_wide).power(2).sum(axis=1) * targets.gains**2)[:, None, None]
        return LostSignal(samples, noise)


class _Stack:
    """Finds the residuals that one stack takes for any point."""

    def __init__(
        self,
        places_of: Callable[[np.ndarray], np.ndarray],
        points: np.ndarray,
        fold: int,
        reach: float,
    ) -> None:
        self._places_of, self._points, self._fold, self._reach = places_of, points, fold, reach
        self._tree = KDTree(places_of(points), balanced_tree=False)

    def weights(self, points: np.ndarray) -> sparse.csr_array:
        """Return weights that sum to one, and fall to zero at the furthest trace that is taken."""
        places = self._places_of(points)
        distances, rows = self._tree.query(places, self._fold, distance_upper_bound=self._reach)
        distances, rows = distances.clip(max=self._reach), rows.clip(max=self._tree.n - 1)
        weights = 1 - (distances / (distances[:, -1:] + 1e-9)) ** 2
        weights[:, 0] *= (self._points[rows[:, 0]] != points).any(axis=1)
        weights /= weights.sum(axis=1, keepdims=True) + 1e-9
        return rows_of(rows, weights, self._tree.n)


def _narrow(points: np.ndarray) -> np.ndarray:
    azimuths = settings.NARROW_OFFSET_WEIGHT * points[:, AZIMUTH]
    return np.column_stack([points[:, MIDPOINT], azimuths, points[:, DEPTH]])


def _wide(points: np.ndarray) -> np.ndarray:
    azimuths = settings.WIDE_OFFSET_WEIGHT * points[:, AZIMUTH]
    return np.column_stack([points[:, MIDPOINT], azimuths, points[:, DEPTH]])


def _moved_to_zero_offset(points: np.ndarray) -> np.ndarray:
    moved = points.copy()
    moved[:, OFFSET] = 0
    return moved


def _unstretched(table: Table, transform: Transform) -> np.ndarray:
    """Return 1 at the zero-offset times that NMO stretches little, fading to 0 at the mute."""
    times = transform.times.clip(1e-3)
    slowness = transform.velocity.at(_moved_to_zero_offset(table.points), transform.times)
    stretch = np.hypot(1, slowness * table.points[:, OFFSET, None] / times)
    return np.clip((settings.STRETCH_MUTE - stretch) / 0.2, 0, 1).astype(np.float32)


def _at_zero_offset(residuals: Residuals, transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals after statics and NMO, and the weight that each sample deserves.

    Loud residuals count for less, so that ground roll and hard near offsets do not spread.
    """
    table, rows = residuals.table, np.arange(len(residuals.samples))[:, None]
    nmo = transform.nmo(_moved_to_zero_offset(table.points))
    flat = nmo.flatten(residuals.samples, rows, table.points[rows, OFFSET], table.delays[rows])[
        :, 0
    ]
    flat /= table.gains[:, None]
    squares = np.square(flat)
    local = ndimage.uniform_filter1d(squares, settings.WEIGHT_HOPS * transform.stft.hop).clip(0)
    noise = local + settings.WEIGHT_FLOOR * squares.mean(axis=1, keepdims=True) + 1e-8
    return flat, _unstretched(table, transform) * (flat != 0) / noise
