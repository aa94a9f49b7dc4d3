"""Near offsets over rough ground, where the traces are the loudest and the least alike.

There a station's delay depends on the path, and so is not surface-consistent. Two corrections help.
A new trace takes part of the phase by which its receiver, in the nearest shots, departs from other
traces of the same offset. And since so few near traces teach the network little, it leans towards
the mean of the traces at its offset.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData, Table
from seisfill.estimators.kriging.neighbours.search import Metric, Search
from seisfill.estimators.kriging.points import OFFSET, OFFSET_VECTOR, SOURCE, points_of
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.traces import batches

_LEAST_NEARNESS = 1e-4  # other traces would change by under a thousandth, and are left alone
_PRIOR_WEIGHT = 0.1  # of the belief that a receiver has no delay, beside that of one reference
_SAME_OFFSET = 0.15  # radii


def roughness(error: float) -> float:
    """Return how strongly to correct, given the hidden traces' error. Smooth data need nothing."""
    return settings.ROUGH_STRENGTH * float(np.clip(2 * error / settings.ROUGH_ERROR - 1, 0, 1))


class NearOffsets(NamedTuple):
    """The recorded traces that correct the targets near their sources.

    Attributes:
        targets: The rows of those targets.
        rows: The rows of the recorded traces in the conditioning data. `table` describes them, and
            the other attributes number them by their places here.
        references: (references, 1 + partners). A common-receiver reference is a trace of a target's
            receiver in a nearby shot. Its partners have its offset at other stations.
        references_of, reference_weights: (targets, a few), the references of each target.
        peers, peer_weights: (targets, a few), the traces with each target's offset vector. The
            weights are negative where the polarities differ.
    """

    targets: np.ndarray
    rows: np.ndarray
    table: Table
    references: np.ndarray
    references_of: np.ndarray
    reference_weights: np.ndarray
    peers: np.ndarray
    peer_weights: np.ndarray

    @classmethod
    def of(cls, wanted: Table, data: ConditioningData) -> "NearOffsets | None":
        """Find them for the wanted traces, or return None if none of those is near its source."""
        search, radius = data.search, data.search.radius
        nearness = np.exp(
            -((wanted.points[:, OFFSET, None] / (settings.ROUGH_REACH * radius)) ** 2)
        )
        if not (near := np.flatnonzero(nearness > _LEAST_NEARNESS)).size:
            return None
        targets, nearness = wanted.take(near), nearness[near]
        found = search.nearest(targets.points, settings.REFERENCES, Metric.RECEIVER)[1]
        references, references_of = np.unique(found, return_inverse=True)
        described = data.table(data.positions[references])
        own = described.take(references_of)
        apart = np.linalg.norm((own.points - targets.points[:, None])[..., SOURCE], axis=-1)
        weights = (
            nearness * np.exp(-apart / radius) * (own.stations[..., 1] == targets.stations[:, 1:])
        )
        partners = _of_like_offset(search, described.points, settings.REFERENCE_PARTNERS + 1)[0]
        references = np.column_stack([references, partners[:, 1:]])
        peers, alike = _of_like_offset(search, targets.points, settings.COMMON_OFFSET_TRACES)
        fold = alike.sum(axis=1, keepdims=True).clip(min=settings.COMMON_OFFSET_TRACES // 3)

        rows = np.union1d(references, peers)
        table, peers = data.table(data.positions[rows]), rows.searchsorted(peers)
        signs = np.sign(table.gains[peers] * targets.gains[:, None])
        peer_weights = settings.COMMON_OFFSET_SHARE * nearness * alike * signs / fold
        return cls(
            near,
            rows,
            table,
            rows.searchsorted(references),
            references_of,
            weights,
            peers,
            peer_weights,
        )

    def correct(
        self, kriged: np.ndarray, samples: np.ndarray, transform: Transform, strength: float
    ) -> None:
        """Correct all the targets' kriged traces in place, given the `samples` of its rows."""
        size, length = fft.next_fast_len(transform.stft.length, real=True), kriged.shape[1]
        phases = strength * self._phases(samples, transform, size)
        new = fft.irfft(fft.rfft(kriged[self.targets], size) * (1 + 1j * phases), size)[:, :length]
        new *= 1 - strength * abs(self.peer_weights).sum(axis=1, keepdims=True)
        for peers, weights in zip(self.peers.T, self.peer_weights.T, strict=True):
            new += samples[peers] * strength * weights[:, None]
        kriged[self.targets] = new * (kriged[self.targets] != 0)  # mutes stay

    def _phases(self, samples: np.ndarray, transform: Transform, size: int) -> np.ndarray:
        """Return the phase, at each frequency, by which each target's references lead."""
        width, sums = settings.PHASE_SMOOTHING * transform.stft.dominant, []
        for rows in batches(self.references, self.references.shape[1] * size):
            table = self.table.take(rows)
            flat = transform.nmo(table.points[:, 0]).flatten(
                samples, rows, table.points[..., OFFSET]
            )
            flat *= np.sign(table.gains)[..., None]
            elsewhere = (table.stations[:, 1:] != table.stations[:, :1]).all(axis=2, keepdims=True)
            usual = (flat[:, 1:] * elsewhere).sum(axis=1) / elsewhere.sum(axis=1, dtype="f4").clip(
                1
            )
            own, usual = fft.rfft(flat[:, 0], size), fft.rfft(usual, size)
            products = np.array([(own * usual.conj()).imag, abs(usual) ** 2, abs(own) ** 2])
            lead, usual_power, own_power = _smoothed(products, width, size)
            level = (usual_power + own_power) / 2
            level += 1e-12 * level.max(axis=1, keepdims=True) + 1e-20  # above the FFT's rounding
            certainty = usual_power / level + settings.PHASE_DAMPING
            sums.append(np.stack([lead / level, certainty], axis=1, dtype=np.float32))
        each = np.concatenate(sums)
        pairs = zip(self.references_of.T, self.reference_weights.T, strict=True)
        total = np.sum([each[rows] * weights[:, None, None] for rows, weights in pairs], axis=0)
        return total[:, 0] / (total[:, 1] + _PRIOR_WEIGHT)


def _of_like_offset(
    search: Search, points: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest traces, those of the same offset vector first, and a mask of those.

    The two sides of a shot can differ, so the offset alone will not do.
    """
    near = search.nearest(points, 4 * count, Metric.OFFSET)[1]
    found = points_of(search.positions[near.ravel()]).reshape(*near.shape, -1)
    apart = np.linalg.norm((found - points[:, None])[..., OFFSET_VECTOR], axis=2)
    alike = apart < _SAME_OFFSET * search.radius
    first = np.argsort(~alike, kind="stable")[:, :count]
    return np.take_along_axis(near, first, 1), np.take_along_axis(alike, first, 1)


def _smoothed(spectra: np.ndarray, width: float, size: int) -> np.ndarray:
    """Smooth spectra by a Gaussian, whose width is in cycles a sample.

    That is a taper on the lags, which spares a time that would grow as the square of the length.
    """
    taper = np.exp(-2 * (np.pi * width * fft.fftfreq(size, 1 / size)) ** 2)
    return fft.rfft(fft.irfft(spectra.astype(float), size) * taper).real
