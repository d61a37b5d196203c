"""A Dask scheduler in this process, whose workers are jobs in a batch system.

`batch_scheduler` starts the scheduler, and `worker_jobs` keeps it supplied with workers.
"""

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
from tmr.cluster.job_pool import Intervals, JobPool
from tmr.cluster.job_scripts import JobScripts
from tmr.cluster.open_files import make_room
from tmr.cluster.systems import SYSTEMS
from tmr.cluster.systems.base import BatchSystem
from tmr.config.cluster import Cluster
from tmr.errors import InputError, RunError, named
from tmr.files import make_folder
from tmr.parsing.user_paths import user_path

log = logging.getLogger("tmr")

INTERVALS = Intervals()
_STEPS_IN_THE_FIRST_INTERVAL = 20  # how often the pool of jobs looks for something to do
_SETUP_COMMAND_SECONDS = 30  # for a command that asks how the site is set up
# How long the end of a run waits for its jobs to be cancelled, and for a command that is under way.
_CANCELLING_SECONDS = 30.0
_CANCELLING_SECONDS_AFTER_CTRL_C = 0.7
_MOST_SECONDS_FOR_A_LAST_COMMAND = 2
_EVERY_INTERFACE = ("", "0.0.0.0", "::", "[::]")


@contextmanager
def batch_scheduler(
    settings: Cluster, web: dict[str, Any], folder: Path
) -> Iterator[tuple[Any, JobScripts]]:
    """Yield dask-jobqueue's cluster, with no job yet, and the scripts that give it workers.

    `web` holds the scheduler's options for its dashboard. `folder` takes certificates and logs.
    """
    dask_jobqueue = import_dask_jobqueue()
    system = SYSTEMS[settings.kind](Commands(timeout=_SETUP_COMMAND_SECONDS))
    with _errors_blamed_on_options():
        job_options = _job_options(settings, system)

    scheduler_options = web | (job_options["scheduler_options"] or {})
    dashboard_address = scheduler_options.get("dashboard_address")
    scheduler_options["dashboard_address"] = _private_address(dashboard_address)
    cluster_options = {
        "silence_logs": "critical",
        **job_options.own,
        "scheduler_options": scheduler_options,
    }
    logs = folder.resolve() / "logs"
    make_folder(logs)

    with ExitStack() as stack:
        tls_files: dict[str, str] = {}
        if settings.tls:
            tls_files = stack.enter_context(_certificates(folder.resolve() / "tls"))
            cluster_options["security"] = _security(tls_files)
        # A site's older keys are not the user's to mend.
        warnings.filterwarnings("ignore", ".* has been renamed", FutureWarning, "dask_jobqueue")
        with _errors_blamed_on_options():
            cluster_class = getattr(dask_jobqueue, system.cluster_class)
            cluster = stack.enter_context(cluster_class(**cluster_options))
            scripts = JobScripts(cluster, system, job_options, tls_files, logs)
        yield cluster, scripts


def import_dask_jobqueue() -> Any:
    """Import dask-jobqueue, but not its signal handler, which makes Ctrl-C a successful exit."""
    set_handler = signal.signal
    signal.signal = lambda *arguments: None
    try:
        import dask_jobqueue
    finally:
        signal.signal = set_handler
    return dask_jobqueue


def _job_options(settings: Cluster, system: BatchSystem) -> JobOptions:
    """Return the config's `cluster.options`, in the form that this batch system needs."""
    options = dict(settings.options)
    n_workers = options.pop("n_workers", None)
    if n_workers:  # dask-jobqueue would submit jobs that nobody looks after
        log.warning("cluster.options.n_workers is ignored. Set the number of jobs with `jobs`")
    if options.get("log_directory"):
        with named("cluster.options.log_directory"):
            options["log_directory"] = str(user_path(str(options["log_directory"])))
    options |= system.translate(JobOptions(settings.kind, options))
    set_options = {key: value for key, value in options.items() if value is not None}
    return JobOptions(settings.kind, set_options)


@contextmanager
def _errors_blamed_on_options() -> Iterator[None]:
    """Turn a complaint of dask-jobqueue or a `BatchSystem` into an error on `cluster.options`."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError) as error:
        # dask-jobqueue goes on to guess at a cause, and lists every option.
        complaint, _, _ = str(error).partition(". Very likely")
        raise RunError(f"cluster.options: {complaint}") from None


def _private_address(address: object) -> str:
    """Return one or several HTTP addresses, with loopback wherever one means every interface.

    >>> _private_address(":8787"), _private_address(None)
    ('127.0.0.1:8787', '127.0.0.1:0')
    >>> _private_address("0.0.0.0:1,10.0.0.5:2")
    '127.0.0.1:1,10.0.0.5:2'
    """
    addresses = address if isinstance(address, list) else str(address or 0).split(",")
    private_addresses = []
    for each in addresses:
        host, _, port = str(each).strip().removeprefix("http://").rpartition(":")
        if host in _EVERY_INTERFACE:
            host = "127.0.0.1"
        private_addresses.append(f"{host}:{port}")
    return ",".join(private_addresses)


@contextmanager
def _certificates(folder: Path) -> Iterator[dict[str, str]]:
    """Yield the paths of throwaway certificates, in a folder that only their owner can enter.

    The keys are those of the worker's flags `--tls-ca-file`, `--tls-cert` and `--tls-key`.
    """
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
            descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT, 0o600)
            with os.fdopen(descriptor, "w") as file:
                file.write(text)
        yield {name: str(folder / name) for name in texts}
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _security(tls_files: dict[str, str]) -> Security:
    """Return the settings by which client, scheduler and workers all use the same certificate."""
    credentials = {}
    for role in ("client", "scheduler", "worker"):
        credentials[f"tls_{role}_cert"] = tls_files["cert"]
        credentials[f"tls_{role}_key"] = tls_files["key"]
    return Security(require_encryption=True, tls_ca_file=tls_files["ca-file"], **credentials)


@contextmanager
def worker_jobs(
    settings: Cluster, scheduler: Any, scripts: JobScripts
) -> Iterator[Callable[[], None]]:
    """Keep the scheduler supplied with worker jobs, and cancel them at the end.

    A thread talks to the batch system. The function that this yields raises that thread's error,
    if it has had one.
    """
    commands = Commands()
    system = SYSTEMS[settings.kind](commands, scripts.cancel_command, scripts.servers)
    job_count = make_room(settings.jobs, "jobs", scripts.worker_processes)
    canceller = JobCanceller(settings.kind, system, scripts.logs / "cancel.log")
    pool = JobPool(settings.kind, job_count, system, scripts, canceller.track, INTERVALS)
    stop = threading.Event()
    errors: list[Exception] = []

    def maintain_pool() -> None:
        try:
            while not stop.is_set():
                has_submitted = pool.step(_working_jobs(scheduler))
                if not has_submitted:
                    stop.wait(INTERVALS.first / _STEPS_IN_THE_FIRST_INTERVAL)
        except Exception as error:
            errors.append(error)

    def raise_error_of_thread() -> None:
        if errors:
            raise errors[0]

    thread = threading.Thread(target=maintain_pool, name="tmr-jobs", daemon=True)
    patience = _CANCELLING_SECONDS
    try:
        thread.start()
        yield raise_error_of_thread
    except KeyboardInterrupt:
        patience = _CANCELLING_SECONDS_AFTER_CTRL_C
        raise
    finally:
        stop.set()
        commands.close(min(patience / 3, _MOST_SECONDS_FOR_A_LAST_COMMAND))
        thread.join(timeout=0.1)
        are_cancelled = canceller.finish(patience)
        if not are_cancelled:
            log.warning("The jobs are still being cancelled. Failures go to %s", canceller.log)


def _working_jobs(scheduler: Any) -> set[str]:
    """Return the names of the jobs that have a worker at the scheduler."""
    job_names = set()
    for worker in list(scheduler.workers.values()):  # a copy, since another thread changes them
        # A job's name is tmr-RUN-NUMBER. With several processes, it adds a number for each.
        parts = str(worker.name).split("-")
        job_names.add("-".join(parts[:3]))
    return job_names
