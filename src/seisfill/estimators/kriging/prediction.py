"""Kriging blocks of targets with a trained network: the step that makes the traces."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seisfill.estimators.base import Prediction
from seisfill.estimators.kriging import _simd, settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData, Table
from seisfill.estimators.kriging.covariance import Hyperparameters, Systems, Term
from seisfill.estimators.kriging.hyperparameters import HyperparameterNetwork
from seisfill.estimators.kriging.mutes import live_samples, mute_lengths
from seisfill.estimators.kriging.neighbours.blocks import Blocks
from seisfill.estimators.kriging.patches import Bands, Patches
from seisfill.estimators.kriging.transforms.beams import beam_weights
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.threads import in_parallel

_LEAST_BANDS = 8  # of a block, however faint it is; the kriging variance comes from them


class Plan(NamedTuple):
    """Some targets in blocks, and the recorded traces that they draw on.

    Attributes:
        rows: Those traces' rows in the conditioning data.
        neighbours: Describes them. The blocks number their neighbours by their places in it.
    """

    targets: Table
    blocks: Blocks
    rows: np.ndarray
    neighbours: Table

    @classmethod
    def of(cls, targets: Table, blocks: Blocks, data: ConditioningData) -> "Plan":
        """Make it from blocks that number their neighbours by their rows in `data`."""
        rows, local = np.unique(blocks.neighbours, return_inverse=True)
        return cls(
            targets, blocks._replace(neighbours=local), rows, data.table(data.positions[rows])
        )

    def table(self, blocks: Blocks) -> Table:
        """Describe the neighbours and then the targets of some of its blocks."""
        return self.neighbours.take(blocks.neighbours).beside(self.targets.take(blocks.targets))


@dataclass(frozen=True, eq=False)
class Kriging:
    """All that was learnt for kriging one block.

    Attributes:
        error: The mean share of a hidden trace's cell that was not predicted.
    """

    transform: Transform
    network: HyperparameterNetwork
    error: float

    def predict(
        self, plan: Plan, samples: np.ndarray, band_width: int, left_out: bool = False
    ) -> Prediction:
        """Krige the targets of a plan from the `samples` of its rows.

        Both those and the new traces are divided by the transform's amplitude. With `left_out`, the
        targets are each block's first neighbours, as in `Systems`.
        """
        count, length = len(plan.targets.points), samples.shape[1]
        out = Prediction(np.zeros((count, length), np.float32), np.ones(count))
        mutes = mute_lengths(samples)

        def krige(blocks: Blocks) -> None:
            table = plan.table(blocks)
            traces, variance = self._krige(blocks, table, samples, band_width, left_out)
            if (muted := mutes[blocks.neighbours]).any():
                points = np.split(table.points, [muted.shape[1]], axis=1)
                traces *= live_samples(muted, points[0], points[1], length)[blocks.real]
            rows = blocks.targets[blocks.real]
            out.samples[rows], out.variance[rows] = traces, variance

        list(in_parallel(krige, plan.blocks.batches(length)))
        return out

    def _krige(
        self, blocks: Blocks, table: Table, samples: np.ndarray, band_width: int, left_out: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the traces of some blocks' targets, and their normalised kriging variances."""
        neighbours, terms = blocks.neighbours.shape[1], self.network.terms
        patches = Patches(
            self.transform, samples, blocks.neighbours, table, neighbours, blocks.centres
        )
        bands = bands_worth_solving(patches.energy, self.error, band_width)
        least = blocks.counts[:, None] + settings.LEFT_OUT_RING if left_out else 1
        counts = np.maximum(bands.neighbour_counts, least).clip(max=neighbours)
        bands = Bands(bands.cells, np.where(bands.neighbour_counts, counts, 0))
        systems, features = patches.systems(terms, bands, patches.cells(bands), blocks.counts)
        systems = systems._replace(left_out=left_out)
        hyperparameters = self.network(features)
        if patches.extrapolation.any():
            given = terms, hyperparameters, systems, patches.extrapolation
            values, unexplained = _krige_at_unit_gain(*given)
        else:
            values, unexplained = _simd.krige(terms, hyperparameters, systems)
        energy = patches.band_energy(bands)[:, None, : unexplained.shape[2]]
        variance = np.sum(unexplained * energy, axis=2) / energy.sum(axis=2)
        traces = patches.traces(values, bands, blocks.counts, samples.shape[1])
        return traces, variance[blocks.real].clip(0, 1)


def _krige_at_unit_gain(
    terms: Sequence[Term], hyperparameters: Hyperparameters, systems: Systems, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Krige as `_simd.krige` does, but let targets fade to the neighbours' mean and not to zero.

    Kriging a row of ones shows what gain the flattened event gets at each target. The mean makes up
    the shortfall, by each target's share. SRME needs that of extrapolated near offsets.
    """
    data = systems.data
    with_ones = systems._replace(data=np.concatenate([data, np.ones_like(data[:, :1])], axis=1))
    values, unexplained = _simd.krige(terms, hyperparameters, with_ones)
    mean = beam_weights(data.shape[2], settings.UNIT_GAIN_DECAY).astype(np.complex64) @ data
    mean *= systems.neighbour_counts[:, None] > 0
    shortfall = (1 - values[:, -1:]) * shares[:, None, :, None]
    return values[:, :-1] + shortfall * mean[:, :, None], unexplained


def bands_worth_solving(energy: np.ndarray, error: float, width: int) -> Bands:
    """Order each block's bands by their worth, and give each its number of neighbours.

    A band's worth is its share of the energy, over the `error` that kriging leaves anyway.
    Weak bands use fewer neighbours, and the weakest none.
    """
    blocks, windows, frequencies = energy.shape
    # The middle frequency of a band comes first, since it sets the weights.
    steps = np.roll(np.arange(width), -(width // 2))[:, None, None]
    cells = (steps + np.arange(0, frequencies, width)).clip(max=frequencies - 1)
    cells = (cells + frequencies * np.arange(windows)[:, None]).reshape(width, -1)
    by_window = energy.sum(axis=2, keepdims=True)
    whole = by_window.sum(axis=1, keepdims=True)
    shares = energy * (1 / (by_window + 1e-5 * whole) + settings.TRACE_SHARE_WEIGHT / whole)
    worth = shares.reshape(blocks, -1)[:, cells].sum(axis=1) / min(error, settings.LARGEST_ERROR)
    solved = np.maximum(np.count_nonzero(worth > settings.LEAST_WORTH, axis=1), _LEAST_BANDS)
    order = np.argsort(-worth, kind="stable")[:, : solved.max()]
    worth = np.take_along_axis(worth, order, 1) / width
    counts = 1 + (settings.NEIGHBOURS_AT_UNIT_WORTH * worth**settings.NEIGHBOUR_POWER).astype(int)
    counts[np.arange(order.shape[1]) >= solved[:, None]] = 0
    return Bands(np.ascontiguousarray(cells[:, order].swapaxes(0, 1)), counts)
