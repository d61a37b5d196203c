"""Slurm."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from tmr.cluster.commands import CommandError
from tmr.cluster.systems.base import BatchSystem, JobState, ListedJob, rows, user

_ENDED = "BOOT_FAIL CANCELLED COMPLETED COMPLETING DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY"
_STATES = {
    **dict.fromkeys([*_ENDED.split(), "PREEMPTED", "TIMEOUT"], JobState.ENDED),
    **dict.fromkeys(["REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT"], JobState.STUCK),
    "RUNNING": JobState.RUNNING,
}
_PAST_A_LIMIT = r"(QOS|Assoc)Max\w*Per(Job|Node)|QOSMin"
# Not PartitionNodeLimit, which also stands for nodes that are down or drained.
_NEVER = (
    rf"{_PAST_A_LIMIT}|Partition(TimeLimit|Config)|[Hh]eld|JobHold|BadConstraints"
    r"|DependencyNeverSatisfied|Invalid(Account|QOS)|(Account|QOS)NotAllowed|MaxMemPerLimit"
)
# Slurm also shows these while it cannot reach its accounting database, or if it has none.
_MAY_PASS = ("InvalidAccount", "InvalidQOS")


class Slurm(BatchSystem):
    """The id of a job on another cluster is `number@cluster`."""

    cluster_class = "SLURMCluster"
    submitted = r"(?:Submitted batch job |^(?=\d+(?:;|$)))(\d+)(?:(?: on cluster |;)(\S+))?"
    # The line on policy follows the name of the limit. Alone, it may be about any limit.
    limit = r"Submit\w*Limit|\A.*violates accounting/QOS policy"
    outage = r"standby mode|I/O error|munge|zero bytes|unexpected message|rate limit"
    invalid = (
        rf"{_PAST_A_LIMIT}|configuration is not available|can ?not be satisfied|than permitted"
    )
    kill_messages = r"slurmstepd|error: \*\*\*|oom.kill"
    lists_scripts = True
    _config: str | None = None  # asked for once

    def directives(self, output: Path | None, shell: str | None) -> list[str]:
        path = str(output) if output and not re.search(r'["\\\n]', str(output)) else os.devnull
        return [f'--output="{path.replace("%", "%%")}"']

    def prologue(self, shell: str) -> list[str]:
        """With a trap, the shell outlives its worker. csh has none for SIGTERM.

        A Dask worker can hang for ever if SIGTERM comes while it closes. Where Slurm tracks
        processes by their parents, its SIGKILL would miss one whose shell had already died.
        """
        return [] if shell.endswith("csh") else ["trap 'exit 143' TERM"]

    def servers_in(self, script: str) -> list[str]:
        directives = " ".join(re.findall(r"^#SBATCH( .*)", script, re.M))
        named = re.findall(r" (?:-M *|--clusters?[= ] *)[\"']?([\w.,-]+)", directives)
        named += filter(None, map(os.environ.get, ("SLURM_CLUSTERS", "SBATCH_CLUSTERS")))
        return [name for name in named[-1].split(",") if name != "all"] if named else []

    def watch(self, job_id: str) -> None:
        self.servers.add(job_id.partition("@")[2])

    def jobs(self) -> list[ListedJob]:
        # --all shows hidden partitions, and --states=all how recent jobs ended.
        options = ["--noheader", "--all", "--states=all", f"--user={user()}"]
        jobs = []
        for cluster in sorted(self.servers):
            listing = self.run(["squeue", *_on(cluster), *options, "--format=%i|%T|%P|%r|%j %o"])
            for number, *rest in rows(listing, "|", 5):
                jobs.append(_listed(f"{number}@{cluster}" if cluster else number, *rest))
        return jobs

    def diagnose(self, job: ListedJob) -> ListedJob:
        """Where accounts are not enforced, no job is held back by its account."""
        if not job.may_pass or "@" in job.id:  # another cluster has its own config
            return job
        if self._config is None:
            self._config = self.try_run("scontrol", "show", "config")
        if re.search(r"^AccountingStorageEnforce *= *none", self._config, re.M):
            return job._replace(state=JobState.WAITING)
        return job

    def cancel(self, job_ids: Sequence[str]) -> None:
        numbers: dict[str, list[str]] = {}
        for number, _, cluster in (job_id.partition("@") for job_id in job_ids):
            numbers.setdefault(cluster, []).append(number)
        errors = []
        for cluster in numbers:  # one that is down must not spare the jobs of the others
            try:
                self.run([*self.cancel_command, *_on(cluster), *numbers[cluster]])
            except CommandError as error:
                errors.append(error)
        if errors:
            raise errors[0]


def _on(cluster: str) -> list[str]:
    return ["-M", cluster] if cluster else []


def _listed(job_id: str, code: str, partitions: str, reason: str, label: str) -> ListedJob:
    state = _STATES.get(code, JobState.WAITING)
    # A job in several partitions shows the reason of one, and may still start in another.
    has_others = "," in partitions and reason.startswith("Partition")
    if code == "PENDING" and re.search(_NEVER, reason) and not has_others:
        state = JobState.STUCK
    said = code if reason == "None" else f"{code} ({reason})"
    return ListedJob(job_id, label, state, said, may_pass=reason in _MAY_PASS)
