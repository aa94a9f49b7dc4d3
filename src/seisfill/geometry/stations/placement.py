"""What kind of data the headers describe, and where the traces lie if no coordinates say so."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.grids.grid import Geometry, Grid, check_count, long_axis
from seisfill.geometry.plans.binned_gathers import are_binned_gathers
from seisfill.geometry.plans.plan import Coordinates, Design
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.boreholes import receiver_depths, refuse_sources_in_wells
from seisfill.geometry.stations.numbering import (
    BIN_NUMBERS,
    all_differ,
    bin_numbers,
    counted_off,
    varies,
    without_copies,
)
from seisfill.traces import Positions

BINNED_GATHERS = "binned gathers"
_UNKNOWN = "gather or section"
_CURE = "Give them with --geometry, or name their bytes with --header-byte, as in source-x=181."


@dataclass(frozen=True, eq=False)
class Placed:
    """The traces of one component, with the positions by which they will be interpolated."""

    kind: str  # "prestack", "stack", "array", "binned gathers", or a kind of single gather
    acquisition: Acquisition  # with the positions below
    positions: Positions
    coordinates: Coordinates = "stations"  # the header fields that the positions belong in
    counted: bool = False  # whether the positions are numbers rather than lengths
    design: Design | None = None  # an array has its own


def place(found: Acquisition) -> Placed:
    """Place the traces by the surest thing that tells them apart: the coordinates of their
    stations, then those of their bins and their offsets, and at last mere numbers."""
    refuse_sources_in_wells(found)
    if (depths := receiver_depths(found)) is not None:
        return Placed("prestack", found, Positions(found.sources, found.receivers, depths))
    return _by_stations(found) or _by_midpoints(found) or _by_offsets(found) or _by_numbers(found)


def _placed(
    kind: str, found: Acquisition, sources: np.ndarray, receivers: np.ndarray, how: Coordinates
) -> Placed:
    at = Positions.of(sources, receivers)
    return Placed(kind, replace(found, sources=at.sources, receivers=at.receivers), at, how)


def _by_stations(found: Acquisition) -> Placed | None:
    """Place the traces by their source and receiver coordinates, if those tell them apart."""
    live, sources, receivers = found.live, found.sources, found.receivers
    shots_move, receivers_move = varies(sources[live]), varies(receivers[live])
    if shots_move and receivers_move and (sources != receivers)[live].any():
        spans = [np.abs(at - at[0]).max() for at in ((sources + receivers)[live], sources[live])]
        if spans[0] < 0.2 * spans[1] and all_differ(sources[live]):
            return _placed("midpoint gather", found, sources, receivers, "stations")
        if (centres := centres_of_stack(found)) is not None:
            return _placed("stack", found, centres, centres, "midpoints")
        kind = BINNED_GATHERS if are_binned_gathers(found) else "prestack"
        return _placed(kind, found, sources, receivers, "stations")
    if not (shots_move or receivers_move):
        return None

    moving = sources if shots_move else receivers
    is_blank = not (sources[live].any() and receivers[live].any())
    is_zero_offset = shots_move and receivers_move
    if found.varies_in("offset") and not found.stacked and (is_zero_offset or is_blank):
        # Migrated gathers often give the centre of the bin as their source, receiver or both.
        as_bins = replace(found, numbers={**found.numbers, "midpoint": moving})
        gathers = _gathers_about_midpoints(as_bins)
        if gathers.kind == BINNED_GATHERS and not all_differ(moving[without_copies(found)]):
            return gathers
    distinct = without_copies(found)
    if not all_differ(found.records[distinct], moving[distinct]):
        return None
    if is_zero_offset or (is_blank and not found.varies_in("offset") and bin_numbers(found)):
        return _placed("stack", found, moving, moving, "stations")
    kind = "receiver gather" if shots_move else "shot gather"
    return _placed(kind, found, sources, receivers, "stations")


def centres_of_stack(found: Acquisition) -> np.ndarray | None:
    """Return the bin centres of a stack that has kept the stations of one trace of each bin.

    Returns None for prestack data. A stack has one trace in each bin, and either says that it is a
    stack, or has stations apart at every distance but no offsets.
    """
    live = found.live
    if not found.stacked:
        apart = np.abs(found.receivers - found.sources)[live]
        if "offset" in found.numbers or np.ptp(apart) < 0.5 * np.median(apart):
            return None
    bins = bin_numbers(found)
    centres = found.numbers.get("midpoint", np.zeros(len(live)))
    is_stated = varies(centres[live]) & (centres != 0)
    centres = np.where(is_stated, centres, (found.sources + found.receivers) / 2)
    if not (bins or found.stacked):
        return None
    centres = _with_blanks_placed(centres, bins, live)
    if not all_differ(centres[without_copies(found)]):
        return None
    return centres if found.stacked or _count_along(bins, centres, live) else None


def _count_along(bins: list[np.ndarray], centres: np.ndarray, live: np.ndarray) -> bool:
    """Whether each next bin number lies a like step on. A count of prestack traces jumps back."""
    order = np.flatnonzero(live)[np.lexsort([numbers[live] for numbers in bins[::-1]])]
    steps, counts = np.abs(np.diff(centres[order])), np.diff(bins[-1][order])
    in_line = (counts > 0) & (np.diff(bins[0][order]) == 0 if bins[1:] else True)
    paces = steps[in_line] / counts[in_line]
    return bool(paces.size and paces.max() < 4 * np.median(paces))


def _with_blanks_placed(places: np.ndarray, bins: list[np.ndarray], live: np.ndarray) -> np.ndarray:
    """Place the traces of a stack that were left at (0, 0) by their bin numbers."""
    known = live & (places != 0)
    if not bins or known.sum() < 3 or known[live].all():
        return places
    if bins[1:]:
        terms = np.column_stack([np.ones(len(places)), *bins]) + 0j
        guesses = terms @ np.linalg.lstsq(terms[known], places[known])[0]
    else:
        numbers, first = np.unique(bins[0][known], return_index=True)
        guesses = scipy.interpolate.make_interp_spline(numbers, places[known][first], k=1)(bins[0])
    return np.where(live & ~known, guesses, places)


def _by_midpoints(found: Acquisition) -> Placed | None:
    """Place a stack by the coordinates of its bins."""
    midpoints = found.numbers.get("midpoint")
    if midpoints is None or not varies(midpoints[found.live]):
        return None
    # A stack may keep the offset of one trace of each bin.
    if found.varies_in("offset") and not found.stacked:
        return None
    midpoints = _with_blanks_placed(midpoints, bin_numbers(found), found.live)
    if not all_differ(midpoints[without_copies(found)]):
        return None
    return _placed("stack", found, midpoints, midpoints, "midpoints")


def _by_offsets(found: Acquisition) -> Placed | None:
    """Place a gather by its offsets alone, or many gathers by their offsets and midpoints."""
    if not found.varies_in("offset"):
        return None
    live, offsets = found.live, found.numbers["offset"]
    one_record = not varies(found.records[live])
    has_midpoints = "midpoint" in found.numbers and varies(found.numbers["midpoint"][live])
    signed = _signed(offsets, found) if one_record else offsets
    if all_differ(signed[live]):
        if "cdp" in found.numbers and not varies(found.numbers["cdp"][live]):
            return _placed("midpoint gather", found, -signed / 2, signed / 2, "none")
        if one_record or all_differ(found.records[live]):
            return _placed("shot gather", found, signed * 0, signed, "none")
    return _gathers_about_midpoints(found) if has_midpoints else None


def _gathers_about_midpoints(found: Acquisition) -> Placed:
    """Put a source and a receiver on either side of each midpoint, along the survey's length."""
    midpoints, live = found.numbers["midpoint"], found.live
    spread = midpoints[live] - midpoints[live].mean()
    axis = long_axis(spread)
    half = found.numbers["offset"] / 2 * axis
    placed = _placed("prestack", found, midpoints - half, midpoints + half, "midpoints")
    # Only on a 2D line are these the true stations, from which lost shots could be told.
    is_cube = all(
        name in found.numbers and varies(found.numbers[name][live])
        for name in ("inline", "crossline")
    )
    is_broad = (spread / axis).imag.std() > 0.25 * (spread / axis).real.std()
    if are_binned_gathers(placed.acquisition) or is_broad or (is_cube and not bin_numbers(found)):
        return replace(placed, kind=BINNED_GATHERS)
    return placed


def _by_numbers(found: Acquisition) -> Placed:
    """Let bin, channel or record numbers, or the order of the traces, stand in for positions."""
    live, records, channels = found.live, found.records, found.channels
    if gathers := _gathers_by_bin_numbers(found):
        return gathers
    if bins := bin_numbers(found):
        kind = "stack" if found.stacked or bins[1:] else _UNKNOWN
        sources = receivers = np.transpose(bins) @ [1, 1j][: len(bins)]
    elif not varies(records[live]) or all_differ(records[live]):
        counts = (channels, records, np.arange(len(live)))
        kind = _UNKNOWN
        sources = receivers = next(index for index in counts if all_differ(index[live]))
    elif all_differ(records[live], channels[live]):
        warn(
            "The traces have no coordinates, so record and channel numbers stand in for them. True "
            f"positions give better traces. {_CURE}"
        )
        kind, sources, receivers = "prestack", records - records[live].min(), channels - 1
    else:
        raise SeisfillError(f"The traces have no coordinates that tell them apart. {_CURE}")
    return replace(_placed(kind, found, sources, receivers, "none"), counted=True)


def _gathers_by_bin_numbers(found: Acquisition) -> Placed | None:
    """Place binned gathers that have no coordinates, taking a bin and an offset class as units."""
    names = [n for n in BIN_NUMBERS if n in found.numbers and varies(found.numbers[n][found.live])]
    if not (names and found.varies_in("offset")):
        return None
    names = [name for name in names[::-1] if name != "cdp"] or names
    index = [counted_off(found.numbers[name]) for name in names]
    midpoints, offsets = np.transpose(index) @ [1, 1j][: len(index)], found.numbers["offset"]
    half = offsets / np.median(np.diff(np.unique(offsets[found.live])))
    placed = _placed(BINNED_GATHERS, found, midpoints - half, midpoints + half, "none")
    return replace(placed, counted=True) if are_binned_gathers(placed.acquisition) else None


def place_array(
    stations: Geometry | Grid, densify: int, live: np.ndarray, locate: Callable[[int], str]
) -> Placed:
    """Place an array on its own grids. A gather or a stack has one grid, and no offsets."""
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


def _signed(offsets: np.ndarray, found: Acquisition) -> np.ndarray:
    """Give signs to a split spread's offsets, if they are distances that fall and then rise."""
    live = found.live
    channels = found.channels if varies(found.channels) else np.arange(len(live))
    ordered = offsets[live][np.argsort(channels[live], kind="stable")]
    turn = int(ordered.argmin())
    slopes = np.diff(ordered)
    if ordered.min() < 0 or not 0 < turn < len(slopes) or (slopes[:turn] > 0).any():
        return offsets
    nearer = turn + (ordered[turn - 1] > ordered[turn + 1] or slopes[turn] == 0)
    return np.where(channels < np.sort(channels[live])[nearer], -offsets, offsets)
