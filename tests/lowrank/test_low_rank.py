import weakref

import cvxpy as cp
import numpy as np
import pytest
from wavefields import blanked, everywhere, gaussian, low_rank, removed_snr, wavefield

from benchmarks.dense import algorithm_2, level_set
from seisfill import SeisfillWarning, Status, complete_slice
from seisfill.geometry.sampling import keep_stations
from seisfill.lowrank.conjugate_gradients import solve_iteratively
from seisfill.lowrank.matricization import matricize
from seisfill.lowrank.problem import pose
from seisfill.lowrank.sampled import sample
from seisfill.lowrank.solver import balancing
from seisfill.lowrank.subproblem import Subproblem
from seisfill.snr import snr
from seisfill.synthetic.survey import SyntheticSurvey

SOLVERS = [
    pytest.param({"method": "primal-dual"}, id="primal-dual"),
    pytest.param({"method": "primal-dual", "subproblem": "closed-form"}, id="closed-form"),
    pytest.param({"method": "lr-bpdn"}, id="lr-bpdn"),
]


class Small:
    """One subproblem, both on the kernels and as plain matrices."""

    def __init__(self, shape, mask_shape, rank=3):
        rng = np.random.default_rng(3)
        observed, mask = gaussian(rng, *shape), rng.random(mask_shape) < 0.65
        layout = matricize(None, shape)
        self.matrix = sample(pose(observed, mask, None, complex, 0), layout)
        self.mask = layout.to_matrix(np.broadcast_to(mask, shape))
        self.data = layout.to_matrix(observed) * self.mask / self.matrix.norm
        side = self.matrix.rows
        self.left = 0.1 * gaussian(rng, *side.shape, rank)
        self.right = gaussian(rng, *self.matrix.columns.shape, rank)
        self.dense_right = self.right.reshape(-1, rank)
        self.subproblem = Subproblem.of(side.grams(self.right), side.data_times(self.right))

    def by_cvxpy(self, eta):
        left = cp.Variable((len(self.data), self.right.shape[-1]), complex=True)
        residual = cp.multiply(self.mask, left @ self.dense_right.conj().T) - self.data
        cp.Problem(cp.Minimize(cp.sum_squares(left)), [cp.norm(residual, "fro") <= eta]).solve()
        return left.value.reshape(self.left.shape)


BLOCKS, LINE = ((5, 4, 2, 3), (5, 4, 1, 1)), ((6, 7), (6, 7))


@pytest.mark.parametrize("case", [BLOCKS, LINE])
@pytest.mark.parametrize("eta", [0.0, 0.5, 0.95, 2.0])
@pytest.mark.parametrize("iterations", [1, 2, 50])
def test_reduced_iterates_equal_the_dense_transcription(case, eta, iterations):
    small = Small(*case)
    norm = np.linalg.norm(small.dense_right, 2)
    found, misfit, _ = small.subproblem.primal_dual(small.left, eta, norm, iterations)
    start = small.left.reshape(-1, 3)
    dense = algorithm_2(small.data, small.mask, start, small.dense_right, eta, iterations)
    np.testing.assert_allclose(found.reshape(dense.shape), dense, atol=1e-12)
    assert misfit == pytest.approx(small.matrix.rows.misfit(found, small.right))


@pytest.mark.parametrize("case", [BLOCKS, LINE])
def test_subproblem_agrees_with_a_convex_solver(case):
    small = Small(*case)
    expected = small.by_cvxpy(0.9)
    norm = np.linalg.norm(small.dense_right, 2)
    assert snr(expected, small.subproblem.closed_form(0.9)[0]) > 60
    assert snr(expected, small.subproblem.primal_dual(small.left, 0.9, norm, 1000)[0]) > 60


def test_subproblem_with_holes_converges_to_the_convex_solution():
    small = Small((5, 4, 2, 3), (5, 4, 2, 3))
    side, left = small.matrix.rows, small.left
    assert not small.matrix.inner_blocks
    for _ in range(30):
        left, misfit, _ = solve_iteratively(side, left, small.right, 0.92, 1.05)
    assert misfit == pytest.approx(0.92, rel=1e-3)
    assert snr(small.by_cvxpy(0.92), left) > 50


@pytest.mark.parametrize("solver", SOLVERS)
def test_whole_problem_agrees_with_nuclear_norm_minimisation(solver):
    truth = low_rank((5, 4, 2, 3), 2) + 0.1 * gaussian(np.random.default_rng(1), 5, 4, 2, 3)
    mask, layout = keep_stations((5, 4), 0.3, seed=1), matricize(None, truth.shape)
    known = layout.to_matrix(everywhere(mask, truth.shape))
    data = layout.to_matrix(truth) * known
    effort = {"tolerance": 1e-3} if solver["method"] == "lr-bpdn" else {"sweeps": 150}
    result = complete_slice(truth, mask, rank=6, eta=0.2, dtype=complex, **solver, **effort)
    assert result.misfit == pytest.approx(0.2, rel=0.03)

    matrix = cp.Variable(data.shape, complex=True)
    fits = cp.norm(cp.multiply(known, matrix) - data, "fro") <= result.misfit * np.linalg.norm(data)
    least = cp.Problem(cp.Minimize(cp.normNuc(matrix)), [fits]).solve(cp.CLARABEL)
    found = layout.to_matrix(result.to_array())
    assert np.linalg.norm(found, "nuc") == pytest.approx(least, rel=2e-3)
    assert snr(matrix.value, found) > 30


@pytest.mark.parametrize("precondition", [True, False])
def test_level_set_ends_where_a_dense_transcription_does(precondition):
    truth = low_rank((6, 5, 3, 4), 2) + 0.1 * gaussian(np.random.default_rng(1), 6, 5, 3, 4)
    mask, layout = keep_stations((6, 5), 0.3), matricize(None, truth.shape)
    known = layout.to_matrix(everywhere(mask, truth.shape))
    data = layout.to_matrix(truth) * known
    norm = np.linalg.norm(data)
    expected = norm * level_set(data / norm, known, 4, 0.1, newton_steps=15, iterations=100)
    options = {"rank": 4, "eta": 0.1, "tolerance": 1e-3, "precondition": precondition}
    found = complete_slice(truth, mask, method="lr-bpdn", **options)
    assert snr(expected, layout.to_matrix(found.to_array())) > 50


@pytest.mark.parametrize(("rank", "status"), [(24, "converged"), (4, "eta-not-reached")])
def test_both_solvers_stop_at_the_same_answer(rank, status):
    truth, mask = wavefield((14, 14, 12, 12)), keep_stations((14, 14), 0.6)
    patient = complete_slice(truth, mask, method="primal-dual", rank=rank, sweeps=60)
    for method in ("primal-dual", "lr-bpdn"):
        result = complete_slice(truth, mask, method=method, rank=rank)
        assert result.status == status
        assert removed_snr(truth, mask, result) == pytest.approx(
            removed_snr(truth, mask, patient), abs=0.4
        )


@pytest.mark.parametrize("method", ["primal-dual", "lr-bpdn"])
def test_no_solver_stops_because_noise_holds_up_its_misfit(method):
    survey = SyntheticSurvey((24, 24), (15, 15), sample_count=256, noise=0.1)
    mask = keep_stations((24, 24), 0.7)
    result = complete_slice(survey.recording(20, mask), mask, method=method, rank=10)
    assert result.status == Status.ETA_NOT_REACHED
    assert removed_snr(survey.signal(20), mask, result) == pytest.approx(22.6, abs=0.3)


def test_lr_bpdn_does_not_stop_at_a_saddle():
    truth = SyntheticSurvey((16, 16), (41, 41), spacing=60.0, sample_count=384).signal(3)
    mask = keep_stations((16, 16), 0.5, seed=6)
    result = complete_slice(truth, mask, method="lr-bpdn", rank=5, seed=6)
    assert removed_snr(truth, mask, result) == pytest.approx(29.4, abs=0.3)


SHAPE = (12, 11, 10, 9)
MASKS = {
    "sources": keep_stations((12, 11), 0.5),
    "receivers": keep_stations((10, 9), 0.4)[None, None],
    "both": keep_stations((12, 11), 0.3)[..., None, None] & keep_stations((10, 9), 0.3),
    "scatter": np.random.default_rng(0).random(SHAPE) < 0.3,
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", MASKS)
def test_a_low_rank_matrix_is_recovered_exactly(solver, kind):
    truth, mask = low_rank(SHAPE, 3), MASKS[kind]
    result = complete_slice(blanked(truth, mask), mask, rank=3, eta=1e-5, dtype=complex, **solver)
    assert removed_snr(truth, mask, result) > 85


def test_growing_the_rank_loses_nothing():
    truth, mask = wavefield((14, 14, 12, 12)), keep_stations((14, 14), 0.6)
    fixed, grown = (
        complete_slice(truth, mask, method="primal-dual", rank=20, grow_rank=grow)
        for grow in (False, True)
    )
    assert grown.factors.left.shape == (168, 20)
    assert removed_snr(truth, mask, grown) > removed_snr(truth, mask, fixed) - 0.2 > 20


def test_the_slow_schedule_recovers_more_than_the_printed_one():
    truth, mask = wavefield((14, 14, 12, 12)), keep_stations((14, 14), 0.7)
    slow, printed = (
        complete_slice(truth, mask, method="primal-dual", rank=30, schedule=name, sweeps=15)
        for name in ("geometric", "printed")
    )
    assert [step.misfit for step in slow.history[:3]] == pytest.approx([0.7, 0.49, 0.343], rel=0.02)
    assert printed.history[2].misfit < 0.05
    assert removed_snr(truth, mask, slow) > removed_snr(truth, mask, printed) + 2


def test_with_no_relaxation_at_all_the_data_are_fitted_and_little_is_recovered():
    truth = SyntheticSurvey(sources=(24, 24), receivers=(13, 13)).signal(30)
    mask, options = keep_stations((24, 24), 0.7), {"rank": 16, "subproblem": "closed-form"}
    relaxed, none = (
        complete_slice(truth, mask, method="primal-dual", schedule=name, sweeps=15, **options)
        for name in ("geometric", "none")
    )
    assert none.misfit < 1.5 * relaxed.misfit
    assert removed_snr(truth, mask, none) < removed_snr(truth, mask, relaxed) - 15


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unreachable_eta_is_reported_with_the_true_misfit(solver):
    truth, mask = gaussian(np.random.default_rng(0), *SHAPE), MASKS["sources"]
    result = complete_slice(truth, mask, rank=2, eta=0.03, **solver)
    misfit = np.linalg.norm((result.to_array() - truth)[mask]) / np.linalg.norm(truth[mask])
    assert result.status == Status.ETA_NOT_REACHED
    assert result.misfit == pytest.approx(misfit, rel=1e-4)
    assert 0.9 < misfit < 1


def test_the_source_matricization_recovers_nothing_and_says_so():
    truth, mask = low_rank(SHAPE, 2), MASKS["sources"]
    with pytest.warns(SeisfillWarning, match="cannot recover 5,940 traces"):
        result = complete_slice(truth, mask, method="primal-dual", matricization="sx-sy")
    assert result.unrecoverable[~mask].all() and not result.to_array()[~mask].any()


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::seisfill.SeisfillWarning")
@pytest.mark.parametrize("truth", [low_rank(SHAPE, 2), wavefield((16, 14, 11, 13))])
def test_empty_rows_in_blocks_with_holes_do_not_collapse_the_factors(truth):
    mask = np.logical_and.outer(
        keep_stations(truth.shape[:2], 0.6), keep_stations(truth.shape[2:], 0.3)
    )
    result = complete_slice(truth, mask, method="primal-dual", matricization="sx-sy", rank=3)
    assert result.misfit == pytest.approx(0.88, abs=0.03)


def test_the_monitor_sees_every_step_and_the_final_factors():
    seen = []
    result = complete_slice(
        low_rank(SHAPE, 2),
        MASKS["receivers"],
        method="primal-dual",
        sweeps=4,
        inner_iterations=7,
        monitor=lambda step, factors: seen.append((step, factors.to_array())),
    )
    assert tuple(step for step, _ in seen) == result.history
    assert (result.history[-1].passes, result.history[-1].operator_calls) == (8, 8 * 2 * 7)
    np.testing.assert_array_equal(seen[-1][1], result.to_array())


def test_balancing_keeps_the_product_and_attains_the_nuclear_norm():
    rng = np.random.default_rng(0)
    left, right = 100 * gaussian(rng, 4, 3, 2), gaussian(rng, 5, 2, 2) * [1, 0.01]
    product = left.reshape(-1, 2) @ right.reshape(-1, 2).conj().T
    mixings = balancing(Small(*BLOCKS).matrix, left, right)
    left, right = left.reshape(-1, 2) @ mixings[0], right.reshape(-1, 2) @ mixings[1]
    np.testing.assert_allclose(left @ right.conj().T, product, rtol=1e-7)
    assert np.linalg.norm([*left, *right]) ** 2 / 2 == pytest.approx(np.linalg.norm(product, "nuc"))


@pytest.mark.parametrize("subproblem", ["primal-dual", "closed-form"])
def test_columns_that_a_loose_eta_killed_come_back_when_little_is_missing(subproblem):
    truth = low_rank(SHAPE, 1) + 0.04 * low_rank(SHAPE, 4, seed=1)
    mask = keep_stations(SHAPE[:2], 0.05)
    result = complete_slice(truth, mask, method="primal-dual", rank=8, subproblem=subproblem)
    assert result.status == Status.CONVERGED
    assert result.factors.left.shape == (120, 8)


def test_an_unrelaxed_eta_out_of_reach_keeps_single_precision_on_a_scattered_mask():
    truth, options = gaussian(np.random.default_rng(0), *SHAPE), {"schedule": "none", "sweeps": 2}
    result = complete_slice(truth, MASKS["scatter"], method="primal-dual", rank=4, **options)
    assert result.factors.left.dtype == np.complex64 and 0.5 < result.misfit < 1


def test_a_solved_subproblem_is_freed_without_waiting_for_the_garbage_collector():
    subproblem = Small(*BLOCKS).subproblem
    assert subproblem.closed_form(0.9)[1] == pytest.approx(0.9)
    reference = weakref.ref(subproblem)
    del subproblem
    assert reference() is None
