"""Numbering the stations at which sources and receivers stood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seisfill.estimators.kriging import settings
from seisfill.geometry.grids.grid import distinct_points
from seisfill.threads import blockwise
from seisfill.traces import Positions


@dataclass(frozen=True, eq=False)
class Stations:
    """The stations of a survey. A shot at a receiver's peg has that receiver's number.

    Sharing a station must be an identity, since a threshold on distance would make a covariance
    indefinite.

    Attributes:
        places: The x, y and depth of each.
        interval: The usual distance between adjacent ones.
    """

    places: np.ndarray
    interval: float

    @classmethod
    def of(cls, positions: Positions) -> "Stations":
        sources, receivers = (distinct_points(places)[0] for places in ends_of(positions))
        steps = [KDTree(at).query(at, [2])[0] for at in (sources, receivers) if len(at) > 1]
        interval = float(min(map(np.median, steps), default=1.0))
        apart = KDTree(receivers).query(sources)[0] > settings.SAME_STATION * interval
        return cls(np.concatenate([receivers, sources[apart]]), interval)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def on_the_map(self) -> np.ndarray:
        """Their places as x + iy."""
        return self.places @ [1, 1j, 0]

    def numbers(self, positions: Positions) -> np.ndarray:
        """Return the stations of each trace's source and receiver, as (traces, 2).

        Every new station gets the same number, one past the last.
        """
        tree, reach = self._tree, settings.SAME_STATION * self.interval

        def number(some: Positions) -> np.ndarray:
            places = np.stack(ends_of(some), axis=1)
            return tree.query(places, distance_upper_bound=reach)[1].astype(np.int32)

        return blockwise(number, positions)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places)


def ends_of(positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """Return the x, y and depth of the sources, and of the receivers."""
    coordinates = positions.coordinates()
    return np.pad(coordinates[:, :2], ((0, 0), (0, 1))), coordinates[:, 2:]
