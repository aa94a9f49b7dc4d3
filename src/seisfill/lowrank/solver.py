"""What the low-rank solvers share: their options, their start, and the account of a solve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import ClassVar, NamedTuple

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.lowrank.kernels import Side, adjoint, gram, times
from seisfill.lowrank.matricization import Matricization, matricize
from seisfill.lowrank.problem import Problem, check_count, check_eta, check_number
from seisfill.lowrank.result import Completion, Monitor, Status, Step, Stopwatch
from seisfill.lowrank.sampled import SampledMatrix, sample

ETA_TOLERANCE = 1.03  # a misfit within this factor of eta has reached it
_PROBES = 8


class Iterate(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    misfit: float
    operator_calls: int
    may_stop: bool  # False while eta is still being tightened or the rank grown


@dataclass(frozen=True, kw_only=True)
class LowRank(ABC):
    """min ½(‖L‖² + ‖R‖²)  subject to  ‖A(L Rᴴ) − b‖ ≤ eta ‖b‖."""

    most_steps: ClassVar[int]  # near the rank that just reaches eta, a solve can drift for ever
    steps_per_round: ClassVar[int]  # between one change of eta, or of τ, and the next
    rank: int | None = None
    eta: float = 0.03
    tolerance: float = 0.1
    matricization: str | None = None
    monitor: Monitor | None = None

    def __post_init__(self) -> None:
        check_count("rank", self.rank)
        check_eta(self.eta)
        check_number("tolerance", self.tolerance)

    @abstractmethod
    def iterate(
        self, matrix: SampledMatrix, rank: int, eta: float, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        """Ever better factors of the matrix, whose data have unit norm."""

    def until_converged(
        self, path: Iterator[Iterate], matrix: SampledMatrix, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        """The one stopping rule: over the last fifth of its rounds, and at least three, the solver
        has moved L Rᴴ by less than `tolerance` times the misfit. Random probes measure the move.

        The misfit alone cannot tell, for it settles long before the missing traces do. Nor can one
        round: LR-BPDN may rest that long at a saddle.
        """
        probes = gaussian(matrix.columns, _PROBES, rng.spawn(1)[0])
        due, before = 1, np.zeros(1)
        for count, step in enumerate(islice(path, self.most_steps), 1):
            yield step
            if count == due * self.steps_per_round:
                now = times(step.left, gram(step.right, probes))
                move = np.linalg.norm(now - before) / np.linalg.norm(now)
                if step.may_stop and move < self.tolerance * step.misfit:
                    return
                due, before = max(math.ceil(1.25 * due), due + 3), now

    def sampled(self, problem: Problem, matricization: Matricization) -> SampledMatrix:
        return sample(problem, matricization)

    def complete(self, problem: Problem) -> Completion:
        clock = Stopwatch()
        matricization = matricize(self.matricization, problem.shape, problem.spacing)
        matrix = self.sampled(problem, matricization)
        rank = self.rank_for(matrix)
        lost = matrix.unrecoverable(problem.mask, problem.shape)
        choices = {"rank": rank, "eta": float(self.eta)}
        if weight := matrix.rows.smoothing.weight:
            choices["smoothness"] = weight
        left, right = (
            np.zeros((*side.shape, rank), side.dtype) for side in (matrix.rows, matrix.columns)
        )
        if matrix.norm == 0:
            return Completion(
                Status.ZERO_DATA, 0, lost, matrix.factors(left, right), choices=choices
            )

        # The kernels give the squared misfit as a difference, which rounding blurs below this.
        eta = max(float(self.eta), float(np.finfo(problem.dtype).eps) ** 0.5)
        history = []
        for left, right, misfit, calls, _ in self.iterate(
            matrix, rank, eta, np.random.default_rng(problem.seed)
        ):
            history.append(Step(clock.seconds, misfit, matrix.passes, calls))
            if self.monitor:
                clock.off_the_clock(partial(self._report, history[-1], matrix, left, right))
        misfit = matrix.rows.misfit(left, right)
        status = Status.CONVERGED if misfit <= ETA_TOLERANCE * self.eta else Status.ETA_NOT_REACHED
        factors = matrix.factors(left, right)
        return Completion(status, misfit, lost, factors, tuple(history), choices=choices)

    def _report(
        self, step: Step, matrix: SampledMatrix, left: np.ndarray, right: np.ndarray
    ) -> None:
        assert self.monitor
        self.monitor(step, matrix.factors(left, right))

    def rank_for(self, matrix: SampledMatrix) -> int:
        rows, columns = matrix.matricization.shape
        if self.rank is None:
            # Four recorded values for each unknown, as in the paper at its highest rank.
            affordable = matrix.recorded_count // (4 * (rows + columns))
            return min(max(affordable, 10), 100, rows, columns)
        check_rank(self.rank, matrix.matricization)
        return int(self.rank)


def check_rank(rank: int, matricization: Matricization) -> None:
    rows, columns = matricization.shape
    if rank > min(rows, columns):
        raise SeisfillError(
            f"Rank {rank} is more than a {rows} × {columns} matrix can have. "
            f"Give a rank of at most {min(rows, columns)}."
        )


def balancing(
    matrix: SampledMatrix, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mixings of the columns that keep the product and minimise the objective: LᴴSL = RᴴSR,
    diagonal and descending. Only then is ½(‖L‖² + ‖R‖²) the product's nuclear norm."""
    blur = 10 * np.finfo(left.dtype).eps
    left_root, right_root = (
        np.linalg.cholesky(g + blur * g.trace().real * np.eye(len(g)), upper=True)
        for g in map(
            gram,
            (left, right),
            (matrix.rows.smoothing.times(left), matrix.columns.smoothing.times(right)),
        )
    )
    u, singular, vh = np.linalg.svd(left_root @ adjoint(right_root))
    return adjoint(vh @ right_root) / singular**0.5, adjoint(left_root) @ u / singular**0.5


def gaussian(side: Side, rank: int, rng: np.random.Generator) -> np.ndarray:
    """A random factor with columns of about unit norm, the same in either precision."""
    pairs = rng.standard_normal((*side.shape, 2 * rank), np.float32)
    pairs /= np.float32(np.sqrt(2 * np.prod(side.shape)))
    return pairs.view(np.complex64).astype(side.dtype, copy=False)
