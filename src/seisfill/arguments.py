"""Checks of the arguments that users give. Each message names the cause and the cure."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.layout import Spacing


def check_count(name: str, value: object, least: int = 1) -> None:
    """Accept a whole number from `least` up, or None, which leaves the choice to the method."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SeisfillError(f"{name} is {value!r}. Give a whole number, {least} or more.")


def check_number(name: str, value: object) -> None:
    """Accept a finite number that is not negative."""
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) < np.inf):
        raise SeisfillError(f"{name} is {value!r}. Give a number, 0 or more.")


def check_flag(name: str, value: object) -> None:
    """Accept only True or False, since Python would take the text "false" for true."""
    if not isinstance(value, bool | np.bool):
        raise SeisfillError(f"{name} is {value!r}. Give True or False.")


def check_eta(eta: object) -> None:
    """Accept a relative misfit, or None, which leaves the choice to the method."""
    if eta is not None and not (isinstance(eta, Real) and 0 <= float(eta) < 1):
        raise SeisfillError(
            f"eta is {eta!r}. It is the misfit relative to the recorded data: "
            "give a number from 0 to below 1, such as 0.03."
        )


def check_dtype(dtype: DTypeLike) -> np.dtype:
    """Return the working precision as a NumPy type."""
    for precision in (np.dtype(np.complex64), np.dtype(np.complex128)):
        if precision == dtype:
            return precision
    raise SeisfillError(f"The dtype is {dtype!r}. Choose complex64 or complex128.")


def check_mask(mask: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Return a mask of the recorded traces with one axis for each of those in `shape`."""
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
    """Return the spacing as plain floats. None gives sources and receivers one interval."""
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
