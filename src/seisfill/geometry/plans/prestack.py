"""The design of a survey of many shots: on grids if those account for it, and otherwise as shot."""

from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.grids.grid import (
    Geometry,
    ascending,
    check_count,
    neighbours,
    place_in_group,
)
from seisfill.geometry.grids.locating import explains, locate_grids
from seisfill.geometry.options import AS_FOUND, GridFlags, Target, TargetOptions
from seisfill.geometry.plans.plan import Design
from seisfill.geometry.plans.streamers import design_towed, is_towed, keeps_offsets
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.coils import is_coiled, pegs_along_track
from seisfill.geometry.stations.pegs import Pegs, find_pegs
from seisfill.geometry.stations.separate_lines import separate_lines
from seisfill.geometry.stations.spreads import cells_as_shot, cells_on_grids
from seisfill.traces import Positions

_MANY_PEGS = 1_000_000


def design_prestack(
    found: Acquisition, depths: np.ndarray, flags: GridFlags, options: TargetOptions
) -> Design:
    """Design a survey of many shots. `depths` are those of its receivers."""
    forces_grids = bool(flags.receiver.spacing) or flags.bearing is not None
    if options.spread_flag and (forces_grids or depths.any()):
        rival = "a borehole" if depths.any() else "--receiver-spacing, --receiver-grid or --bearing"
        raise SeisfillError(f"{options.spread_flag} does not go with {rival}. Give --targets.")
    if depths.any():
        return _as_shot(found, depths, flags.source, options)
    if forces_grids:
        return _on_grids(found, locate_grids(found, flags.targets, flags.bearing), options)
    is_areal = flags.source.shape or len(flags.source.spacing) == 2
    if not is_areal and (lines := separate_lines(found)):
        parts = [replace(found, live=found.live & line, seismic=line) for line in lines]
        return _joined([_one_survey(part, depths, flags.source, options) for part in parts])
    return _one_survey(found, depths, flags.source, options)


def _one_survey(
    found: Acquisition, depths: np.ndarray, asked: Target, options: TargetOptions
) -> Design:
    """Design a surface survey on grids, if both its ends were planned on some, or else as shot."""
    grids = None if options.spread_flag else _grids_of_receivers(found, asked)
    if grids:
        # As found, the grid tells whether one spacing is meant for both axes, or along lines.
        plain = _grids_of_receivers(found, AS_FOUND) if asked.spacing else grids
        shots = ascending(found.sources[found.seismic])
        if asked.shape or len(asked.spacing) == 2 or (plain and explains(plain.source, shots)):
            return _on_grids(found, grids, options)
    design = _as_shot(found, depths, asked, options)
    # Free shots given a grid, into receivers that have their own, make a survey on grids.
    is_carpet = design.layout == "source grid"
    return _on_grids(found, grids, options) if grids and asked.spacing and is_carpet else design


def _joined(lines: list[Design]) -> Design:
    """List the designs of separate lines one after another."""
    rows, start, taken = np.full(len(lines[0].rows), -1), 0, np.zeros(0, np.int64)
    highest = max(int(line.numbers["record"].max()) for line in lines)
    for line in lines:
        rows[line.rows >= 0] = start + line.rows[line.rows >= 0]
        start += len(line.positions)
        # The lost shots of two lines may have been given the same numbers.
        records = line.numbers["record"]
        lost = np.setdiff1d(records, records[line.rows[line.rows >= 0]])
        clashes = np.intersect1d(lost, taken)
        moved = np.isin(records, clashes)
        records[moved] = highest + 1 + np.searchsorted(clashes, records[moved])
        highest, taken = highest + len(clashes), np.r_[taken, lost]
    numbers = {n: np.concatenate([line.numbers[n] for line in lines]) for n in lines[0].numbers}
    positions = Positions.joined(*(line.positions for line in lines))
    return Design(f"{len(lines)} separate 2D lines", rows, positions, numbers)


def _grids_of_receivers(found: Acquisition, asked: Target) -> Geometry | None:
    """Return the grids, if at least the receivers were planned on theirs."""
    try:
        grids = locate_grids(found, [asked, AS_FOUND])
    except SeisfillError:
        return None
    # A streamer's stations fall between one another, on a grid far finer than its channels.
    if 8 < len(gather := found.gathers()[1]) < 0.4 * grids.receiver.size:
        apart = neighbours(gather, gather, 2)[0][:, 1]
        if apart.min() > 1.5 * min(grids.receiver.spacing) and apart.max() < 1.2 * apart.min():
            return None
    return grids if explains(grids.receiver, ascending(found.receivers[found.seismic])) else None


def _on_grids(found: Acquisition, grids: Geometry, options: TargetOptions) -> Design:
    """Design a survey whose every station is a node of the source grid or the receiver grid."""
    for doubt in grids.doubts:
        warn(doubt)
    grids = replace(grids, source=grids.source.denser(options.densify))
    if grids.source.size > _MANY_PEGS:  # they take memory, so first try an estimate of the count
        traces, fired = int(found.seismic.sum()), len(ascending(found.sources[found.seismic]))
        check_count(grids.source.size * (traces // fired), traces)
    shot = grids.source.nearest(found.sources)[0]
    station = grids.receiver.nearest(found.receivers)[0]
    inside = found.seismic & (shot >= 0) & (station >= 0)
    shots = Pegs.on_grid(grids.source, np.where(inside, shot, -1), found.sources)
    stations = Pegs.on_grid(grids.receiver, np.where(inside, station, -1), found.receivers)
    # If the recorded shots were fired at surveyed receiver stations, so are the new ones.
    pegs, misses = grids.receiver.nearest(grids.source.positions())
    shared = (pegs >= 0) & (misses < 1e-3 * min(grids.receiver.spacing))
    proven = shots.used[shared[shots.used]]
    if proven.size and (shots.places[proven] == stations.places[pegs[proven]]).all():
        shots.places[shared] = stations.places[pegs[shared]]
    return _crossed("grid", found, shots, stations, grids)


def _as_shot(
    found: Acquisition, depths: np.ndarray, asked: Target, options: TargetOptions
) -> Design:
    """Design a survey from the lines that its stations follow: in a well, towed, or planted."""
    fired = Pegs.loose(found.shot_points(), found.seismic)
    planted = Pegs.loose(found.receivers, found.seismic)

    def find_shots(areal: bool, road: Pegs | None = None) -> Pegs:
        if shots := find_pegs(fired, found.records, asked, options.densify, areal=areal, road=road):
            return shots
        raise SeisfillError(
            "The sources lie on no regular grid or lines that can be found, so none shows as "
            "missing. Give the spacing of the wanted shots with --source-spacing, or list the "
            "wanted traces with --targets."
        )

    # Four times as many neighbours lie twice as far off in a carpet, and four times on lines.
    apart = np.median(neighbours(fired.places, fired.places, 25)[0], axis=0)
    carpet = len(fired) < 50 or apart[24] < 3 * apart[6]
    if depths.any():
        # A level is a station. Levels of one well line up once its depth is laid flat.
        used, well = found.seismic, planted.of
        wells = len(np.unique(depths[used])) < len(np.unique((depths + 1j * well)[used]))
        levels = Pegs.loose(depths + 1j * np.ptp(depths) * well * wells, used)
        levels = find_pegs(levels, found.channels) or levels
        places = levels.trend(found.receivers.real) + 1j * levels.trend(found.receivers.imag)
        stations = replace(levels, places=places)
        return _crossed("borehole", found, find_shots(carpet), stations, depths=levels.places.real)
    towed = is_towed(fired, planted) or (options.spread_flag and keeps_offsets(found))
    if towed and is_coiled(found, fired):
        step = asked.spacing[0] if asked.spacing else None
        shots = pegs_along_track(fired, found.records, step, options.densify)
        return replace(design_towed(found, shots, options), layout="coils")
    if towed or options.near_offsets:
        return design_towed(found, find_shots(areal=False), options)
    if options.densify_cables > 1:
        raise SeisfillError(
            "--densify-cables needs cables that are towed, and these receivers stay in place. To "
            "add receiver lines, give --receiver-spacing or --targets."
        )
    on_lines = find_pegs(planted, found.channels, densify=options.densify_receivers)
    if on_lines is None and options.densify_receivers > 1:
        raise SeisfillError(
            "--densify-receivers needs receivers that lie along lines, and none can be found. "
            "Give --receiver-spacing or --targets."
        )
    stations = on_lines or planted
    shots = find_shots(carpet, road=stations)
    layout = "2D line" if shots.is_one_line and stations.is_one_line else "source lines"
    return _crossed("source grid" if shots.shape else layout, found, shots, stations)


def _crossed(
    layout: str,
    found: Acquisition,
    shots: Pegs,
    stations: Pegs,
    grids: Geometry | None = None,
    depths: np.ndarray | None = None,
) -> Design:
    """Design shots into stations that stay put while the live spread rolls over them."""
    binned, cells = (shots.of >= 0) & (stations.of >= 0), shots.of * len(stations) + stations.of
    held = ascending(cells[binned])
    wanted = cells_on_grids(grids, held) if grids else cells_as_shot(shots, stations, held)
    shot, station = (part.astype(np.int32) for part in np.divmod(wanted, len(stations)))
    rows = np.where(binned, np.searchsorted(wanted, cells), -1)
    positions = Positions.of(shots.places[shot], stations.places[station])
    if depths is not None:
        positions.depths[:] = depths[station]
    numbers = {name: values[shot] for name, values in shots.shot_numbers(found).items()}
    numbers["channel"] = _channels(found, rows, stations, shot, station)
    on_grids = (grids.shape, wanted, grids) if grids else (None, None, None)
    return Design(layout, rows, positions, numbers, *on_grids)


def _channels(
    found: Acquisition, rows: np.ndarray, stations: Pegs, shot: np.ndarray, station: np.ndarray
) -> np.ndarray:
    """Return each row's channel: its receiver's own if it has one, or its place in the spread."""
    wired = stations.numbered(found.channels, found.live)
    traces = np.flatnonzero((rows >= 0) & (found.live | (found.channels != 0)))
    rows, first = np.unique(rows[traces], return_index=True)
    channels = found.channels[traces[first]]
    if (wired[station[rows]] == channels).all() and len(np.unique(wired)) == len(wired):
        return wired[station]
    descending = len(channels) > 1 and np.median(np.diff(channels)) < 0
    place = place_in_group(shot, -station if descending else station)
    return place + int(found.channels.max()) * np.isin(shot, shot[rows])
