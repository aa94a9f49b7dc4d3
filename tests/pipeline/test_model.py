import numpy as np
import pytest

import seisfill
from seisfill import SeisfillError, SeisfillWarning
from seisfill.snr import snr

pytestmark = pytest.mark.filterwarnings("ignore:This run does not beat")
RNG = np.random.default_rng(0)
SHOTS, NODES = (
    np.c_[12.5 * np.arange(count), np.zeros(count)] + RNG.normal(5e5, 1, (count, 2))
    for count in (40, 24)
)
SOURCES, RECEIVERS = np.repeat(SHOTS, 24, axis=0), np.tile(NODES, (40, 1))
FOLD = 0.002 * np.sin((SOURCES + RECEIVERS)[:, 0] / 60)  # a flat event leaves only rounding error
ARRIVALS = np.hypot(0.25 + FOLD, np.linalg.norm(SOURCES - RECEIVERS, axis=1) / 2000)
PHASE = (np.pi * 15 * (0.008 * np.arange(64) - ARRIVALS[:, None])) ** 2
TRACES = ((1 - 2 * PHASE) * np.exp(-PHASE)).astype(np.float32)
KEPT = np.repeat(np.arange(40) % 3 != 1, 24)
GIVEN = {
    "traces": TRACES[KEPT],
    "sources": SOURCES[KEPT],
    "receivers": RECEIVERS[KEPT],
    "dt": 0.008,
}


@pytest.fixture(scope="module")
def model():
    return seisfill.fit(**GIVEN, jobs=1)


def test_it_predicts_new_traces_returns_recorded_ones_and_knows_how_well(model):
    made = model.predict(SOURCES, RECEIVERS)
    np.testing.assert_array_equal(made[KEPT], TRACES[KEPT])
    assert snr(TRACES[~KEPT], made[~KEPT]) + 3 > model.quality.expected_snr > 15
    assert model.predict(SOURCES[:0], RECEIVERS[:0]).shape == (0, 64)


def test_a_far_target_is_faint_and_draws_a_warning(model):
    away = np.array([[0], [1e5]])
    with pytest.warns(SeisfillWarning, match="1 of the 2 targets lie too far"):
        made = model.predict(SOURCES[24:26] + away, RECEIVERS[24:26] + away)
    assert np.abs(made[1]).max() < 0.05 * np.abs(made[0]).max()


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
def test_dead_traces_are_predicted_rather_than_drawn_on():
    model = seisfill.fit(TRACES * KEPT[:, None], SOURCES, RECEIVERS, 0.008, method="mean")
    assert snr(TRACES[~KEPT], model.predict(SOURCES[~KEPT], RECEIVERS[~KEPT])) > 15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"traces": TRACES[KEPT].T}, "one row for each source"),
        ({"traces": TRACES[KEPT] * 1j}, "real samples"),
        ({"traces": TRACES[KEPT] * 0}, "live traces"),
        ({"traces": TRACES[KEPT].astype(float) * 1e60}, "range of single precision"),
        ({"sources": SHOTS}, "repeating a source"),
        ({"sources": SOURCES[KEPT, 0]}, r"as \(n, 2\)"),
        ({"receivers": RECEIVERS[KEPT] * np.nan}, "Row 0 of the receivers"),
        ({"sources": 0 * SOURCES[KEPT], "receivers": 0 * SOURCES[KEPT]}, "do not lie apart"),
        ({"dt": -1}, "in seconds"),
        ({"delay": np.nan}, "first sample"),
        ({"method": "mean", "add_back": 0.5}, "add_back would have no effect on the method mean"),
        ({"method": seisfill.MoveoutKriging}, "Give a name"),
        ({"model": 3}, "Give what fit or load_model gave"),
        ({"traces": np.where(np.arange(64) < 50, TRACES[KEPT], np.nan)}, "Cut off the times"),
        ({"method": "meen"}, "Did you mean 'mean'"),
    ],
)
def test_bad_arguments_name_their_cause(change, message):
    with pytest.raises(SeisfillError, match=message):
        seisfill.fit(**{**GIVEN, **change})


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
def test_bad_samples_are_predicted_and_the_rest_of_their_traces_is_kept():
    given = np.ma.array(TRACES.copy(), mask=False)
    given[:, -1], given[500, 20:50] = np.nan, np.ma.masked
    made = seisfill.fit(given, SOURCES, RECEIVERS, 0.008, method="mean").predict(SOURCES, RECEIVERS)
    good = np.isfinite(given.filled(np.nan))
    np.testing.assert_array_equal(made[good], TRACES[good])
    assert 15 < snr(TRACES[500, 20:50], made[500, 20:50]) < 100 and np.isfinite(made).all()


def test_an_estimator_object_is_its_name(model):
    same = seisfill.fit(**GIVEN, method=seisfill.MoveoutKriging(), jobs=1)
    assert same.quality.method == "moveout-kriging"
    at = SOURCES[24:48], RECEIVERS[24:48]
    np.testing.assert_array_equal(same.predict(*at), model.predict(*at))


def test_a_saved_model_predicts_the_same_with_its_own_traces_or_with_given_ones(model, tmp_path):
    at = SOURCES[24:48], RECEIVERS[24:48]
    model.save(whole := tmp_path / "whole.npz")
    model.save(bare := tmp_path / "bare.npz", traces=False)
    assert whole.stat().st_size - bare.stat().st_size > TRACES[KEPT].nbytes
    loaded = seisfill.load_model(whole)
    assert loaded.quality.to_dict() == model.quality.to_dict()
    np.testing.assert_array_equal(loaded.predict(*at), model.predict(*at))
    with pytest.raises(SeisfillError, match="without its traces"):
        seisfill.load_model(bare).predict(*at)
    np.testing.assert_array_equal(
        seisfill.fit(**GIVEN, model=bare).predict(*at), model.predict(*at)
    )
    with pytest.raises(SeisfillError, match="force=True"):
        model.save(bare)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": 0.004}, "64 samples at 8 ms from 0 ms, and these have 64 samples at 4 ms"),
        ({"delay": 0.3}, "from 300 ms"),
        ({"sources": SOURCES[KEPT] * 3.28, "receivers": RECEIVERS[KEPT] * 3.28}, "apart"),
        ({"sources": SOURCES[KEPT] + 3e6, "receivers": RECEIVERS[KEPT] + 3e6}, "another survey"),
        ({name: GIVEN[name][:24] for name in ("traces", "sources", "receivers")}, "a gather"),
        ({"method": "mean"}, "method would have no effect"),
    ],
)
def test_a_model_is_refused_for_traces_that_it_does_not_suit(model, change, message):
    with pytest.raises(SeisfillError, match=message):
        seisfill.fit(**{**GIVEN, **change}, model=model)
