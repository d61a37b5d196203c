"""A scheduler that runs on its own, and the job scripts of the batch systems."""

import json
import os
import shlex
import shutil
import stat
import sys
from contextlib import ExitStack, contextmanager

import pytest
import xarray as xr
from distributed import Client, Security

import tmr
from tests.helpers import (
    LONG,
    ROOT,
    SMALL,
    assert_stored,
    run,
    simulated,
    started,
    stored_runs,
    tmr_command,
    wait_until,
    write_config,
)
from tmr.cluster.jobqueue import submitted_cluster
from tmr.config.cluster import BATCH_SYSTEMS, Cluster
from tmr.errors import RunError

pytestmark = pytest.mark.processes
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WEB = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@contextmanager
def scheduler(folder, *options):
    folder.mkdir()
    file = folder / "scheduler.json"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *LOOPBACK]
    with started([*command, "--scheduler-file", file, *options], folder):
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]


def worker(folder, address, *options, **environment):
    """It runs in the folder, and takes its name."""
    folder.mkdir(exist_ok=True)
    command = [
        sys.executable,
        "-m",
        "distributed.cli.dask_worker",
        address,
        "--no-nanny",
        *LOOPBACK,
    ]
    command += ["--nthreads", "1", "--name", folder.name, *options]
    return started(command, folder, env=os.environ | environment)


def test_a_running_scheduler_with_tls_gives_the_local_numbers(tmp_path, monkeypatch):
    security = Security.temporary()
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    cert.write_text(security.tls_ca_file)
    key.write_text(security.tls_client_key)
    tls = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key, "--protocol", "tls"]
    for name, path in {"CA_FILE": cert, "CLIENT__CERT": cert, "CLIENT__KEY": key}.items():
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{name}", str(path))
    (tmp_path / "client").mkdir()
    with scheduler(tmp_path / "scheduler", *tls) as address, worker(tmp_path / "w", address, *tls):
        cluster = {"kind": "scheduler", "scheduler_file": "../scheduler/scheduler.json"}
        run(tmp_path / "client", sweeps={"a": SMALL}, cluster=cluster)
        with Client(address, security=security) as client:
            assert len(client.nthreads()) == 1
    assert_stored(tmp_path / "client", "a", SMALL)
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
        stack.enter_context(worker(tmp_path / "lives", address))
        result = tmr.simulate(**LONG, client=client)
        assert doomed.wait(10) == 1
    xr.testing.assert_identical(result, simulated(json.dumps(LONG), 0))


@pytest.mark.parametrize("problem", ["has no tmr", "has sampler version 99"])
def test_an_unfit_worker_is_refused_by_name(tmp_path, problem):
    package = tmp_path / "odd-one" / "tmr"
    package.mkdir(parents=True)
    shutil.copy(ROOT / "tmr/__init__.py", package)
    (package / "versions.py").write_text(
        "raise ImportError" if problem == "has no tmr" else "TMR_VERSION, SAMPLER_VERSION = '9', 99"
    )
    with scheduler(tmp_path / "scheduler") as address, worker(package.parent, address):  # noqa: SIM117
        with Client(address) as client:
            for _ in ("it joins during the run", "it is there before"):
                with pytest.raises(RunError, match=f"the worker odd-one at tcp://\\S+ {problem}"):
                    tmr.simulate(**SMALL, client=client)


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with scheduler(tmp_path / "scheduler") as address:
        pass
    cluster = {"kind": "scheduler", "address": address, "timeout": 1}
    output = run(tmp_path, ok=False, sweeps={"a": SMALL}, cluster=cluster)
    assert f"cannot reach the Dask scheduler at {address}" in output


def test_a_lost_scheduler_is_a_clear_error(tmp_path):
    with ExitStack() as stack:
        with scheduler(tmp_path / "scheduler") as address:
            stack.enter_context(worker(tmp_path / "w", address))
            cluster = {"kind": "scheduler", "address": address}
            config = write_config(
                tmp_path, sweeps={"a": LONG | {"samples": 10**7}}, cluster=cluster
            )
            process = stack.enter_context(started(tmr_command("run", config), tmp_path))
            wait_until(lambda: stored_runs(tmp_path))
        assert process.wait(120) == 1
    output = (tmp_path / "output.log").read_text()
    assert "Error: lost the Dask scheduler" in output and "Traceback" not in output


def settings(kind, **options):
    disk = {"disk": "1GB"} if kind == "htcondor" else {"use_stdin": True} if kind == "lsf" else {}
    options = {"cores": 2, "memory": "2GB", "scheduler_options": WEB} | disk | options
    return Cluster.parse({"kind": kind, "options": options})


@pytest.mark.parametrize("kind", BATCH_SYSTEMS)
def test_job_scripts_quote_their_paths_and_name_private_certificates(tmp_path, kind):
    folder = tmp_path / "my results; $(x)"
    with submitted_cluster(settings(kind), {}, folder) as jobs:
        script = jobs.new_job("tmr-1").job_script()
        if kind == "htcondor":
            command = script.split("Arguments = \"-c '")[1].split("'\"\n")[0].replace("''", "'")
        else:
            command = script.strip().splitlines()[-1]
        words = shlex.split(command)
        assert f"--tls-key={folder}/tls/key" in words and jobs.cluster.scheduler_address in words
        assert jobs.cluster.scheduler_address.startswith("tls://")
        private = [folder / "tls", *(folder / "tls").iterdir()]
        assert all(stat.S_IMODE(path.stat().st_mode) & 0o077 == 0 for path in private)
    marks = {"slurm": "#SBATCH", "pbs": "#PBS", "sge": "#$", "lsf": "#BSUB", "htcondor": "Queue"}
    assert marks[kind] in script and not (folder / "tls").exists()


def test_a_client_without_the_certificate_cannot_connect(tmp_path):
    with submitted_cluster(settings("slurm"), {}, tmp_path) as jobs:
        address = jobs.cluster.scheduler_address
        with Client(jobs.cluster) as owner:
            assert owner.nthreads() == {}
        # This one trusts the scheduler, so only the scheduler can be the one to refuse.
        own = Security.temporary()
        keys = {"tls_client_cert": own.tls_client_cert, "tls_client_key": own.tls_client_key}
        for security in (Security(tls_ca_file=str(tmp_path / "tls/ca-file"), **keys), own):
            with pytest.raises(OSError, match=r"(?i)timed out|tls|ssl"):
                Client(address, security=security, timeout=1)


def test_unknown_options_are_named(tmp_path):
    cluster = settings("slurm", wall_time="1:00").model_dump(exclude_none=True)
    output = run(tmp_path, ok=False, sweeps={"a": SMALL}, cluster=cluster)
    assert "cluster.options: Got unexpected keyword argument 'wall_time'" in output
