"""Solving K α = d for thousands of common-offset sections, each on its own subset of the shots.

A section sees the shots for which its offset falls on the spread: a rectangle of the source grid.
With the shots sorted along x, the rectangles that differ only in where they end are leading
subsets of one another, and so share one Cholesky factor. A few holes are a small least-squares
correction to that.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import ztrmm
from scipy.linalg.lapack import zpotrf, ztrtri

_MOST_HOLES = 0.25  # of a section, for the correction to be cheaper than a factor of its own


class Batch(NamedTuple):
    """Sections that each see the first `lengths` of the `shots`, bar a few holes."""

    shots: np.ndarray
    sections: np.ndarray
    lengths: np.ndarray

    def solve(
        self, covariance: np.ndarray, values: np.ndarray, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return α as (shots, sections), and the triangle W whose leading blocks give K⁻¹ = WᴴW."""
        local = covariance.take(self.shots, axis=0).take(self.shots, axis=1)
        whitener = ztrtri(zpotrf(local, lower=True)[0], lower=True, overwrite_c=True)[0]
        cells = self.shots[:, None], self.sections
        seen, present = np.arange(len(self.shots))[:, None] < self.lengths, known[cells]
        white = ztrmm(1, whitener, values[cells] * present, lower=True) * seen
        holes = (seen & ~present).T
        counts = holes.sum(axis=1)
        for count in set(counts.tolist()) - {0}:  # project out whatever the holes could explain
            alike = np.flatnonzero(counts == count)
            spans = whitener.T[np.nonzero(holes[alike])[1].reshape(-1, count)] * seen.T[alike, None]
            conjugate = spans.conj()
            amounts = np.linalg.solve(conjugate @ spans.mT, conjugate @ white.T[alike, :, None])
            white.T[alike] -= (amounts.mT @ spans)[:, 0]
        return ztrmm(1, whitener, white, lower=True, trans_a=2) * present, whitener


def plan(x: np.ndarray, known: np.ndarray) -> Iterator[Batch]:
    """Group all the sections that have a trace into batches.

    `known` is (shots, x offset, y offset), and the shots stand at ascending `x`. A batch holds
    sections that start at the same x, or that end at the far end, and that see one strip of shots
    in y. A section with too many holes shares a batch only with others that have the same holes.
    """
    reach, strips = known.any(axis=2), known.max(axis=1)
    first = np.where(reach, x[:, None], x[-1] + 1).min(axis=0)
    last = np.where(reach, x[:, None], -1).max(axis=0)
    starts = np.where((first > first.min()) & (last == last.max()), -1, first)  # -1: the far end
    known, left = known.reshape(len(x), -1), []
    counts = known.sum(axis=0)
    for start, strip in product(np.unique(starts), _alike(strips, range(strips.shape[1]))):
        shots = np.flatnonzero(strips[:, strip[0]] & (x >= start))[:: -1 if start < 0 else 1]
        sections = (np.flatnonzero(starts == start)[:, None] * strips.shape[1] + strip).ravel()
        if not (sections := sections[counts[sections] > 0]).size:
            continue
        lengths = len(shots) - known[shots[::-1, None], sections].argmax(axis=0)
        shared = lengths - counts[sections] <= 2 + _MOST_HOLES * lengths
        if shared.any():
            yield Batch(shots[: lengths[shared].max()], sections[shared], lengths[shared])
        left += sections[~shared].tolist()
    for alike in _alike(known, left):
        yield Batch(np.flatnonzero(known[:, alike[0]]), np.array(alike), counts[alike])


def _alike(known: np.ndarray, columns: Iterable[int]) -> list[list[int]]:
    """Group those of the columns that are equal."""
    groups = defaultdict(list)
    for column in columns:
        groups[known[:, column].tobytes()].append(column)
    return list(groups.values())


def solve(
    batches: Iterable[Batch], covariance: np.ndarray, values: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return α, and each trace as the others predict it: d − α / diag K⁻¹ (Dubrule's formula)."""
    weights, left_out = np.zeros(values.shape, complex), values.copy()
    for batch in batches:
        cells = batch.shots[:, None], batch.sections
        alpha, whitener = batch.solve(covariance, values, known)
        precision = np.cumsum(whitener.real**2 + whitener.imag**2, axis=0)[batch.lengths - 1].T
        weights[cells] = alpha
        left_out[cells] -= alpha / np.where(precision > 0, precision, 1)
    return weights, left_out
