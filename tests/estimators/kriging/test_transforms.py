"""NMO, the STFT, dips and plane waves, against analytic answers."""

import numpy as np
import pytest
from wavefields import DT, gaussian, ricker

from seisfill import SeisfillError
from seisfill.estimators.kriging.neighbours.search import Search
from seisfill.estimators.kriging.points import points_of
from seisfill.estimators.kriging.transforms.dips import window_dips
from seisfill.estimators.kriging.transforms.nmo import NMO
from seisfill.estimators.kriging.transforms.plane_waves import find_plane_waves
from seisfill.estimators.kriging.transforms.steering import steered, unsteered
from seisfill.estimators.kriging.transforms.stft import STFT
from seisfill.estimators.kriging.transforms.transform import Transform
from seisfill.estimators.kriging.transforms.velocity import (
    PickedVelocity,
    checked_picks,
    scan_slowness,
)
from seisfill.geometry.canonical import Frame
from seisfill.traces import Positions, Traces


def hyperbola(offsets, slowness=0.2):
    lag = (0.25 * (np.arange(200) - np.hypot(80, slowness * offsets[:, None]))) ** 2
    return ((1 - 2 * lag) * np.exp(-lag)).astype("f4")


def test_nmo_flattens_a_hyperbola_and_gives_it_back():
    offsets, nmo = np.linspace(280, 320, 9), NMO(np.full((1, 220), 0.2), np.array([300.0]), 0.0, 10)
    traces = hyperbola(offsets)
    (flat,) = nmo.flatten(traces, np.arange(9)[None], offsets[None])
    assert (flat.argmax(axis=1) == 100 + 10).all()
    assert np.ptp(traces.argmax(axis=1)) >= 4
    back = nmo.restore(flat, np.zeros(9, int), offsets, np.zeros(9), 200)
    np.testing.assert_allclose(back, traces, atol=2e-3)


@pytest.mark.parametrize("slowness", [0.1, 0.2, 0.3])
def test_the_scan_finds_the_velocity(slowness):
    offsets, pairs = np.linspace(200, 340, 15), np.arange(12)[:, None] + [0, 3]
    found = scan_slowness(hyperbola(offsets, slowness), pairs, offsets[pairs], 0.0, 48)
    assert found[int(np.hypot(80, 270 * slowness))] == pytest.approx(slowness, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_dip_does_not_pass_for_moveout(seed):
    shots = 37.5 * np.arange(24).repeat(96)
    at = Positions.of(shots, shots - np.tile(100 + 12.5 * np.arange(96), 24))
    fold = 0.05 * np.sin(at.midpoints.real / 100)
    times = (np.hypot(time + fold, at.offsets / 2200) for time in (0.5, 0.62, 0.7, 0.85, 0.95))
    traces = Traces.of(sum(ricker(arrivals, 320) for arrivals in times), at, DT)
    transform = Transform.measured(traces, Search(at, 1e-3), np.random.default_rng(seed))
    slowness = np.median(transform.velocity.slowness[transform.stft.hop :][160:240])
    assert 1 / (DT * slowness) == pytest.approx(2200, rel=0.03)


def test_picks_are_read_at_the_zero_offset_time_and_between_their_places():
    picks = [(0, 0, 0.2, 1500), (0, 0, 1.0, 2500), (1000, 0, 0.5, 3000)]
    times = np.arange(400.0)
    velocity = PickedVelocity.of(checked_picks(picks), Frame(0j, 2 + 0j), times, DT)
    # In the frame's units of 2 m: 800 m of offset at the first place, and none halfway between.
    first, halfway = 2 / DT / velocity.at(points_of(Positions.of([-200, 250], [200, 250])), times)
    assert first[round(np.hypot(0.6, 800 / 2000) / DT)] == pytest.approx(2000, rel=0.003)
    assert halfway[150] == pytest.approx(2 / (1 / 2000 + 1 / 3000))


@pytest.mark.parametrize(
    "velocity",
    [
        0,
        -1500,
        np.nan,
        "fast",
        True,
        [],
        [1500, 2000],
        [(0.1, 1500), (0.2,)],
        [(1, 2, 3)],
        [(0.1, 1500), (0.1, 1600)],
    ],
)
def test_a_velocity_that_means_nothing_is_refused(velocity):
    with pytest.raises(SeisfillError, match="velocity"):
        checked_picks(velocity)


@pytest.mark.parametrize(("count", "hertz"), [(5, 60), (37, 60), (128, 28), (900, 3)])
def test_the_stft_loses_nothing(count, hertz):
    noise = np.random.default_rng(count).normal(size=(3, count)).astype("f4")
    traces = 0.01 * noise + ricker(np.full(3, count * DT / 2), count, hertz)
    stft = STFT.suited_to(traces)
    padded = stft.padded(traces)
    np.testing.assert_allclose(stft.traces(stft.spectra(padded)), padded, atol=1e-5)


def test_steering_is_a_phase_shift_of_the_chosen_cells_and_can_be_undone():
    rng = np.random.default_rng(0)
    spectra = gaussian(rng, 2, 5, 7, 11).astype("c8")
    levels, lags = rng.uniform(0.5, 4, (2, 2, 5, 7)).astype("f4")
    chosen = np.array([rng.permutation(77)[:62].reshape(2, 31) for _ in range(2)])
    cells = steered(spectra, levels, lags, 0.3, chosen)
    expected = spectra / levels[..., None] * np.exp(0.3j * lags[..., None] * np.arange(11))
    for n in range(2):
        np.testing.assert_allclose(
            cells[n], expected[n].reshape(5, 77)[:, chosen[n]].swapaxes(0, 1), atol=1e-4
        )
    back = unsteered(cells, levels, lags, 0.3, chosen, 11)
    assert np.count_nonzero(back) == 2 * 5 * 62
    np.testing.assert_allclose(back[back != 0], spectra[back != 0], atol=1e-4)


def found_delays(places, delays):
    """The delays that the dips imply for an event in the middle of a window, and its semblance."""
    stft = STFT.suited_to(ricker(0.25 + delays, 128))
    window = round(0.25 / DT / stft.hop)
    spectra = stft.spectra(ricker((window + 1) * stft.hop * DT + delays, stft.length))[None]
    slopes, semblance = window_dips(
        spectra, np.ones(spectra.shape[:3], "f4"), places[None].astype("f4"), stft
    )
    return DT * places @ slopes[0, :, window], semblance[0, window]


def test_a_dip_that_aliases_between_midpoints_is_found():
    x, y = 25.0 * (np.indices((3, 3)).reshape(2, -1).repeat(4, axis=1) - 1)
    places = np.column_stack([x, y, np.random.default_rng(0).normal(0, 10, len(x))])
    delays = places @ [8e-4, -3e-4, 1e-4]  # 20 ms a bin is over half the dominant period
    found, semblance = found_delays(places, delays)
    np.testing.assert_allclose(found, delays, atol=0.0015)
    assert semblance > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_leftover_moveout_does_not_pass_for_a_dip(seed):
    """On one cable of a shot, midpoint and offset go together, so a steep dip fits much of it."""
    rng = np.random.default_rng(seed)
    shot, channel = rng.choice([-50.0, -25, 50, 75], 64), 12.5 * rng.integers(-5, 16, 64)
    places = np.column_stack([shot + channel / 2, rng.choice([0.0, 25], 64), channel])
    np.testing.assert_allclose(
        found_delays(places, 1.6e-4 * channel)[0], 1.6e-4 * channel, atol=0.002
    )


def test_noise_is_not_steered():
    rng, stft = np.random.default_rng(0), STFT.suited_to(ricker(np.array([0.25]), 128))
    spectra = stft.spectra(rng.normal(size=(1, 64, stft.length)).astype("f4"))
    places = rng.normal(0, 30, (1, 64, 3)).astype("f4")
    assert not window_dips(spectra, np.ones(spectra.shape[:3], "f4"), places, stft)[0].any()


def test_two_crossing_waves_are_told_apart():
    places = np.random.default_rng(0).normal(size=(1, 64, 3))
    data = np.exp(1j * places @ [0.2, -0.1, 5.0]) + 0.5 * np.exp(-3j * places[..., 2])
    waves = find_plane_waves(data[..., None].astype("c8"), places, np.zeros((1, 3, 1), "f4"), 2)
    np.testing.assert_allclose(
        waves.wavenumbers[0, 1:, :, 0], [[0.2, -0.1, 5], [0, 0, -3]], atol=0.2
    )
