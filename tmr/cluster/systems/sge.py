"""The commands and job states of Grid Engine."""

import math
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from tmr.cluster.commands import CommandError
from tmr.cluster.cpus import one_thread_variables
from tmr.cluster.systems.base import (
    MEBIBYTE,
    BatchSystem,
    JobState,
    ListedJob,
    matching_lines,
    user_name,
)
from tmr.cluster.systems.walltime import without_days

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
_EXCEEDED_LIMIT = r"\(-l [hs]_|offers only|only offers"

_MEMORY_RESOURCES = ("h_vmem", "h_rss", "h_data", "m_mem_free", "mem_free", "virtual_free", "mem")
_CONSUMABLE_COLUMN = 5  # of the table of resources that `qconf -sc` prints
# These limit what a job maps, which is more than it uses: a worker maps its libraries and a stack
# for each thread, and a job has a further process, Dask's nanny.
_LIMITS_ON_MAPPING = ("h_vmem", "h_data")
_MAPPED_BY_A_JOB = 512 * MEBIBYTE
_MAPPED_BY_A_WORKER = 512 * MEBIBYTE
_MAPPED_BY_A_THREAD = 32 * MEBIBYTE


class GridEngine(BatchSystem):
    """Grid Engine, on which each site chooses the names by which jobs ask for cores and memory."""

    cluster_class = "SGECluster"
    job_id_pattern = r"(?:Your job |^(?=\d+$))(\d+)"
    limit_pattern = r"jobs? (are|is) allowed per|max_u_jobs"
    outage_pattern = r"commlib|gdi request|unable to send"
    invalid_pattern = r"no suitable queue|does not exist|not a valid"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._error_reasons: dict[str, str] = {}  # by the job's id
        self._why_no_queue: str | None = None  # None until Grid Engine has given its verdict

    def translate(self, options: "JobOptions") -> dict[str, Any]:
        """Return the options that ask for cores and memory, where the user's own do not.

        dask-jobqueue asks for neither.
        """
        user_requests = f"{options.directives_text()} -l {options['resource_spec'] or ''}"
        user_resources = " ".join(re.findall(r"(?:^| )-l +(\S+)", user_requests))
        user_environment = re.search(r"(?:^| )-pe +\S+ +(\d*)", user_requests)
        directives = [_variables_directive(), *(options["job_extra_directives"] or [])]

        cores = options.cores()
        if user_environment:
            slots = int(user_environment[1] or cores)
        elif cores > 1 and not re.search(r"excl|num_proc", user_resources):
            slots = cores
            environment = self._parallel_environment(options["queue"], cores)
            directives.append(f"-pe {environment} {cores}")
        else:
            slots = 1

        user_asks_for_memory = re.search(r"mem|rss|h_data|virtual|\b(vf|mf)=", user_resources)
        if options["memory"] and not user_asks_for_memory:
            directives.append(f"-l {self._memory_request(options, slots)}")
        return {"job_extra_directives": directives, "walltime": without_days(options["walltime"])}

    def _parallel_environment(self, queue: str | None, cores: int) -> str:
        """Return a parallel environment that the queue offers, and that keeps a job on one host."""
        names = self.try_run("qconf", "-spl").split()
        names.sort(key=lambda name: name != "smp")  # the usual name first
        queue_options = ["-q", queue] if queue else []
        for name in names:
            definition = self.try_run("qconf", "-sp", name)
            if not re.search(r"^allocation_rule +\$pe_slots", definition, re.MULTILINE):
                continue
            offering_queues = self.try_run("qselect", "-pe", name, *queue_options)
            if "@" in offering_queues:  # each is listed as queue@host
                return name
        raise ValueError(
            f"Grid Engine gives {cores} cores only through a parallel environment, and none was "
            "found that keeps a job on one host. Name your site's, as in "
            f'`job_extra_directives: ["-pe smp {cores}"]`, or use `cores: 1` and more `jobs`'
        )

    def _memory_request(self, options: "JobOptions", slots: int) -> str:
        """Return a request for the memory that the site books, or else for a large enough host."""
        used = options.memory_bytes()
        mapped = used + _MAPPED_BY_A_JOB
        mapped += _MAPPED_BY_A_WORKER * options.worker_processes()
        mapped += _MAPPED_BY_A_THREAD * options.cores()

        requests = []
        for line in self.try_run("qconf", "-sc").splitlines():
            columns = line.split()
            if len(columns) <= _CONSUMABLE_COLUMN:
                continue
            resource = columns[0]
            consumable = columns[_CONSUMABLE_COLUMN]
            if resource not in _MEMORY_RESOURCES or consumable == "NO":
                continue
            size: float = mapped if resource in _LIMITS_ON_MAPPING else used
            if consumable == "YES":  # it is booked for each slot
                size /= slots
            requests.append(f"{resource}={math.ceil(size / MEBIBYTE)}M")
        return ",".join(requests) or f"mem_total={math.ceil(used / MEBIBYTE)}M"

    def directives(self, output: Path | None, shell: str | None) -> list[str]:
        directives = ["-j y", f"-o {os.devnull}"]
        if shell:  # without -S, the queue's shell runs the script, whatever its first line says
            directives.append(f"-S {shell}")
        return directives

    def jobs(self) -> list[ListedJob]:
        listing = self.run(["qstat", "-xml", "-u", user_name()])  # the plain one cuts names short
        xml_start = max(0, listing.find("<?xml"))  # after any banner
        try:
            root = ElementTree.fromstring(listing[xml_start:])
        except ElementTree.ParseError:
            raise CommandError(f"qstat printed no list of jobs: {listing[:200]}") from None
        if root.tag != "job_info":
            message = "".join(root.itertext())
            raise CommandError(" ".join(message.split()))
        return [_listed_job(element) for element in root.iter("job_list")]

    def diagnose(self, job: ListedJob) -> ListedJob:
        code = job.reason
        if job.state is JobState.STUCK:
            why = self._error_reason(job.id) if "E" in code else "held"
            return job._replace(reason=f"{code} ({why})")
        if code == "qw":
            why = self._why_no_queue_fits(job.id)
            if why:
                return job._replace(state=JobState.STUCK, reason=f"qw ({why})")
        return job

    def _error_reason(self, job_id: str) -> str:
        """Return why a job is in the error state. It asks again until it gets an answer."""
        if not self._error_reasons.get(job_id):
            details = self.try_run("qstat", "-j", job_id)
            self._error_reasons[job_id] = matching_lines("^error reason", details)
        return self._error_reasons[job_id]

    def _why_no_queue_fits(self, job_id: str) -> str:
        """Return the limits by which every queue refuses a waiting job, or "" if it may start.

        Such a job looks like any that waits. All of ours ask for the same, so one tells for all.
        """
        if self._why_no_queue is None:
            answer = self.try_run("qalter", "-w", "v", job_id)
            if "verification" not in answer:  # no verdict, so the next listing asks again
                return ""
            if "no suitable queues" in answer and not re.search(_MAY_PASS, answer):
                self._why_no_queue = matching_lines(_EXCEEDED_LIMIT, answer)
            else:
                self._why_no_queue = ""
        return self._why_no_queue

    def exit_reason(self, job_id: str) -> str | None:
        record = self.try_run("qacct", "-j", job_id)
        return matching_lines("^(failed|exit_status) ", record) or None


def _variables_directive() -> str:
    """Return the directive that keeps malloc and BLAS from mapping ever more on a large node."""
    variables = {"MALLOC_ARENA_MAX": "2"} | one_thread_variables()
    return "-v " + ",".join(f"{name}={value}" for name, value in variables.items())


def _listed_job(element: ElementTree.Element) -> ListedJob:
    job_id = element.findtext("JB_job_number", "")
    name = element.findtext("JB_name", "")
    code = element.findtext("state", "")
    return ListedJob(job_id, name, _state_of(code), reason=code)


def _state_of(code: str) -> JobState:
    for letter, state in _STATES.items():
        if letter in code:
            return state
    return JobState.WAITING
