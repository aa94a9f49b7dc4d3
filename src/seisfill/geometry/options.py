"""How a user chooses the wanted traces. Free of NumPy, because the command's help imports it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING

from seisfill.errors import SeisfillError

if TYPE_CHECKING:
    import numpy as np

ENDS = ("source", "receiver")
NEED_BINS = (
    "offset_classes",
    "azimuth_sectors",
    "offset_tiles",
    "max_offset",
    "all_classes",
    "bin_origin",
    "first_bin",
    "keep_recorded",
)
_ADD_TO_LAYOUT = ("densify", "densify_receivers", "densify_cables", "near_offsets")
_RIVALS = {
    "targets": ("bins", *_ADD_TO_LAYOUT),
    "bins": _ADD_TO_LAYOUT,
    "offset_tiles": ("offset_classes", "azimuth_sectors"),
}
_COUNTS = ("densify", "densify_receivers", "densify_cables", "azimuth_sectors")
_LENGTHS = ("offset_classes", "max_offset", "max_distance")
_WIDTHS = ("bins", "offset_classes", "offset_tiles")
_LARGEST = 10**9  # of a count or a width, so that it fits a header field
_HIGHEST_FIRST_BIN = 10**9  # leaves room for the other bins in a four-byte header field


@dataclass(frozen=True)
class Area:
    """A rectangle on the map. It includes its west and south edges but not its east and north
    ones, so no midpoint lies in both of two areas that share an edge."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def parse(cls, corners: Sequence[float]) -> "Area":
        """Check and take the four numbers of `--area`."""
        if len(corners) != 4 or not all(map(math.isfinite, corners)):
            raise SeisfillError("--area takes four finite numbers: X0,Y0,X1,Y1.")
        area = cls(*corners)
        if area.west >= area.east or area.south >= area.north:
            raise SeisfillError(
                "--area takes the south-west corner and then the north-east one. Give X0,Y0,X1,Y1 "
                "with X0 below X1 and Y0 below Y1."
            )
        return area

    def holds(self, places: "np.ndarray") -> "np.ndarray":
        """Tell which map positions, given as x + iy, lie inside."""
        # A midpoint that is meant to lie on an edge must not fall off it by a rounding error.
        x, y = places.real.round(6), places.imag.round(6)
        return (self.west <= x) & (x < self.east) & (self.south <= y) & (y < self.north)

    def widened(self, margin: float) -> "Area":
        """Return the area with a margin added on every side."""
        return Area(
            self.west - margin, self.south - margin, self.east + margin, self.north + margin
        )

    def __str__(self) -> str:
        return ",".join(f"{edge:.12g}" for edge in (self.west, self.south, self.east, self.north))


@dataclass(frozen=True)
class TargetOptions:
    """The flags that choose the wanted traces. With none, they are those that the survey lost."""

    targets: Sequence[Path] = ()
    densify: int = 1
    densify_receivers: int = 1
    densify_cables: int = 1
    near_offsets: bool = False
    bins: Sequence[float] | None = None  # (size,) or (inline size, crossline size)
    offset_classes: float | None = None  # their width
    azimuth_sectors: int | None = None
    offset_tiles: Sequence[float] | None = None  # as `bins`
    max_offset: float | None = None
    all_classes: bool = False
    bin_origin: Sequence[float] | None = None  # (x, y) of the first bin's centre
    first_bin: Sequence[float] | None = None  # its (inline, crossline) numbers
    keep_recorded: bool = False
    max_distance: float | None = None
    area: Area | None = None

    def __post_init__(self) -> None:
        given = [one.name for one in fields(self) if getattr(self, one.name) != one.default]
        for name in given:
            if expected := _expected(name, getattr(self, name)):
                raise SeisfillError(f"{_flag(name)} takes {expected}.")
            if rivals := [rival for rival in _RIVALS.get(name, ()) if rival in given]:
                raise SeisfillError(f"{_flag(name)} and {_flag(rivals[0])} do not go together.")
            if name in NEED_BINS and not self.bins:
                raise SeisfillError(f"{_flag(name)} needs --bins.")
        if self.azimuth_sectors and not self.offset_classes:
            raise SeisfillError("--azimuth-sectors needs --offset-classes.")
        if self.all_classes and not self.max_offset:
            raise SeisfillError("--all-classes needs --max-offset.")

    @property
    def spread_flag(self) -> str | None:
        """The first given flag that adds receivers to each shot, or None if there is none."""
        if self.near_offsets:
            return "--near-offsets"
        if self.densify_cables > 1:
            return "--densify-cables"
        return "--densify-receivers" if self.densify_receivers > 1 else None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _expected(name: str, value: float | Sequence[float]) -> str | None:
    """Say what an option takes if `value` is not that, and otherwise return None."""
    values = value if isinstance(value, Sequence) else [value]
    if name in _COUNTS and not all(v >= 1 and v % 1 == 0 for v in values):
        return "a positive whole number"
    if name in _LENGTHS and not all(0 < v < math.inf for v in values):
        return "a positive number"
    if name in ("bins", "offset_tiles") and not (
        len(values) in (1, 2) and all(0 < v < math.inf for v in values)
    ):
        return "one or two positive lengths"
    if name in (*_COUNTS, *_WIDTHS) and max(values) > _LARGEST:
        return f"no more than {_LARGEST:,}"
    if name == "bin_origin" and not (len(values) == 2 and all(map(math.isfinite, values))):
        return "two finite numbers: X,Y"
    if name == "first_bin" and not (
        len(values) == 2 and all(0 <= v <= _HIGHEST_FIRST_BIN and v % 1 == 0 for v in values)
    ):
        return f"two whole numbers from 0 to {_HIGHEST_FIRST_BIN:,}: INLINE,CROSSLINE"
    return None


@dataclass(frozen=True)
class Target:
    """What the user fixes of the source grid or the receiver grid: nothing, only its spacing, or
    its spacing, first station and size."""

    spacing: tuple[float, ...] = ()
    origin: complex | None = None
    shape: tuple[int, ...] | None = None

    @classmethod
    def parse(cls, spacing: Sequence[float] | None, grid: Sequence[float] | None) -> "Target":
        """Take the values of `--source-spacing` and `--source-grid`, or of the receivers' flags."""
        if grid is None:
            return cls(() if spacing is None else tuple(map(float, spacing)))
        x, y, *rest = map(float, grid)
        half = len(rest) // 2
        return cls(tuple(rest[:half]), complex(x, y), tuple(map(int, rest[half:])))

    def spacing_for(self, dimensions: int, end: str) -> tuple[float, ...] | None:
        """Return one spacing for each axis of the survey, or None if the user gave none."""
        if len(self.spacing) in (0, dimensions):
            return self.spacing or None
        if len(self.spacing) == 1 and self.shape is None:
            return self.spacing * dimensions
        flag = f"--{end}-{'spacing' if self.shape is None else 'grid'}"
        kind = "a line, with one axis" if dimensions == 1 else "a 3D survey, with two axes"
        raise SeisfillError(f"This is {kind}. Give {flag} for that many.")


AS_SHOT, AS_FOUND = TargetOptions(), Target()


@dataclass(frozen=True)
class GridFlags:
    """The flags that fix the station grids, and the rule for traces that share a place."""

    source: Target = AS_FOUND
    receiver: Target = AS_FOUND
    bearing: float | None = None  # of the first axis, in degrees clockwise from north
    duplicates: str | None = None

    @property
    def targets(self) -> list[Target]:
        """What is fixed of the source grid and of the receiver grid, in that order."""
        return [self.source, self.receiver]
