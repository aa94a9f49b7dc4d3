"""What the numerical code knows of a survey: a regular grid of traces, some of them recorded."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Spacing:
    """Station intervals along each grid axis: (x,) for a line, (x, y) for a survey.

    Both grids share their axes and one unit of length. `shift` is the position of receiver 0
    less that of source 0, or None when it is not known.
    """

    source: tuple[float, ...]
    receiver: tuple[float, ...]
    shift: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """A grid of traces, (source, receiver) or (sx, sy, rx, ry).

    A *cell* is a flat C-order index into `shape`. Cells are listed rather than masked because a
    rolling spread occupies little of its grid.
    """

    shape: tuple[int, ...]
    spacing: Spacing
    recorded: np.ndarray  # sorted cells that hold a live trace
    wanted: np.ndarray  # sorted cells of the output; they include `recorded`


class Recording(Protocol):
    """Recorded traces on a grid, read on demand."""

    @property
    def layout(self) -> Layout: ...

    @property
    def dt(self) -> float:
        """The sample interval in seconds."""

    @property
    def sample_count(self) -> int: ...

    def read(self, cells: np.ndarray) -> np.ndarray:
        """The traces of some recorded cells, as finite floats of shape (cells, samples)."""
