"""Signal-to-noise ratios, in decibels."""

import numpy as np
from numpy.typing import ArrayLike

# Far beyond double precision; it keeps an exact match finite, and so printable as JSON.
LIMIT_DB = 400.0


def energy(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
    """The sum of |values|², in double precision."""
    return np.square(np.abs(values), dtype=np.float64).sum(axis=axis)


def decibels(signal: ArrayLike, error: ArrayLike) -> np.ndarray:
    """10 log₁₀ of a ratio of energies; 0 dB where both are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = 10 * np.log10(np.divide(signal, error))
    return np.clip(np.nan_to_num(ratio), -LIMIT_DB, LIMIT_DB)


def snr(truth: np.ndarray, estimate: np.ndarray) -> float:
    return float(decibels(energy(truth), energy(truth - estimate)))
