"""The self-check's scores for the variables of `observe`, against their exact twins.

The *exact twin* of a variable such as `binder` is `exact_binder`. `check_scores` defines a score.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from tmr.analysis.check_scores import (
    HEAVY_TAILS,
    UNSEEN_RUNS,
    Scores,
    error_of_a_missing_outcome,
    exact_points_share_randomness,
    has_whole_rounds,
    is_so_for_a_neighbour,
    runs_in_a_round,
)
from tmr.analysis.intervals import freedom_of_error, independent_runs_of, realizations_of
from tmr.config.variables import OBSERVED

# A score is taken to be normal only if both of these limits are met.
# The standard error must be at least this many times the most that one run can move the mean.
_LEAST_ERROR_OVER_RUN_EFFECT = 5
# The binomial variance runs · p · (1 − p) must be at least this, for an exact mean p in 0..1.
_LEAST_VARIANCE = 500
_ROUNDING = 1e-9


def observed_scores(datasets: list[xr.Dataset]) -> dict[str, Scores]:
    """Return the scores of each observed variable that some dataset has with its exact twin."""
    scores = {}
    for name in OBSERVED:
        needed = {name, f"exact_{name}"}
        frames = [_testable_rows(each, name) for each in datasets if needed <= set(each.data_vars)]
        if not frames:
            continue
        rows = pd.concat(frames, ignore_index=True)
        # Sweeps may share a point, and two places of one sweep may be the same point.
        rows = rows.drop_duplicates(["value", "se", "exact", "runs"])
        scores[name] = _scores(rows)
    return scores


def _testable_rows(dataset: xr.Dataset, name: str) -> pd.DataFrame:
    """Return a row for each point and time at which a variable can be tested.

    The column `reach` is about the most by which one run's value can differ from the mean.
    `may_give_z` marks the rows that may enter the test of the shape. `runs` are those that
    count as independent, and `freedom` is that of an error from realizations, or else infinite.
    """
    exact = dataset[f"exact_{name}"]
    runs = independent_runs_of(dataset)
    is_testable = exact.notnull() & dataset[f"{name}_se"].notnull() & has_whole_rounds(dataset)
    indices = np.nonzero(is_testable.transpose(*exact.dims).values)

    def column(values: xr.DataArray) -> Any:
        return values.broadcast_like(exact).transpose(*exact.dims).values[indices]

    rows = pd.DataFrame(
        {
            "value": column(dataset[name]),
            "se": column(dataset[f"{name}_se"]),
            "exact": column(exact),
            "runs": column(runs),
        }
    )
    has_realizations = realizations_of(dataset) is not None
    rows["freedom"] = column(freedom_of_error(dataset, name)) if has_realizations else np.inf
    rows["tail_error"] = rows["se"]
    if exact_points_share_randomness(dataset) and name not in ("susceptibility", "binder"):
        if_missing = error_of_a_missing_outcome(rows["value"], rows["exact"], rows["freedom"] + 1)
        rows["tail_error"] = np.maximum(rows["se"], if_missing)
    # `share` is the exact mean, between 0 and 1, that limits how much the runs can scatter.
    if name == "susceptibility":
        share = column(dataset["exact_magnetization_2"])
        rows["reach"] = column(dataset["n"])
    elif name == "binder":
        share = column(dataset["exact_magnetization_2"])
        rows["reach"] = 1 / share**2
    else:
        share = rows["exact"]
        rows["reach"] = 1.0

    # The independent runs follow from a point's own error, so to choose by them would bias it.
    has_room = column(dataset["samples"]) * share * (1 - share) >= _LEAST_VARIANCE
    places = np.ravel_multi_index(indices, exact.shape)
    is_drawn = runs_in_a_round(dataset) == 1
    return rows.assign(may_give_z=has_room & _is_the_scored_time(dataset, places) & is_drawn)


def _is_the_scored_time(dataset: xr.Dataset, places: Any) -> Any:
    """Mark one time of each point, since all its times come from the same runs.

    Successive points take the times in turn, from the last one backwards.
    """
    is_users_own_name = "time" in dataset["samples"].dims
    time_count = 1 if is_users_own_name else dataset.sizes.get("time", 1)
    point, time = np.divmod(places, time_count)
    return time == (-1 - point) % time_count


def _scores(rows: pd.DataFrame) -> Scores:
    """Score the rows that `_testable_rows` gives."""
    difference = (rows["value"] - rows["exact"]).to_numpy()
    error = rows["se"].to_numpy()
    effect_of_a_run = (rows["reach"] / rows["runs"]).to_numpy()

    may_give_z = rows["may_give_z"].to_numpy(bool)
    is_wide = error >= _LEAST_ERROR_OVER_RUN_EFFECT * effect_of_a_run
    is_normal = np.zeros(len(rows), bool)
    is_normal[may_give_z] = is_so_for_a_neighbour(is_wide[may_give_z], rows["exact"][may_give_z])
    is_normal &= error > 0

    # A sample that lacks a rare kind of run is off, and also understates its own error.
    excused = UNSEEN_RUNS * effect_of_a_run + _ROUNDING
    unexcused = np.abs(difference) - excused
    tail_error = rows["tail_error"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        t_score = np.where(unexcused > 0, unexcused / tail_error, 0)
    of_realizations = rows["freedom"].to_numpy(float)
    freedom = np.minimum(rows["runs"].to_numpy() - 1, of_realizations).clip(max=HEAVY_TAILS)
    scores = Scores(
        z=difference[is_normal] / error[is_normal],
        z_error=error[is_normal],
        z_skew=effect_of_a_run[is_normal] / error[is_normal],
        tails=2 * special.stdtr(freedom, -t_score),
        tail_error=tail_error,
        excused=excused,
        freedom=freedom,
    )
    return scores.from_realizations(of_realizations[is_normal])
