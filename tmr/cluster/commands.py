"""Run a batch system's commands, which may fail, hang or be missing."""

import os
import signal
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# A user's defaults in these variables would hide jobs from a listing, or spare them from a
# cancellation.
_DROPPED_VARIABLE_PREFIXES = ("SQUEUE_", "SCANCEL_")


class CommandError(Exception):
    """A command has failed. `output` is what it printed all the same."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


class Closed(Exception):
    """The run is over, so the thread that talks to the batch system ends."""


class Commands:
    """Runs commands one at a time, each within `timeout` seconds. Another thread may `close` it."""

    def __init__(self, timeout: float = 120) -> None:
        self._timeout = timeout
        self._process: subprocess.Popen[str] | None = None  # of the latest command
        self._busy = threading.Lock()
        self._is_closed = False

    def __call__(self, command: Sequence[str], stdin: Path | None = None) -> str:
        """Run a command and return its output. Raises `CommandError`, or `Closed` after `close`."""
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
        """Refuse further commands. One that is under way gets this long, and is then killed."""
        self._is_closed = True
        if self._busy.acquire(timeout=seconds):
            self._busy.release()
        else:
            self._kill()

    def _run(self, command: Sequence[str], stdin: Path | None) -> str:
        """Run a command to its end, and return its standard output.

        Raise a CommandError if it cannot be started, times out or exits with an error.
        """
        program = command[0]
        try:
            with Path(stdin or os.devnull).open() as source:
                process = subprocess.Popen(
                    command,
                    stdin=source,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    errors="replace",
                    env=_environment(),
                    start_new_session=True,  # Ctrl-C must not lose the id of a new job
                )
                self._process = process
        except OSError as error:
            raise CommandError(f"cannot run {program}: {error}") from None

        with process:
            try:
                output, errors = process.communicate(timeout=self._timeout)
            except subprocess.TimeoutExpired:
                self._kill()
                raise CommandError(f"{program} timed out after {self._timeout:g} s") from None
        if process.returncode:
            complaint = errors.strip() or output.strip()
            raise CommandError(complaint or f"{program} exited with {process.returncode}", output)
        return output

    def _kill(self) -> None:
        """Kill the command that is under way, if any, with the processes that it has started."""
        process = self._process
        if process is not None and process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def _environment() -> dict[str, str]:
    """Return the environment variables for a batch system's command."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_DROPPED_VARIABLE_PREFIXES)
    }
    environment["LSB_NTRIES"] = "1"  # at a submit limit, bsub would go on trying for ever
    return environment
