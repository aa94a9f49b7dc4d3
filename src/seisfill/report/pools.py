"""The traces that there are before a run and after it, with the numbers that a user knows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from seisfill.survey import Survey
from seisfill.traces import Positions, Traces

Reader = Callable[[np.ndarray], np.ndarray]
# What the report calls each header number, and what a plan calls it.
_NUMBERS = {
    "inline": "inline",
    "crossline": "crossline",
    "CDP": "cdp",
    "shot": "record",
    "channel": "channel",
}


@dataclass(frozen=True, eq=False)
class Pool:
    """Some traces. `read` gives the samples of any rows, and `numbers` holds header numbers such as
    "shot" and "inline" for each trace, with zero for none."""

    positions: Positions
    read: Reader
    numbers: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: np.ndarray) -> "Pool":
        """The traces at some row numbers."""
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        return Pool(self.positions[rows], lambda some: self.read(rows[some]), numbers)

    def numbers_at(self, positions: Positions) -> dict[str, np.ndarray]:
        """The header numbers of the traces that lie at some of this pool's own positions."""
        rows = np.flatnonzero(np.isin(self.positions.sources, positions.sources))
        if not len(rows):
            return {}
        found = KDTree(self.positions[rows].coordinates()).query(positions.coordinates())[1]
        return {name: values[rows[found]] for name, values in self.numbers.items()}

    def joined(self, other: "Pool", sample_count: int) -> "Pool":
        def read(rows: np.ndarray) -> np.ndarray:
            samples, is_own = np.zeros((len(rows), sample_count), np.float32), rows < len(self)
            samples[is_own] = self.read(rows[is_own])
            samples[~is_own] = other.read(rows[~is_own] - len(self))
            return samples

        numbers = {name: np.r_[own, other.numbers[name]] for name, own in self.numbers.items()}
        return Pool(Positions.joined(self.positions, other.positions), read, numbers)


@dataclass(frozen=True, eq=False)
class Pools:
    """The traces of one component that the pictures draw on.

    Attributes:
        before: The recorded traces.
        made: The traces that the run made, whether new or in place of recorded ones.
        after: Those, with the recorded traces that stay.
        binned: Whether the made traces fill midpoint bins, in place of the recorded layout.
    """

    before: Pool
    made: Pool
    after: Pool
    times: np.ndarray
    binned: bool

    @classmethod
    def of(cls, survey: Survey, rows: np.ndarray, read: Reader) -> "Pools":
        """`rows` are those of the plan that were made, and `read` gives some of them in order."""
        plan, part = survey.plan, survey.parts[0]
        recorded, found, origins = part.recorded, part.acquisition, plan.origins[rows]
        given = {**found.numbers, "record": found.records, "channel": found.channels}
        old, new = {}, {}
        for name, key in _NUMBERS.items():
            inputs = given.get(key, np.zeros_like(found.records))
            old[name] = inputs[recorded.stored_as]
            planned = plan.numbers[key][rows] if key in plan.numbers else 0
            new[name] = np.where(origins >= 0, inputs[origins], planned)

        stays = ~np.isin(recorded.stored_as, origins)
        binned = plan.bins is not None or _fills_bins(recorded, plan.positions[rows])
        if binned:
            stays &= np.isin(recorded.stored_as, plan.origins)
        count = recorded.sample_count
        before = Pool(recorded.positions, _in_any_order(recorded.read, count), old)
        made = Pool(plan.positions[rows], _in_any_order(read, count), new)
        after = before[np.flatnonzero(stays)].joined(made, count)
        return cls(before, made, after, recorded.times, binned)


def _fills_bins(recorded: Traces, made: Positions) -> bool:
    """Whether listed targets fill midpoint bins, and so have more new shots than midpoints."""
    new_shots = np.setdiff1d(made.sources, recorded.positions.sources)
    return len(np.unique(made.midpoints.round(1))) < len(new_shots)


def _in_any_order(read: Reader, sample_count: int) -> Reader:
    def any_order(rows: np.ndarray) -> np.ndarray:
        distinct, place = np.unique(rows, return_inverse=True)
        return read(distinct)[place] if len(rows) else np.zeros((0, sample_count), np.float32)

    return any_order
