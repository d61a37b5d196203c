"""The self-check's scores for the outcomes and the times of judged runs.

`check_scores` defines a score, and has the tests that are made on the scores.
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
from tmr.analysis.rows import Rows, is_distinct, sweep_of
from tmr.analysis.sweep_info import sweep_info
from tmr.automaton.tasks import DENSITY
from tmr.measurements.realizations import freedom_of_mean

# Below these, a z-score is not close to normal even for a perfect simulator.
_LEAST_VARIANCE = 5  # the binomial variance of a count of runs
_LEAST_POOLED_VARIANCE = 50  # likewise, where the count's error comes from realizations
_LEAST_TIMED_RUNS = 2000  # the number of runs behind a mean time
# A mean time's standard error, divided by what one run that lasts to the step limit adds to it.
_LEAST_ERROR_OVER_RUN_EFFECT = 3

_NEEDED = [
    "samples",
    "correct",
    "wrong",
    "mean_time",
    "mean_time_se",
    "wrong_time",
    "wrong_time_se",
    "exact_quality",
    "exact_wrong",
    "exact_undecided",
    "exact_mean_time",
    "exact_wrong_time",
]
_OF_REALIZATIONS = ["realizations", "independent_runs", "quality_se", "wrong_se"]


def outcome_scores(datasets: list[xr.Dataset]) -> dict[str, Scores]:
    """Return the scores of the counts of correct and of wrong runs, and of their mean times."""
    frames = [_testable_rows(dataset) for dataset in datasets if _has_exact_quality(dataset)]
    if not frames:
        return {}
    rows = pd.concat(frames, ignore_index=True)
    # Sweeps may share a point, and two densities may give the same ℓ.
    is_repeated = pd.util.hash_pandas_object(rows[_NEEDED], index=False).duplicated()
    rows = rows[~is_repeated]

    quality, wrong = _scores_of_independent_runs(rows[~rows["is_shared"]])
    shared = rows[rows["is_shared"]]
    pooled_quality = _share_scores(shared, "correct", "exact_quality", shared["quality_se"])
    wrong_error = shared["wrong_se"] / shared["samples"]
    pooled_wrong = _share_scores(shared, "wrong", "exact_wrong", wrong_error)
    return {
        "quality": quality.joined(pooled_quality),
        "mean_time": _time_scores(rows, "mean_time", rows["correct"]),
        "wrong": wrong.joined(pooled_wrong),
        "wrong_time": _time_scores(rows, "wrong_time", rows["wrong"]),
    }


def _scores_of_independent_runs(rows: pd.DataFrame) -> tuple[Scores, Scores]:
    """Score the counts of correct and of wrong runs by their exact law, which is binomial.

    It holds for realizations too, if their runs share nothing.
    """
    exact_failure = rows["exact_wrong"] + rows["exact_undecided"]
    exact_failure = exact_failure.fillna(1 - rows["exact_quality"])
    quality = _count_scores(
        count=rows["correct"],
        trials=rows["samples"],
        odds_for=rows["exact_quality"],
        odds_against=exact_failure,
        is_drawn=rows["is_drawn"],
    )
    # Among the failed runs, so that it does not repeat the test of the quality.
    wrong = _count_scores(
        count=rows["wrong"],
        trials=rows["samples"] - rows["correct"],
        odds_for=rows["exact_wrong"],
        odds_against=rows["exact_undecided"],
        is_drawn=rows["is_drawn"],
    )
    return quality, wrong


def _has_exact_quality(dataset: xr.Dataset) -> bool:
    return "exact_quality" in dataset and bool(dataset["exact_quality"].notnull().any())


def _testable_rows(dataset: xr.Dataset) -> pd.DataFrame:
    """Return a row for each point that can be tested, with NaN for a variable that is lacking.

    The column `is_drawn` tells whether the starts scatter as drawn ones do. `lingering_time` is
    how long a rare run may last, or 0 if the setting has no such runs. `is_shared` tells whether
    the runs of a realization share randomness. A sweep without realizations has infinitely many.
    """
    is_testable = is_distinct(dataset) & dataset["exact_quality"].notnull()
    is_testable &= has_whole_rounds(dataset)
    present = [name for name in _NEEDED + _OF_REALIZATIONS if name in dataset.data_vars]
    rows = Rows(dataset[present]).at(np.flatnonzero(is_testable.values))
    lingering_time = rows["max_steps"] if _runs_may_linger(dataset) else 0
    if "realizations" not in dataset.data_vars:
        rows = rows.assign(realizations=np.inf, independent_runs=rows["samples"])
    return rows.reindex(columns=_NEEDED + _OF_REALIZATIONS).assign(
        is_drawn=runs_in_a_round(dataset) == 1,
        is_shared=exact_points_share_randomness(dataset),
        lingering_time=lingering_time,
    )


def _runs_may_linger(dataset: xr.Dataset) -> bool:
    """Return whether a rare run may last up to the step limit, as a stripe does in noise.

    That is taken to be so in any setting but the plain one. It is also so under a schedule, where a
    run may wait for a rare rule, and for biased coins, which make some starts rare.
    """
    sweep = sweep_of(dataset)
    has_a_schedule = any(len(template.steady_parts) > 1 for template in sweep.rule.templates)
    if has_a_schedule or sweep.initial.has_chance or sweep.task != DENSITY:
        return True
    info = sweep_info(dataset)
    is_imperfect = not np.all(info.is_at_defaults(dataset))
    return bool(is_imperfect or info.choices or info.ending)


def _count_scores(
    count: Any, trials: Any, odds_for: Any, odds_against: Any, is_drawn: Any
) -> Scores:
    """Score binomial counts, each of an outcome that has the odds `odds_for` to `odds_against`.

    All arguments are columns of one table.
    """
    is_usable = ((trials > 0) & (odds_for + odds_against > 0)).to_numpy()
    count = count.to_numpy()[is_usable]
    trials = trials.to_numpy()[is_usable]
    odds_for = odds_for.to_numpy()[is_usable]
    odds_against = odds_against.to_numpy()[is_usable]
    is_drawn = is_drawn.to_numpy()[is_usable]

    # Count the rarer outcome, whose chance is the more accurate.
    is_the_rarer = odds_for <= odds_against
    rare_count = np.where(is_the_rarer, count, trials - count)
    chance = np.minimum(odds_for, odds_against) / (odds_for + odds_against)
    p_as_many_or_more = _at_least(rare_count, trials, chance)
    p_more = _at_least(rare_count + 1, trials, chance)

    # A random share of the count's own probability makes the score exactly normal.
    random_share = np.random.default_rng(0).random(len(rare_count))
    p_above = p_more + (p_as_many_or_more - p_more) * random_share
    z = special.ndtri(np.clip(p_above, 1e-16, 1 - 1e-16))
    z = np.where(is_the_rarer, -z, z)  # so that too high a `count` has a positive score

    is_normal = is_drawn & (trials * chance * (1 - chance) >= _LEAST_VARIANCE)
    # Where the rare outcome is hardly expected, it still takes a few runs to show an error.
    error = np.sqrt(chance * (1 - chance) / trials + 2 / trials**2.0)
    return Scores(
        z=z[is_normal],
        z_error=error[is_normal],
        z_skew=np.zeros(is_normal.sum()),
        tails=2 * np.minimum(p_as_many_or_more, 1 - p_more),
        tail_error=error,
        excused=np.zeros(len(error)),
    )


def _share_scores(rows: pd.DataFrame, count: str, exact: str, errors: Any) -> Scores:
    """Score the column `count` as a share of the runs, by its `errors` from the realizations."""
    is_usable = rows[exact].notna() & errors.notna()
    rows = rows[is_usable]
    error = errors[is_usable].to_numpy(float)
    chance = rows[exact].to_numpy(float)
    share = (rows[count] / rows["samples"]).to_numpy(float)
    difference = share - chance
    runs = rows["independent_runs"].to_numpy(float)
    of_realizations = rows["realizations"].to_numpy(float) - 1

    variance_of_count = runs * chance * (1 - chance)
    # The independent runs follow from a point's own error, so to choose by them would bias it.
    has_room = rows["samples"].to_numpy() * chance * (1 - chance) >= _LEAST_POOLED_VARIANCE
    is_normal = rows["is_drawn"].to_numpy(bool) & has_room & (error > 0)

    # Runs that share randomness scatter no less than independent ones.
    tail_error = np.maximum(error, np.sqrt(variance_of_count + 1) / runs)
    if_missing = error_of_a_missing_outcome(share, chance, of_realizations + 1)
    tail_error = np.maximum(tail_error, if_missing)
    excused = UNSEEN_RUNS / runs
    t_score = np.maximum(np.abs(difference) - excused, 0) / tail_error
    freedom = np.minimum(of_realizations, HEAVY_TAILS)
    scores = Scores(
        z=difference[is_normal] / error[is_normal],
        z_error=error[is_normal],
        z_skew=3 / np.sqrt(variance_of_count[is_normal]),  # it also allows for tied counts
        tails=2 * special.stdtr(freedom, -t_score),
        tail_error=tail_error,
        excused=excused,
        freedom=freedom,
    )
    return scores.from_realizations(of_realizations[is_normal])


def _at_least(count: Any, trials: Any, chance: Any) -> Any:
    """Return the binomial probability of `count` successes or more."""
    within_range = special.betainc(np.maximum(count, 1), np.maximum(trials - count + 1, 1), chance)
    return np.select([count <= 0, count > trials], [1, 0], within_range)


def _time_scores(rows: pd.DataFrame, name: str, runs: Any) -> Scores:
    """Score the mean time in the column `name`, which is a mean over `runs` runs."""
    realizations = rows["realizations"]
    of_realizations = freedom_of_mean(runs, rows["samples"], realizations, rows["independent_runs"])
    of_realizations = of_realizations.where(realizations < np.inf, np.inf)
    is_usable = (runs >= _LEAST_TIMED_RUNS) & (rows[f"{name}_se"] > 0)
    is_usable &= rows[name].notna() & (rows[f"exact_{name}"] > 0)
    rows = rows[is_usable]
    independent_share = (rows["independent_runs"] / rows["samples"]).to_numpy()
    runs = runs[is_usable].to_numpy() * independent_share
    of_realizations = of_realizations[is_usable].to_numpy(float)
    exact = rows[f"exact_{name}"].to_numpy()

    # All of these are relative to the exact time.
    difference = rows[name].to_numpy() / exact - 1
    error = rows[f"{name}_se"].to_numpy() / exact
    effect_of_a_long_run = rows["lingering_time"].to_numpy() / runs / exact

    is_wide = error >= _LEAST_ERROR_OVER_RUN_EFFECT * effect_of_a_long_run
    is_normal = rows["is_drawn"].to_numpy() & is_so_for_a_neighbour(is_wide, exact)
    # An exponential time has a skewness of 2, and a few long runs raise it with the error.
    skew = 2 / np.sqrt(runs) + 3 * error + effect_of_a_long_run / error

    # A sample that lacks its long runs is too low, and also understates its own error.
    excused = UNSEEN_RUNS * effect_of_a_long_run
    # Few realizations of correlated runs may also lack the short ones.
    is_excused = (difference < 0) | (independent_share < 1)
    t_score = np.maximum(np.abs(difference) - np.where(is_excused, excused, 0), 0) / error
    freedom = np.minimum(of_realizations, HEAVY_TAILS)
    scores = Scores(
        z=(difference / error)[is_normal],
        z_error=error[is_normal],
        z_skew=skew[is_normal],
        tails=2 * special.stdtr(freedom, -t_score),
        tail_error=error,
        excused=excused,
        freedom=freedom,
    )
    return scores.from_realizations(of_realizations[is_normal])
