"""Hours in the life of a run's jobs, on a model of Slurm's commands with a clock of its own."""

from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.clusters import heard
from tests.helpers import FOREVER
from tmr.cluster.commands import CommandError, Commands
from tmr.cluster.job_canceller import cancel_all
from tmr.cluster.job_pool import Intervals, JobPool
from tmr.cluster.systems.slurm import Slurm
from tmr.errors import RunError

FAILED = "sbatch: error: Batch job submission failed: "
TIMEOUT = FAILED + "Socket timed out on send/recv operation"
POLICY = (
    FAILED + "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
)
LIMIT = f"sbatch: error: QOSMaxSubmitJobPerUserLimit\n{POLICY}"


class JobScripts:
    run = "tmr-0123abcd"

    def submission(self, name):
        return ["sbatch", f"/logs/{name}.sh"], None

    def output(self, name, job_id):
        return {}


class Site:
    """`refusals` holds, for each next submission, its error and how late its job appears."""

    def __init__(self, wanted, refusals=(), state="RUNNING", reason="None", limit=99):
        self.now, self.calls, self.tracked, self.jobs = 0, [], [], {}
        self.refusals, self.limit, self.new = list(refusals), limit, (state, reason)
        self.is_listing_down = False
        self.enforced = "associations"
        self.system = Slurm(self, ["scancel"])
        self.pool = JobPool(
            "slurm", wanted, self.system, JobScripts(), self.track, Intervals(), lambda: self.now
        )

    def track(self, name, job_id):
        self.tracked.append(f"{name} {job_id}\n")

    def __call__(self, command, stdin=None):
        self.calls.append((command[0], self.now))
        return getattr(self, command[0])(*command[1:])

    def sbatch(self, script):
        if len(self.alive()) >= self.limit:
            raise CommandError(LIMIT)
        error, delay = self.refusals.pop(0) if self.refusals else (None, 0)
        job_id = str(len(self.jobs) + 1)
        if delay is not None:
            self.jobs[job_id] = {"name": Path(script).stem, "is": self.new, "at": self.now + delay}
        if error:
            raise CommandError(error)
        return f"Quota: 93% of 10 TB\nSubmitted batch job {job_id}\n"

    def squeue(self, *options):
        if self.is_listing_down:
            raise CommandError("slurm_load_jobs error: Unable to contact slurm controller")
        lines = [
            f"{job_id}|{job['is'][0]}|main|{job['is'][1]}|mine /logs/{job['name']}.sh\n"
            for job_id, job in self.jobs.items()
            if job["at"] <= self.now
        ]
        return "".join([*lines, "900|RUNNING|main|None|other /logs/tmr-ffffffff-1.sh\n"])

    def scontrol(self, *words):
        return f"AccountingStorageEnforce = {self.enforced}\n"

    def scancel(self, *job_ids):
        for job_id in job_ids:
            self.jobs[job_id]["is"] = ("CANCELLED", "None")

    def alive(self, states=("PENDING", "RUNNING")):
        jobs = self.jobs.items()
        return {i: job for i, job in jobs if job["is"][0] in states and job["at"] <= self.now}

    def sleep(self, seconds):
        self.now += seconds

    def live(self, seconds):
        with heard() as said:
            for _ in range(seconds):
                while self.pool.step({job["name"] for job in self.alive(["RUNNING"]).values()}):
                    pass
                self.now += 1
        return "\n".join(said)

    def pauses(self, command):
        return [b - a for a, b in pairwise(at for name, at in self.calls if name == command)]


def test_a_passing_failure_is_tried_again_with_growing_pauses():
    site = Site(1, [(TIMEOUT, None)] * 8)
    assert "Socket timed out" in site.live(1500)
    assert site.pauses("sbatch") == pytest.approx([5, 10, 20, 40, 80, 160, 300, 300], abs=1)
    assert len(site.jobs) == 1


def test_at_the_submit_limit_the_running_jobs_work_on():
    site = Site(3, limit=2)
    assert "QOSMaxSubmitJobPerUserLimit" in site.live(4000)
    assert list(site.alive()) == ["1", "2"] and len(site.calls) < 25
    site.limit = 3
    site.live(301)
    assert len(site.alive()) == 3


def test_a_submit_limit_that_other_work_fills_is_waited_out():
    site = Site(1, limit=0)
    site.live(4000)
    site.limit = 1
    site.live(301)
    assert site.alive()


@pytest.mark.parametrize(
    ("error", "seconds"),
    [
        (FAILED + "Invalid account or account/partition combination specified", 0),
        (f"sbatch: error: QOSMaxWallDurationPerJobLimit\n{POLICY}", 0),
        ("sbatch: error: Invalid project. Try again, or contact the help desk", 0),
        ("cannot run sbatch: [Errno 2] No such file or directory", 0),
        ("sbatch: error: Name a project", 20),
        (TIMEOUT, 2200),
    ],
)
def test_a_refusal_that_lasts_ends_the_run(error, seconds):
    site = Site(2, [(error, None)] * 99)
    with pytest.raises(RunError) as caught:
        site.live(9000)
    assert error in str(caught.value) and seconds / 2 <= site.now <= seconds


def test_a_timed_out_submission_is_not_repeated_until_a_listing_tells():
    site = Site(1, [(TIMEOUT, 0)], state="PENDING")
    site.is_listing_down = True
    assert "Unable to contact slurm controller" in site.live(59)
    site.is_listing_down = False
    assert "Job 1 was submitted after all" in site.live(600)
    assert len(site.jobs) == 1


def test_a_listing_that_never_works_ends_a_run_without_workers():
    site = Site(1, state="PENDING")
    site.is_listing_down = True
    with pytest.raises(RunError, match=r"listing the slurm jobs has failed .* Unable to contact"):
        site.live(2000)
    assert len(site.jobs) == 1


def test_polling_is_gentle_and_stops_while_all_jobs_work():
    site = Site(50, state="PENDING", reason="Priority")
    assert "Waiting for 50 of 50 jobs in the slurm queue: PENDING (Priority)" in site.live(3600)
    assert site.pauses("squeue")[:5] == [5, 10, 20, 30, 30] and len(site.jobs) == 50
    for job in site.jobs.values():
        job["is"] = ("RUNNING", "None")
    site.calls.clear()
    site.live(3600)
    assert not site.calls


def test_a_cached_listing_does_not_bury_a_new_job():
    site = Site(1, [(None, 45)], state="PENDING")
    site.live(300)
    assert len(site.jobs) == 1


@pytest.mark.parametrize("phase", range(300, 330, 7))
def test_a_job_that_cannot_start_is_reported_and_the_last_ends_the_run(phase):
    site = Site(2, state="PENDING")
    site.live(phase)
    site.jobs["1"]["is"] = ("PENDING", "JobHeldAdmin")
    assert "Job 1 cannot start: PENDING (JobHeldAdmin)" in site.live(59)
    site.live(phase)
    site.jobs["2"]["is"] = ("PENDING", "PartitionTimeLimit")
    with pytest.raises(RunError, match=r"no slurm job can start.*JobHeldAdmin.*PartitionTimeLimit"):
        site.live(59)


def test_nodes_that_are_down_are_waited_for():
    site = Site(1, state="PENDING", reason="PartitionNodeLimit")
    assert "PENDING (PartitionNodeLimit)" in site.live(900)
    assert list(site.alive()) == ["1"]


@pytest.mark.parametrize("reason", ["InvalidAccount", "InvalidQOS"])
def test_an_invalid_account_ends_the_run_only_if_it_lasts_and_is_enforced(reason):
    site = Site(1, state="PENDING", reason=reason)
    assert reason in site.live(1500)
    site.jobs["1"]["is"] = ("PENDING", "Priority")
    site.live(100)
    site.jobs["1"]["is"] = ("PENDING", reason)
    site.live(1500)
    with pytest.raises(RunError, match=f"no slurm job can start.*{reason}"):
        site.live(500)
    site = Site(1, state="PENDING", reason=reason)
    site.enforced = "none"
    site.live(9000)
    assert list(site.alive()) == ["1"]


def test_a_rate_limit_is_waited_out():
    site = Site(1, [(FAILED + "Rate limit exceeded", None)] * 5)
    site.live(900)
    assert site.alive()


def test_a_short_hold_does_not_end_the_run():
    site = Site(1, state="PENDING", reason="JobHeldUser")
    site.live(12)
    site.jobs["1"]["is"] = ("PENDING", "Priority")
    site.live(300)
    assert list(site.alive()) == ["1"]


@pytest.mark.parametrize("end", [("OUT_OF_MEMORY", "None"), ("PENDING", "JobHeldAdmin")])
def test_a_job_that_stops_working_is_replaced_with_the_reason(end):
    site = Site(1)
    site.live(100)
    site.jobs["1"]["is"] = end
    assert f"Job 1 has ended; submitting another. slurm says: {end[0]}" in site.live(10)
    assert list(site.alive()) == ["2"]


TROUBLE = st.sampled_from([(None, 0), (TIMEOUT, None), (TIMEOUT, 0), (TIMEOUT, 50), (LIMIT, None)])


@given(st.lists(TROUBLE, max_size=6), st.integers(1, 4), st.booleans(), st.integers(1, 900))
def test_no_job_is_doubled_or_left_behind(refusals, wanted, starts, seconds):
    site = Site(wanted, refusals, state="RUNNING" if starts else "PENDING")
    site.live(seconds)
    if seconds > 700:
        assert len(site.alive()) == wanted
    assert cancel_all(site.system, site.tracked, lambda: None, site.sleep)
    site.now += 1000
    assert not site.alive()


def test_a_command_that_hangs_or_is_missing_is_an_error():
    with pytest.raises(CommandError, match="sh timed out"):
        Commands(timeout=0.1)(["sh", "-c", f"sleep {FOREVER}; true"])
    with pytest.raises(CommandError, match="cannot run no-such-sbatch"):
        Commands()(["no-such-sbatch"])
