"""Writing a plan's traces as big-endian IEEE SEG-Y, or as SU."""

import sys
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.merging import Merge
from seisfill.io.options import SAMPLE_FORMATS
from seisfill.io.scan import Scan
from seisfill.io.segy import headers as segy
from seisfill.io.segy.headers import BINARY, TEXT_BYTES, TRACE, TRACE_HEADER_BYTES
from seisfill.io.segy.new_headers import NewHeaders
from seisfill.io.segy.text import compose_text
from seisfill.io.segy.time_headers import put_delay, void_impossible_dates

SEGY_SUFFIXES = (".sgy", ".segy")
_FLAG_NOTE = "seisfill marks the traces it made with FILL (ASCII) in header bytes 237-240."
_DISTANCE_NOTE = "Bytes 233-236: their distance from the nearest recorded trace, times 100."
_CDP_SORTED, _STACKED, _SHOT_SORTED = 2, 4, 5
_LAST_REVISION_0_BYTE = 3260
_SU_PRIVATE = slice(180, 232)  # up to the distance and the flag, where SU has nothing
_BINS = slice(180, 196)


class SegyWriter:
    is_su = False

    def __init__(self, contents: Contents, plan: Plan, copying: bool = False) -> None:
        self.contents, self.plan = contents, plan
        self.first = contents.files.files[0] if isinstance(contents, Scan) else None
        self.fields = contents.files.fields if isinstance(contents, Scan) else TRACE
        self.sample_count = contents.store.sample_count
        self.count, self.record_bytes = len(plan), TRACE_HEADER_BYTES + 4 * self.sample_count
        self._texts, self._copying = self.first.texts if self.first else [], copying
        self._renumbers = not (copying and len(contents.paths) == 1 and self.first)

    @cached_property
    def new(self) -> NewHeaders:
        return NewHeaders(self.contents, self.plan, self.fields)

    @cached_property
    def microseconds(self) -> float:
        return 1e6 * self.contents.dt()

    @cached_property
    def revision(self) -> int:
        """Revision 2 is written only where 1 cannot hold the interval or the length."""
        is_whole = abs(self.microseconds - round(self.microseconds)) < 1e-6 * self.microseconds
        return 1 if is_whole and max(self.microseconds, self.sample_count) < 2**16 else 2

    def size(self) -> int:
        texts = compose_text(self._texts, [])
        start = 0 if self.is_su else segy.FILE_HEADER_BYTES + TEXT_BYTES * len(texts[1:])
        return start + self.count * self.record_bytes

    def check(self) -> None:
        """Make the headers that hold the extreme values, so that a range error comes early."""
        for name in self.fields.moves:
            if self.fields.span(name).stop > self.fields.span("flag").start:
                raise SeisfillError(
                    f"Bytes 237-240 hold the {name}, where the flag of new traces must go. "
                    "Write a .npz file instead."
                )
        if (bare := np.flatnonzero((self.plan.origins < 0) | (self.first is None))).size:
            picks = [np.linspace(0, len(bare) - 1, 2000).astype(int)]
            for values in self.plan.numbers.values():
                picks.append(np.array([values[bare].argmin(), values[bare].argmax()]))
            self._correct(self.new.make(bare[np.unique(np.concatenate(picks))]))
        self._correct(self.new.examples.copy())

    def records(self, span: slice, merge: Merge) -> memoryview:
        block = merge(span)
        headers = self._correct(self.new.of(block, self._renumbers))
        return self._pack(headers, block.samples, block.rows)

    def _pack(self, headers: np.ndarray, samples: np.ndarray, rows: np.ndarray) -> memoryview:
        return pack_traces(headers, samples)

    def _correct(self, headers: np.ndarray) -> np.ndarray:
        """Set the fields that readers rely on and the input may have had blank or wrong."""
        for name, value in self._short_fields().items():
            self.fields.put(headers, name, value)
        void_impossible_dates(headers)
        if self.contents.options.delay is not None or self.is_su:
            put_delay(headers, self.new.delay, scaled=not self.is_su)
        return headers

    def _short_fields(self) -> dict[str, float]:
        """Zero where two bytes are too few, which sends a reader to revision 2's long fields."""
        values = {"sample-interval": self.microseconds, "sample-count": self.sample_count}
        return {name: max(value, 1) * (round(value) < 2**16) for name, value in values.items()}

    def head(self, notes: Sequence[str]) -> bytes:
        values = self._short_fields()
        values["sorting"], values["traces-per-ensemble"], values["fold"] = self._ensembles()
        values["measurement-system"] = {"m": 1, "ft": 2}.get(self.contents.unit(), 0)
        if self.revision == 2:
            values |= {
                "revision": 2,
                "extended-sample-count": self.sample_count,
                "extended-sample-interval": self.microseconds,
                "byte-order-mark": 0x01020304,
            }
        if not self._copying:
            notes = [*notes, _FLAG_NOTE, *[_DISTANCE_NOTE] * ("distance" in self.plan.numbers)]
        texts = compose_text(self._texts, notes, self.revision)
        return pack_file_header(texts, values, self.first.file_header if self.first else None)

    def _ensembles(self) -> tuple[float, int, int]:
        """How the traces are sorted, how many go together, and the fold. Zero means unknown."""
        plan, stated = self.plan, self.first.binary("sorting") if self.first else 0
        if plan.grids:
            gather = plan.grids.receiver.size
            is_fixed = len(plan) == plan.grids.source.size * gather and gather < 2**15
            return _SHOT_SORTED, gather * is_fixed, 0
        sources = plan.positions.sources
        is_binned = plan.coordinates == "midpoints" or {"cdp", "inline"} & plan.numbers.keys()
        if stated == _STACKED or (is_binned and (sources == plan.positions.receivers).all()):
            return stated or _STACKED, 1, 1
        shots = sources[np.r_[True, sources[1:] != sources[:-1]]]
        if 2 * len(shots) <= len(plan) and len(np.unique(shots)) == len(shots):
            is_one_gather = len(shots) == 1 and stated
            return stated if is_one_gather else _SHOT_SORTED, 0, 0
        if "cdp" in plan.numbers and (np.diff(plan.numbers["cdp"]) >= 0).all():
            return _CDP_SORTED, 0, 0
        origins = plan.origins[plan.origins >= 0]
        keeps_order = len(origins) > 1 and (np.diff(origins) > 0).all()
        return stated if keeps_order else 0, 0, 0


class SuWriter(SegyWriter):
    """In the byte order of an SU input, so as to fit the same pipe; otherwise in the machine's."""

    is_su = True

    def __init__(self, contents: Contents, plan: Plan, copying: bool = False) -> None:
        super().__init__(contents, plan, copying)
        self._was_su = self.first is not None and self.first.source.kind == "SU"
        self._stated = set(contents.acquisition.numbers if isinstance(contents, Scan) else ())

    def check(self) -> None:
        if self.revision == 2:
            raise SeisfillError(
                f"SU holds up to 65,535 samples at whole microseconds, and these are "
                f"{self.sample_count:,} at {self.microseconds:g}. Write SEG-Y or .npz instead."
            )
        super().check()
        if "inline" in self._stated and not self._was_su:
            warn("SU has no place for inline and crossline numbers. Write SEG-Y to keep them.")

    def head(self, notes: Sequence[str]) -> bytes:
        return b""

    def _pack(self, headers: np.ndarray, samples: np.ndarray, rows: np.ndarray) -> memoryview:
        if self.plan.coordinates == "midpoints":  # SU has no field for a bin's position
            for name in segy.COORDINATES[:4]:
                old, middle = (self.fields.get(headers, n) for n in (name, f"midpoint-{name[-1]}"))
                self.fields.put(headers, name, np.where(middle, middle, old))
        own = headers.copy()
        own[:, _SU_PRIVATE] = 0  # SU would take SEG-Y's fields there for its plotting steps
        if self._was_su and {"inline", "midpoint"} & self._stated:
            own[:, _BINS] = headers[:, _BINS]  # where `segyread` left them
        elif self._was_su:
            own[:, segy.SU_AXES].view(">f4")[:] = self._axes(rows)
        headers = np.where(self.fields.is_moved, headers, own)
        order = self.first.byte_order if self.first and self._was_su else sys.byteorder
        stored = headers if order == "big" else headers.take(self.fields.swap(is_su=True), axis=1)
        return pack_traces(stored, samples, order)

    def _axes(self, rows: np.ndarray) -> np.ndarray:
        """An SU input's d1, f1, d2, f2 and gains; a new trace has those of the one before it."""
        assert isinstance(self.contents, Scan)
        (kept, density), options = self._kept, self.contents.options
        origins = np.zeros_like(rows)
        if kept.size:
            origins = self.plan.origins[kept[(kept.searchsorted(rows, "right") - 1).clip(0)]]
        axes = self.contents.files.read_su_axes(origins)
        # SU prefers d1 and f1 to the interval and the delay, which the user may have corrected.
        axes[:, :3] *= options.dt is None, options.delay is None, 1 / density
        return axes

    @cached_property
    def _kept(self) -> tuple[np.ndarray, int]:
        """The rows that the input had, and how many times denser the output is."""
        kept = np.flatnonzero(self.plan.origins >= 0)
        return kept, int(np.gcd.reduce(np.diff(kept))) or 1


def pack_file_header(
    texts: list[bytes], values: dict[str, float], original: np.ndarray | None = None
) -> bytes:
    """Everything before the first trace. Fields not in `values` come from the `original`."""
    header = np.zeros(segy.FILE_HEADER_BYTES, np.uint8)
    if original is not None:
        header[:_LAST_REVISION_0_BYTE] = original[:_LAST_REVISION_0_BYTE]
    usual = {
        "auxiliaries-per-ensemble": 0,
        "format": SAMPLE_FORMATS["ieee"],
        "fold": 0,
        "sorting": _SHOT_SORTED,
        "revision": 1,
        "fixed-length": 1,
        "extended-texts": len(texts) - 1,
    }
    for name, value in {**usual, **values}.items():
        if name == "extended-sample-interval":
            header[BINARY.span(name)].view(">f8")[:] = value
        else:
            BINARY.put(header, name, value)
    return b"".join([texts[0], header[TEXT_BYTES:].tobytes(), *texts[1:]])


def pack_traces(headers: np.ndarray, samples: np.ndarray, byte_order: str = "big") -> memoryview:
    traces = np.empty((len(samples), TRACE_HEADER_BYTES + 4 * samples.shape[1]), np.uint8)
    traces[:, :TRACE_HEADER_BYTES] = headers
    traces[:, TRACE_HEADER_BYTES:].view(">f4" if byte_order == "big" else "<f4")[:] = samples
    return traces.data
