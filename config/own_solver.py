"""Alternating ridge regression, as an example of a solver that a config can add to the study."""

import numpy as np


def solve(observed, mask, rank, eta, seed, report, sweeps=20):
    """Return L and R such that L Rᴴ fits `observed` to about `eta` where `mask` is set."""
    rng = np.random.default_rng(seed)
    left = rng.standard_normal((len(observed), rank)).astype(observed.dtype) / len(observed) ** 0.5
    damping = 0.1
    for _ in range(sweeps):
        right = ridge(observed.conj().T, mask.T, left, damping)
        left = ridge(observed, mask, right, damping)
        report(left, right)
        misfit = np.linalg.norm(mask * (left @ right.conj().T) - observed)
        damping *= np.clip(eta / misfit, 0.5, 1.2)  # less damping gives a closer fit
    return left, right


def ridge(observed, mask, fixed, damping):
    """Fit each row of the free factor. Rows with the same recorded entries share one system."""
    free = np.zeros((len(observed), fixed.shape[1]), observed.dtype)
    alike = {}
    for row, pattern in enumerate(mask):
        alike.setdefault(pattern.tobytes(), []).append(row)
    for rows in alike.values():
        seen = fixed[mask[rows[0]]]
        system = seen.conj().T @ seen + damping * np.eye(fixed.shape[1])
        free[rows] = observed[rows][:, mask[rows[0]]] @ seen @ np.linalg.inv(system)
    return free
