"""A data set with some of its traces withheld, and trials of methods on it."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from time import process_time, thread_time
from typing import Any, Self

import numpy as np

from seisfill.errors import SeisfillWarning
from seisfill.lowrank.result import Completion
from seisfill.snr import decibels, energy
from seisfill.study import WEIGHTED, Row, Solver
from seisfill.study.dataset import Dataset
from seisfill.study.masks import make_mask
from seisfill.study.methods import Monitor, complete, entry_point, is_own, load, works_on_traces

# So many slices are solved below the first of the weighted method, only for their subspaces.
# Nearly all its gain comes with the first weighted slice.
LEAD_IN = 1


def clock_for(solver: Solver) -> Callable[[], float]:
    """Choose a clock of processor time, which hardly depends on what else the machine does.

    Our solvers keep to one thread. Someone else's may start more, and is charged for them all.
    """
    return process_time if is_own(solver) else thread_time


class Experiment:
    """The data, and the `mask` of the traces that a method is given."""

    def __init__(self, dataset: Dataset, sampling: Mapping[str, Any], seed: int) -> None:
        self.dataset, self.geometry, self.seed = dataset, dataset.geometry, seed
        self.mask = make_mask(dataset.geometry, sampling, seed) & dataset.known

    @classmethod
    def open(cls, survey: Path, sampling: Mapping[str, Any], seed: int) -> Self:
        return cls(Dataset.open(survey), sampling, seed)

    def solve(
        self,
        bin: int,
        solver: Solver,
        monitor: Monitor | None = None,
        observed: np.ndarray | None = None,
    ) -> tuple[Completion, Row]:
        """Complete a slice from its recorded traces alone, and say what that cost.

        The weighted method is first led in from below, off the clock, unless it has a `prior`.
        """
        if solver["method"] == WEIGHTED and "prior" not in solver:
            solver = solver | {"prior": None}
            for below in range(max(bin - LEAD_IN, self.geometry.bins[0]), bin):
                solver["prior"] = self.solve(below, solver)[0].factors
        if observed is None:
            observed = self.dataset.recording(bin, self.mask)
        clock = clock_for(solver)
        load(solver)
        with warnings.catch_warnings(action="ignore", category=SeisfillWarning):  # the row says it
            start = clock()
            completion = complete(observed, self.mask, self.geometry.spacing, solver, monitor)
            seconds = clock() - start
        return completion, self._account(bin, solver, completion, seconds)

    def observed(self, bin: int) -> np.ndarray:
        """Return the recording of a slice that will be scored too, so that it is made only once."""
        if self.dataset.records_the_truth:
            return self.dataset.truth(bin) * self.mask
        return self.dataset.recording(bin, self.mask)

    def trial(self, bin: int, solver: Solver) -> Row:
        """Complete a slice and score it."""
        (row,) = self.trials([bin], solver)
        return row

    def trials(self, bins: Sequence[int], solver: Solver) -> list[Row]:
        """Complete and score some slices. An estimator of whole traces is fitted once for all."""
        solves = zip(bins, self.solves(bins, solver), strict=True)
        return [row | self.scorer(bin)(done.to_array()) for bin, (done, row) in solves]

    def solves(self, bins: Sequence[int], solver: Solver) -> Iterator[tuple[Completion, Row]]:
        """Complete some slices with a method of any kind."""
        if not works_on_traces(solver):
            for bin in bins:
                yield self.solve(bin, solver, observed=self.observed(bin))
            return
        complete_slices = resolve_name(entry_point(solver))
        with warnings.catch_warnings(action="ignore", category=SeisfillWarning):
            completions, seconds = complete_slices(self.dataset, self.mask, bins, solver)
        for bin, completion in zip(bins, completions, strict=True):
            yield completion, self._account(bin, solver, completion, seconds)

    def scorer(self, bin: int) -> Callable[[np.ndarray], Row]:
        """Return a function that gives an estimate's SNR on all the known traces, as the paper
        does, and on the removed ones."""
        truth, known = self.dataset.truth(bin), self.dataset.known
        row_shape = self.mask.shape[1:]
        alike = tuple(axis for axis, length in enumerate(row_shape) if length == 1)

        def energies(rows: Iterable[np.ndarray]) -> list[float]:
            """Sum a row of sources at a time, to stay within the cache."""
            each = np.array([energy(row, axis=alike) for row in rows]).reshape(-1, *row_shape)
            return [(each * part).sum() for part in (known, known & ~self.mask)]

        def score(estimate: np.ndarray) -> Row:
            whole, removed = decibels(signal, energies(map(np.subtract, truth, estimate)))
            return {"snr_whole": float(whole), "snr_removed": float(removed)}

        signal = energies(truth)
        return score

    def _account(self, bin: int, solver: Solver, completion: Completion, seconds: float) -> Row:
        last = completion.history[-1] if completion.history else None
        return {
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


def logged(rows: Iterable[Row]) -> list[Row]:
    """Print a line for each solve as it arrives, and return them all."""
    kept = []
    for row in rows:
        rank = f", rank {row['rank']}" if row["rank"] else ""
        snr = f", {row['snr_removed']:.2f} dB on the removed traces" if "snr_removed" in row else ""
        print(
            f"{row.get('variant', row['method'])} at {row['frequency']:.2f} Hz{rank}: "
            f"misfit {row['misfit']:.4f} in {row['seconds']:.2f} s{snr}"
        )
        kept.append(row)
    return kept
