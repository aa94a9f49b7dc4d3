"""A researcher's own solver: a Python file with a function called `solve`.

The function is given those of these arguments that it names, and the options of the config:

    observed   the slice as a complex matrix of unit norm, with zeros where nothing was recorded
    mask       a boolean matrix, true where `observed` was recorded
    rank, eta  the study's rank at this frequency, and the misfit to fit to
    seed       an integer for the random start
    report     a function to call with (L, R) after each iteration, for the curves of the race

It returns factors (L, R) whose product L Rᴴ is the completed matrix, or that matrix itself.
"""

import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from seisfill.errors import SeisfillError, unknown
from seisfill.lowrank.matricization import Matricization, matricize
from seisfill.lowrank.problem import Problem
from seisfill.lowrank.result import Completion, Factors, Status, Step
from seisfill.lowrank.solver import ETA_TOLERANCE
from seisfill.snr import energy
from seisfill.study.methods import Monitor

_SUPPLIED = ("observed", "mask", "rank", "eta", "seed", "report")
_VARIADIC = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD


def load_function(path: Path) -> Callable[..., Any]:
    """Import the file, and return its function `solve`."""
    if not path.is_file():
        raise SeisfillError(
            f"{path} does not exist. Give its path from the folder that snakemake runs in."
        )
    return _imported(path, path.stat().st_mtime_ns)


@cache
def _imported(path: Path, modified: int) -> Callable[..., Any]:
    specification = importlib.util.spec_from_file_location(f"own_solver_{path.stem}", path)
    if not (specification and specification.loader):
        raise SeisfillError(f"{path} is not a Python file. Give one whose name ends in .py.")
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    sys.path.append(str(path.absolute().parent))  # so that it can import the files beside it
    try:
        specification.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise SeisfillError(f"{path} cannot be imported. {type(error).__name__}: {error}") from None
    if not callable(getattr(module, "solve", None)):
        raise SeisfillError(f"{path} has no function `solve`. Give your solver that name.")
    return module.solve


def check_arguments(path: Path, options: Mapping[str, Any]) -> None:
    """Refuse options that the function does not take, and arguments that nothing supplies."""
    parameters = inspect.signature(load_function(path)).parameters
    if not {"observed", "mask"} <= parameters.keys():
        raise SeisfillError(f"`solve` in {path} must have the arguments `observed` and `mask`.")
    defaults = {
        name: parameter.default
        for name, parameter in parameters.items()
        if name not in _SUPPLIED and parameter.kind not in _VARIADIC
    }
    for name, value in options.items():
        if name not in defaults:
            raise unknown("option", name, list(defaults) or ["none, for `solve` names no others"])
        _check_kind(name, value, defaults[name])
    for name, default in defaults.items():
        if name not in options and default is inspect.Parameter.empty:
            raise SeisfillError(
                f"`solve` in {path} needs `{name}`. Give it a default, or a value in the options."
            )


def _check_kind(name: str, value: Any, default: Any) -> None:
    """Refuse text for a switch or a number. Python would take "false" for true."""
    if isinstance(default, bool) and not isinstance(value, bool):
        raise SeisfillError(f"{name} is {value!r}. Give true or false, without quotes.")
    if isinstance(default, int | float) and isinstance(value, str):
        raise SeisfillError(f"{name} is the text {value!r}. Give a number, such as 0.001.")


def complete(
    problem: Problem,
    monitor: Monitor | None,
    *,
    method: str,
    file: str,
    matricization: str | None = None,
    **options: Any,
) -> Completion:
    """Run the function in `file` on a slice, and measure the misfit of what it returns."""
    layout = matricize(matricization, problem.shape, problem.spacing)
    mask = np.broadcast_to(problem.mask, problem.shape)
    observed = np.where(mask, problem.observed, 0).astype(problem.dtype, copy=False)
    norm = float(energy(observed)) ** 0.5
    nothing_lost = np.broadcast_to(False, problem.shape)
    if norm == 0:
        return Completion(Status.ZERO_DATA, 0.0, nothing_lost, observed)

    def report(left: np.ndarray, right: np.ndarray) -> None:
        if monitor:  # the race measures the time and the misfit for itself
            monitor(Step(np.nan, np.nan, 0, 0), _factors(method, left, right, layout, norm))

    function = load_function(Path(file))
    supplied = options | {"seed": problem.seed, "report": report}
    supplied |= {"observed": layout.to_matrix(observed / norm), "mask": layout.to_matrix(mask)}
    named = inspect.signature(function).parameters
    answer = function(**{name: value for name, value in supplied.items() if name in named})

    fit: Factors | np.ndarray
    if isinstance(answer, tuple | list) and len(answer) == 2:
        fit = _factors(method, answer[0], answer[1], layout, norm)
        completed = fit.to_array()
    elif getattr(answer, "shape", None) == layout.shape:
        fit = completed = layout.to_slice(np.asarray(answer, problem.dtype) * norm)
    else:
        shape = (len(answer),) if isinstance(answer, tuple | list) else np.shape(answer)
        raise SeisfillError(
            f"{method} returned {type(answer).__name__} of shape {shape}. "
            f"Return factors (L, R), or a matrix of shape {layout.shape}."
        )
    if not np.isfinite(completed).all():
        raise SeisfillError(f"{method} returned NaN or infinity. Check that it does not diverge.")
    misfit = float(energy(completed * mask - observed)) ** 0.5 / norm
    reached = misfit <= ETA_TOLERANCE * options["eta"]
    status = Status.CONVERGED if reached else Status.ETA_NOT_REACHED
    return Completion(status, misfit, nothing_lost, fit)


def _factors(method: str, left: Any, right: Any, layout: Matricization, norm: float) -> Factors:
    """Check the solver's factors, and return them in the units of the data."""
    left, right, (rows, columns) = np.asarray(left), np.asarray(right), layout.shape
    if left.ndim != 2 or len(left) != rows or right.shape != (columns, left.shape[1]):
        raise SeisfillError(
            f"{method} gave factors of shapes {left.shape} and {right.shape}. Give L as "
            f"({rows}, rank) and R as ({columns}, rank), so that the matrix is L @ R.conj().T."
        )
    return Factors(left * norm, right, layout)
