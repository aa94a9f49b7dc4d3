"""Traces held in memory with their positions and headers, as `seisfill.read` gives them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import as_xy
from seisfill.geometry.options import AS_SHOT, GridFlags
from seisfill.geometry.plans.dispatch import plan_component
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.io.components import place_components
from seisfill.io.contents import Contents
from seisfill.io.samples import Kind, Mended, classify, count_gaps_as_live, single_precision
from seisfill.io.segy import headers as segy
from seisfill.io.segy.headers import TRACE, TRACE_HEADER_BYTES
from seisfill.io.segy.new_headers import NewHeaders
from seisfill.io.segy.tabulating import DEAD_CODES
from seisfill.traces import InMemory, Positions, Traces


def _header_type() -> np.dtype:
    """Name every word of a trace header, so that copies of it lose no byte."""
    named = {place: name for name, place in TRACE.places.items() if not name.startswith("word")}
    words, byte = [], 1
    for width in segy.SEGY_WIDTHS:
        kind = "u2" if (byte, "u2") in named else f"i{width}"
        words.append((named.get((byte, kind), f"byte-{byte}").replace("-", "_"), ">" + kind))
        byte += width
    return np.dtype(words)


HEADER = _header_type()


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a set remembers of where its traces came from. The arrays have a row for each trace."""

    contents: Contents | None
    texts: tuple[bytes, ...]  # the text headers of a SEG-Y file, in its own encoding
    traces: np.ndarray  # the number of each in the contents, or -1
    kinds: np.ndarray  # as far as headers tell; samples may change
    ends: np.ndarray  # the source and receiver that each header states, as x + iy
    su_private: np.ndarray  # bytes 181-240 of an SU input's headers
    extra_headers: np.ndarray  # those of revision 2, as (traces, count, 240)

    def __getitem__(self, rows: Any) -> "Provenance":
        names = ("traces", "kinds", "ends", "su_private", "extra_headers")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @classmethod
    def of_new(cls, at: Positions, like: "Provenance | None" = None) -> "Provenance":
        """Describe traces that are in no file yet, but may follow the habits of one."""
        return cls(
            like.contents if like else None,
            like.texts if like else (),
            np.full(len(at), -1),
            np.full(len(at), Kind.LIVE, np.uint8),
            np.column_stack([at.sources, at.receivers]),
            np.zeros((len(at), TRACE_HEADER_BYTES - segy.SU_PRIVATE.start), np.uint8),
            np.zeros((len(at), 0, TRACE_HEADER_BYTES), np.uint8),
        )


@dataclass(frozen=True, eq=False, repr=False)
class TraceSet:
    """Traces in memory, in the order of their file, dead and auxiliary ones included.

    Index it as you would an array's first axis: `shots[shots.headers["record"] == 12]`. Its arrays
    may be changed in place before it is written.

    Attributes:
        samples: Float32 of shape (traces, time).
        sources: The x and y of each trace's source, (traces, 2). A stacked trace has its bin here,
            and coordinates in angles are given in the metres of their UTM zone.
        receivers: The same for its receiver.
        dt: The sample interval in seconds.
        delay: The time of the first sample in seconds; one for each trace, if they differ.
        unit: "m" or "ft", or None if the file does not say.
        headers: The SEG-Y trace headers as they are stored, in a structured array with fields such
            as "record", "channel", "cdp", "offset", "inline" and "byte_157".
        depths: How far down each receiver is if they lie in a borehole, and otherwise zero.
    """

    samples: np.ndarray
    sources: np.ndarray
    receivers: np.ndarray
    dt: float
    delay: float | np.ndarray
    unit: str | None
    headers: np.ndarray
    depths: np.ndarray
    provenance: Provenance = field(repr=False)

    @classmethod
    def of(
        cls,
        samples: ArrayLike,
        sources: ArrayLike,
        receivers: ArrayLike,
        dt: float,
        delay: float = 0.0,
        unit: str | None = None,
    ) -> "TraceSet":
        """Make a set from bare arrays. Consecutive traces with one source become one record."""
        if not (isinstance(dt, float | np.floating) and 0 < dt < 1 and np.isfinite(delay)):
            raise SeisfillError(f"dt is {dt} and delay {delay}. Give seconds: 4 ms is 0.004.")
        if unit not in (None, "m", "ft"):
            raise SeisfillError(f'The unit is {unit!r}. Give "m", "ft" or None.')
        at = _positions(sources, receivers)
        headers, origin = as_records(plain_headers(at)), Provenance.of_new(at)
        ends = as_xy(at.sources), as_xy(at.receivers)
        return cls(
            _samples(samples, len(at)), *ends, float(dt), delay, unit, headers, at.depths, origin
        )

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: Any) -> "TraceSet":
        rows = np.atleast_1d(np.arange(len(self))[rows])
        names = ["samples", "sources", "receivers", "headers", "depths", "provenance"]
        names += ["delay"] if np.ndim(self.delay) else []
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.samples, dtype, copy=copy)

    def __repr__(self) -> str:
        return (
            f"TraceSet({len(self):,} traces of {self.samples.shape[1]:,} samples at {self.dt:g} s)"
        )

    @property
    def live(self) -> np.ndarray:
        """Which traces can be drawn on: those that are not dead, auxiliary or mostly NaN."""
        is_seismic = self.provenance.kinds == Kind.LIVE
        kinds, is_incomplete = classify(self.samples)
        kinds[~is_seismic] = Kind.DEAD
        count_gaps_as_live(kinds, is_incomplete)
        return kinds == Kind.LIVE

    @property
    def positions(self) -> Positions:
        """The sources, receivers and depths in the form that estimators take."""
        return replace(_positions(self.sources, self.receivers), depths=self.depths)

    def as_recorded(self) -> Traces:
        """Return the live traces in the form that estimators take, with finite samples."""
        live = np.flatnonzero(self.live)
        if not live.size:
            raise SeisfillError("There is no live trace: each is dead, auxiliary or not finite.")
        codes = np.unique(np.maximum(self.fields.get(self.raw_headers[live], "trace-code"), 1))
        if len(codes) > 1:
            raise SeisfillError(
                f"The traces have the codes {codes.tolist()}, which are different components. "
                f"Read one at a time, as with trace_code={codes[0]}."
            )
        delays = np.broadcast_to(self.delay, len(self))[live]
        if np.ptp(delays):
            raise SeisfillError("The traces have mixed delays. Use `seisfill interpolate`.")
        samples = Mended(InMemory(self.samples)).read_samples(live)
        return Traces.of(samples, self.positions[live], self.dt, float(delays[0]))

    def with_samples(self, samples: ArrayLike, new: ArrayLike | None = None) -> "TraceSet":
        """Return a copy with other samples. Traces in the mask `new` are marked live and made."""
        headers, kinds = self.raw_headers.copy(), self.provenance.kinds.copy()
        if new is not None:
            is_new = np.broadcast_to(np.asarray(new, bool), len(self))
            marked, contents = headers[is_new], self.provenance.contents
            codes = self.fields.get(marked, "trace-code")
            live_code = contents.trace_code if contents else segy.LIVE_CODE
            self.fields.put(
                marked, "trace-code", np.where(np.isin(codes, DEAD_CODES), live_code, codes)
            )
            TRACE.put(marked, "flag", segy.NEW_FLAG)
            headers[is_new], kinds[is_new & (kinds == Kind.DEAD)] = marked, Kind.LIVE
        return replace(
            self,
            samples=_samples(samples, len(self)),
            headers=as_records(headers),
            provenance=replace(self.provenance, kinds=kinds),
        )

    def at(
        self, sources: ArrayLike, receivers: ArrayLike, samples: ArrayLike | None = None
    ) -> "TraceSet":
        """Return traces at other positions, with headers that follow those of this set's file.

        They are marked as made by seisfill, and hold zeros unless `samples` are given. One that
        lies where a trace was recorded has that trace's header instead.
        """
        at, contents = _positions(sources, receivers), self.provenance.contents
        if self.depths.any() or np.ndim(self.delay):
            raise SeisfillError("For a borehole or mixed delays, use `seisfill interpolate`.")
        if contents and contents.files:
            headers = _following(
                contents, at, self.fields.get(self.raw_headers[self.live], "trace-code")
            )
        else:
            headers = plain_headers(at)
            TRACE.put(headers, "flag", segy.NEW_FLAG)
        blank = np.zeros((len(at), self.samples.shape[1]), np.float32)
        return replace(
            self,
            samples=blank if samples is None else _samples(samples, len(at)),
            sources=as_xy(at.sources),
            receivers=as_xy(at.receivers),
            headers=as_records(headers),
            depths=at.depths,
            provenance=Provenance.of_new(at, self.provenance),
        )

    @property
    def raw_headers(self) -> np.ndarray:
        """The headers as rows of 240 big-endian bytes."""
        # NumPy gives the fields the machine's byte order when it joins structured arrays.
        headers = np.ascontiguousarray(self.headers.astype(HEADER, copy=False))
        return headers.view(np.uint8).reshape(-1, TRACE_HEADER_BYTES)

    @property
    def fields(self) -> segy.Fields:
        """Where the header fields lie, given any `header_byte` that the file was read with."""
        contents = self.provenance.contents
        return contents.files.fields if contents and contents.files else TRACE


def as_records(headers: np.ndarray) -> np.ndarray:
    """View rows of 240 bytes as a structured array."""
    return np.ascontiguousarray(headers).view(HEADER)[:, 0]


def plain_headers(at: Positions) -> np.ndarray:
    """Make headers that give each trace its numbers and its position, and nothing else."""
    headers, rows = np.zeros((len(at), TRACE_HEADER_BYTES), np.uint8), np.arange(len(at))
    opens_record = np.r_[True, at.sources[1:] != at.sources[:-1]][: len(at)]
    measures = {
        **dict.fromkeys(segy.SEQUENCES, 1 + rows),
        "record": opens_record.cumsum(),
        "channel": 1 + rows - np.maximum.accumulate(rows * opens_record),
        "trace-code": np.full(len(at), segy.LIVE_CODE),
        "coordinate-code": np.full(len(at), segy.LENGTHS),
        "offset": np.abs(at.receivers - at.sources),
        "source": at.sources,
        "receiver": at.receivers,
        "midpoint": at.midpoints,
    }
    TRACE.put_measures(headers, measures)
    return headers


def _following(contents: Contents, at: Positions, codes: np.ndarray) -> np.ndarray:
    """Make the headers that `--targets` would give traces at these positions."""
    contents.check_unchanged()
    components = place_components(contents)
    placed = components[0]
    for other in components[1:]:
        if np.isin(
            other.acquisition.numbers["trace-code"][other.acquisition.live], codes[:1]
        ).any():
            placed = other
    unnumbered = np.zeros(len(at), np.int32)
    listed = Acquisition.of(at.sources, at.receivers, unnumbered, unnumbered)
    plan = plan_component(placed, GridFlags(), AS_SHOT, listed)[0]
    if codes.size:
        numbers = {**plan.numbers, "trace-code": np.full(len(plan), max(codes[0], segy.LIVE_CODE))}
        plan = replace(plan, numbers=numbers)
    maker, new = NewHeaders(contents, plan), np.flatnonzero(~plan.recorded)
    headers = np.zeros((len(plan), TRACE_HEADER_BYTES), np.uint8)
    headers[plan.recorded] = contents.read(plan.origins[plan.recorded], samples=False)[0]
    if new.size:
        made = maker.make(new)
        hundredths = np.fmin(100 * plan.numbers["distance"][new].astype(float), 2**31 - 1)
        maker.put(made, {"flag": segy.NEW_FLAG, "distance": hundredths})
        headers[new] = made
    counters = [name for name, one in contents.numbering.items() if one.counts_traces]
    maker.put(headers, dict.fromkeys(counters, 1 + np.arange(len(plan))))
    return headers


def _positions(sources: ArrayLike, receivers: ArrayLike) -> Positions:
    """Convert a user's two tables of x and y, or refuse them."""
    ends = [np.asarray(end) for end in (sources, receivers)]
    is_table = all(end.ndim == 2 and end.shape[1] == 2 and end.dtype.kind in "iuf" for end in ends)
    if not (is_table and len(ends[0]) == len(ends[1]) and np.isfinite(ends).all()):
        raise SeisfillError(
            f"The sources have the shape {ends[0].shape} and the receivers {ends[1].shape}. Give "
            "a finite x and y for each trace in both, as (traces, 2); on a line, y is zero."
        )
    return Positions.of(*(end[:, 0] + 1j * end[:, 1].astype(float) for end in ends))


def _samples(given: ArrayLike, count: int) -> np.ndarray:
    """Convert a user's samples for `count` traces to a float32 copy, or refuse them."""
    samples = np.asarray(given)
    if samples.ndim != 2 or len(samples) != count or samples.dtype.kind not in "iuf":
        raise SeisfillError(
            f"The samples are {samples.dtype} of shape {samples.shape}. Give real ones of shape "
            f"({count}, time), a row for each trace."
        )
    return single_precision(samples)
