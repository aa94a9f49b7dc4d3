"""How each method goes through the frequencies of a window.

Nearby frequencies are much alike, so a slice takes something over from the one that was solved
before it. The slices that depend on each other in this way form a *chain*, and the chains of a
window are solved side by side. They depend on the number of frequencies alone, so that the result
is the same on any number of workers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seisfill.estimators.grid.slices.ensemble import Choice, Estimate
from seisfill.estimators.grid.slices.stacking import Stacking
from seisfill.lowrank.lr_bpdn import LevelSet
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.smooth import SmoothPrimalDual

# One choice of forms serves at most so many frequencies, and a band has at least so many choices.
_LONGEST_CHOICE, _FEWEST_CHOICES = 7, 10


class Chain(NamedTuple):
    """Frequencies, as places in the band, in the order in which they are solved. The first
    `run_in` of them belong to another chain, and are solved here only to start this one."""

    frequencies: np.ndarray
    run_in: int = 0


class Carried(NamedTuple):
    """What a slice hands on to the next in its chain."""

    choice: Choice | None = None
    factors: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True)
class Tuned:
    """`kriging` or `low-rank`. Hidden shots choose the forms in the middle of a short run of
    frequencies, and the rest of the run takes that choice over."""

    stacking: Stacking

    def chains(self, count: int) -> list[Chain]:
        number = min(max(-(-count // _LONGEST_CHOICE), _FEWEST_CHOICES), count)
        runs = np.array_split(np.arange(count), number)
        return [Chain(np.roll(run, -(len(run) // 2))) for run in runs]

    def solve(
        self, problem: Problem, wanted: np.ndarray, carried: Carried
    ) -> tuple[Estimate, Carried]:
        if carried.choice:
            return self.stacking.reuse(problem, carried.choice).predict(problem, wanted), carried
        ensemble = self.stacking.fit(problem, wanted & ~problem.mask)
        estimate = ensemble.predict(problem, wanted)
        is_silent = ensemble.task.gathers.peak == 0  # and so had nothing to choose by
        return estimate, Carried() if is_silent else Carried(choice=ensemble.choice)

    def seconds(self, shape: tuple[int, ...], recorded: int) -> float:
        """Estimate the processor time of an average slice."""
        return 0.04 + 3e-7 * float(np.prod(shape))


@dataclass(frozen=True)
class Untuned:
    """One of the paper's solvers, which take their rank and eta as given."""

    solver: PrimalDual | SmoothPrimalDual | LevelSet

    def chains(self, count: int) -> list[Chain]:
        return [Chain(run) for run in np.array_split(np.arange(count), -(-count // 4))]

    def solve(
        self, problem: Problem, wanted: np.ndarray, carried: Carried
    ) -> tuple[Estimate, Carried]:
        completion = self.solver.complete(problem)
        return Estimate(completion, completion.misfit**2), carried

    def seconds(self, shape: tuple[int, ...], recorded: int) -> float:
        """Estimate the processor time of an average slice."""
        return 0.15 + 3e-7 * float(np.prod(shape))


SliceMethod = Tuned | Untuned
