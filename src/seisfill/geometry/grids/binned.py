"""Traces moved to the nodes of a source grid and a receiver grid, for the methods that need them
there. A *cell* is a pair of nodes, numbered in C order over the sources and then the receivers."""

import warnings
from contextlib import suppress

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.geometry.grids.grid import Geometry, Grid, ascending
from seisfill.geometry.grids.layout import Layout, Spacing
from seisfill.geometry.grids.locating import locate_grids
from seisfill.geometry.options import AS_FOUND
from seisfill.geometry.stations.acquisition import Acquisition, screen
from seisfill.traces import Positions, Traces

# In station intervals: the rms distance that counts as on the grid, and one that is always allowed.
_ON_GRID, _ALWAYS_ALLOWED = 0.05, 0.25
_LEAST_FILLED = 0.02  # the share of the cells that are recorded, on a grid worth using


class Binning:
    """Where recorded traces fall on two grids. Of those that share a cell, the one nearest to the
    nodes is used.

    Attributes:
        cells: The recorded cells, ascending.
        rows: Which of the traces each of those cells holds.
        errors: How far their sources and their receivers lie from the nodes, as (2, cells).
    """

    def __init__(self, grids: Geometry, recorded: Positions) -> None:
        cells, errors = nearest_cells(grids, recorded)
        rows = np.flatnonzero(cells >= 0)
        rows = rows[np.lexsort([errors.sum(axis=0)[rows], cells[rows]])]
        self.rows = rows[np.diff(cells[rows], prepend=-1) != 0]
        self.grids, self.cells, self.errors = grids, cells[self.rows], errors[:, self.rows]
        self._intervals = np.array([min(grid.spacing) for grid in grids.grids.values()])

    @property
    def tolerance(self) -> np.ndarray:
        """How far a wanted source and a wanted receiver may lie from their nodes: about as far as
        the recorded ones do."""
        usual = np.quantile(self.errors, 0.98, axis=1) if self.cells.size else 0
        return np.maximum(1.5 * usual, _ALWAYS_ALLOWED * self._intervals)

    @property
    def rms_error(self) -> np.ndarray:
        return np.sqrt(np.square(self.errors).mean(axis=1))

    def is_close(self, cell_count: float) -> bool:
        """Say whether binning moves next to nothing, and fills more than next to none of so many
        cells."""
        if len(self.cells) <= _LEAST_FILLED * cell_count:
            return False
        return bool((self.rms_error < _ON_GRID * self._intervals).all())

    def layout(self, wanted: Positions) -> Layout:
        """Lay out the recorded and the wanted cells, or refuse wanted traces off the grids."""
        cells = cells_within(self.grids, wanted, self.tolerance)
        if (cells < 0).any() or not self.cells.size:
            raise SeisfillError(
                f"This method works on grids, and {np.sum(cells < 0):,} wanted traces lie off "
                "them. Leave out --method, or give --source-grid and --receiver-grid."
            )
        every = ascending(np.r_[self.cells, cells])
        return Layout(self.grids.shape, self.grids.spacing, self.cells, every)


class Binned:
    """A survey as a `Recording`, with what binning does to it.

    Attributes:
        cells: The cell of each wanted trace. One that is not `new` may lie beyond the grids, and
            then has -1.
        unused: The number of recorded traces that have no cell of their own.
        rms_error, max_error: How far the sources and the receivers lie from their nodes.
    """

    def __init__(
        self, grids: Geometry, recorded: Traces, wanted: Positions, new: np.ndarray
    ) -> None:
        binning = Binning(grids, recorded.positions)
        self.grids, self.layout = grids, binning.layout(wanted[new])
        self.cells = nearest_cells(grids, wanted)[0]
        self.traces, self.unused = recorded[binning.rows], len(recorded) - len(binning.rows)
        self.dt, self.sample_count = recorded.dt, recorded.sample_count
        self.rms_error = binning.rms_error.tolist()
        self.max_error = binning.errors.max(axis=1).tolist()

    def read(self, cells: np.ndarray) -> np.ndarray:
        recorded = self.layout.recorded
        rows = np.searchsorted(recorded, cells).clip(max=len(recorded) - 1)
        if (recorded[rows] != cells).any():
            raise SeisfillError("Only recorded cells can be read.")
        return self.traces.read(rows)

    def describe(self, unit: str) -> str:
        """Say how far the traces had to be moved."""
        errors = zip(self.grids.grids, self.rms_error, self.max_error, strict=True)
        parts = (f"{end}s {rms:.2f} rms, {most:.2f} at most" for end, rms, most in errors)
        shared = f"; {self.unused:,} traces have no cell of their own" if self.unused else ""
        return f"binning error ({unit}): {'; '.join(parts)}{shared}"


def nearest_cells(grids: Geometry, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's cell, or -1 beyond the grids; and how far its source and its receiver
    lie from their nodes."""
    source, source_miss = grids.source.nearest(positions.sources)
    receiver, receiver_miss = grids.receiver.nearest(positions.receivers)
    cells = np.where((source >= 0) & (receiver >= 0), source * grids.receiver.size + receiver, -1)
    return cells, np.array([source_miss, receiver_miss])


def cells_within(grids: Geometry, positions: Positions, tolerance: np.ndarray) -> np.ndarray:
    """Return each trace's cell, or -1 if its source or its receiver is too far from a node."""
    cells, misses = nearest_cells(grids, positions)
    return np.where((tolerance >= misses.T).all(axis=1), cells, -1)


def grids_of_array(shape: tuple[int, ...], spacing: Spacing) -> Geometry:
    """Return the grids of an array with axes (source, receiver) or (sx, sy, rx, ry).

    Source 0 stands at the origin, and the axes run along x and y. If the spacing has no shift,
    the receivers are centred on the sources.
    """
    half = len(shape) // 2
    axes = (1 + 0j, 1j)[:half]
    sources, receivers = np.reshape(shape, (2, half))
    centred = ((sources - 1) * spacing.source - (receivers - 1) * spacing.receiver) / 2
    first_receiver = complex(*(centred if spacing.shift is None else spacing.shift))
    return Geometry(
        Grid(0j, axes, spacing.source, shape[:half]),
        Grid(first_receiver, axes, spacing.receiver, shape[half:]),
    )


def find_grids(recorded: Positions, wanted: Positions) -> Geometry:
    """Return the grids of the recorded traces, or finer or larger ones that hold the wanted too."""
    if recorded.depths.any() or is_one_gather(recorded):
        raise SeisfillError(
            "This method needs several shots into several receivers at the surface. "
            "Leave out --method."
        )
    with suppress(SeisfillError):
        grids = _located(recorded)
        binning = Binning(grids, recorded)
        layout = binning.layout(wanted)
        if len(layout.wanted) == len(layout.recorded) + len(wanted):  # each has a cell of its own
            return grids
    return _located(Positions.joined(recorded, wanted))


def is_one_gather(positions: Positions) -> bool:
    """Say whether all the traces share a source, a receiver, an offset or a midpoint."""
    sources, receivers = positions.sources, positions.receivers
    keys = (sources, receivers, (receivers - sources).round(6), positions.midpoints.round(6))
    return any((key == key[0]).all() for key in keys)


def _located(positions: Positions) -> Geometry:
    """Locate grids from positions alone. Each distinct station stands for a record or a channel."""
    ends = positions.sources, positions.receivers
    records, channels = (np.unique(end, return_inverse=True)[1] for end in ends)
    stations, as_found = Acquisition.of(*ends, records, channels), [AS_FOUND, AS_FOUND]
    try:
        with warnings.catch_warnings(action="ignore"):
            return locate_grids(screen(stations, as_found), as_found)
    except SeisfillError as error:
        raise SeisfillError(f"This method works on grids. {error}") from None
