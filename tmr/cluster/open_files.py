"""Let the scheduler in this process keep a connection open to each of its workers."""

import logging
import resource
from contextlib import suppress

log = logging.getLogger("tmr")

# A worker process has two connections, and the nanny that watches it has one. Others come and go.
_FILES_A_WORKER = 4
_OTHER_FILES = 128
_SPARE_FACTOR = 4  # so many times the needed files are asked for, where the hard limit allows it


def make_room(wanted: int, what: str, workers_each: int = 1) -> int:
    """Raise the limit on open files, and return how many of the `wanted` jobs or workers then fit.

    That is at least one. `what` names them in a warning, as "jobs" does. Each of them is
    `workers_each` worker processes.
    """
    files_each = _FILES_A_WORKER * workers_each
    needed = _OTHER_FILES + wanted * files_each
    _raise_limit(needed)  # by itself first, in case the larger request is refused
    _raise_limit(_SPARE_FACTOR * needed)
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit == resource.RLIM_INFINITY or limit >= needed:
        return wanted
    fitting = max(1, (limit - _OTHER_FILES) // files_each)
    log.warning(
        f"{wanted * workers_each:,} worker processes need about {needed:,} open files, but the "
        f"hard limit here is {limit:,} (see `ulimit -Hn`). So tmr starts only {fitting:,} of the "
        f"{wanted:,} {what}. Have the limit raised, use fewer `processes` in each job, or split "
        "the study into shards."
    )
    return fitting


def _raise_limit(files: int) -> None:
    """Raise the soft limit to this many files, or as far as the hard limit allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY:
        files = min(files, hard)
    if soft != resource.RLIM_INFINITY and soft < files:
        with suppress(ValueError, OSError):  # macOS has a further limit, which it does not report
            resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard))
