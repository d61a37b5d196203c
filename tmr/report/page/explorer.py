"""The data behind a sweep's interactive chart."""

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
from tmr.report.plot_axes import VARIABLE_LABELS, axis_label, wants_log_scale

_FIRST = (
    *("memory_time", "quality", "wrong_share", "undecided_share", "capped_time", "mean_time"),
    *OBSERVED,
)
_ON_A_LOG_AXIS = ("memory_time", "wrong_share", "undecided_share", "exact_wrong", "exact_undecided")
# The exact value of a count is a probability, so it stands beside the share.
_EXACT = {"wrong_share": "exact_wrong", "undecided_share": "exact_undecided"}


def explorer_data(dataset: xr.Dataset, most_points: int) -> dict[str, Any]:
    """The store's own values, unrounded and flattened in the order of the dimensions."""
    dims = dimensions(dataset)
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    total = math.prod(sizes.values())
    while math.prod(sizes.values()) > most_points:
        longest = max(sizes, key=sizes.__getitem__)
        sizes[longest] = sizes[longest] * 9 // 10
    kept = {dim: evenly(dataset.sizes[dim], size) for dim, size in sizes.items()}
    thinned = flattened(dataset).isel(kept).compute()
    columns = {str(name): each.variable.set_dims(sizes) for name, each in thinned.data_vars.items()}
    for name in () if is_observed(dataset) else ("wrong", "undecided"):
        columns[f"{name}_share"] = share(thinned, name).variable
        columns[f"{name}_share"].attrs = {"long_name": f"{name} / samples"}
    variables = {
        name: {"label": column.attrs.get("long_name", name), "values": _listed(column.values)}
        for name, column in columns.items()
        if np.isfinite(column.values).any() or name == "memory_time"
    }
    for name, variable in variables.items():
        exact = _EXACT.get(name, f"exact_{name}")
        has_exact = exact in variables and name not in ("wrong", "undecided")
        variable |= {
            "exact": exact if has_exact else None,
            "log": name in _ON_A_LOG_AXIS,
            "axisLabel": VARIABLE_LABELS.get(name, name),
        }
        if f"{name}_se" in variables:
            ends = interval(thinned, name)
            variable["interval"] = [_listed(end.variable.set_dims(sizes).values) for end in ends]
    derived = [name for name in other_coordinates(thinned) if name in sweep_info(dataset).formulas]
    # As in the sweep's own figure. The density of a symmetric rule would show only noise.
    has_crossings = "over" in sweep_info(dataset).observe and size_dimensions(dataset)
    first = ("binder", *_FIRST) if has_crossings else _FIRST
    shown = math.prod(sizes.values())
    return {
        "dims": [
            {
                "name": dim,
                "label": symbol(dim),
                "axisLabel": axis_label(dim, dataset),
                "values": thinned[dim].values.tolist(),
                "log": _is_log(dataset, dim),
            }
            for dim in dims
        ],
        "derived": [
            {
                "label": symbol(name),
                "values": _listed(thinned[name].variable.set_dims(sizes).values),
            }
            for name in derived
        ],
        "variables": variables,
        "choices": [
            name
            for name in dict.fromkeys([*first, *variables])
            if name in variables and not name.endswith(("_se", "_low", "_high"))
        ],
        "cutOff": np.flatnonzero(is_cut_off(thinned).values).tolist(),
        "note": f"Thinned to {shown:,} of {total:,} values; the store has them all."
        * (shown < total),
    }


def _listed(values: Any) -> list[Any]:
    """JSON has neither NaN nor infinity."""
    return [value if math.isfinite(value) else None for value in values.ravel().tolist()]


def _is_log(dataset: xr.Dataset, dim: str) -> bool:
    info = sweep_info(dataset)
    spec = info.observe.get("at") if dim not in dataset["samples"].dims else None
    spec = spec or info.keys.get(dim)
    if isinstance(spec, dict) and spec.get("spacing") == "log":
        return True
    return dim != "rule" and wants_log_scale(dataset[dim].values)
