"""What every script of the workflow runs inside."""

import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from seisfill.errors import SeisfillError
from seisfill.pipeline.workers import Result, Task, run_tasks


@dataclass(frozen=True)
class Workers:
    """The processes that a job may use. None of this changes its results."""

    jobs: int = 1
    task_bytes: float = 0
    scheduler: str | None = None

    def run(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return run_tasks(
            function, tasks, jobs=self.jobs, task_bytes=self.task_bytes, scheduler=self.scheduler
        )


@dataclass(frozen=True)
class Files:
    """A rule's named inputs or outputs as absolute paths, which a remote worker can open."""

    _named: Any

    def by_name(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._named.keys()}  # noqa: SIM118

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._named, name)
        return _absolute(found) if isinstance(found, str) else [*map(_absolute, found)]


@contextmanager
def job(snakemake: Any) -> Iterator[tuple[Files, Files, Any, Workers]]:
    """Yield the job's inputs, outputs, parameters and workers. What it prints goes to its log.

    A failure that the user can mend ends the job with its message alone.
    """
    workers = Workers(
        snakemake.threads,
        1e9 * float(snakemake.config["limits"]["worker_memory_gb"]),
        snakemake.config["scheduler"],
    )
    with Path(snakemake.log[0]).open("w", buffering=1, encoding="utf-8") as log:
        try:
            with redirect_stdout(log), redirect_stderr(log), threadpool_limits(1):
                yield Files(snakemake.input), Files(snakemake.output), snakemake.params, workers
        except (SeisfillError, OSError) as error:
            print(error, file=log)
            sys.exit(f"Error: {error}")
        except KeyboardInterrupt:
            sys.exit(130)
        except Exception:
            traceback.print_exc(file=log)
            raise


def _absolute(path: str) -> Path:
    return Path(path).resolve()
