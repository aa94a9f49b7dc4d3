"""The methods by name, and the function that runs one on a slice."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from threadpoolctl import threadpool_limits

from seisfill.errors import SeisfillError, unknown, warn
from seisfill.estimators.grid import predictors as plain
from seisfill.estimators.grid import wrappers
from seisfill.estimators.grid.blind import Estimate, check, hold_out
from seisfill.estimators.grid.stacking import Stacking
from seisfill.geometry.grids.layout import Spacing
from seisfill.lowrank.lr_bpdn import LevelSet
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.problem import Problem, pose
from seisfill.lowrank.result import Completion
from seisfill.lowrank.smooth import SmoothPrimalDual
from seisfill.lowrank.solver import LowRank

# In the order that `auto` tries them: the cheap ones first, and low rank last.
PREDICTORS = (
    plain.KRIGING,
    plain.COMMON_RECEIVER,
    plain.EXACT_OFFSET,
    plain.OFFSET_MEAN,
    plain.KRIGING.wrapped("local-terms", wrappers.local_terms),
    plain.OFFSET_MEAN.wrapped("local-terms", wrappers.local_terms),
    plain.WAVENUMBER,
    plain.WAVENUMBER.wrapped("local-terms", wrappers.local_terms),
    plain.WAVENUMBER.wrapped("side-terms", wrappers.side_terms),
    plain.KRIGING.wrapped("terms", wrappers.terms),
    plain.KRIGING.wrapped("filter", wrappers.noise_filter),
    plain.RECIPROCITY,
    plain.LOW_RANK,
    plain.LOW_RANK.wrapped("balance", wrappers.balance),
    plain.LOW_RANK.wrapped("terms", wrappers.terms),
)
METHODS: dict[str, Callable[..., Stacking | LowRank]] = {
    "auto": partial(Stacking, PREDICTORS),
    "primal-dual": PrimalDual,
    "primal-dual+smooth": SmoothPrimalDual,
    "lr-bpdn": LevelSet,
    **{one.name: partial(Stacking, (one,)) for one in PREDICTORS},
}


@dataclass(frozen=True)
class Untuned:
    """One of the paper's methods, which take their rank and eta as given."""

    solver: LowRank

    def fit(self, problem: Problem, gaps: np.ndarray) -> Self:
        return self

    def predict(self, problem: Problem, wanted: np.ndarray) -> Estimate:
        return Estimate(self.solver.complete(problem))


def make_method(name: str, **options: Any) -> Stacking | Untuned:
    """The named method with its options checked. An option that is None keeps its default."""
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    given = {key: value for key, value in options.items() if value is not None}
    accepted = signature(METHODS[name]).parameters
    for key in sorted(given.keys() - accepted):
        takers = [other for other, make in METHODS.items() if key in signature(make).parameters]
        if not takers:
            raise unknown(f"{name} option", key, accepted)
        raise SeisfillError(
            f"The method {name} takes no {key}. Leave it out, or choose {' or '.join(takers[:3])}."
        )
    method = METHODS[name](**given)
    return method if isinstance(method, Stacking) else Untuned(method)


def shortfalls(method: str, lost: int, unseen_share: float) -> Iterator[str]:
    if lost:
        yield (
            f"{method} cannot recover {lost:,} traces, which are zero, and marked as dead or "
            "`unrecoverable`. Nothing recorded ties them down: they lie far from every recorded "
            "offset, or under low rank on an empty grid line or between regular shots."
            + " The method auto copes with more kinds of gap."
            * (method != "auto")
        )
    if unseen_share > 0.01:
        yield (
            f"{unseen_share:.0%} of the new traces lie at offsets that no shot recorded. They are "
            "extrapolated, and may be far worse than the expected SNR."
        )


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
        method: The name of a method; docs/methods.md lists them and their `options`.
        rank: The rank of the low-rank fit.
        eta: The misfit to fit to, relative to the norm of the recorded data.
        seed: Seeds every random choice.
        spacing: The station intervals, if those of sources and receivers differ.
        dtype: The working precision, complex64 or complex128.
        denoise: Return the fit at the recorded traces too, as the paper's methods always do.
    """
    estimator = make_method(method, rank=rank, eta=eta, **options)
    problem, unseen_share = pose(observed, mask, spacing, dtype, seed), 0
    # NumPy and SciPy each bring a BLAS, whose threads fight over the many small products here.
    with threadpool_limits(1):
        if isinstance(estimator, Untuned):  # timed against each other, so with no blind check
            completion = estimator.solver.complete(problem)
        else:
            blind = hold_out(problem, ~problem.mask, seed)
            checked = check(estimator, problem, ~problem.mask | bool(denoise), blind)
            completion, unseen_share = checked.completion, checked.notes["unseen_share"]
    for warning in shortfalls(method, int(completion.unrecoverable.sum()), unseen_share):
        warn(warning)
    return completion
