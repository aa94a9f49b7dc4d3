"""Where midpoint bins lie and how they are numbered: on a grid, or in one row along a 2D line.

A bin is addressed by its `row` and `column`, counted from zero at the first bin. A row is an
inline, and the crossline number rises along it.
"""

from dataclasses import dataclass

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.bins.course import Course
from seisfill.geometry.grids.grid import along, bearing_of

_HIGHEST_NUMBER = 2**31 - 1


@dataclass(frozen=True)
class Numbering:
    """Each number is its value at the first bin, plus so much for each row and each column."""

    inline: int = 1
    crossline: int = 1
    inline_step: int = 1
    crossline_step: int = 1
    cdp: int = 1
    cdp_per_row: int = 0
    cdp_per_column: int = 1

    def of(self, rows: np.ndarray, columns: np.ndarray) -> dict[str, np.ndarray]:
        """Return the header numbers of some bins."""
        numbers = {
            "inline": self.inline + self.inline_step * rows,
            "crossline": self.crossline + self.crossline_step * columns,
            "cdp": self.cdp + self.cdp_per_row * rows + self.cdp_per_column * columns,
        }
        # Far from the first bin, CDP numbers start again rather than overflow their field.
        is_high = numbers["cdp"] > _HIGHEST_NUMBER
        numbers["cdp"] = np.where(is_high, numbers["cdp"] % _HIGHEST_NUMBER + 1, numbers["cdp"])
        overflows = any(values.max(initial=0) > _HIGHEST_NUMBER for values in numbers.values())
        if overflows or len(np.unique(numbers["cdp"])) < len(rows):
            raise SeisfillError(
                "The bins lie too far from the first one for each to get numbers of its own. "
                "Give a --bin-origin nearer to the survey, or larger --bins."
            )
        return numbers


@dataclass(frozen=True)
class BinGrid:
    """Rectangular bins in rows and columns."""

    origin: complex  # the centre of the first bin
    inline_axis: complex  # the unit vector along a row
    crossline_axis: complex  # the unit vector from one row to the next
    size: tuple[float, float]  # along those two
    numbering: Numbering

    def locate(self, midpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the column of the bin that holds each midpoint."""
        apart = midpoints - self.origin
        rows = nearest_whole(along(apart, self.crossline_axis) / self.size[1])
        return rows, nearest_whole(along(apart, self.inline_axis) / self.size[0])

    def centres(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        ahead, aside = self.inline_axis * self.size[0], self.crossline_axis * self.size[1]
        return self.origin + columns * ahead + rows * aside

    def headings(self, columns: np.ndarray) -> np.ndarray:
        """Return the inline direction at some columns, which on a grid is always the same."""
        return np.full(len(columns), self.inline_axis)

    def describe(self, unit: str) -> list[str]:
        return [
            f"Bins: {self.size[0]:g} x {self.size[1]:g} {unit}, inline x crossline.",
            f"Crossline numbers rise on bearing {bearing_of(self.inline_axis):.4f}, "
            f"inline numbers on {bearing_of(self.crossline_axis):.4f}.",
        ]


@dataclass(frozen=True)
class BinRow:
    """One row of bins along a 2D line. Each is a strip across the line, as wide as need be."""

    course: Course  # with chainage zero at the centre of the first bin
    length: float  # of a bin, along the line
    numbering: Numbering

    def locate(self, midpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row, which is zero, and the column of the bin that holds each midpoint."""
        columns = nearest_whole(self.course.project(midpoints)[0] / self.length)
        return np.zeros_like(columns), columns

    def centres(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.course.at(self.length * columns)

    def headings(self, columns: np.ndarray) -> np.ndarray:
        """Return the direction of the line at some columns."""
        return self.course.heading(self.length * columns)

    def describe(self, unit: str) -> list[str]:
        path = "along a crooked line"
        if self.course.is_straight:
            path = f"on bearing {bearing_of(self.headings(np.zeros(1))[0]):.4f}"
        return [f"Bins: one row, {self.length:g} {unit} apart, {path}."]


BinLayout = BinGrid | BinRow


def nearest_whole(values: np.ndarray) -> np.ndarray:
    """Round to whole numbers. Halves go up, so midpoints on bin edges all fall the same way."""
    return np.floor(values.round(6) + 0.5).clip(-(2.0**40), 2.0**40).astype(np.int64)
