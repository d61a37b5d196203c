"""Are the simulation's errors, against the exact values, what sampling error predicts?"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmr.analysis.check_scores import LEVEL, Scores, least_error, p_of_the_shape, p_of_the_worst
from tmr.analysis.observed_check import observed_scores
from tmr.analysis.outcome_check import outcome_scores
from tmr.analysis.rows import sweep_of
from tmr.analysis.wording import MISSING

_COLUMNS = [
    *("statistic", "points", "mean_z", "sd_z", "within_95", "p_shape", "p_worst", "verdict"),
    "least_error",
]
_IN_THE_SENTENCE = ("quality", "mean_time", "mean_density")
_SUITABLE = "two or more, and whole rounds of a file of starts."
_BLUNT = 0.25  # a check that would miss an error this large has shown nothing


def self_check(datasets: Iterable[xr.Dataset]) -> pd.DataFrame:
    """A row for each statistic that has points to test.

    `p_shape` is a Kolmogorov–Smirnov test of the z-scores against the normal distribution.
    `p_worst` is the worst point's two-sided probability, times the number of points.
    `least_error` is about the least error that they would notice, relative for a time.
    """
    fixed = [dataset for dataset in datasets if not _is_left_out(dataset)]
    scores = outcome_scores(fixed) | observed_scores(fixed)
    found = [_row(name, each) for name, each in scores.items() if len(each.tails)]
    return pd.DataFrame(found, columns=_COLUMNS)


def _is_left_out(dataset: xr.Dataset) -> bool:
    """`precision` stops a point by its own results, which bends their distribution a little."""
    return bool(sweep_of(dataset).precision)


def _has_exact_values(dataset: xr.Dataset) -> bool:
    names = {"exact_quality", "exact_mean_density"} & set(dataset.data_vars)
    return not _is_left_out(dataset) and any(dataset[name].notnull().any() for name in names)


def _row(statistic: str, scores: Scores) -> dict[str, Any]:
    p_worst = p_of_the_worst(scores)
    row = {"statistic": statistic, "points": len(scores.z), "p_worst": p_worst}
    is_consistent = p_worst >= LEVEL
    if len(scores.z):
        p_shape = p_of_the_shape(scores)
        is_consistent &= p_shape >= LEVEL
        row["mean_z"] = scores.z.mean()
        row["sd_z"] = scores.z.std()
        row["within_95"] = (np.abs(scores.z) <= 1.96).mean()
        row["p_shape"] = p_shape
    row["verdict"] = "consistent" if is_consistent else "inconsistent"
    row["least_error"] = least_error(scores)
    return row


def has_passed(check: pd.DataFrame) -> bool:
    """Whether no statistic has failed, however blunt its test was."""
    return bool((check["verdict"] == "consistent").all())


def show_error(statistic: str, error: float) -> str:
    """
    >>> show_error("quality", 0.00412), show_error("mean_time", 0.00412), show_error("quality", 2)
    ('0.0041', '0.41%', '–')
    """
    if not error < 1 and statistic != "susceptibility":  # the others cannot be off by as much
        return MISSING
    if statistic.endswith("_time"):
        return f"{_two_digits(100 * error)}%"
    return _two_digits(error)


def _two_digits(error: float) -> str:
    return np.format_float_positional(error, precision=2, fractional=False, trim="-")


def self_check_sentence(check: pd.DataFrame, datasets: Iterable[xr.Dataset]) -> str:
    """The verdict on the sweeps' `datasets`. The rows of `check` are its details."""
    datasets = list(datasets)
    left_out = [_is_left_out(dataset) for dataset in datasets]
    reason = 'it leaves out sweeps that set "precision"'
    if left_out and all(left_out):
        return f"Self-check not made: {reason}."
    if check.empty and any(map(_has_exact_values, datasets)):
        return "Self-check not made: no point with an exact value has suitable runs: " + _SUITABLE
    if check.empty:
        which = f"{reason}, and no other" if any(left_out) else "no"
        return f"Self-check not made: {which} point has an exact value to compare with."
    remark = f" Note that {reason}." * any(left_out)
    if not has_passed(check):
        odd = ", ".join(check["statistic"][check["verdict"] != "consistent"])
        return (
            "Self-check FAILED: the differences from exact values "
            f"are NOT consistent with sampling error, for {odd}.{remark}"
        )
    is_named = check["statistic"].isin(_IN_THE_SENTENCE)
    named = check[is_named] if is_named.any() else check[:1]
    if not named["least_error"].min() < _BLUNT:
        return f"Self-check inconclusive: there are too few runs. {_sharpness(named)}{remark}"
    return (
        "Self-check passed: the differences from exact values "
        f"are consistent with sampling error. {_sharpness(named)}{remark}"
    )


def _sharpness(rows: pd.DataFrame) -> str:
    errors = dict(zip(rows["statistic"], rows["least_error"], strict=True))
    seen = [f"{show_error(name, error)} in {name}" for name, error in errors.items() if error < 1]
    unseen = [name for name, error in errors.items() if not error < 1]
    sentences = []
    if seen:
        errors_seen = ", or of ".join(seen)
        sentences.append(f"It would have noticed an error common to all points of {errors_seen}.")
    if unseen:
        sentences.append(f"It could have missed any error in {' or '.join(unseen)}.")
    return " ".join(sentences)
