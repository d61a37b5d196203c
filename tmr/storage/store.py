"""Write a Dataset as a zarr store that plain xarray opens without a warning.

The store is in format 2, because format 3 has no standard yet for consolidated metadata.
"""

from pathlib import Path
from typing import Any

import xarray as xr
from numcodecs import Blosc

from tmr.files import replacing
from tmr.storage.store_names import refuse_shared_folders

# Chunks are few and large, because clusters limit the number of files.
_CHUNK_VALUES = 2**20


def write_store(dataset: xr.Dataset, path: Path) -> None:
    """Write the dataset to `path`. Any store that is there is replaced whole."""
    refuse_shared_folders([str(name) for name in dataset.variables], path)
    encoding = {name: _encoding(variable) for name, variable in dataset.variables.items()}
    with replacing(path) as draft:
        # In format 2, a missing chunk of integers has no defined value.
        dataset.to_zarr(draft, zarr_format=2, encoding=encoding, write_empty_chunks=True)


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """Return how a variable is to be chunked, compressed and typed in the store."""
    # xarray carries a store's codecs into a copy, where they fail. Small arrays need none.
    compressor = None
    if variable.size > _CHUNK_VALUES:
        compressor = Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)
    encoding = {"chunks": _chunk_shape(variable.shape), "compressors": compressor}
    if "dtype" in variable.encoding:  # from `fit_for_netcdf`, so that it holds for the opened store
        encoding["dtype"] = variable.encoding["dtype"]
    return encoding


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of a chunk that takes as many of the last axes whole as it has room for."""
    room = _CHUNK_VALUES
    chunk_lengths = []
    for length in reversed(shape):
        chunk_lengths.append(max(1, min(length, room)))
        room //= max(1, length)
    return tuple(reversed(chunk_lengths))
