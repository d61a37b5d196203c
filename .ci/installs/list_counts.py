"""Print a checksum of every count in the stores of the folder `results`."""

import hashlib
from pathlib import Path

import xarray as xr

for store in sorted(Path("results").glob("*.zarr")):
    dataset = xr.open_zarr(store).load()
    for name in sorted(dataset.data_vars):
        values = dataset[name].to_numpy()
        if values.dtype.kind in "iu":
            print(store.name, name, hashlib.sha256(values.tobytes()).hexdigest())
