"""The dip of the strongest event in each time window of a block.

A folded reflector can dip so steeply that each frequency aliases between the recorded midpoints.
All frequencies share its slope, so their summed semblance does not. One scan finds the best slope
along the midpoints. Leftover moveout can pass for that, so another finds the best along offset.
Gauss-Newton steps refine both in all three directions, and the better is kept. Steering by it
gains up to 10 dB on streamers, and up to 1 dB on land.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.transforms.beams import beam_weights, phasors, power
from seisfill.estimators.kriging.transforms.stft import STFT

_TINY = 1e-20


class _Gathers(NamedTuple):
    """The neighbours of some blocks, at the odd frequencies of the band that dips are found in.

    Attributes:
        data: (frequencies, blocks, neighbours, windows), complex.
        places: (blocks, neighbours, 3), after their `_whitening`.
        energy: (frequencies, blocks, windows), the mean over the neighbours.
        emphasis: Of the same shape. It half whitens the spectrum, and scales a beam to a semblance.
        step: The lowest of the frequencies, in radians a sample.
    """

    data: np.ndarray
    places: np.ndarray
    weights: np.ndarray
    energy: np.ndarray
    emphasis: np.ndarray
    step: float

    def shifts(self, lags: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the phase factors that advance traces by some lags, at each frequency in turn."""
        shift = phasors(np.float32(self.step) * lags)
        between = shift * shift
        for _ in self.data:
            yield shift
            shift *= between


def window_dips(
    spectra: np.ndarray, levels: np.ndarray, places: np.ndarray, stft: STFT
) -> tuple[np.ndarray, np.ndarray]:
    """Find the slope of each window's strongest event, in samples for each unit of length.

    Args:
        spectra: (blocks, neighbours, windows, frequencies).
        levels: (blocks, neighbours, windows), the amplitudes that the spectra are divided by.
        places: (blocks, neighbours, 3), their midpoints and offsets.

    Returns the slopes along those three axes, as (blocks, 3, windows), and the event's semblance,
    as (blocks, windows).
    """
    weights = beam_weights(spectra.shape[1], 3.0)
    places = places - (weights @ places)[:, None]
    whitening = _whitening(places, weights)
    highest = int(settings.DIP_BAND * 2 * stft.hop * stft.dominant)
    data = np.moveaxis(spectra[..., 1 : highest + 2 : 2], -1, 0)
    data = np.multiply(data, 1 / levels, order="C")
    energy = weights @ power(data)
    emphasis = 1 / np.sqrt(energy + 0.02 * energy.max(axis=0) + _TINY)
    emphasis /= (emphasis * energy).sum(axis=0) + _TINY
    gathers = _Gathers(data, places @ whitening, weights, energy, emphasis, stft.step)

    refined = [_refined(gathers, start) for start in _scan(gathers, stft.dominant)]
    slopes, semblance = (np.array(part) for part in zip(*refined, strict=True))
    steepness = np.array(settings.STEEPNESS_PENALTY) @ np.square(stft.dominant * slopes)
    best = np.argmax(semblance / (1 + steepness), axis=0, keepdims=True)
    (slopes,) = np.take_along_axis(slopes, best[:, :, None], 0)
    (semblance,) = np.take_along_axis(semblance, best, 0)
    slopes *= np.clip(semblance / settings.LEAST_SEMBLANCE - 1, 0, 1)[:, None]
    return whitening @ slopes, semblance


@cache
def _trial_slopes(across: bool) -> tuple[np.ndarray, int]:
    """Return the slopes to try, in dominant periods, and how many of them are along midpoints.

    Those come first. They lean `across` the main axis of the midpoints only if asked to.
    """
    step = settings.DIP_STEP
    along = step * np.arange(-(reach := int(settings.STEEPEST_DIP / step)), reach + 1)
    dips = np.array([(x, y, 0) for x in (along if across else [0]) for y in along])
    dips = dips[np.linalg.norm(dips, axis=1) < settings.STEEPEST_DIP]
    moveouts = np.outer(along[abs(along) < settings.STEEPEST_LEFTOVER_MOVEOUT], [0, 0, 1])
    return np.vstack([dips, moveouts], dtype=np.float32), len(dips)


def _scan(gathers: _Gathers, dominant: float) -> list[np.ndarray]:
    """Return the best trial slope along the midpoints, and along offset: (blocks, 3, windows)."""
    near = np.s_[:, : settings.DIP_SCAN_NEIGHBOURS]
    # On a straight line every slope across it is alike, and the least would be chosen.
    tried, dips = _trial_slopes(across=bool(np.ptp(gathers.places[..., 0], axis=1).max() > 1e-3))
    slopes = tried / np.float32(dominant)
    weights = gathers.weights[: settings.DIP_SCAN_NEIGHBOURS, None]
    shifts, semblance = gathers.shifts(slopes @ gathers.places[near].mT), 0
    for data, emphasis, shift in zip(gathers.data, gathers.emphasis, shifts, strict=True):
        semblance += power(shift @ (data[near] * weights)) * emphasis[:, None]
    semblance /= 1 + 0.2 * np.square(tried).sum(axis=1, keepdims=True)  # prefer the gentler
    of_dips, of_moveouts = np.split(semblance, [dips], axis=1)
    return [slopes[of_dips.argmax(axis=1)].mT, slopes[dips + of_moveouts.argmax(axis=1)].mT]


def _refined(gathers: _Gathers, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Improve the slopes by regressing each trace's phase against the beam's on its place."""
    design = np.pad(gathers.places, ((0, 0), (0, 0), (0, 1)), constant_values=1)
    weighted = (design * gathers.weights[:, None]).mT
    damping = 0.05 * np.eye(4, dtype=np.float32)
    regression = np.linalg.solve(weighted @ design + damping, weighted)[:, :3]
    angular = gathers.step * np.arange(1, 2 * len(gathers.data), 2, dtype=np.float32)[:, None, None]
    aligned, weights = np.empty_like(gathers.data), gathers.weights.astype(np.complex64)
    for _ in range(settings.DIP_STEPS):
        for frequency, shift in enumerate(gathers.shifts(gathers.places @ slopes)):
            np.multiply(gathers.data[frequency], shift, out=aligned[frequency])
        beams = weights @ aligned
        aligned *= (beams.conj() * gathers.emphasis * angular)[:, :, None]
        # The misfit's gradient at each trace, and its Gauss-Newton curvature.
        lateness = -aligned.sum(axis=0).imag
        coherent = 0.7 * power(beams) + 0.3 * gathers.energy
        curvature = np.sum(coherent * gathers.emphasis * angular**2, axis=0) + _TINY
        slopes = slopes + regression @ lateness / curvature[:, None]
    return slopes, np.sum(power(beams) * gathers.emphasis, axis=0)


def _whitening(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the matrix that turns centred midpoints onto their principal axes, the narrow one
    first, and scales those and the offset to about unit spread.

    The narrow axis of a line stays narrow, or its wiggles would call for absurd dips.
    """
    scatter = (places * weights[:, None]).mT @ places
    variances, axes = np.linalg.eigh(scatter[:, :2, :2])
    variances = np.column_stack([variances, scatter[:, 2, 2]]) + 0.1 * variances[:, 1:] + 1e-9
    turn = np.zeros_like(scatter)
    turn[:, :2, :2], turn[:, 2, 2] = axes, 1
    return (turn / np.sqrt(variances)[:, None]).astype(np.float32)
