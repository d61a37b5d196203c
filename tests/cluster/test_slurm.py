"""A real Slurm, which `.ci/slurm start` starts."""

import atexit
import os
import signal
import subprocess
import sys
import time

import dask.config
import psutil
import pytest
import xarray as xr

import tmr
from tests.clusters import (
    assert_local_numbers,
    batch_settings,
    heard,
    private_system,
    until_it_stops,
)
from tests.helpers import FOREVER, SMALL, processes_in, run, started, wait_until
from tmr.cluster import batch_cluster
from tmr.cluster.commands import Commands
from tmr.cluster.connect import open_cluster

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("slurm")]
LATER = ["--begin=now+1hour"]
TIMED_OUT = "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1"
# Slurm hides no partition from root.
AS_A_USER = "AS='setpriv --reuid=65534 --regid=65534 --clear-groups'"


@pytest.fixture(autouse=True)
def slurm(tmp_path, tmp_path_factory, monkeypatch):
    commands, folder = ["sbatch", "squeue", "scancel"], tmp_path_factory.mktemp("bin")
    with private_system("slurm", commands, folder, monkeypatch) as system:
        yield system
        wait_until(lambda: not queue(system))
        wait_until(lambda: not processes_in(tmp_path))


def queue(slurm, *options):
    return slurm("squeue", "--all", "--noheader", "--format=%i", *options).split()


def settings(jobs=1, **options):
    return batch_settings("slurm", jobs, **{"walltime": "00:10:00", **options})


def test_a_sweep_at_an_untidy_site_gives_the_local_numbers(slurm, tmp_path, monkeypatch):
    folder = tmp_path / "my 100% study é"
    slurm.wrap("sbatch", f"mkdir $HERE/once 2> /dev/null || {{ real; exit; }}; real; {TIMED_OUT}")
    slurm.wrap("squeue", f"{AS_A_USER}; real")
    monkeypatch.setenv("SQUEUE_PARTITION", "main")
    site = {"env-extra": [f"touch {tmp_path}/prologue"], "job-extra": ["--comment=site"]}
    # The node has room for one of these at a time.
    cluster = settings(jobs=2, queue="hidden", job_cpu=3, job_name="mine")
    with (
        dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}),
        heard() as said,
        open_cluster(cluster, 1, folder) as runner,
    ):
        assert_local_numbers(runner, SMALL)
        listing = wait_until(lambda: (ids := queue(slurm, "--name=mine"))[1:] and ids)
        assert slurm("squeue", "--all", "--noheader", "--format=%k").split() == ["site"] * 2
        assert not any("has ended" in line for line in said)
        assert f"Job {min(listing, key=int)} was submitted after all" in said
        slurm("scancel", *queue(slurm, "--states=RUNNING"))  # with the signals of a walltime
        (ended,) = wait_until(lambda: [line for line in said if "has ended" in line])
        assert "slurm says" in ended and "CANCELLED AT" in ended
        assert_local_numbers(runner, SMALL, seed=1)
        wait_until(lambda: len(queue(slurm, "--states=PENDING,RUNNING")) == 2)
    assert not queue(slurm, "--states=PENDING,RUNNING")
    assert len(list(folder.glob("logs/*.sh"))) == 3
    assert (tmp_path / "prologue").exists() and not (folder / "tls").exists()


def test_nothing_serves_http_beyond_loopback(slurm, tmp_path):
    """Only Dask's own connections are put on loopback here. The rest is up to tmr."""
    cluster = settings(
        nanny=True,
        scheduler_options={"host": "127.0.0.1", "dashboard_address": ":0"},
        worker_extra_args=["--host", "127.0.0.1"],
    )
    with open_cluster(cluster, 1, tmp_path) as runner:
        wait_until(runner.threads)
        ours = [os.getpid()]
        for ask in (os.getpid, os.getppid):  # the worker and its nanny
            ours += runner._client.run(ask).values()
        sockets = subprocess.check_output([*slurm.prefix, "ss", "-Hltnp"], text=True).splitlines()
    hosts = [
        [line.split()[3].rpartition(":")[0] for line in sockets if f"pid={pid}," in line]
        for pid in ours
    ]
    assert hosts == [["127.0.0.1"] * count for count in (2, 2, 1)]


def test_jobs_on_another_cluster_are_followed_and_cancelled_there(slurm, tmp_path):
    """The real Slurm plays the other cluster, since `-M` itself needs an accounting database."""
    slurm.wrap("sbatch", 'sed -i /--clusters/d "$1"; echo "$(real) on cluster far"')
    for command in ("squeue", "scancel"):
        here = f"echo {command} >> $HERE/local; exit 0"
        slurm.wrap(command, f'[ "$1 $2" = "-M far" ] || {{ {here}; }}; A=("${{@:3}}"); real')
    cluster = settings(job_name="afar", job_extra_directives=["--clusters=far", *LATER])
    with heard() as said, open_cluster(cluster, 1, tmp_path) as runner:
        slurm("scancel", *wait_until(lambda: queue(slurm, "--name=afar")))
        wait_until(lambda: runner.threads() or any("says: CANCELLED" in line for line in said))
        wait_until(lambda: queue(slurm, "--name=afar"))
    assert not queue(slurm, "--name=afar") and not (slurm.folder / "local").exists()


def test_a_hanging_listing_holds_up_neither_the_feeding_nor_the_end(slurm, tmp_path, monkeypatch):
    monkeypatch.setattr(batch_cluster, "Commands", lambda timeout=None: Commands(FOREVER))
    slurm.wrap("squeue", f"mkdir $HERE/asked 2> /dev/null && sleep {FOREVER}; real")
    with open_cluster(settings(job_extra_directives=LATER), 1, tmp_path) as runner:
        wait_until(lambda: runner.threads() == 0 and (slurm.folder / "asked").exists())
        assert runner.threads() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"queue": "short"}, "no slurm job can start: PENDING (PartitionTimeLimit)"),
        ({"job_extra_directives": ["--hold"]}, "no slurm job can start: PENDING (JobHeld"),
        ({"queue": "nowhere"}, "invalid partition specified: nowhere"),
        ({"python": "/no/such/python"}, "/no/such/python: No such file"),
        ({"python": "/no/such/python", "log_directory": "$LOGS"}, "/no/such/python: No such file"),
    ],
)
def test_a_run_that_can_get_no_worker_says_why(tmp_path, monkeypatch, options, message):
    monkeypatch.setenv("LOGS", str(tmp_path / "elsewhere"))
    assert message in until_it_stops(settings(**options), tmp_path)


def test_a_passing_invalid_account_is_waited_out(slurm, tmp_path):
    """This Slurm is too old to show that reason by itself."""
    slurm.wrap("scontrol", "real")
    slurm.wrap("squeue", "echo >> $HERE/listings; real | sed s/BeginTime/InvalidAccount/")
    listings = slurm.folder / "listings"
    with open_cluster(settings(job_extra_directives=LATER), 1, tmp_path) as runner:
        wait_until(lambda: runner.threads() or (listings.exists() and listings.stat().st_size > 6))
        slurm("scontrol", "update", f"JobId={queue(slurm)[0]}", "StartTime=now")
        assert_local_numbers(runner, SMALL)


# In place of the workers' Python. It starts as many workers in one process, each with a second
# connection such as its nanny would have.
MANY_WORKERS = """#!{python}
import asyncio, resource, sys
from distributed import Worker
from distributed.comm import connect

async def main(address, name):
    workers, nannies = [], []
    for number in range(200):
        workers.append(await Worker(
            address, nthreads=1, name=f"{{name}}-{{number}}", host="127.0.0.1", memory_limit=0,
            dashboard_address="127.0.0.1:0", profile_cycle_interval="1h",
        ))
        nannies.append(await connect(address))
    await asyncio.Event().wait()

resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
asyncio.run(main(sys.argv[3], sys.argv[sys.argv.index("--name") + 1]))
"""
UNDER_A_LIMIT = """
import pathlib, resource, sys
from tests.clusters import assert_local_numbers
from tests.helpers import SMALL, wait_until
from tmr.cluster.connect import open_cluster
from tmr.config.cluster import Cluster

resource.setrlimit(resource.RLIMIT_NOFILE, (1024, int(sys.argv[2])))
with open_cluster(Cluster.model_validate_json(sys.argv[1]), 1, pathlib.Path()) as runner:
    wait_until(lambda: runner.threads() == int(sys.argv[3]))
    assert_local_numbers(runner, SMALL)
"""


@pytest.mark.parametrize(("hard_limit", "workers"), [(4096, 400), (1024, 200)])
def test_the_limit_on_open_files_is_raised_or_named(slurm, tmp_path, hard_limit, workers):
    python = slurm.folder / "many-workers"
    python.write_text(MANY_WORKERS.format(python=sys.executable))
    python.chmod(0o755)
    slurm.wrap("sbatch", f"cp {tmp_path}/output.log $HERE/said-before; real")
    quiet = ["TICK__INTERVAL", "SYSTEM_MONITOR__INTERVAL"]
    prologue = [f"export DASK_DISTRIBUTED__ADMIN__{name}=60s" for name in quiet]
    options = {"cores": 200, "processes": 200, "job_cpu": 1, "job_script_prologue": prologue}
    cluster = settings(jobs=2, tls=False, python=str(python), **options)
    arguments = [cluster.model_dump_json(exclude_none=True), str(hard_limit), str(workers)]
    with started([sys.executable, "-c", UNDER_A_LIMIT, *arguments], tmp_path) as process:
        assert process.wait() == 0, (tmp_path / "output.log").read_text()
    is_told = "only 1 of the 2 jobs" in (slurm.folder / "said-before").read_text()
    assert is_told == (workers < 400)


def test_a_job_with_too_little_memory_stops_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("tmr.cluster.worker_memory.LONGEST_PAUSE", 1)
    monkeypatch.setattr("tmr.cluster.worker_memory.FIRST_PAUSE", 1)
    monkeypatch.setattr("tmr.cluster.worker_memory.PATIENCE", 0)
    with (
        pytest.raises(tmr.RunError, match=r"paused every worker.* Raise `memory`"),
        open_cluster(settings(memory="40MB"), 1, tmp_path) as runner,
    ):
        assert_local_numbers(runner, SMALL | {"samples": 10**9})


DRIVER = f"""
import sys, time, pathlib
from tmr.cluster.connect import open_cluster
from tmr.config.cluster import Cluster
with open_cluster(Cluster.model_validate_json(sys.argv[1]), 1, pathlib.Path()):
    time.sleep({FOREVER})
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_job_outlives_a_run_that_is_stopped_while_it_submits(slurm, tmp_path, stop):
    slurm.wrap("sbatch", f"real; mkdir $HERE/once 2> /dev/null || sleep {FOREVER}")
    # The run must not wait for this command, which cannot succeed until the run has ended.
    slurm.wrap("scancel", "[ -e $HERE/ended ] || exit 1; real")
    cluster = settings(jobs=2, job_extra_directives=LATER).model_dump_json(exclude_none=True)
    with started([sys.executable, "-c", DRIVER, cluster], tmp_path) as process:
        wait_until(lambda: len(queue(slurm)) == 2)
        os.killpg(process.pid, stop)
        assert process.wait() == -stop
    (slurm.folder / "ended").touch()
    wait_until(lambda: not queue(slurm))
    for leftover in processes_in(tmp_path):
        if leftover.name() == "sleep":
            leftover.kill()


def test_a_worker_that_hangs_as_it_closes_ends_with_its_job(tmp_path):
    cluster = settings(python=f"env --ignore-signal=TERM {sys.executable}")
    with open_cluster(cluster, 1, tmp_path) as runner:
        wait_until(runner.threads)
        runner._client.run(atexit.register, time.sleep, FOREVER)
        (worker,) = map(psutil.Process, runner._client.run(os.getpid).values())
    wait_until(lambda: not worker.is_running())


def test_a_search_gives_the_local_winners(slurm, tmp_path):
    keys = {"radius": 2, "n": 41, "initial": "binomial", "max_steps": 60, "keep": 3}
    keys |= {"budget": 10**6, "samples": 500}
    cluster = settings(jobs=2).model_dump(exclude_none=True)
    run(tmp_path, "--", "--until", "winners", cluster=cluster, searches={"best": keys})
    assert list(tmp_path.glob("results/.pipeline/logs/*.sh"))
    stored = xr.open_zarr(tmp_path / "results/best.zarr").load()
    xr.testing.assert_identical(stored, tmr.search(**keys))
