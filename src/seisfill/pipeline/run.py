"""One run, whatever holds its traces: each component's way to estimate, and the whole's quality."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from seisfill.estimators.auto import favourite
from seisfill.estimators.base import Learnt, Prediction
from seisfill.holdout import HoldOut
from seisfill.pipeline.fitted import Fitted, estimator_for, fit_and_check, works_on_slices
from seisfill.pipeline.memory import (
    PROCESS_BYTES,
    SMALL_ARRAYS,
    TILE_ARRAYS,
    available_memory,
    check_budget,
    reuse_freed_arrays,
    worker_count,
)
from seisfill.pipeline.request import Component, Filled, Request
from seisfill.pipeline.tiles import cut_tiles, fill_tiles
from seisfill.pipeline.workers import Workshop
from seisfill.snr import energy
from seisfill.threads import kept_by, threads, together
from seisfill.traces import InMemory, Traces
from seisfill.validation.blind import check
from seisfill.validation.forecast import forecast
from seisfill.validation.quality import Quality, assess

# The main process: samples in flight, what it keeps of each trace, numba, and each thread's tile.
_BLOCK_BYTES, _TRACE_BYTES, _COMPILER_BYTES, _THREAD_BYTES = 130e6, 250, 100e6, 60e6
_BLIND_BYTES = 160e3  # for each time sample, while the blind traces are scored
_HELD_BYTES = 64e6  # the samples of a smaller survey are read once, not trace by trace many times
_TILE_PROCESS_BYTES = PROCESS_BYTES + _COMPILER_BYTES + 2 * _THREAD_BYTES
# Traces. Two threads lose 6 % to Python's lock on a land survey; processes take seconds to start.
_WORTH_PROCESSES = 200_000
# Beyond so many, the fit's freed arrays threaten a budget: 60 MB more on 600,000 traces.
_MANY_TRACES = 100_000
# Processor seconds: for a run, and for each sample of one trace, of the recorded and of the new.
# On six modelled surveys of 200 to 2,000 samples, kriging took 0.7 to 1.4 times this.
_SECONDS = {
    "moveout-kriging": (6, 0.025, 5e-7, 1.3e-7),
    "slopes": (1, 0, 5e-7, 4e-6),
    "mean": (0.3, 0, 2e-8, 3e-8),
}
_COMPILING_SECONDS = 20


class Route:
    """The ways open to a component: a fitted estimator, slices, or the better of the two.

    Making one refuses what would fail later. `traces` counts all that the run keeps track of.
    """

    def __init__(self, component: Component, request: Request, traces: int) -> None:
        self.component, self.request, recorded = component, request, component.recorded
        self.bins = request.bins(recorded.sample_count, recorded.dt)
        auto = request.method == "auto"
        self.fits = not (component.prestack_array if auto else works_on_slices(request.method))
        main = PROCESS_BYTES + _TRACE_BYTES * traces + self.fits * (_COMPILER_BYTES + _THREAD_BYTES)
        main += max(_BLOCK_BYTES, _BLIND_BYTES * recorded.sample_count)
        self.slices = None
        if not self.fits or (auto and component.on_grid):
            from seisfill.pipeline.binned.job import Job  # slow to load

            cells = component.binned()
            self.slices = cells, Job.plan(cells.recording, request, main)
            self.workers = self.slices[1].workers
        if self.fits:
            if request.memory:
                check_budget(request.memory, lambda _: main)
            spare = (request.memory or available_memory()) - main + _THREAD_BYTES
            self.workers = worker_count(request.jobs, _THREAD_BYTES, spare)
            large = min(len(recorded), 3 * len(component.targets)) > _WORTH_PROCESSES
            affordable = 1 < self.workers <= spare / _TILE_PROCESS_BYTES
            self._processes = self.workers if large and affordable else 0
            room = 0 if large else min(_HELD_BYTES, spare - self.workers * _THREAD_BYTES)
            is_small = 4 * len(recorded) * recorded.sample_count < room
            self._holds_samples = is_small and not isinstance(recorded.store, InMemory)
            self._estimator = estimator_for(request, raced=bool(self.slices))

    def store_bytes(self) -> float:
        tiles = 4.1 * len(self.component.targets) * self.component.recorded.sample_count
        return max(tiles * self.fits, self.slices[1].store_bytes() if self.slices else 0)

    def seconds(self) -> float:
        """Of one processor, roughly."""
        if self.slices and not self.fits:
            return self.slices[1].seconds()
        recorded = self.component.recorded
        samples = recorded.sample_count * np.array([1, len(recorded), len(self.component.targets)])
        return float(np.dot(_SECONDS[self._chief_method], [1, *samples]))

    @cached_property
    def _chief_method(self) -> str:
        method = self.request.method
        return method if method in _SECONDS else favourite(self.component.recorded.positions)

    def fill(self, shop: Workshop, unit: str) -> Filled:
        if not len(self.component.targets):
            return _untouched(self.component.recorded)
        if self.fits and (filled := self._by_model(shop, unit)):
            return filled
        from seisfill.pipeline.binned.filling import fill_by_slices

        assert self.slices
        cells, job = self.slices
        shop.say("\n".join([*cells.remarks, job.describe()]))
        with threads(job.workers):
            return fill_by_slices(self.component, cells, job, shop)

    def _by_model(self, shop: Workshop, unit: str) -> Filled | None:
        """None if slices do better."""
        if self.request.memory:
            many = len(self.component.recorded) > _MANY_TRACES
            reuse_freed_arrays(SMALL_ARRAYS if many else TILE_ARRAYS)
        _, (recorded, fitted) = together(
            partial(self._load_kernels, shop), partial(self._fit, shop)
        )
        if self.slices:
            from seisfill.pipeline.binned.race import slices_win

            if "race" not in shop.store:
                shop.store.put("race", won=slices_win(self.component, *self.slices, fitted))
            if shop.store.get("race")["won"]:
                return None
        targets, new = self.component.targets, self.component.new
        with kept_by(replace(shop.journal, samples=recorded.store).about("all")):
            model, tiles = together(
                partial(fitted.model.with_traces, recorded),
                partial(cut_tiles, targets, recorded.sample_count),
            )
        if self.request.memory:
            reuse_freed_arrays(TILE_ARRAYS)
        traces, doubt = fill_tiles(model, targets, tiles, self.bins, shop, self._processes)
        expected, lost = forecast(fitted.evidence, doubt[new]), np.zeros_like(new)
        return Filled(traces, lost, np.flatnonzero(new), expected, model.learnt(unit), self.bins)

    def _load_kernels(self, shop: Workshop) -> None:
        """Beside the start of the fit, which needs little of Python's lock."""
        if self._chief_method == "moveout-kriging":
            from seisfill.estimators.kriging.loading import is_compiled, start_numba

            if not is_compiled():
                shop.say(f"Compiling, this once, takes about {_COMPILING_SECONDS} s more.")
            start_numba()

    def _fit(self, shop: Workshop) -> tuple[Traces, Fitted]:
        recorded, wanted = self.component.recorded, self.component.targets[self.component.new]
        recorded = recorded.loaded() if self._holds_samples and not shop.cluster else recorded
        journal = replace(shop.journal, samples=recorded.store)
        with kept_by(journal.about("fit")):
            return recorded, journal.about("model").kept(
                partial(fit_and_check, self._estimator, recorded, wanted, self.request),
                partial(shop.say, "Resumed: the model came from an earlier run."),
            )


def fill_all(routes: Sequence[Route], shop: Workshop, unit: str) -> tuple[list[Filled], Quality]:
    filled = []
    for number, route in enumerate(routes):
        own = replace(shop, store=shop.store.within(number), journal=shop.journal.about(number))
        with threads(route.workers):
            filled.append(route.fill(own, unit))
    request, first, stations = routes[0].request, filled[0], routes[0].component.stations
    pairs = [(route.component, made) for route, made in zip(routes, filled, strict=True)]
    if stations:
        cells = [one.stations[0][made.judged] for one, made in pairs if one.stations]
        stations = np.concatenate(cells), stations[1]
    return filled, assess(
        [made.forecast for made in filled],
        method=request.method,
        learnt=first.learnt,
        bins=first.bins,
        windows=first.windows,
        stations=stations,
        unrecovered=sum(int(np.count_nonzero(made.lost)) for made in filled),
        denoised=max(_denoised(*pair) for pair in pairs) if request.denoise else 0,
        warnings=[warning for made in filled for warning in made.warnings],
    )


def _denoised(component: Component, made: Filled) -> float:
    """The share of the recorded energy that the fit leaves out, from a sample."""
    rows = np.flatnonzero(~component.new)
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:4000])
    before = component.recorded.store.read_samples(component.origins[rows])
    after = made.traces(rows)
    return float(energy((before - after)[after.any(axis=1)]) / (energy(before) or 1))


def _untouched(recorded: Traces) -> Filled:
    none, silence = np.zeros(0, int), np.zeros((0, recorded.sample_count), np.float32)
    held = HoldOut.nothing(recorded.positions)
    evidence = check(lambda _: Prediction(silence, none), recorded, held)
    return Filled(silence.__getitem__, none > 0, none, forecast(evidence, none), Learnt({}), None)
