"""Samples: their formats in SEG-Y and SEG-2, and whether they make a live trace."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeVar

import numpy as np

from seisfill.errors import warn
from seisfill.incomplete import bridged, is_sound
from seisfill.traces import SampleStore

Count = TypeVar("Count", int, np.ndarray)

_TYPES = {"ibm": "u4", "ieee": "f4", "ieee64": "f8", "20-bit": "i2"}  # NumPy knows the integers
# What the first byte of an IBM float (a sign and a power of 16) makes of its 24-bit fraction.
_IBM_SCALE = np.outer([1, -1], 16.0 ** np.arange(-64, 64) / 2**24).ravel()
_NULL, _HUGE = -999.25, 1e30  # what programs write for "no value"
_FEWEST_SOUND = 0.1  # of the traces with samples; with fewer, gaps are the rule in this file


class Kind(IntEnum):
    """What an input trace is good for."""

    LIVE = 0  # it is drawn on, though a few of its samples may be bad
    DEAD = 1  # it is marked dead or is constant
    NOT_FINITE = 2  # too many of its samples are bad for it to be drawn on
    AUXILIARY = 3  # it is no part of the survey, as a sweep or a test record is not


def data_bytes(samples: Count, form: str) -> Count:
    """Return how many bytes some samples take in a sample format."""
    if form == "20-bit":
        return (samples + 3) // 4 * 10
    return samples * (3 if form.endswith("24") else np.dtype(_TYPES.get(form, form)).itemsize)


def swap_pairs(raw: np.ndarray) -> np.ndarray:
    """Convert revision 2's third byte order to big-endian. An odd last byte stays."""
    return raw.take(np.minimum(np.arange(raw.shape[-1]) ^ 1, raw.shape[-1] - 1), axis=-1)


def decode(raw: np.ndarray, form: str, byte_order: str) -> np.ndarray:
    """Convert rows of bytes to rows of float32 samples."""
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
    """Read header integers as the "ieee" or "ibm" floats that have the same bits."""
    raw = np.ascontiguousarray(words, ">i4").reshape(1, -1).view(np.uint8)
    return np.nan_to_num(decode(raw, form, "big"), posinf=0, neginf=0).reshape(words.shape)


def single_precision(values: np.ndarray) -> np.ndarray:
    """Convert to float32 quietly. Values beyond its range become infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32)


def nulls_as_nan(samples: np.ndarray) -> np.ndarray:
    """Return traces with NaN for each sample that says "no value" in any of the usual ways."""
    is_null = samples == _NULL
    is_null &= is_null.sum(axis=1, keepdims=True) > 1  # a single one may be a true value
    return np.where(is_null | ~(np.abs(samples) < _HUGE), np.float32(np.nan), samples)


def classify(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's `Kind` as far as its samples tell, and which traces are incomplete.

    A constant trace is dead. An incomplete one has both good samples and bad ones.
    """
    low, high = samples.min(axis=1), samples.max(axis=1)
    is_dead = (low == high) & np.isfinite(low) & ((samples.shape[1] > 1) | (low == 0))
    kinds = np.where(is_dead, Kind.DEAD, Kind.LIVE).astype(np.uint8)
    is_incomplete = np.zeros(len(samples), bool)

    may_have_nulls = ~(np.maximum(high, -low) < _HUGE) | (low <= _NULL)
    rows = np.flatnonzero(may_have_nulls & ~is_dead)
    values = nulls_as_nan(samples[rows])
    has_bad = np.isnan(values).any(axis=1)
    rows, values = rows[has_bad], values[has_bad]
    varies = np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
    kinds[rows] = np.where(varies & is_sound(np.isnan(values)), Kind.LIVE, Kind.NOT_FINITE)
    is_incomplete[rows] = np.isfinite(values).any(axis=1)
    return kinds, is_incomplete


def count_gaps_as_live(kinds: np.ndarray, is_incomplete: np.ndarray) -> None:
    """If nearly every trace has long gaps, make those traces live, in place.

    Such gaps are a file's way of marking mutes or padding, and there is nothing else to draw on.
    """
    has_gaps = is_incomplete & (kinds == Kind.NOT_FINITE)
    if np.sum(kinds == Kind.LIVE) < _FEWEST_SOUND * has_gaps.sum():
        kinds[has_gaps] = Kind.LIVE


def settle_incomplete(
    kinds: np.ndarray, is_incomplete: np.ndarray, locate: Callable[[int], str]
) -> None:
    """Settle the kinds of a whole input's incomplete traces, and warn of their bad samples."""
    count_gaps_as_live(kinds, is_incomplete)
    spoilt = np.flatnonzero(is_incomplete | (kinds == Kind.NOT_FINITE))
    if spoilt.size:
        warn(
            f"Traces with null values, NaN, infinity or masked samples: {spoilt.size:,}, the first "
            f"being {locate(int(spoilt[0]))}. Those samples count as missing."
        )


@dataclass(frozen=True, eq=False)
class Mended:
    """A store that reads another as finite traces: short gaps are bridged, and long ones zero."""

    store: SampleStore

    @property
    def sample_count(self) -> int:
        return self.store.sample_count

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        return bridged(nulls_as_nan(self.store.read_samples(traces)))
