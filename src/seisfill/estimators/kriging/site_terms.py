"""Local site terms: the delay that the ground at a receiver gives to waves from close by.

Over rough ground a station's delay depends on the path, and so is not surface-consistent. A new
trace takes part of the phase by which its receiver, in the nearest shots, departs from other
traces of the same offset.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from seisfill.estimators.kriging.neighbours import (
    OFFSET,
    OFFSET_VECTOR,
    SOURCE,
    Metric,
    Neighbours,
    points_of,
)
from seisfill.estimators.kriging.patches import Table
from seisfill.estimators.kriging.statics import Sites
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.traces import batches

_WITNESSES, _PARTNERS = 3, 6
_NEAR = 1.2  # neighbourhoods of offset; further out the terms cost the median trace 0.5 dB
_DOUBT = 0.1  # in witnesses
_SMOOTHING, _DAMPING = 0.35, 0.3  # of the dominant frequency, and of a trace's energy
# Kriging has found the rest. On five masks of three land lines this share gains 0 to 0.6 dB in
# total; all of it gains less. It fades as the hidden traces' error falls below `_ROUGH`.
_STRENGTH, _ROUGH = 0.7, 0.4


class Witnesses(NamedTuple):
    rows: np.ndarray  # (witnesses, 1 + partners): each, and the traces that it is compared with
    of_target: np.ndarray  # (targets, a few)
    says: np.ndarray


def find_witnesses(search: Neighbours, sites: Sites, targets: Table) -> Witnesses:
    near = search.nearest(targets.points, _WITNESSES, Metric.RECEIVER)[1]
    rows, of_target = np.unique(near, return_inverse=True)
    points, numbers = points_of(search.positions[rows]), sites.numbers(search.positions[rows])
    apart = np.linalg.norm((points[of_target] - targets.points[:, None])[..., SOURCE], axis=-1)
    says = np.exp(-apart / search.unit) * (numbers[of_target, 1] == targets.sites[:, 1:])
    says *= np.exp(-((targets.points[:, OFFSET, None] / (_NEAR * search.unit)) ** 2))
    near = search.nearest(points, 4 * _PARTNERS, Metric.OFFSET)[1][:, 1:]
    # The two sides of a shot can differ, so partners should have the same offset vector too.
    vectors = search.positions.receivers[near] - search.positions.sources[near]
    turned = np.abs(vectors - (points[:, OFFSET_VECTOR] @ [1, 1j, 0])[:, None]) > 0.15 * search.unit
    partners = np.take_along_axis(near, np.argsort(turned, kind="stable")[:, :_PARTNERS], 1)
    return Witnesses(np.column_stack([rows, partners]), of_target, says.astype(np.float32))


def strength(error: float) -> float:
    return _STRENGTH * float(np.clip(2 * error / _ROUGH - 1, 0, 1))


def delayed(
    new: np.ndarray,
    witnesses: Witnesses,
    samples: np.ndarray,
    table: Table,
    waveform: Waveform,
    share: float,
) -> np.ndarray:
    cells, moveout = waveform.cells, waveform.moveout
    size, sums = fft.next_fast_len(cells.length, real=True), []
    for rows in batches(witnesses.rows, _PARTNERS * size):
        offsets, signs = table.points[rows, OFFSET], np.sign(table.gains[rows])[..., None]
        flat = signs * moveout.flatten(samples, rows, offsets[:, :1], offsets)
        others = (table.sites[rows[:, 1:]] != table.sites[rows[:, :1]]).all(axis=2, keepdims=True)
        replicas = (flat[:, 1:] * others).sum(axis=1) / others.sum(axis=1, dtype="f4").clip(1)
        own, replicas = fft.rfft(flat[:, 0], size), fft.rfft(replicas, size)
        products = np.array([(own * replicas.conj()).imag, abs(replicas) ** 2, abs(own) ** 2])
        pull, power, energy = ndimage.gaussian_filter1d(
            products, _SMOOTHING * cells.dominant * size
        )
        usual = (power + energy) / 2 + 1e-20
        sums.append(np.stack([pull / usual, power / usual + _DAMPING], axis=1))
    table_of_sums = np.concatenate(sums)
    pairs = zip(witnesses.of_target.T, witnesses.says.T, strict=True)
    total = np.sum([table_of_sums[rows] * says[:, None, None] for rows, says in pairs], axis=0)
    phases = share * total[:, 0] / (total[:, 1] + _DOUBT)
    return fft.irfft(fft.rfft(new, size) * (1 + 1j * phases), size)[:, : new.shape[1]]
