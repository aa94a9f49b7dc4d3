"""Sharing work between threads. The kernels, NumPy and SciPy release Python's lock.

Any code may run tasks `in_parallel`, and so may those tasks. They run on the threads that a caller
further up has granted with `threads`, or else in turn. The results are the same either way.

A plain thread pool would deadlock once all its threads waited for nested tasks. So a caller that
waits also works: on its own tasks and on those that they start, whichever the pool has not taken.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from operator import call
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")
_AHEAD = 4  # tasks for each thread; their results wait in memory


class _Pool(NamedTuple):
    executor: ThreadPoolExecutor
    jobs: int


class _Call:
    """What the tasks of one call of `in_parallel` share."""

    def __init__(self) -> None:
        # The tasks that the caller may help with. None only wakes it, because a task has ended.
        self.offers = SimpleQueue[_Task | None]()
        self.stop = math.inf  # no task starts from this turn on, nor any that is nested in one


class _Task:
    """One piece of work, which is done by whichever thread claims it first."""

    def __init__(self, work: Callable[[], Any], owner: _Call, turn: int) -> None:
        self.lineage = (*_lineage.get(), (owner, turn))
        context = copy_context()
        context.run(_lineage.set, self.lineage)
        self._work: Any = partial(context.run, work)
        self._claim, self.done = threading.Lock(), threading.Event()
        self._result: Any = None
        self._error: BaseException | None = None

    def run(self) -> None:
        """Do the work, unless another thread has claimed it or it is no longer wanted."""
        if not self._claim.acquire(blocking=False):
            return
        try:
            if any(turn >= owner.stop for owner, turn in self.lineage):
                raise CancelledError
            self._result = self._work()
        except BaseException as error:
            self._error = error
            owner, turn = self.lineage[-1]
            owner.stop = min(owner.stop, turn + 1)
            if isinstance(error, KeyboardInterrupt):  # it cannot wait for its turn
                raise
        finally:
            self._work = None
            self.done.set()
            self.lineage[-1][0].offers.put(None)

    def result(self) -> Any:
        """Help until this task is done, and hand over its result, which queues must not keep."""
        while not self.done.is_set():
            if offer := self.lineage[-1][0].offers.get():
                offer.run()
        if self._error:
            raise self._error
        result, self._result = self._result, None
        return result


_pool = ContextVar[_Pool | None]("pool", default=None)
# The call and the turn of the running task, after those of the tasks that it is nested in.
_lineage = ContextVar[tuple[tuple[_Call, int], ...]]("lineage", default=())


@contextmanager
def threads(jobs: int) -> Iterator[None]:
    """Let so many threads work in this block, the caller's among them.

    Each has one BLAS thread, since sums would otherwise depend on the number of cores.
    """
    with threadpool_limits(1), ThreadPoolExecutor(max(jobs - 1, 1)) as executor:
        token = _pool.set(_Pool(executor, jobs) if jobs > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """Like `map`, errors included. No task outlives an error, or the generator's closing."""
    pool = _pool.get()
    if pool is None:
        yield from map(function, items)
        return
    this, pending = _Call(), deque[_Task]()
    try:
        for turn, item in enumerate(items):
            task = _Task(partial(function, item), this, turn)
            pending.append(task)
            pool.executor.submit(task.run)
            for helper, _ in task.lineage:
                helper.offers.put(task)
            if len(pending) > _AHEAD * pool.jobs:
                yield pending[0].result()
                pending.popleft()
        for task in pending:
            yield task.result()
    finally:
        this.stop = 0
        for task in pending:
            task.run()  # which now cancels it, unless it has begun
            task.done.wait()


def blockwise(function: Callable[[Any], np.ndarray], rows: Any, size: int = 10_000) -> np.ndarray:
    """Return `function(rows)`, worked out in blocks. The function must treat each row by itself."""
    blocks = (rows[start : start + size] for start in range(0, len(rows) or 1, size))
    return np.concatenate(list(in_parallel(function, blocks)))


def together(*calls: Callable[[], Any]) -> list[Any]:
    """Return the results of unlike jobs. Each fills the time that the others leave idle."""
    return list(in_parallel(call, calls))
