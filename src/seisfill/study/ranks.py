"""The paper's choice of rank: the best at two frequencies, and a straight line between them.

"Best" is by SNR against the removed traces, which no user of a real survey has.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from seisfill.study import PRIMAL_DUAL, Map
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment, Solver
from seisfill.study.storage import load_table

TIE_DB = 0.1  # SNR levels off with rank; without a margin, rounding would choose


def scan_ranks(
    experiment: Experiment,
    solver: Solver,
    frequencies: Sequence[float],
    candidates: Sequence[int],
    workers: Map,
) -> pd.DataFrame:
    solvers = [solver | {"rank": rank} for rank in sorted(candidates)]
    cases = product(experiment.geometry.nearest_bins(frequencies), solvers)
    return pd.DataFrame(workers(lambda case: experiment.trial(*case), cases))


def best_ranks(scan: pd.DataFrame) -> dict[float, int]:
    """At each frequency, the lowest rank that ties with primal-dual's best."""
    scan = scan[scan.method == PRIMAL_DUAL]
    best = scan.groupby("frequency").snr_whole.transform("max")
    return scan[scan.snr_whole >= best - TIE_DB].groupby("frequency")["rank"].min().to_dict()


def rank_table(geometry: Geometry, anchors: Mapping[float, int]) -> pd.DataFrame:
    """A rank for every bin: linear between the anchors' frequencies, and level beyond them."""
    frequencies = np.divide(geometry.bins, geometry.duration)
    ranks = np.interp(frequencies, list(anchors), list(anchors.values())).round().astype(int)
    return pd.DataFrame({"bin": geometry.bins, "frequency": frequencies, "rank": ranks})


def load_ranks(path: Path) -> dict[int, int]:
    return load_table(path).set_index("bin")["rank"].to_dict()
