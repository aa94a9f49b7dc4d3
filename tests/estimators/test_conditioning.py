import pickle

import numpy as np
import pytest
from scipy.spatial import KDTree

from seisfill.estimators.conditioning.drift import candidate_drifts
from seisfill.estimators.conditioning.estimator import Conditioned
from seisfill.estimators.conditioning.screening import bad_traces
from seisfill.estimators.linear import linear_weights
from seisfill.estimators.mean import PlainMean
from seisfill.snr import snr
from seisfill.stored import from_arrays, to_arrays
from seisfill.synthetic.layouts import Site, crooked_line, feathered_streamer, scattered_nodes
from seisfill.traces import Positions, Traces
from tests.wavefields import DT, ricker, traces

LENGTH = 160
TIMES = np.arange(LENGTH)
X = 12.5 * np.arange(-20, 41)
SHOT = Positions.of(0 * X, X)


def reflections(at, noise=0.003):
    events = (0.12, 1600, 1), (0.27, 1900, -0.7), (0.42, 2300, 0.6)
    clean = sum(a * ricker(np.hypot(t, at.offsets / v), LENGTH, 20) for t, v, a in events)
    return (clean + np.random.default_rng(0).normal(0, noise, clean.shape)).astype("f4")


def found(samples, at=SHOT):
    return np.flatnonzero(bad_traces(Traces.of(samples.astype("f4"), at, DT))).tolist()


FAULTS = {
    "unplanted": lambda trace, hiss: 0.02 * hiss,
    "half gain": lambda trace, hiss: 0.5 * trace,
    "noisy": lambda trace, hiss: trace + hiss,
    "stops": lambda trace, hiss: trace * (TIMES < 70),
    "starts late": lambda trace, hiss: trace * (TIMES > 90),
    "drops out": lambda trace, hiss: trace * (abs(TIMES - 110) > 10),
    "stops, under noise": lambda trace, hiss: trace * (TIMES < 70) + 0.003 * hiss,
    "spike": lambda trace, hiss: trace + 4 * (TIMES == 140),
    "huge spike": lambda trace, hiss: trace - 1e30 * (TIMES == 3),
    "biased": lambda trace, hiss: trace + 2,
}


@pytest.mark.parametrize("layout", ["gather", "streamer"])
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_channels_are_found_and_no_others(fault, layout):
    at = SHOT if layout == "gather" else feathered_streamer(16, 24).recorded
    samples, bad = reflections(at), [0, 9, 31, 32, 50]
    for row, hiss in zip(bad, np.random.default_rng(1).normal(size=(5, LENGTH)), strict=True):
        samples[row] = FAULTS[fault](samples[row], hiss)
    assert found(samples, at) == bad


REAL = {
    "decay": 1 / (1 + SHOT.offsets[:, None] / 5) ** 2,
    "top mute": SHOT.offsets[:, None] / 4 < TIMES,
    "inner mute": 60 + SHOT.offsets[:, None] > TIMES,
    "gain step": np.where(X[:, None] < 200, 1, 10),
    "shorter records": (X[:, None] < 200) | (TIMES < 90),
}


@pytest.mark.parametrize("has_offsets", [True, False])
@pytest.mark.parametrize("feature", REAL)
def test_what_is_real_is_not_screened(feature, has_offsets):
    kept = np.random.default_rng(2).random(len(X)) < 0.7
    at = SHOT if has_offsets else Positions.of(X, X)
    assert found((reflections(SHOT) * REAL[feature])[kept], at[kept]) == []


@pytest.mark.parametrize("layout", [scattered_nodes(8, 5), crooked_line(48, 24)])
def test_strong_and_weak_shots_are_kept_but_a_misfire_is_not(layout):
    at = layout.recorded
    samples, shots = Site(land=True, noise=0.1).record(at).read(), np.unique(at.sources)
    for shot, gain in zip(shots[[3, 8, 12]], [5, 0.2, 1e-3], strict=True):
        samples[at.sources == shot] *= gain
    assert found(samples, at) == np.flatnonzero(at.sources == shots[12]).tolist()


def test_a_line_whose_two_sides_differ_is_left_whole():
    at = Positions.of(*25.0 * np.indices((40, 30)).reshape(2, -1))
    kept = np.isin(np.arange(40) % 5, [0, 2, 4]).repeat(30)
    assert found(traces((40, 30)).reshape(1200, -1)[kept], at[kept]) == []


@pytest.mark.parametrize("step", [2, 3, 4])
@pytest.mark.parametrize(
    "gain",
    [
        lambda x: np.minimum(abs(x) / 10 + 0.05, 1),
        lambda x: 1 - 0.6 * np.exp(-((x / 5) ** 2)),
        lambda x: np.exp(-((x / 12) ** 2)),
    ],
    ids=["notch", "gas shadow", "bright spot"],
)
def test_a_smooth_change_of_amplitude_on_a_stack_is_not_screened(gain, step):
    x = np.arange(-30.0, 31, step)
    assert found(gain(x)[:, None] * ricker(0.2 + 0 * x, LENGTH), Positions.of(x, x)) == []


@pytest.mark.parametrize("count", [6, 10])
def test_a_long_run_of_faint_channels_in_one_shot_is_found(count):
    at = Positions.of(*12.5 * np.indices((24, 20)).reshape(2, -1))
    samples, faint = reflections(at), 20 * 11 + np.arange(count)
    samples[faint] *= 0.03
    assert found(samples, at) == faint.tolist()


def test_an_unplanted_node_is_found_in_every_shot():
    at = scattered_nodes(8, 5).recorded
    samples, unplanted = Site(noise=0.1).record(at).read(), at.receivers == at.receivers[12]
    samples[unplanted] = np.random.default_rng(0).normal(0, 0.01, samples[unplanted].shape)
    assert found(samples, at) == np.flatnonzero(unplanted).tolist()


def test_linear_weights_draw_straight_lines_even_across_a_wide_gap():
    rng = np.random.default_rng(0)
    places, targets = (
        np.r_[rng.uniform(0, 20, 20), rng.uniform(60, 80, 20)],
        rng.uniform(-5, 85, 99),
    )
    places, values = np.sort(places), rng.normal(size=40)
    rows, weights = linear_weights(KDTree(places[:, None]), targets[:, None])
    across = (targets < 21.5) | (targets > 58.5)  # so near one side that the other hardly counts
    tolerance = np.where(across, 0.2, 1e-3)
    assert (
        abs(np.vecdot(weights, values[rows]) - np.interp(targets, places, values)) < tolerance
    ).all()


def test_ordinary_data_are_passed_on_untouched():
    recorded = Traces.of(reflections(SHOT), SHOT, DT)[::2]
    model = Conditioned(PlainMean()).fit(recorded, SHOT[1::2])
    assert model.inner.recorded is recorded


@pytest.mark.parametrize("size", [0.03, 1, 1000])
def test_a_bias_and_a_trend_leave_the_residuals_and_spare_the_mutes(size):
    live = REAL["top mute"] | (TIMES > 15)
    clean = reflections(SHOT) * live
    trends = size * (1 + np.outer(1 + X / 500, TIMES / LENGTH))
    recorded = Traces.of(((clean + trends) * live).astype("f4"), SHOT, DT)
    residuals = candidate_drifts(recorded)[0].removed_from(recorded).read()
    assert snr(clean, residuals) > 25
    assert not residuals[~live].any()


@pytest.mark.parametrize("lenders", ["neighbours", "receiver"])
def test_new_traces_take_their_trends_from_the_traces_that_share_them(lenders):
    recorded, wanted = crooked_line(40, 16)

    def trends(at):
        erratic, smooth = np.sin(1e3 * at.receivers.real), at.midpoints.real / 100
        return np.outer(erratic if lenders == "receiver" else smooth, 1 + TIMES / LENGTH)

    traces = Traces.of((reflections(recorded) + trends(recorded)).astype("f4"), recorded, DT)
    drift = candidate_drifts(traces)[0]
    assert snr(trends(wanted), drift.at(wanted, traces, drift.tree(recorded))) > 30


def test_a_conditioned_model_survives_tiles_pickling_and_storage():
    samples = reflections(SHOT) + np.outer(5 + X / 100, 1 + TIMES / LENGTH).astype("f4")
    samples[30, 50] = 1e20
    recorded, wanted = Traces.of(samples, SHOT, DT)[::2], SHOT[1::2]
    model = Conditioned(PlainMean()).fit(recorded, wanted)
    whole = model.predict(wanted).samples
    assert snr(samples[1::2], whole) > 30
    near = pickle.loads(pickle.dumps(model.near(wanted[:5])))
    assert len(near.recorded) < len(recorded) / 2
    np.testing.assert_allclose(near.predict(wanted[:5]).samples, whole[:5], atol=1e-4)
    loaded = from_arrays(type(model), to_arrays(model)).with_traces(recorded)
    np.testing.assert_array_equal(loaded.predict(wanted).samples, whole)
    assert loaded.learnt("m").screened.receivers.tolist() == [X[30]]
