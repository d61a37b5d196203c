"""The winners are measured as a sweep measures any rule, on starts that the search never saw."""

import json
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr

from tmr.automaton.starts.given import Given
from tmr.automaton.tables import Table
from tmr.automaton.updates import RandomOrder
from tmr.config.search import Search
from tmr.config.sweep import Sweep
from tmr.config.variables import SEARCH_NAMES
from tmr.errors import RunError
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.parser import parse_rule
from tmr.searches.engine import advance, stored_state
from tmr.searches.problem import SearchProblem, part_of
from tmr.searches.state import SearchState
from tmr.storage.ledger import Ledger
from tmr.storage.netcdf import fit_for_netcdf
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.planning.grid import point_at
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import Runner

_MOST_SAMPLES_OF_NAMED = 10**5


def complete(
    ledger: Ledger,
    search: Search,
    seed: int,
    runner: Callable[[], Runner],
    label: str = "Searching",
) -> tuple[int, int]:
    """Fill the ledger with all that `search_dataset` needs. Returns the runs and jobs it took."""
    state, runs, jobs = advance(
        ledger, SearchProblem.of(search, seed), search.budget, runner, label
    )
    sweeps = measurements(search, state, with_rings=True)
    stats = run_missing(ledger, sweeps, seed, lambda: nullcontext(runner()))
    return runs + stats.runs, jobs + stats.batches


def measurements(search: Search, state: SearchState, *, with_rings: bool = False) -> list[Sweep]:
    """One sweep of the winners, and one of the named tables, if this kind of lattice has any."""
    keys = {k: v for k, v in search.resolved().items() if k in Sweep.model_fields}
    keys |= {name: values.spec for name, values in search.user_variables.items()}
    if isinstance(search.initial, Given):
        keys["initial"] = fresh = part_of(search.initial, is_fresh=True, with_rings=with_rings)
        update = point_at(search).update
        if not (update.noise or update.alpha < 1 or isinstance(update, RandomOrder)):
            # A start's second run would say nothing new, and only narrow the interval.
            keys["samples"] = min(search.samples, fresh.count)
    winners = [search.rule_of(name) for name in state.ranking.leaders(search.keep)]
    named = [
        name
        for name in named_rules()
        if isinstance(rule := parse_rule(name).fixed, Table)
        and rule.dimensions == search.dimensions
        and rule.is_deterministic
    ]
    fewer = min(keys["samples"], _MOST_SAMPLES_OF_NAMED)
    return [
        Sweep.parse(keys | {"exact": False} | own)
        for own in ({"rule": winners}, {"rule": named, "samples": fewer})
        if own["rule"]
    ]


def search_dataset(ledger: Ledger, search: Search, seed: int) -> xr.Dataset:
    state = stored_state(ledger, SearchProblem.of(search, seed), search.budget)
    if state is None:
        raise RunError("the ledger lacks stages of this search. Was it replaced? Run again.")
    winners, *others = (
        measured.squeeze([dim for dim in measured.dims if dim != "rule"])
        for measured in (sweep_dataset(ledger, each, seed) for each in measurements(search, state))
    )
    names = state.ranking.leaders(search.keep)
    beside = {
        str(name): {key: named[key].values[row].item() for key in named.data_vars}
        for named in others
        for row, name in enumerate(named["rule"].values)
    }
    dataset = winners.drop_vars(["rule", "model_time"], errors="ignore").rename_dims(rule="rank")
    dataset = dataset.assign_coords(
        _labelled("rank", rank=np.arange(1, len(names) + 1))
        | _labelled("stage", stage=np.arange(1, len(state.runs_spent) + 1))
    ).assign(
        _labelled("rank", hex=np.array(names, object))
        | _labelled("stage", runs_spent=state.runs_spent, best_quality=state.best_quality)
    )
    dataset.attrs |= {"config": json.dumps(search.resolved()), "named_rules": json.dumps(beside)}
    return fit_for_netcdf(dataset[["hex", *(name for name in dataset if name != "hex")]])


def _labelled(dim: str, **columns: Any) -> dict[str, Any]:
    return {k: (dim, values, {"long_name": SEARCH_NAMES[k]}) for k, values in columns.items()}
