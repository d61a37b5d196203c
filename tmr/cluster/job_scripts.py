"""The job scripts of one run, and the logs that its jobs leave."""

import re
import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from tmr.cluster.job_options import JobOptions
from tmr.cluster.systems.base import BatchSystem

# A worker always serves HTTP, with no login, and by default on every interface.
_HTTP_ON_LOOPBACK = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_TAIL_BYTES = 20_000


class JobScripts:
    """dask-jobqueue writes one script. Each job gets a copy with its own name, `run`-number."""

    def __init__(
        self,
        cluster: Any,
        system: BatchSystem,
        options: JobOptions,
        tls_files: dict[str, str],
        logs: Path,
    ) -> None:
        self.run, self.logs = f"tmr-{uuid4().hex[:8]}", logs
        self._options, self._placeholder = options, f"{self.run}-NUMBER"
        self._their_logs = options["log_directory"]
        address = cluster.scheduler.contact_address or cluster.scheduler_address
        arguments = cluster.new_spec["options"] | self._own_options(system, tls_files)
        job = cluster.job_cls(address, name=self._placeholder, **arguments)
        vars(job).update(system.job_attributes)
        self._template: str = job.job_script()
        self._submit_command = shlex.split(job.submit_command)
        self._on_stdin = getattr(job, "use_stdin", False)
        self.worker_processes = options.worker_processes()
        self.cancel_command = shlex.split(job.cancel_command)
        self.servers = system.servers_in(self._template)

    def _own_options(self, system: BatchSystem, tls_files: dict[str, str]) -> dict[str, Any]:
        """dask-jobqueue pastes its arguments into the script unquoted, so they are quoted here."""
        name, options = self._placeholder, self._options
        arguments = [*(options["worker_extra_args"] or []), *_HTTP_ON_LOOPBACK]
        arguments += [
            f"--tls-{role}={system.script_path(path)}" for role, path in tls_files.items()
        ]
        theirs = options["job_extra_directives"] or []
        chosen = re.search(r"(?:^| )-S +(\S+)", options.directives_text())
        shell = chosen[1] if chosen else _shell(options["shebang"] or "")
        prologue = [*system.prologue(shell), *(options["job_script_prologue"] or [])]
        # Only TLS makes sure that the nodes see the folder, and a job fails if they do not.
        output = self.logs / f"{name}.out" if tls_files else None
        ours = system.directives(output, None if chosen else shell)
        log = system.script_path(self.logs / f"{name}.log")
        if self._their_logs:
            ours = [directive for directive in ours if directive.startswith("-S ")]
        elif shell.endswith("csh"):
            arguments.append(f">>&! {log}")
        else:
            prologue.insert(0, f"exec >>{log} 2>&1")
        job_name = options["job_name"]
        if job_name in (None, "dask-worker"):
            job_name = name
        elif not system.lists_scripts:
            job_name = f"{job_name}-{name}"
        return {
            "security": None,
            "job_name": job_name,
            "python": options["python"] or system.script_path(sys.executable),
            "worker_extra_args": arguments,
            "job_script_prologue": prologue,
            "job_extra_directives": [*ours, *theirs] if ours else theirs,  # HTCondor's are a dict
        }

    def text(self, name: str) -> str:
        return self._template.replace(self._placeholder, name)

    def submission(self, name: str) -> tuple[list[str], Path | None]:
        """Write the script. Returns the command that submits it, and that command's input."""
        file = self.logs / f"{name}.sh"
        file.touch(mode=0o700)  # a prologue may hold secrets
        file.write_text(self.text(name), encoding="utf-8")
        if self._on_stdin:
            return self._submit_command, file
        return [*self._submit_command, str(file)], None

    def output(self, name: str, job_id: str) -> dict[Path, str]:
        """The end of each file that the job, or the batch system on its behalf, has written."""
        files = [self.logs / f"{name}.log", self.logs / f"{name}.out"]
        if self._their_logs:
            number = re.split(r"\D", job_id)[0]
            pattern = rf"(^|-|\.[oe]){number}(\.|$)"
            found = Path(self._their_logs).glob(f"*{number}*")
            files = sorted(file for file in found if re.search(pattern, file.name))
        tails = {}
        for file in files:
            with suppress(OSError), file.open("rb") as stream:
                stream.seek(max(0, file.stat().st_size - _TAIL_BYTES))
                tails[file] = stream.read().decode(errors="replace")
        return tails


def _shell(shebang: str) -> str:
    program, *arguments = shebang.removeprefix("#!").split() or ["/bin/bash"]
    if program.endswith("/env") and (names := [word for word in arguments if word[0] != "-"]):
        return shutil.which(names[0], path="/bin:/usr/bin") or shutil.which(names[0]) or "/bin/sh"
    return program
