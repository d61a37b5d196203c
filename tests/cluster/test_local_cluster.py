"""The cluster on this machine."""

import io
import logging
import os
import signal
import subprocess
import sys

import psutil
import pytest
from distributed import SpecCluster

from tests.clusters import assert_local_numbers
from tests.helpers import FOREVER, SMALL, call, processes_in, started, wait_until, write_config
from tmr.cluster.connect import open_cluster
from tmr.cluster.cpus import usable_cpus
from tmr.config.cluster import Cluster
from tmr.errors import RunError


def forking_process():
    (found,) = (c for c in psutil.Process().children() if "worker_supervisor" in str(c.cmdline()))
    return found


@pytest.mark.processes
def test_workers_number_the_jobs_cpus_and_are_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    with open_cluster(Cluster(), 64, tmp_path) as runner:
        assert runner.threads() == 1
        (worker,) = forking_process().children()
        listening = [c for c in worker.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        worker.kill()
        assert_local_numbers(runner, SMALL)
        forking_process().kill()
        with pytest.raises(RunError, match="the local workers have stopped"):
            wait_until(lambda: runner.threads() < 0)


@pytest.mark.processes
def test_dask_says_nothing_of_connections_that_the_end_breaks(tmp_path, monkeypatch):
    printed, close = io.StringIO(), SpecCluster.close
    monkeypatch.setattr(
        logging.getLogger("distributed"), "handlers", [logging.StreamHandler(printed)]
    )
    say = logging.getLogger("distributed.batched").error
    monkeypatch.setattr(SpecCluster, "close", lambda *a: (close(*a), say("a late message"))[0])
    with open_cluster(Cluster(), 1, tmp_path):
        pass
    say("of the next cluster")
    assert "a late message" not in printed.getvalue() and "next cluster" in printed.getvalue()


# The task never lets go of the interpreter, so its worker can answer no request to stop.
DRIVER = f"""
import pathlib, time
from distributed import Client
from tmr.cluster.connect import open_cluster
from tmr.config.cluster import Cluster
def kernel():
    import ctypes
    pathlib.Path("busy").touch()
    ctypes.PyDLL(None).sleep({FOREVER})
with open_cluster(Cluster(tls=False), 2, pathlib.Path()) as runner:
    future = runner._client.submit(kernel)
    time.sleep({FOREVER})
"""


@pytest.mark.processes
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_workers_inside_a_kernel_end_with_the_run(tmp_path, stop):
    with started([sys.executable, "-c", DRIVER], tmp_path) as process:
        wait_until((tmp_path / "busy").exists)
        os.killpg(process.pid, stop)
        assert process.wait() == -stop
        wait_until(lambda: not processes_in(tmp_path))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs an affinity mask")
def test_the_affinity_mask_limits_the_cpus():
    one = min(os.sched_getaffinity(0))
    code = f"import os, tmr.cluster.cpus as c; os.sched_setaffinity(0, [{one}]); "
    assert (
        subprocess.check_output([sys.executable, "-c", code + "print(c.usable_cpus())"]) == b"1\n"
    )


@pytest.mark.parametrize(("grant", "cpus"), [("4", 4), ("99", 8), ("0", 8), ("", 8), ("2(x3)", 8)])
def test_a_jobs_grant_limits_the_cpus(monkeypatch, grant, cpus):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    monkeypatch.setattr(os, "environ", {"SLURM_CPUS_ON_NODE": grant})
    assert usable_cpus() == cpus


@pytest.mark.parametrize(
    ("environment", "cpus"),
    [
        ({"PBS_JOBID": "1", "PBS_NUM_PPN": "3"}, 3),
        ({"PBS_JOBID": "1", "NCPUS": "3"}, 3),
        ({"_CONDOR_JOB_AD": "ad", "OMP_NUM_THREADS": "3"}, 3),
        ({"SLURM_JOB_ID": "1", "OMP_NUM_THREADS": "1", "NCPUS": "1"}, 8),
    ],
)
def test_each_system_tells_the_cpus_in_its_own_way(monkeypatch, environment, cpus):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    monkeypatch.setattr(os, "environ", environment)
    assert usable_cpus() == cpus


# The command `tmr`. For a shard, it prints its cores and those that a further process would find.
TELLING_ITS_CORES = """
import subprocess, sys
import tmr.pipeline.run_shard
from tmr.cli import main

def run_shard(study, number, count, cores):
    probe = "from tmr.cluster.cpus import usable_cpus; print(usable_cpus())"
    return f"{cores} {subprocess.check_output([sys.executable, '-c', probe], text=True)}"

tmr.pipeline.run_shard.run_shard = run_shard
main()
"""


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two CPUs")
@pytest.mark.parametrize("granted", ["1", "2"])
def test_a_command_keeps_the_cpus_that_htcondor_has_granted(tmp_path, granted):
    config = write_config(tmp_path, sweeps={"a": SMALL})
    command = [sys.executable, "-c", TELLING_ITS_CORES, "run", config, "--shard", "1/1"]
    job = os.environ | {"_CONDOR_JOB_AD": "a file", "OMP_NUM_THREADS": granted}
    assert call(command, tmp_path, env=job).split() == [granted] * 2
