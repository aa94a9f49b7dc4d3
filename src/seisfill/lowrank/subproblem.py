"""The convex subproblem in one factor:  min ½‖L‖²  subject to  ‖A(L Rᴴ) − b‖ ≤ eta.

In the eigenbasis of each block's Gram matrix it falls apart into one scalar problem for each
eigenvalue g, coupled only by the constraint. Scalars are kept in double precision.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.optimize import brentq

from seisfill.lowrank.kernels import adjoint, column_dots

# An eta out of reach is raised to this multiple of the least-squares misfit, which leaves
# enough regularisation to keep the barely observed directions quiet.
FLOOR_MARGIN = 1.05
_CHECK_EVERY, _MOST_ITERATIONS, _MISFIT_TOLERANCE = 50, 2000, 0.01


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The subproblem in the eigenbasis of each block's G. kernels.py defines G and C."""

    eigenvalues: np.ndarray  # (blocks, rank); exactly zero where rounding is all there is
    basis: np.ndarray
    rotated: np.ndarray  # C in the eigenbasis
    energy: float  # ‖b‖²

    @classmethod
    def of(cls, grams: np.ndarray, projected: np.ndarray, energy: float = 1.0) -> "Subproblem":
        """Pose the subproblem from G and C."""
        eigenvalues, basis = eigenpairs(grams)
        rotated = projected @ basis
        rotated.mT[eigenvalues == 0] = 0
        return cls(eigenvalues, basis, rotated, energy)

    @cached_property
    def _power(self) -> np.ndarray:
        return column_dots(self.rotated, self.rotated)

    @cached_property
    def _search_range(self) -> tuple[float, float]:
        largest = float(self.eigenvalues.max())  # a NumPy scalar would widen single precision
        return largest * float(np.finfo(self.basis.dtype).eps), largest * 1e9

    def misfit_at(self, multiplier: float) -> float:
        """Return the misfit of L = C (G + λ)⁻¹."""
        g = self.eigenvalues
        explained = np.vdot(self._power, (g + 2 * multiplier) / (g + multiplier) ** 2)
        return max(self.energy - float(explained), 0.0) ** 0.5

    @property
    def least_misfit(self) -> float:
        """The misfit of least squares, below which no L can go."""
        return self.misfit_at(self._search_range[0])

    def multiplier(self, eta: float) -> float:
        """Return the λ at which the closed form has misfit eta."""
        low, high = self._search_range
        if self.misfit_at(low) >= eta:
            return low
        if self.misfit_at(high) <= eta:
            return high
        # SciPy leaves the function in a reference cycle, so it must not hold these large arrays.
        root = brentq(_excess_misfit, np.log(low), np.log(high), args=(self, eta), xtol=1e-8)
        return float(np.exp(root))

    def closed_form(self, eta: float) -> tuple[np.ndarray, float]:
        """Return the exact solution L = C (G + λ)⁻¹, and its misfit."""
        multiplier = self.multiplier(eta)
        rotated = self._scaled(self.rotated, 1 / (self.eigenvalues + multiplier))
        return rotated @ adjoint(self.basis), self.misfit_at(multiplier)

    def primal_dual(
        self, start: np.ndarray, eta: float, right_norm: float, iterations: int | None
    ) -> tuple[np.ndarray, float, int]:
        """Run Algorithm 2 from L⁰ = `start` and y⁰ = 0. Return L, its misfit and the count.

        In the eigenbasis, each column of L stays in the plane of that column of C and of L⁰, and
        A multiplies it by √g. With two real coordinates for each plane, and one more for the part
        of b that no L can fit, the iteration is the paper's on a diagonal operator, and never
        touches the data. With `iterations` None it runs until the misfit has settled on eta.
        """
        start = start @ self.basis
        g, length = self.eigenvalues.ravel(), np.sqrt(self._power.ravel())
        along = _quotient(column_dots(start, self.rotated).ravel(), length)
        across = np.sqrt(np.maximum(column_dots(start, start).ravel() - along**2, 1e-200))
        fitted = _quotient(length, np.sqrt(g))
        floor = max(self.energy - fitted @ fitted, 0.0) ** 0.5
        operator = np.concatenate([np.sqrt(g), np.sqrt(g), [0]])
        data = np.concatenate([fitted, np.zeros_like(g), [floor]])

        def misfit(primal: np.ndarray) -> float:
            return float(np.linalg.norm(operator * primal - data))

        step = 0.99 / right_norm
        step_operator, step_data = step * operator, step * data
        primal, dual = np.concatenate([along, across, [0]]), np.zeros_like(data)
        for count in range(1, (iterations or _MOST_ITERATIONS) + 1):
            previous, primal = primal, (primal - step_operator * dual) * (1 / (1 + step))
            dual += step_operator * (primal + primal - previous) - step_data
            dual *= 1 - eta * step / max(math.sqrt(dual @ dual), eta * step, 1e-300)
            checking = iterations is None and count % _CHECK_EVERY == 0 and count > _CHECK_EVERY
            if checking and abs(misfit(primal) - eta) <= _MISFIT_TOLERANCE * eta:
                break
        of_start = primal[g.size : -1] / across
        of_data = _quotient(primal[: g.size] - of_start * along, length)
        rotated = self._scaled(start, of_start) + self._scaled(self.rotated, of_data)
        return rotated @ adjoint(self.basis), misfit(primal), count

    def _scaled(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return columns * weights.reshape(len(columns), 1, -1).astype(columns.dtype)


def _excess_misfit(log_multiplier: float, subproblem: Subproblem, eta: float) -> float:
    return subproblem.misfit_at(np.exp(log_multiplier)) - eta


def reachable(eta: float, least_misfit: float, margin: float = FLOOR_MARGIN) -> float:
    """Return eta, or the nearest misfit that it is safe to ask for, for data of unit norm."""
    return max(eta, min(margin * least_misfit, (least_misfit + 1) / 2))


def eigenpairs(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each matrix's eigenvalues and eigenvectors. Values within rounding become zero."""
    if grams.shape[-1] < 16:
        values, vectors = np.linalg.eigh(grams)
    else:  # NumPy would work in double precision, which costs more than this loop does
        (heevd,) = get_lapack_funcs(["heevd"], [grams])
        pairs = [heevd(gram)[:2] for gram in grams]
        values, vectors = (np.stack(part) for part in zip(*pairs, strict=True))
    rounding = 4 * np.finfo(values.dtype).eps * values[:, -1:]
    return np.where(values > rounding, values, 0).astype(np.float64), vectors


def _quotient(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros_like(a), where=b > 1e-30)
