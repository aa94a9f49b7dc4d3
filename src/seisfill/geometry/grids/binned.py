"""Traces moved to the nodes of two grids, for the methods that need them there."""

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import Geometry, ascending
from seisfill.geometry.grids.layout import Layout
from seisfill.traces import Positions, Traces

_ON_GRID, _OFF_GRID = 0.05, 0.25  # of a cell: rms, and at most


class Binned:
    """A `Recording`. Of the traces that share a cell, it draws on the nearest to the nodes. The
    `new` among the wanted traces must lie as near to nodes as the recorded ones do."""

    def __init__(
        self, grids: Geometry, recorded: Traces, wanted: Positions, new: np.ndarray
    ) -> None:
        held, errors = nearest_cells(grids, recorded.positions)
        rows = np.flatnonzero(held >= 0)
        rows = rows[np.lexsort([errors.sum(axis=0)[rows], held[rows]])]
        rows = rows[np.diff(held[rows], prepend=-1) != 0]
        held, errors = held[rows], errors[:, rows]
        self.cells, misses = nearest_cells(grids, wanted)  # -1 for a recorded one beyond the grids
        sides = np.array([min(grid.spacing) for grid in grids.grids.values()])
        usual = np.quantile(errors, 0.98, axis=1) if rows.size else np.nan
        near = (np.maximum(1.5 * usual, _OFF_GRID * sides) >= misses.T).all(axis=1)
        if (off := new & ~(near & (self.cells >= 0))).any() or not rows.size:
            raise SeisfillError(
                f"This method works on grids, and {off.sum():,} wanted traces lie off them. "
                "Leave out --method, or give --source-grid and --receiver-grid."
            )
        every = ascending(np.r_[held, self.cells[self.cells >= 0]])
        self.grids, self.layout = grids, Layout(grids.shape, grids.spacing, held, every)
        self.traces, self.unused = recorded[rows], len(recorded) - len(rows)
        self.dt, self.sample_count = recorded.dt, recorded.sample_count
        # From the sources and from the receivers to their nodes.
        self.rms_error = np.sqrt(np.square(errors).mean(axis=1)).tolist()
        self.max_error = errors.max(axis=1).tolist()
        # Whether binning moves next to nothing, on grids that are not next to empty.
        self.is_close = all(self.rms_error < _ON_GRID * sides) and len(held) > 0.02 * len(every)

    def read(self, cells: np.ndarray) -> np.ndarray:
        recorded = self.layout.recorded
        rows = np.searchsorted(recorded, cells).clip(max=len(recorded) - 1)
        if (recorded[rows] != cells).any():
            raise SeisfillError("Only recorded cells can be read.")
        return self.traces.read(rows)

    def describe(self, unit: str) -> str:
        """How far the traces had to be moved."""
        errors = zip(self.grids.grids, self.rms_error, self.max_error, strict=True)
        parts = (f"{end}s {rms:.2f} rms, {most:.2f} at most" for end, rms, most in errors)
        shared = f"; {self.unused:,} traces have no cell of their own" if self.unused else ""
        return f"binning error ({unit}): {'; '.join(parts)}{shared}"


def nearest_cells(grids: Geometry, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """Each trace's cell or -1, and how far its source and its receiver lie from their nodes."""
    source, source_miss = grids.source.nearest(positions.sources)
    receiver, receiver_miss = grids.receiver.nearest(positions.receivers)
    cells = np.where((source >= 0) & (receiver >= 0), source * grids.receiver.size + receiver, -1)
    return cells, np.array([source_miss, receiver_miss])
