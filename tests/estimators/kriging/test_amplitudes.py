"""True amplitudes: weak geology under noise, extrapolated offsets and reciprocal traces."""

from dataclasses import replace

import numpy as np
import pytest
from wavefields import DT, ricker

from seisfill import MoveoutKriging
from seisfill.estimators.kriging import add_back, settings
from seisfill.estimators.kriging.direct_wave import CommonOffsets
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.residual_stacks import Gatherer
from seisfill.snr import snr
from seisfill.synthetic.known_geology import PARTS, KnownGeology
from seisfill.traces import Positions, Traces

GEOLOGY = KnownGeology(seed=1)


@pytest.fixture(scope="module")
def model():
    return MoveoutKriging().fit(GEOLOGY.recorded(), GEOLOGY.shooting.wanted)


def scores(model, at):
    at = at[GEOLOGY.inside(at)]
    return GEOLOGY.score(model.predict(at).samples, at)


def with_share(model, share):
    add_back = replace(model.parameters.add_back, share=share)
    return replace(model, parameters=replace(model.parameters, add_back=add_back))


def test_the_measure_finds_a_part_that_was_dimmed():
    at = GEOLOGY.shooting.wanted[::3]
    gains = np.array([1, 0.5, 0.9, 0.2, 1.1, 0.7])
    found = GEOLOGY.score(np.tensordot(gains, GEOLOGY.parts(at), 1), at)
    np.testing.assert_allclose([found[part] for part in PARTS], gains, atol=1e-4)


@pytest.mark.parametrize(
    ("at", "least"),
    [(GEOLOGY.bins(), 0.8), (GEOLOGY.shooting.wanted, 0.7), (GEOLOGY.shooting.recorded, 0.7)],
    ids=["bins", "lost shots", "denoised"],
)
def test_every_weak_part_of_known_geology_is_kept(model, at, least):
    found = scores(model, at)
    assert {part: least < found[part] < 1.1 for part in PARTS} == dict.fromkeys(PARTS, True), found
    assert found["traces"] > 13


def test_least_squares_dims_the_geology_and_a_share_restores_that_share(model):
    none, half, whole = (scores(with_share(model, share), GEOLOGY.bins()) for share in (0, 0.5, 1))
    assert none["steep event"] < whole["steep event"] - 0.15
    assert half["channel"] == pytest.approx((none["channel"] + whole["channel"]) / 2, abs=1e-3)


def test_what_is_added_back_has_no_seams(model):
    at = GEOLOGY.bins()[::7]
    whole, fresh = model.predict(at).samples, model.with_traces(GEOLOGY.recorded())
    for side in at.midpoints.real < 30, at.midpoints.real >= 30:
        assert snr(whole[side], fresh.near(at[side]).predict(at[side]).samples) > 70


def reflections(at):
    events = (0.16, 1500, 0.5), (0.33, 1800, -0.2)
    dipping = 2e-5 * at.midpoints.real
    return sum(size * ricker(np.hypot(t + dipping, at.offsets / v), 128) for t, v, size in events)


def end_on_line(nearest, shot_step=25.0):
    sources = shot_step * np.arange(24).repeat(24)
    return Positions.of(sources, sources - nearest - np.tile(12.5 * np.arange(24), 24))


def noisy(samples, level):
    return (samples + np.random.default_rng(0).normal(0, level, samples.shape)).astype("f4")


@pytest.mark.parametrize("noise", [0.004, 0.03])
def test_zero_offset_keeps_its_amplitude_under_white_noise(noise):
    at, zero = end_on_line(100), Positions.of(*2 * [25.0 * np.arange(2, 16)])
    model = MoveoutKriging().fit(Traces.of(noisy(reflections(at), noise), at, DT), zero)
    truth = reflections(zero)
    assert np.vdot(truth, model.predict(zero).samples) / np.vdot(truth, truth) == pytest.approx(
        1, abs=0.2
    )


def test_the_other_side_of_an_end_on_line_comes_from_its_reciprocals():
    at = end_on_line(12.5, shot_step=12.5)
    other_side = Positions.of(at.receivers, at.sources)[100:400]
    model = MoveoutKriging().fit(Traces.of(noisy(reflections(at), 1e-3), at, DT), other_side)
    assert snr(reflections(other_side), model.predict(other_side).samples) > 35


@pytest.mark.parametrize("holds", [True, False])
def test_a_recorded_reciprocal_is_copied_only_where_pairs_show_that_it_may_be(holds):
    """Each station has a delay of its own at each time, which no neighbour can foresee."""
    source, receiver = np.indices((24, 24)).reshape(2, -1)
    at, rng = Positions.of(12.5 * source, 12.5 * receiver), np.random.default_rng(0)
    rough = rng.normal(0, 0.003, (2, 24, 24))
    rough = rough + rough.mT if holds else 0.02 * (source > receiver).reshape(1, 24, 24) + 0 * rough
    truth = sum(
        ricker(np.hypot(t, at.offsets / 1800) + d.ravel(), 96)
        for t, d in zip((0.12, 0.25), rough, strict=True)
    )
    shot = source % 3 != 1
    wanted = ~shot & (receiver % 3 != 1) & (at.offsets > 50)
    model = MoveoutKriging().fit(Traces.of(truth, at, DT)[shot], at[wanted])
    assert model.learnt("m").facts["reciprocity"].startswith("holds" if holds else "fails")
    assert snr(truth[wanted], model.predict(at[wanted]).samples) > (80 if holds else 15)


def test_a_gain_step_along_a_line_dims_neither_half():
    source, receiver = np.indices((32, 24)).reshape(2, -1)
    at = Positions.of(12.5 * source, 12.5 * receiver)
    truth = reflections(at) * np.where(source < 16, 1, 3)[:, None]
    shot = (source % 4 == 0) | (source % 4 == 3)
    wanted = ~shot & (abs(source - 15.5) > 4)
    model = MoveoutKriging().fit(Traces.of(noisy(truth, 1e-3), at, DT)[shot], at[wanted])
    made = model.predict(at[wanted]).samples
    for half in source[wanted] < 16, source[wanted] >= 16:
        assert snr(truth[wanted][half], made[half]) > 27


def test_a_direct_wave_that_every_shot_shares_is_right_even_at_zero_offset():
    source, receiver = np.indices((40, 40)).reshape(2, -1)
    at = Positions.of(25.0 * source, 25.0 * receiver)
    direct = ricker(0.04 + at.offsets / 1500, 128) * (30 / (1 + at.offsets))[:, None]
    truth, shot = (direct + reflections(at)).astype("f4"), source % 3 == 0
    wanted = ~shot & (at.offsets == 0)
    model = MoveoutKriging().fit(Traces.of(noisy(truth, 1e-3), at, DT)[shot], at[wanted])
    assert snr(truth[wanted], model.predict(at[wanted]).samples) > 40


@pytest.mark.parametrize(("scatter", "share"), [(0.01, 1), (0.1, 0)])
def test_near_traces_overrule_kriging_only_if_they_agree_beyond_chance(scatter, share):
    at = Positions.of(*25.0 * np.indices((12, 12)).reshape(2, -1))
    wave = ricker(0.04 + at.offsets / 1500, 128).astype("f4")
    model = MoveoutKriging(velocity=1500).fit(Traces.of(noisy(wave, 1e-3), at, DT), at[:0])
    found = CommonOffsets.of(model.data.table(model.data.positions[65:66]), model.data)
    gains = 1 + scatter * np.array([[-1], [0], [1]])
    kriged = 0.5 * wave[:1]
    found.correct(kriged, gains * wave[0], model.parameters.kriging.transform)
    assert kriged.max() / wave[0].max() == pytest.approx(0.5 + share / 2, abs=0.05)


def test_a_target_beyond_the_wide_stack_is_the_same_alone_as_with_others(model):
    at = Positions.of([-2500, -100], [2500, 100])
    together, alone = model.predict(at).samples[0], model.predict(at[:1]).samples[0]
    np.testing.assert_allclose(alone, together, atol=1e-6)


def test_no_stack_takes_a_traces_own_residual_even_where_its_reciprocal_ties_with_it():
    source, receiver = np.indices((12, 12)).reshape(2, -1)
    points = points_of(Positions.of(10.0 * source, 10.0 * receiver))
    (weights,) = Gatherer(add_back._narrow, points, 30, 100.0).weights(points)
    assert not weights.diagonal().any()
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-5)


def test_a_target_that_is_predicted_as_its_reciprocal_keeps_its_own_stations_gains():
    at = end_on_line(12.5, shot_step=12.5)
    stations = np.unique(at.receivers)
    gains = np.exp(np.random.default_rng(0).normal(0, 0.3, (len(stations), 1)))

    def truth(some):
        return reflections(some) * gains[stations.searchsorted(some.receivers)]

    wanted = Positions.of(at.receivers, at.sources)
    wanted = wanted[np.isin(wanted.receivers, stations) & np.isin(wanted.sources, at.sources)]
    model = MoveoutKriging(statics=True).fit(Traces.of(noisy(truth(at), 1e-3), at, DT), wanted)
    assert snr(truth(wanted), model.predict(wanted).samples) > 15


def test_a_shot_in_an_ordinary_gap_is_not_swapped_where_no_pair_vouches_for_reciprocity():
    source, receiver = np.indices((24, 24)).reshape(2, -1)
    at = Positions.of(12.5 * source + 1, 12.5 * receiver)
    one_sided = 0.1 + 2e-4 * (at.receivers - at.sources).real  # which no reciprocal would match
    truth = ricker(np.hypot(one_sided + 0.05, at.offsets / 1800), 96)
    shot = (source % 6 < 3) | (source == 23)
    model = MoveoutKriging().fit(Traces.of(noisy(truth, 1e-3), at, DT)[shot], at[~shot])
    assert snr(truth[~shot], model.predict(at[~shot]).samples) > 20


def test_noise_is_not_amplified_by_a_network_that_has_learnt_no_nugget_for_it():
    at = end_on_line(100)
    hiss = noisy(np.zeros((len(at), 128)), 1)
    between = Positions.of(at.sources + 12.5, at.receivers + 6)[48:-48]
    model = MoveoutKriging().fit(Traces.of(reflections(at), at, DT), between)
    kriging = model.parameters.kriging
    trusting = replace(kriging, network=kriging.network.with_nugget(1e-9))
    model = replace(model, parameters=replace(model.parameters, kriging=trusting))
    assert model.with_traces(Traces.of(hiss, at, DT)).predict(between).samples.std() < 0.4


def test_a_reflection_under_heavy_noise_keeps_more_than_its_add_back_alone_restores(monkeypatch):
    at = end_on_line(100, shot_step=12.5)
    recorded = Traces.of(noisy(reflections(at), 0.7), at, DT)
    between = Positions.of(at.sources + 6, at.receivers + 6)[48:-48]
    truth = reflections(between)

    def kept():
        made = MoveoutKriging().fit(recorded, between).predict(between).samples
        return np.vdot(truth, made) / np.vdot(truth, truth)

    by_default = kept()
    monkeypatch.setattr(settings, "GATED_NUGGET_SHARE", 1)
    assert by_default > 0.55 and by_default > kept() + 0.07
