"""Start, or connect to, the cluster that a config names."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from multiprocessing import resource_tracker
from pathlib import Path
from time import monotonic
from typing import Any

import dask.config
from distributed import Client, LocalCluster

from tmr.cluster.dask_runner import DaskRunner, dask_runner
from tmr.cluster.jobqueue import submitted_cluster
from tmr.config.cluster import BATCH_SYSTEMS, Cluster
from tmr.errors import RunError

log = logging.getLogger("tmr")


@contextmanager
def open_cluster(settings: Cluster, cores: int, folder: Path) -> Iterator[DaskRunner]:
    """What this starts, it also stops. `folder` takes the certificates and logs of batch jobs."""
    if settings.dashboard and settings.kind != "scheduler" and not find_spec("bokeh"):
        raise RunError("the dashboard needs bokeh: install tmr with its `dashboard` extra")
    # A scheduler always opens an HTTP port, by default 8787 on every interface.
    web: dict[str, Any] = {"dashboard": settings.dashboard, "dashboard_address": "127.0.0.1:0"}
    quiet: dict[str, Any] = {"distributed.worker.profile.enabled": False}
    if not settings.dashboard:
        quiet |= {f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")}
    # Dask logs a stack for each failure that the run reports in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(quiet))
        if settings.kind in BATCH_SYSTEMS:
            jobs = stack.enter_context(submitted_cluster(settings, web, folder))
            client = stack.enter_context(Client(jobs.cluster, set_as_default=False))
            tend = jobs.tend
        elif settings.kind == "scheduler":
            client = stack.enter_context(_connect(settings))
            tend = _report_idleness(client)
        else:
            with _ctrl_c_held_back():
                cluster = stack.enter_context(_local_cluster(settings, cores, web))
            client = stack.enter_context(Client(cluster, set_as_default=False))
            tend = _report_idleness(client)
        assert client.scheduler is not None
        log.info("Dask cluster (%s): %s", settings.kind, client.scheduler.address)
        if settings.dashboard:
            log.info("Dashboard: %s", client.dashboard_link)
        yield stack.enter_context(dask_runner(client, tend))


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Workers inherit this, so Ctrl-C reaches only this process, which stops them in order."""
    resource_tracker.ensure_running()  # its start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _local_cluster(settings: Cluster, cores: int, web: dict[str, Any]) -> LocalCluster:
    # TLS here too: other users of a login node can reach its loopback.
    return LocalCluster(
        n_workers=cores,
        threads_per_worker=1,
        host="127.0.0.1",
        security=settings.tls or None,
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        dashboard_address=web["dashboard_address"],
        scheduler_kwargs=web,
    )


def _connect(settings: Cluster) -> Client:
    file = settings.scheduler_file and Path(settings.scheduler_file).expanduser()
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


def _report_idleness(client: Client) -> Callable[[], None]:
    due = monotonic() + 3

    def report() -> None:
        nonlocal due
        if monotonic() > due:
            due = monotonic() + 30
            if not client.nthreads():
                log.info("Waiting for a worker to join the scheduler")

    return report
