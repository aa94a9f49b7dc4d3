"""A researcher's own solver, and the workflow as a module of their own workflow."""

import os
import shutil

import pandas as pd
import pytest
from study.harness import (
    ROOT,
    TINY,
    read_yaml,
    settings_with,
    snakemake,
    tiny_experiment,
    write_yaml,
)

from seisfill.errors import SeisfillError
from seisfill.snr import snr
from seisfill.study.preflight import check_study
from seisfill.study.solves import load_solve, solve_batch
from seisfill.study.sweep import run_point

IMPORTING = f"""
module study:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config
    prefix: "imported"

use rule * from study as study_*

rule mine:
    default_target: True
    input: rules.study_all.input
"""


def with_solver(folder, source, *changes):
    (folder / "mine.py").write_text(source)
    return settings_with(TINY, {"solvers": {"mine": str(folder / "mine.py")}}, *changes)


def test_the_example_runs_as_a_module_and_appears_in_every_comparison(tmp_path):
    (tmp_path / "config").mkdir()
    shutil.copy(ROOT / "config" / "own_solver.py", tmp_path / "config")
    (tmp_path / "Snakefile").write_text(IMPORTING)
    config, cores = ROOT / "config" / "own-solver.yaml", ["--cores=2", "--max-threads=1"]
    snakemake(tmp_path, config, *cores, snakefile=tmp_path / "Snakefile")

    assert not (tmp_path / "results").exists()
    study = tmp_path / "imported" / "results" / "default"
    tables = [f"tables/{name}" for name in ("race", "race-finishes", "scores", "amplitudes")]
    for name in [*tables, *(f"figures/{n}" for n in ("07-snr-and-time", "09-rank-scan"))]:
        assert "ridge" in set(pd.read_csv(study / f"{name}.csv").method), name
    assert "ridge residual rms" in pd.read_csv(study / "figures" / "05-reconstructions.csv")
    steps = pd.read_csv(study / "figures" / "10-convergence.csv").query("method == 'ridge'")
    assert steps.iteration.max() == 20
    means = pd.read_csv(study / "tables" / "scores.csv").groupby("method").snr_removed.mean()
    assert means["ridge"] == pytest.approx(means["primal-dual"], abs=1.5)
    assert "not from this config" not in (study / "summary.txt").read_text()

    importing = {"snakefile": tmp_path / "Snakefile"}
    other = write_yaml(tmp_path / "other.yaml", read_yaml(config), {"eta": 0.2})
    assert "which differs in eta" in snakemake(tmp_path, other, "-n", fails=True, **importing)
    solver = tmp_path / "config" / "own_solver.py"
    solver.write_text(solver.read_text() + "# Another version, with an earlier date.\n")
    os.utime(solver, (0, 0))
    assert "race-ridge" in snakemake(tmp_path, config, "-n", **importing)


def test_a_solver_joins_a_sweep_and_its_options_can_be_swept(tmp_path):
    source = "def solve(observed, mask, scale=1):\n    return scale * observed"
    sweep = {"vary": {"options.mine.scale": [0.75]}, "frequencies": [16], "methods": ["lr-bpdn"]}
    settings = with_solver(tmp_path, source, {"sweep": sweep, "rank": {"fixed": 2}})
    (values,) = settings.sweep.points().values()
    rows = run_point(settings.replaced(values), tmp_path, map).set_index("method")
    assert rows.index.tolist() == ["lr-bpdn", "mine"]
    assert rows.misfit["mine"] == pytest.approx(0.25)
    assert (rows.status["mine"], rows.snr_removed["mine"]) == ("eta-not-reached", 0)


def test_a_matrix_is_stored_in_the_units_of_the_data(tmp_path):
    settings = with_solver(tmp_path, "def solve(observed, mask):\n    return observed")
    experiment = tiny_experiment()
    solve_batch(tmp_path / "batch", experiment, settings.solver("mine"), {6: 2}, map)
    completion, _ = load_solve([tmp_path / "batch"], 6, experiment.geometry)
    assert snr(experiment.observed(6), completion.to_array()) > 100


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("def fit(observed, mask): ...", {}, "no function `solve`"),
        ("def solve(:", {}, "cannot be imported. SyntaxError"),
        ("raise SystemExit(0)", {}, "cannot be imported. SystemExit"),
        ("def solve(observed, mask, centre=False): ...", {"centre": "no"}, "true or false"),
        ("def solve(observed, mask, step=1): ...", {"step": "small"}, "Give a number"),
        ("def solve(observed, mask, **others): ...", {"step": 2}, "names no others"),
        ("def solve(observed, mask): ...", {"denoise": True}, "Unknown option 'denoise'"),
        ("def solve(data, mask): ...", {}, "must have the arguments"),
        ("def solve(observed, mask, step): ...", {}, "needs `step`"),
        ("def solve(observed, mask, step=1): ...", {"steps": 2}, "Did you mean 'step'"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_any_work(source, options, message, tmp_path):
    with pytest.raises(SeisfillError, match=message):
        check_study(with_solver(tmp_path, source, {"options": {"mine": options}}), tmp_path)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("None", r"returned NoneType .* shape \(40, 42\)"),
        ("observed[:, :2], observed[:2]", r"R as \(42, rank\)"),
        ("observed, observed, {}", r"returned tuple of shape \(3,\)"),
        ("observed + float('nan')", "NaN"),
    ],
)
def test_a_wrong_answer_is_named(answer, message, tmp_path):
    settings = with_solver(tmp_path, f"def solve(observed, mask):\n    return {answer}")
    with pytest.raises(SeisfillError, match=message):
        tiny_experiment().trial(6, settings.solver("mine") | {"rank": 2})
