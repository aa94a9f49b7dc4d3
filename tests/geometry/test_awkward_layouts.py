"""Layouts that look like others: each is planned as what it is, or refused by name."""

from dataclasses import replace

import numpy as np
import pytest
from planned import acquired, assert_completes, misses, plan_for, plan_of, shoot
from segy_files import UTM, Traces

from seisfill.errors import SeisfillError

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")
TURN = np.exp(0.4j)


def some(count, share=0.3, seed=0, spare=()):
    """A mask that loses a share of the items, but not the first, the last or those in `spare`."""
    kept = np.random.default_rng(seed).random(count) > share
    kept[[0, -1, *spare]] = True
    return kept


def binned(inlines, stations):
    """Gathers of 6 offsets in 20 bins an inline, with the stations that a program may give them."""
    i, j, k = np.indices((inlines, 20, 6)).reshape(3, -1)
    centres, offsets = UTM + TURN * (12.5 * j + 25j * i), 50 + 100 * k
    numbers = {"inline": 51 + i, "crossline": 201 + 2 * j, "cdp": 1 + 20 * i + j, "offset": offsets}
    ends = {
        "none": (0 * centres, 0 * centres),
        "centres": (centres, centres),
        "nominal": (centres - TURN * offsets / 2, centres + TURN * offsets / 2),
    }[stations]
    if stations == "none":
        numbers["midpoint"] = centres
    return ends, numbers, centres


@pytest.mark.parametrize("stations", ["none", "centres", "nominal"])
@pytest.mark.parametrize("inlines", [1, 5])
def test_binned_gathers_get_their_lost_offsets_and_bins(inlines, stations):
    ends, numbers, centres = binned(inlines, stations)
    kept = some(len(centres)) & (numbers["cdp"] != 7)
    plan = plan_for(acquired(*ends, **numbers, rows=kept))
    assert plan.layout == "binned gathers"
    assert np.array_equal(plan.recorded, kept)
    assert np.abs(plan.positions.midpoints - centres).max() < 0.02
    assert np.abs(plan.positions.offsets - numbers["offset"]).max() < 0.02
    for name in "inline", "crossline", "cdp", "offset":
        assert np.array_equal(plan.numbers[name], numbers[name])


def test_regularised_traces_in_sectors_get_their_lost_classes():
    rng = np.random.default_rng(0)
    land = shoot(*(rng.uniform(0, 200, (*shape, 2)) @ [1, 1j] for shape in ((30, 1), (40,))))
    full = plan_of(land, bins=[25, 25], offset_classes=80, azimuth_sectors=2, max_offset=150)
    at, kept = full.positions, some(len(full), 0.1)
    numbers = {name: full.numbers[name] for name in ("inline", "crossline", "cdp", "offset")}
    names = {"records": full.numbers["record"], "channels": full.numbers["channel"]}
    plan = plan_for(acquired(at.sources, at.receivers, **names, **numbers, rows=kept))
    made = set(zip(*(plan.numbers[n] for n in ("inline", "crossline", "channel")), strict=True))
    assert made >= set(zip(numbers["inline"], numbers["crossline"], names["channels"], strict=True))
    assert len(plan) <= 1.25 * len(full)


def test_a_shot_line_with_only_midpoints_and_offsets_still_gets_its_lost_shots():
    shot, channel = np.indices((20, 12)).reshape(2, -1)
    offsets, midpoints = 25 + 25 * channel, UTM + 25 * shot + 12.5 * (1 + channel)
    numbers = {"midpoint": midpoints, "offset": offsets, "cdp": 1 + 2 * shot + channel}
    plan = plan_for(acquired(0 * midpoints, 0 * midpoints, **numbers, rows=shot != 7))
    assert (len(plan), plan.recorded.sum()) == (240, 228)


def test_3d_midpoints_with_true_offsets_and_no_stations_are_refused():
    ends, numbers, _ = binned(8, "none")
    numbers["offset"] = np.random.default_rng(0).integers(20, 900, 960)
    with pytest.raises(SeisfillError, match=r"--geometry.*--bins"):
        plan_for(acquired(*ends, **numbers))


@pytest.mark.parametrize("says_so", [True, False])
@pytest.mark.parametrize("has_centres", [True, False])
def test_a_stack_that_keeps_stations_gets_its_lost_cdps(says_so, has_centres):
    n = np.arange(60)
    centres = UTM + TURN * 12.5 * n
    sources = UTM + TURN * (100 * np.rint(n / 8) + 6.25)
    ends = [np.where(n % 10 == 4, 0, end) for end in (sources, 2 * centres - sources)]
    numbers = {"cdp": 3001 + n} | ({"midpoint": centres} if has_centres else {})
    found = acquired(*ends, records=1 + n // 8, **numbers, rows=some(60))
    plan = plan_for(replace(found, stacked=says_so))
    assert plan.layout == "stacked line"
    assert np.array_equal(plan.numbers["cdp"], 3001 + n)
    assert np.abs(plan.positions.midpoints - centres).max() < 0.05


def test_shot_records_whose_cdp_counts_the_traces_are_no_stack():
    line = shoot(25.0 * np.arange(9)[:, None], 12 + 23.0 * np.arange(12))
    names = {"records": line.fields["fldr"], "channels": line.fields["tracf"]}
    found = acquired(line.sources, line.receivers, **names, cdp=1 + np.arange(108))
    assert plan_for(found).layout == "grid"


@pytest.mark.parametrize("where", ["stations", "midpoint", "nowhere"])
@pytest.mark.parametrize("shared", [2, 10])
def test_overlapping_parts_of_a_cube_have_their_holes_filled_once(where, shared):
    i, j = np.indices((10, 12)).reshape(2, -1)
    centres, kept = UTM + TURN * (25 * j + 25j * i), some(120, 0.1)
    parts = np.r_[
        np.flatnonzero(kept & (i < 5 + shared / 2)), np.flatnonzero(kept & (i >= 5 - shared / 2))
    ]
    numbers = {"inline": 700 + i, "crossline": 1400 + j}
    numbers |= {"midpoint": centres} if where == "midpoint" else {}
    ends = [centres * (where == "stations")] * 2
    plan = plan_for(acquired(*ends, **numbers, rows=parts))
    assert (plan.layout, plan.recorded.sum()) == ("stacked cube", len(parts))
    for name in "inline", "crossline":
        assert np.array_equal(plan.numbers[name][~plan.recorded], numbers[name][~kept])


def together(*lines, gap=100):
    """The traces of several lines in one file, with `gap` between their first record numbers."""
    records = [line.fields["fldr"] + gap * k for k, line in enumerate(lines)]
    fields = {"fldr": np.concatenate(records)}
    fields["tracf"] = np.concatenate([line.fields["tracf"] for line in lines])
    columns = (
        [getattr(line, name) for line in lines] for name in ("sources", "receivers", "samples")
    )
    return Traces(*map(np.concatenate, columns), fields)


@pytest.mark.parametrize("rolls", [False, True])
@pytest.mark.parametrize(
    "others", [[(100 - 100j, 1j)], [(60 - 70j, np.exp(0.6j))], [(150j, 1), (50 - 50j, 1j)]]
)
def test_each_2d_line_of_a_file_is_planned_alone(others, rolls):
    shots = 12.5 * np.arange(24)[:, None]
    spread = shots + 12.5 * np.arange(-6, 7) if rolls else shots.T
    lines = [shoot(at + way * shots, at + way * spread) for at, way in [(0, 1), *others]]
    full = together(*lines)
    recorded = full[~np.isin(full.fields["fldr"] % 100, [3, 4, 12, 17, 22])]
    plan = plan_of(recorded)
    assert plan.layout == f"{len(lines)} separate 2D lines"
    assert_completes(plan, full, recorded, within=0.05)
    assert np.array_equal(plan.numbers["record"], full.fields["fldr"])


def test_the_lost_shots_of_two_lines_never_share_a_number():
    shots = 12.5 * np.array([0, 1, 2, 4, 5, 6, 7, 9, 10])[:, None]
    lines = [
        shoot(at + way * shots, at + way * 12.5 * np.arange(11))
        for at, way in [(0, 1), (45 - 45j, 1j)]
    ]
    plan = plan_of(together(*lines, gap=9))
    assert sorted(set(plan.numbers["record"][~plan.recorded])) == [19, 20, 21, 22]


def test_a_gap_longer_than_the_spread_does_not_part_a_line():
    shots = 25.0 * np.arange(40)[:, None]
    full = shoot(shots + 30j * np.sin(shots / 400), shots + 25 * np.arange(-3, 4) + 0j)
    recorded = full.shots([*range(1, 15), *range(25, 41)])
    assert len(np.unique(plan_of(recorded).positions.sources)) == 40


def coils(guns=(0,), count=120):
    angle = np.arange(count)[:, None] * 2 * np.pi / (40 * len(guns))

    def track(angle, aside=0):
        return (300 + aside) * np.exp(1j * angle) + 25 * angle

    sources = track(angle, np.resize(guns, count)[:, None])
    return shoot(sources, track(angle - (40 + 12.5 * np.arange(16)) / 300))


@pytest.mark.parametrize("guns", [(0,), (-15, 15)])
def test_coils_get_their_lost_shots_with_the_cable_on_the_track(guns):
    full = coils(guns, 120 * len(guns))
    recorded = full[~np.isin(full.fields["fldr"], [11, 31, 56, 57, 58, 91])]
    plan = plan_of(recorded)
    assert_completes(plan, full, recorded, within=2.5)
    assert np.array_equal(plan.numbers["record"], full.fields["fldr"])


def test_coils_are_made_denser_or_refused_if_their_order_is_unknown():
    full = coils((0, 0), 241)
    sparse = full[full.fields["fldr"] % 2 == 1]
    assert misses(plan_of(sparse, densify=2).positions, full).max() < 1
    shuffled = np.random.default_rng(0).permutation(242)[sparse.fields["fldr"]]
    with pytest.raises(SeisfillError, match=r"coils.*--targets"):
        plan_of(sparse.having(fldr=shuffled))


@pytest.mark.parametrize("slant", [0, 0.2])
@pytest.mark.parametrize("field", ["source-depth", "source-elevation"])
def test_shots_down_a_well_are_refused(field, slant):
    shot, level = np.indices((12, 10)).reshape(2, -1)
    depths = 100.0 + 8 * shot
    heights = {field: depths if "depth" in field else -depths, "receiver-elevation": -8.0 * level}
    found = acquired(UTM + slant * depths, UTM + 150 + 0 * level, records=1 + shot, **heights)
    with pytest.raises(SeisfillError, match="Crosswell"):
        plan_for(found)


def test_shot_holes_of_several_depths_are_no_well():
    line = shoot(25.0 * np.arange(9).repeat(2)[:, None], 25.0 * np.arange(12))
    depths = {"source-depth": 10.0 + 5 * (line.fields["fldr"] % 2) + line.fields["fldr"] % 5}
    found = acquired(line.sources, line.receivers, records=line.fields["fldr"], **depths)
    assert plan_for(found).recorded.sum() == len(line)


def test_lines_that_cross_at_a_shot_with_no_record_numbers_share_no_traces():
    along = 25.0 * np.arange(30)
    lines = [
        shoot(at + way * along[:, None], at + way * along) for at, way in [(0, 1), (300 - 300j, 1j)]
    ]
    full = together(*lines)
    recorded = full[~np.isin(full.fields["fldr"] % 100, [5, 9])]
    assert_completes(
        plan_of(recorded.having(fldr=0 * recorded.fields["fldr"])), full, recorded, 0.05
    )


def test_crossing_single_channel_profiles_get_their_lost_pings():
    pings = 5.0 * np.arange(60)[:, None]
    full = together(
        *(
            shoot(at + way * pings, at + way * (pings - 12))
            for at, way in [(0, 1), (150 - 150j, 1j)]
        )
    )
    recorded = full[~np.isin(full.fields["fldr"] % 100, [5, 9])]
    assert_completes(plan_of(recorded), full, recorded, within=0.05)


@pytest.mark.parametrize("is_towed", [False, True])
@pytest.mark.parametrize(("at", "way"), [(500 - 500j, 1j), (500j, 1)])
def test_one_row_of_bins_never_wanders_from_line_to_line(at, way, is_towed):
    shots = 18.7 * np.arange(60)[:, None]
    spread = shots - 50 - 12.5 * np.arange(16) * np.exp(0.03j) if is_towed else shots[::3].T
    both = together(shoot(shots, spread), shoot(at + way * shots, at + way * spread))
    with pytest.raises(SeisfillError, match="several 2D lines"):
        plan_of(both, bins=[12.5], offset_classes=100)


def test_no_shots_are_made_on_the_way_from_one_circle_to_the_next():
    angle = np.arange(60)[:, None] * np.pi / 30
    ends = (300 * np.exp(1j * at) for at in (angle, angle - (40 + 12.5 * np.arange(16)) / 300))
    sources, receivers = ends
    full = together(*(shoot(at + sources, at + receivers) for at in (0, 150, 150j)), gap=60)
    recorded = full[~np.isin(full.fields["fldr"], [5, 70, 130])]
    assert_completes(plan_of(recorded), full, recorded, within=0.5)


def test_binned_gathers_with_no_coordinates_are_planned_by_their_numbers():
    ends, numbers, _ = binned(4, "none")
    del numbers["midpoint"]
    plan = plan_for(acquired(*ends, **numbers, rows=some(480)))
    assert plan.coordinates == "none"
    assert all(np.array_equal(plan.numbers[name], numbers[name]) for name in numbers)
