"""Whether the recorded midpoints lie along lines, and how far a place is from those sideways.

A hidden trace on a line has its neighbours along that line. It says nothing of the dip across the
line, nor of the mistie to the next one, which are what decide a trace that lies beside it.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy
from seisfill.holdout.layout import Layout

# In distances between traces. On a stack that is 1.7 bins: it takes in a cube's diagonal
# neighbours, but not the next profile of a cube that has every other one.
_RADIUS = 1.2
_NEIGHBOURS, _SAMPLE = 16, 2000
_THIN = 0.25  # a line's width over its length, within that radius
# Of the neighbourhoods. About half of those among scattered points are thin by chance.
_MOSTLY = 0.8
_STRAY = 3  # times the usual half-width of the lines, within which a place is still on them
_ROUNDING = 0.02  # of the distance between traces


class Lines:
    """The lines that the recorded midpoints of a layout follow, if they follow any."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    @cached_property
    def _points(self) -> np.ndarray:
        """The midpoints, thinned so that a dense cluster does not pass for an area."""
        midpoints = self._layout.positions.midpoints
        cells = np.round(midpoints / (_RADIUS * self._layout.spacing / 3))
        return midpoints[np.unique(cells, return_index=True)[1]]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(as_xy(self._points), balanced_tree=False)

    def distances_aside(self, places: np.ndarray) -> np.ndarray:
        """How far each place lies off the nearest line; zero if the midpoints cover an area."""
        if len(self._points) < 3 or not len(places):
            return np.zeros(len(places))
        _, length, width = self._shapes(np.arange(0, self._tree.n, self._tree.n // _SAMPLE + 1))
        if np.mean(width < _THIN * length) < _MOSTLY:
            return np.zeros(len(places))
        stray = _STRAY * np.quantile(width, _MOSTLY) + _ROUNDING * self._layout.spacing
        distances, nearest = self._tree.query(as_xy(places))
        rows, of_place = np.unique(nearest, return_inverse=True)
        heading, length, width = (values[of_place] for values in self._shapes(rows))
        aside = np.abs(((places - self._points[nearest]) / heading).imag)
        # In a long gap of a bending line, a place seems a little aside of the nearest end.
        is_aside = (width < _THIN * length) & (aside > stray) & (aside > 0.3 * distances)
        return np.where(is_aside, aside, 0)

    def heading(self, place: complex) -> complex:
        """The direction of the line that is nearest to a place, as a unit complex number."""
        row = self._tree.query([[place.real, place.imag]])[1]
        return complex(self._shapes(row)[0][0])

    def _shapes(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The heading of the neighbourhoods of some points, and their spread along and across."""
        ranks = list(range(1, min(_NEIGHBOURS, self._tree.n) + 1))
        distances, near = self._tree.query(as_xy(self._points[rows]), ranks)
        radius = np.maximum(_RADIUS * self._layout.spacing, _RADIUS * distances[:, 1:2])
        weights = (distances <= radius) / np.sum(distances <= radius, axis=1, keepdims=True)
        steps = self._points[near] - np.sum(weights * self._points[near], axis=1, keepdims=True)
        # The mean of a complex step's square points along twice the principal direction.
        lean = np.sum(weights * steps**2, axis=1)
        total = np.sum(weights * np.abs(steps) ** 2, axis=1)
        along, across = (total + np.abs(lean)) / 2, np.maximum(total - np.abs(lean), 0) / 2
        return np.exp(0.5j * np.angle(lean)), np.sqrt(along), np.sqrt(across)
