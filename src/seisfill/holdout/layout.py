"""The recorded traces as holding out sees them: in a frame and an order of their own, so that the
same traces are chosen however the map is turned, shifted or scaled, and however the file is sorted.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.canonical import Frame
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.traces import Positions

_LEAST_FOLD = 3  # traces that share a position, on average, for it to be a station
_GOLDEN = (5**0.5 - 1) / 2


class Stations:
    """The distinct sources, or the distinct receivers, in order across the survey.

    Attributes:
        points: The coordinates of each station.
        of_trace: The station of each trace.
        shared: Whether several traces share each. A streamer's receivers and a stack's bins do not.
    """

    def __init__(self, ends: np.ndarray) -> None:
        _, first, self.of_trace = np.unique(_across(ends), return_index=True, return_inverse=True)
        self.points = ends[first]
        self.shared = len(ends) >= _LEAST_FOLD * len(first)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)


class Layout:
    """Recorded positions in their own frame and order. Lengths are in the frame's unit."""

    def __init__(self, recorded: Positions) -> None:
        self.frame = Frame.of(recorded)
        rounded = self.frame.rounded(recorded)
        self.order = order_across(rounded.coordinates())
        self.positions = rounded[self.order]
        self.points = self.positions.coordinates()
        self.sources = Stations(self.points[:, :2])
        self.receivers = Stations(self.points[:, 2:])

    def __len__(self) -> int:
        return len(self.order)

    @cached_property
    def nearest(self) -> Nearest:
        return Nearest(self.positions)

    @cached_property
    def spacing(self) -> float:
        """The usual distance from a trace to the nearest other one."""
        return spacing(self.nearest.tree) or 1.0

    def as_given(self, mask: np.ndarray) -> np.ndarray:
        """A mask over this layout's traces, in the order in which they were given."""
        given = np.empty_like(mask)
        given[self.order] = mask
        return given


def order_across(points: np.ndarray) -> np.ndarray:
    """The order of points along a direction that no row of a grid follows."""
    return np.argsort(_across(points), kind="stable")


def _across(points: np.ndarray) -> np.ndarray:
    return (points * np.exp(-1.3 * np.arange(points.shape[1]))).sum(axis=1)


def spread_out(total: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Choose `count` of `total` ordered things, but never the first or the last.

    Steps of the golden ratio spread them evenly and with no period, which could fall in step with
    the survey's own. Any first few of the result are evenly spread too.
    """
    inner = np.arange(1, total - 1)
    return inner[np.argsort((inner * _GOLDEN + rng.random()) % 1)[:count]]
