"""All that a fit of moveout kriging learns. A saved model holds this, and no traces."""

from dataclasses import dataclass

import numpy as np

from seisfill.estimators.kriging.add_back import AddBack
from seisfill.estimators.kriging.neighbours.blocks import Blocking
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.prediction import Kriging
from seisfill.estimators.kriging.reciprocity import Reciprocity
from seisfill.estimators.kriging.residuals import LeaveOneOut
from seisfill.estimators.kriging.spectrum.mixing import Mixing
from seisfill.estimators.kriging.statics.terms import PriorDeviations
from seisfill.geometry.canonical import Frame
from seisfill.traces import Positions, Traces


@dataclass(frozen=True, eq=False)
class Parameters:
    """The learnt parts of the model.

    Attributes:
        frame: The coordinates in which every length here is given.
        has_statics: Whether delays and gains are applied. They are solved for anew on whichever
            traces the model is given, under these prior `deviations`.
        blocking: How new targets are grouped, and given their neighbours.
        leave_one_out: The same for recorded traces that are predicted without themselves.
        mixing: The second pass for crossing dips, if hidden traces gained by it.
        add_back: How the signal that kriging took for noise is restored, if there is any.
        picks_gain: By how many decibels the user's velocity beat the scan, if one was given.
    """

    frame: Frame
    kriging: Kriging
    has_statics: bool
    deviations: PriorDeviations
    blocking: Blocking
    leave_one_out: LeaveOneOut
    mixing: Mixing | None
    add_back: AddBack | None
    reciprocity: Reciprocity
    picks_gain: float | None

    @property
    def residual_reach(self) -> float:
        """How far from a target's midpoint the traces lie whose residuals are worked out for it."""
        return self.leave_one_out.district_size + (self.add_back.reach if self.add_back else 0)

    def describe(self, recorded: Traces, unit: str) -> dict[str, str]:
        """Return the findings in words. `recorded` gives the time axis."""
        transform, covariance = self.kriging.transform, self.blocking.covariance
        length, times = abs(self.frame.step), recorded.times
        marks = np.arange(1, 8, 2) * len(times) // 8
        centre = points_of(Positions.of(np.zeros(1), np.zeros(1)))
        slowness = (
            transform.nmo(centre).slowness[0, marks + transform.stft.hop] * recorded.dt / length
        )
        velocities = [
            f"{1 / s:,.0f} {unit}/s at {time:.3g} s"
            for s, time in zip(slowness, times[marks], strict=True)
            if s > 0
        ]
        midpoint, offset, _ = length / np.sqrt(
            4 * np.array(covariance.decay_rates(transform.radius))
        )
        facts = {
            "moveout velocity": "; ".join(velocities) or "none applied",
            "window": f"{2e3 * transform.stft.hop * recorded.dt:.3g} ms",
            "correlation length": f"midpoint {midpoint:.3g} {unit}, offset {offset:.3g} {unit}",
            "nugget": f"{100 * covariance.nugget:.2g} % of the variance",
            "added back": f"{100 * self.add_back.share:.0f} % of the stacked residuals"
            if self.add_back
            else "nothing",
            "crossing dips": self.mixing.describe() if self.mixing else "no second pass is used",
            **self.reciprocity.describe(),
        }
        if self.picks_gain is not None:
            facts["velocity picks"] = _verdict_on_picks(self.picks_gain)
        return facts


def _verdict_on_picks(gain: float) -> str:
    if abs(gain) < 0.1:
        return "used; on hidden traces they do as well as the scan"
    if gain > 0:
        return f"used; on hidden traces they beat the scan by {gain:.1f} dB"
    return f"used, but on hidden traces the scan beats them by {-gain:.1f} dB"
