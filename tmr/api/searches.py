"""`tmr.search`: one search for good rule tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import cache
from typing import TYPE_CHECKING, Any, SupportsIndex

import xarray as xr

from tmr.api.docstrings import documented
from tmr.api.shared_arguments import check_client, open_results, open_runner, to_seed
from tmr.api.signatures import (
    Folder,
    Number,
    Option,
    RuleSpec,
    RuleSpecs,
    Value,
    given_keys,
)
from tmr.config.search import Search
from tmr.config.variables import SEARCH_NAMES
from tmr.searches.winners import complete, search_dataset
from tmr.sweeps.running.tasks import Runner

if TYPE_CHECKING:
    from distributed import Client


@documented(
    Search,
    SEARCH_NAMES | {"quality": "each winner's quality on fresh starts, with all that a sweep has"},
    parameters="""The names that you use in arithmetic, such as `k=2` for `max_steps="k*n"`, and the
        parameters of a schedule, such as `eta`.""",
)
def search(
    seed: SupportsIndex = 0,
    client: Client | None = None,
    results: Folder | None = None,
    *,
    radius: Number | None = None,
    neighbours: Iterable[Any] | None = None,
    budget: Number | None = None,
    populations: Number | None = None,
    n: Number | None = None,
    side: Number | None = None,
    shape: Iterable[Value] | None = None,
    initial: Option = "block",
    ell: Value | None = None,
    density: Value | None = None,
    max_steps: Value | Mapping[str, Any] | None = None,
    noise: Value | None = None,
    bias: Value | None = None,
    alpha: Value | None = None,
    update: str = "synchronous",
    boundary: Option = "periodic",
    readout: Option = "uniform",
    task: Option = "density",
    rule: RuleSpec = "searched",
    keep: Number = 10,
    samples: Number = 10**6,
    start_from: RuleSpecs | None = None,
    **parameters: Value,
) -> xr.Dataset:
    """Search for the deterministic tables that do a task best, with a genetic algorithm.

    Give `radius` or `neighbours`, a `budget`, a lattice and `max_steps`. Each key takes one value.
    With `results`, the search continues after an interrupt, or with a larger `budget`.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    xarray.Dataset
        The winners, best first, and the course of the search, as `tmr run` would store them.

        {variables}

    Examples
    --------
    >>> found = search(radius=1, n=9, initial="binomial", max_steps=20, budget=1e4, samples=100)
    >>> found.sizes["rank"], int(found.runs_spent[-1]) <= 10_000
    (10, True)
    """
    keys = given_keys(search, locals())
    checked_search = Search.parse(keys)
    seed = to_seed(seed)
    check_client(client)
    with open_results(results) as ledger, ExitStack() as stack:

        @cache
        def shared_runner() -> Runner:
            """Open the runner when there is first work for it, and keep it for the whole search."""
            return stack.enter_context(open_runner(client))

        complete(ledger, checked_search, seed, shared_runner)
        return search_dataset(ledger, checked_search, seed)
