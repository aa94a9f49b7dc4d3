"""The errors on blind traces that the new traces will not have: bad traces, and station statics."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from seisfill.snr import energy
from seisfill.traces import Positions

_WILD, _PEERS = 50, 15  # times the median error of so many traces on either side in offset
_FEWEST_FOR_A_STATIC = 8  # traces of one station
_SHIFTS = np.linspace(-0.3, 0.3, 61)  # the statics to try, in dominant periods


def wild_traces(offsets: np.ndarray, error: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """A mask of the traces that have nothing to do with their neighbours, where the others do.

    They are spikes, noisy channels and reversed ones, which no method can predict. `error` is the
    energy of each trace's error, and `expected` that of its prediction.
    """
    shares, order = np.minimum(error / (expected + 1e-200), 1e30), np.argsort(offsets, stable=True)
    both = np.array([error, shares])[:, order]
    padded = np.pad(both, ((0, 0), (_PEERS, _PEERS)), "reflect")
    usual = np.median(sliding_window_view(padded, 2 * _PEERS + 1, axis=1), axis=2)
    wild = np.zeros(len(offsets), bool)
    wild[order] = (both > _WILD * usual).all(axis=0) & (both[1] > 2)
    return wild


def static_errors(
    positions: Positions, actual: np.ndarray, predicted: np.ndarray, seen: Positions
) -> np.ndarray:
    """The energy of each trace's error that one delay for its whole station would remove.

    Only stations that the model has not `seen` count. Their own statics cannot be foreseen, and a
    new station has none.
    """
    aligned, removed = predicted.astype(float), np.zeros(len(positions))
    for ends, known in ((positions.sources, seen.sources), (positions.receivers, seen.receivers)):
        stations, counts = np.unique(ends, return_counts=True)
        for station in np.setdiff1d(stations[counts >= _FEWEST_FOR_A_STATIC], known):
            rows = ends == station
            truth, before = actual[rows].astype(float), aligned[rows]
            aligned[rows] = _aligned(before, truth)
            removed[rows] += energy(truth - before, axis=1) - energy(truth - aligned[rows], axis=1)
    return removed


def _aligned(traces: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The traces, under the one delay that makes them most like the targets."""
    cycles, spectra, wanted = fft.rfftfreq(traces.shape[1]), fft.rfft(traces), fft.rfft(targets)
    levels = np.sqrt(energy(wanted, axis=1) * energy(spectra, axis=1)) + 1e-300
    cross = np.sum(wanted * spectra.conj() / levels[:, None], axis=0)
    period = abs(cross).sum() / (abs(cross) @ cycles or 1)
    shifts = np.exp(2j * np.pi * np.outer(_SHIFTS * period, cycles))
    return fft.irfft(spectra / shifts[(shifts @ cross).real.argmax()], traces.shape[1])
