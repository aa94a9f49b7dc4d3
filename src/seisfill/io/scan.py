"""What the headers in files of traces show of their positions, times and units."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.options import ENDS
from seisfill.io.inputs import list_inputs
from seisfill.io.lists.geometry import match_rows, read_lists
from seisfill.io.lists.tables import Table, acquisition_of
from seisfill.io.options import COORDINATE_UNITS, ReadOptions
from seisfill.io.placing import (
    ANGLES,
    METRES_IN_A_FOOT,
    Projection,
    projected,
    projection_of,
    signed_offsets,
    with_offsets,
)
from seisfill.io.samples import Kind, Mended, settle_incomplete
from seisfill.io.segy import headers as segy
from seisfill.io.segy.headers import LENGTHS, POINTS
from seisfill.io.segy.tabulating import (
    DEAD_CODES,
    SEISMIC_CODES,
    SHARED,
    STATICS,
    numbering_of,
    tabulate,
)
from seisfill.io.segy.trace_file import TraceFiles
from seisfill.traces import SampleStore

_TEST, _STACKED = 2, 4  # as the data use, and as the sorting
_NOWHERE = complex(np.nan, np.nan)


class Scan:
    """The `Contents` of SEG-Y, SU or SEG-2 files.

    Attributes:
        seen: For each field on which live traces should agree, each value that they have in it,
            and the first trace with that value.
    """

    shape = None
    prestack = False

    def __init__(self, files: TraceFiles, options: ReadOptions, onto: Projection | None) -> None:
        """`onto` is the projection of another survey, whose map this one is to share."""
        self.files, self.options, self.locate = files, options, files.locate
        self.name, self.paths, self.format_name = files.name, list(files.paths), files.format_name
        self.trace_count = files.trace_count
        self._units = {file.unit for file in files.files}
        self._given: Table = {}  # in place of header fields
        table = tabulate(files, options.trace_code)
        self.kinds, self.new = table.pop("kind"), table.pop("new")
        self._leave_out_tests(table.pop("data-use"), table["record"])
        self.incomplete = table.pop("incomplete") & (self.kinds != Kind.AUXILIARY)
        settle_incomplete(self.kinds, self.incomplete, files.locate)
        self.store: SampleStore = Mended(files) if self.incomplete.any() else files

        # With no live trace, a description still wants the interval and the length.
        live = (self.kinds == Kind.LIVE) | self.incomplete
        live[0] |= not live.any()
        self.seen = {name: _firsts(table[name], live) for name in (*SHARED, "trace-code")}
        self.trace_code = int(max(segy.LIVE_CODE, *self.seen["trace-code"]))
        lengths = _firsts(table.pop("length"), live)
        self.sample_count = files.sample_count = int(max(lengths))
        self._warn_of_oddities(int(min(lengths)))
        self.timing = {name: table[name] for name in STATICS if table[name].any()}
        if len(self.seen["delay"]) > 1 and options.delay is None:
            self.timing["delay"] = table["delay"]
        sequences = {name: table[name] for name in segy.SEQUENCES}

        codes = np.maximum(table.pop("trace-code"), 1)
        if len({max(code, 1) for code in self.seen["trace-code"]}) > 1:
            table["trace-code"] = _with_dead_components(codes, table["source"], table["receiver"])
        for name in (*SHARED, *STATICS, *segy.SEQUENCES):
            del table[name]
        self._place(table, onto)
        found = self.acquisition
        is_stack = found.stacked or np.array_equal(found.sources, found.receivers)
        is_stack = is_stack or not (found.receivers.any() or "offset" in found.numbers)
        self.numbering = {n: numbering_of(v, live, files, is_stack) for n, v in sequences.items()}

    def read(self, traces: np.ndarray, samples: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return headers, with the positions wherever those came from, and samples."""
        headers, data = self.files.read(traces, samples=samples)
        self.files.fields.put_measures(headers, {n: v[traces] for n, v in self._given.items()})
        return headers, data

    def check_unchanged(self) -> None:
        for file in self.files.files:
            file.source.check_unchanged()

    def stations(self) -> None:
        return None

    def as_stored(self, places: np.ndarray) -> np.ndarray:
        return self.projection.to_file(places) if self.projection else places

    def as_lengths(self, stored: np.ndarray) -> np.ndarray:
        return self.projection.to_map(stored) if self.projection else stored

    def dt(self) -> float:
        """Return the one interval that the file headers and the live traces state."""
        if self.options.dt is not None:
            return self.options.dt
        stated = {us: self.files.locate(at) for us, at in self.seen["sample-interval"].items()}
        for file in self.files.files:
            if exact := file.exact_interval:  # the two-byte fields can only approximate it
                rough = {us for us in stated if abs(us - exact) < 1 or exact > 0xFFFF}
                stated = {us: where for us, where in stated.items() if us % 1 or us not in rough}
            part = "binary header" if file.revision is not None else "strings"
            interval = exact or file.binary("sample-interval")
            stated.setdefault(interval, f"the {part} of {file.source.name}")
        stated.pop(0, None)
        if not stated:
            raise SeisfillError(f"{self.name} has no sample interval. Give it with --dt.")
        if len(stated) > 1:
            one, two, *_ = (f"{us / 1e3:g} ms in {where}" for us, where in stated.items())
            raise SeisfillError(
                f"The sample intervals disagree: {one}, {two}. Give the right one with --dt."
            )
        return next(iter(stated)) / 1e6

    def delay(self) -> float:
        if self.options.delay is not None:
            return self.options.delay
        return min(self.seen["delay"]) / 1e3

    def stated_unit(self) -> str | None:
        if self.options.coordinate_unit in ("m", "ft"):
            return self.options.coordinate_unit
        if {"m", "ft"} <= self._units:
            raise SeisfillError(
                "Some files are in metres and some in feet. Convert them; or, if the headers are "
                "wrong, give --coordinate-unit."
            )
        return next(filter(None, self._units), None)

    def unit(self) -> str:
        """Name the unit of the map, or refuse coordinates that look like unmarked degrees."""
        if self.projection:
            return "m"
        if self.options.coordinate_unit in ("m", "ft"):
            return self.options.coordinate_unit
        # A whole survey within half a metre, near the origin but not at it, is in degrees.
        places = self.acquisition.receivers[self.acquisition.live]
        if places.size and 0 < abs(places - places[0]).max() < 0.5 and 1 < abs(places[0]) < 372:
            raise SeisfillError(
                f"The coordinates of {self.name} look geographic. Say what they are with "
                "--coordinate-unit degrees, m or ft."
            )
        return self.stated_unit() or "m"

    def _leave_out_tests(self, uses: np.ndarray, records: np.ndarray) -> None:
        """Count test traces as auxiliary, if they are whole records or runs. The field often holds
        junk.
        """
        live = self.kinds == Kind.LIVE
        marked = uses[live] == _TEST
        if marked.all() or not marked.any() or not np.isin(uses[live], (0, 1, _TEST)).all():
            return
        are_records = not np.isin(records[live][marked], records[live][~marked]).any()
        if are_records or marked.sum() >= 4 * np.sum(np.diff(marked, prepend=False) & marked):
            warn(f"{np.sum(uses == _TEST):,} traces of {self.name} are marked as tests: not used.")
            self.kinds[uses == _TEST] = Kind.AUXILIARY

    def _warn_of_oddities(self, shortest: int) -> None:
        """Tell of whatever was read otherwise than the headers say, or may be wrong."""
        files = self.files.files
        for remark, file in {remark: f for f in files[::-1] for remark in f.remarks}.items():
            warn(f"{file.source.name} {remark}")
        if shortest < self.files.sample_count:
            warn(
                f"The traces of {self.name} have {shortest} to {self.files.sample_count} samples. "
                "The shorter ones are padded with zeros."
            )
        if odd := [s for s in self.seen["coordinate-scalar"] if not segy.is_standard_scalar(s)]:
            warn(
                f"{self.name} has the coordinate scalar {odd[0]:g}, which is no power of ten. It "
                "is applied as it stands: check the spacings."
            )

    def _place(self, table: Table, onto: Projection | None) -> None:
        """Settle the positions: those of the headers or of --geometry, on a map."""
        codes = {int(c) if c in ANGLES else LENGTHS for c in self.seen["coordinate-code"]}
        step = float(segy.apply_scalar(1, list(self.seen["coordinate-scalar"])).max())
        if self.options.geometry:
            codes, step = {self._take_geometry(table)}, 0.001
        if len(codes) > 1:
            raise SeisfillError(
                f"The traces of {self.name} differ in the unit of their coordinates. Convert "
                "them; or, if the headers are wrong, give --coordinate-unit."
            )
        is_stack = self.files.files[0].binary("sorting") == _STACKED
        found = acquisition_of(table, self.kinds, self.files.locate, stacked=is_stack)
        found = replace(found, resolution=max(step, _rounding(table)))
        self.projection: Projection | None = None  # if the headers' coordinates are angles
        if (code := codes.pop()) in ANGLES:
            if own := projection_of(found, code, self.name, bool(self.options.coordinate_unit)):
                self.projection = replace(onto or own, code=code)
                found = projected(found, self.projection, self.stated_unit())
            else:
                self._given["coordinate-code"] = np.broadcast_to(LENGTHS, self.kinds.shape)
        self.acquisition = with_offsets(found, self.name)
        if self.options.geometry:
            self._derive_from_geometry()

    def _take_geometry(self, table: Table) -> int:
        """Put what the lists say in the table and in the headers. Returns the coordinate code."""
        sources = list_inputs(self.options.geometry)
        listed, unit = read_lists(sources, table["record"])
        self.paths += [source.path for source in sources]
        self._units = {unit} if unit else self._units
        names = ", ".join(source.name for source in sources)
        live = (self.kinds == Kind.LIVE) | self.incomplete
        rows = match_rows(listed, table, live, names, self.locate)
        self.kinds[rows < 0] = Kind.AUXILIARY
        # A trace that is not listed gets NaN, which leaves its header as it is.
        given = self._given = {
            name: np.append(values, _NOWHERE if name in ENDS else np.nan)[rows]
            for name, values in listed.items()
            if name not in ("record", "channel", "trace-code") and not np.isnan(values).all()
        }
        if (code := COORDINATE_UNITS[self.options.coordinate_unit or "m"]) == segy.DEGREES:
            code = segy.SECONDS  # as the headers will hold them
            given |= {end: 3600 * given[end] for end in ENDS}
        del table["offset"], table["midpoint"]
        table |= {name: np.where(np.isnan(v), table.get(name, 0), v) for name, v in given.items()}
        given["coordinate-code"] = np.where(rows < 0, np.nan, code)
        return code

    def _derive_from_geometry(self) -> None:
        """Give the headers the midpoints and offsets of the listed positions, taken on the map."""
        found, is_listed = self.acquisition, ~np.isnan(self._given["source"])
        midpoints = self.as_stored((found.sources + found.receivers) / 2)
        self._given["midpoint"] = np.where(is_listed, midpoints, _NOWHERE)
        if "offset" not in self._given and found.seismic.any():
            in_feet = self.projection and self.stated_unit() == "ft"
            offsets = signed_offsets(found) / (METRES_IN_A_FOOT if in_feet else 1)
            self._given["offset"] = np.where(is_listed, offsets, np.nan)


def _firsts(values: np.ndarray, among: np.ndarray) -> dict[float, int]:
    """Map each value that some traces have to the first of them that has it."""
    first = int(among.argmax())
    traces = np.r_[first, np.flatnonzero(among & (values != values[first]))]  # most are alike
    distinct, places = np.unique(values[traces], return_index=True)
    return dict(zip(distinct.tolist(), traces[places].tolist(), strict=True))


def _rounding(table: Table) -> float:
    """Return the step to which coordinates were rounded, which may exceed their scalar's."""
    step, points = 1 + len(table["source"]) // 5000, POINTS[: 2 if table["source"].any() else 3]
    some = np.concatenate([table[point][::step] for point in points if point in table])
    return next((s for s in (1, 0.1, 0.01) if abs(some / s - np.rint(some / s)).max() < 1e-4), 0)


def _with_dead_components(
    codes: np.ndarray, sources: np.ndarray, receivers: np.ndarray
) -> np.ndarray:
    """Give each dead trace the component that its station lacks, which its own code hides."""
    is_dead, is_named = np.isin(codes, DEAD_CODES), np.isin(codes, SEISMIC_CODES)
    in_turn = list(dict.fromkeys(codes[is_named].tolist()))
    beside = np.isin(sources, sources[is_dead]) & np.isin(receivers, receivers[is_dead])
    held: dict[tuple, list[int]] = defaultdict(list)
    for trace in (*np.flatnonzero(beside & is_named), *np.flatnonzero(is_dead)):
        present = held[sources[trace], receivers[trace]]
        if is_dead[trace]:
            codes[trace] = min(in_turn, key=present.count)
        present.append(codes[trace])
    return codes
