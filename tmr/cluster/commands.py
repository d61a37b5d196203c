"""Run a batch system's commands, which may fail, hang or be missing."""

import os
import signal
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# A user's defaults for these would hide jobs from a listing, or spare them from a cancellation.
_FILTERS = ("SQUEUE_", "SCANCEL_")


class CommandError(Exception):
    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


class Closed(Exception):
    """The run is over, so the thread that talks to the batch system ends."""


class Commands:
    """Runs one at a time. Another thread may `close` it."""

    def __init__(self, timeout: float = 120) -> None:
        self._timeout = timeout
        self._process: subprocess.Popen[str] | None = None
        self._busy, self._is_closed = threading.Lock(), False

    def __call__(self, command: Sequence[str], stdin: Path | None = None) -> str:
        with self._busy:
            if self._is_closed:
                raise Closed
            try:
                return self._run(command, stdin)
            except CommandError:
                if self._is_closed:
                    raise Closed from None
                raise

    def close(self, seconds: float) -> None:
        """A command that is under way gets this long to finish."""
        self._is_closed = True
        if self._busy.acquire(timeout=seconds):
            self._busy.release()
        else:
            self._kill()

    def _run(self, command: Sequence[str], stdin: Path | None) -> str:
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_FILTERS)}
        environment["LSB_NTRIES"] = "1"  # at a submit limit, bsub would go on trying for ever
        try:
            with Path(stdin or os.devnull).open() as source:
                self._process = process = subprocess.Popen(
                    command,
                    stdin=source,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    errors="replace",
                    env=environment,
                    start_new_session=True,  # Ctrl-C must not lose the id of a new job
                )
        except OSError as error:
            raise CommandError(f"cannot run {command[0]}: {error}") from None
        with process:
            try:
                output, errors = process.communicate(timeout=self._timeout)
            except subprocess.TimeoutExpired:
                self._kill()
                raise CommandError(f"{command[0]} timed out after {self._timeout:g} s") from None
        if process.returncode:
            said = f"{errors}\n{'' if errors.strip() else output}".strip()
            raise CommandError(said or f"{command[0]} exited with {process.returncode}", output)
        return output

    def _kill(self) -> None:
        if (process := self._process) and process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
