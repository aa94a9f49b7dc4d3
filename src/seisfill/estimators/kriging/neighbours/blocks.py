"""Grouping targets into blocks, and giving each block its neighbours."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.neighbours.lattice import Lattice, box_numbers
from seisfill.estimators.kriging.neighbours.search import Search, first_distinct
from seisfill.estimators.kriging.neighbours.selection import TypicalCovariance, most_informative
from seisfill.estimators.kriging.points import points_of
from seisfill.threads import in_parallel
from seisfill.traces import batches

_MOST_TARGETS = 160  # of a block, to bound its memory; a fuller box gives several alike
_BOXES_AT_ONCE = 100


class Blocks(NamedTuple):
    """Groups of targets that share their neighbours, one row for each group.

    Attributes:
        targets: The rows of its targets. Only the first `counts` are real, and the rest pad it.
        neighbours: The rows of its recorded traces, the most informative first.
        centres: The point at its centre.
    """

    targets: np.ndarray
    counts: np.ndarray
    neighbours: np.ndarray
    centres: np.ndarray

    @property
    def real(self) -> np.ndarray:
        """A mask of the targets that are not padding."""
        return np.arange(self.targets.shape[1]) < self.counts[:, None]

    def batches(self, sample_count: int) -> list["Blocks"]:
        """Split them into parts that fit the processor's cache, with little padding in each."""
        order = np.argsort(self.counts, kind="stable")
        parts = batches(order, self.neighbours.shape[1] * sample_count // 2)
        return [self._some(rows) for rows in parts if len(rows)]

    def _some(self, rows: np.ndarray) -> "Blocks":
        counts = self.counts[rows]
        targets = self.targets[rows, : counts.max()]
        return Blocks(targets, counts, self.neighbours[rows], self.centres[rows])


@dataclass(frozen=True, eq=False)
class Blocking:
    """How targets are grouped into blocks, and how each block's neighbours are chosen.

    Attributes:
        neighbours: How many each block has.
        probes: How many points stand for a box's targets when those are chosen.
        band_width: How many adjacent frequencies share their kriging weights.
    """

    lattice: Lattice
    covariance: TypicalCovariance
    neighbours: int
    probes: int
    band_width: int

    @classmethod
    def for_survey(
        cls, traces: int, points: np.ndarray, shape: Lattice, covariance: TypicalCovariance
    ) -> "Blocking":
        """Give a survey of so many `traces` the smallest blocks that its size can pay for.

        `points` are those of a part of it, and `shape` has boxes of the right proportions.
        """
        least, most = settings.LEAST_TRACES_PER_BLOCK, settings.MOST_TRACES_PER_BLOCK
        each = float(np.clip(traces / settings.BLOCKS, least, most))
        lattice = shape.holding(each, points, settings.WIDEST_BOX * shape.radius)
        width = settings.WIDE_BAND_WIDTH if each > settings.LARGE_BLOCK else settings.BAND_WIDTH
        return cls(lattice, covariance, settings.NEIGHBOURS, settings.PROBES, width)

    def of_targets(self, points: np.ndarray, search: Search) -> Blocks:
        """Group targets by the boxes of the lattice, and choose the neighbours of each box."""
        boxes, targets, counts = grouped(self.lattice.boxes(points), _MOST_TARGETS)
        return Blocks(targets, counts, self._choose(boxes, search), self.lattice.centres(boxes))

    def of_recorded(self, rows: np.ndarray, search: Search) -> Blocks:
        """Group recorded traces that are to be predicted without themselves.

        The targets are numbered by their places in `rows`, and each block's neighbours begin with
        its own targets.
        """
        boxes = self.lattice.boxes(points_of(search.positions[rows]))
        boxes, targets, counts = grouped(boxes, settings.MOST_LEFT_OUT)
        around = self._choose(boxes, search)
        neighbours = first_distinct(np.hstack([rows[targets], around]), around.shape[1])
        return Blocks(targets, counts, neighbours, self.lattice.centres(boxes))

    def _choose(self, boxes: np.ndarray, search: Search) -> np.ndarray:
        """Choose the recorded traces that best explain the probes of each box."""
        offered = min(settings.CANDIDATES_PER_NEIGHBOUR * self.neighbours, len(search.positions))
        count = min(self.neighbours, offered)

        def choose(some: np.ndarray) -> np.ndarray:
            probes = self.lattice.probes(some, self.probes)
            candidates = search.candidates(
                probes[:, : self.probes // settings.PROBES_PER_SEARCH], offered
            )
            return most_informative(search.positions, candidates, probes, count, self.covariance)

        parts = (boxes[at : at + _BOXES_AT_ONCE] for at in range(0, len(boxes), _BOXES_AT_ONCE))
        return np.concatenate([np.zeros((0, count), int), *in_parallel(choose, parts)])


def grouped(boxes: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group rows by their boxes, and deal those of a box with over `most` into several groups.

    Returns each group's box, its rows padded with repeats of the last, and how many it has.
    """
    numbers = box_numbers(boxes)
    order = np.argsort(numbers, kind="stable")
    _, starts, sizes = np.unique(numbers[order], return_index=True, return_counts=True)
    parts = -(-sizes // most)
    box = np.arange(len(sizes)).repeat(parts)
    part = np.arange(len(box)) - (parts.cumsum() - parts)[box]
    first, last = (starts[box] + sizes[box] * k // parts[box] for k in (part, part + 1))
    counts = last - first
    places = np.minimum(first[:, None] + np.arange(counts.max(initial=0)), last[:, None] - 1)
    return boxes[order[first]], order[places], counts
