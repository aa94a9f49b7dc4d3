"""Finding the wild traces, which would spoil every prediction near them."""

from functools import partial

import numpy as np
from scipy import ndimage

from seisfill.estimators.kriging.neighbours import Metric, Neighbours, points_of
from seisfill.threads import in_parallel
from seisfill.traces import Traces, batches

_PARTS, _NEIGHBOURS = 4, 8
_SUSPECT, _WILD, _FAINT = np.log([6.0, 12.0, 300.0])  # ratios of energy
_MOST_WILD = 0.2  # a share; more than this are the data's nature


def energies(recorded: Traces) -> np.ndarray:
    """The mean energy of each trace in each of a few parts of the record."""
    count = recorded.sample_count
    edges, order = np.unique(np.arange(_PARTS) * count // _PARTS), np.argsort(recorded.stored_as)

    def measure(rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.square(recorded.read(rows), dtype=float), edges, axis=1) / count

    out, parts = np.empty((len(recorded), len(edges))), batches(order, count)
    for rows, energy in zip(parts, in_parallel(measure, parts), strict=True):
        out[rows] = energy
    return out


def offset_trend(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The median of each trace's value and those of like offset, given their order by offset."""
    trend = np.empty_like(values)
    trend[order] = ndimage.median_filter(values[order], 15, mode="mirror")
    return trend


def wild_traces(energy: np.ndarray, search: Neighbours) -> np.ndarray:
    """The traces far louder in some part than nearly all their neighbours, or far fainter.

    A part counts for no less than a fiftieth of the usual whole, or a first break that falls just
    inside it would look wild.
    """
    order = np.argsort(search.positions.offsets, kind="stable")
    whole = energy.sum(axis=1) + 1e-300
    usual = 0.02 * offset_trend(whole, order)[:, None]
    levels = np.column_stack([np.log(e).astype("f4") for e in (whole, energy + usual)])
    excess = levels - np.column_stack(
        list(in_parallel(partial(offset_trend, order=order), levels.T))
    )
    suspects = np.flatnonzero((excess.max(axis=1) > _SUSPECT) | (excess[:, 0] < -_SUSPECT))
    wild = np.zeros(len(order), bool)
    if suspects.size and len(order) > 2 * _NEIGHBOURS:
        points = points_of(search.positions[suspects])
        near = search.nearest(points, _NEIGHBOURS + 1, Metric.OFFSET)[1]
        ranked = np.sort(levels[near], axis=1)  # itself among them
        wild[suspects] = (levels[suspects] - ranked[:, -3] > _WILD).any(axis=1)
        wild[suspects] |= ranked[:, 2, 0] - levels[suspects, 0] > _FAINT
    return wild & (wild.mean() <= _MOST_WILD)
