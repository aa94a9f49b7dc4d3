"""The subproblem where it does not fall apart by block: with holes in blocks, or a penalty.

    min ½⟨L, S L⟩   subject to   ‖A(L Rᴴ) − b‖ ≤ eta,      with S from penalties.py

Conjugate gradients solve the normal equations L G_row + λ S L = C. The block's Gram matrix, scaled
by the recorded share, stands in for those of its rows twice: as a model that chooses the multiplier
λ, and as the preconditioner. The answer is the true subproblem's; only the route differs.
"""

import numpy as np

from seisfill.lowrank.kernels import Side, adjoint, real_dot
from seisfill.lowrank.subproblem import Subproblem, eigenpairs, reachable

_MOST_ROUNDS, _MOST_STEPS, _MOST_DAMPING = 4, 12, 100
_MISFIT_TOLERANCE, _GRADIENT_REDUCTION = 0.02, 0.2


def solve_iteratively(
    side: Side, left: np.ndarray, right: np.ndarray, eta: float, margin: float
) -> tuple[np.ndarray, float, int]:
    """Refine `left` for data of unit norm. Return it, its misfit, and the calls of A or A* that a
    dense code would make. Each round chooses λ anew, and takes a few steps of conjugate gradients.
    """
    grams, data, penalty = side.grams(right), side.data_times(right), side.penalty
    eigenvalues, basis = eigenpairs(grams)
    coverage = np.ones((len(grams), 1), side.real) if side.coverage is None else side.coverage
    curvature = eigenvalues * coverage.mean(axis=1, keepdims=True)

    def modelled(factor: np.ndarray) -> np.ndarray:
        return factor @ grams if side.coverage is None else side.model_times(factor, right, right)

    def squared_misfit() -> float:
        return max(1 + real_dot(left, model) - 2 * real_dot(left, data), 0.0)

    def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return Re⟨a, b⟩ for each row, or for all together if a penalty couples them."""
        by_row = np.vecdot(a, b).real[..., None]
        return by_row.sum(keepdims=True) if penalty.weight else by_row

    model, calls = modelled(left), 3
    for attempt in range(_MOST_ROUNDS):
        if attempt == 0 or side.coverage is not None:
            # The quadratic with the block's curvature, and the true misfit and gradient at `left`.
            rotated = left @ basis
            curved = rotated * curvature[:, None].astype(side.real)
            linear = (curved + (data - model) @ basis) * (curvature > 0)[:, None]
            constant = squared_misfit() + 2 * real_dot(rotated, linear) - real_dot(rotated, curved)
            stand_in = Subproblem(curvature, basis, linear, max(constant, 0.0))
            target = reachable(eta, stand_in.least_misfit, margin)
        # Where whole rows are empty the stand-in can ask for L = 0, from which nothing regrows.
        plain = min(stand_in.multiplier(target), _MOST_DAMPING * float(eigenvalues.max()))
        multiplier = plain * penalty.multiplier_ratio

        damping = multiplier * (1 + penalty.weight)
        weights = (1 / (coverage[..., None] * eigenvalues[:, None] + damping)).astype(side.real)
        inverse = (basis * weights) @ adjoint(basis) if side.coverage is None else None
        residual = data - model - multiplier * penalty.times(left)
        direction, last, first = np.zeros_like(left), None, None
        for _ in range(_MOST_STEPS):
            if inverse is None:
                guided = ((residual @ basis) * weights) @ adjoint(basis)
            else:
                guided = residual @ inverse
            size = dots(residual, guided)
            first = size.sum() if first is None else first
            if size.sum() <= _GRADIENT_REDUCTION**2 * first:
                break
            direction = guided if last is None else guided + _ratio(size, last) * direction
            image, calls = modelled(direction), calls + 2
            damped = image + multiplier * penalty.times(direction)
            step = _ratio(size, dots(direction, damped))
            left, model = left + step * direction, model + step * image
            residual, last = residual - step * damped, size
        misfit = squared_misfit() ** 0.5
        if penalty.weight:  # it raises the misfit at a given λ, by much the same every sweep
            correction = min(max(plain / stand_in.multiplier(misfit), 0.6), 1.6)
            penalty.multiplier_ratio = min(max(multiplier / plain * correction, 1e-3), 2)
        if abs(misfit - target) <= _MISFIT_TOLERANCE * target:
            break
    return left, misfit, calls


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros_like(a), where=b > np.finfo(b.dtype).tiny)
