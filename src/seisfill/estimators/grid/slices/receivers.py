"""Work along the receivers of each gather: resampling, extrapolating and filtering."""

from itertools import product

import numpy as np
import scipy
from scipy import fft

from seisfill.estimators.grid.slices.systems import plan, solve

_NUGGET = _DAMPING = 1e-6
_ORDER, _WINDOWS = 3, (12, 7)  # of linear prediction; receivers to learn from, the most there are


def shifted(gathers: np.ndarray, known: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Resample each gather at its receivers plus that shot's (x, y) `fractions` of a cell."""
    for axis, along in enumerate(fractions.T, 1):
        if abs(along).max() > 1e-9 and gathers.shape[axis] > 1:
            rows = _shifted_rows(gathers.swapaxes(axis, 2), known.swapaxes(axis, 2), along)
            gathers = np.where(known, rows.swapaxes(axis, 2), 0)
    return gathers


def _shifted_rows(rows: np.ndarray, known: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Resample by kriging along the last axis with the rows' own spectrum. Unlike a sinc, this
    bridges dead traces and stays accurate up to the ends."""
    length = rows.shape[-1]
    values, present = rows.reshape(-1, length), known.reshape(-1, length)
    sample = values[np.argsort(~present.all(axis=1), kind="stable")[: len(values) // 2 + 1]]
    sample = sample[:: len(sample) // 500 + 1] * np.hanning(length + 2)[1:-1]
    power = (abs(fft.fft(sample, 4 * length)) ** 2).sum(axis=0)
    if not power.any():
        return rows
    receivers = np.arange(length)

    def covariance(fraction: float) -> np.ndarray:
        delay = np.exp(2j * np.pi * fft.fftfreq(power.size) * fraction)
        return fft.ifft(power / power.mean() * delay)[receivers[:, None] - receivers]

    matrix = covariance(0) + _NUGGET * np.eye(length)
    weights = solve(plan(receivers, present.T[..., None]), matrix, values.T, present.T)[0]
    result = rows.copy()
    for fraction in np.unique(fractions[abs(fractions) > 1e-9]):
        shots = fractions == fraction
        result[shots] = weights.T.reshape(rows.shape)[shots] @ covariance(fraction).T
    return result


def extrapolate(gathers: np.ndarray, covered: np.ndarray, blank: np.ndarray) -> None:
    """Fill the blanks in place by linear prediction, and mark them covered. Over a few receivers
    a shot is a few plane waves, which a short filter continues even where they are aliased."""
    shots = np.flatnonzero(blank.any(axis=(1, 2)))
    parts = gathers[shots], covered[shots], blank[shots]
    for window, axis, step in product(_WINDOWS, (1, 2), (1, -1)):
        values, known, wanted = (np.moveaxis(part, axis, 2)[..., ::step] for part in parts)
        for place in window + np.flatnonzero((wanted & ~known).any(axis=(0, 1))[window:]):
            before = np.s_[..., place - window : place]
            rows = wanted[..., place] & ~known[..., place] & known[before].all(axis=-1)
            if rows.any():
                values[rows, place] = _next_value(values[before][rows].astype(complex))
                known[rows, place] = True
    gathers[shots], covered[shots], _ = parts


def _next_value(runs: np.ndarray) -> np.ndarray:
    """Continue each run by one value, with a prediction filter that is fitted to that run."""
    lagged = np.lib.stride_tricks.sliding_window_view(runs, _ORDER + 1, axis=1)
    moments = lagged[..., :-1].conj().mT @ lagged
    damping = _DAMPING * np.linalg.trace(moments).real[:, None, None] + np.finfo(np.float32).tiny
    taps = np.linalg.solve(moments[..., :-1] + damping * np.eye(_ORDER), moments[..., -1:])
    value = np.sum(runs[:, -_ORDER:] * taps[..., 0], axis=1)
    loudest = abs(runs[:, -_ORDER:]).max(axis=1)  # an unstable filter must not grow the wave
    return value * (loudest / np.maximum(abs(value), loudest + np.finfo(float).tiny))


def wiener(gathers: np.ndarray, noise_factor: float = 1.0) -> tuple[np.ndarray, float]:
    """Return the gathers Wiener-filtered over wavenumber, and the noise's share of their energy.

    Waves fill only the wavenumbers up to ω/v, so a flat floor of the spectrum is noise. The filter
    takes that noise to be `noise_factor` times as strong as it is.
    """
    spectra = fft.dctn(gathers, axes=(1, 2), norm="ortho")
    power = scipy.ndimage.uniform_filter((abs(spectra) ** 2).mean(axis=0), 3)
    noise, above = np.quantile(power, [0.2, 0.4]).tolist()
    signal = np.maximum(power - noise * (1 + 1.5 / len(spectra) ** 0.5), 0)
    spectra *= signal / (signal + noise_factor * noise + np.finfo(signal.dtype).tiny)
    share = noise / float(power.mean()) if above < 1.5 * noise else 0
    return fft.idctn(spectra, axes=(1, 2), norm="ortho"), share
