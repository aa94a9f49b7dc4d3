"""The evidence from which the network judges the power at each wavenumber of a cell.

Most of it is periodograms of the block's own neighbours: as they are, with the leakage of the
sampling taken out, averaged over nearby cells, and read along the same slope at other frequencies.
An alias moves to another slope when the frequency changes, while a real dip stays.
"""

from functools import cache

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.spectrum.aperture import Aperture, wavenumber_grid
from seisfill.estimators.kriging.transforms.beams import power
from seisfill.estimators.kriging.transforms.stft import STFT

# The frequencies, over a cell's own, at which the power of the same slope is looked up.
_OTHER_FREQUENCIES = (0.4, 0.55), (0.7, 0.85), (1.2, 1.45)
_TINY = 1e-20


def evidence(
    spectra: np.ndarray,
    aperture: Aperture,
    stft: STFT,
    slowness: np.ndarray,
    window: np.ndarray,
    frequency: np.ndarray,
) -> np.ndarray:
    """Return the network's input for some cells, as (features, cells, wavenumbers).

    Args:
        spectra: (windows, frequencies, neighbours), after NMO.
        slowness: That of the NMO in each window. It shows which slopes the earth can give.
        window, frequency: Those of each cell.
    """
    energy = power(spectra).mean(axis=2, keepdims=True) + _TINY
    data = spectra / np.sqrt(energy)
    taper = np.exp(-0.7 * aperture.remoteness)
    beam = _shares(power((data * taper) @ aperture.waves.conj()))
    # Weak cells are mostly noise, and should not blur their strong neighbours.
    strength = np.sqrt(energy / energy.max(axis=1, keepdims=True))
    smooth_beam = _shares(_blurred(beam * strength, 0, 1))

    grid, shape = wavenumber_grid(aperture.shape), aperture.shape
    first_guess = smooth_beam * _same_slope(smooth_beam, (0.5, 0.7, 0.85), shape)
    first_guess /= 1 + np.square(grid / grid.max(axis=0) / 0.5).sum(axis=1)
    sharp = _shares(power(_amplitudes(data, aperture.waves, _shares(first_guess), taper)))
    smooth = _shares(_blurred(sharp * strength, 0, 1))
    broad = _shares(_blurred(_blurred(_blurred(smooth, 0), 0), 0))
    on_grid = sharp.reshape(*sharp.shape[:2], *shape)
    beside = _blurred(on_grid, *range(2, on_grid.ndim)).reshape(sharp.shape)
    others = [_same_slope(smooth, ratios, shape) for ratios in _OTHER_FREQUENCIES]
    maps = [sharp, beside, smooth, broad, beam, smooth_beam, *others]

    angular = (stft.step * (frequency + 0.5))[:, None]
    along_midpoint = np.linalg.norm(grid[:, :-1] / aperture.spreads[:-1], axis=1)
    steepest = angular * slowness[window, None] + _TINY
    descriptions = [
        np.tanh(along_midpoint / steepest / 2),  # the sine of the dip, roughly
        np.tanh(grid[:, -1] / aperture.spreads[-1] / steepest),
        np.linalg.norm(grid[:, :-1], axis=1) / 8,
        abs(grid[:, -1]) / 8,
        np.log(angular / (2 * np.pi * stft.dominant)),
        np.log(strength[window, frequency] + 0.01) / 2,
        len(shape) - 2,
    ]
    features = np.empty((len(maps) + len(descriptions), len(window), len(grid)), np.float32)
    for feature, shares in zip(features, maps, strict=False):
        np.log(shares[window, frequency] + np.float32(1e-3), out=feature)
        feature /= 3
    for feature, values in zip(features[len(maps) :], descriptions, strict=True):
        feature[:] = values
    return features


def _shares(powers: np.ndarray) -> np.ndarray:
    """Scale each cell's periodogram to a mean of one."""
    return powers / (powers.mean(axis=-1, keepdims=True) + np.float32(_TINY))


def _blurred(values: np.ndarray, *axes: int) -> np.ndarray:
    """Average each value with the two beside it, along each of the axes."""
    for axis in axes:
        along = np.moveaxis(values, axis, 0)
        out = along + along
        out[1:] += along[:-1]
        out[:-1] += along[1:]
        values = np.moveaxis(out, 0, axis) / 4
    return values


def _amplitudes(
    data: np.ndarray, waves: np.ndarray, prior: np.ndarray, taper: np.ndarray
) -> np.ndarray:
    """Fit plane waves to the data under a prior spectrum, by a few steps of conjugate gradients.

    Irregular sampling leaks each wave's power over the whole grid, and the fit takes most of that
    leakage out.
    """
    residual = (data * taper).reshape(-1, len(waves))
    waves, shape = waves * taper[:, None], prior.shape
    prior, analysis = (prior.reshape(len(residual), -1) + 1e-6) / shape[-1], waves.conj()
    prior = prior.astype(np.complex64)  # or every product would convert it
    direction, amplitudes = residual, np.zeros(prior.shape, np.complex64)
    size = power(residual).sum(axis=1, keepdims=True) + _TINY
    for _ in range(settings.SHARPENING_STEPS):
        change = prior * (direction @ analysis)
        image = change @ waves.T + 0.02 * direction
        step = size / (np.vecdot(direction, image).real[:, None] + _TINY)
        amplitudes += step * change
        residual = residual - step * image
        size, before = power(residual).sum(axis=1, keepdims=True) + _TINY, size
        direction = residual + size / before * direction
    return amplitudes.reshape(shape)


def _same_slope(
    shares: np.ndarray, ratios: tuple[float, ...], shape: tuple[int, ...]
) -> np.ndarray:
    """Return the power of each wavenumber's slope at some multiples of its own frequency."""
    windows, frequencies, _ = shares.shape
    own, total = np.arange(frequencies).clip(1), np.zeros_like(shares)
    for ratio in ratios:
        other = np.rint(own * ratio).astype(int).clip(1, frequencies - 1)
        moved = shares[:, other].swapaxes(0, 1).reshape(frequencies, windows, *shape)
        for axis, length in enumerate(shape, 2):
            stretch = _stretching(length, tuple((other / own).tolist()))
            moved = moved.swapaxes(axis, -1)
            moved = (moved.reshape(frequencies, -1, length) @ stretch).reshape(moved.shape)
            moved = moved.swapaxes(axis, -1)
        total += moved.reshape(frequencies, windows, -1).swapaxes(0, 1)
    return _shares(total)


@cache
def _stretching(length: int, ratios: tuple[float, ...]) -> np.ndarray:
    """Return, for each ratio, the matrix that reads one axis at its wavenumbers times the ratio."""
    steps = np.arange(length) - length // 2
    wanted = np.multiply.outer(ratios, steps).clip(steps[0], steps[-1])
    weights = np.exp(-0.5 * ((steps[:, None] - wanted[:, None]) / 0.6) ** 2)
    weights[weights < 1e-6] = 0  # denormal numbers are slow
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
