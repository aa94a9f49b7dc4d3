import numpy as np
import pytest
from field_files import csv_text
from segy_files import UTM, fixed_spread, line, read_back, stations, write_segy

from seisfill.errors import SeisfillError
from seisfill.io.options import ReadOptions
from seisfill.survey import TargetOptions, open_survey

FULL = line(12, 10, turn=30)
RECORDED = FULL.shots([1, 2, 4, 5, 6, 9, 10, 12])


@pytest.fixture
def sparse(tmp_path):
    return write_segy(tmp_path / "in.sgy", RECORDED)


@pytest.fixture
def listed(tmp_path):
    def write(sources, receivers):
        table = np.column_stack([sources.real, sources.imag, receivers.real, receivers.imag])
        header = "source_x,source_y,receiver_x,receiver_y"
        np.savetxt(tmp_path / "list.csv", table, "%.3f", ",", header=header, comments="")
        return TargetOptions(targets=[tmp_path / "list.csv"])

    return write


def read_list(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return table, *(table[f"{end}_x"] + 1j * table[f"{end}_y"] for end in ("source", "receiver"))


def test_the_list_is_what_would_be_written(run, sparse, tmp_path):
    assert "missing: 33.3 %" in run("targets", sparse, tmp_path / "t.csv").output
    table, sources, receivers = read_list(tmp_path / "t.csv")
    assert np.abs([sources - FULL.sources, receivers - FULL.receivers]).max() < 0.02
    assert np.array_equal(table["record"], FULL.fields["fldr"])
    assert np.array_equal(table["new"], np.isin(table["record"], [3, 7, 8, 11]))
    assert np.allclose(table["distance"], 25 * table["new"], atol=0.02)
    assert "--force" in run("targets", sparse, tmp_path / "t.csv", fails=True).output

    for name, flags in ("a.sgy", []), ("b.sgy", ["--targets", tmp_path / "t.csv"]):
        run("interpolate", sparse, tmp_path / name, "--method", "mean", "--jobs", 1, *flags)
    one, two = (read_back(tmp_path / name) for name in ("a.sgy", "b.sgy"))
    assert np.allclose(one.samples, two.samples, rtol=1e-3)


@pytest.mark.parametrize("first", ["one.sgy", "one.csv"])
def test_a_second_file_of_targets_is_not_taken_for_in_or_out(run, sparse, tmp_path, first):
    one, two = (write_segy(tmp_path / name, FULL.shots([3, 4])) for name in (first, "two.sgy"))
    if one.suffix == ".csv":
        one.write_text(csv_text(FULL.shots([3, 4])))
    out, before, flags = tmp_path / "out.sgy", two.read_bytes(), ["--force", "--method", "mean"]
    said = run("interpolate", "--targets", one, sparse, out, *flags).output
    assert "targets: 20 (10 new, 10 recorded)" in said and "missing" not in said
    for words in (
        [sparse, out, "--targets", one, two],
        [sparse, f"--targets={one}", two],
        ["--targets", one, two, sparse, out],
        [sparse, "--targets", one, two, out],
        [sparse, "--targets", tmp_path / "a.sps", tmp_path / "a.rps", two],
    ):
        assert "repeat --targets" in run("interpolate", *words, *flags, fails=True).output
    assert two.read_bytes() == before


def test_targets_keep_their_order_and_recorded_ones_their_traces(sparse, listed):
    wanted = FULL.shuffled()[:50]
    plan = open_survey([sparse], wanted=listed(wanted.sources, wanted.receivers)).plan
    assert np.abs(plan.positions.sources - wanted.sources).max() < 0.01
    assert np.array_equal(plan.recorded, np.isin(wanted.fields["fldr"], RECORDED.fields["fldr"]))
    assert np.array_equal(
        RECORDED.samples[plan.origins[plan.recorded]], wanted.samples[plan.recorded]
    )
    assert len({*zip(plan.numbers["record"], plan.numbers["channel"], strict=True)}) == 50
    beside = open_survey([sparse], wanted=listed(wanted.sources + 0.5, wanted.receivers)).plan
    assert not beside.recorded.any()


def test_each_repeated_hit_comes_back_through_the_list(run, tmp_path):
    traces = FULL[[*range(120), *range(10)]]
    traces.fields["fldr"][120:] = 13
    path = write_segy(tmp_path / "in.sgy", traces)
    run("targets", path, tmp_path / "t.csv")
    plan = open_survey([path], wanted=TargetOptions(targets=[tmp_path / "t.csv"])).plan
    assert sorted(plan.origins) == list(range(130))


@pytest.mark.parametrize("origin", [UTM, 0])
@pytest.mark.parametrize(
    ("factor", "shift", "cause"),
    [(1 / 0.3048, 0, "another unit.* 0.3048"), (100, 0, "another unit"), (1, 3e5, "another map")],
)
def test_a_list_in_other_coordinates_is_refused(tmp_path, listed, origin, factor, shift, cause):
    traces = line(12, 10, origin=origin)
    wanted = listed(traces.sources * factor + shift, traces.receivers * factor + shift)
    with pytest.raises(SeisfillError, match=cause):
        open_survey([write_segy(tmp_path / "in.sgy", traces)], wanted=wanted)


def test_a_few_far_targets_are_allowed_and_can_be_dropped(sparse, listed):
    far = np.r_[np.zeros(27), 1000, 5e4, 1e6]
    wanted = listed(FULL.sources[:30] + far, FULL.receivers[:30] + far)
    assert open_survey([sparse], wanted=wanted).plan.numbers["distance"][-1] > 1e6
    near = TargetOptions(targets=wanted.targets, max_distance=30)
    assert len(open_survey([sparse], wanted=near).plan) == 27


def test_a_method_on_grids_refuses_targets_off_them(run, sparse, listed, tmp_path):
    anywhere = np.random.default_rng(0).uniform(-60, 60, (120, 2)) @ [1, 1j]
    flags = "--targets", *listed(FULL.sources + anywhere, FULL.receivers).targets
    said = run("interpolate", sparse, tmp_path / "o.sgy", *flags, "--method", "kriging", fails=True)
    assert "grid" in said.stderr and not (tmp_path / "o.sgy").exists()


@pytest.mark.parametrize("end", ["source", "receiver"])
def test_targets_for_a_single_gather_need_only_the_end_that_moves(sparse, tmp_path, end):
    gather = FULL[:10] if end == "receiver" else FULL[::10]
    places = getattr(gather, f"{end}s")[:3] + 4
    table, header = np.column_stack([places.real, places.imag]), f"{end}_x,{end}_y"
    np.savetxt(tmp_path / "t.csv", table, "%.2f", ",", header=header, comments="")
    wanted = TargetOptions(targets=[tmp_path / "t.csv"])
    at = open_survey([write_segy(tmp_path / "g.sgy", gather)], wanted=wanted).plan.positions
    assert np.abs(at.midpoints - (gather.sources + gather.receivers)[:3] / 2 - 2).max() < 0.02
    with pytest.raises(SeisfillError, match="each target must name its own"):
        open_survey([sparse], wanted=wanted)


def test_a_method_on_grids_says_how_far_it_bins(tmp_path):
    traces = line(12, 10)
    traces.sources[30:40] += 3j
    survey = open_survey([write_segy(tmp_path / "in.sgy", traces)], ReadOptions(bearing=90))
    assert "sources 0.83 rms, 2.75 at most" in survey.binned(survey.parts[0]).describe("m")


@pytest.fixture
def orthogonal(tmp_path):
    shots, stations_ = stations([3, 9], [100, 25]) + 12.5 + 12.5j, 1j * stations([3, 9], [100, -25])
    return write_segy(tmp_path / "in.sgy", fixed_spread(shots, stations_, turn=20))


def local(places):
    return places * np.exp(-1j * np.radians(20))


def test_bins_by_offset_class_and_azimuth_have_even_fold(run, orthogonal, tmp_path):
    flags = ["--bins", 12.5, "--offset-classes", 50, "--azimuth-sectors", 2, "--max-offset", 130]
    run("targets", orthogonal, tmp_path / "t.csv", *flags)
    table, sources, receivers = read_list(tmp_path / "t.csv")
    midpoints = local((sources + receivers) / 2 - UTM)
    numbered = 12.5 * (table["crossline"] - 0.5 + 1j * (table["inline"] - 0.5))
    assert np.abs(midpoints - numbered).max() < 0.02
    assert np.bincount(table["cdp"].astype(int))[1:].tolist() == [6] * 17 * 17
    offsets = local(receivers - sources).round().reshape(-1, 6)
    assert (abs(offsets.real) + 1j * abs(offsets.imag) == [25, 25j, 75, 75j, 125, 125j]).all()


def test_tiles_reach_the_headers_by_flag_and_by_list(run, orthogonal, tmp_path):
    flags = ["--bins", "25,25", "--offset-tiles", 200, "--max-distance", 60]
    run("targets", orthogonal, tmp_path / "t.csv", *flags)
    table, sources, receivers = read_list(tmp_path / "t.csv")
    assert table["distance"].max() <= 60
    assert set(local(receivers - sources).round().real) == {-200, 0, 200}
    for name, asked in ("a.sgy", flags), ("b.sgy", ["--targets", tmp_path / "t.csv"]):
        run("interpolate", orthogonal, tmp_path / name, "--method", "mean", "--jobs", 1, *asked)
        fields = read_back(tmp_path / name).fields
        for field, column in ("iline", "inline"), ("xline", "crossline"), ("cdp", "cdp"):
            assert np.array_equal(fields[field], table[column])
        centres = (fields["cdpx"] + 1j * fields["cdpy"]) / 100
        assert np.abs(centres - (sources + receivers) / 2).max() < 0.02


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--bins", 10], "needs --offset-classes or --offset-tiles"),
        (["--offset-tiles", 100], "needs --bins"),
        (["--bins", "10,0", "--offset-classes", 50], "positive"),
        (["--bins", "1e-6", "--offset-classes", 50], "limit"),
        (["--max-distance", "nan"], "positive"),
        (["--max-distance", 20], "drops every new trace: none lies nearer than 2"),
        (["--densify", 2, "--targets", "a.csv"], "do not go together"),
        (["--densify", 10**9], "limit"),
        (["--densify", 10**12], "no more than"),
        (["--densify-receivers", 10**9], "limit"),
        (["--densify-cables", 0], "--densify-cables"),
        (["--densify-cables", 2, "--bins", 10], "do not go together"),
        (["--densify-receivers", 2, "--bearing", 60], "does not go with"),
        (["--keep-recorded"], "--keep-recorded needs --bins"),
        (["--bins", 10, "--azimuth-sectors", 4], "needs --offset-classes"),
        (["--bins", 10, "--bin-origin", "5"], "two finite numbers"),
        (["--bins", 10, "--bin-origin", "5,nan"], "two finite numbers"),
        (["--bins", 10, "--first-bin", "1.5,2"], "two whole numbers"),
        (["--area", "0,0,1"], "four finite numbers"),
        (["--area", "9,0,1,1"], "X0 below X1"),
        (["--area", "0,0,1,1"], "No trace has its midpoint"),
    ],
)
def test_bad_flags(run, sparse, tmp_path, flags, cause):
    assert cause in run("targets", sparse, tmp_path / "t.csv", *flags, fails=True).output
    assert not (tmp_path / "t.csv").exists()
