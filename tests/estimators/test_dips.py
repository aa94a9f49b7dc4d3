"""Dips, against analytic answers."""

import numpy as np
import pytest
from wavefields import DT, gaussian, ricker

from seisfill.estimators.kriging.cells import Cells
from seisfill.estimators.kriging.dips import dip_cells, window_lags
from seisfill.estimators.kriging.estimator import MoveoutKriging
from seisfill.estimators.kriging.neighbours import Neighbours
from seisfill.estimators.kriging.steering import steer
from seisfill.estimators.kriging.waveform import Waveform
from seisfill.snr import snr
from seisfill.synthetic.layouts import Site, feathered_streamer
from seisfill.traces import Positions, Traces


def lags_of(traces, places, cells):
    values = cells.spectra(traces).reshape(len(traces), -1)[:, dip_cells(cells)].swapaxes(0, 1)
    conjugates = np.stack([values.real, -values.imag], axis=2)
    return window_lags(np.ascontiguousarray(conjugates[None]), places[None], cells)


def test_steering_is_a_phase_shift_of_the_chosen_cells_and_can_be_undone():
    rng = np.random.default_rng(0)
    spectra = gaussian(rng, 2, 5, 7, 11).astype("c8")
    levels, lags = rng.uniform(0.5, 4, (2, 2, 5, 7)).astype("f4")
    chosen = np.array([rng.permutation(77)[:64].reshape(2, 32) for _ in range(2)])
    sizes, counts = rng.uniform(1, 2, (2, 32)).astype("f4"), np.tile([5, 32], (2, 1))
    lanes, back = np.empty((2, 2, 5, 2, 32), "f4"), np.zeros_like(spectra)
    steer(spectra.view("f4"), levels, lags, 0.3, chosen, sizes, counts, lanes, False)
    steered = spectra / levels[..., None] * np.exp(0.3j * lags[..., None] * np.arange(11))
    for n in range(2):
        expected = steered[n].reshape(5, 77)[:, chosen[n]].swapaxes(0, 1) / sizes[n]
        np.testing.assert_allclose(lanes[n, :, :, 0] - 1j * lanes[n, :, :, 1], expected, atol=2e-4)
    lanes[:, :, :, 1] *= -1
    steer(back.view("f4"), levels, lags, 0.3, chosen, sizes, counts, lanes, True)
    assert np.count_nonzero(back) == 2 * 5 * 64
    np.testing.assert_allclose(back[back != 0], spectra[back != 0], atol=1e-4)


def test_a_dip_that_aliases_between_midpoints_is_found():
    x, y = 25.0 * (np.indices((3, 3)).reshape(2, -1).repeat(4, axis=1) - 1)
    places = np.column_stack([x, y, np.random.default_rng(0).normal(0, 10, len(x))])
    delays = places @ [8e-4, -3e-4, 1e-4]  # 20 ms a bin is over half the dominant period
    cells = Cells.of(ricker(0.25 + delays, 128))
    window = round(0.25 / DT / cells.hop)
    traces = ricker((window + 1) * cells.hop * DT + delays, cells.length)
    lags, semblance = lags_of(traces, places, cells)
    np.testing.assert_allclose(DT * lags[0, :, window], delays, atol=0.0015)
    assert semblance[0, window] > 0.9


def test_noise_is_not_steered():
    rng = np.random.default_rng(0)
    cells = Cells.of(ricker(np.array([0.25]), 128))
    noise = rng.normal(size=(64, cells.length)).astype("f4")
    assert not lags_of(noise, rng.normal(0, 30, (64, 3)), cells)[0].any()


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_dip_does_not_pass_for_moveout(seed):
    shots = 37.5 * np.arange(24).repeat(96)
    at = Positions.of(shots, shots - np.tile(100 + 12.5 * np.arange(96), 24))
    fold = 0.05 * np.sin(at.midpoints.real / 100)
    times = (np.hypot(time + fold, at.offsets / 2200) for time in (0.5, 0.62, 0.7, 0.85, 0.95))
    traces = Traces.of(sum(ricker(arrivals, 320) for arrivals in times), at, DT)
    waveform = Waveform.of(traces, Neighbours(at, 1e-3), 1.0, np.random.default_rng(seed))
    slowness = np.median(waveform.moveout.slowness[waveform.cells.hop :][160:240])
    assert 1 / (DT * slowness) == pytest.approx(2200, rel=0.03)


@pytest.mark.parametrize("misled", [False, True])
def test_steering_is_left_out_only_if_its_dips_are_wrong(monkeypatch, misled):
    def wrong(conjugates, places, cells):
        lags, semblance = window_lags(conjugates, places, cells)
        return lags + np.float32(misled * places[..., :1]), semblance

    monkeypatch.setattr("seisfill.estimators.kriging.patches.window_lags", wrong)
    shot, wanted = feathered_streamer(60, 96)  # reflections cross a flat direct wave
    site = Site(sample_count=256, noise=0.003)
    model = MoveoutKriging().fit(site.record(shot), wanted)
    assert model.parameters.waveform.steers != misled
    assert snr(site.traces(wanted[::9]), model.predict(wanted[::9]).samples) > 48


@pytest.mark.parametrize("seed", range(4))
def test_leftover_moveout_does_not_pass_for_a_dip(seed):
    """On one cable of a shot, midpoint and offset go together, so a steep dip fits much of it."""
    rng = np.random.default_rng(seed)
    shot, channel = rng.choice([-50.0, -25, 50, 75], 64), 12.5 * rng.integers(-5, 16, 64)
    places = np.column_stack([shot + channel / 2, rng.choice([0.0, 25], 64), channel])
    delays = 1.6e-4 * channel
    cells = Cells.of(ricker(0.25 + delays, 128))
    window = round(0.25 / DT / cells.hop)
    traces = ricker((window + 1) * cells.hop * DT + delays, cells.length)
    np.testing.assert_allclose(
        DT * lags_of(traces, places, cells)[0][0, :, window], delays, atol=0.002
    )
