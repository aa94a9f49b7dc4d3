"""How far apart the traces of one block lie, and which of them share a station."""

from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging._simd.lanes import WIDTH, Lanes, item, load, splat, store
from seisfill.estimators.kriging.compiling import inlined
from seisfill.estimators.kriging.points import EDGES, SEPARATIONS


class Pairs(NamedTuple):
    """Each trace of a block, paired with the neighbours up to itself.

    Attributes:
        squares: The squared separations, as (traces, SEPARATIONS, neighbours padded to WIDTH).
        sharers: (traces, 2, neighbours), the neighbours that share its source, and its receiver.
        sharer_counts: (traces, 2, neighbours + 1), how many of those precede each neighbour.
    """

    squares: np.ndarray
    sharers: np.ndarray
    sharer_counts: np.ndarray


@inlined
def describe_pairs(
    points: np.ndarray, stations: np.ndarray, count: int, axes: np.ndarray, pairs: Pairs
) -> None:
    """Fill `pairs` for the first `count` traces.

    `axes` is room for the transposed points, with WIDTH columns to spare.
    """
    neighbours, width = pairs.sharers.shape[2], pairs.squares.shape[2]
    for i in range(count):
        for axis in range(len(axes)):
            axes[axis, i] = points[i, axis] - points[0, axis]  # small enough for single precision
        for c in range(SEPARATIONS):
            for j in range(0, min(i + 1, neighbours), WIDTH):
                square = splat(0)
                for axis in range(EDGES[c], EDGES[c + 1]):
                    step = load(axes, axis * axes.shape[1] + j) - splat(axes[axis, i])
                    square += step * step
                store(pairs.squares, (i * SEPARATIONS + c) * width + j, square)
        for end in range(2):
            found = np.uint64(0)
            for j in range(min(i + 1, neighbours)):
                pairs.sharers[i, end, found] = j
                found += np.uint64(stations[i, end] == stations[j, end])
                pairs.sharer_counts[i, end, j + 1] = found


@inlined
def separation(pairs: Pairs, c: int, i: int, j: int) -> Lanes:
    """Return the square of separation c between traces i and j, in every lane."""
    return splat(item(pairs.squares, (i * SEPARATIONS + c) * pairs.squares.shape[2] + j))


@inlined
def partner_count(pairs: Pairs, end: int, i: int, count: int) -> int:
    """Count the first `count` neighbours that a term joins to trace i.

    `end` is 0 for a term of one source, 1 for one of a receiver, and -1 for one of the earth.
    """
    return count if end < 0 else pairs.sharer_counts[i, end, count]


@inlined
def partner(pairs: Pairs, end: int, i: int, turn: int) -> int:
    """Return one of the neighbours that `partner_count` counted."""
    return turn if end < 0 else pairs.sharers[i, end, turn]
