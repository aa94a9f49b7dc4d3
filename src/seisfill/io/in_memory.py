"""`seisfill.read` and `seisfill.write`: whole files to and from memory, for use in Python."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import IO, Any

import numpy as np

from seisfill import __version__
from seisfill.errors import SeisfillError, unknown
from seisfill.files import atomic, check_output, is_stream
from seisfill.geometry.grids.grid import Geometry, as_xy
from seisfill.geometry.options import ENDS
from seisfill.io.arrays.writing import GRID_AXES, LIST_AXES, VERSION, describe_grids
from seisfill.io.components import place_components
from seisfill.io.contents import Contents, open_contents
from seisfill.io.inputs import label_bytes
from seisfill.io.options import SAMPLE_FORMATS, ReadOptions
from seisfill.io.output import format_of
from seisfill.io.samples import Kind
from seisfill.io.segy import headers as segy
from seisfill.io.segy.extra_headers import (
    count_extra_headers,
    read_extra_headers,
    with_extra_headers,
)
from seisfill.io.segy.headers import BINARY, FILE_HEADER_BYTES, SU_PRIVATE, TEXT_BYTES, TRACE
from seisfill.io.segy.su_writing import (
    check_su_axis,
    pack_su,
    put_stations_at_bins,
    su_byte_order,
    was_su,
    without_time_scalar,
)
from seisfill.io.segy.tabulating import DEAD_CODES
from seisfill.io.segy.text import compose_text
from seisfill.io.segy.time_headers import put_delay
from seisfill.io.segy.trace_file import blocks
from seisfill.io.segy.writing import (
    MEASUREMENT_SYSTEMS,
    pack_file_header,
    pack_traces,
    put_binary,
    time_axis_fields,
)
from seisfill.io.trace_set import Provenance, TraceSet, as_records, plain_headers
from seisfill.traces import Positions

Name = str | os.PathLike[str]
_NUMBERS = ("record", "channel", "trace-code", "cdp", "inline", "crossline", "offset")
_SEQUENCE_FLAGS = ("source_spacing", "receiver_spacing", "source_grid", "receiver_grid")


def read(path: Name | Sequence[Name], **flags: Any) -> TraceSet:
    """Read every trace of a file into memory.

    Args:
        path: Anything that `seisfill interpolate` reads: a file, a folder or a list of them.
        flags: The command's reading flags as keywords, such as `dt=0.004`, `axes="t,r,s"`,
            `geometry=["line.sps", "line.rps", "line.xps"]` or `header_byte={"inline": 221}`.
    """
    contents = open_contents(_paths(path), _options(flags))
    dt, traces = contents.dt(), np.arange(contents.trace_count)
    at = _positions(contents)
    headers, samples = contents.read(traces)
    kinds = np.where(contents.kinds == Kind.AUXILIARY, Kind.AUXILIARY, Kind.LIVE).astype(np.uint8)
    private = np.zeros((len(traces), SU_PRIVATE.stop - SU_PRIVATE.start), np.uint8)
    extra = np.zeros((len(traces), 0, segy.TRACE_HEADER_BYTES), np.uint8)
    if contents.files:
        extra = read_extra_headers(contents.files, traces, count_extra_headers(contents.files) or 0)
        kinds[np.isin(contents.files.fields.get(headers, "trace-code"), DEAD_CODES)] = Kind.DEAD
        private = contents.files.read_su_private(traces)
    else:
        headers = _array_headers(contents, at)
    delay = contents.timing["delay"] / 1e3 if "delay" in contents.timing else contents.delay()
    contents.check_unchanged()
    ends = np.column_stack([at.sources, at.receivers])
    origin = Provenance(contents, _raw_texts(contents), traces, kinds, ends, private, extra)
    unit = "m" if contents.projection else contents.stated_unit()
    places = as_xy(at.sources).copy(), as_xy(at.receivers).copy()
    return TraceSet(samples, *places, dt, delay, unit, as_records(headers), at.depths, origin)


def write(path: Name, traces: TraceSet, *, force: bool = False) -> None:
    """Write traces in the format that the name gives: .sgy, .segy, .su, .npy or .npz.

    Headers and samples go out as they are held, so a big-endian IEEE file that was read comes back
    byte for byte. Positions, an interval or a delay that were changed go into the headers.

    Args:
        path: The file, which appears only once it is complete.
        traces: What `read` gave, or a set made with `TraceSet.of`, `.at` or `.with_samples`.
        force: Replace the file if it exists.
    """
    if not isinstance(traces, TraceSet):
        raise SeisfillError(
            f"write takes a TraceSet, not {type(traces).__name__}. Give "
            "traces.with_samples(array), "
            "traces.at(sources, receivers, array) or TraceSet.of(array, sources, receivers, dt)."
        )
    path = Path(path)
    suffix = format_of(path)
    if is_stream(path) or (path.exists() and not force):
        raise SeisfillError(f"{path} exists. Choose another name, or replace it with force=True.")
    check_output(path, force=True)
    if not len(traces):
        raise SeisfillError("There is no trace to write.")
    traces = traces.with_samples(traces.samples)  # checks them, in case they were replaced
    with atomic(path) as draft, draft.open("wb") as stream:
        if suffix in (".npy", ".npz"):
            _write_array(stream, traces, archive=suffix == ".npz")
        else:
            stream.writelines(_su(traces) if suffix == ".su" else _segy(traces))


def _paths(names: Name | Sequence[Name]) -> list[Path]:
    return [Path(names)] if isinstance(names, str | os.PathLike) else list(map(Path, names))


def _options(flags: dict[str, Any]) -> ReadOptions:
    """Convert keywords to options, taking the forms that are natural in Python."""
    given = {("header_bytes" if name == "header_byte" else name): v for name, v in flags.items()}
    known = [option.name for option in fields(ReadOptions)]
    for name in given.keys() - set(known):
        raise unknown("keyword", name, known)
    given = {name: value for name, value in given.items() if value is not None}
    try:
        for name in given.keys() & _SEQUENCE_FLAGS:
            given[name] = tuple(np.atleast_1d(given[name]).astype(float).tolist())
        if "geometry" in given:
            given["geometry"] = _paths(given["geometry"])
        if "mask" in given:
            given["mask"] = os.fspath(given["mask"])
        if not isinstance(given.get("axes", ""), str):
            given["axes"] = ",".join(given["axes"])
        if "header_bytes" in given:
            places = given["header_bytes"].items()
            given["header_bytes"] = {name.replace("_", "-"): byte for name, byte in places}
        return ReadOptions(**given)
    except SeisfillError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise SeisfillError(f"A keyword of read has a value of the wrong kind: {error}.") from None


def _positions(contents: Contents) -> Positions:
    """Return where the traces lie as the command sees it, or else as their headers say."""
    found, nowhere = contents.acquisition, np.zeros(contents.trace_count)
    at = Positions.of(found.sources, found.receivers) if found else Positions.of(nowhere, nowhere)
    with suppress(SeisfillError):  # traces that cannot be interpolated can still be looked at
        first, *others = place_components(contents)
        at = first.positions[np.arange(contents.trace_count)]
        for placed in others:
            own = placed.acquisition.seismic
            for name, places in vars(at).items():
                places[own] = getattr(placed.positions, name)[own]
    return at


def _array_headers(contents: Contents, at: Positions) -> np.ndarray:
    """Make headers for the traces of an array, with any numbers that the file holds."""
    headers, found = plain_headers(at), contents.acquisition
    numbers = {}
    if found:
        numbers = {**found.numbers, "record": found.records, "channel": found.channels}
    elif not contents.prestack and contents.shape:
        index = 1 + np.indices(contents.shape).reshape(len(contents.shape), -1)
        numbers = dict(
            zip(("inline", "crossline") if index[1:].size else ("cdp",), index, strict=True)
        )
    TRACE.put_measures(headers, {n: numbers[n] for n in _NUMBERS if np.any(numbers.get(n, 0))})
    TRACE.put(headers, "flag", np.where(contents.new, segy.NEW_FLAG, 0))
    return headers


def _raw_texts(contents: Contents) -> tuple[bytes, ...]:
    """Return the text headers of the first file as they are stored, if it is SEG-Y."""
    if not contents.files or not (first := contents.files.files[0]).texts:
        return ()
    label = label_bytes(first.source.read(0, 16))
    extended = [label + FILE_HEADER_BYTES + TEXT_BYTES * k for k in range(len(first.texts) - 1)]
    return tuple(first.source.read(start, TEXT_BYTES) for start in (label, *extended))


def _headers(traces: TraceSet, keep_axis: bool) -> np.ndarray:
    """Return the headers, with whatever was changed in the set's other arrays put into them."""
    headers, origin, at = traces.raw_headers.copy(), traces.provenance, traces.positions
    contents = origin.contents
    table = traces.fields
    moved = (origin.ends != np.column_stack([at.sources, at.receivers])).any(axis=1)
    if moved.any():
        places = {point: getattr(at[moved], f"{point}s") for point in segy.POINTS}
        measures = {n: contents.as_stored(v) if contents else v for n, v in places.items()}
        lengths = np.abs(places["receiver"] - places["source"])
        own = headers[moved]
        table.put_measures(
            own, measures | {"offset": np.copysign(lengths, table.get(own, "offset"))}
        )
        headers[moved] = own

    delays = np.broadcast_to(traces.delay, len(traces))
    differs = ~np.isclose(TRACE.measure(headers, "delay"), 1e3 * delays, rtol=0, atol=1e-4)
    if (differs := differs & (origin.kinds == Kind.LIVE)).any() and (differs & traces.live).any():
        own = headers[differs]
        put_delay(own, delays[differs])
        headers[differs] = own
    if not keep_axis:
        axis = time_axis_fields(traces.dt, traces.samples.shape[1])
        for name in ("sample-interval", "sample-count"):
            TRACE.put(headers, name, axis[name])
    return headers


def _segy(traces: TraceSet) -> Iterator[bytes | memoryview]:
    """Yield the bytes of a SEG-Y file, under the file header that the traces came with if any."""
    origin, length = traces.provenance, traces.samples.shape[1]
    axis = time_axis_fields(traces.dt, length, origin.extra_headers.shape[1])
    keep_axis = _has_own_axis(traces)
    if origin.texts:
        yield _own_file_header(traces, {} if keep_axis else axis)
    else:
        text = compose_text([], [f"Written by seisfill {__version__}."], int(axis["revision"]))
        unit = MEASUREMENT_SYSTEMS[traces.unit]
        yield pack_file_header(text, axis | {"measurement-system": unit, "sorting": 0})
    headers = _headers(traces, keep_axis)
    headers = with_extra_headers(headers, origin.extra_headers, traces.fields, traces.dt, length)
    for block in blocks(len(traces), 4 * length):
        yield pack_traces(headers[block], traces.samples[block])


def _has_own_axis(traces: TraceSet) -> bool:
    """Say whether the headers of the SEG-Y file that was read still state the traces' time axis."""
    origin, length = traces.provenance, traces.samples.shape[1]
    contents = origin.contents
    if not (origin.texts and contents and contents.files) or (origin.traces < 0).any():
        return False
    first = contents.files.files[0]
    is_stated = length in (first.binary("sample-count"), first.binary("extended-sample-count"))
    is_even = all(
        one.extents is None and one.sample_count == length for one in contents.files.files
    )
    return is_stated and is_even and contents.options.dt is None and contents.dt() == traces.dt


def _own_file_header(traces: TraceSet, axis: dict[str, float]) -> bytes:
    """Return the first file's header, with only what no longer holds changed in it."""
    contents, texts = traces.provenance.contents, traces.provenance.texts
    assert contents and contents.files and contents.files.files[0].file_header is not None
    first, header = contents.files.files[0], contents.files.files[0].file_header.copy()
    values: dict[str, float] = {"format": SAMPLE_FORMATS["ieee"]}
    if axis or first.binary("extended-texts") != -1:
        values["extended-texts"] = len(texts) - 1
    if traces.unit != first.unit and not contents.projection:
        values["measurement-system"] = MEASUREMENT_SYSTEMS[traces.unit]
    if axis:  # which sets the revision, so the fields of later ones must not hold junk
        header[BINARY.span("extended-sample-count").start :] = 0
        values |= axis | {"fixed-length": 1}
    elif first.revision == 2:
        start = FILE_HEADER_BYTES + TEXT_BYTES * (len(texts) - 1)
        held = {"trace-count": len(traces), "first-trace": start, "trailers": 0}
        values |= {name: value for name, value in held.items() if first.binary(name)}
        count = traces.provenance.extra_headers.shape[1]
        if first.byte_order != "big" or count != first.header_bytes // segy.TRACE_HEADER_BYTES - 1:
            values |= {"extra-trace-headers": count, "revision": 2, "minor-revision": 0}
    put_binary(header, values)
    return b"".join([texts[0], header[TEXT_BYTES:].tobytes(), *texts[1:]])


def _su(traces: TraceSet) -> Iterator[memoryview]:
    """Yield the bytes of an SU file, in which only an SU input's bytes 181-232 have a meaning."""
    check_su_axis(traces.dt, traces.samples.shape[1])
    contents = traces.provenance.contents
    table = traces.fields
    headers = without_time_scalar(_headers(traces, keep_axis=False))
    is_placed = any(table.measure(headers, end).any() for end in ENDS)
    if not (is_placed or (contents and was_su(contents))):
        put_stations_at_bins(headers, table)
    own = headers.copy()
    own[:, SU_PRIVATE] = traces.provenance.su_private
    is_marked = np.isin(TRACE.get(headers, "flag"), segy.FLAGS)
    own[is_marked, 232:] = headers[is_marked, 232:]
    headers = np.where(table.is_moved, headers, own)
    for block in blocks(len(traces), 4 * traces.samples.shape[1]):
        yield pack_su(headers[block], traces.samples[block], table, su_byte_order(contents))


def _write_array(stream: IO[bytes], traces: TraceSet, archive: bool) -> None:
    """Write an array that was read in its own shape, with time last, and others as a list."""
    contents = traces.provenance.contents
    if np.ndim(traces.delay):
        raise SeisfillError("The traces have mixed delays. Write SEG-Y or SU.")
    shape: tuple[int, ...] = (len(traces),)
    stations = None
    is_whole = contents and np.array_equal(traces.provenance.traces, range(contents.trace_count))
    if is_whole and contents and contents.shape:
        shape, stations = contents.shape, None if contents.acquisition else contents.stations()
    data = traces.samples.reshape(*shape, -1)
    if not archive:
        np.save(stream, data)
        return

    axes = GRID_AXES if isinstance(stations, Geometry) else LIST_AXES
    entries: dict[str, Any] = {"data": data, "axes": (*axes[len(shape)], "t"), "version": VERSION}
    entries |= {"dt": traces.dt, "delay": traces.delay}
    entries["mask"] = (traces.provenance.kinds == Kind.LIVE).reshape(shape)
    entries["new"] = (traces.headers["flag"] == segy.NEW_FLAG).reshape(shape)
    if traces.unit:
        entries["unit"] = traces.unit
    if isinstance(stations, Geometry) and contents and contents.unit() != "cells":
        entries |= describe_grids(stations)
    elif stations is None:
        entries["source_xy"] = traces.sources.reshape(*shape, 2)
        entries["receiver_xy"] = traces.receivers.reshape(*shape, 2)
        columns = {name: traces.headers[name.replace("-", "_")] for name in _NUMBERS}
        for name, values in (columns | {"receiver-depth": traces.depths}).items():
            if values.any():
                entries[name.replace("-", "_")] = values.reshape(shape)
    np.savez(stream, **entries)
