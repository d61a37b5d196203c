"""Figures are read back, and compared with the datasets that they draw."""

import numpy as np
import pytest
from matplotlib.patches import StepPatch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tmr
from tests.figure_contents import assert_filled, legend, lines, marks, rings, title
from tests.figure_sweeps import BLOCKS, TOOM
from tmr.analysis.rows import all_rows
from tmr.config.figures import fitting_figure, parse_figure
from tmr.config.sweep import Sweep
from tmr.measurements.intervals import Z_95
from tmr.report.figures import draw
from tmr.report.figures.style import COLOURS
from tmr.theory.model import time_distribution


def test_quality(curve):
    figure = tmr.plot(curve, kind="quality")
    (axes,) = figure.axes
    assert_allclose(
        marks(axes), [[curve.eta, curve.quality, curve.quality_low, curve.quality_high]]
    )
    assert_array_equal(lines(axes, linestyle="-"), [[curve.eta, curve.exact_quality]])
    cut_off = curve.isel(eta=(curve.undecided > 20).values)
    assert 0 < len(cut_off.eta) < 4
    assert_array_equal(rings(axes), [[cut_off.eta, cut_off.quality]])
    tops = [stalk[1, 1] for stalk in axes.collections[-1].get_segments()]
    assert_allclose(tops, 1 - cut_off.wrong / 2000)
    assert title(figure).startswith("traffic-majority, block starts, ℓ = 10, n = 31, 300 steps")
    assert "had not ended by max_steps" in title(figure)


def test_failure(curve):
    (axes,) = tmr.plot(curve, kind="failure").axes
    assert axes.get_yscale() == "log"
    for drawn, name in zip(marks(axes), ("wrong", "undecided"), strict=True):
        share = (curve[name] / 2000).where(curve[name] > 0)
        assert_allclose(drawn[1], share)
        assert_array_equal((drawn[2] < share) & (share < drawn[3]), curve[name] > 0)
    assert_array_equal(lines(axes, linestyle="-")[0][1], curve.exact_wrong)
    assert_array_equal(lines(axes, linestyle="--")[0][1], curve.exact_undecided)
    ((_, bounds),) = lines(axes, gid="bound")
    assert_allclose(bounds, np.where(curve.wrong == 0, Z_95**2 / (2000 + Z_95**2), np.nan))
    assert axes.get_ylim()[0] < curve.exact_wrong.min() < 1e-6


@pytest.mark.parametrize(("kind", "name"), [("time", "capped_time"), ("mean-time", "mean_time")])
def test_times(curve, kind, name):
    figure = tmr.plot(curve, kind=kind)
    axes, time, margin = figure.axes[0], curve[name], curve[f"{name}_se"]
    margin = margin * stats.t.ppf(0.975, curve["correct" if kind == "mean-time" else "samples"] - 1)
    assert_allclose(marks(axes), [[curve.eta, time, time - margin, time + margin]])
    assert_array_equal(lines(axes, linestyle="-")[0][1], curve[f"exact_{name}"])
    assert_array_equal(lines(axes, linestyle="--")[0][1], curve.model_time)
    assert "the model's best η = 0.299" in legend(figure)


def test_the_models_error_is_the_same_everywhere(blocks, curve):
    in_table = 100 * all_rows(blocks).query("ell == 10").model_error
    assert_allclose(in_table, 100 * (curve.model_time / curve.capped_time - 1))
    assert_allclose(marks(tmr.plot(curve, kind="time").axes[1])[0][1], in_table)
    simulated = blocks.assign(exact_capped_time=blocks.exact_capped_time * np.nan)
    for data, time in ((simulated, blocks.capped_time), (blocks, blocks.exact_capped_time)):
        error = 100 * (blocks.model_time / time - 1).values[..., 0]
        axes = tmr.plot(data, kind="model-error").axes[0]
        assert_filled(axes, blocks.eta.values, blocks.ell.values / 31, error)


def test_map():
    data = tmr.simulate(
        eta=[0.1, 0.3, 0.5, 0.7], ell=[3, 6, 8, 9, 12], n=21, max_steps=60, samples=99
    )
    quality, places = data.quality.values[..., 0], (data.eta.values, data.ell.values / 21)
    figure = tmr.plot(data, kind="map")
    assert_filled(figure.axes[0], *places, quality)
    assert "over 1% cut off" in legend(figure)
    assert_filled(tmr.plot(data, kind="map", x="ell").axes[0], *places[::-1], quality.T)


def test_a_noisy_map_of_many_points_is_drawn_cell_by_cell(blocks):
    etas, rng = np.linspace(0.1, 0.4, 100), np.random.default_rng(0)
    data = blocks.drop_dims("bin").reindex(eta=etas, ell=np.linspace(2, 10, 60), method="nearest")
    data["quality"] = data.quality.copy(data=rng.random(data.quality.shape))
    mesh = tmr.plot(data, kind="map").axes[0].collections[0]
    assert_array_equal(mesh.get_array(), data.quality.values[..., 0].T)


def test_a_zero_line_is_no_curve_and_an_uneven_axis_says_so(blocks):
    below = tmr.plot(blocks.sel(n=31), kind="time").axes[1]
    (zero,) = (line for line in below.lines if line.get_gid() == "zero")
    assert zero.get_color() not in COLOURS and zero.get_linestyle() == "-"
    assert below.get_yscale() == "asinh" and "log beyond ±1" in below.get_ylabel()


@pytest.mark.parametrize("ends", [(52, 97), (11, 90), (12, 8000), (2e-7, 0.08), (1e-60, 0.3)])
def test_a_log_axis_has_ticks_among_and_above_its_data(curve, ends):
    data = curve.assign(exact_quality=curve.eta.copy(data=np.geomspace(*ends, 4)))
    data = data[["exact_quality", "exact_undecided"]]
    axis = tmr.plot(data, kind="quality", yscale="log").axes[0].yaxis
    least, most = axis.get_view_interval()
    ticks = [tick for tick in axis.get_majorticklocs() if least <= tick <= most * (1 + 1e-9)]
    assert 3 <= len(ticks) <= 10 and ticks[0] < ends[1] <= ticks[-1]


@pytest.mark.parametrize(("last", "tick"), [(0.4, 0.5), (0.201, 0.2)])
def test_a_horizontal_log_axis_has_a_tick_at_its_end(curve, last, tick):
    data = curve.assign_coords(eta=np.geomspace(0.01, last, 4))
    axis = tmr.plot(data, kind="quality", xscale="log").axes[0].xaxis
    ticks = axis.get_majorticklocs()
    assert ticks[ticks <= axis.get_view_interval()[1]].max() == pytest.approx(tick)


def test_distribution(curve):
    point = curve.sel(eta=0.2)
    (axes,) = tmr.plot(point, kind="distribution").axes
    heights, edges, _ = next(p for p in axes.patches if isinstance(p, StepPatch)).get_data()
    assert_allclose(heights, point.histogram / 2000)
    assert_array_equal(edges, np.arange(302) - 0.5)
    assert_array_equal(lines(axes, linestyle="-"), [[np.arange(301), point.exact_histogram]])
    ((_, model),) = lines(axes, linestyle="--")
    assert_allclose(model, time_distribution(0.2, 10, len(model) - 1))
    assert f"wrong {point.wrong.item() / 2000:.3g}, undecided" in axes.get_title()


def test_memory():
    keys = TOOM | {"noise": [0.001, 0.1, 0.2]}
    data = tmr.simulate(**keys, samples=500, exact=True).squeeze()
    assert fitting_figure("a", Sweep.parse(keys | {"samples": 1})).kind == "memory"
    figure = tmr.plot(data)
    (axes,), lost = figure.axes, data.where(data.wrong > 0)
    assert axes.get_yscale() == "log" and data.wrong.values[0] == 0
    expected = [data.noise, lost.memory_time, lost.memory_time_low, lost.memory_time_high]
    assert_allclose(marks(axes), [expected])
    assert_allclose(lines(axes, gid="bound")[0][1], [data.memory_time_low[0], np.nan, np.nan])
    assert_allclose(lines(axes, linestyle="-")[0][1][1:], data.memory_time[1:], rtol=0.15)
    assert "from all zeros, side = 3" in title(figure) and "until the majority is lost" in title(
        figure
    )


def test_trade_off_and_marks_that_coincide(curve):
    twins = ["gkl", {"hex": "005f005f005f005f005fff5f005fff5f", "name": "_twin"}]
    rules = tmr.simulate(rule=twins, initial="binomial", n=31, max_steps=300, samples=200)
    figure = tmr.plot([curve, rules], kind="trade-off")
    (axes,) = figure.axes
    over_eta, first, second = marks(axes)
    assert_allclose(
        over_eta, [curve.mean_time, curve.quality, curve.quality_low, curve.quality_high]
    )
    assert_array_equal(first, second)
    assert_allclose(first[:2, 0], [rules.mean_time[0, 0], rules.quality[0, 0]])
    inner, outer = (container.lines[0] for container in axes.containers[1:])
    assert outer.get_markersize() >= inner.get_markersize() + 3 and outer.get_mfc() == "none"
    assert list(legend(figure))[1:3] == ["gkl, binomial starts", "_twin, binomial starts"]


def test_diagrams():
    keys = {"kind": "phases", "eta": 0, "ell": 5, "n": 21, "steps": 9}
    (axes,) = draw(parse_figure(keys), []).axes
    history = tmr.trajectory("00011111".ljust(21, "0"), eta=0, steps=9)
    assert_array_equal(axes.images[0].get_array(), history)
    assert axes.get_ylim() == (-0.5, 9.5)
    assert_array_equal([line.get_xdata() for line in axes.lines[:2]], [history.B0, history.B1])
    grid = draw(parse_figure(keys | {"kind": "evolutions", "eta": [0, 1], "rows": 2}), []).axes
    assert_array_equal(grid[2].images[0].get_array(), history)
    assert (grid[3].images[0].get_array() == history.values[0]).all()


def test_only_exact_lines_are_solid():
    data = tmr.simulate(**BLOCKS | {"ell": [2, 5]}, samples=50, exact=True)
    data["exact_quality"] = data.exact_quality.where(data.ell == 2)
    figure = tmr.plot(data, kind="quality")
    assert [c.lines[0].get_linestyle() for c in figure.axes[0].containers] == ["None", ":"]
    assert [legend(figure)[key].get_linestyle() for key in ("ℓ = 5", "exact")] == [":", "-"]


def test_a_list_is_labelled_by_what_differs(curve):
    noisy = tmr.simulate(**BLOCKS | {"ell": 10}, noise=0.001, update="random", samples=50)
    figure = tmr.plot([curve, noisy], kind="time")
    assert_array_equal(
        [m[1] for m in marks(figure.axes[0])], [curve.capped_time, noisy.squeeze().capped_time]
    )
    assert "noise = 0.001, random updating" in legend(figure) and "noise" not in title(figure)
    assert "50 to 2,000 runs" in title(figure)
    assert len(lines(figure.axes[0], linestyle="--")) == 1  # the model knows no noise


def test_sweeps_that_continue_each_other_are_one_curve(blocks):
    figure = tmr.plot([blocks.isel(eta=[0, 1, 2]), blocks.isel(eta=[3])], kind="quality", x="eta")
    colours = [container.lines[0].get_color() for container in figure.axes[0].containers]
    assert colours[:3] == colours[3:] and list(legend(figure))[2:4] == ["ℓ = 10", "exact"]
    assert "ℓ = 2 (sweep 2)" in legend(tmr.plot([blocks, blocks], kind="quality"))


def test_a_coordinate_may_lie_along_the_axis():
    keys = {"eta": "c/n", "c": [1, 2, 4], "ell": 3, "n": [11, 21], "max_steps": "2*n**2"}
    data = tmr.simulate(rule=["traffic-majority", "gkl"], **keys, samples=50, exact=False)
    figure = tmr.plot(data.sel(rule="traffic-majority"), kind="quality", x="eta")
    assert_allclose([m[0] for m in marks(figure.axes[0])], data.eta.T)
    assert "η = c/n" in title(figure) and "2*n**2 steps" in title(figure)
    labels = list(legend(tmr.plot(data, kind="quality", x="n")))
    assert labels[:4] == [*(f"traffic-majority, c = {c}" for c in (1, 2, 4)), "gkl"]
