"""How fast SEG-Y is scanned and written, beside a plain copy, and in how much memory.

The input is in the page cache; both writes end with an fsync.
"""

import os
import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import in_fresh_process
from benchmarks.survey_file import write_survey
from seisfill.geometry.sampling import thin
from seisfill.io.output import write_traces
from seisfill.survey import open_survey
from seisfill.traces import Positions

SOURCES, RECEIVERS, SPACING = (20, 20), (25, 25), 25.0
SAMPLE_COUNTS = (128, 512, 2048)


def measure() -> list[dict]:
    """One row for each trace length, on a rotated 3D survey with 80 % of its shots missing."""
    return [in_fresh_process(_measure_one, count) for count in SAMPLE_COUNTS]


def _measure_one(sample_count: int) -> dict:
    trace = np.random.default_rng(0).standard_normal(sample_count, np.float32)

    def fill(rows):
        return np.tile(trace, (len(rows), 1))

    with TemporaryDirectory() as folder:
        sparse, dense, copy = (Path(folder, f"{name}.sgy") for name in ("sparse", "dense", "copy"))
        write_survey(sparse, _positions(), fill, dt=0.004, sample_count=sample_count)
        start = time.perf_counter()
        survey = open_survey([sparse])
        scanned = time.perf_counter()
        write_traces(survey.contents, survey.plan, dense, fill, notes=[])
        written = time.perf_counter()
        shutil.copyfile(dense, copy)
        with copy.open("rb+") as stream:
            os.fsync(stream.fileno())
        copied = time.perf_counter()
        megabytes_in, megabytes_out = (path.stat().st_size / 1e6 for path in (sparse, dense))
    return {
        "samples": sample_count,
        "input_mb": megabytes_in,
        "output_mb": megabytes_out,
        "scan_mb_per_s": megabytes_in / (scanned - start),
        "write_mb_per_s": megabytes_out / (written - scanned),
        "copy_mb_per_s": megabytes_out / (copied - written),
    }


def _positions() -> Positions:
    step = SPACING * np.exp(0.5j) * np.array([1, 1j])
    shots = np.argwhere(thin(np.ones(SOURCES, bool), 0.8, "jittered", 0)) @ step
    nodes = np.argwhere(np.ones(RECEIVERS)) @ step
    return Positions.of(np.repeat(shots, len(nodes)), np.tile(nodes, len(shots)))
