"""Completing a single frequency slice by a named method."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from threadpoolctl import threadpool_limits

from seisfill.errors import SeisfillError, unknown, warn
from seisfill.estimators.grid.slices.ensemble import FORMS, Estimate
from seisfill.estimators.grid.slices.hiding import hidden_traces
from seisfill.estimators.grid.slices.stacking import KRIGING_FORMS, LOW_RANK_FORMS, Stacking
from seisfill.estimators.grid.solution import shortfalls
from seisfill.estimators.grid.solving import reliance_on_offsets, unseen_share
from seisfill.geometry.grids.layout import Spacing
from seisfill.lowrank.methods import SOLVERS
from seisfill.lowrank.problem import Problem, pose
from seisfill.lowrank.result import Completion
from seisfill.lowrank.solver import LowRank
from seisfill.snr import decibels, energy

_WILD = 50  # times the median error of the blind traces
_LEAST_ERROR = 1e-9  # kriging's least nugget; below it, its variance cannot tell gaps apart

_FORMS = {"auto": tuple(FORMS), "kriging": KRIGING_FORMS, "low-rank": LOW_RANK_FORMS}
# Each method, with the names of its options.
METHODS: dict[str, tuple[str, ...]] = {
    "auto": ("rank", "eta"),
    "kriging": (),
    "low-rank": ("rank", "eta"),
    **{name: tuple(option.name for option in fields(kind)) for name, kind in SOLVERS.items()},
}

# Options that leave others with nothing to do.
_OVERRIDES = {
    "sweeps": {"tolerance"},
    "prior": {"schedule", "subproblem", "inner_iterations", "grow_rank"},
}


def make_method(name: str, **options: Any) -> Stacking | LowRank:
    """Return the named method with its options checked. One that is None keeps its default."""
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    given = {key: value for key, value in options.items() if value is not None}
    for key in sorted(given.keys() - METHODS[name]):
        takers = [other for other, accepted in METHODS.items() if key in accepted]
        if not takers:
            raise unknown(f"{name} option", key, METHODS[name] or ["denoise", "seed", "spacing"])
        raise SeisfillError(
            f"The method {name} takes no {key}. Leave it out, or choose {' or '.join(takers[:3])}."
        )
    for option, overridden in _OVERRIDES.items():
        if option in given and (idle := sorted(given.keys() & overridden)):
            raise SeisfillError(
                f"{idle[0]} would have no effect together with {option}. Leave one of the two out."
            )
    return SOLVERS[name](**given) if name in SOLVERS else Stacking(_FORMS[name], **given)


def complete_slice(
    observed: ArrayLike,
    mask: ArrayLike,
    *,
    method: str = "auto",
    rank: int | None = None,
    eta: float | None = None,
    seed: int = 0,
    spacing: Spacing | None = None,
    dtype: DTypeLike = np.complex64,
    denoise: bool = False,
    **options: Any,
) -> Completion:
    """Fill in the missing traces of one frequency slice.

    Args:
        observed: The slice, (sx, sy, rx, ry), or (source, receiver) for a line. Values outside
            the mask are never read.
        mask: True where a trace was recorded: over the sources, or over all the axes (an axis of
            length 1 stands for all its stations).
        method: The name of a method; docs/grid-methods.md lists them and their `options`. The
            default weighs `kriging` and `low-rank` against each other on hidden shots.
        rank: The rank of the low-rank fit.
        eta: The misfit to fit to, relative to the norm of the recorded data.
        seed: Seeds every random choice.
        spacing: The station intervals, if those of sources and receivers differ.
        dtype: The working precision, complex64 or complex128.
        denoise: Return the fit at the recorded traces too, as the paper's methods always do.
    """
    chosen = make_method(method, rank=rank, eta=eta, **options)
    problem, unseen = pose(observed, mask, spacing, dtype, seed), 0.0
    # NumPy and SciPy each bring a BLAS, whose threads fight over the many small products here.
    with threadpool_limits(1):
        if isinstance(chosen, LowRank):  # these are timed against each other, so get no blind test
            completion = chosen.complete(problem)
        else:
            completion = _completed_and_tested(chosen, problem, ~problem.mask | bool(denoise))
            unseen = unseen_share(problem, ~problem.mask) * reliance_on_offsets(completion)
    for warning in shortfalls(int(completion.unrecoverable.sum()), unseen):
        warn(warning)
    return completion


def _completed_and_tested(method: Stacking, problem: Problem, wanted: np.ndarray) -> Completion:
    """Choose the forms without some blind traces, and predict those. Then complete the slice from
    all its traces, and give it the SNR that the blind ones lead us to expect."""
    gaps = ~problem.mask
    blind = hidden_traces(problem, gaps, problem.seed)
    if not blind.any():
        return method.fit(problem, gaps).predict(problem, wanted).completion
    rest = replace(problem, mask=problem.mask & ~blind)
    ensemble = method.fit(rest, gaps)
    signal, error, blind_variance = _tested(ensemble.predict(rest, blind), problem, blind)

    final = ensemble.predict(problem, wanted)
    if not signal:
        return final.completion
    # Gaps that are harder than the blind ones lower the figure, but easier ones never raise it.
    hardness = max(_mean_over(gaps, final.variance) / (blind_variance or np.inf), 1)
    expected = error * hardness + signal * _mean_over(gaps, final.untested_error)
    # A harder gap costs at most the signal itself, which is the error of predicting nothing.
    snr = decibels(signal, max(error, min(expected, signal)))
    return replace(final.completion, expected_snr=float(snr))


def _tested(trial: Estimate, problem: Problem, blind: np.ndarray) -> tuple[float, float, float]:
    """Return the energy of the blind traces and of their error, wild ones aside, and their mean
    kriging variance."""
    rows = np.broadcast_to(blind, problem.shape)
    truth, guess = problem.observed[rows], trial.completion.to_array()[rows]
    misses, guesses = (energy(part[:, None], axis=1) for part in (truth - guess, guess))
    sound = misses <= np.maximum(_WILD * np.median(misses), 2 * guesses)
    signal = float(energy(truth[sound]))
    error = max(float(misses[sound].sum()), _LEAST_ERROR * signal)
    return signal, error, _mean_over(blind, trial.variance)


def _mean_over(mask: np.ndarray, values: np.ndarray | float) -> float:
    """Return the mean of some values over the traces of a mask, or 0 if there are none."""
    mask, values = np.broadcast_arrays(mask, values)
    return float(values.sum(where=mask) / max(np.count_nonzero(mask), 1))
