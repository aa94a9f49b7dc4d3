"""The mean of the traces, which is taken out before kriging and put back after it.

The estimators take traces to be waves about zero that start and end at rest. A bias, a trend or a
background that all traces share is none of that. Geostatistics calls such a mean the drift.
"""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from seisfill.estimators.linear import linear_weights
from seisfill.traces import Positions, SampleStore, Traces

MOST_SAMPLED, MOST_SAMPLES = 400, 500_000  # traces, and samples in them, to judge the drift by
FEWEST_TRACES, FEWEST_SAMPLES = 3, 16
TREND_DEGREE = 3  # of the polynomial in time that stands for a bias, a trend or a slow decay
# A trend is taken out if its terms have so many times the power of the next slowest cosines, and
# this share of the energy. Of the field data in the benchmarks, only five biased shots pass.
TREND_CONTRAST, LEAST_TREND = 20.0, 1e-6
# A background is tried if in some stretch of time it leaves at most this share of the energy in
# every group of traces. No field or modelled data in the benchmarks come to a trial.
MOST_LEFT = 0.5
GROUPS, STRETCH = 4, 32  # of traces by offset and position; and in samples
LEAST_BACKGROUND = 1e-3  # of the usual trace's energy, in those stretches
TREND_TRIALS = 40  # traces, whose trends are foretold from the others in each way
_RECEIVER_WEIGHT = 100.0

Lenders = Literal["none", "neighbours", "receiver"]


@dataclass(frozen=True, eq=False)
class Drift:
    """What to subtract from each trace between its first and last live samples.

    Attributes:
        common: One trace that is subtracted from all of them.
        own_trends: Whether each trace then loses a trend of its own.
        lenders: The traces that a new one takes its trend from: those of like midpoint and
            offset, those of its own receiver, or none if the trends are too erratic.
    """

    common: np.ndarray
    own_trends: bool = False
    lenders: Lenders = "none"

    def __bool__(self) -> bool:
        return self.own_trends or bool(self.common.any())

    def removed_from(self, recorded: Traces) -> Traces:
        """Return the residual traces. They are worked out as they are read."""
        return replace(recorded, store=_Residuals(recorded.store, self)) if self else recorded

    def residuals(self, samples: np.ndarray) -> np.ndarray:
        """Subtract the drift from (traces, time), and leave the mutes at zero."""
        live = _live(samples)
        residuals = (samples - self.common) * live
        if self.own_trends:
            residuals -= _trends(residuals, live) * live
        return residuals.astype(np.float32)

    def at(self, targets: Positions, recorded: Traces, tree: KDTree) -> np.ndarray:
        """Return the drift of new traces. `tree` is that of the recorded ones."""
        rows, weights = linear_weights(tree, self.points(targets), planar=True)
        used, local = np.unique(rows, return_inverse=True)
        samples = recorded.read(used)
        live = _live(samples)
        drift = np.tile(self.common, (len(targets), 1))
        if self.lenders != "none":
            trends = _trends(samples - self.common, live)
            for column, weight in zip(local.T, weights.T, strict=True):
                drift += weight[:, None] * trends[column]
        first, last = (np.vecdot(weights, end[local])[:, None] for end in _live_ends(samples))
        times = np.arange(recorded.sample_count)
        return (drift * ((times > first - 0.5) & (times < last + 0.5))).astype(np.float32)

    def points(self, positions: Positions) -> np.ndarray:
        """Return coordinates in which a trace lies near those that lend it their trends."""
        if self.lenders == "receiver":
            return positions.coordinates() * [1, 1, *[_RECEIVER_WEIGHT] * 3]
        midpoints, offsets = positions.midpoints, positions.receivers - positions.sources
        return np.c_[midpoints.real, midpoints.imag, offsets.real, offsets.imag, positions.depths]

    def tree(self, recorded: Positions) -> KDTree:
        """Return a tree of the `points` of the recorded traces."""
        return KDTree(self.points(recorded), 64, balanced_tree=False)

    def describe(self) -> str:
        """Say in a few words what is taken out."""
        parts = ["a part that all traces share"] if self.common.any() else []
        return " and ".join([*parts, "each trace's own trend"] if self.own_trends else parts)


@dataclass(frozen=True, eq=False)
class _Residuals:
    """A store of samples that subtracts a drift from those of another."""

    store: SampleStore
    drift: Drift

    @property
    def sample_count(self) -> int:
        return self.store.sample_count

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        return self.drift.residuals(self.store.read_samples(traces))


def sampled_rows(recorded: Traces, most: int) -> np.ndarray:
    """Return at most so many rows, evenly spread in the order of offset and then position."""
    at = recorded.positions
    order = np.lexsort((at.midpoints.imag, at.midpoints.real, at.offsets))
    return order[:: -(-len(order) // most)]


def candidate_drifts(recorded: Traces) -> list[Drift]:
    """Return the drift that the traces plainly have, which is usually none. If they may also
    share a background, a second drift holds that too, and only a trial can tell which is better:
    flat geology looks much the same."""
    length = recorded.sample_count
    if len(recorded) < FEWEST_TRACES or length < FEWEST_SAMPLES:
        return [Drift(np.zeros(length))]
    rows = sampled_rows(recorded, int(np.clip(MOST_SAMPLES // length, 50, MOST_SAMPLED)))
    samples = recorded.read(rows).astype(float)
    live = _live(samples)
    common = np.zeros(length)
    if _has_trend(samples):
        common = np.median(_trend_terms(samples, live), axis=0) @ _polynomials(length)
    drifts = [_with_own_trends(common, samples, recorded, rows)]
    rest = drifts[0].residuals(samples).astype(float)
    if _may_share_background(rest, live):
        level = (samples - common) * live if drifts[0].lenders != "none" else rest
        drifts.append(_with_own_trends(common + _shared(level, live), samples, recorded, rows))
    return drifts


def _with_own_trends(
    common: np.ndarray, samples: np.ndarray, recorded: Traces, rows: np.ndarray
) -> Drift:
    """Return the drift with this common part, and with trends if those remain in the `samples`
    of the recorded `rows`."""
    live = _live(samples)
    if not _has_trend((samples - common) * live):
        return Drift(common)
    some = slice(None, None, len(rows) // TREND_TRIALS + 1)
    own = common + _trends(samples[some] - common, live[some])

    def error(drift: Drift) -> float:
        lent = drift.at(recorded.positions[rows[some]], recorded, drift.tree(recorded.positions))
        return float(np.sum(((own - lent) * live[some]) ** 2))

    return min((Drift(common, True, lenders) for lenders in get_args(Lenders)), key=error)


def _live_ends(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last sample of each trace that is not zero."""
    nonzero = samples != 0
    return nonzero.argmax(axis=1), samples.shape[1] - 1 - nonzero[:, ::-1].argmax(axis=1)


def _live(samples: np.ndarray) -> np.ndarray:
    """Return a mask of the samples between each trace's top and bottom mutes."""
    (first, last), times = _live_ends(samples), np.arange(samples.shape[1])
    return (times >= first[:, None]) & (times <= last[:, None])


def _polynomials(length: int) -> np.ndarray:
    """Return the terms of a trend, as (terms, time)."""
    return legvander(np.linspace(-1, 1, length), TREND_DEGREE).T


def _trend_terms(samples: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Fit each trace's live samples with the polynomials, and return (traces, terms)."""
    terms = _polynomials(samples.shape[1])
    products = (terms[:, None] * terms).reshape(-1, terms.shape[1])
    # A taper keeps the events that the ends of the record cut short out of the trend.
    weights = live * (np.hanning(samples.shape[1]) + 1e-3)
    normal = (weights @ products.T).reshape(-1, len(terms), len(terms))
    # Damping keeps the trend of a short live stretch from running wild in the mutes.
    muted = np.sum(~live, axis=1)[:, None, None]
    normal += 1e-5 * muted * np.diag(np.arange(len(terms)) ** 2 + 1e-3)
    return np.linalg.solve(normal, ((samples * weights) @ terms.T)[..., None])[..., 0]


def _trends(samples: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Return the trend of each trace, as (traces, time)."""
    return _trend_terms(samples, live) @ _polynomials(samples.shape[1])


def _has_trend(samples: np.ndarray) -> bool:
    """Say whether the slowest cosines stand far above the next, as they do for no wavelet."""
    power = fft.dct(samples, norm="ortho") ** 2
    power = np.mean(power / (power.sum(axis=1, keepdims=True) + 1e-300), axis=0)
    slowest, beyond = power[:2].max(), np.median(power[TREND_DEGREE + 1 :][:8])
    return bool(slowest > max(TREND_CONTRAST * beyond, LEAST_TREND))


def _shared(samples: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Return the trace that all share. Each has the less say where it holds more of its own, so
    that events which cross the gather leave no ghost."""
    shared = np.median(samples, axis=0)
    for _ in range(3):
        own = uniform_filter1d((samples - shared) ** 2 * live, STRETCH // 2).clip(0)
        weights = live / (own + 0.1 * np.median(own, axis=0) + 1e-9 * own.mean() + 1e-200)
        shared = np.sum(weights * samples, axis=0) / (weights.sum(axis=0) + 1e-300)
    return shared


def _may_share_background(samples: np.ndarray, live: np.ndarray) -> bool:
    """Say whether, in some stretch of time, each group of traces holds the median of the others."""
    if len(samples) < 2 * GROUPS:
        return False
    starts = np.arange(0, samples.shape[1] - STRETCH // 2 + 1, STRETCH)
    shared, left = np.full(len(starts), np.inf), np.zeros(len(starts))
    for group in np.array_split(np.arange(len(samples)), GROUPS):
        others = np.median(np.delete(samples, group, axis=0), axis=0)
        before, after = (
            np.add.reduceat(part**2, starts, axis=1) + 1e-200
            for part in (samples[group], (samples[group] - others) * live[group])
        )
        left = np.maximum(left, np.median(after / before, axis=0))
        shared = np.minimum(shared, np.add.reduceat(others**2, starts))
    usual = np.median(np.sum(samples**2, axis=1))
    return bool(np.sum(shared * (left < MOST_LEFT)) > LEAST_BACKGROUND * usual)
