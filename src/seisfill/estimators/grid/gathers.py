"""A slice as a list of recorded shots, and the plane on which their equal offsets line up.

A line is a survey one station wide. Where receivers are what is missing, the slice is `mirrored`:
sources and receivers swap roles, and a "shot" is then a receiver gather.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from seisfill.lowrank.problem import Problem, normalised

_NEIGHBOURS, _LEAST_FOLD = 4, 5
# In energy. A trace is wild only if its contrast is both rare and as large as the signal itself.
_RARE_FOR_A_TRACE, _RARE_FOR_A_SHOT, _LARGE = 100.0, 15.0, 0.25
_MOST_WILD = 0.2  # more are the data's nature


def as_survey(array: np.ndarray, mirrored: bool = False) -> np.ndarray:
    """A view with four axes, and with the receivers' first if `mirrored`."""
    survey = array if array.ndim == 4 else array[:, None, :, None]
    return survey.transpose(2, 3, 0, 1) if mirrored else survey


@dataclass(frozen=True, eq=False)
class Gathers:
    grid: tuple[int, ...]  # of the sources
    stations: np.ndarray  # (shots, 2) on that grid, sorted
    values: np.ndarray  # (shots, rx, ry) over their `peak`; zero where not known
    known: np.ndarray
    peak: float
    ratio: np.ndarray  # source interval over receiver interval, for each axis
    origin: np.ndarray  # where source 0 stands, in receiver cells
    cell: np.ndarray  # the source intervals over the smaller of them
    mirrored: bool

    @classmethod
    def of(cls, problem: Problem, mirrored: bool = False) -> "Gathers":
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
        return self.values.shape[1:]

    @property
    def is_line(self) -> bool:
        return self.grid[1] == self.spread[1] == 1

    @property
    def periods(self) -> np.ndarray:
        """After how many stations the sources stand alike between the receivers again."""
        periods = [ratio.denominator for ratio in _simple_fractions(self.ratio)]
        return np.where(np.array(self.grid) > 1, periods, 1)

    def sources_of(self, mask: np.ndarray) -> np.ndarray:
        """The stations that have a trace in a mask over the slice."""
        live = as_survey(mask, self.mirrored).any(axis=(2, 3))
        return np.argwhere(np.broadcast_to(live, self.grid))

    def take(self, mask: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """A mask over the slice, as gathers."""
        survey = np.broadcast_to(as_survey(mask, self.mirrored), (*self.grid, *self.spread))
        return survey[tuple(stations.T)]

    def without(self, traces: np.ndarray) -> "Gathers":
        known = self.known & ~traces
        left = known.any(axis=(1, 2))
        values = np.where(known[left], self.values[left], 0)
        return replace(self, stations=self.stations[left], values=values, known=known[left])

    def distances(self, targets: np.ndarray) -> np.ndarray:
        """From each target to each shot, in source cells."""
        return np.linalg.norm((targets[:, None] - self.stations) * self.cell, axis=-1)

    def corners(self, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each gather starts on the plane of offsets, to the nearest receiver; and how far,
        in receiver cells, that is from its true offsets."""
        true = (np.array(self.grid) - 1 - stations) * self.ratio
        nearest = np.floor(true + 0.5).astype(int)
        return nearest, nearest - true

    def _windows(self, stations: np.ndarray) -> list[tuple[slice, slice]]:
        nx, ny = self.spread
        return [np.s_[x : x + nx, y : y + ny] for x, y in self.corners(stations)[0].tolist()]

    def _plane(self, dtype: np.dtype, *counts: int) -> np.ndarray:
        return np.zeros((*counts, *(self.corners(np.zeros(2))[0] + self.spread)), dtype)

    def to_planes(self, gathers: np.ndarray) -> np.ndarray:
        """(shots, rx, ry) to (shots, x offset, y offset)."""
        planes = self._plane(gathers.dtype, len(gathers))
        for shot, window in enumerate(self._windows(self.stations)):
            planes[shot][window] = gathers[shot]
        return planes

    def to_gathers(self, stations: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """From a plane for each station, or one for them all."""
        planes = np.broadcast_to(planes, (len(stations), *planes.shape[-2:]))
        views = sliding_window_view(planes, self.spread, (1, 2))  # type: ignore[call-overload]
        return views[np.arange(len(stations)), *self.corners(stations)[0].T]

    def total(self, stations: np.ndarray, gathers: np.ndarray) -> np.ndarray:
        """The sum at each offset."""
        plane = self._plane(np.result_type(gathers, np.float32))
        for window, gather in zip(self._windows(stations), gathers, strict=True):
            plane[window] += gather
        return plane

    @cached_property
    def fold(self) -> np.ndarray:
        """How many shots recorded each offset."""
        return self.total(self.stations, self.known)

    @cached_property
    def loudness(self) -> np.ndarray:
        """The mean energy at each offset, kept off zero so that it can divide."""
        energy = self.total(self.stations, abs(self.values) ** 2) / np.maximum(self.fold, 1)
        typical = energy[self.fold > 0].mean() or 1
        return np.where(self.fold > 0, energy + 1e-9 * typical, typical).astype(energy.dtype)

    @cached_property
    def balance(self) -> np.ndarray:
        """A weight for each trace's energy that gives every offset the same say."""
        return self.known / self.to_gathers(self.stations, self.loudness)


def _simple_fractions(ratios: np.ndarray) -> list[Fraction]:
    return [Fraction(ratio).limit_denominator(8) for ratio in ratios]


def wild_traces(gathers: Gathers) -> np.ndarray:
    """The traces unlike all their neighbours at the same offset. An innocent trace beside a wild
    one still matches another neighbour, so the wild one does not take it along."""
    stations, enough = gathers.stations, gathers.fold >= _LEAST_FOLD
    if not enough.any():
        return np.zeros_like(gathers.known)
    values, known = gathers.to_planes(gathers.values), gathers.to_planes(gathers.known)
    energy = abs(values) ** 2
    contrast = np.full_like(energy, np.inf)
    fractions = gathers.corners(stations)[1]
    alike = (abs(fractions[:, None] - fractions) < 0.05).all(axis=-1)  # so their offsets agree
    distances = np.where(alike, gathers.distances(stations), np.inf)
    for neighbour in np.argsort(distances, axis=1, kind="stable").T[1 : _NEIGHBOURS + 1]:
        comparable = known[neighbour] & alike[np.arange(len(stations)), neighbour, None, None]
        np.minimum(contrast, abs(values - values[neighbour]) ** 2, out=contrast, where=comparable)

    # Offsets that few shots recorded borrow their scale, and interference silences single ones.
    _, nearest = scipy.ndimage.distance_transform_edt(~enough, return_indices=True)
    signal = scipy.ndimage.maximum_filter(_upper_quartile(energy, known)[tuple(nearest)], 3)
    compared = known & np.isfinite(contrast) & enough
    usual = _upper_quartile(contrast, compared)
    usual = np.where(compared.sum(axis=0) >= _LEAST_FOLD, usual, signal)
    large = compared & (contrast > _LARGE * signal)
    wild = large & (contrast > _RARE_FOR_A_TRACE * usual)
    wild |= energy > 4 * _RARE_FOR_A_TRACE * signal  # even with no neighbour, or a wild one
    odd = large & (contrast > _RARE_FOR_A_SHOT * usual)
    wild[odd.sum(axis=(1, 2)) > compared.sum(axis=(1, 2)) / 3] = True
    wild = gathers.to_gathers(stations, wild) & gathers.known
    return wild & (wild.sum() <= _MOST_WILD * gathers.known.sum())


def _upper_quartile(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    ordered = np.sort(np.where(known, values, np.inf), axis=0)
    places = 3 * np.maximum(known.sum(axis=0) - 1, 0) // 4
    return np.take_along_axis(ordered, places[None], axis=0)[0]
