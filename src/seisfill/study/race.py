"""The race: each method's SNR against its own time, and what it costs to reach a given SNR.

It is run at a few frequencies spread over the band, once for each seed's mask and random start.
Primal-dual goes first. The others are then asked for the misfit that it ended with, so that their
SNRs can be compared at equal misfit.

A *history* has a row for each step of a solve. Its column `snr` is the SNR on a fixed sample of
the removed traces. Its last row also has the exact `snr_whole` and `snr_removed`.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.result import Completion, Factors, Step
from seisfill.snr import decibels, energy
from seisfill.study import FIXED_COUNTS, PRIMAL_DUAL, PUBLISHED_RIVAL, Map, Row, Solver
from seisfill.study.dataset import Geometry
from seisfill.study.experiment import Experiment, clock_for, logged
from seisfill.study.methods import takes_rank
from seisfill.study.ranks import TIE_DB

FINISH_DB = 0.5  # the last goal lies this far below the lower of the paper's methods' final SNRs
_MARGINS_DB = (10, 3, FINISH_DB)
INNER_ITERATIONS = (50, 100, 200, 500, 1000)
# Scoring takes longer than a step does, so after the first few steps only some are scored.
_ALL_SCORED, _THEN_AT_GROWTH = 30, 1.1
_SAMPLED_ROWS = 400  # of the slice's matrix
_SOLVE = ["seed", "frequency", "method"]
_COSTS = ("seconds", "passes", "operator_calls")


def spread_bins(geometry: Geometry, count: int) -> list[int]:
    """Choose the middles of `count` equal parts of the band, which together stand for all of it."""
    bins = geometry.bins
    return sorted({bins[(2 * part + 1) * len(bins) // (2 * count)] for part in range(count)})


def race(
    experiments: Sequence[Experiment],
    solver: Solver,
    ranks: dict[int, int],
    workers: Map,
    leader: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Follow one method at each bin of `ranks` in each experiment.

    `leader` is what this returned for primal-dual, unless that is the method.
    """
    bins, duration = list(ranks), experiments[0].geometry.duration
    if not takes_rank(solver):
        results = workers(lambda each: _single_steps(each, bins, solver), experiments)
        return pd.DataFrame(logged(row for rows in results for row in rows))

    misfits = {}
    if solver["method"] == FIXED_COUNTS:
        assert leader is not None
        solver = solver | fewest_counts(experiments[0], solver, ranks, leader, workers)
    elif leader is not None:
        for end in finishes(leader).itertuples():
            misfits[end.seed, round(end.frequency * duration)] = min(end.misfit, 0.99)

    def follow(case: tuple[int, Experiment]) -> list[Row]:
        bin, experiment = case
        eta = misfits.get((experiment.seed, bin), solver["eta"])
        given = {"rank": ranks[bin], "seed": experiment.seed, "eta": eta}
        return history(experiment, bin, solver | given)

    rows = []
    for steps in workers(follow, product(bins, experiments)):
        logged(steps[-1:])
        rows += steps
    return pd.DataFrame(rows)


def fewest_counts(
    experiment: Experiment,
    solver: Solver,
    ranks: dict[int, int],
    leader: pd.DataFrame,
    workers: Map,
) -> Solver:
    """Choose the paper's K₀ and K₁, for which it gives no values, unless the options do.

    They are the fewest sweeps, and then the fewest inner iterations, that bring every frequency of
    the first experiment close to the SNR of a solve that stops by itself.
    """
    curves = [curve for _, curve in leader[leader.seed == experiment.seed].groupby("frequency")]
    goals = [curve.snr_removed.iloc[-1] - FINISH_DB / 2 for curve in curves]
    needed = [curve.iteration[curve.snr >= curve.snr.iloc[-1] - TIE_DB].min() for curve in curves]
    counts = {"sweeps": solver.get("sweeps") or max(int(max(needed)), 1)}
    for count in (
        [solver["inner_iterations"]] if solver.get("inner_iterations") else INNER_ITERATIONS
    ):
        counts["inner_iterations"] = count
        solvers = [solver | counts | {"rank": rank} for rank in ranks.values()]
        trials = list(workers(experiment.trial, ranks, solvers))
        if all(row["snr_removed"] >= goal for row, goal in zip(trials, goals, strict=True)):
            break
    print("Every frequency gets {sweeps} sweeps of {inner_iterations} iterations".format(**counts))
    return counts


class _Sample:
    """Some rows of a slice's matrix, on which the factors of each step are quickly scored."""

    def __init__(self, experiment: Experiment, bin: int, solver: Solver) -> None:
        geometry, dataset = experiment.geometry, experiment.dataset
        self.layout = matricize(solver.get("matricization"), geometry.shape, geometry.spacing)
        self.rows = np.random.default_rng(0).permutation(self.layout.shape[0])[:_SAMPLED_ROWS]
        self.recorded = self.of(np.broadcast_to(experiment.mask, geometry.shape))
        self.removed = self.of(np.broadcast_to(dataset.known & ~experiment.mask, geometry.shape))
        self.truth, self.observed = self.of(dataset.truth(bin)), self.of(experiment.observed(bin))
        self.signal = energy(self.truth * self.removed)

    def of(self, values: np.ndarray) -> np.ndarray:
        return self.layout.to_matrix(values)[self.rows]

    def product(self, factors: Factors) -> np.ndarray:
        return factors.left[self.rows] @ factors.right.conj().T

    def snr(self, estimate: np.ndarray) -> float:
        return float(decibels(self.signal, energy((self.truth - estimate) * self.removed)))

    def final_snr(self, completion: Completion) -> float:
        factors = completion.factors
        return self.snr(self.product(factors) if factors else self.of(completion.to_array()))

    def misfit(self, estimate: np.ndarray) -> float:
        error = energy(estimate * self.recorded - self.observed)
        return float(error / (energy(self.observed) or 1)) ** 0.5


def history(experiment: Experiment, bin: int, solver: Solver) -> list[Row]:
    """Follow misfit and SNR along a solve. The scoring is off its clock, and unseen by it."""
    sample, clock = _Sample(experiment, bin, solver), clock_for(solver)
    rows: list[Row] = []
    scoring_seconds, scored = 0.0, 0

    def monitor(step: Step, factors: Factors) -> None:
        nonlocal scoring_seconds, scored
        now, count = clock(), len(rows) + 1
        row = {"iteration": count, "seconds": now - scoring_seconds, "misfit": step.misfit}
        row |= {"passes": step.passes or np.nan, "operator_calls": step.operator_calls or np.nan}
        if count <= _ALL_SCORED or count >= _THEN_AT_GROWTH * scored:
            estimate, scored = sample.product(factors), count
            row["snr"] = sample.snr(estimate)
            if np.isnan(step.misfit):  # a user's solver reports only its factors
                row["misfit"] = sample.misfit(estimate)
        rows.append(row)
        scoring_seconds += clock() - now

    completion, account = experiment.solve(bin, solver, monitor, experiment.observed(bin))
    start = clock() - account["seconds"]
    for row in rows:
        row["seconds"] -= start
    account["seconds"] -= scoring_seconds
    last = _last_step(experiment, bin, completion, account, sample) | {"iteration": len(rows)}
    last["inner_iterations"] = solver.get("inner_iterations")
    labels = {key: last[key] for key in (*_SOLVE, "rank", "inner_iterations")}
    return [labels | row for row in [*rows[:-1], last]]


def _single_steps(experiment: Experiment, bins: list[int], solver: Solver) -> list[Row]:
    """Run a method that does not iterate, whose history at each frequency is one point."""
    solves = experiment.solves(bins, solver | {"seed": experiment.seed})
    return [
        _last_step(experiment, bin, completion, account, _Sample(experiment, bin, solver))
        for bin, (completion, account) in zip(bins, solves, strict=True)
    ]


def _last_step(
    experiment: Experiment, bin: int, completion: Completion, account: Row, sample: _Sample
) -> Row:
    row = {"seed": experiment.seed, "iteration": 1, "inner_iterations": None} | account
    del row["steps"], row["unrecoverable"]
    scores = experiment.scorer(bin)(completion.to_array())
    return row | {"snr": sample.final_snr(completion)} | scores


def finishes(histories: pd.DataFrame) -> pd.DataFrame:
    """Keep the last step of each solve."""
    return histories.groupby(_SOLVE, sort=False).tail(1)


def costs_to_reach(histories: pd.DataFrame) -> pd.DataFrame:
    """Find the cost at which each solve first reaches each goal, between its scored steps.

    The goals lie some margins below the lower final SNR of the paper's two methods. The costs of a
    solve that never reaches one are left empty.
    """
    ends = finishes(histories)
    ends = ends[ends.method.isin([PRIMAL_DUAL, PUBLISHED_RIVAL])]
    lower = ends.groupby(["seed", "frequency"]).snr.min()
    curves = histories.dropna(subset="snr").groupby(_SOLVE)
    rows = []
    for ((seed, frequency, method), curve), margin in product(curves, _MARGINS_DB):
        goal = lower[seed, frequency] - margin
        row = {"frequency": frequency, "seed": seed, "margin": margin, "snr_removed": goal}
        row |= {"method": method, "inner_iterations": curve.inner_iterations.iloc[0]}
        row |= dict.fromkeys(_COSTS, np.nan)
        if (curve.snr >= goal).any():
            first = int(np.argmax(curve.snr >= goal))
            around = curve.iloc[max(first - 1, 0) : first + 1]
            row |= {c: np.interp(goal, around.snr, around[c].astype(float)) for c in _COSTS}
        rows.append(row)
    return pd.DataFrame(rows)
