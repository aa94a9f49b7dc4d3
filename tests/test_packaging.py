"""Installed away from the checkout, the command does the same job."""

import os
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml
from segy_files import line, write_segy
from wavefields import traces

import seisfill

ROOT = Path(__file__).parents[1]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_interpolates_and_reports(route, run, tmp_path):
    if route == "wheel":
        python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    site = tmp_path / "site"
    offline = ("--no-deps", "--no-build-isolation", "--no-index", "--no-compile")
    python("-m", "pip", "install", *offline, "--target", site, source)

    sparse = write_segy(tmp_path / "in.sgy", line(9, 8, traces((9, 8))).shots([1, 2, 4, 5, 7, 9]))
    job = ["interpolate", sparse, "--jobs", "1", "--band", "20,40"]
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in python("-c", "import seisfill; print(seisfill.__file__)", **away)
    python(site / "bin/seisfill", *job, "installed.sgy", "--report", "qc.html", **away)
    run(*job, tmp_path / "here.sgy")
    assert (tmp_path / "installed.sgy").read_bytes() == (tmp_path / "here.sgy").read_bytes()
    assert "Expected" in (tmp_path / "qc.html").read_text("utf-8")


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert seisfill.__version__ == project["version"] == citation["version"] == version("seisfill")
