"""How a user chooses the wanted traces. Free of NumPy, because the command's help imports it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from seisfill.errors import SeisfillError

ENDS = ("source", "receiver")
_OF_BINS = ("--offset-classes", "--azimuth-sectors", "--offset-tiles", "--max-offset")
_RIVALS = {
    "--targets": ("--bins", "--densify", "--near-offsets"),
    "--bins": ("--densify", "--near-offsets"),
    "--offset-tiles": ("--offset-classes", "--azimuth-sectors"),
}


@dataclass(frozen=True)
class TargetOptions:
    """Each is a flag. With none, the wanted traces are those that the survey lost."""

    targets: Sequence[Path] = ()
    densify: int = 1
    near_offsets: bool = False
    bins: Sequence[float] | None = None  # (d,) or (inline, crossline)
    offset_classes: float | None = None  # their width
    azimuth_sectors: int | None = None
    offset_tiles: Sequence[float] | None = None  # (d,) or (inline, crossline)
    max_offset: float | None = None
    max_distance: float | None = None

    def __post_init__(self) -> None:
        changed = [name for name, value in vars(self).items() if value != getattr(type(self), name)]
        given = {"--" + name.replace("_", "-"): getattr(self, name) for name in changed}
        for flag, value in given.items():
            values = value if isinstance(value, Sequence) else [value]
            if flag != "--targets" and (values[2:] or not all(0 < v < math.inf for v in values)):
                count = "one or two positive lengths" if values is value else "a positive number"
                raise SeisfillError(f"{flag} takes {count}.")
            if clash := [rival for rival in _RIVALS.get(flag, ()) if rival in given]:
                raise SeisfillError(f"{flag} and {clash[0]} do not go together.")
            if flag in _OF_BINS and not self.bins:
                raise SeisfillError(f"{flag} needs --bins.")
        if self.bins and not (self.offset_classes or self.offset_tiles):
            raise SeisfillError("--bins needs --offset-classes or --offset-tiles.")


@dataclass(frozen=True)
class Target:
    """What the user fixes of one grid: nothing, its spacing, or all of it."""

    spacing: tuple[float, ...] = ()
    origin: complex | None = None
    shape: tuple[int, ...] | None = None

    @classmethod
    def parse(cls, spacing: Sequence[float] | None, grid: Sequence[float] | None) -> "Target":
        if grid is None:
            return cls(() if spacing is None else tuple(map(float, spacing)))
        x, y, *rest = map(float, grid)
        half = len(rest) // 2
        return cls(tuple(rest[:half]), complex(x, y), tuple(map(int, rest[half:])))

    def spacing_for(self, dimensions: int, end: str) -> tuple[float, ...] | None:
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
    source: Target = AS_FOUND
    receiver: Target = AS_FOUND
    bearing: float | None = None
    duplicates: str | None = None

    @property
    def targets(self) -> list[Target]:
        return [self.source, self.receiver]
