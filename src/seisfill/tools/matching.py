"""Finding the traces of one file in another, by position or else by number."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.acquisition import Acquisition
from seisfill.geometry.grid import as_xy
from seisfill.io.contents import Contents
from seisfill.io.scan import Kind, Scan
from seisfill.survey import plan_contents
from seisfill.traces import Positions

# In station intervals: the corner of a cell, and the miss that is worth a warning.
_REACH, _LARGE_MISS = 0.71, 0.3
MAP = "map"


@dataclass(frozen=True, eq=False)
class Listing:
    """One entry for each trace of a file. `keys` tell where they are, the surest first: on the
    map, or by header numbers that are laid out as if they were positions."""

    contents: Contents
    live: np.ndarray
    seismic: np.ndarray
    new: np.ndarray
    codes: np.ndarray  # of the components
    keys: dict[str, Positions]

    @property
    def is_mixed(self) -> bool:
        return len(np.unique(self.codes[self.live])) > 1


class Match(NamedTuple):
    twins: np.ndarray  # for each trace of the truth, the same one in the other file, or -1
    key: str  # the one that told
    slack: np.ndarray  # a little more than each lies from its twin


def list_traces(contents: Contents, truth: Listing | None = None) -> Listing:
    """The traces of a file, on the map of the `truth` if that is another file."""
    if isinstance(contents, Scan):
        found = contents.acquisition
        keys = _keys(found)
        if MAP in keys and truth and isinstance(truth.contents, Scan):
            ends = (keys[MAP].sources, keys[MAP].receivers)  # each file has its own projection
            sources, receivers = (truth.contents.as_lengths(contents.as_stored(e)) for e in ends)
            keys[MAP] = replace(keys[MAP], sources=sources, receivers=receivers)
        only = np.broadcast_to(max([1, *contents.seen["trace-code"]]), found.live.shape)
        codes = found.numbers.get("trace-code", only)
        return Listing(contents, found.live, found.seismic, contents.new, codes, keys)
    cells, new = np.arange(contents.trace_count), contents.new
    codes = np.ones_like(cells)
    if held := contents.acquisition:
        codes = held.numbers.get("trace-code", codes)
        return Listing(contents, held.live, held.seismic, new, codes, _keys(held))
    if contents.prestack:
        grids = contents.geometry()
        sources, receivers = grids.stations(cells)
        places = Positions.of(
            grids.source.positions()[sources], grids.receiver.positions()[receivers]
        )
    else:
        rows, columns = np.divmod(cells, contents.shape[-1])
        places = Positions.of(columns + 1j * rows, columns + 1j * rows)
    keys = {MAP if contents.prestack else "cells": places}
    listing = Listing(contents, contents.kinds == Kind.LIVE, cells >= 0, new, codes, keys)
    if truth is None or (_is_placed(contents) and _is_placed(truth.contents)):
        return listing
    return _laid_on(listing, truth)


def match(truth: Listing, other: Listing, within: np.ndarray | None = None) -> Match:
    """Find the truth's traces in the other file, perhaps no farther off than in a third."""
    found, slack = np.full(len(truth.live), -1), np.full(len(truth.live), np.inf)
    ours, theirs = np.flatnonzero(truth.seismic), np.flatnonzero(other.seismic)
    key = next((key for key in truth.keys if key in other.keys), None)
    if key is None and "cells" in truth.keys and len(found) == len(other.live):
        return Match(np.arange(len(found)), "cells", slack)
    if key is None or not (ours.size and theirs.size):
        return Match(found, "", slack)
    one, two = comparable(truth.keys[key][ours], other.keys[key][theirs])
    intervals = np.minimum(_intervals(one), _intervals(two)) if key == MAP else np.ones(2)
    points = [one.coordinates(), two.coordinates()]
    if truth.is_mixed or other.is_mixed:
        for at, file in zip(points, (truth, other), strict=True):
            at[:, -1] += 1e8 * file.codes[file.seismic]
    # A dead trace yields to a live one in its very place, but never to a neighbour.
    points[1][:, -1] += 1e-4 * intervals.min() * ~other.live[theirs]
    apart, nearest = KDTree(points[1], 64, balanced_tree=False).query(points[0])
    closest = np.full(len(theirs), np.inf)
    np.minimum.at(closest, nearest, apart)
    shots = np.abs(one.sources - two.sources[nearest])
    stations = np.sqrt(np.maximum(apart**2 - shots**2, 0))
    # A towed receiver is as far out of place as its shot.
    misses = np.maximum(shots / intervals[0], (stations - shots) / intervals[1])
    # Repeated hits stand together, and each is matched with the one trace made for them.
    same = (misses < _REACH) & (apart <= closest[nearest] + 0.1 * intervals.min())
    if within is not None:
        same &= apart <= within[ours]
    found[ours[same]] = theirs[nearest[same]]
    slack[ours[same]] = apart[same] + 0.1 * intervals.min()
    if misses[same].max(initial=0) > _LARGE_MISS:
        warn(
            f"Traces of {other.contents.name} lie up to {apart[same].max():.3g} "
            f"{truth.contents.unit()} from those of the truth. They are compared with the nearest."
        )
    return Match(found, key, slack)


def comparable(*both: Positions) -> list[Positions]:
    """With no depths, unless they are what tells receivers apart."""
    if any(map(_in_borehole, both)):
        return list(both)
    return [Positions.of(places.sources, places.receivers) for places in both]


def _keys(found: Acquisition) -> dict[str, Positions]:
    numbers, keys = found.numbers, {}
    blank = np.zeros(len(found.live))
    depths = -numbers.get("receiver-elevation", blank).astype(np.float32)
    offsets = numbers.get("offset", blank)
    ends = [end for end in (found.sources, found.receivers) if end.any()]
    if "midpoint" in numbers and (found.stacked or not ends):
        bins = numbers["midpoint"]
        keys[MAP] = Positions.of(bins - offsets / 2, bins + offsets / 2)
    elif len(ends) == 1 and found.stacked:
        keys[MAP] = Positions.of(ends[0], ends[0])
    elif ends:
        keys[MAP] = Positions(found.sources, found.receivers, depths)
    for key, first, second in (
        ("bin", numbers.get("inline", blank) + 1j * numbers.get("crossline", blank), offsets),
        ("cdp", numbers.get("cdp", blank), offsets),
        ("offset", found.records, offsets),
        ("channel", found.records, found.channels),
    ):
        if first.any() if key in ("bin", "cdp") else second.any():
            keys[key] = Positions.of(first, first + second)
    return keys


def _is_placed(contents: Contents) -> bool:
    if isinstance(contents, Scan) or contents.acquisition:
        return True
    return contents.prestack and contents.geometry().mapped


def _laid_on(array: Listing, truth: Listing) -> Listing:
    """An array with no coordinates lies as the truth would if it were written as one."""
    contents, shape = truth.contents, getattr(array.contents, "shape", ())
    if isinstance(contents, Scan):
        plan = plan_contents(contents).plan
        own, traces = plan.shape or (len(plan),), np.full(math.prod(shape), -1)
        if own == shape:
            traces[slice(None) if plan.cells is None else plan.cells] = plan.origins
        elif shape == truth.live.shape:  # a list of targets
            own, traces = shape, np.arange(len(traces))
    else:
        own, traces = contents.shape, np.arange(contents.trace_count)
    if own != shape:
        raise SeisfillError(
            f"{array.contents.name} has {shape} traces and the truth {own}. "
            "Without coordinates, they can be compared only on grids of one shape."
        )
    keys = {key: places[traces] for key, places in truth.keys.items()}
    return replace(array, seismic=traces >= 0, codes=truth.codes[traces], keys=keys)


def _fullest_shot(places: Positions) -> Positions:
    sources, counts = np.unique(places.sources, return_counts=True)
    return places[places.sources == sources[counts.argmax()]]


def _in_borehole(places: Positions) -> bool:
    if not places.depths.any():
        return False
    shot = _fullest_shot(places)
    return len(np.unique(shot.coordinates(), axis=0)) > len(np.unique(shot.receivers))


def _intervals(places: Positions) -> np.ndarray:
    """The usual distance between neighbouring shots, and between the receivers of one."""
    stations = np.unique(_fullest_shot(places).coordinates()[:, 2:], axis=0)
    steps = np.array([_interval(as_xy(np.unique(places.sources))), _interval(stations)])
    # A lone shot or receiver is held to the interval of the other end.
    return np.where(steps < np.inf, steps, steps.min() if steps.min() < np.inf else 1.0)


def _interval(points: np.ndarray) -> float:
    apart = KDTree(points).query(points[:: 1 + len(points) // 2000], 2)[0][:, 1]
    return float(np.quantile(apart, 0.75, method="nearest"))  # past the gaps between repeated hits
