"""A stationary covariance over the source grid, learnt from the recorded shots; and kriging by it.

The covariance is any non-negative wavenumber spectrum plus a nugget, so one model spans smooth
earths, dipping events, pure plane waves and noise. It is fitted by maximum likelihood, with a
scale of its own for each section, through the fixed point

    p_k ← p_k · Σ |a_kᴴ K⁻¹ d|² / Σ a_kᴴ K⁻¹ a_k

over the sections d, where a_k is the plane wave of wavenumber k. The start is a smooth spectrum.
Wavenumbers that regular decimation aliases onto each other keep the ratio they start with.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from seisfill.estimators.grid.slices.gathers import Gathers
from seisfill.estimators.grid.slices.systems import Batch, plan, solve

# A plane wave between the spectrum's wavenumbers is mispredicted at the corners of the grid.
_OVERSAMPLING, _LEAST_RESOLVED = 4, 28  # a shorter axis is sampled as one of so many stations
_START_LENGTH, _PERIODIC_SHARE, _LEAST_NUGGET = 8.0, 0.03, 1e-9
_PACE = 1.5  # a power that lengthens each step; from 2 on, a sharp peak would swing for ever
# A step of learning takes so many batches, and more while they see fewer shots than this in all.
_LEAST_BATCHES, _ENOUGH_SHOTS, _MOST_SECTIONS = 4, 1200, 160


@dataclass(frozen=True, eq=False)
class Covariance:
    """A power spectrum over the source wavenumbers (kx, ky), and a nugget. They sum to 1."""

    spectrum: np.ndarray
    nugget: float

    @classmethod
    def smooth(cls, gathers: Gathers) -> "Covariance":
        """Return the covariance that learning starts from: half a constant, half a Matérn 3/2.

        A little of it repeats from shot to shot as the error of resampling does. Regular
        decimation would otherwise alias that error to a lower wavenumber.
        """
        sizes = (_OVERSAMPLING * max(n, _LEAST_RESOLVED) if n > 1 else 1 for n in gathers.grid)
        kx, ky = (
            2 * np.pi * fft.fftfreq(fft.next_fast_len(size), step)
            for size, step in zip(sizes, gathers.cell, strict=True)
        )
        axes = sum(n > 1 for n in gathers.grid)
        smooth = (1 + (kx[:, None] ** 2 + ky**2) * _START_LENGTH**2 / 5) ** -(1.5 + axes / 2)
        smooth[0, 0] += smooth.sum()
        spectrum = smooth.copy()
        for turns in np.argwhere(np.ones(gathers.periods)) / gathers.periods:
            if abs(np.exp(2j * np.pi * gathers.stations @ turns).mean()) < 0.9:  # else a constant
                shift = np.rint(turns * smooth.shape).astype(int)
                spectrum += _PERIODIC_SHARE * np.roll(smooth, shift, axis=(0, 1))
        return cls(spectrum / spectrum.sum(), 1e-3)

    @cached_property
    def _by_lag(self) -> np.ndarray:
        return fft.ifft2(self.spectrum, norm="forward").ravel()

    def _lags(self, targets: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """Return the index into `_by_lag` of each pair of a target and a station."""
        nx, ny = self.spectrum.shape
        x, y = (targets[:, None, axis] - stations[:, axis] for axis in (0, 1))
        return x % nx * ny + y % ny

    def between(self, targets: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """Return the covariance of the signal between each target and each station."""
        return self._by_lag[self._lags(targets, stations)]

    def among(self, stations: np.ndarray) -> np.ndarray:
        """Return K, the covariance matrix of the shots recorded at these stations."""
        return self.between(stations, stations) + self.nugget * np.eye(len(stations))

    def variance(self, targets: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """Return the kriging variance at each target."""
        root = linalg.cholesky(self.among(stations), lower=True)
        white = linalg.solve_triangular(root, self.between(stations, targets), lower=True)
        return np.maximum(self.spectrum.sum() - (abs(white) ** 2).sum(axis=0), 0) + self.nugget

    def left_out_variance(self, stations: np.ndarray) -> np.ndarray:
        """Return the kriging variance at each station when it is predicted from the others."""
        return 1 / np.linalg.inv(self.among(stations)).diagonal().real

    def mistaken_for_signal(self, variance: float, stations: np.ndarray) -> float:
        """Return the error that receiver statics of this variance cause under regular decimation.

        They are then aliased, so kriging takes part of them for the earth and moves it with the
        shot. No recorded shot can show that error.
        """
        period = max(np.gcd.reduce(_lattice_areas(stations, stations), axis=None), 1)
        signal = period * self.spectrum.size * self.spectrum
        return float(variance * (period - 1) * np.mean(signal / (signal + variance)))

    def krige(
        self,
        stations: np.ndarray,
        targets: np.ndarray,
        values: np.ndarray,
        known: np.ndarray,
        steps: int,
    ) -> tuple[np.ndarray, "Covariance"]:
        """Learn for some `steps` from the shots' planes of offsets, and then predict.

        Returns the planes kᴴK⁻¹d at the targets, followed by those at each station left out in
        turn; and the covariance that gave them.
        """
        batches, plane = list(plan(stations[:, 0], known)), values.shape[1:]
        values, known = values.reshape(len(stations), -1), known.reshape(len(stations), -1)
        seen = sum(len(batch.shots) for batch in batches)
        stride = max(min(seen // _ENOUGH_SHOTS, len(batches) // _LEAST_BATCHES), 1)
        model, lags = self, self._lags(stations, stations)
        for _ in range(steps):
            model = model._refined(lags, batches[stride // 2 :: stride], values, known)
        weights, left_out = solve(batches, model.among(stations), values, known)
        # With a small nugget the weights are large and cancel, which needs double precision.
        dtype = values.dtype if model.nugget > 1e-5 else complex
        predicted = model.between(targets, stations).astype(dtype) @ weights.astype(dtype)
        return np.concatenate([predicted, left_out], dtype=values.dtype).reshape(-1, *plane), model

    def _refined(
        self, lags: np.ndarray, batches: list[Batch], values: np.ndarray, known: np.ndarray
    ) -> "Covariance":
        """Take one step of the fixed point that the top of this file gives."""
        matrix = self._by_lag[lags] + self.nugget * np.eye(len(lags))
        observed, expected = np.zeros((2, *lags.shape), complex)
        for shots, sections, lengths in batches:
            step = len(sections) // _MOST_SECTIONS + 1
            batch = Batch(shots, sections[::step], lengths[::step])
            alpha, whitener = batch.solve(matrix, values, known)
            data, present = (part[shots[:, None], batch.sections] for part in (values, known))
            scales = np.vecdot(data.T, alpha.T).real / present.sum(axis=0)
            alpha /= np.sqrt(np.maximum(scales, 1e-200))
            seeing = (np.arange(len(shots))[:, None] < batch.lengths).sum(axis=1, keepdims=True)
            whitener *= np.sqrt(seeing * present.sum() / seeing.sum())
            observed[shots[:, None], shots] += alpha @ alpha.conj().T
            lower = linalg.lapack.zlauum(whitener, lower=True, overwrite_c=True)[0]
            expected[shots[:, None], shots] += lower + np.tril(lower, -1).conj().T
        if not observed.any():
            return self
        ratio = self._power(lags, observed) / self._power(lags, expected)
        spectrum = self.spectrum * ratio**_PACE
        nugget = self.nugget * observed.trace().real / expected.trace().real
        total = spectrum.sum() + nugget
        floor = 0.01 * _LEAST_NUGGET / spectrum.size  # so that a wavenumber ruled out can return
        return Covariance(spectrum / total + floor, max(nugget / total, _LEAST_NUGGET))

    def _power(self, lags: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Return a_kᴴ M a_k at every wavenumber."""
        sums = np.zeros(self.spectrum.size, complex)
        np.add.at(sums, lags.ravel(), moments.ravel())
        power = fft.fft2(sums.reshape(self.spectrum.shape)).real
        return np.maximum(power, 1e-14 * power.max())


def is_on_lattice(targets: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """Say which targets lie on the coarsest regular lattice that holds all the stations."""
    period = max(np.gcd.reduce(_lattice_areas(stations, stations), axis=None), 1)
    return ~(_lattice_areas(targets, stations) % period).any(axis=1)


def _lattice_areas(points: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """Return the area that each point spans with each station and the first one; along a single
    line, its distance from the first. Their greatest common divisor is a cell of the lattice."""
    (x, y), (station_x, station_y) = (points - stations[0]).T, (stations - stations[0]).T
    if not (station_x.any() and station_y.any()):
        return (x + y)[:, None]
    return np.outer(x, station_y) - np.outer(y, station_x)
