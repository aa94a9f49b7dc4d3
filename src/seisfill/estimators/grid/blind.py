"""Holding traces of a slice out, and judging any estimator by how they come back.

Every mask here has the slice's axes, and is broadcast to its shape.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.grid.gathers import Gathers
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Completion
from seisfill.snr import decibels, energy

_ONE_IN, _LEAST_STATIONS, _MOST_STATIONS = 12, 4, 24  # more would widen the gaps further
_LEAST_SHARE = 0.01  # of the traces, when single ones are held out
_DEEP = 1.4  # times the distance between stations
_WILD = 50  # times the median error
_LEAST_ERROR = 1e-9  # kriging's least nugget; below it, its variance cannot tell gaps apart


class Estimate(NamedTuple):
    """The arrays are over the sources, or hold one value for them all."""

    completion: Completion
    variance: np.ndarray | float = 0  # at missing shots, else 0; it only compares gap with gap
    hidden_error: np.ndarray | float = 0  # that no held-out trace shows, as a share of the signal


class Model(Protocol):
    def predict(self, problem: Problem, wanted: np.ndarray) -> Estimate:
        """From any recorded traces of the slice. A wanted one among those is denoised."""


class Estimator(Protocol):
    def fit(self, problem: Problem, gaps: np.ndarray) -> Model: ...


def lost_stations(mask: np.ndarray, gaps: np.ndarray) -> dict[str, tuple[int, ...]]:
    """Which of shots and receivers are lost whole in a third of the gaps, with a gather's axes."""
    (mask, gaps), axes = np.broadcast_arrays(mask, gaps), tuple(range(mask.ndim))
    kinds = {"shots": axes[mask.ndim // 2 :], "receivers": axes[: mask.ndim // 2]}
    return {
        kind: gather
        for kind, gather in kinds.items()
        if np.count_nonzero(gaps & ~mask.any(gather, keepdims=True)) > np.count_nonzero(gaps) / 3
    }


def hold_out(problem: Problem, gaps: np.ndarray, seed: int) -> np.ndarray:
    """Recorded traces whose gaps would be like the real ones. They depend on the masks and the
    seed alone, so that every frequency has the same."""
    rng, shape, mask = np.random.default_rng(seed), problem.shape, problem.mask
    if kinds := lost_stations(mask, gaps):
        held = np.zeros(1, bool)
        for gather in kinds.values():
            grid = [1 if axis in gather else length for axis, length in enumerate(shape)]
            live, lost = (
                np.broadcast_to(at.any(gather, keepdims=True), grid) for at in (mask, gaps)
            )
            held = held | _stations(live, lost & ~live, rng)
        return held & mask
    holes = np.flatnonzero(np.broadcast_to(gaps, shape))
    share = len(holes) / int(np.count_nonzero(np.broadcast_to(mask, shape)))
    if not 0 < share < 1 / 3:  # holes too many to copy are a scatter
        return (rng.integers(_ONE_IN, size=shape, dtype=np.int8) == 0) & mask
    # Copies of the holes in other shots, so that a block is tested by a block.
    held, shots = np.zeros(shape, bool), math.prod(shape[: mask.ndim // 2])
    copies = min(round(_LEAST_SHARE / share), shots // _ONE_IN) + 1
    moves = rng.integers(shots // 4, 3 * shots // 4 + 1, (copies, 1)) * (held.size // shots)
    held.put(holes + moves, True, mode="wrap")
    return held & mask


def _stations(live: np.ndarray, lost: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Grid lines where those are lost, a cluster where the gaps are deep, and else stations spread
    evenly. The two ends stay in."""
    axes = [axis for axis, length in enumerate(live.shape) if length > 1]
    for axis in axes:
        lines, lost_lines = (at.max(axis, keepdims=True) for at in (live, lost))
        if (lost & ~lines).sum() > lost.sum() / 2 and lines.sum() >= _LEAST_STATIONS:
            return _stations(lines, lost_lines & ~lines, rng)
    held, stations = np.zeros_like(live), np.argwhere(live)
    if (count := len(stations)) < _LEAST_STATIONS:
        return held
    inner, depths = stations[1:-1], KDTree(stations).query(np.argwhere(lost))[0]
    in_hole = min(round((2 * depths.max()) ** len(axes) * live.mean()), count // 8, _MOST_STATIONS)
    if in_hole > 1 and depths.mean() > _DEEP * KDTree(stations).query(stations, [2])[0].mean():
        distances, members = KDTree(inner).query(rng.choice(inner, 3), in_hole)
        chosen = inner[members[distances.sum(axis=1).argmin()]]  # the tightest is clear of edges
    else:
        size = np.clip(
            round(count / _ONE_IN), min(round(count / 6), _LEAST_STATIONS), _MOST_STATIONS
        )
        chosen = np.array([rng.choice(run) for run in np.array_split(inner, size)])
    held[tuple(chosen.T)] = True
    return held


@dataclass(frozen=True, eq=False)
class Check:
    completion: Completion  # with its expected SNR
    guess: np.ndarray  # at the blind traces
    error: float  # its energy, wild traces aside
    errors: np.ndarray  # what that error would be in the gap at each source
    notes: dict[str, Any]


def check(estimator: Estimator, problem: Problem, wanted: np.ndarray, blind: np.ndarray) -> Check:
    """Fit without the blind traces and predict them; then predict the wanted from all."""
    gaps, rest = wanted & ~problem.mask, problem.mask & ~blind
    unseen = replace(problem, mask=rest) if rest.any() else problem
    model, rows = estimator.fit(unseen, gaps), np.broadcast_to(blind, problem.shape)
    truth = problem.observed[rows]
    guess, variance, signal, error = np.zeros_like(truth), 0.0, 0.0, 0.0
    if blind.any() and rest.any():
        trial = model.predict(unseen, blind)
        guess = trial.completion.to_array()[rows]
        variance = np.sum(trial.variance) / max(np.count_nonzero(trial.variance), 1)
        misses, guesses = (energy(part[:, None], axis=1) for part in (truth - guess, guess))
        sound = misses <= np.maximum(_WILD * np.median(misses), 2 * guesses)
        signal = float(energy(truth[sound]))
        error = max(misses[sound].sum(), _LEAST_ERROR * signal)
        del trial  # a whole slice

    final, gathers = model.predict(problem, wanted), Gathers.of(problem)
    sources = gathers.sources_of(gaps)
    missing, shares = gathers.take(gaps, sources), np.zeros(gathers.grid)
    count = max(np.count_nonzero(missing), 1)
    shares[tuple(sources.T)] = missing.sum(axis=(1, 2)) / count
    hardness = np.where(final.variance * variance > 0, final.variance / (variance or 1), 1)
    hardness = hardness / min(
        np.sum(shares * hardness) or 1, 1
    )  # easier gaps never raise the total
    errors = np.broadcast_to(error * hardness + signal * final.hidden_error, gathers.grid)
    expected = np.sum(shares * errors)
    # A harder gap costs at most the signal itself, which is the error of predicting nothing.
    snr = float(decibels(signal, max(error, min(expected, signal)))) if signal else None
    completion = replace(final.completion, expected_snr=snr)
    notes = {
        "status": completion.status,
        "misfit": completion.misfit,
        **completion.choices,
        "held_out": " and ".join(lost_stations(rest, blind)) or "traces",
        "penalty": max(float(expected / (error or 1)), 1),
        "unseen_share": float(gathers.total(sources, missing)[gathers.fold == 0].sum() / count),
    }
    by_source = errors.reshape(problem.shape[: problem.mask.ndim // 2])
    return Check(completion, guess, error, by_source, notes)
