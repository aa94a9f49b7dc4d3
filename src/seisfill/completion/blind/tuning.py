"""Choosing the predictors and their weights on folds of the recorded shots."""

from dataclasses import replace

import numpy as np

from seisfill.completion.blind.blend import Blend, Trial, fit_blend, offset_bands, worth_keeping
from seisfill.completion.blind.predictors import PREDICTORS
from seisfill.completion.blind.task import Task

# Low rank is not worth its time once another predictor is within this relative error (50 dB).
_GOOD_ENOUGH = 1e-5
_FAR_BEHIND, _HOPELESS = 3.0, 6.0  # ratios of errors
_FEW_TRACES = 5000
_CHEAP = (
    "kriging",
    "kriging+local-terms",
    "offset-mean",
    "offset-mean+local-terms",
    "wavenumber",
    "wavenumber+local-terms",
)


def tune(task: Task, folds: list[np.ndarray], only: str | None) -> Blend:
    """The blend of all the predictors, or of `only` that one. Low rank's stopping sweep, which
    stands for its rank and eta, is left in `task.learnt`."""
    names = [only] if only else list(PREDICTORS)
    trials: list[Trial] = []
    for fold in folds if not only or "low-rank" in only else []:
        trial = _try(task, fold, names, first=not trials and not only)
        if trial is None:
            continue
        trials.append(trial)
        if only:
            break
        if len(trials) == 1:
            names = _shortlist(_by_energy_if_exact(trial))
    # Covariances are learnt afresh, so that a predictor gives in a blend what it gives alone.
    for name in [name for name in task.learnt if "low-rank" not in name]:
        del task.learnt[name]
    if only or not trials:
        return Blend.of_one(only or "kriging")
    trial = _by_energy_if_exact(Trial.joined(trials, names))
    return fit_blend(trial, worth_keeping(trial, names))


def _try(task: Task, fold: np.ndarray, names: list[str], first: bool) -> Trial | None:
    """Each predictor's guesses at a fold, from the traces outside it."""
    gathers = task.gathers
    shots = (fold & gathers.known).any(axis=(1, 2))
    held, targets = (fold & gathers.known)[shots], gathers.stations[shots]
    rest = gathers.without(fold)
    if not shots.any() or not rest.values.any():
        return None
    # The fold may hold all that was recorded of the longest offsets. Those few traces can only be
    # extrapolated, and their error would drown the differences between accurate predictors.
    supported = held & rest.shear.spread_out(targets, rest.fold >= np.minimum(gathers.fold, 3))
    held = supported if supported.sum() > held.sum() / 2 else held
    # Quiet offsets get as much say as loud ones, or a handful of traces would set every weight.
    importance = 1 / rest.shear.spread_out(targets, rest.loudness)[held]
    bands = offset_bands(gathers.offsets(targets))[held]
    trial = Trial(gathers.values[shots][held], bands, importance, {})
    task = task.on(
        rest, targets=targets, judge=lambda guess: trial.error(guess[held]), may_decline=first
    )
    errors: dict[str, float] = {}
    for name in names:
        to_beat = min(errors.values(), default=np.inf)
        if first and _is_outclassed(name, errors):
            continue
        if fit := replace(task, to_beat=to_beat).fit(name):
            trial.guesses[name] = task.patched(fit).prediction[held]
            errors[name] = trial.error(trial.guesses[name])
    return trial


def _by_energy_if_exact(trial: Trial) -> Trial:
    """When even the quiet offsets are all but exact, only the total is left to care about."""
    if min(map(trial.error, trial.guesses.values())) > 10 * _GOOD_ENOUGH:
        return trial
    return replace(trial, importance=np.ones_like(trial.importance))


def _is_outclassed(name: str, errors: dict[str, float]) -> bool:
    """Whether a low-rank predictor, which is dear, has no hope against those already tried."""
    if not name.startswith("low-rank"):
        return False
    plain_is_hopeless = errors.get("low-rank", 0) > _HOPELESS * errors["kriging"]
    return plain_is_hopeless or min(errors.values()) < _GOOD_ENOUGH


def _shortlist(trial: Trial) -> list[str]:
    """The predictors worth running on the other folds, judging by the first."""
    errors = {name: trial.error(guess) for name, guess in trial.guesses.items()}
    least = min(errors.values())
    names = worth_keeping(trial, [name for name in errors if errors[name] <= _FAR_BEHIND * least])
    if len(trial.truth) < _FEW_TRACES:  # too few to rule out the cheap ones that came close
        names += [
            n for n in errors if n in _CHEAP and n not in names and errors[n] <= _FAR_BEHIND * least
        ]
    return names
