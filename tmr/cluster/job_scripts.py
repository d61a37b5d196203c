"""The job scripts of one run, and the logs that its jobs leave."""

import re
import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from tmr.cluster.job_options import JobOptions
from tmr.cluster.systems.base import BatchSystem

# A worker always serves HTTP, with no login, and by default on every interface.
_HTTP_ON_LOOPBACK = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_DEFAULT_JOB_NAME = "dask-worker"  # dask-jobqueue's
_TAIL_BYTES = 20_000  # how much of a log is read


class Submission(NamedTuple):
    """How to submit one job."""

    command: list[str]
    stdin: Path | None  # the script, if the command reads it as its input


class JobScripts:
    """Writes a script for each job, and reads what the job has written.

    dask-jobqueue writes one script. Each job gets a copy with its own name, which is `run`, a
    hyphen and the job's number. Scripts and logs go into the folder `logs`.
    """

    def __init__(
        self,
        cluster: Any,
        system: BatchSystem,
        options: JobOptions,
        tls_files: dict[str, str],
        logs: Path,
    ) -> None:
        """Have dask-jobqueue write the script that is the template for all jobs."""
        self.run = f"tmr-{uuid4().hex[:8]}"
        self.logs = logs
        self._options = options
        self._placeholder = f"{self.run}-NUMBER"  # for a job's name, in the template
        self._user_log_folder = options["log_directory"]

        address = cluster.scheduler.contact_address or cluster.scheduler_address
        arguments = cluster.new_spec["options"] | self._own_options(system, tls_files)
        job = cluster.job_cls(address, name=self._placeholder, **arguments)
        vars(job).update(system.job_attributes)

        self._template: str = job.job_script()
        self._submit_command = shlex.split(job.submit_command)
        self._is_submitted_on_stdin = getattr(job, "use_stdin", False)
        self.worker_processes = options.worker_processes()
        self.cancel_command = shlex.split(job.cancel_command)
        self.servers = system.servers_in(self._template)

    def text(self, name: str) -> str:
        """Return the script of the job with this name."""
        return self._template.replace(self._placeholder, name)

    def submission(self, name: str) -> Submission:
        """Write the script of the job with this name, and return how to submit it."""
        file = self.logs / f"{name}.sh"
        file.touch(mode=0o700)  # a prologue may hold secrets
        file.write_text(self.text(name), encoding="utf-8")
        if self._is_submitted_on_stdin:
            return Submission(self._submit_command, stdin=file)
        return Submission([*self._submit_command, str(file)], stdin=None)

    def output(self, name: str, job_id: str) -> dict[Path, str]:
        """Return the end of each file that the job, or the batch system for it, has written."""
        tails = {}
        for file in self._output_files(name, job_id):
            with suppress(OSError), file.open("rb") as stream:
                stream.seek(max(0, file.stat().st_size - _TAIL_BYTES))
                tails[file] = stream.read().decode(errors="replace")
        return tails

    def _output_files(self, name: str, job_id: str) -> list[Path]:
        if not self._user_log_folder:
            return [self.logs / f"{name}.log", self.logs / f"{name}.out"]
        # There, the batch system names the files after the job's number.
        number = re.split(r"\D", job_id)[0]
        pattern = rf"(^|-|\.[oe]){number}(\.|$)"
        candidates = Path(self._user_log_folder).glob(f"*{number}*")
        return sorted(file for file in candidates if re.search(pattern, file.name))

    def _own_options(self, system: BatchSystem, tls_files: dict[str, str]) -> dict[str, Any]:
        """Return the options of dask-jobqueue's job that tmr sets or adds to.

        dask-jobqueue pastes them into the script unquoted, so they are quoted here.
        """
        options = self._options
        worker_arguments = [*(options["worker_extra_args"] or []), *_HTTP_ON_LOOPBACK]
        for role, path in tls_files.items():
            worker_arguments.append(f"--tls-{role}={system.script_path(path)}")

        shell_directive = re.search(r"(?:^| )-S +(\S+)", options.directives_text())
        if shell_directive:
            shell = shell_directive[1]
            shell_to_request = None
        else:
            shell = _shell_of(options["shebang"] or "")
            shell_to_request = shell
        prologue = [*system.prologue(shell), *(options["job_script_prologue"] or [])]

        if not self._user_log_folder:  # the shell sends the worker's output to our log
            log = system.script_path(self.logs / f"{self._placeholder}.log")
            if shell.endswith("csh"):
                worker_arguments.append(f">>&! {log}")
            else:
                prologue.insert(0, f"exec >>{log} 2>&1")

        return {
            "security": None,  # the worker's arguments name the certificates
            "job_name": self._job_name(system),
            "python": options["python"] or system.script_path(sys.executable),
            "worker_extra_args": worker_arguments,
            "job_script_prologue": prologue,
            "job_extra_directives": self._directives(system, shell_to_request, bool(tls_files)),
        }

    def _directives(self, system: BatchSystem, shell: str | None, has_tls: bool) -> Any:
        """Return tmr's directives for the job's output and shell, followed by the user's."""
        # Only TLS makes sure that the nodes see the folder, and a job fails if they do not.
        output = self.logs / f"{self._placeholder}.out" if has_tls else None
        own_directives = system.directives(output, shell)
        if self._user_log_folder:  # dask-jobqueue directs the output, which leaves the shell
            own_directives = [each for each in own_directives if each.startswith("-S ")]
        user_directives = self._options["job_extra_directives"] or []
        if not own_directives:
            return user_directives  # as they are, since HTCondor's are a dict
        return [*own_directives, *user_directives]

    def _job_name(self, system: BatchSystem) -> str:
        """Return the job's name in the batch system, such that a listing shows tmr's name too."""
        user_job_name = self._options["job_name"]
        if user_job_name in (None, _DEFAULT_JOB_NAME):
            return self._placeholder
        if system.lists_scripts:
            return user_job_name
        return f"{user_job_name}-{self._placeholder}"


def _shell_of(shebang: str) -> str:
    """Return the path of the shell that a script's first line names, also through `env`."""
    words = shebang.removeprefix("#!").split()
    if not words:
        return "/bin/bash"
    program, *arguments = words
    operands = [word for word in arguments if not word.startswith("-")]
    if program.endswith("/env") and operands:
        name = operands[0]
        return shutil.which(name, path="/bin:/usr/bin") or shutil.which(name) or "/bin/sh"
    return program
