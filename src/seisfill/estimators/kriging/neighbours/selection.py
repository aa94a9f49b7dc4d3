"""Choosing neighbours that do not repeat one another.

Beside a wide gap, the nearest traces all lie along one edge of it and say the same. So each
neighbour in turn is the candidate that most lowers the targets' kriging variance, under a typical
cell's covariance. This is a Cholesky factorisation that is pivoted on what the targets gain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.compiling import inlined, vectorised
from seisfill.estimators.kriging.covariance import Hyperparameters, Lengths, Term, of_the_earth
from seisfill.estimators.kriging.points import EDGES, SEPARATIONS, points_of
from seisfill.traces import Positions

_TIE = np.float32(1.001)  # a later candidate must be this much better, so rounding decides nothing


@dataclass(frozen=True, eq=False)
class TypicalCovariance:
    """The covariance of a typical cell, without its waves. It decides which traces are alike.

    Attributes:
        variance: Of each term.
        decay: (terms, separations). A term of one station dies away at once beside that station.
        of_the_earth: A mask of the terms that join all traces.
    """

    variance: np.ndarray
    decay: np.ndarray
    nugget: float
    of_the_earth: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[Term], typical: Hyperparameters) -> "TypicalCovariance":
        """Make it from the hyperparameters of one band."""
        decay = typical.decay[..., 0].astype(np.float32)
        sudden = 1e4 * decay.max()
        for rates, term in zip(decay, terms, strict=True):
            if term.shares:
                rates[Lengths._fields.index(term.shares)] = sudden
        variance = typical.variance[:, 0].astype(np.float32)
        return cls(variance, decay, float(typical.nugget[0]), of_the_earth(terms))

    @classmethod
    def starting(cls, terms: Sequence[Term], radius: float) -> "TypicalCovariance":
        """Make it from the table of terms, before anything is learnt."""
        return cls.of(terms, Hyperparameters.starting(terms, radius, settings.STARTING_NUGGET))

    def decay_rates(self, radius: float) -> tuple[float, float, float]:
        """Return how fast the earth's covariance falls along midpoint, offset and azimuth.

        Each is the rate for a squared step of length. A step of the midpoint moves the source and
        the receiver too, and a step of the offset vector moves each by half as much. A term that
        has died away within half the neighbourhood `radius` is as good as noise, and does not
        count.
        """
        surviving = (1 + self.decay.sum(axis=1, dtype=float) * (radius / 2) ** 2) ** -4
        variance = self.variance * surviving * self.of_the_earth
        rate = Lengths(*(variance @ self.decay / variance.sum()).tolist())
        ends = rate.source + rate.receiver
        any_direction = rate.offset_vector + ends / 4
        along_offset = any_direction + rate.offset + rate.azimuth / 4
        return rate.midpoint + ends, along_offset, any_direction + rate.azimuth


def most_informative(
    recorded: Positions,
    candidates: np.ndarray,
    targets: np.ndarray,
    count: int,
    covariance: TypicalCovariance,
) -> np.ndarray:
    """Choose `count` rows from each group's candidates, the most informative first.

    `candidates` is (groups, rows of `recorded`), which -1 may pad. `targets` holds the points that
    they are to explain, as (groups, targets, 13).
    """
    used, local = np.unique(candidates, return_inverse=True)
    points = np.concatenate([points_of(recorded[used])[local], targets], axis=1) - targets[:, :1]
    nugget = max(covariance.nugget, settings.SELECTION_NUGGET * covariance.variance.sum())
    kernels = covariance.variance, covariance.decay, np.float32(nugget)
    best = np.empty((len(candidates), count), np.int64)
    _pivot(points.mT.astype(np.float32, order="C"), candidates >= 0, *kernels, best)
    return np.take_along_axis(candidates, best, 1)


@vectorised
def _pivot(
    points: np.ndarray,
    valid: np.ndarray,
    variance: np.ndarray,
    decay: np.ndarray,
    nugget: np.float32,
    out: np.ndarray,
) -> None:
    """Choose for each group. `points` is (groups, 13, candidates and then targets)."""
    size, count = valid.shape[1], out.shape[1]
    left, gain = np.empty(size, np.float32), np.empty(size, np.float32)
    squares = np.empty((SEPARATIONS, size), np.float32)
    factor = np.empty((count, size), np.float32)
    cross = np.empty((points.shape[2] - size, size), np.float32)
    prior = variance.sum() + nugget
    for group in range(len(out)):
        # `left` is each candidate's variance, and `cross` its covariance with each target, both
        # given the neighbours that are chosen so far.
        for c in range(size):
            left[c] = prior if valid[group, c] else -1
        for target in range(len(cross)):
            _covariances(points[group], variance, decay, size + target, squares, cross[target])
        for turn in range(count):
            best = _best_candidate(cross, left, gain)
            out[group, turn], column = best, factor[turn]
            scale = np.float32(1) / np.sqrt(left[best])
            _covariances(points[group], variance, decay, best, squares, column)
            for earlier in range(turn):
                shared = factor[earlier, best]
                for c in range(size):
                    column[c] -= shared * factor[earlier, c]
            for c in range(size):
                column[c] *= scale
                left[c] -= column[c] * column[c]
            left[best] = -1
            for target in range(len(cross)):
                shared = cross[target, best] * scale
                for c in range(size):
                    cross[target, c] -= shared * column[c]


@inlined
def _best_candidate(cross: np.ndarray, left: np.ndarray, gain: np.ndarray) -> int:
    """Return the candidate that would take most from the targets' variances."""
    for c in range(len(gain)):
        gain[c] = 0
    for target in range(len(cross)):
        for c in range(len(gain)):
            gain[c] += cross[target, c] * cross[target, c]
    best, most = 0, np.float32(-1)
    for c in range(len(gain)):
        if left[c] > 0 and gain[c] > most * left[c]:
            best, most = c, gain[c] / left[c] * _TIE
    return best


@vectorised
def _covariances(
    points: np.ndarray,
    variance: np.ndarray,
    decay: np.ndarray,
    trace: int,
    squares: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the covariances of one trace with all the candidates."""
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
    for term in range(len(variance)):
        for c in range(len(out)):
            spread = np.float32(1)
            for separation in range(SEPARATIONS):
                spread += decay[term, separation] * squares[separation, c]
            root = np.float32(1) / min(spread, np.float32(1e3))  # denormal numbers are slow
            out[c] += variance[term] * (root * root) * (root * root)
