"""How a run spends its memory: on how many workers, and whether on holding the samples."""

from dataclasses import dataclass

from seisfill.pipeline.memory import PROCESS_BYTES, available_memory, check_budget, worker_count
from seisfill.pipeline.request import Request
from seisfill.traces import Traces

_BLOCK_BYTES = 130e6  # of the samples in flight in the main process
_BLIND_BYTES = 160e3  # for each time sample, while the blind traces are scored
TRACE_BYTES = 250  # of what the main process keeps for each trace
_COMPILER_BYTES = 100e6  # of numba
_THREAD_BYTES = 60e6  # of one thread's tile
_TILE_PROCESS_BYTES = PROCESS_BYTES + _COMPILER_BYTES + 2 * _THREAD_BYTES
LARGEST_WINDOW_BYTES = 2e9  # of a method on grids, when there is no budget
_HELD_BYTES = 64e6  # the samples of a smaller survey are read once, not trace by trace many times
# Traces. Two threads lose 6 % to Python's lock on a land survey; processes take seconds to start.
_WORTH_PROCESSES = 200_000


@dataclass(frozen=True)
class Budget:
    """The workers that a run's memory pays for.

    Attributes:
        threads: How many work in the main process.
        processes: How many make the tiles in place of those threads, or 0.
        holds_samples: Whether the recorded traces are read once and kept in memory.
        spare: The bytes that are left beside the main process.
    """

    threads: int
    processes: int
    holds_samples: bool
    spare: float

    @classmethod
    def of(cls, request: Request, recorded: Traces, wanted: int, tracked: int) -> "Budget":
        """Share out the memory, or refuse too little. The run keeps track of `tracked` traces."""
        main = main_bytes(recorded.sample_count, tracked)
        if request.memory:
            check_budget(request.memory, lambda _: main)
        spare = (request.memory or available_memory()) - main
        for_threads = spare + _THREAD_BYTES  # the main process has paid for one
        threads = worker_count(request.jobs, _THREAD_BYTES, for_threads)
        is_large = min(len(recorded), 3 * wanted) > _WORTH_PROCESSES
        can_afford_processes = 1 < threads <= for_threads / _TILE_PROCESS_BYTES
        room = 0 if is_large else min(_HELD_BYTES, for_threads - threads * _THREAD_BYTES)
        is_small = 4 * len(recorded) * recorded.sample_count < room
        return cls(
            threads,
            processes=threads if is_large and can_afford_processes else 0,
            holds_samples=is_small,
            spare=spare,
        )


def main_bytes(sample_count: int, tracked: int) -> float:
    """Return what the main process needs, with one thread."""
    samples = max(_BLOCK_BYTES, _BLIND_BYTES * sample_count)
    return PROCESS_BYTES + _COMPILER_BYTES + _THREAD_BYTES + TRACE_BYTES * tracked + samples


def window_bytes(memory: float, main: float) -> float:
    """Return what one worker may spend on a window of a method on grids.

    There is room for two workers whatever their real number, since the windows decide the result.
    """
    return max((memory - main) / 2 - PROCESS_BYTES, 1.0)
