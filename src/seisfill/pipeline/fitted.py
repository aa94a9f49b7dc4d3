"""Fitting an estimator without the blind traces, and checking it on them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from seisfill.errors import unknown, warn
from seisfill.estimators.auto import ESTIMATORS
from seisfill.estimators.base import Estimator, Model, Prediction
from seisfill.estimators.blend import Blended
from seisfill.holdout import hold_out
from seisfill.pipeline.request import Request
from seisfill.spectrum import to_spectra, to_traces
from seisfill.threads import together
from seisfill.traces import Positions, Traces
from seisfill.validation.blind import Evidence, Yardstick, check


@dataclass(frozen=True, eq=False)
class Fitted:
    """The model is cut down to its parameters, so that it is small until `with_traces`."""

    model: Model
    blind: np.ndarray  # a mask of those that it did not learn from
    evidence: Evidence


@dataclass(frozen=True, eq=False)
class BandLimited:
    """A model whose predictions hold only some frequencies."""

    model: Model
    bins: np.ndarray | None

    def predict(self, targets: Positions) -> Prediction:
        made = self.model.predict(targets)
        if self.bins is None:
            return made
        spectra = to_spectra(made.samples, self.bins)
        return replace(made, samples=to_traces(spectra, self.bins, made.samples.shape[1]))


def works_on_slices(method: str) -> bool:
    """Only, and never at true positions."""
    if method in ESTIMATORS:
        return False
    from seisfill.estimators.grid.methods import METHODS  # slow to load

    if method not in METHODS:
        raise unknown("method", method, {**ESTIMATORS, **METHODS})
    return True


def estimator_for(request: Request, raced: bool = False) -> Estimator:
    """The options are for the methods on slices, and so of no use unless those are `raced`."""
    if request.given and not raced:
        if strange := sorted(request.given.keys() - {"rank", "eta"}):
            raise unknown(f"{request.method} option", strange[0], ["rank", "eta"])
        warn(f"{request.method} fits no low rank here, so rank and eta have no effect.")
    return ESTIMATORS[request.method]()


def fit_and_check(
    estimator: Estimator, recorded: Traces, wanted: Positions, request: Request
) -> Fitted:
    held = hold_out(recorded.positions, wanted, request.seed)
    yardstick, model = together(
        partial(Yardstick.of, recorded, held),
        lambda: estimator.fit(recorded[~held.mask], wanted, request.seed),
    )
    limited = BandLimited(model, request.bins(recorded.sample_count, recorded.dt))
    evidence = check(limited.predict, recorded, held, yardstick)
    return Fitted(detached(model.near(recorded.positions[:1])), held.mask, evidence)


def detached(model: Model) -> Model:
    """With its traces in memory, and so no need of their files."""
    if isinstance(model, Blended):
        model = replace(model, models={name: detached(one) for name, one in model.models.items()})
    return replace(model, recorded=model.recorded.loaded())  # type: ignore[type-var]
