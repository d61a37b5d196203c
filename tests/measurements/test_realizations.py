"""`realizations`: the pooled estimates, their errors, and whether their intervals cover."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tmr
from tmr.analysis.intervals import (
    freedom_of_error,
    interval,
    interval_of_count_share,
    standard_error,
)
from tmr.config.sweep import Sweep
from tmr.measurements.realizations import distinct_runs
from tmr.notes import Note
from tmr.sweeps.planning.grid import point_at

pytestmark = pytest.mark.filterwarnings("ignore:the runs of a realization may be nearly the same")

# Without noise, the order of updates decides a run, and one order in five goes wrong.
BLOCK = {"rule": "gkl", "n": 9, "ell": 3, "update": "random-shared"}
JUDGED = BLOCK | {"noise": 0.06, "max_steps": 20, "samples": 64, "exact": False}
POINTS = {2: 400, 8: 200, 50: 80}  # for each number of realizations
OBSERVED = BLOCK | {"initial": "density", "noise": 0.2, "samples": 64, "exact": False}


def jackknife(without_each):
    count = without_each.sizes["realization"]
    return np.sqrt((count - 1) * without_each.var("realization"))


def test_judged_runs_are_pooled_and_their_errors_are_between_realizations():
    found = tmr.simulate(**JUDGED, realizations=6, histogram=4, quantiles=[0.5])
    assert found.samples == 6 * 64 and found.realizations == 6
    assert found.histogram_each.dims == (*found.samples.dims, "bin", "realization")
    assert found.time_quantile_each.dims[-2:] == ("quantile", "realization")
    for name in ("samples", "correct", "wrong", "undecided", "histogram"):
        assert (found[f"{name}_each"].sum("realization") == found[name]).all()
    for name, factor in {"quality": 1, "capped_time": 1, "wrong": 6, "histogram": 6}.items():
        of_the_mean = found[f"{name}_each"].std("realization", ddof=1) / np.sqrt(6)
        np.testing.assert_allclose(found[f"{name}_se"], factor * of_the_mean)

    steps = (found.mean_time_each * found.correct_each).fillna(0)
    all_steps = steps.sum("realization")
    np.testing.assert_allclose(found.mean_time, all_steps / found.correct)
    without_each = (all_steps - steps) / (found.correct - found.correct_each)
    np.testing.assert_allclose(found.mean_time_se, jackknife(without_each))
    # The shared order matters here, so independent runs would have a much smaller error.
    assert found.quality_se > 2 * np.sqrt(found.quality * (1 - found.quality) / found.samples)


def test_a_ratio_is_one_of_pooled_sums_with_the_error_of_the_jackknife():
    found = tmr.simulate(**OBSERVED, realizations=5, observe={"at": [1, 3]})
    assert found.binder_each.dims[-2:] == ("time", "realization")
    second = found.magnetization_2_each
    fourth = found.magnetization_4_each
    pooled = 1 - fourth.mean("realization") / (3 * second.mean("realization") ** 2)
    np.testing.assert_allclose(found.binder, pooled)
    other_second = (second.sum("realization") - second) / 4
    other_fourth = (fourth.sum("realization") - fourth) / 4
    np.testing.assert_allclose(found.binder_se, jackknife(1 - other_fourth / (3 * other_second**2)))

    for picked in (found, found[["binder", "binder_se", "samples"]]):
        low, high = interval(picked, "binder")
        np.testing.assert_allclose(high - low, 2 * stats.t.ppf(0.975, 4) * found.binder_se)


def test_a_drift_is_scored_by_the_realizations():
    """Each order of updates has a course of its own, which all of its runs follow."""
    steady = {"rule": 51, "n": 5, "ell": 2, "noise": np.linspace(1e-4, 2e-4, 100)}
    keys = steady | {"update": "random-shared", "observe": {"over": [10, 11, 12, 13]}}
    found = tmr.simulate(**keys, samples=64, realizations=5, exact=False)
    assert 0.8 < found.mean_density_drift.std() < 1.25
    assert "halves" not in found.attrs["warning"]


@pytest.mark.parametrize("realizations", [2, 4])
def test_few_realizations_of_noisy_runs_show_a_drift_and_invent_none(realizations):
    keys = {"rule": "toom", "side": 6, "ell": 0, "update": "random-shared", "exact": False}
    keys |= {"samples": 64, "realizations": realizations}
    with pytest.warns(UserWarning, match="halves"):
        tmr.simulate(**keys, noise=0.15, observe={"over": range(1, 20)})
    noises = np.linspace(0.2, 0.2001, 200)
    steady = tmr.simulate(**keys, noise=noises, observe={"over": range(100, 140)})
    assert "warning" not in steady.attrs
    assert 0.85 < steady.abs_magnetization_drift.std() < 1.2


def test_realizations_that_tie_but_for_rounding_get_the_error_between_their_runs():
    keys = {"rule": "toom", "side": 3, "ell": 0, "noise": np.linspace(0.2, 0.2001, 1000)}
    found = tmr.simulate(
        **keys, observe={"over": [40, 41]}, samples=16, realizations=2, exact=False
    )
    assert (found.mean_density_each.diff("realization") == 0).sum() > 5
    assert found.mean_density_se.min() > 1e-4 and found.kink_density_se.min() > 1e-4
    assert abs(found.mean_density_drift).max() < 5


def covering_share(keys, names, realizations):
    """The points differ by next to nothing, so each is in effect another seed."""
    exact = tmr.solve(**keys)
    points = POINTS[realizations]
    noises = keys["noise"] + 1e-12 * np.arange(points)
    found = tmr.simulate(
        **keys | {"noise": noises}, samples=32, realizations=realizations, exact=False
    )
    shares = {}
    for name in names:
        low, high = interval(found, name)
        truth = exact[f"exact_{name}"].item()
        shares[name] = float(((low <= truth) & (truth <= high)).sum() / low.count())
    return shares


@pytest.mark.parametrize("realizations", [2, 8, 50])
def test_intervals_cover(realizations):
    judged = BLOCK | {"initial": "density", "ell": 4, "noise": 0.01, "max_steps": 20}
    shares = covering_share(judged, ["quality", "mean_time", "capped_time"], realizations)
    observed = BLOCK | {"noise": 0.1, "observe": {"at": [3]}}
    shares |= covering_share(observed, ["mean_density", "binder", "susceptibility"], realizations)
    slack = 3 * np.sqrt(0.95 * 0.05 / POINTS[realizations])
    # A share's interval is never narrower than for independent runs, and so covers more often.
    assert shares.pop("quality") > 0.95 - slack
    assert all(abs(share - 0.95) < slack for share in shares.values()), shares


@pytest.mark.parametrize("realizations", [2, 8, 50])
def test_intervals_cover_where_the_runs_of_a_realization_are_nearly_the_same(realizations):
    keys = BLOCK | {"noise": 0.002, "max_steps": 20}
    shares = covering_share(keys, ["quality", "mean_time", "capped_time"], realizations)
    assert min(shares.values()) > (0.87 if realizations == 50 else 0.94), shares


@pytest.mark.parametrize(("keys", "realizations"), [({"ell": 0, "noise": 0.08}, 8), ({}, 2)])
def test_the_memory_time_is_covered(keys, realizations):
    memory = BLOCK | {"noise": 0.002, "readout": "memory", "max_steps": 20}
    assert covering_share(memory | keys, ["memory_time"], realizations)["memory_time"] > 0.93


def test_an_outcome_that_only_a_rare_order_gives_is_covered():
    """One order in twenty ends the runs in their first step, and so 8 realizations may lack it."""
    keys = BLOCK | {"noise": 0.06, "max_steps": 20, "histogram": 21}
    exact = tmr.solve(**keys).exact_histogram.sel(bin=1).item()
    keys["noise"] += 1e-12 * np.arange(100)
    found = tmr.simulate(**keys, samples=64, realizations=8, exact=False)
    low, high = interval_of_count_share(found.sel(bin=1), "histogram")
    assert ((low <= exact) & (exact <= high)).mean() > 0.9


def test_realizations_that_agree_leave_an_interval():
    sure = BLOCK | {"ell": 1, "samples": 64, "realizations": 8, "exact": False}
    judged = tmr.simulate(**sure, max_steps=99)
    assert judged.quality == 1 and judged.quality_se == 0
    assert judged.quality_low.item() == pytest.approx(0.025 ** (1 / 8))
    assert standard_error(judged, "quality") > 0.05
    independent = tmr.simulate(**sure | {"update": "random"}, max_steps=99)
    assert independent.quality_low.item() == pytest.approx(0.025 ** (1 / 512))

    observed = tmr.simulate(**sure, observe={"at": [0, 99]})
    low, high = interval(observed, "mean_density")
    assert (high - low).values.ravel().tolist() == [0, pytest.approx(1 - 0.025 ** (1 / 8))]


def test_a_tie_of_two_realizations_gives_no_error_of_zero():
    keys = {"eta": np.linspace(0.2, 0.4, 100), "ell": 4, "n": 9, "observe": {"at": [2]}}
    found = tmr.simulate(**keys, samples=20, realizations=2, exact=False)
    assert (found.mean_density_each.diff("realization") == 0).any()
    assert (found.mean_density_se > 0).all()


def test_a_mean_time_has_only_the_freedom_of_the_realizations_with_correct_runs():
    found = tmr.simulate(**BLOCK, max_steps=20, samples=64, realizations=20, exact=False, seed=1)
    with_correct_runs = found.mean_time_each.count("realization")
    assert 2 < with_correct_runs < 20
    assert freedom_of_error(found, "mean_time") == with_correct_runs - 1


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, 1),
        ({"noise": 0.05}, 1),
        ({"noise": 0.06}, 64),
        ({"noise": 0.02, "n": 99}, 1),
        ({"noise": 0.05, "n": 99}, 64),
        ({"alpha": 0.5}, 64),
        ({"update": "random"}, 64),
        ({"initial": "density"}, 64),
        ({"ell": 0, "noise": 0.01}, 64),
        ({"ell": 9, "rule": 51}, 1),
        ({"rule": "traffic-majority", "eta": 0.3}, 64),
    ],
)
def test_which_runs_count_as_near_copies(keys, expected):
    sweep = Sweep.parse(BLOCK | keys | {"observe": {"at": 1}, "samples": 64, "realizations": 2})
    assert distinct_runs(point_at(sweep), 64) == expected


def test_few_realizations_of_near_copies_get_a_warning():
    keys = BLOCK | {"max_steps": 20, "samples": 8, "exact": False}
    with pytest.warns(Note, match="nearly the same at 1 of 1 points"):
        tmr.simulate(**keys, realizations=29)
    assert "warning" not in tmr.simulate(**keys, realizations=30).attrs


def test_each_realization_runs_the_same_starts_of_a_file(tmp_path):
    (tmp_path / "starts.txt").write_text("0001000\n0011000\n0101010\n")
    keys = {"rule": 232, "initial": {"file": str(tmp_path / "starts.txt")}, "max_steps": 9}
    found = tmr.simulate(**keys, samples=6, realizations=3)
    assert (found.correct_each == 4).all() and found.quality == found.exact_quality
    with pytest.warns(Note, match="not used evenly"):
        tmr.simulate(**keys, samples=100, realizations=100, exact=False)


def test_places_without_starts_and_places_that_are_one_point():
    keys = {"eta": 0.3, "density": [0.3, 0.35, 0.5], "initial": "block", "n": 10, "max_steps": 50}
    found = tmr.simulate(**keys, samples=50, realizations=3).squeeze()
    assert found.realizations.values.tolist() == [3, 3, 0]
    assert found.quality_low[2].isnull() and found.quality_each[2].isnull().all()
    xr.testing.assert_equal(found.mean_time_each[0].variable, found.mean_time_each[1].variable)
