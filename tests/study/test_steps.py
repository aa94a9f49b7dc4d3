"""The steps of the study, called directly and checked against whole volumes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import segyio
from study.harness import tiny_experiment

from seisfill import Spacing, complete_slice
from seisfill.pipeline.processes import run_tasks
from seisfill.snr import energy, snr
from seisfill.spectrum import to_traces
from seisfill.study import export, methods, solves, storage
from seisfill.study.amplitudes import amplitude_by_time
from seisfill.study.assembly import View, Volume, band_taper, inverse_transform, score_batch
from seisfill.study.dataset import Dataset, Geometry, stored_slices
from seisfill.study.experiment import Experiment
from seisfill.study.probes import variants
from seisfill.study.race import finishes, race
from seisfill.study.ranks import best_ranks
from seisfill.study.solves import load_solve, solve_batch
from seisfill.synthetic.survey import SyntheticSurvey

SOLVER = {"method": "primal-dual", "eta": 0.03, "seed": 0}


def counted(done, most=None):
    """Make workers that note their tasks, and are interrupted after `most` of them."""

    def workers(function, tasks):
        for task in tasks:
            if len(done) == most:
                raise KeyboardInterrupt
            done.append(task)
            yield function(task)

    return workers


@pytest.mark.parametrize("mask_shape", [(4, 3, 1, 1), (1, 1, 5, 2), (4, 3, 5, 2), (4, 1), (4, 5)])
def test_scores_are_those_of_the_whole_slice_and_of_the_removed_traces(mask_shape, tmp_path):
    rng = np.random.default_rng(1)
    shape = (4, 3, 5, 2) if len(mask_shape) == 4 else (4, 5)
    truth, error = rng.standard_normal((2, *shape)) * (1 + 1j)
    recorded = np.arange(np.prod(mask_shape)).reshape(mask_shape) % 3 == 0
    np.save(tmp_path / "mask.npy", recorded)
    for known in (np.ones((1,) * len(shape), bool), rng.random(shape) < 0.8):
        grids = shape[: len(shape) // 2], shape[len(shape) // 2 :]
        geometry = Geometry(*grids, Spacing((1,), (1,)), 0.004, 8, (0, 100))
        with stored_slices(tmp_path, geometry, [1], known) as slices:
            slices[0] = truth
        experiment = Experiment(Dataset.open(tmp_path), {"mask": tmp_path / "mask.npy"}, 0)
        scores = experiment.scorer(1)(truth + error)
        for name, part in (("snr_whole", known), ("snr_removed", known & ~recorded)):
            part = np.broadcast_to(part, shape)
            assert scores[name] == pytest.approx(snr(truth[part], (truth + error)[part]), abs=1e-5)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_method_is_given_zeros_for_the_removed_traces(noise, monkeypatch):
    changes = {"sampling": {"receivers_removed": 0.3}, "synthetic": {"noise": noise}}
    experiment, given = tiny_experiment(changes), []

    def spy(observed, *others):
        given.append(observed)
        return methods.complete(observed, *others)

    monkeypatch.setattr("seisfill.study.experiment.complete", spy)
    experiment.trial(8, SOLVER | {"rank": 2})
    experiment.solve(8, SOLVER | {"rank": 2})
    assert experiment.mask.sum() == 28 * 21
    np.testing.assert_array_equal(given[0] != 0, experiment.mask)
    assert snr(*given) > 100


def test_the_lowest_rank_that_reaches_eta_and_ties_with_the_best_is_chosen():
    curves = {5: [20, 24.95, 25, 24], 40: [26, 25, 24, 23], 70: [10, 15, 19, 20]}
    first_to_reach = {5: 10, 40: 20, 70: 99}
    scan = [
        {"method": "primal-dual", "frequency": frequency, "rank": rank, "snr_whole": value}
        | {"status": "converged" if rank >= first_to_reach[frequency] else "eta-not-reached"}
        for frequency, curve in curves.items()
        for rank, value in zip([10, 20, 30, 40], curve, strict=True)
    ]
    assert best_ranks(pd.DataFrame(scan)) == {5: 20, 40: 20, 70: 40}


def test_an_interrupted_batch_resumes_where_it_stopped(tmp_path):
    experiment, ranks = tiny_experiment(), dict.fromkeys([5, 6, 7, 8], 3)
    with pytest.raises(KeyboardInterrupt):
        solve_batch(tmp_path / "broken", experiment, SOLVER, ranks, counted([], most=3))
    assert not (tmp_path / "broken").exists()

    solve_batch(tmp_path / "broken", experiment, SOLVER, ranks, counted(resumed := []))
    solve_batch(tmp_path / "unbroken", experiment, SOLVER, ranks, partial(run_tasks, jobs=2))
    assert resumed == [[8]]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["broken", "unbroken"]
    for bin in ranks:
        both = [load_solve([run], bin, experiment.geometry)[0] for run in tmp_path.iterdir()]
        assert snr(*(completion.to_array() for completion in both)) > 80


@pytest.mark.parametrize(
    ("config", "solver", "code"),
    [
        ({"seed": 1}, {}, None),
        ({"synthetic": {"noise": 0.1}}, {}, None),
        ({}, {"eta": 0.1}, None),
        ({}, {}, "edited"),
    ],
)
def test_nothing_is_resumed_after_a_change(config, solver, code, tmp_path):
    ranks, folder, again = {5: 3, 6: 3}, tmp_path / "batch", []
    with pytest.raises(KeyboardInterrupt):
        solve_batch(folder, tiny_experiment(), SOLVER, ranks, counted([], most=1))
    solve_batch(folder, tiny_experiment(config), SOLVER | solver, ranks, counted(again), code)
    assert again == [[5], [6]]
    assert list(tmp_path.iterdir()) == [folder]


def test_each_weighted_slice_draws_on_the_one_below_in_chains_side_by_side(tmp_path, monkeypatch):
    monkeypatch.setattr(solves, "_LONGEST_CHAIN", 4)
    experiment, weighted = tiny_experiment(), {"method": "primal-dual+weighted", "sweeps": 6}
    ranks, chains = dict.fromkeys(experiment.geometry.bins, 3), []
    solve_batch(tmp_path / "batch", experiment, SOLVER | weighted, ranks, counted(chains))
    assert chains == [[5, 6, 7, 8], [9, 10, 11, 12]]

    prior = None
    for bin in range(8, 13):  # the second chain is led in by one slice
        observed, options = experiment.observed(bin), SOLVER | weighted | {"rank": 3}
        expected = complete_slice(observed, experiment.mask, prior=prior, **options)
        prior = expected.factors
    found, _ = load_solve([tmp_path / "batch"], 12, experiment.geometry)
    assert snr(expected.to_array(), found.to_array()) > 70


def test_gathers_and_segy_from_factors_equal_the_whole_volume(tmp_path, monkeypatch):
    experiment = tiny_experiment({"synthetic": {"noise": 0.05}})
    geometry, mask = experiment.geometry, experiment.mask
    view, folders = View(geometry, time=0.16, receiver=[1, 4]), [tmp_path / "a", tmp_path / "b"]
    volumes, extracts = [Volume("primal-dual", 0, folders)], [tmp_path / f"{n}.npz" for n in (0, 1)]
    for batch in (0, 1):
        bins = geometry.bins[batch::2]
        solve_batch(folders[batch], experiment, SOLVER, dict.fromkeys(bins, 3), map)
        score_batch(extracts[batch], experiment, view, volumes, bins, map)
    tables = inverse_transform(
        tmp_path / "shown.npz", {0: experiment}, view, volumes, extracts, 0.3
    )
    shown = storage.load_arrays(tmp_path / "shown.npz")

    def tapered(slices):
        spectra = np.stack(slices, axis=-1) * band_taper(geometry)
        return to_traces(spectra, np.array(geometry.bins), 128)

    noisy = SyntheticSurvey((8, 7), (5, 6), sample_count=128, noise=0.05, gain=10)
    hertz = np.divide(geometry.bins, 0.512)
    observed = [noisy.recording(f) * mask for f in hertz]
    truth = tapered([replace(noisy, noise=0).recording(f) for f in hertz])
    completed = tapered([complete_slice(s, mask, rank=3, **SOLVER).to_array() for s in observed])
    for name, volume in (("truth", truth), ("recorded", tapered(observed))):
        assert snr(volume[:, :, 1, 4], shown[name]) > 90
        assert snr(volume[..., 40], shown[f"{name}_time_slice"]) > 90
    assert snr(completed[:, :, 1, 4], shown["completed"][0]) > 60
    late = [volume[~mask[:, :, 0, 0]][:, *view.receivers.T, 75:] for volume in (truth, completed)]
    assert tables["gather_scores"].snr_late[0] == pytest.approx(snr(*late), abs=0.05)
    assert tables["scores"].frequency.tolist() == hertz.tolist()

    monkeypatch.setattr(export, "_SAMPLES_AT_ONCE", 128 * 30 * 5)  # five shots at a time
    export.write_volume(tmp_path / "filled.sgy", experiment, volumes[0])
    with segyio.open(tmp_path / "filled.sgy", ignore_geometry=True) as written:
        assert snr(completed.reshape(-1, 128), written.trace.raw[:]) > 60
        assert segyio.tools.dt(written) == 4000
        sources, receivers = noisy.positions(np.ones(noisy.shape, bool))
        for byte, metres in zip((73, 77, 81, 85), (*sources.T, *receivers.T), strict=True):
            np.testing.assert_allclose(written.attributes(byte)[:] / 100, metres)
        is_new = written.attributes(237)[:] == int.from_bytes(b"FILL")
    np.testing.assert_array_equal(is_new, ~np.broadcast_to(mask, noisy.shape).ravel())


def test_the_taper_stops_the_bands_edges_from_ringing_late_in_the_record():
    geometry = Geometry((1,), (1,), Spacing((1,), (1,)), 0.004, 1024, (3, 70))
    spike = np.exp(-2j * np.pi * np.array(geometry.bins) * 50 / 1024)
    sharp, tapered = (
        energy(to_traces(spectrum, np.array(geometry.bins), 1024)[512:])
        for spectrum in (spike, spike * band_taper(geometry))
    )
    assert tapered < 0.002 * sharp


def test_a_weakened_event_loses_amplitude_even_beside_a_loud_one_and_noise_loses_none():
    rng = np.random.default_rng(0)
    x, y, time = np.ogrid[:40, :20, :200]
    wave, removed = np.sin(0.6 * time - 0.3 * x + 0.2 * y)[None], rng.random((1, 40, 20)) < 0.8
    is_faint = np.broadcast_to((x >= 20) & (time >= 100), wave.shape)
    truth = np.where(is_faint, 0.2, 1) * wave

    def kept(completed):
        return [
            row["amplitude"] for row in amplitude_by_time(truth, completed, removed, 0.004, 100)
        ]

    assert kept(0.8 * truth) == pytest.approx([0.8] * 8)
    assert kept(truth + 0.1 * rng.standard_normal(truth.shape)) == pytest.approx([1] * 8, abs=0.02)
    halved = kept(np.where(is_faint, 0.5, 1) * truth)  # that is 1 % of the late energy
    assert halved[:4] == pytest.approx([1] * 4)
    assert halved[5:] == pytest.approx([0.76] * 3, abs=0.02)


def test_the_rivals_race_to_primal_duals_misfit_and_the_fixed_counts_are_the_same_throughout():
    experiments, ranks = [tiny_experiment()], {6: 3, 11: 4}
    leader = race(experiments, SOLVER, ranks, map)
    rival, fixed = (
        finishes(race(experiments, SOLVER | {"method": method}, ranks, map, leader))
        for method in ("lr-bpdn-published", "primal-dual-fixed")
    )
    ends = finishes(leader)
    plain = experiments[0].trial(11, SOLVER | {"rank": 4})
    assert ends.snr.iloc[1] == pytest.approx(plain["snr_removed"], abs=1e-3)
    assert rival.misfit.tolist() == pytest.approx(ends.misfit.tolist(), rel=0.005)
    assert fixed.iteration.nunique() == fixed.inner_iterations.nunique() == 1
    assert (fixed.operator_calls == 4 * fixed.inner_iterations * fixed.iteration).all()
    assert (fixed.snr_removed.to_numpy() > ends.snr_removed.to_numpy() - 0.25).all()


def test_the_commands_own_estimators_can_race():
    experiment = tiny_experiment()
    ends = race([experiment], {"method": "mean", "seed": 0}, {6: 3, 11: 4}, map)
    assert ends.frequency.tolist() == [6 / 0.512, 11 / 0.512]
    assert ends.snr_removed.between(5, 60).all()


def test_completion_in_sx_sy_fails_for_missing_shots_and_works_for_scattered_traces(tmp_path):
    np.save(tmp_path / "mask.npy", np.random.default_rng(0).random((8, 7, 5, 6)) < 0.6)
    scattered = {"sampling": {"mask": str(tmp_path / "mask.npy")}}
    of_shots, of_traces = (
        variants([tiny_experiment(change)], SOLVER | {"sweeps": 2}, {6: 4}, map)
        .set_index("variant")
        .snr_removed["sx-sy"]
        for change in ({}, scattered)
    )
    assert of_shots < 1 < 10 < of_traces
