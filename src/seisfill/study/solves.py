"""Solving a batch of frequencies, keeping each one's factors as soon as they are found."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.result import Factors
from seisfill.pipeline.store import Store
from seisfill.study import Map
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment, Solver
from seisfill.study.storage import Row, resumable


def solve_batch(
    folder: Path, experiment: Experiment, solver: Solver, ranks: Mapping[int, int], workers: Map
) -> None:
    """Fill `folder` with the factors of each bin in `ranks`, resuming an interrupted attempt."""

    def solve(bin: int) -> Row:
        completion, row = experiment.solve(bin, solver | {"rank": ranks[bin]})
        assert completion.factors
        store.put(
            f"bin-{bin:05}",
            left=completion.factors.left,
            right=completion.factors.right,
            matricization=solver.get("matricization") or "",
            unrecoverable=np.packbits(completion.unrecoverable) if row["unrecoverable"] else [],
            account=json.dumps(row),
        )
        return row

    with resumable(folder, experiment.dataset, experiment.mask, solver, ranks) as store:
        left = [bin for bin in ranks if f"bin-{bin:05}" not in store]
        print(f"{len(ranks) - len(left)} of {len(ranks)} frequencies were solved before")
        for row in workers(solve, left):
            print("{frequency:.2f} Hz: misfit {misfit:.4f} in {seconds:.2f} s".format(**row))


def load_solve(folder: Path, bin: int, geometry: Geometry) -> tuple[np.ndarray, Row]:
    """A completed slice, multiplied out from its factors, and the account of its solve."""
    stored = Store(folder).get(f"bin-{bin:05}")
    layout = matricize(str(stored["matricization"]), geometry.shape, geometry.spacing)
    completed = Factors(stored["left"], stored["right"], layout).to_array()
    if stored["unrecoverable"].size:
        lost = np.unpackbits(stored["unrecoverable"], count=math.prod(geometry.shape))
        completed[lost.reshape(geometry.shape).view(bool)] = 0
    return completed, json.loads(str(stored["account"]))
