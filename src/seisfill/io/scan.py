"""One pass over files of traces, and what it shows of their positions, times and units."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.grids.grid import long_axis
from seisfill.io.inputs import Input, list_inputs
from seisfill.io.lists.sps import is_sps, read_sps
from seisfill.io.lists.tables import NUMBERS, Table, acquisition_of, joined, read_csv
from seisfill.io.options import COORDINATE_UNITS, ReadOptions
from seisfill.io.placing import ANGLES, Projection, projected, projection_of, with_offsets
from seisfill.io.samples import Kind, classify, warn_of_not_finite
from seisfill.io.segy import headers as segy
from seisfill.io.segy.headers import LENGTHS, POINTS
from seisfill.io.segy.trace_file import TraceFile, TraceFiles
from seisfill.threads import in_parallel

_DEAD_CODES = (2, 3)
_SEISMIC_CODES = (0, 1, *range(11, 18))  # 11 to 17 name a sensor's component
_TEST, _STACKED = 2, 4  # as the data use, and as the sorting
# The fields that are kept for every trace, and those of which only the distinct values are.
_KEPT = (*POINTS, *NUMBERS, "offset", "receiver-elevation")
_SEEN = ("sample-interval", "delay", "coordinate-scalar", "coordinate-code", "weighting")


class UnevenTraces(Exception):
    """A file that was taken for traces of one size states several."""


class Scan:
    """What the headers say. The methods settle what they must agree on, or refuse."""

    def __init__(self, files: TraceFiles, options: ReadOptions, onto: Projection | None) -> None:
        """`onto` is the projection of another survey, whose map this one is to share."""
        self.files = self.store = files
        self.options, self.name, self.paths = options, files.name, list(files.paths)
        self._units = {file.unit for file in files.files}
        self._given: Table = {}  # in place of header fields
        table = _tabulate(files, options.trace_code)
        self.kinds, self.new = table.pop("kind"), table.pop("new")  # which seisfill flagged
        self._leave_out_tests(table.pop("data-use"), table["record"])
        # With no live trace, a description still wants the interval and the length.
        live = self.kinds == Kind.LIVE
        live[0] |= not live.any()
        # Each value that live traces have in a field, and the first trace with it.
        self.seen = {name: _firsts(table.pop(name), live) for name in _SEEN}
        self.seen["trace-code"] = _firsts(table["trace-code"], live)
        lengths = _firsts(table.pop("length"), live)
        files.sample_count = int(max(lengths))
        self._warn_of_oddities(int(min(lengths)))

        codes = np.maximum(table.pop("trace-code"), 1)
        if len({max(code, 1) for code in self.seen["trace-code"]}) > 1:
            table["trace-code"] = _with_dead_components(codes, table["source"], table["receiver"])
        self._place(table, onto)

    def read(self, traces: np.ndarray, samples: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Big-endian SEG-Y headers, with the positions wherever they came from, and samples."""
        headers, data = self.files.read(traces, samples=samples)
        self.files.fields.put_measures(headers, {n: v[traces] for n, v in self._given.items()})
        return headers, data

    def read_headers(self, traces: np.ndarray) -> np.ndarray:
        return self.read(traces, samples=False)[0]

    def as_stored(self, places: np.ndarray) -> np.ndarray:
        """Positions in the unit of the headers' coordinates, which may be an angle."""
        return self.projection.to_file(places) if self.projection else places

    def as_lengths(self, stored: np.ndarray) -> np.ndarray:
        return self.projection.to_map(stored) if self.projection else stored

    def dt(self) -> float:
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
        if len(delays := self.seen["delay"]) > 1:
            one, two, *_ = (f"{ms:g} ms on {self.files.locate(at)}" for ms, at in delays.items())
            raise SeisfillError(
                f"The traces have mixed delays: {one}, {two}. Shift them to one start time; or, "
                "if the headers are wrong, give that time with --delay."
            )
        return next(iter(delays)) / 1e3

    def unit(self) -> str:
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
        if {"m", "ft"} <= self._units:
            raise SeisfillError(
                "Some files are in metres and some in feet. Convert them; or, if the headers are "
                "wrong, give --coordinate-unit."
            )
        return "ft" if "ft" in self._units else "m"

    def _leave_out_tests(self, uses: np.ndarray, records: np.ndarray) -> None:
        """Tests are whole records, or runs of traces. The field often holds junk instead."""
        live = self.kinds == Kind.LIVE
        marked = uses[live] == _TEST
        if marked.all() or not marked.any() or not np.isin(uses[live], (0, 1, _TEST)).all():
            return
        are_records = not np.isin(records[live][marked], records[live][~marked]).any()
        if are_records or marked.sum() >= 4 * np.sum(np.diff(marked, prepend=False) & marked):
            warn(f"{np.sum(uses == _TEST):,} traces of {self.name} are marked as tests: left out.")
            self.kinds[uses == _TEST] = Kind.AUXILIARY

    def _warn_of_oddities(self, shortest: int) -> None:
        files, weights = self.files.files, self.seen["weighting"]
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
        if len(weights) > 1 and any("int" in file.sample_format for file in files):
            warn(
                f"The integer traces of {self.name} differ in their weighting factor (bytes "
                f"169-170 hold {min(weights):g} and {max(weights):g}), which is not applied. Bring "
                "them to one scale first, or the result will be poor."
            )
        warn_of_not_finite(self.kinds, self.files.locate)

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
                found = projected(found, self.projection)
            else:
                self._given["coordinate-code"] = np.broadcast_to(LENGTHS, self.kinds.shape)
        self.acquisition = with_offsets(found, self.name)

    def _take_geometry(self, table: Table) -> int:
        """Put what the lists say in the table and in the headers. Returns the coordinate code."""
        sources = list_inputs(self.options.geometry)
        listed, unit = read_lists(sources, table["record"])
        self.paths += [source.path for source in sources]
        self._units = {unit} if unit else self._units
        rows = self._match(listed, table, ", ".join(source.name for source in sources))
        self.kinds[rows < 0] = Kind.AUXILIARY
        given = self._given = {
            name: np.append(values, 0)[rows]
            for name, values in listed.items()
            if name not in ("record", "channel", "trace-code") and not np.isnan(values).all()
        }
        if (code := COORDINATE_UNITS[self.options.coordinate_unit or "m"]) == segy.DEGREES:
            code = segy.SECONDS  # as the headers will hold them
            given |= {end: 3600 * given[end] for end in ("source", "receiver")}
        del table["offset"], table["midpoint"]
        table |= {name: np.where(np.isnan(v), table.get(name, 0), v) for name, v in given.items()}
        if "offset" not in given and code == LENGTHS:
            apart = given["receiver"] - given["source"]
            given["offset"] = np.abs(apart) * np.where((apart / long_axis(apart)).real < 0, -1, 1)
        given["midpoint"] = (given["source"] + given["receiver"]) / 2
        given["coordinate-code"] = np.broadcast_to(code, rows.shape)
        return code

    def _match(self, listed: Table, table: Table, name: str) -> np.ndarray:
        """Each trace's row of the lists, by record and channel, or -1."""
        keys, own = (t["record"] + 1j * t["channel"] for t in (listed, table))
        distinct, first, each = np.unique(keys, return_index=True, return_inverse=True)
        for places in (listed["source"], listed["receiver"]):
            if (twice := keys[places != places[first[each]]]).size:
                raise SeisfillError(f"{name} puts {_spell(twice[0])} in two places. Remove one.")
        nearest, live = np.searchsorted(distinct, own), self.kinds == Kind.LIVE
        rows = np.append(first, -1)[nearest]
        rows[np.append(distinct, np.nan)[nearest] != own] = -1
        if (absent := live & (rows < 0)).any() or rows.max() < 0:
            trace = int(absent.argmax())
            raise SeisfillError(
                f"{name} has no position for {absent.sum():,} live traces, the first being "
                f"{_spell(own[trace])} ({self.files.locate(trace)}). Add them; or, if the numbers "
                "are in other bytes, give --header-byte record=17."
            )
        repeats = live.sum() - np.count_nonzero(np.bincount(rows[live]))
        if repeats and "trace-code" not in table:
            warn(
                f"{repeats:,} traces of {self.name} have the record and channel of another, and "
                "so get its position. Unless they are repeats, number the records apart."
            )
        return rows


def read_lists(sources: Sequence[Input], records: np.ndarray | None) -> tuple[Table, str | None]:
    """CSV files one after another, or a set of SPS files; and their unit, if they state it.

    If `records` are to be looked up in them, they must number their rows.
    """
    if binary := [source for source in sources if source.kind not in ("text", None)]:
        raise SeisfillError(f"{binary[0].name} is not text. Save it as CSV or SPS.")
    if any(map(is_sps, sources)):
        return read_sps(sources, records)
    return joined([read_csv(source, numbered=records is not None) for source in sources]), None


def _spell(key: complex) -> str:
    return f"record {key.real:.0f}, channel {key.imag:.0f}"


def _tabulate(files: TraceFiles, trace_code: int | None) -> Table:
    by_code = np.full(2**16, Kind.AUXILIARY, np.uint8)
    by_code[list(_DEAD_CODES)] = Kind.DEAD
    by_code[np.mod(_SEISMIC_CODES if trace_code is None else trace_code, 2**16)] = Kind.LIVE
    tasks = [(file, span) for file in files.files for span in file.blocks(file.trace_count)]
    table, start = {}, 0
    for block in in_parallel(partial(_read_block, by_code), tasks):
        for name, values in block.items():
            if name not in table:
                table[name] = np.zeros(files.trace_count, values.dtype)
            if values.any():  # zeros that are never written take no memory
                table[name][start : start + len(values)] = values
        start += len(block["kind"])
    return table


def _read_block(kinds_by_code: np.ndarray, task: tuple[TraceFile, slice]) -> Table:
    file, traces = task[0], np.r_[task[1]]
    raw_headers, raw_samples = file.read_raw(traces)
    headers, samples = file.headers(traces, raw_headers), file.samples(traces, raw_samples)
    lengths, stated = file.lengths(traces), file.fields.get(headers, "sample-count")
    if file.is_probed and (stated == lengths).any() and stated[stated != lengths].any():
        raise UnevenTraces
    if file.extents is not None:  # padding must not hide that a trace is constant
        samples = np.where(np.arange(file.sample_count) < lengths[:, None], samples, samples[:, :1])
    block = {name: file.fields.measure(headers, name) for name in (*_KEPT, *_SEEN, "data-use")}
    kinds = kinds_by_code[block["trace-code"]]
    block["kind"], block["length"] = np.where(kinds, kinds, classify(samples)), lengths
    return block | {"new": file.fields.get(headers, "flag") == segy.NEW_FLAG}


def _firsts(values: np.ndarray, among: np.ndarray) -> dict[float, int]:
    first = int(among.argmax())
    traces = np.r_[first, np.flatnonzero(among & (values != values[first]))]  # most are alike
    distinct, places = np.unique(values[traces], return_index=True)
    return dict(zip(distinct.tolist(), traces[places].tolist(), strict=True))


def _rounding(table: Table) -> float:
    """Coordinates may have been rounded more coarsely than their scalar requires."""
    step, points = 1 + len(table["source"]) // 5000, POINTS[: 2 if table["source"].any() else 3]
    some = np.concatenate([table[point][::step] for point in points if point in table])
    return next((s for s in (1, 0.1, 0.01) if abs(some / s - np.rint(some / s)).max() < 1e-4), 0)


def _with_dead_components(
    codes: np.ndarray, sources: np.ndarray, receivers: np.ndarray
) -> np.ndarray:
    """The code for "dead" hides a trace's component: it is one that its station lacks."""
    is_dead, is_named = np.isin(codes, _DEAD_CODES), np.isin(codes, _SEISMIC_CODES)
    in_turn = list(dict.fromkeys(codes[is_named].tolist()))
    beside = np.isin(sources, sources[is_dead]) & np.isin(receivers, receivers[is_dead])
    held: dict[tuple, list[int]] = defaultdict(list)
    for trace in (*np.flatnonzero(beside & is_named), *np.flatnonzero(is_dead)):
        present = held[sources[trace], receivers[trace]]
        if is_dead[trace]:
            codes[trace] = min(in_turn, key=present.count)
        present.append(codes[trace])
    return codes
