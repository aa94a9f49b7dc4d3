"""Surface-consistent terms: the delay, gain and polarity that a station gives all of its traces.

A delay is the sum of a smooth surface, the weathering under sources and receivers alike, and of the
station's own part. A new station gets the surface, and what those around it say of the rest.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy.spatial import KDTree

from seisfill.estimators.kriging.surfaces import Mesh
from seisfill.geometry.grids.grid import distinct_points
from seisfill.threads import blockwise
from seisfill.traces import Positions

_SAME_SITE = 0.15  # of the distance between stations
_RANGES = np.array([0.25, 1, 2.5, 6])  # of the means around a station, in station intervals
_AROUND = 24


@dataclass(frozen=True, eq=False)
class Sites:
    """Numbered stations. A shot at a receiver's peg has that receiver's number.

    Sharing a station must be an identity: a threshold on distance makes a covariance indefinite.
    """

    tree: KDTree
    interval: float

    @classmethod
    def of(cls, positions: Positions) -> "Sites":
        sources, receivers = (distinct_points(places)[0] for places in _ends(positions))
        steps = [KDTree(at).query(at, [2])[0] for at in (sources, receivers) if len(at) > 1]
        interval = float(min(map(np.median, steps), default=1.0))
        apart = KDTree(receivers).query(sources)[0] > _SAME_SITE * interval
        return cls(KDTree(np.concatenate([receivers, sources[apart]])), interval)

    def numbers(self, positions: Positions) -> np.ndarray:
        """Of each trace's source and receiver. New stations all get one past the last."""
        find = partial(self.tree.query, distance_upper_bound=_SAME_SITE * self.interval)

        def number(some: Positions) -> np.ndarray:
            return find(np.stack(_ends(some), 1))[1].astype(np.int32)

        return blockwise(number, positions)


def _ends(positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    coordinates = positions.coordinates()
    return np.pad(coordinates[:, :2], ((0, 0), (0, 1))), coordinates[:, 2:]


class Sizes(NamedTuple):
    """Of each kind of term, over the noise of their measurement. None is still to be learnt."""

    delays: np.ndarray | None
    gains: np.ndarray | None


UNKNOWN = Sizes(None, None)


@dataclass(frozen=True, eq=False)
class Statics:
    """The arrays are (source or receiver, site, ...)."""

    sites: Sites
    solved: np.ndarray
    terms: np.ndarray  # the delay in samples, and the logarithm of the gain
    signs: np.ndarray
    coherence: np.ndarray  # of a station's traces with their partners
    weathering: tuple[Mesh, np.ndarray] | None = None  # with the delays at its nodes
    sizes: Sizes = UNKNOWN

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
            stations, station = distinct_points(places)
            if self.weathering:
                mesh, heights = self.weathering
                terms[:, 0] += (mesh.basis(stations @ [1, 1j, 0]) @ heights)[station]
            if self.solved[end].any() and not own.all():
                new, which = np.unique(station[~own], return_inverse=True)
                around = self._surroundings(end, stations[new])
                terms[~own] += np.einsum("sft,ft->st", around, self._rules[end])[which]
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
