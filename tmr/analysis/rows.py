"""A sweep's Dataset as the rows of a table.

The rows gain columns that compare the simulation with the exact values and with the model.

A *place* is a row's index in the flattened grid. Here the observed times, if there are any, count
as one more axis of that grid. A place is *valid* if it has results.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmr.analysis.derived import is_valid, model_error, per_row, published_quality
from tmr.analysis.sweep_info import sweep_info
from tmr.automaton.settings import SETTINGS
from tmr.config.sweep import Sweep
from tmr.config.variables import EACH, REALIZATION, REALIZATION_VARIABLES
from tmr.measurements.intervals import signed_normal_score

# Programs read a CSV table by position, so any other column comes after these.
_FIRST_COLUMNS = (
    "samples",
    "correct",
    "wrong",
    "undecided",
    "quality",
    "quality_low",
    "quality_high",
    "mean_time",
    "mean_time_se",
    "capped_time",
    "capped_time_se",
    "model_time",
    "exact_quality",
    "exact_capped_time",
    "exact_mean_time",
    "model_error",
    "quality_z",
    "capped_time_z",
    "published_quality",
)
_ROWS_AT_ONCE = 2**15
_WITHIN_A_POINT = ("bin", "bin_start", "bin_stop", "quantile")  # coordinates that label no row
_LAST_COORDINATES = ("ell", "n", "max_steps")
_FOR_POOLED_SCORES = {"realizations", "independent_runs", "quality_se"}
_LEAST_VARIANCE = 1e-20  # a smaller one is a rounded 0, and gives no z-score


def sweep_of(dataset: xr.Dataset) -> Sweep:
    """Return the sweep that made a dataset.

    This reads the sweep's file of starts again. `sweep_info` does not.
    """
    return _parse_sweep(dataset.attrs["config"])


@lru_cache(maxsize=32)
def _parse_sweep(config: str) -> Sweep:
    return Sweep.parse(json.loads(config))


def dimensions(dataset: xr.Dataset) -> list[str]:
    """Return the dimensions over which the rows run."""
    return [str(dim) for dim in per_row(dataset).dims]


def other_coordinates(dataset: xr.Dataset) -> list[str]:
    """Return the coordinates that follow from the dimensions, or that a selection has fixed."""
    left_out = {*dataset.dims, *_WITHIN_A_POINT}
    if "realizations" in dataset.data_vars:
        left_out.add(REALIZATION)  # to select one changes no pooled estimate
    names = [str(name) for name in dataset.coords if name not in left_out]
    first = [name for name in names if name not in _LAST_COORDINATES]
    last = [name for name in _LAST_COORDINATES if name in names]
    return first + last


def ignored_by(rule: str, dataset: xr.Dataset) -> set[str]:
    """Return the names that have no effect on one rule of a sweep.

    They are the parameters of the other rules, and the names that only their formulas use.
    """
    info = sweep_info(dataset)
    if rule not in info.templates:
        return set()
    foreign_parameters = info.parameters - set(info.templates[rule].parameters)

    computed_from: dict[Any, set[str]] = defaultdict(set)
    for coordinate in other_coordinates(dataset):
        for dim in dataset[coordinate].dims:
            computed_from[dim].add(coordinate)
    # A dimension that is named like a task, realizations or an unused setting is the user's.
    unused_settings = SETTINGS.keys() - info.settings.keys()
    keys = set(Sweep.model_fields) - {"realizations", "task", *unused_settings}
    users_names = set(computed_from) - keys - info.parameters
    foreign_names = {name for name in users_names if computed_from[name] <= foreign_parameters}
    return foreign_parameters | foreign_names


def evenly(length: int, most: int) -> Any:
    """Return at most `most` indices into `length` items, spread from the first to the last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def pooled_only(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset without the estimates of single realizations."""
    each = [name for name in EACH.values() if name in dataset.data_vars]
    if not each:
        return dataset
    return dataset.drop_vars([*each, REALIZATION], errors="ignore")


def flattened(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with one value of each variable for each row.

    Histograms and single realizations are dropped, and each quantile of the time becomes a
    variable of its own.
    """
    dataset = pooled_only(dataset)
    # A dimension of the user's may have one of these names.
    within_a_point = {"bin", "quantile"} - set(dimensions(dataset))
    flat = dataset.drop_dims(within_a_point, errors="ignore")
    if "time_quantile" not in dataset.data_vars or "time_quantile" in flat:
        return flat
    times = dataset["time_quantile"]
    quantiles = {}
    for index, share in enumerate(dataset["quantile"].values.tolist()):
        quantiles[f"time_quantile_{share}"] = times.isel(quantile=index, drop=True)
    return flat.assign(quantiles)


class Rows:
    """A dataset as a table, with a row for each place of the flattened grid.

    Only the rows that are asked for are made.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset
        self._has_realizations = _FOR_POOLED_SCORES.issubset(dataset.data_vars)
        flat = flattened(dataset)
        self._sizes = dict(per_row(dataset).sizes)
        self._labels = [*self._sizes, *other_coordinates(flat)]
        self._variables = {name: flat.variables[name] for name in [*self._labels, *flat]}
        published = published_quality(flat)
        if published is not None:
            self._variables["published_quality"] = published.variable

    def __len__(self) -> int:
        return int(np.prod(list(self._sizes.values())))

    def at(self, places: Any) -> pd.DataFrame:
        """Return the rows at these places, which become their index."""
        columns = self._variables_at(places)
        columns |= _comparisons(columns, has_realizations=self._has_realizations)
        first = [name for name in _FIRST_COLUMNS if name in columns]
        middle = [name for name in columns if name not in REALIZATION_VARIABLES]
        order = dict.fromkeys([*self._labels, *first, *middle, *columns])
        return pd.DataFrame({name: columns[name] for name in order}, index=places, copy=False)

    def _variables_at(self, places: Any) -> dict[Any, Any]:
        """Pick each variable's values at these places, without spreading any over the grid."""
        shape = list(self._sizes.values()) or [1]  # a single point may have no dimension
        indices = dict(zip(self._sizes, np.unravel_index(places, shape), strict=False))
        columns = {}
        for name, variable in self._variables.items():
            values = variable.values
            if variable.dims == tuple(self._sizes) and values.flags.c_contiguous:
                columns[name] = values.reshape(-1)[places]
            else:
                own_indices = [indices[dim] for dim in variable.dims]
                picked = values[*own_indices, ...]  # the dots keep a scalar an array
                columns[name] = np.broadcast_to(picked, len(places))
        return columns

    def in_parts(self) -> Iterator[pd.DataFrame]:
        """Yield all the rows in order, in parts that take little memory."""
        for first in range(0, len(self), _ROWS_AT_ONCE):
            stop = min(first + _ROWS_AT_ONCE, len(self))
            yield self.at(np.arange(first, stop))

    def distinct_at(self, places: Any) -> pd.DataFrame:
        """Return the rows at these places, with NaN for the parameters that a row's rule lacks."""
        rows = self.at(places)
        if "rule" not in rows or not sweep_info(self._dataset).parameters:
            return rows
        rules_that_ignore = defaultdict(list)
        for rule in rows["rule"].unique():
            for name in ignored_by(rule, self._dataset) & set(rows):
                rules_that_ignore[name].append(rule)
        masked = {}
        for name, rules in rules_that_ignore.items():
            masked[name] = rows[name].mask(rows["rule"].isin(rules))
        return rows.assign(**masked)


def all_rows(dataset: xr.Dataset) -> pd.DataFrame:
    """Return a row for every place of the grid, valid or not."""
    rows = Rows(dataset)
    return rows.at(np.arange(len(rows)))


def distinct_rows(dataset: xr.Dataset) -> pd.DataFrame:
    """Return the valid points. A rule that lacks a parameter appears once, with NaN for it."""
    places = np.flatnonzero(is_distinct(dataset).values)
    return Rows(dataset).distinct_at(places)


def is_distinct(dataset: xr.Dataset, valid: xr.DataArray | None = None) -> xr.DataArray:
    """Mark the valid places that do not merely repeat another.

    A rule has the same results all along the axis of a parameter that it lacks. Only the first
    valid place along such an axis is marked.
    """
    if valid is None:
        valid = is_valid(dataset)
    if "rule" not in dataset.coords or not sweep_info(dataset).parameters:
        return valid
    distinct = valid.copy()
    rules = dataset["rule"].values.ravel()
    if "rule" not in valid.dims and len(rules) != 1:
        return distinct  # the rules lie along some other dimension
    for index, rule in enumerate(rules):
        ignored_dims = ignored_by(rule, dataset) & set(valid.dims)
        if not ignored_dims:
            continue
        # This is a view, so writing to it changes `distinct`.
        of_rule = distinct.variable.isel(rule=slice(index, index + 1), missing_dims="ignore")
        for dim in ignored_dims:
            is_first_valid = of_rule.cumsum(dim).values == 1
            of_rule.values[...] &= is_first_valid
    return distinct


def _comparisons(columns: dict[Any, Any], *, has_realizations: bool) -> dict[str, Any]:
    """Return the z-scores of judged runs against the exact values, and the model's error."""
    if "quality" not in columns or "capped_time" not in columns:
        return {}
    exact_quality = columns["exact_quality"]
    runs = columns["independent_runs" if has_realizations else "samples"]
    variance = exact_quality * (1 - exact_quality) / _nan_unless_above(runs, 0)
    if has_realizations:  # they may all agree, and then have no scatter of their own
        variance = np.maximum(variance, columns["quality_se"] ** 2)
    quality_error = np.sqrt(_nan_unless_above(variance, _LEAST_VARIANCE))
    time_difference = columns["capped_time"] - columns["exact_capped_time"]
    comparisons = {
        "quality_z": (columns["quality"] - exact_quality) / quality_error,
        "capped_time_z": time_difference / _nan_unless_above(columns["capped_time_se"], 0),
    }
    if has_realizations:
        # Few realizations give Student's t. A z-score is the normal value that is as rare.
        for name, student in comparisons.items():
            comparisons[name] = signed_normal_score(student, columns["realizations"] - 1.0)
    if "model_time" in columns:
        comparisons["model_error"] = model_error(columns["model_time"], columns["capped_time"])
    return comparisons


def _nan_unless_above(values: Any, bound: float) -> Any:
    return np.where(values > bound, values, np.nan)
