"""Differential NMO: stretching a trace in time, as if it had been recorded at another offset.

Time t at the reference offset h₀ becomes √(t² + s(t)² (h² − h₀²)) at the offset h, where s is the
slowness. Ahead of the hyperbola's asymptote, t < s h₀, the shift stays at that of a direct wave,
s (h − h₀). Times are in samples.
"""

from dataclasses import dataclass

import numpy as np

from seisfill.estimators.kriging.compiling import inlined, vectorised

# A Kaiser-windowed sinc, tabulated at fractions of a sample. Its error is below -60 dB.
_TAPS, _FRACTIONS = 16, 1024
_LAGS = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
_KAISER = np.i0(6 * np.sqrt(1 - (_LAGS / (_TAPS / 2)) ** 2)) / np.i0(6)
_SINC = (np.sinc(_LAGS) * _KAISER).astype(np.float32).ravel()
_LEAST_STRETCH = 0.2  # of a sample, when the stretch is undone


@dataclass(frozen=True, eq=False)
class NMO:
    """The moveout of some groups of traces, each group towards its own reference offset.

    Attributes:
        slowness: In samples for each unit of offset, at each time of a flattened trace. Its shape
            is (groups, time), or (1, time) if all groups have the same.
        references: The reference offset of each group.
        start: The time of a record's first sample.
        margin: How many samples ahead of the record the flattened traces start.
    """

    slowness: np.ndarray
    references: np.ndarray
    start: float
    margin: int

    def flatten(
        self,
        samples: np.ndarray,
        rows: np.ndarray,
        offsets: np.ndarray,
        delays: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Move rows of `samples` to their reference offsets, and take out their static delays.

        `rows`, `offsets` and `delays` are (groups, traces). The result is (groups, traces, time).
        """
        groups = np.arange(len(rows)).repeat(rows.shape[1])
        delays = np.broadcast_to(delays, rows.shape)
        length = self.slowness.shape[1]
        flat = self._apply(samples, rows.ravel(), groups, offsets, delays, length, inverse=False)
        return flat.reshape(*rows.shape, length)

    def restore(
        self,
        flat: np.ndarray,
        groups: np.ndarray,
        offsets: np.ndarray,
        delays: np.ndarray,
        length: int,
    ) -> np.ndarray:
        """Undo `flatten` for a plain list of traces, given the group of each."""
        rows = np.arange(len(flat))
        return self._apply(flat, rows, groups, offsets, delays, length, inverse=True)

    def _apply(
        self,
        samples: np.ndarray,
        rows: np.ndarray,
        groups: np.ndarray,
        offsets: np.ndarray,
        delays: np.ndarray,
        length: int,
        inverse: bool,
    ) -> np.ndarray:
        out = np.empty((len(rows), length), np.float32)
        columns = self.references[groups], offsets.ravel(), delays.ravel() - self.margin
        _move(
            np.ascontiguousarray(samples, np.float32),
            np.column_stack([rows, groups % len(self.slowness)]).astype(np.int64),
            np.column_stack(columns).astype(float),
            np.array(self.slowness, float, order="C"),
            float(self.start - self.margin),
            inverse,
            _SINC,
            out,
        )
        return out


@inlined
def moveout(time: float, slowness: float, reference: float, offset: float) -> float:
    """Return how much later an event arrives at `offset` than at the `reference` offset."""
    time = max(time, slowness * reference)
    return np.sqrt(max(time**2 + slowness**2 * (offset**2 - reference**2), 0)) - time


@vectorised
def _move(
    samples: np.ndarray,
    rows: np.ndarray,
    geometry: np.ndarray,
    slowness: np.ndarray,
    start: float,
    inverse: bool,
    sinc: np.ndarray,
    out: np.ndarray,
) -> None:
    """Resample each trace. `rows` holds its row of `samples` and its row of `slowness`."""
    padded = np.zeros(samples.shape[1] + 4 * _TAPS, np.float32)
    times, inverted = np.empty(slowness.shape[1]), np.empty(out.shape[1])
    starts = np.empty((2, out.shape[1]), np.uint32)
    for n in range(len(rows)):
        reference, offset, shift = geometry[n, 0], geometry[n, 1], geometry[n, 2]
        trace, curve = samples[rows[n, 0]], slowness[rows[n, 1]]
        for k in range(len(times)):
            step = float(np.int32(k))
            times[k] = step + shift + moveout(start + step, curve[k], reference, offset)
        if inverse:
            _invert(times, inverted)
        for k in range(len(trace)):
            padded[k + 2 * _TAPS] = trace[k]
        _interpolate(padded, inverted if inverse else times, starts, sinc, out[n])


@inlined
def _invert(times: np.ndarray, out: np.ndarray) -> None:
    """Find the fractional index at which `times` reaches each whole number."""
    k = 0
    for sample in range(len(out)):
        while k < len(times) - 2 and times[k + 1] < sample:
            k += 1
        out[sample] = k + (sample - times[k]) / max(times[k + 1] - times[k], _LEAST_STRETCH)


@inlined
def _interpolate(
    padded: np.ndarray, times: np.ndarray, starts: np.ndarray, sinc: np.ndarray, out: np.ndarray
) -> None:
    """Read a trace at fractional times. It has 2 · _TAPS zeros at each end.

    The first loop stands apart so that it vectorises. Unsigned indices spare a check each.
    """
    in_trace, in_sinc, last = starts[0], starts[1], len(padded) - 3.5 * _TAPS
    for k in range(len(out)):
        first_tap = min(max(times[k], -_TAPS), last) + (1.5 * _TAPS + 1 + 0.5 / _FRACTIONS)
        in_trace[k] = whole = np.int32(first_tap)
        in_sinc[k] = np.int32((first_tap - whole) * _FRACTIONS) * _TAPS
    taps = np.uint64(len(sinc) // _FRACTIONS)  # not a constant, or the loop is unrolled instead
    for k in range(len(out)):
        value = np.float32(0)
        for tap in range(taps):
            value += padded[in_trace[k] + np.uint64(tap)] * sinc[in_sinc[k] + np.uint64(tap)]
        out[k] = value
