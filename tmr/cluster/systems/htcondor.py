"""The commands and job states of HTCondor."""

import re
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar

from tmr.cluster.systems.base import BatchSystem, JobState, ListedJob, job_rows, user_name
from tmr.cluster.systems.walltime import walltime_seconds

if TYPE_CHECKING:
    from tmr.cluster.job_options import JobOptions

# For each JobStatus: its meaning, and HTCondor's word for it.
_STATES = {
    "1": (JobState.WAITING, "idle"),
    "2": (JobState.RUNNING, "running"),
    "3": (JobState.ENDED, "removed"),
    "4": (JobState.ENDED, "completed"),
    "5": (JobState.STUCK, "held"),
    "6": (JobState.RUNNING, "transferring output"),
    "7": (JobState.WAITING, "suspended"),
}
_LISTED_FIELDS = ["ClusterId", "JobStatus", "JobBatchName", "HoldReason"]


class HTCondor(BatchSystem):
    """HTCondor, whose directives are a dict, and which has no queues."""

    cluster_class = "HTCondorCluster"
    job_id_pattern = r"submitted to cluster (\d+)"
    limit_pattern = r"MAX_JOBS_(PER_OWNER|SUBMITTED)"
    outage_pattern = r"can't find address"
    invalid_pattern = r"parse error|on line \d+ of submit file"
    # In /bin/sh, `source` is unknown, and a log that cannot be opened ends the job.
    job_attributes: ClassVar = {"executable": "/bin/bash"}

    _can_match = False  # some machine fits our jobs, or may do so in another pool
    _why_no_match: str | None = None  # asked once for each listing

    def translate(self, options: "JobOptions") -> dict[str, Any]:
        if options["queue"]:
            raise ValueError(
                "HTCondor has no queues. Remove `queue`, and choose machines as your site says, "
                "for example with `job_extra_directives: {accounting_group: NAME}`"
            )
        user_directives = options["job_extra_directives"] or {}
        if not isinstance(user_directives, dict):
            raise ValueError("on HTCondor, `job_extra_directives` has the form `{command: value}`")

        own_directives: dict[str, Any] = {"transfer_executable": False}
        if options["walltime"]:
            seconds = walltime_seconds(options["walltime"])
            if seconds is None:
                raise ValueError('on HTCondor, `walltime` has the form "01:00:00"')
            # allowed_execute_duration has no effect on a job that transfers no files.
            own_directives["allowed_job_duration"] = seconds
        return {
            "disk": options["disk"] or "100MB",
            "job_extra_directives": own_directives | user_directives,
            "walltime": None,
            "queue": None,
        }

    def script_path(self, path: object) -> str:
        # In a submit file, `$` begins a macro.
        return super().script_path(path).replace("$", "$(DOLLAR)")

    def jobs(self) -> list[ListedJob]:
        self._why_no_match = None
        command = ["condor_q", *self._schedd_options(), user_name(), "-af:t", *_LISTED_FIELDS]
        lines = [line.lstrip("\t") for line in self.run(command).splitlines()]
        rows = job_rows("\n".join(lines), "\t", len(_LISTED_FIELDS))
        return [_listed_job(*row) for row in rows]

    def diagnose(self, job: ListedJob) -> ListedJob:
        """Return the job, as stuck if no machine matches it. HTCondor leaves such a job idle.

        All of our jobs ask for the same, so one tells for all.
        """
        if job.reason != "idle" or self._can_match:
            return job
        if self._why_no_match is None:
            self._why_no_match = self._unmet_requirements(job.id)
        if not self._why_no_match:
            return job
        return job._replace(state=JobState.STUCK, reason=f"idle ({self._why_no_match})")

    def exit_reason(self, job_id: str) -> str | None:
        options = [*self._schedd_options(), job_id, "-limit", "1", "-af", "RemoveReason"]
        return self.try_run("condor_history", *options).strip().removesuffix("undefined")

    def _unmet_requirements(self, job_id: str) -> str:
        """Return why no machine matches the job, or "" if one does or yet may."""
        analysis = self.try_run("condor_q", *self._schedd_options(), "-better-analyze", job_id)
        if not re.search(r"Of [1-9]\d* machines", analysis):  # they may yet join
            return ""
        # The analysis does not see the other pools that jobs may flock to.
        if "No machines matched" not in analysis or self.try_run("condor_config_val", "FLOCK_TO"):
            self._can_match = True
            return ""
        unmet_conditions = re.findall(r"^\[\d+\] +0 +(.*\S)", analysis, re.MULTILINE)
        requirements = " and ".join(unmet_conditions) or "its requirements"
        return f"no machine matches {requirements}"

    def _schedd_options(self) -> list[str]:
        """Return the options in `cancel_command_extra` that name the scheduler of our jobs."""
        options = []
        for flag, value in pairwise(self.cancel_command):
            if flag in ("-name", "-pool"):
                options += [flag, value]
        return options


def _listed_job(job_id: str, code: str, name: str, hold_reason: str) -> ListedJob:
    state, reason = _STATES.get(code, (JobState.WAITING, f"status {code}"))
    if state is JobState.STUCK:
        reason = f"{reason} ({hold_reason})"
    return ListedJob(job_id, name, state, reason)
