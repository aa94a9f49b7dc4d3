"""The processor time that a window is expected to take, for a run to announce.

The constants are fitted to the soda-lakes and Compass lines, to small 3D surveys and to a slice of
the paper's size. They cannot foresee noise that keeps a solver going to its limit of rounds.
"""

import math

from seisfill.estimators.grid.chains import Tuned, Untuned
from seisfill.estimators.grid.slices.stacking import LOW_RANK_FORMS
from seisfill.estimators.grid.solving import Setup
from seisfill.estimators.grid.windows import Window
from seisfill.lowrank.lr_bpdn import LevelSet
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.weighted import WeightedPrimalDual

_KRIGING_SECONDS = 8e-4  # for a slice, times the root of its number of cells
_TUNING = 3  # choosing the forms costs so many slices
_TUNED_LOW_RANK = 2  # times as long as kriging
# A sweep: in itself, and for each number in the Gram matrices, the factors and the data's product.
_SWEEP_SECONDS, _GRAM_SECONDS, _FACTOR_SECONDS, _PRODUCT_SECONDS = 1e-3, 1.3e-7, 1.5e-7, 3e-10
_WITH_HOLES = 3  # times as long, where dead traces call for conjugate gradients
# A solve, in such sweeps. From a random start, Algorithm 2's own loop comes on top.
_WARM_SWEEPS, _WEIGHTED_SWEEPS, _COLD_SWEEPS, _LEVEL_SET_SWEEPS = 11, 25, 22, 40
_UNPRECONDITIONED, _ALGORITHM_2_SECONDS = 3, 5e-3


def window_seconds(setup: Setup, window: Window, recorded: int) -> float:
    """Estimate the time to solve a window with so many recorded traces, at all its frequencies."""
    method, count = setup.method, len(setup.bins)
    if isinstance(method, Tuned):
        slices = count + _TUNING * len(method.chains(count))
        factor = _TUNED_LOW_RANK if method.stacking.forms == LOW_RANK_FORMS else 1
        return factor * slices * _KRIGING_SECONDS * math.sqrt(window.size)
    return count * _solve_seconds(method, _sweep_seconds(method, setup, window, recorded))


def _sweep_seconds(method: Untuned, setup: Setup, window: Window, recorded: int) -> float:
    matrix = matricize(method.solver.matricization, window.shape, setup.spacing)
    lines = sum(matrix.shape)
    rank = method.solver.rank or min(max(recorded // (4 * lines), 10), 100)  # as `rank_for` has it
    is_line = len(window.shape) == 2
    grams = lines if is_line else sum(window.shape[:2])
    seconds = _SWEEP_SECONDS + _GRAM_SECONDS * grams * rank**2
    seconds += rank * (_FACTOR_SECONDS * lines + _PRODUCT_SECONDS * recorded)
    gathers = math.prod(window.shape[:2]), math.prod(window.shape[2:])
    has_holes = not is_line and all(recorded % size for size in gathers)
    return seconds * _WITH_HOLES if has_holes else seconds


def _solve_seconds(method: Untuned, sweep: float) -> float:
    solver = method.solver
    if isinstance(solver, LevelSet):
        return sweep * _LEVEL_SET_SWEEPS * (1 if solver.precondition else _UNPRECONDITIONED)
    if method.warm_start:
        return sweep * (
            _WEIGHTED_SWEEPS if isinstance(solver, WeightedPrimalDual) else _WARM_SWEEPS
        )
    if solver.subproblem == "primal-dual":
        sweep += _ALGORITHM_2_SECONDS
    return sweep * (solver.sweeps or _COLD_SWEEPS)
