"""Ways to lay a slice out as a matrix. Each is a one-to-one placing of traces in the matrix, so
`to_slice` is both the adjoint of `to_matrix` and its inverse."""

import numpy as np

from seisfill.errors import SeisfillError, unknown
from seisfill.geometry.grids.layout import Spacing

# The order of (sx, sy, rx, ry) whose first two axes run down the rows.
_SURVEY_AXES = {"sx-rx": (0, 2, 1, 3), "sx-sy": (0, 1, 2, 3)}
NAMES = (*_SURVEY_AXES, "midpoint-offset")


class AxisPairs:
    """Two axes of a survey down the rows, the other two along the columns."""

    def __init__(self, slice_shape: tuple[int, ...], axes: tuple[int, ...]) -> None:
        self.axes = axes
        self._lengths = a, b, c, d = tuple(slice_shape[axis] for axis in axes)
        self.shape = (a * b, c * d)

    def to_matrix(self, array: np.ndarray) -> np.ndarray:
        return array.transpose(self.axes).reshape(self.shape)

    def to_slice(self, matrix: np.ndarray) -> np.ndarray:
        return matrix.reshape(self._lengths).transpose(np.argsort(self.axes))


class MidpointOffset:
    """Midpoints down the rows and offsets along the columns.

    Offsets step by the finer of the two station intervals and midpoints by the coarser. Half-step
    midpoints would leave a chequerboard: two unconnected matrices, each with half the data.
    """

    def __init__(self, slice_shape: tuple[int, ...], interval_ratio: float) -> None:
        coarse, fine = np.indices(slice_shape)
        if interval_ratio < 1:
            coarse, fine, interval_ratio = fine, coarse, 1 / interval_ratio
        interval_ratio = round(interval_ratio, 2)  # surveyed intervals are never exactly equal
        offset = fine - np.floor(coarse * interval_ratio + 0.5).astype(int)
        midpoint = coarse + np.floor(offset / (2 * interval_ratio)).astype(int)
        self._places = (midpoint - midpoint.min(), offset - offset.min())
        self.shape = (int(np.ptp(midpoint)) + 1, int(np.ptp(offset)) + 1)

    def to_matrix(self, array: np.ndarray) -> np.ndarray:
        matrix = np.zeros(self.shape, array.dtype)
        matrix[self._places] = array
        return matrix

    def to_slice(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[self._places]


Matricization = AxisPairs | MidpointOffset


def matricize(
    name: str | None, shape: tuple[int, ...], spacing: Spacing | None = None
) -> Matricization:
    """Return the named matricization of slices of this shape. None gives the one that works."""
    is_line = len(shape) == 2
    name = name or ("midpoint-offset" if is_line else "sx-rx")
    if name not in NAMES:
        raise unknown("matricization", name, NAMES)
    if is_line != (name == "midpoint-offset"):
        raise SeisfillError(
            f"The matricization {name!r} does not fit a slice of {len(shape)} axes. "
            "Use 'midpoint-offset' for a line and 'sx-rx' for a survey."
        )
    if is_line:
        return MidpointOffset(shape, spacing.source[0] / spacing.receiver[0] if spacing else 1.0)
    return AxisPairs(shape, _SURVEY_AXES[name])
