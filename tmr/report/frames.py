"""A sweep's Dataset as rows, with the columns that compare its three answers."""

import json
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmr.automaton.catalogue import named_rules
from tmr.automaton.families import parse_family
from tmr.config.sweep import Sweep
from tmr.config.variables import COLUMNS, VARIABLES


def sweep_of(dataset: xr.Dataset) -> Sweep:
    return _parse(dataset.attrs["config"])


@lru_cache(maxsize=32)
def _parse(config: str) -> Sweep:
    """Parsing evaluates the rule all over its grid, and a figure or table asks several times."""
    return Sweep.parse(json.loads(config))


def dimensions(dataset: xr.Dataset) -> list[str]:
    return [str(dim) for dim in dataset["samples"].dims]


def evenly(length: int, most: int) -> Any:
    """At most `most` indices, spread from the first to the last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def all_rows(dataset: xr.Dataset) -> pd.DataFrame:
    """One row for each place of the grid."""
    dims = dimensions(dataset)
    flat = with_comparisons(dataset.drop_dims("bin", errors="ignore"))
    others = [name for name in ("ell", "max_steps") if name in flat.coords and name not in dims]
    variables = [name for name in (*VARIABLES, *COLUMNS) if name in flat]
    return flat.to_dataframe(dims).reset_index()[[*dims, *others, *variables]]


def distinct_rows(dataset: xr.Dataset) -> pd.DataFrame:
    """The valid points. A rule that lacks a parameter appears once, with NaN for it."""
    rows, rules = all_rows(dataset), sweep_of(dataset).rule
    rows = rows[rows["samples"] > 0].copy()
    if not rules.is_list:
        return rows
    for parameter in rules.parameters:
        lacking = [family.name for family in rules.families if parameter not in family.parameters]
        rows.loc[rows["rule"].isin(lacking), parameter] = np.nan
    return rows.drop_duplicates(dimensions(dataset))


def with_comparisons(dataset: xr.Dataset) -> xr.Dataset:
    exact, error = dataset["exact_quality"], dataset["capped_time_se"]
    variance = exact * (1 - exact) / dataset["samples"]
    columns = {
        "quality_z": (dataset["quality"] - exact) / np.sqrt(variance.where(variance > 1e-20)),
        "capped_time_z": (dataset["capped_time"] - dataset["exact_capped_time"])
        / error.where(error > 0),
    }
    if "model_time" in dataset:
        measured = dataset["capped_time"]
        columns["model_error"] = dataset["model_time"] / measured.where(measured > 0) - 1
    if (published := _published_quality(dataset)).notnull().any():
        columns["published_quality"] = published
    return dataset.assign(columns)


def _published_quality(dataset: xr.Dataset) -> xr.DataArray:
    """Found by the rule's table, so that any spelling of a published rule has it."""
    sweep = sweep_of(dataset)
    known = {
        parse_family(name).at({}).key: rule.published_quality
        for name, rule in named_rules().items()
        if rule.published_quality and sweep.initial.name == "binomial"
    }
    keys = ["" if family.parameters else family.at({}).key for family in sweep.rule.families]
    values = [[known.get(key, {}).get(n, np.nan) for n in sweep.n.values()] for key in keys]
    published = xr.DataArray(values, dims=("rule", "n"))
    return published if sweep.rule.is_list else published.isel(rule=0)
