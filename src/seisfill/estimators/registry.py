"""The one table of methods, and how a method's name and options become an estimator."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from pkgutil import resolve_name
from typing import Any, NamedTuple

from seisfill.errors import SeisfillError, unknown
from seisfill.estimators.base import Estimator
from seisfill.estimators.conditioning.estimator import Conditioned


class Method(NamedTuple):
    """Where an estimator's class is. It is imported on first use, since numba is slow to load.

    Attributes:
        place: Its module within `seisfill.estimators`, a colon, and its name.
        conditioned: Whether bad traces and the mean are taken out before it sees the traces.
    """

    place: str
    conditioned: bool = True


METHODS = {
    "auto": Method("auto:Auto", conditioned=False),  # the estimators that it chooses are
    "moveout-kriging": Method("kriging.estimator:MoveoutKriging"),
    "slopes": Method("slopes.estimator:SlopeKriging"),
    "mean": Method("mean:PlainMean", conditioned=False),  # a baseline, and so left plain
    "kriging": Method("grid.estimator:GridKriging"),
    "low-rank": Method("grid.estimator:TunedLowRank"),
    # The paper's solvers take the traces as they are.
    "primal-dual": Method("grid.estimator:GridPrimalDual", conditioned=False),
    "primal-dual+smooth": Method("grid.estimator:GridSmoothPrimalDual", conditioned=False),
    "primal-dual+weighted": Method("grid.estimator:GridWeightedPrimalDual", conditioned=False),
    "lr-bpdn": Method("grid.estimator:GridLevelSet", conditioned=False),
}
# An estimator with a field `grids` gets these three from the run. They are not among its options.
_RUN_FIELDS = ("grids", "band", "memory")


def make_estimator(method: str | Estimator, options: Mapping[str, Any]) -> Estimator:
    """Return the estimator of this name, or this one, with some of its fields set.

    An option that is None is not given. Any other must be a field, or it would have no effect.
    """
    if isinstance(method, str):
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        estimator = _class_of(method)()
    elif isinstance(method, type) or not callable(getattr(method, "fit", None)):
        raise SeisfillError(
            f"The method is {method!r}. Give a name such as 'auto', or an estimator such as "
            "seisfill.MoveoutKriging()."
        )
    else:
        estimator = method
    given = {name: value for name, value in options.items() if value is not None}
    for option in sorted(given.keys() - options_of(estimator)):
        raise _refusal(option, estimator)
    return replace(estimator, **given) if given else estimator


def options_of(estimator: object) -> list[str]:
    """Return the names of the settings that a user may give an estimator, or its class."""
    names = _field_names(estimator)
    return [name for name in names if "grids" not in names or name not in _RUN_FIELDS]


def for_run(estimator: Any, **facts: Any) -> Estimator:
    """Tell an estimator that may work on grids the run's `grids`, `band` and `memory`."""
    names = _field_names(estimator)
    known = {name: fact for name, fact in facts.items() if name in names and fact is not None}
    return replace(estimator, **known) if "grids" in names else estimator


def conditioned(estimator: Estimator) -> Estimator:
    """Wrap an estimator in the screening of bad traces and the removal of the mean.

    One that is not in the table is wrapped too, unless it has `needs_conditioning = False`.
    """
    method = METHODS.get(name_of(estimator))
    is_needed = method.conditioned if method else getattr(estimator, "needs_conditioning", True)
    return Conditioned(estimator) if is_needed else estimator


def name_of(estimator: Estimator) -> str:
    """Return an estimator's name in the table, or else the name of its class."""
    kind = type(estimator)
    place = f"{kind.__module__.removeprefix('seisfill.estimators.')}:{kind.__name__}"
    return next((name for name, one in METHODS.items() if one.place == place), kind.__name__)


def _class_of(name: str) -> Any:
    return resolve_name(f"seisfill.estimators.{METHODS[name].place}")


def _field_names(estimator: object) -> list[str]:
    return [field.name for field in fields(estimator)] if is_dataclass(estimator) else []


def _refusal(option: str, estimator: Estimator) -> SeisfillError:
    """Return the error for an option that this estimator lacks, naming methods that have it."""
    name = name_of(estimator)
    offered = {other: options_of(_class_of(other)) for other in METHODS}
    takers = [other for other, options in offered.items() if option in options]
    if not takers:
        every = sorted({known for options in offered.values() for known in options})
        return unknown(f"{name} option", option, options_of(estimator) or every)
    return SeisfillError(
        f"{option} would have no effect on the method {name}. "
        f"Leave it out, or choose {' or '.join(takers[:3])}."
    )
