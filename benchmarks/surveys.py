"""The command's default on whole lines and surveys, beside the plain mean."""

import json
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import seisfill
from benchmarks.measuring import command, outside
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
    """Our modelled layouts, then every NAME-{recorded.sgy,wanted.csv,truth.sgy} from outside.

    `SEISFILL_TEST_BASELINE` may name the src folder of another version, to run beside.
    """
    with TemporaryDirectory() as scratch:
        lists = [_model(Path(scratch), name) for name in SURVEYS]
        if folder := outside("SEISFILL_TEST_SURVEYS"):
            lists += sorted(folder.glob("*-wanted.csv"))
        for listed in lists:
            for method, source in _versions().items():
                yield _survey(Path(scratch), listed, method, source)


def _versions():
    baseline = outside("SEISFILL_TEST_BASELINE")
    return {"auto": None, "baseline": baseline} if baseline else {"auto": None}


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


def _survey(scratch, listed, method, source):
    name, dense = listed.name.removesuffix("-wanted.csv"), scratch / "dense.sgy"
    sparse, truth = (listed.with_name(f"{name}-{kind}.sgy") for kind in ("recorded", "truth"))
    words = "interpolate", sparse, dense, f"--targets={listed}", "--force", "--json", "--jobs=1"
    said, cost = command(*words, source=source)
    made, truth = seisfill.read(dense).samples, seisfill.read(truth).samples
    row = {"data": name, "method": method, "traces": len(truth), **in_time(truth, made)}
    return row | {"expected_snr": json.loads(said)["expected_snr"], **cost}


def measure_lines():
    """The public lines, beside the plain mean and any baseline."""
    runs = {name: ([], source) for name, source in _versions().items()}
    runs["mean"] = ["--method", "mean"], None
    for name in LINES if (folder := outside("SEISFILL_TEST_DATA")) else ():
        truth, _, removed, _ = load(name)
        for method, (flags, source) in runs.items():
            with TemporaryDirectory() as scratch:
                files = folder / f"lines/{name}-sparse.sgy", Path(scratch, "dense.sgy")
                said, cost = command(
                    "interpolate", *files, "--json", "--jobs=1", *flags, source=source
                )
                scores = in_time(truth[removed], on_grid(files[1])[0][removed])
            expected = json.loads(said)["expected_snr"]
            yield {"data": name, "method": method, **scores, "expected_snr": expected, **cost}


def in_time(truth, made):
    """Score new traces. The late score is that of the record's second half, and the amplitude is
    the least-squares gain from the truth to them."""
    late = np.s_[:, truth.shape[1] // 2 :]
    by_trace = decibels(energy(truth, axis=1), energy(truth - made, axis=1))
    return {
        "snr_db": snr(truth, made),
        "median_trace_snr_db": float(np.median(by_trace)),
        "late_snr_db": snr(truth[late], made[late]),
        "amplitude": float(np.vdot(truth.astype(float), made) / energy(truth)),
    }
