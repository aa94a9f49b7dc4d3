"""The second pass for crossing dips: its solve, its gradient, and when it is used."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from wavefields import gaussian

from seisfill import MoveoutKriging
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.spectrum import pretraining
from seisfill.estimators.kriging.spectrum.aperture import Aperture, wavenumber_grid
from seisfill.snr import snr
from seisfill.synthetic.structure import StructuredEarth
from seisfill.traces import Positions, Traces


def random_aperture(rng, is_line):
    points = points_of(Positions.of(*rng.uniform(0, 300, (2, 25, 2)) @ [1, 1j]))
    return Aperture.of(points[:20], points[20:], points.mean(axis=0), is_line)


@pytest.mark.parametrize("is_line", [True, False])
def test_it_is_kriging_under_a_sum_of_plane_waves(is_line):
    rng = np.random.default_rng(0)
    aperture = random_aperture(rng, is_line)
    grid, places = (
        wavenumber_grid(aperture.shape),
        np.vstack([aperture.neighbours, aperture.targets]),
    )
    spectra = rng.dirichlet(np.full(len(grid), 0.1), 3).astype("f4")
    noise, data = rng.uniform(0.01, 0.1, (3, 2)).astype("f4"), gaussian(rng, 3, 20).astype("c8")
    found = aperture.krige(spectra, noise, data)
    for cell, spectrum in enumerate(spectra):
        matrix = np.exp(1j * (places[:, None] - places[:20]) @ grid.T) @ spectrum
        among = matrix[:20] + np.diag(noise[cell, 0] + noise[cell, 1] * aperture.remoteness**2)
        np.testing.assert_allclose(
            found[cell], matrix[20:] @ np.linalg.solve(among, data[cell]), atol=1e-3
        )


def test_the_gradient_of_pretraining_is_that_of_finite_differences():
    rng = np.random.default_rng(1)
    aperture, network = random_aperture(rng, True), pretraining.untrained(5, rng)
    features = rng.normal(size=(5, 4, np.prod(aperture.shape))).astype("f4")
    example = pretraining.Example(
        aperture, features, *(gaussian(rng, 4, n).astype("c8") for n in (20, 5))
    )
    for name, gradient in pretraining.loss_and_gradient(network, example)[1].items():
        step = (0.01 * gradient / np.linalg.norm(gradient)).astype("f4")
        up, down = (
            pretraining.loss_and_gradient(
                replace(network, **{name: network.weights[name] + s}), example
            )[0]
            for s in (step, -step)
        )
        assert (up - down) / 2 == pytest.approx(np.vdot(step, gradient), rel=0.05), name


def test_pretraining_lowers_its_loss_on_a_generated_survey():
    rng = np.random.default_rng(3)
    examples = list(pretraining.examples_of(rng))[:3]
    start = pretraining.untrained(len(examples[0].features), np.random.default_rng(0))
    after = pretraining.trained(examples, np.random.default_rng(0), steps=25)

    def loss(network):
        each = (one._replace(features=one.features.astype("f4")) for one in examples)
        return sum(pretraining.loss_and_gradient(network, one)[0] for one in each)

    assert loss(after) < 0.97 * loss(start)


def test_the_shipped_weights_are_small():
    assert len((files(pretraining.__package__) / "weights.npz").read_bytes()) < 200_000


@pytest.mark.parametrize("dip", [25, 0.5])
def test_it_is_used_on_a_faulted_earth_and_not_on_a_smooth_one(dip):
    shots, channels = np.indices((49, 32)).reshape(2, -1)
    at = Positions.of(25.0 * shots - 300, 25.0 * (shots - channels) - 500)
    earth = StructuredEarth(seed=7, dip=dip, extent=1200 + 0j, frequency=20, sample_count=160)
    truth, new = earth.traces(at), shots % 2 == 1
    model = MoveoutKriging(add_back=0).fit(Traces.of(truth, at, earth.dt)[~new], at[new])
    assert (model.parameters.mixing is not None) == (dip > 1)
    if model.parameters.mixing:
        first_only = replace(model, parameters=replace(model.parameters, mixing=None))
        both, first = (snr(truth[new], one.predict(at[new]).samples) for one in (model, first_only))
        assert both > first + 1.5
        assert (
            snr(model.predict(at[new]).samples[300], model.predict(at[new][[300]]).samples[0]) > 80
        )
