"""Wrappers: each corrects the data going into another predictor, or its prediction."""

from dataclasses import replace

import numpy as np

from seisfill.estimators.grid.gathers import Gathers
from seisfill.estimators.grid.predictors import KRIGING, OFFSET_MEAN
from seisfill.estimators.grid.receivers import wiener
from seisfill.estimators.grid.task import Fit, Memory, Predictor, Task

_RECEIVERS, _SHOTS = (0,), (1, 2)  # the axes that are summed over to fit each kind of term
_MOST_PASSES, _USEFUL_GAIN = 6, 0.85
_LEAST_SHARE = 0.15  # of the residual, beyond what fitting that many terms to noise would explain
_RANGE, _DAMPING = 0.75, 0.3  # of local terms: in distances between shots, and in trace energies
_LEAST_CONTRAST = 100.0  # in energy, between the loudest offset and a typical one
# Kriging goes on to average many shots, so a weak signal is worth more noise than in one shot.
_FEAR, _LEAST_NOISE = 0.1, 0.002


def terms(inner: Predictor, task: Task, memory: Memory) -> Fit:
    """Surface-consistent terms: a complex factor for each receiver and shot, fitted between the
    recorded shots and their replicas. A missing shot's own is unknowable, and is taken as 1."""
    gathers, best = task.gathers, task.fit(inner)
    replica, misfit, axes = best.replica, _misfit(gathers, best.replica), []
    for axis in (_RECEIVERS, _SHOTS):
        factor = _factor(gathers, replica, axis)
        chance = 2 * factor.size / gathers.known.sum()
        if _misfit(gathers, replica * factor) < (1 - _LEAST_SHARE - chance) * misfit:
            axes.append(axis)
    if not axes:
        return best
    by_shot, by_receiver = np.ones((*gathers.grid, 1, 1), replica.dtype), np.ones(1, replica.dtype)
    # A covariance that suits the corrected data misleads the first passes, unless terms come too.
    resumes = task.judge or inner.factorises or "terms" in memory
    start, misfit = dict(memory) if resumes else {}, np.inf
    for count in range(_MOST_PASSES):
        if _RECEIVERS in axes:
            factor = _factor(gathers, replica, _RECEIVERS)
            factor = factor if count else start.get("terms", factor)
            by_receiver, replica = by_receiver * factor, replica * factor
        if _SHOTS in axes:
            by_shot[tuple(gathers.stations.T)] *= _factor(gathers, replica, _SHOTS)
        trial = dict(start)
        fit = _divided(inner, task, trial, by_receiver * by_shot[tuple(task.places.T)])
        replica, last, misfit = fit.replica, misfit, _misfit(gathers, fit.replica)
        if misfit < last:
            best = fit
            # A fold's terms would carry into the next the shots that it holds out.
            memory.update(trial if task.judge else {**trial, "terms": by_receiver})
        if misfit > _USEFUL_GAIN * last:
            break
    if best.covariance and (variance := float(by_receiver.var())):
        hidden = best.covariance.mistaken_for_signal(variance, gathers.stations)
        return replace(best, hidden_error=hidden)
    return best


def _misfit(gathers: Gathers, replica: np.ndarray) -> float:
    return float(np.sum(gathers.balance * abs(gathers.values - replica) ** 2))


def _moments(gathers: Gathers, replica: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Summed over some traces, the first over the second is their least-squares factor, less 1."""
    weights = gathers.balance
    return weights * (gathers.values - replica) * replica.conj(), weights * abs(replica) ** 2


def _factor(gathers: Gathers, replica: np.ndarray, axis: tuple[int, ...]) -> np.ndarray:
    """Drawn towards 1 where the residual leaves it in doubt."""
    pull, power = (part.sum(axis, keepdims=True) for part in _moments(gathers, replica))
    factor = 1 + pull / (power + 4 * _misfit(gathers, replica) / gathers.known.sum() + 1e-12)
    return np.where(abs(factor) < 0.1, 1, factor).astype(replica.dtype)


def _divided(inner: Predictor, task: Task, memory: Memory, factors: np.ndarray) -> Fit:
    """With a factor at each of the task's places taken out of the data, and put back."""
    (at_targets, at_shots), judge = np.split(factors, [len(task.targets)]), task.judge
    gathers = replace(task.gathers, values=task.gathers.values / at_shots)
    task = task.on(gathers, judge=judge and (lambda guess: judge(guess * at_targets)))
    fit = inner.predict(task, memory)
    return replace(fit, values=np.multiply(fit.values, factors, out=fit.values))


def local_terms(inner: Predictor, task: Task, _: Memory) -> Fit:
    """A receiver's gain, which its coupling sets, comes from all the shots. Its delay, which
    depends on the path, comes from the nearest."""
    gathers, fit = task.gathers, task.fit(inner)
    axes = max(1, sum(n > 1 for n in gathers.grid))
    typical = (np.prod(gathers.grid) / len(gathers.stations)) ** (1 / axes)
    nearness = np.exp(-gathers.distances(task.targets) / (_RANGE * typical))
    says = np.vstack([np.ones(len(gathers.stations)), nearness])
    departures = _departure(gathers, fit.replica, says, "ps,sxy->pxy")
    return fit.predicting(fit.prediction * (1 + departures[0].real + 1j * departures[1:].imag))


def side_terms(inner: Predictor, task: Task, _: Memory) -> Fit:
    """On a line, a station has one factor for the waves on each side of it. By reciprocity that
    factor serves a missing shot there too."""
    gathers, fit = task.gathers, task.fit(inner)
    if not gathers.is_line:
        return fit
    beyond = np.arange(gathers.spread[0]) - (gathers.origin + task.places * gathers.ratio)[:, :1]
    sides = np.array([beyond > 0.5, beyond < -0.5])
    at_targets, at_shots = np.split(sides, [len(task.targets)], axis=1)
    # The inner predictor may have taken in some of a receiver's factor, but nothing of a shot's.
    own, plain = (
        _departure(gathers, part.replica, at_shots, "psx,sxy->px")
        for part in (fit, task.fit(KRIGING))
    )
    shot = plain[::-1] @ (abs(beyond[: len(task.targets)]) < 0.5).T
    departures = (at_targets * (own[:, None] + shot[..., None])).sum(axis=0)
    return fit.predicting(fit.prediction * (1 + departures[..., None]))


def _departure(gathers: Gathers, replica: np.ndarray, says: np.ndarray, sums: str) -> np.ndarray:
    """The damped least-squares factor, less 1, at each receiver, for each of the shots' `says`."""
    says, (pull, power) = says.astype(replica.real.dtype), _moments(gathers, replica)
    power += np.float32(_DAMPING) * gathers.known
    pull, power = (np.einsum(sums, says, part, optimize=True) for part in (pull, power))
    return pull / (power + np.finfo(says.dtype).tiny)


def balance(inner: Predictor, task: Task, memory: Memory) -> Fit:
    """Level the amplitudes by offset first, or the loudest traces alone would set the fit."""
    gathers, loudness = task.gathers, task.gathers.loudness
    if loudness.max() < _LEAST_CONTRAST * np.median(loudness[gathers.fold > 0]):
        return task.fit(inner)
    return _divided(inner, task, memory, gathers.to_gathers(task.places, np.sqrt(loudness)))


def noise_filter(inner: Predictor, task: Task, memory: Memory) -> Fit:
    """Apply a Wiener filter over the receivers' wavenumbers first."""
    gathers, mean = task.gathers, task.fit(OFFSET_MEAN).replica
    quiet, noise = wiener(np.where(gathers.known, gathers.values, mean), _FEAR)
    if noise < _LEAST_NOISE:
        return task.fit(inner)
    fit = inner.predict(task.on(replace(gathers, values=quiet * gathers.known)), memory)
    return replace(fit, choices={**fit.choices, "noise": noise})
