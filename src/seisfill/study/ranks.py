"""The paper's choice of rank: the best at two frequencies, and a straight line between them.

"Best" is by SNR against the removed traces, which no user of a real survey has.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment, Solver, Trial
from seisfill.study.job import Workers
from seisfill.study.storage import Row, load_rows

TIE_DB = 0.1  # SNR levels off with rank; without a margin, rounding would choose

Anchors = dict[float, int]  # the rank at each of a few frequencies


def scan_ranks(
    experiment: Experiment,
    solver: Solver,
    frequencies: Sequence[float],
    candidates: Sequence[int],
    workers: Workers,
) -> list[Row]:
    trials = [
        Trial(bin, {**solver, "rank": rank})
        for bin in experiment.geometry.nearest_bins(frequencies)
        for rank in sorted(candidates)
    ]
    return experiment.run(trials, workers)


def best_ranks(scan: Sequence[Row]) -> Anchors:
    """At each frequency, the lowest rank that ties with the best."""
    curves: dict[float, dict[int, float]] = {}
    for row in scan:
        curve = curves.setdefault(float(row["frequency"]), {})
        curve[int(row["rank"])] = float(row["snr_whole"])
    return {
        frequency: min(rank for rank, snr in curve.items() if snr >= max(curve.values()) - TIE_DB)
        for frequency, curve in curves.items()
    }


def ranks_by_bin(geometry: Geometry, anchors: Anchors) -> dict[int, int]:
    """Linear between the anchors, and level beyond them."""
    known, ranks = zip(*sorted(anchors.items()), strict=True)
    return {bin: round(np.interp(geometry.frequency(bin), known, ranks)) for bin in geometry.bins}


def rank_table(
    geometry: Geometry,
    scan: Sequence[Path],
    frequencies: Sequence[float],
    fixed: Sequence[int] | None,
) -> list[Row]:
    """A rank for every frequency: from the `fixed` ones if there are any, else from the scan."""
    anchors = dict(zip(frequencies, fixed, strict=True)) if fixed else best_ranks(load_rows(*scan))
    return [
        {"bin": bin, "frequency": geometry.frequency(bin), "rank": rank}
        for bin, rank in ranks_by_bin(geometry, anchors).items()
    ]


def load_ranks(path: Path, bins: Sequence[int]) -> dict[int, int]:
    ranks = {int(row["bin"]): int(row["rank"]) for row in load_rows(path)}
    return {bin: ranks[bin] for bin in bins}
