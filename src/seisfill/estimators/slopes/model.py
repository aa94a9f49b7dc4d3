"""The fitted model of a gather: a blend of several kinds of patch, and of linear interpolation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.base import Learnt, Prediction
from seisfill.estimators.linear import linear_weights
from seisfill.estimators.slopes.chart import Chart
from seisfill.estimators.slopes.mutes import ceiling
from seisfill.estimators.slopes.patches import Patches
from seisfill.geometry.grids.grid import as_xy
from seisfill.traces import Positions, Traces, batches

REACH = 16.0  # trace spacings outside the data, beyond which new traces fade to silence
_SILENT = 1.7  # times that reach
_DEEP = 1.5  # trace spacings from the nearest trace
_NEAR = 3.0  # trace spacings, within which they have not begun to fade
MARGIN = 150.0  # trace spacings: the widest gap that a patch spans, and the patch
_SAME_PLACE = 1e-4  # trace spacings

Withheld = Sequence[Sequence[int]]  # for each target, the recorded rows that it must do without


def traces_at(tree: KDTree, targets: Positions, chart: Chart) -> Withheld:
    """Return the rows that lie at each target, given a tree of the recorded coordinates."""
    return tree.query_ball_point(targets.coordinates(), _SAME_PLACE * chart.spacing)


@dataclass(frozen=True, eq=False)
class Linear:
    """Linear interpolation, as a member of a blend. It suits what is not made of waves."""

    chart: Chart
    name = "linear"

    def predict(self, recorded: Traces, targets: Positions, withheld: Withheld) -> Prediction:
        """Predict each target without the rows that are `withheld` from it."""
        rows, weights, _ = self.neighbours(recorded.positions, targets, withheld)
        samples = np.zeros((len(targets), recorded.sample_count), np.float32)
        energy = np.zeros(len(targets))
        for column, weight in zip(rows.T, weights.T, strict=True):
            traces = recorded.read(column)
            samples += weight[:, None] * traces
            energy += np.abs(weight) * np.square(traces, dtype=float).sum(axis=1)
        # The less alike the neighbours are, the more of their energy cancels in the sum.
        kept = np.square(samples, dtype=float).sum(axis=1) * np.abs(weights).sum(axis=1)
        kept = (kept / (energy + 1e-300)).clip(1e-3, 1)
        return Prediction(samples, np.minimum((1 - kept) / kept**4, 1))

    def needed(self, recorded: Positions, targets: Positions, withheld: Withheld) -> np.ndarray:
        """Return the rows that decide the predictions at these targets, some more than once."""
        return self.neighbours(recorded, targets, withheld)[0].ravel()

    def neighbours(
        self, recorded: Positions, targets: Positions, withheld: Withheld
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows around each target, their weights, and their places from it."""
        points, places = self.chart(recorded), self.chart(targets)
        tree = KDTree(as_xy(points), balanced_tree=False)
        rows, weights = linear_weights(tree, as_xy(places), withheld)
        return rows, weights, points[rows] - places[:, None]


@dataclass(frozen=True, eq=False)
class Blend:
    """Predictors with weights that sum to one, and the chart and the period that they share."""

    chart: Chart
    period: float
    members: tuple[Patches | Linear, ...]
    weights: tuple[float, ...]

    def predict(self, recorded: Traces, targets: Positions, withheld: Withheld) -> Prediction:
        """Blend the members' predictions, and mute them as their neighbours are muted."""
        samples = np.zeros((len(targets), recorded.sample_count), np.float32)
        variance = np.zeros(len(targets))
        for member, weight in zip(self.members, self.weights, strict=True):
            made = member.predict(recorded, targets, withheld)
            samples += weight * made.samples
            variance += weight * made.variance
        linear = Linear(self.chart)
        rows, weights, apart = linear.neighbours(recorded.positions, targets, withheld)

        straight = linear.predict(recorded, targets, withheld)
        share = _linear_share(variance, straight.variance, weights, apart)
        samples += share[:, None] * (straight.samples - samples)

        for some in batches(np.arange(len(targets)), recorded.sample_count):
            used, local = np.unique(rows[some], return_inverse=True)
            most = ceiling(recorded.read(used), local, apart[some], self.period)
            samples[some] = samples[some].clip(-most, most)
        return Prediction(samples, variance)

    def needed(self, recorded: Positions, targets: Positions, withheld: Withheld) -> np.ndarray:
        """Return the rows that decide the predictions at these targets, some more than once."""
        members = *self.members, Linear(self.chart)
        return np.concatenate([member.needed(recorded, targets, withheld) for member in members])


def _linear_share(
    variance: np.ndarray, linear_variance: np.ndarray, weights: np.ndarray, apart: np.ndarray
) -> np.ndarray:
    """Return how far each target leans on linear interpolation, in places that hidden traces miss.

    One is beside a fault, which spoils a whole patch though the target's own neighbours agree. The
    other is deep in a wide gap. `weights` and `apart` describe those neighbours.
    """
    depth = np.abs(apart).min(axis=1)
    is_between = (np.abs(np.vecdot(weights, apart)) < depth / 2) & (weights.max(axis=1) < 1)
    if_surer = 1 - linear_variance / (variance + 1e-12)
    if_deep = variance / (variance + linear_variance + 1e-9) * (1 - linear_variance)
    if_deep *= (depth - _DEEP).clip(0, 1)
    return np.maximum(if_surer, if_deep) * is_between


@dataclass(frozen=True, eq=False)
class SlopeModel:
    """What `SlopeKriging` learns.

    Attributes:
        blend: The predictors of most targets.
        between: If the traces lie on parallel profiles, those of the targets between them.
    """

    recorded: Traces
    blend: Blend
    between: Blend | None = None

    def predict(self, targets: Positions) -> Prediction:
        samples = np.zeros((len(targets), self.recorded.sample_count), np.float32)
        variance = np.ones(len(targets))
        for blend, rows, withheld, distances in self._shared_out(targets):
            outside = self._outside(blend.chart, targets[rows], distances) / REACH
            heard = np.flatnonzero(outside < _SILENT)
            if len(heard):
                rows, fade = rows[heard], np.exp(-(outside[heard, None] ** 4))
                made = blend.predict(
                    self.recorded, targets[rows], [withheld[n] for n in heard.tolist()]
                )
                samples[rows] = made.samples * fade
                variance[rows] -= (1 - made.variance) * np.exp(-4 * (distances[heard] / REACH) ** 2)
        return Prediction(samples, variance.clip(0, 1))

    def with_traces(self, recorded: Traces) -> "SlopeModel":
        return replace(self, recorded=recorded)

    def near(self, targets: Positions) -> "SlopeModel":
        needed = [self._tree.query(targets.coordinates())[1]]
        for blend, rows, withheld, _ in self._shared_out(targets):
            needed += [blend.needed(self.recorded.positions, targets[rows], withheld), *withheld]
        return self.with_traces(self.recorded[np.unique(np.concatenate(needed)).astype(int)])

    def margin(self) -> float:
        """Return the distance in midpoint beyond which no trace affects a prediction."""
        return MARGIN * (self.between or self.blend).chart.spacing

    def learnt(self, unit: str) -> Learnt:
        blend, dt = self.blend, self.recorded.dt
        pairs = sorted(zip(blend.weights, blend.members, strict=True), key=lambda pair: -pair[0])
        period = 1e3 * blend.period * dt
        facts = {"dominant frequency": f"{1e3 / period:.3g} Hz"}
        kinds = [member for _, member in pairs if isinstance(member, Patches)]
        if kinds:
            windows = kinds[0].windows
            facts["window"] = f"{windows.length * period:.0f} ms"
            facts["steepest slope"] = f"{windows.steepest * period:.0f} ms between recorded traces"
        if moveout := next((kind.moveout for kind in kinds if kind.moveout), None):
            facts["moveout"] = moveout.describe(unit)
        if self.between:
            shares = zip(self.between.members, self.between.weights, strict=True)
            facts["between profiles"] = ", ".join(f"{one.name} {w:.0%}" for one, w in shares)
        return Learnt({member.name: weight for weight, member in pairs}, facts)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.recorded.positions.coordinates(), balanced_tree=False)

    def _shared_out(
        self, targets: Positions
    ) -> Iterator[tuple[Blend, np.ndarray, Withheld, np.ndarray]]:
        """Yield each blend with the rows of its targets, the recorded traces that lie at those,
        and their distances from the nearest trace, in the spacings of its chart."""
        distances, nearest = self._tree.query(targets.coordinates())
        is_between = np.zeros(len(targets), bool)
        if self.between:
            chart = self.between.chart
            across = (chart(targets) - chart(self.recorded.positions[nearest])).imag
            is_between = np.abs(across) * chart.spacing > self.blend.chart.spacing / 2
        for blend, mine in (self.blend, ~is_between), (self.between, is_between):
            if blend and mine.any():
                itself = traces_at(self._tree, targets[mine], self.blend.chart)
                yield blend, np.flatnonzero(mine), itself, distances[mine] / blend.chart.spacing

    def _outside(self, chart: Chart, targets: Positions, distances: np.ndarray) -> np.ndarray:
        """Return how many spacings each target lies outside the data. In a gap between traces,
        however wide, that is none."""
        outside, far = distances.copy(), np.flatnonzero(distances > _NEAR)
        if len(far):
            rows, weights, _ = Linear(chart).neighbours(self.recorded.positions, targets[far], [])
            among = np.einsum("tn,tnc->tc", weights, self._tree.data[rows])
            apart = np.linalg.norm(among - targets[far].coordinates(), axis=1)
            outside[far] = np.minimum(apart / chart.spacing, distances[far])
        return outside
