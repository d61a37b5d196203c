"""What tmr needs to know of a batch system, and helpers for reading what its commands print."""

import getpass
import os
import pwd
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from tmr.cluster.commands import CommandError

if TYPE_CHECKING:  # the job canceller starts without Dask
    from tmr.cluster.job_options import JobOptions

MEBIBYTE = 2**20
_MOST_TEXTS_JOINED = 4

_NEVER_MATCHES = "(?!)"
# The words with which any batch system may refuse a job.
_COMMON_OUTAGE = (
    r"timed? ?out|temporar|try again|retrying|(not|to) (connect|contact)|connection|communicat"
    r"|unreachable|not responding|busy"
)
_COMMON_INVALID = (
    r"^cannot run |invalid|illegal|unknown (queue|resource|option)|unrecognized|denied|usage:"
)


class JobState(Enum):
    """What a system's own state of a job means to tmr."""

    WAITING = auto()
    RUNNING = auto()
    STUCK = auto()  # it will not start unless someone steps in
    ENDED = auto()


class Refusal(Enum):
    """Why a submission failed."""

    LIMIT = auto()  # the user has as many jobs as the site allows
    OUTAGE = auto()  # the system does not answer, or is busy
    INVALID = auto()  # the same request will always fail
    UNKNOWN = auto()


class ListedJob(NamedTuple):
    """A job as the batch system's listing shows it."""

    id: str
    label: str  # holds the name that tmr gave the job
    state: JobState
    reason: str  # in the system's own words
    may_pass: bool = False  # it is stuck for a reason that often goes away by itself


class BatchSystem:
    """The commands of one batch system, and the meaning of their answers.

    A state that a subclass does not know counts as alive, so its job is not submitted again.
    """

    cluster_class: str  # its name in dask-jobqueue, which writes the job scripts

    # Regular expressions, each of which finds something in the system's output.
    job_id_pattern: str  # the id in what a submission prints
    limit_pattern: str  # a refusal at the user's submit limit
    outage_pattern = _NEVER_MATCHES  # a refusal in an outage, beyond the common words for it
    invalid_pattern = _NEVER_MATCHES  # a refusal of a bad request, likewise
    kill_messages = _NEVER_MATCHES  # the lines that it adds to the output of a job that it kills

    lists_scripts = False  # a job is known by its script's path, so it needs no name of ours
    job_attributes: ClassVar[dict[str, str]] = {}  # set on dask-jobqueue's job, which has no option

    def __init__(
        self,
        run: Callable[..., str],
        cancel_command: Sequence[str] = (),
        servers: Iterable[str] = (),
    ) -> None:
        """Talk to the system through `run`, which returns a command's output.

        `servers` are the Slurm clusters or PBS servers that get the jobs. "" is the default one.
        """
        self.run = run
        self.cancel_command = list(cancel_command)
        self.servers = set(servers) or {""}

    # Writing a job's script

    def translate(self, options: "JobOptions") -> dict[str, Any]:
        """Return the options to change, so that `cores`, `memory`, `walltime` and `queue` work.

        None removes an option. Raises `ValueError` if the user must say more.
        """
        return {}

    def script_path(self, path: object) -> str:
        """Return a path as a word of the job's shell command."""
        return shlex.quote(str(path))

    def directives(self, output: Path | None, shell: str | None) -> list[str]:
        """Return the directives that send the job's own output to a file, and choose its shell.

        Without an `output` it goes nowhere. Without a `shell`, the user has chosen one.
        """
        return []

    def prologue(self, shell: str) -> list[str]:
        """Return the commands that every job runs before the user's own."""
        return []

    def servers_in(self, script: str) -> list[str]:
        """Return the servers that this script is sent to, if not the default."""
        return []

    # Reading the answer to a submission

    def job_id(self, answer: str) -> str:
        """Return the id in what a submission has printed. It names the server, if that matters."""
        found = re.search(self.job_id_pattern, answer, re.MULTILINE)
        if not found:
            raise CommandError(f"no job id in the answer {answer.strip()!r}")
        return "@".join(part for part in found.groups() if part)

    def refusal(self, message: str) -> Refusal:
        """Return why a submission failed, to judge by its error message."""
        patterns = [
            (self.limit_pattern, Refusal.LIMIT),
            (self.outage_pattern, Refusal.OUTAGE),
            (f"{_COMMON_INVALID}|{self.invalid_pattern}", Refusal.INVALID),
            # Last, since a site may well say "correct it and try again".
            (_COMMON_OUTAGE, Refusal.OUTAGE),
        ]
        for pattern, refusal in patterns:
            if re.search(pattern, message, re.IGNORECASE):
                return refusal
        return Refusal.UNKNOWN

    # Following the jobs

    def watch(self, job_id: str) -> None:
        """Make sure that listings include this job."""

    def jobs(self) -> list[ListedJob]:
        """Return the user's jobs. Raises `CommandError` if the system does not tell."""
        raise NotImplementedError

    def diagnose(self, job: ListedJob) -> ListedJob:
        """Return one of our jobs with what the listing leaves out, such as why it cannot start."""
        return job

    def exit_reason(self, job_id: str) -> str | None:
        """Return what the records say of a job that has left the listing, or None if too early."""
        return ""

    def cancel(self, job_ids: Sequence[str]) -> None:
        """Cancel these jobs. Raises `CommandError` if that fails."""
        self.run([*self.cancel_command, *job_ids])

    def try_run(self, *command: str) -> str:
        """Return the output of a command that only adds detail, and so may fail."""
        try:
            return self.run(command)
        except CommandError as error:
            return error.output


def user_name() -> str:
    """Return the name under which this process's jobs are listed."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name  # after `su`, $USER may name someone else
    except KeyError:
        return getpass.getuser()


def job_rows(listing: str, separator: str, columns: int) -> list[list[str]]:
    """Return the fields of each line that begins with a job's id. Sites add banners."""
    rows = []
    for line in listing.splitlines():
        fields = [field.strip() for field in line.split(separator, columns - 1)]
        if len(fields) == columns and fields[0][:1].isdigit():
            rows.append(fields)
    return rows


def matching_lines(pattern: str, text: str) -> str:
    """Return the first few different lines in which the pattern is found, as one line."""
    lines = [line for line in text.splitlines() if re.search(pattern, line)]
    return join_distinct(" ".join(line.split()) for line in lines)


def join_distinct(texts: Iterable[str]) -> str:
    """Return the first few different texts, joined for a message."""
    distinct = list(dict.fromkeys(texts))
    return "; ".join(distinct[:_MOST_TEXTS_JOINED])


def plain_path(path: Path | None) -> str:
    """Return a path for a directive that has no way to quote, or /dev/null if it would need to."""
    if path and re.fullmatch(r"[\w./+=-]+", str(path)):
        return str(path)
    return os.devnull
