"""Near traces over rough ground, which are the loudest and the least alike.

There a station's delay depends on the path, and so is not surface-consistent. A new trace takes
part of the phase by which its receiver, in the nearest shots, departs from other traces of the same
offset. And since so few near traces teach the kernels little, it leans to the mean of its offset.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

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
_LEAST_NEARNESS = 1e-4  # other traces would change by under a thousandth, and are left alone
_DOUBT = 0.1  # in witnesses
_SMOOTHING, _DAMPING = 0.35, 0.3  # of the dominant frequency, and of a trace's energy
# Kriging has found the rest. The share fades as the hidden traces' error falls below `_ROUGH`.
_STRENGTH, _ROUGH = 0.7, 0.4
# On six masks of two land lines the lean gains 0.1 to 0.8 dB in total. The phase gains up to 0.6 dB
# on some masks, and loses 0.4 dB on others.
_LEAN, _PEERS = 0.45, 12


class Witnesses(NamedTuple):
    targets: np.ndarray  # the rows of the near ones, which the rest is about
    rows: np.ndarray  # (witnesses, 1 + partners): each, and the traces that it is compared with
    of_target: np.ndarray  # (targets, a few)
    says: np.ndarray
    peers: np.ndarray  # (targets, a few): traces of the same offset vector
    leans: np.ndarray


def find_witnesses(search: Neighbours, sites: Sites, wanted: Table) -> Witnesses | None:
    nearness = np.exp(-((wanted.points[:, OFFSET, None] / (_NEAR * search.unit)) ** 2))
    if not (chosen := np.flatnonzero(nearness > _LEAST_NEARNESS)).size:
        return None
    targets, nearness = wanted.take(chosen), nearness[chosen]
    near = search.nearest(targets.points, _WITNESSES, Metric.RECEIVER)[1]
    rows, of_target = np.unique(near, return_inverse=True)
    points, numbers = points_of(search.positions[rows]), sites.numbers(search.positions[rows])
    apart = np.linalg.norm((points[of_target] - targets.points[:, None])[..., SOURCE], axis=-1)
    says = np.exp(-apart / search.unit) * (numbers[of_target, 1] == targets.sites[:, 1:])
    partners = _of_like_offset(search, points, _PARTNERS + 1)[0][:, 1:]
    peers, alike = _of_like_offset(search, targets.points, _PEERS)
    leans = _LEAN * nearness * alike / alike.sum(axis=1, keepdims=True).clip(min=_PEERS // 3)
    says, leans = (says * nearness).astype(np.float32), leans.astype(np.float32)
    return Witnesses(chosen, np.column_stack([rows, partners]), of_target, says, peers, leans)


def _of_like_offset(
    search: Neighbours, points: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest traces, those of the same offset vector first, and which those are. The two
    sides of a shot can differ, so the offset alone will not do."""
    near = search.nearest(points, 4 * count, Metric.OFFSET)[1]
    vectors = search.positions.receivers[near] - search.positions.sources[near]
    alike = np.abs(vectors - (points[:, OFFSET_VECTOR] @ [1, 1j, 0])[:, None]) < 0.15 * search.unit
    first = np.argsort(~alike, kind="stable")[:, :count]
    return np.take_along_axis(near, first, 1), np.take_along_axis(alike, first, 1)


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
        pull, power, energy = _smoothed(products, _SMOOTHING * cells.dominant, size)
        usual = (power + energy) / 2
        usual += 1e-12 * usual.max(axis=1, keepdims=True) + 1e-20  # above the transform's rounding
        sums.append(np.stack([pull / usual, power / usual + _DAMPING], axis=1, dtype=np.float32))
    table_of_sums = np.concatenate(sums)
    pairs = zip(witnesses.of_target.T, witnesses.says.T, strict=True)
    total = np.sum([table_of_sums[rows] * says[:, None, None] for rows, says in pairs], axis=0)
    phases = share * total[:, 0] / (total[:, 1] + _DOUBT)
    return fft.irfft(fft.rfft(new, size) * (1 + 1j * phases), size)[:, : new.shape[1]]


def _smoothed(spectra: np.ndarray, width: float, size: int) -> np.ndarray:
    """By a Gaussian, whose width is in cycles a sample. That is a taper on the lags, which spares
    a time that would grow with the square of a trace's length."""
    taper = np.exp(-2 * (np.pi * width * fft.fftfreq(size, 1 / size)) ** 2)
    return fft.rfft(fft.irfft(spectra.astype(float), size) * taper).real


def leaning(
    new: np.ndarray, witnesses: Witnesses, samples: np.ndarray, signs: np.ndarray, share: float
) -> np.ndarray:
    """`signs` are the polarities of each target's peers against its own."""
    mean, leans = np.zeros_like(new), np.float32(share) * witnesses.leans
    for rows, weights in zip(witnesses.peers.T, (leans * signs).T, strict=True):
        mean += samples[rows] * weights[:, None]
    return new * (1 - leans.sum(axis=1, keepdims=True)) + mean
