"""A scheduler that runs on its own."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import dask.config
import pytest
import xarray as xr
from distributed import Client, Security

import tmr
from tests.clusters import assert_local_numbers, scheduler, worker
from tests.helpers import (
    PATIENCE,
    SMALL,
    simulated,
    wait_until,
)
from tmr.cluster.connect import open_cluster
from tmr.config.cluster import Cluster
from tmr.errors import RunError

pytestmark = pytest.mark.processes


def test_a_running_scheduler_with_tls_gives_the_local_numbers(tmp_path, monkeypatch):
    security = Security.temporary()
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    cert.write_text(security.tls_ca_file)
    key.write_text(security.tls_client_key)
    tls = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key, "--protocol", "tls"]
    files = {"ca-file": cert, "client.cert": cert, "client.key": key}
    monkeypatch.setenv("HEAD", str(tmp_path / "scheduler"))
    cluster = Cluster.parse({"kind": "scheduler", "scheduler_file": "$HEAD/scheduler.json"})
    with scheduler(tmp_path / "scheduler", *tls) as address, worker(tmp_path / "w", address, *tls):
        with (
            dask.config.set({f"distributed.comm.tls.{k}": str(v) for k, v in files.items()}),
            open_cluster(cluster, 1, tmp_path) as runner,
        ):
            assert_local_numbers(runner, SMALL)
        with Client(address, security=security) as client:
            assert len(client.nthreads()) == 1
    assert [path.name for path in (tmp_path / "w").iterdir()] == ["output.log"]


def test_simulate_on_a_client_outlives_its_workers(tmp_path):
    with ExitStack() as stack:
        address = stack.enter_context(scheduler(tmp_path / "scheduler"))
        client = stack.enter_context(Client(address))
        # With no allowed failures, Dask gives the task up as it does after several walltimes.
        client.run_on_scheduler(
            lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0)
        )
        (tmp_path / "dies").mkdir()
        (tmp_path / "dies/numba.py").write_text("import os; os._exit(1)")
        doomed = stack.enter_context(worker(tmp_path / "dies", address))
        client.wait_for_workers(1)

        def replace_the_worker():
            wait_until(doomed.poll)
            stack.enter_context(worker(tmp_path / "lives", address))

        with ThreadPoolExecutor(1) as pool:
            pool.submit(replace_the_worker)
            result = tmr.simulate(**SMALL, client=client)
        assert doomed.returncode == 1
    xr.testing.assert_identical(result, simulated(json.dumps(SMALL), 0))


def scheduler_at(address, timeout):
    return Cluster.parse({"kind": "scheduler", "address": address, "timeout": timeout})


def connect_with_a_short_timeout(stack, address, folder):
    """As short as this machine allows, since Dask takes as long to give a scheduler up."""
    for timeout in (2, 8, 32):
        with suppress(RunError):
            return stack.enter_context(open_cluster(scheduler_at(address, timeout), 1, folder))
    return stack.enter_context(open_cluster(scheduler_at(address, PATIENCE), 1, folder))


def test_a_lost_or_unreachable_scheduler_is_a_clear_error(tmp_path):
    with ExitStack() as stack:
        with scheduler(tmp_path / "scheduler") as address:
            runner = connect_with_a_short_timeout(stack, address, tmp_path)
        with pytest.raises(RunError, match="lost the Dask scheduler"):
            assert_local_numbers(runner, SMALL)
    with pytest.raises(RunError, match=f"cannot reach the Dask scheduler at {address}"):
        open_cluster(scheduler_at(address, timeout=1), 1, tmp_path).__enter__()
