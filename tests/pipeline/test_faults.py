"""Real signals, real deaths and real write failures, on the real command."""

import json
import os
import resource
import shutil
import signal
import subprocess
from contextlib import suppress

import joblib
import numpy as np
import psutil
import pytest
from segy_files import read_back

from seisfill.pipeline.memory import worker_count
from seisfill.pipeline.workers import run_tasks


def assert_resumes(runs, unbroken):
    assert runs.left() == ["dense.sgy.seisfill-work"]
    assert runs.fits()
    assert "Resumed" in runs.run()
    assert runs.output.read_bytes() == unbroken
    assert runs.left() == ["dense.sgy"]


@pytest.mark.skipif(worker_count(2) < 2, reason="one worker is the main process itself")
def test_a_worker_between_tasks_has_no_traceback_for_ctrl_c():
    assert list(run_tasks(signal.getsignal, [signal.SIGINT] * 2, jobs=2)) == [signal.SIG_IGN] * 2


def test_ctrl_c(runs, unbroken):
    # A shell's background job ignores Ctrl-C, and so would the command that it starts.
    process = runs.midway(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert "same command" in runs.finish(process, fails=True)
    assert_resumes(runs, unbroken)


def test_sigkill_leaves_no_worker_behind(runs, unbroken):
    process = runs.midway()
    workers = [child for child in process.children() if "LokyProcess" in str(child.cmdline())]
    process.kill()

    def all_gone():
        with suppress(psutil.NoSuchProcess):
            return not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)

    runs.wait_for(all_gone)
    assert_resumes(runs, unbroken)


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="one core means no worker processes")
def test_a_dead_worker(runs, unbroken):
    process = runs.midway("--jobs", "2")
    next(child for child in process.children() if "LokyProcess" in str(child.cmdline())).kill()
    assert "worker process died" in runs.finish(process, fails=True)
    assert_resumes(runs, unbroken)


def test_a_write_failure_in_the_output(runs, unbroken):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(unbroken) // 2,) * 2)

    assert "disk is full" in runs.run(fails=True, preexec_fn=limit)
    assert_resumes(runs, unbroken)


def test_a_disk_that_is_too_small_or_fills_up(runs, unbroken):
    disk = runs.output.parent
    mount = ["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted here")
    try:
        (disk / "ballast").write_bytes(bytes(15_000_000))
        assert "MB of disk" in runs.run(fails=True)
        (disk / "ballast").unlink()
        assert runs.left() == []

        process = runs.midway()
        with suppress(OSError):
            (disk / "ballast").write_bytes(bytes(30_000_000))
        assert "disk is full" in runs.finish(process, fails=True)
        (disk / "ballast").unlink()
        assert_resumes(runs, unbroken)
    finally:
        runs.stop_all()
        subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("change", ["sample", "option", "version"])
def test_stale_work_is_never_reused(runs, unbroken, tmp_path, change):
    runs.source = shutil.copy2(runs.source, tmp_path / "copy.sgy")
    process = runs.midway()
    process.kill()
    process.wait()
    flags = ["--seed", "1"] if change == "option" else []
    if change == "sample":  # with the file's size and date as they were
        before, content = runs.source.stat(), bytearray(runs.source.read_bytes())
        content[-4:] = np.array(0.01, ">f4").tobytes()
        runs.source.write_bytes(content)
        os.utime(runs.source, ns=(before.st_atime_ns, before.st_mtime_ns))
    elif change == "version":
        manifest = runs.work / "manifest.json"
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 0}))
    assert "Resumed" not in runs.run(*flags)
    assert (runs.output.read_bytes() == unbroken) == (change == "version")
    assert np.isfinite(read_back(runs.output).samples).all()


def test_a_second_run_on_the_same_output_is_turned_away(runs, unbroken):
    first = runs.midway()
    first.suspend()
    assert "Another seisfill is writing" in runs.run("--force", "--seed", "5", fails=True)
    first.resume()
    runs.finish(first)
    assert runs.output.read_bytes() == unbroken
    assert runs.left() == ["dense.sgy"]


def test_a_file_that_appears_during_the_run_is_not_replaced(runs):
    process = runs.midway()
    runs.output.write_text("mine")
    assert "--force" in runs.finish(process, fails=True)
    assert runs.output.read_text() == "mine"
