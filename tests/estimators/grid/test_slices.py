"""`kriging`, `low-rank` and the default on single slices."""

import numpy as np
import pytest
from wavefields import blanked, everywhere, gaussian, low_rank, removed_snr, wavefield

from seisfill import SeisfillError, SeisfillWarning, Spacing, complete_slice
from seisfill.estimators.grid.slices.ensemble import FORMS
from seisfill.estimators.grid.slices.hiding import hidden_traces, lost_stations
from seisfill.estimators.grid.slices.stacking import Stacking
from seisfill.geometry.sampling import keep_stations
from seisfill.lowrank.problem import pose
from seisfill.snr import snr

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHAPE = (14, 13, 16, 15)
TRUTH = wavefield(SHAPE)
SHOTS = keep_stations(SHAPE[:2], 0.7)


def auto(truth, mask, observed=None, **options):
    result = complete_slice(blanked(truth if observed is None else observed, mask), mask, **options)
    return result, removed_snr(truth, mask, result)


def alone(form, truth, mask, observed=None, spacing=None):
    """The SNR of one form by itself."""
    problem = pose(truth if observed is None else observed, mask, spacing, np.complex64, 0)
    ensemble = Stacking((form,)).fit(problem, ~problem.mask)
    return removed_snr(truth, mask, ensemble.predict(problem, ~problem.mask).completion)


def blind_traces(mask):
    """Those that `complete_slice` keeps from its choices."""
    problem = pose(TRUTH, mask, None, np.complex64, 0)
    return everywhere(hidden_traces(problem, ~problem.mask, 0), SHAPE)


def regular(step):
    mask = np.zeros(SHAPE[:2], bool)
    mask[step] = True
    return mask


@pytest.mark.parametrize(
    ("mask", "held_out", "floor"),
    [
        pytest.param(SHOTS, "shots", 33, id="jittered"),
        pytest.param(regular(np.s_[::2, ::2]), "shots", 30.8, id="regular"),
        pytest.param(regular(np.s_[1::3]), "shots", 30, id="empty lines and ends"),
        pytest.param(keep_stations(SHAPE[2:], 0.7)[None, None], "receivers", 33.2, id="receivers"),
        pytest.param(
            keep_stations(SHAPE[:2], 0.5)[..., None, None] & keep_stations(SHAPE[2:], 0.4),
            "shots and receivers",
            42.3,
            id="both",
        ),
        pytest.param(np.random.default_rng(0).random(SHAPE) < 0.3, "traces", 43.5, id="scatter"),
    ],
)
def test_every_kind_of_gap_is_filled_and_not_flattered(mask, held_out, floor):
    result, true_snr = auto(TRUTH, mask)
    assert true_snr > floor
    assert true_snr - 6 < result.expected_snr < true_snr + 1.5
    blind = blind_traces(mask)
    assert blind.any() and not (blind & ~everywhere(mask, SHAPE)).any()
    assert (
        " and ".join(lost_stations(everywhere(mask, SHAPE) & ~blind, blind)) or "traces"
    ) == held_out
    assert not result.unrecoverable.any()
    recorded = everywhere(mask, SHAPE)
    np.testing.assert_allclose(result.to_array()[recorded], TRUTH[recorded], rtol=1e-5)


def test_blind_shots_take_no_part_in_their_own_prediction():
    # Scaled by 0.9, they must come back as they were, which is an error of 19.1 dB.
    scaled = np.where(blind_traces(SHOTS), 0.9 * TRUTH, TRUTH)
    result = complete_slice(scaled, SHOTS, method="kriging")
    assert 15 < result.expected_snr < 19.5  # the real gaps are harder, which lowers it


@pytest.mark.parametrize("kind", ["low rank", "statics", "noise"])
def test_blind_shots_take_no_part_in_the_choice(kind):
    observed = low_rank(SHAPE, 2) if kind == "low rank" else spoiled(kind)[1].copy()
    mask = keep_stations(SHAPE[:2], 0.5)
    first = complete_slice(observed, mask)
    observed[blind_traces(mask)] *= 0.8j
    second = complete_slice(observed, mask)
    before, after = (
        {name: choices["weight"] for name, choices in result.choices["predictors"].items()}
        for result in (first, second)
    )
    assert after == before


def with_hole(hole):
    mask = np.ones(SHAPE[:2], bool)
    mask[hole] = False
    return mask


@pytest.mark.parametrize(
    "hole",
    [np.s_[3:11, 3:10], np.s_[:5, :6], np.s_[-4:, :4]],
    ids=["platform", "corner", "small corner"],
)
def test_a_wide_hole_is_not_filled_by_what_only_suits_narrow_gaps(hole):
    # Low rank and common-receiver kriging predict a lone shot best, and such a hole to 10 dB.
    result, true_snr = auto(TRUTH, with_hole(hole))
    assert true_snr > 27
    assert result.expected_snr == pytest.approx(true_snr, abs=4)


def test_a_hole_wider_than_any_held_out_lowers_the_expected_snr():
    result, true_snr = auto(TRUTH, with_hole(np.s_[:6, :9]), method="kriging")
    narrow = auto(TRUTH, with_hole(np.s_[5, 5]), method="kriging")[0]
    assert result.expected_snr < narrow.expected_snr - 10
    assert result.expected_snr < true_snr + 6


def with_empty_line():
    mask = keep_stations(SHAPE[:2], 0.6, seed=1)
    assert not mask.any(axis=0).all()
    return mask


def test_the_next_best_predictor_fills_a_line_that_low_rank_cannot():
    truth = spoiled("statics")[0]
    result, true_snr = auto(truth, with_empty_line())
    assert true_snr > alone("common-offset+terms", truth, with_empty_line()) - 0.5
    assert true_snr - 6 < result.expected_snr < true_snr + 1.5


def test_the_expected_snr_counts_a_line_that_nothing_can_fill():
    result, true_snr = auto(low_rank(SHAPE, 2), with_empty_line())
    assert true_snr < 10
    assert result.expected_snr == pytest.approx(true_snr, abs=3)


def test_plane_waves_are_not_flattered_at_a_missing_corner():
    indices = np.indices((10,) * 4)
    slopes = np.random.default_rng(0).uniform(-1.5, 1.5, (3, 4))
    truth = np.exp(1j * np.tensordot(slopes, indices, 1)).sum(axis=0)
    mask = keep_stations((10, 10), 0.5, "random", 2)
    assert not mask[0, 0]
    result, true_snr = auto(truth, mask)
    assert true_snr > 55
    assert result.expected_snr < true_snr + 3


def test_pure_noise_gives_silence_and_says_so():
    result, true_snr = auto(gaussian(np.random.default_rng(0), *SHAPE), SHOTS)
    assert abs(result.expected_snr) < 0.1 and abs(true_snr) < 0.1


def test_low_rank_is_chosen_where_neighbours_tell_nothing():
    result, true_snr = auto(low_rank(SHAPE, 2), keep_stations(SHAPE[:2], 0.5))
    assert next(iter(result.choices["predictors"])).startswith("low-rank")
    assert true_snr > 45


def spoiled(kind):
    rng = np.random.default_rng(1)
    if kind == "statics":
        truth = TRUTH * (1 + 0.15 * gaussian(rng, *SHAPE[2:]))
        return truth, truth
    return TRUTH, TRUTH + (0.2 if kind == "noise" else 0) * gaussian(rng, *SHAPE)


@pytest.mark.parametrize(
    ("kind", "form", "gain"),
    [("statics", "common-offset+terms", 12), ("noise", "common-offset+filter", 0.5)],
)
def test_kriging_takes_the_correction_that_the_data_need(kind, form, gain):
    truth, observed = spoiled(kind)
    mask = keep_stations(SHAPE[:2], 0.6)
    each = {f: alone(f, truth, mask, observed) for f in FORMS if not FORMS[f].factorises}
    assert each[form] > each["common-offset"] + gain
    assert auto(truth, mask, observed, method="kriging")[1] > max(each.values()) - 0.5


def test_low_rank_levels_loud_near_offsets_by_itself():
    sx, sy, rx, ry = np.indices(SHAPE)
    truth = TRUTH / (1 + np.hypot(sx - rx + 1, sy - ry + 1)) ** 2
    mask = keep_stations(SHAPE[:2], 0.5)
    assert auto(truth, mask, method="low-rank")[1] > alone("low-rank", truth, mask) + 8


def test_denoising_brings_the_recorded_traces_closer_to_the_truth():
    truth, observed = spoiled("noise")
    fit = complete_slice(observed, SHOTS, denoise=True).to_array()
    assert snr(truth[SHOTS], fit[SHOTS]) > snr(truth[SHOTS], observed[SHOTS]) + 8


@pytest.mark.parametrize("fault", ["spikes", "reversed shot", "noisy shot", "dead traces"])
def test_faulty_traces_cost_little(fault):
    rng = np.random.default_rng(2)
    observed, mask, shots = TRUTH.copy(), SHOTS, np.argwhere(SHOTS)
    if fault == "spikes":
        for shot in shots[::9]:
            observed[(*shot, *rng.integers(15, size=2))] = 500
    elif fault == "reversed shot":
        observed[tuple(shots[30])] *= -1
    elif fault == "noisy shot":
        observed[tuple(shots[22])] = 20 * gaussian(rng, *SHAPE[2:])
    else:
        mask = everywhere(SHOTS, SHAPE) & (rng.random(SHAPE) > 0.02)
    result, true_snr = auto(TRUTH, mask, observed)
    assert true_snr > auto(TRUTH, SHOTS)[1] - 2
    assert result.expected_snr > 25


@pytest.mark.parametrize(("source", "receiver"), [(25, 12.5), (12.5, 25), (20, 30), (25, 14.3)])
def test_unequal_spacings(source, receiver):
    truth = wavefield(SHAPE, 15, source, receiver)
    spacing = Spacing((source, source), (receiver, receiver))
    told, untold = (alone("common-offset", truth, SHOTS, spacing=s) for s in (spacing, None))
    assert told > max(27, untold + 3)


@pytest.mark.parametrize("first", [0, 1])
def test_shots_between_those_that_all_stand_alike_are_resampled(first):
    truth, mask = wavefield((41, 40), 15, 12.5, 25), np.arange(41) % 2 == first
    assert auto(truth, mask, method="kriging", spacing=Spacing((12.5,), (25,)))[1] > 30


@pytest.mark.parametrize("reciprocal", [True, False])
def test_reciprocity_is_used_only_where_the_blind_shots_confirm_it(reciprocal):
    truth = wavefield((60, 60), hz=25)
    if not reciprocal:
        truth = truth * np.exp(0.3j * np.subtract.outer(np.arange(60), np.arange(60)))
    mask = keep_stations((60,), 0.7)
    result, true_snr = auto(truth, mask)
    plain = alone("common-offset", truth, mask)
    weight = result.choices["predictors"].get("reciprocity", {"weight": 0})["weight"]
    assert (weight > 0.5) == reciprocal
    assert true_snr > plain + (1.5 if reciprocal else -0.5)


@pytest.mark.parametrize("dead_share", [0, 0.02])
def test_in_3d_too_each_offset_wavenumber_has_its_own_spectrum(dead_share):
    # Each wave is simple along the sources. Together they fill the band, which kriging cannot undo.
    rng = np.random.default_rng(0)
    shape = (10, 10, 36, 36)
    sx, sy, rx, ry = np.indices(shape)
    truth = 0
    for kx, ky in 2 * np.pi * (rng.random((150, 2)) - 0.5):
        phase = kx * (rx - 0.2 * sx) + ky * (ry - 0.2 * sy) + 2 * np.pi * rng.random()
        truth = truth + np.exp(1j * phase)
    mask = everywhere(keep_stations(shape[:2], 0.5), shape) & (rng.random(shape) >= dead_share)
    joint, plain = (alone(form, truth, mask) for form in ("wavenumber", "common-offset"))
    assert joint > plain + 1.5


def test_kriging_finds_each_receivers_gain_on_a_line():
    truth = wavefield((50, 50)) * (1 + 0.2 * np.random.default_rng(0).standard_normal(50))
    mask = keep_stations((50,), 0.5)
    assert auto(truth, mask, method="kriging")[1] > alone("common-offset", truth, mask) + 8


def test_a_rank_given_to_kriging_is_refused():
    with pytest.raises(SeisfillError, match="kriging takes no rank"):
        complete_slice(TRUTH, SHOTS, method="kriging", rank=3)


def test_dead_traces_on_a_line_are_not_handed_back_as_zeros():
    truth = wavefield((40, 40))
    shots = everywhere(keep_stations((40,), 0.5), truth.shape)
    dead = shots & (np.random.default_rng(0).random(truth.shape) < 0.03)
    fit = complete_slice(truth, shots & ~dead, method="kriging").to_array()
    assert snr(truth[dead], fit[dead]) > 20


def test_a_block_of_missing_traces_is_tested_with_a_block():
    truth = wavefield((60, 50), hz=25)
    mask = np.ones(truth.shape, bool)
    mask[20:34, 10:26] = False
    result, true_snr = auto(truth, mask, method="kriging")
    assert result.expected_snr < true_snr + 6


def test_shots_far_beyond_the_last_recorded_one_are_still_covered():
    mask = np.arange(20) < 14
    result = complete_slice(
        np.ones((20, 120)), mask, spacing=Spacing((125,), (25,)), method="kriging"
    )
    np.testing.assert_allclose(result.to_array(), 1, atol=0.02)


def test_denoising_keeps_signal_that_no_other_shot_predicts():
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((*SHAPE[:2], 1, 1)))
    truth = wavefield(SHAPE, hz=8) * phases
    fit = complete_slice(truth, SHOTS, denoise=True, method="kriging").to_array()
    assert snr(truth[SHOTS], fit[SHOTS]) > 25


def test_statics_that_regular_decimation_hides_lower_the_expected_snr():
    truth = wavefield((20,) * 4, hz=8) * (1 + 0.2 * gaussian(np.random.default_rng(0), 20, 20))
    result, true_snr = auto(truth, (np.indices((20, 20)) % 2 == 0).all(axis=0))
    assert true_snr > 20
    assert result.expected_snr < true_snr + 4


def test_resampling_errors_do_not_alias_under_regular_decimation():
    # Every third shot, at half the receivers' interval: they stand in two phases by turns.
    truth, mask = wavefield((64, 48), 40, 12.5, 25), np.arange(64) % 3 == 0
    options = {"spacing": Spacing((12.5,), (25,))}
    exact, kriged = (alone(f, truth, mask, **options) for f in ("exact-offset", "common-offset"))
    assert kriged > exact - 6
    assert min(auto(truth, mask, seed=seed, **options)[1] for seed in range(3)) > exact - 1


@pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning")
@pytest.mark.parametrize("shape", [(30, 24), (8, 8, 6, 6)])
@pytest.mark.parametrize("method", ["auto", "low-rank"])
def test_a_survey_of_mostly_silent_shots(shape, method):
    sources = shape[: len(shape) // 2]
    for seed in range(3):
        rng = np.random.default_rng(seed)
        truth = wavefield(shape) * everywhere(rng.random(sources) > 0.8, shape)
        mask = rng.random(sources) < 0.5
        fit = complete_slice(truth, mask, method=method).to_array()
        assert np.isfinite(fit).all()
        np.testing.assert_allclose(fit[mask], truth[mask], rtol=1e-5)


def test_offsets_that_no_shot_recorded_draw_a_warning():
    source, receiver = np.indices((30, 30))
    with pytest.warns(SeisfillWarning, match="100% of the new traces lie at offsets"):
        complete_slice(wavefield((30, 30)), np.abs(source - receiver) < 20, method="kriging")
