"""Stacking leave-one-out residuals after NMO: which ones a stack takes, and their weighted mean.

A stack is a row of weights over the recorded traces. Its sums are gathered one district of
residuals at a time, so the memory follows the number of stacks and not that of the residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import Table
from seisfill.estimators.kriging.points import OFFSET
from seisfill.estimators.kriging.residuals import Residuals, ResidualSource
from seisfill.estimators.kriging.statics.surfaces import rows_of
from seisfill.estimators.kriging.transforms.beams import power
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.traces import batches

_FOLD_STEP = 4  # the precision changes slowly, so the fold is worked out at one sample in so many


class Gatherer:
    """Finds the recorded traces that one kind of stack takes: the nearest `fold` within `reach`.

    `places_of` turns points into the coordinates in which those distances are measured.
    """

    def __init__(
        self,
        places_of: Callable[[np.ndarray], np.ndarray],
        points: np.ndarray,
        fold: int,
        reach: float,
    ) -> None:
        self._places_of, self._points, self._fold, self._reach = places_of, points, fold, reach
        self._tree = KDTree(places_of(points), leafsize=64, balanced_tree=False)

    def weights(self, points: np.ndarray, *smaller_folds: int) -> list[sparse.csr_array]:
        """Return the stack's weights as (points, traces), and then those of any smaller folds.

        They sum to one, and fall to zero at the furthest trace, so the stack changes smoothly.
        A trace that was recorded at the point itself gets none.
        """
        places, found = self._places_of(points), []
        distances, rows = self._tree.query(places, self._fold, distance_upper_bound=self._reach)
        distances, rows = distances.clip(max=self._reach), rows.clip(max=self._tree.n - 1)
        # A trace may tie with its reciprocal and its repeats, so it need not come first.
        is_other, (point, rank) = np.ones(rows.shape, bool), np.nonzero(distances == 0)
        is_other[point, rank] = (self._points[rows[point, rank]] != points[point]).any(axis=1)
        for fold in self._fold, *smaller_folds:
            weights = 1 - (distances[:, :fold] / (distances[:, fold - 1, None] + 1e-9)) ** 2
            weights *= is_other[:, :fold]
            weights[weights < 1e-6] = 0
            weights /= weights.sum(axis=1, keepdims=True) + 1e-9
            found.append(rows_of(rows[:, :fold], weights, self._tree.n))
            found[-1].eliminate_zeros()
        return found


class Stack(NamedTuple):
    """Weighted means of the residuals after NMO to zero offset, each as (stacks, time).

    Attributes:
        mean: The stacked residuals. Loud ones count for less, so that ground roll and hard near
            offsets do not spread.
        fade: Falls from 1 to 0 where the mutes and the weights leave too few traces to average.
        noise: The variance of the mean's noise.
    """

    mean: np.ndarray
    fade: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, weighted: np.ndarray, total: np.ndarray, squares: np.ndarray) -> "Stack":
        """Make it from the sums of the weighted samples, of the weights, and of their squares."""
        total = total + 1e-15
        fold = (total[:, ::_FOLD_STEP] / (np.sqrt(squares) + 1e-20)) ** 2
        fold = fold.repeat(_FOLD_STEP, axis=1)[:, : total.shape[1]]
        fade = np.clip(fold / settings.LEAST_FOLD - 1, 0, 1) * (total > 1e-12)
        return cls(weighted / total, fade, 1 / (total * fold.clip(1)))

    @property
    def faded(self) -> np.ndarray:
        return self.mean * self.fade


def stack_residuals(
    source: ResidualSource,
    rows: np.ndarray,
    weights: list[sparse.csr_array],
    noise_weights: sparse.csr_array,
) -> tuple[list[Stack], np.ndarray]:
    """Stack the residuals of some `rows` of the conditioning data, which the weights run over.

    Returns a `Stack` for each matrix of `weights`. Then comes the power of the residuals in each
    cell of time and frequency, averaged under `noise_weights`.
    """
    transform, stft = source.kriging.transform, source.kriging.transform.stft
    joined, noise_weights = sparse.vstack(weights, "csc"), noise_weights.tocsc()
    used = np.flatnonzero(np.diff(joined.indptr))
    sums = [
        np.zeros((joined.shape[0], stft.length), np.float32),
        np.zeros((joined.shape[0], stft.length), np.float32),
        np.zeros((joined.shape[0], -(-stft.length // _FOLD_STEP)), np.float32),
        np.zeros((noise_weights.shape[0], stft.windows * stft.frequencies), np.float32),
    ]

    def shares(places: np.ndarray, residuals: Residuals) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return what one district adds to each sum: the rows that it touches, and the terms."""
        samples, precision = _flattened(residuals, transform)
        touched, here = _touching(joined, used[places])
        touched_by_noise, noise_here = _touching(noise_weights, used[places])
        heard = np.unique(noise_here.indices)
        return [
            (touched, here @ (precision * samples)),
            (touched, here @ precision),
            (touched, here.power(2) @ np.square(precision[:, ::_FOLD_STEP])),
            (
                touched_by_noise,
                noise_here[:, heard] @ _cell_powers(residuals.take(heard), transform),
            ),
        ]

    for district in source.by_district(rows[used], shares):
        for total, (touched, terms) in zip(sums, district, strict=True):
            total[touched] += terms
    ends = np.cumsum([matrix.shape[0] for matrix in weights])[:-1]
    parts = zip(*(np.split(total, ends) for total in sums[:3]), strict=True)
    return [Stack.of(*part) for part in parts], sums[3].reshape(-1, stft.windows, stft.frequencies)


def _touching(
    weights: sparse.csc_array, columns: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the rows that have a weight in some columns, and those weights."""
    part = weights[:, columns].tocsr()
    rows = np.flatnonzero(np.diff(part.indptr))
    return rows, part[rows]


def _flattened(residuals: Residuals, transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals after statics and NMO to zero offset, and the precision of each sample.

    The precision is the inverse of the local variance, or zero where the sample is muted.
    """
    samples, precision = np.empty((2, len(residuals.peaks), transform.stft.length), np.float32)
    for part in batches(np.arange(len(residuals.peaks)), transform.stft.length):
        some, rows = residuals.take(part), np.arange(len(part))[:, None]
        table = some.table
        nmo = transform.nmo(moved_to_zero_offset(table.points))
        flat = nmo.flatten(some.samples, rows, table.points[rows, OFFSET], table.delays[rows])
        flat = flat[:, 0] / table.gains[:, None]
        squares, floor = np.square(flat), settings.WEIGHT_FLOOR
        local = ndimage.uniform_filter1d(squares, settings.WEIGHT_HOPS * transform.stft.hop)
        variance = (local.clip(0) + floor * squares.mean(axis=1, keepdims=True)) / (1 + floor)
        samples[part] = flat
        precision[part] = unstretched(table, transform) * (flat != 0) / (variance + 1e-8)
    return samples, precision


def _cell_powers(residuals: Residuals, transform: Transform) -> np.ndarray:
    """Return the power of each residual in each cell, as (traces, cells)."""
    stft = transform.stft
    out = np.empty((len(residuals.peaks), stft.windows * stft.frequencies), np.float32)
    for rows in batches(np.arange(len(out)), stft.length):
        some = residuals.take(rows)
        spectra = stft.spectra(stft.padded(some.samples / some.table.gains[:, None]))
        out[rows] = power(spectra).reshape(len(rows), out.shape[1])
    return out


def moved_to_zero_offset(points: np.ndarray) -> np.ndarray:
    moved = points.copy()
    moved[:, OFFSET] = 0
    return moved


def unstretched(table: Table, transform: Transform) -> np.ndarray:
    """Return 1 at the zero-offset times that NMO stretches little, fading to 0 at the mute."""
    times = transform.times.clip(1e-3)
    slowness = transform.velocity.at(moved_to_zero_offset(table.points), transform.times)
    offsets = table.points[:, OFFSET, None].astype(np.float32)
    stretch = np.sqrt(1 + np.square((slowness / times).astype(np.float32) * offsets))
    return np.clip((settings.STRETCH_MUTE - stretch) / 0.2, 0, 1)
