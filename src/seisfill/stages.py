"""Named stages of a long computation, which a run that was killed need not repeat.

Code marks a stage with `stage(name, kind, compute)`. Outside `checkpoints` that only calls
`compute`. Inside it, the result is saved as plain arrays, and a later run loads it instead.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from seisfill.stored import Mismatch, NotStorable, from_arrays, to_arrays

Result = TypeVar("Result")


class Shelf(Protocol):
    """Where the results of stages are kept. It must hold only those of the same input."""

    def load(self, name: str) -> Mapping[str, np.ndarray] | None:
        """Return the arrays saved under this name, or None if they are absent or damaged."""

    def save(self, name: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep the arrays, if that is worth while."""


@dataclass(frozen=True)
class _Scope:
    shelf: Shelf
    prefix: str = ""  # the names of the enclosing stages
    begun: set[str] = field(default_factory=set)


_scope = ContextVar[_Scope | None]("scope", default=None)


def stage(name: str, kind: Any, compute: Callable[[], Result]) -> Result:
    """Return the result of `compute()`, or the one that an interrupted run saved.

    Args:
        name: Tells this stage from the others in the enclosing stage. Only the first of several
            stages with one name is saved, so stages that run side by side need distinct names.
        kind: The type of the result, as `stored.from_arrays` takes it. `Traces` and caches in a
            result are not saved.
        compute: Does the work. A resumed run may skip it, so it must have no side effects: give
            it a random generator of its own, not one that later stages draw from.
    """
    scope = _scope.get()
    if scope is None:
        return compute()
    path = scope.prefix + name
    if path in scope.begun:
        with checkpoints(None):
            return compute()
    scope.begun.add(path)
    if (saved := scope.shelf.load(path)) is not None:
        with suppress(Mismatch):
            return from_arrays(kind, saved)
    with _entered(replace(scope, prefix=f"{path}/")):
        result = compute()
    with suppress(NotStorable):  # as a user's own model may be; it is then fitted again
        scope.shelf.save(path, to_arrays(result))
    return result


def checkpoints(shelf: Shelf | None) -> AbstractContextManager[None]:
    """Keep the stages of this block on a shelf, or with None keep none of them."""
    return _entered(None if shelf is None else _Scope(shelf))


@contextmanager
def _entered(scope: _Scope | None) -> Iterator[None]:
    token = _scope.set(scope)
    try:
        yield
    finally:
        _scope.reset(token)
