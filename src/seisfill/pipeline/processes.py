"""Running independent tasks in other processes: on this machine through joblib, or on a cluster.

Every task runs on one BLAS thread, so the numbers do not depend on where it ran.
"""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from seisfill.errors import SeisfillError
from seisfill.pipeline.cluster import connect
from seisfill.pipeline.memory import PROCESS_BYTES, available_memory, worker_count
from seisfill.threads import Item, Result


def run_tasks(
    function: Callable[[Item], Result],
    tasks: Iterable[Item],
    *,
    jobs: int | None = None,
    task_bytes: float = 0,
    scheduler: str | None = None,
) -> Generator[Result, None, None]:
    """Yield `function(task)` from other processes, in the order in which they finish.

    Closing the generator stops them.
    """
    import joblib  # slow to load

    with connect(scheduler) as cluster:
        if cluster:
            for _, result in cluster.run(lambda task, _: partial(function, task), tasks):
                yield result
            return
    backend = joblib.parallel_config(
        "loky",
        n_jobs=worker_count(jobs, task_bytes + PROCESS_BYTES, available_memory()),
        inner_max_num_threads=1,
        max_nbytes=None,
        initializer=_die_with,
        initargs=(os.getpid(),),
    )
    calls = (joblib.delayed(function)(task) for task in tasks)
    with backend, threadpool_limits(1):
        # Giving up early is no news to a caller that is already reporting why.
        warnings.filterwarnings("ignore", r"\d+ tasks ", module="joblib")
        try:
            yield from joblib.Parallel(return_as="generator_unordered", batch_size=1)(calls)
        except BrokenExecutor as error:
            raise SeisfillError(
                "A worker process died, most likely for lack of memory. Run the same command "
                "again, with fewer jobs if need be."
            ) from error


def _die_with(parent: int) -> None:
    """End this worker when its parent is killed, so that no orphan writes into a resumed run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.getppid() == parent:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and says so
        threading.Thread(target=watch, daemon=True).start()
