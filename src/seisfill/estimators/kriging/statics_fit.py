"""Solving for statics.

Two traces of nearly one midpoint and offset differ by their stations' terms, and a little by
structure and moveout. Robust least squares on many such pairs tells all of these apart.
"""

from functools import partial

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import cg

from seisfill.estimators.base import Map
from seisfill.estimators.kriging.neighbours import Metric, Neighbours, points_of
from seisfill.estimators.kriging.statics import Sites, Statics
from seisfill.estimators.kriging.surfaces import Mesh
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.traces import Positions, Traces, batches

_TRACES_A_STATION, _LEAST_FOLD = 16, 4
_NEAR, _FAR, _DEPTH = 2, 2, 32  # partners of each trace, and the candidates for the far ones
# The surfaces have two scales, in neighbourhoods, each with a size in stations' own terms. On a
# skidded land survey the weathering gains 2 to 4 dB; with one scale, it gains 1 dB less.
_CELLS, _WEATHERING, _EARTH = (2.7, 8.0), (1.0, 2.0), (2.0, 6.0)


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
    groups = np.concatenate(list(run(partial(_with_partners, search), batches(rows, 4 * _DEPTH))))
    parts = batches(groups, (_NEAR + _FAR) * recorded.sample_count)
    measured = list(run(partial(_compare, recorded, positions, waveform), parts))
    ratios, lags, peaks, trough_lags, troughs = np.concatenate(measured, axis=1).reshape(5, -1)
    first, second = rows.repeat(groups.shape[1] - 1), groups[:, 1:].ravel()
    pairs, solved = np.column_stack([stations[first], stations[second]]), fold >= _LEAST_FOLD
    ends = sparse.csr_array(
        (
            np.tile(np.array([1, 1, -1, -1], np.float32), len(pairs)),
            (np.arange(len(pairs), dtype=np.int32).repeat(4), pairs.astype(np.int32).ravel()),
        ),
        (len(pairs), len(fold)),
    )
    members = abs(ends * solved).T
    counts = np.maximum(members.sum(axis=1), 1)
    likeness = np.maximum(peaks, troughs)
    # A reversed station's traces correlate best, and well, with the negatives of their partners.
    reversed_ = members @ (troughs > np.maximum(peaks, 0.6) + 0.05) > 0.6 * np.maximum(counts, 8)
    flipped = reversed_[pairs].sum(axis=1) % 2 == 1
    lags, peaks = np.where(flipped, [trough_lags, troughs], [lags, peaks])
    weights = peaks.clip(0, 0.95) ** 4

    places = np.tile(np.append(sites.tree.data @ [1, 1j, 0], 0), 2)
    meshes = [Mesh.under(places[fold > 0], cell * search.unit) for cell in _CELLS]
    smooth = [size * mesh.basis(places) for size, mesh in zip(_WEATHERING, meshes, strict=True)]
    earth, earth_prior = _earth(positions[first], positions[second], search.unit)
    design = sparse.hstack([ends, earth], "csr")
    own = sparse.diags_array(solved.astype(float))
    prior = sparse.block_diag([sparse.hstack([own, *smooth]), earth_prior], "csr")
    found = run(partial(_robust, design, prior), [(lags, weights), (ratios, likeness**2)])
    sizes = np.cumsum([len(fold), *(len(mesh.nodes) for mesh in meshes)])
    terms, *heights, _ = np.split(np.column_stack(list(found)), sizes)
    shape = statics.solved.shape
    return Statics(
        sites,
        solved.reshape(shape),
        terms.reshape(*shape, 2),
        np.where(reversed_, -1.0, 1.0).reshape(shape),
        np.where(counts >= 8, members @ likeness / counts / np.median(likeness), 1).reshape(shape),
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


def _earth(
    first: Positions, second: Positions, unit: float
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """How structure and residual moveout set the pairs apart, and the prior of the two."""
    designs, priors = [], []
    for one, other in ((first.midpoints, second.midpoints), (first.offsets, second.offsets)):
        mesh = Mesh.under(np.append(one, other), _CELLS[0] * unit, degree=1)
        designs.append(mesh.basis(one) - mesh.basis(other))
        broad = Mesh.under(mesh.places, _CELLS[1] * unit, degree=1).basis(mesh.places)
        priors.append(
            sparse.hstack([_EARTH[0] * sparse.eye_array(len(mesh.nodes)), _EARTH[1] * broad])
        )
    return sparse.hstack(designs, "csr"), sparse.block_diag(priors, "csr")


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


def _robust(
    design: sparse.csr_array, prior: sparse.csr_array, measured: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """The least x whose `design @ prior @ x` fits the values under a Cauchy loss, given the trust
    in each."""
    values, trust = measured
    trust = weights = trust / (trust.mean() + 1e-30)
    terms, damping = np.zeros(prior.shape[1]), sparse.eye_array(prior.shape[1])
    for _ in range(4):
        weighted = (design * weights.astype(np.float32)[:, None]).T
        normal = prior.T @ (weighted @ design) @ prior + damping
        scaling = sparse.diags_array(1 / normal.diagonal())
        pull = prior.T @ (weighted @ values)
        terms = cg(normal, pull, terms, rtol=1e-5, maxiter=300, M=scaling)[0]
        misses = np.abs(values - design @ (prior @ terms))
        # With no floor, what the damping takes off a large term would pass for an outlier.
        usual = max(np.median(misses[trust >= np.median(trust)]), 0.2 * values.std()) + 1e-9
        weights = trust / (1 + (misses / (2 * usual)) ** 2)
    return terms
