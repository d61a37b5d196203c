"""The variable that a figure shows, where its kind leaves that open."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from tmr.analysis.derived import is_observed
from tmr.errors import InputError


def chosen_variable(sweeps: Sequence[xr.Dataset], variable: str | None) -> str:
    """By default the quality or the density. Where symmetry holds that at ½, it is ⟨|m|⟩."""
    if variable is None and not is_observed(sweeps[0]):
        variable = "quality"
    elif variable is None:
        is_flat = all(has(sweep, "abs_magnetization") and _stays_half(sweep) for sweep in sweeps)
        variable = "abs_magnetization" if is_flat else "mean_density"
    if not all(has(sweep, variable) for sweep in sweeps):
        raise InputError(f"the dataset lacks {variable}: choose another `variable`")
    return variable


def has(sweep: xr.Dataset, variable: str) -> bool:
    return (variable if "samples" in sweep else f"exact_{variable}") in sweep.data_vars


def best_known(sweep: xr.Dataset, variable: str) -> xr.DataArray:
    """The simulated values, or from `tmr.solve` the exact ones."""
    return sweep[variable if "samples" in sweep else f"exact_{variable}"]


def _stays_half(sweep: xr.Dataset) -> bool:
    if not has(sweep, "mean_density"):
        return True
    error = np.nan_to_num(sweep.get("mean_density_se", 0))
    return not (abs(best_known(sweep, "mean_density") - 0.5) > 5 * error + 1e-9).any()
