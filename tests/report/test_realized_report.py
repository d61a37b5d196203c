"""Figures, tables, crossings and the self-check of sweeps with `realizations`."""

import numpy as np
import pytest
import xarray as xr

import tmr
from tmr.analysis.intervals import interval
from tmr.analysis.rows import all_rows
from tmr.analysis.self_check import has_passed, self_check
from tmr.config.sweep import Sweep
from tmr.notes import Note
from tmr.report.captions import describe_sweep
from tmr.report.page.explorer import explorer_data
from tmr.report.tables import comparison_table
from tmr.storage.store import write_store

BLOCK = {"rule": "gkl", "n": 9, "ell": 3, "update": "random-shared", "noise": [0.06, 0.07]}
JUDGED = BLOCK | {"max_steps": 20, "samples": 500, "histogram": 7, "quantiles": [0.5]}
ETAS = np.linspace(0.1, 0.5, 30)
SMALL_RING = {"eta": ETAS, "initial": "density", "ell": 3, "n": 7, "noise": 0.02}


@pytest.fixture(scope="module")
def judged():
    return tmr.simulate(**JUDGED, realizations=8)


def test_a_table_has_a_row_for_each_point_and_the_new_columns_last(judged):
    rows = all_rows(judged)
    plain = all_rows(tmr.simulate(**JUDGED | {"update": "random"}))
    new = ["realizations", "independent_runs", "quality_se", "wrong_se", "undecided_se"]
    assert len(rows) == 2 and list(rows) == [*plain, *new]
    assert (rows.quality_z.abs() < 3).all() and (rows.capped_time_z.abs() < 3).all()
    assert "between realizations" in comparison_table(judged, 10).note
    assert "8 realizations of 500 runs" in describe_sweep(Sweep.parse(JUDGED | {"realizations": 8}))


def test_the_explorer_has_the_intervals_and_no_single_realizations(judged):
    chart = explorer_data(judged, 100)
    assert "realization" not in [dim["name"] for dim in chart["dims"]]
    assert not [name for name in chart["variables"] if name.endswith("_each")]
    _, high = interval(judged, "mean_time")
    assert chart["variables"]["mean_time"]["interval"][1] == high.values.ravel().tolist()


def test_the_bars_and_bands_of_shares_come_from_the_realizations(judged):
    point = judged.isel(noise=[0])
    bar = tmr.plot(point, kind="failure", x="noise").axes[0].collections[0].get_segments()[0]
    assert np.ptp(bar[:, 1]) > 4 * point.wrong_se / point.samples

    figure = tmr.plot(point, kind="distribution")
    [band] = [patch for patch in figure.axes[0].patches if patch.get_label() == "95% interval"]
    highs, _, lows = band.get_data()
    assert 3 * (highs - lows)[0] > 4 * point.histogram_se.isel(bin=0) / point.samples


@pytest.mark.parametrize("kind", ["quality", "time", "trade-off"])
def test_a_title_tells_the_realizations(judged, kind):
    for dataset in (judged, judged.isel(realization=0)):
        figure = tmr.plot(dataset, kind=kind)
        title = " ".join((figure.get_suptitle() or figure.axes[0].get_title()).split())
        assert "4,000 runs a point in 8 realizations" in title and "joined" not in title


def test_the_band_of_a_slope_is_wider_for_two_realizations():
    keys = BLOCK | {"noise": 0.1, "observe": {"at": range(1, 6)}, "samples": 64, "exact": False}
    found = tmr.simulate(**keys, realizations=2)
    as_if_many = found.assign(realizations=found.realizations * 10**6)

    def band_height(dataset):
        figure = tmr.plot(dataset, variable="mean_density", xscale="linear", yscale="linear")
        return np.ptp(figure.axes[1].dataLim.intervaly)

    assert band_height(found) > 3 * band_height(as_if_many)


def test_a_store_and_a_netcdf_file_keep_everything(judged, tmp_path):
    write_store(judged, tmp_path / "a.zarr")
    stored = xr.open_zarr(tmp_path / "a.zarr").load()
    xr.testing.assert_identical(stored, judged)
    stored.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), judged)


def test_a_crossing_knows_that_two_realizations_are_few():
    keys = {"rule": "toom", "side": [3, 4], "noise": [0.2, 0.21, 0.22], "initial": "binomial"}
    found = tmr.simulate(**keys, observe={"at": [1]}, samples=64, realizations=2, exact=False)
    with pytest.warns(Note, match="Use 8 realizations or more"):
        tmr.crossing(found, "mean_density", x="noise")


@pytest.mark.parametrize(
    "keys",
    [
        {"max_steps": 30},
        {"max_steps": 30, "update": "random-shared"},
        {"observe": {"at": [4]}, "update": "random-shared"},
    ],
)
def test_the_self_check_of_two_realizations_passes_and_notices_a_wrong_eta(keys):
    exact = tmr.solve(**SMALL_RING, **keys)
    twins = {name: (values.dims, values.values) for name, values in exact.data_vars.items()}

    def passes(etas, seed):
        runs = {"samples": 4000, "realizations": 2, "exact": False, "seed": seed}
        found = tmr.simulate(**SMALL_RING | {"eta": etas}, **keys, **runs)
        return has_passed(self_check([found.assign(twins)]))

    assert all(passes(ETAS, seed) for seed in range(3))
    assert not passes(ETAS + 0.25, seed=0)


def test_an_outcome_that_only_a_rare_order_gives_raises_no_alarm():
    keys = {"rule": 184, "n": 7, "ell": 2, "update": "random-shared", "observe": {"at": [1]}}
    noises = np.linspace(0.08, 0.09, 100)
    found = tmr.simulate(**keys, noise=noises, samples=512, realizations=2, exact=True)
    assert ((found.all_zeros == 0) & (found.exact_all_zeros > 0.1)).any()
    assert has_passed(self_check([found]))
