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
_FAR_BEHIND, _HOPELESS = 3.0, 6.0  # times the best predictor's error
# Once one of these has run the others cost next to nothing, so they need not earn their place early.
_FROM_PLAIN_KRIGING = ("kriging", "offset-mean", "kriging+local-terms", "offset-mean+local-terms")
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
            fit = _blended(final, blend, patch=not self.only)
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
        return fit_blend(trial, worth_keeping(trial, names))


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
            trial.guesses[name] = _patched(task, fit).prediction[held]
            errors[name] = trial.error(trial.guesses[name])
    return trial


def _is_outclassed(name: str, errors: dict[str, float]) -> bool:
    """Whether a low-rank predictor, which is dear, has no hope against those already tried."""
    if not name.startswith("low-rank"):
        return False
    least = min(errors.values())
    return least < _GOOD_ENOUGH or errors.get("low-rank", 0) > _HOPELESS * least


def _shortlist(trial: Trial) -> list[str]:
    """The predictors worth running on the other folds, judging by the first."""
    errors = {name: trial.error(guess) for name, guess in trial.guesses.items()}
    least = min(errors.values())
    names = worth_keeping(trial, [name for name in errors if errors[name] <= _FAR_BEHIND * least])
    if any(name in _FROM_PLAIN_KRIGING for name in names):
        names += [name for name in _FROM_PLAIN_KRIGING if name not in names]
    return names


def _blended(task: Task, blend: Blend, patch: bool = True) -> Fit:
    bands = offset_bands(task.gathers.offsets(task.targets))
    prediction = np.zeros(bands.shape, task.gathers.values.dtype)
    covered = np.zeros(bands.shape, bool)
    for name, weights in blend.weights.items():
        fit = _patched(task, task.base(name)) if patch else task.base(name)
        prediction += weights.astype(prediction.real.dtype)[bands] * fit.prediction
        covered |= fit.covered
    return Fit(prediction, covered)


def _patched(task: Task, fit: Fit) -> Fit:
    """The fit with its blanks, such as an empty grid line under low rank, filled by kriging."""
    if fit.covered.all():
        return fit
    kriged = task.base("kriging")
    prediction = np.where(fit.covered, fit.prediction, kriged.prediction)
    return Fit(prediction, fit.covered | kriged.covered)


def _blind_test(task: Task, blend: Blend, blind: np.ndarray, wild: np.ndarray) -> BlindTest | None:
    gathers = task.gathers
    shots, rest = blind.any(axis=(1, 2)), gathers.without(blind)
    if not shots.any() or not rest.values.any():
        return None
    fit = _blended(task.on(rest, targets=gathers.stations[shots]), blend)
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
