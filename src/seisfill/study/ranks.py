"""The paper's choice of rank: the best at two frequencies, and a straight line between them.

"Best" is by SNR against the removed traces, which no user of a real survey has.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from seisfill.lowrank.result import Status
from seisfill.study import PRIMAL_DUAL, Map, Solver
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment, logged
from seisfill.study.storage import load_table

TIE_DB = 0.1  # SNR levels off with rank; without a margin, rounding would choose


def scan_ranks(
    experiment: Experiment,
    solver: Solver,
    frequencies: Sequence[float],
    candidates: Sequence[int],
    workers: Map,
) -> pd.DataFrame:
    """Try every candidate rank at each frequency."""
    solvers = [solver | {"rank": rank} for rank in sorted(candidates)]
    cases = product(experiment.geometry.nearest_bins(frequencies), solvers)
    return pd.DataFrame(logged(workers(lambda case: experiment.trial(*case), cases)))


def best_ranks(scan: pd.DataFrame) -> dict[float, int]:
    """Choose at each frequency the lowest rank that ties with primal-dual's best.

    At a rank that cannot reach eta the paper's problem has no solution, so such a rank is chosen
    only where no candidate reaches it.
    """
    best = {}
    for frequency, trials in scan[scan.method == PRIMAL_DUAL].groupby("frequency"):
        reached = trials[trials.status != Status.ETA_NOT_REACHED]
        eligible = reached if len(reached) else trials
        ties = eligible[eligible.snr_whole >= eligible.snr_whole.max() - TIE_DB]
        best[frequency] = int(ties["rank"].min())
    return best


def rank_table(geometry: Geometry, anchors: Mapping[float, int]) -> pd.DataFrame:
    """Give every bin a rank: linear between the anchors' frequencies, and level beyond them."""
    frequencies = np.divide(geometry.bins, geometry.duration)
    ranks = np.interp(frequencies, list(anchors), list(anchors.values())).round().astype(int)
    return pd.DataFrame({"bin": geometry.bins, "frequency": frequencies, "rank": ranks})


def load_ranks(path: Path) -> dict[int, int]:
    """Read the rank of each bin from a stored `rank_table`."""
    return load_table(path).set_index("bin")["rank"].to_dict()
