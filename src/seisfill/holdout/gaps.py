"""What kind of gap each wanted trace lies in, and how deep inside it."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from seisfill.geometry.grids.grid import distinct_points
from seisfill.geometry.nearest import spacing
from seisfill.holdout.layout import Layout, Stations
from seisfill.holdout.lines import Lines
from seisfill.traces import Positions

_SAME_STATION = 0.05  # of the distance between stations
_SAME_AS_THE_ONLY = 0.25  # of the distance between traces, where there is only one station
_EXTRAPOLATED = 1.5  # distances between traces, by which offsets fall short of the recorded ones


class Gap(IntFlag):
    """What a wanted trace lacks. A lone one lacks only itself."""

    LONE = 0
    SOURCE = 1
    RECEIVER = 2
    OFFSET = 4  # it is nearer its source than any recorded trace


@dataclass(frozen=True, eq=False)
class Gaps:
    """The gaps of the wanted traces. Positions and lengths are in the layout's frame.

    Attributes:
        kinds: The `Gap` of each.
        source_depths, receiver_depths: The distance to the nearest recorded station, or zero where
            that station was recorded.
        trace_depths: For lone traces, the distance to the nearest recorded trace.
        widths: The greatest of those three, each in units of the recorded survey's own spacing.
        aside: How far each midpoint lies beside the nearest line of recorded midpoints. It is zero
            throughout if the recorded midpoints cover an area.
    """

    positions: Positions
    kinds: np.ndarray
    source_depths: np.ndarray
    receiver_depths: np.ndarray
    trace_depths: np.ndarray
    widths: np.ndarray
    aside: np.ndarray

    @classmethod
    def of(cls, layout: Layout, lines: Lines, wanted: Positions) -> "Gaps":
        positions = layout.frame.rounded(wanted)
        points = positions.coordinates()
        source_depths, source_step = _station_depths(layout, layout.sources, points[:, :2])
        receiver_depths, receiver_step = _station_depths(layout, layout.receivers, points[:, 2:])
        kinds = np.zeros(len(wanted), np.uint8)
        kinds[source_depths > 0] |= np.uint8(Gap.SOURCE)
        kinds[receiver_depths > 0] |= np.uint8(Gap.RECEIVER)

        nearest, offsets = layout.positions.offsets.min(), positions.offsets
        if nearest - offsets.min(initial=np.inf) > _EXTRAPOLATED * layout.spacing:
            kinds[offsets < nearest - _SAME_STATION * layout.spacing] = Gap.OFFSET

        trace_depths, lone = np.zeros(len(wanted)), kinds == Gap.LONE
        trace_depths[lone] = layout.nearest(positions[lone])
        widths = np.maximum(source_depths / source_step, receiver_depths / receiver_step)
        widths = np.maximum(widths, trace_depths / layout.spacing)
        aside = lines.distances_aside(positions.midpoints)
        return cls(positions, kinds, source_depths, receiver_depths, trace_depths, widths, aside)


def _station_depths(
    layout: Layout, stations: Stations, wanted: np.ndarray
) -> tuple[np.ndarray, float]:
    """How far each wanted station lies from a recorded one, and how far those lie apart."""
    if not stations.shared:
        return np.zeros(len(wanted)), 1.0
    distinct, of_trace = distinct_points(wanted)
    depths = stations.tree.query(distinct)[0][of_trace]
    step = spacing(stations.tree)
    same = _SAME_STATION * step if step else _SAME_AS_THE_ONLY * layout.spacing
    return np.where(depths > same, depths, 0), step or layout.spacing
