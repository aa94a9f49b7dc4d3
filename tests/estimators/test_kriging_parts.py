"""Dips, surfaces and the weathering, against analytic answers."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from seisfill.estimators.kriging.cells import Cells
from seisfill.estimators.kriging.dips import window_lags
from seisfill.estimators.kriging.estimator import MoveoutKriging
from seisfill.estimators.kriging.surfaces import Mesh
from seisfill.snr import snr
from seisfill.synthetic.layouts import Site, feathered_streamer
from seisfill.traces import Positions, Traces

DT = 0.004


def ricker(arrivals, count, hertz=28):
    lag = (np.pi * hertz * (DT * np.arange(count) - arrivals[:, None])) ** 2
    return ((1 - 2 * lag) * np.exp(-lag)).astype("f4")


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


@pytest.mark.parametrize("degree", [1, 2])
def test_a_mesh_holds_scipys_splines_and_nothing_far_away(degree):
    places = np.random.default_rng(0).uniform(-70, 40, (200, 2)) @ [1, 1j]
    mesh = Mesh.under(places, 12.0, degree)
    half = (degree + 1) / 2
    spline = BSpline.basis_element(np.arange(-half, half + 1), extrapolate=False)
    apart = (places[:, None] - mesh.places) / 12
    expected = np.nan_to_num(spline(apart.real) * spline(apart.imag))
    np.testing.assert_allclose(mesh.basis(places).toarray(), expected, atol=1e-6)
    assert not mesh.basis(np.array([900 + 5j, 1e30j])).sum()


def test_shots_in_a_hole_get_the_weathering_that_the_receivers_there_saw():
    rng = np.random.default_rng(0)
    nodes, shots = (rng.uniform(0, 500, (count, 2)) @ [1, 1j] for count in (70, 110))
    hole = abs(shots - (250 + 250j)) < 130
    own = np.add.outer(rng.normal(0, 0.001, 110) * ~hole, rng.normal(0, 0.001, 70)).ravel()
    at = Positions.of(shots.repeat(70), np.tile(nodes, 110))
    ends = np.array([at.sources, at.receivers])
    delays = own + 0.01 * np.exp(-((abs(ends - (250 + 250j)) / 90) ** 2)).sum(axis=0)
    truth = sum(
        ricker(np.hypot(time + dip * at.midpoints.real, at.offsets / velocity) + delays, 128)
        for time, velocity, dip in ((0.15, 1800, 4e-5), (0.3, 2100, 6e-5))
    )
    new = hole.repeat(70)
    model = MoveoutKriging().fit(Traces.of(truth[~new], at[~new], DT), at[new])
    assert snr(truth[new], model.predict(at[new]).samples) > 5  # 3 dB by stations alone


def test_steering_is_left_out_where_reflections_cross_a_flat_direct_wave():
    shot, wanted = feathered_streamer(60, 96)
    site = Site(sample_count=256, noise=0.003)
    model = MoveoutKriging().fit(site.record(shot), wanted)
    assert snr(site.traces(wanted[::9]), model.predict(wanted[::9]).samples) > 50  # steered, 45
