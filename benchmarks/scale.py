"""The whole command: growth with the traces and the samples, workers, and a whole land survey."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import command, outside
from benchmarks.survey_file import write_survey, write_targets
from seisfill.synthetic.layouts import Site, crooked_line

CHANNELS, ROUNDS_SECONDS = 240, 400
# name: stations of a rolling land line with a third of its shots lost, and samples
JOBS = {"base": (300, 200), "10 times the traces": (3000, 200), "10 times the samples": (300, 2000)}


def compile_kernels():
    """Compiling happens once after installing, so a small line keeps it off the clock."""
    with TemporaryDirectory() as scratch:
        clocked(line(scratch, 40, 100, 20)[0], 1)


def measure(flags=()):
    """`flags` go to every run, as in ("--method", "mean")."""
    helps = (command("--help")[1] for _ in range(5))
    yield {"job": "--help", **min(helps, key=lambda cost: cost["cpu_seconds"])}
    with TemporaryDirectory() as scratch:
        dense, base = Path(scratch, "dense.sgy"), None
        for name, (stations, samples) in JOBS.items():
            files, counts = line(scratch, stations, samples, CHANNELS)
            cost = command("interpolate", *files, dense, "--force", "--jobs", 2, *flags)[1]
            base = base or cost["cpu_seconds"]
            yield {"job": name, **counts, **cost, "times_base": cost["cpu_seconds"] / base}
        if folder := outside("SEISFILL_TEST_SURVEYS"):
            yield from land_whole(folder, dense, flags)


def measure_workers():
    """By the clock, so nothing else may run, not even the sampling of memory.

    Cores that share a cache or a host slow each other down. Two separate runs of one worker, side
    by side, show how much: no program could gain more than that `machine_limit`. A machine's pace
    also drifts, so the three kinds of run take turns, and their times are averaged.
    """
    with TemporaryDirectory() as scratch:
        surveys = {f"line of {n} samples": line(scratch, 600, n, CHANNELS)[0] for n in (200, 1500)}
        if folder := outside("SEISFILL_TEST_SURVEYS"):
            for stem in (folder / "nodes-scattered", folder / "land-whole"):
                if (recorded := Path(f"{stem}-recorded.sgy")).exists():
                    surveys[stem.name] = [f"--targets={stem}-wanted.csv", recorded]
        for name, files in surveys.items():
            rounds, start = [], time.perf_counter()
            while time.perf_counter() < start + ROUNDS_SECONDS:
                rounds.append([clocked(files, *jobs) for jobs in ([1], [2], [1, 1])])
            (one, _), (two, used), (beside, _) = np.mean(rounds, axis=0).tolist()
            ratios = [alone[0] / shared[0] for alone, shared, _ in rounds]
            yield {
                "survey": name,
                "rounds": len(rounds),
                "one_worker": one,
                "two_workers": two,
                "speed_up": one / two,
                "least_speed_up": min(ratios),
                "most_speed_up": max(ratios),
                "cores_busy": used / two,
                "machine_limit": 2 * one / beside,
            }


def clocked(files, *jobs):
    """The mean time of runs side by side, each on so many workers, and their processor seconds."""

    def run(workers):
        with TemporaryDirectory() as folder:
            words = ["interpolate", *files, Path(folder, "dense.sgy"), f"--jobs={workers}"]
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "seisfill", *words], check=True, capture_output=True
            )
            return time.perf_counter() - start

    used = sum(os.times()[2:4])
    with ThreadPoolExecutor(len(jobs)) as runs:
        seconds = np.mean(list(runs.map(run, jobs)))
    return seconds, sum(os.times()[2:4]) - used


def line(folder, stations, samples, channels):
    """The command's words for a modelled line, and its size."""
    sparse, listed = (Path(folder, f"{stations}-{samples}.{kind}") for kind in ("sgy", "csv"))
    recorded, wanted = crooked_line(stations, channels)
    if not sparse.exists():
        site = Site(land=True, sample_count=samples, noise=0.1)
        write_survey(
            sparse, recorded, lambda at: site.record(at).read(), dt=site.dt, sample_count=samples
        )
        write_targets(listed, wanted)
    counts = {"recorded": len(recorded), "new": len(wanted), "samples": samples}
    return [f"--targets={listed}", sparse], counts


def land_whole(folder, dense, flags):
    """From land-whole-{recorded.sgy,wanted.csv,truth.sgy}."""
    names = ("recorded.sgy", "wanted.csv", "truth.sgy")
    sparse, listed, truth = (folder / f"land-whole-{name}" for name in names)
    if sparse.exists():
        words = [sparse, dense, "--targets", listed, "--force", "--memory", "700MB", *flags]
        cost = command("interpolate", *words)[1]
        scores = json.loads(command("compare", truth, dense, "--json")[0])
        snrs = {key: scores[key] for key in ("snr_db", "median_trace_snr_db")}
        yield {"job": "land-whole in 700 MB", "new": scores["traces"], **cost, **snrs}
