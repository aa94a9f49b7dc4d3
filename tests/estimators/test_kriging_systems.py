"""The compiled kriging against dense linear algebra, finite differences and analytic waves."""

import shutil
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

from seisfill.estimators.kriging import lanes
from seisfill.estimators.kriging.cells import Cells
from seisfill.estimators.kriging.covariance import EARTH, PARAMETERS, STRIDE, WAVE_OF
from seisfill.estimators.kriging.moveout import Moveout, scan_slowness
from seisfill.estimators.kriging.neighbours import first_distinct
from seisfill.estimators.kriging.pairs import EDGES
from seisfill.estimators.kriging.systems import NOTHING, solve_neighbourhoods
from seisfill.estimators.kriging.waves import local_waves

KNOWN = 20


class Case:
    def __init__(self, seed, targets):
        rng = np.random.default_rng(seed)
        self.points = rng.normal(size=(KNOWN + targets, 13))
        self.sites = rng.integers(12, size=(KNOWN + targets, 2))
        self.theta = np.exp(rng.normal(-3.5, 1, (PARAMETERS, 16))).astype("f4")
        self.waves = rng.normal(0, 2, (2, 3, 16)).astype("f4")
        self.data = rng.normal(size=(2, KNOWN, 2, 16)).astype("f4")

    def compiled(self, members=1, gradient=NOTHING, depth=KNOWN):
        targets = len(self.points) - KNOWN
        values = np.zeros((1, members, targets, 2, 16), "f4")
        left = NOTHING if gradient.size else np.zeros((1, targets + -targets % 4, 8), "f4")
        inputs = (
            self.points,
            self.sites,
            np.array(targets),
            np.array([depth]),
            self.theta,
            self.waves,
        )
        solve_neighbourhoods(
            *(x[None] for x in inputs), self.data[None, :members], values, left, gradient
        )
        return values[0, :, :, 0] + 1j * values[0, :, :, 1], left.reshape(-1, 8)[:targets]

    def dense(self, theta, cell, depth=KNOWN):
        """A Gaussian process, written out as the documents give it."""
        data = self.data[:, :depth, 0, cell] - 1j * self.data[:, :depth, 1, cell]
        squares = (self.points[:, None] - self.points) ** 2
        apart = np.stack([squares[..., a:b].sum(-1) for a, b in pairwise(EDGES)], -1)
        first, second = np.exp(1j * self.waves[..., cell] @ self.points[:, :3].T)
        same = self.sites[:, None, :, None] == self.sites[:, None]
        kin = [*[1] * EARTH, same[..., 0, 0], same[..., 1, 1]]
        terms = []
        for (size, *decay), shared, wave in zip(
            theta[:-1].reshape(-1, STRIDE), kin, WAVE_OF, strict=True
        ):
            phase = [np.ones_like(first), first, second][wave]
            terms.append(size * shared * (1 + apart @ decay) ** -4 * np.outer(phase, phase.conj()))
        among, cross = np.split(sum(terms)[:, :depth], [KNOWN])
        weights = cross @ np.linalg.inv(among[:depth] + theta[-1] * np.eye(depth))
        prior = sum(terms[:EARTH]).diagonal()[KNOWN:].real
        return data @ weights.T, 1 - np.vecdot(cross, weights).real / prior


@pytest.mark.parametrize(("seed", "depth"), [(0, KNOWN), (1, KNOWN), (2, 17), (3, 7), (4, 1)])
def test_it_is_a_gaussian_process_on_the_first_neighbours(seed, depth):
    case = Case(seed, targets=5 + seed)
    values, unexplained = case.compiled(members=2, depth=depth)
    for cell in range(16):
        expected, left = case.dense(case.theta[:, cell].astype(float), cell, depth)
        np.testing.assert_allclose(values[..., cell], expected, atol=2e-4)
        if cell < 8:
            np.testing.assert_allclose(unexplained[:, cell], left, atol=2e-4)


def test_the_gradient_is_that_of_finite_differences():
    case, gradient = Case(7, targets=1), np.zeros((1, PARAMETERS, 16), "f4")
    case.compiled(gradient=gradient)
    for cell in 0, 15:
        theta = case.theta[:, cell].astype(float)
        up, down = (
            np.array([abs(case.dense(theta * np.exp(s), cell)[0][0, 0]) ** 2 for s in steps])
            for steps in (1e-5 * np.eye(PARAMETERS), -1e-5 * np.eye(PARAMETERS))
        )
        slopes = (up - down) / 2e-5
        np.testing.assert_allclose(gradient[0, :, cell], slopes, atol=1e-3 * abs(slopes).max())


def hyperbola(offsets, slowness=0.2):
    lag = (0.25 * (np.arange(200) - np.hypot(80, slowness * offsets[:, None]))) ** 2
    return ((1 - 2 * lag) * np.exp(-lag)).astype("f4")


def test_moveout_flattens_a_hyperbola_and_gives_it_back():
    offsets, moveout = np.linspace(280, 320, 9), Moveout(np.full(220, 0.2), 0.0, 10)
    traces = hyperbola(offsets)
    flat = moveout.flatten(traces, np.arange(9), np.array(300.0), offsets)
    assert (flat.argmax(axis=1) == 100 + 10).all()
    assert np.ptp(traces.argmax(axis=1)) >= 4
    back = moveout.restore(flat, np.array(300.0), offsets, 0.0, 200)
    np.testing.assert_allclose(back, traces, atol=2e-3)


@pytest.mark.parametrize("slowness", [0.1, 0.2, 0.3])
def test_the_scan_finds_the_velocity(slowness):
    offsets = np.linspace(200, 340, 15)
    pairs = np.array([np.arange(12), np.arange(3, 15)])
    found = scan_slowness(hyperbola(offsets, slowness), pairs, offsets[pairs], 0.0, 48)
    assert found[int(np.hypot(80, 270 * slowness))] == pytest.approx(slowness, rel=0.05)


def test_two_crossing_waves_are_told_apart():
    points = np.random.default_rng(0).normal(size=(1, 64, 13))
    data = np.exp(1j * points[0, :, :3] @ [0.2, -0.1, 5.0]) + 0.5 * np.exp(-3j * points[0, :, 2])
    conjugates = np.tile(np.stack([data.real, -data.imag], 1)[None, ..., None], 16).astype("f4")
    waves, _ = local_waves(conjugates, points, np.array([16]))
    np.testing.assert_allclose(waves[0, :, :, 0], [[0.2, -0.1, 5], [0, 0, -3]], atol=0.2)


@pytest.mark.parametrize("count", [5, 37, 128])
def test_the_cells_lose_nothing(count):
    noise = np.random.default_rng(count).normal(size=(3, count)).astype("f4")
    cells = Cells.of(noise)
    padded = np.pad(noise, ((0, 0), (cells.hop, cells.length - cells.hop - count)))
    np.testing.assert_allclose(cells.traces(cells.spectra(padded)), padded, atol=1e-5)


def test_first_distinct_keeps_the_order():
    lists = np.random.default_rng(0).integers(-1, 6, (50, 9))
    for row, found in zip(lists.tolist(), first_distinct(lists, 5).tolist(), strict=True):
        assert found == [*(n for n in dict.fromkeys(row) if n >= 0), *[-1] * 5][:5]


def test_code_is_compiled_anew_when_what_it_takes_from_another_file_changes(tmp_path):
    shutil.copy(lanes.__file__, tmp_path)
    (tmp_path / "outer.py").write_text(
        "from lanes import compiled\nfrom inner import one\n@compiled\ndef two(): return 2 * one()"
    )

    def doubled(number):
        inner = f"from lanes import inlined\n@inlined\ndef one(): return {number}\n"
        (tmp_path / "inner.py").write_text(inner)
        words = [sys.executable, "-B", "-c", "from outer import two; print(two())"]
        return int(subprocess.check_output(words, cwd=tmp_path))

    assert [doubled(1), doubled(3)] == [2, 6]
