"""The real workflow on two toy studies: its figures, its records, and what it reruns."""

import base64
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from study import regression
from study.harness import CI_CONFIG, planned_jobs, read_yaml, settings_with, snakemake, write_yaml

import seisfill
from seisfill.errors import SeisfillError
from seisfill.lowrank import lr_bpdn
from seisfill.lowrank.kernels import EntrySide
from seisfill.lowrank.solver import LowRank
from seisfill.study.figures import gathers
from seisfill.study.figures.style import save_plot
from seisfill.study.provenance import record_start
from seisfill.study.publish import publish
from seisfill.study.settings import read_settings
from seisfill.study.storage import load_arrays, save_arrays, save_table
from seisfill.study.sweep import run_point, sweep_table

SOLVES = {f"solve-{method}-0-{batch}" for method in ("primal-dual", "lr-bpdn") for batch in (0, 1)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a user's folder")
    regression.run_studies(folder)
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return folder / "results" / "ci"


@pytest.fixture(scope="module")
def distilled(study, tmp_path_factory):
    return regression.distil(study.parent, tmp_path_factory.mktemp("regression") / "distilled")


def test_the_figures_match_their_references(distilled):
    found = regression.differences(distilled, regression.FAILURES)
    assert not found, f"See {regression.FAILURES}; `make references` accepts the change."


def test_a_slightly_damaged_gather_fails_and_leaves_a_diff_image(study, distilled, tmp_path):
    stored = load_arrays(study / "work" / "gathers.npz")
    stored["completed"][0] *= np.float32(0.995)
    save_arrays(tmp_path / "gathers.npz", **stored)
    damaged = Path(shutil.copytree(distilled, tmp_path / "damaged"))
    png, table = damaged / "05-reconstructions.png", damaged / "05-reconstructions.csv"
    draw = partial(gathers.reconstructions, study / "work" / "survey", tmp_path / "gathers.npz")
    save_plot(draw, png, tmp_path / "unused.pdf", table)
    regression.shrink(png, png)

    found = regression.differences(damaged, tmp_path / "failures")
    assert [line.split(":")[0] for line in found] == [table.name, png.name]
    assert (tmp_path / "failures" / "05-reconstructions-failed-diff.png").exists()


def test_a_fifth_of_a_decibel_at_one_frequency_fails(distilled, tmp_path):
    damaged = Path(shutil.copytree(distilled, tmp_path / "damaged"))
    table = pd.read_csv(damaged / "07-snr-and-time.csv")
    table.loc[5, "snr_removed"] -= 0.2
    table.to_csv(damaged / "07-snr-and-time.csv", index=False)
    (found,) = regression.differences(damaged, tmp_path / "failures")
    assert "snr_removed" in found
    assert (tmp_path / "failures" / "07-snr-and-time-failed-diff.png").exists()


def wrong_conjugate(monkeypatch):
    right = EntrySide.data_times
    monkeypatch.setattr(EntrySide, "data_times", lambda side, other: right(side, other.conj()))


def flipped_sign_in_the_published_rival(monkeypatch):
    right = lr_bpdn._projected

    def flipped(point, metric, tau):
        is_published = np.ptp(metric[0]) == 0  # only it scales every direction alike
        return right([point[0], -point[1]] if is_published else point, metric, tau)

    monkeypatch.setattr(lr_bpdn, "_projected", flipped)


def halved_operator_counts(monkeypatch):
    right = LowRank.iterate

    def halved(*arguments):
        return (s._replace(operator_calls=s.operator_calls // 2) for s in right(*arguments))

    monkeypatch.setattr(LowRank, "iterate", halved)


@pytest.mark.parametrize(
    "mutate", [None, wrong_conjugate, flipped_sign_in_the_published_rival, halved_operator_counts]
)
def test_the_sweeps_reference_catches_a_mutation_of_the_solvers(mutate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = settings_with(read_yaml(regression.prepare_sweep(tmp_path)))
    if mutate:
        mutate(monkeypatch)
    points = settings.sweep.points()
    for name, values in points.items():
        save_table(Path(name), run_point(settings.replaced(values), tmp_path, map))
    runs = sweep_table(list(points.values()), [*map(Path, points)])
    regression.save_numbers(runs, "runs.csv")
    difference = regression.table_difference(regression.REFERENCE / "runs.csv", "runs.csv")
    assert bool(difference) == bool(mutate), difference


def test_a_changed_verdict_or_measurement_fails(distilled, tmp_path):
    for column, old, new in (("verdict", "holds", "does not hold"), ("measurement", "99 %", "9 %")):
        claims = pd.read_csv(distilled / "claims.csv")
        claims[column] = claims[column].str.replace(old, new)
        claims.to_csv(tmp_path / "claims.csv", index=False)
        assert column in regression.table_difference(
            distilled / "claims.csv", tmp_path / "claims.csv"
        )


def test_a_run_ends_with_its_verdicts_and_leaves_logs_and_benchmarks(folder, study):
    printed = (folder / "ci.txt").read_text(encoding="utf-8")
    assert "Completion fails in sx-sy: holds" in printed
    assert "The figures are in results/ci/figures/" in printed
    assert all("Wrote results/ci/" in log.read_text() for log in (study / "logs").iterdir())
    assert "Hz, rank" in (study / "logs" / "race-primal-dual.log").read_text()
    assert {path.stem for path in (study / "benchmarks").iterdir()} >= SOLVES
    assert (study / "volumes" / "primal-dual.sgy").stat().st_size == 3600 + 224 * 143 * 880


def test_every_figure_comes_as_png_pdf_and_table(study):
    figures = {path.stem for path in (study / "figures").iterdir()}
    assert len(figures) == 13
    assert len(list((study / "figures").iterdir())) == 3 * len(figures)


def test_the_folder_records_its_config_and_its_run(study):
    resolved = read_settings(read_yaml(study / "config.yaml"), [])
    assert (resolved.name, resolved.eta, resolved.synthetic.samples) == ("ci", 0.03, 160)
    (run,) = read_yaml(study / "runs.yaml")
    assert run["command"].endswith("--max-threads=1")
    assert run["finished"]
    assert len(run["code"]) == 12
    assert "commit" in run
    assert run["versions"]["numpy"] == np.__version__


@pytest.fixture
def copy(study, tmp_path):
    return shutil.copytree(study, tmp_path / "ci", ignore=shutil.ignore_patterns("work", "volumes"))


def test_publishing_refuses_a_study_that_is_interrupted_or_mixes_two_runs(copy):
    record_start(copy / "runs.yaml", [])
    with pytest.raises(SeisfillError, match="did not finish"):
        publish(copy)
    write_yaml(copy / "config.yaml", read_yaml(copy / "config.yaml"), {"eta": 0.1})
    with pytest.raises(SeisfillError, match=r"config\.yaml has changed .* mixes two runs"):
        publish(copy)
    (copy / "contents.yaml").unlink()
    with pytest.raises(SeisfillError, match="not a finished study"):
        publish(copy)
    assert not (copy.parent / "published").exists()


def test_publishing_keeps_small_figures_and_tables_of_the_last_run_only(copy):
    (copy / "tables" / "left-over.csv").touch()
    files = [path for path in publish(copy).rglob("*") if path.is_file()]
    assert {"runs", "claims", "left-over"} - {path.stem for path in files} == {"left-over"}
    assert {path.suffix for path in files} == {".png", ".csv", ".yaml"}
    assert max(path.stat().st_size for path in files) < 700_000


@pytest.mark.parametrize(("inside", "path"), [(".", "."), ("figures", "..")])
def test_publishing_from_inside_a_study_names_it_rightly(copy, monkeypatch, inside, path):
    monkeypatch.chdir(copy / inside)
    assert publish(Path(path)) == copy.resolve().parent / "published" / copy.name
    assert list((copy / "figures").glob("*.png"))


def test_other_limits_rerun_no_work(folder, tmp_path):
    elsewhere = changed_config(tmp_path, {"limits": {"worker_memory_gb": 3}})
    assert planned_jobs(folder, elsewhere) == {"resolve_config", "finish"}


def test_a_new_value_in_a_sweep_adds_only_its_runs(folder, tmp_path):
    more = {"sweep": {"vary": {"sampling.receivers_removed": [0, 0.1, 0.3]}}, "replace": True}
    jobs = planned_jobs(folder, write_yaml(tmp_path / "sweep.yaml", regression.SWEEP, more))
    assert sum(job.startswith("sweep_point") for job in jobs) == 2


def test_another_config_of_the_same_name_is_refused(folder, tmp_path):
    other = write_yaml(tmp_path / "ci.yaml", read_yaml(CI_CONFIG), {"eta": 0.1})
    assert "which differs in eta." in snakemake(folder, other, "--cores=1", fails=True)


def test_an_option_of_one_method_reruns_only_that_method(folder, tmp_path):
    jobs = planned_jobs(
        folder, changed_config(tmp_path, {"options": {"lr-bpdn": {"iterations": 9}}})
    )
    assert {"solve-lr-bpdn-0-0", "race-lr-bpdn", "figure_snr_and_time", "judge_claims"} <= jobs
    assert not [job for job in jobs if "primal-dual" in job or "try_" in job]
    assert not jobs & {"generate", "singular_values", "figure_source_mask"}


def test_another_gather_needs_no_new_solves(folder, tmp_path):
    jobs = planned_jobs(folder, changed_config(tmp_path, {"view": {"receiver": [1, 2]}}))
    assert {"score-0", "figure_wiggles"} <= jobs
    assert not jobs & SOLVES


def edited_package(folder, edits):
    package = shutil.copytree(Path(seisfill.__file__).parent, folder / "seisfill")
    for name, addition in edits.items():
        with (package / name).open("a") as source:
            source.write(f"\n{addition}\n")
    return str(folder)


def test_an_edit_to_one_solver_reruns_only_its_solves(folder, tmp_path):
    package = edited_package(tmp_path, {"lowrank/lr_bpdn.py": "print('edited')"})
    jobs = planned_jobs(folder, CI_CONFIG, PYTHONPATH=package)
    assert jobs & SOLVES == {"solve-lr-bpdn-0-0", "solve-lr-bpdn-0-1"}


def test_an_edit_to_code_that_the_study_does_not_use_reruns_nothing(folder, tmp_path):
    edits = {"lowrank/kernels.py": "# A comment.", "spectrum.py": "def unused(): ..."}
    edits["cli/interpolate.py"] = "print('edited')"
    assert planned_jobs(folder, CI_CONFIG, PYTHONPATH=edited_package(tmp_path, edits)) == set()


def test_the_report_is_one_page_with_the_claims_and_captions(folder, study):
    snakemake(folder, CI_CONFIG, "--report", "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert base64.b64encode((study / "tables" / "claims.html").read_bytes()).decode() in page
    assert "Black traces were" in page
    assert page.count("data:image/png") >= 13


def test_snakemake_finds_nothing_to_lint(folder):
    assert "good condition" in snakemake(folder, CI_CONFIG, "--lint")


def test_a_bad_config_gets_one_message_and_no_work(tmp_path):
    printed = snakemake(tmp_path, changed_config(tmp_path, {"etta": 0.1}), "--cores=1", fails=True)
    assert "Unknown key 'etta'. Did you mean 'eta'?" in printed
    assert "Traceback" not in printed
    assert not (tmp_path / "results").exists()


def changed_config(folder, change):
    return write_yaml(folder / CI_CONFIG.name, read_yaml(CI_CONFIG), change, {"replace": True})
