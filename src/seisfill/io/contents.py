"""Opening what a user names: the files of a survey, and the lists of the traces wanted from it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.io.arrays.array_file import ArrayFile
from seisfill.io.inputs import TRACE_KINDS, Input, list_inputs
from seisfill.io.lists.tables import HEIGHTS, Table, acquisition_of, joined
from seisfill.io.options import COORDINATE_UNITS, NO_OVERRIDES, ReadOptions, flag_for
from seisfill.io.placing import Projection
from seisfill.io.samples import Kind
from seisfill.io.scan import Scan, UnevenTraces, read_lists
from seisfill.io.segy.contradictions import settle_coordinates, settle_samples
from seisfill.io.segy.headers import DEGREES
from seisfill.io.segy.reading import open_segy, open_su
from seisfill.io.segy.seg2 import open_seg2
from seisfill.io.segy.trace_file import TraceFile, TraceFiles

Contents = Scan | ArrayFile
_SEGY_FLAGS = ("byte_order", "sample_format", "header_bytes", "coordinate_format")


def open_contents(paths: Sequence[Path], options: ReadOptions = NO_OVERRIDES) -> Contents:
    """Scan one file, several or a folder of them."""
    sources = list_inputs(paths)
    if not (arrays := [source for source in sources if source.kind == "array"]):
        _refuse(sources[0], options, "variable", "axes", "mask")
        return _scan(sources, options, None)
    if len(sources) > 1:
        raise SeisfillError(f"{arrays[0].name} holds a whole survey. Give it as the only input.")
    _refuse(arrays[0], options, *_SEGY_FLAGS, "trace_code", "geometry")
    return ArrayFile(arrays[0], options)


def read_targets(paths: Sequence[Path], contents: Contents) -> Acquisition:
    """The targets in their order, with positions as `contents` has its own."""
    sources, tables = list_inputs(paths), []
    known: dict[str, Any] = {}
    if arrays := [source for source in sources if source.kind == "array"]:
        raise SeisfillError(f"{arrays[0].name} is an array or a workbook. Give CSV, SPS or traces.")
    for are_traces, group in groupby(sources, lambda source: source.kind in TRACE_KINDS):
        if are_traces:
            table, known = _traces_as_targets(list(group), contents)
        else:
            table = _on_map(read_lists(list(group), None)[0], contents)
        tables.append(table)
    table, name = joined(tables), ", ".join(source.name for source in sources[:3])
    kinds = np.full(len(table["source"]), Kind.LIVE, np.uint8)
    return acquisition_of(table, kinds, lambda row: f"target {row + 1} of {name}", **known)


def _traces_as_targets(sources: list[Input], contents: Contents) -> tuple[Table, dict]:
    """Their table, and what else is known of their positions."""
    own, name = contents.options, sources[0].name
    options = ReadOptions(header_bytes=own.header_bytes, coordinate_unit=own.coordinate_unit)
    found = _scan(sources, options, contents.projection).acquisition
    if not found.seismic.any():  # a dead trace has a position too
        raise SeisfillError(f"{name} has only auxiliary traces, and so no target.")
    if not (found.sources.any() or found.receivers.any() or found.numbers.keys() - HEIGHTS):
        raise SeisfillError(f"{name} has no coordinates. Give the targets as CSV or SPS.")
    table = {"source": found.sources, "receiver": found.receivers, **found.numbers}
    table |= {"record": found.records, "channel": found.channels}
    known = {"resolution": found.resolution, "stacked": found.stacked}
    return {name: values[found.seismic] for name, values in table.items()}, known


def _on_map(table: Table, contents: Contents) -> Table:
    """For a survey in angles, a list may be in its unit, in degrees or in its UTM zone."""
    if not (own := contents.projection) or not (found := contents.acquisition):
        return table
    places = np.array([table["source"], table["receiver"]])
    readings = (places, own.to_map(places), replace(own, code=DEGREES).to_map(places))
    recorded = np.where(found.receivers, found.receivers, found.numbers.get("midpoint", 0))
    known = recorded[np.abs(recorded).argmax()]
    sources, receivers = min(readings, key=lambda reading: np.median(np.abs(reading - known)))
    return table | {"source": sources, "receiver": receivers}


def _scan(sources: list[Input], options: ReadOptions, onto: Projection | None) -> Scan:
    # A SEG-2 record with no number of its own takes the one in its name, or its turn.
    named = [int((re.findall(r"\d{1,9}", source.path.stem) or [0])[-1]) for source in sources]
    numbers = named if len(set(named)) == len(named) else range(1, len(named) + 1)

    def scan(uneven: bool) -> Scan:
        files = [_open(one, options, uneven, n) for one, n in zip(sources, numbers, strict=True)]
        return Scan(TraceFiles(files), options, onto)

    try:
        return scan(uneven=False)
    except UnevenTraces:  # their sizes made up for each other between the headers first looked at
        return scan(uneven=True)


def _open(source: Input, options: ReadOptions, uneven: bool, number: int) -> TraceFile:
    if source.kind == "SEG-2":
        _refuse(source, options, *_SEGY_FLAGS)
        return open_seg2(source, options, number)
    if source.kind == "text":
        raise SeisfillError(f"{source.name} is text. Lists go after --geometry or --targets.")
    if source.kind is None:
        fault = "is cut or in another format" if source.size else "is empty"
        raise SeisfillError(f"{source.name} {fault}. Give SEG-Y, SU, SEG-2, NumPy or MATLAB.")
    file = (open_su if source.kind == "SU" else open_segy)(source, options, uneven)
    if not (options.sample_format or options.byte_order):
        file = settle_samples(file)
    if options.coordinate_format:
        file = replace(file, coordinate_format=options.coordinate_format)
    elif not options.geometry:
        file = settle_coordinates(file)
    return replace(file, coordinate_code=COORDINATE_UNITS.get(options.coordinate_unit or "", 0))


def _refuse(source: Input, options: ReadOptions, *names: str) -> None:
    for name in names:
        if getattr(options, name) != getattr(NO_OVERRIDES, name):
            raise SeisfillError(f"{flag_for(name)} does not apply to {source.name}. Leave it out.")
