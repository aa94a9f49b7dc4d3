"""Dips, against analytic answers."""

import numpy as np

from seisfill.estimators.kriging.cells import Cells
from seisfill.estimators.kriging.dips import window_lags
from seisfill.estimators.kriging.estimator import MoveoutKriging
from seisfill.snr import snr
from seisfill.synthetic.layouts import Site, feathered_streamer
from tests.wavefields import DT, ricker


def test_a_dip_that_aliases_between_midpoints_is_found():
    x, y = 25.0 * (np.indices((3, 3)).reshape(2, -1).repeat(4, axis=1) - 1)
    places = np.column_stack([x, y, np.random.default_rng(0).normal(0, 10, len(x))])
    delays = places @ [8e-4, -3e-4, 1e-4]  # 20 ms a bin is over half the dominant period
    cells = Cells.of(ricker(0.25 + delays, 128))
    window = round(0.25 / DT / cells.hop)
    traces = ricker((window + 1) * cells.hop * DT + delays, cells.length)
    lags, semblance = window_lags(cells.spectra(traces)[None], places[None], cells)
    np.testing.assert_allclose(DT * lags[0, :, window], delays, atol=0.0015)
    assert semblance[0, window] > 0.9


def test_noise_is_not_steered():
    rng = np.random.default_rng(0)
    cells = Cells.of(ricker(np.array([0.25]), 128))
    noise = rng.normal(size=(1, 64, cells.length)).astype("f4")
    assert not window_lags(cells.spectra(noise), rng.normal(0, 30, (1, 64, 3)), cells)[0].any()


def test_steering_is_left_out_where_reflections_cross_a_flat_direct_wave():
    shot, wanted = feathered_streamer(60, 96)
    site = Site(sample_count=256, noise=0.003)
    model = MoveoutKriging().fit(site.record(shot), wanted)
    assert snr(site.traces(wanted[::9]), model.predict(wanted[::9]).samples) > 50  # steered, 45
