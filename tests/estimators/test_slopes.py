import pickle

import numpy as np
import pytest

from seisfill import interpolate
from seisfill.estimators.slopes import patch
from seisfill.estimators.slopes.chart import is_gather
from seisfill.estimators.slopes.learning import SlopeKriging
from seisfill.snr import snr
from seisfill.synthetic.layouts import Site, feathered_streamer, scattered_nodes
from seisfill.threads import threads
from seisfill.traces import Positions, Traces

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


def test_a_patch_under_its_first_spectrum_is_a_dense_solve(monkeypatch):
    monkeypatch.setattr(patch, "PASSES", 0)
    samples = np.random.default_rng(0).normal(size=(4, 64)).astype(np.float32)
    x, target = np.array([-1.5, -0.4, 0.7, 1.2]), 0.1
    made, _ = patch.krige(samples, x + 0j, np.array([target + 0j]), patch.Windows(8, 0.5, 0.5, 4))

    def covariance(apart, f):
        waves = [np.exp(-2j * np.pi * f * p * apart) for p in (-4, -2, 0, 2, 4)]
        return np.mean(waves, axis=0) * np.exp(-2 * (f * apart * 2) ** 2)

    nugget = np.diag(0.302 * (1 + 1.5 * (x / 1.5) ** 2))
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


def test_the_batched_inverse_is_that_of_lapack():
    factors = np.random.default_rng(0).normal(size=(3, 5, 9, 40)).view(complex)
    matrices = factors @ factors.conj().mT
    upper = matrices[..., *np.triu_indices(9, 1)]
    inverse = patch._inverse(np.einsum("...ii->...i", matrices).real, upper)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrices), atol=1e-6)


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


def test_doubt_grows_and_traces_fade_away_from_the_data():
    places, wanted = line()
    model = fitted(plane_waves(places), places, wanted)
    for targets in np.array([46.5, 50, 56, 900]), 20.5 + np.array([0, 4j, 12j, 900j]):
        made = model.predict(stack(targets))
        assert (np.diff(made.doubt) > 0).all()
        assert made.doubt[0] < 0.1
        assert made.doubt[-1] == 1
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
    assert made.doubt.min() > 0.8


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


@pytest.mark.parametrize(("name", "least"), [("stratton-shot", 8.3), ("viking-alternate", 13.2)])
def test_field_gathers_with_the_defaults(outside_data, name, least):
    with np.load(outside_data / f"gathers/{name}.npz") as arrays:
        data, kept = arrays["data"], arrays["mask"]
    result = interpolate(data * kept[:, None], kept, 0.004, jobs=1)
    assert snr(data[~kept], result.to_array()[~kept]) > least
