import shutil
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from segy_files import fixed_spread, stations, write_segy
from small_line import FULL, KEPT
from wavefields import traces

from seisfill.geometry.sampling import keep_stations
from seisfill.pipeline import tiles

SHAPE = (12, 12, 8, 8)
# The command as it behaves on a survey that takes minutes, is large enough for worker processes,
# and is worth keeping the stages of.
COMMAND = """
from seisfill.cli import main
from seisfill.pipeline import budget, resuming

budget._WORTH_PROCESSES, resuming._WORTH_KEEPING = 100, 0
main()
"""


class Runs:
    """The real command in its own process, on a survey that takes a few seconds."""

    def __init__(self, source, folder, stages=None):
        self.stages = stages
        self.source, self.output = source, folder / "dense.sgy"
        self.work = folder / "dense.sgy.seisfill-work"
        self.started = []

    def start(self, *flags, **popen):
        command = ["-c", COMMAND, "interpolate", self.source, self.output, "--jobs", "1"]
        return self.spawn(*command, *flags, **popen)

    def spawn(self, *arguments, **popen):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, **popen}
        process = psutil.Popen([sys.executable, *arguments], start_new_session=True, **streams)
        self.started.append(process)
        return process

    def finish(self, process, fails=False):
        said = process.communicate(timeout=300)[0]
        assert (process.returncode != 0) == fails and "Traceback" not in said, said
        return said

    def run(self, *flags, fails=False, **popen):
        return self.finish(self.start(*flags, **popen), fails)

    def tiles(self):
        return list(self.work.glob("[!.]*-tile-*.npz"))

    def skip_the_fit(self):
        """Start from the stages of an earlier run, so that the tests share one fit."""
        if self.stages:
            shutil.copytree(self.stages, self.work, dirs_exist_ok=True)

    def midway(self, *flags, **popen):
        self.skip_the_fit()
        process = self.start(*flags, **popen)
        self.wait_for(lambda: self.tiles() or process.poll() is not None)
        assert process.poll() is None, process.communicate()[0]
        return process

    def left(self):
        return sorted(path.name for path in self.output.parent.iterdir())

    @staticmethod
    def wait_for(condition):
        deadline = time.monotonic() + 300
        while not (found := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return found

    def stop_all(self):
        for process in self.started:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    member.kill()
            process.communicate()


@pytest.fixture(scope="session")
def sparse_survey(tmp_path_factory):
    """Its shots stand a few metres off their pegs, so that the default works at true positions."""
    shots = stations(SHAPE[:2], 25) + np.random.default_rng(0).uniform(-3, 3, (144, 2)) @ [1, 1j]
    full = fixed_spread(shots, stations(SHAPE[2:], 25), traces(SHAPE, 48))
    kept = 1 + np.flatnonzero(keep_stations(SHAPE[:2], 0.6))
    return write_segy(tmp_path_factory.mktemp("input") / "sparse.sgy", full.shots(kept))


@pytest.fixture(scope="session")
def first_run(sparse_survey, tmp_path_factory):
    """An undisturbed run with one job, and a copy of the stages that it kept."""
    runs = Runs(sparse_survey, tmp_path_factory.mktemp("unbroken"))
    process, runs.stages = runs.midway(), tmp_path_factory.mktemp("stages")
    for path in runs.work.glob("[!.]*-stage-*"):
        shutil.copy(path, runs.stages)
    assert "moveout velocity" in runs.finish(process)
    return runs


@pytest.fixture(scope="session")
def unbroken(first_run):
    """The bytes that an undisturbed run writes."""
    return first_run.output.read_bytes()


@pytest.fixture
def runs(sparse_survey, tmp_path, request):
    (tmp_path / "out").mkdir()
    is_compared = "unbroken" in request.fixturenames
    stages = request.getfixturevalue("first_run").stages if is_compared else None
    runs = Runs(sparse_survey, tmp_path / "out", stages)
    yield runs
    runs.stop_all()


@pytest.fixture
def sparse(tmp_path, monkeypatch):
    """The recorded shots of the small line, in the current folder. Its gaps make eight tiles."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tiles, "_LEAST_TRACES", 60)
    return write_segy(tmp_path / "sparse.sgy", FULL.shots(KEPT))
