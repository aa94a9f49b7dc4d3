"""Writing a plan's traces as big-endian IEEE SEG-Y."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.merging import Merge
from seisfill.io.options import SAMPLE_FORMATS
from seisfill.io.samples import Kind
from seisfill.io.segy import headers as segy
from seisfill.io.segy.carried import place_carried
from seisfill.io.segy.ensembles import SHOT_SORTED, ensemble_fields
from seisfill.io.segy.extra_headers import (
    count_extra_headers,
    read_extra_headers,
    with_extra_headers,
)
from seisfill.io.segy.headers import BINARY, TEXT_BYTES, TRACE, TRACE_HEADER_BYTES
from seisfill.io.segy.new_headers import NewHeaders
from seisfill.io.segy.text import compose_text, holds_notes
from seisfill.io.segy.time_headers import put_delay

SEGY_SUFFIXES = (".sgy", ".segy")
MEASUREMENT_SYSTEMS = {None: 0, "m": 1, "ft": 2}
_FLAG_NOTE = "seisfill marks the traces it made with FILL (ASCII) in header bytes 237-240."
_DISTANCE_NOTE = "Bytes 233-236: their distance from the nearest recorded trace, times 100."
_CLASS_NOTES = {
    "offset-class": "Bytes 171-172: offset class, 173-174: azimuth sector, 175-176: azimuth.",
    "tile-inline": "Bytes 171-172: inline tile, 173-174: crossline tile, 175-176: azimuth.",
    "cdp-trace": "Bytes 25-28: trace number in its CDP, 177-178: fold, 181-188: bin centre.",
}
_LAST_REVISION_0_BYTE = 3260
_CHECKED_HEADERS = 2000


class SegyWriter:
    """Makes the bytes of an output: a head, and then `count` records of `record_bytes` each.

    The records are the plan's rows, with the carried traces among them. If it is only `copying`,
    as `decimate` does, nothing is said of new traces and one file's traces keep their numbers.
    """

    is_segy = True  # and so has a text header, and room for further trace headers

    def __init__(self, contents: Contents, plan: Plan, copying: bool = False) -> None:
        self.contents, self.plan, self._copying = contents, plan, copying
        self.first = contents.files.files[0] if contents.files else None
        self.fields = contents.files.fields if contents.files else TRACE
        self._texts = self.first.texts if self.first else []
        self._carried, self._carried_at = place_carried(plan, contents.acquisition)
        self.count = len(plan) + len(self._carried)
        self._extra = (count_extra_headers(contents.files) or 0) if self.is_segy else 0
        self.record_bytes = TRACE_HEADER_BYTES * (1 + self._extra) + 4 * contents.sample_count
        self._counters = [name for name, one in contents.numbering.items() if one.counts_traces]
        if copying and self.first and len(contents.paths) == 1:
            self._counters = []

    @cached_property
    def new(self) -> NewHeaders:
        return NewHeaders(self.contents, self.plan)

    def size(self) -> int:
        """Return the size of the file, less any extended text that the notes may need."""
        extended = len(compose_text(self._texts, [])) - 1
        return segy.FILE_HEADER_BYTES + TEXT_BYTES * extended + self.count * self.record_bytes

    def check(self) -> None:
        """Refuse what cannot be written, and make the extreme headers so that an error is early."""
        for name in self.fields.moves:
            if self.fields.span(name).stop > self.fields.span("flag").start:
                raise SeisfillError(
                    f"Bytes 237-240 hold the {name}, where the flag of new traces must go. "
                    "Write a .npz file instead."
                )
        self._check_carried_lengths()
        if count_extra_headers(self.contents.files) != self._extra:
            warn(
                f"The further trace headers of {self.contents.name} are left out. Only SEG-Y keeps "
                "them, and only if all traces have as many."
            )
        if self.is_segy and self.plan.bins and not holds_notes(self._texts, self._bin_notes()):
            warn("The input's text header is full, so the output's cannot state the bin grid.")
        bare = np.flatnonzero((self.plan.origins < 0) | (self.first is None))
        if bare.size:
            picks = [np.linspace(0, len(bare) - 1, _CHECKED_HEADERS).astype(int)]
            for values in self.plan.numbers.values():
                picks.append(np.array([values[bare].argmin(), values[bare].argmax()]))
            self._correct(self.new.make(bare[np.unique(np.concatenate(picks))]))
        self._correct(self.new.examples.headers.copy())

    def head(self, notes: Sequence[str]) -> bytes:
        """Return all that comes before the first trace, with the notes in the text header."""
        contents, plan = self.contents, self.plan
        values = time_axis_fields(contents.dt(), contents.sample_count, self._extra)
        values |= ensemble_fields(contents, plan, self.new)
        values["measurement-system"] = MEASUREMENT_SYSTEMS[contents.stated_unit()]
        notes = [*self._bin_notes(), *notes]
        if not self._copying:
            notes += [_FLAG_NOTE, _DISTANCE_NOTE] if "distance" in plan.numbers else [_FLAG_NOTE]
        texts = compose_text(self._texts, notes, int(values["revision"]))
        return pack_file_header(texts, values, self.first.file_header if self.first else None)

    def records(self, span: slice, merge: Merge) -> memoryview:
        """Return the bytes of some consecutive traces of the output."""
        first, last = self._carried_at.searchsorted([span.start, span.stop])
        block = merge(slice(span.start - first, span.stop - last))
        headers, samples = self._correct(self.new.of(block)), block.samples
        origins = self.plan.origins[block.rows]
        if first < last:
            traces = self._carried[first:last]
            before = self._carried_at[first:last] - span.start - np.arange(last - first)
            more_headers, more_samples = self._read_carried(traces)
            headers = np.insert(headers, before, more_headers, axis=0)
            samples = np.insert(samples, before, more_samples, axis=0)
            origins = np.insert(origins, before, traces)
        self.new.put(headers, dict.fromkeys(self._counters, 1 + np.r_[span]))
        return self._pack(headers, samples, origins, span)

    def _pack(
        self, headers: np.ndarray, samples: np.ndarray, origins: np.ndarray, span: slice
    ) -> memoryview:
        """Join finished headers and samples. `origins` are their input traces, or -1."""
        contents = self.contents
        if contents.files and self._extra:
            extra = read_extra_headers(contents.files, origins, self._extra)
            axis = contents.dt(), contents.sample_count
            headers = with_extra_headers(headers, extra, self.fields, *axis)
        return pack_traces(headers, samples)

    def _bin_notes(self) -> list[str]:
        """State the bin grid, if there is one, and which bytes hold each trace's class."""
        plan = self.plan
        if not plan.bins:
            return []
        fields = [note for name, note in _CLASS_NOTES.items() if name in plan.numbers]
        grid, utm = plan.bins.describe(self.contents.unit()), self.contents.projection
        if utm:
            grid.append(f"Corners are in UTM zone {utm.zone}{'S' if utm.south else 'N'}, WGS 84.")
        return [*grid, *fields]

    def _correct(self, headers: np.ndarray) -> np.ndarray:
        """Set the fields that readers rely on and the input may have had blank or wrong."""
        axis = time_axis_fields(self.contents.dt(), self.contents.sample_count)
        for name in ("sample-interval", "sample-count"):
            self.fields.put(headers, name, axis[name])
        if self.contents.options.delay is not None:
            put_delay(headers, self.contents.options.delay)
        return headers

    def _read_carried(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return carried traces as they came. An auxiliary one may have an interval of its own."""
        headers, samples = self.contents.read(traces)
        intervals = self.fields.get(headers, "sample-interval")
        is_own = (self.contents.kinds[traces] == Kind.AUXILIARY) & (intervals > 0)
        self._correct(headers)
        if self.contents.options.dt is None:
            usual = self.fields.get(headers, "sample-interval")
            self.fields.put(headers, "sample-interval", np.where(is_own, intervals, usual))
        return headers, samples

    def _check_carried_lengths(self) -> None:
        """Refuse to cut an auxiliary trace, such as a sweep, to the length of the seismic ones."""
        contents = self.contents
        traces = self._carried[contents.kinds[self._carried] == Kind.AUXILIARY]
        if contents.files and traces.size:
            lengths = contents.files.lengths(traces)
            if lengths.max() > contents.sample_count:
                raise SeisfillError(
                    f"The auxiliary {contents.locate(int(traces[lengths.argmax()]))} has "
                    f"{lengths.max():,} samples, and an output holds only the seismic traces' "
                    f"{contents.sample_count:,}. To leave auxiliary traces out, give --trace-code "
                    f"{contents.trace_code}."
                )


def time_axis_fields(dt: float, sample_count: int, extra_headers: int = 0) -> dict[str, float]:
    """Return the binary header's interval and length, in the lowest revision that holds them.

    Revision 1 has signed two-byte fields. Revision 2 reads them as unsigned and adds long ones, to
    which a zero in the short ones sends a reader. Further trace headers need it too.
    """
    microseconds = 1e6 * dt
    exact = {"sample-interval": microseconds, "sample-count": sample_count}
    short = {name: max(value, 1) if round(value) < 2**16 else 0 for name, value in exact.items()}
    is_whole = abs(microseconds - round(microseconds)) < 1e-6 * microseconds
    if is_whole and max(round(microseconds), sample_count) < 2**15 and not extra_headers:
        return short | {"revision": 1}
    long = {f"extended-{name}": value for name, value in exact.items()}
    return (
        short
        | long
        | {"revision": 2, "byte-order-mark": 0x01020304, "extra-trace-headers": extra_headers}
    )


def pack_file_header(
    texts: list[bytes], values: dict[str, float], original: np.ndarray | None = None
) -> bytes:
    """Return everything before the first trace. Fields not in `values` come from the `original`."""
    header = np.zeros(segy.FILE_HEADER_BYTES, np.uint8)
    if original is not None:
        header[:_LAST_REVISION_0_BYTE] = original[:_LAST_REVISION_0_BYTE]
    else:
        BINARY.put(header, "sorting", SHOT_SORTED)
    usual = {
        "format": SAMPLE_FORMATS["ieee"],
        "revision": 1,
        "fixed-length": 1,
        "extended-texts": len(texts) - 1,
    }
    put_binary(header, {**usual, **values})
    return b"".join([texts[0], header[TEXT_BYTES:].tobytes(), *texts[1:]])


def put_binary(header: np.ndarray, values: dict[str, float]) -> None:
    """Store values in the binary header, given the first 3600 bytes of a file."""
    for name, value in values.items():
        if name == "extended-sample-interval":
            header[BINARY.span(name)].view(">f8")[:] = value
        else:
            BINARY.put(header, name, value)


def pack_traces(headers: np.ndarray, samples: np.ndarray, byte_order: str = "big") -> memoryview:
    """Put each header before its samples, which become IEEE floats in the given byte order."""
    width = headers.shape[1]
    traces = np.empty((len(samples), width + 4 * samples.shape[1]), np.uint8)
    traces[:, :width] = headers
    traces[:, width:].view(">f4" if byte_order == "big" else "<f4")[:] = samples
    return traces.data
