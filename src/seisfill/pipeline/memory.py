"""How much memory a run may use, and how many workers that pays for."""

import ctypes
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from seisfill.errors import SeisfillError
from seisfill.files import format_size

PROCESS_BYTES = 120_000_000  # an idle worker with NumPy and SciPy loaded
# The largest freed arrays to reuse: glibc's own limit, those of a tile, and next to none.
ALL_ARRAYS, TILE_ARRAYS, SMALL_ARRAYS = 2**25, 10_000_000, 1_000_000
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # of mallopt
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_memory() -> int:
    """What a run may use when given no budget: most of what is free, within any cgroup limit."""
    limits = _cgroup_limits("memory", ["memory.max"], ["memory.limit_in_bytes"])
    return int(0.8 * min([psutil.virtual_memory().available, *(limit for (limit,) in limits)]))


def reuse_freed_arrays(largest: int = ALL_ARRAYS) -> None:
    """Have glibc keep those up to so many bytes, and give larger ones back.

    Fresh pages cost a tenth of kriging's time. But each thread keeps its own, so a budget calls
    for a lower limit.
    """
    with suppress(AttributeError, OSError, TypeError):  # another C library
        kept = min(4 * largest, 2 * ALL_ARRAYS)  # no more than glibc might of its own accord
        for option, value in (_TRIM_THRESHOLD, kept), (_MMAP_THRESHOLD, largest):
            ctypes.CDLL(None).mallopt(option, value)


def worker_count(jobs: int | None, worker_bytes: float = 1, memory: float = 1e18) -> int:
    """As many workers as were asked for, but no more than the cores and the memory can serve."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    quotas = _cgroup_limits("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    shares = [math.ceil(quota / period) for quota, period in quotas if quota > 0]
    return max(1, min(jobs or cores, cores, *shares, int(memory // worker_bytes)))


def _cgroup_limits(controller: str, files: list[str], old_files: list[str]) -> Iterator[list[int]]:
    """The numbers in some files of version 2 or 1, for this process's group and all above it:
    Slurm limits the job, and runs a task below it."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for folder in (_CGROUPS / controllers / above for above in (group, *group.parents)):
            with suppress(OSError, ValueError):  # hidden by a container, or "max"
                texts = [
                    (folder / file).read_text() for file in (old_files if controllers else files)
                ]
                yield [int(word) for text in texts for word in text.split()]


def check_budget(memory: float, needed: Callable[[float], float]) -> None:
    """Refuse a budget that is too small. The need may grow with the budget, so the size that is
    advised has been tried."""
    advised = memory
    while (need := needed(advised)) > advised:
        advised = 1e7 * math.ceil(need / 1e7)
    if advised > memory:
        raise SeisfillError(
            f"{format_size(memory)} of memory is too little for this survey. "
            f"Give at least --memory {advised / 1e6:.0f}MB."
        )
