"""The standard errors and the 95% intervals of a sweep's variables."""

import numpy as np
import xarray as xr

from tmr.analysis.sweep_info import sweep_info
from tmr.errors import InputError, quote, suggest
from tmr.measurements.intervals import Z_95, errors_for_95, wilson

# The count of the runs that each of these means is over. Any other mean is over all the runs.
_RUNS_BEHIND = {"mean_time": "correct", "wrong_time": "wrong"}
_SHARES_OF_RUNS = ("all_zeros", "all_ones")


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

    They are infinite unless the error was estimated from the scatter between the runs.
    """
    runs = _RUNS_BEHIND.get(variable, "samples")
    if f"{variable}_se" in dataset.data_vars and runs in dataset.data_vars:
        return dataset[runs] - 1.0
    return xr.DataArray(np.inf)


def interval(dataset: xr.Dataset, variable: str) -> tuple[xr.DataArray, xr.DataArray]:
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
        return _wilson_interval(value, dataset["samples"])
    if f"{variable}_se" not in dataset.data_vars:
        return value * np.nan, value * np.nan
    margin = dataset[f"{variable}_se"] * errors_for_95(freedom_of_error(dataset, variable))
    return value - margin, value + margin


def _wilson_interval(
    share: xr.DataArray, samples: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return Wilson's 95% interval for a share of the runs. It always holds the share itself."""
    runs = samples.where(samples > 0)
    centre, half_width = wilson(share * runs, runs)
    low = (centre - half_width).clip(0, share)
    high = (centre + half_width).clip(share, 1)
    return low, high
