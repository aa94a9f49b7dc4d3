"""The default method: tune on some recorded shots, check on others, then fit on them all.

    recorded shots ─┬─ blind ────────────────────────────────► expected SNR
                    └─ the rest ── folds ─► predictors and weights ─► final fit on everything

Each predictor on its own is a method too, and goes the same way.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisfill.completion.blind.blend import Blend, Trial, fit_blend, offset_bands, worth_keeping
from seisfill.completion.blind.gathers import Gathers, as_survey, gather
from seisfill.completion.blind.holdout import Gaps, kind_of_gaps, split
from seisfill.completion.blind.predictors import PREDICTORS
from seisfill.completion.blind.screening import wild_traces
from seisfill.completion.blind.task import Fit, Task
from seisfill.completion.problem import Problem, check_count, check_eta
from seisfill.completion.result import BlindTest, Completion, Status
from seisfill.errors import SeisfillWarning
from seisfill.snr import energy

# Low rank is not worth its time once another predictor is within this relative error (50 dB).
_GOOD_ENOUGH = 1e-5
# Predictors that cost next to nothing once kriging has run, and so need not earn their place early.
_CHEAP = ("offset-mean", "kriging+local-terms", "offset-mean+local-terms")
_FALLBACKS = ("kriging", "common-receiver")
_MOST_MIRRORED_STATIONS = 600


@dataclass(frozen=True)
class Auto:
    only: str | None = None  # the one predictor to use, in place of a blend
    rank: int | None = None
    eta: float | None = None
    denoise: bool = False

    def __post_init__(self) -> None:
        check_count("rank", self.rank)
        check_eta(self.eta)
        if self.only and "low-rank" not in self.only and (self.rank, self.eta) != (None, None):
            message = f"{self.only} has no rank or eta, so those given have no effect."
            warnings.warn(message, SeisfillWarning, stacklevel=2)

    def complete(self, problem: Problem) -> Completion:
        gaps = kind_of_gaps(problem)
        mirrored = gaps == Gaps.RECEIVERS and _can_mirror(problem)
        recorded, peak = gather(problem, mirrored)
        array, lost = np.zeros(problem.shape, problem.dtype), np.zeros(problem.shape, bool)
        if peak == 0:
            return Completion(Status.ZERO_DATA, 0, lost, array)
        blind, folds = split(recorded, Gaps.SHOTS if mirrored else gaps, problem.seed)
        wild = wild_traces(recorded)
        sound = replace(recorded, known=recorded.known & ~wild)
        task = Task(sound, sound.stations, PREDICTORS, {}, problem.seed, self.rank, self.eta)

        blend = self._tune(task, blind, folds)
        test = _blind_test(task, blend, blind, wild)
        targets = _targets(problem, recorded, mirrored, self.denoise)
        final = task.on(sound.without(wild), targets=targets)
        choices: dict[str, Any] = {"held_out": str(gaps), "wild_traces": int(wild.sum())}
        survey, shots = as_survey(array, mirrored), tuple(recorded.stations.T)
        if len(targets):
            fit = self._predict(final, blend)
            survey[tuple(targets.T)] = fit.prediction
            as_survey(lost, mirrored)[tuple(targets.T)] = ~fit.covered
            choices["predictors"] = {
                name: {"weight": weight, **final.base(name).choices}
                for name, weight in blend.overall.items()
            }
        kept = recorded.known & (as_survey(lost, mirrored)[shots] | (not self.denoise))
        survey[shots] = np.where(kept, recorded.values, survey[shots])
        change = energy((survey[shots] - recorded.values)[recorded.known]) / energy(recorded.values)
        array *= peak
        lost &= ~problem.mask
        if test:
            test = test.placed(_cells(problem, recorded, blind, mirrored), peak)
        return Completion(Status.CONVERGED, float(change) ** 0.5, lost, array, (), choices, test)

    def _tune(self, task: Task, blind: np.ndarray, folds: list[np.ndarray]) -> Blend:
        alone = Blend.of_one(self.only or "kriging")
        if self.only and "low-rank" not in self.only:
            return alone
        names = [self.only] if self.only else list(PREDICTORS)
        trials: list[Trial] = []
        for fold in folds:
            if trial := _try(task, blind, fold, names, first=not trials and not self.only):
                trials.append(trial)
            if self.only and trials:
                return alone
            if trial and len(trials) == 1:
                names = _shortlist(trial)
        if not trials:
            return alone
        trial = Trial.joined(trials, names)
        return fit_blend(trial, worth_keeping(trial))

    def _predict(self, task: Task, blend: Blend) -> Fit:
        return _blended(task, blend, () if self.only else _FALLBACKS)


def _try(
    task: Task, blind: np.ndarray, fold: np.ndarray, names: list[str], first: bool
) -> Trial | None:
    """Each predictor's guesses at a fold, from what is neither in the fold nor blind."""
    gathers = task.gathers
    shots = (fold & gathers.known).any(axis=(1, 2))
    held, targets = (fold & gathers.known)[shots], gathers.stations[shots]
    rest = gathers.without(blind | fold)
    if not shots.any() or not rest.values.any():
        return None
    # Half of the say goes to the energy, as in the total SNR, and half to each trace alike.
    loudness = rest.shear.spread_out(targets, rest.loudness)[held]
    importance = 1 / loudness + 1 / loudness.mean()
    trial = Trial(
        gathers.values[shots][held], offset_bands(gathers.offsets(targets))[held], importance, {}
    )
    task = task.on(
        rest, targets=targets, judge=lambda guess: trial.error(guess[held]), may_decline=first
    )
    least_error = np.inf
    for name in names:
        if first and "low-rank" in name and least_error < _GOOD_ENOUGH:
            continue
        if fit := task.fit(name):
            trial.guesses[name] = _patched(task, fit, _FALLBACKS, held).prediction[held]
            least_error = min(least_error, trial.error(trial.guesses[name]))
    return trial


def _shortlist(trial: Trial) -> list[str]:
    names = worth_keeping(trial)
    if any(name.startswith("kriging") for name in names):
        names += [name for name in ("kriging", *_CHEAP) if name not in names]
    return names


def _blended(task: Task, blend: Blend, fallbacks: tuple[str, ...]) -> Fit:
    bands = offset_bands(task.gathers.offsets(task.targets))
    prediction = np.zeros(bands.shape, task.gathers.values.dtype)
    covered = np.zeros(bands.shape, bool)
    for name, weights in blend.weights.items():
        fit = _patched(task, task.base(name), fallbacks)
        prediction += weights.astype(prediction.real.dtype)[bands] * fit.prediction
        covered |= fit.covered
    return Fit(prediction, covered)


def _patched(
    task: Task, fit: Fit, fallbacks: tuple[str, ...], needed: np.ndarray | bool = True
) -> Fit:
    """The fit with its blanks, such as offsets that no shot recorded, filled by the fallbacks."""
    for name in fallbacks:
        if not (needed & ~fit.covered).any():
            break
        other = task.base(name)
        fit = Fit(
            np.where(fit.covered, fit.prediction, other.prediction), fit.covered | other.covered
        )
    return fit


def _blind_test(task: Task, blend: Blend, blind: np.ndarray, wild: np.ndarray) -> BlindTest | None:
    gathers = task.gathers
    shots, rest = blind.any(axis=(1, 2)), gathers.without(blind)
    if not shots.any() or not rest.values.any():
        return None
    fit = _blended(task.on(rest, targets=gathers.stations[shots]), blend, _FALLBACKS)
    return BlindTest(
        np.flatnonzero(blind), gathers.values[blind], fit.prediction[blind[shots]], wild[blind]
    )


def _can_mirror(problem: Problem) -> bool:
    """Kriging costs the cube of the number of gathers, which may rule out receiver gathers."""
    mask = as_survey(np.broadcast_to(problem.mask, problem.shape), mirrored=False)
    shots, receivers = (np.count_nonzero(mask.any(axis=axes)) for axes in ((2, 3), (0, 1)))
    return bool(receivers <= max(shots, _MOST_MIRRORED_STATIONS))


def _targets(problem: Problem, recorded: Gathers, mirrored: bool, everywhere: bool) -> np.ndarray:
    missing = np.ones(recorded.grid, bool)
    if not everywhere:
        missing[tuple(recorded.stations.T)] = ~recorded.known.all(axis=(1, 2))
    if problem.wanted is not None:
        missing &= as_survey(problem.wanted, mirrored).any(axis=(2, 3))
    return np.argwhere(missing)


def _cells(problem: Problem, recorded: Gathers, traces: np.ndarray, mirrored: bool) -> np.ndarray:
    """The flat indices in the slice of some recorded traces."""
    shot, x, y = np.nonzero(traces)
    source, receiver = tuple(recorded.stations[shot].T), (x, y)
    indices = (*receiver, *source) if mirrored else (*source, *receiver)
    return np.ravel_multi_index(indices, as_survey(problem.observed, mirrored=False).shape)
