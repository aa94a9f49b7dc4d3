"""Differential moveout: stretching a trace in time, as if it had been recorded at another offset.

Time t at the offset h₀ becomes √(t² + s(t)² (h² − h₀²)) at h. Ahead of the hyperbola's asymptote,
t < s h₀, the shift stays at that of a direct wave, s (h − h₀). Times are in samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from seisfill.estimators.kriging.lanes import WIDTH, compiled, inlined, load, total
from seisfill.threads import in_parallel

_FRACTIONS = 1024  # of a sample; the error is below -60 dB
_TAPS = np.arange(WIDTH) - (WIDTH // 2 - 1) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
_KAISER = np.i0(6 * np.sqrt(1 - (_TAPS / (WIDTH / 2)) ** 2)) / np.i0(6)
_SINC = (np.sinc(_TAPS) * _KAISER).astype(np.float32)


@inlined
def _resample(
    padded: np.ndarray, times: np.ndarray, starts: np.ndarray, sinc: np.ndarray, out: np.ndarray
) -> None:
    """The trace has 2 · WIDTH zeros at each end. The first loop is apart so that it vectorises."""
    in_trace, in_sinc, last = starts[0], starts[1], len(padded) - 3.5 * WIDTH
    for k in range(len(out)):
        first_tap = min(max(times[k], -WIDTH), last) + (1.5 * WIDTH + 1 + 0.5 / _FRACTIONS)
        in_trace[k] = whole = np.int32(first_tap)
        in_sinc[k] = np.int32((first_tap - whole) * _FRACTIONS) * WIDTH
    for k in range(len(out)):
        out[k] = total(load(padded, in_trace[k]) * load(sinc, in_sinc[k]))


@compiled
def _move(
    samples: np.ndarray,
    rows: np.ndarray,
    offsets: np.ndarray,
    slowness: np.ndarray,
    start: float,
    margin: int,
    back: bool,
    sinc: np.ndarray,
    out: np.ndarray,
) -> None:
    padded = np.zeros(samples.shape[1] + 4 * WIDTH, np.float32)
    times, inverse = np.empty(len(slowness)), np.empty(out.shape[1])
    starts, steps = np.empty((2, out.shape[1]), np.int32), np.arange(float(len(times)))
    for n in range(len(rows)):
        reference, offset, shift = offsets[n, 0], offsets[n, 1], offsets[n, 2] - margin
        for k in range(len(times)):
            time = max(start - margin + steps[k], slowness[k] * reference)
            square = time**2 + slowness[k] ** 2 * (offset**2 - reference**2)
            times[k] = steps[k] + shift + np.sqrt(max(square, 0)) - time
        if back:
            k = 0
            for sample in range(len(inverse)):
                while k < len(times) - 2 and times[k + 1] < sample:
                    k += 1
                inverse[sample] = k + (sample - times[k]) / max(times[k + 1] - times[k], 0.2)
        trace = samples[rows[n]]
        for k in range(len(trace)):
            padded[k + 2 * WIDTH] = trace[k]
        _resample(padded, inverse if back else times, starts, sinc, out[n])


@dataclass(frozen=True, eq=False)
class Moveout:
    """Flattened traces start `margin` samples early, and have one sample for each slowness."""

    slowness: np.ndarray  # samples for each unit of offset
    start: float  # the time of a record's first sample
    margin: int

    def flatten(
        self,
        samples: np.ndarray,
        rows: np.ndarray,
        reference: np.ndarray,
        offsets: np.ndarray,
        statics: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Those rows of `samples`, at the reference offset and without their static delays."""
        return self._apply(samples, rows, (reference, offsets, statics), len(self.slowness), False)

    def restore(
        self,
        flat: np.ndarray,
        reference: np.ndarray,
        offsets: np.ndarray,
        statics: np.ndarray | float,
        length: int,
    ) -> np.ndarray:
        return self._apply(flat, np.arange(len(flat)), (reference, offsets, statics), length, True)

    def _apply(
        self, samples: np.ndarray, rows: np.ndarray, columns: tuple, length: int, back: bool
    ) -> np.ndarray:
        out = np.empty((rows.size, length), np.float32)
        table = np.stack(np.broadcast_arrays(*columns, rows)[:3], axis=-1, dtype=float)
        moveout = self.slowness, self.start, self.margin
        _move(samples, rows.ravel(), table.reshape(-1, 3), *moveout, back, _SINC, out)
        return out.reshape(*rows.shape, length)


def scan_slowness(
    samples: np.ndarray, pairs: np.ndarray, offsets: np.ndarray, start: float, window: int
) -> np.ndarray:
    """The slowness at each time that makes some pairs of traces most alike.

    `pairs` and `offsets` are (2, pairs): the rows of `samples`, and their offsets.
    """
    count, apart = samples.shape[1], np.abs(offsets[0] - offsets[1])
    if not apart.any():
        return np.zeros(count)
    # From a fraction of a sample between neighbours to a whole window.
    tried = np.r_[0, np.geomspace(0.3, window / 2, 36)] / np.sqrt(np.mean(apart**2))
    step = max(window // 4, 1)
    edges = np.arange(0, count, step)

    def smoothed(products: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(np.add.reduceat(products, edges, axis=1), 1.0, axis=1)

    first = samples[pairs[0]]
    energy = smoothed(first**2)
    floor = 0.03 * energy.mean(axis=1, keepdims=True) + 1e-30

    def likeness(slowness: float) -> np.ndarray:
        moved = Moveout(np.full(count, slowness), start, 0).flatten(samples, pairs[1], *offsets)
        return np.mean(smoothed(first * moved) / (energy + smoothed(moved**2) + floor), axis=0)

    best = _smooth_path(np.array(list(in_parallel(likeness, tried))))
    path = ndimage.gaussian_filter1d(
        np.interp(best, np.arange(len(tried)), tried), 1.5, mode="nearest"
    )
    return np.interp(np.arange(count), edges + step / 2, path)


def _smooth_path(scores: np.ndarray) -> np.ndarray:
    """The best row of each column, to a fraction, with a charge on each move between rows."""
    rows = np.arange(len(scores))
    charge = 0.01 * np.abs(rows[:, None] - rows)
    totals, origins = -1e-4 * rows, []
    for column in scores.T:
        origins.append((totals - charge).argmax(axis=1))
        totals = (totals - charge).max(axis=1) + column
    path = [totals.argmax()]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    best = np.array(path[::-1])
    below, at, above = (
        scores[(best + k).clip(0, rows[-1]), np.arange(len(best))] for k in (-1, 0, 1)
    )
    bend = np.minimum(below - 2 * at + above, -1e-9)
    return best + (best > 0) * np.clip((below - above) / (2 * bend), -0.5, 0.5)
