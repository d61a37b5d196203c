"""`tmr.search`."""

from contextlib import ExitStack
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING, Any

import xarray as xr

from tmr.api.resources import check_client, open_results, open_runner, to_seed
from tmr.config.search import Search
from tmr.searches.winners import complete, search_dataset

if TYPE_CHECKING:
    from distributed import Client


def search(
    seed: int = 0,
    client: "Client | None" = None,
    results: str | PathLike[str] | None = None,
    **keys: Any,
) -> xr.Dataset:
    """Look for the tables with the best quality, and return what the pipeline would store.

    The keyword arguments are the keys of a search. It runs in this process, or on `client`. With
    `results`, it is kept in that folder's ledger, and goes on from there after an interrupt or
    with a larger `budget`. Bad arguments raise a `ValueError`.

    >>> found = search(radius=1, n=9, initial="binomial", max_steps=20, budget=1e4, samples=100)
    >>> found.sizes["rank"], int(found.runs_spent[-1]) <= 10_000
    (10, True)
    """
    asked, seed = Search.parse(keys), to_seed(seed)
    check_client(client)
    with open_results(results) as ledger, ExitStack() as stack:
        complete(ledger, asked, seed, cache(lambda: stack.enter_context(open_runner(client))))
        return search_dataset(ledger, asked, seed)
