"""The methods that a study can run, and the one function that runs any of them on a slice.

There are four kinds. The low-rank solvers take the study's rank and eta, and so does a user's own
solver. The slice predictors tune themselves on the recorded shots. The command's estimators work
on whole traces at their true positions; `estimators.py` runs those.

Each kind's code is named here in a string and imported when it runs. That way `reruns.py` can tell
that a solve depends on its own method alone.
"""

from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from seisfill.geometry.grids.layout import Spacing
from seisfill.lowrank.problem import pose
from seisfill.lowrank.result import Completion, Factors, Step
from seisfill.study import (
    FIXED_COUNTS,
    LR_BPDN,
    PRIMAL_DUAL,
    PUBLISHED_RIVAL,
    SMOOTH,
    WEIGHTED,
    Solver,
)

Monitor = Callable[[Step, Factors], None]

LOW_RANK = {
    PRIMAL_DUAL: "seisfill.lowrank.primal_dual:PrimalDual",
    FIXED_COUNTS: "seisfill.lowrank.primal_dual:PrimalDual",
    PUBLISHED_RIVAL: "seisfill.lowrank.lr_bpdn:LevelSet",
    LR_BPDN: "seisfill.lowrank.lr_bpdn:LevelSet",
    SMOOTH: "seisfill.lowrank.smooth:SmoothPrimalDual",
    WEIGHTED: "seisfill.lowrank.weighted:WeightedPrimalDual",
}
PREDICTORS = ("kriging", "low-rank", "auto")
_PREDICTOR = "seisfill.estimators.grid.methods:complete_slice"
_OWN_SOLVER = "seisfill.study.own_solver:complete"
_OWN_LOADER = "seisfill.study.own_solver:load_function"
_ESTIMATOR = "seisfill.study.estimators:complete_slices"


def is_own(solver: Solver) -> bool:
    return "file" in solver


def takes_rank(solver: Solver) -> bool:
    """Whether the method is given the study's rank and eta."""
    return is_own(solver) or solver["method"] in LOW_RANK


def works_on_traces(solver: Solver) -> bool:
    """Whether the method is one of the command's estimators, which need every frequency."""
    return not takes_rank(solver) and solver["method"] not in PREDICTORS


def entry_point(solver: Solver) -> str:
    """Name the class or function that holds a method's code, as "module:name"."""
    if is_own(solver):
        return _OWN_SOLVER
    if works_on_traces(solver):
        return _ESTIMATOR
    return LOW_RANK.get(solver["method"], _PREDICTOR)


def load(solver: Solver) -> None:
    """Import a method's code, which would otherwise be charged to its first solve."""
    resolve_name(entry_point(solver))
    if is_own(solver):
        resolve_name(_OWN_LOADER)(Path(solver["file"]))


def low_rank_solver(method: str, **options: Any) -> Any:
    """Make one of the low-rank solvers, which checks the values of its options."""
    if method == PUBLISHED_RIVAL:
        options["precondition"] = False
    return resolve_name(LOW_RANK[method])(**options)


def complete(
    observed: np.ndarray,
    mask: np.ndarray,
    spacing: Spacing,
    solver: Solver,
    monitor: Monitor | None = None,
) -> Completion:
    """Fill in one slice. A method that iterates shows each of its steps to `monitor`."""
    options = {key: value for key, value in solver.items() if value is not None}
    if not takes_rank(solver):
        return resolve_name(_PREDICTOR)(observed, mask, spacing=spacing, **options)
    problem = pose(observed, mask, spacing, options.pop("dtype", np.complex64), options.pop("seed"))
    if is_own(solver):
        return resolve_name(_OWN_SOLVER)(problem, monitor, **options)
    return low_rank_solver(monitor=monitor, **options).complete(problem)
