"""Cells of time and frequency: a short-time Fourier transform of the band that holds signal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

_PERIODS = 7.0  # in a window; from 4.5 to 10 the surveys and field lines move by under 0.5 dB
_NEGLECTED = 1e-6  # share of the energy above the band


@dataclass(frozen=True, eq=False)
class Cells:
    """Sine windows that overlap by half, so that the transform's adjoint is its inverse."""

    hop: int  # samples
    windows: int
    frequencies: int
    dominant: float  # cycles a sample
    aliased: bool  # whether so much lies near the Nyquist frequency that resampling would harm it

    @classmethod
    def of(cls, samples: np.ndarray) -> "Cells":
        count = samples.shape[1]
        power = np.abs(fft.rfft(samples - samples.mean(axis=1, keepdims=True))) ** 2
        power = np.sum(power / (power.sum(axis=1, keepdims=True) + 1e-30), axis=0, dtype=float)
        share = np.cumsum(power + 1e-30) / np.sum(power + 1e-30)
        dominant, highest = np.maximum(np.searchsorted(share, [0.5, 1 - _NEGLECTED]), 1) / count
        hop = int(np.clip(_PERIODS / dominant / 2, 4, min(max(count // 2, 4), 256)))
        frequencies = min(int(2 * hop * highest) + 4, hop + 1)
        return cls(
            hop, -(-count // hop) + 1, frequencies, float(dominant), share[int(0.4 * count)] < 0.98
        )

    @property
    def length(self) -> int:
        """Of the traces that it takes, which start one hop ahead of the record."""
        return (self.windows + 1) * self.hop

    @property
    def step(self) -> float:
        """Between frequencies, in radians a sample."""
        return np.pi / self.hop

    @cached_property
    def _basis(self) -> np.ndarray:
        """(2, hop, 2 · frequencies): a window's two halves, to real and imaginary parts."""
        time, bins = np.arange(2 * self.hop)[:, None], np.arange(self.frequencies)
        size = np.where((bins == 0) | (bins == self.hop), 0.5, 1) / self.hop
        waves = np.exp(-1j * np.pi * time * bins / self.hop) * np.sqrt(size)
        waves *= np.sin(np.pi * (time + 0.5) / (2 * self.hop))
        return waves.astype(np.complex64).view(np.float32).reshape(2, self.hop, -1)

    def spectra(self, traces: np.ndarray) -> np.ndarray:
        """(..., length) to (..., windows, frequencies)."""
        first, second = (
            (traces.reshape(-1, self.hop) @ half).reshape(*traces.shape[:-1], self.windows + 1, -1)
            for half in self._basis
        )
        return (first[..., :-1, :] + second[..., 1:, :]).view(np.complex64)

    def traces(self, spectra: np.ndarray) -> np.ndarray:
        parts = spectra.view(np.float32).reshape(-1, 2 * self.frequencies)
        out = np.zeros((len(spectra), self.windows + 1, self.hop), np.float32)
        for half, place in zip(self._basis, (np.s_[:, :-1], np.s_[:, 1:]), strict=True):
            out[place] += (parts @ half.T).reshape(len(spectra), self.windows, self.hop)
        return out.reshape(len(spectra), -1)
