"""The course of a 2D line: a smooth curve through its midpoints, straight or crooked.

Processors call this the processing line, or slalom line. A distance along it is a chainage.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from seisfill.geometry.grids.grid import along, as_xy, long_axis, neighbours, unit

_MOST_CELLS = 1500  # a line fills a few hundred; more than this is an area
_CELLS_ALONG = 200
_REFINEMENTS = 3


@dataclass(frozen=True, eq=False)
class Course:
    """A curve given by points along it. Beyond its ends it runs straight on."""

    points: np.ndarray  # x + iy
    chainages: np.ndarray  # of the points, ascending

    @classmethod
    def straight(cls, origin: complex, heading: complex) -> "Course":
        """Make the straight line that leaves `origin`, at chainage zero, along a unit vector."""
        # The second point is far away, so that the map's rounding does not turn the line.
        return cls(origin + heading * np.array([0, 1e4]), np.array([0, 1e4]))

    @property
    def is_straight(self) -> bool:
        return len(self.points) == 2

    def at(self, chainages: np.ndarray) -> np.ndarray:
        """Return the map positions at some chainages."""
        return scipy.interpolate.make_interp_spline(self.chainages, self.points, k=1)(chainages)

    def heading(self, chainages: np.ndarray) -> np.ndarray:
        """Return the unit vectors in which the curve runs at some chainages."""
        return unit(np.interp(chainages, self.chainages, np.gradient(self.points)))

    def project(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the chainage that each place is abreast of, and how far to the left it lies."""
        chainages = self.chainages[neighbours(self.points, places)[1][:, 0]]
        for _ in range(2):
            chainages = chainages + along(places - self.at(chainages), self.heading(chainages))
        return chainages, along(places - self.at(chainages), 1j * self.heading(chainages))

    def reversed(self) -> "Course":
        """Return the same curve, run the other way."""
        return Course(self.points[::-1], -self.chainages[::-1])

    def moved(self, by: complex = 0, zero: float = 0) -> "Course":
        """Return the curve shifted on the map, and counted from the chainage `zero`."""
        return Course(self.points + by, self.chainages - zero)


def fit_course(places: np.ndarray, smoothing: float, tolerance: float) -> Course | None:
    """Fit a curve through the middle of some places, or return None if they cover an area.

    Bends shorter than the length `smoothing` are smoothed away. A curve that stays within
    `tolerance` of a straight line is made that line.
    """
    centre = complex(places.mean())
    straight = Course.straight(centre, long_axis(places - centre))
    chainages, aside = straight.project(places)
    if np.abs(aside).max() <= tolerance:
        return straight
    course = _backbone(places, max(smoothing, np.ptp(chainages) / _CELLS_ALONG))
    if course is None:
        return None
    # This is the principal curve: each pass averages the places that project to one stretch.
    for _ in range(_REFINEMENTS):
        course = _smoothed(course.project(places)[0], places, smoothing) or straight
    if course is straight or np.abs(straight.project(course.points)[1]).max() <= tolerance:
        return straight
    return course


def _means(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average the complex values that share a key. Returns the means and the counts."""
    group = np.unique(keys, return_inverse=True)[1]
    counts = np.bincount(group)
    return (np.bincount(group, values.real) + 1j * np.bincount(group, values.imag)) / counts, counts


def _through(points: np.ndarray) -> Course:
    return Course(points, np.r_[0, np.cumsum(np.abs(np.diff(points)))])


def _backbone(places: np.ndarray, cell: float) -> Course | None:
    """Make a rough first curve, which may turn back on itself as a mountain road does.

    It is the longest path in the shortest network that joins the occupied cells of a coarse grid.
    """
    centres = _means(np.round((places - places[0]) / cell), places)[0]
    if len(centres) > _MOST_CELLS:
        return None
    if len(centres) < 3:
        return Course.straight(complex(places.mean()), long_axis(places - places.mean()))
    graph = scipy.sparse.csgraph
    network = graph.minimum_spanning_tree(np.abs(centres - centres[:, None]))
    start = int(graph.dijkstra(network, directed=False, indices=0).argmax())
    lengths, before = graph.dijkstra(
        network, directed=False, indices=start, return_predecessors=True
    )
    path = [int(lengths.argmax())]
    while path[-1] != start:
        path.append(before[path[-1]])
    # The path zigzags across a broad strip of midpoints, and may end with a turn to one side.
    return _through(scipy.ndimage.gaussian_filter1d(centres[path], 2.0, mode="nearest"))


def _smoothed(chainages: np.ndarray, places: np.ndarray, smoothing: float) -> Course | None:
    """Fit a smoothing spline to places against their chainages; None if the line is too short."""
    step = smoothing / 2
    stretches = np.floor((chainages - chainages.min()) / step)
    centres = _means(stretches, places)[0]
    knots = _means(stretches, chainages + 0j)[0].real / step
    if len(knots) < 5:
        return None
    # Every stretch counts alike, so that the curve also follows the low fold at a line's ends.
    fine = np.linspace(chainages.min() / step, chainages.max() / step, 16 * len(knots))
    x, y = (
        scipy.interpolate.make_smoothing_spline(knots, values, lam=1.0)(fine)
        for values in as_xy(centres - centres[0]).T
    )
    return _through(centres[0] + x + 1j * y)
