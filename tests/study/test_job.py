from types import SimpleNamespace

import pytest
from study.harness import settings_with

from seisfill.errors import SeisfillError
from seisfill.pipeline import memory
from seisfill.study.job import job, memory_to_request


def injected(log, **config):
    """What Snakemake hands to a script."""
    config = settings_with(config).plain()
    files = {"input": {}, "output": {}, "log": [log]}
    return SimpleNamespace(rule="solve", params={"eta": 0.1}, threads=3, config=config, **files)


def test_a_mendable_failure_ends_the_job_with_its_message_alone(tmp_path):
    with (
        pytest.raises(SystemExit, match=r"^Error: Too few shots\.$"),
        job(injected(tmp_path / "log")),
    ):
        print("Begun")
        raise SeisfillError("Too few shots.")
    assert (tmp_path / "log").read_text().endswith("  eta: 0.1\nBegun\nToo few shots.\n")


def test_workers_answer_in_the_order_asked(tmp_path, monkeypatch):
    def backwards(function, tasks, **limits):
        return map(function, reversed(list(tasks)))

    monkeypatch.setattr("seisfill.study.job.run_tasks", backwards)
    with job(injected(tmp_path / "log")) as (*_, workers):
        assert list(workers(pow, [2, 3, 4], [3, 2, 1])) == [8, 9, 4]


def test_the_scheduler_in_the_config_does_the_work(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        with job(injected(tmp_path / "log", scheduler=cluster.scheduler_address)) as (*_, workers):
            places = set(workers(lambda task: distributed.get_worker().address, range(3)))
        assert places == {cluster.workers[0].address}


@pytest.mark.parametrize("cores", [2, 8, 32])
@pytest.mark.parametrize("worker_gb", [0.5, 2, 8])
def test_a_job_on_a_cluster_asks_for_the_memory_of_all_its_workers(cores, worker_gb, monkeypatch):
    allowed = 1e6 * memory_to_request(cores, worker_gb)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=allowed))
    monkeypatch.setattr(memory, "_cgroup_limits", lambda *files: [])
    planned = memory.available_memory() // (1e9 * worker_gb + memory.PROCESS_BYTES)
    assert cores <= planned <= cores + 1
