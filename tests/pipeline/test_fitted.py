"""The way from a fitted model to a file."""

import errno
import json
import os
import pickle
import re
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.caching import NullCache
from segy_files import FILL, line, read_back, write_segy
from wavefields import traces

from seisfill.estimators.auto import ESTIMATORS
from seisfill.estimators.kriging.systems import solve_neighbourhoods
from seisfill.estimators.mean import MeanModel, PlainMean
from seisfill.io import scan
from seisfill.io.output import Output
from seisfill.io.segy.trace_file import TraceFiles
from seisfill.pipeline import journal, surveys, tiles
from seisfill.pipeline import run as running
from seisfill.pipeline.memory import worker_count
from seisfill.pipeline.tiles import cut_tiles
from seisfill.snr import snr
from seisfill.traces import Positions

FULL = line(40, 30, traces((40, 30)))
KEPT = [shot for shot in range(1, 41) if shot % 5 in (0, 1, 3)]
NEW = ~np.isin(FULL.fields["fldr"], KEPT)
MEAN = ("--method", "mean")


@pytest.fixture
def sparse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(tiles, "_LEAST_TRACES", 60)
    return write_segy(tmp_path / "sparse.sgy", FULL.shots(KEPT))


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
    monkeypatch.setattr("seisfill.pipeline.run._WORTH_PROCESSES", 100)
    run("interpolate", sparse, "processes.sgy", "--jobs", 2)
    assert not here
    run("interpolate", sparse, "threads.sgy", "--jobs", 2, "--memory", "600MB")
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
    assert (
        "Denoising took 25%" in run("interpolate", sparse, "dense.sgy", "--denoise", *MEAN).stderr
    )
    assert snr(FULL.samples[~NEW], 2 * read_back("dense.sgy").samples[~NEW]) > 60


@dataclass
class Planted:
    path: str

    def __reduce__(self):
        return open, (self.path, "w")


@pytest.mark.parametrize("tampered", [False, True])
def test_a_run_resumes_its_tiles_and_only_its_own_model(
    run, sparse, tmp_path, monkeypatch, tampered
):
    run("interpolate", sparse, "unbroken.sgy", "--jobs", 2, *MEAN)
    monkeypatch.setattr(journal, "_WORTH_KEEPING", 0)
    made, real = [], tiles._predict

    def interrupted_once(model, bins, targets):
        made.append(len(targets))
        if len(made) == 4:
            raise KeyboardInterrupt
        return real(model, bins, targets)

    monkeypatch.setattr(tiles, "_predict", interrupted_once)
    run("interpolate", sparse, "dense.sgy", "--jobs", 1, *MEAN, fails=True)
    if tampered:
        for step in tmp_path.glob("*-work/*.step"):
            step.write_bytes(step.read_bytes()[:32] + pickle.dumps(Planted("planted")))
    said = run("interpolate", sparse.rename("moved.sgy"), "dense.sgy", "--memory", "3GB", *MEAN)
    assert "Resumed: 180 traces" in said.stdout and sum(made) == NEW.sum() + 60
    assert ("the model came" in said.stdout) != tampered and not (tmp_path / "planted").exists()
    assert (tmp_path / "dense.sgy").read_bytes() == (tmp_path / "unbroken.sgy").read_bytes()


def interrupt(monkeypatch, owner, name, at):
    """Ctrl-C, once, in this call of a function. Returns the list of its calls."""
    calls, real = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == at:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls


def test_holding_the_samples_in_memory_saves_reads_and_changes_nothing(
    run, sparse, tmp_path, monkeypatch
):
    reads = interrupt(monkeypatch, TraceFiles, "read_samples", at=0)
    run("interpolate", sparse, "held.sgy")
    few = len(reads)
    monkeypatch.setattr("seisfill.pipeline.run._HELD_BYTES", 0)
    run("interpolate", sparse, "read.sgy")
    assert len(reads) - few > 3 * few
    assert (tmp_path / "held.sgy").read_bytes() == (tmp_path / "read.sgy").read_bytes()


def test_a_fit_resumes_from_its_last_step(run, sparse, tmp_path, monkeypatch):
    flags = "--band", "30,36", "--jobs"
    journal._key()
    steps = interrupt(monkeypatch, Path, "write_bytes", at=30)
    monkeypatch.setattr(journal, "_WORTH_KEEPING", 0)
    run("interpolate", sparse, "dense.sgy", *flags, 1, fails=True)
    run("interpolate", sparse.rename("moved.sgy"), "dense.sgy", *flags, 2)
    resumed = len(steps)
    run("interpolate", "moved.sgy", "unbroken.sgy", *flags, 2)
    # Done twice: the step that was cut short, and the scan and digest of the file that moved.
    assert resumed == len(steps) - resumed + 3
    assert (tmp_path / "dense.sgy").read_bytes() == (tmp_path / "unbroken.sgy").read_bytes()


@pytest.mark.parametrize("changed", [False, True])
def test_the_scan_resumes_unless_the_file_has_changed(run, sparse, monkeypatch, changed):
    files = sparse, write_segy(sparse.with_name("more.sgy"), FULL.shots([2]))
    monkeypatch.setattr(journal, "_WORTH_KEEPING", 0)
    blocks = interrupt(monkeypatch, scan, "_read_block", at=2)
    run("interpolate", *files, "dense.sgy", "--jobs", 1, *MEAN, fails=True)
    if changed:
        write_segy(sparse, FULL.shots(KEPT[1:]))
    run("interpolate", *files, "dense.sgy", *MEAN)
    assert len(blocks) == 3 + changed


def test_the_time_to_expect_follows_the_method_and_the_compiler(run, sparse, monkeypatch):
    def expected(method):
        interrupt(monkeypatch, running, "fit_and_check", at=1)
        flags = "--method", method, "--jobs", 1
        return run("interpolate", sparse, "dense.sgy", *flags, fails=True).stdout

    monkeypatch.setattr(solve_neighbourhoods, "_cache", NullCache())
    monkeypatch.setattr(solve_neighbourhoods, "overloads", {})
    assert expected("mean").endswith("roughly 1 s on 1 worker.\n")
    assert re.search(
        r"\d s on 1 worker.\nCompiling, this once, takes about \d+ s", expected("auto")
    )


@pytest.mark.parametrize(
    ("name", "change"), [("a.sgy", None), ("a.npy", None), ("a.su", "header"), ("a.sgy", "draft")]
)
def test_the_writing_resumes_unless_its_bytes_would_differ(
    run, sparse, tmp_path, monkeypatch, name, change
):
    monkeypatch.setattr(surveys, "_MIB", 250)  # ranges then cut through traces and the head
    ranges = interrupt(monkeypatch, Output, "write_range", at=9)
    run("interpolate", sparse, name, "--jobs", 1, *MEAN, fails=True)
    assert not (tmp_path / name).exists()
    if change == "header":
        write_segy(sparse, FULL.shots(KEPT).having(tracl=0, sdepth=7))
    elif change == "draft":
        next(tmp_path.glob("*-work/*.part")).unlink()
    said = run("interpolate", sparse, name, *MEAN).stdout
    assert ("Resumed: 8 ranges" in said) == (change is None)
    assert sum(start == 0 for _, _, start, _ in ranges) == (2 if change else 1)
    monkeypatch.setattr(surveys, "_MIB", 2**20)
    run("interpolate", sparse, whole := tmp_path / f"whole-{name}", *MEAN)
    assert (tmp_path / name).read_bytes() == whole.read_bytes()


def test_no_range_counts_as_written_if_the_disk_failed_while_it_was_open(
    run, sparse, tmp_path, monkeypatch
):
    """As on Linux, only the descriptors that were open at the time hear of the failure."""
    monkeypatch.setattr(surveys, "_MIB", 250)
    opened, told, real = [], [], Path.open

    def open_(path, *how, **more):
        stream = real(path, *how, **more)
        if path.suffix == ".part":
            opened.append(stream)
            if len(opened) == 4:
                told.extend(one for one in opened if not one.closed)
        return stream

    def fsync(descriptor):
        if descriptor in [one.fileno() for one in told if not one.closed]:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "open", open_)
    monkeypatch.setattr(os, "fsync", fsync)
    said = run("interpolate", sparse, "dense.sgy", "--jobs", 1, *MEAN, fails=True)
    assert "disk is full" in said.stderr and opened[3] in told
    starts = [int(path.stem.split("-")[1]) for path in tmp_path.glob("*-work/output-*.npz")]
    step = sorted(starts)[1]
    assert {0, step} <= set(starts) and 3 * step not in starts


@dataclass
class Knowing:
    """Gives the true traces, too loud by a share."""

    error: float
    recorded: object = None

    def fit(self, recorded, *_):
        return replace(self, recorded=recorded)

    def predict(self, targets):
        apart = abs(targets.sources[:, None] - FULL.sources)
        rows = (apart + abs(targets.receivers[:, None] - FULL.receivers)).argmin(axis=1)
        made = PlainMean().fit(self.recorded, targets).predict(targets)
        return replace(made, samples=FULL.samples[rows] * np.float32(1 + self.error))

    with_traces = near = lambda self, *_: self
    learnt = MeanModel.learnt


@pytest.mark.parametrize(
    ("error", "noise", "by_slices"), [(0.3, 0, True), (1e-5, 0, False), (3, 0.2, False)]
)
def test_auto_takes_slices_only_if_they_win_and_are_accurate(
    run, sparse, monkeypatch, error, noise, by_slices
):
    recorded = FULL.shots(KEPT)
    recorded.samples += noise * np.random.default_rng(0).standard_normal(recorded.samples.shape)
    monkeypatch.setitem(ESTIMATORS, "auto", lambda: Knowing(error))
    said = run(
        "interpolate", write_segy(sparse, recorded), "dense.sgy", "--band", "30,36", "--jobs", 1
    )
    assert ("Frequency slices" in said.stdout) == by_slices


def test_traces_that_share_a_cell_all_survive_a_method_on_grids(run, sparse):
    repeat = FULL.shots([KEPT[4]])
    repeat.fields["fldr"] += 100
    repeat.samples *= 2
    files = sparse, write_segy(sparse.with_name("repeat.sgy"), repeat)
    run("interpolate", *files, "dense.sgy", "--method", "offset-mean", "--jobs", 1)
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
