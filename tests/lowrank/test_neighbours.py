"""Solves that draw on the slice at the frequency below: by starting from it, and by weighting."""

import cvxpy as cp
import numpy as np
import pytest
from wavefields import gaussian, low_rank, removed_snr, wavefield

from seisfill import SeisfillError, Status, complete_slice
from seisfill.geometry.sampling import keep_stations
from seisfill.lowrank.conjugate_gradients import solve_iteratively
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.primal_dual import PrimalDual
from seisfill.lowrank.problem import pose
from seisfill.lowrank.result import Factors
from seisfill.lowrank.weighted import WeightedPrimalDual
from seisfill.snr import snr

pytestmark = pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning", "error::RuntimeWarning")

WEIGHTED, SHAPE = "primal-dual+weighted", (12, 12, 10, 10)
CASES = {
    "shots": (SHAPE, keep_stations((12, 12), 0.6)),
    "receivers": (SHAPE, keep_stations((10, 10), 0.5)[None, None]),
    "scatter": (SHAPE, np.random.default_rng(0).random(SHAPE) < 0.3),
    "line": ((40, 40), keep_stations((40,), 0.6)),
}


def solve(truth, mask, neighbour=None, **options):
    solver = PrimalDual(subproblem="closed-form", **options)
    return solver.complete(pose(truth, mask, None, np.complex64, 0), neighbour)


@pytest.mark.parametrize("kind", CASES)
def test_a_warm_start_ends_where_a_random_one_does_in_fewer_sweeps(kind):
    shape, mask = CASES[kind]
    below, truth = solve(wavefield(shape, 14), mask, rank=10).factors, wavefield(shape, 15)
    cold, warm = solve(truth, mask, rank=12), solve(truth, mask, below, rank=12)
    assert warm.factors.left.shape[1] == 12
    assert warm.misfit == pytest.approx(cold.misfit, rel=0.03)
    assert removed_snr(truth, mask, warm) > removed_snr(truth, mask, cold) - 0.3
    assert len(warm.history) < 0.7 * len(cold.history)


def test_columns_that_the_neighbour_did_not_need_grow_again():
    mask, truth = keep_stations(SHAPE[:2], 0.3), low_rank(SHAPE, 5, seed=1)
    below = solve(low_rank(SHAPE, 1), mask, rank=6).factors
    result = solve(truth, mask, below, rank=6)
    assert result.status == Status.CONVERGED and removed_snr(truth, mask, result) > 25


def test_a_silent_neighbour_is_no_neighbour():
    shape, mask = CASES["line"]
    silent, truth = solve(np.zeros(shape), mask).factors, wavefield(shape)
    weighted = complete_slice(truth, mask, method=WEIGHTED, prior=silent)
    plain = complete_slice(truth, mask, method="primal-dual")
    np.testing.assert_array_equal(weighted.to_array(), plain.to_array())


@pytest.mark.parametrize(
    ("shape", "mask_shape"),
    [((5, 4, 4, 3), (5, 4, 1, 1)), ((5, 4, 4, 3), (1, 1, 4, 3)), ((6, 7), (6, 1))],
    ids=["shots", "receivers", "line"],
)
def test_the_weighted_subproblem_agrees_with_a_convex_solver(shape, mask_shape):
    rng, layout, eta = np.random.default_rng(3), matricize(None, shape), 0.95
    observed, mask = gaussian(rng, *shape), rng.random(mask_shape) < 0.65
    prior = Factors(*(gaussian(rng, size, 2) * [1, 0.2] for size in layout.shape), layout)
    matrix = WeightedPrimalDual(prior=prior).sampled(pose(observed, mask, None, complex, 0), layout)
    right = gaussian(rng, *matrix.columns.shape, 3)
    left = np.zeros((*matrix.rows.shape, 3), complex)
    for _ in range(60):
        left, _, _ = solve_iteratively(matrix.rows, left, right, eta, 1.0)
    found = matrix.factors(left, right)

    # The penalty as docs/grid-methods.md writes it.
    u, singular, _ = np.linalg.svd(prior.left @ prior.right.conj().T)
    trust = np.zeros(len(u))
    trust[:2] = singular[:2] / (singular[:2] + 0.02 * singular[0])
    root = np.sqrt(1 + 99 * (1 - trust))[:, None] * u.conj().T
    free = cp.Variable(found.left.shape, complex=True)
    known = layout.to_matrix(np.broadcast_to(mask, shape))
    residual = cp.multiply(known, free @ found.right.conj().T - layout.to_matrix(observed))
    fits = cp.norm(residual, "fro") <= eta * matrix.norm
    cp.Problem(cp.Minimize(cp.sum_squares(root @ free)), [fits]).solve()
    assert snr(free.value, found.left) > 50


def test_weighting_recovers_more_at_the_same_misfit():
    shape, mask = CASES["shots"]
    below, truth = solve(wavefield(shape, 14), mask, rank=12).factors, wavefield(shape, 15)
    plain = solve(truth, mask, rank=12)
    weighted = complete_slice(truth, mask, method=WEIGHTED, rank=12, prior=below)
    assert weighted.misfit == pytest.approx(plain.misfit, rel=0.05)
    assert removed_snr(truth, mask, weighted) > removed_snr(truth, mask, plain) + 2


def test_a_prior_that_has_nothing_to_do_with_the_slice_does_not_stop_its_recovery():
    mask, truth = keep_stations(SHAPE[:2], 0.4), low_rank(SHAPE, 3, seed=1)
    stranger = solve(low_rank(SHAPE, 3, seed=2), mask, rank=3).factors
    result = complete_slice(truth, mask, method=WEIGHTED, rank=3, prior=stranger)
    assert (
        removed_snr(truth, mask, result) > removed_snr(truth, mask, solve(truth, mask, rank=3)) - 1
    )


def test_the_factors_of_another_survey_are_refused():
    prior = solve(wavefield((40, 40)), CASES["line"][1], sweeps=1).factors
    with pytest.raises(SeisfillError, match="Give factors of the same survey"):
        complete_slice(wavefield(SHAPE), CASES["shots"][1], method=WEIGHTED, prior=prior)
