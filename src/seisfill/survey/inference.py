"""From scattered coordinates to a source grid and a receiver grid."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisfill.errors import SeisfillError, SeisfillWarning
from seisfill.survey.grid import Geometry, Grid, along, direction
from seisfill.survey.lattice import CONVINCING, Lattice, find_lattice, share_spacing, with_spacing
from seisfill.survey.stations import Stations, likely_axes, long_axis

ENDS = ("source", "receiver")


@dataclass(frozen=True)
class Target:
    """What the user fixes of one grid: nothing, its spacing, or all of it."""

    spacing: tuple[float, ...] | None = None
    origin: complex | None = None
    shape: tuple[int, ...] | None = None

    @classmethod
    def parse(cls, spacing: Sequence[float] | None, grid: Sequence[float] | None) -> "Target":
        if grid is None:
            return cls(None if spacing is None else tuple(map(float, spacing)))
        x, y, *rest = map(float, grid)
        half = len(rest) // 2
        return cls(tuple(rest[:half]), complex(x, y), tuple(map(int, rest[half:])))

    def spacing_for(self, dimensions: int, end: str) -> tuple[float, ...] | None:
        if self.spacing is None or len(self.spacing) == dimensions:
            return self.spacing
        if len(self.spacing) == 1 and self.shape is None:
            return self.spacing * dimensions
        flag = f"--{end}-{'spacing' if self.shape is None else 'grid'}"
        kind = "a line, with one axis" if dimensions == 1 else "a 3D survey, with two axes"
        raise SeisfillError(f"This is {kind}. Give {flag} for that many.")


@dataclass(frozen=True)
class Frame:
    """Axes, and the lattices of the sources and of the receivers: [end][axis]."""

    axes: tuple[complex, ...]
    lattices: list[list[Lattice]]

    def looseness(self, ends: list[Stations]) -> float:
        """How likely random stations are to lie as near to nodes, and how many nodes it takes."""
        return sum(
            len(end.sample) * math.log(lattice.width)
            + 2 * math.log1p(np.ptp(lattice.index(along(end.sample, axis))))
            for end, lattices in zip(ends, self.lattices, strict=True)
            for axis, lattice in zip(self.axes, lattices, strict=True)
        )


def find_frame(ends: list[Stations], targets: list[Target], bearing: float | None) -> Frame:
    """The axes and lattices that explain the stations best."""
    given = None if bearing is None else direction(bearing)
    axis = given or long_axis(np.concatenate([end.sample for end in ends]))
    areal = any(len(target.shape or ()) == 2 for target in targets)
    if not areal and all(end.is_line(axis) for end in ends):
        return _fit(ends, (axis,))
    if given:
        return _fit(ends, (given, 1j * given))
    frames = [_fit(ends, (axis, 1j * axis)) for axis in likely_axes(ends)]
    frames = [_turned(ends, _turned(ends, frame)) for frame in frames]
    return min(frames, key=lambda frame: frame.looseness(ends))


def lay_grids(ends: list[Stations], targets: list[Target], frame: Frame) -> Geometry:
    """Grids that span the stations, or those the user asked for."""
    grids = []
    for name, end, target, lattices in zip(ENDS, ends, targets, frame.lattices, strict=True):
        spacing = target.spacing_for(len(frame.axes), name)
        if target.origin is not None and spacing and target.shape:
            grids.append(Grid(target.origin, frame.axes, spacing, target.shape))
            continue
        if spacing:
            lattices = [
                with_spacing(along(end.sample, axis), length, lattice)
                for axis, length, lattice in zip(frame.axes, spacing, lattices, strict=True)
            ]
        _check_evidence(name, end, lattices)
        grids.append(_spanning_grid(end, frame.axes, lattices))
    return _aligned(Geometry(grids[0], grids[1]), ends, targets, frame)


def reoriented(frame: Frame, order: Sequence[int], signs: Sequence[int]) -> Frame:
    """The same lattices, with the axes reversed where `signs` is -1 and then put in `order`."""
    return Frame(
        tuple(signs[k] * frame.axes[k] for k in order),
        [
            [replace(end[k], origin=signs[k] * end[k].origin) for k in order]
            for end in frame.lattices
        ],
    )


def _fit(ends: list[Stations], axes: tuple[complex, ...]) -> Frame:
    precision = 0.01 * min(end.step for end in ends)

    def search(end: Stations, axis: complex, hint: float | None = None) -> Lattice:
        rows = np.rint(along(end.sample - end.sample[0], 1j * axis) / end.step) * (len(axes) - 1)
        return find_lattice(along(end.sample, axis), rows, end.step, precision, hint)

    by_axis = []
    for axis in axes:
        flat = [len(axes) == 2 and end.is_line(1j * axis) for end in ends]
        found = [
            _one_row(end, axis, precision, search) if is_flat else search(end, axis)
            for end, is_flat in zip(ends, flat, strict=True)
        ]
        # The surer of the two grids suggests spacings for the other.
        weak, strong = np.argsort([lattice.evidence for lattice in found])
        if not any(flat) and found[strong].evidence > 0:
            found[weak] = search(ends[weak], axis, found[strong].spacing)
            if found[weak].tied:
                found = share_spacing(found, [along(end.sample, axis) for end in ends])
        by_axis.append(found)
    return Frame(axes, [list(end) for end in zip(*by_axis, strict=True)])


def _one_row(
    end: Stations, axis: complex, precision: float, search: Callable[[Stations, complex], Lattice]
) -> Lattice:
    """The lattice across a line of stations: one node, unless it is in truth a few sparse rows."""
    width = float(np.ptp(along(end.sample, axis)))
    if width > 0.15 * end.step:
        rows = search(end, axis)
        if rows.evidence > CONVINCING and (rows.spacing > 0.4 * end.step or rows.scatter < 0.05):
            return rows
    spacing = max(end.step, 3 * width)
    return Lattice(0.0, spacing, CONVINCING, width=max(width, precision) / spacing)


def _turned(ends: list[Stations], frame: Frame) -> Frame:
    """Turn the axes so that the stations lie closest to their nodes, and fit again."""
    torque = stiffness = 0.0
    for end, lattices in zip(ends, frame.lattices, strict=True):
        for axis, lattice in zip(frame.axes, lattices, strict=True):
            values, lever = along(end.sample, axis), along(end.sample, 1j * axis)
            misses = values - lattice.origin - lattice.spacing * lattice.index(values)
            weight = 1 / (misses.var() + (0.01 * end.step) ** 2)
            lever = lever - lever.mean()
            torque -= weight * (misses @ lever)
            stiffness += weight * (lever @ lever)
    turn = complex(np.exp(1j * torque / stiffness))
    return _fit(ends, tuple(axis * turn for axis in frame.axes))


def _check_evidence(name: str, end: Stations, lattices: list[Lattice]) -> None:
    cure = f"Give the spacing to bin them at with --{name}-spacing."
    if len(end.places) > 6 and any(one.evidence < 0 or one.width > 0.8 for one in lattices):
        raise SeisfillError(f"The {name}s lie on no regular grid that can be found. {cure}")
    if any(lattice.doubtful for lattice in lattices):
        spacing = " × ".join(f"{lattice.spacing:.4g}" for lattice in lattices)
        warnings.warn(
            f"The {name}s are too few or too scattered to be sure of their spacing, taken as "
            f"{spacing}. {cure}",
            SeisfillWarning,
            stacklevel=2,
        )


def _spanning_grid(end: Stations, axes: tuple[complex, ...], lattices: list[Lattice]) -> Grid:
    origin, shape = end.centre, []
    for axis, lattice in zip(axes, lattices, strict=True):
        index = lattice.index(along(end.places, axis))
        origin += axis * (lattice.origin + lattice.spacing * index.min())
        shape.append(int(np.ptp(index)) + 1)
    return Grid(complex(origin), axes, tuple(lattice.spacing for lattice in lattices), tuple(shape))


def _aligned(
    geometry: Geometry, ends: list[Stations], targets: list[Target], frame: Frame
) -> Geometry:
    """Put the sources exactly on or half-way between receivers, if only scatter says otherwise."""
    grids = [geometry.source, geometry.receiver]
    for k, axis in enumerate(frame.axes):
        for this, other in ((0, 1), (1, 0)):
            if grids[this].shape[k] == 1 and targets[this].spacing is None:
                # One row has no spacing of its own, so it borrows one that keeps it one row.
                spacing = list(grids[this].spacing)
                if grids[other].spacing[k] > 2.2 * abs(along(ends[this].places, axis)).max():
                    spacing[k] = grids[other].spacing[k]
                grids[this] = replace(grids[this], spacing=tuple(spacing))
        errors = [
            lattices[k].scatter * lattices[k].spacing / math.sqrt(len(end.sample))
            for end, lattices in zip(ends, frame.lattices, strict=True)
        ]
        half = min(grid.spacing[k] for grid in grids) / 2
        excess = math.remainder(geometry.shift[k], half)
        free = [end for end in (0, 1) if targets[end].origin is None]
        if free and abs(excess) <= min(0.01 * half + 5 * math.hypot(*errors), 0.3 * half):
            moved = max(free, key=errors.__getitem__)
            origin = grids[moved].origin + axis * (-excess if moved else excess)
            grids[moved] = replace(grids[moved], origin=origin)
    return Geometry(grids[0], grids[1])
