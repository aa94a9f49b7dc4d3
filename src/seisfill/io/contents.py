"""Opening the files that a user names, and what can be asked of them in any format."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import Geometry, Grid
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.io.arrays.array_file import ArrayFile
from seisfill.io.inputs import Input, list_inputs
from seisfill.io.options import COORDINATE_UNITS, NO_OVERRIDES, ReadOptions, flag_for
from seisfill.io.placing import Projection
from seisfill.io.scan import Scan
from seisfill.io.segy.contradictions import settle_coordinates, settle_samples, settle_weighting
from seisfill.io.segy.reading import open_segy, open_su
from seisfill.io.segy.seg2 import open_seg2
from seisfill.io.segy.tabulating import Numbering, UnevenTraces
from seisfill.io.segy.trace_file import TraceFile, TraceFiles
from seisfill.traces import SampleStore

_SEGY_FLAGS = ("byte_order", "sample_format", "header_bytes", "coordinate_format")


class Contents(Protocol):
    """The numbered traces of an input, whether it is files of traces or one array.

    Every array here has one entry for each trace. The methods that settle the time axis or the
    unit refuse an input that leaves it unclear, so a description can still give all the rest.
    """

    name: str  # in messages
    paths: list[Path]  # every file that is read, lists of positions and masks included
    options: ReadOptions
    format_name: str
    trace_count: int
    sample_count: int
    trace_code: int  # SEG-Y's code for the live traces; the highest, if there are several
    prestack: bool  # whether it is an array with axes for the sources and for the receivers

    @property
    def files(self) -> TraceFiles | None:
        """The files, if they are of a format with trace headers; None for an array."""

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The shape of an array, less time; None for files of traces."""

    @property
    def projection(self) -> Projection | None:
        """The map on which the positions lie, if the files give them as angles."""

    @property
    def acquisition(self) -> Acquisition | None:
        """Where the traces lie; None for an array that has only its `stations`."""

    @property
    def kinds(self) -> np.ndarray:
        """What each trace is good for, as a `Kind`."""

    @property
    def incomplete(self) -> np.ndarray:
        """Which seismic traces have both good samples and bad ones."""

    @property
    def new(self) -> np.ndarray:
        """Which traces an earlier run made."""

    @property
    def timing(self) -> Mapping[str, np.ndarray]:
        """Header times in milliseconds: the statics unless all zero, and delays if they differ."""

    @property
    def numbering(self) -> Mapping[str, Numbering]:
        """What each of the two sequence numbers in the headers holds."""

    @property
    def store(self) -> SampleStore:
        """The samples to compute with. Those of a live trace are all finite."""

    def read(self, traces: np.ndarray, samples: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return big-endian SEG-Y headers, blank for an array, and the samples as given."""

    def check_unchanged(self) -> None:
        """Refuse to go on if a file was replaced or written to since it was opened."""

    def stations(self) -> Geometry | Grid | None:
        """Return the grids along whose axes an array runs; None for files of traces."""

    def locate(self, trace: int, /) -> str:
        """Name a trace as its user would look for it."""

    def as_stored(self, places: np.ndarray) -> np.ndarray:
        """Convert map positions to the unit of the files' coordinates, which may be an angle."""

    def as_lengths(self, stored: np.ndarray) -> np.ndarray:
        """Convert the files' coordinates to map positions."""

    def dt(self) -> float:
        """Return the sample interval in seconds."""

    def delay(self) -> float:
        """Return the time of the first sample in seconds; the earliest, if traces differ."""

    def unit(self) -> str:
        """Name the unit of map positions: "ft", "cells" if they are none, and otherwise "m"."""

    def stated_unit(self) -> str | None:
        """Return "m" or "ft" if the files or the user say in which the headers' lengths are."""


def open_contents(paths: Sequence[Path], options: ReadOptions = NO_OVERRIDES) -> Contents:
    """Scan one file, several or a folder of them."""
    sources = list_inputs(paths)
    arrays = [source for source in sources if source.kind == "array"]
    if not arrays:
        _refuse(sources[0], options, "variable", "axes", "mask")
        return scan_traces(sources, options)
    if len(sources) > 1:
        raise SeisfillError(f"{arrays[0].name} holds a whole survey. Give it as the only input.")
    _refuse(arrays[0], options, *_SEGY_FLAGS, "trace_code", "geometry")
    return ArrayFile(arrays[0], options)


def scan_traces(sources: list[Input], options: ReadOptions, onto: Projection | None = None) -> Scan:
    """Scan files of traces as one. `onto` is the map of another survey, which they are to share."""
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
    """Work out one file's layout, and settle whatever its bytes and its headers disagree on."""
    if source.kind == "SEG-2":
        _refuse(source, options, *_SEGY_FLAGS)
        return open_seg2(source, options, number)
    if source.kind == "SEG-D":
        raise SeisfillError(f"{source.name} is SEG-D, which is not read. Convert it to SEG-Y.")
    if source.kind == "text":
        raise SeisfillError(f"{source.name} is text. Lists go after --geometry or --targets.")
    if source.kind is None:
        fault = "is cut or in another format" if source.size else "is empty"
        raise SeisfillError(f"{source.name} {fault}. Give SEG-Y, SU, SEG-2, NumPy, MATLAB or HDF5.")
    file = (open_su if source.kind == "SU" else open_segy)(source, options, uneven)
    if not (options.sample_format or options.byte_order):
        file = settle_samples(file)
    file = settle_weighting(file)
    if options.coordinate_format:
        file = replace(file, coordinate_format=options.coordinate_format)
    elif not options.geometry:
        file = settle_coordinates(file)
    return replace(file, coordinate_code=COORDINATE_UNITS.get(options.coordinate_unit or "", 0))


def _refuse(source: Input, options: ReadOptions, *names: str) -> None:
    """Refuse the named options, if they are given, as meaningless for this kind of file."""
    for name in names:
        if getattr(options, name) != getattr(NO_OVERRIDES, name):
            raise SeisfillError(f"{flag_for(name)} does not apply to {source.name}. Leave it out.")
