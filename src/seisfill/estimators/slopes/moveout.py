"""Normal moveout (NMO) in a gather: the scan for it, and the correction of a patch.

A reflection arrives at t² = t₀² + (h / v)², for the offset h and the velocity v. In a sparse
gather the shift from one trace to the next is many periods, and it stretches the wavelet too.
Moving all the traces of a patch to one offset leaves only small slopes to be learnt.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from seisfill.errors import SeisfillError
from seisfill.estimators.slopes.chart import Chart
from seisfill.traces import Positions, Traces

# Before this multiple of h / v the hyperbola is not followed, since it would stretch without bound.
EARLIEST = 1.2
WINDOW = 5.0  # periods, in which neighbouring traces are correlated
MOST_PAIRS = 24
STEEPEST = 16.0  # periods from one trace to the next, along the asymptote
# The scan must find this correlation between neighbours, and this much more than they have as
# they are. Hidden traces then have the last word.
LEAST_CORRELATION, LEAST_GAIN = 0.15, 0.1
_TAPS, _FRACTIONS = 4, 256  # of the interpolating sinc: on either side, and within a sample


@dataclass(frozen=True, eq=False)
class Moveout:
    """Hyperbolas whose slowness may change with time.

    Attributes:
        times: Zero-offset times in seconds, in rising order.
        slownesses: At each, in seconds for a unit of `distances`.
        apex: Where on the chart the source lies, if the traces have no offsets to say so.
    """

    times: np.ndarray
    slownesses: np.ndarray
    apex: complex | None = None

    @classmethod
    def of(cls, velocity: object, midpoint: complex = 0) -> "Moveout":
        """Read a user's velocity, which is a number, (time, velocity) pairs, or rows of
        (x, y, time, velocity). Of those rows, the ones nearest the `midpoint` are taken."""
        try:
            picks = np.asarray(velocity, float)
        except (TypeError, ValueError):
            picks = np.zeros(0)
        picks = np.array([[0, picks]]) if picks.ndim == 0 else picks
        is_table = picks.ndim == 2 and picks.shape[1] in (2, 4) and picks.size > 0
        if not (is_table and np.isfinite(picks).all() and (picks[:, -1] > 0).all()):
            raise SeisfillError(
                "The velocity must be a positive number, (time, velocity) pairs, or rows of "
                "(x, y, time, velocity)."
            )
        if picks.shape[1] == 4:
            distances = np.abs(picks[:, 0] + 1j * picks[:, 1] - midpoint)
            picks = picks[distances == distances.min(), 2:]
        times, velocities = picks[np.argsort(picks[:, 0])].T
        return cls(times, 1 / velocities)

    def describe(self, unit: str) -> str:
        """Give the velocities, or without offsets the slopes of the asymptotes, in words."""
        ends = np.unique(self.slownesses[[0, -1]])
        if self.apex is None:
            return " to ".join(f"{1 / slowness:,.0f}" for slowness in ends[::-1]) + f" {unit}/s"
        return " to ".join(f"{1e3 * end:.0f}" for end in ends) + " ms between recorded traces"

    def distances(self, positions: Positions, chart: Chart) -> np.ndarray:
        """Return the offsets, or failing those the distances from the apex in trace spacings."""
        return positions.offsets if self.apex is None else np.abs(chart(positions) - self.apex)

    def arrivals(self, times: np.ndarray, reference: float, distances: np.ndarray) -> np.ndarray:
        """Return when what arrives at these `times` at the `reference` distance arrives at each
        of the other `distances`, as (distances, times)."""
        picks = np.maximum.accumulate(np.hypot(self.times, self.slownesses * reference))
        slowness = np.interp(times, picks, self.slownesses)
        moved = times + _shift(times, slowness, reference, distances[:, None])
        return np.maximum.accumulate(moved, axis=1)


def _shift(
    time: np.ndarray, slowness: np.ndarray, reference: np.ndarray | float, distance: np.ndarray
) -> np.ndarray:
    """Return how much later an event comes at `distance` than it does at `reference`."""
    time = np.maximum(time, EARLIEST * slowness * reference)
    return np.sqrt(time**2 + slowness**2 * (distance**2 - reference**2)) - time


def resampled(samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Read each trace at fractional samples, by a Lanczos kernel. Outside it there is silence."""
    places = places.clip(-_TAPS, samples.shape[1] + _TAPS - 1)
    whole = np.floor(places).astype(int)
    fractions = np.rint(_FRACTIONS * (places - whole)).astype(int)
    around = sliding_window_view(np.pad(samples, ((0, 0), (2 * _TAPS,) * 2)), 2 * _TAPS, axis=1)
    taken = around[np.arange(len(samples))[:, None], whole + _TAPS + 1]
    return np.einsum("ijk,ijk->ij", taken, _kernels().take(fractions, axis=0))


@cache
def _kernels() -> np.ndarray:
    """Return the taps of the Lanczos kernel for each fraction of a sample."""
    lags = np.linspace(0, 1, _FRACTIONS + 1)[:, None] - np.arange(1 - _TAPS, _TAPS + 1)
    kernels = np.sinc(lags) * np.sinc(lags / _TAPS)
    return (kernels / kernels.sum(axis=1, keepdims=True)).astype("f4")


def has_offsets(positions: Positions, chart: Chart) -> bool:
    """Say whether offset changes along the gather, as it does not in a stack or a bare array."""
    return bool(np.ptp(positions.offsets) > 2 * chart.spacing)


def scan(recorded: Traces, chart: Chart, period: float) -> Moveout | None:
    """Find the hyperbolas along which neighbouring traces are most alike, if there are any.

    The traces must be in their order on the chart. `period` is the dominant one, in samples.
    """
    positions, order = recorded.positions, np.arange(len(recorded))
    offsets_known = has_offsets(positions, chart)
    if offsets_known:
        if not chart.in_line:
            order = np.argsort(positions.offsets.round(6), stable=True)
        places, apexes, unit = positions.offsets, np.zeros(1), chart.spacing
    elif chart.in_line:
        places, unit = chart(positions).real, 1.0
        apexes = places.min() + np.ptp(places) * np.linspace(-0.6, 1.6, 67)
    else:
        return None
    firsts = np.unique(np.linspace(0, len(order) - 2, MOST_PAIRS).round().astype(int))
    pairs = order[firsts], order[firsts + 1]
    likeness = _Likeness.of(recorded, pairs, places, period)
    slownesses = period * recorded.dt / unit * np.geomspace(0.2, STEEPEST, 90)
    unmoved = likeness(0.0, np.zeros(1))[0]

    # A coarse grid of apex and slowness, and then finer ones around its best node.
    for _ in range(3):
        scores = np.array([likeness(apex, slownesses) for apex in apexes])
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        apex, slowness = apexes[row], slownesses[column]
        apexes = np.unique(apex + np.ptp(apexes[:2]) * np.linspace(-1.5, 1.5, 9))
        slownesses = slowness * (slownesses[1] / slownesses[0]) ** np.linspace(-2, 2, 13)
    if scores.max() < max(LEAST_CORRELATION, unmoved + LEAST_GAIN):
        return None
    return Moveout(np.zeros(1), np.full(1, slowness), None if offsets_known else complex(apex))


@dataclass(frozen=True, eq=False)
class _Likeness:
    """The cross-correlations of pairs of traces in windows, so that a trial only looks them up.

    Attributes:
        correlations: As (pair, window, lag), with the lag in half samples from the middle.
        times: Of the middle of each window, on the first trace of a pair.
        places: The offsets or the places on the chart of the two traces, as (2, pair).
    """

    correlations: np.ndarray
    times: np.ndarray
    places: np.ndarray
    dt: float

    @classmethod
    def of(
        cls, recorded: Traces, pairs: tuple[np.ndarray, ...], places: np.ndarray, period: float
    ) -> "_Likeness":
        first, second = (recorded.read(rows) for rows in pairs)
        hop = max(round(WINDOW * period / 2), 2)
        reach = min(round(1.5 * STEEPEST * period), recorded.sample_count)
        level = np.sqrt(np.mean(np.square([first, second], dtype=float), axis=(0, 2)))[:, None]
        first, second = ((traces / (level + 1e-300)).astype("f4") for traces in (first, second))
        pieces, around = (
            sliding_window_view(np.pad(traces, ((0, 0), (wing, wing))), 2 * wing, axis=1)[:, ::hop]
            for traces, wing in ((first, hop), (second, hop + reach))
        )
        pieces = pieces * np.hanning(2 * hop).astype("f4")
        size = fft.next_fast_len(2 * (hop + reach), real=True)
        products = 2 * fft.irfft(fft.rfft(pieces, size).conj() * fft.rfft(around, size), 2 * size)
        # Halfway to an equal say for loud and weak windows.
        energy = np.sum(pieces**2, axis=2)
        say = 1 / np.sqrt(energy + 0.1 * energy.mean() + 1e-30)
        say /= 4 / 3 * np.sum(say * energy) + 1e-30  # the taper leaves three quarters of it
        correlations = products[..., : 4 * reach + 1] * say[..., None]
        correlations[..., [0, -1]] = 0
        times = recorded.delay + recorded.dt * hop * np.arange(pieces.shape[1])
        return cls(correlations, times, places[np.array(pairs)], recorded.dt)

    def __call__(self, apex: float, slownesses: np.ndarray) -> np.ndarray:
        """Return the mean correlation along the hyperbolas of each slowness."""
        first, second = np.abs(self.places - apex).astype("f4")[..., None]
        shifts = _shift(
            self.times.astype("f4"), slownesses.astype("f4")[:, None, None], first, second
        )
        count = self.correlations.shape[2]
        lags = (shifts * np.float32(2 / self.dt) + (count // 2 + 0.5)).clip(0, count - 1)
        starts = count * np.arange(self.correlations[..., 0].size).reshape(lags.shape[1:])
        return self.correlations.take(starts + lags.astype(int)).sum(axis=(1, 2))
