"""Moveout kriging as a whole, on analytic hyperbolas at free positions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from seisfill import MoveoutKriging, SeisfillError
from seisfill.estimators.kriging import patches, rough_ground, settings
from seisfill.estimators.kriging.model import KrigingModel
from seisfill.estimators.kriging.prediction import bands_worth_solving
from seisfill.estimators.registry import conditioned
from seisfill.snr import energy, snr
from seisfill.stored import from_arrays, to_arrays
from seisfill.synthetic.layouts import Site, feathered_streamer
from seisfill.threads import threads
from seisfill.traces import Positions, Traces

DT, TIMES = 0.004, 0.004 * np.arange(128)


def hyperbolas(at, delays=0.0):
    """Two dipping reflections."""
    total = 0
    for time, velocity, dip in (0.12, 1600, 4e-5), (0.3, 2100, -6e-5):
        arrival = np.hypot(time + dip * at.midpoints.real, at.offsets / velocity) + delays
        lag = (np.pi * 28 * (TIMES - arrival[:, None])) ** 2
        total = total + (1 - 2 * lag) * np.exp(-lag)
    return total.astype("f4")


def shoot(sources, receivers):
    return Positions.of(np.repeat(sources, len(receivers)), np.tile(receivers, len(sources)))


RNG = np.random.default_rng(0)
NODES = RNG.uniform(0, 300, (30, 2)) @ [1, 1j]
KNOWN = shoot(RNG.uniform(0, 300, (30, 2)) @ [1, 1j], NODES)
WANTED = shoot(RNG.uniform(50, 250, (6, 2)) @ [1, 1j], NODES)
RECORDED = Traces.of(hyperbolas(KNOWN), KNOWN, DT)


@pytest.fixture(scope="module")
def model():
    return MoveoutKriging().fit(RECORDED, WANTED)


@pytest.fixture(scope="module")
def answer(model):
    return model.predict(WANTED).samples


def test_analytic_hyperbolas_come_back_at_free_positions(model, answer):
    assert snr(hyperbolas(WANTED), answer) > 38
    assert model.learnt("m").facts["statics"] == "none applied"
    assert len(model.learnt("m").screened) == 0


def test_nothing_arrives_early(answer):
    ahead = np.hypot(0.12, WANTED.offsets / 1600)[:, None] - 0.05 > TIMES
    assert energy(answer * ahead) < 1e-4 * energy(answer)


def test_the_map_the_units_the_order_and_the_threads_do_not_matter(answer):
    def moved(at):
        ends = (at.sources, at.receivers)
        return Positions.of(*(3.28 * np.exp(2j) * end + 5e5 + 6e6j for end in ends))

    order, shuffled = RNG.permutation(len(KNOWN)), RNG.permutation(len(WANTED))
    recorded = Traces.of(2.0**-30 * RECORDED.read(order), moved(KNOWN[order]), DT)
    with threads(2):
        other = MoveoutKriging().fit(recorded, moved(WANTED[shuffled]))
    assert snr(answer[shuffled], 2.0**30 * other.predict(moved(WANTED[shuffled])).samples) > 60


def test_a_tile_travels_and_gives_the_same(model):
    near = model.near(WANTED[:40])
    sent = pickle.loads(pickle.dumps(replace(near, recorded=near.recorded.loaded())))
    assert len(sent.recorded) < len(RECORDED)
    np.testing.assert_array_equal(
        sent.predict(WANTED[:40]).samples, near.predict(WANTED[:40]).samples
    )


def test_a_trace_does_not_depend_on_the_other_targets(model, answer):
    alone = [model.predict(WANTED[[row]]).samples[0] for row in range(0, len(WANTED), 15)]
    assert snr(answer[::15], np.array(alone)) > 75  # only rounding differs


def test_a_stored_model_gives_the_same(model, answer):
    loaded = from_arrays(KrigingModel, to_arrays(model)).with_traces(RECORDED)
    np.testing.assert_array_equal(loaded.predict(WANTED).samples, answer)


def test_a_large_survey_is_searched_region_by_region_for_the_same_answer(
    model, answer, monkeypatch
):
    monkeypatch.setattr(settings, "REGION_TRACES", 600)
    monkeypatch.setattr(settings, "REGION_MARGIN", 1)
    whole = model.data.positions.midpoints
    for centre in whole[::100]:
        part = model.data.around(np.array([centre])).positions.midpoints
        assert 400 < len(part) < 850
        assert np.array_equal(part, whole[abs(whole - centre) <= abs(part - centre).max()])
    alone = [model.predict(WANTED[[row]]).samples[0] for row in range(0, len(WANTED), 15)]
    assert snr(answer[::15], np.array(alone)) > 50
    assert (
        snr(hyperbolas(WANTED), MoveoutKriging().fit(RECORDED, WANTED).predict(WANTED).samples) > 35
    )


def test_a_recorded_trace_is_predicted_without_itself(model):
    samples, marker = RECORDED.read(), 0.05 * np.sin(2 * np.pi * 25 * TIMES).astype("f4")
    samples[400] += marker
    marked = model.with_traces(Traces.of(samples, KNOWN, DT)).predict(KNOWN[[400]]).samples[0]
    plain = model.predict(KNOWN[[400]]).samples[0]
    assert snr(RECORDED.read([400])[0], plain) > 25
    assert abs((marked - plain) @ marker / (marker @ marker)) < 0.02


def test_weak_cells_take_fewer_neighbours_at_little_cost(model, answer, monkeypatch):
    monkeypatch.setattr(settings, "NEIGHBOURS_AT_UNIT_WORTH", 1e6)
    lavish = model.predict(WANTED).samples
    assert not np.array_equal(lavish, answer)
    assert snr(hyperbolas(WANTED), answer) > snr(hyperbolas(WANTED), lavish) - 0.3


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("frequencies", [3, 21, 40])
def test_each_band_is_solved_once_and_the_weightiest_come_first(width, frequencies):
    energy = np.random.default_rng(frequencies).lognormal(0, 1, (4, 5, frequencies))
    bands = bands_worth_solving(energy, 1e-3, width)
    assert (np.diff(bands.neighbour_counts) <= 0).all()
    for cells in bands.cells:
        assert len(set(cells[0])) == cells.shape[1] and len(np.unique(cells)) == 5 * frequencies


def test_rough_ground_leaves_out_only_targets_that_it_would_not_change(model, answer, monkeypatch):
    monkeypatch.setattr("seisfill.estimators.kriging.tile.roughness", lambda error: 0.7)
    far, made = WANTED.offsets > 200, model.predict(WANTED).samples
    assert snr(answer[~far], made[~far]) < 50
    np.testing.assert_array_equal(made[far], answer[far])
    assert model.near(WANTED[far]).tile.plans.rough_ground is None
    monkeypatch.setattr(rough_ground, "_LEAST_NEARNESS", 0)
    assert snr(model.predict(WANTED).samples, made) > 70


@pytest.mark.parametrize("size", [128, 3000])
def test_spectra_are_smoothed_as_by_a_gaussian_filter(size):
    spectra = np.random.default_rng(size).random((3, size // 2 + 1))
    expected = gaussian_filter1d(spectra, 0.03 * size, mode="mirror", truncate=8)
    np.testing.assert_allclose(rough_ground._smoothed(spectra, 0.03, size), expected, atol=1e-9)


def test_the_network_is_not_extrapolated_beyond_what_it_learnt_from(model):
    network = model.parameters.kriging.network
    edges = network(np.hstack([network.lowest, network.highest])[None]).stacked()
    further = np.full_like(network.lowest, 3)
    further[0] = 0  # the likeness to noise raises the nugget, whatever was learnt
    beyond = network(
        np.hstack([network.lowest - further, network.highest + further])[None]
    ).stacked()
    np.testing.assert_array_equal(beyond, edges)
    assert not np.allclose(*edges[0].T)


def test_a_far_target_is_faint_and_uncertain(model):
    made = model.predict(Positions.of([150 + 150j, 9000], [200 + 150j, 9050]))
    assert energy(made.samples[1]) < 1e-6 * energy(made.samples[0])
    assert made.variance[0] < 0.01 < 0.99 < made.variance[1]


def test_mutes_carry_over(model):
    def live(at):
        return 0.1 + at.offsets[:, None] / 2000 <= TIMES

    samples = (RECORDED.read() + RNG.normal(0, 1e-3, (len(KNOWN), 128)).astype("f4")) * live(KNOWN)
    made = model.with_traces(Traces.of(samples, KNOWN, DT)).predict(WANTED).samples
    assert np.abs((made != 0).argmax(axis=1) - live(WANTED).argmax(axis=1)).max() <= 1


def test_statics_gains_a_reversed_node_and_wild_traces_are_mended():
    rng = np.random.default_rng(1)
    (shot_delays, node_delays), gains = (
        rng.normal(0, 0.002, (2, 30)),
        rng.lognormal(0, 0.2, (2, 30)),
    )
    shot_delays[4], gains[0, 9], gains[1, 7] = 0.015, 5, -1  # a late trigger, and a strong shot
    delays = np.add.outer(shot_delays, node_delays).ravel()
    samples = hyperbolas(KNOWN, delays) * np.outer(*gains).reshape(-1, 1).astype("f4")
    noisy = np.flatnonzero((KNOWN.receivers == NODES[20]) | (np.arange(900) % 301 == 5))
    samples[noisy] = rng.normal(0, 1.5, (len(noisy), 128))
    samples[5, 60] = 1e25
    model = conditioned(MoveoutKriging()).fit(Traces.of(samples, KNOWN, DT), WANTED)

    screened = model.learnt("m").screened
    found = {*zip(screened.sources, screened.receivers, strict=True)}
    assert found >= {*zip(KNOWN.sources[noisy], KNOWN.receivers[noisy], strict=True)}
    assert len(found) <= len(noisy) + 2  # the late shot and the strong one are mended, not dropped
    truth = hyperbolas(WANTED, np.tile(node_delays, 6)) * np.tile(gains[1], 6)[:, None]
    made, node = model.predict(WANTED).samples, np.arange(len(WANTED)) % 30
    assert snr(truth[node != 20], made[node != 20]) > 14
    assert snr(truth[node == 7], made[node == 7]) > 11


@pytest.mark.parametrize("seed", [0, 3])
def test_noise_gives_silence(seed):
    noise = Traces.of(np.random.default_rng(seed).normal(size=(900, 64)).astype("f4"), KNOWN, DT)
    assert np.mean(MoveoutKriging().fit(noise, WANTED).predict(WANTED).samples ** 2) < 0.01


def test_given_settings_are_used_and_a_wrong_velocity_is_said_to_lose(answer):
    model = MoveoutKriging(velocity=[(0.1, 700), (0.4, 700)], statics=True, steering=False).fit(
        RECORDED, WANTED
    )
    facts = model.learnt("m").facts
    assert facts["moveout velocity"].startswith("700 m/s") and "sources" in facts["statics"]
    assert "the scan beats them" in facts["velocity picks"]
    assert not model.parameters.kriging.transform.steers
    assert (
        snr(hyperbolas(WANTED), model.predict(WANTED).samples) < snr(hyperbolas(WANTED), answer) - 3
    )


@pytest.mark.parametrize(
    "setting",
    [
        {"statics": "yes"},
        {"steering": 1},
        {"add_back": 1.5},
        {"add_back": np.nan},
        {"velocity": -1},
        {"crossing_dips": "no"},
    ],
)
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(SeisfillError, match=next(iter(setting))):
        MoveoutKriging(**setting)


def test_wrong_dips_are_noticed_and_do_little_harm(monkeypatch):
    real = patches.window_dips

    def wrong(*given):
        slopes, semblance = real(*given)
        return slopes + np.array([[1], [0], [0]], "f4"), semblance

    monkeypatch.setattr(patches, "window_dips", wrong)
    shot, wanted = feathered_streamer(40, 64)  # reflections cross a flat direct wave
    site = Site(sample_count=192, noise=0.003)
    model = MoveoutKriging().fit(site.record(shot), wanted)
    assert not model.parameters.kriging.transform.steers
    assert snr(site.traces(wanted[::9]), model.predict(wanted[::9]).samples) > 45


def test_a_trace_whose_coordinates_were_left_blank_spoils_nothing():
    far = 4e5 + 6e6j  # as in UTM, where the blank trace lies thousands of kilometres away
    is_placed = np.arange(len(KNOWN)) > 0
    at = Positions.of((KNOWN.sources + far) * is_placed, (KNOWN.receivers + far) * is_placed)
    wanted = Positions.of(WANTED.sources + far, WANTED.receivers + far)
    model = MoveoutKriging(statics=True).fit(Traces.of(RECORDED.read(), at, DT), wanted)
    assert snr(hyperbolas(WANTED), model.predict(wanted).samples) > 25
