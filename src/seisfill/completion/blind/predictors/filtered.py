"""Kriging of noisy shots, after a Wiener filter over the receivers' wavenumbers."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from seisfill.completion.blind.predictors.kriging import Covariances, common_offset
from seisfill.completion.blind.task import Fit, Task

_LEAST_NOISE = 0.002  # share of the energy
# Kriging goes on to average many shots, so a weak signal is worth more noise than in one shot.
_NOISE_WEIGHT = 0.1


def predict(task: Task, learnt: Covariances | None) -> Fit | None:
    """Waves fill only the wavenumbers up to ω/v. The floor beyond them is the noise."""
    gathers = task.gathers
    replica = task.base("offset-mean").replica
    assert replica is not None
    spectra = fft.dctn(np.where(gathers.known, gathers.values, replica), axes=(1, 2), norm="ortho")
    power = ndimage.uniform_filter((np.abs(spectra) ** 2).mean(axis=0), 3)
    noise = np.quantile(power, 0.2)
    is_flat = np.quantile(power, 0.4) < 1.5 * noise
    if task.may_decline and not (is_flat and noise > _LEAST_NOISE * power.mean()):
        return None
    signal = np.maximum(power - noise * (1 + 1.5 / len(spectra) ** 0.5), 0)
    gain = signal / (signal + _NOISE_WEIGHT * noise + np.finfo(power.dtype).tiny)
    quiet = gathers.with_values(fft.idctn(spectra * gain, axes=(1, 2), norm="ortho"))
    fit = common_offset(task.on(quiet), learnt)
    return replace(fit, choices={**fit.choices, "noise": float(noise / (power.mean() or 1))})
