"""A small process that cancels a run's jobs when the run ends, however it ends.

The run must stop within two seconds, and may be killed outright. A batch system can take longer
than that to answer, or to show a job whose submission timed out.

The run writes a line `name id` to the process's input whenever it learns something of a job. When
that input closes, the process cancels the jobs, and then writes a byte to its output.
`JobCanceller` is the run's side of this, and `main` is the process's.
"""

import os
import re
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from tmr.cluster.commands import CommandError, Commands
from tmr.cluster.helper_process import start_module
from tmr.cluster.systems import SYSTEMS
from tmr.cluster.systems.base import BatchSystem, JobState, ListedJob

# These stand in place of a job's id.
UNCONFIRMED = "?"  # it may or may not have been submitted
GONE = "-"  # it has ended, or was refused

_PAUSES_BEFORE_LISTINGS = (0, 1, 2, 4, 8, 15, 30, 60, 120, 240, 480)  # seconds
_SECONDS_TO_APPEAR = 120  # for an unconfirmed job


class JobCanceller:
    """Starts the cancelling process, and tells it of the jobs. Its errors go to the file `log`."""

    def __init__(self, kind: str, system: BatchSystem, log: Path) -> None:
        self.log = log
        self._arguments = [kind, ",".join(system.servers), *system.cancel_command]
        self._job_ids: dict[str, str] = {}  # by name
        self._process = self._start_process()

    def track(self, name: str, job_id: str) -> None:
        """Tell the process a job's id, or that the job is `UNCONFIRMED` or `GONE`."""
        self._job_ids[name] = job_id
        assert self._process.stdin
        with suppress(ValueError, BrokenPipeError):  # finished, or killed
            self._process.stdin.write(f"{name} {job_id}\n".encode())

    def finish(self, seconds: float) -> bool:
        """Have the jobs cancelled, and return whether that was done within this time.

        If not, the process goes on trying.
        """
        if self._process.returncode is not None:  # someone has killed it
            self._close_and_await_answer(0)
            self._process = self._start_process()
            for name, job_id in list(self._job_ids.items()):
                self.track(name, job_id)
        return self._close_and_await_answer(seconds)

    def _start_process(self) -> subprocess.Popen[bytes]:
        with self.log.open("ab") as errors:
            process = start_module(__name__, self._arguments, stdout=subprocess.PIPE, stderr=errors)
        # This sets `returncode` as soon as the process ends.
        threading.Thread(target=process.wait, daemon=True).start()
        return process

    def _close_and_await_answer(self, seconds: float) -> bool:
        """Close the pipes to the process, and return whether it answered within this time."""
        assert self._process.stdin and self._process.stdout
        self._process.stdin.close()
        with self._process.stdout as answer:
            readable, _, _ = select.select([answer], [], [], seconds)
            if not readable:
                return False
            return bool(answer.read(1))


def name_of(job: ListedJob) -> str:
    """Return the name that tmr gave a listed job, or "" if the job is not one of tmr's."""
    names = re.findall(r"tmr-[0-9a-f]{8}-\d+", job.label)
    return names[-1] if names else ""


def cancel_all(
    system: BatchSystem,
    tracked: Iterable[str],
    on_cancelled: Callable[[], None],
    sleep: Callable[[float], None] = time.sleep,
) -> bool:
    """Cancel jobs until a listing shows none, and the unconfirmed ones have had time to appear.

    `tracked` are lines `name id`, of which the last for each name holds. `on_cancelled` is called
    whenever all the jobs that are known to exist have been cancelled. Returns False if it gives up.
    """
    job_ids = dict(line.split() for line in tracked)
    unconfirmed_names = {name for name, job_id in job_ids.items() if job_id == UNCONFIRMED}
    known_ids = set(job_ids.values()) - {UNCONFIRMED, GONE}
    for job_id in known_ids:
        system.watch(job_id)

    are_cancelled = _try_to_cancel(system, known_ids)
    if are_cancelled and not unconfirmed_names:
        on_cancelled()
    if not job_ids:
        return True

    waited = 0
    for pause in _PAUSES_BEFORE_LISTINGS:
        sleep(pause)
        waited += pause
        try:
            listing = system.jobs()
        except CommandError as error:
            print(f"Cannot list the jobs: {error}", file=sys.stderr)
            continue
        our_jobs = [job for job in listing if name_of(job) in job_ids or job.id in known_ids]
        unconfirmed_names -= {name_of(job) for job in our_jobs}
        alive_ids = {job.id for job in our_jobs if job.state is not JobState.ENDED}
        are_cancelled = _try_to_cancel(system, alive_ids)
        if are_cancelled:
            on_cancelled()
        may_yet_appear = bool(unconfirmed_names) and waited < _SECONDS_TO_APPEAR
        if not alive_ids and not may_yet_appear:
            return True
    return False


def _try_to_cancel(system: BatchSystem, job_ids: set[str]) -> bool:
    """Cancel these jobs, if there are any, and return whether that worked."""
    if not job_ids:
        return True
    try:
        system.cancel(sorted(job_ids))
    except CommandError as error:
        print(f"Cannot cancel {' '.join(sorted(job_ids))}: {error}", file=sys.stderr)
        return False
    return True


def _answer_the_run() -> None:
    with suppress(BrokenPipeError):  # it no longer waits
        os.write(sys.stdout.fileno(), b".")


def main() -> None:
    """Read the jobs from the input until it closes, and then cancel them."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the end of a job signals all its processes
    kind, servers, *cancel_command = sys.argv[1:]
    system = SYSTEMS[kind](Commands(), cancel_command, servers.split(","))
    if not cancel_all(system, sys.stdin, _answer_the_run):
        sys.exit("Gave up. Cancel the remaining jobs by hand.")


if __name__ == "__main__":
    main()
