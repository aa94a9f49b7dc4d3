from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from wavefields import gaussian

from seisfill.estimators.grid.slices.covariance import Covariance, is_on_lattice
from seisfill.estimators.grid.slices.gathers import Gathers
from seisfill.estimators.grid.slices.receivers import extrapolate, shifted
from seisfill.estimators.grid.slices.systems import plan, solve
from seisfill.lowrank.problem import pose
from seisfill.snr import snr

sizes = st.tuples(st.integers(1, 7), st.integers(1, 7))


def gathers_of(mask):
    return Gathers.of(pose(np.ones(mask.shape), mask, None, np.complex64, 0))


@given(
    sizes,
    sizes,
    st.sampled_from([0, 0.5, 1, 2]),
    st.sampled_from([0, 0.05, 0.6]),
    st.integers(0, 9),
)
def test_shared_factorisations_equal_one_solve_for_each_section(grid, spread, ratio, holes, seed):
    rng = np.random.default_rng(seed)
    shots = (rng.random(grid) < 0.6) | np.eye(*grid, dtype=bool)
    mask = shots[..., None, None] & (rng.random(grid + spread) >= holes)
    mask.flat[0] = True
    gathers = replace(gathers_of(mask), ratio=np.full(2, ratio))
    planes, count = gathers.to_planes(gathers.known), len(gathers.stations)
    known = planes.reshape(count, -1)
    values, root = gaussian(rng, *known.shape) * known, gaussian(rng, count, count)
    covariance = root @ root.conj().T + np.eye(count)

    batches = list(plan(gathers.stations[:, 0], planes))
    weights, left_out = solve(batches, covariance, values, known)
    solved = sorted(section for batch in batches for section in batch.sections)
    assert solved == np.flatnonzero(known.any(axis=0)).tolist()
    assert not weights[~known].any()
    for section in solved:
        seen, data = known[:, section], values[known[:, section], section]
        inverse = np.linalg.inv(covariance[np.ix_(seen, seen)])
        np.testing.assert_allclose(weights[seen, section], inverse @ data)
        if holes == 0:
            residuals = inverse @ data / inverse.diagonal()
            np.testing.assert_allclose(data - left_out[seen, section], residuals)


def test_learning_finds_a_known_wavenumber_and_nugget():
    rng = np.random.default_rng(0)
    x = np.sort(rng.choice(32, 16, replace=False))
    gathers = gathers_of(np.isin(np.arange(32), x)[:, None])
    wave = gaussian(rng, 300, 1) * np.exp(2j * np.pi * x * 20 / 128)
    values, stations = (wave + 0.1 * gaussian(rng, 300, 16)).T[..., None], gathers.stations
    _, model = Covariance.smooth(gathers).krige(stations, stations, values, values != 0, 60)
    assert model.spectrum.argmax() == 20
    # The noise is white, so it may sit in the nugget or in a flat floor of the spectrum.
    assert 0.004 < model.variance(np.array([[8, 0]]), stations[x != 8])[0] < 0.025


def test_fractional_shifts_match_the_analytic_wave_around_a_dead_trace():
    def wave(fractions):
        x, y = (np.arange(n) + fractions[:, [axis]] for axis, n in enumerate((20, 24)))
        return np.exp(0.7j * x[:, :, None] - 0.4j * y[:, None]) + np.exp(1j * y[:, None])

    fractions = np.array([[0, 0], [0.5, 0], [-0.25, 0.5]])
    known = np.ones((3, 20, 24), bool)
    known[2, 7, 9] = False
    found = shifted(wave(0 * fractions) * known, known, fractions)
    assert snr(wave(fractions)[known], found[known]) > 40


def test_extrapolation_continues_aliased_plane_waves_at_both_ends():
    x = np.arange(20)
    truth = (np.exp(2.8j * x) + 0.5 * np.exp(-1j * x))[None, :, None]
    covered = ((x >= 2) & (x < 17))[None, :, None].copy()
    gathers = truth * covered
    extrapolate(gathers, covered, ~covered)
    assert covered.all()
    assert snr(truth, gathers) > 25


def test_a_lattice_holds_the_skipped_stations_of_its_own_lines_only():
    stations = np.array([[1, 0], [1, 2], [3, 0], [5, 4], [7, 2]])
    targets = np.array([[3, 2], [2, 2], [3, 1], [9, 6]])
    assert is_on_lattice(targets, stations).tolist() == [True, False, False, True]
    along_a_line = np.array([[1, 0], [4, 0], [10, 0]])
    assert is_on_lattice(np.array([[7, 0], [8, 0]]), along_a_line).tolist() == [True, False]
