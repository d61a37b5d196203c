"""The arguments that several functions share: `seed`, `client` and `results`."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from tmr import limits
from tmr.config.formulas import whole_value
from tmr.errors import InputError, named, quote
from tmr.files import make_folder
from tmr.notes import note
from tmr.parsing.user_paths import results_folder
from tmr.storage.layout import ledger_path
from tmr.storage.ledger import Ledger
from tmr.storage.opening import open_ledger, temporary_ledger
from tmr.sweeps.running.tasks import InProcess, Runner

if TYPE_CHECKING:
    from distributed import Client


def to_seed(seed: object) -> int:
    """Read the argument `seed`."""
    with named("seed"):
        return whole_value(seed, 0, limits.SEED)


def check_client(client: object) -> None:
    """Check that the argument `client` is None or a Client, without importing `distributed`."""
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client: expected a distributed.Client, not {quote(client)}")


def open_runner(client: "Client | None") -> AbstractContextManager[Runner]:
    """Return what does the work: the client's workers, or without a client this process."""
    check_client(client)
    if client is None:
        return InProcess()
    if client.asynchronous or client.status == "newly-created":
        raise InputError(
            "client: tmr waits for its results, so it cannot use an asynchronous Client. "
            "Make one without `asynchronous=True`"
        )
    if client.status in ("closing", "closed"):
        raise InputError(
            "client: this Client is closed. Make a new one, or call tmr inside its `with` block"
        )
    from tmr.cluster.dask_runner import dask_runner  # slow to load, and seldom needed

    return dask_runner(client)


def open_results(results: object) -> AbstractContextManager[Ledger]:
    """Open the ledger of a results folder, which `tmr run` can share, or for None one in memory."""
    if results is None:
        return temporary_ledger()
    with named("results"):
        folder, remark = results_folder(results)
        try:
            make_folder(folder)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if remark:
        note(remark)
    return open_ledger(ledger_path(folder), write=True)
