"""The recorded traces that kriging draws on, screened, and what is known of their stations."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from seisfill.estimators.kriging.neighbours import Neighbours, points_of
from seisfill.estimators.kriging.patches import Table
from seisfill.estimators.kriging.screening import wild_traces
from seisfill.estimators.kriging.statics import Sites, Sizes, Statics
from seisfill.estimators.kriging.statics_fit import solve_statics
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.geometry.canonical import PRECISION, Frame, canonical_order
from seisfill.threads import together
from seisfill.traces import Positions, Traces

REGION, _MARGIN = 40_000, 6.0  # traces, and neighbourhoods
_SAMPLED = 31  # one trace in so many measures a region
_INCOHERENT = 0.45  # of the usual correlation between neighbours


@dataclass(frozen=True, eq=False)
class Ground:
    """The traces are in their canonical order."""

    traces: Traces
    search: Neighbours
    statics: Statics
    screened: Positions

    @classmethod
    def of(cls, recorded: Traces, frame: Frame, unit: float = PRECISION) -> "Ground":
        """Until the size of a neighbourhood is known, no offset counts as near."""
        positions = frame.rounded(recorded.positions)
        order, sites = together(partial(canonical_order, positions), partial(Sites.of, positions))
        search = Neighbours(positions[order], unit)
        return cls(recorded[order], search, Statics.none(sites), positions[:0])

    def solve(
        self, waveform: Waveform, sizes: Sizes, with_delays: bool = True
    ) -> tuple[Statics, np.ndarray]:
        """Its statics, and the numbers of each trace's sites."""
        sites = self.statics.sites
        numbers = sites.numbers(self.search.positions)
        statics = solve_statics(
            self.traces, self.search, sites, numbers, waveform, sizes, with_delays
        )
        return statics, numbers

    def surveyed(
        self, waveform: Waveform, energy: np.ndarray, sizes: Sizes, with_statics: bool = True
    ) -> "Ground":
        """With its statics solved, and without the wild traces and the incoherent stations."""
        statics, numbers = self.solve(waveform, sizes, with_statics)
        # Its gain mends a strong shot, but not a loud channel that is also unlike the rest.
        coherence = statics.coherence[[0, 1], numbers].min(axis=1)
        gains = np.exp(statics.terms[[0, 1], numbers, 1].sum(axis=1, keepdims=True))
        energy = energy / np.where(coherence[:, None] > 0.8, gains**2, 1)
        wild = wild_traces(energy, self.search)
        wild |= coherence < _INCOHERENT
        wild &= wild.mean() <= 0.5
        sound = Neighbours(self.search.positions[~wild], self.search.unit)
        ground = Ground(self.traces[~wild], sound, statics, self.traces.positions[wild])
        return ground if with_statics else ground.without_statics()

    @cached_property
    def _by_midpoint(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows from left to right, and their midpoints."""
        order = np.argsort((midpoints := self.search.positions.midpoints).real)
        return order, midpoints[order]

    def around(self, centres: np.ndarray, radius: float = 0.0) -> "Ground":
        """The part of a large survey about some midpoints. Searching it takes far less memory."""
        if len(self.traces) <= REGION:
            return self
        (order, midpoints), unit, found = self._by_midpoint, self.search.unit, []
        sample = self.search.positions[::_SAMPLED].midpoints
        for centre in centres:
            rank = REGION // len(centres) // _SAMPLED
            enough = np.partition(abs(sample - centre), rank)[rank]
            reach = max(enough, radius + _MARGIN * unit) + PRECISION / 4
            strip = slice(*midpoints.searchsorted([centre - reach, centre + reach]))
            found.append(order[strip][abs(midpoints[strip] - centre) <= reach])
        rows = np.unique(np.concatenate(found))
        search = Neighbours(self.search.positions[rows], unit)
        return replace(self, traces=self.traces[rows], search=search)

    def without_statics(self) -> "Ground":
        """Only the polarities stay."""
        plain = replace(Statics.none(self.statics.sites), signs=self.statics.signs)
        return replace(self, statics=plain)

    def table(self, positions: Positions, hidden: np.ndarray | None = None) -> Table:
        numbers = self.statics.sites.numbers(positions)
        return Table(points_of(positions), numbers, *self.statics.at(positions, numbers, hidden))
