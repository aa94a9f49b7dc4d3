"""A Dask cluster, whose workers may come late, die, or not see the files."""

import logging
import pickle
import secrets
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from seisfill.errors import SeisfillError
from seisfill.pipeline.memory import TILE_ARRAYS, reuse_freed_arrays
from seisfill.pipeline.store import Store, fingerprint
from seisfill.threads import Result, in_parallel

_CONNECT_SECONDS, _PATIENCE_SECONDS = 15, 90
_MOST_DEATHS = 3  # of the workers that held one task


class Unseen:
    """A worker's answer when it cannot use the files."""


@dataclass(frozen=True)
class Cluster:
    """A connection to a Dask scheduler, through which each task is pinned to a chosen worker."""

    address: str
    client: Any
    without_files: set[str] = field(default_factory=set)  # the workers that have answered `Unseen`

    def run(
        self, call: Callable[[Any, bool], Callable[[], Any]], tasks: Iterable[Any]
    ) -> Iterator[tuple[Any, Any]]:
        """Yield each task with its result, as they finish.

        `call(task, sees_files)` makes the work for one worker, and may run on any thread here.
        """
        from distributed import KilledWorker, wait
        from distributed.comm import CommClosedError

        waiting, running = deque((task, 0) for task in tasks), dict[Any, tuple[Any, int, str]]()

        def submit(turn: tuple[str, tuple[Any, int]]) -> None:
            worker, (task, deaths) = turn
            work = partial(_do, call(task, worker not in self.without_files))
            future = self.client.submit(work, fingerprint(), workers=worker, pure=False)
            running[future] = task, deaths, worker

        try:
            while waiting or running:
                workers = self._workers()
                room = Counter({worker: 2 * threads for worker, threads in workers.items()})
                room.subtract(worker for *_, worker in running.values())
                turns = [(worker, waiting.popleft()) for worker in room.elements() if waiting]
                list(in_parallel(submit, turns))
                with suppress(TimeoutError):
                    wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
                for future, (task, deaths, worker) in list(running.items()):
                    if worker not in workers:  # Dask would keep the task for its return
                        if deaths == _MOST_DEATHS:
                            raise ConnectionError("its workers keep dying")
                        del running[future]
                        waiting.appendleft((task, deaths + 1))
                    elif future.done():
                        try:
                            result = future.result(_CONNECT_SECONDS)
                        except TimeoutError:  # the worker has just died with it
                            continue
                        del running[future]
                        if isinstance(result, Unseen):
                            self.without_files.add(worker)
                            waiting.appendleft((task, deaths))
                        else:
                            yield task, result
        except (
            KilledWorker,
            CancelledError,
            CommClosedError,
            ConnectionError,
            ImportError,
        ) as error:
            raise SeisfillError(
                f"The Dask cluster at {self.address} failed: {error}. See that it is up, with "
                "seisfill installed and enough memory, and run the same command again."
            ) from error

    def _workers(self) -> dict[str, int]:
        """Return the number of each worker's threads, after waiting for a first worker."""
        if not self.client.nthreads():
            message = f"Waiting up to {_PATIENCE_SECONDS} s for a worker to join {self.address}."
            tqdm.write(message, sys.stderr)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (workers := self.client.nthreads()):
            if time.monotonic() > deadline:
                raise SeisfillError(
                    f"No worker joined {self.address} in {_PATIENCE_SECONDS} s. Start some with "
                    "`dask worker`, and run the same command again."
                )
            time.sleep(0.2)
        return workers


@contextmanager
def connect(address: str | None) -> Iterator[Cluster | None]:
    """Yield the cluster at a scheduler's address, or None if there is no address."""
    if not address:
        yield None
        return
    try:
        from distributed import Client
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
    logging.getLogger("asyncio").addFilter(_is_no_abandoned_wait)
    with client:
        yield Cluster(address, client)


def _is_no_abandoned_wait(record: logging.LogRecord) -> bool:
    """Drop the traceback that Dask leaves when we stop waiting for a dead worker's result."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "AllExit")


def share(thing: Result, store: Store) -> Callable[[], Result]:
    """Return a small call that gives `thing` to a worker that sees the store's folder.

    Its arrays are mapped from a file there, so a worker reads only what it uses. The rest is code,
    and travels in the call.
    """
    import cloudpickle

    path, spans = store.file(f"{secrets.token_hex(4)}.shared"), []
    path.touch(store.mode)
    with path.open("wb") as stream:

        def keep(buffer: pickle.PickleBuffer) -> None:
            start = stream.tell()
            spans.append(slice(start, start + stream.write(buffer.raw())))
            stream.write(bytes(64 - stream.tell() % 64))  # so that the next is aligned

        return partial(_shared, cloudpickle.dumps(thing, 5, keep), path, spans)


def _shared(pickled: bytes, path: Path, spans: list[slice]) -> Any:
    mapped = np.memmap(path, mode="c")
    return pickle.loads(pickled, buffers=[mapped[span].data for span in spans])


def _do(work: Callable[[], Any], code: str) -> Any:
    """Do some work on a worker, provided that its seisfill has the fingerprint `code`."""
    if code != fingerprint():
        raise SeisfillError(
            "A Dask worker has another version of seisfill. Install this one there."
        )
    # Dask starts its workers with MALLOC_TRIM_THRESHOLD_, which costs a tile a fifth of its time.
    reuse_freed_arrays(TILE_ARRAYS)
    with threadpool_limits(1):
        return work()
