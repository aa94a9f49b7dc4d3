"""Cutting a survey on grids into overlapping windows, each small enough to solve as one slice."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from seisfill.geometry.grids.layout import Layout, Spacing

# Kriging costs the cube of a window's recorded shots, and gains little from distant ones.
_MOST_SHOTS = {1: 160, 2: 480}  # by the number of source axes
_OVERLAP = 0.25  # of a window's length
_SHORTEST = 12  # stations; an axis is not cut below this


@dataclass(frozen=True)
class Window:
    """A box of stations along the axes (source, receiver) or (sx, sy, rx, ry).

    Attributes:
        start: Its first station along each axis.
        shape: Its number of stations along each axis.
        grid: The shape of the whole survey, into which a *cell* is a flat index.
    """

    start: tuple[int, ...]
    shape: tuple[int, ...]
    grid: tuple[int, ...]

    @classmethod
    def over(cls, spans: tuple[range, ...], grid: tuple[int, ...]) -> "Window":
        """Make the window of these stations. It is whole along any axes that have no span."""
        spans += tuple(map(range, grid[len(spans) :]))
        return cls(tuple(span.start for span in spans), tuple(map(len, spans)), grid)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def load(self, spacing: Spacing) -> int:
        """Return the number of cells that solving it takes memory for.

        That is its size, unless the sources cover more ground than the receivers. Kriging's plane
        of offsets is then far larger than the spread.
        """
        sources, receivers = np.reshape(self.shape, (2, -1))
        offsets = (sources - 1) * np.divide(spacing.source, spacing.receiver) + receivers
        return max(self.size, int(sources.prod() * offsets.prod() / 2))

    def select(self, cells: np.ndarray) -> np.ndarray:
        """Return those of the survey's ascending cells that lie in this window."""
        for axis, (start, length) in enumerate(zip(self.start, self.shape, strict=True)):
            stride, stop = math.prod(self.grid[axis + 1 :]), start + length
            if axis == 0:
                cells = cells[slice(*cells.searchsorted([start * stride, stop * stride]))]
            elif length < self.grid[axis]:
                index = cells // stride % self.grid[axis]
                cells = cells[(index >= start) & (index < stop)]
        return cells

    def local(self, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """Turn the survey's cells into indices along this window's axes."""
        indices = np.unravel_index(cells, self.grid)
        return tuple(index - start for index, start in zip(indices, self.start, strict=True))

    def weights(self, cells: np.ndarray) -> np.ndarray:
        """Return the weight of this window where it overlaps others. It fades towards each side."""
        weights = np.ones(len(cells), np.float32)
        for index, length in zip(self.local(cells), self.shape, strict=True):
            from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 1
            taper = np.sin(np.pi / 2 * np.minimum(from_edge / (_OVERLAP * length + 1), 1)) ** 2
            weights *= taper[index]
        return weights

    def spacing(self, whole: Spacing) -> Spacing:
        """Return the survey's spacing, with the shift between this window's first stations."""
        source, receiver = np.array(whole.source), np.array(whole.receiver)
        sources, receivers = np.reshape(self.grid, (2, -1))
        centred = ((sources - 1) * source - (receivers - 1) * receiver) / 2
        first_source, first_receiver = np.reshape(self.start, (2, -1))
        shift = np.add(whole.shift or centred, first_receiver * receiver - first_source * source)
        return Spacing(whole.source, whole.receiver, tuple(shift.tolist()))


def plan_windows(layout: Layout, most_cells: int) -> list[Window]:
    """Cut windows with a load of at most `most_cells`, as far as the shortest useful one allows.

    The axis that covers the most ground is cut again and again: first among the sources, until no
    window has too many shots, and then among all the axes.
    """
    axes, spacing = len(layout.shape) // 2, layout.spacing
    shots = np.zeros(layout.shape[:axes], bool)
    shots.flat[layout.recorded // math.prod(layout.shape[axes:])] = True
    parts, intervals = [1] * len(layout.shape), (*spacing.source, *spacing.receiver)
    while True:
        patches = list(product(*map(_cut, map(range, shots.shape), parts)))
        crowded = max(shots[np.ix_(*patch)].sum() for patch in patches) > _MOST_SHOTS[axes]
        if crowded and _cut_longest(parts, tuple(map(len, patches[0])), intervals):
            continue
        windows = [window for patch in patches for window in _over(layout, patch, parts[axes:])]
        largest = max(windows, key=lambda window: window.load(spacing))
        if largest.load(spacing) <= most_cells or not _cut_longest(parts, largest.shape, intervals):
            return [window for window in windows if window.select(layout.recorded).size]


def _over(layout: Layout, patch: tuple[range, ...], parts: list[int]) -> list[Window]:
    """Return the windows of one patch of sources. They cover only the receivers that it uses."""
    used = np.zeros(layout.shape[len(patch) :], bool)
    used.flat[Window.over(patch, layout.shape).select(layout.wanted) % used.size] = True
    if not used.any():
        return []
    extents = [range(index.min(), index.max() + 1) for index in np.nonzero(used)]
    cuts = product(*map(_cut, extents, parts))
    return [Window.over(patch + spans, layout.shape) for spans in cuts]


def _cut_longest(parts: list[int], lengths: tuple[int, ...], intervals: tuple[float, ...]) -> bool:
    """Add to the `parts` of the axis that covers the most ground. Say whether any could be cut."""
    ground = [
        length * interval if length > _SHORTEST else 0
        for length, interval in zip(lengths, intervals, strict=False)
    ]
    axis = int(np.argmax(ground))
    if ground[axis]:
        parts[axis] += 1 + parts[axis] // 8
    return any(ground)


def _cut(span: range, parts: int) -> list[range]:
    """Cut a run of stations into so many overlapping ones of equal length."""
    length = max(math.ceil(len(span) / (parts - (parts - 1) * _OVERLAP)), min(len(span), _SHORTEST))
    starts = np.unique(np.linspace(span.start, span.stop - length, parts).round().astype(int))
    return [range(start, start + length) for start in starts.tolist()]
