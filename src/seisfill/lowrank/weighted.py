"""Primal-dual, weighted towards the row and column spaces of the frequency below.

The idea is that of Aravkin et al. 2014. With U spanning the columns of the slice below, the
penalty on L becomes

    ½⟨L, S L⟩,    S = I + (1 / w² − 1) (I − U T Uᴴ)

and that on R likewise. So what lies outside the span costs 1 / w² times as much. The diagonal T
holds σ / (σ + τ σ₁) for each singular value σ of that slice: a strong direction is trusted fully,
and a faint one hardly at all. Each subproblem stays convex.
"""

from dataclasses import dataclass, field

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.lowrank.kernels import adjoint
from seisfill.lowrank.matricization import Matricization
from seisfill.lowrank.penalties import SubspaceWeighting
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Completion, Factors
from seisfill.lowrank.sampled import SampledMatrix, sample

# w and τ. On the Compass line and the study's synthetic, w from 0.1 to 0.2 and τ from 0.001 to
# 0.02 lie within 0.3 dB of each other. The soda-lakes line gains 1.8 dB by the larger τ.
_WEIGHT, _HALF_TRUSTED = 0.1, 0.02


@dataclass(frozen=True, kw_only=True)
class WeightedPrimalDual(PrimalDual):
    """The method `primal-dual+weighted`.

    Attributes:
        prior: The factors of the slice below, of any rank. They give the weights and the start.
            With none, or with those of a silent slice, this is plain primal-dual.
    """

    prior: Factors | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.prior, Factors | None):
            raise SeisfillError(
                f"The prior is a {type(self.prior).__name__}. Give the `factors` of the completed "
                "slice at the frequency below."
            )

    def complete(self, problem: Problem, neighbour: Factors | None = None) -> Completion:
        return super().complete(problem, neighbour or self.prior)

    def sampled(self, problem: Problem, matricization: Matricization) -> SampledMatrix:
        matrix = sample(problem, matricization)
        if self.prior is None or self.prior.is_silent:
            return matrix
        left, right = (
            factor.reshape(-1, factor.shape[-1]) for factor in matrix.laid_out(self.prior)
        )
        (left_basis, left_part), (right_basis, right_part) = np.linalg.qr(left), np.linalg.qr(right)
        u, singular, vh = np.linalg.svd(left_part @ adjoint(right_part), full_matrices=False)
        trust = np.sqrt(singular / (singular + _HALF_TRUSTED * singular[0]))
        weight = 1 / _WEIGHT**2 - 1
        matrix.rows.penalty = SubspaceWeighting(weight, basis=left_basis @ u * trust)
        matrix.columns.penalty = SubspaceWeighting(weight, basis=right_basis @ adjoint(vh) * trust)
        return matrix
