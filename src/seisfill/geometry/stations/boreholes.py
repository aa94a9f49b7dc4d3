"""Stations down a well, which their depths tell apart rather than their places on the map."""

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.numbering import alike, all_differ, varies

_DEEPEST = 40_000  # in feet or metres; elevations that span more are junk
_FEWEST_LEVELS = 4  # a shot hole may be fired at two or three depths
_MOST_COMPONENTS = 4


def receiver_depths(found: Acquisition) -> np.ndarray | None:
    """Return how far down each receiver is, or None unless the receivers lie in boreholes."""
    heights, live = found.numbers.get("receiver-elevation"), found.live
    if heights is None or not 0 < np.ptp(heights[live]) < _DEEPEST:
        return None
    sources, receivers = found.sources[live], found.receivers[live]
    keys = found.records[live], sources, receivers
    if not (sources.any() or receivers.any()):
        return None
    if not all_differ(*keys, heights[live]):
        _refuse_unnamed_components(alike(*keys, heights[live]), receivers, heights[live])
        return None
    # In a deviated well the map tells the levels apart too, but less than their depths do.
    if all_differ(*keys) and not _follow_a_well(receivers, heights[live]):
        return None
    return (max(heights[live].max(), 0) - heights).astype(np.float32)


def _refuse_unnamed_components(level: np.ndarray, places: np.ndarray, heights: np.ndarray) -> None:
    """Refuse a tool in an upright well that has several traces at each numbered `level`."""
    counts = np.bincount(level)
    is_upright = places.all() and not varies(places) and len(np.unique(heights)) >= _FEWEST_LEVELS
    if is_upright and counts.min() == counts.max() <= _MOST_COMPONENTS:
        raise SeisfillError(
            f"Each level of the well has {counts[0]} traces of one shot, with one trace code. If "
            "they are components, give each its own code in bytes 29-30, or split the file."
        )


def _follow_a_well(places: np.ndarray, heights: np.ndarray) -> bool:
    """Whether receivers go down more than across, and in single file unlike a steep patch."""
    extent = np.abs(places - places[0]).max()
    levels = np.unique(np.column_stack([heights, places.real, places.imag]), axis=0)
    drift = np.hypot(*np.diff(levels[:, 1:], axis=0).T).sum()
    return bool(np.ptp(heights) > extent and drift < max(2 * extent, 0.5 * np.ptp(heights)))


def refuse_sources_in_wells(found: Acquisition) -> None:
    """Refuse crosswell, reverse VSP and uphole data, whose shots would all be taken for one."""
    live = np.flatnonzero(found.live)
    if not (found.sources.any() or found.receivers.any()):
        return
    for name in "source-depth", "source-elevation":
        if name not in found.numbers or not 0 < np.ptp(found.numbers[name][live]) < _DEEPEST:
            continue
        depths, sources = found.numbers[name][live], found.sources[live]
        shots = np.unique(alike(sources, depths), return_index=True)[1]
        # A field that changes from trace to trace within a record holds something else.
        is_junk = 1 < len(np.unique(found.records[live])) < len(shots) / 2 or (
            len(shots) > len(live) / 2 and len(np.unique(found.receivers[live])) > len(live) / 2
        )
        if not is_junk and _are_levels(sources[shots], depths[shots]):
            raise SeisfillError(
                f"The shots differ in depth down a well: their {name.replace('-', ' ')} runs from "
                f"{depths.min():g} to {depths.max():g}. Crosswell, reverse VSP and uphole data are "
                "not supported as such. To fill them as a plane, give --geometry a CSV that has "
                "each station's depth as its y, with zero as its elevation and source_depth."
            )


def _are_levels(places: np.ndarray, depths: np.ndarray) -> bool:
    """Whether distinct shots stand above one another, in upright wells or in one that slants."""
    if len(places) >= _FEWEST_LEVELS * len(np.unique(places)):
        return True
    reach = np.abs(places - places[depths.argmin()])
    is_steep = len(places) >= 2 * _FEWEST_LEVELS and np.ptp(depths) > 2 * reach.max()
    return bool(is_steep and np.corrcoef(reach, depths)[0, 1] > 0.95)
