"""The data behind a sweep's interactive chart."""

import math
from typing import Any

import xarray as xr

from tmr.report.captions import symbol
from tmr.report.frames import dimensions, evenly


def explorer_data(dataset: xr.Dataset, most_points: int) -> dict[str, Any]:
    """The store's own values, unrounded and flattened in the order of the dimensions."""
    dims = dimensions(dataset)
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    total = math.prod(sizes.values())
    while math.prod(sizes.values()) > most_points:
        longest = max(sizes, key=sizes.__getitem__)
        sizes[longest] = sizes[longest] * 9 // 10
    kept = {dim: evenly(dataset.sizes[dim], size) for dim, size in sizes.items()}
    thinned = dataset.drop_dims("bin", errors="ignore").load().isel(kept)
    variables = {
        name: {
            "label": variable.attrs["long_name"],
            "values": [None if math.isnan(v) else v for v in variable.values.ravel().tolist()],
        }
        for name, variable in thinned.data_vars.items()
        if variable.notnull().any()
    }
    shown = math.prod(sizes.values())
    return {
        "dims": [
            {"name": d, "label": symbol(d), "values": thinned[d].values.tolist()} for d in dims
        ],
        "variables": variables,
        "note": f"Thinned to {shown:,} of {total:,} grid points; the store has them all."
        * (shown < total),
    }
