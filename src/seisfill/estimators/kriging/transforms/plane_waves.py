"""The strongest plane waves in each cell of a block.

NMO and steering flatten one event. Ground roll, refractions and diffractions cross it, each at a
slope that changes with place, time and frequency. A slant stack over offset finds the strongest,
and one Gauss-Newton step adds its dip along the midpoints. The stack of what is then left finds
the next.
"""

from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.points import OFFSET
from seisfill.estimators.kriging.transforms.beams import beam_weights, phasors, power

_TINY = 1e-20


class PlaneWaves(NamedTuple):
    """What the slant stacks found in each band of each block.

    Attributes:
        wavenumbers: (blocks, waves, 3, bands), along midpoint x, midpoint y and offset. The
            unsteered event comes first, and the plane waves follow.
        beam_powers: (1 + waves, blocks, bands), the share of the energy in the steered event,
            and then in each of those waves.
        steepness: (blocks, bands), the first wave's change of phase over the spread of offsets.
    """

    wavenumbers: np.ndarray
    beam_powers: np.ndarray
    steepness: np.ndarray


def find_plane_waves(
    data: np.ndarray, places: np.ndarray, unsteered: np.ndarray, count: int
) -> PlaneWaves:
    """Find `count` waves in complex data of shape (blocks, neighbours, bands).

    `places` are the neighbours' midpoints and offsets, as (blocks, neighbours, 3). `unsteered`
    holds the wavenumbers of the event that NMO alone would flatten, as (blocks, 3, bands).
    """
    weights = beam_weights(data.shape[1])
    stacking = weights.astype(np.complex64)
    places = (places - (weights @ places)[:, None]).astype(np.float32)
    spread = np.sqrt(places[..., OFFSET] ** 2 @ weights)[:, None] + np.float32(1e-3)
    step = settings.WAVENUMBER_STEP
    tried = np.arange(
        settings.LOWEST_WAVENUMBER, settings.HIGHEST_WAVENUMBER + step / 2, step, dtype="f4"
    )
    slant_stack = phasors(-tried[:, None] * (places[..., OFFSET] / spread)[:, None]) * weights
    slant_stack /= np.sqrt(1 + (tried[:, None] / settings.PREFERRED_WAVENUMBERS) ** 2)

    energy = weights @ power(data) + _TINY
    wavenumbers = np.zeros((len(data), count, 3, data.shape[2]), np.float32)
    beam_powers = [power(stacking @ data), power(stacking @ (data * phasors(-places @ unsteered)))]
    for wave in range(count):
        along_offset = _peak(power(slant_stack @ data), tried)
        wavenumbers[:, wave, OFFSET] = along_offset / spread
        if wave == 0:
            steepness = abs(along_offset)
            wavenumbers[:, 0] += _correction(data, places, wavenumbers[:, 0], energy)
        phases = phasors(places @ wavenumbers[:, wave])
        beam = stacking @ (data * phases.conj())
        beam_powers.append(power(beam))
        if wave < count - 1:
            data = data - beam[:, None] * phases
    wavenumbers = np.concatenate([unsteered[:, None], wavenumbers], axis=1)
    return PlaneWaves(wavenumbers, np.array(beam_powers) / energy, steepness)


def _peak(powers: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """Return the wavenumber of the strongest beam, from a parabola through the best three."""
    best = powers.argmax(axis=1, keepdims=True)
    inner = best.clip(1, len(tried) - 2)
    below, at, above = (np.take_along_axis(powers, inner + k, 1) for k in (-1, 0, 1))
    nudge = (above - below) / np.maximum(2 * (2 * at - below - above), _TINY)
    return (tried[best] + (tried[1] - tried[0]) * np.where(best == inner, nudge, 0))[:, 0]


def _correction(
    data: np.ndarray, places: np.ndarray, wavenumbers: np.ndarray, energy: np.ndarray
) -> np.ndarray:
    """Return a Gauss-Newton step on a wave: the regression of its leftover phase on the places."""
    weights = beam_weights(data.shape[1])
    weighted = (places * weights[:, None]).mT
    normal = weighted @ places
    damping = 0.05 * np.linalg.trace(normal)[:, None, None] / 3 + 1e-9
    regression = np.linalg.solve(normal + damping * np.eye(3), weighted).astype(np.float32)
    aligned = data * phasors(-places @ wavenumbers)
    beam = weights.astype(np.complex64) @ aligned
    slopes = (regression @ aligned.view(np.float32)).view(np.complex64)
    return (slopes * beam.conj()[:, None]).imag / (power(beam) + 0.2 * energy)[:, None]
