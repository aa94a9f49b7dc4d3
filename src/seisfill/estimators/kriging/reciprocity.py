"""Reciprocity: a trace is the same with its source and its receiver swapped, on some surveys.

It holds for hydrophones and air guns at like depths, and often fails on land. So it is measured on
the recorded traces whose reciprocals were recorded too.
"""

from dataclasses import dataclass

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.training_set import cell_chances
from seisfill.estimators.kriging.transforms.beams import power
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.traces import Positions

_LEAST_PAIRS, _MOST_PAIRS = 8, 400


@dataclass(frozen=True)
class Reciprocity:
    """What the recorded pairs show.

    Attributes:
        mismatch: The error of taking a trace for its reciprocal, over the error of kriging a hidden
            trace. None if too few pairs were recorded to tell.
    """

    mismatch: float | None

    @classmethod
    def measured(cls, data: ConditioningData, transform: Transform, error: float) -> "Reciprocity":
        """Compare reciprocal pairs, in the same measure as the hidden traces' `error`."""
        twins = data.recorded_at(points_of(data.positions.reciprocals()))
        rows = np.flatnonzero(twins > np.arange(len(twins)))
        if len(rows) < _LEAST_PAIRS:
            return cls(None)
        rows, stft = rows[:: len(rows) // _MOST_PAIRS + 1], transform.stft
        one, other = (
            stft.spectra(stft.padded(data.traces.read(some) / np.float32(transform.amplitude)))
            for some in (rows, twins[rows])
        )
        energy = (power(one) + power(other)) / 2 + 1e-20
        chances = cell_chances(energy)
        mismatch = np.sum(chances * power(one - other) / energy, axis=(1, 2))
        # The mean, since a median would overlook a minority of shots with another gain.
        return cls(float(np.mean(mismatch / chances.sum(axis=(1, 2))) / error))

    @property
    def beats_kriging(self) -> bool:
        """Whether a recorded reciprocal is a better estimate of a target than kriging gives."""
        return self.mismatch is not None and self.mismatch < 1

    def oriented(self, targets: Positions, data: ConditioningData) -> Positions:
        """Swap the ends of the targets whose reciprocals lie far nearer to the recorded traces.

        Those are such as the other side of an end-on spread. The less alike the recorded pairs are,
        the wider the gap must be, and nothing is swapped if they refute reciprocity.
        """
        if self.mismatch is not None and self.mismatch > settings.RECIPROCITY_FAILS:
            return targets
        gaps = data.gaps(points_of(targets))
        mismatch = settings.UNTESTED_MISMATCH if self.mismatch is None else max(self.mismatch, 1)
        least = settings.SWAP_GAP * data.search.radius * mismatch**2
        far, reciprocals = np.flatnonzero(gaps > least), targets.reciprocals()
        swaps = np.zeros(len(targets), bool)
        swaps[far] = gaps[far] > least + 2 * data.gaps(points_of(reciprocals[far]))
        sources = np.where(swaps, reciprocals.sources, targets.sources)
        return Positions(
            sources, np.where(swaps, reciprocals.receivers, targets.receivers), targets.depths
        )

    def describe(self) -> dict[str, str]:
        if self.mismatch is None:
            return {}
        if self.beats_kriging:
            return {"reciprocity": "holds, so recorded reciprocals are used as they are"}
        return {"reciprocity": "fails" if self.mismatch > settings.RECIPROCITY_FAILS else "holds"}
