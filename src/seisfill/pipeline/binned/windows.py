"""Cutting a survey into overlapping windows, each small enough to solve as one slice."""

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
    spans: tuple[range, ...]  # of stations, along each axis
    grid: tuple[int, ...]  # of the whole survey

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.spans))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def load(self, spacing: Spacing) -> int:
        """The size, or what stands for it in memory where kriging's plane of offsets is far
        larger than the spread: when the sources cover more ground than the receivers."""
        sources, receivers = np.reshape(self.shape, (2, -1))
        offsets = (sources - 1) * np.divide(spacing.source, spacing.receiver) + receivers
        return max(self.size, int(sources.prod() * offsets.prod() / 2))

    def select(self, cells: np.ndarray) -> np.ndarray:
        """Those of the survey's sorted cells that lie in this window."""
        for axis, span in enumerate(self.spans):
            stride = math.prod(self.grid[axis + 1 :])
            if axis == 0:
                cells = cells[slice(*cells.searchsorted([span.start * stride, span.stop * stride]))]
            elif len(span) < self.grid[axis]:
                index = cells // stride % self.grid[axis]
                cells = cells[(index >= span.start) & (index < span.stop)]
        return cells

    def local(self, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """The survey's cells as indices into this window."""
        indices = np.unravel_index(cells, self.grid)
        return tuple(index - span.start for index, span in zip(indices, self.spans, strict=True))

    def weights(self, cells: np.ndarray) -> np.ndarray:
        """They fade towards every side, and mean something only against another window's."""
        weights = np.ones(len(cells), np.float32)
        for index, length in zip(self.local(cells), self.shape, strict=True):
            ramp = np.minimum(np.arange(length), np.arange(length)[::-1]) + 1
            weights *= np.sin(np.pi / 2 * np.minimum(ramp / (_OVERLAP * length + 1), 1))[index] ** 2
        return weights

    def spacing(self, whole: Spacing) -> Spacing:
        source, receiver = np.array(whole.source), np.array(whole.receiver)
        sources, receivers = np.reshape(self.grid, (2, -1))
        centred = ((sources - 1) * source - (receivers - 1) * receiver) / 2
        first_source, first_receiver = np.reshape([span.start for span in self.spans], (2, -1))
        shift = np.add(whole.shift or centred, first_receiver * receiver - first_source * source)
        return Spacing(whole.source, whole.receiver, tuple(shift.tolist()))


def plan_windows(layout: Layout, most_cells: int) -> list[Window]:
    """Windows with a load of at most `most_cells`, as far as the shortest useful one allows."""
    axes, spacing = len(layout.shape) // 2, layout.spacing
    shots = np.zeros(layout.shape[:axes], bool)
    shots.flat[layout.recorded // math.prod(layout.shape[axes:])] = True
    parts, steps = [1] * len(layout.shape), (*spacing.source, *spacing.receiver)
    while True:
        patches = list(product(*map(_cut, map(range, shots.shape), parts)))
        crowded = max(shots[np.ix_(*patch)].sum() for patch in patches) > _MOST_SHOTS[axes]
        if crowded and _cut_longest(parts, tuple(map(len, patches[0])), steps):
            continue
        windows = [window for patch in patches for window in _over(layout, patch, parts[axes:])]
        largest = max(windows, key=lambda window: window.load(spacing))
        if largest.load(spacing) <= most_cells or not _cut_longest(parts, largest.shape, steps):
            return [window for window in windows if window.select(layout.recorded).size]


def _over(layout: Layout, patch: tuple[range, ...], parts: list[int]) -> list[Window]:
    """The windows of one patch of sources. They cover only the receivers that it uses."""
    used = np.zeros(layout.shape[len(patch) :], bool)
    used.flat[Window(patch, layout.shape).select(layout.wanted) % used.size] = True
    if not used.any():
        return []
    extents = [range(index.min(), index.max() + 1) for index in np.nonzero(used)]
    return [Window(patch + spans, layout.shape) for spans in product(*map(_cut, extents, parts))]


def _cut_longest(parts: list[int], lengths: tuple[int, ...], steps: tuple[float, ...]) -> bool:
    """One more cut across the axis that covers the most ground, if any can take it."""
    ground = [n * step * (n > _SHORTEST) for n, step in zip(lengths, steps, strict=False)]
    if ground[axis := int(np.argmax(ground))]:
        parts[axis] += 1 + parts[axis] // 8
    return any(ground)


def _cut(span: range, parts: int) -> list[range]:
    length = max(math.ceil(len(span) / (parts - (parts - 1) * _OVERLAP)), min(len(span), _SHORTEST))
    starts = np.unique(np.linspace(span.start, span.stop - length, parts).round().astype(int))
    return [range(start, start + length) for start in starts]
