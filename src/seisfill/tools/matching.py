"""Finding the traces of one file in another, by position or else by number."""

import math

import numpy as np
from scipy.spatial import KDTree

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.grids.grid import Geometry, Grid, as_xy, place_in_group
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.placement import centres_of_stack
from seisfill.io.contents import Contents
from seisfill.io.samples import Kind
from seisfill.survey import Survey
from seisfill.traces import Positions

# In station intervals: the corner of a cell, and the miss that is worth a warning.
_REACH, _LARGE_MISS = 0.71, 0.3
_BETWEEN_COMPONENTS = 1e8  # a distance that no trace is matched across


class Listing:
    """The traces of a file, on the map of the `truth` if that is another file.

    Attributes:
        keys: Where the traces are, the surest way first: on the map, or by header numbers that are
            laid out as if they were positions.
        live, seismic, new: Masks of the traces that are live, not auxiliary, and made by seisfill.
        codes: The trace code of each, which tells components apart if the file `is_mixed`.
        is_placed: Whether the file says where its traces are. A bare array does not.
    """

    def __init__(self, contents: Contents, truth: "Listing | None" = None) -> None:
        self.contents, self.store, self.new = contents, contents.store, contents.new
        found = contents.acquisition
        self.live = found.live if found else contents.kinds == Kind.LIVE
        self.seismic = found.seismic if found else np.ones_like(self.live)
        self.codes, self.is_placed = np.ones(len(self.live)), True
        if found:
            self.keys = _keys(found)
            self.codes = found.numbers.get("trace-code", contents.trace_code * self.codes)
        else:
            grids = contents.stations() if contents.prestack else None
            self.keys = _cells(contents, grids)
            self.is_placed = isinstance(grids, Geometry) and grids.mapped
            if truth and not (self.is_placed and truth.is_placed):
                traces = truth.as_array(contents.shape or (), contents.name)
                self.seismic, self.codes = traces >= 0, truth.codes[traces]
                self.keys = {key: places[traces] for key, places in truth.keys.items()}
        if truth and contents.files and "map" in self.keys:  # each file has its own projection
            at, onto = self.keys["map"], truth.contents
            ends = [onto.as_lengths(contents.as_stored(end)) for end in (at.sources, at.receivers)]
            self.keys["map"] = Positions(ends[0], ends[1], at.depths) if onto.files else at
        self.is_mixed = len(np.unique(self.codes[self.live])) > 1

    def as_array(self, shape: tuple[int, ...], name: str) -> np.ndarray:
        """The trace in each cell, if the file were written as an array with no coordinates."""
        traces = np.arange(len(self.live))
        own = self.contents.shape
        if own is None:
            plan = Survey(self.contents).plan
            own = plan.shape or (len(plan),)
            if shape == own:
                traces = np.full(math.prod(shape), -1)
                traces[slice(None) if plan.cells is None else plan.cells] = plan.origins
            elif shape == traces.shape:  # a list of targets
                own = shape
        if own != shape:
            raise SeisfillError(
                f"{name} has {shape} traces and the truth {own}. "
                "Without coordinates, they can be compared only on grids of one shape."
            )
        return traces


def match(
    truth: Listing, other: Listing, within: np.ndarray | None = None
) -> tuple[np.ndarray, str, np.ndarray]:
    """For each trace of the truth, its twin in the other file, no farther off than `within`, or
    -1; the key that told; and a little more than each lies from its twin."""
    twins, slack = np.full(len(truth.live), -1), np.full(len(truth.live), np.inf)
    ours, theirs = np.flatnonzero(truth.seismic), np.flatnonzero(other.seismic)
    key = next((key for key in truth.keys if key in other.keys), "")
    if not key and "cells" in truth.keys and len(twins) == len(other.live):
        return np.arange(len(twins)), "cells", slack
    if not (key and ours.size and theirs.size):
        return twins, "", slack
    one, two = comparable(truth.keys[key][ours], other.keys[key][theirs])
    intervals = np.minimum(_intervals(one), _intervals(two)) if key == "map" else np.ones(2)
    here, there = one.coordinates(), two.coordinates()
    if truth.is_mixed or other.is_mixed:
        here[:, -1] += _BETWEEN_COMPONENTS * truth.codes[ours]
        there[:, -1] += _BETWEEN_COMPONENTS * other.codes[theirs]
    # Repeats of one position pair up in their order.
    here, there = (
        np.column_stack([at, 1e-7 * intervals.min() * _repeat_numbers(at, live)])
        for at, live in ((here, truth.live[ours]), (there, other.live[theirs]))
    )
    # A dead trace yields to a live one in its very place, but never to a neighbour.
    there[:, -1] += 1e-4 * intervals.min() * ~other.live[theirs]
    apart, nearest = KDTree(there, 64, balanced_tree=False).query(here)
    closest, margin = np.full(len(theirs), np.inf), 0.1 * intervals.min()
    np.minimum.at(closest, nearest, apart)
    shots = np.abs(one.sources - two.sources[nearest])
    stations = np.sqrt(np.maximum(apart**2 - shots**2, 0))
    # A towed receiver is as far out of place as its shot.
    misses = np.maximum(shots / intervals[0], (stations - shots) / intervals[1])
    # Repeated hits stand together, and each is matched with the one trace made for them.
    same = (misses < _REACH) & (apart <= closest[nearest] + margin)
    same &= within is None or apart <= within[ours]
    twins[ours[same]], slack[ours[same]] = theirs[nearest[same]], apart[same] + margin
    if misses[same].max(initial=0) > _LARGE_MISS:
        warn(
            f"Traces of {other.contents.name} lie up to {apart[same].max():.3g} "
            f"{truth.contents.unit()} from those of the truth. They are compared with the nearest."
        )
    return twins, key, slack


def _repeat_numbers(coordinates: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Count, for each live trace, the live ones before it that have just its coordinates."""
    keys = coordinates[live] @ np.sqrt([2, 3, 5, 7, 11])
    numbers = np.zeros(len(live))
    numbers[live] = place_in_group(keys, np.arange(len(keys))) - 1
    return numbers


def comparable(*both: Positions) -> list[Positions]:
    """With no depths, unless they are what tells receivers apart."""
    shots = [_fullest_shot(at) for at in both if at.depths.any()]
    in_well = any(len(shot) > len(np.unique(shot[:, :2], axis=0)) for shot in shots)
    return [at if in_well else Positions.of(at.sources, at.receivers) for at in both]


def _keys(found: Acquisition) -> dict[str, Positions]:
    """Every way in which the headers tell the traces apart, the surest first."""
    names = "receiver-elevation", "offset", "midpoint", "inline", "crossline", "cdp"
    blank, keys = np.zeros(len(found.live)), {}
    heights, offsets, bins, inline, crossline, cdp = (found.numbers.get(n, blank) for n in names)
    ends = [end for end in (found.sources, found.receivers) if end.any()]
    if len(ends) == 2 and found.live.any() and (centres := centres_of_stack(found)) is not None:
        keys["map"] = Positions.of(centres, centres)
    elif bins.any() and (found.stacked or not ends):
        keys["map"] = Positions.of(bins - offsets / 2, bins + offsets / 2)
    elif len(ends) == 1 and found.stacked:
        keys["map"] = Positions.of(ends[0], ends[0])
    elif ends:
        keys["map"] = Positions(found.sources, found.receivers, -heights.astype(np.float32))
    for key, number in (("bin", inline + 1j * crossline), ("cdp", cdp)):
        if number.any():
            keys[key] = Positions.of(number, number + offsets)
    for key, number in (("offset", offsets), ("channel", found.channels)):
        if number.any():
            keys[key] = Positions.of(found.records, found.records + number)
    return keys


def _cells(array: Contents, grids: Geometry | Grid | None) -> dict[str, Positions]:
    """Where an array's traces lie: on its `grids` if it is prestack, and otherwise by index."""
    cells = np.arange(array.trace_count)
    if not isinstance(grids, Geometry):
        rows, columns = np.divmod(cells, (array.shape or (1,))[-1])
        return {"cells": Positions.of(columns + 1j * rows, columns + 1j * rows)}
    shot, station = grids.stations(cells)
    ends = grids.source.positions()[shot], grids.receiver.positions()[station]
    return {"map": Positions.of(*ends)}


def _fullest_shot(places: Positions) -> np.ndarray:
    """The x, y and depth of its distinct receivers."""
    sources, counts = np.unique(places.sources, return_counts=True)
    shot = places[places.sources == sources[counts.argmax()]]
    return np.unique(shot.coordinates()[:, 2:], axis=0)


def _intervals(places: Positions) -> np.ndarray:
    """The usual distance between neighbouring shots, and between the receivers of one."""
    steps, shots = np.empty(2), as_xy(np.unique(places.sources))
    for k, at in enumerate((shots, _fullest_shot(places))):
        apart = KDTree(at).query(at[:: 1 + len(at) // 2000], 2)[0][:, 1]
        steps[k] = np.quantile(apart, 0.75, method="nearest")  # past the gaps between repeated hits
    # A lone shot or receiver is held to the interval of the other end.
    return np.nan_to_num(np.where(steps < np.inf, steps, steps.min()), posinf=1)
