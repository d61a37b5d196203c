"""Keep a number of worker jobs in a batch system: submit them, watch them and replace them.

dask-jobqueue would not notice a job that ends unasked, or one that can never start.
"""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tmr.cluster.commands import CommandError
from tmr.cluster.job_canceller import GONE, UNCONFIRMED, name_of
from tmr.cluster.job_scripts import JobScripts
from tmr.cluster.systems.base import (
    BatchSystem,
    JobState,
    ListedJob,
    Refusal,
    join_distinct,
    matching_lines,
)
from tmr.errors import RunError

log = logging.getLogger("tmr")

_MOST_EARLY_EXITS = 3  # for each job wanted; in an early exit, a job ends before it has worked
_FAILURES_TO_REPORT = 3  # of one command, in a row
_FAILURES_BETWEEN_WARNINGS = 10
_LINES_QUOTED = 15  # from the end of a job's output
_MOST_DOUBLINGS = 30


@dataclass(frozen=True)
class Intervals:
    """How long tmr waits for a batch system, in seconds."""

    first: float = 5  # a pause begins with this length, and doubles for as long as nothing changes
    longest_between_listings: float = 30
    longest_between_submissions: float = 300
    reminder: float = 60  # between the messages that jobs are waiting
    stuck: float = 15  # until a job counts as stuck for good: some sites hold every job a moment
    to_appear: float = 60  # for a new job to be listed: some sites serve listings from a cache
    outage: float = 1800  # how long to bear one, with no worker left

    def after(self, repeats: int, longest: float) -> float:
        """Return the pause after this many repeats without a change."""
        return min(self.first * 2 ** min(repeats, _MOST_DOUBLINGS), longest)


@dataclass
class _WorkerJob:
    """What is known of one job that the pool has submitted."""

    name: str
    since: float  # when it took its state
    id: str = ""  # empty while it is unsure whether the job exists
    listed: ListedJob | None = None  # as last seen in a listing
    has_worked: bool = False  # a worker of it has reached the scheduler

    def is_stuck(self) -> bool:
        return self.listed is not None and self.listed.state is JobState.STUCK


@dataclass
class _Failures:
    """The failures in a row of one command."""

    count: int = 0
    since: float = 0

    def add(self, now: float) -> None:
        if not self.count:
            self.since = now
        self.count += 1


class JobPool:
    """The worker jobs of one run. Its owner calls `step` again and again.

    `track` is told each job's name and id, so that the job can be cancelled however the run ends.
    """

    def __init__(
        self,
        kind: str,
        wanted: int,
        system: BatchSystem,
        scripts: JobScripts,
        track: Callable[[str, str], None],
        intervals: Intervals,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._kind = kind
        self._wanted = wanted
        self._system = system
        self._scripts = scripts
        self._track = track
        self._intervals = intervals
        self._clock = clock

        self._jobs: dict[str, _WorkerJob] = {}  # by name
        self._working: set[str] = set()  # the names of those that have a worker
        self._unexplained: _WorkerJob | None = None  # it has vanished, for no known reason yet
        self._last_job_number = 0
        self._early_exits = 0  # since a new job last began to work
        self._submission_failures = _Failures()
        self._listing_failures = _Failures()
        self._quiet_listings = 0  # since the last change; each doubles the pause before the next

        self._submit_at = -math.inf
        self._list_at = math.inf
        self._remind_at = -math.inf
        self._last_listed_at = -math.inf
        self._late_jobs_until = -math.inf  # a submission that seemed to fail may yet appear

    def step(self, working: set[str]) -> bool:
        """Take the next action, given the names of the jobs that have workers.

        Returns whether it has tried to submit a job. Raises `RunError` if no worker will ever come.
        """
        self._note_working(working)
        has_unconfirmed_job = not all(job.id for job in self._jobs.values())

        if not has_unconfirmed_job and self._is_all_well():
            self._quiet_listings = 0
            self._list_at = self._clock() + self._intervals.first
        elif self._clock() >= self._list_at:
            self._list()
            return False

        lacks_jobs = len(self._jobs) < self._wanted
        if lacks_jobs and not has_unconfirmed_job and self._clock() >= self._submit_at:
            self._submit()
            return True
        self._raise_if_all_are_stuck()
        self._remind_of_waiting_jobs()
        return False

    def _note_working(self, working: set[str]) -> None:
        self._working = working & set(self._jobs)
        for name in self._working:
            job = self._jobs[name]
            if not job.has_worked:
                job.has_worked = True
                self._early_exits = 0

    def _is_all_well(self) -> bool:
        """Return whether every job works, and a listing could tell nothing more."""
        if self._unexplained or self._clock() < self._late_jobs_until:
            return False
        return len(self._working) == len(self._jobs)

    # Submitting

    def _submit(self) -> None:
        """Submit one more worker job. It is tracked first, in case the answer never arrives."""
        self._last_job_number += 1
        job = _WorkerJob(f"{self._scripts.run}-{self._last_job_number}", since=self._clock())
        command, stdin = self._scripts.submission(job.name)
        self._jobs[job.name] = job
        self._track(job.name, UNCONFIRMED)
        try:
            answer = self._system.run(command, stdin)
            job_id = self._system.job_id(answer)
        except CommandError as error:
            self._on_refusal(job, error)
        else:
            self._confirm(job, job_id)
        self._quiet_listings = 0
        self._list_at = min(self._list_at, self._clock() + self._intervals.first)

    def _confirm(self, job: _WorkerJob, job_id: str) -> None:
        """Note that the job exists, under this id."""
        job.id = job_id
        self._submission_failures = _Failures()
        self._track(job.name, job_id)
        self._system.watch(job_id)

    def _on_refusal(self, job: _WorkerJob, error: CommandError) -> None:
        """Plan another try after a failed submission, or end the run if there is no hope."""
        now = self._clock()
        intervals = self._intervals
        failures = self._submission_failures
        refusal = self._system.refusal(str(error))
        failures.add(now)
        if refusal is Refusal.LIMIT:  # the system answers, so an outage has not begun
            failures.since = now

        pause = intervals.after(failures.count - 1, intervals.longest_between_submissions)
        self._submit_at = now + pause
        if refusal in (Refusal.LIMIT, Refusal.INVALID):
            self._forget(job)
        else:  # the job may exist all the same, and only a later listing can tell
            self._list_at = now + min(pause, intervals.longest_between_listings)

        has_confirmed_job = any(other.id for other in self._jobs.values())
        if self._is_final(refusal, now) and not has_confirmed_job:
            raise RunError(f"{self._kind} rejected the job:\n{error}")
        log.warning("A submission failed, and is tried again in %g s: %s", pause, error)

    def _is_final(self, refusal: Refusal, now: float) -> bool:
        """Return whether further submissions are taken to fail as well."""
        failures = self._submission_failures
        if refusal is Refusal.UNKNOWN:
            return failures.count >= _FAILURES_TO_REPORT
        if refusal is Refusal.OUTAGE:
            return now - failures.since >= self._intervals.outage
        return refusal is Refusal.INVALID

    def _forget(self, job: _WorkerJob) -> None:
        """Drop a job that is known not to exist, or to have ended."""
        del self._jobs[job.name]
        self._track(job.name, GONE)

    # Listing

    def _list(self) -> None:
        """Ask the batch system for its jobs, act on the answer, and plan the next listing."""
        try:
            listing = self._system.jobs()
        except CommandError as error:
            self._on_failed_listing(error)
        else:
            self._listing_failures = _Failures()
            self._reconcile(listing)
            self._explain_vanished_job()
            self._last_listed_at = self._clock()
        longest_pause = self._intervals.longest_between_listings
        self._list_at = self._clock() + self._intervals.after(self._quiet_listings, longest_pause)
        self._quiet_listings += 1

    def _on_failed_listing(self, error: CommandError) -> None:
        """Warn now and then, and end the run after a long outage with no worker.

        No job counts as ended: a busy batch system must not get each a second time.
        """
        failures = self._listing_failures
        failures.add(self._clock())
        message = f"listing the {self._kind} jobs has failed {failures.count} times: {error}"
        if not self._working and self._clock() - failures.since >= self._intervals.outage:
            raise RunError(message)
        if failures.count % _FAILURES_BETWEEN_WARNINGS == _FAILURES_TO_REPORT:
            log.warning("No job that ends can be replaced, because %s", message)

    def _reconcile(self, listing: list[ListedJob]) -> None:
        """Bring our jobs up to date with a listing, and cancel those that are too many."""
        by_id = {listed.id: listed for listed in listing}
        by_name = {name_of(listed): listed for listed in listing}
        for job in list(self._jobs.values()):
            self._reconcile_job(job, by_id.get(job.id) or by_name.get(job.name))
        for name, listed in by_name.items():
            is_surplus = name.startswith(self._scripts.run) and name not in self._jobs
            if is_surplus and listed.state is not JobState.ENDED:
                self._cancel(listed.id)  # it has appeared late, and another has taken its place

    def _reconcile_job(self, job: _WorkerJob, listed: ListedJob | None) -> None:
        """Bring a job up to date with the batch system's listing.

        `listed` is the job's entry there, or None if the listing lacks the job.
        """
        if listed is not None and not job.id:
            self._confirm(job, listed.id)
            log.info("Job %s was submitted after all", job.id)

        if job.name in self._working:
            job.listed = listed
        elif not job.id:
            # Its submission has probably failed. It stays tracked, since it may yet appear.
            del self._jobs[job.name]
            self._late_jobs_until = self._clock() + self._intervals.outage
        elif listed is None:
            self._on_unlisted_job(job)
        else:
            self._on_idle_job(job, self._system.diagnose(listed))

    def _on_unlisted_job(self, job: _WorkerJob) -> None:
        """Replace a job that the listing lacks, unless it may be too new to be listed."""
        has_existed = job.listed or job.has_worked or self._scripts.output(job.name, job.id)
        if has_existed or self._clock() - job.since >= self._intervals.to_appear:
            self._replace(job, reason="")

    def _on_idle_job(self, job: _WorkerJob, listed: ListedJob) -> None:
        """Act on the state of a job that is listed, but has no worker."""
        if listed.state is JobState.ENDED:
            self._replace(job, listed.reason)
        elif listed.state is JobState.STUCK and job.has_worked:  # as HTCondor ends a job at a limit
            self._cancel(job.id)
            self._replace(job, listed.reason)
        else:
            if listed.state is JobState.STUCK and not job.is_stuck():
                verdict = "cannot start for now" if listed.may_pass else "cannot start"
                log.warning("Job %s %s: %s", job.id, verdict, listed.reason)
                job.since = self._clock()
                self._quiet_listings = 0
            job.listed = listed

    def _cancel(self, job_id: str) -> None:
        with suppress(CommandError):  # the next listing shows it again
            self._system.cancel([job_id])

    # Jobs that have ended

    def _replace(self, job: _WorkerJob, reason: str) -> None:
        """Drop a job that has ended, so that a later step submits another, and say why it ended."""
        self._forget(job)
        output = self._scripts.output(job.name, job.id)
        kill_messages = matching_lines(self._system.kill_messages, "\n".join(output.values()))
        explanation = "; ".join(text for text in (reason, kill_messages) if text)
        if not explanation and not self._unexplained:  # one speaks for all: the records are slow
            job.since = self._clock()
            self._unexplained = job

        if not job.has_worked:
            self._early_exits += 1
        if self._early_exits >= _MOST_EARLY_EXITS * self._wanted:
            if not self._working:
                raise self._early_exits_error(job, explanation, output)
            self._submit_at = self._clock() + self._intervals.longest_between_submissions
        log.info("Job %s has ended; submitting another.%s", job.id, self._system_says(explanation))

    def _early_exits_error(
        self, job: _WorkerJob, explanation: str, output: dict[Path, str]
    ) -> RunError:
        """Return the error for jobs that never work, with all that is known of the last of them."""
        quotation = self._system_says(explanation or self._system.exit_reason(job.id))
        lines = [f"the jobs end before their workers reach the scheduler.{quotation}"]
        for file, text in output.items():
            if text.strip():
                lines.append(f"{file} ends with:")
                lines += text.splitlines()[-_LINES_QUOTED:]
        return RunError("\n".join(lines))

    def _system_says(self, explanation: str | None) -> str:
        """Return a sentence to append to a message, or "" if there is no explanation."""
        return f" {self._kind} says: {explanation}" if explanation else ""

    def _explain_vanished_job(self) -> None:
        """Log why the unexplained job ended, as soon as the system's records tell."""
        job = self._unexplained
        if job is None:
            return
        exit_reason = self._system.exit_reason(job.id)
        if exit_reason:
            log.info("Of job %s, %s says: %s", job.id, self._kind, exit_reason)
        if exit_reason is not None or self._clock() - job.since >= self._intervals.to_appear:
            self._unexplained = None

    # Jobs that wait

    def _raise_if_all_are_stuck(self) -> None:
        jobs = list(self._jobs.values())
        if jobs and not self._working and all(self._is_stuck_for_good(job) for job in jobs):
            raise RunError(f"no {self._kind} job can start: {_listed_reasons(jobs)}")

    def _is_stuck_for_good(self, job: _WorkerJob) -> bool:
        may_pass = job.listed is not None and job.listed.may_pass
        patience = self._intervals.outage if may_pass else self._intervals.stuck
        return job.is_stuck() and self._last_listed_at - job.since >= patience

    def _remind_of_waiting_jobs(self) -> None:
        waiting = [job for job in self._jobs.values() if job.id and job.name not in self._working]
        if not waiting or self._clock() < self._remind_at:
            return
        self._remind_at = self._clock() + self._intervals.reminder
        how_many = f"{len(waiting)} of {self._wanted}"
        reasons = _listed_reasons(waiting)
        why = f": {reasons}" if reasons else ""
        log.info("Waiting for %s jobs in the %s queue%s", how_many, self._kind, why)


def _listed_reasons(jobs: list[_WorkerJob]) -> str:
    """Return the first few different reasons that the listings give for these jobs."""
    return join_distinct(job.listed.reason for job in jobs if job.listed)
