"""The commands and job states of PBS Professional, OpenPBS and Torque."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tmr.cluster.commands import CommandError
from tmr.cluster.systems.base import (
    MEBIBYTE,
    BatchSystem,
    JobState,
    ListedJob,
    matching_lines,
    plain_path,
    user_name,
)
from tmr.cluster.systems.walltime import without_days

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
    """PBS and its relatives.

    A job's id is kept whole, since the server's name in it tells the commands whom to ask.
    """

    cluster_class = "PBSCluster"
    job_id_pattern = r"^(\d+(?:\.\S+)?)$"
    limit_pattern = r"would exceed .*limit|maximum number of jobs"
    outage_pattern = r"end of file|premature end"
    invalid_pattern = r"violates queue|exceeds queue|unauthorized|bad uid"
    kill_messages = r"PBS: job killed"

    def translate(self, options: "JobOptions") -> dict[str, Any]:
        changes = {"walltime": without_days(options["walltime"])}
        if not options["resource_spec"] and self._is_torque():
            changes["resource_spec"] = _torque_resources(options)
        return changes

    def directives(self, output: Path | None, shell: str | None) -> list[str]:
        directives = ["-j oe", f"-o {plain_path(output)}"]
        if shell:
            directives.append(f"-S {shell}")
        return directives

    def servers_in(self, script: str) -> list[str]:
        destinations = re.findall(r"^#PBS\b.* -q *(\S+)", script, re.MULTILINE)
        if not destinations:
            return []
        _, _, server = destinations[-1].partition("@")  # queue@server
        return [server.strip("\"'")]

    def jobs(self) -> list[ListedJob]:
        job_ids = self._job_ids()
        if not job_ids:  # a bare `qstat -f` would fetch every user's jobs
            return []
        try:
            listing = self.run(["qstat", "-f", *job_ids])
        except CommandError as error:
            lines = str(error).splitlines()
            if not all(re.search("Unknown Job Id|Job has finished", line) for line in lines):
                raise
            listing = error.output  # some ended between the two commands
        records = _unfolded(listing).split("Job Id: ")[1:]
        return [_listed_job(record) for record in records]

    def exit_reason(self, job_id: str) -> str | None:
        record = _unfolded(self.try_run("qstat", "-x", "-f", job_id))
        return matching_lines(r"^ +(comment|Exit_status) = ", record)

    def _job_ids(self) -> list[str]:
        """Return the ids of the user's jobs, on all the servers that get ours."""
        job_ids = []
        for server in sorted(self.servers):
            server_options = ["-q", f"@{server}"] if server else []
            answer = self.run(["qselect", *server_options, "-u", user_name()])
            job_ids += re.findall(r"^\d\S*$", answer, re.MULTILINE)
        return job_ids

    def _is_torque(self) -> bool:
        # Torque prints `Version: 6.1` as an error, and the others print `pbs_version = 23.06`.
        answer = self.try_run("/bin/sh", "-c", "qstat --version 2>&1")
        return re.search(r"^version:", answer, re.IGNORECASE | re.MULTILINE) is not None


def _torque_resources(options: "JobOptions") -> str | None:
    """Return Torque's request for cores and memory, where the user's own directives make none.

    Torque ignores the `select=` that dask-jobqueue writes.
    """
    user_directives = options.directives_text()
    requests = []
    if not re.search(r"\b(nodes|procs|ncpus)=", user_directives):
        requests.append(f"nodes=1:ppn={options.cores()}")
    if not re.search(r"\bp?v?mem=", user_directives):
        requests.append(f"mem={math.ceil(options.memory_bytes() / MEBIBYTE)}mb")
    return ",".join(requests) or None


def _unfolded(listing: str) -> str:
    """Return the output of `qstat -f` with each long line, which it breaks, joined again."""
    return listing.replace("\n\t", "")


def _listed_job(record: str) -> ListedJob:
    """Return the job in a record of `qstat -f`: its id, and then lines of `name = value`."""
    job_id = record.split()[0]
    fields = dict(re.findall(r"^ +(\S+) = (.*)$", record, re.MULTILINE))
    code = fields.get("job_state", "")
    comment = fields.get("comment", "")

    state = _STATES.get(code, JobState.WAITING)
    if code == "Q" and comment.startswith("Can Never Run"):
        state = JobState.STUCK
    if code == "H" and not comment:
        comment = f"held, Hold_Types = {fields.get('Hold_Types', '?')}"
    reason = f"{code} ({comment})" if comment else code
    return ListedJob(job_id, fields.get("Job_Name", ""), state, reason)
