"""Writing a plan's traces as one NumPy array, time last, with NaN wherever there is no trace."""

import math
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import IO

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grid import Geometry, as_xy
from seisfill.geometry.plan import Plan
from seisfill.io.contents import Contents
from seisfill.io.merging import Block
from seisfill.io.scan import Scan
from seisfill.io.trace_file import blocks as cut

NUMPY_SUFFIXES = (".npy", ".npz")
_VERSION = 1
_AXES = {1: ("x",), 2: ("inline", "crossline")}
_GRID_AXES = {2: ("s", "r"), 4: ("sx", "sy", "rx", "ry")}
_NUMBERS = ("record", "channel", "trace-code", "cdp", "inline", "crossline", "offset")


class NumpyWriter:
    """The plan's array; or a list of its rows, if it has none or one that would lose a trace."""

    def __init__(self, contents: Contents, plan: Plan, archive: bool) -> None:
        self.contents, self.plan, self.archive = contents, plan, archive
        self.shape: tuple[int, ...] = (len(plan),)
        self.cells, self.grids = np.arange(len(plan)), None
        if plan.shape and plan.cells is not None and (np.diff(plan.cells, prepend=-1) > 0).all():
            if plan.grids and plan.grids.shape == plan.shape:
                self.grids = plan.grids
            if self.grids or len(plan.shape) in _AXES:
                self.shape, self.cells = plan.shape, plan.cells

    def size(self) -> int:
        extras = 2 + 4 * ("distance" in self.plan.numbers) + (0 if self.grids else 48)
        return math.prod(self.shape) * (
            4 * self.contents.store.sample_count + extras * self.archive
        )

    def write(self, stream: IO[bytes], blocks: Iterable[Block], notes: Sequence[str]) -> None:
        if not self.archive:
            self._write_samples(stream, blocks)
            return
        with zipfile.ZipFile(stream, "w") as archive:
            with archive.open("data.npy", "w", force_zip64=True) as member:
                live = self._write_samples(member, blocks)
            for name, value in self._description(live, notes):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)

    def _write_samples(self, stream: IO[bytes], blocks: Iterable[Block]) -> np.ndarray:
        """Stream the array out. Returns which rows hold a trace."""
        length = self.contents.store.sample_count
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f4", "fortran_order": False, "shape": (*self.shape, length)}
        )

        def write_span(start: int, stop: int, cells: np.ndarray, samples: np.ndarray) -> None:
            for piece in cut(stop - start, 4 * length):
                dense = np.full((piece.stop - piece.start, length), np.nan, "<f4")
                rows = slice(*np.searchsorted(cells, (start + piece.start, start + piece.stop)))
                dense[cells[rows] - start - piece.start] = samples[rows]
                stream.write(dense.reshape(-1).view(np.uint8).data)

        done, live = 0, np.zeros(len(self.plan), bool)
        for block in blocks:
            live[block.rows], cells = ~block.dead, self.cells[block.rows]
            stop = int(cells[-1]) + 1
            write_span(done, stop, cells[~block.dead], block.samples[~block.dead])
            done = stop
        write_span(done, math.prod(self.shape), np.empty(0, int), np.empty((0, length)))
        return live

    def _description(self, live: np.ndarray, notes: Sequence[str]) -> Iterator[tuple[str, object]]:
        """What `ArrayFile` needs to read the array back with no flags, an entry at a time."""
        plan = self.plan
        unit = "cells" if plan.coordinates == "none" else self.contents.unit()
        yield "version", _VERSION
        yield "mask", self._in_cells(live)
        yield "new", self._in_cells(live & ~plan.recorded)
        if "distance" in plan.numbers:
            distances = np.where(plan.recorded, 0, plan.numbers["distance"])
            yield "distance", self._in_cells(distances.astype(np.float32))
        yield "notes", np.array(notes, str)
        yield "axes", (*(_GRID_AXES if self.grids else _AXES)[len(self.shape)], "t")
        yield "delay", self.contents.delay()
        with suppress(SeisfillError):  # a bare array can be thinned without it
            yield "dt", self.contents.dt()
        if unit != "cells":
            yield "unit", unit
        if isinstance(self.contents, Scan) and (utm := self.contents.projection):
            yield "crs", f"EPSG:{32600 + 100 * utm.south + utm.zone}"
        if self.grids:
            yield from _describe_grids(self.grids) if unit != "cells" else ()
            return
        if plan.coordinates != "none":
            yield "source_xy", self._in_cells(as_xy(plan.positions.sources))
            yield "receiver_xy", self._in_cells(as_xy(plan.positions.receivers))
        if plan.positions.depths.any():
            levels = self._numbers("receiver-elevation")
            yield (
                "receiver_depth",
                self._in_cells(plan.positions.depths if levels is None else -levels),
            )
        for name in _NUMBERS:
            if (numbers := self._numbers(name)) is not None and numbers.any():
                yield name.replace("-", "_"), self._in_cells(np.rint(numbers).astype(np.int32))

    def _numbers(self, name: str) -> np.ndarray | None:
        """The input's own on its traces and the plan's on new ones, if that leaves none out."""
        plan, own = self.plan, None
        if found := self.contents.acquisition:
            own = {**found.numbers, "record": found.records, "channel": found.channels}.get(name)
        if name not in plan.numbers and (own is None or (plan.origins < 0).any()):
            return None
        if own is None or name in plan.renumbered:
            return plan.numbers[name]
        is_own = plan.recorded if name == "trace-code" else plan.origins >= 0
        return np.where(is_own, own[plan.origins], plan.numbers.get(name, 0))

    def _in_cells(self, values: np.ndarray) -> np.ndarray:
        blank = np.nan if values.dtype.kind == "f" else 0
        spread = np.full((math.prod(self.shape), *values.shape[1:]), blank, values.dtype)
        spread[self.cells] = values
        return spread.reshape(*self.shape, *values.shape[1:])


def _describe_grids(geometry: Geometry) -> Iterator[tuple[str, object]]:
    yield "grid_axes", as_xy(np.array(geometry.source.axes))
    for end, grid in geometry.grids.items():
        if geometry.mapped:
            yield f"{end}_grid", (grid.origin.real, grid.origin.imag, *grid.spacing, *grid.shape)
            yield f"{end}_xy", as_xy(grid.positions()).reshape(*grid.shape, 2)
        else:
            yield f"{end}_spacing", grid.spacing
