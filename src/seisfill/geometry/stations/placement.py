"""What kind of data the headers describe, and where the traces lie if no coordinates say so."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.grids.grid import Geometry, Grid, check_count, long_axis
from seisfill.geometry.plans.gathers import all_differ, bin_numbers
from seisfill.geometry.plans.plan import Coordinates, Design
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.traces import Positions

_UNKNOWN = "gather or section"
_CURE = "Give them with --geometry, or name their bytes with --header-byte, as in source-x=181."
_DEEPEST = 40_000  # in feet or metres; elevations that span more are junk


@dataclass(frozen=True, eq=False)
class Placed:
    kind: str  # "prestack", "stack", "array", or a kind of gather
    acquisition: Acquisition  # with the positions below
    positions: Positions
    coordinates: Coordinates = "stations"
    counted: bool = False  # whether the positions are numbers rather than lengths
    design: Design | None = None  # an array has its own


def place(found: Acquisition) -> Placed:
    """By the surest thing that tells the traces apart: coordinates, offsets, or mere numbers."""
    live, sources, receivers, records = found.live, found.sources, found.receivers, found.records
    if (depths := _depths(found)) is not None:
        return Placed("prestack", found, Positions(sources, receivers, depths))

    def placed(kind: str, at: Positions, how: Coordinates, counted: bool = False) -> Placed:
        moved = replace(found, sources=at.sources, receivers=at.receivers)
        return Placed(kind, moved, at, how, counted)

    midpoints, offsets = (found.numbers.get(n, np.zeros(len(live))) for n in ("midpoint", "offset"))
    shots_move, receivers_move = _varies(sources[live]), _varies(receivers[live])
    has_offsets, stated = _varies(offsets[live]), Positions.of(sources, receivers)
    if shots_move and receivers_move and (sources != receivers)[live].any():
        spans = [np.abs(at - at[0]).max() for at in ((sources + receivers)[live], sources[live])]
        one_midpoint = spans[0] < 0.2 * spans[1] and all_differ(sources[live])
        return placed("midpoint gather" if one_midpoint else "prestack", stated, "stations")
    if (shots_move or receivers_move) and all_differ(records[live], (sources + receivers)[live]):
        blank = not (sources[live].any() and receivers[live].any())
        if (shots_move and receivers_move) or (blank and not has_offsets and bin_numbers(found)):
            moving = sources if shots_move else receivers
            return placed("stack", Positions.of(moving, moving), "stations")
        return placed("receiver gather" if shots_move else "shot gather", stated, "stations")
    if _varies(midpoints[live]) and all_differ(midpoints[live]) and not has_offsets:
        return placed("stack", Positions.of(midpoints, midpoints), "midpoints")

    one_record = not _varies(records[live])
    is_ensemble = one_record or all_differ(records[live])
    if has_offsets:
        one_bin = "cdp" in found.numbers and not _varies(found.numbers["cdp"][live])
        offsets = _signed(offsets, found) if one_record else offsets
        if all_differ(offsets[live]) and one_bin:
            return placed("midpoint gather", Positions.of(-offsets / 2, offsets / 2), "none")
        if all_differ(offsets[live]) and is_ensemble:
            return placed("shot gather", Positions.of(offsets * 0, offsets), "none")
        if _varies(midpoints[live]):
            half = offsets / 2 * long_axis(midpoints[live] - midpoints[live].mean())
            return placed("prestack", Positions.of(midpoints - half, midpoints + half), "midpoints")

    if bins := bin_numbers(found):
        index = np.transpose(bins) @ [1, 1j][: len(bins)]
        kind = "stack" if found.stacked or bins[1:] else _UNKNOWN
        return placed(kind, Positions.of(index, index), "none", counted=True)
    if is_ensemble:
        counts = (found.channels, records, np.arange(len(live)))
        index = next(index for index in counts if all_differ(index[live]))
        return placed(_UNKNOWN, Positions.of(index, index), "none", counted=True)
    if not all_differ(records[live], found.channels[live]):
        raise SeisfillError(f"The traces have no coordinates that tell them apart. {_CURE}")
    warn(
        "The traces have no coordinates, so record and channel numbers stand in for them. True "
        f"positions give better traces. {_CURE}"
    )
    at = Positions.of(records - records[live].min(), found.channels - 1)
    return placed("prestack", at, "none", counted=True)


def place_array(
    stations: Geometry | Grid, densify: int, live: np.ndarray, locate: Callable[[int], str]
) -> Placed:
    """An array on its own grids. That of a gather or stack has one, and no offsets."""
    coarse = stations.source if isinstance(stations, Geometry) else stations
    dense = coarse.denser(densify)
    grids = replace(stations, source=dense) if isinstance(stations, Geometry) else None
    width = grids.receiver.size if grids else 1
    check_count(dense.size * width, len(live))
    shot, station = np.indices((dense.size, width), np.int32).reshape(2, -1)
    if grids:
        layout, receivers = "grid", grids.receiver.positions()[station]
        numbers = {"record": shot + 1, "channel": station + 1}
    else:
        layout, receivers = "stacked cube" if dense.shape[1:] else _UNKNOWN, dense.positions()
        numbers = {"record": station + 1, "channel": shot + 1, "cdp": shot + 1}
        if dense.shape[1:]:
            numbers["inline"], numbers["crossline"] = dense.indices().T + 1
    kept = np.add.outer(dense.nearest(coarse.positions())[0] * width, np.arange(width)).ravel()
    positions, shape = Positions.of(dense.positions()[shot], receivers), (grids or dense).shape
    cells = np.arange(len(shot))
    design = Design(layout, np.where(live, kept, -1), positions, numbers, shape, cells, grids)
    at = positions[kept] if densify > 1 else positions
    records, channels = numbers["record"][kept], numbers["channel"][kept]
    found = Acquisition(at.sources, at.receivers, records, channels, live, live, locate)
    return Placed("array", found, at, "stations" if grids else "none", design=design)


def place_targets(listed: Acquisition, survey: Placed) -> Positions:
    """Where the listed traces lie, in the terms of the survey's own."""
    at = Positions.of(listed.sources.copy(), listed.receivers.copy())
    if not (at.sources.any() or at.receivers.any()):
        at = place(listed).positions[np.arange(len(at))]
    if survey.positions.depths.any():
        if (heights := listed.numbers.get("receiver-elevation")) is None:
            raise SeisfillError("Targets in a borehole need their receiver_elevation. Add it.")
        own = survey.acquisition.numbers["receiver-elevation"]
        at.depths[:] = own[0] + survey.positions.depths[0] - heights
    return at


def _varies(values: np.ndarray) -> bool:
    return bool((values != values[0]).any())


def _depths(found: Acquisition) -> np.ndarray | None:
    """How far down the receivers are, if they lie in boreholes."""
    heights, live = found.numbers.get("receiver-elevation"), found.live
    if heights is None or not 0 < np.ptp(heights[live]) < _DEEPEST:
        return None
    sources, receivers = found.sources[live], found.receivers[live]
    keys = found.records[live], sources, receivers
    if not (sources.any() or receivers.any()) or not all_differ(*keys, heights[live]):
        return None
    # In a deviated well the map tells the levels apart too, but less than their depths do.
    upright = np.ptp(heights[live]) > np.abs(receivers - receivers[0]).max()
    if not upright and all_differ(*keys):
        return None
    return (max(heights[live].max(), 0) - heights).astype(np.float32)


def _signed(offsets: np.ndarray, found: Acquisition) -> np.ndarray:
    """A split spread's offsets may be given as distances, which fall and then rise."""
    live = found.live
    channels = found.channels if _varies(found.channels) else np.arange(len(live))
    ordered = offsets[live][np.argsort(channels[live], kind="stable")]
    turn = int(ordered.argmin())
    slopes = np.diff(ordered)
    if ordered.min() < 0 or not 0 < turn < len(slopes) or (slopes[:turn] > 0).any():
        return offsets
    nearer = turn + (ordered[turn - 1] > ordered[turn + 1] or slopes[turn] == 0)
    return np.where(channels < np.sort(channels[live])[nearer], -offsets, offsets)
