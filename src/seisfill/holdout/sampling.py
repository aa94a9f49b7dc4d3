"""Which of many hidden traces to predict and score."""

import numpy as np

MOST_SCORED = 2000


def sample_to_score(
    offsets: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """About `most` ascending rows, and how many rows each stands for."""
    chances = chances_by_offset(offsets, most)
    rows = draw(offsets, chances, rng)
    return rows, 1 / chances[rows]


def chances_by_offset(offsets: np.ndarray, most: int) -> np.ndarray:
    """Each trace's chance of being one of `most`. Near offsets rule the total SNR, so the nearest
    are ten times as likely as the farthest."""
    if len(offsets) <= most:
        return np.ones(len(offsets))
    chances = np.empty(len(offsets))
    chances[_by_offset(offsets)] = 1 / (np.arange(len(offsets)) / len(offsets) + 0.1)
    for _ in range(5):  # what is cut off at one is shared out among the rest
        chances = np.minimum(chances * most / chances.sum(), 1)
    return chances


def draw(offsets: np.ndarray, chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Ascending rows, each drawn with its chance, at even steps through the offsets."""
    order = _by_offset(offsets)
    steps = np.floor(np.cumsum(chances[order]) + rng.random())
    return np.sort(order[np.diff(steps, prepend=0) > 0])


def _by_offset(offsets: np.ndarray) -> np.ndarray:
    return np.argsort(offsets.round(4), kind="stable")
