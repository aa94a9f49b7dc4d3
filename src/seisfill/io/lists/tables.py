"""Tables with a row for each trace, whether they come from headers or from a list of positions."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.options import ENDS
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.io.inputs import Input
from seisfill.io.lists.csv_files import CsvFile, spelt
from seisfill.io.samples import Kind
from seisfill.io.segy.headers import COORDINATES

# Columns are named as header fields, but "source", "receiver" and "midpoint" hold x + iy.
# NaN is "not given".
Table = dict[str, np.ndarray]
NUMBERS = ("record", "channel", "source-point", "trace-code", "cdp", "inline", "crossline")
HEIGHTS = ("source-elevation", "receiver-elevation", "source-depth")
_POSITIONS = COORDINATES[:4]
_SPELLINGS = {name.replace("-", ""): name for name in (*_POSITIONS, *HEIGHTS, *NUMBERS, "offset")}
_SPELLINGS |= dict(zip(("sx", "sy", "gx", "gy"), _POSITIONS, strict=True))  # as in Seismic Unix
_SPELLINGS |= {"ffid": "record", "fldr": "record", "tracf": "channel", "chan": "channel"}
# A title that may stand for the end that a list seems to leave out.
_COORDINATE = re.compile(r"(s|src|sou|source|shot|sp|r|rec|rcv|receiver|group)?(x|easting)|x[srg]")
_BRACKETED_UNIT = re.compile(r"(?i)[(\[]\s*(?:(ft|feet)|m|metres|meters)\s*[)\]]")
_FEWEST_TO_SUM = 4  # rows; of fewer, the next station may well lie at their sum


def joined(tables: Sequence[Table]) -> Table:
    """Put tables one after another, with NaN in the columns that some of them lack."""
    names = dict.fromkeys(name for table in tables for name in table)
    padded = [dict.fromkeys(names, np.full(len(t["source"]), np.nan)) | t for t in tables]
    return {name: np.concatenate([table[name] for table in padded]) for name in names}


def acquisition_of(
    table: Table, kinds: np.ndarray, locate: Callable[[int], str], **known: Any
) -> Acquisition:
    """Make an acquisition of a table, in which NaN becomes zero and blank columns are dropped."""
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


def read_positions(source: Input, numbered: bool) -> tuple[Table, str | None]:
    """Read a CSV file with a row for each trace; and its unit of length, if its titles state one.

    A `numbered` list must give records, channels and both ends. Any other may give one end alone,
    and then has NaN for the other.
    """
    needs = [_POSITIONS, _POSITIONS[:2], _POSITIONS[2:]]
    file = CsvFile(source, _SPELLINGS, [["record", "channel", *_POSITIONS]] if numbered else needs)
    for end in ENDS:
        absent = [name for name in (f"{end}-x", f"{end}-y") if name not in file.names]
        if len(absent) == 1 or (absent and any(map(_COORDINATE.fullmatch, file.unread))):
            raise SeisfillError(f"{source.name} has no column {spelt(absent[0])}. Add it.")
    table = file.read([*_POSITIONS, *(["record", "channel"] if numbered else [])], NUMBERS)

    places = np.column_stack([table[name] for name in _POSITIONS if name in table])
    is_sum = np.allclose(places[-1], places[:-1].sum(axis=0), rtol=1e-9, atol=0.01)
    if is_sum and len(places) > _FEWEST_TO_SUM and places[-1].any():
        raise SeisfillError(f"The last row of {source.name} is the sum of the others. Remove it.")
    blank = np.full(len(places), np.nan)
    for end in ENDS:
        table[end] = table.pop(f"{end}-x", blank) + 1j * table.pop(f"{end}-y", blank)
    return table, _unit_in_titles(file)


def _unit_in_titles(file: CsvFile) -> str | None:
    """Return the unit that titles such as "Elevation (ft)" give in brackets, or refuse a mix."""
    stated = (_BRACKETED_UNIT.search(title) for name, title in file.titles.items() if name)
    units = {"ft" if match[1] else "m" for match in stated if match}
    if len(units) > 1:
        raise SeisfillError(f"{file.source.name} has columns in both m and ft. Use one unit.")
    return units.pop() if units else None
