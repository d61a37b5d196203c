"""The arguments that several functions share: `seed`, `client` and `results`."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from typing import TYPE_CHECKING, Any

from tmr import limits
from tmr.automaton.catalogue import DEFAULT_RULE
from tmr.config.keys import to_rules
from tmr.errors import InputError, named, quote
from tmr.notes import note
from tmr.numbers import to_integer
from tmr.paths import results_folder
from tmr.storage.ledger import Ledger, open_ledger, temporary_ledger
from tmr.sweeps.tasks import InProcess, Runner

if TYPE_CHECKING:
    from distributed import Client


def to_seed(seed: object) -> int:
    with named("seed"):
        return to_integer(seed, 0, limits.SEED)


def check_client(client: object) -> None:
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client: expected a distributed.Client, not {quote(client)}")


def open_runner(client: "Client | None") -> AbstractContextManager[Runner]:
    check_client(client)
    if client is None:
        return InProcess()
    from tmr.cluster.dask_runner import dask_runner

    return dask_runner(client)


def open_results(results: object) -> AbstractContextManager[Ledger]:
    """The ledger of a results folder, which the pipeline can share. With None, one in memory."""
    if results is None:
        return temporary_ledger()
    with named("results"):
        folder, remark = results_folder(results)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if remark:
        note(remark)
    return open_ledger(folder / "ledger.sqlite", write=True)


def is_parameter(name: str, keys: Mapping[str, Any]) -> bool:
    """A user's own table keeps its parameter, even where an argument has the same name."""
    with suppress(InputError):  # the sweep reports a bad rule
        return name in to_rules(keys.get("rule", DEFAULT_RULE)).parameters
    return False
