"""Choosing neighbours that do not repeat one another.

Beside a wide gap, the nearest traces all lie along one edge of it and say the same. So each
neighbour in turn is the candidate that most lowers the targets' kriging variance, under a typical
cell's covariance: a Cholesky factorisation that is pivoted on what the targets gain.
"""

from functools import partial

import numpy as np

from seisfill.estimators.kriging.covariance import EARTH
from seisfill.estimators.kriging.lanes import compiled
from seisfill.estimators.kriging.pairs import EDGES, SEPARATIONS

_LEAST_NUGGET = 0.005  # of the variance; with 0.03 a swath loses 0.3 dB, and with 0.15, 2.7
_TIE = np.float32(1.001)  # ties go to the first
_vectorised = partial(compiled, fastmath=True)


def most_informative(
    candidates: np.ndarray, valid: np.ndarray, targets: np.ndarray, count: int, typical: np.ndarray
) -> np.ndarray:
    """Places among the candidates, the best first. Both kinds of point are (groups, n, 13)."""
    kernels = typical[:-1].reshape(-1, 1 + SEPARATIONS).astype(np.float32)
    kernels[[EARTH, EARTH + 1], [-2, -1]] = 1e4 * kernels[:, 1:].max()  # as good as one station
    nugget = max(typical[-1], _LEAST_NUGGET * kernels[:, 0].sum())
    points = np.concatenate([candidates, targets], axis=1) - targets[:, :1]
    out = np.empty((len(valid), count), np.int64)
    _pivot(points.mT.astype(np.float32, order="C"), valid, kernels, np.float32(nugget), out)
    return out


@_vectorised
def _covariances(
    points: np.ndarray, kernels: np.ndarray, trace: int, squares: np.ndarray, out: np.ndarray
) -> None:
    for separation in range(SEPARATIONS):
        square = squares[separation]
        for c in range(len(out)):
            square[c] = 0
        for axis in range(EDGES[separation], EDGES[separation + 1]):
            here = points[axis, trace]
            for c in range(len(out)):
                square[c] += (points[axis, c] - here) * (points[axis, c] - here)
    for c in range(len(out)):
        out[c] = 0
    for k in range(len(kernels)):
        for c in range(len(out)):
            spread = np.float32(1)
            for separation in range(SEPARATIONS):
                spread += kernels[k, 1 + separation] * squares[separation, c]
            ratio = np.float32(1) / min(spread, np.float32(1e3))
            out[c] += kernels[k, 0] * (ratio * ratio) * (ratio * ratio)


@_vectorised
def _pivot(
    points: np.ndarray, valid: np.ndarray, kernels: np.ndarray, nugget: np.float32, out: np.ndarray
) -> None:
    size, count = valid.shape[1], out.shape[1]
    space = np.empty((2 + SEPARATIONS + count + points.shape[2] - size, size), np.float32)
    variance, gain, squares = space[0], space[1], space[2 : 2 + SEPARATIONS]
    factor, cross = space[2 + SEPARATIONS :][:count], space[2 + SEPARATIONS + count :]
    for n in range(len(out)):
        for c in range(size):
            variance[c] = kernels[:, 0].sum() + nugget if valid[n, c] else -1
        for p in range(len(cross)):
            _covariances(points[n], kernels, size + p, squares, cross[p])
        for i in range(count):
            gain[:] = 0
            for p in range(len(cross)):
                for c in range(size):
                    gain[c] += cross[p, c] * cross[p, c]
            best, most = 0, np.float32(-1)
            for c in range(size):
                if variance[c] > 0 and gain[c] > most * variance[c]:
                    best, most = c, gain[c] / variance[c] * _TIE
            out[n, i], column, scale = best, factor[i], np.float32(1) / np.sqrt(variance[best])
            _covariances(points[n], kernels, best, squares, column)
            for earlier in range(i):
                pull = factor[earlier, best]
                for c in range(size):
                    column[c] -= pull * factor[earlier, c]
            for c in range(size):
                column[c] *= scale
                variance[c] -= column[c] * column[c]
            variance[best] = -1
            for p in range(len(cross)):
                pull = cross[p, best] * scale
                for c in range(size):
                    cross[p, c] -= pull * column[c]
