"""Removing stations from a complete survey, to have a test whose answer is known."""

from pathlib import Path

import numpy as np

from seisfill import __version__
from seisfill.errors import SeisfillError
from seisfill.geometry.grid import Geometry, Grid
from seisfill.geometry.plan import Plan
from seisfill.geometry.sampling import thin
from seisfill.io.contents import Contents
from seisfill.io.numpy_output import NUMPY_SUFFIXES
from seisfill.io.output import check_writable, write_traces
from seisfill.survey import plan_contents
from seisfill.traces import Positions

_LAYOUT_OPTIONS = (
    *("source_spacing", "receiver_spacing", "source_grid", "receiver_grid"),
    *("bearing", "duplicates"),
)


def decimate(
    contents: Contents, path: Path, removed: tuple[float, float], scheme: str, seed: int
) -> list[str]:
    """Write the input less a fraction of its sources and of its receivers; say what was kept."""
    plan, grids, left_out = _as_recorded(contents)
    kept, counts, flags = np.ones(len(plan), bool), [], []
    stations = _stations(contents, plan, grids)
    if len(stations) == 1:
        removed = (removed[1] or removed[0], 0)
    for (end, (of_row, before)), fraction, own_seed in zip(
        stations.items(), removed, (seed, seed + 1), strict=False
    ):
        after = thin(before, fraction, scheme, own_seed)
        kept &= after.ravel()[of_row] | (of_row < 0)
        counts.append(f"{after.sum():,} of {before.sum():,} {end}s")
        is_array = path.suffix.lower() in NUMPY_SUFFIXES
        if grids and fraction and not shows_grid(after) and not is_array:
            flags.append(f"--{end}-grid={_grid_flag(grids.grids[end])}")
    if not plan.recorded[kept].any():
        raise SeisfillError("No live trace would be left. Remove a smaller fraction.")

    report = [f"Kept {' and '.join(counts)} ({scheme}, seed {seed})."]
    if flags:
        report.append(f"What is left hides the grid. Interpolate it with: {' '.join(flags)}")
    sparse = plan[kept]
    check_writable(contents, sparse, path)
    notes = [f"seisfill {__version__} decimate. {report[0]}"]
    notes += [f"Input traces left out: {', '.join(left_out)}."] * bool(left_out)
    write_traces(contents, sparse, path, None, notes=notes)
    return report


def _as_recorded(contents: Contents) -> tuple[Plan, Geometry | None, list[str]]:
    """The input's traces in the order of their layout, their grids, and what is left out."""
    try:
        survey = plan_contents(contents)
    except SeisfillError:
        # With no pattern to follow and no flag that asks for one, the file's order will do.
        found, options = contents.acquisition, vars(contents.options)
        asked = any(options[name] is not None for name in _LAYOUT_OPTIONS)
        if asked or not (found and found.sources[found.live].any()):
            raise
        traces = np.flatnonzero(found.seismic)
        places = Positions.of(found.sources[traces], found.receivers[traces])
        return Plan("as recorded", places, traces, found.live[traces]), None, []
    return survey.plan[survey.plan.origins >= 0], survey.parts[0].grids, survey.left_out()


def _stations(
    contents: Contents, plan: Plan, grids: Geometry | None
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each kind of thing that can go: which one each row is, and a mask of those there are."""
    places = plan.positions
    if grids:
        ends = zip(grids.grids.items(), (places.sources, places.receivers), strict=True)
        nodes = {end: grid.nearest(at)[0] for (end, grid), at in ends}
        return {end: (at, grids.grids[end].occupied(at)) for end, at in nodes.items()}
    sources, receivers = _in_order(places.sources), _in_order(places.receivers, places.depths)
    pairs = _in_order(sources[0], receivers[0])
    if len(sources[1]) in (1, len(pairs[1])):  # a gather or a stack
        if plan.shape and plan.cells is not None:
            present = np.isin(np.arange(np.prod(plan.shape)), plan.cells)
            return {"trace": (plan.cells, present.reshape(plan.shape))}
        return {"trace": pairs}
    found = contents.acquisition
    if found and len(receivers[1]) > len(pairs[1]) / 2 and found.channels.any():  # they are towed
        return {"source": sources, "channel": _in_order(found.channels[plan.origins])}
    return {"source": sources, "receiver": receivers}


def _in_order(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number what the keys tell apart as it first appears, which is along the lines."""
    joint = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        joint = joint * len(key) + np.unique(key, return_inverse=True)[1]
    _, first, of_row = np.unique(joint, return_index=True, return_inverse=True)
    return first.argsort().argsort()[of_row], np.ones(len(first), bool)


def _grid_flag(grid: Grid) -> str:
    numbers = (grid.origin.real, grid.origin.imag, *grid.spacing, *grid.shape)
    return ",".join(f"{round(number, 4):z.12g}" for number in numbers)


def shows_grid(mask: np.ndarray) -> bool:
    """Whether the stations alone give away the grid's extent and spacing."""
    index = np.argwhere(mask)
    return tuple(np.ptp(index, axis=0) + 1) == mask.shape and np.gcd.reduce(index).max() <= 1
