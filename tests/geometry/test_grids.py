import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planned import INFER, acquisition_of, plan_of
from segy_files import UTM, end_on, fixed_spread, line, stations

from seisfill.errors import SeisfillError, SeisfillWarning
from seisfill.geometry.grids.binned import Binned
from seisfill.geometry.grids.layout import Spacing
from seisfill.geometry.grids.locating import locate_grids
from seisfill.geometry.options import Target
from seisfill.geometry.sampling import keep_stations
from seisfill.geometry.stations.acquisition import screen
from seisfill.traces import Positions, Traces

pytestmark = pytest.mark.filterwarnings("error::seisfill.errors.SeisfillWarning")

turns = st.floats(0, 360)


def drawn(count=16, **choices):
    """Run a test on fixed seeds, each with its own pick of the `choices`.

    A layout is missed for one seed in some hundreds, and Hypothesis varies its own draws.
    """
    rng = np.random.default_rng(0)
    picks = [[one[k] for k in rng.integers(len(one), size=count)] for one in choices.values()]
    cases = list(zip(range(count), *picks, strict=True))
    return pytest.mark.parametrize(["seed", *choices], cases)


def grid(traces, source=INFER, receiver=INFER, bearing=None, live=None):
    """The grids, and the live traces binned on them."""
    found = screen(acquisition_of(traces, live), [source, receiver])
    geometry = locate_grids(found, [source, receiver], bearing)
    return geometry, binned(geometry, traces, found)


def binned(geometry, traces, found):
    at = Positions.of(found.sources, found.receivers)
    recorded = Traces.of(traces.samples, at, 0.004)[found.live]
    return Binned(geometry, recorded, at, np.zeros(len(at), bool))


def scatter(count, spacing, seed, amount=0.2):
    return np.random.default_rng(seed).uniform(-amount, amount, (count, 2)) * spacing @ (1, 1j)


def sparse_shots(shape, seed):
    """The record numbers of a fifth of the stations, with the first and the last."""
    keep = keep_stations(shape, 0.8, seed=seed).ravel()
    keep[[0, -1]] = True
    return np.flatnonzero(keep) + 1


def assert_found(traces, shape, spacing, tolerance=0.04):
    plan = plan_of(traces)
    geometry = plan.grids
    assert geometry.shape == shape
    assert geometry.source.spacing + geometry.receiver.spacing == pytest.approx(
        spacing, rel=tolerance
    )
    cells = (traces.fields["fldr"] - 1) * geometry.receiver.size + traces.fields["tracf"] - 1
    assert np.array_equal(plan.origins[cells], np.arange(len(traces)))
    assert len(plan) == np.prod(shape)
    return geometry, binned(geometry, traces, acquisition_of(traces))


@drawn(turn=range(360), spacing=[12.5, 25, 50], shift=[0, 12.5])
def test_a_sparse_scattered_line(seed, turn, spacing, shift):
    shots = stations([100], spacing) + shift + scatter(100, spacing, seed)
    full = fixed_spread(shots, stations([60], 25) + scatter(60, 25, seed + 1), 1, turn=turn)
    geometry, binning = assert_found(
        full.shots(sparse_shots((100,), seed)).shuffled(), (100, 60), (spacing, 25)
    )
    assert np.angle(geometry.source.axes[0] / np.exp(1j * np.radians(turn))) == pytest.approx(
        0, abs=0.01
    )
    assert geometry.shift[0] == pytest.approx(-shift, abs=0.2 * spacing)
    assert binning.rms_error == pytest.approx((0.163 * spacing, 0.163 * 25), rel=0.35)


@drawn(turn=range(360), spacing=[(25, 25), (25, 40), (50, -12.5)], receivers_move=[False, True])
def test_a_sparse_scattered_survey(seed, turn, spacing, receivers_move):
    nodes = 50, np.copysign(30, spacing[1])
    shots = stations([18, 14], spacing) + scatter(252, spacing, seed)
    traces = fixed_spread(shots, stations([7, 9], nodes), 1, turn=turn).shots(
        sparse_shots((18, 14), seed)
    )
    moves = scatter(len(traces) if receivers_move else 63, nodes, seed + 1)
    traces.receivers += np.resize(moves, len(traces)) * np.exp(1j * np.radians(turn))
    assert_found(traces.shuffled(), (18, 14, 7, 9), np.abs([*spacing, *nodes]))


@pytest.mark.parametrize("turn", [0, 45, 90, 117])
@pytest.mark.parametrize(
    ("sources", "receivers"),
    [
        (((20, 20), (25, 25)), ((10, 10), (25, 25))),
        (((8, 40), (200, 50)), ((50, 6), (25, 200))),  # orthogonal land lines
        (((30, 30), (25, 25)), ((3, 2), (300, 300))),  # sparse nodes
        (((60, 2), (25, 25)), ((30, 2), (25, 50))),  # flip-flop guns, two streamers
        (((60, 1), (25, 25)), ((12, 10), (25, 25))),  # one source line
        (((20, 20), (25, 25)), ((1, 30), (25, 25))),  # one receiver line
    ],
)
def test_exact_layouts(sources, receivers, turn):
    full = fixed_spread(stations(*sources), stations(*receivers), 1, turn=turn)
    traces = full.shots(sparse_shots(sources[0], 0))
    geometry, _ = assert_found(traces, sources[0] + receivers[0], sources[1] + receivers[1], 1e-3)
    assert abs(geometry.source.origin - UTM) < 0.02
    assert geometry.shift == (0, 0)


def test_a_cross_spread():
    geometry, binning = grid(
        fixed_spread(1j * stations([20], 25) + 110, stations([15], 25) + 260j, 1)
    )
    assert sorted(geometry.source.shape) == [1, 20]
    assert geometry.receiver.shape == ((15, 1) if geometry.source.shape[0] == 1 else (1, 15))
    assert max(binning.max_error) < 0.01


def test_shots_half_way_are_exactly_half_way():
    shots = stations([60], 25) + 12.5 + scatter(60, 25, 0, 0.1)
    geometry, _ = grid(fixed_spread(shots, stations([61], 25), 1).shots(sparse_shots((60,), 1)))
    assert geometry.source.spacing == geometry.receiver.spacing
    assert geometry.shift[0] == pytest.approx(-geometry.source.spacing[0] / 2, abs=1e-6)


def test_whole_metres_and_a_skidded_shot_do_not_refine_the_grid():
    shots = np.round(stations([40], 37.5) + 0.01)
    shots[7] += 7.5
    assert_found(fixed_spread(shots, np.round(stations([90], 12.5)), 1), (40, 90), (37.5, 12.5))


@pytest.mark.parametrize(("shape", "count"), [((60,), (30,)), ((15, 12), (6, 5))])
def test_positions_rounded_differently_from_trace_to_trace(shape, count):
    traces = fixed_spread(stations(shape, 25), stations(count, 25), 1, turn=33)
    unit = np.random.default_rng(0).choice([0.01, 0.1, 1], len(traces))
    traces.sources, traces.receivers = (
        np.round(at / unit) * unit for at in (traces.sources, traces.receivers)
    )
    assert_found(traces.shots(sparse_shots(shape, 0)), shape + count, [25] * 2 * len(shape))


def test_scatter_rounded_to_whole_metres_is_still_scatter():
    traces = fixed_spread(stations([12, 10], 12.5) + scatter(120, 12.5, 0), stations([7, 8], 10), 1)
    traces.sources = traces.sources.round()
    traces.receivers = (traces.receivers + scatter(len(traces), 10, 1)).round()
    assert_found(traces, (12, 10, 7, 8), (12.5, 12.5, 10, 10))


def test_a_crooked_line_is_still_a_line():
    pegs = stations([80], 25)
    pegs = pegs + 60j * np.sin(pegs.real / 300)
    traces = fixed_spread(pegs, pegs, 1, turn=70).shots(sparse_shots((80,), 0))
    geometry, binning = grid(traces)
    cells = (traces.fields["fldr"] - 1) * 80 + traces.fields["tracf"] - 1
    assert geometry.source.spacing + geometry.receiver.spacing == pytest.approx([25, 25], rel=0.04)
    assert (geometry.shape, binning.cells.tolist()) == ((80, 80), cells.tolist())
    assert np.array_equal(plan_of(traces).origins[cells], np.arange(len(traces)))


def test_regular_decimation_gives_the_coarse_grid_until_a_finer_is_asked_for():
    traces = line(41, 20, 1, turn=200).shots(range(1, 42, 4))
    assert grid(traces)[0].source.shape == (11,)
    geometry, binning = grid(traces, Target((25,)))
    assert geometry.shape == (41, 20)
    assert geometry.spacing == Spacing((25,), (25,), (0,))
    assert np.array_equal(np.unique(binning.cells // 20), range(0, 41, 4))


@pytest.mark.parametrize("bearing", [None, 60])
def test_a_target_grid_is_used_as_given(bearing):
    traces = fixed_spread(stations([6, 5], [50, -50]), stations([4, 3], [25, -25]), 1, turn=30)
    corner = UTM + (-50 + 25j) * np.exp(1j * np.radians(30))
    geometry, binning = grid(traces, Target((25, 25), corner, (11, 12)), bearing=bearing)
    assert (geometry.source.origin, geometry.source.shape) == (corner, (11, 12))
    assert geometry.source.bearing == pytest.approx(60, abs=0.01)
    assert binning.unused == 5 * 12  # the last row of shots
    plan = plan_of(traces, Target((25, 25), corner, (11, 12)), bearing=bearing)
    assert (plan.shape, plan.recorded.sum()) == ((11, 12, 4, 3), 25 * 12)
    assert np.unique(binning.layout.recorded // 12).tolist() == [
        12 * i + j for i in range(2, 11, 2) for j in range(1, 10, 2)
    ]


def test_a_target_grid_elsewhere():
    with pytest.raises(SeisfillError, match="No live trace falls"):
        plan_of(line(), Target((25,), UTM + 1e4, (9,)))


def test_shots_on_no_grid_need_a_spacing():
    traces = fixed_spread(np.random.default_rng(0).uniform(0, 2000, 60) + 0j, stations([30], 25), 1)
    with pytest.raises(SeisfillError, match=r"no regular grid.*--source-spacing.*--targets"):
        plan_of(traces)
    assert plan_of(traces, Target((10,))).recorded.sum() == len(traces)
    geometry, binning = grid(traces, Target((10,)))
    assert geometry.source.spacing == (10,)
    assert binning.max_error[0] <= 5.01


@pytest.mark.parametrize("apart", [1, 3.5])
def test_no_shots_are_made_up_between_the_only_two(apart):
    with pytest.warns(SeisfillWarning, match=f"taken as {apart}"):
        assert plan_of(fixed_spread(np.array([0j, apart]), stations([20], 5))).shape == (2, 20)


def test_four_shots_on_a_long_line_still_show_its_grid():
    assert plan_of(line(42, 16).shots([1, 22, 39, 42])).shape == (42, 16)


def test_a_few_scattered_shots_raise_a_doubt():
    with pytest.warns(SeisfillWarning, match="too few or too scattered.*--source-spacing"):
        plan_of(fixed_spread(np.array([3, 96, 279, 371]) + 0j, stations([20], 25), 1))


@pytest.mark.parametrize("error", [-UTM, 1e5, 9000j, 600, 500j])
@pytest.mark.parametrize("end", ["source", "receiver"])
@pytest.mark.parametrize("shape", [(20,), (8, 6)])
def test_one_wild_coordinate_is_named_and_kept(shape, end, error):
    traces = fixed_spread(stations(shape, 25), stations(shape, 25), 1)
    getattr(traces, end + "s")[-3] += error
    with pytest.warns(SeisfillWarning, match=f"The {end} of trace {len(traces) - 2} is at"):
        plan = plan_of(traces)
    assert plan.origins.tolist() == [
        *range(len(traces) - 3),
        -1,
        *np.add(len(traces), [-2, -1, -3]),
    ]
    assert getattr(plan.positions, end + "s")[-1] == pytest.approx(getattr(traces, end + "s")[-3])


def test_a_wild_shot_has_no_say_but_an_off_end_one_has():
    def with_shot_at(x, target=INFER):
        traces = fixed_spread(np.append(stations([12], 25), x), stations([12], 25), 1)
        plan = plan_of(traces, target)
        assert plan.recorded.sum() == len(traces)
        return len(plan) // 12

    assert with_shot_at(600) == 25
    assert with_shot_at(60_000, Target((25,), UTM, (2401,))) == 2401
    with pytest.warns(SeisfillWarning, match="trace 145 .* nor have 11 more"):
        assert with_shot_at(60_000) == 13


def test_dead_traces_extend_the_grid_unless_their_headers_are_blank():
    traces = line()
    traces.sources[3] = traces.receivers[3] = 0
    plan = plan_of(traces, live=(traces.fields["tracf"] < 7) & (np.arange(63) != 3))
    assert (plan.shape, np.sum(plan.origins >= 0), plan.recorded.sum()) == ((9, 7), 62, 53)


@pytest.mark.parametrize(("rule", "winner"), [("first", 0), ("nearest", 1), ("last", 2)])
def test_duplicates(rule, winner):
    traces = line(20, 20)[[0, 0, 0, 0, *range(1, 400)]]
    traces.receivers[:4] += [3, 1, 2, 0]
    plan = plan_of(traces, rule=rule, live=np.arange(403) != 3)
    assert (plan.origins[0], plan.repeats.shape[1], len(plan)) == (winner, 2, 400)
    assert plan_of(traces, live=np.arange(403) != 3).origins[:4].tolist() == [0, 1, 2, 4]
    with pytest.raises(SeisfillError, match="trace 1 and trace 2"):
        plan_of(traces, rule="refuse")


def test_every_shot_fired_twice_with_scatter():
    shots = np.repeat(stations([30], 25), 2) + scatter(60, 25, 0, 0.1)
    traces = fixed_spread(shots, stations([10], 25), 1)
    assert plan_of(traces).origins.tolist() == list(range(600))
    plan = plan_of(traces, rule="nearest")
    assert (plan.shape, plan.repeats.shape) == ((30, 10), (2, 300))


@drawn(ahead=[-300, 0, 475])
def test_a_rolling_line_is_filled_within_its_offsets(seed, ahead):
    full = end_on(60, 24)
    full.receivers += ahead
    at = plan_of(full.shots(sparse_shots((60,), seed))).positions
    offsets = at.receivers - at.sources
    assert np.allclose(
        offsets.reshape(60, 24), np.sort((full.receivers - full.sources)[:24]), atol=0.01
    )


@pytest.mark.parametrize(("feather", "drift"), [(3, 0), (0, 0.2)])
def test_a_streamer_that_feathers_or_follows_its_scattered_shots(feather, drift):
    offsets = (-100 - stations([48], 12.5)) * np.exp(1j * np.radians(feather))
    full = fixed_spread(stations([150], 25) + scatter(150, 25, 0, drift).real, offsets, 1)
    full.receivers += full.sources - UTM
    geometry, binning = grid(full.shots(sparse_shots((150,), 0)))
    assert geometry.shape == (150, 346)
    assert geometry.source.bearing == pytest.approx(90, abs=0.1)
    assert binning.unused == 0


@drawn(spacing=[25.1, 30, 37])
def test_exact_shots_at_a_spacing_of_their_own(seed, spacing):
    full = fixed_spread(stations([150], spacing), stations([100], 25), 1)
    assert_found(full.shots(sparse_shots((150,), seed)), (150, 100), (spacing, 25), 1e-4)


def test_a_rolling_patch_is_filled_within_its_offsets():
    full = fixed_spread(stations([12, 10], 25), stations([5, 4], 25) - 50, 1)
    full.receivers += full.sources - UTM
    assert np.array_equal(
        plan_of(full.shots(sparse_shots((12, 10), 0))).cells, grid(full)[1].layout.recorded
    )


@drawn()
def test_a_fixed_spread_with_scattered_gaps_is_filled_whole(seed):
    traces = line(40, 40, 1)
    plan = plan_of(traces[np.random.default_rng(seed).random(1600) < 0.25])
    assert len(plan) == np.prod(plan.shape)


@pytest.mark.parametrize(
    ("spacing", "limit"), [(1e-9, "20,000,000"), (0.002, "2,147,483,647"), (0.2, "1000 for each")]
)
def test_giant_grids_are_refused(spacing, limit):
    with pytest.raises(SeisfillError, match=limit):
        plan_of(line(), Target((spacing,)), Target((spacing,)))


SPARSE = np.array([0, 1, 3, 4, 7, 8, 10, 13, 14, 16, 19, 20, 23])


@given(st.floats(-9.5, 9.5), st.integers(1, 11), turns)
def test_one_skidded_shot_leaves_the_grid_as_planned(skid, shot, turn):
    shots = 25.0 * SPARSE + skid * (np.arange(len(SPARSE)) == shot)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The sources are too few")  # it may hit a quarter cell
        geometry, binning = grid(fixed_spread(shots, stations([24], 25), turn=turn))
    assert geometry.shape == (24, 24)
    assert geometry.source.spacing == pytest.approx([25], abs=0.02)
    assert np.array_equal(np.unique(binning.cells // 24), SPARSE)


def test_a_last_shot_off_a_regular_decimation_is_no_skid():
    geometry, _ = grid(line(64, 64).shots([*range(1, 64, 4), 64]))
    assert geometry.shape == (64, 64)


@pytest.mark.parametrize(("end", "field"), [("sources", "fldr"), ("receivers", "tracf")])
def test_a_dead_trace_with_one_end_blank_does_not_stretch_the_grid(end, field):
    traces = line(24, 24, origin=1000)
    dead = traces.fields[field] == 7
    getattr(traces, end)[dead] = 0
    assert grid(traces, live=~dead)[0].shape == (24, 24)


def test_a_dead_station_that_really_is_at_zero_counts():
    traces = line(24, 24, origin=0)
    assert grid(traces, live=traces.fields["tracf"] > 2)[0].shape == (24, 24)


@pytest.mark.parametrize("turn", [0, 27])
@pytest.mark.parametrize("step", [1, 1.25, 1.5, 2, 2.5, 10 / 3])
def test_coordinates_in_whole_metres_make_no_finer_grid(step, turn):
    full = fixed_spread(stations([24], step), stations([24], step), 1, turn=turn * (step > 1.3))
    full.sources, full.receivers = full.sources.round(), full.receivers.round()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The .* are too few or too scattered")
        plan = plan_of(full.shots(SPARSE + 1))
    assert len(plan) == 576
    assert np.abs(plan.positions.sources - full.sources).max() < 1.1
