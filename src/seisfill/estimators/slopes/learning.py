"""Learns the range of slopes, and the blend of patches and windows, from hidden traces."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls
from scipy.spatial import KDTree

from seisfill.estimators.slopes.chart import Chart
from seisfill.estimators.slopes.model import Patches, SlopeModel
from seisfill.estimators.slopes.patch import Windows
from seisfill.geometry.grids.grid import as_xy
from seisfill.threads import in_parallel
from seisfill.traces import Positions, Traces

# For traces in line (True) or on an area: the steepest slopes to try, in dominant periods from one
# recorded trace to the next, and the patches, as their traces and the periods in a window.
# In line, a narrower range gained 0.02 dB on a field stack and lost 0.8 dB on a marine gather.
RANGES = {True: (2.8, 1.4), False: (0.3, 0.7, 1.6)}
SIZES = {True: ((6, 6.0), (13, 9.0)), False: ((12, 6.0), (20, 9.0))}
HIDDEN = 20  # traces at most
MANY = 5000  # targets, above which the best kind of patch serves alone, for speed


class SlopeKriging:
    """For traces whose positions vary along one or two coordinates: see `is_gather`."""

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> SlopeModel:
        chart = Chart.of(recorded)
        points = as_xy(chart(recorded.positions))
        order = np.lexsort(points.round(4).T[::-1])  # the same whatever the file's order
        period, highest = _band(recorded.read(order[:: 1 + len(order) // 500]))

        def patches(steepest: float, count: int, length: float) -> Patches:
            return Patches(chart, count, Windows(period, highest, steepest, length))

        ranges, (small, large) = RANGES[chart.flat], SIZES[chart.flat]
        if len(recorded) < 10:
            return SlopeModel(recorded, chart, {patches(ranges[1], *small): 1.0})
        rows = _hide(points[order], as_xy(chart(wanted)), seed)
        hidden, others = (recorded[order[some]] for some in rows)
        truth = hidden.read()
        # Halfway to equal weight for loud and weak windows.
        level = uniform_filter1d(np.square(truth, dtype=float), int(16 * period) + 1).clip(0)
        gain = (level + 0.01 * np.median(level.mean(1)) + 1e-200) ** -0.25

        def errors(tried: Patches) -> np.ndarray:
            return ((truth - tried.predict(others, hidden.positions).samples) * gain).ravel()

        trials = list(in_parallel(errors, [patches(steepest, *small) for steepest in ranges]))
        # Of near ties, the first: the safest in line, and the quickest on an area.
        misfits = np.sum(np.square(trials), 1)
        best = np.argmax(misfits <= 1.01 * misfits.min())
        kinds = [patches(ranges[best], *size) for size in (small, large)]
        # Offset alone samples a split spread or a 3D gather more finely than its map does.
        by_offset = Chart.of(recorded, by_offset=True)
        if np.ptp(recorded.positions.offsets) > 4.1 * chart.spacing > 5 * by_offset.spacing:
            steepest = 2.8 * by_offset.spacing / chart.spacing
            kinds.append(replace(patches(steepest, *SIZES[True][1]), chart=by_offset))
        weights = _blend(
            np.array([trials[best], *in_parallel(errors, kinds[1:])]), len(wanted) > MANY
        )
        return SlopeModel(recorded, chart, {k: w for k, w in zip(kinds, weights, strict=True) if w})


def _band(samples: np.ndarray) -> tuple[float, float]:
    """The dominant period and the highest frequency, with every trace counting alike."""
    power = np.abs(fft.rfft(samples - samples.mean(1, keepdims=True, dtype=float))) ** 2
    power = (power / (power.sum(1, keepdims=True) + 1e-300)).sum(0) + 1e-12
    cycles, share = fft.rfftfreq(samples.shape[1]), power / power.sum()
    return 1 / float(share @ cycles or 1), float(cycles[np.searchsorted(share.cumsum(), 0.9995)])


def _hide(points: np.ndarray, wanted: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows to predict, in gaps as wide as the targets', and those to predict them from. They
    are a fifth, evenly spread but never periodic; of a large gather, only in five places."""
    turn = (np.arange(len(points)) * (5**0.5 - 1) / 2 + np.random.default_rng(seed).random()) % 1
    rows, tree = np.flatnonzero(turn < 0.2), KDTree(points)
    if len(rows) > HIDDEN:
        places = points[rows[len(rows) * np.arange(1, 10, 2) // 10]] + [0.0173, 0.0071]  # off ties
        rows = rows[np.unique(KDTree(points[rows]).query(places, HIDDEN // 5)[1])]
    rows = rows[np.argsort(turn[rows])]
    depth = min(np.median(tree.query(wanted)[0]), 8, len(points) / 20) if len(wanted) else 0
    gaps = tree.query_ball_point(points[rows], 0.713 * depth + 1e-3)
    count = max(np.sum(np.cumsum([len(gap) for gap in gaps]) <= len(points) / 3), 1)
    return rows[:count], np.setdiff1d(np.arange(len(points)), np.concatenate(gaps[:count]))


def _blend(errors: np.ndarray, alone: bool) -> list[float]:
    """Weights that sum to one and give the least error, drawn towards being equal."""
    own = np.sum(errors**2, 1) + 1e-200
    root = np.linalg.cholesky((errors @ errors.T + 0.15 * np.diag(own)) / own.min())
    weights = nnls(root.T, np.linalg.solve(root, np.ones(len(own))))[0]
    weights *= np.arange(len(own)) == own.argmin() if alone else weights > 0.12 * weights.sum()
    return (weights / weights.sum()).tolist()
