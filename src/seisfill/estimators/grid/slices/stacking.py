"""Stacked regression: weighing the forms of a method by how they predict folds of hidden shots.

Each fold starts from the covariances of the last, which saw its shots. That halves the time, and
makes up for the folds' gaps being wider than the real ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import scipy

from seisfill.arguments import check_count, check_eta
from seisfill.estimators.grid.slices.ensemble import FORMS, Choice, Ensemble
from seisfill.estimators.grid.slices.gathers import Gathers
from seisfill.estimators.grid.slices.hiding import hidden_traces, lost_stations
from seisfill.estimators.grid.slices.kriging import COMMON_OFFSET
from seisfill.estimators.grid.slices.screening import wild_traces
from seisfill.estimators.grid.slices.task import Form, Task
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.solver import check_rank
from seisfill.snr import energy

_MOST_MIRRORED = 600  # receivers; kriging costs the cube of the number of gathers
_MOST_FOLDS, _ENOUGH_SHOTS, _ENOUGH_TRACES = 5, 12, 1500
_GOOD_ENOUGH = 1e-5  # a relative error (50 dB) within which low rank is not worth its time
_HOPELESS, _FAR_BEHIND = 6.0, 3.0  # ratios of errors
# An accurate form (20 dB) does better still in the real gaps, which are narrower than the
# folds'. It keeps its full weight, and mixing in another is safe only if that gains much.
_ACCURATE, _GAIN_WHEN_ACCURATE = 0.01, 0.25
_VARIANCE_ERROR = 2.0  # kriging variances are good to about this factor

KRIGING_FORMS = tuple(name for name, form in FORMS.items() if not form.factorises)
LOW_RANK_FORMS = tuple(name for name, form in FORMS.items() if form.factorises)

Key = TypeVar("Key")


@dataclass(frozen=True)
class Stacking:
    """A method that chooses among the named forms. `rank` and `eta` bind those of low rank."""

    forms: tuple[str, ...]
    rank: int | None = None
    eta: float | None = None

    def __post_init__(self) -> None:
        check_count("rank", self.rank)
        check_eta(self.eta)

    def fit(self, problem: Problem, gaps: np.ndarray) -> Ensemble:
        """Choose and weigh the forms for gaps like these."""
        if self.rank:
            check_rank(self.rank, matricize(None, problem.shape, problem.spacing))
        task = self._task(problem, _oriented_gathers(problem, gaps))
        mirrored, folds = task.gathers.mirrored, _folds(task, problem, gaps)
        # A lone form of kriging leaves nothing to choose, whereas low rank must learn when to stop.
        has_choice = len(self.forms) > 1 or FORMS[self.forms[0]].factorises
        first = next(folds, None) if has_choice else None
        if first is None:  # also if too little was recorded to hide any
            return Ensemble(replace(task, is_only_fit=True), Choice(mirrored, {self.forms[0]: 1.0}))

        guesses = first.race([FORMS[name] for name in self.forms])
        errors, truth = first.errors, first.truth
        worst_allowed = _FAR_BEHIND * min(errors.values())
        guesses = {form: one for form, one in guesses.items() if errors[form] <= worst_allowed}
        # Low rank is dear, so it goes on to the other folds only if the first one chose it.
        chosen = stack(truth, guesses)
        guesses = {f: one for f, one in guesses.items() if f in chosen or not f.factorises}
        for fold in folds:
            truth = np.r_[truth, fold.truth]
            guesses = {form: np.r_[one, fold.guess(form)] for form, one in guesses.items()}

        weights = stack(truth, guesses)
        blend = sum(weight * guesses[form] for form, weight in weights.items())
        error = float(energy(truth - blend) / (energy(truth) or 1))
        named = {form.name: weight for form, weight in weights.items()}
        sweeps = {name: kept["sweeps"] for name, kept in task.memories.items() if "sweeps" in kept}
        choice = Choice(mirrored, named, error, sweeps=sweeps)
        if kriged := [form for form in errors if not form.factorises]:
            best = min(kriged, key=errors.__getitem__)
            fallbacks = (best.name, COMMON_OFFSET.name)
            choice = replace(choice, fallbacks=fallbacks, fallback_error=errors[best])
        return Ensemble(task, choice)

    def reuse(self, problem: Problem, choice: Choice) -> Ensemble:
        """Take over the choice that was made at a nearby frequency. Covariances and terms are
        learnt afresh."""
        task = replace(self._task(problem, Gathers.of(problem, choice.mirrored)), is_only_fit=True)
        for name in LOW_RANK_FORMS:
            if sweeps := choice.sweeps.get(name, choice.sweeps.get(LOW_RANK_FORMS[0])):
                task.memories[name] = {"sweeps": sweeps}
        return Ensemble(task, choice)

    def _task(self, problem: Problem, gathers: Gathers) -> Task:
        return Task(gathers, gathers.stations, problem.seed, self.rank, self.eta)


def _oriented_gathers(problem: Problem, gaps: np.ndarray) -> Gathers:
    """Return shot gathers, or receiver gathers if receivers are missing and few enough."""
    gathers = Gathers.of(problem)
    if list(lost_stations(problem.mask, gaps)) == ["receivers"]:
        mirror = Gathers.of(problem, mirrored=True)
        if len(mirror.stations) <= max(len(gathers.stations), _MOST_MIRRORED):
            return mirror
    return gathers


class Fold:
    """One trial of the forms, with some recorded traces hidden from them.

    Quiet offsets count for as much as loud ones, or a handful of traces would set every weight.

    Attributes:
        truth: The hidden traces, levelled by offset.
        errors: The relative error of each form that has been tried.
    """

    def __init__(self, task: Task, hidden: np.ndarray, missing_shots: np.ndarray) -> None:
        gathers, rest = task.gathers, task.gathers.without(hidden)
        shots = hidden.any(axis=(1, 2))
        targets, hidden = gathers.stations[shots], hidden[shots]
        # The fold may hide all that was recorded of the longest offsets. Those few traces can only
        # be extrapolated, and their error would drown the differences between accurate forms.
        supported = hidden & rest.to_gathers(targets, rest.fold >= np.minimum(gathers.fold, 3))
        self._scored = supported if supported.sum() > hidden.sum() / 2 else hidden
        self._gain = rest.to_gathers(targets, rest.loudness)[self._scored].astype(float) ** -0.5
        self._task = task.on(rest, targets=targets)
        self._missing_shots, self._recorded_shots = missing_shots, gathers.stations
        self.truth = self._gain * gathers.values[shots][self._scored]
        self.errors: dict[Form, float] = {}

    def race(self, forms: list[Form]) -> dict[Form, np.ndarray]:
        """Return the forms' guesses, less the dear ones that have no hope, and those that only
        repeat a plainer form."""
        guesses: dict[Form, np.ndarray] = {}
        for form in forms:
            if not self._is_hopeless(form):
                guess = self.guess(form)
                if not any(np.array_equal(guess, other) for other in guesses.values()):
                    guesses[form] = guess
        return guesses

    def guess(self, form: Form) -> np.ndarray:
        """Predict `truth`. The error of a short-range form is enlarged to what it would be in the
        real gaps, if those are wider."""
        least = min(self.errors.values(), default=1e9)
        task = replace(self._task, judge=lambda guess: self._error(self._miss(guess)) / least)
        miss = self._miss(task.filled(task.fit(form), COMMON_OFFSET).prediction)
        has_rival = COMMON_OFFSET in self.errors or not form.factorises
        if form.short_range and len(self._missing_shots) and has_rival:
            extra_growth = self._growth(form) / self._growth(COMMON_OFFSET) / _VARIANCE_ERROR
            miss *= max(extra_growth, 1) ** 0.5
        self.errors[form] = self._error(miss)
        return self.truth + miss

    def _is_hopeless(self, form: Form) -> bool:
        """Say whether a form of low rank can be skipped, after what the others have reached."""
        if not (form.factorises and self.errors):
            return False
        uncorrected = self.errors.get(form.inner or form, 0)
        far_behind = uncorrected > _HOPELESS * self.errors.get(COMMON_OFFSET, np.inf)
        return min(self.errors.values()) < _GOOD_ENOUGH or far_behind

    def _growth(self, form: Form) -> float:
        """Return how much a form's error grows from this fold to the real gaps. Low rank has no
        kriging variance to say so, and is taken to lose twice the decibels that kriging does."""
        covariance = self._task.fit(form).covariance
        if not covariance:
            return self._growth(COMMON_OFFSET) ** 2
        here = covariance.variance(self._task.targets, self._task.gathers.stations)
        there = covariance.variance(self._missing_shots, self._recorded_shots)
        return there.mean() / here.mean()

    def _miss(self, prediction: np.ndarray) -> np.ndarray:
        return self._gain * prediction[self._scored] - self.truth

    def _error(self, miss: np.ndarray) -> float:
        return float(energy(miss) / (energy(self.truth) or 1)) + 1e-30


def _folds(task: Task, problem: Problem, gaps: np.ndarray) -> Iterator[Fold]:
    """Yield folds until they have hidden enough shots and traces between them."""
    gathers = task.gathers.without(wild_traces(task.gathers))
    sources = gathers.sources_of(gaps)
    missing_shots = sources[~gathers.take(problem.mask, sources).any(axis=(1, 2))]
    shots = traces = 0
    for number in range(1, _MOST_FOLDS + 1):
        hidden = hidden_traces(problem, gaps, problem.seed + number)
        hidden = gathers.take(hidden, gathers.stations) & gathers.known
        if hidden.any() and gathers.values[~hidden].any():
            yield Fold(task.on(gathers), hidden, missing_shots)
            shots += hidden.any(axis=(1, 2)).sum()
            traces += hidden.sum()
        if shots >= _ENOUGH_SHOTS and traces >= _ENOUGH_TRACES:
            return


def stack(truth: np.ndarray, guesses: dict[Key, np.ndarray]) -> dict[Key, float]:
    """Weigh guesses by forward selection: the best, then each that adds more than chance would.

    The weights are least squares within 0 and 1, the weightiest first. They need not sum to 1, so
    on noise they fall to 0; and a guess that was faint here is not amplified.
    """
    keys = list(guesses)
    reals = np.stack([*guesses.values(), truth]).view(float)
    # The triangular factor poses the same least-squares problems, in a few rows.
    root = np.asarray(np.linalg.qr(reals.T / (np.linalg.norm(truth) or 1), "r"))
    kept: list[int] = []
    error = np.inf
    while rest := [index for index in range(len(keys)) if index not in kept]:
        fits = {
            index: scipy.optimize.lsq_linear(root[:, [*kept, index]], root[:, -1], (0, 1), "bvls")
            for index in rest
        }
        best = min(rest, key=lambda index: fits[index].cost)
        least_gain = _GAIN_WHEN_ACCURATE if error < _ACCURATE else max(0.002, 2 / len(truth))
        if kept and 2 * fits[best].cost >= (1 - least_gain) * error:
            break
        kept.append(best)
        error, weights = 2 * fits[best].cost, fits[best].x
    if len(kept) == 1 and error < _ACCURATE:
        weights = np.ones(1)
    return {keys[kept[place]]: float(weights[place]) for place in np.argsort(-weights)}
