"""Recorded traces to learn from, each put in a gap like that of a wanted trace."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.kriging import neighbours
from seisfill.estimators.kriging.learning import starting_parameters
from seisfill.estimators.kriging.neighbours import Metric, Neighbours, first_distinct, points_of
from seisfill.geometry.grids.grid import distinct_points
from seisfill.threads import in_parallel
from seisfill.traces import Positions

# With 1,200 examples of 48 neighbours, the fit is twice as quick and a swath loses up to 1.5 dB.
# Small field lines gain nothing past the least, and nodes that are mostly gaps gain 0.3 dB.
EXAMPLES, _LEAST_EXAMPLES, _NEIGHBOURS = 2000, 800, 64
_ALIKE = 6  # a wanted trace's stand-in is one of so many nearest
_APART = (
    np.r_[neighbours.SOURCE],
    np.r_[neighbours.RECEIVER],
    np.r_[neighbours.OFFSET],
    np.r_[neighbours.MIDPOINT],
    np.r_[neighbours.MIDPOINT, neighbours.OFFSET_VECTOR],
)


def hide(
    search: Neighbours, wanted: Positions, loudness: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of neighbours and then the hidden trace; and whether its source and its receiver are
    hidden with it.

    A wanted trace is some way from the nearest recorded source, receiver, offset, midpoint and
    trace. Its stand-in may draw only on traces as far away in all five. That one rule hides a shot
    for a lost shot, a cable for a dead one, and the first channels for a streamer's near offsets.
    """
    recorded, known = search.positions, min(_NEIGHBOURS, len(search.positions) - 1)
    most = EXAMPLES * min(1, 2 * len(recorded) / len(wanted))
    count = int(max(min(len(recorded) / 2, most), _LEAST_EXAMPLES))
    chance = 1 + loudness / loudness.mean()  # the loudest offsets rule the total SNR
    some = points_of(wanted[rng.choice(len(wanted), count, p=chance / chance.sum())])
    points, typical = points_of(recorded), starting_parameters(search.unit)

    def gap(columns: np.ndarray) -> np.ndarray:
        return KDTree(distinct_points(points[:, columns])[0]).query(some[:, columns])[0]

    gaps = np.column_stack(list(in_parallel(gap, _APART)))
    gaps *= gaps > 0.05 * gaps[:, -1:]  # a station that is only a little off is the same one
    alike = search.nearest(some, _ALIKE, Metric.OFFSET)[1]
    rows = np.full((count, known + 1), -1)
    rows[:, -1] = alike[np.arange(count), rng.integers(alike.shape[1], size=count)]

    def surround(depth: int, share: float, part: np.ndarray) -> np.ndarray:
        own, found = points[rows[part, -1:]], np.full((len(part), known), -1)
        lists = search.ranked(own[:, 0], depth)
        squares, free = np.square(points[lists] - own, dtype=np.float32), lists != rows[part, -1:]
        for columns, gap in zip(_APART, gaps[part].T, strict=True):
            free &= squares[..., columns].sum(axis=-1) >= (share * gap[:, None]) ** 2
        lists = first_distinct(np.where(free, lists, -1), neighbours.CANDIDATES * known)
        if (enough := lists[:, known - 1] >= 0).any():
            found[enough] = search.choose(lists[enough], own[enough], known, typical)
        return found

    # A gap that would leave too few neighbours shrinks to the trace's own stations, and to itself.
    for depth, share in ((known, 0.9), (4 * known, 0.9), (known, 0.01), (2 * known, 0)):
        if (todo := np.flatnonzero(rows[:, -2] < 0)).size:
            parts = np.array_split(todo, 1 + len(todo) * depth // 5000)
            rows[todo, :-1] = np.concatenate(
                list(in_parallel(partial(surround, depth, share), parts))
            )
    return rows, gaps[:, :2] > 0
