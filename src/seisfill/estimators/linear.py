"""Linear interpolation between scattered points, in any number of dimensions."""

import numpy as np
from scipy.spatial import KDTree

_NEAREST = 8
_PROBES = 2.0 ** np.arange(6)  # in distances from a target to the point nearest it


def linear_weights(tree: KDTree, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the points around each target, and weights for them that sum to one.

    This is ordinary kriging under a linear variogram, which along a line gives straight lines
    between the points, and beyond its ends the last value. A point that lies at the target itself
    gets no weight, unless there is no other.
    """
    count = min(_NEAREST, tree.n)
    nearest = tree.query(targets, list(range(1, count + 1)))[1]
    # Beside a wide gap all the nearest points lie on one side, so some are sought across it.
    away = targets - tree.data[nearest[:, 0]]
    across = tree.query(targets[:, None] + _PROBES[:, None] * away[:, None])[1]
    rows = np.sort(np.column_stack([nearest, across]), axis=1)

    apart = tree.data[rows] - targets[:, None]
    apart /= np.abs(apart).max(axis=(1, 2), keepdims=True) + 1e-300
    distances = np.linalg.norm(apart, axis=-1)
    unused = (distances < 1e-6) | (np.diff(rows, prepend=-1) == 0)
    size = rows.shape[1]
    system = np.ones((len(targets), size + 1, size + 1))
    system[:, :size, :size] = np.linalg.norm(apart[:, None] - apart[:, :, None], axis=-1)
    system[:, range(size), range(size)] = np.where(unused, -1e9, -1e-7)  # nuggets
    system[:, size, size] = 0
    wanted = np.column_stack([distances, np.ones(len(targets))])
    return rows, np.linalg.solve(system, wanted[..., None])[:, :size, 0]
