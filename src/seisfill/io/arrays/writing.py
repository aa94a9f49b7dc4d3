"""Writing a plan's traces as one NumPy array, time last, with NaN wherever there is no trace."""

import math
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from io import BytesIO
from typing import IO, Any

import numpy as np

from seisfill.errors import SeisfillError, warn
from seisfill.geometry.grids.grid import Geometry, as_xy
from seisfill.geometry.plans.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.merging import Fate, Merge

NUMPY_SUFFIXES = (".npy", ".npz")
VERSION = 1
LIST_AXES = {1: ("x",), 2: ("inline", "crossline")}
GRID_AXES = {2: ("s", "r"), 4: ("sx", "sy", "rx", "ry")}
_NUMBERS = (
    *("record", "channel", "trace-code", "cdp", "inline", "crossline", "offset"),
    *("offset-class", "azimuth-sector", "tile-inline", "tile-crossline", "azimuth"),
)


class NumpyWriter:
    """Makes the bytes of a plan's array; or of a list of its rows, if an array would lose any."""

    def __init__(self, contents: Contents, plan: Plan, archive: bool) -> None:
        self.contents, self.plan, self.archive = contents, plan, archive
        self.shape: tuple[int, ...] = (len(plan),)
        self.cells, self.grids = np.arange(len(plan)), None
        if plan.shape and plan.cells is not None and (np.diff(plan.cells, prepend=-1) > 0).all():
            if plan.grids and plan.grids.shape == plan.shape:
                self.grids = plan.grids
            if self.grids or len(plan.shape) in LIST_AXES:
                self.shape, self.cells = plan.shape, plan.cells
        self.count, self.record_bytes = math.prod(self.shape), 4 * contents.sample_count
        self._fates = np.full(len(plan), Fate.DEAD, np.uint8)  # of the rows written so far

    def check(self) -> None:
        """Refuse traces that share no time axis, and warn of those that an array cannot hold."""
        name, carried = self.contents.name, self.plan.carried
        if "delay" in self.contents.timing:
            raise SeisfillError(f"The traces of {name} have mixed delays. Write SEG-Y or SU.")
        if carried is not None and len(carried):
            warn(
                f"An array has no place for the {len(carried):,} auxiliary or unplaced dead traces "
                f"of {name}. Write SEG-Y or SU to keep them."
            )

    def size(self) -> int:
        """Return the size of the file to within a few kB."""
        extras = 2 + (4 if "distance" in self.plan.numbers else 0) + (0 if self.grids else 48)
        return self.count * (self.record_bytes + (extras if self.archive else 0))

    def head(self, notes: Sequence[str]) -> bytes:
        shape = (*self.shape, self.contents.sample_count)
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream := BytesIO(), header)
        return stream.getvalue()

    def records(self, span: slice, merge: Merge) -> memoryview:
        block = merge(slice(*self.cells.searchsorted([span.start, span.stop])))
        self._fates[block.rows], live = block.fates, block.fates != Fate.DEAD
        dense = np.full((span.stop - span.start, block.samples.shape[1]), np.nan, "<f4")
        dense[self.cells[block.rows[live]] - span.start] = block.samples[live]
        return dense.data

    def pack(self, stream: IO[bytes], parts: Iterable[Any], notes: Sequence[str]) -> None:
        """Write an archive, given the array's head and records as `parts`."""
        with zipfile.ZipFile(stream, "w") as archive:
            with archive.open("data.npy", "w", force_zip64=True) as member:
                member.writelines(parts)
            for name, value in self._description(notes):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)

    def _description(self, notes: Sequence[str]) -> Iterator[tuple[str, object]]:
        """Yield what `ArrayFile` needs to read the array back with no flags."""
        plan = self.plan
        unit = "cells" if plan.coordinates == "none" else self.contents.unit()
        yield "version", VERSION
        yield "mask", self._in_cells(self._fates != Fate.DEAD)
        yield "new", self._in_cells(self._fates == Fate.FILLED)
        if "distance" in plan.numbers:
            distances = np.where(plan.recorded, 0, plan.numbers["distance"])
            yield "distance", self._in_cells(distances.astype(np.float32))
        yield "notes", np.array(notes, str)
        yield "axes", (*(GRID_AXES if self.grids else LIST_AXES)[len(self.shape)], "t")
        yield "delay", self.contents.delay()
        with suppress(SeisfillError):  # a bare array can be thinned without it
            yield "dt", self.contents.dt()
        utm = self.contents.projection
        if unit != "cells" and (utm or self.contents.stated_unit()):
            yield "unit", unit
        if utm:
            yield "crs", f"EPSG:{32600 + 100 * utm.south + utm.zone}"
        if self.grids:
            yield from describe_grids(self.grids) if unit != "cells" else ()
            return
        if plan.coordinates != "none":
            yield "source_xy", self._in_cells(as_xy(plan.positions.sources))
            yield "receiver_xy", self._in_cells(as_xy(plan.positions.receivers))
        if plan.positions.depths.any():
            levels = self._numbers("receiver-elevation")
            depths = plan.positions.depths if levels is None else -levels
            yield "receiver_depth", self._in_cells(depths)
        for name in _NUMBERS:
            if (numbers := self._numbers(name)) is not None and numbers.any():
                yield name.replace("-", "_"), self._in_cells(np.rint(numbers).astype(np.int32))

    def _numbers(self, name: str) -> np.ndarray | None:
        """Return the input's own on its traces and the plan's on new ones, if all have some."""
        plan, own = self.plan, None
        if found := self.contents.acquisition:
            own = {**found.numbers, "record": found.records, "channel": found.channels}.get(name)
        if name not in plan.numbers and (own is None or (plan.origins < 0).any()):
            return None
        is_binned = plan.bins is not None and name in ("cdp", "inline", "crossline")
        if own is None or is_binned or name in plan.renumbered:
            return plan.numbers[name]
        is_own = plan.recorded if name == "trace-code" else plan.origins >= 0
        return np.where(is_own, own[plan.origins], plan.numbers.get(name, 0))

    def _in_cells(self, values: np.ndarray) -> np.ndarray:
        """Spread a value for each row over the array, with NaN or zero in its empty cells."""
        blank = np.nan if values.dtype.kind == "f" else 0
        spread = np.full((self.count, *values.shape[1:]), blank, values.dtype)
        spread[self.cells] = values
        return spread.reshape(*self.shape, *values.shape[1:])


def describe_grids(geometry: Geometry) -> Iterator[tuple[str, object]]:
    """Yield the entries of an archive that state its station grids."""
    yield "grid_axes", as_xy(np.array(geometry.source.axes))
    for end, grid in geometry.grids.items():
        if geometry.mapped:
            yield f"{end}_grid", (grid.origin.real, grid.origin.imag, *grid.spacing, *grid.shape)
            yield f"{end}_xy", as_xy(grid.positions()).reshape(*grid.shape, 2)
        else:
            yield f"{end}_spacing", grid.spacing
