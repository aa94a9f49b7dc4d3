import numpy as np
import pytest
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import distinct_points
from seisfill.holdout import MOST_SCORED, hold_out
from seisfill.traces import Positions


def grid(columns, rows, step):
    return (step * (np.arange(columns)[:, None] + 1j * np.arange(rows))).ravel()


def fixed(shots, receivers):
    return Positions.of(np.repeat(shots, len(receivers)), np.tile(receivers, len(shots)))


def towed(shots, cables, channels=24):
    behind = np.add.outer(1j * np.array(cables), -100 - 12.5 * np.arange(channels)).ravel()
    feather = np.exp(0.02j * np.sin(shots.real / 200))
    return Positions.of(shots.repeat(len(behind)), (shots + np.outer(behind, feather)).T.ravel())


def split(survey, missing):
    return survey[~missing], survey[missing]


def scattered(count, share):
    return np.random.default_rng(1).random(count) < share


NODES, LINE = fixed(grid(16, 16, 25), grid(6, 6, 50) + 60 + 70j), grid(60, 1, 25)
SWATH = towed(LINE, [-75, 0, 75, 150])
CABLE = np.arange(len(SWATH)) // 24 % 4
LAYOUTS = {
    "lost shots": (*split(NODES, scattered(256, 0.5).repeat(36)), "shots"),
    "farm": (*split(NODES, abs(NODES.sources - 150 - 200j) < 70), "shots"),
    "dead nodes": (*split(NODES, np.tile(scattered(36, 0.2), 256)), "receivers"),
    "bins": (NODES, fixed(grid(5, 5, 60) + 9, grid(4, 4, 60) + 81j), "shots and receivers"),
    "denser streamer": (towed(LINE, [0]), towed(LINE + 12.5, [0]), "shots"),
    "dead cable": (*split(SWATH, (CABLE == 1) & (SWATH.sources.real < 900)), "traces"),
    "near offsets": (towed(LINE, [0]), Positions.of(LINE, LINE - 75), "near offsets"),
    "gather": (*split(fixed([0], LINE), scattered(60, 0.3)), "traces"),
    "stack": (*split(Positions.of(*[grid(20, 15, 25)] * 2), scattered(300, 0.4)), "traces"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_small_share_of_the_right_kind_is_held_out_on_any_map_and_in_any_order(name):
    recorded, wanted, kind = LAYOUTS[name]
    held = hold_out(recorded, wanted, seed=3)
    assert held.kind == kind
    assert 0.02 < held.mask.mean() < 0.22 and held.mask[held.scored].all()

    def moved(traces):
        ends = (traces.sources, traces.receivers)
        return Positions.of(*(end * 3.281 * np.exp(2j) + 4e5 + 6e6j for end in ends))

    order = np.random.default_rng(0).permutation(len(recorded))
    again = hold_out(moved(recorded)[order], moved(wanted)[::-1], seed=3)
    assert set(order[again.scored]) == set(held.scored)
    np.testing.assert_array_equal(again.mask, held.mask[order])
    if kind != "near offsets":
        assert (hold_out(recorded, wanted, seed=4).mask != held.mask).any()


@pytest.mark.parametrize(("name", "axis"), [("lost shots", 1), ("dead nodes", 0)])
def test_stations_are_held_out_whole(name, axis):
    recorded, wanted, _ = LAYOUTS[name]
    mask = hold_out(recorded, wanted).mask.reshape(len(set(recorded.sources)), -1)
    np.testing.assert_array_equal(mask.any(axis), mask.all(axis))


def test_a_wide_hole_is_tested_by_a_wide_one_and_narrow_gaps_by_narrow_ones():
    def deepest(missing):
        stack = Positions.of(*[grid(300, 1, 1)] * 2)
        recorded, wanted = split(stack, missing)
        mask = hold_out(recorded, wanted).mask
        places = recorded.coordinates()[:, :1]
        return KDTree(places[~mask]).query(places[mask])[0].max()

    assert deepest(abs(np.arange(300) - 100) < 10) >= 3
    assert deepest(np.arange(300) % 30 == 7) == 1


def test_some_far_targets_do_not_leave_the_others_untested():
    wanted = fixed(np.r_[LINE[:40] + 12, LINE[:10] + 9000], LINE[:5])
    for seed in range(10):
        blind = hold_out(fixed(LINE, LINE[:5]), wanted, seed).mask[::5]
        assert np.count_nonzero(np.diff(blind)) >= 4 and blind.sum() >= 4


def test_a_dead_cable_is_tested_by_stretches_of_cable():
    recorded, wanted, _ = LAYOUTS["dead cable"]
    mask = hold_out(recorded, wanted).mask.reshape(-1, 24)
    assert mask.sum() / mask.any(axis=1).sum() > 8


def test_extrapolation_is_tested_on_the_nearest_offsets_of_every_shot():
    recorded, wanted, _ = LAYOUTS["near offsets"]
    np.testing.assert_array_equal(hold_out(recorded, wanted).mask, recorded.offsets < 130)


@pytest.mark.parametrize(("shots", "spared"), [(3, 0), (4, 1), (13, 2), (48, 5)])
def test_a_short_line_is_not_starved_and_keeps_its_ends(shots, spared):
    held = hold_out(fixed(LINE[:shots], LINE), fixed(LINE[: shots - 1] + 12.5, LINE))
    blind = held.mask[::60]
    assert blind.sum() == spared and not blind[[0, -1]].any()
    assert held.kind == ("shots" if spared else None)


def test_few_traces_are_scored_and_they_stand_for_all_that_were_held_out():
    recorded = fixed(grid(20, 20, 25), grid(15, 15, 30))
    held = hold_out(recorded, fixed(grid(5, 5, 25) + 12, grid(15, 15, 30)))
    assert len(held.scored) <= MOST_SCORED < held.mask.sum() / 3
    mean = np.average(recorded.offsets[held.scored], weights=held.stands_for)
    assert mean == pytest.approx(recorded.offsets[held.mask].mean(), rel=0.01)


@pytest.mark.parametrize(("name", "kind"), [("farm", "shots"), ("gather", "traces")])
def test_with_nothing_wanted_something_is_still_held_out(name, kind):
    assert hold_out(LAYOUTS[name][0], NODES[:0]).kind == kind


@pytest.mark.parametrize(("count", "columns"), [(0, 2), (1, 3), (200, 1), (200, 3)])
def test_distinct_points_are_those_that_numpy_finds(count, columns):
    points = np.random.default_rng(count).integers(-2, 3, (count, columns)) / 2
    expected = np.unique(points, axis=0, return_inverse=True)
    for found, right in zip(distinct_points(points), expected, strict=True):
        np.testing.assert_array_equal(found, right)
