"""`fit`, which learns from traces at any positions once, to predict at any others."""

from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from seisfill.arguments import check_count
from seisfill.errors import SeisfillError, warn
from seisfill.estimators import base
from seisfill.files import check_output
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.io.trace_set import TraceSet
from seisfill.pipeline.fit_input import FitInput, positions_of
from seisfill.pipeline.jobs import plan_jobs, saved_model
from seisfill.pipeline.judging import judge_fit
from seisfill.pipeline.memory import worker_count
from seisfill.pipeline.predicting import Predictor
from seisfill.pipeline.request import Component, Request
from seisfill.pipeline.saved_models import SavedModel
from seisfill.pipeline.workers import temporary_context
from seisfill.threads import threads
from seisfill.validation.quality import Quality


@dataclass(frozen=True, eq=False)
class Model:
    """What `fit` learnt, with the traces that it draws on.

    Attributes:
        quality: How well it predicted recorded traces that it was not shown.
    """

    quality: Quality
    _learnt: SavedModel = field(repr=False)
    _predictor: Predictor | None = field(repr=False)  # None if it was saved without its traces

    @overload
    def predict(self, sources: TraceSet) -> TraceSet: ...

    @overload
    def predict(self, sources: ArrayLike, receivers: ArrayLike) -> np.ndarray: ...

    def predict(self, sources: Any, receivers: ArrayLike | None = None) -> Any:
        """Return the traces at these positions, each (n, 2), as float32 of shape (n, time).

        Where a trace was recorded, it is that trace. Far from all of them it is faint, with a
        warning. Given a `TraceSet` alone, this returns a copy of it that holds the traces at its
        positions, with the new ones marked in their headers.
        """
        if not self._predictor:
            raise SeisfillError(
                "This model was saved without its traces. Give it some to draw on, with "
                "seisfill.fit(traces, ..., model=this)."
            )
        if isinstance(sources, TraceSet) and receivers is None:
            return self._predictor.like(sources, self._learnt.fitted_on[0])
        return self._predictor.at(positions_of(sources, receivers))

    def save(self, path: str | PathLike, *, traces: bool = True, force: bool = False) -> None:
        """Write the model to a .npz file, for `load_model` or the command's `--model`.

        Args:
            traces: Whether to store the recorded traces too, so that the loaded model can predict
                by itself. Without them the file is small, and holds only what was learnt.
            force: Replace the file if it exists.
        """
        path = Path(path)
        if path.suffix.lower() != ".npz":
            raise SeisfillError(f"A model is a NumPy archive. End the name {path} in .npz.")
        if path.is_file() and not force:
            raise SeisfillError(f"{path} exists. Choose another name, or give force=True.")
        check_output(path, force=True)
        kept = self._predictor.kept if traces and self._predictor else None
        replace(self._learnt, traces=kept).write(path)


def load_model(path: str | PathLike, *, jobs: int | None = None) -> Model:
    """Read a model that `Model.save` or the command's `--save-model` wrote.

    One that was saved with its traces predicts at once, on `jobs` threads. Any can be given to
    `fit` or `interpolate` as `model=`, to serve other traces of the same survey.
    """
    check_count("jobs", jobs)
    saved = SavedModel.read(Path(path))
    learnt, kept = replace(saved, traces=None), saved.traces
    if not kept:
        return Model(saved.quality, learnt, None)
    survey = saved.fitted_on[0]
    given, recorded = FitInput(kept, survey.dt, survey.delay, survey.unit).recorded()
    with threads(jobs := worker_count(jobs)):
        model = saved.models[0]
        model = model.with_traces(given.mended(kept.positions.__getitem__, model, recorded))
    return Model(saved.quality, learnt, Predictor(model, kept, given, jobs))


def what_was_learnt(model: Model | str | PathLike | None) -> SavedModel | None:
    """Return the parameters of the model that was given as `model=`, if one was."""
    if model is None:
        return None
    if isinstance(model, Model):
        return model._learnt
    if not isinstance(model, str | PathLike):
        raise SeisfillError(f"model is {model!r}. Give what fit or load_model gave, or a file.")
    return replace(SavedModel.read(Path(model)), traces=None)


def fit(
    traces: Any,
    sources: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    dt: float | None = None,
    *,
    delay: float | None = None,
    method: str | base.Estimator = "auto",
    model: Model | str | PathLike | None = None,
    add_back: float | None = None,
    velocity: Any = None,
    seed: int = 0,
    jobs: int | None = None,
    **options: Any,
) -> Model:
    """Learn from recorded traces at their true positions, on a grid or not.

    Args:
        traces: What `read` gave, which needs none of the next four. Or else real samples,
            (n, time). A trace of zeros is dead, and is left out. A sample that is NaN, infinite
            or masked is missing.
        sources: The x and y of each trace's source, (n, 2), in any one unit of length.
        receivers: The same for its receiver.
        dt: The sample interval in seconds.
        delay: The time of the first sample after the shot, in seconds; by default 0.
        method: The name of a method, or an estimator such as `MoveoutKriging(statics=False)`.
        model: A model, or its file. Nothing is then learnt anew: it is given these traces.
        add_back: The share of the signal that kriging took for noise to give back. It is 1 by
            default, and 0 gives the least-squares estimate.
        velocity: The RMS velocity for NMO, as a number or as (time, velocity) pairs.
        seed: Seeds every random choice.
        jobs: Threads; by default one for each core.
        options: Other settings of the method. One that it lacks is refused.
    """
    options |= {"add_back": add_back, "velocity": velocity}
    request = Request(
        method=method, options=options, saved=what_was_learnt(model), seed=seed, jobs=jobs
    )
    survey = FitInput.of(traces, sources, receivers, dt, delay)
    kept, unit = survey.kept, survey.unit
    given, recorded = survey.recorded()
    if not spacing(Nearest(recorded.positions).tree):
        raise SeisfillError("The traces do not lie apart. Give each its own source and receiver.")

    mend = partial(given.mended, kept.positions.__getitem__)
    component = Component(recorded, recorded.positions[:0], np.zeros(0, int), mend=mend)
    (job,) = plan_jobs([component], request, len(recorded), unit)
    with threads(job.budget.threads), temporary_context() as context:
        fitted, parameters, evidence = job.fit(context)
        quality = judge_fit(evidence, fitted.learnt(unit), request.method_name)
    for warning in quality.warnings:
        warn(warning)
    predictor = Predictor(fitted, kept._replace(reach=evidence.reach), given, job.budget.threads)
    return Model(quality, saved_model([job], [parameters], quality, unit), predictor)
