"""The two strongest plane waves in each cell of a neighbourhood.

One moveout and one dip flatten one event. Ground roll, refractions and diffractions cross it,
each at a slope that changes with place, time and frequency. A slant stack over offset finds the
strongest, one Gauss-Newton step adds its dip along the midpoints, and the stack of what is left
finds the next.
"""

from functools import cache

import numpy as np

from seisfill.estimators.kriging.lanes import (
    WIDTH,
    Lanes,
    compiled,
    if_above,
    inlined,
    item,
    load,
    maximum,
    phasor,
    splat,
    store,
)

_STEP = 0.5
_WAVENUMBERS = _STEP * np.arange(-16, 25, dtype=np.float32)  # over the spread of the offsets
# Regular offsets alias every wave. Of its aliases, this picks the nearest to the moveout.
_PREFERENCE = 1 / (1 + (_WAVENUMBERS / 12) ** 2)
_TINY = 1e-20
CLUES = 4


@cache
def beam_weights(known: int, decay: float = 2.0) -> np.ndarray:
    """The nearest neighbours count most."""
    weights = np.exp(-np.arange(known, dtype=np.float32) / known * decay)
    return weights / weights.sum()


def local_waves(
    conjugates: np.ndarray, points: np.ndarray, live: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The wavenumbers that `solve_neighbourhoods` takes, and clues to the kind of each cell.

    The clues are the shares of its energy in the flattened wave and in these two, and how steep
    the first is: (neighbourhoods, CLUES, cells). Only the first `live` cells are looked at.
    """
    count, known, _, cells = conjugates.shape
    weights, places = beam_weights(known), points[:, :known, :3]
    places = (places - (weights @ places)[:, None]).astype(np.float32)
    spread = np.sqrt(places[..., 2] ** 2 @ weights) + np.float32(1e-3)
    angles = _WAVENUMBERS[:, None] * (places[..., 2] / spread[:, None])[:, None]
    steering = np.stack([np.cos(angles), np.sin(angles)], axis=-2) * weights
    weighted = (places * weights[:, None]).mT
    normal = weighted @ places
    damping = 0.05 * np.trace(normal, axis1=1, axis2=2)[:, None, None] / 3 + 1e-9
    regression = np.linalg.solve(normal + damping * np.eye(3), weighted).astype(np.float32)
    waves = np.zeros((count, 2, 3, cells), np.float32)
    clues = np.zeros((count, CLUES, cells), np.float32)
    arrays = (conjugates, places, spread, steering, regression, weights, _WAVENUMBERS, _PREFERENCE)
    _find(*map(np.ascontiguousarray, (*arrays, live)), waves, clues)
    return waves, clues


@inlined
def stack_power(data: np.ndarray, known: int, phases: np.ndarray, start: int, apart: int) -> Lanes:
    """|Σ data · phase|². The phases' cosines run from `start`, and their sines so far `apart`."""
    ac, bd, ad, bc = splat(0), splat(0), splat(0), splat(0)
    for j in range(known):
        a, b = load(data, 2 * j * WIDTH), load(data, (2 * j + 1) * WIDTH)
        c, d = splat(item(phases, start + j)), splat(item(phases, start + apart + j))
        ac, bd, ad, bc = ac + a * c, bd + b * d, ad + a * d, bc + b * c
    return (ac - bd) * (ac - bd) + (ad + bc) * (ad + bc)


@inlined
def _slant_stack(
    data: np.ndarray, steering: np.ndarray, wavenumbers: np.ndarray, preference: np.ndarray
) -> Lanes:
    """The wavenumber of the strongest beam, between those tried."""
    zero = splat(0)
    best, below, above, last, found, fresh = zero, zero, zero, zero, zero, zero
    for k in range(len(wavenumbers)):
        power = stack_power(data, len(data), steering, 2 * k * len(data), len(data))
        power *= splat(preference[k])
        above = if_above(fresh, zero, power, above)
        fresh = power - best
        below = if_above(fresh, zero, last, below)
        found = if_above(fresh, zero, splat(wavenumbers[k]), found)
        best, last = maximum(best, power), power
    bend = maximum(best + best - below - above, splat(_TINY))
    return found + splat(_STEP / 2) * (above - below) / bend


@inlined
def beam(
    data: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    x: Lanes,
    y: Lanes,
    h: Lanes,
    turned: np.ndarray,
) -> tuple[Lanes, Lanes]:
    """The stack along a wave. `turned` gets the traces as it sees them, and its phases."""
    real, imag = splat(0), splat(0)
    for j in range(len(data)):
        c, d = phasor(x * splat(places[j, 0]) + y * splat(places[j, 1]) + h * splat(places[j, 2]))
        a, b = load(data, 2 * j * WIDTH), load(data, (2 * j + 1) * WIDTH)
        a, b = a * c - b * d, a * d + b * c
        for part, value in enumerate((a, b, c, d)):
            store(turned, (4 * j + part) * WIDTH, value)
        real, imag = real + a * splat(weights[j]), imag + b * splat(weights[j])
    return real, imag


@compiled
def _find(
    conjugates: np.ndarray,
    places: np.ndarray,
    spread: np.ndarray,
    steering: np.ndarray,
    regression: np.ndarray,
    weights: np.ndarray,
    wavenumbers: np.ndarray,
    preference: np.ndarray,
    live: np.ndarray,
    waves: np.ndarray,
    clues: np.ndarray,
) -> None:
    known, cells = conjugates.shape[1], conjugates.shape[3]
    data = np.empty((known, 2 * WIDTH), np.float32)
    turned = np.empty((known, 4 * WIDTH), np.float32)
    for n in range(len(conjugates)):
        for cell in range(0, live[n], WIDTH):
            energy, zero = splat(_TINY), splat(0)
            for row in range(2 * known):
                value = load(conjugates, (n * 2 * known + row) * cells + cell)
                store(data, row * WIDTH, value)
                energy += value * value * splat(weights[row // 2])
            for wave in range(3):
                x, y, h = zero, zero, zero
                if wave:
                    h = _slant_stack(data, steering[n], wavenumbers, preference)
                    if wave == 1:
                        store(clues, (n * CLUES + 3) * cells + cell, maximum(h, zero - h))
                    h = h / splat(spread[n])
                for step in range(1 + (wave == 1)):
                    real, imag = beam(data, places[n], weights, x, y, h, turned)
                    power = real * real + imag * imag
                    if wave == 1 and not step:
                        for j in range(known):
                            a, b = load(turned, 4 * j * WIDTH), load(turned, (4 * j + 1) * WIDTH)
                            miss = (a * imag - b * real) / (power + splat(0.2) * energy)
                            x += miss * splat(regression[n, 0, j])
                            y += miss * splat(regression[n, 1, j])
                            h += miss * splat(regression[n, 2, j])
                store(clues, (n * CLUES + wave) * cells + cell, power / energy)
                if wave:
                    for axis, value in enumerate((x, y, h)):
                        store(waves, ((2 * n + wave - 1) * 3 + axis) * cells + cell, value)
                    for j in range(known):
                        c, d = load(turned, (4 * j + 2) * WIDTH), load(turned, (4 * j + 3) * WIDTH)
                        at = 2 * j * WIDTH
                        store(data, at, load(data, at) - real * c - imag * d)
                        store(data, at + WIDTH, load(data, at + WIDTH) - imag * c + real * d)
