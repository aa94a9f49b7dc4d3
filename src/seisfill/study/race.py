"""The race: each method's SNR against its own time, and what it costs to reach a given SNR."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain, product
from time import thread_time
from typing import Any

import numpy as np
import pandas as pd

from seisfill.lowrank.result import Factors, Step
from seisfill.study import PRIMAL_DUAL, Map
from seisfill.study.dataset import Dataset
from seisfill.study.experiment import Experiment, Solver
from seisfill.study.ranks import TIE_DB
from seisfill.study.storage import Row

FRUGAL = "primal-dual, fewest inner iterations"
FINISH_DB = 0.5  # the last of the goals, which lie below the lower of the methods' final SNRs
_MARGINS_DB = (10, 3, FINISH_DB)
_INNER_ITERATIONS = (5, 10, 20, 30, 50, 70, 100, 200, 500)
# Scoring takes longer than a step does, so after the first few only some are scored.
_ALL_SCORED, _THEN_AT_GROWTH = 20, 1.15


def repeated(
    attempt: Callable[[Experiment, int, Solver, bool], list[Row]],
    dataset: Dataset,
    ranks: Mapping[int, int],
    solver: Solver,
    sampling: Mapping[str, Any],
    seeds: Sequence[int],
    workers: Map,
) -> pd.DataFrame:
    """An attempt with each seed's mask and start, in the middles of the band's lowest and highest
    third. It is told whether the seed is the first."""

    def once(case: tuple[int, int]) -> list[Row]:
        seed, bin = case
        experiment = Experiment(dataset, dataset.geometry.decimated(seed, sampling))
        rows = attempt(
            experiment, bin, solver | {"rank": ranks[bin], "seed": seed}, seed == seeds[0]
        )
        return [{"seed": seed} | row for row in rows]

    bins = dataset.geometry.bins
    middles = sorted({bins[len(bins) // 6], bins[-1 - len(bins) // 6]})
    return pd.DataFrame(chain(*workers(once, product(seeds, middles))))


def race(experiment: Experiment, bin: int, solver: Solver, is_first: bool) -> list[Row]:
    """One history, and in primal-dual's first repeat another with no inner iteration to spare."""
    rows = _history(experiment, bin, solver)
    for count in _INNER_ITERATIONS if is_first and solver["method"] == PRIMAL_DUAL else ():
        frugal = solver | {"subproblem": "primal-dual", "inner_iterations": count}
        if experiment.trial(bin, frugal)["snr_removed"] >= rows[-1]["snr_removed"] - TIE_DB:
            labels = {"method": FRUGAL, "inner_iterations": count}
            return rows + [row | labels for row in _history(experiment, bin, frugal)]
    return rows


def _history(experiment: Experiment, bin: int, solver: Solver) -> list[Row]:
    """Misfit and SNR along a solve. The scoring is off the solver's clock, and unseen by it."""
    score = experiment.scorer(bin)
    rows: list[Row] = []
    scoring_seconds, scored = 0.0, 0

    def monitor(step: Step, factors: Factors) -> None:
        nonlocal scoring_seconds, scored
        now, count = thread_time(), len(rows) + 1
        rows.append({"iteration": count, **vars(step), "seconds": now - scoring_seconds})
        if count <= _ALL_SCORED or count >= _THEN_AT_GROWTH * scored:
            rows[-1] |= score(factors.to_array())
            scored = count
        scoring_seconds += thread_time() - now

    completion, account = experiment.solve(bin, solver | {"monitor": monitor})
    start = thread_time() - account["seconds"]
    if not rows:  # an all-zero slice is solved in no steps
        rows.append({"iteration": 0, **vars(Step(start, 0.0, 0, 0))})
    rows[-1] |= score(completion.to_array())
    labels = {key: account.get(key) for key in ("method", "frequency", "rank", "inner_iterations")}
    return [labels | row | {"seconds": row["seconds"] - start} for row in rows]


def finishes(histories: pd.DataFrame) -> pd.DataFrame:
    """Each solve's last step."""
    return histories.groupby(["seed", "frequency", "method"], sort=False).tail(1)


def costs_to_reach(histories: pd.DataFrame) -> pd.DataFrame:
    """The cost at which each solve first reaches each goal, between its scored steps."""
    ends = finishes(histories).query(f"method != {FRUGAL!r}")
    lower = ends.groupby(["seed", "frequency"]).snr_removed.min()
    curves = histories.dropna(subset="snr_removed").groupby(["seed", "frequency", "method"])
    rows = []
    for ((seed, frequency, method), curve), margin in product(curves, _MARGINS_DB):
        goal = lower[seed, frequency] - margin
        last = int(np.argmax(curve.snr_removed >= goal))
        around = curve.iloc[max(last - 1, 0) : last + 1]
        at_goal = partial(np.interp, goal, around.snr_removed)
        rows.append(
            {"frequency": frequency, "seed": seed, "margin": margin, "snr_removed": goal}
            | {"method": method, "inner_iterations": curve.inner_iterations.iloc[0]}
            | {cost: at_goal(around[cost]) for cost in ("seconds", "passes", "operator_calls")}
        )
    return pd.DataFrame(rows)
