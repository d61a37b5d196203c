"""The data behind a sweep's interactive chart, as `explorer.js` reads it."""

import math
from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.crossings import size_dimensions
from tmr.analysis.derived import is_cut_off, is_observed, share
from tmr.analysis.intervals import interval
from tmr.analysis.rows import dimensions, evenly, flattened, other_coordinates
from tmr.analysis.sweep_info import sweep_info
from tmr.analysis.wording import symbol
from tmr.config.variables import OBSERVED
from tmr.report.plot_axes import axis_label, variable_label, wants_log_scale

# The variables that come first in the chart's menu.
_FIRST_CHOICES = (
    "memory_time",
    "quality",
    "wrong_share",
    "undecided_share",
    "capped_time",
    "mean_time",
    *OBSERVED,
)
_ON_A_LOG_AXIS = ("memory_time", "wrong_share", "undecided_share", "exact_wrong", "exact_undecided")
_UNCERTAINTY_SUFFIXES = ("_se", "_low", "_high")
# The chart offers these counts as shares too. The exact value of a count is a probability, so it
# stands beside the share.
_COUNTS = ("wrong", "undecided")
_EXACT_OF_SHARE = {"wrong_share": "exact_wrong", "undecided_share": "exact_undecided"}


def explorer_data(dataset: xr.Dataset, most_points: int) -> dict[str, Any]:
    """Return a sweep's chart as data for JSON, thinned evenly to at most `most_points`.

    The values are the store's own, unrounded and flattened in the order of the dimensions.
    """
    full_sizes = {dim: dataset.sizes[dim] for dim in dimensions(dataset)}
    sizes = _thinned_sizes(full_sizes, most_points)
    kept = {dim: evenly(full_sizes[dim], size) for dim, size in sizes.items()}
    thinned = flattened(dataset).isel(kept).compute()

    variables = _variables(thinned, sizes, has_counts=not is_observed(dataset))
    formulas = sweep_info(dataset).formulas
    derived = [name for name in other_coordinates(thinned) if name in formulas]
    return {
        "dims": [_dimension(dim, dataset, thinned) for dim in sizes],
        "derived": [
            {"label": symbol(name), "values": _flat_list(thinned[name].variable, sizes)}
            for name in derived
        ],
        "variables": variables,
        "choices": _choices(dataset, list(variables)),
        "cutOff": np.flatnonzero(is_cut_off(thinned).values).tolist(),
        "note": _thinning_note(sizes, full_sizes),
    }


def _thinned_sizes(full_sizes: dict[str, int], most_points: int) -> dict[str, int]:
    """Shorten the longest dimension by a tenth at a time, until the points are few enough."""
    sizes = dict(full_sizes)
    while math.prod(sizes.values()) > most_points:
        longest = max(sizes, key=lambda dim: sizes[dim])
        sizes[longest] = sizes[longest] * 9 // 10
    return sizes


def _thinning_note(sizes: dict[str, int], full_sizes: dict[str, int]) -> str:
    shown = math.prod(sizes.values())
    total = math.prod(full_sizes.values())
    if shown == total:
        return ""
    return f"Thinned to {shown:,} of {total:,} values; the store has them all."


def _dimension(dim: str, dataset: xr.Dataset, thinned: xr.Dataset) -> dict[str, Any]:
    """Return the chart's description of a dimension."""
    return {
        "name": dim,
        "label": symbol(dim),
        "axisLabel": axis_label(dim, dataset),
        "values": thinned[dim].values.tolist(),
        "log": _has_log_axis(dataset, dim),
    }


def _has_log_axis(dataset: xr.Dataset, dim: str) -> bool:
    """Return whether the config spaces a dimension logarithmically, or its values call for that."""
    info = sweep_info(dataset)
    is_observed_time = dim not in dataset["samples"].dims
    if is_observed_time and info.observe.get("at"):
        configured = info.observe["at"]
    else:
        configured = info.keys.get(dim)
    if isinstance(configured, dict) and configured.get("spacing") == "log":
        return True
    return dim != "rule" and wants_log_scale(dataset[dim].values)


def _variables(thinned: xr.Dataset, sizes: dict[str, int], *, has_counts: bool) -> dict[str, Any]:
    """Return the chart's description of each variable that has values."""
    columns = _columns(thinned, has_counts=has_counts)
    variables = {}
    for name, column in columns.items():
        variables[name] = {
            "label": column.attrs.get("long_name", name),
            "values": _flat_list(column, sizes),
            "exact": _exact_name(name, columns),
            "log": name in _ON_A_LOG_AXIS,
            "axisLabel": variable_label(name, [thinned]),
        }
        if f"{name}_se" in columns:
            ends = interval(thinned, name)
            variables[name]["interval"] = [_flat_list(end.variable, sizes) for end in ends]
    return variables


def _columns(thinned: xr.Dataset, *, has_counts: bool) -> dict[str, xr.Variable]:
    """Return the variables that have a finite value, and the shares of the counts."""
    columns = {str(name): array.variable for name, array in thinned.data_vars.items()}
    if has_counts:
        for count in _COUNTS:
            column = share(thinned, count).variable
            column.attrs = {"long_name": f"{count} / samples"}
            columns[f"{count}_share"] = column
    # The memory time has a lower bound to show even if no run was lost.
    return {
        name: column
        for name, column in columns.items()
        if np.isfinite(column.values).any() or name == "memory_time"
    }


def _exact_name(name: str, columns: dict[str, xr.Variable]) -> str | None:
    """Return the column with the exact values of a variable, or None if there is none."""
    if name in _COUNTS:
        return None
    exact = _EXACT_OF_SHARE.get(name, f"exact_{name}")
    return exact if exact in columns else None


def _choices(dataset: xr.Dataset, names: list[str]) -> list[str]:
    """Return the variables of the chart's menu. The chart begins with the first."""
    preferred = list(_FIRST_CHOICES)
    # As in the sweep's own figure. The density of a symmetric rule would show only noise.
    if "over" in sweep_info(dataset).observe and size_dimensions(dataset):
        preferred.insert(0, "binder")
    in_order = dict.fromkeys([*preferred, *names])
    return [name for name in in_order if name in names and not name.endswith(_UNCERTAINTY_SUFFIXES)]


def _flat_list(variable: xr.Variable, sizes: dict[str, int]) -> list[Any]:
    """Return a value for each point, with None for NaN and infinity, which JSON lacks."""
    values = variable.set_dims(sizes).values.ravel().tolist()
    return [value if math.isfinite(value) else None for value in values]
