"""A scheduler in this process, whose workers are jobs in a batch system."""

import logging
import os
import shutil
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Security

from tmr.cluster.commands import Commands
from tmr.cluster.job_canceller import JobCanceller
from tmr.cluster.job_options import JobOptions
from tmr.cluster.job_pool import JobPool
from tmr.cluster.job_scripts import JobScripts
from tmr.cluster.open_files import make_room
from tmr.cluster.systems import SYSTEMS
from tmr.cluster.systems.base import BatchSystem
from tmr.cluster.timeouts import Intervals
from tmr.config.cluster import Cluster
from tmr.errors import InputError, RunError, named
from tmr.files import make_folder
from tmr.parsing.user_paths import user_path

log = logging.getLogger("tmr")

INTERVALS = Intervals()


@contextmanager
def batch_scheduler(
    settings: Cluster, web: dict[str, Any], folder: Path
) -> Iterator[tuple[Any, JobScripts]]:
    """dask-jobqueue's cluster, with no job yet, and the scripts that give it workers."""
    dask_jobqueue = import_dask_jobqueue()
    system = SYSTEMS[settings.kind](Commands(timeout=30))
    with _bad_options():
        job_options = _job_options(settings, system)
    options = dict(job_options.own)
    scheduler_options = web | (job_options["scheduler_options"] or {})
    scheduler_options["dashboard_address"] = _private(scheduler_options.get("dashboard_address"))
    logs = folder.resolve() / "logs"
    make_folder(logs)
    with ExitStack() as stack:
        tls_files: dict[str, str] = {}
        if settings.tls:
            tls_files = stack.enter_context(_certificates(folder.resolve() / "tls"))
            options["security"] = Security(
                require_encryption=True,
                tls_ca_file=tls_files["ca-file"],
                **{
                    f"tls_{role}_{part}": tls_files[part]
                    for role in ("client", "scheduler", "worker")
                    for part in ("cert", "key")
                },
            )
        options = {"silence_logs": "critical", **options, "scheduler_options": scheduler_options}
        # A site's older keys are not the user's to mend.
        warnings.filterwarnings("ignore", ".* has been renamed", FutureWarning, "dask_jobqueue")
        with _bad_options():
            cluster = stack.enter_context(getattr(dask_jobqueue, system.cluster_class)(**options))
            scripts = JobScripts(cluster, system, job_options, tls_files, logs)
        yield cluster, scripts


def _job_options(settings: Cluster, system: BatchSystem) -> JobOptions:
    own = dict(settings.options)
    if own.pop("n_workers", None):  # dask-jobqueue would submit jobs that nobody looks after
        log.warning("cluster.options.n_workers is ignored. Set the number of jobs with `jobs`")
    if own.get("log_directory"):
        with named("cluster.options.log_directory"):
            own["log_directory"] = str(user_path(str(own["log_directory"])))
    own |= system.translate(JobOptions(settings.kind, own))
    return JobOptions(settings.kind, {k: v for k, v in own.items() if v is not None})


@contextmanager
def _bad_options() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError) as error:
        raise RunError(f"cluster.options: {str(error).split('. Very likely')[0]}") from None


def _private(address: object) -> str:
    """An HTTP address that names no interface would mean all of them. It gets loopback.

    >>> _private(":8787"), _private(None), _private("0.0.0.0:1,10.0.0.5:2")
    ('127.0.0.1:8787', '127.0.0.1:0', '127.0.0.1:1,10.0.0.5:2')
    """
    parts = address if isinstance(address, list) else str(address or 0).split(",")
    pairs = (str(part).strip().removeprefix("http://").rpartition(":")[::2] for part in parts)
    anywhere = ("", "0.0.0.0", "::", "[::]")
    return ",".join(f"{'127.0.0.1' if host in anywhere else host}:{port}" for host, port in pairs)


def import_dask_jobqueue() -> Any:
    """Its import sets a handler that turns Ctrl-C into a successful exit."""
    set_handler = signal.signal
    signal.signal = lambda *arguments: None
    try:
        import dask_jobqueue
    finally:
        signal.signal = set_handler
    return dask_jobqueue


@contextmanager
def worker_jobs(
    settings: Cluster, scheduler: Any, scripts: JobScripts
) -> Iterator[Callable[[], None]]:
    """A thread talks to the batch system. What this yields raises that thread's error, if any."""
    commands, stop, errors = Commands(), threading.Event(), []
    system = SYSTEMS[settings.kind](commands, scripts.cancel_command, scripts.servers)
    jobs = make_room(settings.jobs, "jobs", scripts.worker_processes)
    canceller = JobCanceller(settings.kind, system, scripts.logs / "cancel.log")
    pool = JobPool(settings.kind, jobs, system, scripts, canceller.track, INTERVALS)

    def maintain() -> None:
        try:
            while not stop.is_set():
                # A job with several processes adds a number to its name for each.
                names = [str(worker.name) for worker in list(scheduler.workers.values())]
                if not pool.step({"-".join(name.split("-")[:3]) for name in names}):
                    stop.wait(INTERVALS.first / 20)
        except Exception as error:
            errors.append(error)

    def check() -> None:
        if errors:
            raise errors[0]

    thread = threading.Thread(target=maintain, name="tmr-jobs", daemon=True)
    patience = 30.0
    try:
        thread.start()
        yield check
    except KeyboardInterrupt:
        patience = 0.7
        raise
    finally:
        stop.set()
        commands.close(min(patience / 3, 2))
        thread.join(0.1)
        if not canceller.finish(patience):
            log.warning("The jobs are still being cancelled. Failures go to %s", canceller.log)


@contextmanager
def _certificates(folder: Path) -> Iterator[dict[str, str]]:
    """Throwaway certificates, in a folder that only their owner can enter."""
    shutil.rmtree(folder, ignore_errors=True)  # a killed run leaves its own
    folder.mkdir(mode=0o700, parents=True)
    security = Security.temporary()
    texts = {
        "ca-file": security.tls_ca_file,
        "cert": security.tls_worker_cert,
        "key": security.tls_worker_key,
    }
    try:
        for name, text in texts.items():
            with os.fdopen(os.open(folder / name, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
                file.write(text)
        yield {name: str(folder / name) for name in texts}
    finally:
        shutil.rmtree(folder, ignore_errors=True)
