"""Algorithm 1 at its final eta, from the factors of a neighbouring frequency.

The neighbour has nearly the right row and column spaces, so eta need not be tightened slowly as it
must from a random start. Two things make the remaining sweeps cheap. Each step goes some way past
the subproblem's solution (successive over-relaxation). And the multiplier λ hardly changes from
one sweep to the next, so L = C (G + λ)⁻¹ takes one linear solve and no eigenvectors.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seisfill.lowrank.conjugate_gradients import solve_iteratively
from seisfill.lowrank.kernels import Side, real_dot, times
from seisfill.lowrank.sampled import SampledMatrix
from seisfill.lowrank.solver import Iterate, balancing, gaussian
from seisfill.lowrank.subproblem import FLOOR_MARGIN, Subproblem, reachable

# From 1.3 to 1.5 takes the fewest sweeps on the Compass and soda-lakes lines, and 1.7 far more.
_OVER_RELAXATION = 1.35
_MISFIT_TOLERANCE, _MOST_TRIES, _LARGEST_CHANGE = 0.015, 3, 5.0  # in following λ
_FAINTEST = 1e-3  # of the largest singular value; a fainter column of the start is replaced
_LEAST_DAMPING = 100  # λ, in roundings of G; with less, a linear solve is not accurate


def warm_path(
    matrix: SampledMatrix, start: np.ndarray, rank: int, eta: float, rng: np.random.Generator
) -> Iterator[Iterate]:
    """Yield ever better factors without end, starting from a neighbour's left factor."""
    left = _revived(start, gaussian(matrix.rows, rank, rng))
    right = np.zeros((*matrix.columns.shape, rank), left.dtype)
    subproblems, relaxation, calls = _Subproblems(eta), 1.0, 0
    while True:
        best_right, _, right_calls = subproblems.solve(matrix.columns, right, left)
        right = right + relaxation * (best_right - right)
        best_left, misfit, left_calls = subproblems.solve(matrix.rows, left, right)
        calls += right_calls + left_calls
        mixings = balancing(matrix, best_left, right)
        left = times(left + relaxation * (best_left - left), mixings[0])
        right = times(right, mixings[1])
        yield Iterate(times(best_left, mixings[0]), right, misfit, calls, True)
        relaxation = _OVER_RELAXATION  # the first step only left the neighbour's values behind


def _revived(start: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """Return the start with as many columns as `spare`, from which it takes those that it lacks.

    A column that the neighbour did not need has shrunk to nothing, and alternation could not grow
    it again. So it too is replaced by a faint random one.
    """
    start = start[..., : spare.shape[-1]]
    singular = np.linalg.norm(start, axis=(0, 1)) ** 2  # as the factors are balanced
    floor = _FAINTEST * float(singular.max())
    alive = np.flatnonzero(singular >= floor)
    left = spare * floor**0.5
    left[..., alive] = start[..., alive]
    return left


@dataclass
class _Subproblems:
    """Solves one subproblem after another, following their multiplier.

    Attributes:
        multiplier: The λ to try next, or 0 if it is not known or eta is out of reach.
        slope: How the logarithm of the misfit grows with that of λ.
    """

    eta: float
    multiplier: float = 0.0
    slope: float = 1.0

    def solve(
        self, side: Side, free: np.ndarray, fixed: np.ndarray
    ) -> tuple[np.ndarray, float, int]:
        """Return the best `free` factor for the `fixed` one, its misfit, and the operator calls."""
        if not side.is_separable:
            return solve_iteratively(side, free, fixed, self.eta, FLOOR_MARGIN)
        grams, data = side.grams(fixed), side.data_times(fixed)
        return *(self._at_last_multiplier(grams, data) or self._exactly(grams, data)), 1

    def _at_last_multiplier(
        self, grams: np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, float] | None:
        """Try the last λ, and a few corrections of it. Return None if none gives the misfit eta."""
        identity = np.eye(grams.shape[-1], dtype=grams.real.dtype)
        rounding = np.finfo(grams.dtype).eps * grams.diagonal(0, 1, 2).real.max()
        for _ in range(_MOST_TRIES):
            if self.multiplier < _LEAST_DAMPING * rounding:
                break
            free = np.linalg.solve((grams + self.multiplier * identity).mT, data.mT).mT
            square = 1 - real_dot(free, data) - self.multiplier * real_dot(free, free)
            misfit = max(square, 1e-30) ** 0.5
            limit = math.log(_LARGEST_CHANGE)
            change = math.log(self.eta / misfit) / self.slope
            self.multiplier *= math.exp(min(max(change, -limit), limit))
            if abs(misfit - self.eta) <= _MISFIT_TOLERANCE * self.eta:
                return np.ascontiguousarray(free), misfit
        return None

    def _exactly(self, grams: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, float]:
        """Solve in the eigenbasis of G, which also tells λ and whether eta can be reached."""
        subproblem = Subproblem.of(grams, data)
        target = reachable(self.eta, subproblem.least_misfit)
        free, misfit = subproblem.closed_form(target)
        self.multiplier = subproblem.multiplier(target) if target == self.eta else 0.0
        if self.multiplier:
            growth = subproblem.misfit_at(1.1 * self.multiplier) / (misfit or self.eta)
            self.slope = math.log(max(growth, 1.005), 1.1)
        return free, misfit
