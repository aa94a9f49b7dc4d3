"""Saved models and areas, with which a survey is filled a piece at a time."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from segy_files import UTM, end_on, read_back, write_segy
from small_line import FULL, MEAN, interrupt
from wavefields import ricker

from seisfill.estimators.kriging.estimator import MoveoutKriging
from seisfill.io.segy.trace_file import TraceFiles
from seisfill.pipeline import margins
from seisfill.snr import snr


def area(west, east):
    return "--area", f"{UTM.real + west},{UTM.imag - 1},{UTM.real + east},{UTM.imag + 1}"


def by_position(*names):
    parts = list(map(read_back, names))
    sources, receivers, samples = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("sources", "receivers", "samples")
    )
    return samples[np.lexsort((receivers.real, sources.real))]


def test_areas_read_only_their_margin_and_join_into_the_run_that_saved_the_model(
    run, tmp_path, monkeypatch
):
    line = end_on(241, 8)  # 6 km long
    midpoints = (line.sources + line.receivers).real / 2 - UTM.real
    zero_offset = 0.1 + 0.01 * np.sin(midpoints / 150)
    line.samples = ricker(np.hypot(zero_offset, abs(line.sources - line.receivers) / 2000), 64)
    is_kept = line.fields["fldr"] % 3 != 0
    monkeypatch.chdir(tmp_path)
    command = "interpolate", write_segy(tmp_path / "line.sgy", line[is_kept]), "--jobs", 1
    run(*command, "whole.sgy", "--save-model", "model.npz", "--method", "moveout-kriging")

    monkeypatch.setattr(MoveoutKriging, "fit", None)
    monkeypatch.setattr(margins, "_FEWEST_TRACES", 50)
    said = run(*command, "east.sgy", "--model", "model.npz", *area(1000, 7000)).stdout
    assert "Method moveout-kriging" in said
    reads = interrupt(monkeypatch, TraceFiles, "read_samples", at=0)
    run(*command, "west.sgy", "--model", "model.npz", *area(-500, 1000))
    assert 1000 < midpoints[is_kept][np.concatenate([rows for _, rows in reads])].max() < 5000
    whole, joined = by_position("whole.sgy"), by_position("west.sgy", "east.sgy")
    assert min(map(snr, whole, joined)) > 50


def test_a_model_can_be_saved_from_a_survey_that_lacks_nothing(run, sparse):
    full = write_segy(Path("full.sgy"), FULL)
    run("interpolate", full, "same.sgy", "--save-model", "model.npz", *MEAN)
    assert "Method mean: 480" in run("interpolate", sparse, "b.sgy", "--model", "model.npz").stdout


class Planted:
    def __reduce__(self):
        return open, ("planted", "w")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("cut", "damaged, or is not a model"),
        ("pickle", "damaged, or is not a model"),
        ("pickled member", "damaged, or is not a model"),
        ("other archive", "damaged, or is not a model"),
        ("later version", "Upgrade seisfill"),
        ("no outline", "cannot be read"),
        ("absent", "There is no file"),
    ],
)
def test_a_file_that_is_no_model_is_refused_and_runs_no_code(run, sparse, fault, message):
    path, marks = Path("model.npz"), {"format": "seisfill model", "version": 1}
    contents = {
        "pickled member": marks | {"outline": np.array([Planted()])},
        "other archive": {"data": np.ones(3)},
        "later version": marks | {"version": 2},
    }
    if fault != "absent":
        np.savez(path, **contents.get(fault, marks))
    if fault in ("cut", "pickle"):
        path.write_bytes(path.read_bytes()[:-30] if fault == "cut" else pickle.dumps(Planted()))
    assert message in run("interpolate", sparse, "out.sgy", "--model", path, fails=True).stderr
    assert {path.name for path in Path().iterdir()} <= {"sparse.sgy", "model.npz"}


@pytest.mark.parametrize("cause", ["statics", "delays"])
@pytest.mark.parametrize("method", ["moveout-kriging", "mean"])
def test_a_model_serves_areas_whose_headers_give_them_another_time_axis(
    run, tmp_path, monkeypatch, cause, method
):
    line = end_on(60, 12)
    shot, rng = line.fields["fldr"], np.random.default_rng(0)
    # The statics and the delays, in milliseconds, are both larger beyond the piece.
    statics = rng.integers(-2, 3, 61)[shot] * (1 + shot // 30)
    early = 4 * (shot // 5 if cause == "delays" else statics)
    line = line.having(**{"delrt" if cause == "delays" else "sstat": early})
    bias = 0.5 * (cause == "delays")  # which the model must carry over too

    def record(at, early):
        return ricker(np.hypot(0.2, abs(at.sources - at.receivers) / 2000) - early / 1e3, 96)

    line.samples = record(line, early) + bias
    is_kept = shot % 4 != 2
    monkeypatch.chdir(tmp_path)
    piece = write_segy(Path("piece.sgy"), line[is_kept & (shot < 30)])
    run("interpolate", piece, "first.sgy", "--save-model", "model.npz", "--method", method)
    whole = write_segy(Path("whole.sgy"), line[is_kept])
    run("interpolate", whole, "out.sgy", "--model", "model.npz")

    made = read_back("out.sgy")
    made = made[made.fields["fldr"] % 4 == 2]
    truth = record(made, made.fields["delrt"] + made.fields["sstat"])
    assert len(made) == 180 and snr(truth[:, 25:75], made.samples[:, 25:75] - bias) > 25
