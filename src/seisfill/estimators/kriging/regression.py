"""Robust least squares for several sets of unknowns, each damped by a size that is learnt.

Values are also simulated from the present sizes, and solved for in the same way. A set that comes
out larger from the real values than from those was damped too much. In the mean this is the
fixed-point rule for the marginal likelihood, and it needs no normal matrix.
"""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from seisfill.threads import in_parallel

# Modelled statics come out no nearer the truth with more. A preconditioner would take the choice
# between sets that fit alike away from their sizes: it left up to twice the error on land.
_ROUNDS, _LEARNING_ROUNDS, _STEPS = 2, 4, 40
_FIRST_SIZE, _SIZES = 10.0, (0.01, 100.0)


def regress(
    factors: list[sparse.csr_array], sets: np.ndarray, values: np.ndarray, given: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns that the `factors`, applied in turn, take to the values, under a Cauchy loss.

    Also the size of each of their numbered `sets`, over that of the values' noise. Those are
    learnt unless `given`.
    """
    rng, learning = np.random.default_rng(0), given is None
    sizes = np.full(max(sets.max() + 1, 2), _FIRST_SIZE) if given is None else given
    transposed, trust = [factor.T for factor in reversed(factors)], np.ones_like(values)
    design = LinearOperator(
        (len(values), len(sets)),
        lambda unknowns: trust * _apply(factors, sizes[sets] * unknowns),
        lambda misses: sizes[sets] * _apply(transposed, trust * misses),
        dtype=np.float32,
    )

    def solve(data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The unknowns over their sizes, the misses, and each set's norm over that of those."""
        found = lsqr(design, data, damp=1, iter_lim=_STEPS)[0]
        misses = data - design @ found
        squares = np.bincount(sets, found**2, len(sizes)) + 1e-30
        return found, misses, np.sqrt(squares / (misses @ misses + 1e-20))

    noise, draw = rng.standard_normal(len(values), np.float32), rng.standard_normal(len(sets))
    for _ in range((_LEARNING_ROUNDS if learning else _ROUNDS) - 1):
        simulated = [design @ draw + noise] if learning else []
        (_, misses, norms), *others = in_parallel(solve, [trust * values, *simulated])
        if learning:
            sizes = np.clip(sizes * norms / others[0][2], *_SIZES)
        misses = abs(misses / trust).astype(np.float32)
        # With no floor, what the damping takes off a large term would pass for an outlier.
        usual = max(np.median(misses), 0.1 * values.std()) + np.float32(1e-9)
        trust = 1 / np.hypot(1, misses / (2 * usual))
    ((found, *_),) = in_parallel(solve, [trust * values])  # a task, so that it too resumes
    return sizes[sets] * found, sizes


def _apply(factors: list[sparse.csr_array], vector: np.ndarray) -> np.ndarray:
    return reduce(lambda result, factor: factor @ result, factors, vector.astype(np.float32))
