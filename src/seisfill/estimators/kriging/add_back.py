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

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import Table
from seisfill.estimators.kriging.neighbours.lattice import box_numbers
from seisfill.estimators.kriging.points import AZIMUTH, DEPTH, MIDPOINT, OFFSET, points_of
from seisfill.estimators.kriging.residual_stacks import (
    Gatherer,
    moved_to_zero_offset,
    stack_residuals,
    unstretched,
)
from seisfill.estimators.kriging.residuals import ResidualSource
from seisfill.estimators.kriging.transforms.beams import power
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.geometry.canonical import PRECISION
from seisfill.geometry.grids.grid import as_xy

_MOST_SAMPLES = 2_500_000  # of the stacks that are made at once
_TRACES_PER_CELL = 8  # roughly, in the cells at which the narrow stack is taken off the wide one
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
        return (1 + settings.NARROW_CELL) * self.narrow_reach + self.wide_reach

    def lost_signal(self, targets: Table, source: ResidualSource) -> LostSignal:
        """Stack the residuals into the targets. A recorded trace's own residual is left out.

        To bound the memory, targets that need too many stacks are halved.
        """
        stft, count = source.kriging.transform.stft, len(targets.points)
        out = LostSignal(
            np.zeros((count, source.data.traces.sample_count), np.float32),
            np.zeros((count, stft.windows, stft.frequencies), np.float32),
        )
        recorded, waiting = as_xy(source.data.positions.midpoints), [np.arange(count)]
        while waiting:
            midpoints = targets.points[rows := waiting.pop(), MIDPOINT]
            low, high = midpoints.min(axis=0), midpoints.max(axis=0)
            is_near = (recorded > low - self.reach) & (recorded < high + self.reach)
            near = np.flatnonzero(is_near.all(axis=1))
            cells = min(len(near), len(rows) * settings.WIDE_FOLD) / _TRACES_PER_CELL
            if (3 * len(rows) + cells) * stft.length > _MOST_SAMPLES and len(rows) > 1:
                order = np.argsort(midpoints[:, np.argmax(high - low)], kind="stable")
                waiting += np.array_split(rows[order], 2)
            elif len(near):
                out.samples[rows], out.noise[rows] = self._stacked(targets.take(rows), source, near)
        return out

    def _stacked(self, targets: Table, source: ResidualSource, near: np.ndarray) -> LostSignal:
        """Stack the residuals of the `near` rows of the conditioning data into some targets."""
        transform, points = source.kriging.transform, points_of(source.data.positions[near])
        narrow_traces = Gatherer(_narrow, points, settings.NARROW_FOLD, self.narrow_reach)
        wide_traces = Gatherer(_wide, points, settings.WIDE_FOLD, self.wide_reach)
        to_narrow, to_fine = narrow_traces.weights(targets.points, settings.FINE_FOLD)
        (to_wide,) = wide_traces.weights(targets.points)
        cells, wide_by_cell = _in_cells(points, to_wide, settings.NARROW_CELL * self.narrow_reach)
        (to_cells,) = narrow_traces.weights(cells)
        # The wide stack's traces have the target's offset, and so its noise at each time. A target
        # that is beyond their reach takes the noise of the narrow stack's.
        alike = to_wide + to_narrow * (to_wide.sum(axis=1) == 0)[:, None]
        alike.eliminate_zeros()
        (narrow, fine, wide, at_cells), noise = stack_residuals(
            source, near, [to_narrow, to_fine, to_wide, to_cells], alike
        )

        # The wide stack adds only what the narrow one leaves over at the wide stack's own traces.
        lost = narrow.faded + (wide.mean - wide_by_cell @ at_cells.faded) * wide.fade
        detail = fine.faded - narrow.faded
        strength = transform.stft.local_mean(detail**2)
        lost += detail * _gate(strength, abs(fine.noise - narrow.noise), settings.FINE_GATE)
        lost *= unstretched(targets, transform)

        nmo, rows = transform.nmo(moved_to_zero_offset(targets.points)), np.arange(len(lost))
        offsets, gains = targets.points[:, OFFSET], targets.gains[:, None]
        samples = nmo.restore(lost, rows, offsets, targets.delays, source.data.traces.sample_count)
        noise_gain = (to_narrow + to_wide).power(2).sum(axis=1)[:, None] * gains**2
        return LostSignal(samples * gains, noise * noise_gain[..., None])


def _in_cells(
    points: np.ndarray, weights: sparse.csr_array, side: float
) -> tuple[np.ndarray, sparse.csr_array]:
    """Lump the traces that have weights into small cells, over which the narrow stack is alike.

    Returns a point at the centre of each cell, and the weights as (stacks, cells). The cells are
    fixed to the survey, so a target's answer does not depend on the others.
    """
    used, among_used = np.unique(weights.indices, return_inverse=True)
    sides = np.full(points.shape[1], side)
    sides[AZIMUTH] /= settings.NARROW_OFFSET_WEIGHT
    centres = sides * np.rint(points[used] / sides)
    numbers = box_numbers(np.rint(_narrow(centres) / side).astype(np.int64))
    _, firsts, cell = np.unique(numbers, return_index=True, return_inverse=True)
    by_cell = weights.data, cell[among_used], weights.indptr
    return centres[firsts], sparse.csr_array(by_cell, (weights.shape[0], len(firsts)))


def _gate(strength: np.ndarray, noise: np.ndarray, ratios: tuple[float, float]) -> np.ndarray:
    """Return 0 where the strength is under the first ratio to the noise, and 1 over the second."""
    return np.clip((strength / (noise + 1e-20) - ratios[0]) / (ratios[1] - ratios[0]), 0, 1)


def _narrow(points: np.ndarray) -> np.ndarray:
    azimuths = settings.NARROW_OFFSET_WEIGHT * points[:, AZIMUTH]
    return np.column_stack([points[:, MIDPOINT], azimuths, points[:, DEPTH]])


def _wide(points: np.ndarray) -> np.ndarray:
    azimuths = settings.WIDE_OFFSET_WEIGHT * points[:, AZIMUTH]
    return np.column_stack([points[:, MIDPOINT], azimuths, points[:, DEPTH]])
