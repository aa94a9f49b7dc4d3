"""A survey, a gather or a stack that comes as one array in a NumPy, MATLAB or HDF5 file."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError, unknown, warn
from seisfill.geometry.grids.grid import Geometry, Grid, direction
from seisfill.geometry.options import ENDS, Target
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.io.arrays.axes import LAYOUTS, PRESTACK_AXES, name_axes
from seisfill.io.arrays.variables import TEXTS, Variable, list_variables, seen_from
from seisfill.io.inputs import Input, list_inputs
from seisfill.io.lists.tables import NUMBERS, acquisition_of
from seisfill.io.options import ReadOptions
from seisfill.io.samples import Kind, Mended, classify, settle_incomplete, single_precision
from seisfill.io.segy.headers import LIVE_CODE, SEQUENCES, TRACE_HEADER_BYTES
from seisfill.io.segy.tabulating import Numbering
from seisfill.io.segy.trace_file import blocks
from seisfill.traces import SampleStore


class ArrayFile:
    """The `Contents` of an array file. Its traces are numbered as the cells of `axes`."""

    files = None
    projection = None
    trace_code = LIVE_CODE

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.paths, self.name, self.options = [source.path], source.name, options
        self._source = source
        self.timing: dict[str, np.ndarray] = {}
        self.numbering = dict.fromkeys(SEQUENCES, Numbering(counts_traces=True))
        self.format_name, self._variables = list_variables(source)
        chosen = self._choose_variable()
        self._on_disk, self._variables = self._variables[chosen], seen_from(chosen, self._variables)
        held = self._on_disk if self._on_disk.outer_axis is not None else self._loaded
        given, is_matlab = options.axes or self._text("axes"), "MATLAB" in self.format_name
        names = name_axes(held, given, self.name, matlab=is_matlab)
        layout = next(layout for layout in LAYOUTS if sorted(layout) == sorted(names))
        self.axes, self.prestack = layout[:-1], layout in PRESTACK_AXES
        self.stacked, self._order = "inline" in layout, tuple(map(names.index, layout))
        *shape, self.sample_count = (held.shape[axis] for axis in self._order)
        self.shape, self.trace_count = tuple(shape), math.prod(shape)
        self._source_axes = self._order[: len(shape) // 2]
        mask = self._read_mask()
        self._mask = np.broadcast_to(mask.any(axis=-1), self.shape)
        # A mask over the samples is kept only if it cuts into some trace.
        self._sample_mask = mask if (mask != mask[..., :1]).any() else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if name not in ("_loaded", "acquisition")}

    @cached_property
    def _loaded(self) -> Variable:
        return Variable(self._on_disk.shape, self._on_disk.load().__getitem__)

    @property
    def store(self) -> SampleStore:
        return Mended(self) if self.incomplete.any() else self

    def read(self, traces: np.ndarray, samples: bool = True) -> tuple[np.ndarray, np.ndarray]:
        headers = np.zeros((len(traces), TRACE_HEADER_BYTES), np.uint8)
        if not samples:
            return headers, np.zeros((len(traces), 0), np.float32)
        data = self.read_samples(traces)
        data[~self._mask.flat[traces]] = np.nan
        return headers, data

    def check_unchanged(self) -> None:
        self._source.check_unchanged()

    def as_stored(self, places: np.ndarray) -> np.ndarray:
        return places

    def as_lengths(self, stored: np.ndarray) -> np.ndarray:
        return stored

    def locate(self, trace: int) -> str:
        index = ", ".join(map(str, np.unravel_index(trace, self.shape)))
        return f"the trace at index ({index}) of {self.name}"

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        """Return traces as they are stored, but with NaN for samples that the mask cuts out."""
        # Shots are read one by one if each lies together on disk. Otherwise all are held.
        held = self._on_disk if self._on_disk.outer_axis in self._source_axes else self._loaded
        samples = np.empty((len(traces), self.sample_count), np.float32)
        order, half = np.argsort(traces, kind="stable"), len(self._source_axes)
        sources, receivers = np.divmod(traces[order], math.prod(self.shape[half:]))
        for start, stop in pairwise(np.flatnonzero(np.diff(sources, prepend=-1, append=-1))):
            index, place = [slice(None)] * len(held.shape), traces[order[start]]
            for axis, at in zip(
                self._source_axes, np.unravel_index(place, self.shape), strict=False
            ):
                index[axis] = slice(at, at + 1)
            if (part := held.load(tuple(index))).dtype.kind not in "fiu":
                raise SeisfillError(
                    f"{self.name} holds {part.dtype} values. Give real samples in the time domain."
                )
            gather = part.transpose(self._order).reshape(-1, self.sample_count)
            samples[order[start:stop]] = single_precision(gather[receivers[start:stop]])
        if self._sample_mask is not None:
            samples[~self._sample_mask[np.unravel_index(traces, self.shape)]] = np.nan
        return samples

    @property
    def kinds(self) -> np.ndarray:
        return self._classified[0]

    @property
    def incomplete(self) -> np.ndarray:
        return self._classified[1]

    @cached_property
    def _classified(self) -> tuple[np.ndarray, np.ndarray]:
        """Every trace's kind, and which are incomplete. All NaN says "absent", with no warning."""
        kinds = np.full(self.trace_count, Kind.DEAD, np.uint8)
        incomplete, traces = np.zeros(self.trace_count, bool), np.flatnonzero(self._mask)
        for block in blocks(len(traces), 4 * self.sample_count):
            samples = self.read_samples(traces[block])
            found, incomplete[traces[block]] = classify(samples)
            kinds[traces[block]] = np.where(np.isnan(samples).all(axis=1), Kind.DEAD, found)
        settle_incomplete(kinds, incomplete, self.locate)
        return kinds, incomplete

    @property
    def new(self) -> np.ndarray:
        """Which traces seisfill made, if it wrote the file."""
        return self._by_trace("new").get("new", np.zeros(self.trace_count)).astype(bool)

    @cached_property
    def acquisition(self) -> Acquisition | None:
        """The positions of a gather, a stack or a list that is stored with every trace's own."""
        if self.prestack or len(xy := self._by_trace("source-xy", "receiver-xy", each=(2,))) < 2:
            return None
        table = self._by_trace(*NUMBERS, "offset", "receiver-depth")
        table["receiver-elevation"] = -table.pop("receiver-depth", np.zeros(self.trace_count))
        is_placed = np.isfinite(sum(xy.values())).all(axis=1)
        table |= {end: np.where(is_placed, xy[f"{end}-xy"] @ [1, 1j], 0) for end in ENDS}
        kinds = np.where(is_placed, self.kinds, Kind.AUXILIARY)
        return acquisition_of(table, kinds, self.locate, stacked=self.stacked)

    def dt(self) -> float:
        if (dt := self.options.dt or self._number("dt")) is None:
            raise SeisfillError(f"{self.name} has no sample interval. Give it with --dt.")
        if not 0 < dt < 1:
            raise SeisfillError(f"The dt in {self.name} is {dt:g}. Give it in seconds with --dt.")
        return dt

    def delay(self) -> float:
        return (self._number("delay") or 0.0) if self.options.delay is None else self.options.delay

    def stated_unit(self) -> str | None:
        if self.options.coordinate_unit not in (None, "m", "ft"):
            raise SeisfillError("An array's spacings are lengths. Give --coordinate-unit m or ft.")
        unit = self.options.coordinate_unit or self._text("unit")
        return unit if unit in ("m", "ft") else None

    def unit(self) -> str:
        has_lengths = "source_xy" in self._variables or any(self._target(e).spacing for e in ENDS)
        return self.stated_unit() or ("m" if has_lengths else "cells")

    def stations(self) -> Geometry | Grid:
        """Return the two grids of a prestack array, or the one of a gather or a stack."""
        if self.prestack:
            return self.geometry()
        steps = self.options.receiver_spacing or self.options.source_spacing or (1.0,)
        if len(steps) > len(self.shape):
            raise SeisfillError(f"The traces of {self.name} lie along one axis. Give one spacing.")
        spacing = tuple(steps) * (len(self.shape) // len(steps))
        return Grid(0j, (1, 1j)[: len(spacing)], spacing, self.shape)

    def geometry(self) -> Geometry:
        """Return the array's own grids, placed on the map as far as the flags or the file allow."""
        half, stored = len(self.shape) // 2, self._stored("grid_axes")
        targets = [self._target(end) for end in ENDS]
        axes: tuple[complex, ...] = (1, 1j)
        if self.options.bearing is not None:
            axes = (direction(self.options.bearing), 1j * direction(self.options.bearing))
        elif stored.shape == (half, 2):
            axes = tuple(complex(x, y) for x, y in stored)
        if bool(targets[0].spacing) != bool(targets[1].spacing):
            raise SeisfillError("An array needs both --source-spacing and --receiver-spacing.")
        mapped = all(target.origin is not None for target in targets)
        if not mapped and any(target.origin for target in targets):
            warn(
                "Only one grid of the array has a place on the map, so neither is put there. "
                "Give both --source-grid and --receiver-grid."
            )
        grids, shapes = [], (self.shape[:half], self.shape[half:])
        for end, target, shape in zip(ENDS, targets, shapes, strict=True):
            spacing = target.spacing_for(half, end) or (1.0,) * half
            if target.shape not in (None, shape):
                raise SeisfillError(
                    f"{self.name} has {' × '.join(map(str, shape))} {end}s, and an array is never "
                    f"binned anew. Give --{end}-grid that size."
                )
            grids.append(Grid((target.origin or 0j) * mapped, axes[:half], spacing, shape))
        return Geometry(grids[0], grids[1], mapped)

    def _target(self, end: str) -> Target:
        """Return what the flags, and then the file, say of one grid.

        A spacing alone leaves the grid where the file has it.
        """
        names = (f"{end}_spacing", f"{end}_grid")
        if (asked := Target.parse(*(getattr(self.options, n) for n in names))).origin is not None:
            return asked
        spacing, grid = (self._stored(name).ravel().tolist() or None for name in names)
        spacing = None if asked.spacing else spacing
        ReadOptions(source_spacing=spacing, source_grid=grid)  # checks them
        stored = Target.parse(spacing, grid)
        return replace(asked, origin=stored.origin) if asked.spacing else stored

    def _stored(self, name: str, kinds: str = "bfiu") -> np.ndarray:
        """Load a variable beside the data; it is empty if there is none of these kinds of value."""
        values = self._variables[name].load() if name in self._variables else np.zeros(0)
        return values if values.dtype.kind in kinds else np.zeros(0)

    def _text(self, name: str) -> str | None:
        return ",".join(self._stored(name, "US").astype(str).ravel()) or None

    def _number(self, name: str) -> float | None:
        return float(values.item()) if (values := self._stored(name)).size == 1 else None

    def _by_trace(self, *names: str, each: tuple[int, ...] = ()) -> dict[str, np.ndarray]:
        """Load those of some variables that have an entry of the shape `each` for every trace."""
        found = {name: self._stored(name.replace("-", "_")) for name in names}
        return {n: v.reshape(-1, *each) for n, v in found.items() if v.shape == self.shape + each}

    def _choose_variable(self) -> str:
        """Name the array of samples: the one named, `data`, or the only one that fits."""
        name, variables = self.options.variable, self._variables
        if name is not None and name not in variables:
            raise unknown("variable", name, variables)
        names = [name] if name else list(variables)
        masks = [n for n in names if n == self.options.mask or n.split("/")[-1] == "mask"]
        shapes = {n: variables[n].shape for n in names if n not in masks}
        volumes = [n for n, shape in shapes.items() if len(shape) in (3, 5) and all(shape)]
        fitting = volumes or [n for n, shape in shapes.items() if len(shape) == 2 <= min(shape)]
        if "data" in fitting or len(fitting) == 1:
            return "data" if "data" in fitting else fitting[0]
        held = ", ".join(f"{n} {variables[n].shape}" for n in fitting or names) or "no array"
        if fitting:
            raise SeisfillError(f"{self.name} holds {held}. Choose one with --variable.")
        raise SeisfillError(
            f"{self.name} holds {held}. Give 2 axes (trace, time), 3 axes (source, receiver, "
            "time) or 5 (sx, sy, rx, ry, time). Pickled objects are never loaded."
        )

    def _read_mask(self) -> np.ndarray:
        """Read a mask over the sources, the traces or the samples.

        It comes back with time last, and with a length of one along each axis that it lacks.
        """
        name, sizes = self.options.mask or "mask", self._on_disk.shape
        if name not in self._variables and self.options.mask is None:
            return np.ones((1,) * len(sizes), bool)
        mask = (self._variables.get(name) or self._mask_in_file(Path(name))).load()
        if mask.dtype.kind not in "bfiu" or not np.isin(mask, (0, 1)).all():
            raise SeisfillError(f"The mask {name} must hold only 1 (recorded) and 0 (missing).")
        shapes = []
        for covered in (self._source_axes, self._order[:-1], self._order):
            full = [size if axis in covered else 1 for axis, size in enumerate(sizes)]
            shapes.append(tuple(sizes[axis] for axis in sorted(covered)))
            if mask.squeeze().shape == tuple(size for size in full if size > 1):
                return mask.reshape(full).transpose(self._order).astype(bool)
        raise SeisfillError(
            f"The mask {name} has the shape {mask.shape}. Give one over the traces, {shapes[1]}"
            + (f", or over the sources, {shapes[0]}." if self.prestack else ".")
        )

    def _mask_in_file(self, path: Path) -> Variable:
        """Find the mask in a file of its own, which then counts among the inputs."""
        if not path.is_file():
            raise SeisfillError(f"The mask {path} is neither a file nor a variable of {self.name}.")
        self.paths.append(path)
        held = list_variables(list_inputs([path])[0])[1]
        if len(names := held.keys() & {"mask"} or held.keys() - TEXTS) != 1:
            raise SeisfillError(f"{path} must hold one array, or one named mask.")
        return held[names.pop()]
