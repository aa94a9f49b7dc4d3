"""Models whose error is known by construction, so that the estimate has a right value."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from seisfill.estimators.base import Learnt, Prediction
from seisfill.estimators.mean import PlainMean
from seisfill.holdout import blind_traces
from seisfill.snr import snr
from seisfill.traces import Positions, Traces
from seisfill.validation.assessment import assess
from seisfill.validation.checking import check, fit_and_check
from seisfill.validation.forecast import forecast

pytestmark = pytest.mark.filterwarnings("error")
DT, STATIONS = 0.004, 10.0 * np.arange(40)
TIMES = DT * np.arange(64)


def line(shots, receivers=STATIONS):
    return Positions.of(np.repeat(shots, len(receivers)), np.tile(receivers, len(shots)))


def field(at):
    phase = 2 * np.pi * 31.25 * TIMES + at.sources.real[:, None] / 25
    return (np.sin(phase) / (1 + at.offsets[:, None] / 50)).astype(np.float32)


RECORDED, WANTED = line(STATIONS), line(STATIONS[:-1] + 5)


@dataclass
class Faulty:
    """Gives the field less a share of it."""

    share: object = lambda at: 0.01

    def predict(self, at):
        return Prediction(field(at) * (1 - self.share(at)), np.full(len(at), 1e-4))

    def with_traces(self, recorded):
        return self


def judged(model=None, wanted=WANTED, variance=1e-4, recorded=RECORDED, spoil=None, **options):
    blind, samples = blind_traces(recorded), field(recorded)
    if spoil:
        spoil(samples, np.flatnonzero(blind))
    evidence = check(model or Faulty(), Traces.of(samples, recorded, DT), blind, wanted)
    parts = [forecast(evidence, np.broadcast_to(variance, len(wanted)))]
    return assess(parts, method="faulty", learnt=Learnt({"it": 1.0}), **options)


def test_the_figures_are_those_of_the_known_error_by_time_and_offset():
    quality = judged(Faulty(lambda at: np.where(TIMES < 0.127, 0.01, 0.1)))
    assert [row["expected_snr"] for row in quality.times] == pytest.approx(
        [40] * 4 + [20] * 4, abs=0.01
    )
    assert [quality.expected_snr, quality.median_trace_snr] == pytest.approx([22.97] * 2, abs=0.01)

    model = Faulty(lambda at: 0.003 * 10 ** (at.offsets[:, None] / 200))
    quality = judged(model)
    true = snr(field(WANTED), model.predict(WANTED).samples)
    assert quality.expected_snr == pytest.approx(true, abs=1.5)
    assert quality.offsets[0]["expected_snr"] > 48 and quality.offsets[-1]["expected_snr"] < 28
    assert quality.blind_traces == 4 * 40 and quality.held_out == "shots"
    assert not quality.warnings
    assert json.loads(json.dumps(quality.to_dict(), allow_nan=False))["version"] == 1


def test_the_gain_is_over_the_mean_of_the_two_neighbouring_shots():
    gain = 40 + 20 * np.log10(1 - np.cos(10 / 25))
    recorded, wanted = (
        Positions.of(at.sources, at.sources + at.receivers / 2) for at in (RECORDED, WANTED)
    )
    quality = judged(recorded=recorded, wanted=wanted)
    assert quality.gain_over_mean == pytest.approx(gain, abs=0.1)
    assert f"{gain:+.1f} dB" in quality.summary()
    assert "does not beat the plain mean" in judged(Faulty(lambda at: 0.25)).warnings[0]


def test_variance_lowers_the_figure_in_full_and_raises_it_only_in_part():
    harder, easier = (judged(variance=variance) for variance in (1e-3, 1e-5))
    assert harder.expected_snr == pytest.approx(30, abs=0.1)
    assert 43 < easier.expected_snr < 49.9
    assert judged(Faulty(lambda at: 0.5), variance=1e-9).expected_snr < 6.02 + 2.5
    assert harder.blind_snr == easier.blind_snr == pytest.approx(40, abs=0.01)
    assert harder.median_trace_snr == pytest.approx(30, abs=0.1)


def test_what_is_not_predicted_at_all_does_not_improve_in_easier_gaps():
    late = judged(Faulty(lambda at: np.where(TIMES < 0.127, 0.01, 1)), variance=1e-6).times
    assert late[0]["expected_snr"] > 41 and late[-1]["expected_snr"] == pytest.approx(0, abs=1e-3)

    def add_a_tone(samples, _):
        samples += field(RECORDED).std(axis=1, keepdims=True) * (-1) ** np.arange(64)

    assert judged(variance=1e-6, spoil=add_a_tone).expected_snr == pytest.approx(3.01, abs=0.01)


def test_the_static_of_a_blind_shot_counts_only_in_part_and_a_random_delay_in_full():
    def delayed(delays):
        def spoil(samples, blind):
            shift = np.exp(-2j * np.pi * np.outer(delays, np.fft.rfftfreq(64, DT)))
            samples[blind] = np.fft.irfft(np.fft.rfft(samples[blind]) * shift)

        quality = judged(Faulty(lambda at: 0.1), spoil=spoil)
        assert quality.blind_snr == pytest.approx(-20 * np.log10(abs(np.exp(0.3j) - 0.9)), abs=0.01)
        return quality.expected_snr - quality.blind_snr

    delay = 0.3 / (2 * np.pi * 31.25)
    assert 6.5 < delayed(np.full(160, delay)) < 8.5  # of the 9.6 dB that the static costs
    assert 0 <= delayed(delay * np.random.default_rng(0).choice([-1, 1], 160)) < 1


def test_a_target_far_from_all_data_gets_a_low_figure_and_a_warning():
    wanted = Positions.joined(WANTED, Positions.of([9000], [9100]))
    quality = judged(wanted=wanted, variance=np.r_[np.full(len(WANTED), 1e-4), 1])
    assert quality.source_snr[-1] < 0.1 and quality.source_snr[:-1].min() > 39.9
    assert quality.median_trace_snr == pytest.approx(40, abs=0.01)
    assert quality.warnings[0].startswith("1 of the 1,561 new traces lie too far")


@pytest.mark.parametrize("factor", [300, -1])
def test_wild_blind_traces_do_not_rule_the_figure(factor):
    def spoil(samples, blind):
        samples[blind[::50]] *= factor

    assert judged(spoil=spoil).expected_snr == pytest.approx(40, abs=0.1)


def test_the_gathers_to_show_are_whole_blind_shots_beside_their_own_predictions():
    at = line(10.0 * np.arange(200), 10.0 * np.arange(150))
    blind = blind_traces(at)
    evidence = check(Faulty(), Traces.of(field(at), at, DT), blind, WANTED)
    assert len(evidence.gathers) == 3 and len(evidence.blind) < blind.sum()
    for gather in evidence.gathers:
        assert len(gather.samples) == 150 and set(gather.positions.sources) < set(at.sources[blind])
        np.testing.assert_allclose(gather.predicted, 0.99 * gather.samples, rtol=1e-6)


def test_sources_on_a_grid_keep_its_shape():
    cells = np.arange(39).repeat(40) * 2 + 1
    found = judged(stations=(cells, (40, 2))).source_snr
    assert np.isnan(found[:, 0]).all() and found[:-1, 1] == pytest.approx(40, abs=0.01)


def test_components_count_alike_whatever_their_units():
    blind, parts = blind_traces(RECORDED), []
    for unit, share in ((1e6, 0.01), (1, 0.1)):
        model = Faulty(lambda at, unit=unit, share=share: 1 - unit * (1 - share))
        evidence = check(model, Traces.of(unit * field(RECORDED), RECORDED, DT), blind, WANTED)
        parts.append(forecast(evidence, np.full(len(WANTED), 1e-4)))
    quality = assess(parts, method="faulty", learnt=Learnt({}))
    assert quality.expected_snr == pytest.approx(22.97, abs=0.01)


@pytest.mark.parametrize("variance", [1e-7, 1e-4])
def test_what_a_band_leaves_out_stays_lost_in_easier_gaps(variance):
    blind, outside = blind_traces(RECORDED), np.cos(2 * np.pi * 62.5 * TIMES)
    samples = field(RECORDED) + outside / (1 + RECORDED.offsets[:, None] / 50)
    evidence = check(Faulty(), Traces.of(samples.astype("f4"), RECORDED, DT), blind, WANTED)
    part = forecast(evidence, np.full(len(WANTED), variance))
    quality = assess([part], method="faulty", learnt=Learnt({}))
    figures = [row["expected_snr"] for row in quality.times]
    figures += [quality.expected_snr, quality.median_trace_snr]
    assert figures == pytest.approx([3.01] * 10, abs=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": Faulty(lambda at: 1.0)}, "Nothing was recovered"),
        ({"model": Faulty(lambda at: 0.5)}, "promise only 6.0 dB in total"),
        (
            {"model": Faulty(lambda at: np.where(at.offsets[:, None] < 50, 0.01, 0.5))},
            "dB for the median trace",
        ),
        ({"model": Faulty(lambda at: 1.0), "bins": np.arange(4)}, "leaves out 100%"),
        ({"recorded": line(STATIONS[:1])}, "unchecked"),
        ({"denoised": 0.3}, "Denoising took 30%"),
    ],
)
def test_each_reason_for_distrust_is_given(options, words):
    quality = judged(**options)
    assert words in quality.warnings[0]
    json.dumps(quality.to_dict(), allow_nan=False)


def test_with_nothing_wanted_the_blind_traces_speak_for_themselves():
    recorded = Traces.of(field(RECORDED), RECORDED, DT)
    model, evidence = fit_and_check(PlainMean(), recorded, WANTED[:0])
    part = forecast(evidence, np.zeros(0))
    quality = assess([part], method="mean", learnt=model.learnt("m"))
    blind = RECORDED[blind_traces(RECORDED)]
    assert quality.blind_snr == pytest.approx(snr(field(blind), model.predict(blind).samples))
    assert abs(quality.gain_over_mean) < 1e-6 and quality.source_snr.size == 0


@pytest.mark.parametrize("seed", range(60))
def test_any_handful_of_traces_gets_a_sound_verdict(seed):
    """Repeated positions, boreholes, stacks, silence and nothing wanted are all among these."""
    rng = np.random.default_rng(seed)

    def scatter(count):
        sources, receivers, depths = (rng.integers(n, size=count) * 10.0 for n in choices)
        return Positions(sources + 0j, (receivers * 1j + sources * moving), depths)

    choices, moving = rng.choice([1, 1, 3, 9, 40], 3), rng.integers(2)
    at, wanted = scatter(rng.choice([1, 2, 5, 30, 200])), scatter(rng.choice([0, 1, 20]))
    samples = rng.standard_normal((len(at), rng.choice([1, 9]))) * rng.choice([0, 1e-20, 1e15])
    model, evidence = fit_and_check(PlainMean(), Traces.of(samples, at, DT), wanted, seed)
    assert len(model.recorded) >= len(at) / 2
    variance = model.predict(wanted).variance if len(wanted) else np.zeros(0)
    part = forecast(evidence, variance)
    quality = assess([part], method="mean", learnt=model.learnt("m"))
    json.dumps(quality.to_dict(), allow_nan=False)
    assert quality.warnings and len(part.snr) == len(wanted)


def test_only_the_dug_trials_go_without_the_add_back():
    class AddsBack(Faulty):
        def least_squares(self):
            return Faulty(lambda at: 0.1)

    @dataclass
    class Wrapper:
        inner: object

        def predict(self, at):
            return self.inner.predict(at)

        def with_traces(self, recorded):
            return self

    assert judged(Wrapper(AddsBack())).blind_snr == pytest.approx(40, abs=0.01)
    dead_receiver = line(STATIONS, np.array([105.0]))
    assert judged(Wrapper(AddsBack()), dead_receiver).blind_snr == pytest.approx(20, abs=0.01)
