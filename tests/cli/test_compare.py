import json
from dataclasses import replace

import numpy as np
import pytest
from segy_files import FILL, fixed_spread, line, stations, write_segy

SHOTS = [1, 2, 5, 7, 9]
TRUTH = line(turn=50)
REMOVED = ~np.isin(TRUTH.fields["fldr"], SHOTS)
# Errors of a tenth, but of a half on one trace; the recorded traces must not count.
ERROR = np.where(REMOVED, np.where(np.arange(63) == 14, 0.5, 0.1), 9)[:, None] * TRUTH.samples
RESULT = replace(TRUTH, samples=TRUTH.samples + ERROR).having(flag=FILL * REMOVED)


def expected(scored=REMOVED, error=ERROR, **counts):
    total = 10 * np.log10((TRUTH.samples[scored] ** 2).sum() / (error[scored] ** 2).sum())
    scores = {
        "snr_db": total,
        "median_trace_snr_db": 20,
        "traces": scored.sum(),
        "dead": 0,
        "absent": 0,
    }
    return pytest.approx(scores | counts, abs=1e-4)


@pytest.fixture
def truth(tmp_path):
    return write_segy(tmp_path / "truth.sgy", TRUTH)


@pytest.fixture
def score(run):
    return lambda *arguments: json.loads(run("compare", *arguments, "--json").stdout)


def test_flagged_traces_are_matched_by_position(run, score, truth, tmp_path):
    result = write_segy(tmp_path / "r.sgy", RESULT.shuffled().having(fldr=0, tracf=0, scalco=-10))
    assert score(truth, result) == expected()
    assert "median-trace SNR: 20.00 dB" in run("compare", truth, result).output


def test_dead_and_absent_traces(run, score, tmp_path):
    cells = np.arange(63)
    truth = write_segy(tmp_path / "t.sgy", TRUTH.having(trid=1 + (cells == 15)))
    result = write_segy(tmp_path / "r.sgy", RESULT.having(trid=1 + (cells == 16))[cells != 17])
    error = np.where(cells[:, None] == 16, TRUTH.samples, ERROR)
    assert score(truth, result) == expected(
        REMOVED & ~np.isin(cells, (15, 17)), error, dead=1, absent=1
    )
    assert "scored as zeros: 1" in run("compare", truth, result).output


def test_a_finer_result_is_scored_where_the_truth_has_traces(score, truth, tmp_path):
    finer = fixed_spread(stations([17], 12.5), stations([7], 25), turn=50).having(flag=FILL)
    on_truth = finer.fields["fldr"] % 2 == 1
    finer.samples[on_truth] = 1.1 * TRUTH.samples
    assert score(truth, write_segy(tmp_path / "r.sgy", finer))["snr_db"] == pytest.approx(20)


@pytest.mark.parametrize("name", ["r.sgy", "r.npy"])
def test_another_tool_needs_the_input(run, score, truth, tmp_path, name):
    write_segy(tmp_path / "r.sgy", RESULT.having(flag=0))
    np.save(tmp_path / "r.npy", RESULT.samples.reshape(9, 7, 12))
    assert "--input" in run("compare", truth, tmp_path / name, fails=True).output
    sparse = write_segy(tmp_path / "s.sgy", TRUTH.shots(SHOTS))
    assert score(truth, tmp_path / name, "--input", sparse) == expected()


def test_arrays_with_a_mask(score, tmp_path):
    np.savez(tmp_path / "t.npz", d=TRUTH.samples.reshape(9, 7, 12).T, kept=~REMOVED[::7])
    np.save(tmp_path / "r.npy", RESULT.samples.reshape(9, 7, 12))
    assert (
        score(tmp_path / "t.npz", tmp_path / "r.npy", "--axes", "t,r,s", "--mask", "kept")
        == expected()
    )


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (replace(RESULT, samples=RESULT.samples[:, 1:]), "differ in length"),
        (RESULT.having(delrt=4), "differ in delay"),
        (replace(RESULT, sources=RESULT.sources + 1e4), "same survey"),
    ],
)
def test_what_cannot_be_compared(run, truth, tmp_path, result, cause):
    assert cause in run("compare", truth, write_segy(tmp_path / "r.sgy", result), fails=True).output


def test_flags_that_came_with_the_truth_are_not_scored(score, tmp_path):
    inherited = TRUTH.fields["fldr"] == 2
    truth = write_segy(tmp_path / "t.sgy", TRUTH.having(flag=FILL * inherited))
    result = replace(TRUTH, samples=TRUTH.samples + ERROR * REMOVED[:, None])
    result = write_segy(tmp_path / "r.sgy", result.having(flag=FILL * (REMOVED | inherited)))
    assert score(truth, result) == expected()
