"""What the steps of the swath workflow cost, from which docs/swaths.md scales its sizing table.

Run it with `python -m benchmarks.swaths`. Each step runs as the workflow runs it, on one thread.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.survey_file import write_survey
from seisfill.swaths import steps
from seisfill.swaths.cutting import open_plain
from seisfill.swaths.job import SwathJob
from seisfill.synthetic.layouts import Site, orthogonal_land

SITE = Site(land=True, sample_count=500, statics=0.001, noise=0.1)
FLAGS = "--bins 12.5,12.5 --bearing 90 --offset-tiles 250 --max-offset 250 --all-classes"


def measure():
    at = orthogonal_land(lines=8, stations=40).recorded
    at = at[at.offsets < 400]
    with TemporaryDirectory() as scratch:
        path, folder = Path(scratch, "land.sgy"), Path(scratch, "job")
        times = {"dt": SITE.dt, "sample_count": SITE.sample_count}
        write_survey(path, at, lambda block: SITE.record(block).read(), **times)
        config = {"inputs": str(path), "folder": str(folder), "swath_size": [1e8, 1e8]}
        config["flags"] = f"{FLAGS} --bin-origin=-600,-600"
        job = SwathJob.parse(config | {"test_area": [-300, -300, 0, 0]})
        folder.mkdir()
        (stored := folder / "job.json").write_text(json.dumps(vars(job)))
        for words in ["cut-test", "0"], ["fit", "1"], ["cut", "0"], ["list"]:
            yield _step(stored, words)
        # The survey lies around the map's origin, so a swath is a quarter of it with its margin.
        name, (piece,) = next(iter(steps.swaths(job).items()))
        cost = _step(stored, ["fill", name, "1"])
        files = {"traces_in": Path(piece), "traces_out": folder / "swaths" / f"{name}.sgy"}
        yield cost | {key: open_plain(file).trace_count for key, file in files.items()}


def _step(job, words):
    line = [sys.executable, "-m", "seisfill.swaths", job, *words]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"The step {words[0]} failed.")
    seconds = round(usage.ru_utime + usage.ru_stime, 1)
    return {"step": words[0], "cpu_seconds": seconds, "peak_mb": usage.ru_maxrss // 1000}


if __name__ == "__main__":
    for row in measure():
        print(row, flush=True)
