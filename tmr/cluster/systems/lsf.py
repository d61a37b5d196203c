"""The commands and job states of IBM Spectrum LSF."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tmr.cluster.commands import CommandError
from tmr.cluster.systems.base import BatchSystem, JobState, ListedJob, job_rows, plain_path
from tmr.cluster.systems.walltime import walltime_seconds

if TYPE_CHECKING:
    from tmr.cluster.job_options import JobOptions

_STATES = {
    "RUN": JobState.RUNNING,
    "PSUSP": JobState.STUCK,
    "DONE": JobState.ENDED,
    "EXIT": JobState.ENDED,
    "ZOMBI": JobState.ENDED,
}
_LISTING_FORMAT = "jobid stat job_name exit_reason pend_reason delimiter='|'"


class LSF(BatchSystem):
    """LSF, which takes a walltime in hours and minutes."""

    cluster_class = "LSFCluster"
    job_id_pattern = r"Job <(\d+)> is submitted"
    limit_pattern = r"job (slot )?threshold reached"
    outage_pattern = r"is down|please wait|still trying"
    invalid_pattern = (
        r"no such queue|cannot exceed|bad (argument|resource)|too many (tasks|processors)"
    )
    kill_messages = r"^TERM_\w+|^Exited with"

    def translate(self, options: "JobOptions") -> dict[str, Any]:
        seconds = walltime_seconds(options["walltime"])
        if seconds is None:
            return {}
        minutes_rounded_up = (seconds + 59) // 60
        hours, minutes = divmod(minutes_rounded_up, 60)
        return {"walltime": f"{hours}:{minutes:02}"}

    def directives(self, output: Path | None, shell: str | None) -> list[str]:
        return [f"-o {plain_path(output)}"]

    def jobs(self) -> list[ListedJob]:
        try:
            listing = self.run(["bjobs", "-a", "-noheader", "-o", _LISTING_FORMAT])
        except CommandError as error:
            if re.search(r"No (unfinished )?job found", str(error)):
                return []
            raise
        return [_listed_job(*row) for row in job_rows(listing, "|", columns=5)]


def _listed_job(job_id: str, code: str, name: str, exit_reason: str, pend_reason: str) -> ListedJob:
    state = _STATES.get(code, JobState.WAITING)
    details = "; ".join(text for text in (exit_reason, pend_reason) if text not in ("", "-"))
    reason = f"{code} ({details})" if details else code
    return ListedJob(job_id, name, state, reason)
