"""Statics and their solver, against dense and analytic answers."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.interpolate import BSpline
from wavefields import DT, ricker

from seisfill.estimators.kriging.estimator import MoveoutKriging
from seisfill.estimators.kriging.neighbours.search import Search
from seisfill.estimators.kriging.statics.partners import whitening
from seisfill.estimators.kriging.statics.regression import regress
from seisfill.estimators.kriging.statics.surfaces import Mesh
from seisfill.snr import snr
from seisfill.traces import Positions, Traces


def mixed(seed, sizes, rows=900, each=100):
    rng = np.random.default_rng(seed)
    design, sets = (
        rng.normal(0, 0.05, (rows, each * len(sizes))),
        np.arange(len(sizes)).repeat(each),
    )
    unknowns = rng.normal(0, np.repeat(sizes, each))
    return design, sets, unknowns, (design @ unknowns + rng.normal(size=rows)).astype("f4")


@pytest.mark.parametrize("seed", range(3))
def test_learning_comes_near_the_greatest_marginal_likelihood(seed):
    design, sets, _, values = mixed(seed, [2.0, 8.0], rows=500)

    def surprise(logs):
        covariance = (design * np.exp(2 * logs[sets])) @ design.T + np.eye(len(values))
        scale = values @ np.linalg.solve(covariance, values)
        return np.linalg.slogdet(covariance)[1] + len(values) * np.log(scale)

    best = np.exp(optimize.minimize(surprise, np.ones(2), method="BFGS", tol=0.1).x)
    dense = np.linalg.solve(design.T @ design + np.diag(best[sets] ** -2), design.T @ values)
    found, sizes = regress([sparse.csr_array(design)], sets, values, None)
    assert sizes[1] / sizes[0] == pytest.approx(best[1] / best[0], rel=0.15)
    assert snr(dense, found) > 17  # the loss is not quite Gaussian


def test_given_sizes_damp_as_a_dense_solve_does_and_outliers_have_little_say():
    design, sets, unknowns, values = mixed(0, sizes := np.array([1.0, 60.0]))
    dense = np.linalg.solve(design.T @ design + np.diag(sizes[sets] ** -2), design.T @ values)
    found, kept = regress([sparse.csr_array(design)], sets, values, sizes)
    assert snr(dense, found) > 45 and kept is sizes
    values[::50] += 100
    spoilt = np.linalg.solve(design.T @ design + np.diag(sizes[sets] ** -2), design.T @ values)
    robust = regress([sparse.csr_array(design)], sets, values, sizes)[0]
    assert snr(unknowns, robust) > snr(unknowns, spoilt) + 10


def test_whitening_takes_each_groups_own_dip_out_and_leaves_a_static_in():
    rng = np.random.default_rng(0)
    at = Positions.of(*rng.uniform(0, 60, (2, 51, 2)) @ [1, 1j] + [[0], [200]])
    groups = np.arange(51).reshape(3, 17)
    whiten = whitening(Search(at, 30.0), groups, np.ones(48))
    times = (at.midpoints[groups] * [[0.1], [0.2j], [-0.3]]).real + 0.1 * at.offsets[groups]
    dips, static = (times[:, :1] - times[:, 1:]).ravel(), np.eye(48)[20]
    assert np.linalg.norm(whiten @ dips) < 0.01 * np.linalg.norm(dips)
    assert 0.5 < np.linalg.norm(whiten @ static) < 1


def test_a_mesh_holds_scipys_splines_and_nothing_far_away():
    places = np.random.default_rng(0).uniform(-70, 40, (200, 2)) @ [1, 1j]
    mesh = Mesh.under(places, 12.0)
    spline = BSpline.basis_element(np.arange(-1.5, 2), extrapolate=False)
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


@pytest.mark.parametrize("own, weathering", [(0.002, 0), (0, 0.002)])
def test_a_kind_of_delay_that_the_survey_lacks_is_not_made_up(own, weathering):
    rng = np.random.default_rng(0)
    nodes, shots = (rng.uniform(0, 400, (count, 2)) @ [1, 1j] for count in (60, 80))
    at = Positions.of(shots.repeat(60), np.tile(nodes, 80))
    delays = np.add.outer(rng.normal(0, own, 80), rng.normal(0, own, 60)).ravel()
    for end in at.sources, at.receivers:
        delays += 2 * weathering * np.cos(end.real / 50) * np.sin(end.imag / 70)
    samples = sum(
        ricker(np.hypot(time + dip * at.midpoints.real, at.offsets / velocity) + delays, 128)
        for time, velocity, dip in ((0.15, 1800, 4e-5), (0.3, 2100, -6e-5))
    )
    model = MoveoutKriging().fit(Traces.of(samples, at, DT), at[:0])
    statics = model.data.statics
    surface = DT * np.std(statics.weathering.at(statics.stations.on_the_map))
    found = DT * statics.terms[statics.solved, 0].std(), surface
    np.testing.assert_allclose(found, (own, weathering), atol=0.0005)
    assert f"weathering {1e3 * surface:.2g} ms" in model.learnt("m").facts["statics"]
