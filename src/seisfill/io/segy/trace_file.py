"""Reading traces as SEG-Y headers and samples, in bounded blocks and with no memory map."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.io.inputs import Input
from seisfill.io.samples import as_floats, data_bytes, decode, swap_pairs
from seisfill.io.segy import headers as segy
from seisfill.io.segy.headers import EXTENSION, TRACE, TRACE_HEADER_BYTES, Fields

BLOCK_BYTES = 4 * 2**20
# The last bytes of the first extension header, sorted so as to be the same in any byte order.
_EXTENSION_NAMES = np.sort([[0] * 8, list(b"SEG00001"), list("SEG00001".encode("cp037"))])
_PROBED_TRACES, _PROBED_SAMPLES = 64, 2**17
_LARGEST_WEIGHTING = 90  # beyond which samples would leave the range of float32
_MOST_PADDING = 20  # times the size of the files


def blocks(count: int, item_bytes: int, block_bytes: int = BLOCK_BYTES) -> Iterator[slice]:
    """Cut `count` items into runs of about `block_bytes`."""
    step = max(1, block_bytes // item_bytes)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def is_first_extension(blocks: np.ndarray) -> np.ndarray:
    """Say which of some 240-byte headers are revision 2's Extension 1, by their names."""
    return (np.sort(blocks[:, None, 232:]) == _EXTENSION_NAMES).all(axis=2).any(axis=1)


def is_weighting(powers: np.ndarray) -> np.ndarray:
    """Say which values of bytes 169-170 can be meant as the N of a factor of 2 to the power -N."""
    return np.abs(powers.astype(np.int32)) <= _LARGEST_WEIGHTING


@dataclass(frozen=True, eq=False)
class TraceFile:
    """How one file is laid out. Whatever that is, it reads as big-endian revision 1."""

    source: Input
    byte_order: str
    sample_format: str
    fields: Fields
    sample_count: int = 0  # of the longest trace; shorter ones are padded with zeros
    trace_count: int = 0
    first_trace: int = 0  # in bytes
    header_bytes: int = TRACE_HEADER_BYTES  # revision 2 allows more headers than one
    # If the traces differ in size: where each one's header and samples start, and its length.
    extents: np.ndarray | None = None
    is_probed: bool = False  # whether only some headers were seen to give the one size
    revision: int | None = None  # of SEG-Y
    file_header: np.ndarray | None = None  # the first 3600 bytes, big-endian
    texts: Sequence[str] = ()
    exact_interval: float = 0  # in microseconds, where the two-byte fields only approximate it
    unit: str | None = None
    is_weighted: bool = False  # whether integer samples are to be scaled by their weighting factors
    # What is read otherwise than the headers say, and the warnings that tell of it.
    sample_order: str | None = None
    coordinate_format: str = "int"
    coordinate_scalar: int = 0
    coordinate_code: int = 0
    remarks: tuple[str, ...] = ()

    def remarking(self, remark: str, **changes: Any) -> Self:
        """Return the layout with some changes, and with a warning that tells of them."""
        return replace(self, remarks=(*self.remarks, remark), **changes)

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + data_bytes(self.sample_count, self.sample_format)

    @property
    def format_name(self) -> str:
        kind = self.source.kind if self.revision is None else f"SEG-Y rev {self.revision}"
        order = "pairs swapped" if self.byte_order == "pairs" else f"{self.byte_order}-endian"
        return f"{kind}, {order}, {self.sample_format} samples"

    @property
    def probes(self) -> np.ndarray:
        """Traces from all over the file: the first, the last, and others at no regular step."""
        count = np.clip(_PROBED_SAMPLES // max(self.sample_count, 1), 4, _PROBED_TRACES)
        spread = np.arange(count) * 0.618034 % 1 * self.trace_count
        return np.unique(np.r_[spread.astype(int), self.trace_count - 1])

    def blocks(self, count: int) -> Iterator[slice]:
        """Cut `count` traces into runs that are small both on disk and once decoded."""
        return blocks(count, max(self.trace_bytes, 4 * self.sample_count))

    def binary(self, name: str) -> Any:
        """Return a field of the binary header, or zero where there is none."""
        return 0 if self.file_header is None else segy.BINARY.get(self.file_header, name).item()

    def lengths(self, traces: np.ndarray) -> np.ndarray:
        if self.extents is None:
            return np.full(len(traces), self.sample_count, np.uint32)
        return self.extents[traces, 2]

    def read_raw(self, traces: np.ndarray, samples: bool = True) -> list[np.ndarray]:
        """Return the bytes of the headers, and those of the samples if they are wanted."""
        head = min(self.header_bytes, 2 * TRACE_HEADER_BYTES)
        if self.extents is None:
            starts = self.first_trace + traces.astype(np.int64) * self.trace_bytes
            raw = self.source.read_rows(starts, self.trace_bytes if samples else head)
            return [raw[:, :head], raw[:, self.header_bytes :]]
        header_starts, data_starts, lengths = self.extents[traces].T
        raw = self.source.read_rows(header_starts, head)
        sizes, width = data_bytes(lengths, self.sample_format), self.trace_bytes - self.header_bytes
        return [raw, self.source.read_rows(data_starts, width, sizes)] if samples else [raw]

    def read_extra(self, traces: np.ndarray, count: int) -> np.ndarray:
        """Return the bytes of the `count` headers that follow each trace's standard one."""
        starts = self.first_trace + traces.astype(np.int64) * self.trace_bytes
        starts = starts if self.extents is None else self.extents[traces, 0]
        raw = self.source.read_rows(starts + TRACE_HEADER_BYTES, count * TRACE_HEADER_BYTES)
        return swap_pairs(raw) if self.byte_order == "pairs" else raw

    def read_headers(self, traces: np.ndarray) -> np.ndarray:
        return self.headers(traces, self.read_raw(traces, samples=False)[0])

    def samples(self, traces: np.ndarray, raw: list[np.ndarray]) -> np.ndarray:
        """Decode the samples from what `read_raw` gave."""
        samples = decode(raw[1], self.sample_format, self.sample_order or self.byte_order)
        if self.is_weighted:
            headers = self.big_endian(raw[0][:, :TRACE_HEADER_BYTES])
            powers = TRACE.get(headers, "weighting").astype(np.int32)
            samples = np.ldexp(samples, -np.where(is_weighting(powers), powers, 0)[:, None])
        return samples

    def headers(self, traces: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """Convert raw headers to big-endian revision 1, in which they mean what they say."""
        headers, fields = self.big_endian(raw[:, :TRACE_HEADER_BYTES]), self.fields
        if self.source.kind == "SU":
            self._clear_su_fields(headers)
        elif not self.revision:
            # These bytes were free before revision 1, where they came to scale the times.
            is_stray = ~segy.is_standard_scalar(TRACE.get(headers, "time-scalar"))
            is_stray &= headers[:, segy.TIMES].any(axis=1)
            headers[is_stray, 214:216] *= fields.is_moved[214:216]
        if self.is_weighted:  # `samples` applies it
            powers = TRACE.get(headers, "weighting")
            TRACE.put(headers, "weighting", np.where(is_weighting(powers), 0, powers))
        if self.coordinate_code:
            fields.put(headers, "coordinate-code", self.coordinate_code)
        if self.coordinate_scalar:
            fields.put(headers, "coordinate-scalar", self.coordinate_scalar)

        measures = {}  # what is held otherwise than as integers in the standard header
        for name in segy.COORDINATES if self.coordinate_format != "int" else ():
            values = as_floats(fields.get(headers, name), self.coordinate_format)
            measures[name] = segy.apply_scalar(values, fields.get(headers, "coordinate-scalar"))
        for name, values in self.extension(raw).items():
            is_length = name in ("sample-count", "sample-interval", "headers")
            if not is_length and name not in fields.moves and values.any():
                measures[name] = np.where(values, values, measures.get(name, np.nan))
        fields.put_measures(headers, measures)
        return headers

    def extension(self, raw: np.ndarray) -> dict[str, np.ndarray]:
        """Return the fields of revision 2's first extension header, or zeros for another."""
        if raw.shape[1] < 2 * TRACE_HEADER_BYTES:
            return {}
        block = (swap_pairs(raw) if self.byte_order == "pairs" else raw)[:, TRACE_HEADER_BYTES:]
        is_first = is_first_extension(block)
        found = {name: EXTENSION.get(block, name) for name in EXTENSION.places}
        if self.byte_order == "little":
            found = {name: values.byteswap() for name, values in found.items()}
        return {name: np.where(is_first & np.isfinite(v), v, 0) for name, v in found.items()}

    def _clear_su_fields(self, headers: np.ndarray) -> None:
        """Blank SU's own values in bytes 181-240, but keep the bins that `segyread` left there."""
        is_moved = self.fields.is_moved
        words = np.abs(headers[:, 180:196].view(">i4").astype(np.int64))
        d1, f1, d2, f2 = (words > 8e8).T  # too large for bins and their positions, so floats
        is_ours = np.isin(TRACE.get(headers, "flag"), segy.FLAGS)
        headers[d1 | d2 | f2 | (f1 & (words[:, 0] == 0)), 180:196] *= is_moved[180:196]
        headers[:, 196:232] *= is_moved[196:232]
        headers[~is_ours, 232:] *= is_moved[232:]

    def big_endian(self, raw: np.ndarray) -> np.ndarray:
        """Return a copy of raw 240-byte headers with only their byte order changed."""
        if self.byte_order != "little":
            return swap_pairs(raw) if self.byte_order == "pairs" else raw.copy()
        is_named = (raw[:, 232:235] == tuple(b"SEG")).all(axis=1)  # as revision 2 allows, in text
        headers = raw.take(self.fields.swap(is_su=self.revision is None), axis=1)
        headers[is_named, 232:] = raw[is_named, 232:]
        return headers


class TraceFiles:
    """Several files read as one, their traces numbered on from file to file."""

    def __init__(self, files: Sequence[TraceFile]) -> None:
        self.files, self.fields = files, files[0].fields
        self.paths = [file.source.path for file in files]
        self.name = files[0].source.name
        if len(files) > 1:
            self.name += f" (with {len(files) - 1} more)"
        self.format_name = "; ".join(dict.fromkeys(file.format_name for file in files))
        self.sample_count = max(file.sample_count for file in files)
        self.starts = np.cumsum([0, *(file.trace_count for file in files)])
        self.trace_count = int(self.starts[-1])
        if self.trace_count * self.sample_count > _MOST_PADDING * sum(f.source.size for f in files):
            raise SeisfillError(
                f"A few traces of {self.name} are far longer than the others "
                f"({self.sample_count:,} samples). Cut them to one length."
            )

    def locate(self, trace: int) -> str:
        """Name a trace as its user would look for it."""
        number = int(np.searchsorted(self.starts, trace, "right")) - 1
        return f"trace {trace - self.starts[number] + 1} of {self.files[number].source.name}"

    def read(
        self, traces: np.ndarray, *, headers: bool = True, samples: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return headers and float32 samples. What is not wanted has no columns."""
        heads = np.empty((len(traces), TRACE_HEADER_BYTES * headers), np.uint8)
        data = np.zeros((len(traces), self.sample_count * samples), np.float32)
        for file, rows, own in self.by_file(traces):
            raw, length = file.read_raw(own, samples), min(file.sample_count, self.sample_count)
            if headers:
                heads[rows] = file.headers(own, raw[0])
            if samples:
                data[rows, :length] = file.samples(own, raw)[:, :length]
        return heads, data

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        return self.read(traces, headers=False)[1]

    def read_su_private(self, traces: np.ndarray) -> np.ndarray:
        """Return SU's own bytes 181-240, big-endian, which `read` clears. Others get zeros."""
        private = np.zeros((len(traces), TRACE_HEADER_BYTES), np.uint8)
        for file, rows, own in self.by_file(traces):
            if file.source.kind == "SU":
                private[rows] = file.big_endian(file.read_raw(own, samples=False)[0])
        return private[:, segy.SU_PRIVATE]

    def lengths(self, traces: np.ndarray) -> np.ndarray:
        """Return how many samples some traces have in their files."""
        lengths = np.zeros(len(traces), np.int64)
        for file, rows, own in self.by_file(traces):
            lengths[rows] = file.lengths(own)
        return lengths

    def by_file(self, traces: np.ndarray) -> Iterator[tuple[TraceFile, np.ndarray, np.ndarray]]:
        """Yield blocks in disk order: a file, places in `traces`, and their numbers in it."""
        order = np.argsort(traces, kind="stable")
        edges = np.searchsorted(traces[order], self.starts)
        for number in np.flatnonzero(np.diff(edges)).tolist():
            file, rows = self.files[number], order[edges[number] : edges[number + 1]]
            for block in file.blocks(len(rows)):
                yield file, rows[block], traces[rows[block]] - self.starts[number]
