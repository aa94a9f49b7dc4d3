"""The traces that an output is to hold, one row each and in their order."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import Geometry
from seisfill.geometry.stations.acquisition import Acquisition
from seisfill.traces import Positions, SampleStore

Coordinates = Literal["stations", "midpoints", "none"]


class Bins(Protocol):
    """What a writer needs to know of the midpoint bins that a plan fills."""

    @property
    def keeps_recorded(self) -> bool:
        """Whether recorded traces stand in for those at the centres of bins and classes."""

    def describe(self, unit: str) -> list[str]:
        """State the grid, its corners and the classes, in lines that fit a SEG-Y text header."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A table with one row for each trace of the output, whether recorded or to be made."""

    layout: str  # the kind of survey in a few words, such as "grid" or "shot gather"
    positions: Positions  # those of input traces are their true ones
    origins: np.ndarray  # the input trace that each row is, live or dead, or -1
    recorded: np.ndarray  # which rows are live input traces; the others are to be made
    # Header values for the rows with no origin, each as long as the plan: "record" and "channel",
    # and where they are settled "trace-code", "source-point", "cdp", "inline", "crossline" and
    # "offset". "distance" is how far each row lies from a recorded trace. A list of targets may
    # add elevations and depths, and `plan_bins` adds the numbers of bins and classes.
    numbers: Mapping[str, np.ndarray] = field(default_factory=dict)
    coordinates: Coordinates = "stations"  # "none" if the positions are nominal, and not written
    shape: tuple[int, ...] | None = None  # of NumPy output, less time; None for a plain list
    cells: np.ndarray | None = None  # each row's flat index in that array
    grids: Geometry | None = None  # those of the stations, if the rows are their cells
    repeats: np.ndarray | None = None  # (2, pairs): an origin, and a trace that gave way to it
    stacked: bool = False  # whether those are to be averaged into their origins
    renumbered: tuple[str, ...] = ()  # the numbers that replace the input traces' own
    bins: Bins | None = None  # if the rows are the classes of midpoint bins
    carried: np.ndarray | None = None  # input traces in no row, which an output holds all the same

    def __len__(self) -> int:
        return len(self.origins)

    def __getitem__(self, rows: np.ndarray) -> "Plan":
        """Select some of the rows, which must ascend unless the plan is a plain list."""
        return replace(
            self,
            positions=self.positions[rows],
            origins=self.origins[rows],
            recorded=self.recorded[rows],
            numbers={name: values[rows] for name, values in self.numbers.items()},
            cells=None if self.cells is None else self.cells[rows],
        )

    def at_true_positions(self, actual: Positions) -> "Plan":
        """Move the rows that are input traces to where those lie. This changes the plan itself."""
        held = self.origins >= 0
        for name, places in vars(self.positions).items():
            places[held] = getattr(actual, name)[self.origins[held]]
        return self

    def samples(self, store: SampleStore) -> SampleStore:
        """Return the store from which to read the recorded rows, with any repeats stacked."""
        if self.repeats is None or not self.stacked:
            return store
        return _StackedRepeats(store, *self.repeats[:, np.argsort(self.repeats[0])])


@dataclass(frozen=True, eq=False)
class Design:
    """A survey as it was meant to be recorded, with one trace in each place.

    Apart from `rows`, the fields are those of the `Plan` that it becomes.
    """

    layout: str
    rows: np.ndarray  # the place where each input trace belongs, or -1
    positions: Positions
    numbers: dict[str, np.ndarray]
    shape: tuple[int, ...] | None = None
    cells: np.ndarray | None = None
    grids: Geometry | None = None
    renumbered: tuple[str, ...] = ()

    def completed(self, found: Acquisition, actual: Positions, rule: str | None) -> Plan:
        """Give every place its live trace, or else its dead one, or else a new one.

        Further live traces in a place are kept too, unless `--duplicates` gives a `rule` for them.
        """
        origins, losers = self._contest(found, actual, rule)
        repeats = np.array([origins[self.rows[losers]], losers])
        if rule == "refuse" and losers.size:
            one, two = map(found.locate, repeats[:, 0].tolist())
            raise SeisfillError(
                f"{losers.size} traces fall in a cell that is taken, such as {one} and {two}. "
                "Give a finer grid, or another rule with --duplicates."
            )
        fields = {name: value for name, value in vars(self).items() if name != "rows"}
        plan = Plan(origins=origins, recorded=origins >= 0, **fields)
        strays = np.flatnonzero(found.live & (self.rows < 0))
        further = strays if rule else np.r_[losers, strays]
        if further.size:
            plan = self._with_further(plan, further, found)
        plan = plan.at_true_positions(actual)
        live = (plan.origins >= 0) & found.live[plan.origins]
        return replace(plan, recorded=live, repeats=repeats if rule else None)

    def _contest(
        self, found: Acquisition, actual: Positions, rule: str | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the input trace that takes each place, or -1, and the live traces that lost."""
        traces = np.flatnonzero(self.rows >= 0)
        if rule == "last":
            traces = traces[::-1]
        keys = [~found.live[traces], self.rows[traces]]
        if rule in ("nearest", "stack"):
            at, meant = actual[traces], self.positions[self.rows[traces]]
            keys.insert(0, abs(at.sources - meant.sources) + abs(at.receivers - meant.receivers))
        traces = traces[np.lexsort(keys)]
        wins = np.diff(self.rows[traces], prepend=-1) != 0
        origins = np.full(len(self.positions), -1)
        origins[self.rows[traces[wins]]] = traces[wins]
        return origins, traces[~wins & found.live[traces]]

    def _with_further(self, plan: Plan, further: np.ndarray, found: Acquisition) -> Plan:
        """Add rows for traces that have no place to themselves, which makes the plan a list.

        A repeated shot follows the first one as a whole record, and strays come last.
        """
        homes, origins = np.r_[: len(plan), self.rows[further]], np.r_[plan.origins, further]
        sources = self.positions.sources
        shots = np.cumsum(np.diff(sources, prepend=sources[0]) != 0)[homes]
        records = np.where(origins < 0, self.numbers["record"][homes], found.records[origins])
        order = np.lexsort([homes, records * (homes >= 0), shots, homes < 0])
        plan = plan[homes[order]]
        return replace(plan, origins=origins[order], shape=None, cells=None, grids=None)


def interleaved(plans: list[Plan], codes: list[int]) -> tuple[Plan, list[np.ndarray]]:
    """Merge the plans of several components so that their traces take turns.

    `codes` are the components' trace codes. Returns the one plan, and the rows of each component.
    """
    sizes = list(map(len, plans))
    order = np.argsort(np.concatenate([np.arange(size) / size for size in sizes]), kind="stable")
    numbers = {name: np.concatenate([p.numbers[name] for p in plans]) for name in plans[0].numbers}
    repeats = [plan.repeats for plan in plans if plan.repeats is not None]
    whole = Plan(
        plans[0].layout,
        Positions.joined(*(plan.positions for plan in plans)),
        np.concatenate([plan.origins for plan in plans]),
        np.concatenate([plan.recorded for plan in plans]),
        numbers | {"trace-code": np.repeat(codes, sizes)},
        plans[0].coordinates,
        repeats=np.hstack(repeats) if repeats else None,
        stacked=plans[0].stacked,
        renumbered=plans[0].renumbered,
        bins=plans[0].bins,
    )
    return whole[order], np.split(np.argsort(order), np.cumsum(sizes)[:-1])


@dataclass(frozen=True, eq=False)
class _StackedRepeats:
    """A store that gives each trace as the mean of itself and its repeats."""

    store: SampleStore
    origins: np.ndarray  # sorted, with one entry for each repeat
    repeats: np.ndarray

    @property
    def sample_count(self) -> int:
        return self.store.sample_count

    def read_samples(self, traces: np.ndarray) -> np.ndarray:
        samples = self.store.read_samples(traces)
        first = np.searchsorted(self.origins, traces)
        counts = np.searchsorted(self.origins, traces, "right") - first
        for hit in range(counts.max(initial=0)):
            more = counts > hit
            samples[more] += self.store.read_samples(self.repeats[first[more] + hit])
        return samples / (counts[:, None] + 1).astype(np.float32)
