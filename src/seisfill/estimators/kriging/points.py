"""The coordinates of a trace as the covariance sees them, and the separations between traces.

A *point* is one row of 13 numbers that describes a trace's position in several overlapping ways.
Reflections vary with midpoint and offset, while near-surface effects vary with the source and
the receiver, so no single set of coordinates would suit them all.
"""

import numpy as np

from seisfill.geometry.canonical import PRECISION
from seisfill.geometry.grids.grid import as_xy
from seisfill.traces import Positions

# The columns of a point.
MIDPOINT = slice(0, 2)
OFFSET = 2
OFFSET_VECTOR = slice(3, 6)
AZIMUTH = slice(6, 8)  # half the offset vector with its angle doubled, so reciprocals coincide
SOURCE = slice(8, 10)
RECEIVER = slice(10, 13)
DEPTH = 12
MIDPOINT_AND_OFFSET = slice(0, 3)  # the three axes along which events dip

# Two traces have six separations, in the order of the columns above. Separation number c is the
# distance over the columns from EDGES[c] up to EDGES[c + 1].
EDGES = (0, 2, 3, 6, 8, 10, 13)
SEPARATIONS = len(EDGES) - 1


def points_of(positions: Positions) -> np.ndarray:
    """Return the point of each trace, as (traces, 13)."""
    vector = positions.receivers - positions.sources
    doubled = vector**2 / np.maximum(2 * abs(vector), PRECISION)
    columns = [as_xy(positions.midpoints), positions.offsets, as_xy(vector), positions.depths]
    return np.column_stack([*columns, as_xy(doubled), positions.coordinates()])


def squared_separations(points: np.ndarray) -> np.ndarray:
    """Return the six squared separations of every pair of points, as (traces, traces, 6)."""
    return np.add.reduceat(np.square(points[:, None] - points), EDGES[:-1], axis=-1)


def log_offset(offsets: np.ndarray, radius: float) -> np.ndarray:
    """Return the offset on a logarithmic scale, along which traces near the source change evenly.

    `radius` is the neighbourhood radius, which keeps the logarithm finite at zero offset.
    """
    return np.log(offsets / radius + 0.25)
