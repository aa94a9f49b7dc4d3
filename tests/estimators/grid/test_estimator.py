"""The grid methods on whole surveys."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from wavefields import blanked, removed_snr, traces

from seisfill import SeisfillError, Spacing, complete_slice, interpolate
from seisfill.estimators.base import Model
from seisfill.estimators.grid import estimator, solving
from seisfill.estimators.grid.chains import Untuned
from seisfill.estimators.grid.estimator import (
    GridKriging,
    GridPrimalDual,
    GridWeightedPrimalDual,
    TunedLowRank,
)
from seisfill.estimators.grid.race import challenger
from seisfill.estimators.grid.solving import InMemory
from seisfill.geometry.grids.binned import grids_of_array
from seisfill.geometry.sampling import keep_stations
from seisfill.snr import decibels, snr
from seisfill.stored import from_arrays, to_arrays
from seisfill.traces import Positions, Traces

pytestmark = pytest.mark.filterwarnings("ignore::seisfill.SeisfillWarning", "error::RuntimeWarning")

DT, BAND = 0.016, (7, 12)
LINE = traces((30, 24))
SHOTS = keep_stations((30,), 0.5) | np.isin(np.arange(30), [0, 29])


def as_traces(volume, turn=1):
    """Every trace of an array, 25 m apart on a map that may be turned."""
    half = (volume.ndim - 1) // 2
    grids = grids_of_array(volume.shape[:-1], Spacing((25.0,) * half, (25.0,) * half))
    sources, receivers = np.meshgrid(grids.source.positions(), grids.receiver.positions())
    places = (turn * end.T.ravel() for end in (sources, receivers))
    return Traces.of(volume.reshape(-1, volume.shape[-1]), Positions.of(*places), DT)


def split(volume=LINE, shots=SHOTS, turn=1):
    every, kept = as_traces(volume, turn), shots.repeat(volume.shape[1])
    return every[kept], every[~kept]


def in_band(samples):
    hertz = np.fft.rfftfreq(samples.shape[-1], DT)
    return np.fft.irfft(np.fft.rfft(samples) * ((hertz >= BAND[0]) & (hertz <= BAND[1])))


def test_it_finds_its_own_grids_at_any_bearing():
    recorded, wanted = split(turn=np.exp(2j))
    model = GridKriging(band=BAND).fit(recorded, wanted.positions)
    assert model.grids.shape == (30, 24)
    assert snr(in_band(wanted.read()), model.predict(wanted.positions).samples) > 35


def test_without_a_warm_start_each_slice_is_that_of_complete_slice():
    recorded, wanted = split()
    method = GridPrimalDual(band=(8, 9), rank=4, warm_start=False)
    made = method.fit(recorded, wanted.positions).predict(wanted.positions).samples
    alone = complete_slice(np.fft.rfft(LINE)[..., 9], SHOTS, method="primal-dual", rank=4)
    assert snr(alone.to_array()[~SHOTS].ravel(), np.fft.rfft(made)[:, 9]) > 50


def test_a_warm_start_loses_nothing_and_weighting_gains():
    recorded, wanted = split(traces((40, 40)), keep_stations((40,), 0.75))
    cold, warm, weighted = (
        snr(
            in_band(wanted.read()),
            method.fit(recorded, wanted.positions).predict(wanted.positions).samples,
        )
        for method in (
            GridPrimalDual(band=BAND, warm_start=False, subproblem="closed-form"),
            GridPrimalDual(band=BAND),
            GridWeightedPrimalDual(band=BAND),
        )
    )
    assert warm > cold - 0.2 and weighted > warm + 1


def test_a_prepared_model_solves_each_slice_once_however_it_is_read(monkeypatch):
    solves, solve = [], Untuned.solve
    monkeypatch.setattr(Untuned, "solve", lambda *given: solves.append(1) or solve(*given))
    recorded, wanted = split()
    model = GridPrimalDual(band=BAND).fit(recorded, wanted.positions)
    model = model.prepared(wanted.positions, InMemory())
    whole = model.predict(wanted.positions).samples
    for rows in np.array_split(np.random.default_rng(0).permutation(len(wanted)), 6):
        sent = pickle.dumps(model.near(wanted.positions[rows]))
        made = pickle.loads(sent).predict(wanted.positions[rows]).samples
        np.testing.assert_allclose(made, whole[rows], atol=1e-6)
    assert len(solves) == len(model.setup.bins) == 5


@pytest.mark.parametrize("kind", [GridKriging, TunedLowRank, GridWeightedPrimalDual])
def test_a_stored_model_that_works_a_slice_at_a_time_gives_the_same(kind, monkeypatch):
    monkeypatch.setattr("seisfill.estimators.grid.chains._FEWEST_CHOICES", 1)
    recorded, wanted = split()
    model = kind(band=(7, 10)).fit(recorded, wanted.positions)
    whole = model.predict(wanted.positions).samples
    monkeypatch.setattr(solving, "_VALUES_IN_A_PIECE", 1)
    loaded = from_arrays(Model, to_arrays(model)).with_traces(recorded)
    np.testing.assert_array_equal(loaded.predict(wanted.positions).samples, whole)


def test_targets_off_the_grids_are_refused_by_the_fit_and_silent_afterwards():
    recorded, wanted = split()
    model = GridKriging(band=(8, 9)).fit(recorded, wanted.positions)
    astray = replace(wanted.positions, sources=wanted.positions.sources + 11j)
    with pytest.raises(SeisfillError, match=f"{len(wanted)} wanted traces lie off them"):
        GridKriging(grids=model.grids).fit(recorded, astray)
    made = model.predict(astray)
    assert not made.samples.any() and (made.variance == 1).all()
    assert model.covers(wanted.positions).all() and not model.covers(astray).any()


def test_it_suits_stations_on_grids_only():
    positions, rng = split()[0].positions, np.random.default_rng(0)
    moved = positions.sources + rng.uniform(-10, 10, SHOTS.sum()).repeat(24)
    assert GridKriging().suits(positions)
    assert not GridKriging().suits(replace(positions, sources=moved))
    assert not GridKriging().suits(positions[:24])  # one shot


def test_less_memory_makes_smaller_windows():
    shape = (12, 12, 36, 36)
    every = as_traces(np.ones((*shape, 2), np.float32))
    method = GridKriging(grids=grids_of_array(shape, Spacing((25.0, 25.0), (25.0, 25.0))))
    costs = [replace(method, memory=size).cost(every, every.positions) for size in (None, 90e6)]
    assert costs[0].worker_bytes > 100e6 and costs[1].worker_bytes <= 90e6
    assert "windows" in costs[1].description


def test_windows_leave_no_seams(monkeypatch):
    truth = traces((70, 60), step=10)
    mask = keep_stations((70,), 0.6) | np.isin(np.arange(70), [0, 69])

    monkeypatch.setattr(estimator, "_MOST_CELLS", 1600)
    result = interpolate(blanked(truth, mask), mask, DT, method="kriging", band=(8, 9), jobs=1)
    assert len(result.quality.frequencies[0]["windows"]) >= 4
    truth, made = (np.fft.rfft(volume[~mask])[..., 9] for volume in (truth, result.to_array()))
    signal, windowed = abs(truth) ** 2, abs(truth - made) ** 2
    assert decibels(signal.sum(), windowed.sum()) > 30
    for axis in (0, 1):  # a seam would stand out as one bad receiver or one bad shot
        assert decibels(signal.sum(axis), windowed.sum(axis)).min() > 20


def test_well_recorded_windows_do_not_flatter_a_sparse_one(monkeypatch):
    truth = np.zeros((160, 12, 16)) + np.sin(np.arange(16))
    truth[80:] += np.random.default_rng(0).standard_normal((80, 12, 16))  # cannot be predicted
    mask = np.concatenate([np.arange(80) % 40 != 20, keep_stations((80,), 0.7)])
    monkeypatch.setattr(estimator, "_MOST_CELLS", 1600)
    result = interpolate(blanked(truth, mask), mask, 0.004, method="kriging", jobs=1)
    assert result.expected_snr == pytest.approx(removed_snr(truth, mask, result), abs=2)


@pytest.mark.parametrize(
    ("data", "favourite_snr", "winner"),
    [
        ("smooth", 10, GridKriging),
        ("smooth", 54, type(None)),
        ("noise", 0, type(None)),
        ("low rank", 10, TunedLowRank),
    ],
)
def test_the_race_is_won_only_by_a_better_and_accurate_method(data, favourite_snr, winner):
    rng = np.random.default_rng(0)
    if data == "low rank":
        rows, columns = rng.standard_normal((2, 10, 6))
        volume = np.einsum("ac,bd,t->abcdt", rows, columns, LINE[15, 12])
    else:
        volume = traces((10, 10, 6, 6)) if data == "smooth" else rng.normal(size=(10, 10, 6, 6, 64))
    every = as_traces(volume.astype(np.float32))
    hidden = np.isin(np.arange(100), [23, 45, 67, 72]).repeat(36)
    kept = keep_stations((10, 10), 0.4).ravel().repeat(36) & ~hidden
    guess = every.read(hidden) * (1 - 10 ** (-favourite_snr / 20))
    found = challenger(every[kept], every[hidden], guess, np.ones(hidden.sum()), 0)
    assert isinstance(found and found.estimator, winner)
