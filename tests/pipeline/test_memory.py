import os
import platform
import re
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from seisfill import SeisfillError
from seisfill.pipeline import budget, jobs, memory

SLURM = "system.slice/slurmstepd.scope/job_7"


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        (
            f"0::/{SLURM}/step_0/user/task_0\n",
            {
                f"{SLURM}/memory.max": 5e7,
                f"{SLURM}/step_0/user/task_0/memory.max": "max",
                "system.slice/slurmstepd.scope/job_8/memory.max": 1e6,
            },
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/\n",
            {
                "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": 5e7,
                "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 7e7,
                "memory/other/memory.limit_in_bytes": 1e6,
            },
        ),
        ("4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": 5e7}),
        ("0::/\n", {"memory.max": 5e7}),
    ],
    ids=["slurm-2", "slurm-1", "container-1", "container-2"],
)
def test_the_default_budget_heeds_the_jobs_own_cgroup(tmp_path, monkeypatch, membership, limits):
    (tmp_path / "cgroup").write_text(membership)
    for name, limit in limits.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit if limit == 'max' else int(limit)}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available_memory() == 4e7


@pytest.mark.parametrize(
    ("membership", "files", "workers"),
    [
        ("0::/job\n", {"cpu.max": "250000 100000", "job/cpu.max": "max 100000"}, 3),
        ("5:cpu,cpuacct:/\n", {"cpu.cfs_quota_us": "50000", "cpu.cfs_period_us": "100000"}, 1),
        ("5:cpu,cpuacct:/\n", {"cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_workers_heed_a_containers_share_of_the_cores(
    tmp_path, monkeypatch, membership, files, workers
):
    (tmp_path / "cgroup").write_text(membership)
    for name, text in files.items():
        (path := tmp_path / membership.split(":")[1] / name).parent.mkdir(exist_ok=True)
        path.write_text(text)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory.os, "sched_getaffinity", lambda _: range(8))
    assert memory.worker_count(None) == workers


@given(st.floats(2e6, 1e11), st.floats(0, 0.5))
def test_the_advised_size_is_enough_even_if_the_need_grows_with_it(least, growth):
    with pytest.raises(SeisfillError) as refusal:
        memory.check_budget(1e6, lambda budget: least + growth * budget)
    advised = 1e6 * int(re.search(r"--memory (\d+)MB", str(refusal.value))[1])
    assert least + growth * advised <= advised < least / (1 - growth) + 3e7


@pytest.mark.parametrize("method", ["mean", "kriging"])
def test_the_command_runs_on_the_memory_that_it_advises(run, runs, monkeypatch, method):
    command = ["interpolate", runs.source, runs.output, "--method", method, "--band", "20,24"]
    flags = ["--memory", "1MB"]
    if method != "mean":  # with no budget given, and too little free
        monkeypatch.setattr(jobs, "available_memory", lambda: 10**8)
        monkeypatch.setattr(budget, "available_memory", lambda: 10**8)
        flags = []
    advice = re.search(r"(--memory) (\w+)", run(*command, *flags, fails=True).stderr)
    assert "on 1 worker" in run(*command, *advice.groups()).stdout


PAGES_OF_A_WORKER = """
import resource
from seisfill.pipeline import cluster

def pages():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        b"x" * 1_500_000
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

print(pages(), cluster._do(pages, cluster.fingerprint()))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_dask_worker_reuses_its_arrays_whatever_dask_has_set():
    as_dask_does = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    said = subprocess.check_output([sys.executable, "-c", PAGES_OF_A_WORKER], env=as_dask_does)
    before, after = map(int, said.split())
    assert after < before / 20
