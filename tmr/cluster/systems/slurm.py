"""The commands and job states of Slurm."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from tmr.cluster.commands import CommandError
from tmr.cluster.systems.base import BatchSystem, JobState, ListedJob, job_rows, user_name

_STATES = {
    "RUNNING": JobState.RUNNING,
    "REQUEUE_HOLD": JobState.STUCK,
    "RESV_DEL_HOLD": JobState.STUCK,
    "SPECIAL_EXIT": JobState.STUCK,
    "BOOT_FAIL": JobState.ENDED,
    "CANCELLED": JobState.ENDED,
    "COMPLETED": JobState.ENDED,
    "COMPLETING": JobState.ENDED,
    "DEADLINE": JobState.ENDED,
    "FAILED": JobState.ENDED,
    "NODE_FAIL": JobState.ENDED,
    "OUT_OF_MEMORY": JobState.ENDED,
    "PREEMPTED": JobState.ENDED,
    "TIMEOUT": JobState.ENDED,
}
_PAST_A_LIMIT = r"(QOS|Assoc)Max\w*Per(Job|Node)|QOSMin"
# The reasons of a pending job that will never start. PartitionNodeLimit is not among them, since
# it also stands for nodes that are down or drained.
_NEVER_STARTS = (
    rf"{_PAST_A_LIMIT}|Partition(TimeLimit|Config)|[Hh]eld|JobHold|BadConstraints"
    r"|DependencyNeverSatisfied|Invalid(Account|QOS)|(Account|QOS)NotAllowed|MaxMemPerLimit"
)
# Slurm also shows these while it cannot reach its accounting database, or if it has none.
_MAY_PASS = ("InvalidAccount", "InvalidQOS")
# A job's number, state, partitions, reason, and its name together with its script.
_LISTING_FORMAT = "%i|%T|%P|%r|%j %o"


class Slurm(BatchSystem):
    """Slurm. The id of a job on another cluster is `number@cluster`."""

    cluster_class = "SLURMCluster"
    job_id_pattern = r"(?:Submitted batch job |^(?=\d+(?:;|$)))(\d+)(?:(?: on cluster |;)(\S+))?"
    # The line on policy follows the name of the limit. Alone, it may be about any limit.
    limit_pattern = r"Submit\w*Limit|\A.*violates accounting/QOS policy"
    outage_pattern = r"standby mode|I/O error|munge|zero bytes|unexpected message|rate limit"
    invalid_pattern = (
        rf"{_PAST_A_LIMIT}|configuration is not available|can ?not be satisfied|than permitted"
    )
    kill_messages = r"slurmstepd|error: \*\*\*|oom.kill"
    lists_scripts = True

    _config: str | None = None  # asked for once

    def directives(self, output: Path | None, shell: str | None) -> list[str]:
        can_be_quoted = output is not None and not re.search(r'["\\\n]', str(output))
        path = str(output) if can_be_quoted else os.devnull
        escaped_path = path.replace("%", "%%")
        return [f'--output="{escaped_path}"']

    def prologue(self, shell: str) -> list[str]:
        """Return a trap for SIGTERM, with which the shell outlives its worker. csh has none.

        A Dask worker can hang for ever if SIGTERM comes while it closes. Where Slurm tracks
        processes by their parents, its SIGKILL would miss one whose shell had already died.
        """
        if shell.endswith("csh"):
            return []
        return ["trap 'exit 143' TERM"]

    def servers_in(self, script: str) -> list[str]:
        # The last choice holds, and the environment overrides the script.
        directives = " ".join(re.findall(r"^#SBATCH( .*)", script, re.MULTILINE))
        choices = re.findall(r" (?:-M *|--clusters?[= ] *)[\"']?([\w.,-]+)", directives)
        for variable in ("SLURM_CLUSTERS", "SBATCH_CLUSTERS"):
            if os.environ.get(variable):
                choices.append(os.environ[variable])
        if not choices:
            return []
        return [cluster for cluster in choices[-1].split(",") if cluster != "all"]

    def watch(self, job_id: str) -> None:
        _, _, cluster = job_id.partition("@")
        self.servers.add(cluster)

    def jobs(self) -> list[ListedJob]:
        options = [
            "--noheader",
            "--all",  # hidden partitions too
            "--states=all",  # how recent jobs ended, too
            f"--user={user_name()}",
            f"--format={_LISTING_FORMAT}",
        ]
        jobs = []
        for cluster in sorted(self.servers):
            listing = self.run(["squeue", *_cluster_options(cluster), *options])
            for number, code, partitions, reason, label in job_rows(listing, "|", columns=5):
                job_id = f"{number}@{cluster}" if cluster else number
                jobs.append(_listed_job(job_id, code, partitions, reason, label))
        return jobs

    def diagnose(self, job: ListedJob) -> ListedJob:
        """Return the job, as merely waiting if its account is invalid but none is enforced."""
        if not job.may_pass or "@" in job.id:  # another cluster has its own config
            return job
        if self._config is None:
            self._config = self.try_run("scontrol", "show", "config")
        if re.search(r"^AccountingStorageEnforce *= *none", self._config, re.MULTILINE):
            return job._replace(state=JobState.WAITING)
        return job

    def cancel(self, job_ids: Sequence[str]) -> None:
        numbers_by_cluster: dict[str, list[str]] = defaultdict(list)
        for job_id in job_ids:
            number, _, cluster = job_id.partition("@")
            numbers_by_cluster[cluster].append(number)

        errors = []  # a cluster that is down must not spare the jobs of the others
        for cluster, numbers in numbers_by_cluster.items():
            try:
                self.run([*self.cancel_command, *_cluster_options(cluster), *numbers])
            except CommandError as error:
                errors.append(error)
        if errors:
            raise errors[0]


def _cluster_options(cluster: str) -> list[str]:
    """Return the options that send a command to this cluster. "" is the default one."""
    return ["-M", cluster] if cluster else []


def _listed_job(job_id: str, code: str, partitions: str, reason: str, label: str) -> ListedJob:
    state = _STATES.get(code, JobState.WAITING)
    # A job in several partitions shows the reason of one, and may still start in another.
    may_start_elsewhere = "," in partitions and reason.startswith("Partition")
    if code == "PENDING" and re.search(_NEVER_STARTS, reason) and not may_start_elsewhere:
        state = JobState.STUCK
    description = code if reason == "None" else f"{code} ({reason})"
    return ListedJob(job_id, label, state, description, may_pass=reason in _MAY_PASS)
