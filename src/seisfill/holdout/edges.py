"""Which wanted traces lie beyond an edge of the recorded ones, and so must be extrapolated.

A hole among the recorded traces has data on both sides, and says too little of those. Edges are
sought on three maps: of the sources, of the receivers, and of the offset vectors.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from seisfill.geometry.grids.grid import along, as_xy, long_axis
from seisfill.traces import Positions

_BEYOND = 0.5  # of the distance between traces; a trace that is further out is beyond the edge
_MOST_SIDES = 16  # of an outline that are tried, the longest first


@dataclass(frozen=True, eq=False)
class Edge:
    """One side of the outline of the recorded traces, on one of the maps.

    Attributes:
        recorded, wanted: How far outside it each trace lies. No recorded one is above zero.
    """

    recorded: np.ndarray
    wanted: np.ndarray


def beyond_edges(
    recorded: Positions, wanted: Positions, spacing: float, by_stations: np.ndarray
) -> tuple[np.ndarray, Edge | None]:
    """Return a mask of the wanted traces beyond any edge, and the edge that has most of them.

    Only those in the mask `by_stations` are sought on the maps of the sources and the receivers.
    """
    maps: list[tuple[np.ndarray, np.ndarray, np.ndarray | np.bool_]] = [
        (recorded.sources, wanted.sources, by_stations),
        (recorded.receivers, wanted.receivers, by_stations),
        (recorded.receivers - recorded.sources, wanted.receivers - wanted.sources, np.True_),
    ]
    beyond, commonest, most = np.zeros(len(by_stations), bool), None, 0
    for known, new, is_sought in maps:
        for outwards in _outward_directions(known, spacing):
            heights = along(known, outwards)
            edge = Edge(heights - heights.max(), along(new, outwards) - heights.max())
            is_beyond = (edge.wanted > _BEYOND * spacing) & is_sought
            beyond |= is_beyond
            if (count := int(is_beyond.sum())) > most:
                commonest, most = edge, count
    return beyond, commonest


def _outward_directions(places: np.ndarray, spacing: float) -> list[complex]:
    """Return the directions in which a line ends, or in which the sides of an area face."""
    spread = places - places.mean()
    if np.abs(spread).max() < spacing / 2:  # the one source of a gather, for one
        return []
    axis = long_axis(spread)
    if np.ptp(along(spread, 1j * axis)) < spacing / 2:
        return [axis, -axis]
    corners = spread[scipy.spatial.ConvexHull(as_xy(spread)).vertices]  # anticlockwise
    sides = sorted((np.roll(corners, -1) - corners).tolist(), key=abs, reverse=True)
    return [axis, -axis, *(-1j * side / abs(side) for side in sides[:_MOST_SIDES])]
