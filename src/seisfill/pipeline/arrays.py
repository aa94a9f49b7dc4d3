"""The pipeline for a survey, gather or stack held in memory as one array."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from seisfill.errors import SeisfillError, warn
from seisfill.files import check_space
from seisfill.geometry.grids.layout import Layout, Spacing
from seisfill.io.arrays.axes import LAYOUTS, PRESTACK_AXES, read_axes
from seisfill.io.segy.trace_file import blocks
from seisfill.lowrank.problem import check_count, check_mask, check_spacing
from seisfill.pipeline.cluster import connect
from seisfill.pipeline.request import Cells, Component, Request, check_dt
from seisfill.pipeline.run import Route, fill_all
from seisfill.pipeline.store import Store
from seisfill.pipeline.workers import Workshop
from seisfill.traces import InMemory, Positions, Traces
from seisfill.validation.quality import Quality


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A completed survey.

    Attributes:
        quality: What the blind traces say of it.
        unrecoverable: A mask of the traces that the method had no way to predict. They are zero.
    """

    quality: Quality
    unrecoverable: np.ndarray = field(repr=False)
    _traces: np.ndarray = field(repr=False)

    @property
    def expected_snr(self) -> float | None:
        return self.quality.expected_snr

    def to_array(self) -> np.ndarray:
        """Every trace, in the input's shape."""
        return self._traces

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._traces, dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class _ArrayRecording:
    traces: np.ndarray  # one for each cell
    layout: Layout
    dt: float

    @property
    def sample_count(self) -> int:
        return self.traces.shape[1]

    def read(self, cells: np.ndarray) -> np.ndarray:
        return self.traces[cells]


def interpolate(
    data: ArrayLike,
    mask: ArrayLike,
    dt: float,
    *,
    axes: str | Sequence[str] | None = None,
    densify: int = 1,
    method: str = "auto",
    rank: int | None = None,
    eta: float | None = None,
    seed: int = 0,
    band: tuple[float, float] | None = None,
    spacing: Spacing | None = None,
    denoise: bool = False,
    dtype: DTypeLike = np.complex64,
    jobs: int | None = None,
    memory: float | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> Interpolation:
    """Fill in the missing traces of an array. Recorded traces come back unchanged.

    Args:
        data: Real traces: (trace, time) for a gather or section, (source, receiver, time) for a
            line, or (sx, sy, rx, ry, time).
        mask: True where a trace was recorded: over every axis but time, or over the sources.
        dt: The sample interval in seconds.
        axes: Their names, in the order of `data`: "inline,crossline,t" for a stacked cube, or
            such as "t,r,s" for another order.
        densify: Make the traces this many times denser; of a prestack survey, the sources.
        band: The lowest and highest frequency to fill, in Hz; by default, those the data hold.
        denoise: Replace the recorded traces by the fit too.
        jobs: Workers; by default one for each core.
        memory: A budget in bytes for the work, beside the input and the result themselves.
        scheduler: The address of a Dask scheduler to run on.
        progress: Show a progress bar.

    The other arguments are those of `complete_slice`.
    """
    request = Request(
        method=method,
        options={"rank": rank, "eta": eta, **options},
        band=band,
        denoise=denoise,
        seed=seed,
        dtype=dtype,
        memory=memory,
        jobs=jobs,
        scheduler=scheduler,
    )
    samples, known, order, prestack = _in_standard_order(data, mask, axes)
    check_count("densify", densify)
    spread = known.ndim // 2 if prestack else known.ndim  # the axes that get denser
    steps = np.where(np.arange(known.ndim) < spread, densify or 1, 1)
    shape = tuple(((np.array(known.shape) - 1) * steps + 1).tolist())
    result = np.zeros((*shape, samples.shape[-1]), np.result_type(samples, np.float32))
    recorded, coarse = np.zeros(shape, bool), tuple(np.s_[::step] for step in steps)
    result[coarse], recorded[coarse] = samples, known
    traces = result.reshape(recorded.size, -1)
    unit = "cells" if spacing is None else "units"
    if prestack:
        given = check_spacing(spacing, spread)
        spacing = replace(given, source=tuple((np.array(given.source) / steps[0]).tolist()))
    elif spacing is not None:
        raise SeisfillError("A gather or a stack has no sources to space. Leave spacing out.")
    component, targets = _component(traces, recorded, check_dt(dt), spacing, denoise)

    route = Route(component, request, len(traces))
    with TemporaryDirectory(prefix="seisfill-") as folder, connect(scheduler) as cluster:
        check_space(Path(folder), route.store_bytes(), "Point TMPDIR at a larger disk.")
        shop = Workshop(Store(Path(folder)), cluster, progress=progress)
        (filled,), quality = fill_all([route], shop, unit)
        for block in blocks(len(targets), 4 * traces.shape[1]):
            made = filled.traces(np.arange(len(targets))[block])
            replaced = (component.origins[block] < 0) | made.any(axis=1)
            traces[targets[block][replaced]] = made[replaced]
    for warning in quality.warnings:
        warn(warning)
    lost = np.zeros(shape, bool)
    lost.flat[targets] = filled.lost
    back = np.argsort(order)
    return Interpolation(quality, lost.transpose(back[back < len(shape)]), result.transpose(back))


def _in_standard_order(
    data: ArrayLike, mask: ArrayLike, axes: str | Sequence[str] | None
) -> tuple[np.ndarray, np.ndarray, list[int], bool]:
    """The samples, a mask over their traces, the axes' places in `data`, and if it is prestack."""
    samples, known = np.asarray(data), np.asarray(mask)
    layouts = [layout for layout in LAYOUTS if len(layout) == samples.ndim]
    if not (layouts and samples.size and samples.dtype.kind in "iuf"):
        raise SeisfillError(
            f"The data are {samples.dtype} of shape {samples.shape}. Give real traces with axes "
            "(trace, time), (source, receiver, time) or (sx, sy, rx, ry, time)."
        )
    words = layouts[0] if axes is None else axes
    text = ",".join(map(str, words)) if isinstance(words, list | tuple) else str(words)
    names = read_axes(text, samples.shape, "data", "axes=")
    layout = next(layout for layout in layouts if sorted(layout) == sorted(names))
    order = [names.index(name) for name in layout]
    samples, prestack = samples.transpose(order), layout in PRESTACK_AXES
    shape = samples.shape[:-1]
    if known.ndim == samples.ndim and known.size:
        known = known.transpose(order)
        if (known == known[..., :1]).all():
            known = known[..., 0]  # a mask over time too, the same at every sample
    elif known.ndim in (len(shape), len(shape) // 2):
        known = known.transpose(np.argsort(np.argsort(order[: known.ndim])))
    if not prestack and known.shape != shape:
        raise SeisfillError(f"The mask has shape {known.shape}. Give one over the traces, {shape}.")
    return samples, np.broadcast_to(check_mask(known, shape), shape), order, prestack


def _component(
    traces: np.ndarray, known: np.ndarray, dt: float, spacing: Spacing | None, denoise: bool
) -> tuple[Component, np.ndarray]:
    """With the cells of its targets. Only a prestack array has a `spacing`."""
    recorded, targets = np.flatnonzero(known), np.flatnonzero(~known | denoise)
    for block in blocks(len(recorded), 4 * traces.shape[1]):
        if not np.isfinite(traces[recorded[block]]).all():
            raise SeisfillError(
                "The recorded traces hold NaN or infinity. Set the mask False at those traces."
            )
    half = known.ndim // 2
    if spacing:
        sources = _stations(known.shape[:half], spacing.source)
        receivers = _stations(known.shape[half:], spacing.receiver)
        centred = sources.mean() - receivers.mean()
        receivers += centred if spacing.shift is None else complex(*spacing.shift)

    def place(cells: np.ndarray) -> Positions:
        if spacing:
            return Positions.of(sources[cells // len(receivers)], receivers[cells % len(receivers)])
        return Positions.of(*2 * [_stations(known.shape, (1, 1))[cells]])

    def binned() -> Cells:
        if not spacing:
            raise SeisfillError(
                "This method needs sources and receivers, which a gather or a stack lacks. "
                "Choose auto."
            )
        layout = Layout(known.shape, spacing, recorded, np.arange(known.size))
        return Cells(_ArrayRecording(traces, layout, dt), recorded, targets)

    return Component(
        Traces(place(recorded), InMemory(traces), recorded, dt),
        place(targets),
        np.where(known.flat[targets], targets, -1),
        binned,
        prestack_array=bool(spacing),
        stations=(targets // len(receivers), known.shape[:half]) if spacing else None,
    ), targets


def _stations(shape: tuple[int, ...], steps: tuple[float, ...]) -> np.ndarray:
    axes = len(shape)
    return np.indices(shape).reshape(axes, -1).T @ (np.array([1, 1j])[:axes] * steps[:axes])
