"""Start, or connect to, the cluster that a config names."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from tmr.cluster.cpus import in_batch_job, usable_cpus
from tmr.cluster.local_cluster import LocalWorkers
from tmr.cluster.open_files import make_room
from tmr.config.cluster import BATCH_SYSTEMS, Cluster
from tmr.errors import RunError, named
from tmr.parsing.user_paths import user_path

if TYPE_CHECKING:
    from distributed import Client

    from tmr.cluster.dask_runner import DaskRunner

log = logging.getLogger("tmr")


@contextmanager
def open_cluster(settings: Cluster, cores: int, folder: Path) -> Iterator["DaskRunner"]:
    """What this starts, it also stops. `folder` takes the certificates and logs of batch jobs."""
    if settings.dashboard and settings.kind != "scheduler" and not find_spec("bokeh"):
        raise RunError("the dashboard needs bokeh: install tmr with its `dashboard` extra")
    # A scheduler always opens an HTTP port, by default 8787 on every interface.
    web: dict[str, Any] = {"dashboard": settings.dashboard, "dashboard_address": "127.0.0.1:0"}
    quiet: dict[str, Any] = {"distributed.worker.profile.enabled": False}
    if not settings.dashboard:
        quiet |= {f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")}
    with ExitStack() as stack:
        if settings.kind == "local":
            count = min(cores, usable_cpus()) if in_batch_job() else cores
            workers = LocalWorkers(make_room(count, "workers"))
            stack.callback(workers.stop)
        # Only here, so that the workers do their imports at the same time.
        import dask.config
        from distributed import Client

        from tmr.cluster.batch_cluster import batch_scheduler, worker_jobs
        from tmr.cluster.dask_runner import dask_runner

        # Dask logs a stack for each failure that the run reports in a line.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        dask_log = logging.getLogger("distributed")
        stack.callback(dask_log.setLevel, dask_log.level)
        stack.enter_context(dask.config.set(quiet))
        if settings.kind in BATCH_SYSTEMS:
            cluster, scripts = stack.enter_context(batch_scheduler(settings, web, folder))
            client = stack.enter_context(Client(cluster, set_as_default=False))
            check_cluster = stack.enter_context(worker_jobs(settings, cluster.scheduler, scripts))
        elif settings.kind == "scheduler":
            client = stack.enter_context(_connect(settings))
            check_cluster = _report_idleness(client)
        else:
            cluster = stack.enter_context(workers.cluster(settings.tls, web))
            client = stack.enter_context(Client(cluster, set_as_default=False))
            stack.callback(workers.stop)  # first, so that the rest has the CPUs
            workers.wait(cluster.scheduler)
            check_cluster = workers.check
        # A closing cluster ends its `silence_logs` before it has heard of each broken connection.
        stack.callback(dask_log.setLevel, logging.CRITICAL)
        assert client.scheduler is not None
        log.info("Dask cluster (%s): %s", settings.kind, client.scheduler.address)
        if settings.dashboard:
            log.info("Dashboard: %s", client.dashboard_link)
        yield stack.enter_context(dask_runner(client, check_cluster))


def _connect(settings: Cluster) -> "Client":
    from distributed import Client

    with named("cluster.scheduler_file"):
        file = settings.scheduler_file and user_path(settings.scheduler_file)
    where = settings.address or f"the address in {file}"
    if file and not file.is_file():
        raise RunError(f"cluster.scheduler_file: {file} does not exist")
    try:
        return Client(
            settings.address,
            scheduler_file=str(file) if file else None,
            timeout=settings.timeout,
            set_as_default=False,
        )
    except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
        cause = f"{error} ({error.__cause__})" if error.__cause__ else str(error)
        raise RunError(f"cannot reach the Dask scheduler at {where}: {cause}") from None


def _report_idleness(client: "Client") -> Callable[[], None]:
    due = monotonic() + 3

    def report() -> None:
        nonlocal due
        if monotonic() > due:
            due = monotonic() + 30
            if not client.nthreads():
                log.info("Waiting for a worker to join the scheduler")

    return report
