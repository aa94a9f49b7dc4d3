"""Algorithm 1 of Kumar et al. 2016: alternate between the factors while eta tightens."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from seisfill.arguments import check_count, check_flag
from seisfill.errors import SeisfillError, unknown
from seisfill.lowrank.conjugate_gradients import solve_iteratively
from seisfill.lowrank.kernels import Side, gram, times
from seisfill.lowrank.sampled import SampledMatrix
from seisfill.lowrank.solver import ETA_TOLERANCE, Iterate, LowRank, balancing, gaussian
from seisfill.lowrank.subproblem import FLOOR_MARGIN, Subproblem, reachable
from seisfill.lowrank.warm import warm_path

_RATE = 0.7
# The relaxed eta of sweep k = 1, 2, …, before it is raised to the target.
SCHEDULES = {
    "geometric": lambda k: _RATE**k,
    # As printed, eta ← 0.1ᵏ eta. Its k = 0 is left out: that sweep asks for ‖b‖, and gets L = 0.
    "printed": lambda k: 0.1 ** (k * (k + 1) / 2),
    "fixed": lambda k: 0.0,  # but an eta out of reach is still raised, which relaxes it too
    "none": lambda k: 0.0,  # the control: not even that
}
SUBPROBLEMS = ("primal-dual", "closed-form")
# Algorithm 2's speed depends on ‖R‖, though its answer does not; this norm suits it.
_FIXED_FACTOR_NORM = 50.0


@dataclass(frozen=True, kw_only=True)
class PrimalDual(LowRank):
    """The method `primal-dual`. A step is a sweep: one subproblem for R, and then one for L.

    Attributes:
        schedule: How eta tightens, as a key of `SCHEDULES`.
        subproblem: "primal-dual" for Algorithm 2, or "closed-form" for its limit.
        sweeps: The exact number of sweeps. By default the stopping rule decides.
        inner_iterations: The exact number in Algorithm 2. By default it runs until it meets eta.
        grow_rank: Whether the rank grows while eta tightens, which makes the early sweeps cheap.
    """

    schedule: str = "geometric"
    subproblem: str = "primal-dual"
    sweeps: int | None = None
    inner_iterations: int | None = None
    grow_rank: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("sweeps", self.sweeps)
        check_count("inner_iterations", self.inner_iterations, least=2)  # the first only starts y
        check_flag("grow_rank", self.grow_rank)
        if self.schedule not in SCHEDULES:
            raise unknown("schedule", self.schedule, SCHEDULES)
        if self.subproblem not in SUBPROBLEMS:
            raise unknown("subproblem", self.subproblem, SUBPROBLEMS)
        if self.inner_iterations and self.subproblem == "closed-form":
            raise SeisfillError(
                "inner_iterations would have no effect on subproblems in closed form. Leave one of "
                "the two out."
            )

    @property
    def step_limit(self) -> int | None:
        return self.sweeps

    def path(
        self, matrix: SampledMatrix, rank: int, eta: float, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        if matrix.start is None:
            return self._from_random_start(matrix, rank, eta, rng)
        steps = warm_path(matrix, matrix.start, rank, eta, rng)
        return (step._replace(may_stop=not self.sweeps) for step in steps)

    def _from_random_start(
        self, matrix: SampledMatrix, rank: int, eta: float, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        """Yield the sweeps of Algorithm 1. Between them the factors are balanced."""
        tightening = math.ceil(math.log(eta, _RATE))
        growing = self.sweeps or tightening + 3
        spare = gaussian(matrix.rows, rank, rng)
        left = spare[..., :0]
        right = np.zeros((*matrix.columns.shape, 0), left.dtype)
        calls = 0
        for sweep in count(1):
            share = sweep / growing if self.grow_rank else 1
            left, right = _widened(left, right, spare[..., : math.ceil(rank * share)])
            relaxed = max(SCHEDULES[self.schedule](sweep), eta)
            right, _, right_calls = self._update(matrix.columns, right, left, relaxed)
            left, misfit, left_calls = self._update(matrix.rows, left, right, relaxed)
            left, right = map(times, (left, right), balancing(matrix, left, right))
            calls += left_calls + right_calls
            may_stop = relaxed == eta and share >= 1 and not self.sweeps
            yield Iterate(left, right, misfit, calls, may_stop)
            if misfit > ETA_TOLERANCE * relaxed:
                left, right = _without_dead_columns(left, right)

    def _update(
        self, side: Side, free: np.ndarray, fixed: np.ndarray, eta: float
    ) -> tuple[np.ndarray, float, int]:
        """Return the best `free` factor for the `fixed` one, its misfit, and the operator calls."""
        margin = 0.0 if self.schedule == "none" else FLOOR_MARGIN
        if not side.is_separable:
            return solve_iteratively(side, free, fixed, eta, margin)
        if self.subproblem == "closed-form":
            subproblem = Subproblem.of(side.grams(fixed), side.data_times(fixed))
            return *subproblem.closed_form(reachable(eta, subproblem.least_misfit, margin)), 1
        gain = _FIXED_FACTOR_NORM / float(np.linalg.eigvalsh(gram(fixed))[-1]) ** 0.5
        fixed = fixed * gain
        subproblem = Subproblem.of(side.grams(fixed), side.data_times(fixed))
        free, misfit, iterations = subproblem.primal_dual(
            free / gain,
            reachable(eta, subproblem.least_misfit, margin),
            _FIXED_FACTOR_NORM,
            self.inner_iterations,
        )
        return free * gain, misfit, 2 * iterations


def _without_dead_columns(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the columns that a loose eta has shrunk to nothing, so that they start afresh in the
    next sweep. Alternation cannot regrow a column that is zero in both factors."""
    singular = np.linalg.norm(left, axis=(0, 1)) ** 2
    alive = np.count_nonzero(singular > 1e-5 * singular[0])
    return left[..., :alive], right[..., :alive]


def _widened(
    left: np.ndarray, right: np.ndarray, spare: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the same product, with random columns added to L until it is as wide as `spare`."""
    added = spare[..., left.shape[-1] :]
    if added.size == 0:
        return left, right
    if left.size:
        added = added * float(np.linalg.norm(left[..., -1]))
    padding = np.zeros((*right.shape[:2], added.shape[-1]), right.dtype)
    return np.concatenate([left, added], axis=-1), np.concatenate([right, padding], axis=-1)
