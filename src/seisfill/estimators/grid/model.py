"""The fitted model of a grid method."""

from dataclasses import dataclass, field, replace

import numpy as np

from seisfill.estimators.base import Learnt, Prediction
from seisfill.estimators.grid.solution import Loaded, Solution, SolvedWindow
from seisfill.estimators.grid.solving import Context, InMemory, Setup, solve_windows
from seisfill.estimators.grid.windows import Window
from seisfill.geometry.grids.binned import Binning, cells_within, nearest_cells
from seisfill.geometry.grids.grid import Geometry, ascending
from seisfill.traces import Positions, Traces


@dataclass(frozen=True, eq=False)
class GridModel:
    """A survey's grids and windows, and the method that completes them.

    It holds nothing that was learnt from the samples but the band. Each slice is tuned and solved
    when traces are asked for, and that takes as long for one trace of a window as for all. So to
    ask for many traces in parts, have the model `prepared` for them first.

    Attributes:
        tolerance: How far a target's source and its receiver may lie from their nodes.
        context: Where it solves, once it has been prepared. Until then it solves in memory.
        solution: The fits that it has ready.
    """

    recorded: Traces
    grids: Geometry
    tolerance: np.ndarray
    windows: tuple[Window, ...]
    setup: Setup
    context: Context | None = field(default=None, compare=False)
    solution: Solution | Loaded | None = field(default=None, compare=False)

    def covers(self, targets: Positions) -> np.ndarray:
        """Say which targets stand on nodes of the grids, within a window."""
        cells = self._cells(targets)
        distinct = ascending(cells[cells >= 0])
        return np.isin(cells, np.hstack([window.select(distinct) for window in self.windows]))

    def prepared(self, targets: Positions, context: Context) -> "GridModel":
        """Solve each window once for all these targets, on a run's workers. The fits stay in the
        run's store, and the model that is returned reads its predictions from there."""
        return replace(self, context=context, solution=self._solve(self._cells(targets), context))

    def predict(self, targets: Positions) -> Prediction:
        """Make the traces at the targets' nearest nodes. One that cannot be recovered, or lies off
        the grids, is zero. At a recorded cell the result is the recorded trace, denoised."""
        cells = self._cells(targets)
        solution = self._ready(cells) or self._solve(cells, self.context or InMemory())
        return solution.at(cells)

    def with_traces(self, recorded: Traces) -> "GridModel":
        return replace(self, recorded=recorded, solution=None)

    def near(self, targets: Positions) -> "GridModel":
        """Keep these targets' traces if they are ready, or else their windows' recorded ones."""
        cells = ascending(self._cells(targets))
        if solution := self._ready(cells):
            loaded = Loaded(cells, solution.at(cells))
            return replace(self, recorded=self.recorded[:0], context=None, solution=loaded)
        held = nearest_cells(self.grids, self.recorded.positions)[0]
        distinct = ascending(held)
        needed = [window.select(distinct) for window in self.windows if window.select(cells).size]
        rows = np.isin(held, np.hstack([distinct[:0], *needed]))
        return replace(self, recorded=self.recorded[rows], context=None, solution=None)

    def learnt(self, unit: str) -> Learnt:
        """Describe the slices, if it has been prepared. Until then there is only the band."""
        if not isinstance(self.solution, Solution):
            return Learnt({}, bins=self.setup.bins)
        return self.solution.learnt(nearest_cells(self.grids, self.recorded.positions)[0])

    def _cells(self, targets: Positions) -> np.ndarray:
        return cells_within(self.grids, targets, self.tolerance)

    def _ready(self, cells: np.ndarray) -> Solution | Loaded | None:
        """Return the solution, if it holds all these cells."""
        if self.solution is None or not self.solution.cells.size:
            return None
        held = self.solution.cells
        places = held.searchsorted(cells).clip(max=len(held) - 1)
        return self.solution if (held[places] == cells).all() else None

    def _solve(self, cells: np.ndarray, context: Context) -> Solution:
        binning, wanted = Binning(self.grids, self.recorded.positions), ascending(cells)
        traces = self.recorded[binning.rows]
        stored = solve_windows(self.setup, self.windows, traces, binning.cells, wanted, context)
        solved = [SolvedWindow(one, context.store, len(self.setup.bins)) for one in stored]
        return Solution(self.setup, self.recorded.sample_count, wanted, solved)
