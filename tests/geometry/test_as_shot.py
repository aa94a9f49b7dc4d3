"""Surveys on no grids. Each is built whole, loses some traces, and must be planned whole again."""

from dataclasses import replace

import numpy as np
import pytest
from planned import acquisition_of, assert_completes, misses, plan_for, plan_of, shoot
from segy_files import UTM, fixed_spread, stations

from seisfill.errors import SeisfillError
from seisfill.geometry.options import Target

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")
each_seed = pytest.mark.parametrize("seed", range(2))


def lose(full, share, rng, spare=()):
    """Without a share of its shots, but with the first, the last and those in `spare`."""
    records = np.unique(full.fields["fldr"])
    return full.shots([1, *records[rng.random(len(records)) > share], records[-1], *spare])


def errors(rng, count, size):
    return rng.normal(0, size, (count, 2)) @ [1, 1j]


def road(rng, count, step):
    return np.cumsum(step * np.exp(1j * np.sin(np.arange(count) / 11 + rng.uniform(0, 6))))


def crooked(rng, first=-20):
    pegs, shots = road(rng, 150, 15), np.arange(20, 100)
    return shoot(pegs[shots, None] + 3j, pegs[shots[:, None] + first + np.arange(40)])


def swath(rng, lines=3, cables=(-100, 0, 100), guns=(-20, 20), shots=40):
    """Sail lines shot in turn one way and the other, with cables that swing in a current."""
    sources, receivers = [], []
    for line in range(lines):
        heading, ahead = (-1) ** line, 18.75 * (np.arange(shots) - shots / 2 + 0.5)
        boat = heading * ahead + 1j * (150 * line + 5 * np.sin(ahead / 300))
        feather = np.exp(0.1j * np.sin(ahead / 500 + rng.uniform(0, 6)))[:, None, None]
        spread = 1j * np.array(cables)[:, None] - 100 - 12.5 * np.arange(24) * feather
        sources.append(boat + heading * 1j * np.resize(guns, shots) + errors(rng, shots, 0.3))
        receivers.append(boat[:, None] + heading * spread.reshape(shots, -1))
    return shoot(np.concatenate(sources)[:, None], np.concatenate(receivers))


def orthogonal(rng):
    """Source lines that wander, some shots skidded, and every receiver within 300 m live."""
    shots = stations([4, 40], [200, 25]) + 90 - 100j
    shots = shots + 60 * np.sin(shots.imag / 300 + shots.real) + errors(rng, 160, 0.5)
    skidded = 5 + 9 * np.arange(17)
    shots[skidded] += rng.uniform(30, 70, 17) * rng.choice([-1, 1], 17)
    full = shoot(shots[:, None], stations([5, 32], [200, 25]).conj() * 1j + errors(rng, 160, 0.5))
    return full[abs(full.receivers - full.sources) < 300], [*skidded + 1, 40, 41, 80, 81, 120, 121]


@each_seed
@pytest.mark.parametrize("first", [-20, 6])
def test_lost_shots_follow_a_road_with_the_spread_rolling(seed, first):
    rng = np.random.default_rng(seed)
    full = crooked(rng, first)
    recorded = lose(full, 0.5, rng, spare=range(first + 1))  # no receiver shows the road there
    plan = plan_of(recorded)
    assert_completes(plan, full, recorded, within=1.5)
    assert np.array_equal(plan.numbers["record"], full.fields["fldr"])
    assert np.array_equal(
        *(n[~plan.recorded] for n in (plan.numbers["channel"], full.fields["tracf"]))
    )


def test_shots_on_tracks_beside_the_receivers_are_counted_along_them():
    pegs, shots = 25.0 * np.arange(200), np.arange(20, 180, 2)
    tracks = np.repeat([90, -150, 20, 200, -60], 16)
    full = shoot((pegs[shots] + 1j * tracks)[:, None], pegs[shots[:, None] + np.arange(-20, 20)])
    recorded = full[~np.isin(full.fields["fldr"] % 16, [4, 8, 9, 13])]
    assert_completes(plan_of(recorded), full, recorded, within=0.1)


def test_shots_lost_at_a_corner_stand_where_the_receivers_show_the_line():
    along = 12.5 * np.arange(-20, 20)
    pegs = along * np.where(along < 0, 1, np.exp(1j))
    full = shoot(pegs[:, None], pegs)
    recorded = full.shots([*range(1, 18), *range(24, 41)])
    assert_completes(plan_of(recorded), full, recorded, within=0.1)


@each_seed
def test_absent_channels_and_stations_are_filled_within_the_spread(seed):
    rng = np.random.default_rng(seed)
    full = crooked(rng)
    record, channel = full.fields["fldr"], full.fields["tracf"]
    absent = (record + channel == 70) & (channel > 1) & (channel < 40)
    absent |= (rng.random(len(full)) < 0.1) & (channel > 1) & (channel < 40)
    assert_completes(plan_of(full[~absent]), full, full[~absent], within=1.5)


@each_seed
def test_a_swath_gets_its_misfires_dead_cable_and_absent_channel(seed):
    rng = np.random.default_rng(seed)
    full = swath(rng)
    recorded = lose(full, 0.15, rng, spare=[2, 39, 40, 41, 42, 79, 80, 81, 82, 119])
    record, channel = recorded.fields["fldr"], recorded.fields["tracf"]
    dead = ((record - 1) // 40 == 1) & ((channel - 1) // 24 == 1)
    recorded = recorded[~dead & (channel != 9)]
    plan = plan_of(recorded)
    assert_completes(plan, full, recorded, within=4)
    assert np.array_equal(plan.numbers["record"], full.fields["fldr"])
    assert np.array_equal(plan.numbers["channel"], full.fields["tracf"])


def test_a_misfire_at_the_end_of_a_sail_line_shows_beside_the_other_lines():
    full = swath(np.random.default_rng(0), lines=5, cables=[0])
    recorded = full[~np.isin(full.fields["fldr"], [81, 120])]
    assert_completes(plan_of(recorded), full, recorded, within=8)


@each_seed
def test_a_skidded_shot_is_not_a_missing_one(seed):
    rng = np.random.default_rng(seed)
    full, skidded = orthogonal(rng)
    recorded = lose(full, 0.2, rng, spare=skidded)
    plan = plan_of(recorded)
    assert len(np.unique(plan.positions.sources)) == 160
    assert np.mean(misses(plan.positions, full) < 5) > 0.98
    assert len(plan) < 1.02 * len(full)


@pytest.mark.parametrize("step", [18.75, 80 / 3, 12.5])
def test_a_straight_streamer_keeps_its_channel_interval(step):
    shots = step * np.arange(30)[:, None]
    full = shoot(shots, shots - 50 - 25 * np.arange(20))
    recorded = full[full.fields["fldr"] % 4 != 3]
    assert_completes(plan_of(recorded), full, recorded, within=0.1)


@pytest.mark.parametrize("asked", [{"source": Target((18.75,))}, {"densify": 3}])
def test_a_feathered_line_is_made_denser_on_request(asked):
    full = swath(np.random.default_rng(0), lines=1, cables=[0], guns=[0], shots=61)
    recorded = full.shots(range(1, 62, 3))
    assert plan_of(recorded).recorded.all()
    assert_completes(plan_of(recorded, **asked), full, recorded, within=2)


def test_a_carpet_of_shots_over_nodes_on_no_grid():
    rng = np.random.default_rng(0)
    nodes = rng.uniform(0, 400, (30, 2)) @ [1, 1j]
    full = fixed_spread(stations([16, 14], 25) + errors(rng, 224, 1), nodes, 1, turn=20)
    recorded = lose(full, 0.6, rng)
    assert_completes(plan_of(recorded), full, recorded, within=5)


def test_free_shots_need_a_spacing_or_a_list():
    rng = np.random.default_rng(0)
    free = fixed_spread(*(rng.uniform(0, 500, (n, 2)) @ [1, 1j] for n in (90, 20)), 1)
    with pytest.raises(SeisfillError, match=r"--source-spacing.*--targets"):
        plan_of(free)
    plan = plan_of(free, Target((25,)))
    new = np.unique(plan.positions.sources[~plan.recorded])
    apart = np.sort(abs(new[:, None] - new), axis=1)[:, 1]
    assert (plan.recorded.sum(), len(plan) % 20, np.median(apart)) == (1800, 0, pytest.approx(25))


@pytest.mark.parametrize("cables", [[0], [-100, 0, 100]])
def test_near_offsets_run_down_to_the_source(cables):
    full = swath(np.random.default_rng(0), lines=1, cables=cables, guns=[0], shots=12)
    plan = plan_of(full, near_offsets=True)
    new = plan.positions[~plan.recorded]
    behind = -((new.receivers - new.sources) / np.exp(0.5j)).real.reshape(12, len(cables), 8)
    assert np.abs(behind - 12.5 * np.arange(7, -1, -1)).max() < 1.5
    assert len(np.unique(plan.numbers["channel"])) == 32 * len(cables)
    with pytest.raises(SeisfillError, match="--near-offsets needs"):
        plan_of(crooked(np.random.default_rng(0)), near_offsets=True)


@pytest.mark.parametrize("layout", [crooked, swath, lambda rng: orthogonal(rng)[0]])
@pytest.mark.parametrize("change", [np.exp(2j), 1 / 0.3048])
def test_the_map_its_unit_and_the_order_of_the_traces_change_nothing(layout, change):
    rng = np.random.default_rng(5)
    recorded = lose(layout(rng), 0.2, rng)

    def moved(at):
        ends = {end: (getattr(at, end) - UTM) * change + 77 for end in ("sources", "receivers")}
        return replace(at, **ends)

    before, after = plan_of(recorded).positions, plan_of(moved(recorded).shuffled()).positions
    assert len(before) == len(after)
    assert misses(after, moved(before)).max() < 0.2


def test_a_feathered_line_gets_one_row_of_bins():
    line = swath(np.random.default_rng(0), lines=1, cables=[0], guns=[0], shots=80)
    plan = plan_of(line, bins=[6.25], offset_classes=100)
    assert set(plan.numbers["inline"]) == {1}
    centres = plan.numbers["midpoint-x"] + 1j * plan.numbers["midpoint-y"]
    assert np.allclose(np.abs(np.diff(centres[plan.numbers["channel"] == 1])), 6.25, atol=0.01)


def test_free_shots_given_a_spacing_join_the_grid_of_their_nodes():
    shots = np.random.default_rng(0).uniform(0, 500, (90, 2)) @ [1, 1j]
    plan = plan_of(fixed_spread(shots, stations([5, 4], 100), 1), Target((25,)), rule="nearest")
    assert plan.grids.source.spacing == (25, 25)


@pytest.mark.parametrize("feathers", [True, False])
def test_denser_channels_follow_the_cable(feathers):
    shots = 25.0 * np.arange(12)[:, None]
    feather = np.exp(0.1j * feathers * np.sin(1 + shots / 100))
    full = shoot(shots, shots - (100 + 25 / 3 * np.arange(34)) * feather)
    recorded = full[full.fields["tracf"] % 3 == 1]
    recorded = recorded.having(tracf=1 + recorded.fields["tracf"] // 3)
    plan = plan_of(recorded, densify_receivers=3)
    assert np.abs(plan.positions.receivers - full.receivers).max() < 0.02
    assert plan.numbers["channel"][:7].tolist() == [1, 13, 14, 2, 15, 16, 3]


def test_denser_cables_channels_and_shots_combine_with_near_offsets():
    def spread(shots, cables, channels):
        receivers = shots[:, None, None] + 1j * cables[:, None] - channels * np.exp(0.04j)
        return shoot(shots[:, None], receivers.reshape(len(shots), -1))

    full = spread(18.75 * np.arange(15), np.arange(-150, 151, 50), 12.5 * np.arange(31))
    recorded = spread(37.5 * np.arange(8), np.arange(-150, 151, 100), 100 + 25 * np.arange(12))
    flags = {"densify": 2, "densify_cables": 2, "densify_receivers": 2, "near_offsets": True}
    plan = plan_of(recorded, **flags)
    assert_completes(plan, full, recorded, within=0.1)
    assert len(np.unique(plan.numbers["channel"])) == 7 * 31
    across = (plan.positions.receivers - plan.positions.sources)[: 7 * 23 : 23] / np.exp(0.5j)
    assert np.allclose(np.diff(across.imag), 50, atol=0.05)


def test_planted_receivers_are_made_denser_along_their_line():
    full = shoot(50.0 * np.arange(8)[:, None], 12.5 * np.arange(31))
    recorded = full[full.fields["tracf"] % 2 == 1]
    assert_completes(plan_of(recorded, densify_receivers=2), full, recorded, within=0.02)


def test_denser_cables_need_several_that_are_towed():
    rng = np.random.default_rng(0)
    with pytest.raises(SeisfillError, match="two or more cables"):
        plan_of(swath(rng, lines=1, cables=[0], guns=[0]), densify_cables=2)
    with pytest.raises(SeisfillError, match="stay in place"):
        plan_of(orthogonal(rng)[0], densify_cables=2)


@pytest.mark.parametrize("cables", [(-50, 50), (-100, 0, 100)])
def test_cables_may_each_count_their_channels_from_one(cables):
    rng = np.random.default_rng(3)
    full = swath(rng, lines=2, cables=cables, shots=20)
    recorded = lose(full, 0.2, rng, spare=[2, 19, 20, 21, 22, 39])
    is_dead = (recorded.fields["fldr"] == 21) & (recorded.fields["tracf"] <= 24)
    recorded = recorded[~is_dead & (rng.random(len(recorded)) > 0.02)].shuffled()
    expected = plan_of(recorded)
    plan = plan_of(recorded.having(tracf=(recorded.fields["tracf"] - 1) % 24 + 1))
    assert len(plan) == len(full) and misses(plan.positions, expected.positions).max() < 0.01
    assert np.array_equal(plan.numbers["channel"], (expected.numbers["channel"] - 1) % 24 + 1)


def test_staggered_cables_are_each_carried_on_until_they_are_abreast_of_the_source():
    shots, leads = 25.0 * np.arange(12)[:, None], np.array([175, 100, 175])
    spread = 100j * np.arange(-1, 2)[:, None] - leads[:, None] - 25 * np.arange(16)
    plan = plan_of(shoot(shots, shots + spread.ravel() * np.exp(0.01j)), near_offsets=True)
    apart = (plan.positions.receivers - plan.positions.sources) / np.exp(0.51j)
    foremost = [apart.real[abs(apart.imag - aside) < 5].max() for aside in (-100, 0, 100)]
    assert np.allclose(foremost, 0, atol=0.5)


def test_added_channels_stay_clear_of_an_auxiliary_one():
    line = swath(np.random.default_rng(0), lines=1, cables=[0], guns=[0], shots=12)
    found = acquisition_of(line)
    is_seismic = found.channels < 24
    plan = plan_for(replace(found, live=is_seismic, seismic=is_seismic), densify_receivers=2)
    assert set(plan.numbers["channel"][~plan.recorded]) == set(range(25, 47))
