"""A trace header's date; and its delay, which shares one scalar with the statics and mutes."""

import numpy as np
from numpy.typing import ArrayLike

from seisfill.errors import SeisfillError
from seisfill.io.segy.headers import TIMES, TRACE, apply_scalar, remove_scalar

_DATE = slice(156, 166)
_SCALARS = (1, -10, 10, -100, 100, -1000, 1000, -10000, 10000)


def put_delay(headers: np.ndarray, seconds: ArrayLike, scaled: bool = True) -> None:
    """Store one delay or each header's, changing the scalar only where it must.

    SU's times are not `scaled`, so there the scalar must become 1.
    """
    delays = np.broadcast_to(seconds, len(headers))
    for delay in np.unique(delays):
        alike = headers[delays == delay]
        _put_one_delay(alike, 1e3 * delay, scaled)
        headers[delays == delay] = alike


def _put_one_delay(headers: np.ndarray, milliseconds: float, scaled: bool) -> None:
    """Store one delay, after rescaling the times of the headers whose scalar cannot hold it."""
    scalars = TRACE.get(headers, "time-scalar")
    if (unfit := ~_holds(milliseconds, scalars) | ((np.abs(scalars) > 1) & (not scaled))).any():
        fitting = [s for s in (_SCALARS if scaled else [1]) if _holds(milliseconds, np.array(s))]
        if not fitting:
            raise SeisfillError(
                f"{'SEG-Y' if scaled else 'SU'} cannot hold a delay of {milliseconds:g} ms. "
                "Write a .npz file instead."
            )
        headers[unfit] = _rescaled(headers[unfit], scalars[unfit], fitting[0])
        scalars[unfit] = fitting[0]
        TRACE.put(headers, "time-scalar", scalars)
    TRACE.put(headers, "delay", remove_scalar(milliseconds, scalars))


def void_impossible_dates(headers: np.ndarray) -> None:
    """Blank the year where ObsPy would refuse the whole file for the date."""
    date = headers[:, _DATE].view(">i2")
    year, day, clock = date[:, 0], date[:, 1], date[:, 2:]
    is_time = ((clock >= 0) & (clock < (24, 60, 60))).all(axis=1)
    is_day = ((day > 0) & (day <= 365 + (year % 4 == 0))) | ~date[:, 1:].any(axis=1)
    year[(year > 0) & ~(is_time & is_day & (year < 10_000))] = 0


def _rescaled(headers: np.ndarray, old: np.ndarray, new: int) -> np.ndarray:
    """Restate the statics and mutes under a new scalar, or refuse if it cannot hold them."""
    TRACE.put(headers, "delay", 0)
    times = headers[:, TIMES].view(">i2")
    milliseconds = apply_scalar(times, old[:, None])
    if (lost := milliseconds[~_holds(milliseconds, np.array(new))]).size:
        raise SeisfillError(
            f"The headers cannot hold this delay beside a static or mute of {lost[0]:g} ms, since "
            "they share one scalar. Write SEG-Y with a delay of whole milliseconds, or a .npz file."
        )
    times[:] = np.rint(remove_scalar(milliseconds, new))
    return headers


def _holds(milliseconds: np.ndarray | float, scalars: np.ndarray) -> np.ndarray:
    """Say whether a two-byte field holds some times exactly under some scalars."""
    stored = remove_scalar(milliseconds, scalars)
    error = np.abs(apply_scalar(np.rint(stored), scalars) - milliseconds)
    return (error < 1e-4) & (np.abs(stored) < 2**15)
