"""Solving for statics.

A trace differs from its partners by their stations' terms, and by dips and moveout. Those are
smooth within one group, and so are projected out of it. What is left of many groups gives the
terms, and how large each kind of them is on this survey.
"""

from functools import partial

import numpy as np
from scipy import sparse

from seisfill.estimators.kriging.neighbours import Neighbours
from seisfill.estimators.kriging.partners import DEPTH, METRICS, compare, whitening, with_partners
from seisfill.estimators.kriging.regression import regress
from seisfill.estimators.kriging.statics import Sites, Sizes, Statics
from seisfill.estimators.kriging.surfaces import Mesh, rows_of
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.threads import in_parallel, together
from seisfill.traces import Traces, batches

_GROUPS_A_STATION, _LEAST_GROUPS = 3, 600  # five times as many bring the statics no nearer
_LEAST_FOLD = 4  # for a station to have terms of its own
# The weathering's scales, in neighbourhoods. From 2.5 up, a swath's statics had twice the error.
_CELLS = (1.8, 3.0, 5.0, 9.0)


def solve_statics(
    recorded: Traces,
    search: Neighbours,
    sites: Sites,
    numbers: np.ndarray,
    waveform: Waveform,
    sizes: Sizes,
    with_delays: bool = True,
) -> Statics:
    """Without the delays, which take longest, it still finds what screening needs."""
    statics = Statics.none(sites)
    stations = numbers + np.array([0, sites.tree.n + 1], np.int32)
    fold = np.bincount(stations.ravel(), minlength=statics.solved.size)
    if not (solved := fold >= _LEAST_FOLD).any():
        return statics
    chance = (_GROUPS_A_STATION / fold.clip(min=1) * solved)[stations].max(axis=1)
    chance = chance.clip(min=_LEAST_GROUPS / len(chance))
    rows = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    list(in_parallel(search.index, METRICS))  # or all threads would wait for each in turn
    groups = np.concatenate(
        list(in_parallel(partial(with_partners, search), batches(rows, 24 * DEPTH)))
    )
    parts = batches(groups, groups.shape[1] * recorded.sample_count)
    measured = in_parallel(partial(compare, recorded, search.positions, waveform), parts)
    ratios, lags, peaks, trough_lags, troughs = np.hstack(list(measured)).reshape(5, -1)
    pairs = np.column_stack([rows.repeat(groups.shape[1] - 1), groups[:, 1:].ravel()])
    ends = rows_of(stations[pairs].reshape(-1, 4), np.array([1, 1, -1, -1]), len(fold))

    members, likeness = abs(ends).T, np.maximum(peaks, troughs)
    counts = members.sum(axis=1) * solved
    # A reversed station's traces correlate best, and well, with the negatives of their partners.
    opposed = members @ (troughs > np.maximum(peaks, 0.6) + 0.05) * solved
    reversed_ = opposed > 0.6 * np.maximum(counts, 8)
    coherence = members @ likeness / counts.clip(min=1) / np.median(likeness)
    lags, peaks = np.where(ends @ reversed_ % 2, [trough_lags, troughs], [lags, peaks])

    each = sparse.eye_array(len(fold), dtype=np.float32, format="csr")
    own, kinds = each[:, solved], np.flatnonzero(solved) * 2 // len(fold)  # sources, then receivers

    def fit(
        factors: list[sparse.csr_array],
        sets: np.ndarray,
        values: np.ndarray,
        trust: np.ndarray,
        sizes: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        whiten = whitening(search, groups, trust)
        return regress([*factors, whiten], sets, whiten @ values, sizes)

    def fit_delays() -> tuple[np.ndarray, tuple[Mesh, np.ndarray] | None, np.ndarray | None]:
        if not with_delays:
            return np.zeros(len(fold)), None, sizes.delays
        places = np.tile(np.append(sites.tree.data @ [1, 1j, 0], 0), 2)
        mesh, scales = _weathering(places[fold > 0], search.unit)
        sets = np.concatenate([kinds, *(np.full(s.shape[1], 2 + k) for k, s in enumerate(scales))])
        to_terms = sparse.block_diag([own, sparse.hstack(scales)], "csr", np.float32)
        compared = np.unique(ends.indices)
        to_stations = sparse.hstack([each[compared], mesh.basis(places[compared])], "csr")
        to_lags = [to_terms, to_stations, ends[:, compared]]
        found, learnt = fit(to_lags, sets, lags, peaks.clip(0, 0.95) ** 4, sizes.delays)
        delays, heights = np.split(to_terms @ found, [len(fold)])
        return delays, (mesh, heights), learnt

    (delays, weathering, delay_sizes), (gains, gain_sizes) = together(
        fit_delays, partial(fit, [own, ends], kinds, ratios, likeness**2, sizes.gains)
    )
    shape = statics.solved.shape
    return Statics(
        sites,
        solved.reshape(shape),
        np.column_stack([delays, own @ gains]).reshape(*shape, 2),
        np.where(reversed_, -1.0, 1.0).reshape(shape),
        np.where(counts >= 8, coherence, 1).reshape(shape),
        weathering,
        Sizes(delay_sizes, gain_sizes),
    )


def _weathering(stations: np.ndarray, unit: float) -> tuple[Mesh, list[sparse.csr_array]]:
    """Its mesh, and what takes the surface of each scale to that."""
    mesh = Mesh.under(stations, _CELLS[0] * unit)
    coarser = [Mesh.under(mesh.places, cell * unit).basis(mesh.places) for cell in _CELLS[1:]]
    return mesh, [sparse.eye_array(len(mesh.nodes)), *coarser]
