"""A short-time Fourier transform of the band that holds the signal.

It cuts each trace into *cells*, one for each time window and frequency. Kriging treats each cell
by itself.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from seisfill.estimators.kriging import settings

_SHORTEST_HOP, _LONGEST_HOP = 4, 256  # samples
_LONGEST_PRODUCT = 64  # up to this hop, a matrix product is quicker than the FFT


@dataclass(frozen=True, eq=False)
class STFT:
    """Sine windows that overlap by half, so that the transform's adjoint is its inverse.

    Attributes:
        hop: The samples from one window to the next, which is half a window.
        frequencies: How many of the lowest frequencies are kept.
        dominant: The data's dominant frequency, in cycles a sample.
        near_nyquist: Whether so much lies near the Nyquist frequency that resampling may harm it.
    """

    hop: int
    windows: int
    frequencies: int
    dominant: float
    near_nyquist: bool

    @classmethod
    def suited_to(cls, samples: np.ndarray) -> "STFT":
        """Choose the window and the band from the spectrum of some traces."""
        count = samples.shape[1]
        power = np.abs(fft.rfft(samples - samples.mean(axis=1, keepdims=True))) ** 2
        power = np.sum(power / (power.sum(axis=1, keepdims=True) + 1e-30), axis=0, dtype=float)
        below = np.cumsum(power + 1e-30) / np.sum(power + 1e-30)
        marks = np.searchsorted(below, [0.5, 1 - settings.ENERGY_ABOVE_BAND])
        dominant, highest = np.maximum(marks, 1) / count
        longest = min(max(count // 2, _SHORTEST_HOP), _LONGEST_HOP)
        hop = int(np.clip(settings.WINDOW_PERIODS / dominant / 2, _SHORTEST_HOP, longest))
        return cls(
            hop,
            windows=-(-count // hop) + 1,
            frequencies=min(int(2 * hop * highest) + 4, hop + 1),
            dominant=float(dominant),
            near_nyquist=bool(1 - below[int(0.4 * count)] > settings.ENERGY_NEAR_NYQUIST),
        )

    def for_records_of(self, sample_count: int) -> "STFT":
        """Return the same transform, with the windows that records of another length need."""
        return replace(self, windows=-(-sample_count // self.hop) + 1)

    @property
    def length(self) -> int:
        """The samples in the traces that it takes, which start one hop ahead of the record."""
        return (self.windows + 1) * self.hop

    @property
    def step(self) -> float:
        """The step between frequencies, in radians a sample."""
        return np.pi / self.hop

    def local_mean(self, values: np.ndarray) -> np.ndarray:
        """Average samples along time, under a triangle that reaches about a period either way."""
        width = 2 * int(0.6 / self.dominant) + 1
        return ndimage.uniform_filter1d(ndimage.uniform_filter1d(values, width), width).clip(0)

    def padded(self, records: np.ndarray) -> np.ndarray:
        """Put zeros before and after some records, so that they have the `length` that it takes."""
        return np.pad(records, ((0, 0), (self.hop, self.length - self.hop - records.shape[1])))

    def spectra(self, traces: np.ndarray) -> np.ndarray:
        """Transform traces of shape (..., length) to (..., windows, frequencies)."""
        halves = traces.reshape(*traces.shape[:-1], self.windows + 1, self.hop)
        if self.hop > _LONGEST_PRODUCT:
            windows = np.concatenate([halves[..., :-1, :], halves[..., 1:, :]], axis=-1)
            return fft.rfft(windows * self._taper)[..., : self.frequencies] * self._scales
        first, second = (
            (halves.reshape(-1, self.hop) @ basis).reshape(*halves.shape[:-1], basis.shape[1])
            for basis in self._basis
        )
        return (first[..., :-1, :] + second[..., 1:, :]).view(np.complex64)

    def traces(self, spectra: np.ndarray) -> np.ndarray:
        """Transform (traces, windows, frequencies) back to (traces, length)."""
        parts = spectra.view(np.float32).reshape(-1, 2 * self.frequencies)
        out = np.zeros((len(spectra), self.windows + 1, self.hop), np.float32)
        for basis, place in zip(self._basis, (np.s_[:, :-1], np.s_[:, 1:]), strict=True):
            out[place] += (parts @ basis.T).reshape(len(spectra), self.windows, self.hop)
        return out.reshape(len(spectra), self.length)

    @cached_property
    def _taper(self) -> np.ndarray:
        return np.sin(np.pi * (np.arange(2 * self.hop) + 0.5) / (2 * self.hop)).astype(np.float32)

    @cached_property
    def _scales(self) -> np.ndarray:
        """The factor for each frequency that makes the transform keep energy."""
        bins = np.arange(self.frequencies)
        is_real = (bins == 0) | (bins == self.hop)
        return np.sqrt(np.where(is_real, 0.5, 1) / self.hop).astype(np.float32)

    @cached_property
    def _basis(self) -> np.ndarray:
        """The matrices that take each half of a window to real and imaginary parts."""
        waves = np.exp(-1j * self.step * np.outer(range(2 * self.hop), range(self.frequencies)))
        waves *= self._taper[:, None] * self._scales
        return waves.astype(np.complex64).view(np.float32).reshape(2, self.hop, -1)
