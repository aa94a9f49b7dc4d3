"""Timing one piece of work in a fresh process, so that its peak memory is its own."""

import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path

import psutil


def in_fresh_process(function, *arguments):
    """The row that `function` returns, with the peak memory of the process that ran it."""
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function, *arguments):
    return {**function(*arguments), "peak_mb": peak_memory() / 1e6}


def peak_memory():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss is inherited from the parent
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def command(*arguments):
    """Run seisfill. Returns its output, and its seconds and the peak of all its processes together,
    sampled fifty times a second."""
    start, peak = time.perf_counter(), 0
    words = [sys.executable, "-m", "seisfill", *map(str, arguments)]
    process = psutil.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    family, listed = [process], start
    while process.poll() is None:
        with suppress(psutil.Error):
            if (
                time.perf_counter() > listed + 0.5
            ):  # listing children is dear; it would skew the time
                family, listed = [process, *process.children(recursive=True)], time.perf_counter()
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.02)
    seconds, said = time.perf_counter() - start, process.stdout.read()
    if process.returncode:
        raise RuntimeError(said)
    return said, {"seconds": seconds, "peak_mb": peak / 1e6}


def outside(variable):
    """The folder of outside data that an environment variable names, if it is set."""
    return Path(os.environ[variable]) if os.environ.get(variable) else None
