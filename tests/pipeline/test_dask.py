"""A real scheduler and two real workers, all on the loopback interface."""

import json
import socket
import subprocess

import pytest
from distributed import Client

from seisfill import SeisfillError
from seisfill.pipeline import workers

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def test_a_run_survives_the_death_of_a_worker(runs, unbroken, tmp_path):
    quiet = {"stdout": subprocess.DEVNULL, "cwd": tmp_path}
    found = tmp_path / "scheduler.json"
    runs.spawn(
        "-m", "dask", "scheduler", "--port", "0", "--scheduler-file", found, *LOOPBACK, **quiet
    )
    runs.wait_for(lambda: found.exists() and found.read_text().endswith("}"))
    address = json.loads(found.read_text())["address"]
    worker = ["-m", "dask", "worker", address, "--nthreads", "1", "--no-nanny", *LOOPBACK]
    doomed, _ = (runs.spawn(*worker, **quiet) for _ in range(2))
    with Client(address) as client:
        client.wait_for_workers(2, timeout=90)
        process = runs.midway("--scheduler", address)
        doomed.kill()
        assert process.poll() is None and not runs.output.exists()
        assert address in runs.finish(process)
        assert len(client.nthreads()) == 1
    assert runs.output.read_bytes() == unbroken


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:  # ours, so that nothing else can be listening on it
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(SeisfillError, match=f"No Dask scheduler answers at {address}"):
            list(workers.run_tasks(abs, [-1], scheduler=address))
