"""Covers a gather with overlapping patches, and blends patches of several sizes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.base import Learnt, Prediction
from seisfill.estimators.slopes.chart import TIE, Chart
from seisfill.estimators.slopes.patch import Windows, krige
from seisfill.geometry.grids.grid import as_xy
from seisfill.traces import Positions, Traces

REACH = 16.0  # recorded spacings, beyond which new traces fade to silence
SHIFT = 0.3183 + 0.0127j  # of the patches' lattice, so that no centre is midway between traces


@dataclass(frozen=True, eq=False)
class Patches:
    """Centred on a fixed lattice, so that a prediction does not depend on the other targets."""

    chart: Chart
    neighbours: int
    windows: Windows

    def cover(self, points: np.ndarray, targets: np.ndarray) -> Iterator[tuple]:
        """Each patch's centre, the points and targets in it, and its share of those targets."""
        stride = 0.48 * self.neighbours if self.chart.flat else 0.65 * self.neighbours**0.5
        tree = KDTree(as_xy(points), balanced_tree=False)
        at = targets[:, None] / stride - SHIFT
        nodes = np.floor(at.real) + 1j * np.floor(at.imag) + [0, 1, 1j, 1 + 1j]
        shares = np.cos(np.pi / 2 * (at - nodes).real) * np.cos(np.pi / 2 * (at - nodes).imag)
        shares = (shares**2 - 0.05).clip(0)
        shares /= shares.sum(1, keepdims=True)
        for node in np.unique(nodes[shares > 0]):
            centre = as_xy((node + SHIFT) * stride)
            farthest = tree.query(centre, [min(self.neighbours, len(points))])[0][0]
            rows = np.sort(tree.query_ball_point(centre, farthest * TIE))
            rows = rows[np.argsort(points[rows].round(4), stable=True)]
            found = np.argwhere((nodes == node) & (shares > 0))
            for some in np.array_split(found, 1 + len(found) // 100):  # to bound the memory
                yield complex(*centre), rows, some[:, 0], shares[*some.T]

    def predict(self, recorded: Traces, wanted: Positions) -> Prediction:
        points, targets = self.chart(recorded.positions), self.chart(wanted)
        traces, doubt = np.zeros((len(wanted), recorded.sample_count), "f4"), np.zeros(len(wanted))
        for centre, rows, served, shares in self.cover(points, targets):
            here = points[rows] - centre, targets[served] - centre
            samples = recorded.read(rows)
            made, error = krige(samples, *here, self.windows)
            top = _ceiling(samples, points[rows] - targets[served, None], self.windows.period)
            traces[served] += made.clip(-top, top) * shares[:, None]
            doubt[served] += error * shares
        return Prediction(traces, doubt)


@dataclass(frozen=True, eq=False)
class SlopeModel:
    recorded: Traces
    chart: Chart
    weights: dict[Patches, float]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.recorded.positions.coordinates())

    def predict(self, targets: Positions) -> Prediction:
        samples = np.zeros((len(targets), self.recorded.sample_count), np.float32)
        doubt = np.ones(len(targets))
        distance = self._tree.query(targets.coordinates())[0] / self.chart.spacing / REACH
        close = np.flatnonzero(distance < 1.7)
        fade = np.exp(-(distance[close] ** 4))
        for patches, weight in self.weights.items():
            made = patches.predict(self.recorded, targets[close])
            samples[close] += weight * fade[:, None] * made.samples
            doubt[close] -= weight * np.exp(-4 * distance[close] ** 2) * (1 - made.doubt)
        return Prediction(samples, doubt.clip(0, 1))

    def with_traces(self, recorded: Traces) -> "SlopeModel":
        return replace(self, recorded=recorded)

    def near(self, targets: Positions) -> "SlopeModel":
        needed = [self._tree.query(targets.coordinates())[1]]
        for patches in self.weights:
            cover = patches.cover(patches.chart(self.recorded.positions), patches.chart(targets))
            needed += [rows for _, rows, _, _ in cover]
        return self.with_traces(self.recorded[np.unique(np.concatenate(needed))])

    def learnt(self, unit: str) -> Learnt:
        weights = {
            f"slopes over {p.neighbours} traces{' by offset' * (p.chart.axes is None)}": weight
            for p, weight in self.weights.items()
        }
        windows = max(self.weights, key=self.weights.__getitem__).windows
        period = 1e3 * windows.period * self.recorded.dt
        facts = {
            "dominant frequency": f"{1e3 / period:.3g} Hz",
            "window": f"{windows.length * period:.0f} ms",
            "steepest slope": f"{windows.steepest * period:.0f} ms between recorded traces",
        }
        return Learnt(weights, facts)


def _ceiling(samples: np.ndarray, apart: np.ndarray, period: float) -> np.ndarray:
    """The most that each new sample may be: nothing in the neighbours' mutes, and little before
    their first breaks. A plane through the nearest carries over when they first reach a level."""
    near = 1 / (np.abs(apart) ** 2 + 0.01)
    plane = np.stack([near, near * apart.real, near * apart.imag], -1)
    weights = np.linalg.pinv(plane, 0.02)[:, 0] * near
    weights /= weights.sum(1, keepdims=True)
    size, times = np.abs(samples), np.arange(samples.shape[1])
    peaks = size.max(1, keepdims=True)
    ceiling = np.where(times > weights @ ((size > 0) * times).max(1)[:, None] + 0.51, 0, np.inf)
    for level, margin in (0.03, period / 2), (0.003, period / 2), (0, 0.51):
        early = times < weights @ (size > level * peaks).argmax(1)[:, None] - margin
        ceiling = np.where(early, 2 * level * near @ peaks / near.sum(1)[:, None], ceiling)
    return ceiling
