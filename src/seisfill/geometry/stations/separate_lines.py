"""Telling apart the 2D lines of one file, which may cross or run side by side."""

import numpy as np
import scipy

from seisfill.geometry.grids.grid import along, long_axis, neighbours
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.numbering import alike, all_differ


def separate_lines(found: Acquisition) -> list[np.ndarray]:
    """Return a mask of the traces of each 2D line, or none unless there are several lines.

    Shots belong to one line if their spreads share a pair of neighbouring receivers. Lines that
    cross share one receiver at most.
    """
    traces = np.flatnonzero(found.seismic)
    sources, receivers = found.shot_points()[traces], found.receivers[traces]
    # Two lines may each have a shot at their crossing, which only record numbers tell apart.
    records = found.records[traces]
    records = np.zeros_like(records) if all_differ(records) else records
    middle = len(traces) // 2
    spread = np.unique(receivers[(sources == sources[middle]) & (records == records[middle])])
    if len(spread) < 2 or not _is_narrow(np.r_[spread, sources[middle]]):
        return []
    step = float(neighbours(spread, spread, 2)[0][:, 1].min())
    if _width(receivers) < step and not _has_a_void(receivers):
        return []
    shot = alike(sources, records)
    group = _linked(shot, alike(receivers))[shot]
    groups = np.unique(group)
    if not 1 < len(groups) <= (shot.max() + 1) / 2:  # the shots of a streamer share nothing
        return []

    # A gap longer than the spread parts a straight line, and its pieces must be joined again.
    lines: list[np.ndarray] = []
    for mask in sorted((group == one for one in groups), key=np.count_nonzero, reverse=True):
        for line in lines:
            if _continues(receivers[line], receivers[mask], step):
                line |= mask
                break
        else:
            lines.append(mask)
    are_lines = all(
        len(np.unique(shot[line])) > 1 and _is_narrow(np.r_[sources[line], receivers[line]])
        for line in lines
    )
    if len(lines) < 2 or not are_lines:
        return []
    lines.sort(key=np.argmax)
    return [np.isin(np.arange(len(found.live)), traces[line]) for line in lines]


def _linked(shot: np.ndarray, station: np.ndarray) -> np.ndarray:
    """Label each shot with its group, given the shot and the station of each trace."""
    order = np.lexsort([station, shot])
    shot, station = shot[order], station[order]
    in_one_shot = np.diff(shot) == 0
    pair = shot.max() + 1 + alike(station[:-1], station[1:])[in_one_shot]
    links = scipy.sparse.coo_array(
        (np.ones(len(pair), bool), (shot[1:][in_one_shot], pair)), (pair.max() + 1,) * 2
    )
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1]


def _width(places: np.ndarray) -> float:
    """Return how far some stations spread across their long axis."""
    spread = places - places.mean()
    return float(np.ptp(along(spread, 1j * long_axis(spread))))


def _is_narrow(places: np.ndarray) -> bool:
    """Whether stations may lie along one road, rather than over an area."""
    spread = places - places.mean()
    return _width(places) < 0.4 * np.ptp(along(spread, long_axis(spread)))


def _has_a_void(places: np.ndarray) -> bool:
    """Whether one gap takes up most of the length of some stations."""
    spread = places - places.mean()
    chainages = np.sort(along(spread, long_axis(spread)))
    return bool(np.diff(chainages).max() > 0.5 * np.ptp(chainages))


def _continues(line: np.ndarray, piece: np.ndarray, step: float) -> bool:
    """Whether the receivers of a piece lie on those of a line, or on its straight continuation."""
    line, piece = np.unique(line), np.unique(piece)
    if np.median(neighbours(line, piece)[0]) < 0.75 * step:
        return True
    both = np.r_[line, piece]
    return _width(both) < max(_width(line), _width(piece)) + 0.75 * step and not _has_a_void(both)
