"""A slice as a list of recorded shots, and the plane on which their equal offsets line up.

A line is a survey one station wide. Where receivers are what is missing, the slice is `mirrored`:
sources and receivers swap roles, and a "shot" is then a receiver gather.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from seisfill.lowrank.problem import Problem, normalised


def as_survey(array: np.ndarray, mirrored: bool = False) -> np.ndarray:
    """Return a view of a slice with four axes. The receivers' come first if `mirrored`."""
    survey = array if array.ndim == 4 else array[:, None, :, None]
    return survey.transpose(2, 3, 0, 1) if mirrored else survey


@dataclass(frozen=True, eq=False)
class Gathers:
    """The recorded shots of one slice.

    Attributes:
        grid: The number of source stations along x and y.
        stations: Where each shot stands on that grid, as sorted indices of shape (shots, 2).
        values: The traces as (shots, rx, ry), divided by `peak`, and zero where not `known`.
        ratio: The source interval over the receiver interval, along each axis.
        origin: Where source 0 stands, in receiver cells.
        cell: The two source intervals, over the smaller of them.
    """

    grid: tuple[int, ...]
    stations: np.ndarray
    values: np.ndarray
    known: np.ndarray
    peak: float
    ratio: np.ndarray
    origin: np.ndarray
    cell: np.ndarray
    mirrored: bool

    @classmethod
    def of(cls, problem: Problem, mirrored: bool = False) -> "Gathers":
        """Take the recorded shots out of a slice, or its recorded receivers if `mirrored`."""
        observed, mask = (as_survey(part, mirrored) for part in (problem.observed, problem.mask))
        grid, spread, spacing = observed.shape[:2], observed.shape[2:], problem.spacing
        live = np.broadcast_to(mask.any(axis=(2, 3)), grid)
        known = np.broadcast_to(mask, observed.shape)[live]
        values, peak = normalised(np.where(known, observed[live], 0), problem.dtype)

        source, receiver = np.resize(spacing.source, 2), np.resize(spacing.receiver, 2)
        if mirrored:
            source, receiver = receiver, source
        # Surveyed intervals are never exact: take a simple fraction if one is near.
        ratio, simple = source / receiver, np.array(_simple_fractions(source / receiver), float)
        ratio = np.where(abs(simple - ratio) < 0.005 * ratio, simple, ratio)
        origin = (np.subtract(spread, 1) - np.subtract(grid, 1) * ratio) / 2  # centred, unless told
        if spacing.shift is not None:
            origin = np.append(spacing.shift, 0)[:2] / receiver * (1 if mirrored else -1)
        cell = source / source.min()
        return cls(grid, np.argwhere(live), values, known, peak, ratio, origin, cell, mirrored)

    @property
    def spread(self) -> tuple[int, ...]:
        """The number of receiver stations along x and y."""
        return self.values.shape[1:]

    @property
    def is_line(self) -> bool:
        return self.grid[1] == self.spread[1] == 1

    @property
    def periods(self) -> np.ndarray:
        """The number of stations after which the sources stand alike between the receivers."""
        periods = [ratio.denominator for ratio in _simple_fractions(self.ratio)]
        return np.where(np.array(self.grid) > 1, periods, 1)

    def sources_of(self, mask: np.ndarray) -> np.ndarray:
        """List the stations that have a trace in a mask over the slice."""
        live = as_survey(mask, self.mirrored).any(axis=(2, 3))
        return np.argwhere(np.broadcast_to(live, self.grid))

    def take(self, mask: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """Cut the gathers at these stations out of a mask over the slice."""
        survey = np.broadcast_to(as_survey(mask, self.mirrored), (*self.grid, *self.spread))
        return survey[tuple(stations.T)]

    def without(self, traces: np.ndarray) -> "Gathers":
        """Return the gathers less some traces, and less the shots that this leaves empty."""
        known = self.known & ~traces
        left = known.any(axis=(1, 2))
        values = np.where(known[left], self.values[left], 0)
        return replace(self, stations=self.stations[left], values=values, known=known[left])

    def distances(self, targets: np.ndarray) -> np.ndarray:
        """Return the distance from each target to each shot, in source cells."""
        return np.linalg.norm((targets[:, None] - self.stations) * self.cell, axis=-1)

    def corners(self, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where each gather starts on the plane of offsets, to the nearest receiver; and
        how far, in receiver cells, that is from its true offsets."""
        true = (np.array(self.grid) - 1 - stations) * self.ratio
        nearest = np.floor(true + 0.5).astype(int)
        return nearest, nearest - true

    def _windows(self, stations: np.ndarray) -> list[tuple[slice, slice]]:
        nx, ny = self.spread
        return [np.s_[x : x + nx, y : y + ny] for x, y in self.corners(stations)[0].tolist()]

    def _plane(self, dtype: np.dtype, *counts: int) -> np.ndarray:
        return np.zeros((*counts, *(self.corners(np.zeros(2))[0] + self.spread)), dtype)

    def to_planes(self, gathers: np.ndarray) -> np.ndarray:
        """Line the recorded shots up: from (shots, rx, ry) to (shots, x offset, y offset)."""
        planes = self._plane(gathers.dtype, len(gathers))
        for shot, window in enumerate(self._windows(self.stations)):
            planes[shot][window] = gathers[shot]
        return planes

    def to_gathers(self, stations: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """Cut each station's gather out of its own plane of offsets, or out of one for all."""
        planes = np.broadcast_to(planes, (len(stations), *planes.shape[-2:]))
        views = sliding_window_view(planes, self.spread, (1, 2))  # type: ignore[call-overload]
        return views[np.arange(len(stations)), *self.corners(stations)[0].T]

    def total(self, stations: np.ndarray, gathers: np.ndarray) -> np.ndarray:
        """Sum the gathers of some stations at each offset."""
        plane = self._plane(np.result_type(gathers, np.float32))
        for window, gather in zip(self._windows(stations), gathers, strict=True):
            plane[window] += gather
        return plane

    @cached_property
    def fold(self) -> np.ndarray:
        """The number of shots that recorded each offset."""
        return self.total(self.stations, self.known)

    @cached_property
    def loudness(self) -> np.ndarray:
        """The mean energy at each offset, kept off zero so that it can divide."""
        energy = self.total(self.stations, abs(self.values) ** 2) / np.maximum(self.fold, 1)
        typical = energy[self.fold > 0].mean() or 1
        return np.where(self.fold > 0, energy + 1e-9 * typical, typical).astype(energy.dtype)

    @cached_property
    def balance(self) -> np.ndarray:
        """A weight for each trace's energy that makes every offset count alike."""
        return self.known / self.to_gathers(self.stations, self.loudness)


def _simple_fractions(ratios: np.ndarray) -> list[Fraction]:
    return [Fraction(ratio).limit_denominator(8) for ratio in ratios]
