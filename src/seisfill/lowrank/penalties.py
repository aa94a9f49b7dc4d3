"""The penalties ½⟨L, S L⟩ that the solvers put on a factor. The paper's own has S = I."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Penalty:
    """S = I + μ P. Here P is zero; each subclass has its own.

    Attributes:
        weight: μ.
        step: The distance between rows that P ties together, in blocks and in rows of a block.
        multiplier_ratio: The last subproblem's multiplier λ, over what it would be with μ = 0.
            The next subproblem starts from it.
    """

    weight: float = 0.0
    step: tuple[int, int] = (0, 0)
    multiplier_ratio: float = 1.0

    def times(self, factor: np.ndarray) -> np.ndarray:
        """Return S L."""
        return factor


@dataclass
class Smoothing(Penalty):
    """P = DᵀD, where D subtracts from each row of a factor the one `step` before it."""

    def times(self, factor: np.ndarray) -> np.ndarray:
        earlier = tuple(slice(-count or None) for count in self.step)
        later = tuple(slice(count, None) for count in self.step)
        pull, result = self.weight * (factor[later] - factor[earlier]), factor.copy()
        result[later] += pull
        result[earlier] -= pull
        return result


@dataclass(kw_only=True)
class SubspaceWeighting(Penalty):
    """P = I − U Uᴴ, which penalises what lies outside the span of the columns of U.

    `basis` is U, with its rows in the order of the factor's. Its columns are orthogonal. One that
    is shorter than 1 is trusted only in part.
    """

    basis: np.ndarray

    def times(self, factor: np.ndarray) -> np.ndarray:
        flat = factor.reshape(-1, factor.shape[-1])
        inside = self.basis @ (self.basis.conj().T @ flat)
        return (flat + self.weight * (flat - inside)).reshape(factor.shape)
