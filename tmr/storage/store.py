"""Write a Dataset as a zarr store that plain xarray opens without a warning."""

from pathlib import Path
from typing import Any

import xarray as xr

from tmr.files import replacing

_CHUNK_VALUES = 2**20


def write_store(dataset: xr.Dataset, path: Path) -> None:
    encoding: dict[Any, dict[str, Any]] = {
        name: {"chunks": _chunks(variable.shape)} for name, variable in dataset.variables.items()
    }
    with replacing(path) as draft:
        # Format 3 has no standard yet for consolidated metadata.
        dataset.to_zarr(
            draft, zarr_format=2, consolidated=True, encoding=encoding, write_empty_chunks=True
        )


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Few, large chunks: clusters count files."""
    room, chunks = _CHUNK_VALUES, []
    for length in reversed(shape):
        chunks.append(max(1, min(length, room)))
        room //= length
    return tuple(reversed(chunks))
