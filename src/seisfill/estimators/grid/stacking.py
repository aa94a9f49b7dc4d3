"""Stacked regression: weighting predictors by how they do on folds of held-out shots.

Each fold starts from the covariances of the last, which saw its shots. That halves the time, and
makes up for the folds' gaps being wider than the real ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from seisfill.arguments import check_count, check_eta
from seisfill.errors import warn
from seisfill.estimators.grid.blind import Estimate, hold_out, lost_stations
from seisfill.estimators.grid.covariance import Covariance
from seisfill.estimators.grid.gathers import Gathers, as_survey, wild_traces
from seisfill.estimators.grid.predictors import KRIGING
from seisfill.estimators.grid.receivers import wiener
from seisfill.estimators.grid.task import Predictor, Task
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Completion, Status
from seisfill.lowrank.solver import check_rank
from seisfill.snr import energy

_MOST_MIRRORED = 600  # receivers; kriging costs the cube of the number of gathers
_MOST_FOLDS, _ENOUGH_SHOTS, _ENOUGH_TRACES = 5, 12, 1500
_GOOD_ENOUGH = 1e-5  # a relative error (50 dB) within which low rank is not worth its time
_HOPELESS, _FAR_BEHIND = 6.0, 3.0  # ratios of errors
# An accurate predictor (20 dB) does better still in the real gaps, which are narrower than the
# folds'. It keeps its full weight, and mixing in another is safe only if that gains much.
_ACCURATE, _GAIN_WHEN_ACCURATE = 0.01, 0.25
_DOUBT = 2.0  # kriging variances are good to about this factor

Weights = dict[Predictor, float]
Guesses = dict[Predictor, np.ndarray]  # at held-out traces


@dataclass(frozen=True)
class Stacking:
    candidates: tuple[Predictor, ...]
    rank: int | None = None
    eta: float | None = None

    def __post_init__(self) -> None:
        check_count("rank", self.rank)
        check_eta(self.eta)
        if (self.rank, self.eta) != (None, None) and not any(c.factorises for c in self.candidates):
            warn(f"{self.candidates[0].name} has no rank or eta, so those given have no effect.")

    def fit(self, problem: Problem, gaps: np.ndarray) -> "Ensemble":
        if self.rank:
            check_rank(self.rank, matricize(None, problem.shape, problem.spacing))
        gathers, (lone, *rivals) = Gathers.of(problem), self.candidates
        if list(lost_stations(problem.mask, gaps)) == ["receivers"]:
            mirror = Gathers.of(problem, mirrored=True)
            if len(mirror.stations) <= max(len(gathers.stations), _MOST_MIRRORED):
                gathers = mirror
        task = Task(gathers, gathers.stations, problem.seed, self.rank, self.eta)
        # Of a lone candidate, only low rank has anything to validate: the sweep to stop at.
        folds = _folds(task, problem, gaps) if rivals or lone.factorises else iter(())
        guesses = fold.race(self.candidates) if (fold := next(folds, None)) else {}
        if not (fold and rivals):
            return Ensemble(task, {lone: 1.0})
        errors, truth, least = fold.errors, fold.truth, min(fold.errors.values())
        close = {m: guess for m, guess in guesses.items() if errors[m] <= _FAR_BEHIND * least}
        chosen = stack(truth, close)
        guesses = {m: guess for m, guess in close.items() if m in chosen or not m.factorises}
        for fold in folds:
            truth = np.r_[truth, fold.truth]
            guesses = {m: np.r_[guess, fold.guess(m)] for m, guess in guesses.items()}
        best = min((m for m in errors if not m.factorises), key=errors.__getitem__)
        return Ensemble(task, stack(truth, guesses), (best, KRIGING), errors[best])


class Fold:
    """Some shots held out. Quiet offsets get as much say in them as loud ones, or a handful of
    traces would set every weight."""

    def __init__(self, task: Task, held: np.ndarray, gaps: np.ndarray) -> None:
        gathers, rest, shots = task.gathers, task.gathers.without(held), held.any(axis=(1, 2))
        targets, held = gathers.stations[shots], held[shots]
        # The fold may hold all that was recorded of the longest offsets. Those few traces can only
        # be extrapolated, and their error would drown the differences between accurate predictors.
        supported = held & rest.to_gathers(targets, rest.fold >= np.minimum(gathers.fold, 3))
        self._held = supported if supported.sum() > held.sum() / 2 else held
        self._gain = rest.to_gathers(targets, rest.loudness)[self._held].astype(float) ** -0.5
        self.truth = self._gain * gathers.values[shots][self._held]
        self.errors, self._task = Weights(), task.on(rest, targets=targets)
        self._real = gaps, gathers.stations

    def _growth(self, member: Predictor) -> float:
        """Of its error, from this fold to the real gaps. With no kriging variance to say so, it is
        taken to lose twice the decibels that kriging does."""
        task, covariance = self._task, self._task.fit(member).covariance
        if not covariance:
            return self._growth(KRIGING) ** 2
        here = covariance.variance(task.targets, task.gathers.stations)
        return covariance.variance(*self._real).mean() / here.mean()

    def _error(self, miss: np.ndarray) -> float:
        return float(energy(miss) / (energy(self.truth) or 1)) + 1e-30

    def _miss(self, prediction: np.ndarray) -> np.ndarray:
        return self._gain * prediction[self._held] - self.truth

    def guess(self, member: Predictor) -> np.ndarray:
        least = min(self.errors.values(), default=1e9)
        task = replace(self._task, judge=lambda guess: self._error(self._miss(guess)) / least)
        miss = self._miss(task.filled(task.fit(member), KRIGING).prediction)
        if member.short_range and len(self._real[0]):
            miss *= max(self._growth(member) / self._growth(KRIGING) / _DOUBT, 1) ** 0.5
        self.errors[member] = self._error(miss)
        return self.truth + miss

    def race(self, candidates: tuple[Predictor, ...]) -> Guesses:
        """Less the dear ones that have no hope, and those that only repeat a plainer one."""
        guesses, errors = Guesses(), self.errors
        for member in candidates:
            if member.factorises and errors:
                plain = errors.get(member.inner or member, 0)
                if min(errors.values()) < _GOOD_ENOUGH or plain > _HOPELESS * errors[KRIGING]:
                    continue
            guess = self.guess(member)
            if not any(np.array_equal(guess, other) for other in guesses.values()):
                guesses[member] = guess
        return guesses


def _folds(task: Task, problem: Problem, gaps: np.ndarray) -> Iterator[Fold]:
    gathers, counts = task.gathers.without(wild_traces(task.gathers)), np.zeros(2)
    sources = gathers.sources_of(gaps)
    missing = sources[~gathers.take(problem.mask, sources).any(axis=(1, 2))]
    for number in range(1, _MOST_FOLDS + 1):
        held = hold_out(problem, gaps, problem.seed + number)
        held = gathers.take(held, gathers.stations) & gathers.known
        if held.any() and gathers.values[~held].any():
            yield Fold(task.on(gathers), held, missing)
            counts += held.any(axis=(1, 2)).sum(), held.sum()
        if (counts >= (_ENOUGH_SHOTS, _ENOUGH_TRACES)).all():
            return


def stack(truth: np.ndarray, guesses: Guesses) -> Weights:
    """Forward selection: the best predictor, then each that adds more than chance would.

    The weights are least squares within 0 and 1, the weightiest first. They need not sum to 1, so
    on noise they fall to 0; and a predictor that was faint here is not amplified.
    """
    members, reals = list(guesses), np.stack([*guesses.values(), truth]).view(float)
    root = np.asarray(np.linalg.qr(reals.T / (np.linalg.norm(truth) or 1), "r"))
    kept, cost = list[int](), np.inf
    while rest := [index for index in range(len(members)) if index not in kept]:
        fits = {
            index: scipy.optimize.lsq_linear(root[:, [*kept, index]], root[:, -1], (0, 1), "bvls")
            for index in rest
        }
        best = min(rest, key=lambda index: fits[index].cost)
        least_gain = _GAIN_WHEN_ACCURATE if 2 * cost < _ACCURATE else max(0.002, 2 / len(truth))
        if kept and fits[best].cost >= (1 - least_gain) * cost:
            break
        kept, cost, weights = [*kept, best], fits[best].cost, fits[best].x
    if len(kept) == 1 and 2 * cost < _ACCURATE:
        weights = np.ones(1)
    return {members[kept[k]]: float(weights[k]) for k in np.argsort(-weights)}


@dataclass(frozen=True, eq=False)
class Ensemble:
    task: Task  # that it was fitted on
    weights: Weights
    fallbacks: tuple[Predictor, ...] = ()  # they fill, in turn, what a predictor leaves blank
    fallback_error: float = 0

    def predict(self, problem: Problem, wanted: np.ndarray) -> Estimate:
        recorded = Gathers.of(problem, self.task.gathers.mirrored)
        array, lost = np.zeros(problem.shape, problem.dtype), np.zeros(problem.shape, bool)
        if recorded.peak == 0:
            return Estimate(Completion(Status.ZERO_DATA, 0, lost, array))
        wild = wild_traces(recorded)
        sound, targets = recorded.without(wild), recorded.sources_of(wanted)
        task, at = self.task.on(sound, targets=targets), tuple(targets.T)
        survey, blank = (as_survey(part, recorded.mirrored) for part in (array, lost))
        (variance, hidden), predictors = np.zeros((2, *sound.grid)), {}
        blank[at] = True
        for member, weight in self.weights.items():
            fit = task.filled(own := task.fit(member), *self.fallbacks)
            survey[at] += weight * recorded.peak * fit.prediction
            blank[at] &= ~fit.covered
            filled = (fit.covered & ~own.covered).mean(axis=(1, 2))
            hidden[at] += weight * (own.hidden_error + filled * self.fallback_error)
            predictors[member.name] = {"weight": weight, **own.choices}

        shots, records = tuple(recorded.stations.T), recorded.peak * recorded.values
        replaced = recorded.take(wanted, recorded.stations) & ~blank[shots]
        survey[shots] = np.where(recorded.known & ~replaced, records, survey[shots])
        if (wanted & problem.mask).any():
            quiet = recorded.peak * _denoised(sound, task.fit(next(iter(self.weights))).replica)
            places = tuple(sound.stations.T)
            survey[places] = np.where(sound.known, quiet, survey[places])
        misfit = float(energy((survey[shots] - records)[recorded.known]) / energy(records)) ** 0.5
        choices = {"wild_traces": int(wild.sum()), "predictors": predictors}
        lost &= ~problem.mask
        completion = Completion(Status.CONVERGED, misfit, lost, array, choices=choices)

        covariances = (task.fit(one).covariance for one in (*self.weights, *self.fallbacks))
        covariance = next(filter(None, covariances), None) or Covariance.smooth(sound)
        variance[at], variance[shots] = covariance.variance(targets, sound.stations), 0
        if recorded.mirrored:  # every source then has the same gaps
            typical = variance.sum() / max(np.count_nonzero(variance), 1)
            return Estimate(completion, typical, hidden[at].mean())
        return Estimate(completion, variance, hidden)


def _denoised(gathers: Gathers, replica: np.ndarray) -> np.ndarray:
    """What other shots predict of each shot, plus what is coherent along the receivers in the rest:
    signal that changes too fast from shot to shot to be predicted."""
    replica = replica * gathers.known
    trust = np.vdot(replica, gathers.values).real / (np.vdot(replica, replica).real or 1)
    predicted = min(max(float(trust), 0), 1) * replica
    return predicted + wiener(gathers.values - predicted)[0]
