"""The dip of the strongest event in each time window of a neighbourhood.

A folded reflector can dip so steeply that each frequency aliases between the recorded midpoints.
All frequencies share its slope, so their summed semblance does not. A scan finds the slope along
the midpoints, and Gauss-Newton steps refine it and add the slope along offset. Steering by it
gains up to 10 dB on streamers, and up to 1 dB on land.
"""

from collections.abc import Iterator

import numpy as np

from seisfill.estimators.kriging.cells import Cells, turns
from seisfill.estimators.kriging.waves import beam_weights

# The lags tried, in dominant periods over the neighbours' spread along their two principal axes.
_GRID = 0.16 * np.mgrid[-8:9, -8:9].reshape(2, -1).T
_TRIED = _GRID[np.hypot(*_GRID.T) < 1.33].astype(np.float32)
_PREFERENCE = 1 / (1 + 0.2 * np.square(_TRIED).sum(axis=1, keepdims=True))
_HIGHEST, _STEPS = 2.0, 3  # of the dominant frequency; six steps gain 0.15 dB on a swath
# Steering fades in from this semblance to twice it. With 0 or 0.4, a swath lost 3.5 or 1.2 dB.
_COHERENT = 0.2
_SCANNED = 32  # neighbours; the steps use them all


def window_lags(
    spectra: np.ndarray, places: np.ndarray, cells: Cells
) -> tuple[np.ndarray, np.ndarray]:
    """How many samples later each window's event reaches each trace than the place zero, and
    its semblance: (patches, traces, windows) and (patches, windows).

    `spectra` are the neighbours', which come first among the `places`: midpoint x, y and offset.
    """
    known = spectra.shape[1]
    weights = beam_weights(known, 3.0)
    places = _whitened(places, weights)
    bins = np.s_[1 : int(_HIGHEST * 2 * cells.hop * cells.dominant) + 2 : 2]
    data = np.ascontiguousarray(np.moveaxis(spectra[..., bins], -1, 0))
    angular, energy = cells.angular[bins, None, None], weights @ np.square(abs(data))
    say = 1 / np.sqrt(energy + 0.02 * energy.max(axis=0) + 1e-20)  # half whitened
    say /= (say * energy).sum(axis=0) + 1e-20

    def phases(lags: np.ndarray) -> Iterator[np.ndarray]:
        phase = turns(lags * angular[0, 0, 0])
        step = phase * phase
        for _ in data:
            yield phase
            phase = phase * step

    tried = _TRIED / np.float32(cells.dominant)
    nearest = (data * weights[:, None])[:, :, :_SCANNED]
    scanned = zip(phases(tried @ places[:, :known][:, :_SCANNED, :2].mT), nearest, say, strict=True)
    power = sum(np.square(abs(phase @ part)) * share[:, None] for phase, part, share in scanned)
    lags = places[..., :2] @ tried[(power * _PREFERENCE).argmax(axis=1)].mT

    design = np.pad(places[:, :known], ((0, 0), (0, 0), (0, 1)), constant_values=1)
    weighted = (design * weights[:, None]).mT
    regression = np.linalg.solve(weighted @ design + 0.05 * np.eye(4, dtype="f4"), weighted)[:, :3]
    for _ in range(_STEPS):
        aligned = data * np.array(list(phases(lags[:, :known])))
        beam = weights @ aligned
        stacked = np.square(abs(beam))
        pull = (aligned * (beam.conj() * say * angular)[:, :, None]).imag.sum(axis=0)
        bend = ((0.7 * stacked + 0.3 * energy) * say * angular**2).sum(axis=0) + 1e-20
        lags -= places @ (regression @ pull / bend[:, None])
    semblance = (stacked * say).sum(axis=0)
    return lags * np.clip(semblance / _COHERENT - 1, 0, 1)[:, None], semblance


def _whitened(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Midpoints on their principal axes, and all three of about unit spread. The narrow axis of a
    line stays narrow, or its wiggles would call for absurd dips."""
    centred = places[:, : len(weights)] - (weights @ places[:, : len(weights)])[:, None]
    scatter = (centred * weights[:, None]).mT @ centred
    variances, axes = np.linalg.eigh(scatter[:, :2, :2])
    variances = np.column_stack([variances, scatter[:, 2, 2]]) + 0.1 * variances[:, 1:] + 1e-9
    turned = np.concatenate([places[..., :2] @ axes, places[..., 2:]], axis=-1)
    return (turned / np.sqrt(variances)[:, None]).astype(np.float32)
