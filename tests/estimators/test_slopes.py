import pickle

import numpy as np
import pytest

from seisfill import interpolate
from seisfill.errors import SeisfillError
from seisfill.estimators.conditioning.estimator import Conditioned
from seisfill.estimators.slopes.chart import is_gather
from seisfill.estimators.slopes.estimator import SlopeKriging
from seisfill.estimators.slopes.spectrum import SlopeGrid, Windows, inverse
from seisfill.estimators.slopes.windows import Targets, krige
from seisfill.snr import snr
from seisfill.stored import from_arrays, to_arrays
from seisfill.synthetic.layouts import Site, feathered_streamer, scattered_nodes
from seisfill.threads import threads
from seisfill.traces import Positions, Traces
from tests.wavefields import ricker

SAMPLES = 128
EVENTS = ((25, 1.6), (90, -1.1), (70, 0.2 + 0.9j))  # the time at the origin, and samples a unit


def plane_waves(places, events=EVENTS):
    """Ricker wavelets with a period of 8 samples."""
    total = 0
    for start, slope in events:
        arrival = start + (np.conj(slope) * places).real
        lag = (np.pi / 8 * (np.arange(SAMPLES) - arrival[:, None])) ** 2
        total = total + (1 - 2 * lag) * np.exp(-lag)
    return total.astype(np.float32)


def stack(places):
    return Positions.of(places, places)


def fitted(samples, places, wanted, **options):
    return SlopeKriging().fit(Traces.of(samples, stack(places), 0.004), stack(wanted), **options)


def filled(samples, places, wanted):
    return fitted(samples, places, wanted).predict(stack(wanted)).samples


def line(seed=0):
    places, kept = np.arange(48.0), np.random.default_rng(seed).random(48) > 0.3
    kept[[0, -1]] = True
    return places[kept], places[~kept]


def area():
    places = (np.arange(8)[:, None] + 1j * np.arange(8)).ravel()
    kept = np.abs(places - 3.5 - 3.5j) > 1  # as symmetric as can be
    return places[kept], places[~kept]


def test_a_patch_under_its_first_spectrum_is_a_dense_solve():
    samples = np.random.default_rng(0).normal(size=(4, 64)).astype(np.float32)
    x, target = np.array([-1.5, -0.4, 0.7, 1.2]), 0.1
    targets, windows = (
        Targets(np.array([0]), np.array([target + 0j])),
        Windows(8, 0.5, 0.5, 4, passes=0),
    )
    made, _ = krige(samples[:, None], x[:, None] + 0j, targets, windows, SlopeGrid(2.0, 2, 1))
    slopes = np.array([-4, -2, 0, 2, 4])
    bell = 1 / (1 + slopes**2)

    def covariance(apart, f):
        waves = sum(
            b * np.exp(-2j * np.pi * f * p * apart) for p, b in zip(slopes, bell, strict=True)
        )
        means = 0.3 * (np.exp(-abs(apart) / 5) + np.exp(-abs(apart) / 50))
        return (waves * np.exp(-2 * (f * apart * 2) ** 2) + means) / (bell.sum() + 0.6)

    nugget = np.diag(0.202 * (1 + 1.5 * (x / 1.5) ** 2))
    weights = [
        covariance(target - x, f) @ np.linalg.inv(covariance(x[:, None] - x, f) + nugget)
        for f in np.fft.rfftfreq(32)
    ]
    padded, right = np.pad(samples, ((0, 0), (16, 16))), np.zeros(96)
    taper = np.sin(np.pi * (np.arange(32) + 0.5) / 32)
    for start in range(0, 65, 16):
        spectra = np.fft.rfft(padded[:, start : start + 32] * taper)
        right[start : start + 32] += taper * np.fft.irfft(np.sum(weights * spectra.T, axis=1))
    assert snr(right[16:-16], made[0]) > 80


@pytest.mark.parametrize("size", [9, 20, 30])
def test_the_batched_inverse_is_that_of_lapack_even_when_nearly_singular(size):
    factors = np.random.default_rng(0).normal(size=(200, size, 6)).view(complex)
    matrices = factors @ factors.conj().mT / 6 + 0.002 * np.eye(size)
    found = inverse(np.ascontiguousarray(matrices.transpose(1, 2, 0), "c8")).transpose(2, 0, 1)
    assert snr(np.linalg.inv(matrices), found) > 70


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_crossing_waves_are_made_denser_beyond_aliasing(factor):
    places, kept = np.arange(49.0), np.arange(49) % factor == 0
    events = (10, 2.2), (110, -1.7)  # aliased at the peak frequency from a factor of 2
    made = filled(plane_waves(places[kept], events), places[kept], places[~kept])
    assert snr(plane_waves(places[~kept], events), made) > 12


@pytest.mark.parametrize("shape", ["irregular", "crooked", "cube"])
def test_plane_waves_are_recovered(shape):
    places, wanted = area() if shape == "cube" else line()
    if shape == "irregular":
        places = places + np.random.default_rng(1).uniform(-0.4, 0.4, len(places))
    if shape == "crooked":
        places, wanted = (x + 3j * np.sin(x / 10) for x in (places, wanted))
    assert snr(plane_waves(wanted), filled(plane_waves(places), places, wanted)) > 15


@pytest.mark.parametrize("layout", [line, area, lambda: (np.arange(0.0, 40, 2), np.arange(1.0, 9))])
def test_the_result_ignores_rotation_shift_unit_scale_and_order(layout):
    places, wanted = layout()
    samples, order = plane_waves(places), np.random.default_rng(0).permutation(len(places))
    samples += np.random.default_rng(0).normal(0, 0.02, samples.shape)
    moved, aim = (x * 41.01 * np.exp(2.2j) + 5e5 + 6e6j for x in (places[order], wanted))
    again = filled(samples[order] * np.float32(1e-12), moved, aim) * 1e12
    assert snr(filled(samples, places, wanted), again) > 60


def test_tiles_threads_and_pickling_change_nothing():
    places, wanted = line()
    whole = filled(plane_waves(places), places, wanted)
    with threads(2):
        model = fitted(plane_waves(places), places, wanted)
    for rows in np.array_split(np.arange(len(wanted)), 3):
        near = pickle.loads(pickle.dumps(model.near(stack(wanted[rows]))))
        assert len(near.recorded) < len(places)
        np.testing.assert_allclose(
            near.predict(stack(wanted[rows])).samples, whole[rows], atol=1e-4
        )


def test_variance_grows_and_traces_fade_away_from_the_data():
    places, wanted = line()
    model = fitted(plane_waves(places), places, wanted)
    for targets in np.array([46.5, 50, 56, 900]), 20.5 + np.array([0, 4j, 12j, 900j]):
        made = model.predict(stack(targets))
        assert (np.diff(made.variance) > 0).all()
        assert made.variance[0] < 0.1
        assert made.variance[-1] == 1
        assert not made.samples[-1].any()


def test_mutes_carry_over():
    places, wanted = line()

    def live(x):
        return (np.arange(SAMPLES) >= 10 + x[:, None]) & (np.arange(SAMPLES) < 100)

    made = filled((plane_waves(places) + 0.05) * live(places), places, wanted)
    np.testing.assert_array_equal(made != 0, live(wanted))


def test_noise_alone_gives_nearly_nothing():
    places, wanted = line()
    noise = np.random.default_rng(0).normal(size=(len(places), 256)).astype(np.float32)
    made = fitted(noise, places, wanted).predict(stack(wanted))
    assert made.samples.var() < 0.06
    assert made.variance.min() > 0.7


@pytest.mark.parametrize("fault", ["wild", "reversed"])
def test_one_bad_trace_does_not_spread(fault):
    places, wanted = line()
    samples = plane_waves(places)
    without = filled(np.delete(samples, 15, axis=0), np.delete(places, 15), wanted)
    samples[15] = -samples[15] if fault == "reversed" else 1e3 * np.sin(np.arange(SAMPLES) ** 2)
    truth = plane_waves(wanted)
    assert snr(truth, filled(samples, places, wanted)) > snr(truth, without) - 3


@pytest.mark.parametrize("places", [[0.0], [0.0, 2], [0.0, 0, 0, 2, 2, 2], [0.0] * 14 + [2] * 14])
def test_a_few_or_coincident_traces_give_a_fainter_copy(places):
    samples = plane_waves(np.array(places), [(60, 0)])
    made = filled(samples, np.array(places), np.array([0.2]))
    assert 0 < made[0] @ samples[0] / (samples[0] @ samples[0]) < 1.05


def test_a_3d_midpoint_gather_is_filled_by_offset():
    half = np.random.default_rng(0).normal(0, 150, (60, 2)) @ [1, 1j]
    positions, site = Positions.of(-half, half), Site(sample_count=SAMPLES)
    model = SlopeKriging().fit(site.record(positions[:45]), positions[45:])
    assert snr(site.traces(positions[45:]), model.predict(positions[45:]).samples) > 15
    assert model.learnt("m").weights["slopes over 13 traces by offset"] > 0.5


def test_gathers_are_told_from_surveys():
    x, scatter = 10.0 * np.arange(40), np.random.default_rng(0).uniform(-2, 2, 40)
    well = Positions(np.zeros(40, complex), np.full(40, 50 + 0j), x)
    ends = (0 * x, x), (x, 0 * x), (scatter - x, scatter + x), (x, x), (x, x + 100)
    assert all(map(is_gather, [well, *(Positions.of(*pair) for pair in ends)]))
    two_shots = Positions.of(np.repeat([0, 5], 40), np.tile(x, 2))
    surveys = two_shots, scattered_nodes().recorded, feathered_streamer(2000, 4).recorded
    assert not any(map(is_gather, surveys))


@pytest.mark.parametrize(
    ("name", "least"),
    [("gathers/stratton-shot", 8.7), ("gathers/viking-alternate", 14.7), ("hard/gom-one-in-7", 8)],
)
@pytest.mark.filterwarnings("ignore:Do not trust")
def test_field_gathers_with_the_defaults(outside_data, name, least):
    with np.load(outside_data / f"{name}.npz") as arrays:
        data, kept, delay = arrays["data"], arrays["mask"], float(arrays.get("delay", 0))
    result = interpolate(data * kept[:, None], kept, 0.004, delay=delay, jobs=1)
    assert snr(data[~kept], result.to_array()[~kept]) > least


@pytest.mark.parametrize("layout", [line, area])
def test_an_answer_depends_neither_on_the_wanted_nor_on_the_other_targets(layout):
    places, wanted = layout()
    model, other = (fitted(plane_waves(places), places, some) for some in (wanted, wanted[:1] + 9))
    loaded = from_arrays(type(other), to_arrays(other)).with_traces(other.recorded)
    alone = [loaded.predict(stack(wanted[[n]])).samples[0] for n in range(4)]
    np.testing.assert_allclose(alone, model.predict(stack(wanted)).samples[:4], atol=1e-4)


@pytest.mark.parametrize("layout", [line, area])
def test_a_recorded_position_is_predicted_without_its_own_trace(layout):
    places, wanted = layout()
    clean = plane_waves(places)
    noisy = clean + np.random.default_rng(0).normal(0, 0.15, clean.shape).astype("f4")
    model = fitted(noisy, places, wanted)
    made = model.predict(stack(places[16:24])).samples
    assert snr(clean[16:24], made) > snr(clean, noisy) + 4
    noisy[20] = 5
    again = model.with_traces(Traces.of(noisy, stack(places), 0.004)).near(stack(places[20:21]))
    np.testing.assert_allclose(again.predict(stack(places[20:21])).samples[0], made[4], atol=1e-4)


def deep_water_shot(has_offsets=True):
    """One channel in six of reflections at 1,500 m/s; and the others, with their truth."""
    x = 100 + 20.0 * np.arange(73)
    times = np.random.default_rng(0).uniform(1.05, 1.6, 12)
    truth = sum((-1) ** n * ricker(np.hypot(t, x / 1500) - 1, 256, 35) for n, t in enumerate(times))
    at, kept = Positions.of(0 * x if has_offsets else x, x), np.arange(73) % 6 == 0
    return Traces.of(truth[kept], at[kept], 0.004, delay=1.0), at[~kept], truth[~kept]


@pytest.mark.parametrize("has_offsets", [True, False])
def test_moveout_is_found_and_fills_a_sparse_shot(has_offsets):
    recorded, wanted, truth = deep_water_shot(has_offsets)
    model, plain = (SlopeKriging(moveout=how).fit(recorded, wanted) for how in ("auto", False))
    assert snr(truth, model.predict(wanted).samples) > 20
    assert snr(truth, plain.predict(wanted).samples) < 8
    found = float(model.learnt("m").facts["moveout"].split()[0].replace(",", ""))
    assert found == pytest.approx(1500 if has_offsets else 1e3 * 120 / 1500, rel=0.07)


@pytest.mark.parametrize(
    "velocity", [1500, [(2.0, 1510), (0.5, 1490)], [(9e3, 0, 1, 3000), (0, 0, 1, 1500)]]
)
def test_a_given_velocity_is_used(velocity):
    recorded, wanted, truth = deep_water_shot()
    model = SlopeKriging(velocity=velocity).fit(recorded, wanted)
    assert snr(truth, model.predict(wanted).samples) > 20
    assert model.learnt("m").facts["moveout"] in ("1,500 m/s", "1,490 to 1,510 m/s")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"velocity": -3}, "positive number"),
        ({"velocity": "fast"}, "positive number"),
        ({"velocity": [(0, 1, 1500)]}, "pairs"),
        ({"velocity": 1500, "moveout": False}, "no effect"),
        ({"moveout": "yes"}, "True, False"),
        ({"velocity": 1500}, "different offsets"),
    ],
)
def test_settings_that_cannot_be_used_are_refused(settings, words):
    recorded, wanted, _ = deep_water_shot(has_offsets=False)
    with pytest.raises(SeisfillError, match=words):
        SlopeKriging(**settings).fit(recorded, wanted)


def straight_lines(samples, kept):
    steps = np.arange(len(kept))
    return np.apply_along_axis(lambda row: np.interp(steps, steps[kept], row), 0, samples[kept])


def not_waves(name):
    """Data on which linear interpolation is hard to beat, and the rows to keep."""
    x, z = np.ogrid[:49, :SAMPLES]
    if name == "velocities":
        return 1500 + 6 * z + 9 * x + 500 * (z > 80 - x / 3), x[:, 0] % 4 == 0
    if name == "wide gap":
        return plane_waves(x[:, 0], [(40, 0.03), (90, -0.02)]), abs(x[:, 0] - 24) > 13
    places = (np.arange(31)[:, None] + 1j * np.arange(12)).ravel()
    profiles = plane_waves(places, [(40, 0.1 + 0.1j), (90, -0.05)])
    return profiles.reshape(31, 12, -1), np.arange(31) % 10 == 0


@pytest.mark.parametrize("name", ["velocities", "wide gap", "profiles"])
def test_the_result_is_not_much_worse_than_straight_lines(name):
    truth, kept = not_waves(name)
    samples = (truth + np.random.default_rng(0).normal(0, 0.003, truth.shape)).astype("f4")
    cells = np.indices(truth.shape[:-1])
    places = cells[0] + 1j * cells[1:].sum(axis=0)
    recorded = Traces.of(samples[kept].reshape(-1, SAMPLES), stack(places[kept].ravel()), 0.004)
    wanted = stack(places[~kept].ravel())
    made = Conditioned(SlopeKriging()).fit(recorded, wanted).predict(wanted).samples
    plain = snr(truth[~kept], straight_lines(samples, kept)[~kept])
    assert snr(truth[~kept].reshape(made.shape), made) > plain - 1


@pytest.mark.parametrize("kind", ["bias", "channel biases", "stripes"])
def test_a_mean_costs_the_signal_little(kind):
    (places, wanted), rng = line(), np.random.default_rng(0)
    common = 2 * rng.normal(size=SAMPLES) if kind == "stripes" else 3.0
    own = rng.normal(size=(len(places), 1)) if kind == "channel biases" else 0
    samples = plane_waves(places) + rng.normal(0, 0.02, (len(places), SAMPLES)).astype("f4")
    recorded = Traces.of((samples + common + own).astype("f4"), stack(places), 0.004)
    made = Conditioned(SlopeKriging()).fit(recorded, stack(wanted)).predict(stack(wanted)).samples
    made = made - (made.mean(axis=1, keepdims=True) if kind == "channel biases" else common)
    truth = plane_waves(wanted)
    assert snr(truth, made) > snr(truth, filled(samples, places, wanted)) - 3


def test_a_fault_spoils_only_the_traces_in_its_own_gap():
    x = np.arange(61.0)
    truth = ricker(0.2 + 0.03 * (x > 31), 128) - ricker(0.35 + 0.03 * (x > 31), 128)
    at, is_kept = Positions.of(x, x), x % 3 == 0
    hiss = np.random.default_rng(0).normal(0, 0.001, truth.shape).astype("f4")
    model = SlopeKriging().fit(Traces.of(truth + hiss, at, 0.004)[is_kept], at[~is_kept])
    beside = np.isin(x, [28, 29, 34, 35])
    assert snr(truth[beside], model.predict(at[beside]).samples) > 40
