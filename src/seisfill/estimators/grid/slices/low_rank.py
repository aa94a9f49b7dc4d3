"""The paper's completion, with its rank and eta tuned on hidden shots."""

from dataclasses import replace
from itertools import islice

import numpy as np

from seisfill.estimators.grid.slices.gathers import Gathers
from seisfill.estimators.grid.slices.task import Fit, Form, Memory, Task
from seisfill.geometry.grids.layout import Spacing
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Factors
from seisfill.lowrank.sampled import sample

_TIGHTEST_ETA = 1e-3  # single precision cannot measure a much smaller misfit
_PATIENCE = 3  # sweeps


def low_rank(task: Task, memory: Memory) -> Fit:
    """Run primal-dual on its fastest path, and stop where the hidden shots come back best.

    One solve visits many ranks and etas, since the rank grows while eta tightens. The best
    number of sweeps goes into `memory`, and later fits of the slice stop there.
    """
    gathers = task.gathers
    if not gathers.values.any():  # all that was not silent is hidden
        silence = np.zeros((len(task.places), *gathers.spread), gathers.values.dtype)
        return Fit(silence, np.ones(silence[: len(task.targets)].shape, bool))
    problem = _as_problem(gathers, task.seed)
    matrix = sample(problem, matricize(None, problem.shape, problem.spacing))
    solver = PrimalDual(rank=task.rank, subproblem="closed-form", grow_rank=task.rank is None)
    eta = _TIGHTEST_ETA if task.eta is None else max(task.eta, _TIGHTEST_ETA / 2)
    path = solver.iterate(matrix, solver.rank_for(matrix), eta, np.random.default_rng(task.seed))

    judge = None if "sweeps" in memory else task.judge
    errors = [np.inf]
    for count, iterate in enumerate(islice(path, memory.get("sweeps")), 1):
        if judge:
            factors = matrix.factors(iterate.left, iterate.right)
            errors.append(judge(_shots(gathers, factors, task.targets)))
        if errors[-1] == min(errors):
            best, sweeps = iterate, count
        if _has_stalled(errors):
            break
    memory.setdefault("sweeps", sweeps)

    lost = matrix.unrecoverable(problem.mask, problem.shape)
    fit = Fit(
        _shots(gathers, matrix.factors(best.left, best.right), task.places),
        ~replace(gathers, mirrored=False).take(lost, task.targets),
        choices={"rank": best.left.shape[-1], "eta": best.misfit},
    )
    fit.prediction[~fit.covered] = 0
    return fit


LOW_RANK = Form("low-rank", low_rank, factorises=True, short_range=True)


def _has_stalled(errors: list[float]) -> bool:
    """Say whether the errors have stopped falling, or fall too slowly to overtake the best form,
    whose error is 1."""
    if len(errors) <= 2 * _PATIENCE:
        return False
    before, now = min(errors[:-_PATIENCE]), min(errors[-_PATIENCE:])
    after_twice_as_long_again = now * (now / before) ** 2
    return now >= 0.97 * before or after_twice_as_long_again > 1.5


def _as_problem(gathers: Gathers, seed: int) -> Problem:
    """Lay the gathers out as a whole slice again, which is what the solvers take."""
    known = gathers.known[:, :1, :1] if gathers.known.all() else gathers.known
    observed = np.zeros((*gathers.grid, *gathers.spread), gathers.values.dtype)
    mask = np.zeros((*gathers.grid, *known.shape[1:]), bool)
    observed[tuple(gathers.stations.T)], mask[tuple(gathers.stations.T)] = gathers.values, known
    if gathers.is_line:
        observed, mask = observed[:, 0, :, 0], mask[:, 0, :, 0]
    return Problem(observed, mask, Spacing(tuple(gathers.ratio), (1.0, 1.0)), observed.dtype, seed)


def _shots(gathers: Gathers, factors: Factors, stations: np.ndarray) -> np.ndarray:
    """Multiply out the factors at only these source stations."""
    if gathers.is_line:
        return factors.to_array()[stations[:, 0], :, None]
    left = factors.left.reshape(gathers.grid[0], gathers.spread[0], -1)
    right = factors.right.conj().reshape(gathers.grid[1], gathers.spread[1], -1)
    return np.stack([left[x] @ right[y].T for x, y in stations])
