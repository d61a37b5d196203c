"""What the tests of clusters share."""

import ctypes
import json
import logging
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pytest
import xarray as xr

from tests.helpers import ROOT, need, simulated, started, wait_until
from tmr.cluster import batch_cluster
from tmr.cluster.connect import open_cluster
from tmr.cluster.job_pool import Intervals
from tmr.config.cluster import Cluster
from tmr.config.sweep import Sweep
from tmr.errors import RunError
from tmr.storage.opening import temporary_ledger
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.running.engine import run_missing

QUICK = Intervals(first=0.3, longest_between_listings=1, longest_between_submissions=1, stuck=0.5)
LOOPBACK = {
    "scheduler_options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    "worker_extra_args": ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
}


def batch_settings(kind, jobs=1, tls=True, **options):
    options = {"cores": 1, "memory": "2GB", "nanny": False, **LOOPBACK, **options}
    return Cluster.parse({"kind": kind, "jobs": jobs, "tls": tls, "options": options})


def assert_local_numbers(runner, keys, seed=0):
    sweep = Sweep.parse(keys)
    with temporary_ledger() as ledger:
        run_missing(ledger, [sweep], seed, lambda: nullcontext(runner))
        result = sweep_dataset(ledger, sweep, seed)
    xr.testing.assert_identical(result, simulated(json.dumps(keys), seed))


_ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def scheduler(folder, *options, **environment):
    """A scheduler such as a user starts. Yields its address."""
    folder.mkdir()
    file = folder / "scheduler.json"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *_ON_LOOPBACK]
    with started(
        [*command, "--scheduler-file", file, *options], folder, env=os.environ | environment
    ):
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]


def worker(folder, address, *options, python=sys.executable, **environment):
    """It runs in the folder, and takes its name."""
    folder.mkdir(exist_ok=True)
    command = [python, "-m", "distributed.cli.dask_worker", address, "--no-nanny", *_ON_LOOPBACK]
    command += ["--nthreads", "1", "--name", folder.name, *options]
    return started(command, folder, env=os.environ | environment)


class PrivateSystem:
    """A batch system that `.ci/slurm` or `.ci/sge` has started, with its commands on the PATH."""

    def __init__(self, name, commands, folder):
        self.prefix = [shutil.which("ip"), "netns", "exec", f"tmr-{name}"]
        self.folder = folder
        for command in commands:
            self.wrap(command, "real")

    def wrap(self, command, script):
        """Put a shell script in a command's place. In it, `real` runs the command itself."""
        real = f'real() {{ {" ".join(self.prefix)} $AS /usr/bin/{command} "${{A[@]}}"; }}'
        file = self.folder / f"{command}.new"
        file.write_text(f'#!/bin/bash\nA=("$@")\nHERE={self.folder}\n{real}\n{script}\n')
        file.chmod(0o755)
        file.rename(self.folder / command)

    def __call__(self, command, *arguments):
        command = [*self.prefix, f"/usr/bin/{command}", *arguments]
        return subprocess.check_output(command, text=True, env={"PATH": os.defpath})


@contextmanager
def private_system(name, commands, folder, monkeypatch):
    """This thread, and those that it starts, join the system's network, so jobs can reach them."""
    namespace = Path(f"/run/netns/tmr-{name}")
    need(namespace.exists() and os.geteuid() == 0, f"`.ci/{name} start`: see docs/contributing.md")
    system = PrivateSystem(name, commands, folder)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for variable in ("SLURM_CONF", "SGE_ROOT", "SGE_CELL", "SGE_QMASTER_PORT"):
        monkeypatch.delenv(variable, raising=False)
    batch_cluster.import_dask_jobqueue()  # its defaults must be there before a test sets any
    monkeypatch.setattr(batch_cluster, "INTERVALS", QUICK)
    with Path("/proc/thread-self/ns/net").open() as outside, namespace.open() as inside:
        _join(inside)
        try:
            yield system
        finally:
            _join(outside)


def _join(namespace):
    assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0


@contextmanager
def heard():
    """What tmr logs, whether or not its logger propagates."""
    logger, lines = logging.getLogger("tmr"), []
    handler, level = logging.Handler(), logger.level
    handler.emit = lambda record: lines.append(record.getMessage())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield lines
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def until_it_stops(settings, folder):
    """The error with which a cluster that gets no worker ends."""
    with pytest.raises(RunError) as caught, open_cluster(settings, 1, folder) as runner:
        wait_until(lambda: runner.threads() < 0)
    return str(caught.value)
