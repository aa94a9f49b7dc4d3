"""Methods that the paper does not have, beside primal-dual at its best.

A fit to the paper's 3 % can never score much above 30 dB, whereas kriging has no such cap. So here
the low-rank methods get a far smaller eta, and the rank that then suits primal-dual best.
"""

from collections.abc import Mapping
from itertools import product

import pandas as pd

from seisfill.lowrank.matricization import matricize
from seisfill.study import PRIMAL_DUAL, SMOOTH, WEIGHTED, Map, Solver
from seisfill.study.experiment import Experiment, logged
from seisfill.study.methods import takes_rank, works_on_traces

_RANK_FACTORS = (1, 1.4, 2)  # a closer fit can use more rank than the study's
_SWEEPS = 40  # twenty tighten eta to 0.001, and the rest let the factors settle


def baseline(
    experiment: Experiment, solver: Solver, ranks: Mapping[int, int], workers: Map
) -> pd.DataFrame:
    """Keep primal-dual's best trial at each bin of `ranks`, among that rank and some higher."""
    geometry = experiment.geometry
    highest = min(matricize(solver.get("matricization"), geometry.shape, geometry.spacing).shape)
    cases = sorted(
        {(bin, min(round(k * ranks[bin]), highest)) for bin, k in product(ranks, _RANK_FACTORS)}
    )
    bins = [bin for bin, _ in cases]
    solvers = [_closely(solver) | {"rank": rank} for _, rank in cases]
    trials = pd.DataFrame(logged(workers(experiment.trial, bins, solvers)))
    return trials.loc[trials.groupby("frequency").snr_removed.idxmax()]


def further_method(
    experiment: Experiment, solver: Solver, baseline: pd.DataFrame, workers: Map
) -> pd.DataFrame:
    """Run a method at the frequencies of the baseline, and at its ranks if it takes any."""
    bins = experiment.geometry.nearest_bins(baseline.frequency.tolist())
    if works_on_traces(solver):
        return pd.DataFrame(logged(experiment.trials(bins, solver)))
    solvers = [
        _closely(solver) | {"rank": rank} if takes_rank(solver) else solver
        for rank in baseline["rank"].tolist()
    ]
    return pd.DataFrame(logged(workers(experiment.trial, bins, solvers)))


def _closely(solver: Solver) -> Solver:
    """Set the primal-dual methods up for a small eta, except where the config's options differ.

    Algorithm 2 would take thousands of iterations to the answer that the closed form gives at once.
    """
    if solver["method"] not in (PRIMAL_DUAL, SMOOTH, WEIGHTED):
        return solver
    subproblem = "primal-dual" if solver.get("inner_iterations") else "closed-form"
    return {"subproblem": subproblem, "sweeps": _SWEEPS} | solver


def means(trials: pd.DataFrame) -> pd.DataFrame:
    """Sum up each method's SNR on the removed traces, and its seconds for a slice."""
    return trials.groupby("method", sort=False, as_index=False).agg(
        frequencies=("frequency", "count"),
        snr_mean=("snr_removed", "mean"),
        snr_min=("snr_removed", "min"),
        snr_max=("snr_removed", "max"),
        seconds=("seconds", "mean"),
    )
