"""Checks the datasets that a user wants drawn, and tells what a figure can show of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.derived import has_times, is_observed, is_valid
from tmr.analysis.provenance import is_joined, refuse_arithmetic
from tmr.analysis.rows import dimensions, other_coordinates, pooled_only
from tmr.analysis.sweep_info import sweep_info
from tmr.config.figure_kinds import OF_JUDGED_RUNS, SweepOutline
from tmr.config.variables import OBSERVED
from tmr.errors import InputError
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.theory.model import model_time

# The attribute with which `prepared` marks a dataset that was joined from several, or edited.
JOINED = "<joined>"

# What every simulation of judged runs has.
_SIMULATED = {"samples", "correct", "wrong", "undecided", "quality", "quality_low", "quality_high"}


def prepared(dataset: Any) -> xr.Dataset:
    """Return a sweep's dataset ready to draw, or refuse it.

    It is then in memory and sorted, and has its rule as a coordinate even if that is the only one.
    """
    _check_is_whole_sweep(dataset)
    dataset = pooled_only(dataset).compute()
    refuse_arithmetic(dataset)
    if not is_valid(dataset).any():
        raise InputError("the dataset has no point with a value")
    was_joined = is_joined(dataset)
    dataset = _with_sorted_coordinates(dataset)
    if was_joined:  # its config tells the rule and the setting of only the first sweep
        return dataset.assign_attrs({JOINED: True})

    if "rule" not in dataset.coords:
        rules = list(sweep_info(dataset).templates)
        if len(rules) == 1:
            dataset = dataset.assign_coords(rule=rules[0])
    if "samples" in dataset or is_observed(dataset):
        return dataset
    return _with_model_time(dataset)


def _check_is_whole_sweep(dataset: Any) -> None:
    """Refuse anything but a Dataset with the variables that all figures need."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"expected the whole Dataset of a sweep, not a {type(dataset).__name__}")
    present = set(dataset)
    if is_observed(dataset):
        needed = {"samples"} if present & set(OBSERVED) else set()
    elif present & _SIMULATED:
        needed = {"exact_quality", *_SIMULATED}
    else:
        needed = {"exact_quality"}
    missing = needed - present
    if missing:
        raise InputError(
            "expected the Dataset of `tmr.simulate`, `tmr.solve` or a store, "
            f"but this one lacks {', '.join(sorted(missing))}"
        )


def _with_sorted_coordinates(dataset: xr.Dataset) -> xr.Dataset:
    """Sort along the numeric dimensions, and number those that have no coordinate."""
    for dim in dimensions(dataset):
        if dim not in dataset.coords:
            dataset = dataset.assign_coords({dim: np.arange(dataset.sizes[dim])})
            continue
        values = dataset[dim].values
        if is_numeric(values) and (np.diff(values) < 0).any():
            dataset = dataset.sortby(dim)
    return dataset


def _with_model_time(solved: xr.Dataset) -> xr.Dataset:
    """Add the model's time, which `tmr.solve` leaves out, if the model holds."""
    info = sweep_info(solved)
    has_setting = info.settings.keys() - {"bias"} or "readout" in info.keys or info.choices
    rules = [template.definition for template in info.templates.values()]
    has_arguments = {"eta", "ell", "n"} <= set(solved.coords)
    if has_setting or rules != [DEFAULT_RULE] or not has_arguments:
        return solved
    minority = np.minimum(solved["ell"], solved["n"] - solved["ell"])
    times = xr.apply_ufunc(model_time, solved["eta"], minority)
    times = times.where(is_valid(solved))
    return solved.assign(model_time=times.transpose(*dimensions(solved)))


def is_numeric(values: Any) -> bool:
    """Return whether an array holds numbers, and not names."""
    return bool(values.dtype.kind in "iuf")


def outline_of(sweep: xr.Dataset) -> SweepOutline:
    """Return the facts that decide which kinds of figure fit a sweep."""
    info = sweep_info(sweep)
    return SweepOutline(
        sizes={dim: sweep.sizes[dim] for dim in dimensions(sweep)},
        coordinates=other_coordinates(sweep),
        readout=info.readout.name,
        has_histogram="bin" in sweep.dims and ("histogram" in sweep or "exact_histogram" in sweep),
        has_model="model_time" in sweep,
        is_block=info.initial == "block",
        is_observed=is_observed(sweep),
        variables=OBSERVED if is_observed(sweep) else OF_JUDGED_RUNS,
        times=sweep["time"].size if has_times(sweep) else 0,
    )


def chosen_variable(sweeps: Sequence[xr.Dataset], variable: str | None) -> str:
    """Return the variable that was asked for, or else the default. Every sweep must have it."""
    if variable is None:
        variable = _default_variable(sweeps)
    if not all(has_variable(sweep, variable) for sweep in sweeps):
        raise InputError(f"the dataset lacks {variable}: choose another `variable`")
    return variable


def _default_variable(sweeps: Sequence[xr.Dataset]) -> str:
    """Return the quality or the density. Where symmetry holds the density at ½, return ⟨|m|⟩."""
    if not is_observed(sweeps[0]):
        return "quality"
    for sweep in sweeps:
        if not has_variable(sweep, "abs_magnetization") or _density_leaves_half(sweep):
            return "mean_density"
    return "abs_magnetization"


def _density_leaves_half(sweep: xr.Dataset) -> bool:
    """Return whether the density is anywhere more than five standard errors from ½."""
    if not has_variable(sweep, "mean_density"):
        return False
    error = np.nan_to_num(sweep.get("mean_density_se", 0))
    distance = abs(simulated_or_exact(sweep, "mean_density") - 0.5)
    return bool((distance > 5 * error + 1e-9).any())


def stored_name(sweep: xr.Dataset, variable: str) -> str:
    """Return a variable's name in this dataset. That of `tmr.solve` has only exact values."""
    return variable if "samples" in sweep else f"exact_{variable}"


def has_variable(sweep: xr.Dataset, variable: str) -> bool:
    """Return whether `simulated_or_exact` would find the variable."""
    return stored_name(sweep, variable) in sweep.data_vars


def simulated_or_exact(sweep: xr.Dataset, variable: str) -> xr.DataArray:
    """Return a variable's simulated values, or from `tmr.solve` the exact ones."""
    return sweep[stored_name(sweep, variable)]
