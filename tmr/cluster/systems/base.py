"""What tmr needs to know of a batch system."""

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


class JobState(Enum):
    WAITING = auto()
    RUNNING = auto()
    STUCK = auto()  # it will not start unless someone steps in
    ENDED = auto()


class Refusal(Enum):
    """Why a submission failed."""

    LIMIT = auto()
    OUTAGE = auto()
    INVALID = auto()
    UNKNOWN = auto()


class ListedJob(NamedTuple):
    id: str
    label: str  # holds the name that tmr gave the job
    state: JobState
    reason: str  # in the system's own words
    may_pass: bool = False  # it is stuck for a reason that often goes away by itself


_OUTAGE = (
    r"timed? ?out|temporar|try again|retrying|(not|to) (connect|contact)|connection|communicat"
    r"|unreachable|not responding|busy"
)
_INVALID = (
    r"^cannot run |invalid|illegal|unknown (queue|resource|option)|unrecognized|denied|usage:"
)


class BatchSystem:
    """A state that a subclass does not know counts as alive, so its job is not submitted again."""

    cluster_class: str  # in dask-jobqueue, which writes the job scripts
    submitted: str  # the patterns find: the id in what a submission prints,
    limit: str  # a refusal at the user's submit limit,
    outage = invalid = "(?!)"  # other refusals, beyond the common words for them,
    kill_messages = "(?!)"  # and the lines that it adds to the output of a job that it kills
    lists_scripts = False  # a job is known by its script's path, so it needs no name of ours
    job_attributes: ClassVar[dict[str, str]] = {}  # set on dask-jobqueue's job, which has no option

    def __init__(
        self,
        run: Callable[..., str],
        cancel_command: Sequence[str] = (),
        servers: Iterable[str] = (),
    ) -> None:
        """`servers` are the Slurm clusters or PBS servers that get the jobs. "" is the default."""
        self.run, self.cancel_command = run, list(cancel_command)
        self.servers = set(servers) or {""}

    def translate(self, options: "JobOptions") -> dict[str, Any]:
        """The options to change, so that `cores`, `memory`, `walltime` and `queue` take effect.

        None removes an option. Raises `ValueError` if the user must say more.
        """
        return {}

    def servers_in(self, script: str) -> list[str]:
        """The servers that this script is sent to, if not the default."""
        return []

    def job_id(self, answer: str) -> str:
        """The id in what a submission has printed. It names the server, if that matters."""
        if not (found := re.search(self.submitted, answer, re.M)):
            raise CommandError(f"no job id in the answer {answer.strip()!r}")
        return "@".join(filter(None, found.groups()))

    def watch(self, job_id: str) -> None:
        """Make sure that listings include this job."""

    def script_path(self, path: object) -> str:
        """A path as a word of the job's shell command."""
        return shlex.quote(str(path))

    def directives(self, output: Path | None, shell: str | None) -> list[str]:
        """Those that send the job's own output to a file or nowhere, and that choose its shell."""
        return []

    def prologue(self, shell: str) -> list[str]:
        """The commands that every job runs before the user's own."""
        return []

    def jobs(self) -> list[ListedJob]:
        """The user's jobs. Raises `CommandError` if the system does not tell."""
        raise NotImplementedError

    def diagnose(self, job: ListedJob) -> ListedJob:
        """Add what the listing leaves out about one of our jobs."""
        return job

    def exit_reason(self, job_id: str) -> str | None:
        """What the records say of a job that has left the listing. None if it is too early."""
        return ""

    def cancel(self, job_ids: Sequence[str]) -> None:
        self.run([*self.cancel_command, *job_ids])

    def refusal(self, message: str) -> Refusal:
        patterns = [
            (self.limit, Refusal.LIMIT),
            (self.outage, Refusal.OUTAGE),
            (f"{_INVALID}|{self.invalid}", Refusal.INVALID),
            (_OUTAGE, Refusal.OUTAGE),  # last, since a site may well say "correct it and try again"
        ]
        found = (kind for pattern, kind in patterns if re.search(pattern, message, re.I))
        return next(found, Refusal.UNKNOWN)

    def try_run(self, *command: str) -> str:
        """The output of a command that only adds detail, and so may fail."""
        try:
            return self.run(command)
        except CommandError as error:
            return error.output


def user() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name  # after `su`, $USER may name someone else
    except KeyError:
        return getpass.getuser()


def rows(listing: str, separator: str, columns: int) -> list[list[str]]:
    """The lines that begin with a job's id. Sites add banners."""
    lines = (line.split(separator, columns - 1) for line in listing.splitlines())
    cells = ([cell.strip() for cell in line] for line in lines if len(line) == columns)
    return [row for row in cells if row[0][:1].isdigit()]


def matching_lines(pattern: str, text: str) -> str:
    lines = (" ".join(line.split()) for line in text.splitlines() if re.search(pattern, line))
    return "; ".join(list(dict.fromkeys(lines))[:4])


def plain_path(path: Path | None) -> str:
    """For directives that have no way to quote."""
    return str(path) if path and re.fullmatch(r"[\w./+=-]+", str(path)) else os.devnull
