"""A `map` on threads. The kernels, NumPy and SciPy release Python's lock."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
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
    pool, ahead = ThreadPoolExecutor(jobs), deque[Future[Result]]()
    try:
        for task in tasks:
            ahead.append(pool.submit(copy_context().run, do, task))
            if len(ahead) > 4 * jobs:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
