import pandas as pd
import pytest
from study.harness import TINY, settings_with

from seisfill.study.figures.sweep import sweep
from seisfill.study.sweep import run_point

SWEEP = {"seeds": [0, 1], "frequencies": [16], "methods": ["primal-dual"]}


def test_points_are_every_combination_with_the_rest_unchanged():
    vary = {"options.primal-dual.schedule": ["fixed", "printed"], "synthetic.sources": [[9, 9]]}
    settings = settings_with({"sweep": {"vary": vary}})
    found = [settings.replaced(values) for values in settings.sweep.points().values()]
    assert [each.solver("primal-dual")["schedule"] for each in found] == ["fixed", "printed"]
    assert {(each.synthetic.sources, each.synthetic.samples) for each in found} == {((9, 9), 256)}


def test_fixed_ranks_are_linear_in_frequency(tmp_path):
    sweep = SWEEP | {"frequencies": [8, 15.6, 24]}
    settings = settings_with(TINY, {"rank": {"fixed": [2, 12]}, "sweep": sweep})
    assert run_point(settings, tmp_path, map)["rank"].tolist() == [2, 8, 12]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("values", [["0.1", "0.5"], ["$x^", "[3, 4]"]])
def test_the_figure_shows_the_spread_the_cost_and_where_eta_was_missed(values, tmp_path):
    rows = [(value, snr, 10 * snr, "converged") for value in values for snr in (1.0, 2.0, 9.0)]
    runs = pd.DataFrame(rows, columns=["key", "snr_removed", "seconds", "status"])
    runs = runs.assign(method="mine", frequency=10.0)
    runs.loc[5, "status"] = "eta-not-reached"
    runs.to_csv(tmp_path / "runs.csv", index=False)
    figure, table = sweep(tmp_path / "runs.csv", ["key"])
    figure.draw_without_rendering()
    assert table[["snr_median", "snr_min", "snr_max"]].to_numpy().tolist() == [[2, 1, 9]] * 2
    snr, cost = figure.axes
    assert [label.get_text() for label in cost.get_xticklabels()] == values
    assert cost.lines[0].get_ydata().tolist() == [20, 20]
    (ring,) = [line for line in snr.lines if line.get_label() == "Eta not reached"]
    assert ring.get_xdata().tolist() == [snr.get_xticks()[1]]


def test_scatter_costs_binned_low_rank_far_more_than_kriging_at_true_positions(tmp_path):
    survey = {"sources": [12, 12], "receivers": [5, 5], "scatter": 8, "gain": 1}
    sweep = {"frequencies": [20], "methods": ["primal-dual", "moveout-kriging"]}
    settings = settings_with(TINY, {"synthetic": survey, "rank": {"fixed": 6}, "sweep": sweep})
    binned, at_true_positions = run_point(settings, tmp_path, map).snr_removed
    assert binned < 18 < 24 < at_true_positions
