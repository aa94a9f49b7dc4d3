"""The one route from recorded traces to new ones, which files, arrays and `fit` all take.

A job fits an estimator without the blind traces and tests the model on them. It then gives the
model all the recorded traces, and predicts the targets tile by tile.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from seisfill.errors import SeisfillError
from seisfill.estimators import optional
from seisfill.estimators.base import Estimator, Learnt, Model
from seisfill.estimators.registry import METHODS, conditioned, for_run, make_estimator
from seisfill.files import format_duration, format_size
from seisfill.geometry.grids.binned import nearest_cells
from seisfill.holdout import Seen
from seisfill.pipeline import judging
from seisfill.pipeline.budget import LARGEST_WINDOW_BYTES, Budget, main_bytes, window_bytes
from seisfill.pipeline.given_traces import GivenTraces
from seisfill.pipeline.judging import Filled
from seisfill.pipeline.margins import traces_around
from seisfill.pipeline.memory import (
    PROCESS_BYTES,
    SMALL_ARRAYS,
    TILE_ARRAYS,
    available_memory,
    check_budget,
    reuse_freed_arrays,
    worker_count,
)
from seisfill.pipeline.request import Component, Request
from seisfill.pipeline.saved_models import AlreadyFitted, Description, SavedModel
from seisfill.pipeline.tiles import StoredTiles, fill_tiles, predict_in_band
from seisfill.pipeline.workers import RunContext
from seisfill.stages import checkpoints, stage
from seisfill.stored import Mismatch, NotStorable, from_arrays, to_arrays
from seisfill.threads import threads
from seisfill.traces import Positions, Traces
from seisfill.validation.checking import Predict, fit_and_check, unchecked
from seisfill.validation.evidence import Evidence
from seisfill.validation.quality import Quality

# Beyond so many, the fit's freed arrays threaten a budget: 60 MB more on 600,000 traces.
_MANY_TRACES = 100_000
# Of the time that does not depend on the targets. The rest is the blind test, and the statics.
_LEARNING_SHARE = 0.4  # on a land survey of 10,700 traces, 18 s of 29 were left
_STORED_SAMPLE_BYTES = 4.1  # in a tile, with its share of the tile's other figures


class Fitted(NamedTuple):
    """A model that draws on all the recorded traces, its `parameters` alone, and its blind test."""

    model: Model
    parameters: Model
    evidence: Evidence


class Job:
    """The work on one component. Making a job refuses what would fail later.

    Attributes:
        recorded: The traces that the fit and its blind test use.
        estimator: What does the work, or what did if the model was saved.
        cost: What the estimator needs beyond the tiles, if anything.
        solvers: How many processes the memory allows for that.
    """

    def __init__(
        self,
        component: Component,
        request: Request,
        tracked: int,
        saved: Model | None = None,
        seen: Seen | None = None,
    ) -> None:
        """`tracked` counts all the traces that the run keeps track of. `seen` says which
        traces the `saved` model learnt from."""
        self.component, self.request, self._saved, self._seen = component, request, saved, seen
        self.recorded = recorded = self._needed_by(saved)
        self.bins = request.bins(recorded.sample_count, recorded.dt)
        self.budget = Budget.of(request, recorded, len(component.targets), tracked)
        self._main_bytes = main_bytes(recorded.sample_count, tracked)
        self.estimator = self._estimator(request.memory)
        if grids := getattr(self.estimator, "grids", None):
            # It can neither draw on a trace beyond its grids nor be tested on one.
            is_inside = nearest_cells(grids, recorded.positions)[0] >= 0
            self.recorded = recorded = recorded if is_inside.all() else recorded[is_inside]
        if saved and not _serves(saved, component):
            raise SeisfillError(
                "The model does not suit these traces: it is of a method on grids, which serves "
                "only the stations that it was fitted on. Fit a new one."
            )
        self.cost = None if saved else optional.cost(self.estimator, recorded, component.targets)
        self.solvers = self._solvers()

    def disk_bytes(self) -> float:
        samples = len(self.component.targets) * self.recorded.sample_count
        return _STORED_SAMPLE_BYTES * samples + (self.cost.disk_bytes if self.cost else 0)

    def seconds(self) -> float | None:
        """Return roughly the processor time to expect, if the estimator can tell."""
        whole = optional.seconds(self.estimator, self.recorded, len(self.component.targets))
        if whole is None or not self._saved:
            return whole
        if hasattr(self.estimator, "cost"):  # a method on grids does its work after the fit
            return whole
        fitting = optional.seconds(self.estimator, self.recorded, 0) or 0.0
        return whole - _LEARNING_SHARE * fitting + optional.extra_seconds(self._saved)

    def seen(self) -> Seen:
        """Return a summary of the traces that the model learns from, or learnt from."""
        return self._seen or Seen.by_a_fit(self.recorded.positions, self.request.seed)

    def fit(self, context: RunContext) -> Fitted:
        """Learn from the recorded traces and test the result, on the caller's threads."""
        if self.request.memory:
            reuse_freed_arrays(SMALL_ARRAYS if len(self.recorded) > _MANY_TRACES else TILE_ARRAYS)
        optional.warm_up(self.estimator, context.say)
        context = replace(context, jobs=self.solvers)
        recorded = self._held(self.recorded, context)
        parameters, evidence = self._learn(recorded, context)
        if self.component.is_local:
            recorded = self._held(self._needed_by(parameters), context)
        if self.component.mend:
            recorded = self.component.mend(parameters, recorded)
        with checkpoints(context.within("all").shelf):
            return Fitted(parameters.with_traces(recorded), parameters, evidence)

    def fill(self, context: RunContext, unit: str, *, always_fit: bool = False) -> Filled:
        """Make the traces at the targets. With none, nothing is fitted unless that is asked for."""
        component, targets = self.component, self.component.targets
        if not (len(targets) or always_fit):
            tiles = StoredTiles.of(context.store, [], self.recorded.sample_count)
            forecast = judging.expect(unchecked(self.recorded), component, tiles)
            return Filled(component, None, tiles, forecast, Learnt({}), None)
        if self.cost and self.cost.description:
            context.say(self.cost.description)
        with threads(self.budget.threads):
            model, parameters, evidence = self.fit(context)
            if self.request.memory:
                reuse_freed_arrays(TILE_ARRAYS)
            model = optional.prepared(model, targets, replace(context, jobs=self.solvers))
            tiles = fill_tiles(model, targets, self.bins, context, self.budget.processes)
            forecast, learnt = judging.expect(evidence, component, tiles), model.learnt(unit)
        if component.replaced:
            screened = filter(None, (component.replaced.positions, learnt.screened))
            learnt = replace(learnt, screened=Positions.joined(*screened))
        bins = self.bins if learnt.bins is None else learnt.bins
        return Filled(component, parameters, tiles, forecast, learnt, bins)

    def _learn(self, recorded: Traces, context: RunContext) -> tuple[Model, Evidence]:
        """Return the model's parameters, and the evidence of the blind traces."""

        def ready(model: Model, targets: Positions) -> Predict:
            checking = context.within("blind")
            return partial(predict_in_band, optional.prepared(model, targets, checking), self.bins)

        estimator: Estimator = _Resumable(conditioned(self.estimator), context.within("fit"))
        if self._saved:
            estimator = AlreadyFitted(self._saved)
        wanted, seed = self.component.targets[self.component.new], self.request.seed
        model, evidence = fit_and_check(estimator, recorded, wanted, seed, ready, self._seen)
        return _parameters_of(model), evidence

    def _estimator(self, memory: float | None) -> Estimator:
        """Return the estimator for this layout, set up for a budget."""
        request, estimator = self.request, self.request.estimator()
        if request.saved and request.saved.method in METHODS:
            estimator = make_estimator(request.saved.method, {})
        for_a_window = memory and window_bytes(memory, self._main_bytes)
        grids = self.component.grids
        estimator = for_run(estimator, grids=grids, band=request.band, memory=for_a_window)
        return optional.for_layout(estimator, self.recorded.positions)

    def _solvers(self) -> int:
        """Return how many processes can do the estimator's own work, or refuse if none can."""
        if not self.cost:  # though `auto` may yet choose a method on grids
            memory = self.request.memory
            most = window_bytes(memory, self._main_bytes) if memory else LARGEST_WINDOW_BYTES
            return worker_count(self.request.jobs, most + PROCESS_BYTES, self.budget.spare)
        if self.cost.worker_bytes > self.budget.spare:

            def needed(memory: float) -> float:
                estimator: Any = self._estimator(memory)
                cost = estimator.cost(self.recorded, self.component.targets)
                return self._main_bytes + cost.worker_bytes

            memory = self.request.memory or available_memory() // 10**6 * 1e6
            check_budget(memory, needed)
            raise SeisfillError(
                f"One slice needs {format_size(self.cost.worker_bytes)}, more memory than is free. "
                f"Give --memory {memory / 1e6:.0f}MB to have it cut into smaller windows."
            )
        each = self.cost.worker_bytes + PROCESS_BYTES
        return worker_count(self.request.jobs, each, self.budget.spare)

    def _needed_by(self, model: Model | None) -> Traces:
        """Return the recorded traces that the targets need: for an area, only those around it."""
        recorded, targets = self.component.recorded, self.component.targets
        if not self.component.is_local:
            return recorded
        return traces_around(recorded, targets, optional.margin(model))

    def _held(self, recorded: Traces, context: RunContext) -> Traces:
        """Return the traces in memory, if they are in files and are few enough to read once."""
        is_worth_it = self.budget.holds_samples and not context.cluster
        return (
            recorded.loaded()
            if is_worth_it and not isinstance(recorded.store, GivenTraces)
            else recorded
        )


def plan_jobs(
    components: Sequence[Component], request: Request, tracked: int, unit: str
) -> list[Job]:
    """Return a job for each component, after refusing a saved model that does not suit them."""
    if not request.saved:
        return [Job(component, request, tracked) for component in components]
    described = [Description.of(one.recorded, unit, one.input_length) for one in components]
    request.saved.check_suits(described)
    parts = zip(components, request.saved.models, request.saved.seen, strict=True)
    return [Job(component, request, tracked, model, seen) for component, model, seen in parts]


def saved_model(
    jobs: Sequence[Job], models: Sequence[Any], quality: Quality, unit: str
) -> SavedModel:
    """Return what the jobs learnt, in the form that is written to a file."""
    fitted_on = [Description.of(job.recorded, unit, job.component.input_length) for job in jobs]
    seen = [job.seen() for job in jobs]
    return SavedModel(jobs[0].request.method_name, list(models), fitted_on, seen, quality)


@dataclass(frozen=True, eq=False)
class _Resumable:
    """An estimator whose model, and the stages that lead to it, outlive a killed run."""

    estimator: Estimator
    context: RunContext

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> Model:
        with checkpoints(self.context.shelf):
            model = stage("model", Model, partial(self.estimator.fit, recorded, wanted, seed))
        if seconds := optional.extra_seconds(model):
            time = format_duration(seconds / self.context.jobs)
            self.context.say(f"A method on grids does better here, and takes roughly {time} more.")
        if self.context.shelf and not len(model.recorded):  # it was loaded, without its traces
            self.context.say("Resumed: the model came from an earlier run.")
            return model.with_traces(recorded)
        return model


def _serves(saved: Model, component: Component) -> bool:
    """Say whether a saved model can make a component's traces. One on grids is tied to them."""
    is_as_long = saved.recorded.sample_count == component.recorded.sample_count
    fits_in_time = is_as_long or not optional.solves_whole_survey(saved)
    return fits_in_time and bool(optional.covers(saved, component.targets).all())


def _parameters_of(model: Model) -> Model:
    """Return a model as it would come from a file, without its traces and its caches.

    That frees their memory, and makes this run agree with any that loads the model.
    """
    try:
        return from_arrays(Model, to_arrays(model))
    except (NotStorable, Mismatch):  # as a user's own may be
        return model
