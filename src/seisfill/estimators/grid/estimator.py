"""The grid methods as estimators. Each class is a method, and its fields are its options."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from seisfill.arguments import check_dtype, check_flag
from seisfill.errors import SeisfillError
from seisfill.estimators.grid.chains import SliceMethod, Tuned, Untuned
from seisfill.estimators.grid.model import GridModel
from seisfill.estimators.grid.slices.stacking import KRIGING_FORMS, LOW_RANK_FORMS, Stacking
from seisfill.estimators.grid.solving import Setup
from seisfill.estimators.grid.timing import window_seconds
from seisfill.estimators.grid.windows import Window, plan_windows
from seisfill.geometry.grids.binned import Binning, find_grids
from seisfill.geometry.grids.grid import Geometry
from seisfill.geometry.grids.layout import Layout
from seisfill.lowrank.lr_bpdn import LevelSet
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.smooth import SmoothPrimalDual
from seisfill.lowrank.solver import LowRank, check_rank
from seisfill.lowrank.weighted import WeightedPrimalDual
from seisfill.spectrum import band_bins, occupied_bins
from seisfill.traces import Positions, Traces

_FEWEST_CELLS, _MOST_CELLS = 100_000, 20_000_000  # of a window; the paper's slice has 16 million
# A worker's peak, in complex numbers for each cell and each recorded trace of a window, and on top.
_COPIES_OF_CELLS, _COPIES_OF_RECORDED, _WORKSPACE_BYTES = 9, 22, 60_000_000
_SPECTRUM_SAMPLES = 2_000_000  # that are read to find the band
_PATCH = 30_000  # traces; so many are enough to tell that a survey is on no grid
_LEAST_FOLD = 2  # traces for each source and for each receiver, on average, on any grid
_SOLVES = 2  # of each slice in a run: one for the blind traces, and one for the wanted

Solver = TypeVar("Solver", bound=LowRank)


class Cost(NamedTuple):
    """What a run needs: a worker's peak memory and the room on disk. The description is for the
    console."""

    worker_bytes: float
    disk_bytes: float
    description: str


@dataclass(frozen=True, kw_only=True)
class OnGrids(ABC):
    """A method that moves traces to the nearest nodes of two grids, cuts the survey into windows,
    and completes each frequency slice of each window.

    Attributes:
        grids: The source grid and the receiver grid. By default they are found from the positions.
        band: The lowest and highest frequency to fill, in Hz. By default, those the data hold.
        dtype: The working precision, complex64 or complex128.
        memory: The bytes that one worker may use. Less memory makes smaller windows.
    """

    grids: Geometry | None = None
    band: tuple[float, float] | None = None
    dtype: Any = np.complex64
    memory: float | None = None

    @abstractmethod
    def slice_method(self) -> SliceMethod:
        """Return what completes the slices."""

    def fit(self, recorded: Traces, wanted: Positions, seed: int = 0) -> GridModel:
        """Lay out the grids, the windows and the band, or refuse a survey that has no grids."""
        return self._planned(recorded, wanted, seed)[0]

    def suits(self, recorded: Positions) -> bool:
        """Say whether the stations lie so close to grids that binning costs next to nothing."""
        trials = [recorded]
        if self.grids is None and len(recorded) > 2 * _PATCH:
            from_middle = np.abs(recorded.sources - recorded.sources.mean())
            trials.insert(0, recorded[np.argpartition(from_middle, _PATCH)[:_PATCH]])
        return all(map(self._is_on_grids, trials))

    def cost(self, recorded: Traces, wanted: Positions) -> Cost:
        """Work out what a run needs. This refuses whatever `fit` would."""
        model, layout = self._planned(recorded, wanted)
        windows, bins = model.windows, model.setup.bins
        load = max(window.load(layout.spacing) for window in windows)
        # The spectra are stored for each solve, and the fits with a byte for their losses.
        values = sum(
            1.2 * len(window.select(layout.wanted)) + len(window.select(layout.recorded))
            for window in windows
        )
        disk = (values * check_dtype(self.dtype).itemsize + 10_000 * len(windows)) * len(bins)
        low, high = bins[[0, -1]] / (recorded.sample_count * recorded.dt)
        text = f"Frequency slices: {len(bins)} frequencies, {low:.1f} to {high:.1f} Hz"
        text += f" in {len(windows)} windows." if len(windows) > 1 else "."
        return Cost(load * self._cell_bytes(layout) + _WORKSPACE_BYTES, disk, text)

    def seconds(self, recorded: Traces, wanted: int) -> float:
        """Estimate the processor time of a run. It hardly depends on how many traces are wanted."""
        model, layout = self._planned(recorded, recorded.positions[:0])
        return _SOLVES * sum(
            window_seconds(model.setup, window, len(window.select(layout.recorded)))
            for window in model.windows
        )

    def _planned(
        self, recorded: Traces, wanted: Positions, seed: int = 0
    ) -> tuple[GridModel, Layout]:
        grids = self.grids or find_grids(recorded.positions, wanted)
        binning = Binning(grids, recorded.positions)
        layout = binning.layout(wanted)
        windows = self._windows(layout)
        dtype = check_dtype(self.dtype).name
        setup = Setup(self.slice_method(), layout.spacing, self._bins(recorded), dtype, seed)
        return GridModel(recorded, grids, binning.tolerance, tuple(windows), setup), layout

    def _windows(self, layout: Layout) -> list[Window]:
        """Cut windows that fit the memory, and refuse a rank that one of them cannot have."""
        room = np.inf if self.memory is None else self.memory - _WORKSPACE_BYTES
        cells = min(max(room / self._cell_bytes(layout), _FEWEST_CELLS), _MOST_CELLS)
        windows = plan_windows(layout, int(cells))
        for shape in {window.shape for window in windows}:
            matrix = matricize(getattr(self, "matricization", None), shape, layout.spacing)
            check_rank(getattr(self, "rank", None) or 1, matrix)
        return windows

    def _cell_bytes(self, layout: Layout) -> float:
        share = len(layout.recorded) / len(layout.wanted)
        return (_COPIES_OF_CELLS + _COPIES_OF_RECORDED * share) * check_dtype(self.dtype).itemsize

    def _bins(self, recorded: Traces) -> np.ndarray:
        """Return the bins of the band, which by default a sample of the traces gives."""
        if self.band is not None:
            return band_bins(recorded.sample_count, recorded.dt, self.band)
        rows = np.random.default_rng(0).permutation(len(recorded))
        rows = np.sort(rows[: _SPECTRUM_SAMPLES // recorded.sample_count + 1])
        return occupied_bins(recorded.read(rows))

    def _is_on_grids(self, recorded: Positions) -> bool:
        stations = [len(np.unique(end)) for end in (recorded.sources, recorded.receivers)]
        if self.grids is None and len(recorded) < _LEAST_FOLD * max(stations):
            return False
        try:
            grids = self.grids or find_grids(recorded, recorded[:0])
        except SeisfillError:
            return False
        # A spread may roll, so a source station counts only as many cells as a shot has traces.
        cell_count = grids.source.size * len(recorded) / stations[0]
        return Binning(grids, recorded).is_close(cell_count)

    def _solver(self, kind: type[Solver]) -> Solver:
        """Return the plain solver that has this estimator's options."""
        return kind(**{option.name: getattr(self, option.name) for option in fields(kind)})


@dataclass(frozen=True, kw_only=True)
class GridKriging(OnGrids):
    """The method `kriging`: along common offsets or common receivers, as hidden shots choose."""

    def slice_method(self) -> SliceMethod:
        return Tuned(Stacking(KRIGING_FORMS))


@dataclass(frozen=True, kw_only=True)
class TunedLowRank(OnGrids):
    """The method `low-rank`: the paper's completion. Hidden shots tune the rank and eta that are
    not given."""

    rank: int | None = None
    eta: float | None = None

    def __post_init__(self) -> None:
        self.slice_method()  # checks the options

    def slice_method(self) -> SliceMethod:
        return Tuned(Stacking(LOW_RANK_FORMS, self.rank, self.eta))


@dataclass(frozen=True, kw_only=True)
class GridPrimalDual(OnGrids, PrimalDual):
    """The method `primal-dual`, with the options of its solver.

    Attributes:
        warm_start: Whether a slice may start from the frequency below, and have its subproblems
            solved directly. The answer is as good, and comes many times sooner. It does so only
            if no option asks for particular steps from the paper's random start.
    """

    warm_start: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("warm_start", self.warm_start)

    def slice_method(self) -> SliceMethod:
        solver = self._solver(PrimalDual)
        if self._starts_warm:
            return Untuned(replace(solver, subproblem="closed-form"), warm_start=True)
        return Untuned(solver)

    @property
    def _starts_warm(self) -> bool:
        steps_given = self.sweeps or self.inner_iterations or self.grow_rank
        return self.warm_start and self.schedule == PrimalDual.schedule and not steps_given


@dataclass(frozen=True, kw_only=True)
class GridSmoothPrimalDual(GridPrimalDual, SmoothPrimalDual):
    """The method `primal-dual+smooth`, with the options of its solver and `warm_start`."""

    def slice_method(self) -> SliceMethod:
        return Untuned(self._solver(SmoothPrimalDual), self._starts_warm)


@dataclass(frozen=True, kw_only=True)
class GridWeightedPrimalDual(OnGrids):
    """The method `primal-dual+weighted`. Each slice is weighted towards the one below and starts
    from it, so it has only those options of its solver that do not concern a random start."""

    rank: int | None = None
    eta: float = LowRank.eta
    tolerance: float = LowRank.tolerance
    matricization: str | None = None

    def __post_init__(self) -> None:
        self.slice_method()  # checks the options

    def slice_method(self) -> SliceMethod:
        solver = WeightedPrimalDual(
            rank=self.rank,
            eta=self.eta,
            tolerance=self.tolerance,
            matricization=self.matricization,
            subproblem="closed-form",
        )
        return Untuned(solver, warm_start=True)


@dataclass(frozen=True, kw_only=True)
class GridLevelSet(OnGrids, LevelSet):
    """The method `lr-bpdn`, with the options of its solver."""

    def slice_method(self) -> SliceMethod:
        return Untuned(self._solver(LevelSet))
