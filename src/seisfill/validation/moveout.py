"""Midpoint bins and a brute NMO correction, for judging traces by their stack.

The velocity is scanned on the recorded traces, as one function of time for the whole survey. It
owes nothing to any estimator, so every method is judged in the same way.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, sparse

from seisfill.geometry.canonical import Frame
from seisfill.picking import best_path
from seisfill.traces import Positions, Traces

_MOST_STRETCH = 1.5  # the recorded time over the zero-offset time, beyond which a sample is muted
_SCANNED_SAMPLES, _FEWEST_SCANNED, _FULLEST = 150_000, 64, 48  # in all; traces in all, and in a bin
_COARSE_STEP, _FINE_STEPS = 1.08, 9  # a ratio of velocities; and the trials within one such step
_WINDOW = 1.5  # dominant periods between the times at which a velocity is picked
_CHANGE = 0.01  # the cost of moving a pick by one coarse step, as a share of the best coherence


@dataclass(frozen=True)
class Bins:
    """Square midpoint bins. They turn with the survey, so no figure depends on its bearing."""

    origin: complex
    step: complex

    @classmethod
    def of(cls, recorded: Positions, size: float) -> "Bins":
        frame = Frame.of(recorded)
        step = frame.step / abs(frame.step) * size
        # The odd shift keeps the midpoints of a regular survey off the edges of the bins.
        return cls(frame.origin + (0.137 + 0.113j) * step, step)

    def shifted(self) -> "Bins":
        """Bins whose centres are the corners of these."""
        return Bins(self.origin + (0.5 + 0.5j) * self.step, self.step)

    def numbers(self, positions: Positions) -> np.ndarray:
        """A number for each trace, which is the same for those in one bin."""
        cells = np.round((positions.midpoints - self.origin) / self.step)
        across, along = (np.clip(part, -(2**30), 2**30) for part in (cells.imag, cells.real))
        return (along.astype(np.int64) << 32) + across.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Moveout:
    """Hyperbolic moveout, by the slowness (1 / RMS velocity) at each zero-offset time.

    `period` is the dominant period of the data, in samples.
    """

    times: np.ndarray
    slowness: np.ndarray
    period: float

    @classmethod
    def scanned(cls, recorded: Traces, bins: np.ndarray) -> "Moveout":
        """The moveout under which traces that share one of the numbered `bins` are most alike."""
        most = max(_SCANNED_SAMPLES // recorded.sample_count, _FEWEST_SCANNED)
        rows = _gathers_to_scan(recorded.positions, bins, most)
        if len(rows) < 2 or recorded.sample_count < 4:
            return cls(recorded.times, np.zeros(recorded.sample_count), 4.0)
        samples = recorded.read(rows).astype(float)
        samples -= samples.mean(axis=1, keepdims=True)
        period = dominant_period(samples)
        scan = _Scan(recorded.times, period, samples, recorded.positions.offsets[rows], bins[rows])
        return cls(recorded.times, scan.slowness(), period)

    def correct(self, samples: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The traces as if at zero offset, and a mask of the samples that the mute leaves."""
        places, live = _arrivals(self.times, self.times, self.slowness, offsets)
        return read_between(samples, places) * live, live


def stacker(bins: np.ndarray, among: np.ndarray) -> sparse.csr_array:
    """The matrix that sums traces with these bin numbers into the sorted bins `among`."""
    ones, columns = np.ones(len(bins)), np.arange(len(bins))
    return sparse.csr_array((ones, (among.searchsorted(bins), columns)), (len(among), len(bins)))


def dominant_period(samples: np.ndarray) -> float:
    """One over the mean frequency, in samples, with loud and faint traces counting alike."""
    power = np.abs(fft.rfft(samples - samples.mean(axis=1, keepdims=True, dtype=float))) ** 2
    power = np.sum(power / (power.sum(axis=1, keepdims=True) + 1e-300), axis=0)
    mean = power @ fft.rfftfreq(samples.shape[1]) / (power.sum() or 1)
    return float(1 / mean) if mean else 4.0


def read_between(samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each trace at fractional sample numbers, by linear interpolation."""
    last = samples.shape[1] - 1
    early = np.clip(places, 0, max(last - 1, 0)).astype(np.intp)
    before = np.take_along_axis(samples, early, axis=1)
    after = np.take_along_axis(samples, np.minimum(early + 1, last), axis=1)
    return before + (after - before) * np.clip(places - early, 0, 1)


def _arrivals(
    record: np.ndarray, times: np.ndarray, slowness: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where in a record with those sample times the reflections of these zero-offset `times`
    arrive, in samples; and which of them escape the mute."""
    lateness = np.square(offsets[:, None] * slowness)
    arrivals = np.copysign(np.sqrt(times**2 + lateness), times)
    dt = record[1] - record[0] if len(record) > 1 else 1.0
    is_mild = lateness <= (_MOST_STRETCH**2 - 1) * np.maximum(times, 0) ** 2
    return (arrivals - record[0]) / dt, is_mild & (arrivals <= record[-1] + dt / 100)


def _gathers_to_scan(positions: Positions, bins: np.ndarray, most: int) -> np.ndarray:
    """The rows of some bins that are spread over the survey and have a good fold."""
    order = np.lexsort((positions.offsets, bins))
    _, starts, folds = np.unique(bins[order], return_index=True, return_counts=True)
    full = np.flatnonzero(folds >= max(np.quantile(folds, 0.6), 2))
    if not len(full):
        return order[:0]
    count = int(np.clip(most // min(folds[full].mean(), _FULLEST), 1, len(full)))
    chosen = full[((np.arange(count) + 0.5) * len(full) / count).astype(int)]
    return np.concatenate(
        [order[starts[n] : starts[n] + folds[n] : -(-folds[n] // _FULLEST)] for n in chosen]
    )


class _Scan:
    """A velocity scan of some midpoint gathers: first in coarse steps, then about the best."""

    def __init__(
        self,
        times: np.ndarray,
        period: float,
        samples: np.ndarray,
        offsets: np.ndarray,
        bins: np.ndarray,
    ) -> None:
        self.record, self.offsets = times, offsets
        self.seconds = period * (times[1] - times[0])
        every = max(int(period / 6), 1)  # an oversampled record need not be tried at every sample
        self.times = times[::every]
        self.starts = np.arange(0, len(self.times), max(round(_WINDOW * period / every), 1))
        self.sums = stacker(bins, np.unique(bins))
        power = ndimage.uniform_filter1d(samples**2, int(8 * period) + 1).clip(0)
        self.samples = samples / np.sqrt(power + 0.05 * power.mean(axis=1, keepdims=True) + 1e-300)

    def slowness(self) -> np.ndarray:
        """At each sample of the record."""
        if not np.median(self.offsets) or self.record[-1] <= self.seconds:
            return np.zeros(len(self.record))
        # From a moveout of a fraction of a period, to one that takes most traces off the record.
        least, most = self.seconds / self.offsets.max(), self.record[-1] / np.median(self.offsets)
        count = int(np.log(most / least) / np.log(_COARSE_STEP)) + 1
        coarse = np.log(least) + np.log(_COARSE_STEP) * np.arange(count)
        picks = self._pick(coarse[:, None] + np.zeros(len(self.times)), _CHANGE)
        fine = np.log(_COARSE_STEP) * np.linspace(-1, 1, _FINE_STEPS)
        picks = self._pick(picks + fine[:, None], _CHANGE / 4)
        return np.exp(np.interp(self.record, self.times, picks))

    def _pick(self, tried: np.ndarray, cost: float) -> np.ndarray:
        """The best smooth path through some trial curves of log slowness, at the scan's times."""
        scores = np.array([self._coherence(np.exp(curve)) for curve in tried])
        path = best_path(scores / (np.abs(scores).max() or 1), cost).astype(float)
        centres = np.add.reduceat(self.times, self.starts) / np.diff(
            self.starts, append=len(tried.T)
        )
        rows = np.interp(self.times, centres, ndimage.gaussian_filter1d(path, 1.0, mode="nearest"))
        return read_between(tried.T, rows[:, None])[:, 0]

    def _coherence(self, slowness: np.ndarray) -> np.ndarray:
        """In each window, the sum of the products of different traces of one bin. It is divided by
        its scatter under pure noise, so that a trial neither gains nor loses by its mute."""
        places, live = _arrivals(self.record, self.times, slowness, self.offsets)
        flat = read_between(self.samples, places) * live
        products = np.sum((self.sums @ flat) ** 2, axis=0) - np.sum(flat**2, axis=0)
        folds = self.sums @ live
        pairs = np.sum(folds * (folds - 1), axis=0)
        products, pairs = (np.add.reduceat(values, self.starts) for values in (products, pairs))
        return products / np.sqrt(pairs + 1)
