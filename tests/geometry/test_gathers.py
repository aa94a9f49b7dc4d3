"""Single gathers, stacks, boreholes, and files with no coordinates."""

import numpy as np
import pytest
from segy_files import UTM, Traces, fixed_spread, line, stations, write_segy

from seisfill.errors import SeisfillWarning
from seisfill.io.contents import open_contents
from seisfill.io.options import ReadOptions
from seisfill.survey import TargetOptions, open_survey

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

KEPT = np.array([0, 1, 2, 4, 5, 7, 8, 9, 12, 13, 15, 16, 17, 19])
ALONG = 10.0 * np.arange(20) * np.exp(0.4j)
NOWHERE = {"sx": 0, "sy": 0, "gx": 0, "gy": 0}


@pytest.fixture
def planned(tmp_path):
    def plan(traces, **wanted):
        path = write_segy(tmp_path / "a.sgy", traces)
        return open_survey([path], wanted=TargetOptions(**wanted)).plan

    return plan


def gather(sources, receivers, **fields):
    sources, receivers = np.broadcast_arrays(UTM + sources, UTM + receivers)
    samples = np.random.default_rng(0).integers(1, 100, (len(sources), 12)).astype("f4")
    return Traces(
        sources, receivers, samples, {"fldr": 7, "tracf": 1 + np.arange(len(samples))} | fields
    )


@pytest.mark.parametrize(
    ("layout", "sources", "receivers"),
    [
        ("shot gather", 55 + 3j, ALONG),
        ("shot gather", 0, np.cumsum(10 * np.exp(0.05j * np.arange(20)))),
        ("receiver gather", ALONG, -30),
        ("midpoint gather", -5 - ALONG, 5 + ALONG),
        ("stacked line", ALONG, ALONG),
    ],
)
def test_the_gaps_of_a_gather_and_nothing_else(planned, layout, sources, receivers):
    full = gather(sources, receivers)
    plan = planned(full[KEPT].shuffled())
    assert (plan.layout, plan.shape) == (layout, (20,))
    assert np.array_equal(np.flatnonzero(plan.recorded), KEPT)
    assert np.allclose(plan.positions.sources, full.sources, rtol=0, atol=1.1)
    assert np.allclose(plan.positions.receivers, full.receivers, rtol=0, atol=1.1)
    assert np.array_equal(plan.numbers["channel"], 1 + np.arange(20))
    assert (plan.numbers["record"] == 7).all()


def test_a_3d_shot_gets_a_receiver_line_that_its_file_lacks(planned):
    full = gather(100 + 90j, stations([9, 12], [40, 12.5]) * np.exp(1j))
    plan = planned(full[np.arange(108) // 12 != 4])
    assert plan.shape == (9, 12)
    assert np.allclose(plan.positions.receivers, full.receivers, rtol=0, atol=0.05)


def test_a_gather_is_made_denser(planned):
    plan = planned(gather(-20, ALONG)[KEPT], densify=3)
    assert np.array_equal(np.flatnonzero(plan.recorded), 3 * KEPT)
    assert np.allclose(np.abs(np.diff(plan.positions.receivers)), 10 / 3, atol=0.02)
    assert len(np.unique(plan.numbers["channel"])) == 58


@pytest.mark.parametrize("signed", [True, False])
def test_offsets_stand_in_for_coordinates(planned, signed):
    offsets = 20 * np.arange(20) - 130
    plan = planned(gather(0, ALONG, offset=offsets if signed else abs(offsets), **NOWHERE)[KEPT])
    assert (plan.layout, plan.coordinates) == ("shot gather", "none")
    assert np.allclose(plan.positions.receivers - plan.positions.sources, offsets)
    assert np.array_equal(plan.numbers["offset"], offsets if signed else abs(offsets))


def test_channel_numbers_or_the_order_stand_in_for_offsets(planned):
    assert np.array_equal(np.flatnonzero(planned(gather(0, ALONG, **NOWHERE)[KEPT]).recorded), KEPT)
    traces = gather(0, ALONG, fldr=0, tracf=0, **NOWHERE)
    traces.samples[[3, 19]] = 0
    assert np.flatnonzero(~planned(traces).recorded).tolist() == [3, 19]


def test_a_line_with_only_numbers_is_planned_by_them_with_a_warning(planned):
    with pytest.warns(SeisfillWarning, match="--geometry"):
        plan = planned(line().shots([1, 2, 4, 5, 8, 9]).having(**NOWHERE))
    assert (plan.shape, plan.coordinates) == ((9, 7), "none")
    assert np.array_equal(plan.numbers["record"], line().fields["fldr"])


def cube(shape=(12, 10)):
    i, j = np.indices(shape).reshape(2, -1)
    bins = UTM + (25 * i + 12.5j * j) * np.exp(0.3j)
    numbers = {"iline": 100 + 2 * i, "xline": 500 + j, "cdp": 1 + shape[1] * i + j}
    midpoints = {"cdpx": 100 * bins.real, "cdpy": 100 * bins.imag}
    return gather(0, bins, fldr=0, tracf=0, **NOWHERE, **numbers, **midpoints), bins


def test_a_cube_keeps_its_numbers(planned):
    full, bins = cube()
    plan = planned(full[(np.arange(120) % 7 != 2) & (full.fields["iline"] != 110)].shuffled())
    assert (plan.layout, plan.coordinates, plan.shape) == ("stacked cube", "midpoints", (12, 10))
    assert np.allclose(plan.positions.midpoints, bins, rtol=0, atol=0.02)
    for name, field in ("inline", "iline"), ("crossline", "xline"), ("cdp", "cdp"):
        assert np.array_equal(plan.numbers[name], full.fields[field])
    roomy = planned(full.having(xline=2 * full.fields["xline"]), densify=2)
    assert np.array_equal(roomy.numbers["crossline"][:19], 1000 + np.arange(19))
    assert not roomy.renumbered


@pytest.mark.parametrize("name", ["b.sgy", "b.npz"])
def test_a_denser_cube_is_renumbered_in_order_where_there_is_no_room(run, tmp_path, name):
    full = cube()[0]
    flags = ["--densify", 2, "--method", "mean", "--jobs", 1]
    said = run("interpolate", write_segy(tmp_path / "a.sgy", full), tmp_path / name, *flags)
    assert "every crossline number is multiplied by 2" in said.stderr
    found = open_contents([tmp_path / name]).acquisition.numbers
    i, j = np.indices((23, 19)).reshape(2, -1)
    assert np.array_equal([found["inline"], found["crossline"]], [100 + i, 1000 + j])
    assert np.array_equal(found["cdp"][(i | j) % 2 == 0], full.fields["cdp"])


@pytest.mark.parametrize("flags", [["--densify", 5], ["--receiver-spacing", 2]])
def test_a_denser_stacked_line_is_renumbered_in_order(run, tmp_path, flags):
    path = write_segy(tmp_path / "a.sgy", gather(ALONG, ALONG, cdp=1 + np.arange(20))[KEPT])
    said = run("targets", path, tmp_path / "t.csv", *flags)
    assert "every cdp number is multiplied by 5" in said.stderr
    found = np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True)["cdp"]
    assert np.array_equal(found, np.arange(5, 101))


def test_a_cube_is_filled_only_within_its_outline(planned):
    i, j = np.indices((12, 10)).reshape(2, -1)
    inside = (i < 5) | (j < 5)
    plan = planned(cube()[0][inside & ((i != 2) | (j != 3))])
    assert np.array_equal(plan.cells, np.flatnonzero(inside))


def test_a_borehole_gets_its_lost_shots_and_levels(planned):
    depths = np.tile(100 + 5 * np.arange(20), 20)
    full = fixed_spread(ALONG + 30, np.zeros(20)).having(gelev=-depths, scalel=1)
    plan = planned(full.shots(KEPT + 1)[depths[:280] != 150])
    assert plan.layout == "borehole"
    assert np.allclose(plan.positions.depths, depths)
    assert np.allclose(plan.positions.sources, full.sources, rtol=0, atol=0.02)


@pytest.mark.parametrize("heights", [np.arange(63) % 7 * 9, np.arange(63) ** 5])
def test_hills_and_junk_elevations_make_no_borehole(planned, heights):
    assert planned(line().having(gelev=heights, scalel=1)).layout == "grid"


def test_each_component_has_its_own_part(tmp_path):
    traces = line().shots([1, 2, 4, 5, 8, 9])[np.arange(42).repeat(3)]
    traces = traces.having(trid=np.tile([12, 13, 14], 42), tracf=1 + np.arange(126) % 21)
    survey = open_survey([write_segy(tmp_path / "a.sgy", traces)])
    assert np.array_equal(survey.plan.numbers["trace-code"], np.tile([12, 13, 14], 63))
    assert np.array_equal(survey.plan.numbers["channel"], 1 + np.arange(189) % 21)
    for k, part in enumerate(survey.parts):
        assert np.array_equal(part.rows, np.arange(k, 189, 3))
        assert np.array_equal(part.recorded.read(), traces.samples[k::3])


def test_repeated_hits_are_kept_or_stacked_on_request(tmp_path):
    traces = line()[[*range(63), *range(14, 21), *range(14, 21)]]
    traces.fields["fldr"][63:] = np.repeat([10, 11], 7)
    traces.samples[63:] += np.repeat([3, 6], 7)[:, None]
    path = write_segy(tmp_path / "a.sgy", traces)
    assert open_survey([path]).plan.origins[14:35].tolist() == [*range(14, 21), *range(63, 77)]
    stacked = open_survey([path], ReadOptions(duplicates="stack"))
    assert np.array_equal(stacked.plan.origins, np.arange(63))
    assert np.allclose(
        stacked.parts[0].recorded.read()[13:22], traces.samples[13:22] + np.c_[[0, *[3] * 7, 0]]
    )


def test_an_array_is_made_denser(tmp_path):
    np.savez(tmp_path / "a.npz", data=line().samples.reshape(9, 7, 12), dt=0.004)
    plan = open_survey([tmp_path / "a.npz"], wanted=TargetOptions(densify=2)).plan
    assert plan.shape == (17, 7)
    assert np.array_equal(plan.origins.reshape(17, 7)[::2].ravel(), np.arange(63))


def test_a_method_on_grids_refuses_a_gather(run, tmp_path):
    path = write_segy(tmp_path / "a.sgy", gather(0, ALONG)[KEPT])
    said = run("interpolate", path, tmp_path / "b.sgy", "--method", "kriging", fails=True)
    assert "several s" in said.stderr


def test_outside_gathers_and_lines(outside_data):
    def plan(name, **reading):
        return open_survey([outside_data / name], ReadOptions(**reading)).plan

    assert plan("formats/f3.sgy").shape == (23, 18)
    assert plan("gathers/yilmaz/ozdata.25").shape == (96,)
    assert plan("lines/east-texas-sparse.sgy").shape == (33, 33)


def test_a_steep_patch_is_no_borehole_but_a_deviated_well_is(planned):
    heights = np.tile([0, 58, 21, 40, 9, 50, 30, 3, 45, 14, 35, 26], 4)
    patch = fixed_spread(stations([2, 2], 15), stations([3, 4], 15)).having(gelev=heights, scalel=1)
    assert planned(patch).layout != "borehole"
    well = fixed_spread(ALONG[:4], 2.0 * np.arange(12) + 90).having(scalel=1)
    assert planned(well.having(gelev=np.tile(-100 - 5 * np.arange(12), 4))).layout == "borehole"
