"""Fitting traces at any positions once, and then predicting at any others."""

from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from seisfill.errors import SeisfillError, warn
from seisfill.estimators import base
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.pipeline.fitted import estimator_for, fit_and_check, works_on_slices
from seisfill.pipeline.memory import worker_count
from seisfill.pipeline.request import Request, check_dt
from seisfill.pipeline.tiles import cut_tiles
from seisfill.threads import in_parallel, threads
from seisfill.traces import Positions, Traces
from seisfill.validation.forecast import FAINT, forecast
from seisfill.validation.quality import Quality, assess

_SAME = 0.002  # of the distance between recorded traces, for a target to be one of them


@dataclass(frozen=True, eq=False)
class Model:
    """What `fit` learnt, with the traces that it draws on.

    Attributes:
        quality: How well it predicted recorded shots that it was not shown.
    """

    quality: Quality
    _model: base.Model = field(repr=False)
    _recorded: Traces = field(repr=False)  # all of them; the model may screen some out
    _nearest: Nearest = field(repr=False)
    _same: float = field(repr=False)
    _reach: float = field(repr=False)
    _jobs: int = field(repr=False)

    def predict(self, sources: ArrayLike, receivers: ArrayLike) -> np.ndarray:
        """The traces at these positions, each (n, 2), as float32 of shape (n, time).

        Where a trace was recorded, it is that trace. Far from all of them it is faint, with a
        warning.
        """
        model, targets = self._model, _positions(sources, receivers)
        traces = np.empty((len(targets), self._recorded.sample_count), np.float32)
        found = self._nearest.within(targets, self._same, 1)[:, 0]
        traces[found >= 0] = self._recorded.read(found[found >= 0])
        new = np.flatnonzero(found < 0)

        def predict(tile: np.ndarray) -> int:
            made = model.near(places := targets[new[tile]]).predict(places)
            traces[new[tile]] = made.samples
            return int(np.sum(self._nearest(places[made.doubt > FAINT]) > self._reach))

        with threads(self._jobs):
            far = sum(in_parallel(predict, cut_tiles(targets[new], traces.shape[1])))
        if far:
            warn(
                f"{far:,} of the {len(targets):,} targets lie too far from any recorded trace to "
                "be predicted, and come out faint. Check their positions and their unit."
            )
        return traces


def fit(
    traces: ArrayLike,
    sources: ArrayLike,
    receivers: ArrayLike,
    dt: float,
    *,
    delay: float = 0.0,
    method: str = "auto",
    seed: int = 0,
    jobs: int | None = None,
) -> Model:
    """Learn from recorded traces at their true positions, on a grid or not.

    Args:
        traces: Real samples, (n, time). A trace of zeros is dead, and is left out.
        sources: The x and y of each trace's source, (n, 2), in any one unit of length.
        receivers: The same for its receiver.
        dt: The sample interval in seconds.
        delay: The time of the first sample after the shot, in seconds.
        method: "auto", or another of those that need no grid.
        seed: Seeds every random choice.
        jobs: Threads; by default one for each core.
    """
    request = Request(method=method, seed=seed, jobs=jobs)
    if works_on_slices(method):
        raise SeisfillError(f"{method} needs a grid. Choose auto, or use seisfill.interpolate.")
    samples, positions = np.asarray(traces), _positions(sources, receivers)
    if samples.ndim != 2 or len(samples) != len(positions) or samples.dtype.kind not in "iuf":
        raise SeisfillError(
            f"The traces are {samples.dtype} of shape {samples.shape}. Give real samples of "
            f"shape ({len(positions)}, time), one row for each source and receiver."
        )
    if not (isinstance(delay, Real) and np.isfinite(float(delay))):
        raise SeisfillError(f"delay is {delay!r}. Give the time of the first sample in seconds.")
    if not (live := samples.any(axis=1)).any():
        raise SeisfillError("There is no trace with a sample other than zero. Give live traces.")
    with np.errstate(over="ignore"):
        samples = samples[live].astype(np.float32, copy=False)
    if (spoilt := np.flatnonzero(live)[~np.isfinite(samples).all(axis=1)]).size:
        raise SeisfillError(f"Trace {spoilt[0]} holds NaN or infinity. Leave such traces out.")
    recorded = Traces.of(samples, positions[live], check_dt(dt), float(delay))
    nearest = Nearest(recorded.positions)
    if not (step := spacing(nearest.tree)):
        raise SeisfillError("The traces do not lie apart. Give each its own source and receiver.")

    with threads(jobs := worker_count(jobs)):
        fitted = fit_and_check(estimator_for(request), recorded, positions[:0], request)
        model = fitted.model.with_traces(recorded)
    evidence, learnt = fitted.evidence, model.learnt("units")
    quality = assess([forecast(evidence, np.zeros(0))], method=method, learnt=learnt)
    for warning in quality.warnings:
        warn(warning)
    return Model(quality, model, recorded, nearest, _SAME * step, evidence.reach, jobs)


def _positions(sources: ArrayLike, receivers: ArrayLike) -> Positions:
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
