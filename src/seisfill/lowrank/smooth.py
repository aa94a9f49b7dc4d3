"""Factors that are smooth along constant offset: the constraints that the paper proposes.

The objective gains μ(‖D L‖² + ‖D R‖²) / 2, where D takes the difference between rows whose source
and receiver have moved by the same distance. Algorithm 1 is unchanged, and each subproblem convex.
"""

from dataclasses import dataclass

import numpy as np

from seisfill.arguments import check_number
from seisfill.errors import SeisfillError
from seisfill.lowrank.matricization import Matricization
from seisfill.lowrank.penalties import Smoothing
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.problem import Problem, normalised
from seisfill.lowrank.sampled import SampledMatrix, sample
from seisfill.snr import energy

# The best weight is near this over the roughness, on six wave-equation slices with roughness from
# 1e-5 to 0.2. Beyond the largest it gains under 0.3 dB, and conjugate gradients slow down.
_WEIGHT_TIMES_ROUGHNESS, _LARGEST_WEIGHT = 0.2, 50.0
# √μ is the length smoothed over. More than this share of the longest run of one offset lost up to
# 2 dB, on grids of 12 to 24 stations.
_SHARE_OF_A_RUN = 0.2
_PAIRS = 32  # of shots along each axis


@dataclass(frozen=True, kw_only=True)
class SmoothPrimalDual(PrimalDual):
    """The method `primal-dual+smooth`. `smoothness` is μ, which by default the data choose."""

    smoothness: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.smoothness is not None:
            check_number("smoothness", self.smoothness)
        if self.matricization == "sx-sy":
            raise SeisfillError(
                "No factor of the matricization 'sx-sy' runs along constant offset. "
                "Leave the matricization out, or choose the method primal-dual."
            )

    def sampled(self, problem: Problem, matricization: Matricization) -> SampledMatrix:
        matrix, spacing = sample(problem, matricization), problem.spacing
        steps = list(map(equal_steps, spacing.source, spacing.receiver))
        weight = learnt_weight(problem, steps) if self.smoothness is None else self.smoothness
        if len(steps) == 1:  # the rows of a line are its midpoints, and its columns the offsets
            matrix.rows.penalty = Smoothing(float(weight), (min(steps[0]) or 1, 0))
        else:
            for side, step in zip((matrix.rows, matrix.columns), steps, strict=True):
                side.penalty = Smoothing(float(weight), step[::-1] if matrix.inner_blocks else step)
        return matrix


def equal_steps(source_interval: float, receiver_interval: float) -> tuple[int, int]:
    """Return the fewest sources and receivers that span the same distance, to a tenth of a
    receiver interval. By Dirichlet's theorem, ten sources always suffice."""
    ratio = source_interval / receiver_interval
    sources = next((n for n in range(1, 10) if abs(n * ratio - round(n * ratio)) <= 0.1), 10)
    return sources, round(sources * ratio)


def learnt_weight(problem: Problem, steps: list[tuple[int, int]]) -> float:
    """Choose μ from the roughness ‖x − x′‖² / ‖(x, x′)‖² for each step, between the nearest
    recorded traces that share an offset. Noise and statics make it large, and so turn μ down."""
    mask, roughness, run = np.broadcast_to(problem.mask, problem.shape), [], 0.0
    for axis, step in enumerate(steps):
        order = (axis, axis + len(steps)), (0, -1)
        values, known = np.moveaxis(problem.observed, *order), np.moveaxis(mask, *order)
        run = max(run, min(len(known) / step[0], known.shape[-1] / (step[1] or 1)))
        for lag in range(1, len(known) // step[0] + 1):
            sources, receivers = lag * step[0], lag * step[1]
            earlier = np.s_[:-sources, ..., : -receivers or None]
            later = np.s_[sources:, ..., receivers:]
            both = known[earlier] & known[later]
            shots = np.argwhere(both.any(axis=tuple(range(len(steps), both.ndim))))
            if len(shots):
                at = tuple(shots[:: len(shots) // _PAIRS + 1].T)
                pair = np.stack([values[part][at][both[at]] for part in (earlier, later)])
                pair, peak = normalised(pair, problem.dtype)
                if peak:
                    roughness.append(float(energy(pair[0] - pair[1]) / energy(pair)) / lag)
                break
    least = _WEIGHT_TIMES_ROUGHNESS / min(_LARGEST_WEIGHT, (_SHARE_OF_A_RUN * run) ** 2)
    return _WEIGHT_TIMES_ROUGHNESS / max(sum(roughness) / max(len(roughness), 1), least)
