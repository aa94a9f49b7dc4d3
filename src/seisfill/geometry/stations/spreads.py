"""Which receiver stations each shot was meant to have live.

A *cell* is one shot into one station, numbered shot × stations + station.
"""

import math
from functools import reduce

import numpy as np

from seisfill.geometry.grids.grid import Geometry, ascending, check_count, runs
from seisfill.geometry.stations.pegs import Pegs


def cells_on_grids(grids: Geometry, cells: np.ndarray) -> np.ndarray:
    """Return the wanted cells of a survey on grids, given its recorded `cells`.

    A fixed spread wants them all, and one that rolls those within the recorded offsets.
    """
    source, receiver, dimensions = grids.source, grids.receiver, len(grids.source.shape)
    strides = [math.prod(grids.shape[k + 1 :]) for k in range(2 * dimensions)]
    reaches, recorded = [], np.zeros(len(cells))
    for k, size in enumerate(receiver.shape):
        shots = np.arange(source.shape[k]) * source.spacing[k] - grids.shift[k]
        stations = np.arange(size) * receiver.spacing[k]
        rows, columns = (cells // strides[j] % grids.shape[j] for j in (k, k + dimensions))
        recorded += (stations[columns] - shots[rows]) ** 2
        rows, columns = np.divmod(ascending(rows * size + columns), size)
        margin = 0.25 * min(source.spacing[k], receiver.spacing[k])
        limits = _offset_limits(shots[rows], stations[columns], margin)
        first, stop = np.searchsorted(stations, np.add.outer(limits, shots))
        reaches.append((shots, stations, first, stop - first))
    total = math.prod(int(counts.sum()) for *_, counts in reaches)
    check_count(total, len(cells))
    if total == source.size * receiver.size:
        return np.arange(total)

    # A patch may also be cut off at a radius, which the limits along each axis do not show.
    parts, squares = [], []
    for k, (shots, stations, first, counts) in enumerate(reaches):
        rows, columns = np.arange(len(shots)).repeat(counts), runs(first, counts)
        parts.append(rows * strides[k] + columns * strides[k + dimensions])
        squares.append((stations[columns] - shots[rows]) ** 2)
    radius = math.sqrt(recorded.max()) + 0.5 * min(receiver.spacing)
    within = reduce(np.add.outer, squares) <= radius**2
    return np.sort(reduce(np.add.outer, parts)[within])


def _offset_limits(shots: np.ndarray, stations: np.ndarray, margin: float) -> np.ndarray:
    """Return the least and greatest offset that the spread allows along an axis.

    `shots` and `stations` hold the coordinates of the distinct recorded pairs. The extremes of
    their offsets count as limits only if too many pairs are absent beyond them, from too many
    shots, to be chance. Otherwise the limit is infinite.
    """
    limits = np.array([(stations - shots).min() - margin, (stations - shots).max() + margin])
    pairs, shots, stations = len(shots), np.unique(shots), np.unique(stations)
    below, within = np.searchsorted(stations, np.add.outer(limits, shots))
    beyond, density = np.array([below, len(stations) - within]), pairs / (within - below).sum()
    unlikely = beyond.sum(axis=1) * math.log(1 - min(density, 0.9)) < -11
    is_limit = unlikely & (np.count_nonzero(beyond, axis=1) > 1) & (beyond.max(axis=1) > 1)
    return np.where(is_limit, limits, [-np.inf, np.inf])


def cells_as_shot(shots: Pegs, stations: Pegs, cells: np.ndarray) -> np.ndarray:
    """Return the wanted cells of a survey on no grids, given its recorded `cells`.

    They are the recorded ones, the dead channels among them, and for each lost shot a spread
    between those of its neighbours.
    """
    width = len(stations)
    check_count(len(cells) * len(shots) // len(shots.used), len(cells))

    def offsets(cells: np.ndarray) -> np.ndarray:
        return np.abs(shots.places[cells // width] - stations.places[cells % width])

    # A channel was dead if those on both sides were live, or it was live for shots on both sides.
    by_station = np.sort(cells % width * len(shots) + cells // width)
    station, shot = np.divmod(_between(by_station, shots.lines), len(shots))
    holes = ascending(np.r_[_between(cells, stations.lines), shot * width + station])
    holes = np.setdiff1d(holes, cells, assume_unique=True)
    holes = holes[np.isin(holes // width, shots.used) & (offsets(holes) <= offsets(cells).max())]
    cells = np.sort(np.r_[cells, holes])

    spreads = np.split(cells % width, np.searchsorted(cells, width * np.arange(1, len(shots))))
    wanted = [cells]
    for new, before, after, share in zip(*shots.vacancies(), strict=True):
        # What both neighbours had, and of the rest of each its share, from the middle outwards.
        sides, weights = (spreads[before], spreads[after]), (1 - share, share)
        centre = np.dot(weights, [stations.places[spread].mean() for spread in sides])
        wanted.append(new * width + np.intersect1d(*sides, assume_unique=True))
        for spread, other, weight in zip(sides, sides[::-1], weights, strict=True):
            own = np.setdiff1d(spread, other, assume_unique=True)
            count = int(weight * len(own) + 0.501)  # a tie must not hang on rounding
            wanted.append(new * width + own[np.argsort(abs(stations.places[own] - centre))[:count]])
    return np.sort(np.concatenate(wanted))


def _between(cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Fill each gather of some sorted cells from its first to its last peg on each line."""
    gathers, pegs = np.divmod(cells, len(lines))
    first = np.flatnonzero(np.diff(gathers, prepend=-1) | np.diff(lines[pegs], prepend=-1))
    return runs(cells[first], cells[np.roll(first, -1) - 1] + 1 - cells[first])
