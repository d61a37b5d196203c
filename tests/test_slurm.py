"""A real Slurm. `.ci/slurm start` starts one; TMR_TEST_SLURM is the command prefix to reach it."""

import os
import shlex
import signal
import subprocess

import pytest

from tests.helpers import (
    LONG,
    SMALL,
    assert_stored,
    need,
    processes_in,
    run,
    started,
    stored_runs,
    tmr_command,
    wait_until,
    write_config,
)

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("slurm")]
PREFIX = shlex.split(os.environ.get("TMR_TEST_SLURM", ""))


def slurm(*command):
    return subprocess.check_output([*PREFIX, *command], text=True).split()


def queue(*options):
    return slurm("squeue", "--noheader", "--format=%i", *options)


@pytest.fixture(autouse=True)
def _leaves_nothing_behind(tmp_path):
    need(PREFIX, "the tests' own Slurm: see docs/contributing.md")
    yield
    wait_until(lambda: not queue() and not processes_in(tmp_path), 40)
    assert not list(tmp_path.rglob("tls"))


def cluster(jobs=1, **options):
    loopback = {
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": ["--host", "127.0.0.1"],
    }
    options = {"cores": 1, "memory": "2GB", "walltime": "00:10:00", **loopback, **options}
    return {"kind": "slurm", "jobs": jobs, "options": options}


def test_work_starts_with_one_job_and_goes_on_when_it_ends(tmp_path):
    folder = tmp_path / "my study é"
    folder.mkdir()
    # The node has room for one of these at a time.
    config = write_config(folder, sweeps={"a": LONG}, cluster=cluster(jobs=2, cores=3, processes=1))
    with started(tmr_command("run", config, prefix=PREFIX), folder) as process:
        wait_until(lambda: stored_runs(folder))
        assert len(queue("--states=PENDING")) == 1
        slurm("scancel", *queue())  # with the signals of a walltime
        assert process.wait(300) == 0, (folder / "output.log").read_text()
    output = (folder / "output.log").read_text()
    assert "tls://" in output and "jobs in the slurm queue" in output
    assert "has ended; submitting another" in output
    assert_stored(folder, "a", LONG)


def test_ctrl_c_cancels_running_and_waiting_jobs(tmp_path):
    sweep = LONG | {"samples": 10**7}
    config = write_config(
        tmp_path, sweeps={"a": sweep}, cluster=cluster(jobs=2, cores=3, processes=1)
    )
    with started(tmr_command("run", config, prefix=PREFIX), tmp_path) as process:
        wait_until(lambda: stored_runs(tmp_path))
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) != 0
        assert not queue("--states=PENDING,RUNNING")


def test_a_rejected_job_shows_slurms_message(tmp_path):
    rejected = cluster(queue="nowhere")
    output = run(tmp_path, ok=False, prefix=PREFIX, sweeps={"a": SMALL}, cluster=rejected)
    assert "invalid partition specified: nowhere" in output


def test_jobs_that_cannot_start_a_worker_end_the_run(tmp_path):
    broken = cluster(python="/no/such/python")
    output = run(tmp_path, ok=False, prefix=PREFIX, sweeps={"a": SMALL}, cluster=broken)
    assert "/no/such/python: No such file" in output


def test_the_profile_runs_the_jobs_on_slurm(tmp_path):
    without_accounting = ["--slurm-status-command", "squeue", "--slurm-no-account"]
    quick = [
        "--slurm-init-seconds-before-status-checks",
        "3",
        "--seconds-between-status-checks",
        "1",
    ]
    options = ["--cores", 2, "--", "--workflow-profile", "slurm", *without_accounting, *quick]
    output = run(tmp_path, *options, prefix=PREFIX, sweeps={"a": SMALL})
    assert output.count("SLURM jobid") == 4, output
    assert_stored(tmp_path, "a", SMALL)
