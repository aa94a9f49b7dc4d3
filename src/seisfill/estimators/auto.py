"""The default method, which chooses an estimator from the recorded traces alone.

A gather or a stack goes to slope kriging, and a prestack survey to moveout kriging. Where the
stations lie on grids, the methods on frequency slices challenge the latter on hidden traces.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.estimators import optional
from seisfill.estimators.base import Estimator, Learnt, Model, Prediction
from seisfill.estimators.registry import conditioned, for_run, make_estimator, options_of
from seisfill.estimators.slopes.chart import is_gather
from seisfill.estimators.spread import Spread
from seisfill.geometry.grids.grid import Geometry
from seisfill.holdout import hold_out
from seisfill.traces import Positions, Traces

if TYPE_CHECKING:
    from seisfill.estimators.grid.race import Winner

_FEWEST_TO_LEARN_FROM = 16  # traces
# The race is run on the traces of the middle shots, and scored on a sample of the hidden ones.
_RACE_TRACES, _RACE_SCORED = 20_000, 200


@dataclass(frozen=True, kw_only=True, eq=False)
class Auto:
    """The estimator that suits the layout.

    Attributes:
        add_back, velocity: Settings for the chosen estimator; None leaves each at its default.
        grids, band, memory: What the run knows, for the challenger on grids.
    """

    add_back: float | None = None
    velocity: Any = None
    grids: Geometry | None = None
    band: tuple[float, float] | None = None
    memory: float | None = None

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> Model:
        return self.for_layout(recorded.positions).fit(recorded, wanted, seed)

    def for_layout(self, recorded: Positions) -> "Choice":
        """Choose the estimators that may do the work, and refuse settings that they lack."""
        if is_gather(recorded):
            return Choice(self._with_settings("slopes", "a gather or a stack"))
        if len(recorded) < _FEWEST_TO_LEARN_FROM:
            return Choice(self._with_settings("mean", f"only {len(recorded)} traces"))
        favourite = self._with_settings("moveout-kriging", "a prestack survey")
        if self.add_back not in (None, 1) or self.velocity is not None:
            return Choice(favourite)  # the settings would be lost if the challenger won
        facts = {"grids": self.grids, "band": self.band, "memory": self.memory}
        challenger: Any = for_run(make_estimator("kriging", {}), **facts)
        return Choice(favourite, challenger if challenger.suits(recorded) else None)

    def _with_settings(self, method: str, layout: str) -> Estimator:
        estimator = make_estimator(method, {})
        settings = {name: getattr(self, name) for name in options_of(self)}
        for name, value in settings.items():
            if value is not None and name not in options_of(estimator):
                raise SeisfillError(
                    f"For {layout} auto takes the method {method}, on which {name} would have no "
                    "effect. Leave it out."
                )
        return make_estimator(estimator, settings)


@dataclass(frozen=True, eq=False)
class Choice:
    """The favourite for a layout, and perhaps an estimator on grids that challenges it."""

    favourite: Estimator
    challenger: Any = None
    needs_conditioning = False  # it conditions the estimators that it fits

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> Model:
        model = conditioned(self.favourite).fit(recorded, wanted, seed)
        # The model holds only the sound traces, so no bad one takes part in the race.
        winner = self.challenger and self._race(model, model.recorded, seed)
        if not winner:
            return model
        on_grids = conditioned(winner.estimator).fit(recorded, wanted[:0], seed)
        seconds = optional.seconds(winner.estimator, recorded, 0) or 0.0
        spread = Spread.of(recorded.positions, winner.offsets_on)
        return SplitModel(recorded, on_grids, model, spread, seconds)

    def seconds(self, recorded: Traces, wanted: int) -> float | None:
        return optional.seconds(self.favourite, recorded, wanted)

    def warm_up(self, say: Callable[[str], None]) -> None:
        optional.warm_up(self.favourite, say)

    def _race(self, model: Model, recorded: Traces, seed: int) -> "Winner | None":
        """Return the estimator on grids if it predicts some hidden traces better than the model.

        The run's blind traces are not among `recorded`, so they take no part in this choice.
        """
        from seisfill.estimators.grid.race import challenger  # slow to load

        sources = recorded.positions.sources
        distances = np.abs(sources - sources.mean())
        patch = recorded[distances <= np.quantile(distances, min(_RACE_TRACES / len(sources), 1))]
        held = hold_out(patch.positions, patch.positions[:0], seed + 1)
        if not held.scored.size:
            return None
        sample = slice(None, None, len(held.scored) // _RACE_SCORED + 1)
        rest, hidden = patch[~held.mask], patch[held.scored[sample]]
        guess = optional.least_squares(model).with_traces(rest).predict(hidden.positions).samples
        facts = {name: getattr(self.challenger, name) for name in ("grids", "band", "memory")}
        return challenger(rest, hidden, guess, held.stands_for[sample], seed, **facts)


@dataclass(frozen=True, eq=False)
class SplitModel:
    """One model for the targets at the nodes of its grids, and another for all the rest.

    The race that the first has won says nothing of offsets beyond the recorded `spread`, such as
    a streamer's near offsets. So those go to the second too, which can extrapolate.
    """

    recorded: Traces
    on_grids: Model
    elsewhere: Model
    spread: Spread
    extra_seconds: float = 0.0  # of processor time on the grids, which could not be foreseen

    def predict(self, targets: Positions) -> Prediction:
        samples = np.zeros((len(targets), self.recorded.sample_count), np.float32)
        variance, covered = np.zeros(len(targets)), self._covered(targets)
        for model, rows in ((self.on_grids, covered), (self.elsewhere, ~covered)):
            if rows.any():
                made = model.predict(targets[rows])
                samples[rows], variance[rows] = made.samples, made.variance
        return Prediction(samples, variance)

    def with_traces(self, recorded: Traces) -> "SplitModel":
        on_grids, elsewhere = (one.with_traces(recorded) for one in (self.on_grids, self.elsewhere))
        spread = Spread.of(recorded.positions, self.spread.receivers)
        return SplitModel(recorded, on_grids, elsewhere, spread, self.extra_seconds)

    def prepared(self, targets: Positions, context: object) -> "SplitModel":
        on_grids = optional.prepared(self.on_grids, targets[self._covered(targets)], context)
        return replace(self, on_grids=on_grids)

    def anchors(self, targets: Positions) -> Positions:
        return optional.anchors(self.elsewhere, targets)

    def near(self, targets: Positions) -> "SplitModel":
        covered = self._covered(targets)
        # A model with no target of its own is cut down to one, so that it stays small.
        others = targets[:1] if covered.all() else targets[~covered]
        on_grids = self.on_grids.near(targets[covered])
        elsewhere = self.elsewhere.near(others)
        return replace(self, recorded=self.recorded[:0], on_grids=on_grids, elsewhere=elsewhere)

    def learnt(self, unit: str) -> Learnt:
        learnt = self.on_grids.learnt(unit)
        choice = {"choice": "a method on grids, which beat moveout kriging on hidden traces"}
        return replace(learnt, facts=choice | learnt.facts)

    def _covered(self, targets: Positions) -> np.ndarray:
        return optional.covers(self.on_grids, targets) & self.spread.holds(targets)
