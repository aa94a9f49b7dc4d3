"""What every method promises."""

import numpy as np
import pytest
from wavefields import blanked, removed_snr, wavefield

from seisfill import SeisfillError, Spacing, Status, complete_slice
from seisfill.estimators.grid.methods import METHODS
from seisfill.geometry.sampling import keep_stations
from seisfill.snr import snr

pytestmark = pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning", "error::RuntimeWarning")

CASES = {
    "survey": (wavefield((9, 8, 7, 10), hz=8), keep_stations((9, 8), 0.4, seed=2)),
    "line": (wavefield((24, 31), hz=8), np.isin(np.arange(24), [2, 5, 9, 10, 15, 19], invert=True)),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.mark.parametrize("method", METHODS)
def test_recovers_without_seeing_the_removed_traces_in_any_units(method, case):
    truth, mask = case
    observed = blanked(truth, mask)
    before = observed.copy()
    result = complete_slice(observed, mask, method=method)
    np.testing.assert_array_equal(observed, before)
    assert (result.to_array().shape, result.to_array().dtype) == (truth.shape, np.complex64)
    assert removed_snr(truth, mask, result) > 10

    again = complete_slice(np.nan_to_num(observed, nan=7), mask, method=method)
    np.testing.assert_array_equal(again.to_array(), result.to_array())
    for scale in (1e-12, 1e12):
        scaled = complete_slice(observed * scale, mask, method=method).to_array()
        assert snr(result.to_array(), scaled / scale) > 60


@pytest.mark.parametrize("method", METHODS)
def test_an_all_zero_slice_gives_zeros(method, case):
    truth, mask = case
    result = complete_slice(np.zeros(truth.shape), mask, method=method, dtype=np.complex128)
    assert result.status == Status.ZERO_DATA
    assert result.to_array().dtype == np.complex128 and not result.to_array().any()


@pytest.mark.parametrize("method", ["auto", "primal-dual", "primal-dual+smooth", "lr-bpdn"])
@pytest.mark.parametrize(
    "shape", [(1, 1), (2, 2), (5, 1), (1, 6), (2, 2, 2, 2), (4, 3, 1, 1), (6, 1, 3, 4)]
)
def test_tiny_and_flat_grids_give_finite_answers(method, shape):
    mask = keep_stations(shape, 0.4, seed=1)
    assert np.isfinite(complete_slice(np.ones(shape), mask, method=method).to_array()).all()


@pytest.mark.parametrize("method", ["auto", "primal-dual", "lr-bpdn"])
def test_a_recorded_zero_is_data_and_not_a_gap(method):
    truth, mask = CASES["survey"]
    silent = truth.copy()
    silent[tuple(np.argwhere(mask)[7])] = 0
    fit = complete_slice(silent, mask, method=method, rank=30).to_array()
    assert np.abs(fit[tuple(np.argwhere(mask)[7])]).max() < 0.3 * np.abs(truth).max()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "primal_dual"}, "Did you mean 'primal-dual'"),
        ({"observed": np.ones((3, 3, 3))}, r"axes \(sx, sy, rx, ry\)"),
        ({"observed": np.full((9, 8, 7, 10), np.inf)}, "NaN or infinity"),
        ({"mask": np.ones((9, 8))}, "boolean"),
        ({"mask": np.ones((8, 9), bool)}, r"over the sources, \(9, 8\)"),
        ({"mask": np.zeros((9, 8), bool)}, "all False"),
        ({"rank": 0}, "whole number"),
        ({"rank": 2.5}, "whole number"),
        ({"rank": 64, "method": "lr-bpdn"}, "at most 63"),
        ({"rank": 64}, "at most 63"),
        ({"eta": 3}, "from 0 to below 1"),
        ({"eta": "3e-2"}, "from 0 to below 1"),
        ({"seed": -1}, "0 or more"),
        ({"dtype": float}, "complex64 or complex128"),
        ({"spacing": Spacing((25,), (25,))}, "2 positive"),
        ({"method": "kriging+terms"}, "Unknown method"),
        ({"method": "lr-bpdn", "precondition": "false"}, "True or False"),
        ({"method": "primal-dual", "sweeps": 3, "tolerance": 1}, "tolerance would have no effect"),
        (
            {"method": "primal-dual", "subproblem": "closed-form", "inner_iterations": 5},
            "no effect",
        ),
        ({"method": "primal-dual+weighted", "prior": np.ones(3)}, "Give the `factors`"),
        ({"sweeps": 3}, "auto takes no sweeps.*primal-dual"),
        ({"method": "primal-dual", "sweep": 3}, "Did you mean 'sweeps'"),
        ({"method": "primal-dual", "schedule": "fast"}, "geometric, printed, fixed"),
        ({"method": "lr-bpdn", "matricization": "midpoint-offset"}, "does not fit"),
    ],
)
def test_bad_arguments_name_their_cause(change, message):
    truth, mask = CASES["survey"]
    with pytest.raises(SeisfillError, match=message):
        complete_slice(**{"observed": truth, "mask": mask, **change})
