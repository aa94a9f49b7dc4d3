"""What `auto` chooses, and what the registry refuses."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from wavefields import traces

from seisfill import SeisfillError
from seisfill.estimators.auto import Auto, Choice, SplitModel
from seisfill.estimators.base import Learnt, Prediction
from seisfill.estimators.registry import METHODS, conditioned, make_estimator, name_of
from seisfill.estimators.spread import Spread
from seisfill.geometry.grids.grid import Grid
from seisfill.snr import snr
from seisfill.traces import Positions, Traces

TRUTH = traces((40, 30)).reshape(1200, -1)
EVERYWHERE = Positions.of(*25.0 * np.indices((40, 30)).reshape(2, -1))
KEPT = np.isin(np.arange(40) % 5, [0, 2, 4]).repeat(30)
RECORDED = Traces.of(TRUTH[KEPT], EVERYWHERE[KEPT], 0.016)


@dataclass(frozen=True, eq=False)
class Knowing:
    """Gives the true trace of the nearest node, too loud by a share."""

    needs_conditioning = False
    error: float
    recorded: Traces | None = None

    def fit(self, recorded, *_):
        return replace(self, recorded=recorded)

    def predict(self, targets):
        rows = np.rint(targets.sources.real / 25) * 30 + np.rint(targets.receivers.real / 25)
        return Prediction(TRUTH[rows.astype(int)] * np.float32(1 + self.error), 0 * rows)

    def with_traces(self, _):
        return self

    def near(self, _):
        return self

    def learnt(self, _):
        return Learnt({"knowing": 1.0})


def raced(error, noise=0.0):
    noisy = TRUTH[KEPT] + noise * np.random.default_rng(0).standard_normal((KEPT.sum(), 64))
    recorded = Traces.of(noisy.astype("f4"), EVERYWHERE[KEPT], 0.016)
    choice = Choice(Knowing(error), make_estimator("kriging", {}))
    return choice.fit(recorded, EVERYWHERE[:0])


@pytest.mark.parametrize(("error", "noise"), [(1e-4, 0), (3, 0.2)], ids=["beaten", "inaccurate"])
def test_the_grids_are_not_taken_unless_they_win_and_are_accurate(error, noise):
    assert not isinstance(raced(error, noise), SplitModel)


def test_the_grids_that_win_make_the_traces_on_their_nodes_and_no_others():
    on_nodes = EVERYWHERE[~KEPT][60:90]
    targets = Positions.joined(on_nodes, replace(on_nodes, sources=on_nodes.sources + 11))
    made, truth = raced(0.3).near(targets).predict(targets).samples, TRUTH[~KEPT][60:90]
    assert snr(truth, made[:30]) > 25
    assert snr(1.3 * truth, made[30:]) > 60


def test_offsets_beyond_the_recorded_ones_or_across_the_shot_are_not_left_to_the_grids():
    spread = Spread.of(Positions.of(np.zeros(3), [100, 200, 300 + 20j]))
    held = spread.holds(Positions.of(np.zeros(6), [150, 300, 400, 50, 0, -150]))
    assert held.tolist() == [1, 1, 0, 0, 0, 0]


def test_a_method_that_needs_each_offset_is_given_only_the_recorded_ones():
    receivers = Grid(0j, (1 + 0j, 1j), (25, 100), (20, 5))
    spread = Spread.of(Positions.of(np.zeros(3), [100, 200 + 100j, 300]), receivers)
    held = spread.holds(Positions.of(np.zeros(5), [100, 112.5, 125, 200 + 50j, 200]))
    assert held.tolist() == [1, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("rows", "method"),
    [(np.s_[:], "moveout-kriging"), (np.s_[:30], "slopes"), (np.r_[:3, 30:33, 60:63], "mean")],
)
def test_auto_chooses_by_the_layout(rows, method):
    assert name_of(Auto().for_layout(RECORDED.positions[rows]).favourite) == method


def test_only_stations_on_grids_are_raced():
    at = RECORDED.positions
    scatter = np.random.default_rng(0).uniform(-8, 8, 24).repeat(30)
    assert Auto().for_layout(at).challenger
    assert not Auto().for_layout(replace(at, sources=at.sources + scatter)).challenger


def test_a_setting_that_the_chosen_estimator_lacks_is_refused():
    with pytest.raises(SeisfillError, match="takes the method mean, on which add_back"):
        Auto(add_back=0.5).for_layout(RECORDED.positions[np.r_[:3, 30:33]])


@pytest.mark.parametrize("name", METHODS)
def test_every_name_makes_an_estimator_that_knows_it(name):
    assert name_of(make_estimator(name, {"rank": None})) == name


def test_the_choice_is_not_conditioned_a_second_time():
    choice = Auto().for_layout(RECORDED.positions)
    assert conditioned(choice) is choice
    assert conditioned(choice.favourite).estimator is choice.favourite
