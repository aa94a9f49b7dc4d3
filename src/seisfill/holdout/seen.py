"""Which traces a saved model's fit saw, so that a later run scores it only on others."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import as_xy
from seisfill.holdout.hiding import blind_in, blind_traces, hides_shots
from seisfill.holdout.layout import Layout
from seisfill.traces import Positions

_SAME = 0.02  # of the distance between traces
_ALL_BLIND = 0.2  # up to this share of a survey, all its unseen traces are blind


@dataclass(frozen=True, eq=False)
class Seen:
    """A summary that stays small however many traces there were.

    Attributes:
        corners: (2, 2), the least and the greatest x and y of their midpoints.
        shots: (shots, 2), their sources, if whole shots were blind. Otherwise it is empty.
        blind: (traces, 5), the coordinates of the blind traces, if those were single ones.
        tolerance: The distance within which two places are the same.
    """

    corners: np.ndarray
    shots: np.ndarray
    blind: np.ndarray
    tolerance: float

    @classmethod
    def by_a_fit(cls, recorded: Positions, seed: int) -> "Seen":
        """What a fit with this seed sees of these traces."""
        layout = Layout(recorded)
        blind = layout.as_given(blind_in(layout, np.random.default_rng(seed)))
        midpoints, is_shots = as_xy(recorded.midpoints), hides_shots(layout)
        return cls(
            np.array([midpoints.min(axis=0), midpoints.max(axis=0)]),
            as_xy(np.unique(recorded.sources[~blind & is_shots])),
            recorded[blind & (not is_shots)].coordinates(),
            _SAME * layout.spacing * abs(layout.frame.step),
        )

    def blind_among(self, recorded: Positions, seed: int) -> np.ndarray:
        """A mask of traces to test the model on, none of which its fit saw."""
        midpoints, (low, high) = as_xy(recorded.midpoints), self.corners
        inside = (midpoints >= low - self.tolerance) & (midpoints <= high + self.tolerance)
        seen = inside.all(axis=1)
        if len(self.shots):
            sources, shot = np.unique(recorded.sources, return_inverse=True)
            is_known = KDTree(self.shots).query(as_xy(sources))[0] <= self.tolerance
            seen = (is_known & (np.bincount(shot, seen) > 0))[shot]
        elif len(self.blind):
            seen &= KDTree(self.blind).query(recorded.coordinates())[0] > self.tolerance
        blind = ~seen
        if blind.mean() > _ALL_BLIND:
            blind[~seen] = blind_traces(recorded[~seen], seed)
        return blind
