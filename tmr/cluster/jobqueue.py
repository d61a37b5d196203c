"""Keep a number of worker jobs in a batch system."""

import getpass
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple
from uuid import uuid4

import dask.config
from distributed import Security

from tmr.config.cluster import Cluster
from tmr.errors import RunError

log = logging.getLogger("tmr")

_POLL_SECONDS = 4
_REMIND_SECONDS = 60
_MOST_FALSE_STARTS = 3


class _System(NamedTuple):
    cluster_class: str
    listing: list[str]  # prints a line for each job that waits or runs, beginning with its id
    no_output_files: list[str]  # directives; the job script writes its own log


def _system(kind: str) -> _System:
    squeue = ["squeue", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    return {
        "slurm": _System("SLURMCluster", squeue, ["--output=/dev/null"]),
        "pbs": _System("PBSCluster", ["qstat"], ["-j oe", "-o /dev/null"]),
        "sge": _System("SGECluster", ["qstat"], ["-j y", "-o /dev/null"]),
        "lsf": _System("LSFCluster", ["bjobs", "-w"], ["-o /dev/null"]),
        "htcondor": _System("HTCondorCluster", ["condor_q", "-af:j", "JobStatus"], []),
    }[kind]


class Jobs:
    """dask-jobqueue writes and submits the jobs, but does not notice one that ends unasked."""

    def __init__(
        self, cluster: Any, settings: Cluster, tls_files: dict[str, str], logs: Path
    ) -> None:
        self.cluster = cluster
        self._settings, self._tls_files, self._logs = settings, tls_files, logs
        self._system = _system(settings.kind)
        self._jobs: dict[str, Any] = {}
        self._connected_once: set[str] = set()
        self._false_starts = 0
        self._polled_at = self._reminded_at = -float("inf")

    def new_job(self, name: str) -> Any:
        """dask-jobqueue pastes its arguments into the script unquoted, so they are quoted here."""
        options = {**self.cluster.new_spec["options"], "security": None}

        def given(key: str) -> Any:
            default = dask.config.get(f"jobqueue.{options['config_name']}.{key}", None)
            return options.get(key) or default

        options["python"] = given("python") or shlex.quote(sys.executable)
        tls = [f"--tls-{role}={shlex.quote(path)}" for role, path in self._tls_files.items()]
        options["worker_extra_args"] = [*(given("worker_extra_args") or []), *tls]
        if not given("log_directory"):
            redirect = f"exec >>{shlex.quote(str(self._logs / f'{name}.log'))} 2>&1"
            options["job_script_prologue"] = [redirect, *(given("job_script_prologue") or [])]
            if silence := self._system.no_output_files:
                options["job_extra_directives"] = [*silence, *(given("job_extra_directives") or [])]
        return self.cluster.new_spec["cls"](self.cluster.scheduler_address, name=name, **options)

    def tend(self) -> None:
        """Replace the jobs that have ended, and say when some wait."""
        names = [str(worker.name) for worker in list(self.cluster.scheduler.workers.values())]
        working = {"-".join(name.split("-")[:2]) for name in names} & set(self._jobs)
        if working - self._connected_once:
            self._false_starts = 0
        self._connected_once |= working
        if len(working) == self._settings.jobs or monotonic() - self._polled_at < _POLL_SECONDS:
            return
        self._polled_at = monotonic()
        for name in self._ended(set(self._jobs) - working):
            self._retire(name)
        while len(self._jobs) < self._settings.jobs:
            self._submit()
        if monotonic() - self._reminded_at > _REMIND_SECONDS:
            self._reminded_at = monotonic()
            waiting = f"{len(self._jobs) - len(working)} of {len(self._jobs)}"
            log.info("Waiting for %s jobs in the %s queue", waiting, self._settings.kind)

    def _ended(self, names: set[str]) -> list[str]:
        if not names:
            return []
        try:
            command = self._system.listing
            listing = subprocess.run(
                command, capture_output=True, text=True, timeout=60, check=True
            )
        except (OSError, subprocess.SubprocessError):
            return []  # a busy batch system must not get every job a second time
        return [
            name
            for name in names
            if not re.search(rf"^\s*{re.escape(self._jobs[name].job_id)}\b", listing.stdout, re.M)
        ]

    def _retire(self, name: str) -> None:
        job = self._jobs.pop(name)
        self.cluster.sync(job.close)
        self._false_starts += name not in self._connected_once
        if self._false_starts >= _MOST_FALSE_STARTS * self._settings.jobs:
            file = self._logs / f"{name}.log"
            lines = file.read_text(errors="replace").splitlines()[-15:] if file.exists() else []
            ending = "\n".join([f" {file} ends with:", *lines]) if lines else ""
            raise RunError(f"the jobs end before their workers reach the scheduler.{ending}")
        log.info("Job %s has ended; submitting another", job.job_id)

    def _submit(self) -> None:
        name = f"tmr-{uuid4().hex[:10]}"
        self._jobs[name] = job = self.new_job(name)
        try:
            self.cluster.sync(job.start)
        except FileNotFoundError as error:
            raise RunError(f"cannot submit to {self._settings.kind}: {error}") from None
        except (RuntimeError, ValueError) as error:
            raise RunError(f"{self._settings.kind} rejected the job:\n{error}".strip()) from None

    def cancel(self) -> None:
        for job in self._jobs.values():
            self.cluster.sync(job.close)


@contextmanager
def submitted_cluster(settings: Cluster, web: dict[str, Any], folder: Path) -> Iterator[Jobs]:
    """A scheduler in this process. `Jobs.tend` submits the workers."""
    import dask_jobqueue

    options = dict(settings.options)
    site = dask.config.get(f"jobqueue.{options.get('config_name', settings.kind)}", {})
    theirs = options.get("scheduler_options") or dask.config.get("scheduler-options", {}, site)
    with ExitStack() as stack:
        tls_files: dict[str, str] = {}
        if settings.tls:
            tls_files = stack.enter_context(_certificates(folder.resolve() / "tls"))
            options["security"] = Security(
                require_encryption=True,
                tls_ca_file=tls_files["ca-file"],
                **{
                    f"tls_{role}_{part}": tls_files[part]
                    for role in ("client", "scheduler", "worker")
                    for part in ("cert", "key")
                },
            )
        try:
            options = {"silence_logs": "critical", **options, "scheduler_options": web | theirs}
            cluster = getattr(dask_jobqueue, _system(settings.kind).cluster_class)(**options)
        except (ValueError, TypeError, RuntimeError) as error:
            raise RunError(f"cluster.options: {str(error).split('. Very likely')[0]}") from None
        stack.enter_context(cluster)
        logs = folder.resolve() / "logs"
        logs.mkdir(parents=True, exist_ok=True)
        jobs = Jobs(cluster, settings, tls_files, logs)
        stack.callback(jobs.cancel)
        yield jobs


@contextmanager
def _certificates(folder: Path) -> Iterator[dict[str, str]]:
    """Throwaway certificates, in a folder that only their owner can enter."""
    shutil.rmtree(folder, ignore_errors=True)  # a killed run leaves its own
    folder.mkdir(mode=0o700, parents=True)
    security = Security.temporary()
    texts = {
        "ca-file": security.tls_ca_file,
        "cert": security.tls_worker_cert,
        "key": security.tls_worker_key,
    }
    try:
        for name, text in texts.items():
            with os.fdopen(os.open(folder / name, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
                file.write(text)
        yield {name: str(folder / name) for name in texts}
    finally:
        shutil.rmtree(folder, ignore_errors=True)
