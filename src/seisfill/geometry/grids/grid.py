"""Regular grids of stations on a map, and the small tools of map arithmetic that all of the
geometry package shares.

A map position is the complex number x + iy, so dividing by a unit vector turns the map.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.layout import Spacing

_MOST_STATIONS = 20_000_000
_MOST_TRACES = 2**31 - 1  # SEG-Y's trace counters end here
_MOST_PER_RECORDED = 1000
_CURE = "Check the coordinates with `seisfill info`, or give a coarser or smaller grid."


@dataclass(frozen=True)
class Grid:
    """A grid of stations along one axis or two perpendicular ones, numbered in C order."""

    origin: complex
    axes: tuple[complex, ...]  # unit vectors
    spacing: tuple[float, ...]
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        if self.size > _MOST_STATIONS:
            raise SeisfillError(
                f"A grid would have {' × '.join(map(str, self.shape))} stations, and the limit is "
                f"{_MOST_STATIONS:,}. {_CURE}"
            )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def bearing(self) -> float:
        """The direction of the first axis, in degrees clockwise from north."""
        return bearing_of(self.axes[0])

    def indices(self) -> np.ndarray:
        """Return the index of every station along each axis, as (stations, axes)."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    def positions(self) -> np.ndarray:
        """Return the map position of every station."""
        return self.origin + self.indices() @ np.multiply(self.axes, self.spacing)

    def nearest(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each place's nearest station, or -1 beyond the grid, and the distance to it."""
        stations, inside = np.zeros(len(places), np.int64), np.ones(len(places), bool)
        rest = places - self.origin
        for axis, spacing, size in zip(self.axes, self.spacing, self.shape, strict=True):
            index = np.rint(along(rest, axis) / spacing).clip(-1, size)
            rest -= index * (spacing * axis)
            stations = stations * size + index.astype(np.int64)
            inside &= (index >= 0) & (index < size)
        return np.where(inside, stations, -1), np.abs(rest)

    def occupied(self, stations: np.ndarray) -> np.ndarray:
        """Return a mask in the grid's shape that is true at these stations."""
        return np.isin(np.arange(self.size), stations).reshape(self.shape)

    def denser(self, factor: int) -> "Grid":
        """Return the grid with the same ends and `factor` times finer spacings."""
        spacing = tuple(length / factor for length in self.spacing)
        shape = tuple(factor * (size - 1) + 1 for size in self.shape)
        return Grid(self.origin, self.axes, spacing, shape)


@dataclass(frozen=True)
class Geometry:
    """A survey's source grid and receiver grid, which share their axes.

    A *cell* is one source into one receiver, numbered source × receivers + receiver.
    """

    source: Grid
    receiver: Grid
    mapped: bool = True  # false if the origins are unknown, and so both set to zero
    doubts: tuple[str, ...] = ()  # warnings for whoever relies on the spacings

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape + self.receiver.shape

    @property
    def grids(self) -> dict[str, Grid]:
        return {"source": self.source, "receiver": self.receiver}

    @property
    def shift(self) -> tuple[float, ...]:
        """Where receiver 0 stands from source 0, along each axis."""
        apart = np.array(self.receiver.origin - self.source.origin)
        lengths = np.array([along(apart, axis) for axis in self.source.axes])
        # Subtracting map coordinates leaves an error that would hide coincident stations.
        half = np.minimum(self.source.spacing, self.receiver.spacing) / 2
        whole = np.rint(lengths / half) * half + 0.0
        return tuple(np.where(np.abs(lengths - whole) < 1e-5 * half, whole, lengths).tolist())

    @property
    def spacing(self) -> Spacing:
        """The spacings of both grids and the shift between them, without the map."""
        shift = self.shift if self.mapped else None
        return Spacing(self.source.spacing, self.receiver.spacing, shift)

    def stations(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the source and the receiver of each cell."""
        return np.divmod(cells, self.receiver.size)


def check_count(total: int, recorded: int) -> None:
    """Refuse an output of `total` traces if that is too many, outright or for the input."""
    start = f"The output would have {total:,} traces"
    if total > _MOST_TRACES:
        raise SeisfillError(f"{start}, and the limit is {_MOST_TRACES:,}. {_CURE}")
    if total > _MOST_PER_RECORDED * recorded:
        limit = f"the limit is {_MOST_PER_RECORDED} for each one"
        raise SeisfillError(f"{start}, made from only {recorded:,}; {limit}. {_CURE}")


def along(places: np.ndarray, axis: complex | np.ndarray) -> np.ndarray:
    """Return the components of map vectors along a unit vector."""
    return places.real * axis.real + places.imag * axis.imag


def direction(bearing: float) -> complex:
    """Return the unit vector of a bearing, which is in degrees clockwise from north."""
    return complex(np.round(np.exp(1j * math.radians(90 - bearing)), 15))


def bearing_of(vector: complex) -> float:
    """Return the direction of a map vector, in degrees clockwise from north."""
    return round(90 - math.degrees(np.angle(vector)), 9) % 360


def long_axis(places: np.ndarray, weights: np.ndarray | float = 1.0) -> complex:
    """Return the unit vector along which some positions spread furthest from zero."""
    return complex(np.exp(0.5j * np.angle(np.sum(weights * places**2))))


def ascending(values: np.ndarray) -> np.ndarray:
    """Return the distinct values in order.

    `np.unique` is asked for counts only because it then sorts, which is many times faster here than
    the hashing that it does otherwise.
    """
    return np.unique(values, return_counts=True)[0]


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of a table in order, and which of them each row is.

    This is `np.unique` along an axis, but far faster.
    """
    order, which = np.lexsort(points.T[::-1]), np.empty(len(points), int)
    is_new = np.diff(points[order], axis=0, prepend=np.nan).any(axis=1)
    which[order] = np.cumsum(is_new) - 1
    return points[order[is_new]], which


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale map vectors to length one. A zero vector becomes the one that points east."""
    return np.exp(1j * np.angle(vectors))


def neighbours(points: np.ndarray, of: np.ndarray, most: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Find the `most` nearest `points` to each place in `of`.

    Returns their distances and their indices, both as (places, neighbours), nearest first.
    """
    return KDTree(as_xy(points)).query(as_xy(of), list(range(1, min(most, len(points)) + 1)))


def runs(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Join ranges of whole numbers: firsts [3, 10] with counts [2, 3] give 3, 4, 10, 11, 12."""
    return np.repeat(firsts + counts - np.cumsum(counts), counts) + np.arange(counts.sum())


def place_in_group(groups: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Rank each item within its group by rising key, counting from 1."""
    order, place = np.lexsort([keys, groups]), np.empty(len(groups), np.int64)
    place[order] = 1 + np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return place


def as_xy(places: np.ndarray) -> np.ndarray:
    """Turn positions x + iy into an array whose last axis holds x and y."""
    return np.stack([places.real, places.imag], axis=-1)
