"""Removing stations from a complete survey, to have a test whose answer is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from seisfill import __version__
from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import Geometry
from seisfill.geometry.plans.plan import Plan
from seisfill.geometry.sampling import thin
from seisfill.io.arrays.writing import NUMPY_SUFFIXES
from seisfill.io.contents import Contents
from seisfill.io.output import check_writable, write_traces
from seisfill.io.samples import Kind
from seisfill.summary import left_out
from seisfill.survey import Survey
from seisfill.traces import Positions

_LAYOUT_OPTIONS = ("_spacing", "_grid", "bearing", "duplicates")  # how their names end
Stations = tuple[np.ndarray, np.ndarray]  # which one each row is, and a mask of those there are


def decimate(
    contents: Contents, path: Path, remove: float, remove_receivers: float, scheme: str, seed: int
) -> list[str]:
    """Write the input less a fraction of its sources and of its receivers; say what was kept."""
    try:
        survey = Survey(contents)
        plan, grids = survey.plan[survey.plan.origins >= 0], survey.parts[0].grids
        notes = [f"Input traces left out: {', '.join(out)}."] if (out := left_out(survey)) else []
    except SeisfillError:
        # With no pattern to follow and no flag that asks for one, the file's order will do.
        found, given = contents.acquisition, vars(contents.options)
        asked = any(given[name] is not None for name in given if name.endswith(_LAYOUT_OPTIONS))
        if asked or not (found and found.sources[found.live].any()):
            raise
        traces, grids, notes = np.flatnonzero(found.seismic), None, []
        places = Positions.of(found.sources, found.receivers)[traces]
        carried = np.flatnonzero(~found.seismic) if contents.options.trace_code is None else None
        plan = Plan("as recorded", places, traces, found.live[traces], carried=carried)

    kept, counts, flags = np.ones(len(plan), bool), [], []
    for k, (end, (of_row, before)) in enumerate(_stations(contents, plan, grids).items()):
        fraction = (remove_receivers or remove) if end == "trace" else (remove, remove_receivers)[k]
        after = thin(before, fraction, scheme, seed + k)
        kept &= after.ravel()[of_row] | (of_row < 0)
        counts.append(f"{after.sum():,} of {before.sum():,} {end}s")
        if grids and fraction and not shows_grid(after):
            grid = grids.grids[end]
            numbers = (grid.origin.real, grid.origin.imag, *grid.spacing, *grid.shape)
            flags.append(f"--{end}-grid=" + ",".join(f"{round(n, 4):z.12g}" for n in numbers))
    if not (contents.kinds[plan.origins[kept]] == Kind.LIVE).any():
        raise SeisfillError("No live trace would be left. Remove a smaller fraction.")
    report = [f"Kept {' and '.join(counts)} ({scheme}, seed {seed})."]
    if flags and path.suffix.lower() not in NUMPY_SUFFIXES:
        report.append(f"What is left hides the grid. Interpolate it with: {' '.join(flags)}")
    plan = _thinned(plan, kept, contents)
    check_writable(contents, plan, path)
    notes.insert(0, f"seisfill {__version__} decimate. {report[0]}")
    write_traces(contents, plan, path, None, notes=notes)
    return report


def _thinned(plan: Plan, kept: np.ndarray, contents: Contents) -> Plan:
    """Keep some rows of a plan. A record that loses them all loses its auxiliary traces too."""
    found = contents.acquisition
    if found is None or plan.carried is None:
        return plan[kept]
    records = found.records[plan.origins]
    is_gone = np.isin(found.records[plan.carried], np.setdiff1d(records, records[kept]))
    return replace(plan[kept], carried=plan.carried[~is_gone])


def shows_grid(mask: np.ndarray) -> bool:
    """Whether the stations alone give away the grid's extent and spacing."""
    index = np.argwhere(mask)
    return tuple(np.ptp(index, axis=0) + 1) == mask.shape and np.gcd.reduce(index).max() <= 1


def _stations(contents: Contents, plan: Plan, grids: Geometry | None) -> dict[str, Stations]:
    """Find each kind of thing that can be removed: sources, receivers, channels or traces."""
    places, found = plan.positions, contents.acquisition
    if grids:
        nodes = grids.source.nearest(places.sources)[0], grids.receiver.nearest(places.receivers)[0]
        ends = zip(grids.grids.items(), nodes, strict=True)
        return {end: (at, grid.occupied(at)) for (end, grid), at in ends}
    sources, receivers = _in_order(places.sources), _in_order(places.receivers, places.depths)
    pairs = _in_order(sources[0], receivers[0])
    if len(sources[1]) in (1, len(pairs[1])):  # a gather or a stack
        if plan.shape and plan.cells is not None:
            present = np.isin(np.arange(np.prod(plan.shape)), plan.cells)
            pairs = plan.cells, present.reshape(plan.shape)
        return {"trace": pairs}
    if found and len(receivers[1]) > len(pairs[1]) / 2 and found.channels.any():  # they are towed
        return {"source": sources, "channel": _in_order(found.channels[plan.origins])}
    return {"source": sources, "receiver": receivers}


def _in_order(*keys: np.ndarray) -> Stations:
    """Number what the keys tell apart as it first appears, which is along the lines."""
    ranks = [np.unique(key, return_inverse=True)[1] for key in keys]
    _, first, of_row = np.unique(ranks[0] * len(keys[0]) + ranks[-1], True, True)
    return first.argsort().argsort()[of_row], np.ones(len(first), bool)
