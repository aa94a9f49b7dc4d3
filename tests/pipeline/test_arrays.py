import json

import numpy as np
import pytest
import scipy.io
from wavefields import blanked, removed_snr, ricker, traces

from seisfill import SeisfillError, SeisfillWarning, Spacing, interpolate
from seisfill.geometry.sampling import keep_stations, thin
from seisfill.holdout import blind_traces
from seisfill.snr import snr
from seisfill.spectrum import occupied_bins
from seisfill.synthetic.survey import SyntheticSurvey
from seisfill.traces import Positions

DT = 0.016
LINE = traces((30, 24))
SHOTS = keep_stations((30,), 0.5) | np.isin(np.arange(30), [0, 29])


def fill(data=LINE, mask=SHOTS, **options):
    return interpolate(blanked(data, mask), mask, dt=DT, **{"jobs": 1, "method": "mean", **options})


@pytest.mark.filterwarnings("ignore:eta was not reached")
@pytest.mark.parametrize(
    ("method", "least"), [("auto", 30), ("kriging", 30), ("primal-dual", 15), ("lr-bpdn", 12)]
)
def test_fills_the_gaps_keeps_the_records_and_estimates_its_error(method, least):
    result = fill(method=method)
    found = removed_snr(LINE, SHOTS, result)
    assert found > least
    assert found - 10 < result.expected_snr < found + 4
    assert np.asarray(result).dtype == np.float32
    np.testing.assert_array_equal(result.to_array()[SHOTS], LINE[SHOTS])


def test_the_blind_figure_is_what_removing_those_shots_by_hand_gives():
    sources, receivers = np.indices((30, 24))
    at, known = Positions.of(sources.ravel(), receivers.ravel() + 3), SHOTS.repeat(24)
    blind = np.unique(sources.ravel()[known][blind_traces(at[known], 0)])
    fewer = SHOTS & ~np.isin(np.arange(30), blind)
    by_hand = snr(LINE[blind], fill(mask=fewer, band=(0, 20)).to_array()[blind])
    quality = fill(band=(0, 20)).quality
    assert quality.blind_snr == pytest.approx(by_hand, abs=0.7)
    assert quality.blind_traces == len(blind) * 24


def test_the_result_does_not_depend_on_the_number_of_jobs():
    one, two = (fill(method="moveout-kriging", jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(one.to_array(), two.to_array())
    assert one.quality.to_dict() == two.quality.to_dict()


@pytest.mark.filterwarnings("ignore:The band leaves out")
@pytest.mark.parametrize("scale", [1e-12, 1e12, 1e30])
def test_the_units_do_not_matter(scale):
    plain, scaled = (fill(LINE * np.float32(s), method="kriging", band=(8, 9)) for s in (1, scale))
    assert snr(plain.to_array(), scaled.to_array() / scale) > 70
    assert scaled.expected_snr == pytest.approx(plain.expected_snr, abs=0.05)


def test_pure_noise_is_said_to_have_recovered_nothing():
    noise = np.random.default_rng(0).standard_normal((10, 10, 6, 6, 12))
    with pytest.warns(SeisfillWarning, match="Nothing was recovered"):
        result = fill(noise, keep_stations((10, 10), 0.5), method="moveout-kriging")
    assert abs(result.expected_snr) < 0.5


def test_silence_and_too_few_shots_are_said_to_be_unchecked():
    for data, mask in ((0 * LINE, SHOTS), (LINE[:3, :1], np.array([1, 0, 1], bool))):
        with pytest.warns(SeisfillWarning, match="unchecked"):
            result = fill(data, mask)
        assert result.expected_snr is None
        assert json.loads(json.dumps(result.quality.to_dict(), allow_nan=False))["version"] == 1


def test_regular_decimation_is_reported_as_beyond_low_rank():
    mask = np.arange(30) % 2 == 0
    with pytest.warns(SeisfillWarning) as caught:
        result = fill(mask=mask, method="primal-dual", band=(8, 10))
    assert any("cannot recover 360 traces" in str(warning.message) for warning in caught)
    assert result.unrecoverable[~mask].all() and not result.unrecoverable[mask].any()


def test_a_narrow_band_fills_only_its_frequencies_and_takes_the_blame():
    with pytest.warns(SeisfillWarning, match="band leaves out"):
        result = fill(band=(7, 10))
    spectrum = np.abs(np.fft.rfft(result.to_array()[~SHOTS])).max(axis=(0, 1))
    assert np.flatnonzero(spectrum > 1e-4).tolist() == [8, 9, 10]
    assert result.expected_snr == pytest.approx(removed_snr(LINE, SHOTS, result), abs=0.3)


def test_denoising_cleans_the_recorded_traces():
    noisy = LINE + 0.1 * np.random.default_rng(0).standard_normal(LINE.shape)
    with pytest.warns(SeisfillWarning) as caught:
        result = fill(noisy, denoise=True, method="moveout-kriging")
    assert any("Denoising took" in str(warning.message) for warning in caught)
    assert snr(LINE[SHOTS], result.to_array()[SHOTS]) > snr(LINE[SHOTS], noisy[SHOTS]) + 6


def test_a_wild_blind_trace_does_not_spoil_the_estimate():
    wild = LINE.copy()
    wild[SHOTS, 5 * np.arange(SHOTS.sum()) % 24, 30] = 1e4  # one spike in every recorded shot
    assert fill(wild, method="moveout-kriging").expected_snr > 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": 0}, "in seconds"),
        ({"band": (3, 70)}, "past the Nyquist"),
        ({"band": (9, 3)}, "lowest ≤ highest"),
        ({"band": (5.1, 5.2)}, "Widen the band"),
        ({"band": 70}, r"\(lowest, highest\)"),
        ({"data": LINE[0, 0]}, "time"),
        ({"data": LINE[0]}, r"over the traces, \(24,\)"),
        ({"data": LINE * 1j}, "real traces"),
        ({"data": LINE * np.nan}, "NaN"),
        ({"mask": np.ones((30, 24, 7), bool)}, "7 samples in time"),
        ({"densify": 10**9}, "the limit is 1000 for each"),
        ({"delay": None}, "first sample"),
        ({"rank": 3}, "rank would have no effect on the method auto"),
        ({"data": LINE[:, 0], "method": "mean", "dtype": complex}, "dtype would have no effect"),
        ({"axes": "s,t"}, "Give axes= with each of"),
        ({"densify": 0}, "whole number"),
        ({"method": "mean", "sweps": 3}, "Unknown mean option 'sweps'. Did you mean 'sweeps'"),
        ({"data": LINE[:, 0], "method": "kriging"}, "needs several shots"),
        ({"data": LINE[:, 0], "spacing": Spacing((1,), (1,))}, "Leave spacing out"),
        ({"jobs": 0}, "whole number"),
        ({"memory": "2GB"}, "number of bytes"),
        ({"memory": 1e6}, "Give at least"),
        ({"method": "primal-dual", "rank": 99, "jobs": 2}, "rank of at most"),
    ],
)
def test_bad_arguments_name_their_cause(change, message):
    with pytest.raises(SeisfillError, match=message):
        interpolate(**{"data": LINE, "mask": SHOTS, "dt": DT, "jobs": 1, **change})


def test_the_default_band_covers_quiet_traces_too():
    time = np.arange(100) / 100
    loud, quiet = 1e6 * np.sin(2 * np.pi * 10 * time), np.sin(2 * np.pi * 30 * time)
    assert occupied_bins(np.array([loud, quiet, 0 * time])).tolist() == list(range(10, 31))


def test_auto_gives_plane_waves_to_the_grids(outside_data):
    volume = scipy.io.loadmat(outside_data / "volumes/yc_synth5d.mat")["data5d"]
    truth, mask = np.moveaxis(volume, 0, -1), np.random.default_rng(0).random((10,) * 4) < 0.3
    result = interpolate(blanked(truth, mask), mask, dt=0.004, jobs=1)
    assert removed_snr(truth, mask, result) > 55


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
def test_offsets_that_a_random_mask_misses_do_not_spoil_a_win_on_grids():
    survey = SyntheticSurvey((20, 15), (9, 8), dt=0.008, sample_count=64)
    truth, fired = survey.shot_gathers((10, 19)), thin(np.ones((20, 15), bool), 0.8, "random", 0)
    result = interpolate(
        truth * fired[..., None, None, None],
        fired,
        dt=0.008,
        spacing=survey.station_spacing,
        jobs=1,
    )
    true_snr = snr(truth[~fired], result.to_array()[~fired])
    assert true_snr > 45 and result.expected_snr < true_snr + 3


def test_unrecorded_near_offsets_draw_a_warning():
    source, receiver = np.indices(LINE.shape[:2])
    with pytest.warns(SeisfillWarning) as caught:
        fill(
            mask=SHOTS[:, None] & (np.abs(source - receiver - 3) > 2), method="kriging", band=(8, 9)
        )
    assert any("offsets that no shot recorded" in str(warning.message) for warning in caught)


def test_a_complete_survey_comes_back_as_it_is():
    with pytest.warns(SeisfillWarning, match="No trace is missing"):
        result = fill(mask=np.ones(30, bool))
    np.testing.assert_array_equal(result.to_array(), LINE)
    assert result.expected_snr is None


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
def test_a_crippled_solver_is_judged_as_it_is_and_takes_numpy_numbers():
    options = {"inner_iterations": 2, "sweeps": 2, "eta": np.float32(0.03), "rank": np.int64(4)}
    result = fill(method="primal-dual", **options)
    assert result.expected_snr == pytest.approx(removed_snr(LINE, SHOTS, result), abs=2)


def ramp(*shape):
    """Amplitudes that change linearly along each axis, which the plain mean gives exactly."""
    return (9 + np.indices(shape).T @ np.arange(1, len(shape) + 1)).T[..., None] * np.sin(range(20))


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
@pytest.mark.parametrize(
    ("shape", "axes", "order"),
    [
        ((15,), None, (0, 1)),
        ((15,), "t,x", (1, 0)),
        ((9, 7), ["inline", "crossline", "time"], (0, 1, 2)),
        ((9, 7), "crossline,t,inline", (1, 2, 0)),
    ],
)
def test_gathers_and_cubes_are_filled_and_made_denser_in_any_order_of_axes(shape, axes, order):
    truth, holes = ramp(*shape), np.zeros(shape, bool)
    holes[(slice(2, -2, 3),) * len(shape)] = True
    mask = ~holes.transpose([axis for axis in order if axis < len(shape)])
    data = np.where(holes[..., None], np.nan, truth).transpose(order)
    result = interpolate(data, mask, dt=DT, axes=axes, method="mean")
    assert snr(truth.transpose(order), result.to_array()) > 60
    assert result.unrecoverable.shape == mask.shape and result.expected_snr > 20

    coarse = truth[(slice(None, None, 2),) * len(shape)].transpose(order)
    every = np.ones(coarse.shape, bool)
    denser = interpolate(coarse, every, dt=DT, axes=axes, method="mean", densify=2)
    assert snr(truth.transpose(order), denser.to_array()) > 60


def test_a_prestack_line_gets_denser_shots():
    spacing, every = Spacing((50,), (25,), (75,)), np.ones(15, bool)
    result = fill(LINE[:29:2], every, densify=2, spacing=spacing, method="moveout-kriging")
    assert removed_snr(LINE[:29], np.arange(29) % 2 == 0, result) > 25


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
@pytest.mark.parametrize("given_as", ["mask", "NaN", "masked array"])
def test_bad_samples_cost_only_themselves(given_as):
    truth, good = ramp(15), np.ones((15, 20), bool)
    good[:, 0], good[4, 5:15], good[9] = False, False, False
    data, mask = {
        "mask": (np.where(good, truth, 1e9), good),
        "NaN": (np.where(good, truth, np.nan), np.ones(15, bool)),
        "masked array": (np.ma.array(np.where(good, truth, 1e9), mask=~good), np.ones(15, bool)),
    }[given_as]
    result = interpolate(data, mask, dt=DT, method="mean").to_array()
    np.testing.assert_array_equal(result[good], truth[good])
    np.testing.assert_allclose(result[:, 1:], truth[:, 1:], atol=1e-3)
    assert np.isfinite(result).all()


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
@pytest.mark.parametrize("scale", [1e-80, 1e50])
def test_doubles_beyond_single_precision_are_filled(scale):
    result = interpolate(ramp(15) * scale, np.arange(15) != 7, dt=DT, method="mean")
    assert snr(ramp(15), result.to_array() / scale) > 80


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
def test_a_bad_trace_is_kept_unless_it_is_to_be_replaced():
    data, is_bad = LINE.copy(), np.zeros((30, 24), bool)
    is_bad[np.flatnonzero(SHOTS)[6], 10] = True
    data[is_bad] = 50 * np.random.default_rng(0).standard_normal(64)
    np.testing.assert_array_equal(fill(data, method="mean").to_array()[is_bad], data[is_bad])
    result = fill(data, method="mean", replace_bad=True)
    np.testing.assert_array_equal(result.replaced, is_bad)
    assert snr(LINE[is_bad], result.to_array()[is_bad]) > 15 and result.quality.screened_traces == 1


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
@pytest.mark.parametrize("gaps", ["scattered samples", "a window in every trace"])
def test_an_array_with_no_whole_trace_is_filled(gaps):
    truth, rng = ricker(0.11 + 0.001 * np.arange(24), 64, hertz=15), np.random.default_rng(0)
    good = rng.random(truth.shape) > 0.2
    if gaps != "scattered samples":
        good = np.abs(np.arange(64) - rng.integers(6, 58, (24, 1))) > 4
    result = interpolate(truth * good, good, dt=0.004, jobs=1).to_array()
    np.testing.assert_array_equal(result[good], truth[good])
    assert snr(truth[~good], result[~good]) > 20
