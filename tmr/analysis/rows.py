"""A sweep's Dataset as rows, with the columns that compare its three answers."""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmr.analysis.derived import is_valid, model_error, per_row, published_quality
from tmr.analysis.sweep_info import sweep_info
from tmr.config.sweep import Sweep

# Programs read a CSV table by position, so any other column comes after these.
_FIRST_COLUMNS = (
    *("samples", "correct", "wrong", "undecided", "quality", "quality_low", "quality_high"),
    *("mean_time", "mean_time_se", "capped_time", "capped_time_se", "model_time"),
    *("exact_quality", "exact_capped_time", "exact_mean_time"),
    *("model_error", "quality_z", "capped_time_z", "published_quality"),
)
_ROWS_AT_ONCE = 2**15
_WITHIN_A_POINT = ("bin", "bin_start", "bin_stop", "quantile")


def sweep_of(dataset: xr.Dataset) -> Sweep:
    """This reads the sweep's file of starts again. `sweep_info` does not."""
    return _parse(dataset.attrs["config"])


@lru_cache(maxsize=32)
def _parse(config: str) -> Sweep:
    return Sweep.parse(json.loads(config))


def dimensions(dataset: xr.Dataset) -> list[str]:
    return [str(dim) for dim in per_row(dataset).dims]


def other_coordinates(dataset: xr.Dataset) -> list[str]:
    """Those that follow from the dimensions, and those that a selection has fixed."""
    left_out = {*dataset.dims, *_WITHIN_A_POINT}
    names = [str(name) for name in dataset.coords if name not in left_out]
    return sorted(names, key=lambda name: (name == "max_steps", name == "n", name == "ell"))


def ignored_by(rule: str, dataset: xr.Dataset) -> set[str]:
    """The parameters of the other rules, and the names that only their formulas use."""
    info = sweep_info(dataset)
    if rule not in info.templates:
        return set()
    lacking = info.parameters - set(info.templates[rule].parameters)
    users: dict[Any, set[str]] = {}
    for name in other_coordinates(dataset):
        for dim in dataset[name].dims:
            users.setdefault(dim, set()).add(name)
    names = set(users) - set(Sweep.model_fields) - info.parameters
    return lacking | {name for name in names if users[name] <= lacking}


def evenly(length: int, most: int) -> Any:
    """At most `most` indices, spread from the first to the last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def flattened(dataset: xr.Dataset) -> xr.Dataset:
    """One value for each point: no histogram, and a variable for each quantile."""
    flat = dataset.drop_dims({"bin", "quantile"} - set(dimensions(dataset)), errors="ignore")
    if "time_quantile" not in dataset.data_vars or "time_quantile" in flat:
        return flat
    times = dataset["time_quantile"]
    return flat.assign(
        {
            f"time_quantile_{share}": times.isel(quantile=index, drop=True)
            for index, share in enumerate(dataset["quantile"].values.tolist())
        }
    )


class Rows:
    """A row for each place of the flattened grid. Only the rows that are asked for are made."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset, flat = dataset, flattened(dataset)
        self._sizes = dict(per_row(dataset).sizes)
        self._labels = [*self._sizes, *other_coordinates(flat)]
        self._variables = {name: flat.variables[name] for name in [*self._labels, *flat]}
        if (published := published_quality(flat)) is not None:
            self._variables["published_quality"] = published.variable

    def __len__(self) -> int:
        return int(np.prod([*self._sizes.values()]))

    def at(self, places: Any) -> pd.DataFrame:
        """The index holds the places."""
        shape = [*self._sizes.values()]
        along = dict(zip(self._sizes, np.unravel_index(places, shape or 1), strict=False))
        columns: dict[Any, Any] = {}
        for name, variable in self._variables.items():
            values = variable.values
            if variable.dims == tuple(self._sizes) and values.flags.c_contiguous:
                columns[name] = values.reshape(-1)[places]
            else:
                picked = values[(*(along[dim] for dim in variable.dims), ...)]
                columns[name] = np.broadcast_to(picked, len(places))
        columns |= _comparisons(columns)
        first = [name for name in _FIRST_COLUMNS if name in columns]
        order = dict.fromkeys([*self._labels, *first, *columns])
        return pd.DataFrame({name: columns[name] for name in order}, places, copy=False)

    def in_parts(self) -> Iterator[pd.DataFrame]:
        for start in range(0, len(self), _ROWS_AT_ONCE):
            yield self.at(np.arange(start, min(start + _ROWS_AT_ONCE, len(self))))

    def distinct_at(self, places: Any) -> pd.DataFrame:
        """With NaN for the parameters that a row's rule lacks."""
        rows = self.at(places)
        if "rule" not in rows or not sweep_info(self._dataset).parameters:
            return rows
        ignoring: dict[str, list[str]] = {}
        for rule in rows["rule"].unique():
            for name in ignored_by(rule, self._dataset) & set(rows):
                ignoring.setdefault(name, []).append(rule)
        return rows.assign(**{k: rows[k].mask(rows["rule"].isin(v)) for k, v in ignoring.items()})


def all_rows(dataset: xr.Dataset) -> pd.DataFrame:
    rows = Rows(dataset)
    return rows.at(np.arange(len(rows)))


def is_distinct(dataset: xr.Dataset, valid: xr.DataArray | None = None) -> xr.DataArray:
    """The valid places, less those where a rule repeats along a parameter that it lacks."""
    valid = is_valid(dataset) if valid is None else valid
    if "rule" not in dataset.coords or not sweep_info(dataset).parameters:
        return valid
    valid = valid.copy()
    rules = dataset["rule"].values.ravel()
    for at, rule in enumerate(rules if "rule" in valid.dims else rules[: len(rules) == 1]):
        if ignored := ignored_by(rule, dataset) & set(valid.dims):
            own = valid.variable.isel(rule=slice(at, at + 1), missing_dims="ignore")
            for dim in ignored:
                own.values[...] &= own.cumsum(dim).values == 1
    return valid


def distinct_rows(dataset: xr.Dataset) -> pd.DataFrame:
    """The valid points. A rule that lacks a parameter appears once, with NaN for it."""
    return Rows(dataset).distinct_at(np.flatnonzero(is_distinct(dataset).values))


def _comparisons(columns: dict[Any, Any]) -> dict[str, Any]:
    if "quality" not in columns or "capped_time" not in columns:
        return {}
    exact, error = columns["exact_quality"], columns["capped_time_se"]
    variance = exact * (1 - exact) / np.where(columns["samples"] > 0, columns["samples"], np.nan)
    spread = np.sqrt(np.where(variance > 1e-20, variance, np.nan))
    difference = columns["capped_time"] - columns["exact_capped_time"]
    found = {
        "quality_z": (columns["quality"] - exact) / spread,
        "capped_time_z": difference / np.where(error > 0, error, np.nan),
    }
    if "model_time" in columns:
        found["model_error"] = model_error(columns["model_time"], columns["capped_time"])
    return found
