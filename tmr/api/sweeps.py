"""`tmr.simulate` and `tmr.solve`: the measured and the exact values of one sweep."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, SupportsIndex

import xarray as xr

from tmr import final_save
from tmr.api.docstrings import documented
from tmr.api.shared_arguments import check_client, open_results, open_runner, to_seed
from tmr.api.signatures import (
    Folder,
    GraphLike,
    Number,
    Numbers,
    Option,
    RuleSpecs,
    Value,
    Values,
    given_keys,
    is_parameter,
)
from tmr.config.grid import Grid
from tmr.config.sweep import Sweep
from tmr.config.variables import EACH, REALIZATION_VARIABLES, VARIABLES
from tmr.notes import note
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.storage.layout import progress_of_run
from tmr.storage.ledger import Ledger
from tmr.sweeps.estimating.dataset import sweep_dataset, to_dataset
from tmr.sweeps.planning.exact_problems import all_problems
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.exact_work import solved_columns

if TYPE_CHECKING:
    from distributed import Client

_EXACT_VARIABLES = {name: text for name, text in VARIABLES.items() if name.startswith("exact_")}
_OF_REALIZATIONS = {
    name: text
    for name, text in REALIZATION_VARIABLES.items()
    if name not in VARIABLES and name not in EACH.values()
} | {"…_each": "an estimate in each realization, such as `quality_each`"}


@documented(Sweep, VARIABLES | _OF_REALIZATIONS)
def simulate(
    *,
    rule: RuleSpecs = DEFAULT_RULE,
    n: Numbers | None = None,
    side: Numbers | None = None,
    shape: Iterable[Value] | None = None,
    initial: Option | None = None,
    ell: Values | None = None,
    density: Values | None = None,
    max_steps: Values | None = None,
    samples: Number | None = None,
    realizations: Number | None = None,
    noise: Values | None = None,
    bias: Values | None = None,
    alpha: Values | None = None,
    update: str = "synchronous",
    boundary: Option = "periodic",
    graph: GraphLike | None = None,
    degree: Values | None = None,
    rewire: Values | None = None,
    task: Option = "density",
    readout: Option = "uniform",
    observe: Mapping[str, Numbers] | None = None,
    histogram: Number | None = None,
    quantiles: Numbers | None = None,
    precision: Mapping[str, Number] | None = None,
    exact: bool | str = "auto",
    seed: SupportsIndex = 0,
    client: Client | None = None,
    results: Folder | None = None,
    **parameters: Values,
) -> xr.Dataset:
    """Simulate a rule at every point of a grid, and return the statistics of the runs.

    Give `samples`, a lattice (`n`, `side` or `shape`), and `max_steps` or `observe`. A key with
    several values is a dimension of the grid. They can be a list, or a range like
    `{"start": 0.1, "stop": 0.5, "step": 0.1}`. The keys are those of a sweep in a config. A
    mapping there is a dict here, so `readout: {within: 0.1}` is `readout={"within": 0.1}`.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    xarray.Dataset
        The numbers that `tmr run` would store. It has those of these variables that fit the sweep:

        {variables}

    Raises
    ------
    InputError
        If an argument cannot be used. It is a `ValueError`.
    RunError
        If the cluster or the results folder stops the run. It is a `RuntimeError`.

    Examples
    --------
    >>> result = simulate(eta=[0.1, 0.3], ell=10, n=101, max_steps=900, samples=10_000, seed=1)
    >>> dict(result.sizes)
    {'eta': 2, 'ell': 1, 'n': 1}
    >>> round(result.quality.sel(eta=0.3).item(), 2)
    1.0
    """
    keys = given_keys(simulate, locals())
    if results is not None and is_parameter("results", keys):
        keys["results"] = results  # the rule has a parameter of this name, so it is no folder
        results = None
    sweep = Sweep.parse(keys)
    seed = to_seed(seed)
    check_client(client)
    with open_results(results) as ledger:
        _run_sweep(ledger, sweep, seed, client)
        dataset = sweep_dataset(ledger, sweep, seed)
    warning = dataset.attrs.get("warning")
    if warning:
        note(warning)
    return dataset


def _run_sweep(ledger: Ledger, sweep: Sweep, seed: int, client: Client | None) -> None:
    """Compute what the ledger lacks. In a results folder, even an unfinished batch is kept."""
    if ledger.database is None:
        run_missing(ledger, [sweep], seed, lambda: open_runner(client))
        return
    progress_file = progress_of_run(ledger.database.path.parent)
    with final_save.before_sigterm():
        run_missing(ledger, [sweep], seed, lambda: open_runner(client), progress_file=progress_file)


@documented(Grid, _EXACT_VARIABLES)
def solve(
    *,
    rule: RuleSpecs = DEFAULT_RULE,
    n: Numbers | None = None,
    side: Numbers | None = None,
    shape: Iterable[Value] | None = None,
    initial: Option | None = None,
    ell: Values | None = None,
    density: Values | None = None,
    max_steps: Values | None = None,
    noise: Values | None = None,
    bias: Values | None = None,
    alpha: Values | None = None,
    update: str = "synchronous",
    boundary: Option = "periodic",
    graph: GraphLike | None = None,
    degree: Values | None = None,
    rewire: Values | None = None,
    task: Option = "density",
    readout: Option = "uniform",
    observe: Mapping[str, Numbers] | None = None,
    histogram: Number | None = None,
    client: Client | None = None,
    results: Folder | None = None,
    **parameters: Values,
) -> xr.Dataset:
    """Compute the exact values that `simulate` estimates. It needs no `samples`.

    It takes the keys of `simulate` that describe the runs. Without `max_steps` there is no step
    limit. In that case, a point that cannot be solved to six digits gets NaN and a
    `RuntimeWarning`.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    xarray.Dataset
        It has those of these variables that fit the sweep:

        {variables}

    Raises
    ------
    InputError
        If an argument cannot be used, or the lattice is too large to solve.

    Examples
    --------
    >>> solve(eta=0.3, ell=10, n=101, max_steps=900).exact_capped_time.round(6).item()
    55.270972
    """
    keys = given_keys(solve, locals())
    if results is not None and is_parameter("results", keys):
        keys["results"] = results  # the rule has a parameter of this name, so it is no folder
        results = None
    grid = Grid.parse(keys)
    check_client(client)
    problems = all_problems(grid)
    ledger_or_none = nullcontext() if results is None else open_results(results)
    with ledger_or_none as ledger:
        columns = solved_columns(grid, problems, ledger, lambda: open_runner(client))
        return to_dataset(grid, columns)
