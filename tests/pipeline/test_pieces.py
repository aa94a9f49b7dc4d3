"""Saved models and areas, with which a survey is filled a piece at a time."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from segy_files import UTM, read_back, write_segy
from small_line import FULL, KEPT, MEAN, interrupt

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


def test_areas_with_one_model_join_into_the_run_that_saved_it(run, sparse, monkeypatch):
    method = "--method", "moveout-kriging"
    run("interpolate", sparse, "whole.sgy", "--save-model", "model.npz", *method)
    monkeypatch.setattr(MoveoutKriging, "fit", None)
    monkeypatch.setattr(margins, "_FEWEST_TRACES", 50)
    said = run("interpolate", sparse, "again.sgy", "--model", "model.npz").stdout
    assert "Method moveout-kriging" in said
    np.testing.assert_array_equal(by_position("again.sgy"), by_position("whole.sgy"))
    for name, edges in (("west.sgy", (-1, 400)), ("east.sgy", (400, 900))):
        run("interpolate", sparse, name, "--model", "model.npz", *area(*edges))
    assert snr(by_position("whole.sgy"), by_position("west.sgy", "east.sgy")) > 60


def test_an_area_draws_only_on_the_traces_around_it(run, sparse, monkeypatch):
    run("interpolate", sparse, "whole.sgy", *MEAN)
    monkeypatch.setattr(margins, "_FEWEST_TRACES", 150)
    reads = interrupt(monkeypatch, TraceFiles, "read_samples", at=0)
    run("interpolate", sparse, "corner.sgy", *area(-1, 100), *MEAN)
    recorded = FULL.shots(KEPT)
    midpoints = (recorded.sources + recorded.receivers).real / 2 - UTM.real
    assert 100 < midpoints[np.concatenate([rows for _, rows in reads])].max() < 700
    whole = read_back("whole.sgy")
    inside = (whole.sources + whole.receivers).real / 2 - UTM.real < 100
    np.testing.assert_allclose(read_back("corner.sgy").samples, whole.samples[inside], atol=1e-4)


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
