"""Corrections that are made to the data before another form sees them: station terms, levelling
by offset and a noise filter. Each returns the inner form's own fit if the data do not need it."""

from dataclasses import replace

import numpy as np

from seisfill.estimators.grid.slices.gathers import Gathers
from seisfill.estimators.grid.slices.kriging import OFFSET_MEAN
from seisfill.estimators.grid.slices.receivers import wiener
from seisfill.estimators.grid.slices.task import Fit, Form, Memory, Task

_RECEIVERS, _SHOTS = (0,), (1, 2)  # the axes that are summed over to fit each kind of term
_MOST_PASSES, _USEFUL_GAIN = 6, 0.85
_LEAST_SHARE = 0.15  # of the residual, beyond what fitting that many terms to noise would explain
_LEAST_CONTRAST = 100.0  # in energy, between the loudest offset and a typical one
# Kriging goes on to average many shots, so the filter takes the noise for less than it is.
_NOISE_FACTOR, _LEAST_NOISE = 0.1, 0.002


def station_terms(inner: Form, task: Task, memory: Memory) -> Fit:
    """Take surface-consistent terms out of the data, and put them back into the prediction.

    The terms are a complex factor for each receiver and each shot, fitted between the recorded
    shots and their replicas. A missing shot's own factor cannot be known, and is taken as 1.
    """
    gathers, best = task.gathers, task.fit(inner)
    replica = best.replica
    kinds = [kind for kind in (_RECEIVERS, _SHOTS) if _explains_enough(gathers, replica, kind)]
    if not kinds:
        return best

    by_shot = np.ones((*gathers.grid, 1, 1), replica.dtype)
    by_receiver = np.ones(1, replica.dtype)
    # A covariance that suits the corrected data misleads the first passes, unless terms come too.
    resumes = task.judge or inner.factorises or "terms" in memory
    start = dict(memory) if resumes else {}
    misfit = np.inf
    for count in range(_MOST_PASSES):
        if _RECEIVERS in kinds:
            factor = _factor(gathers, replica, _RECEIVERS)
            if count == 0:
                factor = start.get("terms", factor)
            by_receiver, replica = by_receiver * factor, replica * factor
        if _SHOTS in kinds:
            by_shot[tuple(gathers.stations.T)] *= _factor(gathers, replica, _SHOTS)
        trial = dict(start)
        fit = _fit_divided(inner, task, trial, by_receiver * by_shot[tuple(task.places.T)])
        replica, last_misfit, misfit = fit.replica, misfit, _misfit(gathers, fit.replica)
        if misfit < last_misfit:
            best = fit
            # A fold's terms would carry into the next the shots that it hides.
            memory.update(trial if task.judge else {**trial, "terms": by_receiver})
        if misfit > _USEFUL_GAIN * last_misfit:
            break
    if best.covariance and (variance := float(by_receiver.var())):
        aliased = best.covariance.mistaken_for_signal(variance, gathers.stations)
        return replace(best, aliased_error=aliased)
    return best


def levelling(inner: Form, task: Task, memory: Memory) -> Fit:
    """Level the amplitudes by offset first, or the loudest traces alone would set the fit."""
    gathers, loudness = task.gathers, task.gathers.loudness
    if loudness.max() < _LEAST_CONTRAST * np.median(loudness[gathers.fold > 0]):
        return task.fit(inner)
    return _fit_divided(inner, task, memory, gathers.to_gathers(task.places, np.sqrt(loudness)))


def noise_filter(inner: Form, task: Task, memory: Memory) -> Fit:
    """Apply a Wiener filter over the receivers' wavenumbers first. For the transform, each dead
    trace is replaced by the mean at its offset."""
    gathers = task.gathers
    whole = np.where(gathers.known, gathers.values, task.fit(OFFSET_MEAN).replica)
    quiet, noise = wiener(whole, _NOISE_FACTOR)
    if noise < _LEAST_NOISE:
        return task.fit(inner)
    fit = inner.predict(task.on(replace(gathers, values=quiet * gathers.known)), memory)
    return replace(fit, choices={**fit.choices, "noise": noise})


def _explains_enough(gathers: Gathers, replica: np.ndarray, kind: tuple[int, ...]) -> bool:
    """Say whether terms of this kind take clearly more off the misfit than chance would."""
    factor = _factor(gathers, replica, kind)
    chance = 2 * factor.size / gathers.known.sum()
    allowed = (1 - _LEAST_SHARE - chance) * _misfit(gathers, replica)
    return bool(_misfit(gathers, replica * factor) < allowed)


def _misfit(gathers: Gathers, replica: np.ndarray) -> float:
    return float(np.sum(gathers.balance * abs(gathers.values - replica) ** 2))


def _factor(gathers: Gathers, replica: np.ndarray, kind: tuple[int, ...]) -> np.ndarray:
    """Fit each station's factor from replica to record by least squares. It is drawn towards 1
    where the residual leaves it in doubt."""
    weights, residual = gathers.balance, gathers.values - replica
    pull = (weights * residual * replica.conj()).sum(kind, keepdims=True)
    power = (weights * abs(replica) ** 2).sum(kind, keepdims=True)
    damping = 4 * _misfit(gathers, replica) / gathers.known.sum() + 1e-12
    factor = 1 + pull / (power + damping)
    return np.where(abs(factor) < 0.1, 1, factor).astype(replica.dtype)  # it must be safe to divide


def _fit_divided(inner: Form, task: Task, memory: Memory, factors: np.ndarray) -> Fit:
    """Fit the data divided by a factor at each of the task's places, and multiply the fit by it."""
    at_targets, at_shots = np.split(factors, [len(task.targets)])
    gathers = replace(task.gathers, values=task.gathers.values / at_shots)
    judge = task.judge
    divided = task.on(gathers, judge=(lambda guess: judge(guess * at_targets)) if judge else None)
    fit = inner.predict(divided, memory)
    return replace(fit, values=np.multiply(fit.values, factors, out=fit.values))
