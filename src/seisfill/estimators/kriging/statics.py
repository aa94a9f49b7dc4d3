"""Surface-consistent terms: the delay, gain and polarity that a station gives all of its traces.

Traces of nearly equal offset differ by their stations' terms, which robust least squares on many
such pairs tells apart. A new station gets what those around it, of either kind, say of it.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy
from scipy import fft, sparse
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from seisfill.estimators.base import Map
from seisfill.estimators.kriging.neighbours import Metric, Neighbours, distinct_ends, points_of
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.traces import Positions, Traces, batches

_SAME_SITE = 0.15  # of the distance between stations
_PARTNERS, _TRACES_A_STATION, _LEAST_FOLD = 4, 16, 4
_RANGES = np.array([0.25, 1, 2.5, 6])  # of the means around a station, in station intervals
_AROUND, _BLOCK = 24, 20_000
# In pairs. With a tenth of it, the structure's long wavelengths leak in and cost 2.5 dB on land.
_DAMPING = 1.0


@dataclass(frozen=True, eq=False)
class Sites:
    """Numbered stations. A shot at a receiver's peg has that receiver's number.

    Sharing a station must be an identity: a threshold on distance makes a covariance indefinite.
    """

    tree: KDTree
    interval: float

    @classmethod
    def of(cls, positions: Positions) -> "Sites":
        sources, receivers = distinct_ends(positions)
        sources = np.pad(sources, ((0, 0), (0, 1)))
        steps = [KDTree(at).query(at, [2])[0] for at in (sources, receivers) if len(at) > 1]
        interval = float(min(map(np.median, steps), default=1.0))
        apart = KDTree(receivers).query(sources)[0] > _SAME_SITE * interval
        return cls(KDTree(np.concatenate([receivers, sources[apart]])), interval)

    def numbers(self, positions: Positions, run: Map = map) -> np.ndarray:
        """Of each trace's source and receiver. New stations all get one past the last."""
        find = partial(self.tree.query, distance_upper_bound=_SAME_SITE * self.interval)

        def number(start: int) -> np.ndarray:
            return find(np.stack(_ends(positions[start : start + _BLOCK]), 1))[1].astype(np.int32)

        return np.concatenate(list(run(number, range(0, len(positions) or 1, _BLOCK))))


def _ends(positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    coordinates = positions.coordinates()
    return np.pad(coordinates[:, :2], ((0, 0), (0, 1))), coordinates[:, 2:]


@dataclass(frozen=True, eq=False)
class Statics:
    """The arrays are (source or receiver, site, ...)."""

    sites: Sites
    solved: np.ndarray
    terms: np.ndarray  # the delay in samples, and the logarithm of the gain
    signs: np.ndarray
    coherence: np.ndarray  # of a station's traces with their partners

    @classmethod
    def none(cls, sites: Sites) -> "Statics":
        shape = (2, sites.tree.n + 1)
        return cls(
            sites, np.zeros(shape, bool), np.zeros((*shape, 2)), np.ones(shape), np.ones(shape)
        )

    def at(
        self, positions: Positions, numbers: np.ndarray, hidden: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The delay and gain of each trace. A `hidden` end is taken for a new station."""
        terms, sign = np.zeros((len(positions), 2)), np.ones(len(positions))
        for end, (places, number) in enumerate(zip(_ends(positions), numbers.T, strict=True)):
            own = self.solved[end, number] & (True if hidden is None else ~hidden[:, end])
            terms += own[:, None] * self.terms[end, number]
            sign *= self.signs[end, number]
            if self.solved[end].any() and not own.all():
                new, which = np.unique(places[~own], axis=0, return_inverse=True)
                guesses = np.einsum("sft,ft->st", self._surroundings(end, new), self._rules[end])
                terms[~own] += guesses[which]
        return terms[:, 0], (sign * np.exp(terms[:, 1])).astype(np.float32)

    @cached_property
    def _solved(self) -> list[tuple[KDTree, np.ndarray]]:
        """The places and terms of each kind of station; the last terms are for no station."""
        return [
            (KDTree(self.sites.tree.data[solved]), np.vstack([terms[:-1][solved], [0, 0]]))
            for solved, terms in zip(self.solved[:, :-1], self.terms, strict=True)
        ]

    def _surroundings(self, end: int, places: np.ndarray) -> np.ndarray:
        """Means of the other stations' terms, of each kind and at each range."""
        means, interval = [], self.sites.interval
        for kind, (tree, terms) in enumerate(self._solved):
            distances, rows = tree.query(places, _AROUND)
            distances[(distances <= _SAME_SITE * interval) & (kind == end)] = np.inf
            weights = np.exp(-((distances[:, None] / interval / _RANGES[:, None]) ** 2))
            means.append(weights @ terms[rows] / (weights.sum(axis=2, keepdims=True) + 0.05))
        return np.concatenate(means, axis=1)

    @cached_property
    def _rules(self) -> np.ndarray:
        """How much of each mean shows in a station's own terms."""
        rules = np.zeros((2, 2 * len(_RANGES), 2))
        for end, (tree, terms) in enumerate(self._solved):
            around = self._surroundings(end, tree.data)
            for k, own in enumerate(terms[:-1].T if tree.n else ()):
                damping = np.eye(len(rules[end])) * (own.std() + 1e-9)
                system = np.vstack([around[..., k], damping]), np.r_[own, 0 * damping[0]]
                rules[end, :, k] = scipy.optimize.nnls(*system)[0]
        return rules


def solve_statics(
    recorded: Traces,
    search: Neighbours,
    sites: Sites,
    numbers: np.ndarray,
    waveform: Waveform,
    run: Map,
) -> Statics:
    statics, positions = Statics.none(sites), search.positions
    stations = numbers + np.array([0, sites.tree.n + 1])
    fold = np.bincount(stations.ravel(), minlength=statics.solved.size)
    chance = (_TRACES_A_STATION / fold[stations] * (fold[stations] >= _LEAST_FOLD)).max(axis=1)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    if not rows.size:
        return statics
    partners = search.nearest(points_of(positions[rows]), _PARTNERS + 1, Metric.OFFSET)[1][:, 1:]
    parts = batches(np.column_stack([rows, partners]), _PARTNERS * recorded.sample_count)
    measured = list(run(partial(_compare, recorded, positions, waveform), parts))
    ratios, lags, peaks, trough_lags, troughs = np.concatenate(measured, axis=1).reshape(5, -1)
    pairs = np.column_stack([stations[rows.repeat(partners.shape[1])], stations[partners.ravel()]])
    design = sparse.csr_array(
        (
            (np.array([1.0, 1, -1, -1]) * (fold[pairs] >= _LEAST_FOLD)).ravel(),
            (np.arange(len(pairs)).repeat(4), pairs.ravel()),
        ),
        (len(pairs), len(fold)),
    )
    members = abs(design).T
    counts = np.maximum(members.sum(axis=1), 1)
    likeness = np.maximum(peaks, troughs)
    # A reversed station's traces correlate best, and well, with the negatives of their partners.
    reversed_ = members @ (troughs > np.maximum(peaks, 0.6) + 0.05) > 0.6 * np.maximum(counts, 8)
    flipped = reversed_[pairs].sum(axis=1) % 2 == 1
    lags, peaks = np.where(flipped, [trough_lags, troughs], [lags, peaks])
    weights = peaks.clip(0, 0.95) ** 4
    terms = list(run(partial(_robust, design), [(lags, weights), (ratios, likeness**2)]))
    shape = statics.solved.shape
    return Statics(
        sites,
        (fold >= _LEAST_FOLD).reshape(shape),
        np.column_stack(terms).reshape(*shape, 2),
        np.where(reversed_, -1.0, 1.0).reshape(shape),
        np.where(counts >= 8, members @ likeness / counts / np.median(likeness), 1).reshape(shape),
    )


def _compare(
    recorded: Traces, positions: Positions, waveform: Waveform, rows: np.ndarray
) -> np.ndarray:
    """The first trace of each row against the others: its log amplitude over theirs, and their
    correlation's peak and trough."""
    cells, moveout = waveform.cells, waveform.moveout
    used, local = np.unique(rows, return_inverse=True)
    samples, offsets = recorded.read(used), positions[used].offsets[local]
    peaks = np.abs(samples).max(axis=1) + np.float32(1e-30)
    flat = moveout.flatten(samples / peaks[:, None], local, offsets[:, :1], offsets)
    size = fft.next_fast_len(flat.shape[-1], real=True)
    spectra = fft.rfft(flat, size)[..., 1 : size * cells.frequencies // (2 * cells.hop) + 1]
    power = spectra.real**2 + spectra.imag**2
    energy = power.sum(axis=-1) + 1e-20
    # Half whitened, so that slow ground roll does not drown the sharper arrivals.
    usual = np.mean(power / energy[..., None], axis=(0, 1))
    whitener = 1 / np.sqrt(usual + 0.02 * usual.max() + 1e-20)
    cross = spectra[:, :1] * spectra[:, 1:].conj() * whitener
    norms = np.sqrt(power @ whitener) + 1e-10
    lags = np.linspace(-1, 1, 65) * 0.75 / cells.dominant
    turns = np.exp(-2j * np.pi * np.outer(lags, np.arange(1, len(usual) + 1) / size))
    curves = cross.view(np.float32) @ turns.astype(np.complex64).view(np.float32).T
    curves /= (norms[:, :1] * norms[:, 1:])[..., None]
    sizes = np.log(energy) / 2 + np.log(peaks[local])
    return np.array([sizes[:, :1] - sizes[:, 1:], *_summit(curves, lags), *_summit(-curves, lags)])


def _summit(curves: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    best = curves.argmax(axis=-1, keepdims=True).clip(1, len(lags) - 2)
    below, at, above = (np.take_along_axis(curves, best + k, -1)[..., 0] for k in (-1, 0, 1))
    nudge = np.clip((above - below) / np.maximum(2 * (2 * at - below - above), 1e-9), -1, 1)
    return lags[best[..., 0]] + nudge * (lags[1] - lags[0]), at


def _robust(design: sparse.csr_array, measured: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Damped least squares under a Cauchy loss, on values and the trust in each."""
    values, trust = measured
    trust = weights = trust / (trust.mean() + 1e-30)
    terms, damping = np.zeros(design.shape[1]), _DAMPING * sparse.eye_array(design.shape[1])
    for _ in range(4):
        weighted = design.T * weights
        terms = cg(weighted @ design + damping, weighted @ values, terms, rtol=1e-4, maxiter=200)[0]
        misses = np.abs(values - design @ terms)
        # With no floor, what the damping takes off a large term would pass for an outlier.
        usual = max(np.median(misses[trust >= np.median(trust)]), 0.2 * values.std()) + 1e-9
        weights = trust / (1 + (misses / (2 * usual)) ** 2)
    return terms
