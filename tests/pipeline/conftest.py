import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from segy_files import fixed_spread, stations, write_segy
from wavefields import traces

from seisfill.geometry.sampling import keep_stations

SHAPE = (12, 12, 8, 8)


class Runs:
    """The real command in its own process, on a survey that takes a few seconds."""

    def __init__(self, source, folder):
        self.source, self.output = source, folder / "dense.sgy"
        self.work = folder / "dense.sgy.seisfill-work"
        self.started = []

    def start(self, *flags, **popen):
        command = ["-m", "seisfill", "interpolate", self.source, self.output, "--method", "kriging"]
        return self.spawn(*command, *flags, **popen)

    def spawn(self, *arguments, **popen):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, **popen}
        process = psutil.Popen([sys.executable, *arguments], start_new_session=True, **streams)
        self.started.append(process)
        return process

    def finish(self, process, fails=False):
        said = process.communicate(timeout=120)[0]
        assert (process.returncode != 0) == fails and "Traceback" not in said, said
        return said

    def run(self, *flags, fails=False, **popen):
        return self.finish(self.start(*flags, **popen), fails)

    def fits(self):
        return list(self.work.glob("*-fit-*.npz"))

    def midway(self, *flags, **popen):
        process = self.start(*flags, **popen)
        self.wait_for(lambda: self.fits() or process.poll() is not None)
        assert process.poll() is None, process.communicate()[0]
        return process

    def left(self):
        return sorted(path.name for path in self.output.parent.iterdir())

    @staticmethod
    def wait_for(condition):
        deadline = time.monotonic() + 90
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
    full = fixed_spread(stations(SHAPE[:2], 25), stations(SHAPE[2:], 25), traces(SHAPE, 96))
    kept = 1 + np.flatnonzero(keep_stations(SHAPE[:2], 0.6))
    return write_segy(tmp_path_factory.mktemp("input") / "sparse.sgy", full.shots(kept))


@pytest.fixture(scope="session")
def unbroken(sparse_survey, tmp_path_factory):
    """The bytes that an undisturbed run with one job writes."""
    runs = Runs(sparse_survey, tmp_path_factory.mktemp("unbroken"))
    runs.run("--jobs", "1")
    return runs.output.read_bytes()


@pytest.fixture
def runs(sparse_survey, tmp_path):
    (tmp_path / "out").mkdir()
    runs = Runs(sparse_survey, tmp_path / "out")
    yield runs
    runs.stop_all()
