"""Stores, held against those that xarray writes itself."""

import json

import numpy as np
import pytest
import xarray as xr

import tmr
from tests.helpers import SMALL
from tmr.storage import store


@pytest.mark.parametrize("chunk_values", [7, 2**20])
def test_a_store_is_what_xarray_would_write(tmp_path, monkeypatch, chunk_values):
    monkeypatch.setattr(store, "_CHUNK_VALUES", chunk_values)
    values = np.arange(45.0).reshape(3, 5, 3)
    dataset = xr.Dataset(
        {
            "floats": (
                ("rule", "x", "y"),
                np.where(values % 4, values, np.nan),
                {"long_name": "η"},
            ),
            "turned": (("y", "x"), np.arange(15).reshape(5, 3).T * 2**40),
            "zeros": ("x", np.zeros(5, np.int8)),
            "words": (("x", "y"), np.array([["a", "", "ℓong"]] * 5, object)),
            "scalar": 2.5,
            "word": np.array("one", object),
        },
        {
            "rule": np.array(["gkl", "größer", "a"], object),
            "label": (("x", "y"), values[0]),
            "apart": ("z", [1, 2]),
        },
        {"seed": 2**62, "used": [1, 2], "count": np.int64(3)},
    )
    ours, theirs = tmp_path / "ours.zarr", tmp_path / "theirs.zarr"
    store.write_store(dataset, ours)
    dataset.to_zarr(theirs, zarr_format=2)
    for consolidated in (True, False):
        xr.testing.assert_identical(xr.open_zarr(ours, consolidated=consolidated).load(), dataset)
    described = [
        json.loads((path / ".zmetadata").read_text())["metadata"] for path in (ours, theirs)
    ]
    for name in dataset.variables:
        assert described[0][f"{name}/.zattrs"] == described[1][f"{name}/.zattrs"]
        for key in ("dtype", "fill_value", "filters"):
            assert described[0][f"{name}/.zarray"][key] == described[1][f"{name}/.zarray"][key]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_can_be_copied_as_it_is_opened(tmp_path, zarr_format):
    dataset = tmr.simulate(**SMALL, histogram=4)
    store.write_store(dataset, tmp_path / "a.zarr")
    copy = {"store": tmp_path / "copy.zarr", "consolidated": False}
    xr.open_zarr(tmp_path / "a.zarr").to_zarr(**copy, zarr_format=zarr_format)
    xr.testing.assert_identical(xr.open_zarr(**copy).load(), dataset)
