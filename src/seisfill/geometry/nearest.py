"""How far traces lie from each other."""

import numpy as np
from scipy.spatial import KDTree

from seisfill.threads import blockwise
from seisfill.traces import Positions

MOST_HITS = 16  # repeats of one trace
_SAMPLE = 2000


class Nearest:
    """A search for the recorded traces that lie nearest to some targets.

    The distance between two traces is √(source distance² + receiver distance²). Calling the search
    gives each target's distance from the nearest recorded trace.
    """

    def __init__(self, recorded: Positions) -> None:
        self.tree = KDTree(recorded.coordinates(), 64, balanced_tree=False)
        self.extent = float(np.linalg.norm(self.tree.maxes - self.tree.mins))

    def __call__(self, targets: Positions) -> np.ndarray:
        return blockwise(lambda some: self.tree.query(some.coordinates())[0], targets)

    def beyond(self, targets: Positions, reach: float) -> np.ndarray:
        """Mark the targets with no trace within `reach`. A rough search first clears most."""

        def unreached(some: Positions) -> np.ndarray:
            far = self.tree.query(places := some.coordinates(), eps=100)[0] >= reach
            far[far] = np.isinf(self.tree.query(places[far], distance_upper_bound=reach)[0])
            return far

        return blockwise(unreached, targets)

    def within(self, targets: Positions, reach: float, most: int) -> np.ndarray:
        """Return the `most` nearest traces within `reach` of each target, padded with -1."""
        ranks = list(range(1, most + 1))
        found = self.tree.query(targets.coordinates(), ranks, distance_upper_bound=reach)[1]
        return np.where(found < self.tree.n, found, -1)


def spacing(tree: KDTree) -> float:
    """Return the usual distance from a point to the nearest other place, or 0 if there is none."""
    distances = tree.query(tree.data[:: tree.n // _SAMPLE + 1], 2 * MOST_HITS)[0]
    apart = np.where(distances > 0, distances, np.inf).min(axis=1)
    apart = apart[np.isfinite(apart)]
    return float(np.median(apart)) if apart.size else 0.0
