"""The steps of the study, called directly and checked against whole volumes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from study.harness import TINY, settings_with, tiny_experiment

from seisfill import Spacing, complete_slice
from seisfill.pipeline.workers import run_tasks
from seisfill.snr import snr
from seisfill.study import PAPER_METHODS, storage
from seisfill.study.assembly import View, inverse_transform, score_batch
from seisfill.study.dataset import Dataset, Geometry, stored_slices
from seisfill.study.experiment import Experiment
from seisfill.study.race import _INNER_ITERATIONS, finishes, race
from seisfill.study.ranks import best_ranks
from seisfill.study.solves import load_solve, solve_batch
from seisfill.synthetic.survey import SyntheticSurvey

SOLVER = {"method": "primal-dual", "eta": 0.03, "seed": 0}


def counted(done, most=None):
    """Workers that note their tasks, and are interrupted after `most` of them."""

    def workers(function, tasks):
        for task in tasks:
            if len(done) == most:
                raise KeyboardInterrupt
            done.append(task)
            yield function(task)

    return workers


def test_jitter_leaves_the_papers_gaps():
    kept = tiny_experiment(
        {"synthetic": {"sources": [40, 40]}, "sampling": {"sources_removed": 0.8}}
    )
    steps = np.concatenate([np.diff(np.flatnonzero(line)) for line in kept.mask])
    assert (kept.mask.sum(), 25 * steps.min(), 25 * steps.max()) == (320, 25, 225)


@pytest.mark.parametrize("mask_shape", [(4, 3, 1, 1), (1, 1, 5, 2), (4, 3, 5, 2), (4, 1), (4, 5)])
def test_scores_are_those_of_the_whole_slice_and_of_the_removed_traces(mask_shape, tmp_path):
    rng = np.random.default_rng(1)
    shape = (4, 3, 5, 2) if len(mask_shape) == 4 else (4, 5)
    truth, error = rng.standard_normal((2, *shape)) * (1 + 1j)
    recorded = np.arange(np.prod(mask_shape)).reshape(mask_shape) % 3 == 0
    for known in (np.ones((1,) * len(shape), bool), rng.random(shape) < 0.8):
        grids = shape[: len(shape) // 2], shape[len(shape) // 2 :]
        geometry = Geometry(*grids, Spacing((1,), (1,)), 0.004, 8, (0, 100))
        with stored_slices(tmp_path, geometry, [1], known) as slices:
            slices[0] = truth
        scores = Experiment(Dataset.open(tmp_path), recorded).scorer(1)(truth + error)
        for name, part in (("snr_whole", known), ("snr_removed", known & ~recorded)):
            part = np.broadcast_to(part, shape)
            assert scores[name] == pytest.approx(snr(truth[part], (truth + error)[part]), abs=1e-5)


def test_a_method_is_given_zeros_for_the_removed_traces(monkeypatch):
    experiment = tiny_experiment({"sampling": {"receivers_removed": 0.3}})
    given = []

    def spy(observed, mask, **options):
        given.append(observed)
        return complete_slice(observed, mask, **options)

    monkeypatch.setattr("seisfill.study.experiment.complete_slice", spy)
    experiment.trial(8, SOLVER | {"rank": 2})
    assert experiment.mask.sum() == 28 * 21
    np.testing.assert_array_equal(given[0] != 0, experiment.mask)


def test_the_lowest_rank_that_ties_with_the_best_is_chosen():
    curves = {5: [20, 24.95, 25, 24], 70: [10, 15, 19, 20]}
    scan = [
        {"method": "primal-dual", "frequency": frequency, "rank": rank, "snr_whole": value}
        for frequency, curve in curves.items()
        for rank, value in zip([10, 20, 30, 40], curve, strict=True)
    ]
    assert best_ranks(pd.DataFrame(scan)) == {5: 20, 70: 40}


def test_an_interrupted_batch_resumes_where_it_stopped(tmp_path):
    experiment, ranks = tiny_experiment(), dict.fromkeys([5, 6, 7, 8], 3)
    with pytest.raises(KeyboardInterrupt):
        solve_batch(tmp_path / "broken", experiment, SOLVER, ranks, counted([], most=3))
    assert not (tmp_path / "broken").exists()

    solve_batch(tmp_path / "broken", experiment, SOLVER, ranks, counted(resumed := []))
    solve_batch(tmp_path / "unbroken", experiment, SOLVER, ranks, partial(run_tasks, jobs=2))
    assert resumed == [8]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["broken", "unbroken"]
    for bin in ranks:
        slices = [load_solve(run, bin, experiment.geometry)[0] for run in tmp_path.iterdir()]
        assert snr(*slices) > 80


@pytest.mark.parametrize(
    ("config", "solver"),
    [({"seed": 1}, {}), ({"synthetic": {"noise": 0.1}}, {}), ({}, {"eta": 0.1})],
)
def test_nothing_is_resumed_after_a_change(config, solver, tmp_path):
    ranks, folder = {5: 3, 6: 3}, tmp_path / "batch"
    with pytest.raises(KeyboardInterrupt):
        solve_batch(folder, tiny_experiment(), SOLVER, ranks, counted([], most=1))
    solve_batch(folder, tiny_experiment(config), SOLVER | solver, ranks, counted(again := []))
    assert again == [5, 6]
    assert list(tmp_path.iterdir()) == [folder]


def test_gathers_from_factors_equal_those_of_the_whole_volume(tmp_path):
    experiment = tiny_experiment({"synthetic": {"noise": 0.05}})
    geometry, mask = experiment.geometry, experiment.mask
    view, batches = (
        View(geometry, time=0.16, receiver=[1, 4]),
        [tmp_path / "0.npz", tmp_path / "1.npz"],
    )
    for batch, path in enumerate(batches):
        bins, folders = geometry.bins[batch::2], []
        for method in PAPER_METHODS:
            folders.append(tmp_path / f"{method}-{batch}")
            solver = settings_with(TINY).solver(method)
            solve_batch(folders[-1], experiment, solver, dict.fromkeys(bins, 3), map)
        score_batch(path, experiment, view, folders, bins, map)
    slices, gathers = inverse_transform(tmp_path / "shown.npz", experiment, view, batches, late=0.3)
    shown = storage.load_arrays(tmp_path / "shown.npz")

    noisy = SyntheticSurvey((8, 7), (5, 6), sample_count=128, noise=0.05)
    truth = replace(noisy, noise=0).shot_gathers(geometry.band)
    recorded = noisy.shot_gathers(geometry.band) * mask[..., None]
    spectra = np.fft.rfft(recorded)
    for bin in geometry.bins:
        spectra[..., bin] = complete_slice(spectra[..., bin], mask, rank=3, **SOLVER).to_array()
    completed = np.fft.irfft(spectra)

    for name, volume in (("truth", truth), ("recorded", recorded)):
        assert snr(volume[:, :, 1, 4], shown[name]) > 90
        assert snr(volume[..., 40], shown[f"{name} time slice"]) > 90
    assert snr(completed[:, :, 1, 4], shown["primal-dual"]) > 60
    late = [volume[~mask[:, :, 0, 0]][:, *view.receivers.T, 75:] for volume in (truth, completed)]
    assert gathers.snr_late[0] == pytest.approx(snr(*late), abs=0.05)
    assert slices.frequency.tolist() == 2 * [k / 0.512 for k in range(5, 13)]


def test_the_race_ends_where_a_plain_solve_does_and_finds_the_fewest_inner_iterations():
    experiment = tiny_experiment()
    histories = pd.DataFrame(race(experiment, 8, SOLVER | {"rank": 3}, True)).assign(seed=0)
    plain, frugal = (row for _, row in finishes(histories).iterrows())
    fewer = max(count for count in (2, *_INNER_ITERATIONS) if count < frugal.inner_iterations)
    solvers = [SOLVER | {"rank": 3, "inner_iterations": n} for n in (None, fewer)]
    default, starved = (experiment.trial(8, solver)["snr_removed"] for solver in solvers)
    assert plain.snr_removed == pytest.approx(default)
    assert frugal.snr_removed >= default - 0.1 > starved
    assert frugal.operator_calls == 4 * frugal.inner_iterations * frugal.iteration
