"""How far the second pass is used, as hidden traces decide."""

from dataclasses import dataclass

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData
from seisfill.estimators.kriging.neighbours.blocks import Blocking
from seisfill.estimators.kriging.neighbours.lattice import box_numbers
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.prediction import Kriging, Plan
from seisfill.estimators.kriging.spectrum.second_pass import Apertures, second_pass
from seisfill.snr import energy

_LEAST_SHOTS = 8


@dataclass(frozen=True, eq=False)
class Mixing:
    """The second pass on a survey where it helps.

    Attributes:
        share: Its share in the result. The first pass has the rest, so amplitudes are kept.
        gain: What the best mix gained on the hidden traces, in decibels.
    """

    apertures: Apertures
    share: float
    gain: float

    @classmethod
    def tried(
        cls,
        data: ConditioningData,
        kriging: Kriging,
        blocking: Blocking,
        is_reciprocal: bool,
        rng: np.random.Generator,
    ) -> "Mixing | None":
        """Predict a few hidden shots by both passes. Return None if the second is no help."""
        shots = data.statics.stations.numbers(data.positions)[:, 0]
        distinct, least = np.unique(shots), 2 * settings.SPECTRUM_NEIGHBOURS
        if kriging.error < settings.LEAST_ERROR_FOR_SPECTRUM or len(distinct) < _LEAST_SHOTS:
            return None
        is_hidden = np.isin(shots, distinct[rng.integers(1, _LEAST_SHOTS - 1) :: _LEAST_SHOTS])
        if np.count_nonzero(~is_hidden) < least:
            return None
        apertures, rest = Apertures.suited_to(data.search, is_reciprocal), data.some(~is_hidden)
        hidden = np.flatnonzero(is_hidden)
        boxes = box_numbers(apertures.lattice.boxes(points_of(data.positions[hidden])))
        tried = rng.permutation(boxes)[: settings.SPECTRUM_TRIAL_BLOCKS]
        hidden = hidden[np.isin(boxes, tried)]
        table = data.table(data.positions[hidden], np.tile([True, False], (len(hidden), 1)))

        transform = kriging.transform
        scale = np.float32(transform.amplitude)
        plan = Plan.of(table, blocking.of_targets(table.points, rest.search), rest)
        first = kriging.predict(
            plan, rest.traces.read(plan.rows) / scale, blocking.band_width
        ).samples
        plan = apertures.plan(table, rest)
        change = second_pass(
            plan, rest.traces.read(plan.rows) / scale, first, transform, apertures.is_line
        )
        truth = data.traces.read(hidden) / scale

        sizes = np.sqrt(energy(truth, axis=1) + energy(first, axis=1) + 1e-20)[:, None]
        miss, change = (truth - first) / sizes, change / sizes  # every trace counts alike
        share = float(np.clip(np.vdot(change, miss) / (energy(change) + 1e-20), 0, 1))
        gain = float(
            10 * np.log10((energy(miss) + 1e-20) / (energy(miss - share * change) + 1e-20))
        )
        if gain < settings.LEAST_SPECTRUM_GAIN or share < settings.LEAST_SECOND_SHARE:
            return None
        return cls(apertures, min(settings.SHARE_BOOST * share, 1), gain)

    def describe(self) -> str:
        return (
            f"a second pass gives {100 * self.share:.0f} % of the result, "
            f"since mixing it in gained {self.gain:.1f} dB on hidden shots"
        )
