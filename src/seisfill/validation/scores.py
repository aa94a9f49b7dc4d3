"""SNR and amplitude by time window, offset and frequency, added up block by block.

Three energies are tallied throughout, in this order: that of the signal, that of the error, and
the product of the estimate with the signal, which is the energy that was kept.
"""

import numpy as np
from scipy import fft

from seisfill.snr import decibels

SIGNAL, ERROR, KEPT = range(3)
_TIME_WINDOWS, _OFFSET_CLASSES = 8, 8
_BLOCK_SAMPLES = 100_000  # in double precision at a time

Row = dict[str, float | None]


class Scores:
    """Tallies of the three energies, as (3, classes).

    `offsets` are those of all the traces to come; the offset classes share them equally.
    """

    def __init__(self, times: np.ndarray, dt: float, offsets: np.ndarray) -> None:
        self.times, self.dt = times, dt
        shares = np.linspace(0, 1, _OFFSET_CLASSES + 1)
        edges = np.quantile(offsets, shares, method="nearest") if len(offsets) else np.zeros(1)
        # Offsets that differ only by rounding are one class.
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-6 * edges[-1]]
        self._edges = edges if len(edges) > 1 else edges.repeat(2)
        self.in_time = np.zeros((3, len(window_starts(len(times)))))
        self.in_frequency = np.zeros((3, len(times) // 2 + 1))
        self.in_offset = np.zeros((3, len(self._edges) - 1))

    def add(self, truth: np.ndarray, estimate: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Tally some traces, and return the energies of each, as (3, traces)."""
        in_time, in_frequency = spread(truth, estimate, np.ones(len(truth)))
        self.in_time += in_time
        self.in_frequency += in_frequency
        energies = trace_energies(truth, estimate)
        self.add_offsets(energies, offsets)
        return energies

    def add_offsets(self, energies: np.ndarray, offsets: np.ndarray) -> None:
        classes = self.offset_classes(offsets)
        for tally, values in zip(self.in_offset, energies, strict=True):
            tally += np.bincount(classes, values, len(tally))

    def offset_classes(self, offsets: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges[1:-1] * (1 - 1e-6), offsets, side="right")

    def total(self) -> float:
        """The SNR of all the traces together, in dB."""
        signal, error, _ = self.in_offset.sum(axis=1)
        return float(decibels(signal, error))

    def by_time(self) -> list[Row]:
        starts = self.times[window_starts(len(self.times))]
        edges = np.append(starts, self.times[-1] + self.dt).round(9).tolist()
        return [
            {"start": start, "end": end, "snr": _snr(energies)}
            for start, end, energies in zip(edges, edges[1:], self.in_time.T, strict=False)
        ]

    def by_offset(self) -> list[Row]:
        edges = self._edges.tolist()
        return [
            {"nearest": nearest, "farthest": farthest, "snr": _snr(energies)}
            for nearest, farthest, energies in zip(edges, edges[1:], self.in_offset.T, strict=False)
        ]

    def by_frequency(self) -> list[Row]:
        frequencies = fft.rfftfreq(len(self.times), self.dt).tolist()
        total = self.in_frequency[SIGNAL].sum() or 1
        return [
            {"hz": hz, "snr": _snr(energies), "energy_share": float(energies[SIGNAL] / total)}
            for hz, energies in zip(frequencies, self.in_frequency.T, strict=True)
        ]


def trace_energies(truth: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The three energies of each trace, as (3, traces)."""
    energies = np.zeros((3, len(truth)))
    for block in _blocks(truth):
        energies[:, block] = _products(truth[block].astype(float), estimate[block]).sum(axis=2)
    return energies


def spread(
    truth: np.ndarray, estimate: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The three energies of some weighted traces, in each time window and at each frequency."""
    count = truth.shape[1]
    bins = np.arange(count // 2 + 1)
    in_time, in_frequency = np.zeros((3, count)), np.zeros((3, len(bins)))
    for block in _blocks(truth):
        both = np.array([truth[block], estimate[block]], float)
        in_time += weights[block] @ _products(*both)
        in_frequency += weights[block] @ _products(*fft.rfft(both))
    parseval = np.where((bins == 0) | (2 * bins == count), 1, 2) / count
    return np.add.reduceat(in_time, window_starts(count), axis=1), in_frequency * parseval


def window_starts(count: int) -> np.ndarray:
    """The first sample of each time window of a record with so many samples."""
    return np.unique(np.arange(_TIME_WINDOWS) * count // _TIME_WINDOWS)


def _blocks(traces: np.ndarray) -> list[slice]:
    step = _BLOCK_SAMPLES // traces.shape[1] + 1
    return [slice(start, start + step) for start in range(0, len(traces), step)]


def _products(truth: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    kept = (truth.conj() * estimate).real
    return np.array([np.abs(truth) ** 2, np.abs(truth - estimate) ** 2, kept])


def _snr(energies: np.ndarray) -> float | None:
    return float(decibels(energies[SIGNAL], energies[ERROR])) if energies[SIGNAL] > 0 else None
