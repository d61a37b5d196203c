"""Stores, as plain xarray opens and copies them."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tmr
from tests.helpers import SMALL, assert_stored, call, need, run, tmr_command
from tmr.storage import store


@pytest.mark.parametrize("chunk_values", [7, 2**20])
def test_a_store_keeps_every_kind_of_variable(tmp_path, monkeypatch, chunk_values):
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
    store.write_store(dataset, path := tmp_path / "a.zarr")
    for consolidated in (True, False):
        xr.testing.assert_identical(xr.open_zarr(path, consolidated=consolidated).load(), dataset)
    assert (path / "zeros/0").exists()  # other readers would not take a missing chunk for zeros
    assert len(list(path.glob("floats/[0-9]*"))) == (9 if chunk_values == 7 else 1)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_can_be_copied_as_it_is_opened(tmp_path, zarr_format):
    dataset = tmr.simulate(**SMALL, histogram=4)
    store.write_store(dataset, tmp_path / "a.zarr")
    copy = {"store": tmp_path / "copy.zarr", "consolidated": False}
    xr.open_zarr(tmp_path / "a.zarr").to_zarr(**copy, zarr_format=zarr_format)
    xr.testing.assert_identical(xr.open_zarr(**copy).load(), dataset)


def test_an_opened_store_with_large_integers_can_be_written_as_netcdf(tmp_path):
    dataset = tmr.simulate(**SMALL | {"max_steps": 10**10}, histogram=2, exact=False)
    store.write_store(dataset, tmp_path / "a.zarr")
    opened = xr.open_zarr(tmp_path / "a.zarr")
    opened.to_netcdf(tmp_path / "a.nc", engine="scipy")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc", engine="scipy"), dataset)
    assert opened.samples.dtype == opened.n.dtype == "int64"


CLASHING = {"eta": 0.3, "ell": 3, "N": [5, 6], "n": 11, "max_steps": "N*n", "samples": 100}


@pytest.mark.processes
def test_names_that_differ_only_in_case_work_here_with_a_warning(tmp_path):
    assert "a: `N` and `n` differ only in letter case" in run(tmp_path, sweeps={"a": CLASHING})
    assert_stored(tmp_path, "a", CLASHING)
    assert "differ only in letter case" in call(tmr_command("plan", "my.yaml"), tmp_path)


@pytest.fixture
def ignoring_case(tmp_path):
    """A folder on NTFS that, as under Windows, ignores the case of letters."""
    can_mount = os.geteuid() == 0 and Path("/dev/fuse").exists()
    need(can_mount and shutil.which("lowntfs-3g"), "root, FUSE and ntfs-3g")
    with (tmp_path / "disk").open("wb") as disk:
        disk.truncate(2**25)
    (tmp_path / "windows").mkdir()
    call(["mkntfs", "--force", "--fast", "--quiet", "disk"], tmp_path)
    subprocess.run(["lowntfs-3g", "-o", "ignore_case", "disk", "windows"], cwd=tmp_path, check=True)
    yield tmp_path / "windows"
    call(["umount", "--lazy", "windows"], tmp_path)


@pytest.mark.processes
def test_names_that_would_share_a_folder_are_refused(tmp_path, ignoring_case):
    output = run(tmp_path, ok=False, sweeps={"a": CLASHING}, results=str(ignoring_case))
    assert "would share one folder of the store" in output and "Computed" not in output
    like_a_variable = tmr.simulate(**SMALL | {"max_steps": "Wrong", "Wrong": 50})
    with pytest.raises(tmr.RunError, match="`wrong` and `Wrong` differ only in letter case"):
        store.write_store(like_a_variable, ignoring_case / "a.zarr")
    assert not list(ignoring_case.glob("*.zarr"))
