"""A real HTCondor, with four CPUs. `make test-htcondor` starts it, and runs these tests in it."""

import os
import subprocess
import sys

import pytest

from tests.cluster.test_local_cluster import TELLING_ITS_CORES
from tests.clusters import QUICK, assert_local_numbers, batch_settings, heard, until_it_stops
from tests.helpers import ROOT, SMALL, assert_stored, run, wait_until, write_config
from tmr.cluster import batch_cluster
from tmr.cluster.connect import open_cluster

pytestmark = [
    pytest.mark.processes,
    pytest.mark.skipif("TMR_PRIVATE_HTCONDOR" not in os.environ, reason="see `make test-htcondor`"),
]
PROLOGUE = [f"export PYTHONPATH={ROOT}"]


def queue(*attributes):
    return subprocess.check_output(["condor_q", "-af", *attributes], text=True).splitlines()


@pytest.fixture(autouse=True)
def no_job_is_left(tmp_path, monkeypatch):
    monkeypatch.setattr(batch_cluster, "INTERVALS", QUICK)
    monkeypatch.chdir(tmp_path)
    yield
    wait_until(lambda: not queue("ClusterId"))


def test_a_study_with_the_documented_options_gives_the_local_numbers(tmp_path):
    (tmp_path / "environment.sh").write_text(PROLOGUE[0])
    prologue = [f"source {tmp_path}/environment.sh"]
    options = {"cores": 2, "walltime": "01:00:00", "nanny": True, "job_script_prologue": prologue}
    cluster = batch_settings("htcondor", jobs=2, **options).model_dump(exclude_none=True)
    run(tmp_path, cluster=cluster, sweeps={"a": SMALL})
    assert_stored(tmp_path, "a", SMALL)
    assert any("Registered to" in log.read_text() for log in tmp_path.rglob("logs/tmr-*.log"))


def test_a_job_gets_its_request_and_is_replaced_at_its_walltime(tmp_path):
    probe = "import tmr.cluster.cpus as c; print(c.usable_cpus(), 'CPU')"
    prologue = [*PROLOGUE, f'{sys.executable} -c "{probe}"']
    cluster = batch_settings("htcondor", walltime="00:00:20", job_script_prologue=prologue)
    folder = tmp_path / "my $(study) é"
    with heard() as said, open_cluster(cluster, 1, folder) as runner:
        wait_until(runner.threads)
        assert queue("RequestCpus", "RequestMemory", "AllowedJobDuration") == ["1 1907 20"]
        (ended,) = wait_until(lambda: [line for line in said if "has ended" in line])
        assert "exceeded allowed job duration" in ended
        assert_local_numbers(runner, SMALL)
    assert all(
        "1 CPU" in log.read_text() for log in wait_until(lambda: [*folder.glob("*/*-1.log")])
    )


def test_a_shard_uses_the_cpus_of_its_job(tmp_path):
    write_config(tmp_path, sweeps={"a": SMALL})
    (tmp_path / "job.py").write_text(TELLING_ITS_CORES)
    job = f"executable = {sys.executable}\narguments = job.py run my.yaml --shard 1/1\n"
    job += f"environment = PYTHONPATH={ROOT}\nrequest_cpus = 2\noutput = job.out\n"
    job += "should_transfer_files = no\ntransfer_executable = false\nqueue"
    subprocess.run(["condor_submit"], input=job, text=True, check=True)
    wait_until(lambda: not queue("ClusterId"))
    assert (tmp_path / "job.out").read_text().split() == ["2", "2"]


def test_a_job_that_cannot_open_its_log_works_all_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("tmr.cluster.job_scripts.uuid4", lambda: type("", (), {"hex": "0" * 8}))
    (tmp_path / "logs/tmr-00000000-1.log").mkdir(parents=True)
    with open_cluster(batch_settings("htcondor", tls=False), 1, tmp_path) as runner:
        wait_until(runner.threads)
        assert queue("JobBatchName") == ["tmr-00000000-1"]


def test_a_job_that_only_waits_for_a_busy_machine_is_left_waiting(tmp_path):
    other = "executable = /bin/sleep\narguments = 15\nrequest_cpus = 3\nqueue"
    subprocess.run(["condor_submit"], input=other, text=True, check=True)
    wait_until(lambda: queue("JobStatus") == ["2"])
    with open_cluster(batch_settings("htcondor", cores=4, processes=1), 1, tmp_path) as runner:
        assert wait_until(runner.threads) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cores": 64}, "job can start: idle (no machine matches TARGET.Cpus >= RequestCpus)"),
        ({"memory": "1TB"}, "no machine matches TARGET.Memory >= RequestMemory"),
        ({"job_extra_directives": {"hold": True}}, "held (submitted on hold"),
        ({"job_extra_directives": {"requirements": "(("}}, "htcondor rejected the job"),
        ({"python": "/no/such/python"}, "/no/such/python: No such file"),
    ],
)
def test_a_run_that_can_get_no_worker_says_why(tmp_path, options, message):
    assert message in until_it_stops(batch_settings("htcondor", **options), tmp_path)
