"""A `map` on threads. The kernels, NumPy and SciPy release Python's lock."""

import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

in_task = ContextVar("in_task", default=False)


def on_threads(
    jobs: int, function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Generator[Result, None, None]:
    """In order. A call from one of its own tasks stays on that thread."""

    def do(task: Task) -> Result:
        in_task.set(True)
        return function(task)

    if jobs == 1 or in_task.get():
        yield from (copy_context().run(do, task) for task in tasks)
        return
    pool, ahead = _pool(jobs - 1, os.getpid()), list[tuple[Future[Result], Task]]()

    def next_result() -> Result:
        """The caller works rather than waits, since a sleeping thread is slow to get its core."""
        for place, (future, task) in enumerate(ahead):
            if not ahead[0][0].done() and future.cancel():
                (own := Future[Result]()).set_result(copy_context().run(do, task))
                ahead[place] = own, task
        result = ahead[0][0].result()
        del ahead[0]  # only now, or after Ctrl-C it would not be waited for
        return result

    try:
        for task in tasks:
            ahead.append((pool.submit(copy_context().run, do, task), task))
            if len(ahead) > 4 * jobs:
                yield next_result()
        while ahead:
            yield next_result()
    finally:
        wait([future for future, _ in ahead if not future.cancel()])


@cache
def _pool(jobs: int, process: int) -> ThreadPoolExecutor:
    """Learning maps hundreds of short pairs of tasks. A forked process needs threads of its own."""
    return ThreadPoolExecutor(jobs)
