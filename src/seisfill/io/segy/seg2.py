"""SEG-2, in which engineering seismographs write one file a shot."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.io.inputs import Input
from seisfill.io.options import COORDINATE_UNITS, ReadOptions
from seisfill.io.samples import data_bytes, single_precision
from seisfill.io.segy.headers import LIVE_CODE, TRACE, TRACE_HEADER_BYTES
from seisfill.io.segy.trace_file import TraceFile

_FORMATS = {1: "int16", 2: "int32", 3: "20-bit", 4: "ieee", 5: "ieee64"}
_TRACE_MARK, _STRINGS_START = 0x4422, 32
_UNITS = {"METE": "m", "METR": "m", "CENT": "m", "FEET": "ft", "INCH": "ft"}
_SCALES = {"CENT": 0.01, "INCH": 1 / 12}
_TRACE_CODES = {"DEAD": 2, "UPHOLE": 5, "TEST_DATA": -1}
# SEG-Y's trace codes for a REGISTRATION_DIRECTION, and for how a RECEIVER string starts.
_DIRECTIONS = {"Z": 12, "Y": 13, "X": 14}
_SENSORS = {"HYDROPHONE": 11, "VERTICAL": 12, "SH_HORIZONTAL": 13, "SV_HORIZONTAL": 14}
_LARGEST_SHORT = 2**15 - 1

Notes = dict[str, str]  # a trace's strings, by keyword


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Seg2File(TraceFile):
    """A SEG-2 record, which reads as SEG-Y with headers made from its strings."""

    made_headers: np.ndarray  # SEG-Y's, from the strings
    descaling: np.ndarray  # to millivolts for one blow

    def headers(self, traces: np.ndarray, raw: np.ndarray) -> np.ndarray:
        return self.made_headers[traces]

    def samples(self, traces: np.ndarray, raw: list[np.ndarray]) -> np.ndarray:
        samples = super().samples(traces, raw)[:, : self.sample_count]
        samples[np.arange(self.sample_count) >= self.lengths(traces)[:, None]] = 0
        with np.errstate(invalid="ignore", over="ignore"):
            return single_precision(samples * self.descaling[traces, None])


def open_seg2(source: Input, options: ReadOptions, number: int) -> Seg2File:
    """Read the blocks of a SEG-2 file. `number` is the record's, if the file gives none."""
    order = "<" if source.read(0, 1) == b"\x55" else ">"
    try:
        extents, codes, notes = _read_blocks(source, order)
    except struct.error:
        raise source.damaged("a block ends early") from None
    if len(set(codes)) > 1:
        raise SeisfillError(f"{source.name} mixes sample formats. Save it again in one.")

    def column(key: str, default: float, place: int = 0) -> np.ndarray:
        return np.array([_number(source, one, key, place, default) for one in notes])

    intervals, delays = 1e6 * column("SAMPLE_INTERVAL", 0), 1e3 * column("DELAY", 0)
    if np.ptp(intervals) > 1e-6 * intervals.max() and options.dt is None:
        raise SeisfillError(f"{source.name} mixes sample intervals. Give the right one with --dt.")
    unit, in_turn = notes[0].get("UNITS", "")[:4], np.arange(len(notes)) + 1
    measures = {
        f"{end}-{axis}": _SCALES.get(unit, 1) * column(f"{end.upper()}_LOCATION", 0, place)
        for end in ("source", "receiver")
        for place, axis in enumerate(("x", "y", "elevation"))
    }
    east, north = (measures[f"receiver-{axis}"] - measures[f"source-{axis}"] for axis in "xy")
    channels, kinds = column("CHANNEL_NUMBER", np.nan), [one.get("TRACE_TYPE", "") for one in notes]
    blows = np.rint(column("STACK", 1)).clip(1)
    divisor = _delay_divisor(delays)
    values = {
        "line-sequence": in_turn,
        "file-sequence": in_turn,
        "record": column("SHOT_SEQUENCE_NUMBER", number),
        "channel": np.where(np.isnan(channels), in_turn, channels),
        "trace-code": list(map(_TRACE_CODES.get, kinds, _components(notes))),
        "vertical-stack": blows,
        "offset": np.copysign(np.hypot(east, north), east),
        "coordinate-code": COORDINATE_UNITS[options.coordinate_unit or "m"],
        "delay": divisor * delays,
        "time-scalar": -divisor if divisor > 1 else 0,
    }
    headers = np.zeros((len(notes), TRACE_HEADER_BYTES), np.uint8)
    try:
        for name, value in values.items():
            TRACE.put(headers, name, value)
        TRACE.put_measures(headers, measures)
    except SeisfillError:
        raise source.damaged("a number in its strings is too large") from None
    return Seg2File(
        source,
        "little" if order == "<" else "big",
        _FORMATS[codes[0]],
        TRACE,
        sample_count=int(extents[:, 2].max()),
        trace_count=len(extents),
        header_bytes=0,
        extents=extents,
        exact_interval=max(round(float(intervals[0]), 9), 0),
        unit=_UNITS.get(unit),
        made_headers=headers,
        descaling=np.array([factor or 1 for factor in column("DESCALING_FACTOR", 1)]) / blows,
    )


def _components(notes: Sequence[Notes]) -> list[int]:
    """Return the trace code of each trace's component. A record of one usual sensor gets 1."""
    sensors = [
        next((code for word, code in _SENSORS.items() if text.startswith(word)), LIVE_CODE)
        for text in (one.get("RECEIVER", "") for one in notes)
    ]
    if set(sensors) - {LIVE_CODE} in ({_SENSORS["VERTICAL"]}, {_SENSORS["HYDROPHONE"]}):
        sensors = [LIVE_CODE] * len(notes)
    directions = (one.get("REGISTRATION_DIRECTION", "") for one in notes)
    return list(map(_DIRECTIONS.get, directions, sensors))


def _delay_divisor(delays: np.ndarray) -> int:
    """Choose the fewest decimals of a millisecond that hold the delays, or the most that fit."""
    roomy = [d for d in (1, 10, 100, 1000) if d * np.abs(delays).max() <= _LARGEST_SHORT] or [1]
    return next((d for d in roomy if np.allclose(d * delays, np.rint(d * delays))), roomy[-1])


def _read_blocks(
    source: Input, order: str
) -> tuple[np.ndarray, tuple[int, ...], tuple[Notes, ...]]:
    """Return the traces' extents, their format codes, and each one's strings with the file's."""
    table_bytes, count, terminator = struct.unpack(order + "4xHHxc", source.read(0, 10))
    pointers = struct.unpack_from(f"{order}{count}I", source.read(_STRINGS_START, table_bytes))
    if not pointers:
        raise source.damaged("it lists no trace")

    def strings(start: int, stop: int) -> Notes:
        """Read strings, each of which is the distance to the next, a keyword and a value."""
        block, place = source.read(start, min(max(stop - start, 0), 2**16)), 0
        found: Notes = {}
        while place + 2 < len(block) and (step := struct.unpack_from(order + "H", block, place)[0]):
            text = block[place + 2 : place + step].partition(terminator)[0].partition(b"\0")[0]
            words = text.decode("latin-1").upper().split(maxsplit=1)
            if len(words) == 2 and re.fullmatch(r"[A-Z_]+", words[0]) and len(found) < 200:
                found[words[0]] = words[1].strip()
            place += step
        return found

    common, traces, taken = strings(_STRINGS_START + table_bytes, min(pointers)), [], 0
    for trace, start in enumerate(pointers, 1):
        mark, size, room, length, code = struct.unpack(order + "HHIIB", source.read(start, 13))
        if mark != _TRACE_MARK or code not in _FORMATS or size < _STRINGS_START:
            raise source.damaged(f"trace {trace} has no proper descriptor")
        needed = data_bytes(length, _FORMATS[code])
        taken += size + needed
        if not length or 0 < room < needed or max(start + size + needed, taken) > source.size:
            raise source.damaged(f"trace {trace} lacks samples")
        own = strings(start + _STRINGS_START, start + size)
        traces.append(((start, start + size, length), code, common | own))
    extents, codes, notes = zip(*traces, strict=True)
    return np.array(extents), codes, notes


def _number(source: Input, notes: Notes, key: str, place: int, default: float) -> float:
    """Return the number at some place in a string's value, or the default if there is none."""
    text = notes.get(key, "")
    # A comma parts values if they have decimal points, and is otherwise one.
    words = text.replace(",", " " if "." in text else ".").split()
    if place >= len(words) or (place and words[place].isalpha()):  # which is a unit
        return default
    if not re.fullmatch(r"[-+]?(\d{1,15}\.?\d*|\.\d+)(E[-+]?0*[1-3]?\d)?", words[place]):
        raise source.damaged(f"its {key} is {text[:40]!r}")
    return float(words[place])
