"""How a survey on grids is cut into windows and batches of frequencies, to fit its memory."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from seisfill.errors import SeisfillError
from seisfill.estimators.grid.blind import Estimator
from seisfill.estimators.grid.methods import make_method
from seisfill.files import format_size
from seisfill.geometry.grids.layout import Recording
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.solver import check_rank
from seisfill.pipeline.binned.windows import Window, plan_windows
from seisfill.pipeline.memory import PROCESS_BYTES, available_memory, check_budget, worker_count
from seisfill.pipeline.request import Request
from seisfill.spectrum import occupied_bins, to_spectra

_MOST_CELLS = 20_000_000  # of a window; the paper's slice has 16 million
# A worker's peak, in complex numbers for each cell and each recorded trace of a window, and on top.
_COPIES_OF_CELLS, _COPIES_OF_RECORDED, _WORKSPACE_BYTES = 9, 22, 60_000_000
_BLOCK_BYTES = 16_000_000  # of samples in flight; the main process holds a few copies
_SPECTRUM_SAMPLES = 2_000_000
_CELLS_IN_A_BATCH, _LONGEST_BATCH = 100_000, 4
_SLICE_SECONDS, _CELL_SECONDS = 0.25, 6e-7  # of `auto`, on Compass and at the paper's size


@dataclass(frozen=True, eq=False)
class Job:
    recording: Recording
    request: Request
    estimator: Estimator
    bins: np.ndarray
    windows: list[Window]
    workers: int

    @classmethod
    def plan(cls, recording: Recording, request: Request, main: float) -> "Job":
        """`main` is the memory that the main process needs for itself."""
        estimator, layout = make_method(request.method, **request.options), recording.layout
        bins = request.bins(recording.sample_count, recording.dt)
        share = len(layout.recorded) / len(layout.wanted)
        copies = _COPIES_OF_CELLS + _COPIES_OF_RECORDED * share
        cell_bytes = copies * np.dtype(request.dtype).itemsize

        @cache
        def cut(memory: float) -> tuple[list[Window], float]:
            """Room for two workers, whatever their real number: the windows decide the result."""
            each = (memory - main) / 2 - PROCESS_BYTES - _WORKSPACE_BYTES
            cells = int(min(max(each / cell_bytes, _CELLS_IN_A_BATCH), _MOST_CELLS))
            windows = plan_windows(layout, cells)
            load = max(window.load(layout.spacing) for window in windows)
            return windows, load * cell_bytes + _WORKSPACE_BYTES

        windows, task = cut(request.memory or np.inf)
        budget = request.memory or available_memory() // 10**6 * 1e6
        if main + task > budget:
            check_budget(budget, lambda memory: main + cut(memory)[1])
            raise SeisfillError(
                f"One slice needs {format_size(main + task)}, more memory than is free. "
                f"Give --memory {budget / 1e6:.0f}MB to have it cut into smaller windows."
            )
        if rank := request.options.get("rank"):
            for shape in {window.shape for window in windows}:
                name = request.options.get("matricization")
                check_rank(rank, matricize(name, shape, layout.spacing))
        workers = worker_count(request.jobs, task + PROCESS_BYTES, budget - main)
        if bins is None:
            some = np.random.default_rng(0).permutation(layout.recorded)
            some = np.sort(some[: _SPECTRUM_SAMPLES // recording.sample_count + 1])
            bins = occupied_bins(recording.read(some))
        job = cls(recording, request, estimator, bins, windows, workers)
        return replace(job, windows=[w for w in windows if job.targets(w).size] or windows[:1])

    def describe(self) -> str:
        low, high = self.bins[[0, -1]] / (self.recording.sample_count * self.recording.dt)
        windows = f" in {len(self.windows)} windows" * (len(self.windows) > 1)
        return (
            f"Frequency slices: {len(self.bins)} frequencies, {low:.1f} to {high:.1f} Hz{windows}."
        )

    def blocks(self, cells: np.ndarray) -> list[np.ndarray]:
        """Runs of traces small enough to transform at once."""
        return np.array_split(
            cells, 4 * self.recording.sample_count * len(cells) // _BLOCK_BYTES + 1
        )

    def spectra(self, cells: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Of shape (frequencies, traces)."""
        traces = self.recording.read(cells).astype(np.finfo(self.request.dtype).dtype, copy=False)
        return np.ascontiguousarray(to_spectra(traces, bins).T)

    def batches(self, window: Window) -> list[slice]:
        """Runs of frequencies that make one task: small slices go a few at a time."""
        step = min(max(_CELLS_IN_A_BATCH // window.size, 1), _LONGEST_BATCH)
        return [slice(start, start + step) for start in range(0, len(self.bins), step)]

    def recorded(self, window: Window) -> np.ndarray:
        return window.select(self.recording.layout.recorded)

    def targets(self, window: Window) -> np.ndarray:
        """The cells that this window's fit is kept for."""
        wanted = window.select(self.recording.layout.wanted)
        return wanted if self.request.denoise else np.setdiff1d(wanted, self.recorded(window), True)

    def store_bytes(self) -> int:
        """The spectra and the fits, with room for the blind traces and the losses."""
        traces = sum(
            1.4 * len(self.recorded(w)) + 1.13 * len(self.targets(w)) for w in self.windows
        )
        files = sum(len(self.batches(window)) for window in self.windows)
        return int(traces * len(self.bins) * np.dtype(self.request.dtype).itemsize) + 20_000 * files

    def seconds(self) -> float:
        """Of one processor, roughly."""
        cells = sum(window.size for window in self.windows)
        return len(self.bins) * (_SLICE_SECONDS * len(self.windows) + _CELL_SECONDS * cells)
