"""The conditioning data: the recorded traces that kriging draws on, with their statics."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from seisfill.estimators.kriging import settings
from seisfill.estimators.kriging.neighbours.search import Metric, Search
from seisfill.estimators.kriging.points import MIDPOINT, OFFSET, OFFSET_VECTOR, points_of
from seisfill.estimators.kriging.statics.solving import solve_statics
from seisfill.estimators.kriging.statics.stations import Stations
from seisfill.estimators.kriging.statics.terms import PriorDeviations, Statics
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.geometry.canonical import PRECISION, Frame, canonical_order
from seisfill.threads import together
from seisfill.traces import Positions, Traces

_SAMPLED = 31  # one trace in so many measures the size of a region
_SAME_PLACE = 4 * PRECISION


class Table(NamedTuple):
    """What kriging needs to know of some traces, apart from their samples.

    Attributes:
        points: Their coordinates, as in points.py.
        stations: The numbers of their source and receiver stations.
        delays: Their static delays, in samples.
        gains: Their static gains, which are negative where the polarity is reversed.
    """

    points: np.ndarray
    stations: np.ndarray
    delays: np.ndarray
    gains: np.ndarray

    def take(self, rows: np.ndarray) -> "Table":
        """Return some rows. Rows of shape (blocks, traces) give a table for each block."""
        return Table(*(column[rows] for column in self))

    def beside(self, other: "Table") -> "Table":
        """Put the traces of another table after these, block by block."""
        return Table(*(np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class ConditioningData:
    """Recorded traces in their canonical order, so that the order of a file does not matter.

    Attributes:
        search: Holds their positions in the survey's frame, and finds neighbours among them.
        screened: The positions of the traces that were left out, on the user's map.
    """

    traces: Traces
    search: Search
    statics: Statics
    screened: Positions

    @classmethod
    def of(cls, recorded: Traces, frame: Frame, radius: float = PRECISION) -> "ConditioningData":
        """Start with no statics. Until the radius is known, no offset counts as near."""
        positions = frame.rounded(recorded.positions)
        order, stations = together(
            partial(canonical_order, positions), partial(Stations.of, positions)
        )
        search = Search(positions[order], radius)
        return cls(recorded[order], search, Statics.none(stations), positions[:0])

    @property
    def positions(self) -> Positions:
        """Their positions in the survey's frame."""
        return self.search.positions

    def with_radius(self, radius: float) -> "ConditioningData":
        return replace(self, search=Search(self.positions, radius))

    def gaps(self, points: np.ndarray) -> np.ndarray:
        """Return the distance from each point to the nearest recorded trace."""
        return self.search.nearest(points)[0][:, 0]

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        """Return the same distances, with a step towards the source counting for less."""
        nearest = points_of(self.positions[self.search.nearest(points)[1][:, 0]])
        apart = points - nearest
        weight = np.where(apart[:, OFFSET] < 0, settings.HORIZON_OFFSET_WEIGHT, 1)
        along_offset = weight * np.linalg.norm(apart[:, OFFSET_VECTOR], axis=1)
        return np.hypot(np.linalg.norm(apart[:, MIDPOINT], axis=1), along_offset)

    def recorded_at(self, points: np.ndarray) -> np.ndarray:
        """Return the row of the trace that was recorded at each point, or -1 where none was."""
        places = Metric.OFFSET_VECTOR.places(points, self.search.radius)
        tree = self.search.tree(Metric.OFFSET_VECTOR)
        rows = tree.query(places, distance_upper_bound=_SAME_PLACE)[1]
        return np.where(rows < tree.n, rows, -1)

    def solve_statics(
        self, transform: Transform, deviations: PriorDeviations, with_terms: bool = True
    ) -> Statics:
        stations = self.statics.stations
        return solve_statics(self.traces, self.search, stations, transform, deviations, with_terms)

    def with_statics(self, statics: Statics) -> "ConditioningData":
        """Adopt solved statics, and leave out the stations that they found to be incoherent."""
        coherence = statics.coherence[[0, 1], statics.stations.numbers(self.positions)].min(axis=1)
        incoherent = coherence < settings.LEAST_COHERENCE
        if not 0 < incoherent.mean() <= 0.5:
            # A large survey is searched by regions from here on, so its own trees are let go.
            is_large = len(self.traces) > settings.REGION_TRACES
            return replace(
                self.with_radius(self.search.radius) if is_large else self, statics=statics
            )
        screened = self.traces.positions[incoherent]
        return replace(self.some(~incoherent), statics=statics, screened=screened)

    def some(self, rows: np.ndarray) -> "ConditioningData":
        """Return only some of the traces, with the same statics."""
        search = Search(self.positions[rows], self.search.radius)
        return replace(self, traces=self.traces[rows], search=search)

    def without_statics(self) -> "ConditioningData":
        """Drop the delays and the gains. Reversed stations are still turned over."""
        return replace(self, statics=self.statics.polarities_only())

    def table(self, positions: Positions, hidden: np.ndarray | None = None) -> Table:
        """Describe traces at any positions in the frame. `hidden` is as in `Statics.at`."""
        numbers = self.statics.stations.numbers(positions)
        return Table(points_of(positions), numbers, *self.statics.at(positions, numbers, hidden))

    def around(self, centres: np.ndarray, reach: float = 0.0) -> "ConditioningData":
        """Return the region of a large survey that lies around some midpoints.

        It holds all that targets within `reach` of them draw on, and takes far less memory to
        search than the whole.
        """
        if len(self.traces) <= settings.REGION_TRACES:
            return self
        (order, midpoints), radius, found = self._by_midpoint, self.search.radius, []
        sample = self.positions[::_SAMPLED].midpoints
        for centre in centres:
            rank = settings.REGION_TRACES // len(centres) // _SAMPLED
            enough = np.partition(abs(sample - centre), rank)[rank]
            edge = max(enough, reach + settings.REGION_MARGIN * radius) + PRECISION / 4
            strip = slice(*midpoints.searchsorted([centre - edge, centre + edge]))
            found.append(order[strip][abs(midpoints[strip] - centre) <= edge])
        return self.some(np.unique(np.concatenate(found)))

    @cached_property
    def _by_midpoint(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in the order of their midpoints' x, and those midpoints."""
        midpoints = self.positions.midpoints
        order = np.argsort(midpoints.real)
        return order, midpoints[order]
