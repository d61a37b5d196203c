"""Write a Dataset as a zarr store that plain xarray opens without a warning.

The store is in format 2, because format 3 has no standard yet for consolidated metadata. Its few
files are written directly: `to_zarr` takes longer over them than a small sweep takes to run.
"""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Blosc, VLenUTF8

from tmr.files import replacing

_CHUNK_VALUES = 2**20


def write_store(dataset: xr.Dataset, path: Path) -> None:
    metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": dict(dataset.attrs)}
    labels = {str(name): {*dataset.variables[name].dims} for name in dataset.coords}
    labels = {name: dims for name, dims in labels.items() if name not in dataset.dims}
    unattached = set(labels)
    with replacing(path) as draft:
        draft.mkdir()
        for name, variable in dataset.variables.items():
            attributes = variable.attrs | {"_ARRAY_DIMENSIONS": variable.dims}
            own = sorted(label for label, dims in labels.items() if dims <= {*variable.dims})
            if own and name in dataset.data_vars:
                attributes["coordinates"] = " ".join(own)
                unattached -= {*own}
            metadata[f"{name}/.zarray"] = _write_array(variable.values, draft / str(name))
            metadata[f"{name}/.zattrs"] = attributes
        if unattached:
            metadata[".zattrs"]["coordinates"] = " ".join(sorted(unattached))
        consolidated = {"metadata": metadata, "zarr_consolidated_format": 1}
        for file, content in (metadata | {".zmetadata": consolidated}).items():
            (draft / file).write_text(json.dumps(content, default=lambda value: value.tolist()))


def _write_array(values: np.ndarray, folder: Path) -> dict[str, Any]:
    """Write every chunk, and return the array's description."""
    text = VLenUTF8() if values.dtype.kind in "OUT" else None
    values = values.astype(object) if text else values
    # xarray carries a store's codecs into a copy, where they fail. Small arrays need none.
    compressor = Blosc("lz4", 5, Blosc.SHUFFLE) if values.size > _CHUNK_VALUES else None
    chunks = _chunks(values.shape)
    folder.mkdir()
    counts = [-(-length // size) for length, size in zip(values.shape, chunks, strict=True)]
    for place in itertools.product(*map(range, counts)):
        cuts = (slice(i * size, (i + 1) * size) for i, size in zip(place, chunks, strict=True))
        part = np.asarray(values[tuple(cuts)], values.dtype)
        chunk = np.full(chunks, "" if text else 0, values.dtype)  # the last is stored whole too
        chunk[tuple(map(slice, part.shape))] = part[()]
        encoded: Any = text.encode(chunk.ravel()) if text else chunk.ravel()
        file = folder / (".".join(map(str, place)) or "0")
        file.write_bytes(compressor.encode(encoded) if compressor else encoded)
    return {
        "zarr_format": 2,
        "shape": values.shape,
        "chunks": chunks,
        "dtype": values.dtype.str,
        "fill_value": "NaN" if values.dtype.kind == "f" else None,
        "order": "C",
        "dimension_separator": ".",
        "filters": [text.get_config()] if text else None,
        "compressor": compressor.get_config() if compressor else None,
    }


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Few, large chunks: clusters count files."""
    room, chunks = _CHUNK_VALUES, []
    for length in reversed(shape):
        chunks.append(max(1, min(length, room)))
        room //= max(1, length)
    return tuple(reversed(chunks))
