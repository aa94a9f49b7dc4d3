"""The plan of a regularisation: one trace for each midpoint bin and offset class."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.bins.classes import Classes, Rings, Tiles, choose_classes, wanted_keys
from seisfill.geometry.bins.finding import find_bins, no_bins_error
from seisfill.geometry.bins.layouts import BinLayout, BinRow
from seisfill.geometry.grids.grid import along, check_count, neighbours, unit
from seisfill.geometry.nearest import Nearest
from seisfill.geometry.options import TargetOptions
from seisfill.geometry.plans.plan import Plan
from seisfill.geometry.plans.restricting import inside_area
from seisfill.geometry.plans.targets import plan_list
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.traces import Positions

_CLOSED_GAP = 3  # empty strips up to twice this many bins wide count as covered
_GUIDES = 8  # recorded traces that show where a 2D line's stations stand


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins and classes of a plan, for the headers and the summary."""

    layout: BinLayout
    classes: Classes
    keys: np.ndarray  # of the classes that are made
    rows: tuple[int, int]  # the first and the last that hold a trace
    columns: tuple[int, int]
    keeps_recorded: bool  # whether recorded traces stand in for those at the centres

    def describe(self, unit: str) -> list[str]:
        """State the grid, its corners and the classes, in lines that fit a SEG-Y text header."""
        is_row = isinstance(self.layout, BinRow)
        places = []
        for row, column in product(self.rows[: 1 if is_row else 2], self.columns):
            at = np.array([row]), np.array([column])
            numbers, centre = self.layout.numbering.of(*at), self.layout.centres(*at)[0]
            places.append(corner_line(numbers["inline"][0], numbers["crossline"][0], centre))
        classes = self.classes.describe(self.keys, unit)
        return [*self.layout.describe(unit), *places, *classes, f"Fold: {len(self.keys)}."]


def corner_line(inline: int, crossline: int, centre: complex) -> str:
    """State the numbers and the centre of a corner bin, for a text header."""
    place = f"x {centre.real:z.2f}, y {centre.imag:z.2f}"
    return f"Corner: inline {inline}, crossline {crossline} at {place}"


def plan_bins(
    found: Acquisition, actual: Positions, options: TargetOptions, bearing: float | None
) -> Plan:
    """Plan bin after bin, over all that the recorded midpoints cover or enclose."""
    if actual.depths.any():
        raise SeisfillError("--bins needs receivers at the surface. In a borehole, give --targets.")
    live = np.flatnonzero(found.live)
    recorded = actual[live]
    classes = choose_classes(recorded.offsets, options)
    layout = find_bins(found, options, bearing)
    in_row, in_column = layout.locate(recorded.midpoints)
    vectors = (recorded.receivers - recorded.sources) / layout.headings(in_column)
    in_class = classes.keys(vectors)
    keys = wanted_keys(classes, in_class, options)

    rows, columns = _covered(layout, in_row, in_column, from_first=bool(options.bin_origin))
    if options.area:
        inside = inside_area(layout.centres(rows, columns), options.area)
        rows, columns = rows[inside], columns[inside]
    check_count(len(rows) * len(keys), len(recorded))
    wanted = _positions(layout, rows, columns, classes, keys, recorded)

    fold = len(keys)
    of_bins = layout.numbering.of(rows, columns)
    centres = layout.centres(rows, columns)
    of_bins |= {"midpoint-x": centres.real, "midpoint-y": centres.imag}
    of_classes = classes.numbers(keys) | {
        "cdp-trace": 1 + np.arange(fold),
        "bin-fold": np.full(fold, fold),
        "offset": np.floor(np.abs(classes.centres(keys)) + 0.5),
    }
    numbers = {name: values.repeat(fold) for name, values in of_bins.items()}
    numbers |= {name: np.tile(v.astype(np.int32), len(rows)) for name, v in of_classes.items()}
    listed = Acquisition.of(wanted.sources, wanted.receivers, numbers["cdp"], numbers["cdp-trace"])
    plan = plan_list("midpoint bins", found, actual, listed, wanted)

    if options.keep_recorded:
        bin_of = _index_in(rows + 1j * columns, in_row + 1j * in_column)
        class_of = _index_in(keys, in_class)
        homes = np.where((bin_of >= 0) & (class_of >= 0), bin_of * fold + class_of, -1)
        plan = _keeping_recorded(plan, live, homes, actual)
    if recorded.offsets.any():
        apart = plan.positions.receivers - plan.positions.sources
        azimuths = np.rint(90 - np.angle(apart, deg=True)) % 360
        numbers["azimuth"] = np.where(apart == 0, 0, azimuths).astype(np.int16)
    row_span, column_span = ((int(index.min()), int(index.max())) for index in (rows, columns))
    binning = Binning(layout, classes, keys, row_span, column_span, options.keep_recorded)
    return replace(plan, numbers={**plan.numbers, **numbers}, bins=binning)


def _covered(
    layout: BinLayout, rows: np.ndarray, columns: np.ndarray, from_first: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return, row by row, the bins that hold a midpoint or lie in a gap or hole between such.

    If the user has named the first bin, `from_first` leaves out those that come before it.
    """
    before = (rows < 0) | (columns < 0) if from_first else np.zeros(len(rows), bool)
    if before.all():
        raise no_bins_error(layout)
    if before.any():
        warn(
            f"The midpoints of {before.sum():,} traces lie before the first bin, where no bins are "
            "made. To cover them, move --bin-origin back by a whole number of bins."
        )
    top, left = int(rows.min()), int(columns.min())
    shape = int(rows.max()) - top + 1, int(columns.max()) - left + 1
    check_count(shape[0] * shape[1], len(rows))
    covered = np.ones(shape, bool)  # a 2D line has no gaps
    if not isinstance(layout, BinRow):
        pad = _CLOSED_GAP + 1
        held = np.zeros(np.add(shape, 2 * pad), bool)
        held[rows - top + pad, columns - left + pad] = True
        closed = scipy.ndimage.binary_closing(held, np.ones((3, 3)), iterations=_CLOSED_GAP)
        covered = scipy.ndimage.binary_fill_holes(closed)[pad:-pad, pad:-pad]
    rows, columns = np.nonzero(covered)
    rows, columns = rows + top, columns + left
    kept = (rows >= 0) & (columns >= 0) if from_first else slice(None)
    return rows[kept], columns[kept]


def _positions(
    layout: BinLayout,
    rows: np.ndarray,
    columns: np.ndarray,
    classes: Classes,
    keys: np.ndarray,
    recorded: Positions,
) -> Positions:
    """Place the source and receiver of each class in each bin."""
    centres = layout.centres(rows, columns).repeat(len(keys))
    headings = layout.headings(columns).repeat(len(keys))
    vectors = np.tile(classes.centres(keys), len(rows))
    has_azimuths = isinstance(classes, Tiles) or (
        isinstance(classes, Rings) and classes.sectors > 1
    )

    def placed(vectors: np.ndarray) -> Positions:
        midpoints = centres
        if isinstance(layout, BinRow) and not has_azimuths and vectors.any():
            chainages = layout.length * columns.repeat(len(keys))
            aside, vectors = _as_recorded(layout, chainages, vectors.real, recorded)
            midpoints = centres + 1j * headings * aside
        return Positions.of(midpoints - headings * vectors / 2, midpoints + headings * vectors / 2)

    forth = placed(vectors)
    if isinstance(classes, Tiles) or not vectors.any():
        return forth
    # A class holds both directions of shooting, so each trace takes the better recorded one.
    back, nearest = placed(-vectors), Nearest(recorded)
    turn = nearest(back) < 0.999 * nearest(forth)
    return Positions.of(
        np.where(turn, back.sources, forth.sources), np.where(turn, back.receivers, forth.receivers)
    )


def _as_recorded(
    row: BinRow, chainages: np.ndarray, offsets: np.ndarray, recorded: Positions
) -> tuple[np.ndarray, np.ndarray]:
    """Put the ends of some traces of a 2D line on the road, or on the cable, as recorded ones are.

    On a crooked line a long offset cuts across the bends, so its midpoint lies to one side of the
    bins' centres. Each trace keeps its chainage and its signed offset, and takes its distance to
    the left and its direction from the recorded traces that are nearest in those two. Returns
    that distance, and the offset vector in the line's frame.
    """
    own_chainages, own_aside = row.course.project(recorded.midpoints)
    own_vectors = (recorded.receivers - recorded.sources) / row.course.heading(own_chainages)
    own_offsets = np.copysign(np.abs(own_vectors), own_vectors.real)
    apart, near = neighbours(
        own_chainages + 0.5j * own_offsets, chainages + 0.5j * offsets, _GUIDES
    )
    weights = 1 / (apart + row.length) ** 2
    aside = np.average(own_aside[near], axis=1, weights=weights)
    # The guides may have been shot in the other direction, if this one was never recorded.
    turned = own_vectors[near] * np.where(own_offsets[near] * offsets[:, None] < 0, -1, 1)
    across = np.abs(offsets) * along(unit((weights * turned).sum(axis=1)), 1j)

    def beyond_scatter(distances: np.ndarray) -> np.ndarray:
        """Ignore distances within half a bin, so that a straight line's traces are centred."""
        return distances * (2 * np.abs(distances) / row.length - 1).clip(0, 1)

    across = beyond_scatter(across)
    ahead = np.copysign(np.sqrt((offsets**2 - across**2).clip(0)), offsets)
    return beyond_scatter(aside), ahead + 1j * across


def _index_in(ascending: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return where each value stands in a sorted array, or -1 if it is not there."""
    index = np.searchsorted(ascending, values)
    return np.where(ascending.take(index, mode="clip") == values, index, -1)


def _keeping_recorded(plan: Plan, traces: np.ndarray, homes: np.ndarray, actual: Positions) -> Plan:
    """Give each row the recorded trace that lies nearest to it, among those that belong there.

    `homes` is the row of the plan for each of the input's `traces`, or -1.
    """
    traces, homes = traces[homes >= 0], homes[homes >= 0]
    at, meant = actual[traces], plan.positions[homes]
    forth = np.hypot(abs(at.sources - meant.sources), abs(at.receivers - meant.receivers))
    back = np.hypot(abs(at.sources - meant.receivers), abs(at.receivers - meant.sources))
    order = np.lexsort([np.minimum(forth, back).round(6), homes])
    nearest = order[np.diff(homes[order], prepend=-1) != 0]
    origins = plan.origins.copy()
    origins[homes[nearest]] = traces[nearest]
    numbers = {**plan.numbers, "distance": np.where(origins < 0, plan.numbers["distance"], 0)}
    plan = replace(plan, origins=origins, recorded=origins >= 0, numbers=numbers)
    return plan.at_true_positions(actual)
