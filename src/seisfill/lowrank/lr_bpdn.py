"""The level-set method LR-BPDN (Aravkin et al. 2014), on the kernels that primal-dual uses.

    v(τ) = min ‖A(L Rᴴ) − b‖   subject to   ‖L‖² + ‖R‖² ≤ 2τ

is evaluated inexactly by spectral projected gradient with a non-monotone line search, and Newton's
method moves τ towards v(τ) = eta with the slope v′ = −σ₁(A*r) / ‖r‖. Unless `precondition` is off,
each block's gradient is divided by its curvature G + λ. That metric is diagonal in G's eigenbasis,
so the steps at one τ are taken there, where the projection stays cheap.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from seisfill.arguments import check_count, check_flag
from seisfill.lowrank.kernels import Side, adjoint, column_dots, real_dot, times
from seisfill.lowrank.sampled import SampledMatrix
from seisfill.lowrank.solver import ETA_TOLERANCE, Iterate, LowRank, balancing, gaussian
from seisfill.lowrank.subproblem import eigenpairs, reachable

_SUFFICIENT_DECREASE, _MOST_BACKTRACKS, _POWER_STEPS = 1e-4, 12, 3
# Tuned for time to convergence on the synthetic, from 15 Hz at rank 10 to 70 Hz at rank 100.
_LONGEST_STEP, _START_ENERGY, _FAINTEST = 3.0, 1e-4, 0.01
_STEPS_AT_ONE_TAU = 4
# The published form is twice as quick with these as with the two above (14 and 45 Hz).
_PUBLISHED_LONGEST_STEP, _PUBLISHED_STEPS_AT_ONE_TAU = 1e5, 20

Pair = list[np.ndarray]  # something of L, and the same of R


@dataclass(frozen=True, kw_only=True)
class LevelSet(LowRank):
    """The method `lr-bpdn`. A step is one of spectral projected gradient.

    Attributes:
        iterations: The most steps to take. By default the limit is 100 rounds.
        precondition: Whether to scale the gradient by the curvature. False is the published form.
    """

    iterations: int | None = None
    precondition: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("iterations", self.iterations)
        check_flag("precondition", self.precondition)

    @property
    def steps_per_round(self) -> int:
        return _STEPS_AT_ONE_TAU if self.precondition else _PUBLISHED_STEPS_AT_ONE_TAU

    @property
    def step_limit(self) -> int | None:
        return self.iterations

    def path(
        self, matrix: SampledMatrix, rank: int, eta: float, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        rows, columns = sides = matrix.rows, matrix.columns
        point = [gaussian(side, rank, rng) * (_START_ENERGY / rank) ** 0.5 for side in sides]
        probe = gaussian(columns, 1, rng)
        square, left_gradient = _misfit(rows, *point)
        gradient = [left_gradient, _residual_times(columns, point[1], point[0], point[0])]
        step, calls = 1.0, 3
        longest_step = _LONGEST_STEP if self.precondition else _PUBLISHED_LONGEST_STEP
        for newton in count():
            # Balance the factors, and move τ by one step of Newton's method.
            mixings = balancing(matrix, *point)
            point, gradient = [*map(times, point, mixings)], [*map(times, gradient, mixings[::-1])]
            misfit, target = square**0.5, eta
            slope, probe = _largest_singular_value(matrix, point, probe)
            axes = eigenpairs(rows.grams(point[1])), eigenpairs(columns.grams(point[0]))
            if newton and misfit > ETA_TOLERANCE * eta:
                target = reachable(eta, _least_misfit(rows, *axes[0], gradient[0], square))
            if misfit > 1.5 * eta:
                # A small ball shrinks spare columns to nothing, and nothing regrows from zero.
                strength = column_dots(point[0], point[0]).sum(axis=0) + 1e-30
                boost = np.maximum(_FAINTEST * slope / strength, 1).astype(rows.real) ** 0.5
                point, gradient = ([x * boost for x in pair] for pair in (point, gradient))
            tau = _dot(point, point) / 2
            multiplier = -_dot(gradient, point) / (2 * tau) if newton else slope
            multiplier = min(max(multiplier, slope / 10), slope)
            if target > eta:  # where the rank binds, σ₁ overstates the slope and λ is nearer
                slope = min(slope, 2 * multiplier)
            tau = max(tau + misfit * (misfit - target) / slope, tau / 2)
            # Descend within the ball of that τ, in the eigenbases of the curvature.
            metric = [(curvature[:, None] + multiplier).astype(rows.real) for curvature, _ in axes]
            bases = [basis for _, basis in axes]
            if not self.precondition:
                metric, bases = [np.full_like(m, metric[0].mean()) for m in metric], []
            back = [adjoint(basis) for basis in bases]
            point, gradient = _turned(point, bases), _turned(gradient, bases)
            worst = square + 4 * float(np.finfo(rows.real).eps)
            for turn in range(self.steps_per_round):
                shrunk = not turn and misfit < target  # then no step can promise a descent
                for _ in range(_MOST_BACKTRACKS):
                    descent = [gradient[k] * (step / metric[k]) for k in (0, 1)]
                    trial = _projected(_minus(point, descent), metric, tau)
                    move = _minus(trial, point)
                    left, right = _turned(trial, back)
                    square, left_gradient = _misfit(rows, left, right)
                    calls += 1
                    if shrunk or square <= worst + 2 * _SUFFICIENT_DECREASE * _dot(gradient, move):
                        break
                    step /= 2
                new = _turned([left_gradient, _residual_times(columns, right, left, left)], bases)
                change = [new[k] - gradient[k] + multiplier * move[k] for k in (0, 1)]
                step = min(_spectral_step(move, change, metric, turn) or 2 * step, longest_step)
                point, gradient, worst, calls = trial, new, max(worst, square), calls + 2
                on_target = newton > 1 and square**0.5 <= ETA_TOLERANCE * target
                yield Iterate(left, right, square**0.5, calls, on_target)
            point, gradient = [left, right], _turned(gradient, back)


def _misfit(side: Side, left: np.ndarray, right: np.ndarray) -> tuple[float, np.ndarray]:
    """Return ‖r‖², and the gradient (A*r) R that it yields on the way."""
    data = side.data_times(right)
    gradient = side.model_times(left, right, right) - data
    return max(1 + real_dot(left, gradient) - real_dot(left, data), 0.0), gradient


def _residual_times(side: Side, left: np.ndarray, right: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return (A*r) V, where r is the residual of L Rᴴ."""
    return side.model_times(left, right, v) - side.data_times(v)


def _least_misfit(
    side: Side, curvature: np.ndarray, basis: np.ndarray, gradient: np.ndarray, square: float
) -> float:
    """Return the misfit that least squares in L alone would leave."""
    gradient = gradient @ basis
    step = gradient / (curvature[:, None] + 1e-6 * curvature.max()).astype(side.real)
    if side.coverage is not None:  # holes thin the Gram matrices
        step /= np.maximum(side.coverage, 1e-3)[..., None]
    return max(square - real_dot(gradient, step), 0.0) ** 0.5


def _turned(pair: Pair, bases: Pair) -> Pair:
    """Rotate each block into its basis. With no bases, leave the pair as it is."""
    return [pair[0] @ bases[0], pair[1] @ bases[1]] if bases else pair


def _dot(a: Pair, b: Pair) -> float:
    return sum(map(real_dot, a, b))


def _minus(a: Pair, b: Pair) -> Pair:
    return [a[0] - b[0], a[1] - b[1]]


def _projected(point: Pair, metric: Pair, tau: float) -> Pair:
    """Return the nearest point of the ball in the metric m: x m / (m + μ), for some μ ≥ 0."""
    power = np.concatenate([column_dots(x, x) for x in point]).ravel()
    weight, shift = np.concatenate(metric).ravel().astype(float), 0.0
    for _ in range(50):  # Newton's method on 1 / ‖x‖, which is nearly linear in μ
        terms = power * (weight / (weight + shift)) ** 2
        excess = (terms.sum() / (2 * tau)) ** 0.5 - 1
        if excess < 1e-13:
            break
        shift += float(excess * terms.sum() / (terms / (weight + shift)).sum())
    return [x * (m / (m + shift)) for x, m in zip(point, metric, strict=True)]


def _spectral_step(move: Pair, change: Pair, metric: Pair, turn: int) -> float:
    """Return Barzilai and Borwein's two steps by turns, or zero if the curvature is negative."""
    curvature = _dot(move, change)
    if curvature <= 0:
        return 0.0
    if turn % 2:
        return _dot(move, [move[k] * metric[k] for k in (0, 1)]) / curvature
    return curvature / _dot(change, [change[k] * (1 / metric[k]) for k in (0, 1)])


def _largest_singular_value(
    matrix: SampledMatrix, point: Pair, probe: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return σ₁(A*r) by power iteration from the last singular vector, and the new one."""
    for side, (left, right) in [(matrix.rows, point), (matrix.columns, point[::-1])] * _POWER_STEPS:
        probe = _residual_times(side, left, right, probe)
        value = real_dot(probe, probe) ** 0.5 + 1e-30
        probe /= value
    return value, probe
