"""Between traces and their frequency slices. Time, or frequency, is the last axis."""

import numpy as np
from scipy import fft

from seisfill.errors import SeisfillError

# The default band leaves out this share of the energy at either end: 57 dB down in all.
_NEGLECTED = 1e-6


def band_bins(sample_count: int, dt: float, band: tuple[float, float]) -> np.ndarray:
    """The indices of the real FFT's frequencies within the band, ends included."""
    low, high = band
    nyquist = 0.5 / dt
    if not 0 <= low <= high:
        raise SeisfillError(f"The band is {low:g} to {high:g} Hz. Give 0 ≤ lowest ≤ highest.")
    if high > nyquist * (1 + 1e-9):
        raise SeisfillError(
            f"The band ends at {high:g} Hz, past the Nyquist frequency of {dt * 1e3:g} ms "
            f"sampling. End it at {nyquist:g} Hz or below."
        )
    frequencies = fft.rfftfreq(sample_count, dt)
    bins = np.flatnonzero((frequencies >= low * (1 - 1e-9)) & (frequencies <= high * (1 + 1e-9)))
    if bins.size == 0:
        raise SeisfillError(
            f"No frequency lies from {low:g} to {high:g} Hz: those of these traces are "
            f"{1 / (sample_count * dt):g} Hz apart. Widen the band."
        )
    return bins


def occupied_bins(traces: np.ndarray) -> np.ndarray:
    """The band that holds the energy of these traces, counting loud and quiet ones alike."""
    power = np.abs(fft.rfft(traces.astype(np.float64))) ** 2
    totals = power.sum(axis=1, keepdims=True)
    if not totals.any():
        return np.arange(power.shape[1])
    levelled = (power / np.where(totals > 0, totals, 1)).sum(axis=0)
    share = np.cumsum(levelled / levelled.sum() + power.sum(axis=0) / totals.sum()) / 2
    first, last = np.searchsorted(share, [_NEGLECTED, 1 - _NEGLECTED])
    return np.arange(first, last + 1)


def to_spectra(traces: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return fft.rfft(traces)[..., bins]


def to_traces(spectra: np.ndarray, bins: np.ndarray, sample_count: int) -> np.ndarray:
    """The traces that hold these frequencies and no others."""
    padded = np.zeros((*spectra.shape[:-1], sample_count // 2 + 1), spectra.dtype)
    padded[..., bins] = spectra
    return fft.irfft(padded, sample_count)
