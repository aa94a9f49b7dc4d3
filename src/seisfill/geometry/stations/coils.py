"""Shots along a track that loops and crosses itself, as a vessel's does in coil shooting.

No lines can be found among such points by their positions alone, so the record numbers give the
order in which they were fired.
"""

import numpy as np
import scipy

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import check_count
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.pegs import Pegs

_SECTORS = 24  # of the compass
_MOST_GUNS = 6  # that fire in turn
_LONGEST_GAP = 20  # shot intervals; after a longer one the track starts anew
_MOST_KINK = 0.5  # radians; shots scattered by a tenth of their interval stay below it


def is_coiled(found: Acquisition, fired: Pegs) -> bool:
    """Whether a towed spread trails its source in over half of all directions."""
    traces = fired.of >= 0
    apart, shot = (found.receivers - found.sources)[traces], fired.of[traces]
    astern = np.bincount(shot, apart.real) + 1j * np.bincount(shot, apart.imag)
    is_end_on = np.abs(astern) > 0.7 * np.bincount(shot, np.abs(apart))
    sectors = np.floor(np.angle(astern[is_end_on]) / (2 * np.pi) * _SECTORS)
    return bool(is_end_on.mean() > 0.9 and len(np.unique(sectors)) > _SECTORS / 2)


def pegs_along_track(fired: Pegs, records: np.ndarray, step: float | None, densify: int) -> Pegs:
    """Lay pegs along each gun's track, at its usual interval or at `step`, times `densify`."""
    numbers = fired.trend(records).astype(np.int64)
    guns = _gun_count(fired.places, numbers)
    if guns is None:
        raise SeisfillError(
            "The shots follow coils, and their record numbers do not give the order of firing, so "
            "none shows as missing. List the wanted traces with --targets."
        )
    order = np.lexsort([numbers, numbers % guns])
    points, numbers = fired.places[order], numbers[order]
    gaps, skipped = np.abs(np.diff(points)), np.diff(numbers) // guns
    usual = float(np.median(gaps[skipped == skipped[skipped > 0].min()]))
    counts, is_on_arc = _intervals(points, usual)
    ends = (skipped <= 0) | (counts > _LONGEST_GAP) | ((counts > 1) & ~is_on_arc)
    per_interval = densify * (max(round(usual / step), 1) if step else 1)
    check_count(per_interval * int(counts[~ends].sum()), len(points))

    peg_of = np.empty(len(points), int)
    laid: list[np.ndarray] = []
    for run in np.split(np.arange(len(points)), 1 + np.flatnonzero(ends)):
        index = per_interval * np.r_[0, np.cumsum(counts[run[:-1]])]
        track = scipy.interpolate.make_interp_spline(index, points[run], k=min(3, len(run) - 1))
        places = track(np.arange(index[-1] + 1)) if len(run) > 1 else points[run]
        places[index] = points[run]
        peg_of[order[run]] = sum(map(len, laid)) + index
        laid.append(places)
    lines = np.repeat(np.arange(len(laid)), list(map(len, laid)))
    return Pegs(np.concatenate(laid), lines, np.append(peg_of, -1)[fired.of])


def _intervals(points: np.ndarray, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """Count the shot intervals from each point to the next, along the arc between them.

    Also tells which steps curve on as the track does, and so are no jump to another coil.
    """
    steps = np.diff(points)
    chords, turns = np.abs(steps), np.angle(steps[1:] / steps[:-1])
    spans = (chords[1:] + chords[:-1]) / 2
    curvatures = scipy.ndimage.median_filter(turns / spans, 9, mode="mirror")
    is_smooth = np.abs(turns - curvatures * spans) < _MOST_KINK
    curvature = np.median(np.abs(curvatures)) + 1e-12
    arcs = 2 / curvature * np.arcsin((curvature * chords / 2).clip(max=1))
    counts = np.rint(np.maximum(arcs, chords) / usual).astype(int).clip(1)
    return counts, np.r_[True, is_smooth] & np.r_[is_smooth, True]


def _gun_count(points: np.ndarray, numbers: np.ndarray) -> int | None:
    """Return how many guns fire in turn, or None if the numbers do not follow a smooth track.

    Every gun's own shots run on smoothly, while those of two guns together zigzag.
    """
    if len(np.unique(numbers)) < len(numbers):
        return None
    for guns in range(1, _MOST_GUNS + 1):
        steps = np.diff(points[np.lexsort([numbers, numbers % guns])])
        turns = np.angle(steps[1:] / steps[:-1])
        zigzags = (turns[1:] * turns[:-1] < 0) & (np.abs(np.diff(turns)) > 0.3)
        if zigzags.mean() < 0.1 and np.median(np.abs(turns)) < 0.8:
            return guns
    return None
