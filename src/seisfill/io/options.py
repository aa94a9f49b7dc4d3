"""What a user can tell the readers. Free of NumPy, because the command's help imports it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from seisfill.errors import SeisfillError, unknown

COORDINATE_UNITS = {"m": 1, "ft": 1, "arcsec": 2, "degrees": 3, "dms": 4}  # with SEG-Y's codes
SAMPLE_FORMATS = {  # with SEG-Y's codes
    **{"ibm": 1, "ieee": 5, "ieee64": 6},
    **{"int8": 8, "int16": 3, "int24": 7, "int32": 2, "int64": 9},
    **{"uint8": 16, "uint16": 11, "uint24": 15, "uint32": 10, "uint64": 12},
}
MOVABLE_FIELDS = {  # those that can be looked for elsewhere in a header, with their bytes
    **dict.fromkeys(("source-x", "source-y", "receiver-x", "receiver-y", "record", "channel"), 4),
    **dict.fromkeys(("inline", "crossline", "cdp", "midpoint-x", "midpoint-y"), 4),
    **dict.fromkeys(("offset", "source-point"), 4),
    **dict.fromkeys(("coordinate-scalar", "trace-code"), 2),
}
CHOICES: dict[str, Collection[str]] = {
    "coordinate_unit": COORDINATE_UNITS,
    "byte_order": ("big", "little", "pairs"),
    "su_byte_order": ("big", "little"),
    "sample_format": SAMPLE_FORMATS,
    "coordinate_format": ("int", "ieee", "ibm"),
    "duplicates": ("nearest", "first", "last", "refuse", "stack"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Overrides of what is otherwise read from the files or inferred. Each is a flag."""

    dt: float | None = None  # seconds
    delay: float | None = None  # seconds
    coordinate_unit: str | None = None

    # SEG-Y and SU
    byte_order: str | None = None
    sample_format: str | None = None
    header_bytes: Mapping[str, int] = field(default_factory=dict)  # counted from 1
    trace_code: int | None = None
    duplicates: str | None = None  # all are kept

    # NumPy and MATLAB
    variable: str | None = None
    axes: str | None = None  # such as "t,sx,sy,rx,ry"
    mask: str | None = None  # a file, or a variable beside the data

    # The target grids
    source_spacing: Sequence[float] | None = None  # (d,) or (dx, dy)
    receiver_spacing: Sequence[float] | None = None
    source_grid: Sequence[float] | None = None  # (x0, y0, d, n) or (x0, y0, dx, dy, nx, ny)
    receiver_grid: Sequence[float] | None = None
    bearing: float | None = None  # of the first grid axis, in degrees clockwise from north

    # Positions
    geometry: Sequence[Path] = ()  # SPS files, or CSV by record and channel
    coordinate_format: str | None = None

    # The output
    su_byte_order: str | None = None  # that of an SU input, or else big

    def __post_init__(self) -> None:
        for name, known in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *known):
                raise unknown(name.replace("_", " "), value, known)
        for name, byte in self.header_bytes.items():
            if name not in MOVABLE_FIELDS:
                raise unknown("header field", name, MOVABLE_FIELDS)
            if not 1 <= byte <= (last := 241 - MOVABLE_FIELDS[name]):
                raise SeisfillError(f"--header-byte {name} is {byte}. Give one from 1 to {last}.")
        if self.dt is not None and not 0 < self.dt < 1:
            raise SeisfillError(f"--dt is {self.dt:g}. Give it in seconds: 4 ms is 0.004.")
        for flag, value in (("--delay", self.delay), ("--bearing", self.bearing)):
            if value is not None and not math.isfinite(value):
                raise SeisfillError(f"{flag} is {value}. Give a finite number.")
        _check_target("source", self.source_spacing, self.source_grid)
        _check_target("receiver", self.receiver_spacing, self.receiver_grid)


def flag_for(option: str) -> str:
    """Spell the name of one of the `ReadOptions` as its flag."""
    return "--" + option.replace("_", "-").replace("bytes", "byte")


def _check_target(end: str, spacing: Sequence[float] | None, grid: Sequence[float] | None) -> None:
    """Refuse a spacing or a grid, for the sources or the receivers, that makes no sense."""
    if spacing is not None and grid is not None:
        raise SeisfillError(f"--{end}-grid holds a spacing. Leave out --{end}-spacing.")
    if spacing is not None and not (len(spacing) in (1, 2) and _positive(spacing)):
        raise SeisfillError(f"--{end}-spacing takes one or two positive lengths: D or DX,DY.")
    if grid is not None and not (
        len(grid) in (4, 6)
        and all(map(math.isfinite, grid))
        and _positive(grid[2:])
        and all(size == int(size) for size in grid[1 + len(grid) // 2 :])
    ):
        raise SeisfillError(
            f"--{end}-grid takes X0,Y0,D,N for a line or X0,Y0,DX,DY,NX,NY for a survey, "
            "with positive spacings and whole numbers of stations."
        )


def _positive(values: Sequence[float]) -> bool:
    return all(0 < value < math.inf for value in values)


NO_OVERRIDES = ReadOptions()
