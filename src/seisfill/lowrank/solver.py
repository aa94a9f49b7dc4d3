"""What the low-rank solvers share: their options, their start, and the account of a solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from time import perf_counter
from typing import NamedTuple

import numpy as np

from seisfill.arguments import check_count, check_eta, check_number
from seisfill.errors import SeisfillError
from seisfill.lowrank.kernels import Side, adjoint, gram, times
from seisfill.lowrank.matricization import Matricization, matricize
from seisfill.lowrank.penalties import Smoothing
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Completion, Factors, Status, Step
from seisfill.lowrank.sampled import SampledMatrix, sample

ETA_TOLERANCE = 1.03  # a misfit within this factor of eta has reached it
_PROBES = 8
_MOST_ROUNDS = 100  # where spare rank fits noise, a solve can drift for ever


class Iterate(NamedTuple):
    """The factors after one step of a solver, in blocks, and the operator calls up to then."""

    left: np.ndarray
    right: np.ndarray
    misfit: float
    operator_calls: int
    may_stop: bool  # False while eta is still being tightened or the rank grown


@dataclass(frozen=True, kw_only=True)
class LowRank(ABC):
    """A solver of  min ½(‖L‖² + ‖R‖²)  subject to  ‖A(L Rᴴ) − b‖ ≤ eta ‖b‖.

    A subclass supplies the `path` of iterates. This class stops it, and keeps the account.

    Attributes:
        rank: The number of columns of L and R. By default it follows from the data's size.
        eta: The misfit to fit to, relative to the norm of the recorded data.
        tolerance: That of the stopping rule; see `iterate`.
        matricization: The name of the way to lay the slice out; by default the one that works.
        monitor: Called with each step and its factors, off the clock.
    """

    rank: int | None = None
    eta: float = 0.03
    tolerance: float = 0.1
    matricization: str | None = None
    monitor: Callable[[Step, Factors], None] | None = None

    def __post_init__(self) -> None:
        check_count("rank", self.rank)
        check_eta(self.eta)
        check_number("tolerance", self.tolerance)

    @property
    def steps_per_round(self) -> int:
        """The number of steps between one change of eta, or of τ, and the next."""
        return 1

    @property
    @abstractmethod
    def step_limit(self) -> int | None:
        """The number of steps that the user allows, if they gave one."""

    @abstractmethod
    def path(
        self, matrix: SampledMatrix, rank: int, eta: float, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        """Yield ever better factors of the matrix, whose data have unit norm, without end."""

    def iterate(
        self, matrix: SampledMatrix, rank: int, eta: float, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        """Follow the path until, over the last fifth of its rounds and at least three, L Rᴴ has
        moved by less than `tolerance` times the misfit. Random probes measure the move.

        The misfit alone cannot tell, for it settles long before the missing traces do. Nor can one
        round: LR-BPDN may rest that long at a saddle.
        """
        probes = gaussian(matrix.columns, _PROBES, rng.spawn(1)[0])
        rounds, limit = [], self.step_limit or _MOST_ROUNDS * self.steps_per_round
        for count, step in enumerate(islice(self.path(matrix, rank, eta, rng), limit), 1):
            yield step
            if count % self.steps_per_round == 0:
                now = times(step.left, gram(step.right, probes))
                rounds.append(now)
                back = max(len(rounds) // 5, 3)
                if step.may_stop and len(rounds) > back:
                    move = np.linalg.norm(now - rounds[-1 - back]) / np.linalg.norm(now)
                    if move < self.tolerance * step.misfit:
                        return

    def sampled(self, problem: Problem, matricization: Matricization) -> SampledMatrix:
        """Lay the slice out as a matrix. A subclass may give its sides another penalty."""
        return sample(problem, matricization)

    def complete(self, problem: Problem, neighbour: Factors | None = None) -> Completion:
        """Solve one slice. Primal-dual starts from the factors of a `neighbour` in frequency, if it
        is given them; otherwise the start is random, as in the paper."""
        start = perf_counter()
        matricization = matricize(self.matricization, problem.shape, problem.spacing)
        matrix = self.sampled(problem, matricization)
        if neighbour is not None and not neighbour.is_silent:
            matrix = replace(matrix, start=matrix.laid_out(neighbour)[0])
        rank = self.rank_for(matrix)
        lost = matrix.unrecoverable(problem.mask, problem.shape)
        choices = {"rank": rank, "eta": float(self.eta)}
        if isinstance(matrix.rows.penalty, Smoothing) and matrix.rows.penalty.weight:
            choices["smoothness"] = matrix.rows.penalty.weight
        left, right = (
            np.zeros((*side.shape, rank), side.dtype) for side in (matrix.rows, matrix.columns)
        )
        if matrix.norm == 0:
            return Completion(
                Status.ZERO_DATA, 0, lost, matrix.factors(left, right), choices=choices
            )

        # The kernels give the squared misfit as a difference, which rounding blurs below this.
        eta = max(float(self.eta), float(np.finfo(problem.dtype).eps) ** 0.5)
        history, rng = [], np.random.default_rng(problem.seed)
        for left, right, misfit, calls, _ in self.iterate(matrix, rank, eta, rng):
            now = perf_counter()
            history.append(Step(now - start, misfit, matrix.passes, calls))
            if self.monitor:
                self.monitor(history[-1], matrix.factors(left, right))
                start += perf_counter() - now  # it is off the clock
        misfit = matrix.rows.misfit(left, right)
        status = Status.CONVERGED if misfit <= ETA_TOLERANCE * self.eta else Status.ETA_NOT_REACHED
        factors = matrix.factors(left, right)
        return Completion(status, misfit, lost, factors, tuple(history), choices=choices)

    def rank_for(self, matrix: SampledMatrix) -> int:
        """Return the rank that was given, or else one that the recorded data can support."""
        rows, columns = matrix.matricization.shape
        if self.rank is None:
            # Four recorded values for each unknown, as in the paper at its highest rank.
            affordable = matrix.recorded_count // (4 * (rows + columns))
            return min(max(affordable, 10), 100, rows, columns)
        check_rank(self.rank, matrix.matricization)
        return int(self.rank)


def check_rank(rank: int, matricization: Matricization) -> None:
    """Refuse a rank that the matrix cannot have."""
    rows, columns = matricization.shape
    if rank > min(rows, columns):
        raise SeisfillError(
            f"Rank {rank} is more than a {rows} × {columns} matrix can have. "
            f"Give a rank of at most {min(rows, columns)}."
        )


def balancing(
    matrix: SampledMatrix, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return mixings of the columns that keep the product and minimise the objective.

    They make LᴴSL = RᴴSR, diagonal and descending. Only then is ½(‖L‖² + ‖R‖²) the product's
    nuclear norm.
    """
    blur = 10 * np.finfo(left.dtype).eps

    def root(side: Side, factor: np.ndarray) -> np.ndarray:
        g = gram(factor, side.penalty.times(factor))
        return np.linalg.cholesky(g + blur * g.trace().real * np.eye(len(g)), upper=True)

    left_root, right_root = root(matrix.rows, left), root(matrix.columns, right)
    u, singular, vh = np.linalg.svd(left_root @ adjoint(right_root))
    return adjoint(vh @ right_root) / singular**0.5, adjoint(left_root) @ u / singular**0.5


def gaussian(side: Side, rank: int, rng: np.random.Generator) -> np.ndarray:
    """Return a random factor with columns of about unit norm, the same in either precision."""
    pairs = rng.standard_normal((*side.shape, 2 * rank), np.float32)
    pairs /= np.float32(np.sqrt(2 * np.prod(side.shape)))
    return pairs.view(np.complex64).astype(side.dtype, copy=False)
