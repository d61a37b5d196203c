"""Start, or connect to, the cluster that a config names.

Dask is imported only inside the functions, so that local workers can be started before it, and do
their own imports at the same time.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, NamedTuple

from tmr.cluster.cpus import in_batch_job, usable_cpus
from tmr.cluster.local_cluster import LocalWorkers
from tmr.cluster.open_files import make_room
from tmr.cluster.systems.walltime import seconds_on
from tmr.config.cluster import BATCH_SYSTEMS, Cluster
from tmr.errors import RunError, named
from tmr.parsing.numbers import to_integer
from tmr.parsing.user_paths import user_path

if TYPE_CHECKING:
    from distributed import Client

    from tmr.cluster.dask_runner import DaskRunner
    from tmr.cluster.job_options import JobOptions

log = logging.getLogger("tmr")

# When to say that someone else's scheduler has no worker.
_SECONDS_TO_FIRST_REMINDER = 3
_SECONDS_BETWEEN_REMINDERS = 30
_MOST_CORES = 10**6  # of one job


class _Connection(NamedTuple):
    """A client of a cluster, and the function that the run calls now and then to check on it."""

    client: "Client"
    check_cluster: Callable[[], None]


@contextmanager
def open_cluster(settings: Cluster, cores: int, folder: Path) -> Iterator["DaskRunner"]:
    """Yield a runner on the cluster that `settings` describe. What this starts, it also stops.

    A local cluster has `cores` workers. `folder` takes the certificates and logs of batch jobs.
    """
    if settings.dashboard and settings.kind != "scheduler" and not find_spec("bokeh"):
        raise RunError("the dashboard needs bokeh: install tmr with its `dashboard` extra")
    with ExitStack() as stack:
        if settings.kind == "local":
            workers = _start_local_workers(cores)
            stack.callback(workers.stop)

        import dask.config

        from tmr.cluster.dask_runner import dask_runner

        # Dask logs a stack for each failure that the run reports in a line.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        dask_log = logging.getLogger("distributed")
        stack.callback(dask_log.setLevel, dask_log.level)
        stack.enter_context(dask.config.set(_dask_settings(settings)))

        if settings.kind in BATCH_SYSTEMS:
            client, check_cluster = _open_batch_cluster(stack, settings, folder)
        elif settings.kind == "scheduler":
            client, check_cluster = _join_running_scheduler(stack, settings)
        else:
            client, check_cluster = _open_local_cluster(stack, settings, workers)
        # A closing cluster ends its `silence_logs` before it has heard of each broken connection.
        stack.callback(dask_log.setLevel, logging.CRITICAL)

        assert client.scheduler is not None
        log.info("Dask cluster (%s): %s", settings.kind, client.scheduler.address)
        if settings.dashboard:
            log.info("Dashboard: %s", client.dashboard_link)
        yield stack.enter_context(dask_runner(client, check_cluster, job_walltime(settings)))


def job_walltime(settings: Cluster) -> float:
    """Return the seconds for which a worker's batch job may run. It is infinite if unknown."""
    if settings.kind not in BATCH_SYSTEMS:
        return math.inf
    return seconds_on(settings.kind, _job_options(settings)["walltime"]) or math.inf


def cores_of_all_jobs(settings: Cluster) -> int:
    """Return how many cores a batch system's workers have, once all their jobs are running."""
    with named("cluster.options.cores"):
        return settings.jobs * to_integer(_job_options(settings)["cores"] or 1, 1, _MOST_CORES)


def _job_options(settings: Cluster) -> "JobOptions":
    from tmr.cluster.batch_cluster import import_dask_jobqueue
    from tmr.cluster.job_options import JobOptions

    import_dask_jobqueue()  # which adds its defaults to Dask's config
    return JobOptions(settings.kind, settings.options)


def _dask_settings(settings: Cluster) -> dict[str, Any]:
    """Return the Dask config that turns off the profiler, and web pages that nobody asked for."""
    config: dict[str, Any] = {"distributed.worker.profile.enabled": False}
    if not settings.dashboard:
        config["distributed.scheduler.http.routes"] = []
        config["distributed.worker.http.routes"] = []
    return config


def _web_options(settings: Cluster) -> dict[str, Any]:
    """Return a scheduler's options for HTTP.

    A scheduler always opens an HTTP port, by default 8787 on every interface.
    """
    return {"dashboard": settings.dashboard, "dashboard_address": "127.0.0.1:0"}


def _start_local_workers(cores: int) -> LocalWorkers:
    count = min(cores, usable_cpus()) if in_batch_job() else cores
    return LocalWorkers(make_room(count, "workers"))


def _open_local_cluster(stack: ExitStack, settings: Cluster, workers: LocalWorkers) -> _Connection:
    """Start a scheduler for the local workers, and wait for them. `stack` closes it all."""
    from distributed import Client

    cluster = stack.enter_context(workers.cluster(settings.tls, _web_options(settings)))
    client = stack.enter_context(Client(cluster, set_as_default=False))
    stack.callback(workers.stop)  # they stop first, so that the rest has the CPUs
    workers.wait(cluster.scheduler)
    return _Connection(client, workers.check)


def _open_batch_cluster(stack: ExitStack, settings: Cluster, folder: Path) -> _Connection:
    """Start a scheduler, and begin to submit jobs for it. `stack` closes it all."""
    from distributed import Client

    from tmr.cluster.batch_cluster import batch_scheduler, worker_jobs

    web = _web_options(settings)
    cluster, scripts = stack.enter_context(batch_scheduler(settings, web, folder))
    client = stack.enter_context(Client(cluster, set_as_default=False))
    check_jobs = stack.enter_context(worker_jobs(settings, cluster.scheduler, scripts))
    return _Connection(client, check_jobs)


def _join_running_scheduler(stack: ExitStack, settings: Cluster) -> _Connection:
    """Connect to a scheduler that someone else has started. `stack` closes only the client."""
    from distributed import Client

    file = None
    if settings.scheduler_file:
        with named("cluster.scheduler_file"):
            file = user_path(settings.scheduler_file)
        if not file.is_file():
            raise RunError(f"cluster.scheduler_file: {file} does not exist")
    try:
        client = Client(
            settings.address,
            scheduler_file=str(file) if file else None,
            timeout=settings.timeout,
            set_as_default=False,
        )
    except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
        where = settings.address or f"the address in {file}"
        cause = f"{error} ({error.__cause__})" if error.__cause__ else str(error)
        raise RunError(f"cannot reach the Dask scheduler at {where}: {cause}") from None
    stack.enter_context(client)
    return _Connection(client, _reminder_of_no_workers(client))


def _reminder_of_no_workers(client: "Client") -> Callable[[], None]:
    """Return a function that logs now and then, for as long as the scheduler has no worker."""
    remind_at = monotonic() + _SECONDS_TO_FIRST_REMINDER

    def remind() -> None:
        nonlocal remind_at
        if monotonic() > remind_at:
            remind_at = monotonic() + _SECONDS_BETWEEN_REMINDERS
            if not client.nthreads():
                log.info("Waiting for a worker to join the scheduler")

    return remind
