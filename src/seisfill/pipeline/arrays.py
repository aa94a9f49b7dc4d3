"""`interpolate`, which fills a survey, gather or stack that is held in memory as one array."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from seisfill.arguments import check_dtype
from seisfill.errors import warn
from seisfill.estimators.base import Estimator
from seisfill.files import check_space
from seisfill.geometry.grids.layout import Spacing
from seisfill.incomplete import completed
from seisfill.pipeline.array_input import ArraySurvey
from seisfill.pipeline.given_traces import GivenTraces
from seisfill.pipeline.jobs import plan_jobs
from seisfill.pipeline.judging import Filled, judge
from seisfill.pipeline.model import Model, what_was_learnt
from seisfill.pipeline.request import Component, Request, check_time_axis, without_bad_traces
from seisfill.pipeline.saved_models import UNNAMED_UNIT
from seisfill.pipeline.workers import temporary_context
from seisfill.traces import Traces, batches
from seisfill.validation.quality import Quality


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A completed survey.

    Attributes:
        quality: What the blind traces say of it.
        unrecoverable: A mask of the traces that the method had no way to predict. They are zero.
        replaced: A mask of the recorded traces that `replace_bad` made anew.
    """

    quality: Quality
    unrecoverable: np.ndarray = field(repr=False)
    replaced: np.ndarray = field(repr=False)
    _traces: np.ndarray = field(repr=False)

    @property
    def expected_snr(self) -> float | None:
        return self.quality.expected_snr

    def to_array(self) -> np.ndarray:
        """Return every trace, with the input's axes."""
        return self._traces

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._traces, dtype, copy=copy)


def interpolate(
    data: ArrayLike,
    mask: ArrayLike,
    dt: float,
    *,
    delay: float = 0.0,
    axes: str | Sequence[str] | None = None,
    spacing: Spacing | None = None,
    densify: int = 1,
    method: str | Estimator = "auto",
    model: Model | str | PathLike | None = None,
    add_back: float | None = None,
    velocity: Any = None,
    rank: int | None = None,
    eta: float | None = None,
    band: tuple[float, float] | None = None,
    denoise: bool = False,
    replace_bad: bool = False,
    seed: int = 0,
    dtype: DTypeLike = np.complex64,
    jobs: int | None = None,
    memory: float | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> Interpolation:
    """Fill in the missing traces and samples of an array. Recorded samples come back unchanged.

    Args:
        data: Real traces: (trace, time) for a gather or section, (source, receiver, time) for a
            line, or (sx, sy, rx, ry, time). A sample that is NaN or infinite is missing.
        mask: True where the data were recorded: over the sources, the traces or the samples.
        dt: The sample interval in seconds.
        delay: The time of the first sample after the shot, in seconds.
        axes: Their names, in the order of `data`: "inline,crossline,t" for a stacked cube, or
            such as "t,r,s" for another order.
        spacing: The station intervals of a prestack array. By default they are all 1.
        densify: Make the traces this many times denser; of a prestack survey, the sources.
        method: The name of a method, or an estimator such as `MoveoutKriging(statics=False)`.
        model: A model, or its file, to use in place of fitting one.
        add_back: The share of the signal that kriging took for noise to give back. It is 1 by
            default, and 0 gives the least-squares estimate.
        velocity: The RMS velocity for NMO, as a number or as (time, velocity) pairs.
        rank: The rank of a low-rank method.
        eta: Its misfit, relative to the norm of the recorded data.
        band: The lowest and highest frequency to fill, in Hz.
        denoise: Replace each recorded trace by its prediction from the others.
        replace_bad: Make anew the recorded traces that fail the screening.
        seed: Seeds every random choice.
        dtype: The working precision of a method on grids, complex64 or complex128.
        jobs: Workers; by default one for each core.
        memory: A budget in bytes for the work, beside the input and the result themselves.
        scheduler: The address of a Dask scheduler to run on.
        progress: Show a progress bar.
        options: Other settings of the method. One that it lacks is refused.
    """
    options |= {"add_back": add_back, "velocity": velocity, "rank": rank, "eta": eta}
    if check_dtype(dtype) != np.complex64:
        options["dtype"] = dtype
    request = Request(
        method=method,
        options=options,
        saved=what_was_learnt(model),
        band=band,
        denoise=denoise,
        replace_bad=replace_bad,
        seed=seed,
        memory=memory,
        jobs=jobs,
        scheduler=scheduler,
    )
    dt, delay = check_time_axis(dt, delay)
    survey = ArraySurvey.of(data, mask, axes, densify, spacing)
    given = GivenTraces.of(survey.traces, np.flatnonzero(survey.given))
    component, cells = _component(survey, given, request, dt, delay)
    lost, replaced = np.zeros((2, *survey.given.shape), bool)
    if component.replaced:
        replaced.flat[component.replaced.stored_as] = True
    unit = "cells" if spacing is None else UNNAMED_UNIT
    (job,) = plan_jobs([component], request, survey.given.size, unit)
    with temporary_context(scheduler, progress) as context:
        check_space(context.store.folder, job.disk_bytes(), "Point TMPDIR at a larger disk.")
        filled = job.fill(context, unit)
        quality = judge([filled], request)
        survey.traces[~survey.given.ravel() | replaced.ravel()] = np.nan
        _merge(filled, cells, given)
    lost.flat[cells] = filled.tiles.lost & component.new
    if survey.has_nan:
        warn("Some samples that the mask calls recorded are NaN or infinite. They were filled too.")
    for warning in quality.warnings:
        warn(warning)
    return Interpolation(quality, *map(survey.in_given_order, (lost, replaced, survey.samples)))


def _component(
    survey: ArraySurvey, given: GivenTraces, request: Request, dt: float, delay: float
) -> tuple[Component, np.ndarray]:
    """Return the work on the array, and the cells that its targets are."""
    sound, is_kept, replaced = np.flatnonzero(given.sound), given.whole.copy(), None
    recorded = Traces(survey.positions(sound), given, sound, dt, delay)
    if request.replace_bad:
        recorded, replaced = without_bad_traces(recorded, recorded)
        is_kept[replaced.stored_as] = False
    cells, grids = np.flatnonzero(~is_kept | request.denoise), survey.grids
    stations = (grids.stations(cells)[0], grids.source.shape) if grids else None
    origins = np.where(is_kept[cells], cells, -1)
    component = Component(
        recorded,
        survey.positions(cells),
        origins,
        grids,
        stations,
        replaced=replaced,
        mend=partial(given.mended, survey.positions),
    )
    return component, cells


def _merge(filled: Filled, cells: np.ndarray, given: GivenTraces) -> None:
    """Put the traces that were made into the array, wherever it has NaN or is to be denoised."""
    for rows in batches(np.arange(len(cells)), given.sample_count):
        made, old = given.as_given(filled.tiles.read(rows)), given.samples[cells[rows]]
        # Silence is no estimate, so a recorded trace that gets none stays as it is.
        old[~filled.component.new[rows] & made.any(axis=1)] = np.nan
        given.samples[cells[rows]] = completed(old, made)
