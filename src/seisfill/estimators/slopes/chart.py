"""Lays the traces of a gather out on a plane, in a frame that turns and scales with them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy
from seisfill.traces import Positions, Traces

TIE = 1 + 1e-6  # distances within this factor differ only by rounding


def is_gather(positions: Positions) -> bool:
    """Whether the traces share a source, receiver, midpoint or offset, to within their spacing."""
    sources, receivers = positions.sources, positions.receivers
    middle, half = positions.midpoints, (receivers - sources) / 2
    for fixed, moving in (sources, receivers), (receivers, sources), (middle, half), (half, middle):
        columns = moving.real, moving.imag, positions.depths
        if (scatter := np.abs(fixed - fixed[0]).max()) <= 0.1 * max(map(np.ptp, columns)):
            places = np.column_stack(columns)
            tree = KDTree(places, 64, compact_nodes=False, balanced_tree=False)  # quick to build
            spacing = np.median(tree.query(places[:: 1 + len(places) // 999], [2])[0])
            if scatter <= spacing:
                return True
    return False


@dataclass(frozen=True, eq=False)
class Chart:
    """Gives points x + iy, about one unit apart. With no `axes`, x is the offset alone."""

    origin: np.ndarray
    axes: np.ndarray | None
    spacing: float = 1.0
    flat: bool = True  # whether neighbours lie along lines

    @classmethod
    def of(cls, traces: Traces, by_offset: bool = False) -> "Chart":
        coordinates = traces.positions.coordinates()
        origin, axes = coordinates.mean(0), np.zeros(5, complex)
        rest = coordinates - origin
        size = np.abs(rest).max() or 1
        for direction in 1, 1j:  # each axis points to the farthest trace, or the loudest of those
            lengths = np.linalg.norm(rest, axis=1)
            if lengths.max() > 1e-6 * size:
                tied = np.flatnonzero(lengths * TIE >= lengths.max())
                axis = rest[tied[np.abs(traces.read(tied)).sum(1).argmax()]] / lengths.max()
                axes, rest = axes + direction * axis, rest - np.outer(rest @ axis, axis)
        chart = cls(origin, None if by_offset else axes)
        points = as_xy(np.unique(np.round(chart(traces.positions) / size, 9)) * size)
        count = min(12, len(points) - 1)
        near, far = np.median(KDTree(points).query(points, [count // 3 + 1, count + 1])[0], axis=0)
        flat = bool(far >= 2.21 * near or count < 12)  # the ratio is 3 in line, and √3 on an area
        spacing = far * (2 / max(count, 1) if flat else np.sqrt(np.pi / count))
        return replace(chart, spacing=float(spacing or size), flat=flat)

    def __call__(self, positions: Positions) -> np.ndarray:
        if self.axes is None:
            return positions.offsets / self.spacing + 0j
        return (positions.coordinates() - self.origin) @ self.axes / self.spacing
