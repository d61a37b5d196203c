"""Job scripts, and what the systems print. The listings have the form that their manuals give."""

import gc
import shlex
import stat
from pathlib import Path

import pytest
from distributed import Client, Security

from tests.clusters import batch_settings
from tmr.cluster.batch_cluster import batch_scheduler
from tmr.cluster.commands import CommandError
from tmr.cluster.systems import SYSTEMS
from tmr.cluster.systems.base import JobState, Refusal, matching_lines
from tmr.config.cluster import BATCH_SYSTEMS
from tmr.errors import RunError

WAITING, RUNNING, STUCK, ENDED = JobState
PBS = """\
Job Id: 101.head.example.org
    Job_Name = tmr-0123abcd-1
    Job_Owner = me@login
    job_state = R
    Variable_List = PBS_O_HOME=/home/me,PBS_O_LANG=C,
\tPBS_O_SHELL=/bin/csh

Job Id: 102.head.example.org
    Job_Name = tmr-0123abcd-2
    job_state = Q
    comment = Not Running: Insufficient amount of resource: ncpus

Job Id: 103.head.example.org
    Job_Name = tmr-0123abcd-3
    job_state = Q
    comment = Can Never Run: Insufficient amount of resource: ncpus (R: 900 A: 6
\t4 T: 64)

Job Id: 104.head.example.org
    Job_Name = tmr-0123abcd-4
    job_state = H
    Hold_Types = s

Job Id: 105.head.example.org
    Job_Name = tmr-0123abcd-5
    job_state = C
"""
LSF = """\
101|RUN|tmr-0123abcd-1|-|-
102|PEND|tmr-0123abcd-2|-|New job is waiting for scheduling;
103|PSUSP|tmr-0123abcd-3|-|The job was suspended by the user while pending;
104|SSUSP|tmr-0123abcd-4|-|-
105|EXIT|tmr-0123abcd-5|job killed after reaching LSF run time limit|-
"""
HTCONDOR = """\
101\t2\ttmr-0123abcd-1\tundefined
102\t1\ttmr-0123abcd-2\tundefined
103\t5\ttmr-0123abcd-3\tJob has gone over memory limit of 2048 megabytes.
104\t3\ttmr-0123abcd-4\tundefined
"""
SLURM = """\
Maintenance on Monday
101|RUNNING|main|None|tmr-0123abcd-1 /a|b/x.sh
102|PENDING|main|QOSMaxJobsPerUserLimit|tmr-0123abcd-2 x.sh
103|PENDING|main|QOSMaxWallDurationPerJobLimit|tmr-0123abcd-3 x.sh
104|PENDING|short,main|PartitionTimeLimit|tmr-0123abcd-4 x.sh
105|PENDING|main|launch failed requeued held|tmr-0123abcd-5 x.sh
106|A_NEW_STATE|main|None|tmr-0123abcd-6 x.sh
107|TIMEOUT|main|TimeLimit|tmr-0123abcd-7 x.sh
"""


@pytest.fixture(autouse=True)
def no_real_commands(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))


def answering(kind, **answers):
    def run(command):
        if isinstance(answer := answers[command[0]], Exception):
            raise answer
        return answer

    return SYSTEMS[kind](run, [])


@pytest.mark.parametrize(
    ("kind", "answers", "states", "reasons"),
    [
        (
            "pbs",
            {"qselect": "101.head\n", "qstat": PBS},
            [RUNNING, WAITING, STUCK, STUCK, ENDED],
            {2: "ncpus (R: 900 A: 64 T: 64)", 3: "Hold_Types = s"},
        ),
        (
            "lsf",
            {"bjobs": LSF},
            [RUNNING, WAITING, STUCK, WAITING, ENDED],
            {2: "suspended by the user", 4: "run time limit"},
        ),
        ("htcondor", {"condor_q": HTCONDOR}, [RUNNING, WAITING, STUCK, ENDED], {2: "memory limit"}),
        (
            "slurm",
            {"squeue": SLURM},
            [RUNNING, WAITING, STUCK, WAITING, STUCK, WAITING, ENDED],
            {6: "TIMEOUT"},
        ),
    ],
)
def test_listings(kind, answers, states, reasons):
    jobs = answering(kind, **answers).jobs()
    assert [job.state for job in jobs] == states
    for number, job in enumerate(jobs, 1):
        assert job.id.split(".")[0] == str(100 + number) and f"tmr-0123abcd-{number}" in job.label
    assert all(reason in jobs[index].reason for index, reason in reasons.items())


def test_a_failure_for_want_of_jobs_is_a_listing():
    for message in ("No unfinished job found", "No job found"):
        assert answering("lsf", bjobs=CommandError(message)).jobs() == []
    assert answering("pbs", qselect="").jobs() == []
    one_gone = CommandError("qstat: Unknown Job Id 99.head", PBS)
    assert len(answering("pbs", qselect="99.head", qstat=one_gone).jobs()) == 5


@pytest.mark.parametrize(
    ("kind", "answers"),
    [
        ("lsf", {"bjobs": CommandError("LSF is down. Please wait ...")}),
        ("pbs", {"qselect": "1.head", "qstat": CommandError("qstat: cannot connect to server")}),
        ("sge", {"qstat": "error: commlib error"}),
        ("sge", {"qstat": "<?xml version='1.0'?><comunication_error>no</comunication_error>"}),
    ],
)
def test_any_other_failure_is_not_an_empty_listing(kind, answers):
    with pytest.raises(CommandError):
        answering(kind, **answers).jobs()


def test_a_grid_engine_job_that_asks_for_a_load_value_may_yet_start():
    verdict = """\
Job 7 (-l h_rt=18000) cannot run in queue "short" because of cluster queue
Job 7 (-l mem_free=1M) cannot run in queue "long@a" because job requests unknown resource (mem_free)
verification: no suitable queues"""
    job = "<job_list><JB_job_number>7</JB_job_number><state>qw</state></job_list>"
    system = answering("sge", qstat=f"<job_info>{job}</job_info>", qalter=CommandError("", verdict))
    assert system.diagnose(*system.jobs()).state is WAITING


@pytest.mark.parametrize(
    ("kind", "answer", "job_id"),
    [
        ("slurm", "Submitted batch job 42", "42"),
        ("slurm", "Submitted batch job 42 on cluster c2", "42@c2"),
        ("slurm", "42;c2", "42@c2"),
        ("sge", 'Your job 42 ("tmr-0123abcd-1") has been submitted', "42"),
        ("pbs", "42.head1.example.org", "42.head1.example.org"),
        ("lsf", "Job <42> is submitted to default queue <normal>.", "42"),
        ("htcondor", "Submitting job(s).\n1 job(s) submitted to cluster 42.", "42"),
    ],
)
def test_the_id_is_found_below_a_banner(kind, answer, job_id):
    assert answering(kind).job_id(f"97 hours are left\n{answer}\n") == job_id


@pytest.mark.parametrize(
    ("kind", "message", "refusal"),
    [
        ("slurm", "error: Slurm temporarily unable to accept job", Refusal.OUTAGE),
        ("slurm", "error: AssocMaxSubmitJobLimit", Refusal.LIMIT),
        ("sge", "job rejected: only 5 jobs are allowed per user", Refusal.LIMIT),
        ("pbs", "qsub: would exceed queue generic's per-user limit", Refusal.LIMIT),
        ("pbs", "qsub: cannot connect to server head (errno=111)", Refusal.OUTAGE),
        ("pbs", "qsub: Job violates queue and/or server resource limits", Refusal.INVALID),
        ("lsf", "User <me>: Pending job threshold reached.", Refusal.LIMIT),
        ("lsf", "long: No such queue. Job not submitted.", Refusal.INVALID),
        ("htcondor", "Number of submitted jobs would exceed MAX_JOBS_PER_OWNER", Refusal.LIMIT),
        ("htcondor", "ERROR: Failed to connect to local queue manager", Refusal.OUTAGE),
    ],
)
def test_refusals(kind, message, refusal):
    assert answering(kind).refusal(message) is refusal


@pytest.mark.parametrize(
    ("kind", "line"),
    [
        ("slurm", "slurmstepd: error: Detected 1 oom-kill event(s) in StepId=7.batch."),
        ("pbs", "=>> PBS: job killed: walltime 71 exceeded limit 60"),
        ("lsf", "TERM_MEMLIMIT: job killed after reaching LSF memory usage limit."),
    ],
)
def test_the_systems_kill_messages_are_picked_from_the_output(kind, line):
    assert matching_lines(SYSTEMS[kind].kill_messages, f"Starting a worker\n{line}\nBye") == line


@pytest.mark.parametrize("kind", BATCH_SYSTEMS)
def test_job_scripts_quote_their_paths_and_keep_the_older_keys(tmp_path, kind):
    folder = tmp_path / "my results; $(x)"
    extra = {"+Site": "1"} if kind == "htcondor" else ["+Site = 1"]
    settings = batch_settings(kind, env_extra=["module load x"], job_extra=extra)
    with batch_scheduler(settings, {}, folder) as (cluster, scripts):
        script = scripts.text("tmr-1")
        if kind == "htcondor":
            command = script.split("Arguments = \"-c '")[1].split("'\"\n")[0].replace("''", "'")
            command = command.replace("$(x)", "").replace("$(DOLLAR)", "$")  # its macros
        else:
            command = script.strip().splitlines()[-1]
        words = shlex.split(command)
        assert f"--tls-key={folder}/tls/key" in words and cluster.scheduler_address in words
        assert cluster.scheduler_address.startswith("tls://")
        private = [folder / "tls", *(folder / "tls").iterdir()]
        assert all(stat.S_IMODE(path.stat().st_mode) & 0o077 == 0 for path in private)
        command, stdin = scripts.submission("tmr-1")
        assert (stdin or Path(command[-1])).read_text() == script and bool(stdin) == (kind == "lsf")
    names = {"slurm": "-J", "pbs": "-N", "sge": "-N", "lsf": "-J", "htcondor": "batch_name ="}
    assert f"{names[kind]} tmr-1\n" in script and not (folder / "tls").exists()
    assert "module load x" in script and "+Site = 1" in script
    assert ("-S /bin/bash" in script) == (kind in ("sge", "pbs"))


def test_a_client_without_the_certificate_cannot_connect(tmp_path):
    with batch_scheduler(batch_settings("slurm"), {}, tmp_path) as (cluster, _):
        with Client(cluster) as owner:
            assert owner.nthreads() == {}
        # This one trusts the scheduler, so only the scheduler can be the one to refuse.
        own = Security.temporary()
        keys = {"tls_client_cert": own.tls_client_cert, "tls_client_key": own.tls_client_key}
        for security in (Security(tls_ca_file=str(tmp_path / "tls/ca-file"), **keys), own):
            with pytest.raises(OSError, match=r"(?i)timed out|tls|ssl"):
                Client(cluster.scheduler_address, security=security, timeout=1)


@pytest.mark.filterwarnings("ignore:unclosed cluster")  # one that was never opened
def test_unknown_options_are_named(tmp_path):
    with pytest.raises(RunError, match="options: Got unexpected keyword argument 'wall_time'"):
        batch_scheduler(batch_settings("slurm", wall_time="1:00"), {}, tmp_path).__enter__()
    gc.collect()
