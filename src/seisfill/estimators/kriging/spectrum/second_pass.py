"""Kriging blocks of targets under their local spectra."""

from dataclasses import dataclass

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData, Table
from seisfill.estimators.kriging.neighbours.blocks import Blocks, grouped
from seisfill.estimators.kriging.neighbours.lattice import Lattice
from seisfill.estimators.kriging.neighbours.search import Metric, Search
from seisfill.estimators.kriging.patches import offset_trend
from seisfill.estimators.kriging.points import (
    EDGES,
    MIDPOINT,
    MIDPOINT_AND_OFFSET,
    OFFSET,
    log_offset,
    points_of,
)
from seisfill.estimators.kriging.prediction import Plan
from seisfill.estimators.kriging.spectrum.aperture import Aperture
from seisfill.estimators.kriging.spectrum.network import pretrained
from seisfill.estimators.kriging.spectrum.periodograms import evidence
from seisfill.estimators.kriging.transforms.beams import power
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.threads import in_parallel

_MOST_TARGETS = 1000  # of a block
_CELLS_AT_ONCE = 8  # so that the network's layers stay in the cache
_SAMPLED = 40  # neighbourhoods, which show whether a survey is a line


@dataclass(frozen=True, eq=False)
class Apertures:
    """How targets are grouped for the second pass. Its blocks are large, to resolve many dips.

    Attributes:
        is_line: Whether the midpoints follow a line, so that dips across it cannot be seen.
        is_reciprocal: Whether traces on both sides of their shots may share a block.
    """

    lattice: Lattice
    is_line: bool
    is_reciprocal: bool

    @classmethod
    def suited_to(cls, search: Search, is_reciprocal: bool) -> "Apertures":
        points = points_of(search.positions)
        near = search.nearest(points[:: len(points) // _SAMPLED + 1], settings.SPECTRUM_NEIGHBOURS)[
            1
        ]
        midpoints = points[near][..., MIDPOINT]
        midpoints -= midpoints.mean(axis=1, keepdims=True)
        across, along = np.linalg.eigvalsh(midpoints.mT @ midpoints).T
        is_line = bool(np.median(across / (along + 1e-9)) < settings.LINE_WIDTH**2)
        azimuth_weight = 0.0 if is_reciprocal else 1.0
        lattice = Lattice(search.radius, search.radius, 1.0, azimuth_weight, 0.01, np.ones(5))
        lattice = lattice.holding(settings.SPECTRUM_TRACES_PER_BLOCK, points, 30 * search.radius)
        return cls(lattice, is_line, is_reciprocal)

    def plan(self, targets: Table, data: ConditioningData) -> Plan:
        """Group the targets by their boxes, and give each box the traces nearest to its centre."""
        boxes, rows, counts = grouped(self.lattice.boxes(targets.points), _MOST_TARGETS)
        centres, count = self.lattice.centres(boxes), settings.SPECTRUM_NEIGHBOURS
        metric = Metric.RECIPROCAL if self.is_reciprocal else Metric.OFFSET_VECTOR
        # A box may overhang the edge of the survey, so its centre is drawn in to the traces.
        nearest = data.search.nearest(centres, int(settings.SPECTRUM_TRACES_PER_BLOCK), metric)[1]
        inside = points_of(data.positions[nearest.ravel()]).reshape(*nearest.shape, EDGES[-1])
        centres[:, MIDPOINT_AND_OFFSET] = inside[..., MIDPOINT_AND_OFFSET].mean(axis=1)
        neighbours = data.search.nearest(centres, count, metric)[1]
        return Plan.of(targets, Blocks(rows, counts, neighbours, centres), data)


class SpectrumBlock:
    """One block's traces, flattened, levelled and cut into cells.

    Attributes:
        energy: (windows, frequencies), the neighbours' mean in each cell.
        is_strong: Which cells are worth the second pass.
    """

    def __init__(
        self, plan: Plan, block: int, samples: np.ndarray, transform: Transform, is_line: bool
    ) -> None:
        rows, centre = plan.blocks.neighbours[block], plan.blocks.centres[block]
        self.target_rows = plan.blocks.targets[block, : plan.blocks.counts[block]]
        neighbours, self._targets = plan.neighbours.take(rows), plan.targets.take(self.target_rows)
        self._transform, self._nmo = transform, transform.nmo(centre[None])
        self.aperture = Aperture.of(neighbours.points, self._targets.points, centre, is_line)

        spectra = self._flattened(samples, rows, neighbours)
        offsets = np.append(neighbours.points[:, OFFSET], self._targets.points[:, OFFSET])
        by_window = power(spectra).sum(axis=2)[None]
        (levels,) = offset_trend(by_window, log_offset(offsets, transform.radius)[None])[..., None]
        spectra, self._target_levels = spectra / levels[: len(rows)], levels[len(rows) :]
        self.energy = power(spectra).mean(axis=0) + 1e-20
        by_window = self.energy.sum(axis=1, keepdims=True)
        shares = self.energy / (by_window + 1e-3 * by_window.sum())
        self.is_strong = shares >= min(settings.LEAST_SPECTRUM_SHARE, shares.max())
        self._spectra = np.moveaxis(spectra, 0, -1).copy()

    def evidence(self, cells: np.ndarray) -> np.ndarray:
        """Return the network's input for some numbered cells."""
        stft = self._transform.stft
        slowness = self._nmo.slowness[0, stft.hop :: stft.hop]
        window, frequency = np.divmod(cells, stft.frequencies)
        band = self._spectra[:, : max(frequency.max(), 2) + 1]
        return evidence(band, self.aperture, stft, slowness, window, frequency)

    def data(self, cells: np.ndarray) -> np.ndarray:
        """Return the neighbours in some cells, at unit energy, as (cells, neighbours)."""
        return self._spectra.reshape(self.energy.size, -1)[cells] / self._rms(cells)

    def at_targets(self, samples: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Put its own targets in the same form, given `samples` for all those of the plan."""
        spectra = self._flattened(samples, self.target_rows, self._targets) / self._target_levels
        return spectra.reshape(len(spectra), -1).T[cells] / self._rms(cells)

    def traces(self, values: np.ndarray, cells: np.ndarray, length: int) -> np.ndarray:
        """Turn the targets' kriged values in some cells into traces."""
        targets, count = self._targets, len(self.target_rows)
        spectra = np.zeros((count, self.energy.size), np.complex64)
        spectra[:, cells] = (values * self._rms(cells)).T
        flat = self._transform.stft.traces(
            spectra.reshape(count, *self.energy.shape) * self._target_levels
        )
        traces = self._nmo.restore(
            flat, np.zeros(count, int), targets.points[:, OFFSET], targets.delays, length
        )
        return traces * targets.gains[:, None]

    def _rms(self, cells: np.ndarray) -> np.ndarray:
        return np.sqrt(self.energy.ravel()[cells, None])

    def _flattened(self, samples: np.ndarray, rows: np.ndarray, table: Table) -> np.ndarray:
        (flat,) = self._nmo.flatten(
            samples, rows[None], table.points[None, :, OFFSET], table.delays[None]
        )
        return self._transform.stft.spectra(flat / table.gains[:, None])


def second_pass(
    plan: Plan, samples: np.ndarray, first: np.ndarray, transform: Transform, is_line: bool
) -> np.ndarray:
    """Return what the second pass would change in the `first` estimate of a plan's targets.

    `samples` are those of the plan's rows. Weak cells are left as they are.
    """
    changes, network = np.zeros_like(first), pretrained()

    def krige(block: int) -> None:
        prepared = SpectrumBlock(plan, block, samples, transform, is_line)
        cells = np.flatnonzero(prepared.is_strong)
        features = prepared.evidence(cells)
        judged = [
            network(np.ascontiguousarray(features[:, start : start + _CELLS_AT_ONCE]))[:2]
            for start in range(0, len(cells), _CELLS_AT_ONCE)
        ]
        spectrum, noise = map(np.concatenate, zip(*judged, strict=True))
        change = prepared.aperture.krige(
            spectrum, noise, prepared.data(cells)
        ) - prepared.at_targets(first, cells)
        changes[prepared.target_rows] = prepared.traces(change, cells, samples.shape[1])

    list(in_parallel(krige, range(len(plan.blocks.counts))))
    return changes * (first != 0)  # mutes stay
