"""Make `to_netcdf` work with only scipy, whose netCDF 3 has no integers of 64 bits."""

from typing import TypeVar

import xarray as xr

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def fit_for_netcdf(data: Labelled) -> Labelled:
    """Large integers are to be written as doubles, which hold them exactly up to 2⁵³.

    Only a seed can be larger. It stays an integer, since programs compute with it.
    """
    for name, value in data.attrs.items():
        if isinstance(value, int) and 2**31 <= value < 2**53:
            data.attrs[name] = float(value)
    for variable in (data if isinstance(data, xr.Dataset) else data.coords).variables.values():
        if variable.dtype == "int64" and variable.values.max(initial=0) >= 2**31:
            variable.encoding["dtype"] = "float64"
    return data
