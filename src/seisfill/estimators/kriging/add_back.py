"""Giving new traces back the weak signal that kriging took for noise.

Kriging is the least-squares estimate, so it shrinks whatever lies under the noise of single traces:
a channel, a diffraction, the change of amplitude with azimuth. A stack would have recovered those.
What was lost is still in the leave-one-out residuals, so they are stacked into each target after
NMO, with weights that sum to one. There are two stacks:

1. The *narrow* stack takes the nearest midpoints at all offsets. It restores structure.
   Where the very nearest differ from it beyond their noise, as over a channel, they sharpen it.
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
from seisfill.estimators.kriging.conditioning_data import ConditioningData, Table
from seisfill.estimators.kriging.points import AZIMUTH, DEPTH, MIDPOINT, OFFSET
from seisfill.estimators.kriging.residuals import Residuals
from seisfill.estimators.kriging.statics.surfaces import rows_of
from seisfill.estimators.kriging.transforms.beams import power
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.geometry.canonical import PRECISION
from seisfill.geometry.grids.grid import as_xy
from seisfill.traces import batches

_SAMPLES_AT_ONCE, _FOLD_STEP = 64, 4
_MOST_SAMPLES = 4_000_000  # of the residuals that are stacked at once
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
        # The floor keeps the gate shut beyond the data's band, where even the noise is silent.
        noise = self.noise + 0.01 * self.noise.max(axis=2, keepdims=True)
        added = stft.traces(lost * _gate(whole, noise, settings.GATE))
        added = added[:, stft.hop : stft.hop + kriged.shape[1]]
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

    def lost_signal(
        self,
        targets: Table,
        data: ConditioningData,
        residuals_near: Callable[[np.ndarray, float], Residuals | None],
        transform: Transform,
    ) -> LostSignal:
        """Stack the residuals into the targets. A recorded trace's own residual is left out.

        `residuals_near` gives those within a distance of some midpoints. To bound the memory,
        targets that need too many are halved, for as long as that helps.
        """
        stft, count, length = transform.stft, len(targets.points), data.traces.sample_count
        noise = np.zeros((count, stft.windows, stft.frequencies), np.float32)
        out, recorded = (
            LostSignal(np.zeros((count, length), np.float32), noise),
            as_xy(data.positions.midpoints),
        )
        waiting = [np.arange(count)]
        while waiting:
            midpoints = targets.points[rows := waiting.pop(), MIDPOINT]
            low, high = midpoints.min(axis=0), midpoints.max(axis=0)
            near = ((recorded > low - self.reach) & (recorded < high + self.reach)).all(axis=1)
            if near.sum() * length > _MOST_SAMPLES and max(high - low) > self.reach:
                along = midpoints[:, np.argmax(high - low)]
                is_first = along < (along.min() + along.max()) / 2
                waiting += [rows[is_first], rows[~is_first]]
            elif residuals := residuals_near(midpoints @ [1, 1j], self.reach):
                out.samples[rows], out.noise[rows] = self._stacked(
                    targets.take(rows), residuals, transform
                )
        return out

    def _stacked(self, targets: Table, residuals: Residuals, transform: Transform) -> LostSignal:
        points = residuals.table.points
        narrow = _Gatherer(_narrow, points, settings.NARROW_FOLD, self.narrow_reach)
        wide = _Gatherer(_wide, points, settings.WIDE_FOLD, self.wide_reach)
        to_narrow, to_fine = narrow.weights(targets.points, settings.FINE_FOLD)
        (to_wide,) = wide.weights(targets.points)
        in_wide = np.unique(to_wide.indices[to_wide.data > 0])
        (narrow_at_wide,) = narrow.weights(points[in_wide])

        # Each time is stacked by itself, so long records go a part at a time to bound the memory.
        flat = _Flattened.of(residuals, transform)
        lost, detail, noise = np.empty((3, len(targets.points), flat.samples.shape[1]), np.float32)
        for start in range(0, lost.shape[1], _SAMPLES_AT_ONCE):
            times = np.s_[:, start : start + _SAMPLES_AT_ONCE]
            part = _Flattened(*(array[times].copy() for array in flat))
            structure, structure_noise = part.stack(to_narrow, part.samples)
            fine, fine_noise = part.stack(to_fine, part.samples)
            remainder = part.samples.copy()
            remainder[in_wide] -= part.stack(narrow_at_wide, part.samples)[0]
            lost[times] = structure + part.stack(to_wide, remainder)[0]
            detail[times], noise[times] = fine - structure, abs(fine_noise - structure_noise)
        strength = transform.stft.local_mean(detail**2)
        lost += detail * _gate(strength, noise, settings.FINE_GATE)
        lost *= _unstretched(targets, transform)

        nmo, rows = transform.nmo(_moved_to_zero_offset(targets.points)), np.arange(len(lost))
        offsets, gains = targets.points[:, OFFSET], targets.gains[:, None]
        samples = nmo.restore(lost, rows, offsets, targets.delays, residuals.shapes.shape[1])
        # The wide stack's traces have the target's offset, and so its noise at each time. A target
        # that is beyond their reach takes the noise of the narrow stack's.
        alike = to_wide + to_narrow * (to_wide.sum(axis=1) == 0)[:, None]
        alike.eliminate_zeros()
        used, stft = np.unique(alike.indices), transform.stft
        noise_gain = (to_narrow + to_wide).power(2).sum(axis=1)[:, None] * gains**2
        in_cells = noise_gain * (alike[:, used] @ _cell_powers(residuals.take(used), transform))
        return LostSignal(samples * gains, in_cells.reshape(-1, stft.windows, stft.frequencies))


def _cell_powers(residuals: Residuals, transform: Transform) -> np.ndarray:
    """Return the power of each residual in each cell, as (traces, cells)."""
    stft = transform.stft
    out = np.empty((len(residuals.peaks), stft.windows * stft.frequencies), np.float32)
    for rows in batches(np.arange(len(out)), stft.length):
        some = residuals.take(rows)
        spectra = stft.spectra(stft.padded(some.samples / some.table.gains[:, None]))
        out[rows] = power(spectra).reshape(len(rows), out.shape[1])
    return out


class _Gatherer:
    """Finds the residuals that one stack takes for any point.

    `places_of` gives the coordinates in which they are the nearest `fold`, within the `reach`.
    """

    def __init__(
        self,
        places_of: Callable[[np.ndarray], np.ndarray],
        points: np.ndarray,
        fold: int,
        reach: float,
    ) -> None:
        self._places_of, self._points, self._fold, self._reach = places_of, points, fold, reach
        self._tree = KDTree(places_of(points), leafsize=64, balanced_tree=False)

    def weights(self, points: np.ndarray, *smaller_folds: int) -> list[sparse.csr_array]:
        """Return the stack's weights as (points, residuals), and then those of any smaller folds.

        They sum to one, and fall to zero at the furthest trace, so the stack changes smoothly.
        """
        places, found = self._places_of(points), []
        distances, rows = self._tree.query(places, self._fold, distance_upper_bound=self._reach)
        distances, rows = distances.clip(max=self._reach), rows.clip(max=self._tree.n - 1)
        # A trace may tie with its reciprocal and its repeats, so it need not come first.
        is_other, (point, rank) = np.ones(rows.shape, bool), np.nonzero(distances == 0)
        is_other[point, rank] = (self._points[rows[point, rank]] != points[point]).any(axis=1)
        for fold in self._fold, *smaller_folds:
            weights = 1 - (distances[:, :fold] / (distances[:, fold - 1, None] + 1e-9)) ** 2
            weights *= is_other[:, :fold]
            weights[weights < 1e-6] = 0
            weights /= weights.sum(axis=1, keepdims=True) + 1e-9
            found.append(rows_of(rows[:, :fold], weights, self._tree.n))
        return found


class _Flattened(NamedTuple):
    """The residuals after statics and NMO to zero offset.

    Attributes:
        precision: The inverse of each sample's local variance, or zero where it is muted. Loud
            residuals thus count for less, so that ground roll and hard near offsets do not spread.
    """

    samples: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, residuals: Residuals, transform: Transform) -> "_Flattened":
        whole = cls(*np.empty((2, len(residuals.peaks), transform.stft.length), np.float32))
        for part in batches(np.arange(len(residuals.peaks)), transform.stft.length):
            some, rows = residuals.take(part), np.arange(len(part))[:, None]
            table = some.table
            nmo = transform.nmo(_moved_to_zero_offset(table.points))
            flat = nmo.flatten(some.samples, rows, table.points[rows, OFFSET], table.delays[rows])
            flat = flat[:, 0] / table.gains[:, None]
            squares, floor = np.square(flat), settings.WEIGHT_FLOOR
            local = ndimage.uniform_filter1d(squares, settings.WEIGHT_HOPS * transform.stft.hop)
            variance = (local.clip(0) + floor * squares.mean(axis=1, keepdims=True)) / (1 + floor)
            whole.samples[part] = flat
            whole.precision[part] = _unstretched(table, transform) * (flat != 0) / (variance + 1e-8)
        return whole

    def stack(self, weights: sparse.csr_array, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted mean of some flattened traces, and the variance of its noise.

        The mean fades where the mutes and the weights leave too few traces to average.
        """
        # The precision changes slowly, so the fold need not be worked out at every sample.
        total, coarse = weights @ self.precision + 1e-15, np.s_[:, ::_FOLD_STEP]
        squares = weights.power(2) @ np.square(self.precision[coarse])
        fold = (total[coarse] / (np.sqrt(squares) + 1e-20)) ** 2
        fold = fold.repeat(_FOLD_STEP, axis=1)[:, : total.shape[1]]
        fade = np.clip(fold / settings.LEAST_FOLD - 1, 0, 1) * (total > 1e-12)
        return weights @ (self.precision * traces) / total * fade, 1 / (total * fold.clip(1))


def _gate(strength: np.ndarray, noise: np.ndarray, ratios: tuple[float, float]) -> np.ndarray:
    """Return 0 where the strength is under the first ratio to the noise, and 1 over the second."""
    return np.clip((strength / (noise + 1e-20) - ratios[0]) / (ratios[1] - ratios[0]), 0, 1)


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
    offsets = table.points[:, OFFSET, None].astype(np.float32)
    stretch = np.sqrt(1 + np.square((slowness / times).astype(np.float32) * offsets))
    return np.clip((settings.STRETCH_MUTE - stretch) / 0.2, 0, 1)
