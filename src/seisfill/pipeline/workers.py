"""Running independent tasks on threads, in processes or on a Dask cluster.

Every task runs on one BLAS thread, so the numbers do not depend on where it ran.
"""

import operator
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from seisfill.errors import SeisfillError
from seisfill.pipeline.cluster import Cluster, Unseen, connect
from seisfill.pipeline.folder import claim_of
from seisfill.pipeline.memory import PROCESS_BYTES, available_memory, worker_count
from seisfill.pipeline.resuming import StageShelf
from seisfill.pipeline.store import Store, stamps
from seisfill.threads import Item, Result, in_parallel

Work = Callable[[], Mapping[str, Any]]


class _Bar(tqdm):
    _lock = threading.RLock()  # tqdm's own is for processes, and slow to make


@dataclass(frozen=True)
class Piece:
    """One result for the store, such as a tile of traces.

    `prepare(loaded)` gives the work in a form that pickles, and that needs no files if `loaded`.
    """

    key: str
    size: int  # its share of the progress
    prepare: Callable[[bool], Work]
    only_waits: bool = False  # if `prepare` has done all but wait for the disk


@dataclass(frozen=True)
class RunContext:
    """Where a run's work is done, kept and reported. None of this changes its result."""

    store: Store
    cluster: Cluster | None = None
    inputs: Sequence[Path] = ()  # none if the samples are in memory; the run then cannot resume
    say: Callable[[str], None] = lambda _: None
    progress: bool = False
    shelf: StageShelf | None = None  # for the stages of a run that can resume
    jobs: int = 1  # the processes that a model may ask `produce` for

    def within(self, name: object) -> "RunContext":
        """Return the context of one part of the run, whose results are kept apart."""
        shelf = self.shelf and self.shelf.about(name)
        return replace(self, store=self.store.within(name), shelf=shelf)

    def produce(
        self, pieces: Sequence[Piece], unit: str, *, processes: int = 0, doing: str = "Filling"
    ) -> None:
        """Put into the store those pieces that it does not hold yet, and show the progress.

        The cluster makes them if there is one, or else so many `processes`, or else threads.
        """
        left = [piece for piece in pieces if piece.key not in self.store]
        total = sum(piece.size for piece in pieces)
        if held := total - sum(piece.size for piece in left):
            self.say(f"Resumed: {held:,} {unit}s came from an earlier run.")

        if self.cluster:
            done = self._on_cluster(self.cluster, left, doing)
        elif processes:
            tasks = (partial(_keep, self.store, p.key, p.size, p.prepare(False)) for p in left)
            done = run_tasks(operator.call, tasks, jobs=processes)
        else:
            done = self._on_threads(left)
        bar = _Bar(
            desc=doing,
            total=total,
            initial=held,
            unit=unit,
            disable=not (self.progress and total),
            mininterval=0.1 if sys.stderr.isatty() else 30,
        )
        with bar, closing(done):
            for size in done:
                bar.update(size)

    def _on_threads(self, pieces: list[Piece]) -> Generator[int, None, None]:
        """While a thread makes a piece, a further one waits for its last to reach the disk."""
        last: dict[int, Future] = {}

        def make(piece: Piece) -> int:
            work, thread = piece.prepare(False), threading.get_ident()
            if piece.only_waits:
                commit: Callable = partial(_keep, self.store, piece.key, piece.size, work)
            else:
                commit = self.store.draft(piece.key, **work())
            earlier, last[thread] = last.get(thread), disk.submit(commit)
            if earlier:
                earlier.result()
            return piece.size

        with ThreadPoolExecutor(len(pieces) or 1) as disk:  # it starts only those that it needs
            yield from in_parallel(make, pieces)
        for waiting in last.values():
            waiting.result()

    def _on_cluster(
        self, cluster: Cluster, pieces: list[Piece], doing: str
    ) -> Generator[int, None, None]:
        """A worker that sees the files keeps its own results. Any other sends them back here."""
        keep = partial(_keep_if_seen, self.store, claim_of(self.store.folder), stamps(self.inputs))

        def call(piece: Piece, sees_files: bool) -> Callable[[], Any]:
            if sees_files and self.inputs:
                return partial(keep, piece.key, pickle.dumps(piece.prepare(False)))
            return piece.prepare(True)

        here = 0
        for piece, arrays in cluster.run(call, pieces):
            if arrays is not None:
                self.store.put(piece.key, **arrays)
                here += 1
            yield piece.size
        own = f"the workers read and wrote {len(pieces) - here:,} parts themselves"
        with _Bar.external_write_mode():
            self.say(f"{doing}: {own}; {here:,} went through the main process.")


@contextmanager
def temporary_context(scheduler: str | None = None, progress: bool = False) -> Iterator[RunContext]:
    """Yield the context of a run from Python, whose work is kept only until it ends."""
    with TemporaryDirectory(prefix="seisfill-") as folder, connect(scheduler) as cluster:
        yield RunContext(Store(Path(folder)), cluster, progress=progress)


def _keep(store: Store, key: str, size: int, work: Work) -> int:
    store.put(key, **work())
    return size


def _keep_if_seen(store: Store, claim: Path, inputs: dict, key: str, work: bytes) -> Unseen | None:
    """Do and keep some work on a Dask worker, if that sees the same files as the main process.

    The run's claim shows that this is its folder, and not another of the same name.
    """
    with suppress(OSError):  # the main process will meet it too, if it is more than this worker's
        if claim.exists() and stamps(inputs) == inputs:
            arrays = pickle.loads(work)()  # only now, since unpickling may open the files
            claim.stat()  # or else another run has taken the folder over
            store.put(key, **arrays)
            return None
    return Unseen()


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
