"""The dip of the strongest event in each time window of a neighbourhood.

A folded reflector can dip so steeply that each frequency aliases between the recorded midpoints.
All frequencies share its slope, so their summed semblance does not. One scan finds the best slope
along the midpoints. Leftover moveout can pass for that, so another finds the best along offset.
Gauss-Newton steps refine both in all three directions, and the better is kept. Steering by it
gains up to 10 dB on streamers, and up to 1 dB on land.
"""

import numpy as np

from seisfill.estimators.kriging.cells import Cells
from seisfill.estimators.kriging.lanes import (
    WIDTH,
    add,
    compiled,
    load,
    phasor,
    splat,
    store,
    take,
)
from seisfill.estimators.kriging.waves import beam, beam_weights, stack_power

# The lags tried, in dominant periods over the neighbours' spread: along the two principal axes of
# their midpoints, and then along offset.
_GRID = 0.16 * np.mgrid[-8:9, -8:9, :1].reshape(3, -1).T
_DIPS, _MOVEOUTS = _GRID[np.hypot(*_GRID.T[:2]) < 1.33], 0.16 * np.outer(range(-6, 7), [0, 0, 1])
_TRIED = np.vstack([_DIPS, _MOVEOUTS], dtype=np.float32)
_PREFERENCE = 1 / (1 + 0.2 * np.square(_TRIED).sum(axis=1, keepdims=True))
_HIGHEST, _STEPS = 2.0, 3  # of the dominant frequency; six steps gain 0.15 dB on a swath
# Steering fades in from this semblance to twice it. With 0 or 0.4, a swath lost 3.5 or 1.2 dB.
_COHERENT = 0.2
# What each slope counts against it in the choice between the two. With under half of this, a land
# survey lost 0.5 dB by the midpoints', and a crooked line with ground roll 2 to 5 by the offset's.
_STEEPNESS = np.array([0.6, 0.6, 2.4])
_SCANNED = 32  # neighbours; the steps use them all


def dip_cells(cells: Cells) -> np.ndarray:
    """Those that dips are found in: (some frequencies, the windows to a multiple of `WIDTH`)."""
    bins = np.arange(cells.frequencies)[1 : int(_HIGHEST * 2 * cells.hop * cells.dominant) + 2 : 2]
    windows = np.arange(-(-cells.windows // WIDTH) * WIDTH) % cells.windows
    return bins[:, None] + cells.frequencies * windows


def window_lags(
    conjugates: np.ndarray, places: np.ndarray, cells: Cells
) -> tuple[np.ndarray, np.ndarray]:
    """How many samples later each window's event reaches each trace than the place zero, and
    its semblance: (patches, traces, windows) and (patches, windows).

    The `conjugates` are the neighbours' in the `dip_cells`, as (patches, frequencies, neighbours,
    2, windows). Those come first among the `places`: midpoint x, y and offset.
    """
    count, _, known, _, windows = conjugates.shape
    weights, angular = beam_weights(known, 3.0), cells.step * dip_cells(cells)[:, 0]
    places = _whitened(places, weights)
    energy = weights.repeat(2) @ np.square(conjugates).reshape(count, -1, 2 * known, windows)
    say = 1 / np.sqrt(energy + 0.02 * energy.max(axis=1, keepdims=True) + 1e-20)  # half whitened
    say /= (say * energy).sum(axis=1, keepdims=True) + 1e-20

    tried = _TRIED / np.float32(cells.dominant)
    power = np.zeros((count, len(tried), windows), "f4")
    near = np.pad(places[:, :known], ((0, 0), (0, _SCANNED), (0, 0)))[:, :_SCANNED]
    _scan(conjugates, tried @ near.mT, weights, angular, say, power)
    dips, moveouts = np.split(power * _PREFERENCE, [len(_DIPS)], axis=1)
    slopes = tried[np.array([dips.argmax(axis=1), len(_DIPS) + moveouts.argmax(axis=1)])].mT.copy()
    semblance = np.empty((2, count, windows), "f4")
    design = np.pad(places[:, :known], ((0, 0), (0, 0), (0, 1)), constant_values=1)
    weighted = (design * weights[:, None]).mT
    regression = np.linalg.solve(weighted @ design + 0.05 * np.eye(4, dtype="f4"), weighted)
    for start in zip(slopes, semblance, strict=True):
        _refine(conjugates, places, weights, angular, say, energy, regression, *start)
    steepness = _STEEPNESS @ np.square(cells.dominant * slopes)
    best = np.argmax(semblance / (1 + steepness), axis=0, keepdims=True)
    (slopes,) = np.take_along_axis(slopes, best[:, :, None], 0)
    (semblance,) = np.take_along_axis(semblance, best, 0)
    slopes *= np.clip(semblance / _COHERENT - 1, 0, 1)[:, None]
    return places @ slopes[..., : cells.windows], semblance[:, : cells.windows]


@compiled
def _scan(
    conjugates: np.ndarray,
    lags: np.ndarray,
    weights: np.ndarray,
    angular: np.ndarray,
    say: np.ndarray,
    power: np.ndarray,
) -> None:
    """Add up the power of the beam along each row of `lags`."""
    known, windows = min(conjugates.shape[2], _SCANNED), power.shape[2]
    phases = np.empty((lags.shape[1], 2, _SCANNED), np.float32)
    data = np.empty((known, 2 * WIDTH), np.float32)
    for n, frequency in np.ndindex(*conjugates.shape[:2]):
        for k, j in np.ndindex(len(phases), _SCANNED // WIDTH):
            lag = load(lags, (n * len(phases) + k) * _SCANNED + j * WIDTH)
            cosine, sine = phasor(lag * splat(-angular[frequency]))
            store(phases, 2 * k * _SCANNED + j * WIDTH, cosine)
            store(phases, (2 * k + 1) * _SCANNED + j * WIDTH, sine)
        for window in range(0, windows, WIDTH):
            take(conjugates[n, frequency], 2 * known, window, data)
            for row in range(2 * known):
                store(data, row * WIDTH, load(data, row * WIDTH) * splat(weights[row // 2]))
            share = load(say[n, frequency], window)
            for k in range(len(phases)):
                stacked = stack_power(data, known, phases, 2 * k * _SCANNED, _SCANNED)
                add(power, (n * len(phases) + k) * windows + window, stacked * share)


@compiled
def _refine(
    conjugates: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    angular: np.ndarray,
    say: np.ndarray,
    energy: np.ndarray,
    regression: np.ndarray,
    slopes: np.ndarray,
    semblance: np.ndarray,
) -> None:
    known, windows = conjugates.shape[2], slopes.shape[2]
    data = np.empty((known, 2 * WIDTH), np.float32)
    turned = np.empty((known, 4 * WIDTH), np.float32)
    for n, group, _ in np.ndindex(len(slopes), windows // WIDTH, _STEPS):
        at, zero = group * WIDTH, splat(0)
        x, y, h = load(slopes[n, 0], at), load(slopes[n, 1], at), load(slopes[n, 2], at)
        along_x, along_y, along_h, stacked, bend = zero, zero, zero, zero, splat(1e-20)
        for frequency in range(len(angular)):
            take(conjugates[n, frequency], 2 * known, at, data)
            rate, share = splat(-angular[frequency]), load(say[n, frequency], at)
            real, imag = beam(data, places[n], weights, x * rate, y * rate, h * rate, turned)
            for j in range(known):
                a, b = load(turned, 4 * j * WIDTH), load(turned, (4 * j + 1) * WIDTH)
                pull = (a * imag - b * real) * share * rate
                along_x += pull * splat(regression[n, 0, j])
                along_y += pull * splat(regression[n, 1, j])
                along_h += pull * splat(regression[n, 2, j])
            power, whole = real * real + imag * imag, load(energy[n, frequency], at)
            stacked += power * share
            bend += (splat(0.7) * power + splat(0.3) * whole) * share * rate * rate
        for axis, slope in enumerate((x + along_x / bend, y + along_y / bend, h + along_h / bend)):
            store(slopes[n, axis], at, slope)
        store(semblance[n], at, stacked)


def _whitened(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Midpoints on their principal axes, and all three of about unit spread. The narrow axis of a
    line stays narrow, or its wiggles would call for absurd dips."""
    centred = places[:, : len(weights)] - (weights @ places[:, : len(weights)])[:, None]
    scatter = (centred * weights[:, None]).mT @ centred
    variances, axes = np.linalg.eigh(scatter[:, :2, :2])
    variances = np.column_stack([variances, scatter[:, 2, 2]]) + 0.1 * variances[:, 1:] + 1e-9
    turned = np.concatenate([places[..., :2] @ axes, places[..., 2:]], axis=-1)
    return (turned / np.sqrt(variances)[:, None]).astype(np.float32)
