"""Lays the traces of a gather out on a plane, in a frame that turns and scales with them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy
from seisfill.traces import Positions, Traces

_TIE = 1 + 1e-6  # distances within this factor differ only by rounding
_SAMPLE = 1000  # traces, by which the spacing is judged
_NEIGHBOURS = 12
# The twelfth neighbour is 3 times as far as the fourth in a line, and √3 times on an area.
_IN_LINE = 2.21
PROFILES_APART = 2.5  # times the spacing along them, from which parallel lines count as profiles


def is_gather(positions: Positions) -> bool:
    """Say whether the traces share a source, a receiver, a midpoint or an offset, to within their
    spacing. Sections and cubes do, as well as gathers."""
    sources, receivers = positions.sources, positions.receivers
    middle, half = positions.midpoints, (receivers - sources) / 2
    for fixed, moving in (sources, receivers), (receivers, sources), (middle, half), (half, middle):
        columns = moving.real, moving.imag, positions.depths
        scatter = np.abs(fixed - fixed[0]).max()
        if scatter <= 0.1 * max(map(np.ptp, columns)):
            places = np.column_stack(columns)
            tree = KDTree(places, 64, compact_nodes=False, balanced_tree=False)  # quick to build
            if scatter <= np.median(tree.query(places[:: 1 + len(places) // _SAMPLE], [2])[0]):
                return True
    return False


@dataclass(frozen=True, eq=False)
class Chart:
    """Maps positions to points x + iy, in which recorded traces are about one unit apart.

    Attributes:
        origin: The coordinates of the middle of the gather.
        axes: What each coordinate adds to a point. If None, x is the offset and y is zero.
        spacing: The length of one unit.
        in_line: Whether a trace's neighbours lie along a line, rather than all around it.
    """

    origin: np.ndarray
    axes: np.ndarray | None
    spacing: float = 1.0
    in_line: bool = True

    @classmethod
    def of(cls, traces: Traces, by_offset: bool = False) -> "Chart":
        """Lay out a gather. The chart does not depend on the order or the bearing of the traces."""
        coordinates = traces.positions.coordinates()
        origin, axes = coordinates.mean(axis=0), np.zeros(5, complex)
        rest = coordinates - origin
        size = np.abs(rest).max() or 1
        for direction in 1, 1j:  # each axis points to the farthest trace, or the loudest of those
            lengths = np.linalg.norm(rest, axis=1)
            if lengths.max() > 1e-6 * size:
                tied = np.flatnonzero(lengths * _TIE >= lengths.max())
                axis = rest[tied[np.abs(traces.read(tied)).sum(axis=1).argmax()]] / lengths.max()
                axes, rest = axes + direction * axis, rest - np.outer(rest @ axis, axis)
        chart = cls(origin, None if by_offset else axes)
        points = as_xy(np.unique(np.round(chart(traces.positions) / size, 9)) * size)
        count = min(_NEIGHBOURS, len(points) - 1)
        inner = min(count, max(len(points) // 4 * 2, 1))  # most of a short line is near an end
        some = points[:: 1 + len(points) // _SAMPLE]
        ranks = [count // 3 + 1, inner + 1, count + 1]
        near, middle, far = np.median(KDTree(points).query(some, ranks)[0], axis=0)
        in_line = bool(far >= _IN_LINE * near or count < _NEIGHBOURS)
        spacing = middle * 2 / max(inner, 2) if in_line else far * np.sqrt(np.pi / count)
        return replace(chart, spacing=float(spacing or size), in_line=in_line)

    def __call__(self, positions: Positions) -> np.ndarray:
        if self.axes is None:
            return positions.offsets / self.spacing + 0j
        return (positions.coordinates() - self.origin) @ self.axes / self.spacing

    def across_profiles(self, positions: Positions) -> "Chart | None":
        """If the traces lie on parallel profiles, return a chart in which those run along x, and
        are no farther apart than the traces on them. Its spacing is that of the profiles."""
        points = np.unique(self(positions).round(6))
        if len(points) < _NEIGHBOURS or self.axes is None:
            return None
        tree, some = KDTree(as_xy(points)), points[:: 1 + len(points) // _SAMPLE]
        steps = points[tree.query(as_xy(some), [2])[1][:, 0]] - some
        bearing, along = np.mean((steps / np.abs(steps)) ** 2), np.median(np.abs(steps))
        if abs(bearing) < 0.7:
            return None
        direction = np.exp(0.5j * np.angle(bearing))
        reaches = along * 1.5 ** np.arange(16)
        probes = some[:, None] + 1j * direction * np.r_[reaches, -reaches]
        apart = (points[tree.query(as_xy(probes))[1]] - some[:, None]) / direction
        beside = np.abs(apart.imag) > np.maximum(2 * np.abs(apart.real), along / 2)
        across = np.median(np.where(beside, np.abs(apart.imag), np.inf).min(axis=1))
        if not PROFILES_APART * along < across < np.inf:
            return None
        turned = self.axes / direction
        axes = turned.real * across / along + 1j * turned.imag
        return Chart(self.origin, axes, float(self.spacing * across), in_line=False)
