"""Choosing the midpoint bins: by the user's flags, by the headers, or else by the midpoints."""

from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.bins.course import Course, fit_course
from seisfill.geometry.bins.in_headers import grid_in_headers, row_in_headers
from seisfill.geometry.bins.layouts import BinGrid, BinLayout, BinRow, Numbering
from seisfill.geometry.grids.grid import along, as_xy, bearing_of, direction, long_axis
from seisfill.geometry.options import TargetOptions
from seisfill.geometry.plans.restricting import EmptyAreaError
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.separate_lines import separate_lines
from seisfill.traces import Positions

_SAMPLE = 50_000  # traces; so many fix a grid or a line to a small fraction of a bin
# On a grid with a given origin, CDP numbers must not depend on how far the data reach.
_CDP_PER_ROW = 100_000
# Nine midpoints in ten lie within this share of a 2D line's length from it. The crooked FORGE
# line needs 0.025, and a cross-spread with arms of 1 and 4 has 0.11.
_WIDEST_LINE = 0.08
_SHARPEST_DETOUR = 1.6  # radians; a road may turn a corner where it has no midpoints


def find_bins(found: Acquisition, options: TargetOptions, bearing: float | None) -> BinLayout:
    """Lay out the bins for the live traces of `found`."""
    sizes = list(options.bins or ())
    size = sizes[0], sizes[-1]
    live = np.flatnonzero(found.live)
    if len(live) > _SAMPLE:
        live = np.sort(np.random.default_rng(0).choice(live, _SAMPLE, replace=False))
    midpoints = (found.sources[live] + found.receivers[live]) / 2
    course = _course(found, live, size[0]) if len(sizes) == 1 else None

    if not (options.bin_origin or options.first_bin):
        numbers = {name: values[live] for name, values in found.numbers.items()}
        stated: BinLayout | None = grid_in_headers(numbers, midpoints, size)
        if course and not stated:
            stated = row_in_headers(numbers, midpoints, course, size[0])
        if not stated and size[0] != size[1] and grid_in_headers(numbers, midpoints, size[::-1]):
            warn(
                f"The headers hold a grid of {size[1]:g} x {size[0]:g}, so these bins are numbered "
                f"anew. To keep that grid, give --bins {size[1]:g},{size[0]:g}."
            )
        if stated and (bearing is None or _runs_along(stated, direction(bearing))):
            return stated

    origin = complex(*options.bin_origin) if options.bin_origin else None
    inline, crossline = map(int, options.first_bin or (1, 1))
    numbering = Numbering(inline, crossline)
    every = (found.sources + found.receivers)[found.live] / 2
    if course and bearing is None and not course.is_straight:
        course = course if _counts_up(found, course) else course.reversed()
        return _crooked_row(course, every, size[0], origin, numbering)

    axis = _inline_axis(found, course) if bearing is None else direction(bearing)
    if origin is None:
        grid = _grid_over(every, axis, size, numbering, one_row=bool(course))
    else:
        grid = _grid_from(origin, every, axis, size, numbering, may_turn=bearing is None)
    if not course:
        return grid
    row = int(np.median(grid.locate(midpoints)[0])) if origin is not None else 0
    if row < 0:
        raise no_bins_error(grid)
    start = complex(grid.centres(np.array(row), np.array(0)))
    numbering = Numbering(inline + row, crossline, cdp=crossline)
    return BinRow(Course.straight(start, grid.inline_axis), size[0], numbering)


def no_bins_error(layout: BinLayout) -> SeisfillError:
    """Make the error for a first bin from which the bins run away from the survey."""
    heading = bearing_of(layout.headings(np.zeros(1))[0])
    return EmptyAreaError(
        f"No midpoint lies in the bins, which start at --bin-origin and run on bearing "
        f"{heading:.4g}. Give the corner of the survey from which --bearing points into it."
    )


def _runs_along(layout: BinLayout, axis: complex) -> bool:
    return bool(abs(layout.headings(np.zeros(1))[0] - axis) < 0.005)


def _course(found: Acquisition, some: np.ndarray, length: float) -> Course | None:
    """Return the course of a 2D line, judged on `some` traces, or None for a 3D survey."""
    at = Positions.of(found.sources[some], found.receivers[some])
    # Midpoints average the bends of the road over an offset, so they have no shorter ones.
    smoothing = max(4 * length, float(np.median(at.offsets)) / 6)
    places = np.unique(at.midpoints)
    if (course := fit_course(places, smoothing, tolerance=length / 4)) is None:
        return None
    chainages, aside = course.project(places)
    if np.quantile(np.abs(aside), 0.9) > max(_WIDEST_LINE * np.ptp(chainages), length / 4):
        return None

    def in_file(stations: np.ndarray) -> bool:
        """Whether stations follow one another along the course, rather than stand abreast."""
        chainages, aside = course.project(np.unique(stations))
        order = np.argsort(chainages)
        gaps, swerves = np.diff(chainages[order]), np.abs(np.diff(aside[order]))
        return len(order) < 2 or bool(np.mean(swerves < np.maximum(gaps, length / 2)) > 0.8)

    # Several cables, or sail lines side by side, make a narrow strip too, but are 3D.
    shots, spread = replace(found, seismic=found.live).gathers()
    if not (in_file(spread) and (in_file(shots) or in_file(at.receivers))):
        return None
    if not course.is_straight and (separate_lines(found) or _jumps(course, chainages)):
        raise SeisfillError(
            "The traces belong to several 2D lines, which one row of bins cannot follow. Give each "
            "line a run of its own, or give --bins two sizes for a grid over all of them."
        )
    return course


def _jumps(course: Course, chainages: np.ndarray) -> bool:
    """Whether a course turns aside from its way to cross a long gap between midpoints."""
    chainages = np.sort(chainages)
    lengths = np.diff(chainages)
    gaps = np.flatnonzero(lengths > 0.02 * np.ptp(chainages))
    headings = course.heading(chainages[gaps] + lengths[gaps] * np.c_[[-1, 0.5, 2]])
    turns = np.abs(np.angle(headings[1:] / headings[:-1]))
    return bool((turns.sum(axis=0) > _SHARPEST_DETOUR).any())


def _channel_steps(found: Acquisition) -> np.ndarray:
    """Return the usual vectors from a channel to the next, or in a stack from trace to trace."""
    live = found.live
    order = np.lexsort([found.channels[live], found.records[live]])
    steps = np.diff(found.receivers[live][order])
    within_records = np.diff(found.records[live][order]) == 0
    if steps[within_records].any():
        steps = steps[within_records]
    steps = steps[steps != 0]
    return steps[np.abs(steps) < 1.5 * np.median(np.abs(steps))] if steps.size else steps


def _counts_up(found: Acquisition, course: Course) -> bool:
    """Whether the channels, or the traces of a stack, count up in the direction of a course."""
    overall = course.points[-1] - course.points[0]
    return bool((_channel_steps(found) / overall).real.sum() >= 0)


def _inline_axis(found: Acquisition, course: Course | None) -> complex:
    """Return the direction of a straight line, or else of the receiver lines or cables."""
    steps = _channel_steps(found)
    if course:
        axis = complex(course.heading(np.zeros(1))[0])
    else:
        midpoints = (found.sources + found.receivers)[found.live] / 2
        spread = midpoints - midpoints.mean()
        axis = long_axis(spread)
        # A narrow swath shows its own direction better than its feathered cables do.
        if steps.size and (spread / axis).imag.std() > 0.1 * (spread / axis).real.std():
            axis = long_axis(steps)
    return axis if (steps / axis).real.sum() >= 0 else -axis


def _first_centre(distances: np.ndarray, size: float) -> float:
    """Return where the first bin is centred along an axis, given the midpoints along it.

    Where the midpoints already cluster, the bins are centred on the clusters.
    """
    phasor = np.exp(2j * np.pi * distances / size).mean()
    phase = np.angle(phasor) / (2 * np.pi) * size if abs(phasor) > 0.1 else 0.0
    return float(phase + size * np.floor(round((distances.min() - phase) / size, 6) + 0.5))


def _grid_over(
    midpoints: np.ndarray,
    axis: complex,
    size: tuple[float, float],
    numbering: Numbering,
    one_row: bool,
) -> BinGrid:
    """Make the grid that just covers the midpoints, or one row through the middle of them."""
    centre = complex(midpoints.mean())
    ahead, aside = as_xy((midpoints - centre) / axis).T
    first = complex(_first_centre(ahead, size[0]), 0 if one_row else _first_centre(aside, size[1]))
    grid = BinGrid(centre + axis * first, axis, 1j * axis, size, numbering)
    columns = int(grid.locate(midpoints)[1].max()) + 1
    return replace(grid, numbering=replace(numbering, cdp_per_row=columns))


def _grid_from(
    origin: complex,
    midpoints: np.ndarray,
    axis: complex,
    size: tuple[float, float],
    numbering: Numbering,
    may_turn: bool,
) -> BinGrid:
    """Make the grid that starts at a corner, with its rows on the side where the survey lies."""
    apart = midpoints - origin
    if may_turn and along(apart, axis).mean() < 0:
        axis = -axis
    is_to_the_right = along(apart, 1j * axis).mean() < -size[1] / 4
    across = -1j * axis if is_to_the_right else 1j * axis
    return BinGrid(origin, axis, across, size, replace(numbering, cdp_per_row=_CDP_PER_ROW))


def _crooked_row(
    course: Course,
    midpoints: np.ndarray,
    length: float,
    origin: complex | None,
    numbering: Numbering,
) -> BinRow:
    """Make the bins along a crooked line, from its first midpoint or from abreast of `origin`."""
    numbering = replace(numbering, cdp=numbering.crossline)
    chainages = course.project(midpoints)[0]
    if origin is None:
        return BinRow(course.moved(zero=_first_centre(chainages, length)), length, numbering)
    zero, aside = course.project(np.array([origin]))
    if chainages.mean() < zero[0]:
        course, zero = course.reversed(), -zero
    nearest = complex(course.at(zero)[0])
    if abs(aside[0]) > 2 * length:
        raise SeisfillError(
            f"--bin-origin lies {abs(aside[0]):.4g} to the side of this crooked line. Give a point "
            f"on it, such as {nearest.real:.2f},{nearest.imag:.2f}; or add --bearing for a "
            "straight row of bins."
        )
    return BinRow(course.moved(origin - nearest, float(zero[0])), length, numbering)
