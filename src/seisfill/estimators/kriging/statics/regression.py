"""Robust least squares for several kinds of unknown, each damped by a learnt prior deviation.

To learn the deviations, values are simulated from the present ones and solved for in the same way
as the real values. A kind that comes out larger from the real values was damped too much. In the
mean this is the fixed-point rule for the marginal likelihood, and it needs no normal matrix.

There is no preconditioner. It would take the choice between kinds that fit alike away from their
deviations, and it left up to twice the error on land.
"""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from seisfill.estimators.kriging import settings
from seisfill.threads import in_parallel

_FIRST_DEVIATION, _DEVIATION_RANGE = 10.0, (0.01, 100.0)


def regress(
    factors: list[sparse.csr_array], kinds: np.ndarray, values: np.ndarray, given: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Find the unknowns that the `factors`, applied in turn, take to the values.

    The loss is Cauchy's. `kinds` numbers the kind of each unknown. It also returns the prior
    deviation of each kind over that of the values' noise, which is learnt unless `given`.
    """
    rng, learning = np.random.default_rng(0), given is None
    deviations = np.full(max(kinds.max() + 1, 2), _FIRST_DEVIATION) if given is None else given
    transposed, weights = [factor.T for factor in reversed(factors)], np.ones_like(values)
    design = LinearOperator(
        (len(values), len(kinds)),
        lambda unknowns: weights * _apply(factors, deviations[kinds] * unknowns),
        lambda residuals: deviations[kinds] * _apply(transposed, weights * residuals),
        dtype=np.float32,
    )

    def solve(data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the scaled unknowns, the residuals, and each kind's norm over the residuals'."""
        found = lsqr(design, data, damp=1, iter_lim=settings.LSQR_STEPS)[0]
        residuals = data - design @ found
        squares = np.bincount(kinds, found**2, len(deviations)) + 1e-30
        return found, residuals, np.sqrt(squares / (residuals @ residuals + 1e-20))

    noise, draw = rng.standard_normal(len(values), np.float32), rng.standard_normal(len(kinds))
    for _ in range((settings.LEARNING_ROUNDS if learning else settings.REGRESSION_ROUNDS) - 1):
        simulated = [design @ draw + noise] if learning else []
        (_, residuals, norms), *others = in_parallel(solve, [weights * values, *simulated])
        if learning:
            ((_, _, simulated_norms),) = others
            deviations = np.clip(deviations * norms / simulated_norms, *_DEVIATION_RANGE)
        residuals = abs(residuals / weights).astype(np.float32)
        # With no floor, what the damping takes off a large term would pass for an outlier.
        usual = max(np.median(residuals), 0.1 * values.std()) + np.float32(1e-9)
        weights = 1 / np.hypot(1, residuals / (2 * usual))
    return deviations[kinds] * solve(weights * values)[0], deviations


def _apply(factors: list[sparse.csr_array], vector: np.ndarray) -> np.ndarray:
    return reduce(lambda result, factor: factor @ result, factors, vector.astype(np.float32))
