"""The convex subproblem in one factor:  min ½‖L‖²  subject to  ‖A(L Rᴴ) − b‖ ≤ eta.

In the eigenbasis of each block's Gram matrix it falls apart into one scalar problem for each
eigenvalue g, coupled only by the constraint. Scalars are kept in double precision.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.optimize import brentq

from seisfill.completion.kernels import adjoint

# An eta out of reach is raised to this multiple of the least-squares misfit, which leaves
# enough regularisation to keep the barely observed directions quiet.
FLOOR_MARGIN = 1.05
_CHECK_EVERY, _MOST_ITERATIONS, _MISFIT_TOLERANCE = 50, 2000, 0.01


@dataclass(frozen=True, eq=False)
class Subproblem:
    eigenvalues: np.ndarray  # (blocks, rank); exactly zero where rounding is all there is
    basis: np.ndarray
    rotated: np.ndarray  # C in the eigenbasis
    energy: float  # ‖b‖²

    @classmethod
    def of(cls, grams: np.ndarray, projected: np.ndarray, energy: float = 1.0) -> "Subproblem":
        eigenvalues, basis = eigenpairs(grams)
        return cls(eigenvalues, basis, (projected @ basis) * (eigenvalues > 0)[:, None], energy)

    @cached_property
    def _power(self) -> np.ndarray:
        return _column_dots(self.rotated, self.rotated)

    @cached_property
    def _search_range(self) -> tuple[float, float]:
        largest = self.eigenvalues.max()
        return largest * float(np.finfo(self.basis.dtype).eps), largest * 1e9

    def misfit_at(self, multiplier: float) -> float:
        """The misfit of L = C (G + λ)⁻¹."""
        g = self.eigenvalues
        explained = np.vdot(self._power, (g + 2 * multiplier) / (g + multiplier) ** 2)
        return max(self.energy - float(explained), 0.0) ** 0.5

    def reachable(self, eta: float) -> float:
        """Eta, or the nearest misfit that it is safe to ask for."""
        floor = self.misfit_at(self._search_range[0])
        return max(eta, min(FLOOR_MARGIN * floor, (floor + self.energy**0.5) / 2))

    def multiplier(self, eta: float) -> float:
        """The λ at which the closed form has misfit eta."""
        low, high = self._search_range
        if self.misfit_at(low) >= eta:
            return low
        if self.misfit_at(high) <= eta:
            return high
        root = brentq(
            lambda x: self.misfit_at(np.exp(x)) - eta, np.log(low), np.log(high), xtol=1e-8
        )
        return float(np.exp(root))

    def closed_form(self, eta: float) -> tuple[np.ndarray, float]:
        """The exact solution L = C (G + λ)⁻¹, and its misfit."""
        multiplier = self.multiplier(eta)
        rotated = self._scaled(self.rotated, 1 / (self.eigenvalues + multiplier))
        return rotated @ adjoint(self.basis), self.misfit_at(multiplier)

    def primal_dual(
        self, start: np.ndarray, eta: float, right_norm: float, iterations: int | None
    ) -> tuple[np.ndarray, float, int]:
        """Algorithm 2 of the paper from L⁰ = `start` and y⁰ = 0: L, its misfit and the count.

        Every dual iterate is y = W Rᴴ − c B. In the eigenbasis each column of L and of W is a real
        combination of that column of L⁰ and of C, so an iteration updates four numbers for each
        eigenvalue and never touches the data. With `iterations` None it runs until the misfit
        has settled on eta.
        """
        start = start @ self.basis
        g, power = self.eigenvalues.ravel(), self._power.ravel()
        overlap = _column_dots(start, self.rotated).ravel()
        with_data = np.stack([overlap, power])
        squares = g * np.stack([_column_dots(start, start).ravel(), power])
        cross = 2 * g * overlap

        def norm(weights: np.ndarray, c: float) -> float:
            """‖W Rᴴ − c B‖ on the recorded entries."""
            square = np.vdot(weights, weights * squares) + (weights[0] * weights[1]) @ cross
            square += c * (c * self.energy - 2 * np.vdot(weights, with_data))
            return max(float(square), 0.0) ** 0.5

        step = 0.99 / right_norm
        step_g = step * g
        primal, dual, c = np.zeros((2, g.size)), np.zeros((2, g.size)), 0.0
        primal[0] = 1
        for count in range(1, (iterations or _MOST_ITERATIONS) + 1):
            previous, primal = primal, primal - step_g * dual
            primal[1] += step * c
            primal *= 1 / (1 + step)
            dual += step * (2 * primal - previous)
            c += step
            shrink = 1 - eta * step / max(norm(dual, c), eta * step, np.finfo(float).tiny)
            dual *= shrink
            c *= shrink
            checking = iterations is None and count % _CHECK_EVERY == 0 and count > _CHECK_EVERY
            if checking and abs(norm(primal, 1) - eta) <= _MISFIT_TOLERANCE * eta:
                break
        rotated = self._scaled(start, primal[0]) + self._scaled(self.rotated, primal[1])
        return rotated @ adjoint(self.basis), norm(primal, 1), count

    def _scaled(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return columns * weights.reshape(len(columns), 1, -1).astype(columns.dtype)


def eigenpairs(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if grams.shape[-1] < 16:
        values, vectors = np.linalg.eigh(grams)
    else:  # NumPy would work in double precision, which costs more than this loop does
        (heevd,) = get_lapack_funcs(["heevd"], [grams])
        pairs = [heevd(gram)[:2] for gram in grams]
        values, vectors = (np.stack(part) for part in zip(*pairs, strict=True))
    rounding = 4 * np.finfo(values.dtype).eps * values[:, -1:]
    return np.where(values > rounding, values, 0).astype(np.float64), vectors


def _column_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.vecdot(a, b, axis=1).real.astype(np.float64)
