"""Workers with other versions, or with too little memory, on a scheduler of the user's."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client

import tmr
from tests.clusters import heard, scheduler, worker
from tests.helpers import PATIENCE, ROOT, SMALL, simulated, wait_until
from tmr.cluster import result_fetcher, worker_memory
from tmr.errors import RunError
from tmr.sweeps.running import schedule

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("unfit workers")]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unfit") / "scheduler"
    # Work stealing moves some tasks off a paused worker, but never its only one.
    with scheduler(folder, DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING="False") as address:
        yield address


@pytest.fixture
def client(address, monkeypatch):
    monkeypatch.setattr(worker_memory, "FIRST_PAUSE", 0.2)
    monkeypatch.setattr(worker_memory, "LONGEST_PAUSE", 0.4)
    monkeypatch.setattr(worker_memory, "PATIENCE", 1)
    with Client(address, set_as_default=False) as client:
        yield client
        wait_until(lambda: not client.nthreads())


def assert_refused_early_and_late(client, problem):
    for _ in ("it joins during the run", "it is there before"):
        with pytest.raises(RunError, match=f"the worker odd-one at tcp://\\S+ {problem}"):
            tmr.simulate(**SMALL, client=client)


@pytest.mark.parametrize("problem", ["has no tmr", "has sampler version 99"])
def test_a_worker_without_this_tmr_is_refused_by_name(client, address, tmp_path, problem):
    package = tmp_path / "odd-one" / "tmr"
    package.mkdir(parents=True)
    shutil.copy(ROOT / "tmr/__init__.py", package)
    (package / "versions.py").write_text(
        "raise ImportError" if problem == "has no tmr" else "TMR_VERSION, SAMPLER_VERSION = '9', 99"
    )
    (package / "cluster.py").touch()  # else an editable install would supply it
    with worker(package.parent, address):
        assert_refused_early_and_late(client, problem)


def test_a_worker_with_another_release_is_refused_by_name(client, address, tmp_path):
    change = "import tmr.versions; tmr.versions.TMR_VERSION = '0.1'"
    with worker(tmp_path / "odd-one", address, "--preload", change):
        assert_refused_early_and_late(client, f"has tmr 0.1, not {tmr.__version__}")


def other_python():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    # On 3.11, Dask needs a library that the environment of a later Python lacks.
    for minor in sorted({12, 13, 14} - {sys.version_info.minor}):
        name = f"python3.{minor}"
        for path in [*pyenv.glob(f"versions/*/bin/{name}"), *Path("/usr/bin").glob(name)]:
            if subprocess.run([path, "-c", "import ssl"], capture_output=True).returncode == 0:
                return path, f"3.{minor}"
    return pytest.skip("needs a second version of Python")


@pytest.mark.filterwarnings("ignore::distributed.versions.VersionMismatchWarning")
def test_a_worker_with_another_python_is_refused_and_lives_on(client, address, tmp_path):
    python, version = other_python()
    # Dask's own libraries serve any version of Python. Those that are built for one are hidden.
    (folder := tmp_path / "odd-one").mkdir()
    for library in ("numpy", "pandas", "pyarrow"):
        (folder / f"{library}.py").write_text("raise ImportError")
    path = os.pathsep.join([str(ROOT), sysconfig.get_path("purelib")])
    cache = str(tmp_path / "bytecode")
    with worker(folder, address, python=python, PYTHONPATH=path, PYTHONPYCACHEPREFIX=cache) as odd:
        assert_refused_early_and_late(client, f"has Python {version}, not 3.")
        assert client.submit(sum, [1, 2]).result() == 3 and odd.poll() is None


def test_a_run_stops_if_every_worker_is_paused(client, address, tmp_path):
    with worker(tmp_path / "small", address, "--memory-limit", "40MiB"):
        wait_until(lambda: "'paused'" in str(dict(client.scheduler_info())))
        with pytest.raises(RunError, match=r"paused every worker.* small uses .* is 40.00 MiB"):
            tmr.simulate(**SMALL, client=client)


def test_a_run_goes_on_if_dask_no_longer_tells_of_memory(client, address, tmp_path, monkeypatch):
    monkeypatch.setattr(worker_memory, "FIRST_PAUSE", 0)
    with worker(tmp_path / "sound", address), monkeypatch.context() as patch, heard() as said:
        patch.setattr(client, "scheduler_info", lambda n_workers: {"renamed": {}})
        result = tmr.simulate(**SMALL, client=client)
    xr.testing.assert_identical(result, simulated(json.dumps(SMALL), 0))
    assert sum("cannot read the workers' memory" in line for line in said) == 1


def test_a_run_stops_if_its_workers_are_killed_for_memory(client, address, tmp_path):
    with (
        worker(tmp_path / "small", address, "--nanny", "--memory-limit", "40MiB"),
        pytest.raises(RunError, match=r"killed workers \d times in a row .* memory limit.* 500 MB"),
    ):
        tmr.simulate(**SMALL, client=client)


# The worker pauses just as a task arrives, before the scheduler can know.
PAUSE_AT_THE_FIRST_TASK = """
from distributed import Status

def dask_setup(worker):
    compute = worker.stream_handlers["compute-task"]

    def pause_first(**task):
        worker.status = Status.paused
        compute(**task)

    worker.stream_handlers["compute-task"] = pause_first
"""


def test_the_tasks_of_a_paused_worker_go_to_the_others(client, address, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_SHORTEST_TASK", 0.001)  # so that both workers get a task
    pausing = ["--preload", PAUSE_AT_THE_FIRST_TASK, "--memory-limit", "0"]
    with worker(tmp_path / "small", address, *pausing), worker(tmp_path / "large", address):
        client.wait_for_workers(2)
        with heard() as said:
            result = tmr.simulate(**SMALL | {"samples": 300_000}, client=client)
    xr.testing.assert_identical(result, simulated(json.dumps(SMALL | {"samples": 300_000}), 0))
    assert any("paused 1 of the workers. The worker small" in line for line in said)


# The worker finishes its tasks, but hands out no result until the file `answer` exists.
KEEP_THE_RESULTS = """
import asyncio, os

def dask_setup(worker):
    get_data, worker.requests = worker.handlers["get_data"], 0

    async def answer_late(comm, **request):
        worker.requests += 1
        while not os.path.exists("answer"):
            await asyncio.sleep(0.05)
        return await get_data(comm, **request)

    worker.handlers["get_data"] = answer_late
"""


def test_a_silent_worker_holds_up_only_its_own_results(client, address, tmp_path, monkeypatch):
    gather_at_once = result_fetcher.ResultFetcher._gather_at_once

    def wait_for_the_sound_worker(fetcher, asked):
        """However slow it is, it must not pass for silent."""
        seconds = 1 if set(asked) & set(kept) else PATIENCE
        monkeypatch.setattr(result_fetcher, "ANSWER_SECONDS", seconds)
        return gather_at_once(fetcher, asked)

    monkeypatch.setattr(result_fetcher.ResultFetcher, "_gather_at_once", wait_for_the_sound_worker)
    with (
        worker(tmp_path / "silent", address, "--preload", KEEP_THE_RESULTS),
        worker(tmp_path / "sound", address),
    ):
        client.wait_for_workers(2)
        fetcher, found = result_fetcher.ResultFetcher(client), []
        kept = client.map(abs, range(-8, 0), workers="silent")
        futures = kept + client.map(abs, range(-16, -8), workers="sound")
        wait_until(lambda: all(future.done() for future in futures))
        for future in futures:
            fetcher.watch(future)

        def results():
            found.extend(result for _, result in fetcher.collect())
            return sorted(found)

        def requests():
            return sum(client.run(lambda dask_worker: getattr(dask_worker, "requests", 0)).values())

        wait_until(lambda: results() == [*range(9, 17)])
        later = client.submit(abs, -17, workers="sound")
        fetcher.watch(later)
        wait_until(lambda: results() == [*range(9, 18)])
        assert wait_until(requests) < 8, "it was asked for each result in turn"
        (tmp_path / "silent/answer").touch()
        wait_until(lambda: results() == [*range(1, 18)])
