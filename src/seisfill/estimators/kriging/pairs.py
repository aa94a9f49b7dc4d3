"""How far apart the traces of a neighbourhood lie, and which of them share a station."""

from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging.lanes import WIDTH, Lanes, inlined, item, load, splat, store

# The columns of a point that make each separation: midpoint, offset length, offset vector, offset
# with its azimuth doubled (which is blind to reciprocity), source and receiver.
EDGES = (0, 2, 3, 6, 8, 10, 13)
SEPARATIONS = 6


class Pairs(NamedTuple):
    """Of each trace with the neighbours up to itself."""

    squares: np.ndarray  # (traces, SEPARATIONS, neighbours to a multiple of WIDTH)
    kin: np.ndarray  # (traces, 2, neighbours): those that share its source, and its receiver
    kin_before: np.ndarray  # (traces, 2, neighbours + 1): how many of those precede each neighbour


@inlined
def describe_pairs(
    points: np.ndarray, sites: np.ndarray, count: int, axes: np.ndarray, pairs: Pairs
) -> None:
    """For the first `count` traces. `axes` is room for the points, transposed, and WIDTH more."""
    known, width = pairs.kin.shape[2], pairs.squares.shape[2]
    for i in range(count):
        for axis in range(len(axes)):
            axes[axis, i] = points[i, axis] - points[0, axis]  # small enough for single precision
        for c in range(SEPARATIONS):
            for j in range(0, min(i + 1, known), WIDTH):
                square = splat(0)
                for axis in range(EDGES[c], EDGES[c + 1]):
                    step = load(axes, axis * axes.shape[1] + j) - splat(axes[axis, i])
                    square += step * step
                store(pairs.squares, (i * SEPARATIONS + c) * width + j, square)
        for end in range(2):
            found = np.uint64(0)
            for j in range(min(i + 1, known)):
                pairs.kin[i, end, found] = j
                found += np.uint64(sites[i, end] == sites[j, end])
                pairs.kin_before[i, end, j + 1] = found


@inlined
def separation(pairs: Pairs, c: int, i: int, j: int) -> Lanes:
    """The square of separation c, in every lane."""
    return splat(item(pairs.squares, (i * SEPARATIONS + c) * pairs.squares.shape[2] + j))
