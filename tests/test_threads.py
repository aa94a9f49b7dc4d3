"""Tasks on threads, in which the caller works too and tasks may have tasks."""

import operator
import threading
import time

import numpy as np
import pytest

from seisfill.threads import blockwise, in_parallel, threads, together


@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_each_task_runs_once_and_the_results_keep_their_order(jobs):
    ran = []

    def work(task):
        time.sleep(0.001 * (task * 7 % 3))
        ran.append((task, threading.get_ident()))
        return sum(together(lambda: sum(in_parallel(abs, [task, -task])), lambda: task))

    with threads(jobs):
        assert list(in_parallel(work, range(60))) == list(range(0, 180, 3))
    assert sorted(task for task, _ in ran) == list(range(60))
    assert len({thread for _, thread in ran}) <= jobs


def test_without_a_grant_of_threads_the_caller_does_it_all():
    with threads(3):
        pass
    assert set(in_parallel(lambda _: threading.get_ident(), range(50))) == {threading.get_ident()}


def test_as_many_tasks_run_at_once_as_there_are_jobs():
    meeting = threading.Barrier(3, timeout=20)
    with threads(3):
        assert sorted(in_parallel(lambda _: meeting.wait(), range(3))) == [0, 1, 2]


@pytest.mark.parametrize("callers_is_long", [False, True])
def test_a_thread_that_is_done_helps_with_the_tasks_of_another(callers_is_long):
    apart, meeting, caller = (
        *(threading.Barrier(2, timeout=20) for _ in "ab"),
        threading.get_ident(),
    )

    def job():
        apart.wait()
        is_long = (threading.get_ident() == caller) == callers_is_long
        return sorted(in_parallel(lambda _: meeting.wait(), range(2 * is_long)))

    with threads(2):
        assert sorted(together(job, job)) == [[], [0, 1]]


def test_no_task_outlives_a_failure():
    running = set()

    def work(task):
        if task == 3:
            raise KeyError(task)
        running.add(task)
        time.sleep(0.02)
        running.remove(task)

    with threads(3), pytest.raises(KeyError):
        list(in_parallel(work, range(50)))
    assert not running


def test_the_first_error_in_order_is_raised_though_a_later_one_comes_sooner():
    later = threading.Event()

    def work(task):
        if not task:
            later.wait(20), time.sleep(0.05)
        later.set()
        raise KeyError(task)

    with threads(2), pytest.raises(KeyError, match="0"):
        list(in_parallel(work, range(2)))


@pytest.mark.parametrize("while_helping", [False, True])
def test_ctrl_c_stops_a_long_job_on_another_thread(while_helping):
    apart, caller, steps = threading.Barrier(2, timeout=20), threading.get_ident(), []

    def step(_):
        if threading.get_ident() == caller:
            raise KeyboardInterrupt
        steps.append(time.sleep(0.01))

    def job():
        apart.wait()
        if threading.get_ident() != caller:
            list(in_parallel(step, range(1000)))
        elif not while_helping:
            raise KeyboardInterrupt

    with threads(2), pytest.raises(KeyboardInterrupt):
        together(job, job)
    assert len(steps) < 500


def test_an_error_stops_the_jobs_after_it_whichever_thread_has_them():
    apart, steps = threading.Barrier(2, timeout=20), []

    def refuse():
        apart.wait()
        raise KeyError

    def go_on():
        apart.wait()
        list(in_parallel(lambda _: steps.append(time.sleep(0.01)), range(1000)))

    def after_the_other_thread_has_the_first():
        yield refuse
        time.sleep(0.05)
        yield go_on

    with threads(2), pytest.raises(KeyError):
        list(in_parallel(operator.call, after_the_other_thread_has_the_first()))
    assert len(steps) < 500


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9])
def test_blocks_add_up_to_the_whole(count):
    with threads(2):
        np.testing.assert_array_equal(blockwise(np.square, np.r_[:count], 4), np.r_[:count] ** 2)
