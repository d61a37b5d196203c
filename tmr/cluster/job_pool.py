"""Keep a number of worker jobs in a batch system."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

from tmr.cluster.commands import CommandError
from tmr.cluster.job_canceller import GONE, UNCONFIRMED, name_of
from tmr.cluster.job_scripts import JobScripts
from tmr.cluster.systems.base import BatchSystem, JobState, ListedJob, Refusal, matching_lines
from tmr.cluster.timeouts import Intervals
from tmr.errors import RunError

log = logging.getLogger("tmr")

_MOST_EARLY_EXITS = 3  # for each job wanted
_FAILURES_TO_REPORT = 3


@dataclass
class _WorkerJob:
    name: str
    since: float  # when it took its state
    id: str = ""  # empty while it is unsure whether the job exists
    listed: ListedJob | None = None
    has_worked: bool = False


@dataclass
class _Failures:
    """Of one command, in a row."""

    count: int = 0
    since: float = 0

    def add(self, now: float) -> None:
        self.since = self.since if self.count else now
        self.count += 1


class JobPool:
    """dask-jobqueue would not notice a job that ends unasked, or one that can never start."""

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
        self._kind, self._wanted, self._system, self._scripts = kind, wanted, system, scripts
        self._track, self._intervals, self._clock = track, intervals, clock
        self._names = (f"{scripts.run}-{number}" for number in count(1))
        self._jobs: dict[str, _WorkerJob] = {}
        self._working: set[str] = set()
        self._unexplained: _WorkerJob | None = None  # it has vanished, for no known reason yet
        self._late_jobs_until = -math.inf  # a submission that seemed to fail may yet appear
        self._submissions, self._listings = _Failures(), _Failures()
        self._early_exits = self._quiet_listings = 0
        self._submit_at = self._remind_at = self._listed_at = -math.inf
        self._list_at = math.inf

    def step(self, working: set[str]) -> bool:
        """Take the next action, given the jobs that have workers. True if it submitted one."""
        self._working = working & set(self._jobs)
        for name in self._working:
            if not self._jobs[name].has_worked:
                self._jobs[name].has_worked, self._early_exits = True, 0
        is_unsure = not all(job.id for job in self._jobs.values())
        has_questions = is_unsure or self._unexplained or self._clock() < self._late_jobs_until
        if not has_questions and len(self._working) == len(self._jobs):
            self._quiet_listings, self._list_at = 0, self._clock() + self._intervals.first
        elif self._clock() >= self._list_at:
            self._list()
            return False
        if len(self._jobs) < self._wanted and not is_unsure and self._clock() >= self._submit_at:
            self._submit()
            return True
        self._stop_if_stuck()
        self._remind()
        return False

    def _submit(self) -> None:
        job = _WorkerJob(next(self._names), self._clock())
        submission = self._scripts.submission(job.name)
        self._jobs[job.name] = job
        self._track(job.name, UNCONFIRMED)
        try:
            job_id = self._system.job_id(self._system.run(*submission))
        except CommandError as error:
            self._on_refusal(job, error)
        else:
            self._confirm(job, job_id)
        self._quiet_listings = 0
        self._list_at = min(self._list_at, self._clock() + self._intervals.first)

    def _confirm(self, job: _WorkerJob, job_id: str) -> None:
        job.id, self._submissions = job_id, _Failures()
        self._track(job.name, job_id)
        self._system.watch(job_id)

    def _on_refusal(self, job: _WorkerJob, error: CommandError) -> None:
        now, failures, intervals = self._clock(), self._submissions, self._intervals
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
        is_final = {
            Refusal.INVALID: True,
            Refusal.UNKNOWN: failures.count >= _FAILURES_TO_REPORT,
            Refusal.OUTAGE: now - failures.since >= intervals.outage,
            Refusal.LIMIT: False,
        }[refusal]
        if is_final and not any(other.id for other in self._jobs.values()):
            raise RunError(f"{self._kind} rejected the job:\n{error}")
        log.warning("A submission failed, and is tried again in %g s: %s", pause, error)

    def _forget(self, job: _WorkerJob) -> None:
        del self._jobs[job.name]
        self._track(job.name, GONE)

    def _list(self) -> None:
        try:
            listing = self._system.jobs()
        except CommandError as error:
            self._on_failed_listing(error)
        else:
            self._listings = _Failures()
            self._reconcile(listing)
            self._explain()
            self._listed_at = self._clock()
        pause = self._intervals.after(
            self._quiet_listings, self._intervals.longest_between_listings
        )
        self._quiet_listings, self._list_at = self._quiet_listings + 1, self._clock() + pause

    def _on_failed_listing(self, error: CommandError) -> None:
        """No job counts as ended: a busy batch system must not get each a second time."""
        failures = self._listings
        failures.add(self._clock())
        message = f"listing the {self._kind} jobs has failed {failures.count} times: {error}"
        if not self._working and self._clock() - failures.since >= self._intervals.outage:
            raise RunError(message)
        if failures.count % 10 == _FAILURES_TO_REPORT:
            log.warning("No job that ends can be replaced, because %s", message)

    def _reconcile(self, listing: list[ListedJob]) -> None:
        by_id = {listed.id: listed for listed in listing}
        by_name = {name_of(listed): listed for listed in listing}
        for job in list(self._jobs.values()):
            listed = by_id.get(job.id) or by_name.get(job.name)
            if listed and not job.id:
                self._confirm(job, listed.id)
                log.info("Job %s was submitted after all", job.id)
            if job.name in self._working:
                job.listed = listed
            elif job.id:
                self._update(job, listed and self._system.diagnose(listed))
            else:
                del self._jobs[job.name]
                self._late_jobs_until = self._clock() + self._intervals.outage
        for name, listed in by_name.items():
            is_surplus = name.startswith(self._scripts.run) and name not in self._jobs
            if is_surplus and listed.state is not JobState.ENDED:
                self._cancel(listed.id)  # it has appeared late, and another has taken its place

    def _update(self, job: _WorkerJob, listed: ListedJob | None) -> None:
        if listed is None:
            has_existed = job.listed or job.has_worked or self._scripts.output(job.name, job.id)
            if has_existed or self._clock() - job.since >= self._intervals.to_appear:
                self._replace(job, "")
        elif listed.state is JobState.ENDED:
            self._replace(job, listed.reason)
        elif listed.state is JobState.STUCK and job.has_worked:  # as HTCondor ends a job at a limit
            self._cancel(job.id)
            self._replace(job, listed.reason)
        else:
            if listed.state is JobState.STUCK and not _is_stuck(job):
                verdict = "cannot start for now" if listed.may_pass else "cannot start"
                log.warning("Job %s %s: %s", job.id, verdict, listed.reason)
                job.since, self._quiet_listings = self._clock(), 0
            job.listed = listed

    def _cancel(self, job_id: str) -> None:
        with suppress(CommandError):  # the next listing shows it again
            self._system.cancel([job_id])

    def _replace(self, job: _WorkerJob, reason: str) -> None:
        self._forget(job)
        output = self._scripts.output(job.name, job.id)
        kill_messages = matching_lines(self._system.kill_messages, "\n".join(output.values()))
        said = "; ".join(filter(None, [reason, kill_messages]))
        if not said and not self._unexplained:  # one speaks for all, since the records are slow
            job.since, self._unexplained = self._clock(), job
        self._early_exits += not job.has_worked
        if self._early_exits >= _MOST_EARLY_EXITS * self._wanted:
            if not self._working:
                tails = [_tail(file, text) for file, text in output.items() if text.strip()]
                quoted = self._quote(said or self._system.exit_reason(job.id))
                problem = f"the jobs end before their workers reach the scheduler.{quoted}"
                raise RunError("\n".join([problem, *tails]))
            self._submit_at = self._clock() + self._intervals.longest_between_submissions
        log.info("Job %s has ended; submitting another.%s", job.id, self._quote(said))

    def _quote(self, said: str | None) -> str:
        return f" {self._kind} says: {said}" if said else ""

    def _explain(self) -> None:
        if job := self._unexplained:
            if exit_reason := self._system.exit_reason(job.id):
                log.info("Of job %s, %s says: %s", job.id, self._kind, exit_reason)
            if exit_reason is not None or self._clock() - job.since >= self._intervals.to_appear:
                self._unexplained = None

    def _stop_if_stuck(self) -> None:
        jobs = list(self._jobs.values())
        if jobs and not self._working and all(map(self._is_stuck_for_good, jobs)):
            raise RunError(f"no {self._kind} job can start: {_reasons(jobs)}")

    def _is_stuck_for_good(self, job: _WorkerJob) -> bool:
        may_pass = job.listed is not None and job.listed.may_pass
        patience = self._intervals.outage if may_pass else self._intervals.stuck
        return _is_stuck(job) and self._listed_at - job.since >= patience

    def _remind(self) -> None:
        idle = [job for job in self._jobs.values() if job.id and job.name not in self._working]
        if idle and self._clock() >= self._remind_at:
            self._remind_at = self._clock() + self._intervals.reminder
            waiting, reasons = f"{len(idle)} of {self._wanted}", _reasons(idle)
            reasons = reasons and f": {reasons}"
            log.info("Waiting for %s jobs in the %s queue%s", waiting, self._kind, reasons)


def _is_stuck(job: _WorkerJob) -> bool:
    return job.listed is not None and job.listed.state is JobState.STUCK


def _reasons(jobs: list[_WorkerJob]) -> str:
    return "; ".join(list(dict.fromkeys(job.listed.reason for job in jobs if job.listed))[:4])


def _tail(file: object, text: str) -> str:
    return "\n".join([f"{file} ends with:", *text.splitlines()[-15:]])
