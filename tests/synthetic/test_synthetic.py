from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.signal import hilbert

from seisfill.snr import snr
from seisfill.synthetic import earth
from seisfill.synthetic.survey import SyntheticSurvey
from seisfill.synthetic.waves import ScatteredSpread

SURVEY = SyntheticSurvey(sources=(3, 4), receivers=(11, 8), spacing=50.0, sample_count=512)


@pytest.fixture(scope="module")
def gathers():
    return SURVEY.shot_gathers()


def direct_distances(survey):
    apart = survey.receiver_positions - survey.source_positions[:, :, None, None]
    return np.hypot(np.linalg.norm(apart, axis=-1), survey.receiver_depths)


def test_the_direct_wave_arrives_at_the_speed_of_sound_in_water(gathers):
    picks = np.abs(hilbert(gathers)).argmax(axis=-1) * SURVEY.dt
    assert np.abs(picks - direct_distances(SURVEY) / 1500).max() <= SURVEY.dt


def test_the_direct_wave_and_its_ghost_are_two_point_sources_of_opposite_sign(gathers):
    frequencies = np.fft.rfftfreq(SURVEY.sample_count, SURVEY.dt)
    offset = np.linalg.norm(SURVEY.receiver_positions[5, 4] - SURVEY.source_positions[0, 0])
    paths = np.hypot(offset, SURVEY.receiver_depths[5, 4] + np.array([[-6], [6]]))
    source, image = np.exp(-2j * np.pi * frequencies * paths / 1500) / paths
    ricker = frequencies**2 * np.exp(-((frequencies / 25) ** 2)) / (1 + (frequencies / 57) ** 16)
    expected = np.fft.irfft(ricker * (source - image))[:55]
    assert np.corrcoef(expected, gathers[0, 0, 5, 4, :55])[0, 1] > 0.999


def test_nothing_wraps_round_to_before_the_first_arrival_and_arrivals_last(gathers):
    late = np.abs(gathers[..., 400:480]).max()
    assert late > 1e-3 * np.abs(gathers).max()
    assert np.abs(gathers[..., :8]).max() < 0.1 * late


@pytest.mark.parametrize("offset", [0.0, 400.0, 1500.0])
def test_traced_rays_take_the_least_time(offset):
    depth, gradient = 1200.0, earth.VELOCITY_GRADIENT
    velocities = earth.SEDIMENT_VELOCITY * earth.sediment_velocity(depth)

    def time(in_water):
        chord = np.hypot((offset - in_water) / 2, depth - earth.WATER_DEPTH)
        arc = np.arccosh(1 + (gradient * chord) ** 2 / (2 * velocities)) / gradient
        return np.hypot(in_water, 3 * earth.WATER_DEPTH) / earth.WATER_VELOCITY + 2 * arc

    rays = earth.trace_reflection(np.array([offset]), depth, water_legs=3)
    assert rays[0, 0] == pytest.approx(minimize_scalar(time).fun, abs=1e-5)


def test_a_slice_is_neither_a_function_of_offset_nor_of_low_rank():
    field = SyntheticSurvey((12, 12), (15, 15), sample_count=256).signal(40.0)
    assert 3 < snr(field[:-4, :, :-4], field[4:, :, 4:]) < 25
    values = np.linalg.svd(field.transpose(0, 2, 1, 3).reshape(180, 180), compute_uv=False)
    assert values[30] > 1e-4 * values[0]


def test_a_shot_is_the_same_whichever_others_are_fired():
    noisy = replace(SURVEY, noise=0.5, statics=0.002)
    fired = np.eye(3, 4, dtype=bool)
    expected = noisy.recording(20.0) * fired[:, :, None, None]
    assert snr(expected, noisy.recording(20.0, fired)) > 100


def test_noise_has_the_level_asked_for_and_stays_out_of_the_signal():
    noisy = replace(SURVEY, noise=0.1)
    assert snr(SURVEY.signal(20.0), noisy.recording(20.0)) == pytest.approx(20, abs=0.7)
    np.testing.assert_array_equal(noisy.signal(20.0), SURVEY.signal(20.0))


def test_statics_delay_each_node_alike_for_all_shots():
    ratio = replace(SURVEY, statics=0.002).signal(20.0) / SURVEY.signal(20.0)
    np.testing.assert_allclose(ratio, np.broadcast_to(ratio[0, 0], ratio.shape), rtol=1e-4)
    assert np.angle(ratio).std() / (2 * np.pi * 20) == pytest.approx(0.002, rel=0.25)


def test_the_seed_chooses_the_earth():
    assert snr(SURVEY.signal(20.0), replace(SURVEY, seed=1).signal(20.0)) < 25
    np.testing.assert_array_equal(SURVEY.signal(20.0), replace(SURVEY).signal(20.0))


def test_scattered_stations_record_what_a_grid_through_their_positions_does(monkeypatch):
    wider = SyntheticSurvey((5, 4), (3, 6), spacing=30.0, sample_count=200)
    scattered = SyntheticSurvey((5, 4), (3, 6), sample_count=200, scatter=4.0)
    skids = [SyntheticSurvey(scatter=each).source_positions for each in (0.0, 4.0)]
    assert np.sqrt(np.square(skids[1] - skids[0]).sum(axis=-1).mean()) == pytest.approx(4, rel=0.05)
    monkeypatch.setattr(ScatteredSpread, "_moved", lambda self, grid, stream: 1.2 * grid)
    assert snr(wider.signal(40), scattered.signal(40)) > 55


def test_gain_strengthens_the_late_arrivals_and_leaves_the_first(gathers):
    gained = replace(SURVEY, gain=10).shot_gathers()
    assert snr(gathers[..., :60], gained[..., :60]) > 40
    assert 5 < gained[..., 400:].std() / gathers[..., 400:].std() <= 10
