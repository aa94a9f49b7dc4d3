"""Running independent tasks on this machine's cores or on a Dask cluster, through joblib."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

import joblib
import psutil
from threadpoolctl import ThreadpoolController

from seisfill.errors import SeisfillError

Task = TypeVar("Task")
Result = TypeVar("Result")

PROCESS_BYTES = 120_000_000  # an idle worker with NumPy and SciPy loaded
_CONNECT_SECONDS = 15


def available_memory() -> int:
    """What a run may use when given no budget: most of what is free, within any cgroup limit."""
    free = int(psutil.virtual_memory().available)
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            with open(path) as limit:  # noqa: PTH123
                free = min(free, int(limit.read()))
        except (OSError, ValueError):
            continue
    return int(0.8 * free)


def worker_count(jobs: int | None, task_bytes: float = 0, memory: float | None = None) -> int:
    """As many workers as were asked for, but no more than the cores and the memory can serve."""
    cores = joblib.cpu_count()
    affordable = (memory or available_memory()) // (task_bytes + PROCESS_BYTES)
    return max(1, min(jobs or cores, cores, int(affordable)))


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int | None = None,
    task_bytes: float = 0,
    memory: float | None = None,
    scheduler: str | None = None,
) -> Generator[Result, None, None]:
    """Yield `function(task)` for each task, in the order they finish.

    Every task runs on one BLAS thread, so the numbers do not depend on the count of workers.
    Closing the generator stops the workers.
    """
    calls = (joblib.delayed(_on_one_thread)(function, task) for task in tasks)
    backend = _cluster(scheduler) if scheduler else _local(worker_count(jobs, task_bytes, memory))
    with backend:
        # Giving up early is no news to a caller that is already reporting why.
        warnings.filterwarnings("ignore", r"\d+ tasks ", module="joblib")
        try:
            yield from joblib.Parallel(return_as="generator_unordered", batch_size=1)(calls)
        except BrokenProcessPool as error:
            raise SeisfillError(
                "A worker process died, most likely for lack of memory. Run the same command "
                "again, with fewer jobs if need be."
            ) from error


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    with ThreadpoolController().limit(limits=1):
        return function(task)


def _local(workers: int) -> joblib.parallel_config:
    return joblib.parallel_config(
        "loky",
        n_jobs=workers,
        inner_max_num_threads=1,
        max_nbytes=None,
        initializer=_die_with,
        initargs=(os.getpid(),),
    )


def _die_with(parent: int) -> None:
    """End this worker when its parent is killed, so that no orphan writes into a resumed run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise SeisfillError(
            "A scheduler needs Dask. Install seisfill with its extra: pip install '.[dask]'"
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise SeisfillError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    with client:
        try:
            with joblib.parallel_config("dask", n_jobs=-1, wait_for_workers_timeout=60):
                yield
        except (KilledWorker, TimeoutError) as error:
            raise SeisfillError(
                f"The Dask cluster at {address} has no workers, or they keep dying. Start some "
                "with `dask worker`, give them enough memory, and run the same command again."
            ) from error
