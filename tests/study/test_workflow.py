"""The real workflow on config/ci.yaml: its figures, its report, and what it reruns."""

import base64
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from study import regression
from study.harness import CI_CONFIG, merged, planned_jobs, read_yaml, snakemake

import seisfill
from seisfill.study.figures import gathers
from seisfill.study.figures.style import save_plot
from seisfill.study.publish import publish
from seisfill.study.settings import read_settings
from seisfill.study.storage import load_arrays, save_arrays

SOLVES = {f"solve-{method}-{batch}" for method in ("primal-dual", "lr-bpdn") for batch in (0, 1)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a user's folder")
    # Starting workers costs more than the toy's solves do, so jobs get none.
    snakemake(folder, CI_CONFIG, "--cores=2", "--max-threads=1")
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return folder / "results" / "ci"


@pytest.fixture(scope="module")
def distilled(study, tmp_path_factory):
    return regression.distil(study, tmp_path_factory.mktemp("regression") / "distilled")


def test_the_figures_match_their_references(distilled):
    found = regression.differences(distilled, regression.FAILURES)
    assert not found, f"See {regression.FAILURES}; `make references` accepts the change."


def test_a_slightly_damaged_gather_fails_and_leaves_a_diff_image(study, distilled, tmp_path):
    stored = load_arrays(study / "work" / "gathers.npz")
    stored["primal-dual"] *= np.float32(0.995)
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


def test_every_figure_comes_as_png_pdf_and_table(study):
    figures = {path.stem for path in (study / "figures").iterdir()}
    assert len(figures) == 12
    assert len(list((study / "figures").iterdir())) == 3 * len(figures)


def test_the_folder_records_its_config_and_its_run(study):
    resolved = read_settings(read_yaml(study / "config.yaml"), [])
    assert (resolved.name, resolved.eta, resolved.synthetic.samples) == ("ci", 0.03, 160)
    (run,) = read_yaml(study / "runs.yaml")
    assert run["command"].endswith("--max-threads=1")
    assert run["versions"]["numpy"] == np.__version__


def test_publishing_keeps_small_figures_and_tables_only(study):
    files = [path for path in publish(study).rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".png", ".csv", ".yaml"}
    assert max(path.stat().st_size for path in files) < 700_000


def test_a_second_run_does_nothing_even_with_other_limits(folder, tmp_path):
    assert planned_jobs(folder, CI_CONFIG) == set()
    elsewhere = changed_config(tmp_path, {"limits": {"worker_memory_gb": 3}})
    assert planned_jobs(folder, elsewhere) == {"resolve_config"}


def test_an_option_of_one_method_reruns_only_that_method(folder, tmp_path):
    jobs = planned_jobs(
        folder, changed_config(tmp_path, {"options": {"lr-bpdn": {"iterations": 9}}})
    )
    assert {"solve-lr-bpdn-0", "solve-lr-bpdn-1", "figure_snr_and_time", "judge_claims"} <= jobs
    assert not [job for job in jobs if "primal-dual" in job or "try_" in job]
    assert not jobs & {"generate", "decimate", "singular_values", "figure_source_mask"}


def test_another_gather_needs_no_new_solves(folder, tmp_path):
    jobs = planned_jobs(folder, changed_config(tmp_path, {"view": {"receiver": [1, 2]}}))
    assert {"score-0", "figure_wiggles"} <= jobs
    assert not jobs & SOLVES


def test_changing_solver_code_reruns_the_solves(folder, tmp_path):
    package = shutil.copytree(Path(seisfill.__file__).parent, tmp_path / "seisfill")
    with (package / "lowrank" / "kernels.py").open("a") as source:
        source.write("\nEDITED = True\n")
    jobs = planned_jobs(folder, CI_CONFIG, PYTHONPATH=str(tmp_path))
    assert jobs >= SOLVES
    assert not jobs & {"generate", "decimate"}


def test_a_folder_from_the_first_release_is_recomputed_even_without_its_metadata(study, tmp_path):
    copy = shutil.copytree(study, tmp_path / "results" / "ci")
    (copy / "work" / "format-2").unlink()
    logs = {path.stem for path in (study / "logs").iterdir()}
    assert planned_jobs(tmp_path, CI_CONFIG) == logs - {"resolve_config"}


def test_the_report_is_one_page_with_the_claims_and_captions(folder, study):
    snakemake(folder, CI_CONFIG, "--report", "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert base64.b64encode((study / "tables" / "claims.html").read_bytes()).decode() in page
    assert "Black traces were" in page
    assert page.count("data:image/png") >= 12


def test_snakemake_finds_nothing_to_lint(folder):
    assert "good condition" in snakemake(folder, CI_CONFIG, "--lint")


def test_a_bad_config_gets_one_message_and_no_work(tmp_path):
    printed = snakemake(tmp_path, changed_config(tmp_path, {"etta": 0.1}), "--cores=1", fails=True)
    assert "Unknown key 'etta'. Did you mean 'eta'?" in printed
    assert "Traceback" not in printed
    assert not (tmp_path / "results").exists()


def changed_config(folder, change):
    path = folder / CI_CONFIG.name
    path.write_text(yaml.safe_dump(merged(read_yaml(CI_CONFIG), change)))
    return path
