"""Installed away from the checkout, the command does the same job."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, version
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
    job += ["--method", "mean"] if route == "git" else []  # compiling one copy is enough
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


def test_every_library_that_the_package_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    needs = [*project["dependencies"], *extras["study"], *extras["dask"], *extras["wave"]]
    declared = {word.lower() for need in needs for word in re.findall(r"[A-Za-z][\w-]*", need)}
    imported = set()
    for source in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    libraries, installed = (
        imported - {"seisfill", *sys.stdlib_module_names},
        packages_distributions(),
    )
    assert "numpy" in libraries
    assert {installed.get(name, [name])[0].lower() for name in libraries} - declared == set()
