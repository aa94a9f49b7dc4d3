"""Recorded traces → frequency slices in the store → fits in the store."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from seisfill.estimators.grid.blind import Estimator, check
from seisfill.geometry.grids.layout import Spacing
from seisfill.lowrank.problem import Problem
from seisfill.pipeline.binned.job import Job
from seisfill.pipeline.binned.windows import Window
from seisfill.pipeline.store import Store
from seisfill.pipeline.workers import Piece, Work, Workshop
from seisfill.threads import in_parallel


@dataclass(frozen=True, eq=False)
class Slices:
    """What all the slices of a window share."""

    estimator: Estimator
    seed: int
    shape: tuple[int, ...]
    spacing: Spacing
    masks: np.ndarray  # of the recorded, wanted and blind traces, as bits for the journey

    @classmethod
    def of(cls, job: Job, window: Window, *cells: np.ndarray) -> "Slices":
        masks = np.zeros((3, *window.shape), bool)
        for mask, some in zip(masks, cells, strict=False):
            mask[window.local(some)] = True
        spacing = window.spacing(job.recording.layout.spacing)
        return cls(job.estimator, job.request.seed, window.shape, spacing, np.packbits(masks))

    def fill(self, spectra: np.ndarray) -> dict[str, Any]:
        """From (frequencies, recorded traces), the values at the `wanted` and `blind` ones and the
        `notes` of each; and summed over them, the `losses` of each wanted trace and the check."""
        bits = np.unpackbits(self.masks, count=3 * int(np.prod(self.shape)))
        (mask, wanted, blind), checks = bits.view(bool).reshape(3, *self.shape), []
        observed = np.zeros(self.shape, spectra.dtype)
        problem = Problem(observed, mask, self.spacing, observed.dtype, self.seed)
        for spectrum in spectra:
            observed[mask] = spectrum
            checks.append(check(self.estimator, problem, wanted, blind))
        fits = [one.completion for one in checks]
        return {
            "wanted": np.stack([fit.to_array()[wanted] for fit in fits]),
            "blind": np.stack([one.guess for one in checks]),
            "notes": json.dumps([one.notes for one in checks]),
            "losses": np.sum([fit.unrecoverable[wanted] for fit in fits], axis=0, dtype=np.uint8),
            "error": sum(one.error for one in checks),
            "errors": sum(one.errors for one in checks),
        }


def fit_key(number: int, batch: slice) -> str:
    return f"fit-{number}-{batch.start}"


def solve(job: Job, blind: np.ndarray, shop: Workshop) -> None:
    """Whatever the store does not hold yet."""
    pieces, store = [], shop.store

    def transform(number: int, block: np.ndarray) -> str:
        if (key := f"spectra-{number}-{block[0]}") not in store:
            store.put(key, spectra=job.spectra(block, job.bins))
        return key

    @lru_cache(1)
    def slices(window: Window) -> Slices:
        return Slices.of(
            job, window, job.recorded(window), job.targets(window), window.select(blind)
        )

    def prepare(window: Window, read: Callable[[], np.ndarray], loaded: bool) -> Work:
        return (
            partial(slices(window).fill, read()) if loaded else partial(_fill, slices(window), read)
        )

    for number, window in enumerate(job.windows):
        blocks = job.blocks(job.recorded(window))
        keys = list(in_parallel(partial(transform, number), blocks))
        for batch in job.batches(window):
            work = partial(prepare, window, partial(_spectra, store, keys, batch))
            pieces.append(Piece(fit_key(number, batch), len(job.bins[batch]), work))
    shop.produce(pieces, "slice", processes=job.workers)


def _spectra(store: Store, keys: list[str], batch: slice) -> np.ndarray:
    return np.hstack([store.part(key, "spectra", batch) for key in keys])


def _fill(slices: Slices, read: Callable[[], np.ndarray]) -> dict[str, Any]:
    return slices.fill(read())
