"""Are the simulation's errors, against the exact values, what sampling error predicts?"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from tmr.report.frames import distinct_rows, evenly, sweep_of

_LEVEL = 1e-3
# Below these, a z-score is not close to normal even for a perfect simulator.
_LEAST_VARIANCE, _LEAST_CORRECT_RUNS = 5, 2000
# With more points than this, the test would detect that slight skew.
_MOST_POINTS = 10_000
_NEEDED = ["samples", "correct", "mean_time", "mean_time_se", "exact_quality", "exact_mean_time"]
_COLUMNS = ["statistic", "points", "mean_z", "sd_z", "within_95", "p_shape", "p_worst", "verdict"]


def self_check(datasets: Iterable[xr.Dataset]) -> pd.DataFrame:
    """A row for the quality and one for the time, where there are points to test.

    `p_shape` is a Kolmogorov–Smirnov test of the z-scores against the normal distribution.
    `p_worst` is the worst point's two-sided probability, times the number of points.
    """
    # `precision` stops a point by its own results, which bends their distribution a little.
    frames = [
        distinct_rows(dataset)[_NEEDED].dropna(subset="exact_quality")
        for dataset in datasets
        if dataset["exact_quality"].notnull().any() and not sweep_of(dataset).precision
    ]
    if not frames:
        return pd.DataFrame(columns=_COLUMNS)
    points = pd.concat(frames).drop_duplicates()  # sweeps may share a point
    rows = [_row("quality", *_quality_scores(points)), _row("mean_time", *_time_scores(points))]
    return pd.DataFrame([row for row in rows if row], columns=_COLUMNS)


def _quality_scores(points: pd.DataFrame) -> tuple[Any, Any]:
    samples, correct, exact = (
        points[k].to_numpy() for k in ("samples", "correct", "exact_quality")
    )
    below = stats.binom.cdf(correct - 1, samples, exact)
    at = stats.binom.pmf(correct, samples, exact)
    tails = 2 * np.minimum(below + at, stats.binom.sf(correct - 1, samples, exact))
    # A random place within the count's own probability makes the score exactly normal.
    spread = below + at * np.random.default_rng(0).random(len(at))
    scores = stats.norm.ppf(np.clip(spread, 1e-16, 1 - 1e-16))
    return scores[samples * exact * (1 - exact) >= _LEAST_VARIANCE], tails


def _time_scores(points: pd.DataFrame) -> tuple[Any, Any]:
    usable = points[(points["correct"] >= _LEAST_CORRECT_RUNS) & (points["mean_time_se"] > 0)]
    scores = ((usable["mean_time"] - usable["exact_mean_time"]) / usable["mean_time_se"]).to_numpy()
    # T is very skewed near η = ½, and a sample that lacks its long runs also understates its own
    # error. So the farthest scores are not normal, and are judged on heavier tails.
    return scores, 2 * stats.t.sf(np.abs(scores), df=30)


def _row(statistic: str, scores: Any, tails: Any) -> list[Any]:
    if not len(tails):
        return []
    shape: list[Any] = [np.nan] * 4
    if len(scores):
        tested = scores[evenly(len(scores), _MOST_POINTS)]
        within = (np.abs(scores) <= 1.96).mean()
        shape = [scores.mean(), scores.std(), within, stats.kstest(tested, "norm").pvalue]
    worst = min(1.0, tails.min() * len(tails))
    is_odd = not worst >= _LEVEL or shape[-1] < _LEVEL
    return [statistic, len(scores), *shape, worst, "inconsistent" if is_odd else "consistent"]


def self_check_sentence(check: pd.DataFrame) -> str:
    if check.empty:
        return "Self-check: no point has both an exact value and a fixed number of runs."
    details = [
        f"{row.statistic}: {row.points:,} z-scores, mean {row.mean_z:+.2f}, s.d. {row.sd_z:.2f}"
        for row in check.itertuples()
        if row.points > 1
    ]
    verdict = "are" if (check["verdict"] == "consistent").all() else "are NOT"
    sentence = (
        f"Self-check: the errors against exact values {verdict} consistent with sampling error"
    )
    return sentence + (f" ({'; '.join(details)})." if details else ".")
