"""Are the simulation's errors, against the exact values, what sampling error predicts?"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from tmr.automaton.updates import PERFECT
from tmr.report.observed_check import UNSEEN_RUNS, observed_scores
from tmr.report.rows import Rows, evenly, is_distinct, sweep_of
from tmr.report.sweep_info import sweep_info

_LEVEL = 5e-4
# Below these, a z-score is not close to normal even for a perfect simulator.
_LEAST_VARIANCE, _LEAST_TIMED_RUNS = 5, 2000
# With more points than this, the test would detect that slight skew.
_MOST_POINTS = 10_000
_NEEDED = [
    *("samples", "correct", "wrong", "mean_time", "mean_time_se", "wrong_time", "wrong_time_se"),
    *("exact_quality", "exact_wrong", "exact_undecided", "exact_mean_time", "exact_wrong_time"),
]
_COLUMNS = ["statistic", "points", "mean_z", "sd_z", "within_95", "p_shape", "p_worst", "verdict"]


def self_check(datasets: Iterable[xr.Dataset]) -> pd.DataFrame:
    """A row for each statistic that has points to test.

    `p_shape` is a Kolmogorov–Smirnov test of the z-scores against the normal distribution.
    `p_worst` is the worst point's two-sided probability, times the number of points.
    """
    fixed = [dataset for dataset in datasets if not _is_left_out(dataset)]
    scores = _outcome_scores(fixed) | observed_scores(fixed)
    found = [_row(name, *pair) for name, pair in scores.items() if len(pair[1])]
    return pd.DataFrame(found, columns=_COLUMNS)


def _is_left_out(dataset: xr.Dataset) -> bool:
    """`precision` stops a point by its own results, which bends their distribution a little."""
    return bool(sweep_of(dataset).precision)


def _outcome_scores(datasets: list[xr.Dataset]) -> dict[str, tuple[Any, Any]]:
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


def _count_scores(count: Any, trials: Any, weight: Any, other: Any, drawn: Any) -> tuple[Any, Any]:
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
    return scores[is_normal], 2 * np.minimum(this_or_more, 1 - more)


def _at_least(count: Any, trials: Any, chance: Any) -> Any:
    inner = special.betainc(np.maximum(count, 1), np.maximum(trials - count + 1, 1), chance)
    return np.select([count <= 0, count > trials], [1, 0], inner)


def _time_scores(rows: pd.DataFrame, name: str, runs: Any) -> tuple[Any, Any]:
    error, spread = rows[name] - rows[f"exact_{name}"], rows[f"{name}_se"]
    usable = (runs >= _LEAST_TIMED_RUNS) & (spread > 0) & error.notna()
    one_long_run = rows["longest"] / runs
    is_normal = usable & rows["drawn"] & (spread >= 3 * one_long_run)
    # T is very skewed near η = ½, and a sample that lacks its long runs also understates its own
    # error. So the farthest scores are not normal, and are judged on heavier tails.
    beyond = (error.abs() - UNSEEN_RUNS * one_long_run * (error < 0)).clip(lower=0) / spread
    return (error / spread)[is_normal].to_numpy(), 2 * special.stdtr(30, -beyond[usable].to_numpy())


def _row(statistic: str, scores: Any, tails: Any) -> list[Any]:
    shape: list[Any] = [np.nan] * 4
    if len(scores):
        tested = scores[evenly(len(scores), _MOST_POINTS)]
        shape = [scores.mean(), scores.std(), (np.abs(scores) <= 1.96).mean(), _normality(tested)]
    worst = min(1.0, tails.min() * len(tails))
    is_odd = not worst >= _LEVEL or shape[-1] < _LEVEL
    return [statistic, len(scores), *shape, worst, "inconsistent" if is_odd else "consistent"]


def _normality(scores: Any) -> float:
    """Kolmogorov–Smirnov, as twice the one-sided probability, which is accurate when small."""
    count = len(scores)
    ahead = special.ndtr(np.sort(scores)) - np.arange(count) / count
    return min(1.0, 2 * special.smirnov(count, max(ahead.max(), 1 / count - ahead.min())))


def has_passed(check: pd.DataFrame) -> bool:
    return bool((check["verdict"] == "consistent").all())


def self_check_sentence(check: pd.DataFrame, datasets: Iterable[xr.Dataset]) -> str:
    """The verdict on the sweeps' `datasets`. The rows of `check` are its details."""
    left_out = [_is_left_out(dataset) for dataset in datasets]
    reason = 'it leaves out sweeps that set "precision"'
    if left_out and all(left_out):
        return f"Self-check not made: {reason}."
    if check.empty:
        which = f"{reason}, and no other" if any(left_out) else "no"
        return f"Self-check not made: {which} point has an exact value to compare with."
    remark = f" Note that {reason}." * any(left_out)
    if has_passed(check):
        return (
            "Self-check passed: the differences from exact values "
            f"are consistent with sampling error.{remark}"
        )
    odd = ", ".join(check["statistic"][check["verdict"] != "consistent"])
    return (
        "Self-check FAILED: the differences from exact values "
        f"are NOT consistent with sampling error, for {odd}.{remark}"
    )
