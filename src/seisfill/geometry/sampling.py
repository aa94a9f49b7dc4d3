"""Which stations a sparse acquisition keeps."""

import math

import numpy as np

from seisfill.errors import SeisfillError, unknown

SCHEMES = ("jittered", "random", "regular")


def keep_stations(
    shape: tuple[int, ...], removed: float, scheme: str = "jittered", seed: int = 0
) -> np.ndarray:
    """Return a mask of the stations that remain when the fraction `removed` is taken out.

    The stations, in C order, are cut into as many runs as there are stations to keep. "jittered"
    keeps one station of each run at random and "regular" its first; "random" ignores the runs.
    """
    if scheme not in SCHEMES:
        raise unknown("sampling scheme", scheme, SCHEMES)
    if not 0 <= removed < 1:
        raise SeisfillError(f"The fraction removed is {removed}. Give one from 0 to below 1.")
    count = math.prod(shape)
    kept = max(1, round(count * (1 - removed)))
    edges = np.arange(kept + 1) * count // kept
    rng = np.random.default_rng(seed)
    if scheme == "jittered":
        chosen = rng.integers(edges[:-1], edges[1:])
    elif scheme == "regular":
        chosen = edges[:-1]
    else:
        chosen = rng.choice(count, kept, replace=False)
    mask = np.zeros(count, bool)
    mask[chosen] = True
    return mask.reshape(shape)


def thin(mask: np.ndarray, removed: float, scheme: str, seed: int) -> np.ndarray:
    """Remove a fraction of the stations in `mask`.

    Unless the scheme is regular, each edge of the grid keeps a station, so that the coordinates of
    what is left still show its extent.
    """
    index = np.argwhere(mask)
    keep = keep_stations((len(index),), removed, scheme, seed)
    if keep.sum() < min(2, len(index)):
        raise SeisfillError(
            f"Removing {removed:g} of {len(index)} stations leaves one. Remove a smaller fraction."
        )
    anchors = np.zeros_like(keep)
    edges = [place == end for place in index.T for end in (place.min(), place.max())]
    for edge in edges if scheme != "regular" else []:
        movable = np.flatnonzero(keep & ~anchors)
        if not (keep & edge).any() and movable.size:
            distances = np.abs(index[movable, None] - index[edge]).sum(axis=-1)
            moved, target = np.unravel_index(distances.argmin(), distances.shape)
            keep[movable[moved]], keep[np.flatnonzero(edge)[target]] = False, True
        anchors[np.flatnonzero(keep & edge)[:1]] = True
    thinned = np.zeros_like(mask)
    thinned[mask] = keep
    return thinned
