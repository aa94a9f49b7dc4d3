from types import SimpleNamespace

import pytest
from study.harness import settings_with

from seisfill.errors import SeisfillError
from seisfill.study.job import job


def injected(log, **config):
    """What Snakemake hands to a script."""
    config = settings_with(config).plain()
    return SimpleNamespace(input={}, output={}, params=None, threads=3, log=[log], config=config)


def test_a_mendable_failure_ends_the_job_with_its_message_alone(tmp_path):
    with (
        pytest.raises(SystemExit, match=r"^Error: Too few shots\.$"),
        job(injected(tmp_path / "log")),
    ):
        print("Begun")
        raise SeisfillError("Too few shots.")
    assert (tmp_path / "log").read_text() == "Begun\nToo few shots.\n"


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
