"""The self-check's scores for the outcomes and the times of judged runs."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from tmr.analysis.check_scores import HEAVY_TAILS, UNSEEN_RUNS, Scores, is_so_for_a_neighbour
from tmr.analysis.rows import Rows, is_distinct, sweep_of
from tmr.analysis.sweep_info import sweep_info
from tmr.automaton.updates import PERFECT

# Below these, a z-score is not close to normal even for a perfect simulator.
_LEAST_VARIANCE, _LEAST_TIMED_RUNS = 5, 2000
_NEEDED = [
    *("samples", "correct", "wrong", "mean_time", "mean_time_se", "wrong_time", "wrong_time_se"),
    *("exact_quality", "exact_wrong", "exact_undecided", "exact_mean_time", "exact_wrong_time"),
]


def outcome_scores(datasets: list[xr.Dataset]) -> dict[str, Scores]:
    frames = [
        _testable(dataset)
        for dataset in datasets
        if "exact_quality" in dataset and dataset["exact_quality"].notnull().any()
    ]
    if not frames:
        return {}
    rows = pd.concat(frames, ignore_index=True)
    # Sweeps may share a point, and two densities may give the same ℓ.
    rows = rows[~pd.util.hash_pandas_object(rows[_NEEDED], index=False).duplicated()]
    right, wrong, undecided = (rows[f"exact_{name}"] for name in ("quality", "wrong", "undecided"))
    failing, failed = (wrong + undecided).fillna(1 - right), rows["samples"] - rows["correct"]
    return {
        "quality": _count_scores(rows["correct"], rows["samples"], right, failing, rows["drawn"]),
        "mean_time": _time_scores(rows, "mean_time", rows["correct"]),
        # Among the failed runs, so that it does not repeat the test of the quality.
        "wrong": _count_scores(rows["wrong"], failed, wrong, undecided, rows["drawn"]),
        "wrong_time": _time_scores(rows, "wrong_time", rows["wrong"]),
    }


def _testable(dataset: xr.Dataset) -> pd.DataFrame:
    start, info = sweep_of(dataset).initial, sweep_info(dataset)
    # Own starts are taken in turn. Only whole rounds of them have the exact values as their mean,
    # and those scatter less than drawn starts do.
    listed = 0 if start.placement else start.count_listed(dataset["n"].values.item(0))
    usable = is_distinct(dataset) & dataset["exact_quality"].notnull()
    usable &= dataset["samples"] % (listed or 1) == 0
    needed = dataset[[name for name in _NEEDED if name in dataset.data_vars]]
    rows = Rows(needed).at(np.flatnonzero(usable.values))
    # Outside the plain setting, a rare run may linger up to the limit, as a stripe does in noise.
    keys = {"noise", "alpha"} & set(dataset.coords) - info.parameters
    is_imperfect = any((dataset[key] != getattr(PERFECT, key)).any() for key in keys)
    lingers = bool(is_imperfect or info.updating or info.ending)
    return rows.reindex(columns=_NEEDED).assign(
        drawn=listed <= 1, longest=rows["max_steps"] * lingers
    )


def _count_scores(count: Any, trials: Any, weight: Any, other: Any, drawn: Any) -> Scores:
    """For a binomial count with the odds `weight` to `other`."""
    usable = ((trials > 0) & (weight + other > 0)).to_numpy()
    count, trials, weight, other, drawn = (
        column.to_numpy()[usable] for column in (count, trials, weight, other, drawn)
    )
    # The rarer outcome has the more accurate chance.
    is_rarer = weight <= other
    rare = np.where(is_rarer, count, trials - count)
    chance = np.minimum(weight, other) / (weight + other)
    this_or_more, more = (_at_least(least, trials, chance) for least in (rare, rare + 1))
    # A random place within the count's own probability makes the score exactly normal.
    above = more + (this_or_more - more) * np.random.default_rng(0).random(len(rare))
    scores = special.ndtri(np.clip(above, 1e-16, 1 - 1e-16)) * np.where(is_rarer, -1, 1)
    is_normal = drawn & (trials * chance * (1 - chance) >= _LEAST_VARIANCE)
    # Where the rare outcome is hardly expected, it still takes a few runs to show an error.
    error = np.sqrt(chance * (1 - chance) / trials + 2 / trials**2.0)
    return Scores(
        z=scores[is_normal],
        z_error=error[is_normal],
        z_skew=np.zeros(is_normal.sum()),
        tails=2 * np.minimum(this_or_more, 1 - more),
        tail_error=error,
        excused=np.zeros(len(error)),
    )


def _at_least(count: Any, trials: Any, chance: Any) -> Any:
    inner = special.betainc(np.maximum(count, 1), np.maximum(trials - count + 1, 1), chance)
    return np.select([count <= 0, count > trials], [1, 0], inner)


def _time_scores(rows: pd.DataFrame, name: str, runs: Any) -> Scores:
    usable = (runs >= _LEAST_TIMED_RUNS) & (rows[f"{name}_se"] > 0)
    usable &= rows[name].notna() & (rows[f"exact_{name}"] > 0)
    rows = rows[usable]
    runs = runs[usable].to_numpy()
    exact = rows[f"exact_{name}"].to_numpy()
    # All of these are relative to the exact time.
    error = rows[name].to_numpy() / exact - 1
    spread = rows[f"{name}_se"].to_numpy() / exact
    one_long_run = rows["longest"].to_numpy() / runs / exact

    is_normal = rows["drawn"].to_numpy() & is_so_for_a_neighbour(spread >= 3 * one_long_run, exact)
    # An exponential time has a skewness of 2, and a few long runs raise it with the spread.
    skew = 2 / np.sqrt(runs) + 3 * spread + one_long_run / spread
    # A sample that lacks its long runs is too low, and also understates its own error.
    excused = UNSEEN_RUNS * one_long_run
    beyond = np.maximum(np.abs(error) - excused * (error < 0), 0) / spread
    return Scores(
        z=(error / spread)[is_normal],
        z_error=spread[is_normal],
        z_skew=skew[is_normal],
        tails=2 * special.stdtr(HEAVY_TAILS, -beyond),
        tail_error=spread,
        excused=excused,
        freedom=HEAVY_TAILS,
    )
