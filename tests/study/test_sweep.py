import pandas as pd
import pytest
import yaml
from study.harness import TINY, merged, planned_jobs, settings_with, snakemake

from seisfill.study.figures.curves import sweep
from seisfill.study.sweep import run_point

SWEEP = {"seeds": [0, 1], "frequencies": [16], "methods": ["primal-dual"]}


def test_a_sweep_runs_from_config_alone_and_a_new_value_adds_only_its_runs(tmp_path):
    def config(values):
        path = tmp_path / "my sweep (2).yaml"
        path.write_text(yaml.safe_dump(merged(TINY, {"sweep": SWEEP | {"vary": {"eta": values}}})))
        return path

    snakemake(tmp_path, config(["3e-2", 0.3]), "--cores=2")
    study = tmp_path / "results" / "my sweep (2)"
    runs = pd.read_csv(study / "tables" / "runs.csv")
    assert runs[["eta", "seed"]].to_numpy().tolist() == [[0.03, 0], [0.03, 1], [0.3, 0], [0.3, 1]]
    assert runs.misfit[2:].tolist() == pytest.approx([0.3, 0.3], rel=0.05)
    assert runs.snr_removed.is_unique
    assert (study / "figures" / "sweep.png").exists()

    jobs = planned_jobs(tmp_path, config([0.03, 0.1, 0.3]))
    assert sum(job.startswith("sweep_point") for job in jobs) == len(SWEEP["seeds"])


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
def test_the_figure_shows_the_median_and_range_over_seeds(values, tmp_path):
    rows = [(value, "auto", 10.0, snr) for value in values for snr in (1.0, 2.0, 9.0)]
    runs = pd.DataFrame(rows, columns=["key", "method", "frequency", "snr_removed"])
    runs.to_csv(tmp_path / "runs.csv", index=False)
    figure, table = sweep(tmp_path / "runs.csv", ["key"])
    figure.draw_without_rendering()
    assert table[["snr_median", "snr_min", "snr_max"]].to_numpy().tolist() == [[2, 1, 9]] * 2
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == values


def test_scatter_costs_binned_low_rank_far_more_than_the_engine(tmp_path):
    survey = {"sources": [12, 12], "receivers": [5, 5], "scatter": 8}
    sweep = {"frequencies": [20], "methods": ["primal-dual", "moveout-kriging"]}
    settings = settings_with(TINY, {"synthetic": survey, "rank": {"fixed": 6}, "sweep": sweep})
    binned, at_true_positions = run_point(settings, tmp_path, map).snr_removed
    assert binned < 18 < 24 < at_true_positions
