"""Make `to_netcdf` work with only scipy, whose netCDF 3 has no integers of 64 bits.

This is apart from `store`, so that making a dataset does not load the codecs of zarr.
"""

from typing import TypeVar

import xarray as xr

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_INT32_LIMIT = 2**31
_EXACT_DOUBLE_LIMIT = 2**53


def fit_for_netcdf(data: Labelled) -> Labelled:
    """Arrange for the large integers of `data` to be written as doubles, and return it.

    Doubles hold them exactly up to 2⁵³. Only a seed can be larger. It stays an integer, since
    programs compute with it.
    """
    for name, value in data.attrs.items():
        if isinstance(value, int) and _INT32_LIMIT <= value < _EXACT_DOUBLE_LIMIT:
            data.attrs[name] = float(value)
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    for variable in variables.values():
        if variable.dtype == "int64" and variable.values.max(initial=0) >= _INT32_LIMIT:
            variable.encoding["dtype"] = "float64"
    return data
