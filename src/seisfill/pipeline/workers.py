"""Making the pieces of a run on threads, in processes or on a Dask cluster, and keeping them."""

import operator
import pickle
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tqdm import tqdm

from seisfill.pipeline.cluster import Cluster, Unseen, connect
from seisfill.pipeline.folder import claim_of
from seisfill.pipeline.processes import run_tasks
from seisfill.pipeline.resuming import StageShelf
from seisfill.pipeline.store import Store, stamps
from seisfill.threads import in_parallel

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
