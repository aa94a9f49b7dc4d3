"""Recorded traces → frequency slices in the store → fits in the store."""

import json
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from seisfill.estimators.slices.check import with_blind_test
from seisfill.geometry.layout import Spacing
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Completion, Method, Status
from seisfill.pipeline.binned.job import Job
from seisfill.pipeline.binned.windows import Window
from seisfill.pipeline.spectrum import to_spectra
from seisfill.pipeline.store import Store
from seisfill.pipeline.threads import on_threads
from seisfill.pipeline.workers import Piece, Work, Workshop


@dataclass(frozen=True, eq=False)
class Slices:
    """What all the slices of a window share."""

    solver: Method
    seed: int
    shape: tuple[int, ...]
    spacing: Spacing
    masks: np.ndarray  # of the recorded traces and the targets, packed into bits for the journey

    @classmethod
    def of(cls, job: Job, window: Window, recorded: np.ndarray, targets: np.ndarray) -> "Slices":
        masks = np.zeros((2, window.size), bool)
        masks[0, window.local(recorded)] = masks[1, window.local(targets)] = True
        spacing = window.spacing(job.recording.layout.spacing)
        return cls(job.solver, job.request.seed, window.shape, spacing, np.packbits(masks))

    def fill(self, spectra: np.ndarray) -> dict[str, Any]:
        """From (frequencies, recorded traces): the `values` at the targets, and for each at how
        many frequencies it was unrecoverable; the blind test; and `notes` of what was chosen."""
        observed = np.zeros(self.shape, spectra.dtype)
        bits = np.unpackbits(self.masks, count=2 * observed.size)
        mask, targets = bits.view(bool).reshape(2, *self.shape)
        problem = Problem(observed, mask, self.spacing, observed.dtype, self.seed, mask | targets)
        values = np.empty((len(spectra), np.count_nonzero(targets)), observed.dtype)
        losses, tests, notes = np.zeros(values.shape[1], np.uint8), [], []
        for row, spectrum in zip(values, spectra, strict=True):
            observed[mask] = spectrum
            if targets.any():
                completion = with_blind_test(self.solver, problem)
            else:
                completion = Completion(Status.CONVERGED, 0, targets, observed)
            row[:] = completion.to_array()[targets]
            losses += completion.unrecoverable[targets]
            tests.append(completion._blind)
            notes.append(_note(completion))
        fit = {"values": values, "losses": losses, "notes": json.dumps(notes), "blind_cells": []}
        if some := next(filter(None, tests), None):
            # A silent frequency has no test of its own, and counts as predicted to be zero.
            fit["blind_cells"] = some.cells
            fit["blind_values"] = np.stack(
                [t.predicted if t else 0 * some.predicted for t in tests]
            )
            fit["blind_wild"] = np.sum([(test or some).wild for test in tests], axis=0)
            fit["hardness"] = np.stack([(test or some).hardness for test in tests])
        return fit


def solve(job: Job, shop: Workshop) -> None:
    """Whatever the store does not hold yet."""
    pieces = []

    @lru_cache(1)
    def slices(number: int) -> Slices:
        window = job.windows[number]
        return Slices.of(job, window, job.recorded(window), job.targets(window))

    def prepare(number: int, keys: list[str], batch: slice, loaded: bool) -> Work:
        if loaded:
            return partial(slices(number).fill, _spectra(shop.store, keys, batch))
        return partial(_fill_from_store, slices(number), shop.store, keys, batch)

    for number, window in enumerate(job.windows):
        keys = _transform(job, shop.store, number)
        for batch in job.batches(window):
            size = batch.stop - batch.start
            pieces.append(
                Piece(fit_key(number, batch), size, partial(prepare, number, keys, batch))
            )
    shop.produce(pieces, job.workers, "slice", processes=True)


def fit_key(number: int, batch: slice) -> str:
    return f"fit-{number}-{batch.start}"


def read_spectra(job: Job, cells: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Of shape (frequencies, traces)."""
    traces = job.recording.read(cells).astype(np.finfo(job.request.dtype).dtype, copy=False)
    return np.ascontiguousarray(to_spectra(traces, bins).T)


def _transform(job: Job, store: Store, number: int) -> list[str]:
    cells = job.recorded(job.windows[number])

    def keep(block: slice) -> str:
        if (key := f"spectra-{number}-{block.start}") not in store:
            store.put(key, spectra=read_spectra(job, cells[block], job.bins))
        return key

    return list(on_threads(job.workers, keep, job.blocks(len(cells))))


def _spectra(store: Store, keys: list[str], batch: slice) -> np.ndarray:
    return np.hstack([store.part(key, "spectra", batch) for key in keys])


def _fill_from_store(slices: Slices, store: Store, keys: list[str], batch: slice) -> dict[str, Any]:
    return slices.fill(_spectra(store, keys, batch))


def _note(completion: Completion) -> dict[str, object]:
    note = {"status": completion.status, "misfit": completion.misfit, **completion.choices}
    if test := completion._blind:
        note |= {
            "held_out": test.held_out,
            "penalty": test.penalty,
            "unseen_share": test.unseen_share,
        }
    return note
