"""A noisy line over a known earth, and models that keep a known share of each of its parts."""

from dataclasses import dataclass

import numpy as np
import pytest
from wavefields import DT, ricker

from seisfill.estimators.base import Learnt, Prediction
from seisfill.holdout import blind_traces
from seisfill.traces import Positions, Traces
from seisfill.validation.assessment import assess
from seisfill.validation.checking import check
from seisfill.validation.forecast import forecast
from seisfill.validation.moveout import Bins, Moveout

pytestmark = pytest.mark.filterwarnings("error")
COUNT, NOISE, FOLD = 200, 0.1, 27
STRONG, WEAK = ((0.2, 1800), (0.7, 2600)), ((0.37, 2070), (0.45, 2200), (0.53, 2330))


def line(shots):
    sources = np.repeat(shots, 60)
    return Positions.of(sources, sources + 5.0 * np.tile(np.arange(60), len(shots)))


RECORDED, WANTED = line(5.0 * np.arange(120)), line(5.0 * np.arange(119) + 2.5)


def events(at, picks):
    return sum(ricker(np.hypot(time, at.offsets / velocity), COUNT) for time, velocity in picks)


def recorded(strength=1.0, seed=0):
    signal = strength * (events(RECORDED, STRONG) + 0.08 * events(RECORDED, WEAK))
    noise = np.random.default_rng(seed).normal(0, NOISE, signal.shape)
    return Traces.of((signal + noise).astype("f4"), RECORDED, DT)


@dataclass
class Keeps:
    """Its noise is flat after NMO and the same on every trace, as if all drew on one neighbour."""

    strong: float = 1.0
    weak: float = 1.0
    shared_noise: float = 0.0

    def predict(self, at):
        ghost = events(at, [(0.3, 1960), (0.6, 2440)])
        samples = self.strong * events(at, STRONG) + 0.08 * self.weak * events(at, WEAK)
        return Prediction(samples + self.shared_noise * ghost, np.full(len(at), 0.01))

    def with_traces(self, recorded):
        return self


def judged(model, traces, variance=0.01):
    evidence = check(model, traces, blind_traces(RECORDED), WANTED)
    part = forecast(evidence, np.full(len(WANTED), variance))
    return assess([part], method="known", learnt=Learnt({}))


def test_the_scan_finds_the_velocities_under_noise():
    moveout = Moveout.scanned(recorded(), Bins.of(RECORDED, 5).numbers(RECORDED))
    for time, velocity in STRONG:
        assert 1 / moveout.slowness[round(time / DT)] == pytest.approx(velocity, rel=0.08)


@pytest.mark.parametrize(("weak", "shared_noise"), [(1, 0), (0.5, 0), (0.5, 0.08)])
def test_the_amplitudes_are_found_whatever_noise_the_predictions_share(weak, shared_noise):
    quality = judged(Keeps(0.95, weak, shared_noise), recorded())
    assert quality.blind_snr < 6
    assert quality.amplitude_kept == pytest.approx(0.95, abs=0.015)
    assert quality.weak_amplitude_kept == pytest.approx(weak, abs=0.1)
    assert quality.times[1]["amplitude_kept"] == pytest.approx(0.95, abs=0.02)
    assert quality.times[4]["amplitude_kept"] == pytest.approx(weak, abs=0.15)
    assert [row["amplitude_kept"] for row in quality.offsets] == pytest.approx([0.95] * 8, abs=0.04)
    assert f"{quality.weak_amplitude_kept:.2f} of events under the noise" in quality.summary()
    assert any("keep only" in warning for warning in quality.warnings) == (weak < 1)


def test_shared_noise_counts_against_the_stack():
    quality = judged(Keeps(shared_noise=0.2), recorded())
    assert quality.stack_snr == pytest.approx(20 * np.log10(1 / 0.2), abs=1)
    signal = np.sum(events(RECORDED[:1], STRONG) ** 2)
    noise = 2 / 3 * NOISE**2 * COUNT / (2 * FOLD)  # linear interpolation takes a third off it
    assert quality.recorded_stack_snr == pytest.approx(10 * np.log10(signal / noise), abs=3.5)
    assert quality.stack_gain == quality.stack_snr - quality.recorded_stack_snr < 0


def test_traces_that_the_model_fades_have_less_amplitude():
    quality = judged(Keeps(), recorded(), variance=0.505)
    assert quality.amplitude_kept == pytest.approx(0.5, abs=0.02)


def test_nothing_was_recovered_only_if_the_stack_gains_nothing_either():
    faint = recorded(strength=0.15)
    good = judged(Keeps(0.15, 0.15), faint)
    assert good.expected_snr < 0.5 and good.stack_gain > 3
    assert good.warnings[0].startswith("Judge the new traces by their stack")
    for useless in (Keeps(0, 0), Keeps(0, 0, 0.05)):
        assert judged(useless, faint).warnings[0].startswith("Nothing was recovered")


def test_pure_noise_gives_no_figure_for_the_stack():
    quality = judged(Keeps(), recorded(strength=0))
    assert quality.stack_snr is quality.stack_gain is quality.weak_amplitude_kept is None


def test_quiet_traces_that_come_back_whole_draw_no_warning_however_badly_they_stack():
    def field(at):
        """A dipping and a slow linear event, neither of which NMO can flatten."""
        steep = ricker(0.3 + at.sources.real / 2500, COUNT) + ricker(at.offsets / 400, COUNT)
        return events(at, STRONG) + 0.05 * events(at, WEAK) + 0.5 * steep

    class Exact(Keeps):
        def predict(self, at):
            return Prediction(0.999 * field(at), np.full(len(at), 0.01))

    quality = judged(Exact(), Traces.of(field(RECORDED), RECORDED, DT))
    assert quality.weak_amplitude_kept is None or quality.weak_amplitude_kept > 0.99
    assert quality.stack_snr <= quality.expected_snr and not quality.warnings
