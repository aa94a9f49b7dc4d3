import json
from dataclasses import replace

import numpy as np
import pytest
from segy_files import FILL, UTM, Traces, fixed_spread, line, stations, write_segy
from wavefields import ricker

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
    """The figures that `expected` gives."""
    return lambda *arguments: dict(list(figures(run, *arguments).items())[:5])


def figures(run, *arguments):
    return json.loads(run("compare", *arguments, "--json").stdout)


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


def scattered(rng):
    shots, nodes = (rng.uniform(0, 500, (count, 2)) @ (1, 1j) for count in (12, 6))
    return fixed_spread(shots, nodes)


def towed(rng):
    traces = line(12, 6)
    shots = traces.sources + rng.normal(0, 2, (12, 2)).repeat(6, axis=0) @ (1, 1j)
    astern = 12.5 * traces.fields["tracf"] * np.exp(0.02j * traces.fields["fldr"])
    return replace(traces, sources=shots, receivers=shots - 100 - astern)


def unplaced(**fields):
    return Traces(np.zeros(72, complex), np.zeros(72, complex), line(12, 6).samples, fields)


COUNT = np.arange(72)
LAYOUTS = {
    "scattered": scattered,
    "towed": towed,
    "shot gather": lambda _: line(1, 72),
    "receiver gather": lambda _: line(72, 1),
    "borehole": lambda _: fixed_spread(stations([12], 25), np.zeros(6)).having(gelev=COUNT % 6),
    "components": lambda _: line(12, 2)[COUNT // 3].having(trid=12 + COUNT % 3),
    "stack": lambda _: unplaced(cdpx=100 * UTM.real + 1250 * COUNT),
    "cube": lambda _: unplaced(iline=1 + COUNT // 9, xline=1 + COUNT % 9),
    "offsets": lambda _: unplaced(fldr=1 + COUNT // 6, offset=25 * (COUNT % 6)),
    "numbers": lambda _: unplaced(fldr=1 + COUNT // 6, tracf=1 + COUNT % 6),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_truth_of_only_the_wanted_traces_on_any_layout(run, tmp_path, layout):
    rng = np.random.default_rng(0)
    full = replace(LAYOUTS[layout](rng), samples=rng.normal(size=(72, 12)).astype("f4"))
    new = COUNT // 6 % 3 == 1
    made = replace(full, samples=full.samples * np.where(new, 1.1, 1)[:, None])
    truth = write_segy(tmp_path / "t.sgy", full[new].shuffled(1))
    result = write_segy(tmp_path / "r.sgy", made.having(flag=FILL * new)[COUNT != 8].shuffled())
    found = figures(run, truth, result)
    assert (found["traces"], found["absent"]) == (23, 1)
    assert found["snr_db"] == pytest.approx(20, abs=1e-3)
    sparse = write_segy(tmp_path / "s.sgy", full[~new])
    assert figures(run, truth, result, "--input", sparse)["traces"] == 23


def test_scores_by_time_and_offset_and_against_the_mean(run, tmp_path):
    full = line(9, 7, 16)
    shot, channel = full.fields["fldr"], full.fields["tracf"]
    # A towed spread whose traces vary only with the shot: the mean of two misses s² by 1.
    samples = np.outer(shot**2, (-1) ** np.arange(16)).astype("f4")
    full = replace(full, receivers=full.sources - 100 * channel, samples=samples)
    new = shot % 2 == 0
    errors = np.where(np.arange(16) < 8, 0.1, 0.01) * np.where(channel < 4, 1, 0.5)[:, None]
    made = replace(full, samples=samples * (1 + errors * new[:, None])).having(flag=FILL * new)
    files = write_segy(tmp_path / "t.sgy", full[new]), write_segy(tmp_path / "r.sgy", made)
    found = figures(run, *files)

    def snr(part):
        return pytest.approx(-10 * np.log10(np.mean(part**2)), abs=1e-3)

    first = found["by_time"][0]
    assert (first["start"], first["end"], first["snr"]) == (0, 0.008, snr(errors[:, :8]))
    assert first["amplitude_kept"] == pytest.approx(1 + errors[:, :8].mean())
    assert found["by_time"][-1]["snr"] == snr(errors[:, 8:])
    assert [found["by_offset"][at]["snr"] for at in (0, -1)] == [snr(errors[0]), snr(errors[6])]
    mean = 10 * np.log10(np.mean(samples[new] ** 2))
    assert found["gain_over_mean_db"] == pytest.approx(found["snr_db"] - mean, abs=0.05)
    assert (
        f"gain over the plain mean: {found['gain_over_mean_db']:+.2f}"
        in run("compare", *files).output
    )


def test_targets_alone_have_no_mean_and_a_shift_is_told(run, truth, tmp_path):
    moved = replace(RESULT, sources=RESULT.sources + 9)[REMOVED]
    arguments = ("compare", truth, write_segy(tmp_path / "r.sgy", moved), "--json")
    said = run(*arguments)
    assert "up to 9 m" in said.stderr
    assert json.loads(said.stdout)["gain_over_mean_db"] is None


def test_a_gather_as_arrays(score, tmp_path):
    np.save(tmp_path / "t.npy", TRUTH.samples.repeat(8, axis=1))
    np.save(tmp_path / "s.npy", (TRUTH.samples * ~REMOVED[:, None]).repeat(8, axis=1))
    np.save(tmp_path / "r.npy", RESULT.samples.repeat(8, axis=1))
    assert (
        score(tmp_path / "t.npy", tmp_path / "r.npy", "--input", tmp_path / "s.npy") == expected()
    )


def test_nrms_between_vintages_takes_every_trace_in_common(run, truth, tmp_path):
    rng = np.random.default_rng(0)
    later = replace(TRUTH, samples=1.2 * TRUTH.samples + rng.normal(0, 0.1, TRUTH.samples.shape))
    cells = np.arange(63)
    monitor = write_segy(tmp_path / "m.sgy", later.having(trid=1 + (cells == 4))[:60].shuffled())
    common = (cells < 60) & (cells != 4)

    def nrms(axis):
        base, other = TRUTH.samples[common], later.samples[common]
        a, b, gap = (np.sqrt(np.mean(x**2, axis)) for x in (base, other, base - other))
        return 200 * gap / (a + b)

    found = figures(run, truth, monitor, "--vintages")
    assert (found["traces"], found["absent"]) == (59, 4)
    assert found["nrms_percent"] == pytest.approx(nrms(None), rel=1e-5)
    assert found["median_trace_nrms_percent"] == pytest.approx(np.median(nrms(1)), rel=1e-5)
    assert f"NRMS: {nrms(None):.1f} %" in run("compare", truth, monitor, "--vintages").output
    assert "--vintages" in run("compare", truth, monitor, fails=True).output
    refusal = run("compare", truth, monitor, "--vintages", "--input", truth, fails=True)
    assert "Leave out --input" in refusal.output


def test_the_amplitude_kept_is_not_lowered_by_the_noise_of_the_truth(run, tmp_path):
    full, rng = line(30, 30, 100), np.random.default_rng(0)
    signal = ricker(np.hypot(0.25, abs(full.sources - full.receivers) / 3000), 100)
    noisy = replace(full, samples=signal + rng.normal(0, 0.2, signal.shape))
    new = full.fields["fldr"] % 2 == 0
    made = replace(full, samples=np.where(new[:, None], 0.8 * signal, noisy.samples))
    result = write_segy(tmp_path / "r.sgy", made.having(flag=FILL * new))
    found = figures(run, write_segy(tmp_path / "t.sgy", noisy), result)
    assert found["snr_db"] < 3 and found["amplitude_kept"] == pytest.approx(0.8, abs=0.03)
    assert found["stack_gain_db"] > 5
    assert found["stack_correlation"] > found["recorded_stack_correlation"]


def test_the_repeats_of_a_shot_are_paired_in_their_order(run, tmp_path):
    twice = TRUTH[np.r_[:63, :7]]
    twice.samples[63:] *= -1
    survey = write_segy(tmp_path / "twice.sgy", twice)
    found = figures(run, survey, survey, "--vintages")
    assert (found["traces"], found["nrms_percent"]) == (70, 0)
