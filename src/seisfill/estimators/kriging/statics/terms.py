"""The statics of a survey's stations, and those that they imply for any trace.

A delay is the sum of a smooth weathering surface, which lies under sources and receivers alike,
and of the station's own part. A new station gets the surface, and as much of an own part as the
stations around it predict.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy.spatial import KDTree

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.statics.stations import Stations, ends_of
from seisfill.estimators.kriging.statics.surfaces import Surface
from seisfill.geometry.grids.grid import distinct_points
from seisfill.traces import Positions

DELAY, LOG_GAIN = 0, 1  # the two terms of a station
_RANGES = np.array([0.25, 1, 2.5, 6])  # of the means around a station, in station intervals
_AROUND = 24  # stations in those means


class PriorDeviations(NamedTuple):
    """How large each kind of term is on a survey, over the noise of its measurement.

    The kinds are the sources' terms, the receivers' and, for delays, each scale of weathering.
    None means that they are still to be learnt.
    """

    delays: np.ndarray | None = None
    gains: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Statics:
    """The terms of each station. Arrays are (source or receiver, station, ...).

    The last station stands for all new ones.

    Attributes:
        solved: Which stations have terms of their own.
        terms: The delay in samples, and the logarithm of the gain.
        signs: -1 where the polarity is reversed, and otherwise 1.
        coherence: How well a station's traces correlate with their partners, over the usual.
    """

    stations: Stations
    solved: np.ndarray
    terms: np.ndarray
    signs: np.ndarray
    coherence: np.ndarray
    weathering: Surface | None
    deviations: PriorDeviations

    @classmethod
    def none(cls, stations: Stations) -> "Statics":
        """Return statics that change nothing."""
        shape = (2, len(stations) + 1)
        solved, terms = np.zeros(shape, bool), np.zeros((*shape, 2))
        return cls(stations, solved, terms, np.ones(shape), np.ones(shape), None, PriorDeviations())

    def polarities_only(self) -> "Statics":
        return replace(Statics.none(self.stations), signs=self.signs)

    def at(
        self, positions: Positions, numbers: np.ndarray, hidden: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the delay and the signed gain of each trace, given its stations' `numbers`.

        `hidden` is a mask of the same shape, of the ends that are to be taken for new stations.
        """
        terms, sign = np.zeros((len(positions), 2)), np.ones(len(positions))
        for end, (places, number) in enumerate(zip(ends_of(positions), numbers.T, strict=True)):
            known = self.solved[end, number]
            if hidden is not None:
                known &= ~hidden[:, end]
            terms += known[:, None] * self.terms[end, number]
            sign *= self.signs[end, number]
            distinct, which = distinct_points(places)
            if self.weathering:
                terms[:, DELAY] += self.weathering.at(distinct @ [1, 1j, 0])[which]
            if self.solved[end].any() and not known.all():
                new, which = np.unique(which[~known], return_inverse=True)
                means = self._means_around(end, distinct[new])
                terms[~known] += np.einsum("smt,mt->st", means, self._mean_weights[end])[which]
        return terms[:, DELAY], (sign * np.exp(terms[:, LOG_GAIN])).astype(np.float32)

    def describe(self, dt: float) -> dict[str, str]:
        """Return their sizes in words, given the sample interval in seconds."""
        sizes = [
            f"{end} {1e3 * dt * terms[solved, DELAY].std():.2g} ms and "
            f"{100 * terms[solved, LOG_GAIN].std():.0f} % in gain"
            for end, terms, solved in zip(
                ("sources", "receivers"), self.terms, self.solved, strict=True
            )
            if solved.any()
        ]
        if self.weathering:
            delays = self.weathering.at(self.stations.on_the_map)
            sizes.append(f"weathering {1e3 * dt * delays.std():.2g} ms")
        facts = {"statics": "; ".join(sizes) + " (rms)" if sizes else "none applied"}
        if reversals := np.count_nonzero(self.signs < 0):
            facts["stations of reversed polarity"] = str(reversals)
        return facts

    @cached_property
    def _solved_stations(self) -> list[tuple[KDTree, np.ndarray]]:
        """The places and terms of the solved sources, and of the solved receivers.

        A last row of zeros stands for the neighbours that a search does not find.
        """
        return [
            (KDTree(self.stations.places[solved]), np.vstack([terms[:-1][solved], [0, 0]]))
            for solved, terms in zip(self.solved[:, :-1], self.terms, strict=True)
        ]

    def _means_around(self, end: int, places: np.ndarray) -> np.ndarray:
        """Average the terms of the other stations around some places, by kind and by range."""
        means, interval = [], self.stations.interval
        for kind, (tree, terms) in enumerate(self._solved_stations):
            distances, rows = tree.query(places, _AROUND)
            distances[(distances <= settings.SAME_STATION * interval) & (kind == end)] = np.inf
            weights = np.exp(-((distances[:, None] / interval / _RANGES[:, None]) ** 2))
            means.append(weights @ terms[rows] / (weights.sum(axis=2, keepdims=True) + 0.05))
        return np.concatenate(means, axis=1)

    @cached_property
    def _mean_weights(self) -> np.ndarray:
        """The weights with which those means best predict a solved station's own terms."""
        weights = np.zeros((2, 2 * len(_RANGES), 2))
        for end, (tree, terms) in enumerate(self._solved_stations):
            means = self._means_around(end, tree.data)
            for term, own in enumerate(terms[:-1].T if tree.n else ()):
                damping = np.eye(means.shape[1]) * (own.std() + 1e-9)
                system = np.vstack([means[..., term], damping]), np.pad(own, (0, len(damping)))
                weights[end, :, term] = scipy.optimize.nnls(*system)[0]
        return weights
