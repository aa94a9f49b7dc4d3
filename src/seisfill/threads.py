"""Sharing work between threads. The kernels, NumPy and SciPy release Python's lock.

Any code may run tasks `in_parallel`, and so may those tasks. They run on the threads that a caller
further up has granted, or else in turn. The results are the same either way.
"""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import Context, ContextVar, copy_context
from dataclasses import dataclass, field
from functools import cache, partial
from operator import call
from typing import Any, Protocol, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")
_AHEAD = 4  # tasks for each thread; their results wait in memory


class Keeper(Protocol):
    """It keeps results, so that a resumed run need not work them out again."""

    def turns(self, name: str) -> Iterator["Keeper"]:
        """One for each task of the next call."""

    def kept(self, step: Callable[[], Result]) -> Result: ...


@dataclass(eq=False)
class _Family:
    """The tasks of one call."""

    is_given_up: bool = False  # then no more of them start, nor of theirs


@dataclass(eq=False)
class _Task:
    work: Callable[[], Any]
    families: tuple[_Family, ...]  # its own comes last
    context: Context = field(default_factory=copy_context)
    outcome: Future = field(default_factory=Future)


class _Crew:
    """A thread that waits for tasks works on them, and on those that they start. It takes no
    others, which could keep it long or need a lock that it holds."""

    def __init__(self, jobs: int) -> None:
        self.jobs, self._pool = jobs, ThreadPoolExecutor(jobs - 1)
        self._queue, self._changed = dict[_Task, None](), threading.Condition()

    def offer(self, task: _Task) -> None:
        with self._changed:
            self._queue[task] = None
            self._changed.notify_all()
        self._pool.submit(self._do_oldest)

    def finish(self, awaited: _Task, siblings: Iterable[_Task]) -> None:
        family = awaited.families[-1]
        while True:
            with self._changed:
                if awaited.outcome.done():
                    return
                theirs = (task for task in self._queue if family in task.families)
                own = (task for task in siblings if task in self._queue)
                if not (task := next(own, None) or next(theirs, None)):
                    self._changed.wait()
                    continue
                del self._queue[task]
            self._do(task)

    def _do_oldest(self) -> None:
        with self._changed:
            if not (task := next(iter(self._queue), None)):
                return
            del self._queue[task]
        self._do(task)

    def _do(self, task: _Task) -> None:
        try:
            if any(family.is_given_up for family in task.families):
                raise CancelledError
            task.context.run(_families.set, task.families)
            task.outcome.set_result(task.context.run(task.work))
        except BaseException as error:
            task.outcome.set_exception(error)
            if isinstance(error, KeyboardInterrupt):  # it cannot wait for its turn
                raise
        finally:
            with self._changed:
                self._changed.notify_all()


_crew = ContextVar[_Crew | None]("crew", default=None)
_keeper = ContextVar[Keeper | None]("keeper", default=None)
_families = ContextVar[tuple[_Family, ...]]("families", default=())


@cache
def _crew_of(jobs: int, process: int) -> _Crew:
    """A forked process needs threads of its own."""
    return _Crew(jobs)


@contextmanager
def _setting(variable: ContextVar, value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def threads(jobs: int) -> Iterator[None]:
    """So many work, the caller's among them. Each has one BLAS thread, or sums could differ."""
    with _setting(_crew, _crew_of(jobs, os.getpid()) if jobs > 1 else None), threadpool_limits(1):
        yield


def kept_by(keeper: Keeper | None) -> AbstractContextManager:
    """Within it the results of `in_parallel` are kept, but not those of its tasks' tasks."""
    return _setting(_keeper, keeper)


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """Like `map`, errors included. No task outlives an error, or the generator's closing."""
    steps = (partial(function, item) for item in items)
    if keeper := _keeper.get():
        turns = keeper.turns(getattr(function, "func", function).__name__)
        steps = (partial(next(turns).kept, partial(_under, None, step)) for step in steps)
    return _in_order(steps)


def blockwise(function: Callable[[Any], np.ndarray], rows: Any, size: int = 10_000) -> np.ndarray:
    """`function(rows)`, for one that treats each row by itself."""
    blocks = (rows[start : start + size] for start in range(0, len(rows) or 1, size))
    return np.concatenate(list(in_parallel(function, blocks)))


def together(*calls: Callable[[], Any]) -> list[Any]:
    """The results of unlike jobs. Each fills the time that the others leave idle."""
    if keeper := _keeper.get():
        calls = tuple(map(partial(partial, _under), keeper.turns("together"), calls))
    return list(_in_order(calls))


def _under(keeper: Keeper | None, step: Callable[[], Result]) -> Result:
    with kept_by(keeper):
        return step()


def _in_order(steps: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
    if not (crew := _crew.get()):
        yield from map(call, steps)
        return
    family, ahead = _Family(), list[_Task]()
    families = (*_families.get(), family)

    def next_result() -> Result:
        crew.finish(ahead[0], ahead)
        return ahead.pop(0).outcome.result()

    try:
        for step in steps:
            ahead.append(task := _Task(step, families))
            crew.offer(task)
            if len(ahead) > _AHEAD * crew.jobs:
                yield next_result()
        while ahead:
            yield next_result()
    finally:
        family.is_given_up = True
        for task in ahead:
            crew.finish(task, ahead)
