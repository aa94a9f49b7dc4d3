"""Carrying the mutes of recorded traces over to new ones."""

import numpy as np

from seisfill.estimators.kriging.points import MIDPOINT_AND_OFFSET, OFFSET

_DISTANCE_WEIGHTS = np.array([0.1, 0.1, 1])  # a mute follows the offset more than the midpoint


def mute_lengths(samples: np.ndarray) -> np.ndarray:
    """Count the zeros at the start and at the end of each trace, as (traces, 2)."""
    live = samples != 0
    return np.column_stack([live.argmax(axis=1), live[:, ::-1].argmax(axis=1)])


def live_samples(
    mutes: np.ndarray, neighbours: np.ndarray, targets: np.ndarray, length: int
) -> np.ndarray:
    """Return a mask of the samples of each block's targets that lie between their mutes.

    Each neighbour votes for its own `mute_lengths`, moved along the block's trend with offset.
    `neighbours` and `targets` are points, and all three arrays have a row for each block.
    """
    offsets = neighbours[..., OFFSET] - neighbours[..., OFFSET].mean(axis=1, keepdims=True)
    slopes = offsets[:, None] @ mutes / (np.vecdot(offsets, offsets) + 1e-9)[:, None, None]
    apart = targets[:, :, None, MIDPOINT_AND_OFFSET] - neighbours[:, None, :, MIDPOINT_AND_OFFSET]
    weights = (np.square(apart) @ _DISTANCE_WEIGHTS + 1e-6) ** -2
    weights /= weights.sum(axis=2, keepdims=True)
    lengths = np.rint(weights @ mutes + np.vecdot(weights, apart[..., OFFSET])[..., None] * slopes)
    times = np.arange(length)
    return (times >= lengths[..., :1]) & (times < length - lengths[..., 1:])
