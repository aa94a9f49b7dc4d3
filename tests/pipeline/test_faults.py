"""Real signals, real deaths and real write failures, on the real command and default method."""

import os
import resource
import shutil
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

from seisfill.pipeline.memory import worker_count
from seisfill.pipeline.processes import run_tasks

needs_two_cores = pytest.mark.skipif(worker_count(2) < 2, reason="it takes worker processes")


@pytest.fixture
def assert_resumes(run, runs, unbroken):
    def check():
        assert runs.left() == ["dense.sgy.seisfill-work"]
        said = run("interpolate", runs.source, runs.output).stdout
        assert "the model came from an earlier run" in said and "traces came from an" in said
        assert runs.output.read_bytes() == unbroken
        assert runs.left() == ["dense.sgy"]

    return check


def workers_of(process):
    return [child for child in process.children() if "LokyProcess" in str(child.cmdline())]


@needs_two_cores
def test_a_worker_between_tasks_has_no_traceback_for_ctrl_c():
    assert list(run_tasks(signal.getsignal, [signal.SIGINT] * 2, jobs=2)) == [signal.SIG_IGN] * 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_and_sigterm(runs, assert_resumes, number):
    # A shell's background job ignores Ctrl-C, and so would the command that it starts.
    process = runs.midway(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    os.killpg(process.pid, number)  # as a terminal does
    assert "same command" in runs.finish(process, fails=True)
    assert process.returncode == 128 + number and not list(runs.work.glob("*claim*"))
    assert_resumes()


def test_sigterm_leaves_no_copy_of_a_piped_input(runs, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    with runs.source.open("rb") as traces:
        process = runs.spawn(
            *("-m", "seisfill", "interpolate", "-", "-"),
            stdin=traces,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | {"TMPDIR": str(temporary)},
        )
    assert process.stderr.readline().startswith("layout") and list(temporary.iterdir())
    process.terminate()
    assert process.wait(60) == 143 and not list(temporary.iterdir())


def test_a_closed_standard_error_does_no_harm(runs):
    runs.run("--method", "mean", preexec_fn=lambda: os.close(2))
    assert runs.left() == ["dense.sgy"]


@needs_two_cores
def test_sigkill_leaves_no_worker_behind(runs, assert_resumes):
    process = runs.midway("--jobs", "2")
    workers = workers_of(process)
    assert workers
    process.kill()

    def all_gone():
        with suppress(psutil.NoSuchProcess):
            return not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)

    runs.wait_for(all_gone)
    assert_resumes()


@needs_two_cores
def test_a_dead_worker(runs, assert_resumes):
    process = runs.midway("--jobs", "2")
    workers_of(process)[0].kill()
    assert "worker process died" in runs.finish(process, fails=True)
    assert_resumes()


def test_a_write_failure_in_the_output(runs, unbroken, assert_resumes):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(unbroken) // 2,) * 2)

    runs.skip_the_fit()
    assert "disk is full" in runs.run(fails=True, preexec_fn=limit)
    assert_resumes()


def test_a_disk_that_is_too_small_or_fills_up(runs, assert_resumes):
    disk = runs.output.parent
    mount = ["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted here")
    try:
        (disk / "ballast").write_bytes(bytes(17_000_000))
        assert "MB of disk" in runs.run(fails=True)
        (disk / "ballast").unlink()
        assert not runs.output.exists()

        process = runs.midway()
        with suppress(OSError):
            (disk / "ballast").write_bytes(bytes(30_000_000))
        assert "disk is full" in runs.finish(process, fails=True)
        (disk / "ballast").unlink()
        assert_resumes()
    finally:
        runs.stop_all()
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_second_run_on_the_same_output_is_turned_away(run, runs, unbroken):
    first = runs.midway()
    first.suspend()
    said = run("interpolate", runs.source, runs.output, "--force", "--seed", 5, fails=True)
    assert "Another seisfill is writing" in said.stderr
    first.resume()
    runs.finish(first)
    assert runs.output.read_bytes() == unbroken
    assert runs.left() == ["dense.sgy"]
