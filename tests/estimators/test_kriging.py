"""Kriging on true positions, as a whole, and its blend with the plain mean."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from seisfill.estimators.auto import Auto
from seisfill.estimators.base import Prediction
from seisfill.estimators.blend import Blender
from seisfill.estimators.kriging import prediction, site_terms
from seisfill.estimators.kriging.covariance import STRIDE
from seisfill.estimators.kriging.estimator import MoveoutKriging
from seisfill.estimators.kriging.learning import starting_parameters
from seisfill.estimators.kriging.neighbours import Neighbours, points_of
from seisfill.estimators.mean import PlainMean
from seisfill.geometry.nearest import Nearest, spacing
from seisfill.snr import energy, snr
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


@pytest.mark.parametrize("job", [len(WANTED), 10**6], ids=["small blocks", "dense blocks"])
def test_quiet_cells_take_fewer_neighbours_at_little_cost(model, monkeypatch, job):
    solve, taken = prediction.solve_neighbourhoods, []

    def score(least):
        def counted(points, sites, counts, depths, theta, waves, conjugates, *outputs):
            depths = np.where(depths, depths.clip(least, conjugates.shape[2]), 0)
            taken.append(depths.sum())
            solve(points, sites, counts, depths, theta, waves, conjugates, *outputs)

        taken.clear()
        monkeypatch.setattr(prediction, "solve_neighbourhoods", counted)
        made = replace(model, wanted=job).predict(WANTED).samples
        return snr(hyperbolas(WANTED), made), sum(taken)

    (thrifty, few), (lavish, many) = score(0), score(1000)
    assert few < 0.95 * many
    assert thrifty > lavish - 0.3


@pytest.mark.parametrize("members", [1, 5])
@pytest.mark.parametrize("frequencies", [3, 21, 40])
def test_no_weighty_cell_is_solved_again_with_fewer_neighbours(members, frequencies):
    energy = np.random.default_rng(frequencies).lognormal(0, 1, (4, 5, frequencies))
    chosen, depths = prediction._worth_solving(energy, 1e-3, members)
    assert (np.diff(depths) <= 0).all()
    for bands in chosen[:, 0]:
        cells, repeats = np.unique(bands, return_counts=True)
        assert set(cells[repeats > 1]) <= {bands[-1]}


def test_site_terms_leave_out_only_targets_that_they_would_not_change(model, monkeypatch):
    rough = replace(model, parameters=replace(model.parameters, site_terms=0.7))
    far = WANTED.offsets > 200
    plain, made = (one.predict(WANTED).samples for one in (model, rough))
    assert snr(plain[~far], made[~far]) < 50
    np.testing.assert_array_equal(made[far], plain[far])
    assert rough.near(WANTED[far]).tile.witnesses is None
    monkeypatch.setattr(site_terms, "_LEAST_NEARNESS", 0)
    assert snr(rough.predict(WANTED).samples, made) > 70


@pytest.mark.parametrize("size", [128, 3000])
def test_spectra_are_smoothed_as_by_a_gaussian_filter(size):
    spectra = np.random.default_rng(size).random((3, size // 2 + 1))
    expected = gaussian_filter1d(spectra, 0.03 * size, mode="mirror", truncate=8)
    np.testing.assert_allclose(site_terms._smoothed(spectra, 0.03, size), expected, atol=1e-9)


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


def test_tiles_leave_no_seam(model, answer):
    across, tiled = WANTED.midpoints.real - 150, np.zeros_like(answer)
    for side in across < 0, across >= 0:
        tiled[side] = model.near(WANTED[side]).predict(WANTED[side]).samples
    edge, truth = abs(across) < 10, hyperbolas(WANTED)
    assert snr(truth[edge], tiled[edge]) > snr(truth[edge], answer[edge]) - 0.5


def test_a_large_survey_is_learnt_and_searched_region_by_region(monkeypatch):
    monkeypatch.setattr("seisfill.estimators.kriging.ground.REGION", 600)
    monkeypatch.setattr("seisfill.estimators.kriging.ground._MARGIN", 1)
    model = MoveoutKriging().fit(RECORDED, WANTED)
    assert snr(hyperbolas(WANTED), model.predict(WANTED).samples) > 35
    whole = model.ground.search.positions.midpoints
    for centre in whole[::100]:
        part = model.ground.around(np.array([centre])).search.positions.midpoints
        assert 400 < len(part) < 850
        assert np.array_equal(part, whole[abs(whole - centre) <= abs(part - centre).max()])


def blocks_of_one_midpoint(offsets, separation, stress):
    """Under kernels that decay so many times faster along one separation."""
    typical = starting_parameters(30.0)
    typical[1 + separation : -1 : STRIDE] *= stress
    points = points_of(Positions.of(150 - offsets / 2, 150 + offsets / 2))
    return Neighbours(KNOWN, 30.0).blocks(points, 64, typical)


def test_a_block_spans_few_offsets_even_if_the_kernels_care_only_for_midpoints():
    offsets = np.linspace(200, 1000, 32)
    for blocks in blocks_of_one_midpoint(offsets, separation=0, stress=1e4):
        assert np.ptp(offsets[blocks.targets], axis=1).max() < 420


def test_blocks_stay_shared_even_if_the_kernels_care_only_for_offsets():
    for blocks in blocks_of_one_midpoint(np.linspace(200, 510, 32), separation=1, stress=1e6):
        assert blocks.counts.min() >= 4


def test_the_kernels_are_not_extrapolated_beyond_what_they_learnt_from(model):
    kernels = model.parameters.kernels
    least, most = kernels.seen
    edges, beyond = np.hstack([least, most])[None], np.hstack([least - 3, most + 3])[None]
    np.testing.assert_array_equal(kernels.parameters(beyond), kernels.parameters(edges))
    assert not np.allclose(*kernels.parameters(edges)[0].T)


def test_a_far_target_is_faint_and_doubted(model):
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
    model = MoveoutKriging().fit(Traces.of(samples, KNOWN, DT), WANTED)

    screened = model.learnt("m").screened
    found = {*zip(screened.sources, screened.receivers, strict=True)}
    assert found >= {*zip(KNOWN.sources[noisy], KNOWN.receivers[noisy], strict=True)}
    assert len(found) <= len(noisy) + 2  # the late shot and the strong one are mended, not dropped
    truth = hyperbolas(WANTED, np.tile(node_delays, 6)) * np.tile(gains[1], 6)[:, None]
    made, node = model.predict(WANTED).samples, np.arange(len(WANTED)) % 30
    assert snr(truth[node != 20], made[node != 20]) > 14
    assert snr(truth[node == 7], made[node == 7]) > 11


def test_noise_gives_silence():
    noise = Traces.of(RNG.normal(size=(len(KNOWN), 64)).astype("f4"), KNOWN, DT)
    assert np.mean(Auto().fit(noise, WANTED).predict(WANTED).samples ** 2) < 0.01


def test_the_plain_mean_takes_the_same_offset_on_either_side():
    known = shoot(np.array([0.0, 10, 40, 50]), 10.0 * np.arange(12))
    samples = RNG.normal(size=(48, 8)).astype("f4")
    target = Positions.of([20], [50])
    made = PlainMean().fit(Traces.of(samples, known, DT), target).predict(target).samples
    np.testing.assert_allclose(made[0], (samples[12 + 4] + samples[24 + 7]) / 2, rtol=1e-4)


@dataclass(frozen=True)
class Partial:
    """An estimator that is right at some times, and gives noise at the others."""

    right: slice

    def fit(self, *_):
        return self

    with_traces = fit

    def predict(self, targets):
        samples = np.random.default_rng(0).normal(0, 0.3, (len(targets), 128)).astype("f4")
        samples[:, self.right] = hyperbolas(targets)[:, self.right]
        return Prediction(samples, np.zeros(len(targets)))


def test_the_blend_gives_each_window_to_whoever_predicts_it():
    early, late, whole = Partial(np.s_[:64]), Partial(np.s_[64:]), Partial(np.s_[:])
    blended = Blender({"early": early, "late": late}).fit(RECORDED, WANTED)
    np.testing.assert_allclose(blended.weights[:, [32, 85]], np.eye(2), atol=0.02)
    assert Blender({"whole": whole, "late": late}).fit(RECORDED, WANTED) is whole


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_the_targets_beyond_reach_are_those_of_a_full_search(share):
    gaps = np.linalg.norm(WANTED.coordinates()[:, None] - KNOWN.coordinates(), axis=2).min(axis=1)
    reach = 1.0001 * np.quantile(gaps, share)
    np.testing.assert_array_equal(Nearest(KNOWN).beyond(WANTED, reach), gaps > reach)


def test_repeated_hits_do_not_hide_the_spacing():
    assert spacing(KDTree(np.repeat(12.5 * np.arange(9.0), 3)[:, None])) == 12.5
