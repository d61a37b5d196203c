"""Let the scheduler in this process keep a connection open to each of its workers."""

import logging
import resource
from contextlib import suppress

log = logging.getLogger("tmr")

# A worker process has two connections, and the nanny that watches it has one. Others come and go.
_FILES_A_WORKER = 4
_OTHER_FILES = 128
_SPARE = 4  # times as many are asked for, where the hard limit allows it


def make_room(wanted: int, what: str, workers_each: int = 1) -> int:
    """Raise the soft limit on open files. Returns how many of the `wanted` then fit, at least one.

    `what` names them in a warning, as "jobs" does. Each is `workers_each` worker processes.
    """
    files_each = _FILES_A_WORKER * workers_each
    needed = _OTHER_FILES + wanted * files_each
    _raise_limit(needed)
    _raise_limit(_SPARE * needed)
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
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY:
        files = min(files, hard)
    if soft != resource.RLIM_INFINITY and soft < files:
        with suppress(ValueError, OSError):  # macOS has a further limit, which it does not report
            resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard))
