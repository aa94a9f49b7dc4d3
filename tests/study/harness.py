"""What the tests of the study share: its configs, and a way to run the real workflow."""

import os
import re
import subprocess
import sys
from pathlib import Path

import yaml

from seisfill.study.dataset import Dataset
from seisfill.study.experiment import Experiment
from seisfill.study.settings import read_settings

ROOT = Path(__file__).parents[2]
CI_CONFIG = ROOT / "config" / "ci.yaml"
TINY = {
    "synthetic": {"sources": [8, 7], "receivers": [5, 6], "samples": 128},
    "band": [8, 24],
    "sampling": {"sources_removed": 0.5},
    "rank": {"frequencies": [10, 20], "candidates": [1, 3]},
}


def read_yaml(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def merged(config, *changes):
    config = dict(config)
    for key, value in (item for change in changes for item in change.items()):
        both_hold_keys = isinstance(value, dict) and isinstance(config.get(key), dict)
        config[key] = merged(config[key], value) if both_hold_keys else value
    return config


def settings_with(*changes):
    return read_settings(merged(read_yaml(ROOT / "config" / "config.yaml"), *changes))


def tiny_experiment(*changes):
    settings = settings_with(TINY, *changes)
    dataset = Dataset.generated(settings.plain("synthetic"), settings.band)
    return Experiment(dataset, settings.plain("sampling"), settings.seed)


def write_yaml(path, *configs):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(merged(*configs), sort_keys=False))
    return path


def snakemake(
    folder, configfile, *arguments, fails=False, snakefile=ROOT / "Snakefile", **environment
):
    """Run the workflow in `folder`, and return all that it printed."""
    command = [sys.executable, "-m", "snakemake", "--snakefile", snakefile]
    command += ["--configfile", configfile, *arguments]
    result = subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, "XDG_CACHE_HOME": str(folder / "cache"), **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert (result.returncode != 0) == fails, result.stdout
    return result.stdout


def planned_jobs(folder, configfile, **environment):
    """The jobs that a run would start, by the names of their logs."""
    plan = snakemake(folder, configfile, "--dry-run", **environment)
    return set(re.findall(r"^ +log: .*/(.+)\.log$", plan, re.MULTILINE))
