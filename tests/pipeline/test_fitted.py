"""The way from a fitted model to a file."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from segy_files import FILL, UTM, read_back, write_segy
from small_line import FULL, KEPT, MEAN, NEW, interrupt

import seisfill
from seisfill.estimators.mean import MeanModel, PlainMean
from seisfill.io.segy.trace_file import TraceFiles
from seisfill.pipeline import tiles
from seisfill.pipeline.memory import worker_count
from seisfill.pipeline.tiles import cut_tiles
from seisfill.snr import snr
from seisfill.traces import Positions


@given(st.floats(0, 6.3), st.floats(1e-3, 1e3), st.sampled_from([0, 0.3]))
def test_tiles_are_compact_and_do_not_depend_on_the_map(angle, scale, scatter):
    sources, receivers = np.array([1, 1j]) @ np.indices((8,) * 4).reshape(2, 2, -1)
    sources += scatter * np.random.default_rng(0).random(len(sources))
    plain = cut_tiles(Positions.of(sources, receivers), 100)
    turned = [(ends + 1e5) * scale * np.exp(1j * angle) for ends in (sources, receivers)]
    assert np.array_equal(plain, cut_tiles(Positions.of(*turned), 100))
    assert np.array_equal(np.sort(plain, axis=None), np.arange(8**4)) and len(plain) == 8
    midpoints = (sources + receivers) / 2
    assert np.mean([midpoints[rows].var() for rows in plain]) < 0.3 * midpoints.var()


@pytest.mark.skipif(worker_count(2) < 2, reason="it takes two cores")
def test_a_large_survey_goes_to_processes_if_the_budget_allows(run, sparse, monkeypatch):
    here, predict = [], tiles._predict
    monkeypatch.setattr(tiles, "_predict", lambda *given: here.append(1) or predict(*given))
    monkeypatch.setattr("seisfill.pipeline.budget._WORTH_PROCESSES", 100)
    run("interpolate", sparse, "processes.sgy", "--jobs", 2, *MEAN)
    assert not here
    run("interpolate", sparse, "threads.sgy", "--jobs", 2, "--memory", "600MB", *MEAN)
    assert here and Path("threads.sgy").read_bytes() == Path("processes.sgy").read_bytes()


def test_the_fit_never_sees_the_blind_shots_and_the_result_draws_on_them(run, sparse, monkeypatch):
    seen, real = [], PlainMean.fit
    monkeypatch.setattr(PlainMean, "fit", lambda *given: seen.append(given[1]) or real(*given))
    quality = json.loads(run("interpolate", sparse, "dense.sgy", "--json", *MEAN).stdout)
    assert len(seen[0]) + quality["blind_traces"] == 30 * len(KEPT) > len(seen[0])
    full, dense = (part.samples.reshape(40, 30, -1) for part in (FULL, read_back("dense.sgy")))
    new = np.flatnonzero(NEW[::30])
    expected = (full[new - 1, :-2] + full[new + 1, 2:]) / 2
    np.testing.assert_allclose(dense[new, 1:-1], expected, atol=1e-4)


def test_a_band_filters_the_new_traces_alone_and_the_estimate_knows(run, sparse):
    said = run("interpolate", sparse, "dense.sgy", "--band", "25,40", "--json", *MEAN)
    dense = read_back("dense.sgy").samples
    spectrum = np.abs(np.fft.rfft(dense[NEW])).max(axis=0)
    assert np.flatnonzero(spectrum > 1e-4).tolist() == [7, 8, 9, 10]
    np.testing.assert_array_equal(dense[~NEW], FULL.samples[~NEW])
    found = snr(FULL.samples[NEW], dense[NEW])
    assert json.loads(said.stdout)["blind_snr"] == pytest.approx(found, abs=0.5)


def test_denoising_predicts_the_recorded_traces_and_says_what_it_took(run, sparse, monkeypatch):
    def halved(*given, real=MeanModel.predict):
        made = real(*given)
        return replace(made, samples=made.samples / 2)

    monkeypatch.setattr(MeanModel, "predict", halved)
    said = run("interpolate", sparse, "dense.sgy", "--denoise", *MEAN).stderr
    assert re.search("Denoising took 2[4-7]%", said)
    assert 20 < snr(FULL.samples[~NEW], 2 * read_back("dense.sgy").samples[~NEW]) < 60


def test_holding_the_samples_in_memory_saves_reads_and_changes_nothing(
    run, sparse, tmp_path, monkeypatch
):
    reads = interrupt(monkeypatch, TraceFiles, "read_samples", at=0)
    run("interpolate", sparse, "held.sgy", *MEAN)
    few = len(reads)
    monkeypatch.setattr("seisfill.pipeline.budget._HELD_BYTES", 0)
    run("interpolate", sparse, "read.sgy", *MEAN)
    assert len(reads) - few > 3 * few
    assert (tmp_path / "held.sgy").read_bytes() == (tmp_path / "read.sgy").read_bytes()


def test_the_time_to_expect_is_the_estimators_own(run, sparse, monkeypatch):
    monkeypatch.setattr(PlainMean, "seconds", lambda _, __, wanted: wanted / 2, raising=False)
    said = run("interpolate", sparse, "dense.sgy", "--jobs", 1, *MEAN).stdout
    assert re.search(r"480 traces to make, .* roughly 4 min on 1 worker", said)


def test_traces_that_share_a_cell_all_survive_a_method_on_grids(run, sparse):
    repeat = FULL.shots([KEPT[4]])
    repeat.fields["fldr"] += 100
    repeat.samples *= 2
    files = sparse, write_segy(sparse.with_name("repeat.sgy"), repeat)
    run("interpolate", *files, "dense.sgy", "--method", "kriging", "--band", "30,36", "--jobs", 1)
    dense = read_back("dense.sgy")
    kept = dense.samples[dense.fields["flag"] != FILL]
    given = np.vstack([FULL.samples[~NEW], repeat.samples])
    assert sorted(map(bytes, kept.astype("f4"))) == sorted(map(bytes, given.astype("f4")))
    assert len(dense) == len(FULL) + 30 and dense.samples.any(axis=1).all()


def test_a_pipe_carries_only_traces(run, sparse, tmp_path):
    run("interpolate", sparse, "dense.su", *MEAN)
    command = [sys.executable, "-m", "seisfill", "interpolate", "-", "-", "--json", *MEAN]
    piped = subprocess.run(command, input=sparse.read_bytes(), capture_output=True, check=True)
    assert piped.stdout == (tmp_path / "dense.su").read_bytes()
    assert b'"expected_snr"' in piped.stderr and b"layout: grid" in piped.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dense.su", "sparse.sgy"]


def test_a_method_on_grids_is_judged_only_within_them(run, sparse):
    grid = (
        "--receiver-grid",
        f"{UTM.real},{UTM.imag},25,15",
        "--method",
        "kriging",
        "--band",
        "30,36",
    )
    quality = json.loads(
        run("interpolate", sparse, "dense.sgy", *grid, "--json", "--jobs", 1).stdout
    )
    assert min(row["expected_snr"] for row in quality["frequencies"]) > 20


def test_a_notebook_goes_from_segy_to_segy_as_the_command_does(run, sparse):
    run("interpolate", sparse, "command.sgy", *MEAN)
    shots = seisfill.read(sparse)
    model = seisfill.fit(shots, method="mean")
    wanted = shots.at(*(np.c_[ends.real, ends.imag] for ends in (FULL.sources, FULL.receivers)))
    seisfill.write("notebook.sgy", model.predict(wanted))
    command, notebook = read_back("command.sgy"), read_back("notebook.sgy")
    np.testing.assert_allclose(notebook.samples, command.samples, atol=1e-4)
    np.testing.assert_array_equal(notebook.fields["flag"] == FILL, NEW)


def test_predicting_a_file_fills_its_dead_traces_and_keeps_its_repeats_and_sweeps(sparse):
    given = FULL.shots(KEPT)[np.r_[:720, 100, 200]].having(trid=np.r_[np.ones(721), 6])
    given.samples[-2:] *= 3
    given.samples[345] = 0
    shots = seisfill.read(write_segy(sparse, given))
    filled = seisfill.fit(shots, method="mean").predict(shots)
    is_dead = np.arange(722) == 345
    np.testing.assert_array_equal(filled.samples[~is_dead], given.samples[~is_dead])
    np.testing.assert_array_equal(filled.headers["flag"] == FILL, is_dead)
    assert snr(FULL.shots(KEPT).samples[345], filled.samples[345]) > 15


def test_a_bad_trace_is_made_anew_and_marked_only_on_request(run, sparse):
    given = FULL.shots(KEPT)
    given.samples[345] = 50 * np.random.default_rng(0).standard_normal(64)
    row = np.flatnonzero(~NEW)[345]
    run("interpolate", write_segy(sparse, given), "kept.sgy", *MEAN)
    np.testing.assert_array_equal(read_back("kept.sgy").samples[row], given.samples[345])
    run("interpolate", sparse, "replaced.sgy", "--replace-bad", *MEAN)
    replaced = read_back("replaced.sgy")
    np.testing.assert_array_equal(replaced.fields["flag"] == FILL, NEW | (np.arange(1200) == row))
    assert snr(FULL.samples[row], replaced.samples[row]) > 15


def test_a_set_in_another_unit_is_refused_and_a_completed_trace_is_marked(tmp_path):
    damaged = replace(FULL, samples=FULL.samples.copy())
    damaged.samples[30, 10:14] = np.nan
    in_metres = seisfill.read(write_segy(tmp_path / "m.sgy", damaged))
    in_feet = seisfill.read(write_segy(tmp_path / "ft.sgy", FULL, binary={(3255, "h"): 2}))
    model = seisfill.fit(in_metres, method="mean")
    flags = model.predict(in_metres).headers["flag"]
    assert np.flatnonzero(flags).tolist() == [30] and flags[30] == int.from_bytes(b"PART")
    with pytest.raises(seisfill.SeisfillError, match="are in ft, and the recorded ones' in m"):
        model.predict(in_feet)
