"""Carries the mutes and first breaks of the recorded traces over to the new ones.

Kriging in windows spreads a little energy to where there was none, which would mislead a picker.
"""

import numpy as np

LEVELS = (0.03, 0.003)  # shares of a trace's peak, whose first crossing marks a first break


def ceiling(samples: np.ndarray, rows: np.ndarray, apart: np.ndarray, period: float) -> np.ndarray:
    """Return the most that each sample of some new traces may be.

    That is nothing inside the mutes, and little before the first break. A plane fitted to the
    neighbours says when a new trace reaches each level.

    Args:
        samples: Recorded traces.
        rows: The neighbours of each new trace among them, as (new trace, neighbour).
        apart: Their places x + iy from it.
        period: The dominant period, in samples.
    """
    nearness = 1 / (np.abs(apart) ** 2 + 0.01)
    plane = np.stack([nearness, nearness * apart.real, nearness * apart.imag], axis=-1)
    weights = np.linalg.pinv(plane, 0.02)[:, 0] * nearness
    weights /= weights.sum(axis=1, keepdims=True)

    def carried(values: np.ndarray) -> np.ndarray:
        return np.vecdot(weights, values[rows])[:, None]

    sizes, times = np.abs(samples), np.arange(samples.shape[1])
    peaks = sizes.max(axis=1)
    peak = np.average(peaks[rows], axis=1, weights=nearness)[:, None]
    most = np.where(times > carried(((sizes > 0) * times).max(axis=1)) + 0.51, 0, np.inf)
    for level in (*LEVELS, 0):
        onset = carried((sizes > level * peaks[:, None]).argmax(axis=1))
        most = np.where(times < onset - (period / 2 if level else 0.51), 2 * level * peak, most)
    return most
