"""The self-check's scores for the variables of `observe`, against their exact twins."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from tmr.analysis.check_scores import HEAVY_TAILS, UNSEEN_RUNS, Scores, is_so_for_a_neighbour
from tmr.analysis.rows import sweep_of
from tmr.config.variables import OBSERVED

# A score is close to normal if the error is this many times what one run could change, and if the
# exact mean leaves room for this much binomial variance.
_LEAST_ERROR, _LEAST_VARIANCE = 5, 500
_ROUNDING = 1e-9


def observed_scores(datasets: list[xr.Dataset]) -> dict[str, Scores]:
    found = {}
    for name in OBSERVED:
        tested = [each for each in datasets if {name, f"exact_{name}"} <= set(each.data_vars)]
        if tested:
            rows = pd.concat([_rows(each, name) for each in tested], ignore_index=True)
            # Sweeps may share a point, and two places of one sweep may be the same point.
            found[name] = _scores(rows.drop_duplicates(["value", "se", "exact", "runs"]))
    return found


def _scores(rows: pd.DataFrame) -> Scores:
    error = (rows["value"] - rows["exact"]).to_numpy()
    spread = rows["se"].to_numpy()
    one_run = (rows["reach"] / rows["runs"]).to_numpy()

    is_normal = rows["is_chosen"].to_numpy(bool, copy=True)
    is_wide = spread >= _LEAST_ERROR * one_run
    is_normal[is_normal] = is_so_for_a_neighbour(is_wide[is_normal], rows["exact"][is_normal])
    is_normal &= spread > 0

    # A sample that lacks a rare kind of run is off, and also understates its own error.
    excused = UNSEEN_RUNS * one_run + _ROUNDING
    beyond = np.abs(error) - excused
    with np.errstate(divide="ignore", invalid="ignore"):
        student = np.where(beyond > 0, beyond / spread, 0)
    freedom = np.minimum(rows["runs"].to_numpy() - 1, HEAVY_TAILS)
    return Scores(
        z=error[is_normal] / spread[is_normal],
        z_error=spread[is_normal],
        z_skew=one_run[is_normal] / spread[is_normal],
        tails=2 * special.stdtr(freedom, -student),
        tail_error=spread,
        excused=excused,
        freedom=freedom,
    )


def _rows(dataset: xr.Dataset, name: str) -> pd.DataFrame:
    """`reach` is about the most by which one run's value can differ from the mean."""
    start, exact, runs = sweep_of(dataset).initial, dataset[f"exact_{name}"], dataset["samples"]
    # Own starts are taken in turn. Only whole rounds of them have the exact values as their mean,
    # and those scatter less than drawn starts do.
    listed = 0 if start.placement else start.count_listed(dataset["n"].values.item(0))
    usable = exact.notnull() & dataset[f"{name}_se"].notnull() & (runs % (listed or 1) == 0)
    places = np.nonzero(usable.transpose(*exact.dims).values)

    def at_places(values: xr.DataArray) -> Any:
        return values.broadcast_like(exact).transpose(*exact.dims).values[places]

    rows = pd.DataFrame(
        {"value": at_places(dataset[name]), "se": at_places(dataset[f"{name}_se"])}
        | {"exact": at_places(exact), "runs": at_places(runs), "reach": 1.0}
    )
    share = rows["exact"]
    if name in ("susceptibility", "binder"):
        share = at_places(dataset["exact_magnetization_2"])
        rows["reach"] = at_places(dataset["n"]) if name == "susceptibility" else 1 / share**2
    # The times of a point come from the same runs, so only one of them gives a score.
    times = dataset.sizes.get("time", 1) if "time" not in runs.dims else 1
    point, time = np.divmod(np.ravel_multi_index(places, exact.shape), times)
    has_room = rows["runs"] * share * (1 - share) >= _LEAST_VARIANCE
    return rows.assign(is_chosen=has_room & (time == (-1 - point) % times) & (listed <= 1))
