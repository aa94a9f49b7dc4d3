"""The map on threads, in which the caller works too."""

import threading
import time

import pytest

from seisfill.pipeline.threads import on_threads


@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_each_task_runs_once_and_the_results_keep_their_order(jobs):
    ran = []

    def work(task):
        time.sleep(0.001 * (task * 7 % 3))
        ran.append((task, threading.get_ident()))
        return sum(on_threads(jobs, abs, [task, -task]))

    assert list(on_threads(jobs, work, range(60))) == list(range(0, 120, 2))
    assert sorted(task for task, _ in ran) == list(range(60))
    assert len({thread for _, thread in ran}) <= jobs


def test_as_many_tasks_run_at_once_as_there_are_jobs():
    meeting = threading.Barrier(3, timeout=20)
    assert sorted(on_threads(3, lambda _: meeting.wait(), range(3))) == [0, 1, 2]


def test_no_task_outlives_a_failure():
    running = set()

    def work(task):
        if task == 3:
            raise KeyError(task)
        running.add(task)
        time.sleep(0.02)
        running.remove(task)

    with pytest.raises(KeyError):
        list(on_threads(3, work, range(50)))
    assert not running
