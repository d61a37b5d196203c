"""PBS Professional, OpenPBS and Torque."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tmr.cluster.commands import CommandError
from tmr.cluster.systems.base import (
    BatchSystem,
    JobState,
    ListedJob,
    matching_lines,
    plain_path,
    user,
)
from tmr.cluster.walltime import without_days

if TYPE_CHECKING:
    from tmr.cluster.job_options import JobOptions

_STATES = {
    "R": JobState.RUNNING,
    "E": JobState.RUNNING,  # its output is still being copied
    "H": JobState.STUCK,
    "C": JobState.ENDED,
    "F": JobState.ENDED,
}


class PBS(BatchSystem):
    """A job's id is kept whole, since the server's name in it tells the commands whom to ask."""

    cluster_class = "PBSCluster"
    submitted = r"^(\d+(?:\.\S+)?)$"
    limit = r"would exceed .*limit|maximum number of jobs"
    outage = r"end of file|premature end"
    invalid = r"violates queue|exceeds queue|unauthorized|bad uid"
    kill_messages = r"PBS: job killed"

    def translate(self, options: "JobOptions") -> dict[str, Any]:
        changes = {"walltime": without_days(options["walltime"])}
        if not options["resource_spec"] and self._is_torque():
            changes["resource_spec"] = _torque_resources(options)
        return changes

    def _is_torque(self) -> bool:
        """Torque prints `Version: 6.1` as an error, and the others print `pbs_version = 23.06`."""
        answer = self.try_run("/bin/sh", "-c", "qstat --version 2>&1")
        return re.search(r"^version:", answer, re.I | re.M) is not None

    def servers_in(self, script: str) -> list[str]:
        queues = re.findall(r"^#PBS\b.* -q *(\S+)", script, re.M)
        return [queues[-1].partition("@")[2].strip("\"'")] if queues else []

    def directives(self, output: Path | None, shell: str | None) -> list[str]:
        return ["-j oe", f"-o {plain_path(output)}", *([f"-S {shell}"] if shell else [])]

    def jobs(self) -> list[ListedJob]:
        # A bare `qstat -f` would fetch every user's jobs.
        job_ids = []
        for server in sorted(self.servers):
            where = ["-q", f"@{server}"] if server else []
            job_ids += re.findall(r"^\d\S*$", self.run(["qselect", *where, "-u", user()]), re.M)
        try:
            listing = self.run(["qstat", "-f", *job_ids]) if job_ids else ""
        except CommandError as error:
            lines = str(error).splitlines()
            if not all(re.search("Unknown Job Id|Job has finished", line) for line in lines):
                raise
            listing = error.output  # some ended between the two commands
        return [_listed(record) for record in _unfolded(listing).split("Job Id: ")[1:]]

    def exit_reason(self, job_id: str) -> str | None:
        record = _unfolded(self.try_run("qstat", "-x", "-f", job_id))
        return matching_lines(r"^ +(comment|Exit_status) = ", record)


def _torque_resources(options: "JobOptions") -> str | None:
    """Torque ignores the `select=` that dask-jobqueue writes. A user's own directives hold."""
    theirs = options.directives_text()
    requests = []
    if not re.search(r"\b(nodes|procs|ncpus)=", theirs):
        requests.append(f"nodes=1:ppn={options.cores()}")
    if not re.search(r"\bp?v?mem=", theirs):
        requests.append(f"mem={math.ceil(options.memory_bytes() / 2**20)}mb")
    return ",".join(requests) or None


def _unfolded(listing: str) -> str:
    return listing.replace("\n\t", "")


def _listed(record: str) -> ListedJob:
    fields = dict(re.findall(r"^ +(\S+) = (.*)$", record, re.M))
    code, comment = fields.get("job_state", ""), fields.get("comment", "")
    state = _STATES.get(code, JobState.WAITING)
    if code == "Q" and comment.startswith("Can Never Run"):
        state = JobState.STUCK
    elif code == "H":
        comment = comment or f"held, Hold_Types = {fields.get('Hold_Types', '?')}"
    reason = f"{code} ({comment})" if comment else code
    return ListedJob(record.split()[0], fields.get("Job_Name", ""), state, reason)
