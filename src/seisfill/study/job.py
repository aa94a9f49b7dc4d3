"""What every script of the workflow runs inside."""

import math
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from threadpoolctl import threadpool_limits

from seisfill.errors import SeisfillError
from seisfill.pipeline.memory import PROCESS_BYTES
from seisfill.pipeline.processes import run_tasks
from seisfill.study import Map

_USABLE_SHARE = 0.8  # of a job's memory, which is what `run_tasks` plans its workers on


def memory_to_request(workers: int, worker_gb: float) -> int:
    """Return the megabytes in which a job is given all its workers, and has room for itself."""
    own = 1e9 * worker_gb
    planned = workers * (own + PROCESS_BYTES) / _USABLE_SHARE
    return math.ceil((max(planned, (workers + 1) * own) if workers > 1 else own) / 1e6)


@contextmanager
def job(snakemake: Any) -> Iterator[tuple[SimpleNamespace, SimpleNamespace, Any, Map]]:
    """Yield the job's inputs, outputs, parameters and workers. What it prints goes to its log.

    A failure that the user can mend ends the job with its message alone.
    """

    def workers(function: Callable[..., Any], *arguments: Iterable[Any]) -> Iterator[Any]:
        """Map a function over the job's workers, and yield the results in the order asked."""
        finishing = run_tasks(
            lambda task: {task[0]: function(*task[1])},
            enumerate(zip(*arguments, strict=True)),
            jobs=snakemake.threads,
            task_bytes=1e9 * float(snakemake.config["limits"]["worker_memory_gb"]),
            scheduler=snakemake.config["scheduler"],
        )
        done: dict[int, Any] = {}
        due = 0
        for result in finishing:
            done |= result
            while due in done:
                yield done.pop(due)
                due += 1

    inputs, outputs = _absolute(snakemake.input), _absolute(snakemake.output)
    with Path(snakemake.log[0]).open("w", buffering=1, encoding="utf-8") as log:
        try:
            with redirect_stdout(log), redirect_stderr(log), threadpool_limits(1):
                started = time.monotonic()
                print(f"Rule {snakemake.rule}, on {snakemake.threads} of the cores")
                for name, value in snakemake.params.items():
                    print(f"  {name}: {value}")
                yield inputs, outputs, snakemake.params, workers
                written = ", ".join(map(str, snakemake.output))
                print(f"Wrote {written} in {time.monotonic() - started:.1f} s")
        except (SeisfillError, OSError) as error:
            print(error, file=log)
            sys.exit(f"Error: {error}")
        except KeyboardInterrupt:
            sys.exit(130)
        except Exception:
            traceback.print_exc(file=log)
            raise


def _absolute(files: Any) -> SimpleNamespace:
    """Turn a rule's named files into paths that a remote worker can open."""

    def resolved(path: str | list[str]) -> Any:
        return Path(path).resolve() if isinstance(path, str) else [*map(resolved, path)]

    return SimpleNamespace(**{name: resolved(path) for name, path in files.items()})
