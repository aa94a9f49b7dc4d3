"""Tables with a row for each trace, and how one is read from CSV as people save it."""

import csv
import re
import unicodedata
import warnings
from array import array
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import filterfalse, islice
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.io.inputs import Input
from seisfill.io.samples import Kind
from seisfill.io.segy.headers import COORDINATES

# Columns are named as header fields, but "source", "receiver" and "midpoint" hold x + iy.
# NaN is "not given".
Table = dict[str, np.ndarray]
NUMBERS = ("record", "channel", "source-point", "trace-code", "cdp", "inline", "crossline")
HEIGHTS = ("source-elevation", "receiver-elevation", "source-depth")
_POSITIONS = COORDINATES[:4]
_NAMES = {name.replace("-", ""): name for name in (*_POSITIONS, *HEIGHTS, *NUMBERS, "offset")}
_NAMES |= dict(zip(("sx", "sy", "gx", "gy"), _POSITIONS, strict=True))  # as in Seismic Unix
_NAMES |= {"ffid": "record", "fldr": "record", "tracf": "channel", "chan": "channel"}
_BLANKS = ("", "-", "NA", "N/A", "#N/A", "NULL", "NONE")
_MOST_TITLE_LINES = 200
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error


def joined(tables: Sequence[Table]) -> Table:
    names = dict.fromkeys(name for table in tables for name in table)
    padded = [dict.fromkeys(names, np.full(len(t["source"]), np.nan)) | t for t in tables]
    return {name: np.concatenate([table[name] for table in padded]) for name in names}


def acquisition_of(
    table: Table, kinds: np.ndarray, locate: Callable[[int], str], **known: Any
) -> Acquisition:
    columns = {name: np.nan_to_num(v) if np.isnan(v).any() else v for name, v in table.items()}
    for name in columns.keys() & {*NUMBERS, "offset"}:
        if columns[name].dtype.kind == "f":
            columns[name] = np.rint(columns[name]).astype(np.int32)
    sources, receivers, records, channels = (
        columns.pop(name, np.zeros(len(kinds), np.int32))
        for name in ("source", "receiver", "record", "channel")
    )
    known["numbers"] = {name: values for name, values in columns.items() if values.any()}
    live, seismic = kinds == Kind.LIVE, kinds != Kind.AUXILIARY
    return Acquisition(sources, receivers, records, channels, live, seismic, locate, **known)


def read_csv(source: Input, numbered: bool) -> Table:
    """Positions; and records and channels, which may be absent unless it must be `numbered`."""
    needed = ["record", "channel"] * numbered + _POSITIONS
    skipped, delimiter, names = _find_header(source, needed)
    table = _read_plain(islice(source.lines(), skipped, None), delimiter, names)
    table = table or _read_by_cell(source, skipped, delimiter, names, needed)
    ends = {e: table.pop(f"{e}-x") + 1j * table.pop(f"{e}-y") for e in ("source", "receiver")}
    return table | ends


def _rows(lines: Iterable[str], delimiter: str) -> Any:
    parted = (" ".join(line.split()) for line in lines) if delimiter == " " else lines
    return csv.reader(parted, delimiter=delimiter, skipinitialspace=True)


def _find_header(source: Input, needed: list[str]) -> tuple[int, str, list[str]]:
    """The number of the line that names the columns, its delimiter, and each column's field."""
    lacking, lines = needed, list(islice(source.lines(), _MOST_TITLE_LINES))
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t| ":
            cells = next(_rows([line[:10_000].strip("\r\n").lstrip("#")], delimiter))
            names = [_NAMES.get(re.sub(r"[(\[].*|[\W_]", "", cell.lower()), "") for cell in cells]
            if lacking := min(lacking, [name for name in needed if name not in names], key=len):
                continue
            if twice := [name for name in names if name and names.count(name) > 1]:
                name = _spelt(twice[0])
                raise SeisfillError(f"{source.name} has two columns for {name}. Remove one.")
            return number, delimiter, names
    fault = f"has no column {_spelt(', '.join(lacking))}" if "".join(lines).strip() else "is empty"
    raise SeisfillError(
        f"{source.name} {fault}. Its first line must name the columns "
        f"{_spelt(','.join(needed))}, with a row for each trace below."
    )


def _read_plain(lines: Iterable[str], delimiter: str, names: list[str]) -> Table | None:
    """A full table of sound numbers, which most are, is read ten times as fast."""
    lines = filterfalse(_COMMENT.match, lines)
    lines = (line.replace(",", ".") for line in lines) if delimiter == ";" else lines
    unread: Any = {column: len for column, name in enumerate(names) if not name}  # may be text
    between = delimiter.strip(" ") or None
    with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        plain = np.loadtxt(lines, delimiter=between, comments=None, converters=unread, ndmin=2)
        table = {name: values for name, values in zip(names, plain.T, strict=True) if name}
        is_whole = not any((table[name] % 1).any() for name in table.keys() & NUMBERS)
        if is_whole and (abs(plain) < 2**31).all():
            return table
    return None


def _read_by_cell(
    source: Input, skipped: int, delimiter: str, names: list[str], needed: list[str]
) -> Table:
    columns = {name: array("d") for name in names if name}
    rows = _rows(islice(source.lines(), skipped, None), delimiter)
    try:
        for cells in rows:
            if not "".join(cells).strip() or _COMMENT.match(cells[0]):
                continue
            if "".join(cells[len(names) :]).strip():
                raise ValueError(
                    f"{len(cells)} values for {len(names)} columns. Write numbers with a decimal "
                    "point and no separator of thousands"
                )
            for name, text in zip(names, cells + [""] * len(names), strict=False):
                if name:
                    columns[name].append(_number(text, name, name in needed, delimiter))
    except ValueError as fault:
        line = skipped + rows.line_num
        raise SeisfillError(f"Line {line} of {source.name} has {fault}.") from None
    except csv.Error as error:
        raise SeisfillError(f"{source.name} is not proper CSV ({error}). Save it again.") from None
    if not columns["source-x"]:
        raise SeisfillError(f"{source.name} is empty but for its header. Add a row for each trace.")
    return {name: np.array(values) for name, values in columns.items()}


def _number(text: str, name: str, is_needed: bool, delimiter: str) -> float:
    try:
        value = float(text or "nan")
    except ValueError:
        plain = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
        if grouped := re.fullmatch(r"-?\d{1,3}([ ,.'])\d{3}(\1\d{3})*(?!\1)[.,]\d+", plain):
            plain = plain.replace(grouped[1], "")
        # A comma is a decimal point, unless it could as well part thousands.
        if delimiter == ";" or not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", plain):
            plain = plain.replace(",", ".")
        value = np.nan if plain.upper() in _BLANKS else np.inf
        value = float(plain) if re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", plain) else value
    is_sound = abs(value) < 2**31 and (name not in NUMBERS or value.is_integer())
    if is_sound or (value != value and not is_needed):
        return value
    kind = "whole number" if name in NUMBERS else "finite number, such as 431250.5"
    raise ValueError(f"{text[:40]!r} as {_spelt(name)}. Give a {kind}")


def _spelt(name: str) -> str:
    return name.replace("-", "_")
