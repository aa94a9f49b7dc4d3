"""Solving for statics.

A trace differs from its partners by their stations' terms, and by dips and moveout. The last two
are smooth within one group, and so are projected out of it. What is left of many groups gives the
terms, and how large each kind of them is on this survey.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.neighbours.search import Search
from seisfill.estimators.kriging.statics.partners import (
    METRICS,
    Comparison,
    compare,
    whitening,
    with_partners,
)
from seisfill.estimators.kriging.statics.regression import regress
from seisfill.estimators.kriging.statics.stations import Stations
from seisfill.estimators.kriging.statics.surfaces import Mesh, Surface, rows_of
from seisfill.estimators.kriging.statics.terms import PriorDeviations, Statics
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.threads import in_parallel, together
from seisfill.traces import Traces, batches

_LEAST_PAIRS = 8  # for a station's polarity or coherence to be judged


def solve_statics(
    recorded: Traces,
    search: Search,
    stations: Stations,
    transform: Transform,
    deviations: PriorDeviations,
    with_terms: bool = True,
) -> Statics:
    """Measure the statics of all the stations. `search` holds the positions of the traces.

    Without the delays and gains, which take longest, it still finds polarities and coherence.
    """
    shape = (2, len(stations) + 1)
    # The unknowns are the stations as sources, followed by the stations as receivers.
    unknowns = stations.numbers(search.positions) + np.array([0, shape[1]], np.int32)
    fold = np.bincount(unknowns.ravel(), minlength=2 * shape[1])
    solved = fold >= settings.LEAST_STATION_FOLD
    if not solved.any():
        return Statics.none(stations)
    groups = _draw_groups(search, (settings.GROUPS_PER_STATION / fold.clip(1) * solved)[unknowns])
    parts = batches(groups, groups.shape[1] * recorded.sample_count)
    measured = in_parallel(partial(compare, recorded, search.positions, transform), parts)
    compared = Comparison(*np.hstack(list(measured)))
    pairs = np.column_stack([groups[:, 0].repeat(groups.shape[1] - 1), groups[:, 1:].ravel()])
    differences = rows_of(unknowns[pairs].reshape(-1, 4), np.array([1, 1, -1, -1]), len(fold))
    is_reversed, coherence = _polarity_and_coherence(differences, compared, solved)
    signs, coherence = np.where(is_reversed, -1.0, 1.0).reshape(shape), coherence.reshape(shape)
    if not with_terms:
        unsolved, zeros = np.zeros(shape, bool), np.zeros((*shape, 2))
        return Statics(stations, unsolved, zeros, signs, coherence, None, deviations)

    system = _System(search, groups, differences, solved)
    opposed = differences @ is_reversed % 2 == 1
    lags = np.where(opposed, compared.trough_lags, compared.peak_lags)
    correlations = np.where(opposed, compared.troughs, compared.peaks)
    places = np.tile(np.append(stations.on_the_map, 0), 2)
    (delays, weathering, delay_deviations), (gains, gain_deviations) = together(
        partial(system.delays, lags, correlations, places, fold > 0, deviations.delays),
        partial(system.gains, compared, deviations.gains),
    )
    terms = np.column_stack([delays, gains]).reshape(*shape, 2)
    deviations = PriorDeviations(delay_deviations, gain_deviations)
    return Statics(stations, solved.reshape(shape), terms, signs, coherence, weathering, deviations)


def _draw_groups(search: Search, chances: np.ndarray) -> np.ndarray:
    """Draw traces, given the chance that each end asks for, and list each with its partners."""
    chance = chances.max(axis=1).clip(min=settings.LEAST_GROUPS / len(chances))
    rows = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    list(in_parallel(search.tree, METRICS))  # or all threads would wait for each tree in turn
    parts = batches(rows, 24 * settings.PARTNER_CANDIDATES)
    return np.concatenate(list(in_parallel(partial(with_partners, search), parts)))


def _polarity_and_coherence(
    differences: sparse.csr_array, compared: Comparison, solved: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return which stations are reversed, and how well each correlates over the usual.

    A reversed station's traces correlate best, and well, with the negatives of their partners.
    """
    pairs_of, likeness = abs(differences).T, np.maximum(compared.peaks, compared.troughs)
    counts = pairs_of.sum(axis=1) * solved
    least = np.maximum(compared.peaks, settings.REVERSED_CORRELATION) + 0.05
    opposed = pairs_of @ (compared.troughs > least) * solved
    coherence = pairs_of @ likeness / counts.clip(min=1) / (np.median(likeness) + 1e-9)
    is_reversed = opposed > settings.REVERSED_SHARE * np.maximum(counts, _LEAST_PAIRS)
    return is_reversed, np.where(counts >= _LEAST_PAIRS, coherence, 1)


@dataclass(frozen=True, eq=False)
class _System:
    """The equations that tie the stations' terms to what was measured on pairs of traces.

    Attributes:
        differences: Takes the terms of all stations to the difference within each pair.
        solved: Which stations have terms of their own.
    """

    search: Search
    groups: np.ndarray
    differences: sparse.csr_array
    solved: np.ndarray

    def gains(
        self, compared: Comparison, deviations: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the logarithm of each station's gain, and the prior deviations."""
        whiten = whitening(
            self.search, self.groups, np.maximum(compared.peaks, compared.troughs) ** 2
        )
        own, kinds = self._own_terms()
        factors = [own, self.differences, whiten]
        found, deviations = regress(factors, kinds, whiten @ compared.log_ratios, deviations)
        return own @ found, deviations

    def delays(
        self,
        lags: np.ndarray,
        correlations: np.ndarray,
        places: np.ndarray,
        in_use: np.ndarray,
        deviations: np.ndarray | None,
    ) -> tuple[np.ndarray, Surface, np.ndarray]:
        """Return each station's own delay, the weathering under all, and the prior deviations."""
        cells = self.search.radius * np.array(settings.WEATHERING_SCALES)
        mesh = Mesh.under(places[in_use], float(cells[0]))
        # Each coarser scale is a surface of its own, which is sampled at the finest one's nodes.
        coarser = [Mesh.under(mesh.places, cell).basis(mesh.places) for cell in cells[1:]]
        scales = [sparse.eye_array(len(mesh.nodes)), *coarser]
        own, kinds = self._own_terms()
        kinds = np.concatenate([kinds, *(np.full(s.shape[1], 2 + k) for k, s in enumerate(scales))])
        to_terms = sparse.block_diag([own, sparse.hstack(scales)], "csr", np.float32)
        compared = np.unique(self.differences.indices)
        each = sparse.eye_array(len(places), dtype=np.float32, format="csr")
        to_stations = sparse.hstack([each[compared], mesh.basis(places[compared])], "csr")
        whiten = whitening(self.search, self.groups, correlations.clip(0, 0.95) ** 4)
        # The unknowns give the stations' own delays and the mesh's heights. Those give the whole
        # delay of each station, then the lag of each pair, and last the whitened lags.
        factors = [to_terms, to_stations, self.differences[:, compared], whiten]
        found, deviations = regress(factors, kinds, whiten @ lags, deviations)
        delays, heights = np.split(to_terms @ found, [len(places)])
        return delays, Surface(mesh, heights), deviations

    def _own_terms(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Return what puts the solved stations among all, and their kinds: 0 for a source."""
        each = sparse.eye_array(len(self.solved), dtype=np.float32, format="csr")
        return each[:, self.solved], np.flatnonzero(self.solved) * 2 // len(self.solved)
