"""How each method goes through the frequencies of a window.

Nearby frequencies are much alike, so a slice takes something over from the one that was solved
before it. The slices that depend on each other in this way form a *chain*, and the chains of a
window are solved side by side. They depend on the number of frequencies alone, so that the result
is the same on any number of workers.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seisfill.estimators.grid.slices.ensemble import Choice, Estimate
from seisfill.estimators.grid.slices.stacking import Stacking
from seisfill.lowrank.lr_bpdn import LevelSet
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Factors
from seisfill.lowrank.smooth import SmoothPrimalDual
from seisfill.lowrank.weighted import WeightedPrimalDual

# One choice of forms serves at most so many frequencies, and a band has at least so many choices.
_LONGEST_CHOICE, _FEWEST_CHOICES = 7, 10
# A warm chain is an eighth of the band, within these lengths. Cold slices only share a task.
_CHAINS, _WARM_CHAIN, _COLD_CHAIN = 8, (8, 32), 4


class Carried(NamedTuple):
    """What a slice hands on to the next in its chain."""

    choice: Choice | None = None
    factors: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True)
class Tuned:
    """`kriging` or `low-rank`. Hidden shots choose the forms in the middle of a short run of
    frequencies, and the rest of the run takes that choice over."""

    stacking: Stacking

    def chains(self, count: int) -> list[np.ndarray]:
        """Cut so many frequencies into chains, each in the order in which it is solved."""
        number = min(max(-(-count // _LONGEST_CHOICE), _FEWEST_CHOICES), count)
        runs = np.array_split(np.arange(count), number)
        return [np.roll(run, -(len(run) // 2)) for run in runs]

    def solve(
        self, problem: Problem, wanted: np.ndarray, carried: Carried
    ) -> tuple[Estimate, Carried]:
        """Complete the next slice of a chain."""
        if carried.choice:
            return self.stacking.reuse(problem, carried.choice).predict(problem, wanted), carried
        ensemble = self.stacking.fit(problem, wanted & ~problem.mask)
        estimate = ensemble.predict(problem, wanted)
        is_silent = ensemble.task.gathers.peak == 0  # and so had nothing to choose by
        return estimate, Carried() if is_silent else Carried(choice=ensemble.choice)


@dataclass(frozen=True)
class Untuned:
    """One of the paper's solvers, which take their rank and eta as given.

    With `warm_start`, and always if it is weighted, each slice starts from the factors of the one
    below. Otherwise each is solved by itself from a random start, as in the paper.
    """

    solver: PrimalDual | SmoothPrimalDual | WeightedPrimalDual | LevelSet
    warm_start: bool = False

    def chains(self, count: int) -> list[np.ndarray]:
        """Cut so many frequencies into chains, each in the order in which it is solved."""
        length = int(np.clip(count // _CHAINS, *_WARM_CHAIN)) if self.warm_start else _COLD_CHAIN
        return np.array_split(np.arange(count), max(count // length, 1))

    def solve(
        self, problem: Problem, wanted: np.ndarray, carried: Carried
    ) -> tuple[Estimate, Carried]:
        """Complete the next slice of a chain. Its squared misfit stands for its variance."""
        solver, below = self.solver, None
        if carried.factors:
            layout = matricize(solver.matricization, problem.shape, problem.spacing)
            below = Factors(*carried.factors, layout)
        if isinstance(solver, WeightedPrimalDual):
            # The first of a chain is weighted by its own plain fit, which gains nearly as much.
            solver = replace(solver, prior=below or solver.complete(problem).factors)
        completion = solver.complete(problem, below)
        factors = completion.factors
        if self.warm_start and factors and not factors.is_silent:
            carried = Carried(factors=(factors.left, factors.right))
        return Estimate(completion, completion.misfit**2), carried


SliceMethod = Tuned | Untuned
