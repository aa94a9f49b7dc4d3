"""The design of a survey whose receivers follow the source. A station is then a channel."""

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import along, check_count, neighbours, place_in_group, unit
from seisfill.geometry.plans.plan import Design
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.pegs import Pegs, find_pegs
from seisfill.traces import Positions


def is_towed(shots: Pegs, stations: Pegs) -> bool:
    """Whether neighbouring shots share few of their receivers' positions."""
    shot, station = shots.of[shots.of >= 0], stations.of[shots.of >= 0]
    neighbour = neighbours(shots.places, shots.places, 2)[1][:, -1]
    held = np.sort(shot * len(stations) + station)
    sought = neighbour[shot] * len(stations) + station
    shared = held.take(np.searchsorted(held, sought), mode="clip") == sought  # `isin` is far slower
    return bool(np.mean(np.bincount(shot, shared) < 0.02 * np.bincount(shot)) > 0.5)


def design_towed(found: Acquisition, shots: Pegs, near_offsets: bool) -> Design:
    """Every channel for every shot. A lost shot's cables lie between those of its neighbours."""
    traces = np.flatnonzero(shots.of >= 0)
    shot, apart = shots.of[traces], found.receivers[traces] - found.sources[traces]
    names, channel = np.unique(found.channels[traces], return_inverse=True)
    most = np.bincount(np.unique(shot + 1j * np.abs(apart)).real.astype(int)).max()
    if not 0.5 <= len(names) / most <= 2:  # the numbers are no channels, so rank by offset
        names, channel = np.unique(place_in_group(shot, np.abs(apart)), return_inverse=True)
    check_count(len(shots) * len(names), len(traces))
    offsets = np.full((len(shots), len(names)), np.nan, complex)
    offsets[shot, channel] = apart

    # One whole spread, pieced together, shows the cables and the channels that no shot has.
    fullest = shots.used[np.argsort(np.isnan(offsets[shots.used]).sum(axis=1), kind="stable")]
    whole, every = offsets[fullest[0]].copy(), np.ones(len(names), bool)
    for row in fullest:
        _borrow(whole, offsets[row])
    cables = Pegs(whole, np.arange(len(whole)), np.arange(len(whole)))
    if len(np.unique(whole)) == len(whole):
        cables = find_pegs(cables, names) or cables
    table = np.full((len(shots), len(cables)), np.nan, complex)
    table[:, cables.of] = offsets
    for row in fullest:
        _borrow(table[row], cables.places)
    new, before, after, share = shots.vacancies()
    table[new] = table[before] + share[:, None] * (table[after] - table[before])
    names = cables.numbered(names, every)
    if near_offsets:
        table = np.hstack([table, _near_offsets(table, cables)])
        names = np.r_[names, names.max() + 1 + np.arange(table.shape[1] - len(names))]

    # Guns that fire in turn each make a line, and the record numbers interleave them.
    order = np.argsort(shots.trend(found.records), kind="stable")
    rows, by_row = np.full(len(shots.of), -1), order.repeat(len(names))
    rows[traces] = np.argsort(order)[shot] * len(names) + cables.of[channel]
    numbers = {name: values[by_row] for name, values in shots.shot_numbers(found).items()}
    numbers["channel"] = np.tile(names, len(shots))
    positions = Positions.of(shots.places[by_row], shots.places[by_row] + table[order].ravel())
    return Design("towed spread", rows, positions, numbers)


def _borrow(offsets: np.ndarray, model: np.ndarray) -> None:
    """Place the channels that `offsets` lacks as `model` has them among their neighbours."""
    lacking = np.isnan(offsets) & ~np.isnan(model)
    common = ~np.isnan(offsets) & ~np.isnan(model)
    if not lacking.any() or not common.any():
        offsets[lacking] = model[lacking]
        return
    turn = unit(np.vdot(model[common] - model[common].mean(), offsets[common]))
    apart, near = neighbours(model[common], model[lacking], 6)
    shifts = (offsets - turn * model)[common][near]
    weights = 1 / (apart + 1e-9) ** 2
    offsets[lacking] = turn * model[lacking] + np.average(shifts, axis=1, weights=weights)


def _near_offsets(table: np.ndarray, cables: Pegs) -> np.ndarray:
    """Each cable carried on at its channel interval, until it is abreast of the source."""
    lines = np.split(np.arange(len(cables)), 1 + np.flatnonzero(np.diff(cables.lines)))
    reach = np.abs(cables.places)
    lines = [
        line[:: 1 if reach[line[0]] < reach[line[-1]] else -1] for line in lines if len(line) > 1
    ]
    count = 0
    if lines:
        heads, tails = (table[:, [line[:8][k] for line in lines]] for k in (0, -1))
        step = np.median(np.abs(np.diff(cables.places[lines[0]])))
        astern = unit(heads if len(lines) == 1 else tails - heads)
        if np.median(along(heads, unit(tails - heads))) > 0:  # not a split spread
            count = int(along(heads, astern).mean() / step + 0.1)
    if not count:
        raise SeisfillError(
            "--near-offsets needs a spread that starts some channels away from the source, as a "
            "streamer does. For other gaps, give --targets."
        )
    added = heads[..., None] - astern[..., None] * step * np.arange(1, count + 1)
    return added.reshape(len(table), -1)
