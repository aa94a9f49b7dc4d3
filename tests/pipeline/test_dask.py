"""A real scheduler and real worker processes, all on the loopback interface."""

import json
import os
import re
import socket
import subprocess

import pytest
from distributed import Client

from seisfill import SeisfillError
from seisfill.estimators.kriging.model import KrigingModel
from seisfill.pipeline import cluster
from seisfill.pipeline.processes import run_tasks

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# For a worker that is as if on a machine without the files, and that dies in its third tile.
ELSEWHERE = """
import itertools, os, signal, sys
from seisfill.estimators.mean import MeanModel

def hide(path):
    if str(path).endswith(".sgy") or ".seisfill-work" in str(path):
        raise FileNotFoundError(2, "No such file or directory")

def predict(*arguments, calls=itertools.count(1), real=MeanModel.predict):
    return real(*arguments) if next(calls) < 3 else os.kill(os.getpid(), signal.SIGKILL)

os.stat = lambda path, *, real=os.stat, **how: hide(path) or real(path, **how)
sys.addaudithook(lambda event, arguments: event == "open" and hide(arguments[0]))
MeanModel.predict = predict
"""


@pytest.fixture
def address(runs, tmp_path):
    found = tmp_path / "scheduler.json"
    flags = ["--port", "0", "--scheduler-file", found, *LOOPBACK]
    runs.spawn("-m", "dask", "scheduler", *flags, stdout=subprocess.DEVNULL, cwd=tmp_path)
    runs.wait_for(lambda: found.exists() and found.read_text().endswith("}"))
    return json.loads(found.read_text())["address"]


def start_worker(runs, address, *flags):
    flags = [address, "--nthreads", "1", "--no-nanny", "--memory-limit", "0", *LOOPBACK, *flags]
    return runs.spawn(
        "-m", "dask", "worker", *flags, stdout=subprocess.DEVNULL, cwd=runs.work.parents[1]
    )


def parts(said, doing="Filling"):
    found = re.search(rf"{doing}: .* wrote (\d+) parts themselves; (\d+) went through", said)
    return int(found[1]), int(found[2])


def test_workers_that_see_the_files_use_them_and_one_may_die(runs, unbroken, address):
    doomed, _ = (start_worker(runs, address) for _ in range(2))
    with Client(address) as client:
        client.wait_for_workers(2, timeout=90)
        process = runs.midway("--scheduler", address)
        doomed.kill()
        assert process.poll() is None and not runs.output.exists()
        said = runs.finish(process)
        assert len(client.nthreads()) == 1
    assert address in said and parts(said)[0] > 0 == parts(said)[1]
    assert parts(said, "Writing")[0] > 0 == parts(said, "Writing")[1]
    assert runs.output.read_bytes() == unbroken
    assert runs.left() == ["dense.sgy"]


def test_workers_may_come_late_singly_and_without_the_files(
    runs, run, address, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.2)
    local = ["interpolate", runs.source, tmp_path / "local.sgy", "--method", "mean"]
    assert (
        f"No worker joined {address} in 0.2 s"
        in run(*local, "--scheduler", address, fails=True).stderr
    )
    run(*local)

    runs.source = os.path.relpath(runs.source)  # the workers start in another folder
    process = runs.start("--method", "mean", "--scheduler", address)
    assert any(line.startswith("Waiting up to 90 s") for line in map(str.strip, process.stdout))
    (tmp_path / "elsewhere.py").write_text(ELSEWHERE)
    assert start_worker(runs, address, "--preload", tmp_path / "elsewhere.py").wait(90) < 0
    start_worker(runs, address)
    themselves, as_arrays = parts(runs.finish(process))
    assert themselves > 0 and as_arrays > 0  # its second tile may die with it
    assert runs.output.read_bytes() == (tmp_path / "local.sgy").read_bytes()


def test_workers_choose_their_own_neighbours(runs, run, unbroken, address, monkeypatch):
    runs.skip_the_fit()
    start_worker(runs, address)
    searched, near = [], KrigingModel.near
    monkeypatch.setattr(KrigingModel, "near", lambda m, at: searched.append(len(at)) or near(m, at))
    said = run("interpolate", runs.source, runs.output, "--scheduler", address).stdout
    assert parts(said) == (8, 0) and 5504 // 8 not in searched  # the traces of a tile
    assert runs.output.read_bytes() == unbroken
    assert runs.left() == ["dense.sgy"]


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:  # ours, so that nothing else can be listening on it
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(SeisfillError, match=f"No Dask scheduler answers at {address}"):
            list(run_tasks(abs, [-1], scheduler=address))
