"""`fit`, which learns from traces at any positions once, to predict at any others."""

from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seisfill.arguments import check_count
from seisfill.errors import SeisfillError, warn
from seisfill.estimators import base, optional
from seisfill.files import check_output
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.incomplete import completed
from seisfill.pipeline.given_traces import GivenTraces
from seisfill.pipeline.jobs import plan_jobs, saved_model
from seisfill.pipeline.judging import judge_fit
from seisfill.pipeline.memory import worker_count
from seisfill.pipeline.request import Component, Request, check_time_axis
from seisfill.pipeline.saved_models import KeptTraces, SavedModel
from seisfill.pipeline.tiles import cut_tiles
from seisfill.pipeline.workers import temporary_context
from seisfill.threads import in_parallel, threads
from seisfill.traces import Positions, Traces
from seisfill.validation.forecast import FAINT
from seisfill.validation.quality import Quality

_SAME = 0.002  # of the distance between recorded traces, for a target to be one of them


class _Predictor:
    """A model with its recorded traces, which returns those where it can and predicts the rest."""

    def __init__(self, model: base.Model, kept: KeptTraces, given: GivenTraces, jobs: int) -> None:
        self.model, self.kept, self.given, self.jobs = model, kept, given, jobs
        self.nearest = Nearest(kept.positions)
        self.tolerance = _SAME * spacing(self.nearest.tree)

    def __call__(self, targets: Positions) -> tuple[np.ndarray, np.ndarray]:
        """Return the traces at the targets, and a mask of those that were predicted."""
        traces = np.full((len(targets), self.given.sample_count), np.nan, np.float32)
        found = self.nearest.within(targets, self.tolerance, 1)[:, 0]
        traces[found >= 0] = self.kept.samples[found[found >= 0]]
        is_new = (found < 0) | ~self.given.whole[found]
        new = np.flatnonzero(is_new)

        def predict(model: base.Model, tile: np.ndarray) -> int:
            rows = new[tile]
            made = model.near(places := targets[rows]).predict(places)
            traces[rows] = completed(traces[rows], self.given.as_given(made.samples))
            return int(np.sum(self.nearest(places[made.variance > FAINT]) > self.kept.reach))

        with threads(self.jobs), temporary_context() as context:
            model = optional.prepared(self.model, targets[new], replace(context, jobs=self.jobs))
            tiles = cut_tiles(targets[new], traces.shape[1])
            far = sum(in_parallel(lambda tile: predict(model, tile), tiles))
        if far:
            warn(
                f"{far:,} of the {len(targets):,} targets lie too far from any recorded trace to "
                "be predicted, and come out faint. Check their positions and their unit."
            )
        return traces, is_new


@dataclass(frozen=True, eq=False)
class Model:
    """What `fit` learnt, with the traces that it draws on.

    Attributes:
        quality: How well it predicted recorded traces that it was not shown.
    """

    quality: Quality
    _learnt: SavedModel = field(repr=False)
    _predictor: _Predictor | None = field(repr=False)  # None if it was saved without its traces

    def predict(self, sources: Any, receivers: ArrayLike | None = None) -> Any:
        """Return the traces at these positions, each (n, 2), as float32 of shape (n, time).

        Where a trace was recorded, it is that trace. Far from all of them it is faint, with a
        warning.
        """
        if not self._predictor:
            raise SeisfillError(
                "This model was saved without its traces. Give it some to draw on, with "
                "seisfill.fit(traces, ..., model=this)."
            )
        return self._predictor(_positions(sources, receivers))[0]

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
    given, recorded = _recorded(kept, saved.fitted_on[0].dt, saved.fitted_on[0].delay)
    with threads(jobs := worker_count(jobs)):
        model = saved.models[0]
        model = model.with_traces(given.mended(kept.positions.__getitem__, model, recorded))
    return Model(saved.quality, learnt, _Predictor(model, kept, given, jobs))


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
        traces: Real samples, (n, time). A trace of zeros is dead, and is left out. A sample that
            is NaN, infinite or masked is missing.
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
    kept, unit = _live_traces(traces, _positions(sources, receivers)), "units"
    given, recorded = _recorded(kept, *check_time_axis(dt, 0.0 if delay is None else delay))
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
    predictor = _Predictor(fitted, kept._replace(reach=evidence.reach), given, job.budget.threads)
    return Model(quality, saved_model([job], [parameters], quality, unit), predictor)


def _live_traces(traces: ArrayLike, positions: Positions) -> KeptTraces:
    """Return the traces that have a good sample other than zero, in single precision."""
    samples = np.asarray(traces)
    if samples.ndim != 2 or len(samples) != len(positions) or samples.dtype.kind not in "iuf":
        raise SeisfillError(
            f"The traces are {samples.dtype} of shape {samples.shape}. Give real samples of "
            f"shape ({len(positions)}, time), one row for each source and receiver."
        )
    good = np.isfinite(samples) & ~np.ma.getmask(traces)
    live = samples.any(axis=1, where=good)
    if not live.any():
        raise SeisfillError("There is no trace with a sample other than zero. Give live traces.")
    low, high = (float(end(samples, initial=0, where=good)) for end in (np.min, np.max))
    limits, peak = np.finfo(np.float32), max(-low, high)
    if not float(limits.tiny / limits.eps) < peak <= float(limits.max):
        raise SeisfillError(
            f"The largest sample is {peak:.3g}, which is out of the range of single precision. "
            "Scale the traces."
        )
    with np.errstate(over="ignore"):  # in masked samples
        samples = samples[live].astype(np.float32, copy=False)
    samples[~good[live]] = np.nan
    return KeptTraces(samples, positions[live])


def _recorded(kept: KeptTraces, dt: float, delay: float) -> tuple[GivenTraces, Traces]:
    """Return the store of these traces, and those of them that may be drawn on."""
    given = GivenTraces.of(kept.samples, np.arange(len(kept.samples)))
    sound = np.flatnonzero(given.sound)
    return given, Traces(kept.positions[sound], given, sound, dt, delay)


def _positions(sources: ArrayLike | None, receivers: ArrayLike | None) -> Positions:
    """Return the positions that two arrays of x and y give, or say what is wrong with them."""
    ends = []
    for name, given in (("sources", sources), ("receivers", receivers)):
        places = np.asarray(given)
        if places.ndim != 2 or places.shape[1] != 2 or places.dtype.kind not in "iuf":
            raise SeisfillError(
                f"The {name} are {places.dtype} of shape {places.shape}. Give x and y for each "
                "trace, as (n, 2); on a line, y is zero."
            )
        if (spoilt := np.flatnonzero(~np.isfinite(places).all(axis=1))).size:
            raise SeisfillError(f"Row {spoilt[0]} of the {name} is not finite. Leave it out.")
        ends.append(places @ np.array([1, 1j]))
    if len(ends[0]) != len(ends[1]):
        raise SeisfillError(
            f"There are {len(ends[0]):,} sources and {len(ends[1]):,} receivers. Give one of each "
            "for every trace, repeating a source for all the traces of its shot."
        )
    return Positions.of(*ends)
