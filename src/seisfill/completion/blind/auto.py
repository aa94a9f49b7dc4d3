"""The default method: tune on some recorded shots, check on others, then fit on them all.

    recorded shots ─┬─ blind ─────────────────────────────────► expected SNR
                    └─ the rest ─ folds ─► predictors, weights ─► final fit on everything

Each predictor on its own is a method too, and goes the same way.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seisfill.completion.blind.blend import Blend
from seisfill.completion.blind.check import Prepared
from seisfill.completion.blind.denoising import denoised
from seisfill.completion.blind.gathers import as_survey
from seisfill.completion.blind.predictors import PREDICTORS
from seisfill.completion.blind.task import Task
from seisfill.completion.blind.tuning import tune
from seisfill.completion.low_rank import check_rank
from seisfill.completion.matricization import matricize
from seisfill.completion.problem import Problem, check_count, check_eta
from seisfill.completion.result import BlindTest, Completion, Status
from seisfill.errors import SeisfillWarning
from seisfill.snr import energy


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
        if self.rank:
            check_rank(self.rank, matricize(None, problem.shape, problem.spacing))
        prepared = Prepared.of(problem)
        recorded, wild = prepared.gathers, prepared.wild
        array, lost = np.zeros(problem.shape, problem.dtype), np.zeros(problem.shape, bool)
        if prepared.peak == 0:
            return Completion(Status.ZERO_DATA, 0, lost, array)
        sighted = prepared.sighted
        task = Task(sighted, sighted.stations, PREDICTORS, {}, problem.seed, self.rank, self.eta)
        blend = tune(task, prepared.folds, prepared.missing_shots, self.only)
        rehearsal = _Rehearsal(prepared, task, blend) if prepared.can_be_tested else None

        survey, blank = (as_survey(part, prepared.mirrored) for part in (array, lost))
        final = task.on(recorded.without(wild), targets=prepared.targets(recorded_too=self.denoise))
        choices: dict[str, Any] = {"wild_traces": int(wild.sum()), "predictors": {}}
        if len(final.targets):
            fit = blend.predict(final)
            survey[tuple(final.targets.T)] = fit.prediction
            blank[tuple(final.targets.T)] = ~fit.covered
            for name, weight in blend.overall.items():
                choices["predictors"][name] = {"weight": weight, **final.base(name).choices}
        shots = tuple(recorded.stations.T)
        kept = recorded.known & (blank[shots] | (not self.denoise))
        survey[shots] = np.where(kept, recorded.values, survey[shots])
        if self.denoise:
            sound = tuple(final.gathers.stations.T)
            quiet = denoised(final.gathers, _replica(final, blend))
            survey[sound] = np.where(final.gathers.known, quiet, survey[sound])
        change = energy((survey[shots] - recorded.values)[recorded.known]) / energy(recorded.values)
        array *= prepared.peak
        lost &= ~problem.mask
        test = rehearsal.test(final) if rehearsal else None
        return Completion(Status.CONVERGED, float(change) ** 0.5, lost, array, (), choices, test)


class _Rehearsal:
    """The blend's prediction of the blind traces, made before any fit has seen them."""

    def __init__(self, prepared: Prepared, task: Task, blend: Blend) -> None:
        shots = prepared.blind.any(axis=(1, 2))
        task = task.on(task.gathers.without(prepared.blind), targets=task.gathers.stations[shots])
        self._prepared, self._blend, self._blind = prepared, blend, prepared.blind[shots]
        self._predicted = blend.predict(task).prediction[self._blind]
        self._covariance = task.base(next(iter(blend.weights))).covariance
        if self._covariance is None and blend.patch:
            self._covariance = task.base("kriging").covariance
        self._task = replace(task, learnt=dict(task.learnt))

    def test(self, final: Task) -> BlindTest:
        """Where the final fit needs its patch, the patch's error is the one to expect."""
        prepared, blend = self._prepared, self._blend
        handicap = np.ones(prepared.gathers.grid)
        if blend.patch and len(final.targets) and (share := blend.patched_share(final)).any():
            sound = ~prepared.wild[prepared.blind]
            own, patch = (
                energy((prepared.gathers.values[prepared.blind] - guess)[sound])
                for guess in (self._predicted, self._task.base(blend.patch).prediction[self._blind])
            )
            handicap[tuple(final.targets.T)] += share * max(patch / (own or 1) - 1, 0)
        return prepared.test(self._predicted * prepared.peak, self._covariance, handicap)


def _replica(task: Task, blend: Blend) -> np.ndarray:
    """The recorded shots as the best predictor that can replicate them sees them."""
    replicas = (task.base(name).replica for name in (*blend.weights, "kriging"))
    return next(replica for replica in replicas if replica is not None)
