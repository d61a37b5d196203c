"""Write a Dataset as a zarr store that plain xarray opens without a warning.

The store is in format 2, because format 3 has no standard yet for consolidated metadata.
"""

from pathlib import Path
from typing import Any

import xarray as xr
from numcodecs import Blosc

from tmr.files import replacing
from tmr.storage.store_names import refuse_shared_folders

_CHUNK_VALUES = 2**20


def write_store(dataset: xr.Dataset, path: Path) -> None:
    refuse_shared_folders(map(str, dataset.variables), path)
    encoding = {name: _encoding(variable) for name, variable in dataset.variables.items()}
    with replacing(path) as draft:
        # In format 2, a missing chunk of integers has no defined value.
        dataset.to_zarr(draft, zarr_format=2, encoding=encoding, write_empty_chunks=True)


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """Few, large chunks: clusters count files."""
    room, chunks = _CHUNK_VALUES, list[int]()
    for length in reversed(variable.shape):
        chunks.insert(0, max(1, min(length, room)))
        room //= max(1, length)
    # xarray carries a store's codecs into a copy, where they fail. Small arrays need none.
    compressor = Blosc("lz4", 5, Blosc.SHUFFLE) if variable.size > _CHUNK_VALUES else None
    encoding = {"chunks": tuple(chunks), "compressors": compressor}
    if "dtype" in variable.encoding:  # from `fit_for_netcdf`, so that it holds for the opened store
        encoding["dtype"] = variable.encoding["dtype"]
    return encoding
