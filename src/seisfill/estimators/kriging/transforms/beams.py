"""The weights and phase shifts with which a block's neighbours are stacked along a slope."""

from functools import cache

import numpy as np


@cache
def beam_weights(neighbours: int, decay: float = 2.0) -> np.ndarray:
    """Return weights that sum to one. The first neighbours are the most telling, and count most."""
    weights = np.exp(-np.arange(neighbours, dtype=np.float32) / neighbours * decay)
    return weights / weights.sum()


def phasors(angles: np.ndarray) -> np.ndarray:
    """Return exp(i · angles) in single precision, many times quicker than `numpy.exp` does."""
    angles = angles.astype(np.float32, copy=False)
    out = np.empty(angles.shape, np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out


def power(values: np.ndarray) -> np.ndarray:
    """Return the squared size of complex values."""
    return np.square(values.real) + np.square(values.imag)
