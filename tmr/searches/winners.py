"""Complete a search, measure its winners, and make its dataset.

The winners are measured as a sweep measures any rule, on starts that the search never saw.
"""

import json
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr

from tmr.automaton.starts.given import Given
from tmr.automaton.tables import Table
from tmr.config.search import Search
from tmr.config.sweep import Sweep
from tmr.config.variables import SEARCH_NAMES
from tmr.errors import RunError
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.counting_forms import CountingTemplate
from tmr.parsing.rules.parser import parse_rule
from tmr.searches.engine import WorkDone, run_missing_jobs, stored_state
from tmr.searches.problem import SearchProblem, part_of_file
from tmr.searches.state import SearchState
from tmr.storage.ledger import Ledger
from tmr.storage.netcdf import fit_for_netcdf
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.planning.grid import point_at
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import Runner

# The named rules, such as GKL, are measured for comparison, each with at most this many runs.
_MOST_SAMPLES_OF_NAMED = 10**5


def complete(
    ledger: Ledger,
    search: Search,
    seed: int,
    runner: Callable[[], Runner],
    label: str = "Searching",
) -> WorkDone:
    """Fill the ledger with all that `search_dataset` needs, and return what that took.

    Each batch that measures a rule counts as a job.
    """
    problem = SearchProblem.of(search, seed)
    state, searching = run_missing_jobs(ledger, problem, search.budget, runner, label)
    sweeps = measuring_sweeps(search, state, with_cells=True)
    measuring = run_missing(ledger, sweeps, seed, lambda: nullcontext(runner()))
    return WorkDone(searching.runs + measuring.runs, searching.jobs + measuring.batches)


def measuring_sweeps(
    search: Search, state: SearchState, *, with_cells: bool = False
) -> list[Sweep]:
    """Return a sweep of the winners, and one of the named tables if any fit the search.

    Starts from a file are only named, unless `with_cells` asks for sweeps that can be run.
    """
    setting = _sweep_setting(search, with_cells=with_cells)
    winners = [search.rule_of(name) for name in state.ranking.leaders(search.keep)]
    named_tables = [_rule_of_rival(search, name) for name in _named_tables(search)]
    sweeps = []
    if winners:
        sweeps.append(Sweep.parse(setting | {"rule": winners}))
    if named_tables:
        samples = min(setting["samples"], _MOST_SAMPLES_OF_NAMED)
        sweeps.append(Sweep.parse(setting | {"rule": named_tables, "samples": samples}))
    return sweeps


def _sweep_setting(search: Search, *, with_cells: bool) -> dict[str, Any]:
    """Return all keys but `rule` of a sweep in the search's setting, on starts it never saw."""
    setting = {key: value for key, value in search.resolved().items() if key in Sweep.model_fields}
    for name, values in (search.parameters | search.user_variables).items():
        setting[name] = values.spec
    if isinstance(search.initial, Given):
        fresh_starts = part_of_file(search.initial, is_fresh=True, with_cells=with_cells)
        setting["initial"] = fresh_starts
        if point_at(search).is_deterministic:
            # A start's second run would say nothing new, and only narrow the interval.
            setting["samples"] = min(search.samples, fresh_starts.count)
    setting["exact"] = False
    return setting


def _named_tables(search: Search) -> list[str]:
    """Return the names of the deterministic tables that fit the search's lattice and its task.

    Counting rules are left out, although they become tables on a lattice.
    """
    names = []
    for name in named_rules():
        template = parse_rule(name)
        rule = template.fixed
        if isinstance(template, CountingTemplate) or not isinstance(rule, Table):
            continue
        is_admissible = (rule.table[0], rule.table[-1]) == search.task.after_uniform_states
        if is_admissible and rule.dimensions == search.dimensions and rule.is_deterministic:
            names.append(name)
    return names


def _rule_of_rival(search: Search, name: str) -> Any:
    """Return the rule in which a named table takes the place of a winner. It has that name."""
    if not search.has_schedule:
        return name
    return search.rule_with(name) | {"name": name}


def search_dataset(ledger: Ledger, search: Search, seed: int) -> xr.Dataset:
    """Return the result of a completed search: its winners by rank, and its progress by stage."""
    state = stored_state(ledger, SearchProblem.of(search, seed), search.budget)
    if state is None:
        raise RunError("the ledger lacks stages of this search. Was it replaced? Run again.")
    winners_sweep, *named_sweeps = measuring_sweeps(search, state)
    winners = _measured_by_rule(ledger, winners_sweep, seed)
    named_results = {}
    for sweep in named_sweeps:
        named_results.update(_values_by_rule(_measured_by_rule(ledger, sweep, seed)))

    names = state.ranking.leaders(search.keep)
    dataset = winners.drop_vars(["rule", "model_time"], errors="ignore").rename_dims(rule="rank")
    dataset = dataset.assign_coords(
        rank=_variable("rank", "rank", np.arange(1, len(names) + 1)),
        stage=_variable("stage", "stage", np.arange(1, len(state.runs_spent) + 1)),
    )
    dataset = dataset.assign(
        hex=_variable("hex", "rank", np.array(names, object)),
        runs_spent=_variable("runs_spent", "stage", state.runs_spent),
        best_quality=_variable("best_quality", "stage", state.best_quality),
    )
    dataset.attrs["config"] = json.dumps(search.resolved())
    dataset.attrs["named_rules"] = json.dumps(named_results)
    other_variables = [name for name in dataset if name != "hex"]
    return fit_for_netcdf(dataset[["hex", *other_variables]])


def _measured_by_rule(ledger: Ledger, sweep: Sweep, seed: int) -> xr.Dataset:
    """Return a measuring sweep's dataset, with `rule` as its only dimension."""
    dataset = sweep_dataset(ledger, sweep, seed)
    return dataset.squeeze([dim for dim in dataset.dims if dim != "rule"])


def _values_by_rule(dataset: xr.Dataset) -> dict[str, dict[Any, Any]]:
    """Return each rule's variables as plain Python values, for JSON."""
    by_rule = {}
    for row, rule in enumerate(dataset["rule"].values):
        by_rule[str(rule)] = {name: dataset[name].values[row].item() for name in dataset.data_vars}
    return by_rule


def _variable(name: str, dim: str, values: Any) -> tuple[str, Any, dict[str, str]]:
    """Return one of a search's own variables as xarray takes it, with its long name."""
    return dim, values, {"long_name": SEARCH_NAMES[name]}
