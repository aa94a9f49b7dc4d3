"""Sharing work between threads. The kernels, NumPy and SciPy release Python's lock.

Any code may run tasks `in_parallel`, and so may those tasks. They run on the threads that a caller
further up has granted, or else in turn. The results are the same either way.
"""

import math
import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, suppress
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

    stop: float = math.inf  # none starts from this turn on, nor any of their own tasks


@dataclass(eq=False)
class _Task:
    work: Callable[[], Any]
    turns: dict[_Family, int]  # of the tasks above it, and last its own
    context: Context = field(default_factory=copy_context)
    result: Any = None
    error: BaseException | None = None
    is_over: bool = False


class _Crew:
    """A thread that waits for tasks works on them, and on those that they start. It takes no
    others, which could keep it long or need a lock that it holds."""

    def __init__(self, jobs: int) -> None:
        self.jobs, self._queue, lock = jobs, dict[_Task, None](), threading.RLock()
        self._offered, self._changed = threading.Condition(lock), threading.Condition(lock)
        for _ in range(jobs - 1):
            threading.Thread(target=self._serve, daemon=True).start()

    def offer(self, task: _Task) -> None:
        with self._changed:
            self._queue[task] = None
            self._offered.notify()
            self._changed.notify_all()

    def finish(self, awaited: _Task, family: _Family, siblings: list[_Task]) -> None:
        def choose() -> _Task | None:
            while not awaited.is_over:
                own = (task for task in siblings if task in self._queue)
                theirs = (task for task in self._queue if family in task.turns)
                if task := next(own, None) or next(theirs, None):
                    return task
                self._changed.wait(1)  # Ctrl-C can cut a notice short
            return None

        while not awaited.is_over:
            self._do(choose)

    def _serve(self) -> None:
        while True:
            with suppress(KeyboardInterrupt):  # passed up from a task that the main thread took
                self._do(lambda: self._offered.wait_for(lambda: next(iter(self._queue), None)))

    def _do(self, choose: Callable[[], _Task | None]) -> None:
        """Wherever Ctrl-C strikes, the task is left either in the queue or over."""
        task = None
        try:
            with self._changed:
                if not (task := choose()):
                    return
                del self._queue[task]
            if any(turn >= family.stop for family, turn in task.turns.items()):
                raise CancelledError
            task.context.run(_turns.set, task.turns)
            task.result = task.context.run(task.work)
        except BaseException as error:
            if task:
                task.error = error
                family, turn = next(reversed(task.turns.items()))
                family.stop = min(family.stop, turn + 1)
            if isinstance(error, KeyboardInterrupt) or not task:  # it cannot wait for its turn
                raise
        finally:
            if task:
                task.is_over = True
                with self._changed:
                    self._queue.pop(task, None)
                    self._changed.notify_all()


_crew = ContextVar[_Crew | None]("crew", default=None)
_keeper = ContextVar[Keeper | None]("keeper", default=None)
_turns = ContextVar[dict[_Family, int]]("turns")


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
    above, family, ahead = _turns.get({}), _Family(), list[_Task]()

    def next_result() -> Result:
        crew.finish(ahead[0], family, ahead)
        if error := ahead[0].error:
            raise error
        return ahead.pop(0).result

    try:
        for turn, step in enumerate(steps):
            crew.offer(task := _Task(step, above | {family: turn}))
            ahead.append(task)
            if len(ahead) > _AHEAD * crew.jobs:
                yield next_result()
        while ahead:
            yield next_result()
    finally:
        family.stop = 0
        for task in ahead:
            crew.finish(task, family, ahead)
