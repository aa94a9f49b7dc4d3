"""The design of gathers that are already binned, as migration and regularisation leave them.

Such a file has no shots to lose. Every bin is meant to hold the same few offsets, so the design is
the bins of its stack, each with one trace for every offset class.
"""

from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import check_count, neighbours
from seisfill.geometry.options import Target
from seisfill.geometry.plans.gathers import design_gather
from seisfill.geometry.plans.plan import Design
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.geometry.stations.numbering import BIN_NUMBERS, alike, all_differ, counted_off
from seisfill.traces import Positions

_SPARSEST = 0.15  # the least share of the bins' classes that hold a trace


def are_binned_gathers(found: Acquisition) -> bool:
    """Whether the traces are the offset classes of midpoint bins, and not shot records."""
    live = np.flatnonzero(found.live)
    is_binned = found.numbers.keys() & {"midpoint", *BIN_NUMBERS}
    if not is_binned or "offset" not in found.numbers or _records_are_shots(found, live):
        return False
    bins = _bins(found, live)
    if (classes := _classes(found, live, bins)) is None:
        return False
    # On a line that was shot, each offset returns only in every second or further bin.
    names = [name for name in ("crossline", "cdp") if found.varies_in(name)]
    place = counted_off(found.numbers[names[0]][live]) if names else bins
    order = np.lexsort([place, classes])
    in_next_bin = (np.diff(classes[order]) == 0) & (np.diff(place[order]) == 1)
    return bool(len(np.unique(classes[order][1:][in_next_bin])) > classes.max() / 2)


def _records_are_shots(found: Acquisition, traces: np.ndarray) -> bool:
    """Whether there are records of several traces, each from one place."""
    records, sources = found.records[traces], found.sources[traces]
    _, first, record = np.unique(records, return_index=True, return_inverse=True)
    if not 1 < len(first) < len(traces) / 1.5:
        return False
    offsets = np.abs(found.receivers[traces] - sources)
    return bool(
        np.mean(np.abs(sources - sources[first[record]]) <= 0.02 * np.ptp(offsets) + 1) > 0.9
    )


def _bins(found: Acquisition, traces: np.ndarray) -> np.ndarray:
    """Number the bins of some traces from zero, by their headers' numbers or else coordinates."""
    for names in ("inline", "crossline"), ("cdp",), ("midpoint",):
        columns = [found.numbers[name][traces] for name in names if found.varies_in(name)]
        if columns:
            return alike(*columns)
    return np.zeros(len(traces), int)


def _classes(found: Acquisition, traces: np.ndarray, bins: np.ndarray) -> np.ndarray | None:
    """Number the offset classes of some traces from zero, or return None if they have none.

    Azimuth sectors and tiles share their offsets, and are then told apart by the channel number.
    """
    offsets = found.numbers["offset"][traces]
    for classes in alike(offsets), alike(offsets, found.channels[traces]):
        cells = (bins.max() + 1.0) * (classes.max() + 1)
        if bins.any() and classes.any() and all_differ(bins, classes):
            return classes if len(traces) > _SPARSEST * cells else None
    return None


def design_binned_gathers(found: Acquisition, target: Target, densify: int) -> Design:
    """Give every bin within the outline every offset class. `densify` makes the bins denser."""
    live = np.flatnonzero(found.live)
    if _classes(found, live, _bins(found, live)) is None:
        raise SeisfillError(
            "The traces have midpoints and offsets, but neither stations nor the same offsets in "
            "every bin, so none shows as missing. Give the stations with --geometry, or ask for "
            "regular offsets with --bins and --offset-classes."
        )
    # A dead trace keeps its place if its header gives one.
    offsets = found.numbers["offset"]
    used = found.live | (found.seismic & np.isin(offsets, offsets[live]))
    for name in BIN_NUMBERS:
        if name in found.numbers and found.numbers[name][live].all():
            used &= found.numbers[name] != 0
    traces = np.r_[live, np.flatnonzero(used & ~found.live)]
    bins = _bins(found, traces)
    classes = _classes(found, traces, bins)
    if classes is None:
        traces, bins = live, _bins(found, live)
        classes = _classes(found, live, bins)
    assert classes is not None

    stack = _design_stack(found, traces[np.unique(bins, return_index=True)[1]], target, densify)
    fold, centres = int(classes.max()) + 1, stack.positions.midpoints
    check_count(len(centres) * fold, len(live))
    rows = np.full(len(found.live), -1)
    rows[traces] = np.where(stack.rows[bins] >= 0, stack.rows[bins] * fold + classes, -1)

    # A new trace stands to its bin as the nearest trace of its class does to its own.
    models = np.empty((len(centres), fold), int)
    own_centres = centres[stack.rows[bins]]
    for number, members in enumerate(_members(classes)):
        models[:, number] = members[neighbours(own_centres[members], centres)[1][:, 0]]
    shifts = (centres[:, None] - own_centres[models]).ravel()
    models = traces[models.ravel()]
    positions = Positions.of(found.sources[models] + shifts, found.receivers[models] + shifts)

    numbers = {name: values.repeat(fold) for name, values in stack.numbers.items()}
    numbers |= {"channel": found.channels[models], "offset": offsets[models]}
    shape = (*stack.shape, fold) if stack.shape and stack.cells is not None else None
    cells = None if stack.cells is None else np.add.outer(stack.cells * fold, range(fold)).ravel()
    return Design("binned gathers", rows, positions, numbers, shape, cells, None, stack.renumbered)


def _members(groups: np.ndarray) -> list[np.ndarray]:
    """Return the items of each group, given the group of each item."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def _design_stack(found: Acquisition, traces: np.ndarray, target: Target, densify: int) -> Design:
    """Design the stack of the gathers, given one trace of each bin."""
    centres = (found.sources[traces] + found.receivers[traces]) / 2
    if found.varies_in("midpoint"):
        centres = found.numbers["midpoint"][traces]
    stack = Acquisition.of(centres, centres, found.records[traces], found.channels[traces])
    numbers = {name: found.numbers[name][traces] for name in BIN_NUMBERS if name in found.numbers}
    return design_gather("stack", replace(stack, numbers=numbers), target, densify)
