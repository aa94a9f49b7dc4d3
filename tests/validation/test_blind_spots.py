"""Models that predict every blind trace almost perfectly, and the wanted ones badly."""

from dataclasses import dataclass

import numpy as np
import pytest
from wavefields import DT, ricker

from seisfill.estimators.base import Learnt, Prediction
from seisfill.holdout import blind_traces
from seisfill.snr import snr
from seisfill.traces import Positions, Traces
from seisfill.validation.assessment import assess
from seisfill.validation.checking import check
from seisfill.validation.forecast import forecast

pytestmark = pytest.mark.filterwarnings("error")
TIMES = DT * np.arange(256)


@dataclass
class Believes:
    """Gives a field of its own, 1 % too weak."""

    field: object

    def predict(self, at):
        return Prediction(0.99 * self.field(at).astype("f4"), np.full(len(at), 1e-4))

    def with_traces(self, recorded):
        return self


def judged(recorded, wanted, samples, belief):
    traces = Traces.of(samples.astype("f4"), recorded, DT)
    evidence = check(Believes(belief), traces, blind_traces(recorded), wanted)
    return assess([forecast(evidence, np.full(len(wanted), 1e-4))], method="it", learnt=Learnt({}))


def towed(offsets):
    sources = np.repeat(25.0 * np.arange(20), len(offsets))
    return Positions.of(sources, sources - np.tile(offsets, 20))


def gather(receivers):
    return Positions.of(0 * receivers, receivers)


def test_an_alias_that_fits_the_lattice_lowers_the_figure_only_if_the_model_follows_it():
    def ringing(at, phase_slowness=1 / 750):
        envelope = np.exp(-(((TIMES - 0.15 - at.offsets[:, None] / 750) / 0.06) ** 2))
        return envelope * np.cos(60 * np.pi * (TIMES - 0.15 - at.offsets[:, None] * phase_slowness))

    recorded, wanted = gather(25.0 * np.arange(20)), gather(25.0 * np.arange(19) + 12.5)
    fooled = judged(recorded, wanted, ringing(recorded), lambda at: ringing(at, 0))
    assert fooled.blind_snr > 39 and "alias" in fooled.warnings[0]
    assert fooled.expected_snr == pytest.approx(snr(ringing(wanted), ringing(wanted, 0)), abs=1)
    right = judged(recorded, wanted, ringing(recorded), ringing)
    assert right.expected_snr > 39 and not right.warnings


def flat(at):
    return ricker(np.full(len(at), 0.2), 128)


def test_targets_beside_a_line_get_a_lower_figure_and_then_none():
    places = 12.5 * np.arange(40)
    recorded = Positions.of(places, places)

    def aside(distance):
        return judged(
            recorded, Positions.of(*[places + 5 + 1j * distance] * 2), flat(recorded), flat
        )

    assert aside(0).expected_snr > 39 and 5 < aside(3).expected_snr < 15
    far = aside(25)
    assert far.expected_snr is None and "beside the recorded line" in far.warnings[0]


def test_an_untested_reciprocity_counts_as_error():
    recorded = towed(25.0 * np.arange(1, 11))
    quality = judged(recorded, recorded.reciprocals()[:120], flat(recorded), flat)
    assert quality.blind_snr > 39 and quality.expected_snr == pytest.approx(0, abs=0.1)
    assert "reciprocity" in quality.warnings[0]


def test_a_new_shot_cannot_be_checked_on_a_single_gather():
    recorded = gather(12.5 * np.arange(40))
    quality = judged(
        recorded, Positions.of(recorded.sources + 50, recorded.receivers), flat(recorded), flat
    )
    assert quality.expected_snr is None and "unchecked" in quality.warnings[0]


@pytest.mark.parametrize("peak", [0.9, 2, 4])
def test_clipping_counts_as_error(peak):
    def field(at):
        return peak * ricker(0.1 + at.offsets / 1700, 128, 15)

    def clipped(at):
        return field(at).clip(-1, 1)

    recorded, wanted = gather(10.0 * np.arange(40)), gather(10.0 * np.arange(39) + 5)
    quality = judged(recorded, wanted, clipped(recorded), clipped)
    true = snr(field(wanted), 0.99 * clipped(wanted))
    assert true - 4 < quality.expected_snr < true + 2
    assert any("clipped" in warning for warning in quality.warnings) == (peak > 1)


@pytest.mark.parametrize("peak", [0.9, 2])
def test_clipping_is_seen_through_a_later_gain_and_noise(peak):
    def field(at, ceiling=np.inf):
        wave = peak * ricker(0.1 + at.offsets / 1700, 256, 20)
        return wave.clip(-ceiling, ceiling) * (1 + 2 * TIMES)

    recorded, wanted = gather(10.0 * np.arange(40)), gather(10.0 * np.arange(39) + 5)
    samples = field(recorded, 1) + np.random.default_rng(0).normal(0, 0.001, (40, 256))
    quality = judged(recorded, wanted, samples, lambda at: field(at, 1))
    true = snr(field(wanted), 0.99 * field(wanted, 1))
    assert true - 6 < quality.expected_snr < true + 2
    assert any("clipped" in warning for warning in quality.warnings) == (peak > 1)


def test_a_constant_bias_is_no_signal():
    recorded, wanted = gather(10.0 * np.arange(40)), gather(10.0 * np.arange(39) + 5)
    quality = judged(recorded, wanted, flat(recorded) + 1, lambda at: flat(at) + 1)
    true = snr(flat(wanted), 0.99 * (flat(wanted) + 1) - 1)
    assert quality.expected_snr == pytest.approx(true, abs=0.1)


@pytest.mark.parametrize("power", [0, 1])
def test_a_direct_wave_that_grows_towards_unrecorded_offsets_counts_as_lost(power):
    def field(at, nearest=0):
        return flat(at) * (100 / np.maximum(at.offsets, nearest)[:, None]) ** power

    recorded, wanted = towed(100 + 12.5 * np.arange(30)), towed(12.5 * np.arange(1, 8))
    quality = judged(recorded, wanted, field(recorded), lambda at: field(at, 100))
    true = snr(field(wanted), 0.99 * field(wanted, 100))
    assert quality.expected_snr == pytest.approx(true, abs=2.5)


def test_errors_at_the_ends_of_a_short_gather_are_not_missed():
    def belief(at):
        return flat(at) * np.where(at.offsets[:, None] < 16, 0.5, 1)

    recorded, wanted = gather(10.0 * np.arange(24)), gather(10.0 * np.arange(23) + 5)
    assert not blind_traces(recorded)[:2].any()
    quality = judged(recorded, wanted, flat(recorded), belief)
    assert quality.blind_snr > 39 and quality.expected_snr < snr(flat(wanted), belief(wanted)) + 3


def test_a_shallow_reflection_is_not_taken_for_a_direct_wave():
    def field(at):
        return flat(at) * 240 / np.hypot(240, at.offsets)[:, None]

    recorded, wanted = towed(150 + 12.5 * np.arange(30)), towed(12.5 * np.arange(12))
    assert judged(recorded, wanted, field(recorded), field).expected_snr > 12
