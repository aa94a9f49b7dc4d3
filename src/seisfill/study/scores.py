"""How near a completed slice is to the truth."""

import numpy as np

from seisfill.snr import decibels, energy


class Scorer:
    """SNRs against one slice: on all its `known` traces, as in the paper, and on those removed."""

    def __init__(self, truth: np.ndarray, known: np.ndarray, recorded: np.ndarray) -> None:
        self._truth = truth
        self._parts = np.array(np.broadcast_arrays(known, known & ~recorded))
        self._signal = self._energies(np.broadcast_to(np.complex64(0), truth.shape))

    def __call__(self, estimate: np.ndarray) -> dict[str, float]:
        whole, removed = decibels(self._signal, self._energies(estimate)).tolist()
        return {"snr_whole": whole, "snr_removed": removed}

    def _energies(self, estimate: np.ndarray) -> np.ndarray:
        """The error's energy in each part, a row of sources at a time to stay within the cache."""
        row_shape = self._parts.shape[2:]
        uniform = tuple(axis for axis, length in enumerate(row_shape) if length == 1)
        rows = np.broadcast_to(self._parts, (2, len(estimate), *row_shape)).swapaxes(0, 1)
        total = np.zeros(2)
        for truth, guess, parts in zip(self._truth, estimate, rows, strict=True):
            total += parts.reshape(2, -1) @ energy(truth - guess, axis=uniform).ravel()
        return total
