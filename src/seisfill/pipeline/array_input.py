"""An array of traces that is given in Python: its axes, its mask, and where its traces lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from seisfill.arguments import check_count, check_mask, check_spacing
from seisfill.errors import SeisfillError
from seisfill.files import format_size
from seisfill.geometry.grids.binned import grids_of_array
from seisfill.geometry.grids.grid import Geometry
from seisfill.geometry.grids.layout import Spacing
from seisfill.io.arrays.axes import LAYOUTS, PRESTACK_AXES, read_axes
from seisfill.pipeline.budget import TRACE_BYTES
from seisfill.pipeline.memory import available_memory
from seisfill.traces import Positions

_MOST_PER_GIVEN = 1000  # traces that densifying may make of each one, as in the command


@dataclass(frozen=True, eq=False)
class ArraySurvey:
    """The array in the standard order of axes, made as dense as the result is to be.

    Attributes:
        samples: A copy of the data, which becomes the result. Masked samples are NaN.
        given: A mask of the traces that have any unmasked sample.
        order: Where each axis stands in the user's data.
        grids: Those of the sources and receivers; None for a gather or a stack.
        has_nan: Whether some unmasked samples are not finite.
    """

    samples: np.ndarray
    given: np.ndarray
    order: list[int]
    grids: Geometry | None
    has_nan: bool

    @classmethod
    def of(
        cls,
        data: ArrayLike,
        mask: ArrayLike,
        axes: str | Sequence[str] | None,
        densify: int,
        spacing: Spacing | None,
    ) -> "ArraySurvey":
        """Check the arguments of `interpolate` that describe the array, and lay it out."""
        samples, order, is_prestack = _in_standard_order(data, axes)
        known = _mask_over_samples(mask, samples.shape, order, is_prestack)
        if isinstance(data, np.ma.MaskedArray):
            known = known & ~np.ma.getmaskarray(data).transpose(order)
        check_count("densify", densify)
        axis_count = samples.ndim - 1
        dense_axes = axis_count // 2 if is_prestack else axis_count
        steps = [int(densify or 1) if axis < dense_axes else 1 for axis in range(axis_count)]
        lengths = zip(samples.shape[:-1], steps, strict=True)
        shape = tuple((length - 1) * step + 1 for length, step in lengths)
        dtype = np.result_type(samples, np.float32)
        _check_size(shape, samples.shape, dtype)

        grids = None
        if is_prestack:
            spacing = check_spacing(spacing, dense_axes)
            finer = tuple(interval / steps[0] for interval in spacing.source)
            grids = grids_of_array(shape, replace(spacing, source=finer))
        elif spacing is not None:
            raise SeisfillError("A gather or a stack has no sources to space. Leave spacing out.")
        result, given = np.zeros((*shape, samples.shape[-1]), dtype), np.zeros(shape, bool)
        coarse, has_nan = tuple(np.s_[::step] for step in steps), False
        given[coarse] = known.any(axis=-1)
        for copy, values, is_known in zip(result[coarse], samples, known, strict=True):
            copy[:] = np.where(is_known, values, np.nan)
            has_nan |= bool((is_known & ~np.isfinite(values)).any())
        return cls(result, given, order, grids, has_nan)

    @property
    def traces(self) -> np.ndarray:
        """A view of the samples with one row for each cell of the array."""
        return self.samples.reshape(self.given.size, -1)

    def positions(self, cells: np.ndarray) -> Positions:
        """Return where the traces of some cells lie. Those of a gather or a stack are 1 apart."""
        if self.grids:
            sources, receivers = self.grids.stations(cells)
            return Positions.of(
                self.grids.source.positions()[sources], self.grids.receiver.positions()[receivers]
            )
        indices = np.unravel_index(cells, self.given.shape)
        places = np.array([1, 1j])[: len(indices)] @ np.array(indices)
        return Positions.of(places, places)

    def in_given_order(self, values: np.ndarray) -> np.ndarray:
        """Return an array over the samples, or over the traces, with the user's order of axes."""
        back = np.argsort(self.order)
        return values.transpose(back[back < values.ndim])


def _in_standard_order(
    data: ArrayLike, axes: str | Sequence[str] | None
) -> tuple[np.ndarray, list[int], bool]:
    """Return the samples with time last, the axes' places in `data`, and if they are prestack."""
    samples = np.asarray(data)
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
    return samples.transpose(order), order, layout in PRESTACK_AXES


def _mask_over_samples(
    mask: ArrayLike, shape: tuple[int, ...], order: list[int], is_prestack: bool
) -> np.ndarray:
    """Spread a mask of sources, traces or samples over all the samples, without copying it."""
    known, traces = np.asarray(mask), shape[:-1]
    in_time = None
    if known.ndim == len(shape) and known.size:
        in_time = known.transpose(order)
        if in_time.shape[-1] not in (1, shape[-1]):
            raise SeisfillError(
                f"The mask has {in_time.shape[-1]} samples in time, and the data {shape[-1]}. "
                "Give one of the data's shape, or one over the traces."
            )
        known = in_time.max(axis=-1)
    elif known.ndim in (len(traces), len(traces) // 2):
        known = known.transpose(np.argsort(np.argsort(order[: known.ndim])))
    if not is_prestack and known.shape != traces:
        raise SeisfillError(
            f"The mask has shape {known.shape}. Give one over the traces, {traces}."
        )
    known = check_mask(known, traces)
    return np.broadcast_to(known[..., None] if in_time is None else in_time.astype(bool), shape)


def _check_size(shape: tuple[int, ...], given: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse a result that is too large, before any memory is taken for it."""
    count, given_count = math.prod(shape), math.prod(given[:-1])
    if count > _MOST_PER_GIVEN * given_count:
        raise SeisfillError(
            f"The result would have {count:,} traces, made from only {given_count:,}; the limit "
            f"is {_MOST_PER_GIVEN} for each one. Give a smaller densify."
        )
    needed, free = count * (given[-1] * dtype.itemsize + TRACE_BYTES), available_memory()
    if needed > free:
        raise SeisfillError(
            f"The result needs {format_size(needed)} of memory, and the limit is what is free, "
            f"{format_size(free)}. Fill a part, or use the command, which works from files."
        )
