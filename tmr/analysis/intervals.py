"""The standard errors and the 95% intervals of a sweep's variables."""

from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.sweep_info import sweep_info
from tmr.config.variables import OBSERVED
from tmr.errors import InputError, quote, suggest
from tmr.measurements.intervals import Z_95, errors_for_95, share_interval, wilson
from tmr.measurements.realizations import ENOUGH_DISTINCT_RUNS, freedom_of_mean

# The count of the runs that each of these means is over. Any other mean is over all the runs.
_RUNS_BEHIND = {"mean_time": "correct", "wrong_time": "wrong"}
_SHARES_OF_RUNS = ("all_zeros", "all_ones")
_COUNTS = ("wrong", "undecided", "histogram")  # with realizations, they have standard errors
# A realization that has not been seen is taken to last at most this many times as long as the rest.
_UNSEEN_TIME_FACTOR = 10
_FEW_RUNS_IN_EFFECT = 4  # the runs of a realization are nearly the same if they count for no more

_Ends = tuple[xr.DataArray, xr.DataArray]


def realizations_of(dataset: xr.Dataset) -> xr.DataArray | None:
    """Return the number of realizations at each point, or None if the sweep has none."""
    if "realizations" in dataset.data_vars:
        return dataset["realizations"]
    info = sweep_info(dataset)
    if not info.realizations:
        return None
    # A user has picked some of the variables, whose errors still come from the realizations.
    if "samples" in dataset.data_vars:
        return dataset["samples"] / info.keys["samples"]
    return xr.DataArray(info.realizations)


def independent_runs_of(dataset: xr.Dataset) -> xr.DataArray:
    """Return how many runs at each point count as independent."""
    has_its_own = "independent_runs" in dataset.data_vars
    return dataset["independent_runs" if has_its_own else "samples"]


def standard_error(dataset: xr.Dataset, variable: str) -> xr.DataArray:
    """Return a variable's standard error, or raise an InputError if it has none.

    A variable that has a 95% interval instead gets the error of a normal one as wide. An exact
    variable has the error 0.
    """
    names = [str(name) for name in dataset.data_vars]
    if variable in dataset.coords:
        raise InputError(f"{quote(variable)} is a parameter of this sweep, and not a result")
    if variable not in names:
        hint = suggest(str(variable), names)
        raise InputError(f"the dataset has no variable {quote(variable)}; {hint}")

    if variable == "quality" and "quality_se" in names and "quality_low" in names:
        # Realizations that all succeed have no scatter, and yet leave the quality uncertain.
        low, high = interval(dataset, "quality")
        reach = errors_for_95(freedom_of_error(dataset, "quality"))
        return dataset["quality_se"].clip(min=(high - low) / (2 * reach))
    if f"{variable}_se" in names:
        return dataset[f"{variable}_se"]
    if f"{variable}_low" in names and f"{variable}_high" in names:
        width = dataset[f"{variable}_high"] - dataset[f"{variable}_low"]
        return width / (2 * Z_95)
    if variable.startswith("exact_"):
        return xr.zeros_like(dataset[variable])

    with_errors = [name for name in names if f"{name}_se" in names or f"{name}_low" in names]
    choices = ", ".join(with_errors) or "none"
    raise InputError(f"{variable} has no error. These have one: {choices}")


def freedom_of_error(dataset: xr.Dataset, variable: str) -> xr.DataArray:
    """Return the degrees of freedom of a variable's standard error.

    They are infinite unless the error was estimated from the scatter between the runs, or between
    the realizations.
    """
    runs = _RUNS_BEHIND.get(variable, "samples")
    realizations = realizations_of(dataset)
    if realizations is not None and not variable.startswith("exact_"):
        if runs == "samples" or not {runs, "samples"} <= set(dataset.data_vars):
            return realizations - 1.0
        return freedom_of_mean(
            dataset[runs], dataset["samples"], realizations, independent_runs_of(dataset)
        )
    if f"{variable}_se" in dataset.data_vars and runs in dataset.data_vars:
        return dataset[runs] - 1.0
    return xr.DataArray(np.inf)


def interval(dataset: xr.Dataset, variable: str) -> _Ends:
    """Return the lower and the upper end of a variable's 95% interval, or NaN if it has none.

    >>> two_runs = xr.Dataset({"binder": 0.5, "binder_se": 0.01, "samples": 2})
    >>> [round(end.item(), 3) for end in interval(two_runs, "binder")]
    [0.373, 0.627]
    """
    value = dataset[variable]
    if f"{variable}_low" in dataset.data_vars:
        return dataset[f"{variable}_low"], dataset[f"{variable}_high"]
    if variable in _SHARES_OF_RUNS and "at" in sweep_info(dataset).observe:
        # At one time, such a share counts runs. Its scatter is 0 until the first of them is seen.
        return _interval_of_share(dataset, value, dataset.get(f"{variable}_se"))
    if f"{variable}_se" not in dataset.data_vars:
        return value * np.nan, value * np.nan
    if variable in _COUNTS:
        low, high = interval_of_count_share(dataset, variable)
        return low * dataset["samples"], high * dataset["samples"]
    margin = dataset[f"{variable}_se"] * errors_for_95(freedom_of_error(dataset, variable))
    realizations = realizations_of(dataset)
    if realizations is None or "samples" not in dataset.data_vars:
        return value - margin, value + margin

    # A few realizations whose runs are nearly the same may all have taken one course.
    independent = independent_runs_of(dataset)
    are_few = independent < dataset["samples"].clip(max=ENOUGH_DISTINCT_RUNS)
    are_alike = independent <= _FEW_RUNS_IN_EFFECT * realizations
    is_doubtful = (margin == 0) | (are_few & are_alike)
    below, above = _reach_of_unseen_runs(dataset, variable)
    low = value - margin.clip(min=below.where(is_doubtful, 0))
    high = value + margin.clip(min=above.where(is_doubtful, 0))
    return low, high


def interval_of_count_share(dataset: xr.Dataset, count: str) -> _Ends:
    """Return the 95% interval of the variable `count`, such as `wrong`, as a share of the runs."""
    runs = dataset["samples"].where(dataset["samples"] > 0)
    error = dataset[f"{count}_se"] / runs if f"{count}_se" in dataset.data_vars else None
    return _interval_of_share(dataset, dataset[count] / runs, error)


def _interval_of_share(
    dataset: xr.Dataset, share: xr.DataArray, error: xr.DataArray | None
) -> _Ends:
    """Return the 95% interval of a share of the runs. Only realizations need its `error`."""
    realizations = realizations_of(dataset)
    if realizations is None:
        return _wilson_interval(share, dataset["samples"])
    if error is None:
        return share * np.nan, share * np.nan
    arguments = (share, error, realizations, independent_runs_of(dataset), dataset["samples"])
    return xr.apply_ufunc(share_interval, *arguments, output_core_dims=[[], []])


def _reach_of_unseen_runs(dataset: xr.Dataset, variable: str) -> _Ends:
    """Return how far runs too rare to be seen can move a mean down, and how far up."""
    value = dataset[variable]
    largest: Any = 1
    if variable == "binder":
        largest = 2 / 3
    elif variable == "susceptibility":
        largest = dataset.coords.get("n", np.nan)
    elif variable not in OBSERVED:
        largest = _UNSEEN_TIME_FACTOR * value.clip(min=1)
        largest = largest.clip(max=dataset.coords.get("max_steps", np.inf))

    runs_behind = dataset.get(_RUNS_BEHIND.get(variable, "samples"), dataset["samples"])
    runs = runs_behind * (independent_runs_of(dataset) / dataset["samples"].clip(min=1))
    unseen_share = 1 - 0.025 ** (1 / runs.clip(min=1))
    if "at" in sweep_info(dataset).observe and "time" in dataset.coords:
        unseen_share = unseen_share * (dataset["time"] > 0)  # equal starts are so by design
    return unseen_share * value.clip(min=0), unseen_share * (largest - value).clip(min=0)


def _wilson_interval(share: xr.DataArray, samples: xr.DataArray) -> _Ends:
    """Return Wilson's 95% interval for a share of the runs. It always holds the share itself."""
    runs = samples.where(samples > 0)
    centre, half_width = wilson(share * runs, runs)
    low = (centre - half_width).clip(0, share)
    high = (centre + half_width).clip(share, 1)
    return low, high
