"""Linear interpolation between scattered points, in any number of dimensions."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

_NEAREST = 8
_PLANE = 300.0  # the weight of a squared term in the variogram, which stands for a random tilt
_SAME_PLACE = 1e-6  # in the unit of the points, which may be the metre or the trace spacing
_PROBES = 2.0 ** np.arange(7)  # in distances from a target to the point nearest it


def linear_weights(
    tree: KDTree,
    targets: np.ndarray,
    withheld: Sequence[Sequence[int]] | None = None,
    planar: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the points around each target, and weights for them that sum to one.

    This is ordinary kriging under a linear variogram, which along a line gives straight lines
    between the points, and beyond its ends the last value. The rows that are `withheld` from a
    target are not used for it, unless there are no others. By default those are the points that
    lie at the target itself. With `planar` the weights also follow a plane almost exactly, even
    a little way beyond the points.
    """
    if withheld is None:
        withheld = tree.query_ball_point(targets, _SAME_PLACE)
    count = min(_NEAREST, tree.n)
    # An odd shift breaks ties, so that the same points are found in any tree that holds them.
    shifted = targets + _SAME_PLACE * np.exp(-0.7 * np.arange(tree.m))
    nearest = tree.query(shifted, list(range(1, count + 1)))[1]
    restricted = [target for target, rows in enumerate(withheld) if len(rows)]
    for target in restricted:
        most = min(count + len(withheld[target]), tree.n)
        found = tree.query(shifted[target], list(range(1, most + 1)))[1]
        if (allowed := ~np.isin(found, withheld[target])).any():
            nearest[target] = np.resize(found[allowed], count)
    # Beside a wide gap all the nearest points lie on one side, so some are sought across it.
    away = targets - tree.data[nearest[:, 0]]
    across = tree.query(shifted[:, None] + _PROBES[:, None] * away[:, None])[1]
    for target in restricted:
        across[target, np.isin(across[target], withheld[target])] = nearest[target, 0]
    rows = np.sort(np.column_stack([nearest, across]), axis=1)

    apart = tree.data[rows] - targets[:, None]
    apart /= np.abs(apart).max(axis=(1, 2), keepdims=True) + 1e-300
    distances = np.linalg.norm(apart, axis=-1)
    repeated = np.diff(rows, prepend=-1) == 0
    size = rows.shape[1]
    system = np.ones((len(targets), size + 1, size + 1))
    between = np.linalg.norm(apart[:, None] - apart[:, :, None], axis=-1)
    tilt = _PLANE if planar else 0.0
    system[:, :size, :size] = between + tilt * between**2
    system[:, range(size), range(size)] = np.where(repeated, -1e9, -1e-7)  # nuggets
    system[:, size, size] = 0
    wanted = np.column_stack([distances + tilt * distances**2, np.ones(len(targets))])
    return rows, np.linalg.solve(system, wanted[..., None])[:, :size, 0]
