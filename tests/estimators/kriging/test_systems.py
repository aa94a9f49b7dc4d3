"""The compiled kriging against its plain NumPy form, and that against the formula written out."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from wavefields import gaussian

from seisfill.estimators.kriging import _simd, compiling
from seisfill.estimators.kriging.covariance import (
    TERMS,
    Hyperparameters,
    Lengths,
    Systems,
    Term,
    covariance,
    krige,
    plane_wave,
    plane_wave_count,
)
from seisfill.estimators.kriging.neighbours.search import first_distinct
from seisfill.estimators.kriging.points import points_of
from seisfill.traces import Positions

NEIGHBOURS = 20
MORE_TERMS = (*TERMS, Term("third", plane_wave(3), "receiver", 1, Lengths(1, 1, 1, 1, 1, 1)))


def random_case(seed, targets, terms=TERMS, bands=19, frequencies=2, count=NEIGHBOURS):
    rng = np.random.default_rng(seed)
    stacked = np.exp(rng.normal(-3.5, 1, (2, 7 * len(terms) + 1, bands))).astype("f4")
    return Hyperparameters.unstacked(stacked), Systems(
        points=rng.normal(size=(2, NEIGHBOURS + targets, 13)),
        stations=rng.integers(12, size=(2, NEIGHBOURS + targets, 2)),
        data=gaussian(rng, 2, frequencies, NEIGHBOURS, bands),
        wavenumbers=rng.normal(0, 2, (2, 1 + plane_wave_count(terms), 3, bands)),
        target_counts=np.array([targets, max(targets - 2, 1)]),
        neighbour_counts=np.full((2, bands), count),
    )


def assert_alike(terms, hyperparameters, systems):
    values, variances = _simd.krige(terms, hyperparameters, systems)
    expected, expected_variances = krige(terms, hyperparameters, systems)
    np.testing.assert_allclose(values, expected, atol=3e-4)
    real = np.arange(values.shape[2]) < systems.target_counts[:, None]
    first_bands = expected_variances[..., : variances.shape[2]]
    np.testing.assert_allclose(variances[real], first_bands[real], atol=3e-4)


def test_the_covariance_of_two_traces_is_the_documented_formula():
    points = points_of(Positions.of([0, 2], [10, 16]))  # midpoints 5 and 9, offsets 10 and 14
    terms = [Term("earth", plane_wave(1), None, 0, None), Term("shot", 0, "source", 0, None)]
    decay, wavenumbers = np.tile([0.01, 0.02, 0, 0, 0.05, 0], (2, 1)), [[0, 0, 0], [0.1, 0, 0.3]]
    stations = np.array([[0, 2], [1, 3]])
    matrix = covariance(terms, np.array([2.0, 5]), decay, points, stations, np.array(wavenumbers))
    between = 2 * (1 + 0.01 * 16 + 0.02 * 16 + 0.05 * 4) ** -4 * np.exp(1j * (0.1 * 4 + 0.3 * 4))
    np.testing.assert_allclose(matrix, [[7, between.conjugate()], [between, 7]])


@pytest.mark.parametrize("terms", [TERMS, TERMS[:1], MORE_TERMS], ids=["shipped", "one", "more"])
@pytest.mark.parametrize(("seed", "count"), [(0, NEIGHBOURS), (2, 17), (4, 1)])
def test_the_compiled_form_follows_any_table_of_terms(terms, seed, count):
    assert_alike(terms, *random_case(seed, 5 + seed, terms, count=count))


def test_a_band_with_no_neighbours_comes_out_as_zero():
    hyperparameters, systems = random_case(0, 3, bands=40)
    systems.neighbour_counts[0, 9:] = systems.neighbour_counts[1, 35:] = 0
    assert_alike(TERMS, hyperparameters, systems)


@pytest.mark.parametrize("count", [NEIGHBOURS, 11])
def test_leaving_out_equals_kriging_each_trace_from_the_others(count):
    hyperparameters, systems = random_case(5, 7, count=count)
    for column in systems.points, systems.stations:
        column[:, NEIGHBOURS:] = column[:, :7]
    assert_alike(TERMS, hyperparameters, systems._replace(left_out=True))


@pytest.mark.parametrize("terms", [TERMS, MORE_TERMS], ids=["shipped", "more"])
def test_the_gradient_is_that_of_finite_differences(terms):
    hyperparameters, systems = random_case(7, 1, terms, bands=2, frequencies=1)
    truth = gaussian(np.random.default_rng(0), 2, 2)
    errors, gradient = _simd.errors_and_gradient(terms, hyperparameters, systems, truth)
    stacked = hyperparameters.stacked().astype(float)

    def dense(step):
        moved = Hyperparameters.unstacked(stacked * np.exp(step)[:, None])
        return abs(krige(terms, moved, systems)[0][:, 0, 0] - truth) ** 2

    steps = 1e-5 * np.eye(stacked.shape[1])
    expected = np.stack([dense(step) - dense(-step) for step in steps], axis=1) / 2e-5
    np.testing.assert_allclose(errors, dense(0 * steps[0]), rtol=1e-3)
    np.testing.assert_allclose(gradient, expected, atol=1e-3 * abs(expected).max())


@pytest.mark.parametrize(("size", "count"), [(1, 3), (9, 16), (12, 21)])
def test_hermitian_systems_are_solved_as_by_lapack(size, count):
    rng = np.random.default_rng(size)
    factors, data = gaussian(rng, count, size, 2 * size), gaussian(rng, count, size)
    matrices = factors @ factors.conj().mT
    packed = matrices[:, *np.tril_indices(size)].T
    expected = np.linalg.solve(matrices, data[..., None])[..., 0]
    np.testing.assert_allclose(
        _simd.solve_hermitian(packed.real, packed.imag, data), expected, atol=1e-4
    )


def test_first_distinct_keeps_the_order():
    lists = np.random.default_rng(0).integers(-1, 6, (50, 9))
    for row, found in zip(lists.tolist(), first_distinct(lists, 5).tolist(), strict=True):
        assert found == [*(n for n in dict.fromkeys(row) if n >= 0), *[-1] * 5][:5]


def test_code_is_compiled_anew_when_what_it_takes_from_another_file_changes(tmp_path):
    shutil.copy(compiling.__file__, tmp_path)
    outer = "from compiling import compiled\nfrom inner import one\n"
    outer += "@compiled\ndef two(): return 2 * one()"
    (tmp_path / "outer.py").write_text(outer)

    def doubled(number):
        inner = f"from compiling import inlined\n@inlined\ndef one(): return {number}\n"
        (tmp_path / "inner.py").write_text(inner)
        words = [sys.executable, "-B", "-c", "from outer import two; print(two())"]
        return int(subprocess.check_output(words, cwd=tmp_path))

    assert [doubled(1), doubled(3)] == [2, 6]


def test_it_says_why_it_cannot_run_without_the_compiler(tmp_path):
    np.save(
        tmp_path / "in.npy",
        np.random.default_rng(0).normal(size=(9, 8, 32)) * (np.arange(9) != 4)[:, None, None],
    )
    words = [sys.executable, "-m", "seisfill", "interpolate", "in.npy", "out.npy", "--dt", "0.004"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode and "NUMBA_DISABLE_JIT is set" in done.stderr
    assert "Traceback" not in done.stderr
