"""Choosing recorded traces to learn from, each with the neighbours that it would have in a gap."""

from functools import partial
from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.conditioning_data import ConditioningData
from seisfill.estimators.kriging.neighbours.search import first_distinct
from seisfill.estimators.kriging.neighbours.selection import TypicalCovariance, most_informative
from seisfill.estimators.kriging.points import points_of
from seisfill.snr import energy
from seisfill.threads import in_parallel

_ENDS_HIDDEN = np.array([[True, False], [False, True], [True, True]])  # as in HIDDEN_WITH
_LOUDNESS_TRACES, _OFFSET_CLASSES = 600, 40


class Hidden(NamedTuple):
    """Recorded traces that are hidden in turn, so that they can be predicted from the others.

    Attributes:
        rows: (examples, neighbours + 1), the rows of each one's neighbours and then its own.
        ends: (examples, 2), whether its whole shot, and its whole receiver, are hidden with it.
        draws: A random number for each, which picks its cells.
    """

    rows: np.ndarray
    ends: np.ndarray
    draws: np.ndarray

    def take(self, some: np.ndarray | slice) -> "Hidden":
        return Hidden(*(column[some] for column in self))


def hide(data: ConditioningData, covariance: TypicalCovariance, rng: np.random.Generator) -> Hidden:
    """Hide traces as lost shots, dead receivers and new bins are hidden from the survey.

    The mix of gaps is fixed, so that what is learnt does not depend on which traces are wanted.
    """
    recorded, search = data.positions, data.search
    count = np.clip(len(recorded) // 2, settings.LEAST_EXAMPLES, settings.MOST_EXAMPLES)
    count = max(count // examples_per_trace(data.traces.sample_count), 2 * settings.BATCH)
    chance = 1 + _loudness(data, rng)  # the loudest offsets rule the total SNR
    own = rng.choice(len(recorded), count, p=chance / chance.sum())
    ends = rng.choice(_ENDS_HIDDEN, count, p=settings.HIDDEN_WITH)
    neighbours = min(settings.EXAMPLE_NEIGHBOURS, len(recorded) - 1)
    points, stations = points_of(recorded[own]), data.statics.stations.numbers(recorded)
    rows = np.full((count, neighbours), -1)
    # Some shots are hidden with those around them, as an obstacle or a lost sail line hides them.
    is_wide = ends[:, 0] & (rng.random(count) < settings.WIDE_GAP_SHARE)
    widths = is_wide * settings.WIDE_GAP * search.radius * rng.random(count)

    def surround(ranks: int, some: np.ndarray) -> np.ndarray:
        lists = search.ranked(points[some], ranks)
        gone = (stations[lists] == stations[own[some], None]) & ends[some, None]
        apart = abs(recorded.sources[lists] - recorded.sources[own[some], None])
        gone[..., 0] |= apart < (widths[some] * ends[some, 0])[:, None]
        lists[gone.any(axis=2) | (lists == own[some, None])] = -1
        lists = first_distinct(lists, settings.CANDIDATES_PER_NEIGHBOUR * neighbours)
        found, enough = rows[some], lists[:, neighbours - 1] >= 0
        if enough.any():
            targets = points[some[enough], None]
            found[enough] = most_informative(
                recorded, lists[enough], targets, neighbours, covariance
            )
        return found

    # Where a gap leaves too few neighbours the search widens, and at last the gap is given up.
    for ranks, keeps_gap in (
        (neighbours * 3 // 4, True),
        (4 * neighbours, True),
        (2 * neighbours, False),
    ):
        if (short := np.flatnonzero(rows[:, -1] < 0)).size:
            ends[short] &= keeps_gap
            parts = np.array_split(short, 1 + len(short) * ranks // 5000)
            rows[short] = np.concatenate(list(in_parallel(partial(surround, ranks), parts)))
    return Hidden(np.column_stack([rows, own]), ends, rng.random(count))


def examples_per_trace(sample_count: int) -> int:
    """Return how many examples one hidden trace gives. A long one gives several, to save time."""
    return max(sample_count // settings.SAMPLES_PER_EXAMPLE, 1)


def _loudness(data: ConditioningData, rng: np.random.Generator) -> np.ndarray:
    """Return the usual energy at each trace's offset, over the mean of that."""
    offsets = data.positions.offsets
    order = np.argsort(offsets, kind="stable")
    # Amplitudes change fastest near the source, so the sample is densest there.
    some = order[np.sort(len(order) * rng.random(_LOUDNESS_TRACES) ** 2).astype(int)]
    energies = np.array(
        [energy(data.traces.read(rows), axis=1) for rows in np.split(some, _OFFSET_CLASSES)]
    )
    classes = np.median(offsets[some].reshape(_OFFSET_CLASSES, -1), axis=1)
    usual = np.interp(offsets, classes, np.median(energies, axis=1))
    return usual / (usual.mean() or 1)
