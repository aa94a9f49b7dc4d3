"""The whole command: growth with the traces and the samples, workers, and a whole land survey."""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import command, outside
from benchmarks.survey_file import write_survey, write_targets
from seisfill.synthetic.layouts import Site, crooked_line

CHANNELS = 240
# name: stations of a rolling land line with a third of its shots lost, and samples
JOBS = {"base": (300, 200), "10 times the traces": (3000, 200), "10 times the samples": (300, 2000)}


def measure(flags=()):
    """`flags` go to every run, as in ("--method", "mean")."""
    helps = (command("--help")[1] for _ in range(5))
    yield {"job": "--help", **min(helps, key=lambda cost: cost["cpu_seconds"])}
    with TemporaryDirectory() as scratch:
        dense, base = Path(scratch, "dense.sgy"), None
        # Compiling happens once after installing, so it is kept off the clock.
        command("interpolate", *line(scratch, 40, 100, 20)[0], dense, *flags)
        for name, (stations, samples) in JOBS.items():
            files, counts = line(scratch, stations, samples, CHANNELS)
            cost = command("interpolate", *files, dense, "--force", "--jobs", 2, *flags)[1]
            base = base or cost["cpu_seconds"]
            yield {"job": name, **counts, **cost, "times_base": cost["cpu_seconds"] / base}
        if folder := outside("SEISFILL_TEST_SURVEYS"):
            yield from land_whole(folder, dense, flags)


def measure_workers():
    """By the clock, so nothing else may run, not even the sampling of memory. A machine's pace
    drifts, so one worker and two take turns for two minutes, and their times are averaged."""
    with TemporaryDirectory() as scratch:
        dense = Path(scratch, "dense.sgy")
        surveys = {f"line of {n} samples": line(scratch, 600, n, CHANNELS)[0] for n in (200, 1500)}
        if folder := outside("SEISFILL_TEST_SURVEYS"):
            for stem in (folder / "nodes-scattered", folder / "land-whole"):
                if (recorded := Path(f"{stem}-recorded.sgy")).exists():
                    surveys[stem.name] = [f"--targets={stem}-wanted.csv", recorded]
        command("interpolate", *line(scratch, 40, 100, 20)[0], dense)  # compiles
        for name, files in surveys.items():
            pairs = []
            while np.sum(pairs) < 120:
                pairs.append([clocked(*files, dense, "--force", f"--jobs={n}") for n in (1, 2)])
            one, two = np.mean(pairs, axis=0).tolist()
            times = {"one_worker": one, "two_workers": two, "speed_up": one / two}
            yield {"survey": name, "pairs": len(pairs), **times}


def clocked(*words):
    start = time.perf_counter()
    interpolate = [sys.executable, "-m", "seisfill", "interpolate"]
    subprocess.run([*interpolate, *words], check=True, capture_output=True)
    return time.perf_counter() - start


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
