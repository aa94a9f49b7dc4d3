"""Which of the blind traces to predict: some to score, and a few whole gathers to show."""

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy
from seisfill.holdout.sampling import chances_by_offset, draw
from seisfill.traces import Positions

# A model may have to work through all the recorded traces about a midpoint before it can predict
# there. So beyond this many traces, only the blind ones of a few districts are scored.
_LARGE, _DISTRICTS, _DISTRICT_TRACES, _FEWEST_NEAR = 60_000, 3, 24_000, 200
_IN_WHOLE_BINS = 0.6  # of the scored traces, so that they can be stacked
_MOST_SHOWN, _LONGEST_SHOWN, _A_GATHER = 3, 160, 8


class Selector:
    """Draws traces to score from a survey's blind ones, given in their canonical order."""

    def __init__(self, recorded: Positions, blind: np.ndarray, rng: np.random.Generator) -> None:
        self.recorded, self.rng = recorded, rng
        self.centres, self.radius = recorded[rng.choice(blind, _DISTRICTS)].midpoints, np.inf
        if len(recorded) > _LARGE:
            self.radius = np.quantile(self._distances(blind), _DISTRICT_TRACES / len(recorded))

    def _distances(self, rows: np.ndarray) -> np.ndarray:
        return np.abs(self.recorded[rows].midpoints[:, None] - self.centres).min(axis=1)

    def is_near(self, rows: np.ndarray) -> np.ndarray:
        """A mask of the rows in the districts that are scored. On a small survey, that is all."""
        distances = self._distances(rows)
        return distances <= max(self.radius, np.sort(distances)[:_FEWEST_NEAR][-1])

    def within_reach(self, targets: Positions, margin: float | None) -> np.ndarray:
        """A mask of the recorded traces that a model with this margin needs for some targets."""
        if margin is None or np.isinf(self.radius):
            return np.ones(len(self.recorded), bool)
        tree, midpoints = KDTree(as_xy(targets.midpoints)), as_xy(self.recorded.midpoints)
        return np.isfinite(tree.query(midpoints, distance_upper_bound=margin)[0])

    def sample(
        self, rows: np.ndarray, most: int, bins: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """About `most` of these rows, and how many each stands for.

        If the rows' midpoint `bins` are given, much of the sample is made of whole bins.
        """
        near = self.is_near(rows)
        rows = rows[near]
        if len(rows) <= most:
            return rows, np.ones(len(rows))
        in_bins, taken = 0.0, np.zeros(len(rows), bool)
        if bins is not None:
            in_bins = _IN_WHOLE_BINS * most / len(rows)
            _, first, of_trace = np.unique(bins[near], return_index=True, return_inverse=True)
            taken = (self.rng.random(len(rows)) < in_bins)[first][of_trace]
        offsets = self.recorded[rows].offsets
        chances = chances_by_offset(offsets, round(most - in_bins * len(rows)))
        taken[draw(offsets, chances, self.rng)] = True
        return rows[taken], 1 / (in_bins + (1 - in_bins) * chances[taken])


def gathers_to_show(recorded: Positions, hidden: np.ndarray) -> list[np.ndarray]:
    """The rows of `hidden` shots that are evenly spread, and so not picked for their looks.

    Of a long one, only the run around its nearest trace is taken. Traces that form no gather stand
    side by side.
    """
    hidden = np.sort(hidden)
    blind = recorded[hidden]
    shots = np.unique(blind.sources, return_inverse=True)[1]
    counts = np.bincount(shots)
    if counts.max() < _A_GATHER:
        return [hidden[:_LONGEST_SHOWN]]
    full, shown = np.flatnonzero(counts >= 0.75 * counts.max()), []
    for some in np.array_split(full, min(len(full), _MOST_SHOWN)):
        rows = np.flatnonzero(shots == some[len(some) // 2])
        first = min(blind[rows].offsets.argmin() - _LONGEST_SHOWN // 2, len(rows) - _LONGEST_SHOWN)
        shown.append(hidden[rows[max(first, 0) :][:_LONGEST_SHOWN]])
    return shown
