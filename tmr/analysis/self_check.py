"""The self-check: whether simulated values differ from exact ones only by sampling error.

This module makes the table of verdicts, and the sentence that sums it up.
"""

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
    "statistic",
    "points",
    "mean_z",
    "sd_z",
    "within_95",
    "p_shape",
    "p_worst",
    "verdict",
    "least_error",
]
_MAIN_STATISTICS = ("quality", "mean_time", "mean_density")  # the sentence tells of these
_TOO_LARGE_TO_MISS = 0.25  # a check that would miss an error this large has shown nothing
_LEAVES_OUT = 'it leaves out sweeps that set "precision"'


def self_check(datasets: Iterable[xr.Dataset]) -> pd.DataFrame:
    """Test the datasets, and return a row for each statistic that has points to test.

    `p_shape` is a Kolmogorov–Smirnov test of the z-scores against the normal distribution.
    `p_worst` is the worst point's two-sided probability, times the number of points.
    `least_error` is about the least error, common to all points, that these tests would notice.
    It is a share of the exact value for a time, and an absolute difference otherwise.
    """
    checked = [dataset for dataset in datasets if not _is_left_out(dataset)]
    all_scores = outcome_scores(checked) | observed_scores(checked)
    rows = [_row(name, scores) for name, scores in all_scores.items() if len(scores.tails) > 0]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _is_left_out(dataset: xr.Dataset) -> bool:
    """Return whether the sweep sets `precision`, which the check cannot allow for.

    `precision` stops a point according to its own results, which biases them a little.
    """
    return bool(sweep_of(dataset).precision)


def _row(statistic: str, scores: Scores) -> dict[str, Any]:
    """Make both tests on one statistic. Without z-scores, there is no test of the shape."""
    p_worst = p_of_the_worst(scores)
    row = {"statistic": statistic, "points": len(scores.z), "p_worst": p_worst}
    is_consistent = p_worst >= LEVEL
    if len(scores.z) > 0:
        p_shape = p_of_the_shape(scores)
        is_consistent = is_consistent and p_shape >= LEVEL
        row["mean_z"] = scores.z.mean()
        row["sd_z"] = scores.z.std()
        row["within_95"] = (np.abs(scores.z) <= 1.96).mean()
        row["p_shape"] = p_shape
    row["verdict"] = "consistent" if is_consistent else "inconsistent"
    row["least_error"] = least_error(scores)
    return row


def has_passed(check: pd.DataFrame) -> bool:
    """Return whether no statistic has failed, however blunt its test was."""
    return bool((check["verdict"] == "consistent").all())


def self_check_sentence(check: pd.DataFrame, datasets: Iterable[xr.Dataset]) -> str:
    """Return the verdict on the sweeps' `datasets` in words. `check` is their `self_check`."""
    datasets = list(datasets)
    checked = [dataset for dataset in datasets if not _is_left_out(dataset)]
    leaves_some_out = len(checked) < len(datasets)
    if leaves_some_out and not checked:
        return f"Self-check not made: {_LEAVES_OUT}."
    if check.empty:
        return f"Self-check not made: {_why_nothing_was_tested(checked, leaves_some_out)}."
    if leaves_some_out:
        return f"{_verdict(check, checked)} Note that {_LEAVES_OUT}."
    return _verdict(check, checked)


def _why_nothing_was_tested(checked: list[xr.Dataset], leaves_some_out: bool) -> str:
    if any(_has_exact_values(dataset) for dataset in checked):
        return (
            "no point with an exact value has suitable runs: "
            "two or more, and whole rounds of a file of starts"
        )
    if leaves_some_out:
        return f"{_LEAVES_OUT}, and no other point has an exact value to compare with"
    return "no point has an exact value to compare with"


def _has_exact_values(dataset: xr.Dataset) -> bool:
    names = {"exact_quality", "exact_mean_density"} & set(dataset.data_vars)
    return any(dataset[name].notnull().any() for name in names)


def _verdict(check: pd.DataFrame, checked: list[xr.Dataset]) -> str:
    """Say whether a check that has rows failed, was inconclusive or passed."""
    if not has_passed(check):
        failed = ", ".join(check["statistic"][check["verdict"] != "consistent"])
        return (
            "Self-check FAILED: the differences from exact values "
            f"are NOT consistent with sampling error, for {failed}."
        )
    is_main = check["statistic"].isin(_MAIN_STATISTICS)
    main_rows = check[is_main] if is_main.any() else check[:1]
    is_sharp = main_rows["least_error"].min() < _TOO_LARGE_TO_MISS
    if not is_sharp:
        has_realizations = any("realizations" in dataset.data_vars for dataset in checked)
        units = "runs or realizations" if has_realizations else "runs"
        return f"Self-check inconclusive: there are too few {units}. {_sharpness(main_rows)}"
    return (
        "Self-check passed: the differences from exact values "
        f"are consistent with sampling error. {_sharpness(main_rows)}"
    )


def _sharpness(rows: pd.DataFrame) -> str:
    """Say which errors the tests of these rows would have noticed."""
    noticed = []
    missed = []
    for statistic, error in zip(rows["statistic"], rows["least_error"], strict=True):
        if error < 1:
            noticed.append(f"{show_error(statistic, error)} in {statistic}")
        else:
            missed.append(statistic)
    sentences = []
    if noticed:
        errors = ", or of ".join(noticed)
        sentences.append(f"It would have noticed an error common to all points of {errors}.")
    if missed:
        sentences.append(f"It could have missed any error in {' or '.join(missed)}.")
    return " ".join(sentences)


def show_error(statistic: str, error: float) -> str:
    """Write a statistic's `least_error` with two digits, and as a percentage for a time.

    >>> show_error("quality", 0.00412), show_error("mean_time", 0.00412), show_error("quality", 2)
    ('0.0041', '0.41%', '–')
    """
    # Only the susceptibility can be off by 1 or more.
    is_possible = error < 1 or statistic == "susceptibility"
    if not is_possible:
        return MISSING
    if statistic.endswith("_time"):
        return f"{_two_digits(100 * error)}%"
    return _two_digits(error)


def _two_digits(error: float) -> str:
    return np.format_float_positional(error, precision=2, fractional=False, trim="-")
