"""Solving for statics.

Two traces of nearly one midpoint and offset differ by their stations' terms, and a little by
structure and moveout. Robust least squares on many such pairs tells all of these apart.
"""

from functools import partial

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, cg

from seisfill.estimators.base import Map
from seisfill.estimators.kriging.neighbours import Metric, Neighbours, points_of
from seisfill.estimators.kriging.statics import Sites, Statics
from seisfill.estimators.kriging.surfaces import Mesh, rows_of
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.traces import Positions, Traces, batches

_TRACES_A_STATION, _LEAST_FOLD = 16, 4
_NEAR, _FAR, _DEPTH = 2, 2, 32  # partners of each trace, and the candidates for the far ones
# The surfaces have two scales, in neighbourhoods, each with a size in stations' own terms. On a
# skidded land survey the weathering gains 2 to 4 dB. On a sparse one that has none, it costs 2 dB.
_CELLS, _WEATHERING, _EARTH = (2.7, 8.0), (0.6, 3.0), (2.0, 6.0)
_ROUNDS, _STEPS, _PROBES = 4, 40, 16

# How some values set the pairs apart, and how unknowns of unit size make those values.
Cause = tuple[sparse.csr_array, sparse.csr_array]


def solve_statics(
    recorded: Traces,
    search: Neighbours,
    sites: Sites,
    numbers: np.ndarray,
    waveform: Waveform,
    run: Map,
) -> Statics:
    statics, positions = Statics.none(sites), search.positions
    stations = numbers + np.array([0, sites.tree.n + 1], np.int32)
    fold = np.bincount(stations.ravel(), minlength=statics.solved.size)
    solved = fold >= _LEAST_FOLD
    chance = (_TRACES_A_STATION / fold.clip(min=1) * solved)[stations].max(axis=1)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    if not rows.size:
        return statics
    groups = np.concatenate(list(run(partial(_with_partners, search), batches(rows, 8 * _DEPTH))))
    parts = batches(groups, (_NEAR + _FAR) * recorded.sample_count)
    measured = run(partial(_compare, recorded, positions, waveform), parts)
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

    own = sparse.diags_array(solved.astype(np.float32))
    gains = _robust([(ends, own)], ratios, likeness**2)[0]
    places = np.tile(np.append(sites.tree.data @ [1, 1j, 0], 0), 2)
    meshes = [Mesh.under(places[fold > 0], cell * search.unit) for cell in _CELLS]
    smooth = [size * mesh.basis(places) for size, mesh in zip(_WEATHERING, meshes, strict=True)]
    causes = [(ends, sparse.hstack([own, *smooth], "csr"))]
    causes += [_earth(at, pairs, search.unit) for at in (positions.midpoints, positions.offsets)]
    found = _robust(causes, lags, peaks.clip(0, 0.95) ** 4)[0]
    delays, *heights = np.split(found, np.cumsum([len(fold), len(meshes[0].nodes)]))
    shape = statics.solved.shape
    return Statics(
        sites,
        solved.reshape(shape),
        np.column_stack([delays, gains]).reshape(*shape, 2),
        np.where(reversed_, -1.0, 1.0).reshape(shape),
        np.where(counts >= 8, coherence, 1).reshape(shape),
        tuple(zip(meshes, map(np.multiply, _WEATHERING, heights), strict=True)),
    )


def _with_partners(search: Neighbours, rows: np.ndarray) -> np.ndarray:
    """Each row, the traces most like it, and those at its midpoint from stations far from its own.
    The first tell adjacent stations apart; only the others see the weathering's long waves."""
    own, points = search.positions[rows[:, None]], points_of(search.positions[rows])
    near = search.nearest(points, _NEAR + 1, Metric.OFFSET)[1][:, 1:]
    listed = search.nearest(points, _DEPTH, Metric.MIDPOINT)[1]
    others, unit = search.positions[listed], search.unit
    unlike = abs(others.midpoints - own.midpoints) + 0.1 * abs(others.offsets - own.offsets)
    apart = np.minimum(abs(others.sources - own.sources), abs(others.receivers - own.sources))
    best = np.argsort(-apart.clip(max=4 * unit) / (unlike + 0.2 * unit), kind="stable")[:, :_FAR]
    return np.column_stack([rows, near, np.take_along_axis(listed, best, 1)])


def _earth(places: np.ndarray, pairs: np.ndarray, unit: float) -> Cause:
    """Structure, if the traces' places are their midpoints; or residual moveout, if offsets."""
    mesh = Mesh.under(places, _CELLS[0] * unit, degree=1)
    parts = [
        mesh.basis(places[at[:, 0]]) - mesh.basis(places[at[:, 1]]) for at in batches(pairs, 20)
    ]
    broad = Mesh.under(mesh.places, _CELLS[1] * unit, degree=1).basis(mesh.places)
    scales = [_EARTH[0] * sparse.eye_array(len(mesh.nodes)), _EARTH[1] * broad]
    return sparse.vstack(parts, "csr"), sparse.hstack(scales, "csr")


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
    measured = sizes[:, :1] - sizes[:, 1:], *_summit(curves, lags), *_summit(-curves, lags)
    return np.array(measured, np.float32)


def _summit(curves: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    best = curves.argmax(axis=-1, keepdims=True).clip(1, len(lags) - 2)
    below, at, above = (np.take_along_axis(curves, best + k, -1)[..., 0] for k in (-1, 0, 1))
    nudge = np.clip((above - below) / np.maximum(2 * (2 * at - below - above), 1e-9), -1, 1)
    return lags[best[..., 0]] + nudge * (lags[1] - lags[0]), at


def _robust(causes: list[Cause], values: np.ndarray, trust: np.ndarray) -> list[np.ndarray]:
    """The least unknowns of each cause that fit the values together, under a Cauchy loss."""
    cuts = np.cumsum([prior.shape[1] for _, prior in causes])
    transposed = [(design.T, prior.T) for design, prior in causes]

    def forward(terms: np.ndarray) -> np.ndarray:
        parts = zip(causes, np.split(terms, cuts[:-1]), strict=True)
        shares = [design @ (prior @ part).astype(np.float32) for (design, prior), part in parts]
        return np.sum(shares, axis=0)

    def back(misses: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [prior @ (design @ misses) for design, prior in transposed], dtype=float
        )

    trust = weights = trust / (trust.mean() + np.float32(1e-30))
    # The normal matrix would outgrow the memory, so its diagonal is found by probing.
    rng, terms = np.random.default_rng(0), np.zeros(cuts[-1])
    probes = (np.sqrt(trust) * rng.standard_normal(len(trust), np.float32) for _ in range(_PROBES))
    scaling = sparse.diags_array(1 / (1 + sum(back(probe) ** 2 for probe in probes) / _PROBES))
    for _ in range(_ROUNDS):
        normal = LinearOperator(
            scaling.shape, lambda x, w=weights: x + back(w * forward(x)), dtype=float
        )
        terms = cg(normal, back(weights * values), terms, rtol=1e-4, maxiter=_STEPS, M=scaling)[0]
        misses = np.abs(values - forward(terms))
        # With no floor, what the damping takes off a large term would pass for an outlier.
        usual = max(np.median(misses[trust >= np.median(trust)]), 0.2 * values.std()) + 1e-9
        weights = trust / (1 + (misses / (2 * usual)) ** 2)
    return np.split(terms, cuts[:-1])
