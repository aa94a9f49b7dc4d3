"""Solving every frequency of the band, and keeping each one's factors as soon as they are found."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from seisfill.files import check_space
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.result import Completion, Factors, Status
from seisfill.study import WEIGHTED, Map, Row, Solver
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment, logged
from seisfill.study.methods import is_own, takes_rank
from seisfill.study.storage import load_arrays, resumable, save_arrays

# Each chain costs `LEAD_IN` further solves, and a longer one leaves fewer to run side by side.
_LONGEST_CHAIN = 12


def batch_bins(geometry: Geometry, method: str, batch: int, batches: int) -> list[int]:
    """Deal the band into batches of like cost, or into runs if each slice needs the one below."""
    if method == WEIGHTED:
        return np.array_split(geometry.bins, batches)[batch].tolist()
    return geometry.bins[batch::batches]


def solve_batch(
    folder: Path,
    experiment: Experiment,
    solver: Solver,
    ranks: Mapping[int, int],
    workers: Map,
    code: object = None,
) -> None:
    """Fill `folder` with the solve of each bin in `ranks`, resuming an interrupted attempt.

    A worker takes one frequency at a time, or for the weighted method a chain of them. Nothing is
    resumed if the data, the mask, the solver or the digest of its `code` has changed.
    """
    bins, is_chained = list(ranks), solver["method"] == WEIGHTED
    chain_count = math.ceil(len(bins) / _LONGEST_CHAIN) if is_chained else len(bins)
    chains = [part.tolist() for part in np.array_split(bins, chain_count)]

    def solve_chain(links: list[int]) -> list[Row]:
        rows = []
        for bin in links:
            if _path(partial, bin).exists():
                continue
            given = solver | {"rank": ranks[bin]} if takes_rank(solver) else solver
            if bin != links[0]:
                given["prior"] = load_solve([partial], bin - 1, experiment.geometry)[0].factors
            completion, row = experiment.solve(bin, given)
            _save_solve(_path(partial, bin), completion, row, solver)
            rows.append(row)
        return rows

    own_code = Path(solver["file"]).read_bytes() if is_own(solver) else None
    data = experiment.dataset.model_dump_json(), experiment.mask
    with resumable(folder, data, json.dumps([solver, ranks, code]), own_code) as partial:
        done = sum(_path(partial, bin).exists() for bin in bins)
        print(f"{done} of {len(bins)} frequencies were solved before")
        unfinished = [links for links in chains if not _path(partial, links[-1]).exists()]
        logged(chain.from_iterable(workers(solve_chain, unfinished)))


def _path(folder: Path, bin: int) -> Path:
    return folder / f"bin-{bin:05}.npz"


def _save_solve(path: Path, completion: Completion, row: Row, solver: Solver) -> None:
    if completion.factors:
        fit = {"left": completion.factors.left, "right": completion.factors.right}
    else:
        fit = {"completed": completion.to_array()}
        cure = f"Free some, or have {solver['method']} return factors, which are far smaller."
        check_space(path.parent, fit["completed"].nbytes, cure)
    save_arrays(
        path,
        **fit,
        matricization=solver.get("matricization") or "",
        unrecoverable=np.packbits(completion.unrecoverable) if row["unrecoverable"] else [],
        account=json.dumps(row),
    )


def load_solve(folders: Sequence[Path], bin: int, geometry: Geometry) -> tuple[Completion, Row]:
    """Read a slice, and the account of its solve, from whichever batch holds it."""
    paths = [_path(folder, bin) for folder in folders]
    stored = load_arrays(next(filter(Path.exists, paths), paths[0]))
    account = json.loads(str(stored["account"]))
    lost = np.broadcast_to(False, geometry.shape)
    if stored["unrecoverable"].size:
        bits = np.unpackbits(stored["unrecoverable"], count=math.prod(geometry.shape))
        lost = bits.reshape(geometry.shape).view(bool)
    fit: Factors | np.ndarray
    if "completed" in stored:
        fit = stored["completed"]
    else:
        layout = matricize(str(stored["matricization"]), geometry.shape, geometry.spacing)
        fit = Factors(stored["left"], stored["right"], layout)
    return Completion(Status(account["status"]), account["misfit"], lost, fit), account
