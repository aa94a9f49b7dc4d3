"""The design of a survey whose receivers follow the source. A station is then a channel.

The spread is held as a table of offset vectors, with a row for each shot and a column for each
channel. A cable is a run of its columns.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import along, check_count, neighbours, place_in_group, unit
from seisfill.geometry.options import TargetOptions
from seisfill.geometry.plans.plan import Design
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.pegs import Pegs, find_pegs
from seisfill.traces import Positions

_HEAD_CHANNELS = 8  # so many show the direction in which a cable leaves the vessel


@dataclass(frozen=True, eq=False)
class _Spread:
    offsets: np.ndarray  # (shots, columns), from source to receiver
    cables: list[np.ndarray]  # the columns of each, in order along it

    def widened(self, more: np.ndarray, cables: list[np.ndarray]) -> "_Spread":
        """Return the spread with more columns after its own, and these cables."""
        return _Spread(np.hstack([self.offsets, more]), cables)

    def head_first(self) -> list[np.ndarray]:
        """Return the cables of several channels, each from the end that is nearer the source."""
        reach = np.abs(self.offsets).mean(axis=0)
        long = [cable for cable in self.cables if len(cable) > 1]
        return [cable if reach[cable[0]] < reach[cable[-1]] else cable[::-1] for cable in long]


def is_towed(shots: Pegs, stations: Pegs) -> bool:
    """Whether neighbouring shots share few of their receivers' positions."""
    shot, station = shots.of[shots.of >= 0], stations.of[shots.of >= 0]
    neighbour = neighbours(shots.places, shots.places, 2)[1][:, -1]
    held = np.sort(shot * len(stations) + station)
    sought = neighbour[shot] * len(stations) + station
    shared = held.take(np.searchsorted(held, sought), mode="clip") == sought  # `isin` is far slower
    return bool(np.mean(np.bincount(shot, shared) < 0.02 * np.bincount(shot)) > 0.5)


def keeps_offsets(found: Acquisition) -> bool:
    """Whether each channel lies as far from every shot, as on a streamer with no feather.

    Its receivers may then fall on those of other shots, so that `is_towed` does not show it.
    """
    offsets = np.abs(found.receivers - found.sources)[found.live]
    _, first, channel = np.unique(
        found.channels[found.live], return_index=True, return_inverse=True
    )
    interval = np.ptp(offsets) / len(first)
    return bool(np.quantile(np.abs(offsets - offsets[first[channel]]), 0.9) <= 0.1 * interval)


def design_towed(found: Acquisition, shots: Pegs, options: TargetOptions) -> Design:
    """Give every shot every channel, and the channels and cables that the flags add."""
    traces = np.flatnonzero(shots.of >= 0)
    spread, names, column = _recorded_spread(found, shots, traces)
    times = options.densify_receivers * options.densify_cables
    check_count(spread.offsets.size * times, len(traces))
    if options.densify_receivers > 1:
        spread = _denser_channels(spread, options.densify_receivers)
    if options.densify_cables > 1:
        spread = _denser_cables(spread, options.densify_cables)
    columns = np.concatenate(spread.cables)
    if options.near_offsets:
        near = _near_offsets(spread)
        columns = np.r_[columns, len(columns) + np.arange(near.shape[1])]
        spread = spread.widened(near, spread.cables)
    width = len(columns)
    is_added = columns >= len(names)  # these count on from the highest recorded channel
    highest = max(names.max(), found.channels.max())  # an auxiliary one may have it
    names = np.where(is_added, highest + np.cumsum(is_added), names.take(columns, mode="clip"))

    # Guns that fire in turn each make a line, and the record numbers interleave them.
    order = np.argsort(shots.trend(found.records), kind="stable")
    rows, by_row = np.full(len(shots.of), -1), order.repeat(width)
    rows[traces] = np.argsort(order)[shots.of[traces]] * width + np.argsort(columns)[column]
    numbers = {name: values[by_row] for name, values in shots.shot_numbers(found).items()}
    numbers["channel"] = np.tile(names, len(shots))
    sources = shots.places[by_row]
    positions = Positions.of(sources, sources + spread.offsets[np.ix_(order, columns)].ravel())
    return Design("towed spread", rows, positions, numbers)


def _recorded_spread(
    found: Acquisition, shots: Pegs, traces: np.ndarray
) -> tuple[_Spread, np.ndarray, np.ndarray]:
    """Tabulate the spread of every shot, lost or not.

    Returns the spread, the channel number of each of its columns, and the column of each trace.
    """
    shot, apart = shots.of[traces], found.receivers[traces] - found.sources[traces]
    numbers = found.channels[traces].astype(np.int64)
    lowest, per_cable = numbers.min(), np.ptp(numbers) + 1
    cable = _cables_that_count_anew(shot, numbers, apart)
    names, channel = np.unique(numbers + per_cable * cable, return_inverse=True)
    most = np.bincount(np.unique(shot + 1j * np.abs(apart)).real.astype(int)).max()
    if not (cable.any() or 0.5 <= len(names) / most <= 2):  # they are no channels: rank by offset
        names, channel = np.unique(place_in_group(shot, np.abs(apart)), return_inverse=True)
    check_count(len(shots) * len(names), len(traces))
    offsets = np.full((len(shots), len(names)), np.nan, complex)
    offsets[shot, channel] = apart

    # One whole spread, pieced together, shows the cables and the channels that no shot has.
    fullest = shots.used[np.argsort(np.isnan(offsets[shots.used]).sum(axis=1), kind="stable")]
    whole = offsets[fullest[0]].copy()
    for row in fullest:
        _borrow(whole, offsets[row])
    cables = Pegs(whole, np.arange(len(whole)), np.arange(len(whole)))
    if len(np.unique(whole)) == len(whole):
        cables = find_pegs(cables, names) or cables
    table = np.full((len(shots), len(cables)), np.nan, complex)
    table[:, cables.of] = offsets
    for row in fullest:
        _borrow(table[row], cables.places)

    # A lost shot's cables lie between those of its neighbours, and swing round as the track does.
    new, before, after, share = shots.vacancies()
    swing = np.angle(np.vecdot(table[before], table[after]))[:, None]
    share = share[:, None]
    between = (1 - share) * table[before] + share * table[after] * np.exp(-1j * swing)
    table[new] = between * np.exp(1j * swing * share)
    columns = np.split(np.arange(len(cables)), 1 + np.flatnonzero(np.diff(cables.lines)))
    names = cables.numbered(names, np.ones(len(names), bool))
    if cable.any():
        names = lowest + (names - lowest) % per_cable
    return _Spread(table, columns), names, cables.of[channel]


def _cables_that_count_anew(shot: np.ndarray, channel: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """Number each trace's cable across the spread, if every cable has the same channel numbers.

    Otherwise return zeros. `apart` holds the offset vectors.
    """
    _, group, sizes = np.unique(shot + 1j * channel, return_inverse=True, return_counts=True)
    if np.median(sizes) < 2 or not np.ptp(channel):
        return np.zeros_like(shot)
    # In each shot, the cables run in the direction in which the offsets change with the channel.
    centred = channel - (np.bincount(shot, channel) / np.bincount(shot).clip(1))[shot]
    drift = np.bincount(shot, centred * apart.real) + 1j * np.bincount(shot, centred * apart.imag)
    places = apart * unit(drift).conj()[shot]
    cable = place_in_group(group, places.imag) - 1
    # Where a cable lacks a channel the ranks are wrong, so those traces follow the nearest others.
    is_whole = sizes[group] == np.quantile(sizes, 0.9, method="nearest")
    if not is_whole.all():
        nearest = neighbours(places[is_whole], places[~is_whole], 1)[1][:, 0]
        cable[~is_whole] = cable[is_whole][nearest]
    # Repeated hits of one cable share their channels too, but do not lie side by side.
    widths = np.diff([np.median(places.imag[cable == k]) for k in np.unique(cable)])
    interval = np.ptp(places.real) / np.ptp(channel)
    return cable if widths.size and widths.min() > interval / 2 else np.zeros_like(shot)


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


def _between(
    spread: _Spread, one: np.ndarray, two: np.ndarray, factor: int
) -> tuple[np.ndarray, np.ndarray]:
    """Divide the way from each of some columns to its partner into `factor` equal parts.

    Returns the new offsets, and the columns that they will take, as (pairs, factor - 1).
    """
    first, second = spread.offsets[:, one, None], spread.offsets[:, two, None]
    offsets = first + (second - first) * np.arange(1, factor) / factor
    columns = spread.offsets.shape[1] + np.arange(len(one) * (factor - 1))
    return offsets.reshape(len(offsets), -1), columns.reshape(len(one), factor - 1)


def _denser_channels(spread: _Spread, factor: int) -> _Spread:
    """Add channels between each two along every cable, as that cable lay for each shot."""
    if not spread.head_first():
        raise SeisfillError(
            "--densify-receivers needs channels that lie along cables, and none can be found. "
            "List the wanted traces with --targets."
        )
    for number, cable in enumerate(spread.cables):
        offsets, columns = _between(spread, cable[:-1], cable[1:], factor)
        cables = spread.cables.copy()
        cables[number] = np.r_[np.column_stack([cable[:-1], columns]).ravel(), cable[-1]]
        spread = spread.widened(offsets, cables)
    return spread


def _denser_cables(spread: _Spread, factor: int) -> _Spread:
    """Add cables between each two neighbours, as long as the shorter of the two."""
    towed = spread.head_first()
    if len(towed) < 2:
        raise SeisfillError(
            "--densify-cables needs two or more cables side by side, and this spread has "
            f"{len(towed)}. To add channels along a cable, give --densify-receivers."
        )
    shot = spread.offsets[0]
    astern = unit(np.sum([shot[cable[-1]] - shot[cable[0]] for cable in towed]))
    towed.sort(key=lambda cable: along(shot[cable[0]], 1j * astern))
    for one, two in pairwise(towed):
        count = min(len(one), len(two))
        offsets, columns = _between(spread, one[:count], two[:count], factor)
        # The new cables are listed between their neighbours, and run the same way as those.
        places = [k for k, cable in enumerate(spread.cables) if one[0] in cable or two[0] in cable]
        is_head_first = spread.cables[places[0]][0] in (one[0], two[0])
        added = list(columns.T if is_head_first else columns.T[:, ::-1])
        if two[0] in spread.cables[places[0]]:
            added.reverse()
        cables = [*spread.cables[: places[1]], *added, *spread.cables[places[1] :]]
        spread = spread.widened(offsets, cables)
    return spread


def _near_offsets(spread: _Spread) -> np.ndarray:
    """Carry each cable on at its channel interval, until it is abreast of the source."""
    cables, counts = spread.head_first(), np.zeros(1, int)
    if cables:
        heads = spread.offsets[:, [cable[0] for cable in cables]]
        behind = spread.offsets[:, [cable[:_HEAD_CHANNELS][-1] for cable in cables]]
        step = np.median(np.abs(np.diff(spread.offsets[:, cables[0]])))
        astern = unit(heads if len(cables) == 1 else behind - heads)
        if np.median(along(heads, unit(behind - heads))) > 0:  # not a split spread
            counts = _channels_ahead(heads, astern, step)
    if not counts.any():
        raise SeisfillError(
            "--near-offsets needs a spread that starts some channels away from the source, as a "
            "streamer does. For other gaps, give --targets."
        )
    check_count(len(heads) * int(counts.sum()), spread.offsets.size)
    steps = np.arange(1, counts.max() + 1)
    added = heads[..., None] - astern[..., None] * step * steps
    return added[:, steps <= counts[:, None]]


def _channels_ahead(heads: np.ndarray, astern: np.ndarray, step: float) -> np.ndarray:
    """Count the channels that fit ahead of each cable, given its head and direction in each shot.

    Feather alone makes the outer cables' leads differ a little. Those within a channel of the mean
    count as level, so that they all get as many.
    """
    leads = along(heads, astern).mean(axis=0) / step
    leads = np.where(np.abs(leads - leads.mean()).max() < 1, leads.mean(), leads)
    return (leads + 0.1).clip(0).astype(int)
