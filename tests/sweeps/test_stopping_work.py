"""Ctrl-C and progress in Python: in this process, and on a Dask cluster of the user's."""

import io
import os
import pickle
import re
import signal
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import tmr
from tests.helpers import FOREVER, SMALL, wait_until
from tmr import task_control
from tmr.cluster.connect import job_walltime
from tmr.cluster.dask_runner import dask_runner
from tmr.cluster.on_worker import perform_watched
from tmr.config.cluster import Cluster
from tmr.sweeps.running import progress
from tmr.sweeps.running.schedule import perform_all
from tmr.sweeps.running.tasks import InProcess, PartialProgress, Task

# The noise keeps a ring from ever becoming uniform, so each run makes all its steps.
NEVER_UNIFORM = {"rule": "gkl", "noise": 0.3, "max_steps": 10**12}
# A single batch or problem of each outlasts the test by far.
ENDLESS = {
    "simulate": lambda **more: tmr.simulate(
        **NEVER_UNIFORM, initial="binomial", n=1001, samples=10, **more
    ),
    "classify": lambda **more: tmr.classify(
        tmr.starts(initial="binomial", n=1001, samples=2), **NEVER_UNIFORM, **more
    ),
    "solve": lambda: tmr.solve(eta=[0.6, 0.61, 0.62], ell=9, n=601, max_steps=100_000),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def working_threads():
    return [thread for thread in threading.enumerate() if thread.name == "tmr"]


@contextmanager
def ctrl_c_once(condition):
    has_ended = threading.Event()

    def press():
        try:
            wait_until(lambda: has_ended.is_set() or condition())
        finally:
            if not has_ended.is_set():  # or the signal would stop pytest itself
                os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    presser = threading.Thread(target=press)
    presser.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        has_ended.set()
        presser.join()
        signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "n_workers": 1, "threads_per_worker": 2}
    with (
        LocalCluster(processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("name", "screen", "moving"),
    [
        ("simulate", Terminal, r"Simulating \[\.+\] 0%, 0 runs, [\d,]+ steps"),
        ("classify", Notebook, r"Classifying .* [\d,]+ steps"),
        ("solve", Terminal, r"Solving .* 0 of 3 problems"),
    ],
)
def test_long_work_shows_progress_and_stops(name, screen, moving, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.1)
    monkeypatch.setattr(sys, "stderr", shown := screen())
    with ctrl_c_once(lambda: re.search(moving, shown.getvalue())):
        ENDLESS[name]()
    wait_until(lambda: not working_threads())
    assert re.search(r"\r +\r$", shown.getvalue())


@pytest.mark.parametrize("name", ["simulate", "classify"])
def test_tasks_on_a_cluster_show_progress_and_stop(name, client, monkeypatch):
    monkeypatch.setattr(sys, "stderr", shown := Terminal())
    with ctrl_c_once(lambda: "step" in shown.getvalue()):
        ENDLESS[name](client=client)
    wait_until(lambda: not working_threads())
    xr.testing.assert_identical(tmr.simulate(**SMALL, client=client), tmr.simulate(**SMALL))


def test_a_long_task_on_a_large_cluster_reports_soon(client, monkeypatch):
    monkeypatch.setattr(client, "nthreads", lambda: {"a large worker": 1000})
    with dask_runner(client) as runner:
        runner.threads()
        runner.submit(Task([Call(partial(time.sleep, 0))], [1.0], 1))
        ((task, _),) = wait_until(runner.collect)
    assert task.report_seconds == 2


def test_a_task_is_finished_if_dask_no_longer_tells_its_state():
    was_asked = threading.Event()

    class LaterWorker(SimpleNamespace):
        @property
        def status(self):
            was_asked.set()
            raise AttributeError("status")

    worker = LaterWorker(get_current_task=lambda: "a key", log_event=lambda *_: None)
    task = Task([Call(was_asked.wait)], [1.0], 1)
    assert perform_watched(task, worker, "a topic").results == [True]


def test_classify_gives_the_same_runs_on_a_cluster(client):
    rings = tmr.starts(initial="binomial", n=31, samples=1700)
    keys = {"eta": [0.1, 0.3], "max_steps": 200, "repeats": 3}
    on_cluster = tmr.classify(rings, **keys, client=client)
    xr.testing.assert_identical(on_cluster, tmr.classify(rings, **keys))


def test_nothing_is_shown_for_short_work_or_in_a_pipe(monkeypatch):
    for screen, quiet_seconds in ((Terminal, FOREVER), (io.StringIO, 0)):
        monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
        monkeypatch.setattr(sys, "stderr", shown := screen())
        tmr.simulate(**SMALL)
        assert shown.getvalue() == ""


class Call(NamedTuple):
    function: object
    key: str = "a call"
    runs: int = 10

    def seconds(self):
        return 2.0

    def perform(self):
        return self.function()


def test_a_thread_that_cannot_be_stopped_is_not_waited_for():
    entered, released = threading.Event(), threading.Event()

    def deaf():
        task_control.current().words[task_control.RUNS_ENDED] = 5
        entered.set()
        released.wait(FOREVER)

    try:
        with InProcess() as runner:
            deliveries = perform_all(runner, [Call(deaf)])
            next(deliveries)
            entered.wait()
            assert next(deliveries).partial_progress == PartialProgress(seconds=1.0, runs=5)
        assert working_threads()
    finally:
        released.set()
    wait_until(lambda: not working_threads())


def fail(error):
    raise error


class FailsToArrive(NamedTuple):
    """Unpickling it raises the error, as when a worker cannot read tmr's own files."""

    error: BaseException

    def __reduce__(self):
        return fail, (self.error,)


@pytest.mark.parametrize("is_early", [False, True], ids=["in the work", "before it"])
@pytest.mark.parametrize(
    "error", [TimeoutError("slow disk"), OSError(28, "full disk"), ConnectionError("lost disk")]
)
def test_a_tasks_own_error_ends_the_run_under_its_own_name(client, error, is_early, monkeypatch):
    if is_early:
        call = pickle.dumps(FailsToArrive(error))
        monkeypatch.setattr("tmr.cluster.dask_runner.checked_call", lambda *_: call)
    with dask_runner(client) as runner, pytest.raises(tmr.RunError) as caught:
        list(perform_all(runner, [Call(partial(fail, error))]))
    assert repr(error) in str(caught.value) and "scheduler" not in str(caught.value)


def test_a_task_that_someone_else_cancels_ends_the_run(client):
    with dask_runner(client) as runner, pytest.raises(tmr.RunError, match="cancelled"):
        runner.submit(Task([Call(wait_to_be_stopped)], [1.0], 1))
        runner.collect()
        client.cancel(list(runner._tasks))
        wait_until(runner.collect)
    wait_until(lambda: not working_threads())


def seconds_to_deadline():
    return task_control.current().deadline - time.perf_counter()


def test_a_task_hands_back_long_before_the_walltime_of_its_job(client):
    options = {"cores": 1, "memory": "1GB", "walltime": "00:10:00"}
    walltime = job_walltime(Cluster(kind="slurm", options=options))
    with dask_runner(client, walltime=walltime) as runner:
        runner.submit(Task([Call(seconds_to_deadline)], [1.0], patience=200))
        finished = []
        wait_until(lambda: finished.extend(runner.collect()) or finished)
    [(_, reply)] = finished
    assert 0 < reply.results[0] <= 60


def wait_to_be_stopped():
    wait_until(task_control.current().check)


def test_an_error_in_the_thread_reaches_the_caller():
    with InProcess() as runner, pytest.raises(TypeError):
        list(perform_all(runner, [Call(time.time), Call(time.sleep)]))
