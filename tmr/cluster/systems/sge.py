"""Grid Engine."""

import math
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from tmr.cluster.commands import CommandError
from tmr.cluster.cpus import one_thread_variables
from tmr.cluster.systems.base import BatchSystem, JobState, ListedJob, matching_lines, user
from tmr.cluster.walltime import without_days

if TYPE_CHECKING:
    from tmr.cluster.job_options import JobOptions

# A state is a string of letters, like Eqw. The first of these that it holds decides.
_STATES = {
    "d": JobState.ENDED,
    "E": JobState.STUCK,
    "r": JobState.RUNNING,
    "t": JobState.RUNNING,
    "h": JobState.STUCK,
}
# Grid Engine's check of a job ignores load values, so it fails for a job that asks for one.
_MAY_PASS = r"unknown resource|\b[ghq][lLc]:(?!mem_total)|temporarily|disabled"
_MEMORY_RESOURCES = ("h_vmem", "h_rss", "h_data", "m_mem_free", "mem_free", "virtual_free", "mem")
# These limit what a job maps, which is more than it uses: a worker maps its libraries and a stack
# for each thread, and a job has a further process, Dask's nanny.
_LIMITS_ON_MAPPING = ("h_vmem", "h_data")
_MAPPED_BY_A_JOB = 512 * 2**20
_MAPPED_BY_A_WORKER = 512 * 2**20
_MAPPED_BY_A_THREAD = 32 * 2**20


class GridEngine(BatchSystem):
    cluster_class = "SGECluster"
    submitted = r"(?:Your job |^(?=\d+$))(\d+)"
    limit = r"jobs? (are|is) allowed per|max_u_jobs"
    outage = r"commlib|gdi request|unable to send"
    invalid = r"no suitable queue|does not exist|not a valid"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._errors: dict[str, str] = {}
        self._why_never: str | None = None

    def translate(self, options: "JobOptions") -> dict[str, Any]:
        """dask-jobqueue asks for neither cores nor memory, whose names each site chooses."""
        directives = list(options["job_extra_directives"] or [])
        theirs = f"{options.directives_text()} -l {options['resource_spec'] or ''}"
        resources = " ".join(re.findall(r"(?:^| )-l +(\S+)", theirs))
        slots, cores = 1, options.cores()
        if chosen := re.search(r"(?:^| )-pe +\S+ +(\d*)", theirs):
            slots = int(chosen[1] or cores)
        elif cores > 1 and not re.search(r"excl|num_proc", resources):
            slots = cores
            directives.append(f"-pe {self._parallel_environment(options['queue'], cores)} {cores}")
        if options["memory"] and not re.search(r"mem|rss|h_data|virtual|\b(vf|mf)=", resources):
            directives.append(f"-l {self._memory_request(options, slots)}")
        # Otherwise malloc and BLAS would map ever more on a node with many cores.
        variables = {"MALLOC_ARENA_MAX": "2"} | one_thread_variables()
        directives.insert(0, "-v " + ",".join(f"{key}={text}" for key, text in variables.items()))
        return {"job_extra_directives": directives, "walltime": without_days(options["walltime"])}

    def _parallel_environment(self, queue: str | None, cores: int) -> str:
        """One that the queue offers, and that keeps a job's slots on one host."""
        names = self.try_run("qconf", "-spl").split()
        for name in sorted(names, key=lambda name: name != "smp"):
            if re.search(r"^allocation_rule +\$pe_slots", self.try_run("qconf", "-sp", name), re.M):
                where = ["-q", queue] if queue else []
                if "@" in self.try_run("qselect", "-pe", name, *where):
                    return name
        raise ValueError(
            f"Grid Engine gives {cores} cores only through a parallel environment, and none was "
            "found that keeps a job on one host. Name your site's, as in "
            f'`job_extra_directives: ["-pe smp {cores}"]`, or use `cores: 1` and more `jobs`'
        )

    def _memory_request(self, options: "JobOptions", slots: int) -> str:
        """The resources that the site books, or else a host that is large enough."""
        used = options.memory_bytes()
        mapped = used + _MAPPED_BY_A_JOB
        mapped += _MAPPED_BY_A_WORKER * options.worker_processes()
        mapped += _MAPPED_BY_A_THREAD * options.cores()
        requests = []
        for words in map(str.split, self.try_run("qconf", "-sc").splitlines()):
            if len(words) > 5 and words[0] in _MEMORY_RESOURCES and words[5] != "NO":
                size = mapped if words[0] in _LIMITS_ON_MAPPING else used
                share = size / slots if words[5] == "YES" else size  # YES counts for each slot
                requests.append(f"{words[0]}={math.ceil(share / 2**20)}M")
        return ",".join(requests) or f"mem_total={math.ceil(used / 2**20)}M"

    def directives(self, output: Path | None, shell: str | None) -> list[str]:
        # Without -S, the queue's shell runs the script, whatever its first line says.
        return ["-j y", f"-o {os.devnull}", *([f"-S {shell}"] if shell else [])]

    def jobs(self) -> list[ListedJob]:
        listing = self.run(["qstat", "-xml", "-u", user()])  # the plain one cuts names short
        try:
            root = ElementTree.fromstring(listing[max(0, listing.find("<?xml")) :])
        except ElementTree.ParseError:
            raise CommandError(f"qstat printed no list of jobs: {listing[:200]}") from None
        if root.tag != "job_info":
            raise CommandError(" ".join("".join(root.itertext()).split()))
        fields = ("JB_job_number", "JB_name", "state")
        return [_listed(*(job.findtext(f, "") for f in fields)) for job in root.iter("job_list")]

    def diagnose(self, job: ListedJob) -> ListedJob:
        if job.state is JobState.STUCK and "E" in job.reason:
            if not self._errors.get(job.id):
                details = self.try_run("qstat", "-j", job.id)
                self._errors[job.id] = matching_lines("^error reason", details)
            return job._replace(reason=f"{job.reason} ({self._errors[job.id]})")
        if job.state is JobState.STUCK:
            return job._replace(reason=f"{job.reason} (held)")
        if job.reason == "qw" and (why := self._past_every_limit(job.id)):
            return job._replace(state=JobState.STUCK, reason=f"qw ({why})")
        return job

    def _past_every_limit(self, job_id: str) -> str:
        """Such a job looks like any that waits. All of ours ask for the same, so one tells."""
        if self._why_never is None:
            answer = self.try_run("qalter", "-w", "v", job_id)
            is_sure = "no suitable queues" in answer and not re.search(_MAY_PASS, answer)
            if "verification" in answer:
                self._why_never = (
                    matching_lines(r"\(-l [hs]_|offers only|only offers", answer) if is_sure else ""
                )
        return self._why_never or ""

    def exit_reason(self, job_id: str) -> str | None:
        return matching_lines("^(failed|exit_status) ", self.try_run("qacct", "-j", job_id)) or None


def _listed(job_id: str, name: str, code: str) -> ListedJob:
    state = next((state for letter, state in _STATES.items() if letter in code), JobState.WAITING)
    return ListedJob(job_id, name, state, code)
