"""One checked frequency slice, as every method receives it."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.layout import Spacing


@dataclass(frozen=True, eq=False)
class Problem:
    """`observed` counts only where `mask` is set; elsewhere it may hold anything."""

    observed: np.ndarray
    mask: np.ndarray  # as many axes as `observed`, and broadcastable to it
    spacing: Spacing
    dtype: np.dtype
    seed: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.observed.shape


def pose(
    observed: ArrayLike, mask: ArrayLike, spacing: Spacing | None, dtype: DTypeLike, seed: int
) -> Problem:
    values = np.asarray(observed)
    if values.ndim not in (2, 4) or values.size == 0 or values.dtype.kind not in "iufc":
        raise SeisfillError(
            f"The slice is {values.dtype} of shape {values.shape}. Give numbers with axes "
            "(sx, sy, rx, ry), or (source, receiver) for a line."
        )
    check_count("seed", seed, least=0)
    return Problem(
        values,
        check_mask(mask, values.shape),
        check_spacing(spacing, values.ndim // 2),
        check_dtype(dtype),
        seed,
    )


def check_mask(mask: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """The mask with one axis for each of `shape`."""
    known = np.asarray(mask)
    sources = shape[: len(shape) // 2]
    if known.dtype != bool:
        raise SeisfillError(
            f"The mask is {known.dtype}. Give a boolean one, True where a trace was recorded."
        )
    if known.shape == sources:
        known = known.reshape(sources + (1,) * len(sources))
    if known.ndim != len(shape) or any(
        length not in (1, full) for length, full in zip(known.shape, shape, strict=True)
    ):
        raise SeisfillError(
            f"The mask has shape {known.shape}. Give one over the sources, {sources}, "
            f"or over all the axes, {shape}."
        )
    if not known.any():
        raise SeisfillError("The mask is all False. Set it True where a trace was recorded.")
    return known


def check_spacing(spacing: Spacing | None, axes: int) -> Spacing:
    if spacing is None:
        return Spacing((1.0,) * axes, (1.0,) * axes)
    try:
        source, receiver, shift = (
            np.asarray(values, float).reshape(axes)
            for values in (
                spacing.source,
                spacing.receiver,
                np.zeros(axes) if spacing.shift is None else spacing.shift,
            )
        )
        sound = np.isfinite([source, receiver, shift]).all() and min(*source, *receiver) > 0
    except (AttributeError, TypeError, ValueError):
        sound = False
    if not sound:
        raise SeisfillError(
            f"The spacing is {spacing!r}. Give a seisfill.Spacing with {axes} positive "
            "interval(s) for the sources and as many for the receivers."
        )
    return Spacing(
        tuple(source.tolist()),
        tuple(receiver.tolist()),
        None if spacing.shift is None else tuple(shift.tolist()),
    )


def check_dtype(dtype: DTypeLike) -> np.dtype:
    for precision in (np.dtype(np.complex64), np.dtype(np.complex128)):
        if precision == dtype:
            return precision
    raise SeisfillError(f"The dtype is {dtype!r}. Choose complex64 or complex128.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Accept None, which leaves the choice to the method, or a whole number."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SeisfillError(f"{name} is {value!r}. Give a whole number, {least} or more.")


def check_number(name: str, value: object) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) < np.inf):
        raise SeisfillError(f"{name} is {value!r}. Give a number, 0 or more.")


def check_eta(eta: object) -> None:
    if eta is not None and not (isinstance(eta, Real) and 0 <= float(eta) < 1):
        raise SeisfillError(
            f"eta is {eta!r}. It is the misfit relative to the recorded data: "
            "give a number from 0 to below 1, such as 0.03."
        )


def normalised(values: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, float]:
    """Recorded values scaled to a peak of 1 in the working precision, and that scale."""
    peak = float(np.abs(values).max())
    if not np.isfinite(peak):
        raise SeisfillError(
            "The recorded traces hold NaN or infinity. Set the mask False at those traces."
        )
    return (values / (peak or 1.0)).astype(dtype, copy=False), peak
