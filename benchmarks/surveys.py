"""The command's default on whole lines and surveys, beside the plain mean."""

import json
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measuring import command, outside, timed
from benchmarks.peers import LINES, load, on_grid
from benchmarks.survey_file import write_survey, write_targets
from seisfill.snr import decibels, energy, snr
from seisfill.synthetic import layouts

SURVEYS = {
    "scattered nodes": (partial(layouts.scattered_nodes, 38, 12), False),
    "feathered streamer": (partial(layouts.feathered_streamer, 180, 96), False),
    "orthogonal land": (partial(layouts.orthogonal_land, 6, 36), True),
    "crooked line": (partial(layouts.crooked_line, 200, 96), True),
}
SAMPLES = 384


def measure():
    """Our modelled layouts, then every NAME-{recorded.sgy,wanted.csv,truth.sgy} from outside."""
    with TemporaryDirectory() as scratch:
        for name in SURVEYS:
            yield _survey(Path(scratch), _model(Path(scratch), name))
        folder = outside("SEISFILL_TEST_SURVEYS")
        for listed in sorted(folder.glob("*-wanted.csv")) if folder else ():
            if "whole" not in listed.name:  # that one is in the table of scale
                yield _survey(Path(scratch), listed)


def _model(folder, name):
    shooting, land = SURVEYS[name]
    recorded, wanted = shooting()
    noise = {"statics": 0.002, "noise": 0.03} if land else {"noise": 0.003}
    site = layouts.Site(land=land, sample_count=SAMPLES, **noise)
    times = {"dt": site.dt, "sample_count": SAMPLES}
    write_survey(
        folder / f"{name}-recorded.sgy", recorded, lambda p: site.record(p).read(), **times
    )
    write_survey(folder / f"{name}-truth.sgy", wanted, site.traces, **times)
    write_targets(folder / f"{name}-wanted.csv", wanted)
    return folder / f"{name}-wanted.csv"


def _survey(scratch, listed):
    name, dense = listed.name.removesuffix("-wanted.csv"), scratch / "dense.sgy"
    sparse, truth = (listed.with_name(f"{name}-{kind}.sgy") for kind in ("recorded", "truth"))
    said, cost = command("interpolate", sparse, dense, f"--targets={listed}", "--force", "--json")
    scores = json.loads(command("compare", truth, dense, "--input", sparse, "--json")[0])
    return {
        "data": name,
        **{key: scores[key] for key in ("traces", "snr_db", "median_trace_snr_db")},
        "plain_mean_snr_db": scores["plain_mean_snr_db"],
        "expected_snr": json.loads(said)["expected_snr"],
        **cost,
        "times_floor": cost["cpu_seconds"] / _floor(scores["traces"]),
    }


def measure_baseline():
    """Scattered nodes on one worker, beside the version in `SEISFILL_TEST_BASELINE`. That one may
    know no `--targets`, so both complete the survey unasked. A machine's pace drifts, so our short
    run is timed three times before its long one and three times after."""
    if not (baseline := outside("SEISFILL_TEST_BASELINE")):
        return
    with TemporaryDirectory() as scratch:
        folder, dense = outside("SEISFILL_TEST_SURVEYS"), Path(scratch, "dense.sgy")
        listed = folder / "nodes-scattered-wanted.csv" if folder else None
        listed = listed or _model(Path(scratch), "scattered nodes")
        sparse = listed.with_name(listed.name.replace("wanted.csv", "recorded.sgy"))
        words = "interpolate", sparse, dense, "--force", "--jobs=1"
        sources = [None] * 3 + [baseline] + [None] * 3
        ours = [command(*words, source=source)[1]["cpu_seconds"] for source in sources]
        theirs, mean = ours.pop(3), float(np.mean(ours))
        yield {
            "data": listed.name.removesuffix("-wanted.csv"),
            "cpu_seconds": mean,
            "least_cpu_seconds": min(ours),
            "most_cpu_seconds": max(ours),
            "baseline_cpu_seconds": theirs,
            "times_quicker": theirs / mean,
        }


def _floor(traces):
    """The time to sum 64 neighbours into each new trace, as one matrix product."""
    weights, neighbours = np.ones((4096, 64), np.float32), np.ones((64, SAMPLES), np.float32)
    with threadpool_limits(1):
        return min(timed(np.matmul, weights, neighbours)[1] for _ in range(20)) * traces / 4096


def measure_lines():
    """`SEISFILL_TEST_BASELINE` may name the src folder of another version, to run beside."""
    runs = {"auto": ([], None), "mean": (["--method", "mean"], None)}
    if baseline := outside("SEISFILL_TEST_BASELINE"):
        runs["baseline"] = [], baseline
    for name in LINES if (folder := outside("SEISFILL_TEST_DATA")) else ():
        truth, _, removed, _ = load(name)
        for method, (flags, source) in runs.items():
            with TemporaryDirectory() as scratch:
                files = folder / f"lines/{name}-sparse.sgy", Path(scratch, "dense.sgy")
                said, cost = command("interpolate", *files, "--json", *flags, source=source)
                scores = _in_time(truth[removed], on_grid(files[1])[0][removed])
            expected = json.loads(said)["expected_snr"]
            yield {"data": name, "method": method, **scores, "expected_snr": expected, **cost}


def _in_time(truth, made):
    """The late score is that of the record's second half."""
    late = np.s_[:, truth.shape[1] // 2 :]
    by_trace = decibels(energy(truth, axis=1), energy(truth - made, axis=1))
    return {
        "snr_db": snr(truth, made),
        "median_trace_snr_db": float(np.median(by_trace)),
        "late_snr_db": snr(truth[late], made[late]),
    }
