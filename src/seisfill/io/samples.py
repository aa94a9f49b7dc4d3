"""Samples: their formats in SEG-Y and SEG-2, and whether they make a live trace."""

from collections.abc import Callable
from enum import IntEnum
from typing import TypeVar

import numpy as np

from seisfill.errors import warn

Count = TypeVar("Count", int, np.ndarray)

_TYPES = {"ibm": "u4", "ieee": "f4", "ieee64": "f8", "20-bit": "i2"}  # NumPy knows the integers
# What the first byte of an IBM float (a sign and a power of 16) makes of its 24-bit fraction.
_IBM_SCALE = np.outer([1, -1], 16.0 ** np.arange(-64, 64) / 2**24).ravel()
_NULL, _HUGE = -999.25, 1e30  # what programs write for "no value"


class Kind(IntEnum):
    LIVE = 0
    DEAD = 1
    NOT_FINITE = 2
    AUXILIARY = 3


def data_bytes(samples: Count, form: str) -> Count:
    if form == "20-bit":
        return (samples + 3) // 4 * 10
    return samples * (3 if form.endswith("24") else np.dtype(_TYPES.get(form, form)).itemsize)


def swap_pairs(raw: np.ndarray) -> np.ndarray:
    """Revision 2's third byte order as big-endian. An odd last byte stays."""
    return raw.take(np.minimum(np.arange(raw.shape[-1]) ^ 1, raw.shape[-1] - 1), axis=-1)


def decode(raw: np.ndarray, form: str, byte_order: str) -> np.ndarray:
    """Rows of bytes as rows of samples. Values beyond the range of float32 become infinite."""
    raw, is_little = swap_pairs(raw) if byte_order == "pairs" else raw, byte_order == "little"
    if form.endswith("24"):
        words = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
        words[..., :3] = raw.reshape(*words.shape[:2], 3)[..., :: -1 if is_little else 1]
        return single_precision(words.view(">i4" if form == "int24" else ">u4")[..., 0] >> 8)
    values = raw.view(np.dtype(_TYPES.get(form, form)).newbyteorder("<" if is_little else ">"))
    if form == "20-bit":  # one word with four exponents, then four fractions in ones' complement
        groups = values.reshape(len(raw), -1, 5).astype(np.int32)
        exponents, fractions = (groups[..., :1] >> np.arange(0, 16, 4)) & 0xF, groups[..., 1:]
        values = ((fractions + (fractions < 0)) << exponents).reshape(len(raw), -1)
    elif form == "ibm":
        words = values.astype(np.uint32)
        values = _IBM_SCALE.take(words >> 24)
        values *= words & 0xFFFFFF
    return single_precision(values)


def as_floats(words: np.ndarray, form: str) -> np.ndarray:
    """Header integers, read as the "ieee" or "ibm" floats of the same bits."""
    raw = np.ascontiguousarray(words, ">i4").reshape(1, -1).view(np.uint8)
    return np.nan_to_num(decode(raw, form, "big"), posinf=0, neginf=0).reshape(words.shape)


def single_precision(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32)


def classify(samples: np.ndarray) -> np.ndarray:
    """The kind of each trace, as far as its samples tell. A constant one is dead."""
    low, high = samples.min(axis=1), samples.max(axis=1)
    is_dead = (low == high) & np.isfinite(low) & ((samples.shape[1] > 1) | (low == 0))
    is_spoilt = ~(np.maximum(high, -low) < _HUGE)
    nulled = np.flatnonzero(low == _NULL)
    is_spoilt[nulled] |= (samples[nulled] == _NULL).sum(axis=1) > 1
    return np.select([is_dead, is_spoilt], [Kind.DEAD, Kind.NOT_FINITE], Kind.LIVE).astype(np.uint8)


def warn_of_not_finite(kinds: np.ndarray, locate: Callable[[int], str]) -> None:
    if (spoilt := np.flatnonzero(kinds == Kind.NOT_FINITE)).size:
        warn(
            f"Traces with null values, NaN or infinity count as missing: {spoilt.size}, "
            f"the first being {locate(int(spoilt[0]))}."
        )
