"""Finding the wild traces of a slice, such as spikes and reversed or noisy shots."""

import numpy as np
import scipy

from seisfill.estimators.grid.slices.gathers import Gathers

_NEIGHBOURS, _LEAST_FOLD = 4, 5
# In energy. A trace is wild only if its contrast is both rare and as large as the signal itself.
_RARE_FOR_A_TRACE, _RARE_FOR_A_SHOT, _LARGE = 100.0, 15.0, 0.25
_MOST_WILD = 0.2  # of the traces; more are the data's nature


def wild_traces(gathers: Gathers) -> np.ndarray:
    """Return a mask of the traces that are unlike all their neighbours at the same offset. A shot
    is wild as a whole if a third of its traces are odd."""
    enough = gathers.fold >= _LEAST_FOLD
    if not enough.any():
        return np.zeros_like(gathers.known)
    values, known = gathers.to_planes(gathers.values), gathers.to_planes(gathers.known)
    energy, contrast = abs(values) ** 2, _contrast(gathers, values, known)

    # Offsets that few shots recorded borrow their scale, and interference silences single ones.
    _, nearest = scipy.ndimage.distance_transform_edt(~enough, return_indices=True)
    signal = scipy.ndimage.maximum_filter(_upper_quartile(energy, known)[tuple(nearest)], 3)
    compared = known & np.isfinite(contrast) & enough
    usual = _upper_quartile(contrast, compared)
    usual = np.where(compared.sum(axis=0) >= _LEAST_FOLD, usual, signal)

    large = compared & (contrast > _LARGE * signal)
    wild = large & (contrast > _RARE_FOR_A_TRACE * usual)
    wild |= energy > 4 * _RARE_FOR_A_TRACE * signal  # even with no neighbour, or a wild one
    odd = large & (contrast > _RARE_FOR_A_SHOT * usual)
    wild[odd.sum(axis=(1, 2)) > compared.sum(axis=(1, 2)) / 3] = True
    wild = gathers.to_gathers(gathers.stations, wild) & gathers.known
    return wild & (wild.sum() <= _MOST_WILD * gathers.known.sum())


def _contrast(gathers: Gathers, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return each trace's least squared difference from its neighbours, or infinity if it has
    none. A sound trace beside a wild one still matches another neighbour."""
    stations = gathers.stations
    fractions = gathers.corners(stations)[1]
    alike = (abs(fractions[:, None] - fractions) < 0.05).all(axis=-1)  # so their offsets agree
    distances = np.where(alike, gathers.distances(stations), np.inf)
    contrast = np.full(values.shape, np.inf, values.real.dtype)
    for neighbour in np.argsort(distances, axis=1, kind="stable").T[1 : _NEIGHBOURS + 1]:
        comparable = known[neighbour] & alike[np.arange(len(stations)), neighbour, None, None]
        np.minimum(contrast, abs(values - values[neighbour]) ** 2, out=contrast, where=comparable)
    return contrast


def _upper_quartile(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the upper quartile over the shots that are known at each offset."""
    ordered = np.sort(np.where(known, values, np.inf), axis=0)
    places = 3 * np.maximum(known.sum(axis=0) - 1, 0) // 4
    return np.take_along_axis(ordered, places[None], axis=0)[0]
