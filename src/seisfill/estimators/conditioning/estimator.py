"""The wrapper that conditions the recorded traces for any estimator."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators import optional
from seisfill.estimators.base import Estimator, Learnt, Model, Prediction
from seisfill.estimators.conditioning.drift import Drift, candidate_drifts, sampled_rows
from seisfill.estimators.conditioning.screening import bad_traces
from seisfill.estimators.linear import linear_weights
from seisfill.threads import blockwise
from seisfill.traces import Positions, Traces

TRIAL_TRACES = 12  # that judge a background, each predicted without itself
BACKGROUND_PAYS = 0.95  # taking it out must leave at most this share of their error
_BLOCK = 500  # targets whose drift is worked out at once


@dataclass(frozen=True)
class Conditioned:
    """An estimator that screens out the bad traces, and gives another the rest less their mean."""

    estimator: Estimator

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> "ConditionedModel":
        """Fit the estimator once; or twice, if the traces prove to share a background."""
        sound, screened = _screened(recorded)
        plain, *others = candidate_drifts(sound)

        def fitted(drift: Drift) -> ConditionedModel:
            inner = self.estimator.fit(drift.removed_from(sound), wanted, seed)
            return ConditionedModel(sound, inner, drift, screened)

        model = fitted(plain)
        for drift in others:
            if _errors_fall(model, drift):
                model = fitted(drift)
        return model


@dataclass(frozen=True, eq=False)
class ConditionedModel:
    """A model of the residual traces, with the drift that makes whole traces of its predictions.

    Attributes:
        recorded: The sound traces, with their drift still in them.
        inner: The model, which draws on the same traces less the drift.
        screened: Where the bad traces were.
    """

    recorded: Traces
    inner: Model
    drift: Drift
    screened: Positions | None = field(default=None, compare=False)

    def predict(self, targets: Positions) -> Prediction:
        made = self.inner.predict(targets)
        if not (self.drift and len(targets)):
            return made
        drift = blockwise(lambda at: self.drift.at(at, self.recorded, self._tree), targets, _BLOCK)
        return replace(made, samples=made.samples + drift)

    def with_traces(self, recorded: Traces) -> "ConditionedModel":
        sound, screened = _screened(recorded)
        common = np.interp(recorded.times, self.recorded.times, self.drift.common)
        drift = replace(self.drift, common=common)  # the traces may start or end at other times
        inner = self.inner.with_traces(drift.removed_from(sound))
        return ConditionedModel(sound, inner, drift, screened)

    def near(self, targets: Positions) -> "ConditionedModel":
        rows = np.zeros(0, int)
        if self.drift and len(targets):
            points = self.drift.points(targets)
            rows = np.unique(blockwise(lambda at: linear_weights(self._tree, at)[0], points))
        return replace(self, recorded=self.recorded[rows], inner=self.inner.near(targets))

    def prepared(self, targets: Positions, context: Any) -> "ConditionedModel":
        """Let the inner model do any work that it does once for all the targets."""
        return replace(self, inner=optional.prepared(self.inner, targets, context))

    def covers(self, targets: Positions) -> np.ndarray:
        """Return a mask of the targets that the inner model can make."""
        return optional.covers(self.inner, targets)

    def anchors(self, targets: Positions) -> Positions:
        """Return the places by which the inner model would have its targets grouped."""
        return optional.anchors(self.inner, targets)

    def margin(self) -> float | None:
        """Return the distance in midpoint beyond which no trace affects the inner model."""
        return optional.margin(self.inner)

    def learnt(self, unit: str) -> Learnt:
        learnt = self.inner.learnt(unit)
        facts = {"mean taken out": self.drift.describe()} if self.drift else {}
        screened = [part for part in (self.screened, learnt.screened) if part is not None]
        return replace(
            learnt,
            facts=learnt.facts | facts,
            screened=Positions.joined(*screened) if screened else None,
        )

    @cached_property
    def _tree(self) -> KDTree:
        return self.drift.tree(self.recorded.positions)


def _screened(recorded: Traces) -> tuple[Traces, Positions]:
    """Return the sound traces, and the positions of the bad ones."""
    bad = bad_traces(recorded)
    return recorded[~bad] if bad.any() else recorded, recorded.positions[bad]


def _errors_fall(model: ConditionedModel, drift: Drift) -> bool:
    """Say whether a model predicts some of its traces better under another drift."""
    sound = model.recorded
    trial = sound[sampled_rows(sound, TRIAL_TRACES)]
    rival = ConditionedModel(sound, model.inner.with_traces(drift.removed_from(sound)), drift)
    before, after = (
        np.square(trial.read() - one.predict(trial.positions).samples, dtype=float).sum(axis=1)
        for one in (model, rival)
    )
    return bool(np.mean(np.log((after + 1e-200) / (before + 1e-200))) < np.log(BACKGROUND_PAYS))
