"""A data set with some of its traces withheld, and trials of methods on it."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from time import thread_time
from typing import Any

import numpy as np

from seisfill.errors import SeisfillWarning
from seisfill.estimators.grid.methods import complete_slice
from seisfill.lowrank.result import Completion
from seisfill.snr import decibels, energy
from seisfill.study.dataset import Dataset
from seisfill.study.storage import Row, load_arrays

Solver = dict[str, Any]  # the keyword arguments of `complete_slice`


class Experiment:
    def __init__(self, dataset: Dataset, kept: np.ndarray) -> None:
        self.dataset, self.geometry = dataset, dataset.geometry
        self.mask = kept & dataset.known  # the traces that a method is given

    @classmethod
    def open(cls, survey: Path, mask: Path) -> "Experiment":
        return cls(Dataset.open(survey), load_arrays(mask)["kept"])

    def solve(self, bin: int, solver: Solver) -> tuple[Completion, Row]:
        """Complete a slice from its recorded traces alone, and say what that cost.

        A solve has one thread, whose processor time hardly depends on what else the machine does.
        """
        observed, spacing = self.dataset.recording(bin, self.mask), self.geometry.spacing
        with warnings.catch_warnings(action="ignore", category=SeisfillWarning):  # the row says it
            start = thread_time()
            completion = complete_slice(observed, self.mask, spacing=spacing, **solver)
            seconds = thread_time() - start
        last = completion.history[-1] if completion.history else None
        return completion, {
            "method": solver["method"],
            "frequency": bin / self.geometry.duration,
            "rank": solver.get("rank"),
            "misfit": float(completion.misfit),
            "status": str(completion.status),
            "unrecoverable": int(np.count_nonzero(completion.unrecoverable)),
            "seconds": seconds,
            "steps": len(completion.history) or None,
            "passes": last and last.passes,
            "operator_calls": last and last.operator_calls,
        }

    def trial(self, bin: int, solver: Solver) -> Row:
        completion, row = self.solve(bin, solver)
        return row | self.scorer(bin)(completion.to_array())

    def scorer(self, bin: int) -> Callable[[np.ndarray], Row]:
        """An estimate's SNR on all the known traces, as in the paper, and on those removed."""
        truth, known = self.dataset.truth(bin), self.dataset.known
        row_shape = self.mask.shape[1:]
        alike = tuple(axis for axis, length in enumerate(row_shape) if length == 1)

        def energies(rows: Iterable[np.ndarray]) -> list[float]:
            """A row of sources at a time, to stay within the cache."""
            each = np.array([energy(row, axis=alike) for row in rows]).reshape(-1, *row_shape)
            return [(each * part).sum() for part in (known, known & ~self.mask)]

        def score(estimate: np.ndarray) -> Row:
            whole, removed = decibels(signal, energies(map(np.subtract, truth, estimate)))
            return {"snr_whole": float(whole), "snr_removed": float(removed)}

        signal = energies(truth)
        return score
