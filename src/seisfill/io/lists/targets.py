"""Reading what `--targets` names: lists of the wanted traces, or files of traces that lie there."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.options import ENDS
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.io.contents import Contents, scan_traces
from seisfill.io.inputs import TRACE_KINDS, Input, list_inputs
from seisfill.io.lists.geometry import read_lists
from seisfill.io.lists.tables import HEIGHTS, Table, acquisition_of, joined
from seisfill.io.options import ReadOptions
from seisfill.io.samples import Kind
from seisfill.io.segy.headers import DEGREES
from seisfill.stages import checkpoints


def read_targets(paths: Sequence[Path], contents: Contents) -> Acquisition:
    """Return the targets in their order, on the map of `contents`.

    An end, an elevation or a depth that a target does not give is NaN.
    """
    sources, tables = list_inputs(paths), []
    known: dict[str, Any] = {}
    if arrays := [source for source in sources if source.kind == "array"]:
        raise SeisfillError(f"{arrays[0].name} is an array or a workbook. Give CSV, SPS or traces.")
    for are_traces, group in groupby(sources, lambda source: source.kind in TRACE_KINDS):
        if are_traces:
            table, known = _traces_as_targets(list(group), contents)
        else:
            table, unit = read_lists(list(group), None)
            _check_unit(unit, contents)
            ends = on_map(np.array([table[end] for end in ENDS]), contents)
            table |= dict(zip(ENDS, ends, strict=True))
        tables.append(table)

    table, name = joined(tables), ", ".join(source.name for source in sources[:3])
    kinds = np.full(len(table["source"]), Kind.LIVE, np.uint8)
    found = acquisition_of(table, kinds, lambda row: f"target {row + 1} of {name}", **known)
    heights = {n: table[n] for n in HEIGHTS if n in table and not np.isnan(table[n]).all()}
    numbers = {**found.numbers, **heights}
    return replace(found, sources=table["source"], receivers=table["receiver"], numbers=numbers)


def _check_unit(unit: str | None, contents: Contents) -> None:
    """Refuse a list that states another unit of length than the survey does."""
    own = contents.stated_unit()
    if unit and own and unit != own and not contents.projection:
        raise SeisfillError(
            f"The targets have lengths in {unit}, and {contents.name} is in {own}. Convert them, "
            "or correct the survey's unit with --coordinate-unit."
        )


def on_map(places: np.ndarray, contents: Contents) -> np.ndarray:
    """Put listed positions on the survey's map.

    For a survey in angles they may be in its own unit, in degrees or in its UTM zone, and the
    reading that lies nearest to the survey is the one meant.
    """
    own, found = contents.projection, contents.acquisition
    if not (own and found):
        return places
    given = places[~np.isnan(places)]
    readings = (given, own.to_map(given), replace(own, code=DEGREES).to_map(given))
    recorded = np.where(found.receivers, found.receivers, found.numbers.get("midpoint", 0))
    known = recorded[np.abs(recorded).argmax()]
    mapped = places.copy()
    mapped[~np.isnan(places)] = min(readings, key=lambda at: np.median(np.abs(at - known)))
    return mapped


def _traces_as_targets(sources: list[Input], contents: Contents) -> tuple[Table, dict[str, Any]]:
    """Return the table of some files' seismic traces, and what else is known of their positions."""
    own, name = contents.options, sources[0].name
    options = ReadOptions(header_bytes=own.header_bytes, coordinate_unit=own.coordinate_unit)
    with checkpoints(None):  # those of a run belong to its input, and outlast a change of targets
        found = scan_traces(sources, options, contents.projection).acquisition
    if not found.seismic.any():  # a dead trace has a position too
        raise SeisfillError(f"{name} has only auxiliary traces, and so no target.")
    if not (found.sources.any() or found.receivers.any() or found.numbers.keys() - HEIGHTS):
        raise SeisfillError(f"{name} has no coordinates. Give the targets as CSV or SPS.")
    table = {"source": found.sources, "receiver": found.receivers, **found.numbers}
    table |= {"record": found.records, "channel": found.channels}
    known = {"resolution": found.resolution, "stacked": found.stacked}
    return {name: values[found.seismic] for name, values in table.items()}, known
