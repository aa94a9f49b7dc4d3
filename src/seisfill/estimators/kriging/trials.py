"""Trials on hidden traces, which decide whether statics, steering and a velocity are used."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData
from seisfill.estimators.kriging.covariance import Term
from seisfill.estimators.kriging.hiding import Hidden
from seisfill.estimators.kriging.hyperparameters import HyperparameterNetwork
from seisfill.estimators.kriging.training import errors_of
from seisfill.estimators.kriging.training_set import training_set
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.estimators.kriging.transforms.velocity import PickedVelocity, ScannedVelocity

_NOISY_ERROR = 0.2  # a cell with this error has half the weight in a comparison


class Choices(NamedTuple):
    """The outcome of the trials.

    Attributes:
        picks_gain: By how many decibels the user's velocity beat the scan, if one was given.
    """

    transform: Transform
    has_statics: bool
    picks_gain: float | None


@dataclass(frozen=True, eq=False)
class Trials:
    """Some hidden traces, which are kriged under the starting covariance in one way and another."""

    terms: tuple[Term, ...]
    data: ConditioningData
    hidden: Hidden

    def choose(
        self,
        transform: Transform,
        picks: PickedVelocity | None,
        statics: bool | None,
        steering: bool | None,
    ) -> Choices:
        """Settle each choice in turn. One that the user has made is not None, and stands."""
        data = self.data if statics is not False else self.data.without_statics()
        transform = replace(transform, steers=steering is not False)
        errors, picks_gain = self._errors(transform, data), None
        if statics is None:
            plain = self._errors(transform, data.without_statics())
            if not (statics := _ratio(errors, plain) < settings.STATICS_PAY):
                data, errors = data.without_statics(), plain
        if picks:
            transform = replace(transform, velocity=picks)
            scanned, errors = errors, self._errors(transform, data)
            picks_gain = float(10 * np.log10(_ratio(scanned, errors)))
        elif transform.stft.near_nyquist:
            # Resampling harms traces that are aliased in time, but not ones that are only noisy.
            unmoved = replace(transform, velocity=ScannedVelocity(np.zeros(transform.stft.length)))
            if _ratio(errors, others := self._errors(unmoved, data)) > settings.NMO_HARMS:
                transform, errors = unmoved, others
        if steering is None:
            unsteered = replace(transform, steers=False)
            if _ratio(errors, self._errors(unsteered, data)) > settings.STEERING_HARMS:
                transform = unsteered
        return Choices(transform, bool(statics), picks_gain)

    def _errors(self, transform: Transform, data: ConditioningData) -> np.ndarray:
        examples = training_set(self.terms, transform, data, self.hidden)
        rng = np.random.default_rng(0)
        network = HyperparameterNetwork.untrained(
            self.terms, examples.features, transform.radius, rng
        )
        return errors_of(network, examples) + 1e-4


def _ratio(errors: np.ndarray, others: np.ndarray) -> float:
    """Return the usual ratio of two sets of errors.

    Cells of noise have little weight, or a long record would hide what its signal gains.
    """
    weights = 1 / (1 + errors * others / _NOISY_ERROR**2)
    return float(np.exp(np.average(np.log(errors / others), weights=weights)))
