import numpy as np
import pytest
from scipy.spatial import KDTree

from seisfill.geometry.grids.grid import distinct_points
from seisfill.holdout import Seen, blind_traces, hold_out, lone_traces, plan_trials
from seisfill.holdout.sampling import MOST_SCORED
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
    "dead cable": (*split(SWATH, (CABLE == 1) & (SWATH.sources.real < 900)), "lines"),
    "near offsets": (towed(LINE, [0]), Positions.of(LINE, LINE - 75), "near offsets"),
    "gather": (*split(fixed([0], LINE), scattered(60, 0.3)), "traces"),
    "stack": (*split(Positions.of(*[grid(20, 15, 25)] * 2), scattered(300, 0.4)), "traces"),
}


def planned(recorded, wanted, seed=0, **options):
    """The plan, and the last group with the mask of what its trial takes out."""
    plan = plan_trials(recorded, wanted, blind_traces(recorded, seed), seed, **options)
    return plan, plan.trials[-1].groups[-1].rows, plan.trials[-1].removed


def depths(known, places):
    return KDTree(known.coordinates()).query(places.coordinates())[0]


def moved(traces):
    ends = (traces.sources, traces.receivers)
    return Positions.of(*(end * 3.281 * np.exp(2j) + 4e5 + 6e6j for end in ends))


@pytest.mark.parametrize("name", LAYOUTS)
def test_only_blind_traces_are_scored_in_gaps_of_the_right_kind(name):
    recorded, wanted, kind = LAYOUTS[name]
    blind = blind_traces(recorded, 3)
    plan = plan_trials(recorded, wanted, blind, 3)
    assert 0.08 < blind.mean() < 0.13 and kind in plan.kind
    np.testing.assert_array_equal(plan.trials[0].removed, blind)
    for trial in plan.trials:
        for group in trial.groups:
            assert len(group.rows) and (blind & trial.removed)[group.rows].all()


@pytest.mark.parametrize("name", ["lost shots", "dead cable", "near offsets", "gather", "stack"])
def test_the_same_traces_are_hidden_on_any_map_and_in_any_order(name):
    recorded, wanted, _ = LAYOUTS[name]
    order = np.random.default_rng(0).permutation(len(recorded))
    turned = moved(recorded)[order]
    np.testing.assert_array_equal(blind_traces(turned, 3), blind_traces(recorded, 3)[order])
    np.testing.assert_array_equal(order[lone_traces(turned, 3)], lone_traces(recorded, 3))
    held, again = hold_out(recorded, wanted, 3), hold_out(turned, moved(wanted)[::-1], 3)
    np.testing.assert_array_equal(again.mask, held.mask[order])
    assert set(order[again.scored]) == set(held.scored) <= set(np.flatnonzero(held.mask))
    assert (blind_traces(recorded, 4) != blind_traces(recorded, 3)).any()


@pytest.mark.parametrize(("name", "axis"), [("lost shots", 1), ("dead nodes", 0)])
def test_stations_are_taken_out_whole(name, axis):
    recorded, wanted, _ = LAYOUTS[name]
    for mask in (hold_out(recorded, wanted).mask, planned(recorded, wanted)[2]):
        mask = mask.reshape(len(set(recorded.sources)), -1)
        assert mask.any()
        np.testing.assert_array_equal(mask.any(axis), mask.all(axis))


def test_a_wide_hole_is_tested_by_one_as_wide_and_narrow_gaps_need_no_digging():
    stack = Positions.of(*[grid(300, 1, 1)] * 2)
    recorded, wanted = split(stack, abs(np.arange(300) - 100) < 10)
    plan, real = planned(recorded, wanted)[0], depths(recorded, wanted)
    for trial in plan.trials:
        for group in trial.groups:
            dug = np.median(depths(recorded[~trial.removed], recorded[group.rows]))
            assert 0.7 < dug / real[plan.wanted_groups == group.number].max() < 1.3
    assert len(planned(*split(stack, np.arange(300) % 30 == 7))[0].trials) == 1


def test_one_trial_has_the_commonest_gap():
    recorded, wanted, _ = LAYOUTS["dead nodes"]
    plan, rows, removed = planned(recorded, wanted, only_one=True)
    assert len(plan.trials) == 1 and plan.kind == "receivers" and not plan.wanted_groups.any()
    assert not np.isin(recorded.receivers[rows], recorded.receivers[~removed]).any()
    assert np.isin(recorded.sources[rows], recorded.sources[~removed]).all()


def test_some_far_targets_do_not_leave_the_others_untested():
    wanted = fixed(np.r_[LINE[:40] + 12, LINE[:10] + 9000], LINE[:5])
    plan = planned(fixed(LINE, LINE[:5]), wanted)[0]
    np.testing.assert_array_equal(plan.wanted_groups, np.r_[[0] * 200, [-1] * 50])


def test_a_dead_channel_is_tested_by_a_channel_of_many_shots():
    survey = towed(LINE, [0])
    recorded, wanted = split(survey, np.arange(len(survey)) % 24 == 9)
    removed = planned(recorded, wanted)[2].reshape(60, 23)
    assert removed.sum() / removed.any(axis=0).sum() > 20


def test_traces_between_profiles_are_tested_by_a_whole_profile():
    bins = grid(16, 25, 6)
    recorded, wanted = split(Positions.of(bins, bins), bins.imag % 36 > 0)
    plan, _, removed = planned(recorded, wanted)
    assert plan.kind == "lines" and not plan.aside.any()
    assert removed.sum() == 16 and len(set(recorded.sources[removed].imag)) == 1


def test_traces_beside_the_only_line_cannot_be_tested():
    plan = planned(
        Positions.of(LINE, LINE), Positions.of(*[LINE[5:9] + np.array([0, 5j, 50j, 12])] * 2)
    )[0]
    np.testing.assert_allclose(plan.aside * plan.spacing, [0, 5, 50, 0], atol=0.05)


def test_extrapolation_is_tested_on_the_nearest_offsets_of_every_shot():
    recorded, wanted, _ = LAYOUTS["near offsets"]
    np.testing.assert_array_equal(planned(recorded, wanted)[2], recorded.offsets < 130)
    np.testing.assert_array_equal(hold_out(recorded, wanted).mask, recorded.offsets < 130)


@pytest.mark.parametrize(("shots", "spared"), [(4, 1), (13, 2), (48, 5)])
def test_a_short_line_is_not_starved_and_keeps_its_ends(shots, spared):
    blind = blind_traces(fixed(LINE[:shots], LINE)).reshape(shots, -1)
    assert blind.all(axis=1).sum() == blind.any(axis=1).sum() == spared
    assert not blind[[0, -1]].any()


def test_lone_traces_are_spread_evenly_but_with_no_period():
    rows = np.sort(lone_traces(Positions.of(*[grid(100, 1, 1)] * 2), share=0.3, most=20))
    assert len(rows) == 20 and rows[0] > 0 and rows[-1] < 99
    assert len(set(np.diff(rows))) > 1 and set(np.diff(rows)) <= set(range(3, 9))


def test_few_traces_are_scored_and_they_stand_for_all_that_were_held_out():
    recorded = fixed(grid(20, 20, 25), grid(15, 15, 30))
    held = hold_out(recorded, fixed(grid(5, 5, 25) + 12, grid(15, 15, 30)))
    assert len(held.scored) <= MOST_SCORED < held.mask.sum() / 3
    mean = np.average(recorded.offsets[held.scored], weights=held.stands_for)
    assert mean == pytest.approx(recorded.offsets[held.mask].mean(), rel=0.01)


@pytest.mark.parametrize("name", ["farm", "gather"])
def test_a_saved_model_is_tested_only_on_traces_that_its_fit_never_saw(name):
    survey = LAYOUTS[name][0]
    blind = blind_traces(survey, 3)
    np.testing.assert_array_equal(hold_out(survey, survey[:0], 3).mask, blind)
    np.testing.assert_array_equal(Seen.by_a_fit(survey, 3).blind_among(survey, 8), blind)

    part = np.flatnonzero(survey.midpoints.real < np.quantile(survey.midpoints.real, 0.25))
    later = Seen.by_a_fit(survey[part], 3).blind_among(survey, 3)
    assert 0.02 < later.mean() < 0.2 and not later[part[~blind_traces(survey[part], 3)]].any()


@pytest.mark.parametrize(("count", "columns"), [(0, 2), (1, 3), (200, 1), (200, 3)])
def test_distinct_points_are_those_that_numpy_finds(count, columns):
    points = np.random.default_rng(count).integers(-2, 3, (count, columns)) / 2
    expected = np.unique(points, axis=0, return_inverse=True)
    for found, right in zip(distinct_points(points), expected, strict=True):
        np.testing.assert_array_equal(found, right)


@pytest.mark.parametrize("turn", [0, 0.7])
def test_traces_beyond_an_edge_are_tested_with_nothing_beyond_them(turn):
    across, along = np.indices((24, 20)).reshape(2, -1)
    bins = 25 * (along + 1j * across) * np.exp(1j * turn)
    recorded, wanted = (Positions.of(bins[rows], bins[rows]) for rows in (across < 21, across > 20))
    plan = plan_trials(recorded, wanted, blind_traces(recorded), 0)
    (trial,) = plan.trials[1:]
    kept, scored = across[across < 21][~trial.removed], across[trial.groups[0].rows]
    assert plan.kind == "edges" and np.isin(scored - kept.max(), [1, 2, 3]).all()
    assert np.array_equal(trial.removed, across[across < 21] > kept.max())


def test_the_other_side_of_an_end_on_line_rests_on_reciprocity():
    sources = np.repeat(12.5 * np.arange(24), 10)
    recorded = Positions.of(sources, sources + np.tile(12.5 * np.arange(1, 11), 24))
    wanted = Positions.of(recorded.receivers, recorded.sources)[:140]
    assert plan_trials(recorded, wanted, blind_traces(recorded), 0).mirrored.all()
