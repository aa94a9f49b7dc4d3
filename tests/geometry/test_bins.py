"""Midpoint bins: where they lie, how they are numbered, and which traces fill them."""

import numpy as np
import pytest
from planned import acquired, plan_for, plan_of, shoot
from scipy.spatial import KDTree
from segy_files import UTM, stations

from seisfill.errors import SeisfillError, SeisfillWarning
from seisfill.geometry.grids.grid import as_xy
from seisfill.geometry.options import Area

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")
TURN = np.exp(0.5j)  # as `shoot` turns the map
BEARING = 90 - np.degrees(0.5)
CLASSES = {"offset_classes": 100, "max_offset": 300}


def centres(plan):
    return plan.numbers["midpoint-x"] + 1j * plan.numbers["midpoint-y"]


def distance_to(points, places):
    return KDTree(as_xy(points)).query(as_xy(places))[0]


def land(seed=0):
    rng = np.random.default_rng(seed)
    shots, receivers = (
        stations([4, 12], [100, 25]) + 12.5 + 12.5j,
        1j * stations([4, 14], [100, -25]),
    )
    shots, receivers = (at + rng.normal(0, 3, (len(at), 2)) @ [1, 1j] for at in (shots, receivers))
    return shoot(shots[:, None], receivers)


ROADS = {
    "winding": lambda s: 0.6 * np.sin(s / 300),
    "corner": lambda s: 1.2 * (s > 1000),
    "hairpin": lambda s: np.pi * ((s - 600) / 800).clip(0, 1),
}


def road_line(name):
    """A split spread that rolls along 2 km of road, and the road itself at every metre."""
    road = np.cumsum(np.exp(1j * ROADS[name](np.arange(2001.0))))
    shots = np.arange(0, 2001, 50)[:, None]
    at = shots + np.arange(-300, 301, 25)
    line = shoot(road[shots], road[at.clip(0, 2000)])
    return line[((at >= 0) & (at <= 2000)).ravel()], UTM + TURN * road


@pytest.mark.parametrize("name", ROADS)
def test_a_crooked_line_gets_one_row_with_its_stations_on_the_road(name):
    line, road = road_line(name)
    plan = plan_of(line, bins=[12.5], **CLASSES)
    row, at = centres(plan)[::3], plan.positions
    assert set(plan.numbers["inline"]) == {1} and 150 <= len(row) <= 162
    assert np.array_equal(plan.numbers["cdp"], 1 + np.arange(len(plan)) // 3)
    assert np.allclose(np.abs(np.diff(row)), 12.5, atol=0.02)
    assert distance_to(road, row).max() < 40 and abs(row[0] - road[0]) < 15
    assert np.allclose(at.offsets, np.tile([50, 150, 250], len(row)), atol=0.2)
    inner = slice(36, -36)
    assert np.quantile(distance_to(road, np.r_[at.sources[inner], at.receivers[inner]]), 0.95) < 10
    # A midpoint may lie to one side, but always abreast of its bin's centre.
    ahead = (at.midpoints - centres(plan)) / np.gradient(row).repeat(3)
    assert np.abs(ahead.real).max() < 0.1


def test_a_straight_line_has_every_midpoint_at_its_centre():
    line = shoot(50.0 * np.arange(12)[:, None] + 2j, 25.0 * np.arange(24))
    plan = plan_of(line, bins=[12.5], **CLASSES)
    assert np.abs(plan.positions.midpoints - centres(plan)).max() < 1e-6
    assert np.abs((centres(plan)[::3] - UTM) / TURN - 12.5 * np.arange(46) - 1j).max() < 0.02


def test_cables_side_by_side_are_no_2d_line():
    shots = 25.0 * np.arange(80)[:, None, None]
    receivers = (shots - 100 - 25 * np.arange(12) + np.c_[[-50j, 0, 50j]]).reshape(80, -1)
    plan = plan_of(shoot(shots[:, 0], receivers), bins=[25], **CLASSES)
    assert set(plan.numbers["inline"]) == {1, 2, 3}


def test_a_walked_profile_needs_no_classes_and_a_spread_does():
    steps = np.random.default_rng(0).uniform(2, 9, 70) * (np.arange(70) // 15 != 1)
    walk = np.cumsum(steps)[:, None]
    plan = plan_of(shoot(walk, walk), bins=[5])
    assert np.allclose(np.abs(np.diff(plan.positions.midpoints)), 5, atol=0.03)
    assert not plan.positions.offsets.any() and len(plan.bins.keys) == 1
    assert np.allclose(plan_of(shoot(walk, walk - 12), bins=[5]).positions.offsets, 12, atol=0.02)
    with pytest.raises(SeisfillError, match="needs --offset-classes or --offset-tiles"):
        plan_of(land(), bins=[25])


@pytest.mark.parametrize("side", [1, -1])
def test_separate_runs_share_a_grid_that_the_flags_fix(side):
    origin = UTM + TURN * (-100 + (-100j if side > 0 else 500j))
    flags = {
        "bin_origin": (origin.real, origin.imag),
        "first_bin": (1001, 2001),
        "bearing": BEARING,
    }
    named = []
    for part in land(), land().shots(range(20, 49)):
        plan = plan_of(part, bins=[12.5, 25], **flags, **CLASSES)
        inline, crossline = plan.numbers["inline"] - 1001, plan.numbers["crossline"] - 2001
        expected = origin + TURN * (12.5 * crossline + 25j * side * inline)
        assert np.abs(centres(plan) - expected).max() < 1e-6
        named.append(set(zip(plan.numbers["cdp"], inline, crossline, strict=True)))
    assert named[1] < named[0]


def test_bins_start_at_the_origin():
    def plan(origin, bearing=BEARING):
        at = UTM + TURN * origin
        return plan_of(land(), bins=[25], bin_origin=(at.real, at.imag), bearing=bearing, **CLASSES)

    with pytest.warns(SeisfillWarning, match="before the first bin"):
        inside = plan(100 + 50j)
    assert inside.numbers["inline"].min() == inside.numbers["crossline"].min() == 1
    with pytest.raises(SeisfillError, match="No midpoint lies in the bins"):
        plan(-100, BEARING + 180)


def test_a_crooked_row_starts_at_an_origin_on_the_line():
    line, road = road_line("winding")
    flags = {"bins": [12.5], "first_bin": (7, 501), **CLASSES}
    plan = plan_of(line, bin_origin=(road[-1].real, road[-1].imag), **flags)
    assert abs(centres(plan)[0] - road[-1]) < 1e-3
    assert [plan.numbers[name][0] for name in ("inline", "crossline", "cdp")] == [7, 501, 501]
    with pytest.raises(SeisfillError, match="to the side of this crooked line"):
        plan_of(line, bin_origin=(road[0].real, road[0].imag - 400), **flags)


@pytest.mark.parametrize("has_centres", [True, False])
def test_a_grid_in_the_headers_is_used_if_it_has_the_size(has_centres):
    survey, origin, axis = land(), UTM + 900 + 700j, np.exp(3.3j)

    def centre(inline, crossline):  # left-handed, with crosslines in twos
        return origin + axis * (12.5 * (crossline - 300) / 2 - 25j * (inline - 40))

    local = ((survey.sources + survey.receivers) / 2 - origin) / axis
    inline, crossline = 40 - np.rint(local.imag / 25), 300 + 2 * np.rint(local.real / 12.5)
    numbers = {"inline": inline, "crossline": crossline, "cdp": 1000 * inline + crossline}
    numbers = {name: values.astype(int) for name, values in numbers.items()}
    numbers |= {"midpoint": centre(inline, crossline)} if has_centres else {}
    found = acquired(survey.sources, survey.receivers, **numbers)
    plan = plan_for(found, bins=[12.5, 25], **CLASSES)
    inline, crossline = plan.numbers["inline"], plan.numbers["crossline"]
    assert np.abs(centres(plan) - centre(inline, crossline)).max() < (0.02 if has_centres else 1)
    assert np.array_equal(plan.numbers["cdp"], 1000 * inline + crossline)
    assert plan_for(found, bins=[20, 25], **CLASSES).numbers["inline"].min() == 1
    with pytest.warns(SeisfillWarning, match="give --bins 12.5,25"):
        plan_for(found, bins=[25, 12.5], **CLASSES)


@pytest.mark.parametrize("has_centres", [True, False])
def test_a_line_keeps_the_cdp_numbers_in_its_headers(has_centres):
    line, road = road_line("winding")
    if not has_centres:
        line, road = (
            shoot(50.0 * np.arange(20)[:, None], 25.0 * np.arange(40)),
            UTM + TURN * np.arange(2001),
        )
    row = np.interp(np.arange(2000, -1, -12.5), np.arange(2001), road)
    column = KDTree(as_xy(row)).query(as_xy((line.sources + line.receivers) / 2))[1]
    numbers = {"cdp": 4000 + column} | ({"midpoint": row[column]} if has_centres else {})
    plan = plan_for(acquired(line.sources, line.receivers, **numbers), bins=[12.5], **CLASSES)
    assert np.abs(centres(plan) - row[plan.numbers["cdp"] - 4000]).max() < 0.3


def test_recorded_traces_stay_in_the_bins_and_classes_that_they_occupy():
    survey, origin = land(), UTM + TURN * (-50 - 50j)
    grid = {"bins": [25], "bin_origin": (origin.real, origin.imag), "bearing": BEARING}
    plan = plan_of(survey, keep_recorded=True, azimuth_sectors=2, **grid, **CLASSES)
    sources, receivers = np.round(survey.sources, 2), np.round(survey.receivers, 2)
    bins = np.round(((sources + receivers) / 2 - origin) / TURN / 25) + 1 + 1j
    vectors = (receivers - sources) / TURN
    rings, sectors = 1 + abs(vectors) // 100, 1 + (abs(vectors.imag) > abs(vectors.real))
    cells = list(zip(bins.imag, bins.real, rings, sectors, strict=True))
    names = "inline", "crossline", "offset-class", "azimuth-sector"
    planned = list(zip(*(plan.numbers[name] for name in names), strict=True))
    assert plan.recorded.tolist() == [cell in set(cells) for cell in planned]
    rows = np.flatnonzero(plan.recorded)
    assert [cells[trace] for trace in plan.origins[rows]] == [planned[row] for row in rows]
    assert np.array_equal(plan.positions.sources[rows], sources[plan.origins[rows]])
    assert np.array_equal(plan.numbers["cdp-trace"], 1 + np.arange(len(plan)) % 6)


def test_tiles_carry_their_numbers_and_azimuth_and_are_described():
    plan = plan_of(land(), bins=[25], offset_tiles=[200, 100], bearing=BEARING)
    vectors = plan.positions.receivers - plan.positions.sources
    tiles = 200 * plan.numbers["tile-inline"] + 100j * plan.numbers["tile-crossline"]
    assert np.abs(vectors - TURN * tiles)[~plan.recorded].max() < 1e-6
    pointing = np.exp(1j * np.radians(90 - plan.numbers["azimuth"].astype(float))) * abs(vectors)
    assert np.abs(pointing - vectors).max() < 0.01 * abs(vectors).max()
    text = plan.bins.describe("m")
    first = centres(plan)[(plan.numbers["inline"] == 2) & (plan.numbers["crossline"] == 2)][0]
    corner = first - TURN * (25 + 25j)
    assert f"Corner: inline 1, crossline 1 at x {corner.real:.2f}, y {corner.imag:.2f}" in text
    assert all(line.isascii() and len(line) <= 76 for line in text)


@pytest.mark.parametrize("flags", [{}, {"bins": [25], "keep_recorded": True, **CLASSES}])
def test_areas_that_share_edges_hold_each_trace_of_the_whole_once(flags):
    survey = shoot(stations([5, 6], 50)[:, None] / TURN, stations([6, 5], 50) / TURN)
    survey = survey[survey.fields["fldr"] % 7 != 3]

    def rows(plan):
        columns = plan.numbers["record"], plan.numbers["channel"], plan.origins
        return list(zip(*columns, plan.positions.sources.round(6), strict=True))

    x, y = (corner + np.array([-1000, 100, 1000]) for corner in (UTM.real, UTM.imag))
    areas = [Area(x[i], y[j], x[i + 1], y[j + 1]) for i in (0, 1) for j in (0, 1)]
    parts = [row for area in areas for row in rows(plan_of(survey, area=area, **flags))]
    whole = rows(plan_of(survey, **flags))
    assert len(parts) == len(whole) and set(parts) == set(whole)
    with pytest.raises(SeisfillError, match="No trace has its midpoint in --area 0,0,1,1"):
        plan_of(survey, area=Area(0, 0, 1, 1), **flags)


def test_all_classes_are_made_on_request_whatever_was_recorded():
    survey = land()
    far = survey[abs(survey.receivers - survey.sources) > 100]
    flags = {"bins": [50], "azimuth_sectors": 2, **CLASSES}
    assert plan_of(far, **flags).numbers["offset-class"][:4].tolist() == [2, 2, 3, 3]
    every = plan_of(far, all_classes=True, **flags)
    assert every.numbers["offset"][:7].tolist() == [50, 50, 150, 150, 250, 250, 50]
    tiled = plan_of(far, bins=[50], offset_tiles=[100], max_offset=200, all_classes=True)
    assert set(tiled.numbers["bin-fold"]) == {13}


def test_a_wild_coordinate_has_no_say_in_the_bins():
    survey = land()
    expected = plan_of(survey[1:], bins=[25], **CLASSES)
    survey.receivers[0] = 0
    with pytest.warns(SeisfillWarning, match="far from all the others"):
        assert np.allclose(
            centres(plan_of(survey, bins=[25], **CLASSES)), centres(expected), 0, 0.01
        )
