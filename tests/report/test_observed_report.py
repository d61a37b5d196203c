"""The figures, tables and page of sweeps with `observe` or `shape`."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tmr
from tests.figure_contents import assert_filled, legend, lines, marks, title
from tmr.analysis.self_check import self_check
from tmr.config.figures import fitting_figure
from tmr.config.study import Study
from tmr.config.sweep import Sweep
from tmr.report.captions import describe_sweep
from tmr.report.figures import draw
from tmr.report.figures.style import save
from tmr.report.page import render_page
from tmr.report.page.explorer import explorer_data
from tmr.report.tables import comparison_table, write_tables

DECAY = {"rule": "domany-kinzel", "p1": [0.6, 0.7], "p2": "p1", "density": 1, "n": 300}
DECAY |= {"samples": 32, "observe": {"at": [0, 1, 2, 4, 8, 16, 32, 64, 128]}}
T_95 = stats.t.ppf(0.975, 31)
ORDER = {"rule": "toom", "shape": ["L", "L"], "L": [5, 8, 16], "ell": 0, "samples": 64}
ORDER |= {"noise": [0.06, 0.08, 0.1, 0.12], "observe": {"over": {"start": 200, "stop": 600}}}
SMALL_RING = {"eta": [0.2, 0.4], "initial": "binomial", "n": 8, "observe": {"at": [0, 1, 2, 3, 4]}}


@pytest.fixture(scope="module")
def decay():
    return tmr.simulate(**DECAY)


@pytest.fixture(scope="module")
def order():
    return tmr.simulate(**ORDER)


def band_at(band, x):
    corners = band.get_paths()[0].vertices
    return np.unique(corners[corners[:, 0] == x, 1])


def test_a_time_series_has_the_values_and_their_bands(decay):
    assert fitting_figure("a", Sweep.parse(DECAY)).kind == "time-series"
    figure = tmr.plot(decay)
    top, curves = figure.axes[0], decay.squeeze()
    assert (top.get_xscale(), top.get_yscale()) == ("log", "log")
    assert_array_equal(lines(top), [[decay.time, curve] for curve in curves.mean_density])
    point = curves.sel(p1=0.7, time=16)
    expected = point.mean_density.item() + T_95 * point.mean_density_se.item() * np.array([-1, 1])
    assert_allclose(band_at(top.collections[1], 16), expected)
    assert list(legend(figure)) == ["p1 = 0.6", "p1 = 0.7"]
    assert title(figure).startswith("domany-kinzel, from all ones, n = 300, p2 = p1, 32 runs")
    assert "leaves out values of 0" in title(figure)


def test_the_axes_of_a_time_series_hold_its_bands():
    voter = {"rule": {"neighbours": [0, 1], "table": [0, 0.5, 0.5, 1]}, "initial": "binomial"}
    data = tmr.simulate(**voter, n=500, samples=64, observe={"at": [1, 4, 16, 64, 256]})
    for axes in tmr.plot(data).axes:
        band, (least, most) = axes.collections[0].get_paths()[0].vertices[:, 1], axes.get_ylim()
        assert least < band.min() and band.max() < most


@pytest.mark.parametrize(
    ("xscale", "yscale", "law"),
    [
        ("log", "log", lambda t: 0.7 * np.maximum(t, 1) ** -0.002),
        ("log", "linear", lambda t: 0.7 - 0.002 * np.log(np.maximum(t, 1))),
        ("linear", "log", lambda t: 0.7 * np.exp(-0.002 * t)),
        ("linear", "linear", lambda t: 0.7 - 0.002 * t),
    ],
)
def test_the_local_slope_is_that_on_the_chosen_axes(decay, xscale, yscale, law):
    data = decay.assign(kink_density=0 * decay.kink_density + law(decay.time)).isel(p1=0)
    below = tmr.plot(data, variable="kink_density", xscale=xscale, yscale=yscale).axes[1]
    ((_, slopes),) = lines(below, linestyle=":")
    assert np.isfinite(slopes).sum() >= 4
    assert_allclose(slopes[np.isfinite(slopes)], -0.002)


def test_a_slopes_band_follows_from_the_errors_of_its_ends(decay):
    curve = decay.isel(p1=1).squeeze()
    ends = curve.sel(time=[8, 32])
    error = np.hypot(*(ends.mean_density_se / ends.mean_density).values) / np.log(4)
    assert np.ptp(band_at(tmr.plot(curve).axes[1].collections[0], 16)) == pytest.approx(
        2 * T_95 * error
    )


def test_exact_curves_are_drawn_and_a_flat_density_gives_way():
    solved = tmr.solve(**SMALL_RING)
    for data in (solved, tmr.simulate(**SMALL_RING, samples=200, exact=True)):
        top = tmr.plot(data).axes[0]
        assert "magnetization" in top.get_ylabel() and top.get_xscale() == "linear"
        exact = [line[1] for line in lines(top, linestyle="-")]
        assert_array_equal(exact, solved.exact_abs_magnetization.squeeze())


def test_a_crossing_figure_marks_what_crossing_finds(order):
    assert "do not cross" in title(tmr.plot(order.isel(noise=[2, 3])))
    order = tmr.simulate(**ORDER | {"noise": {"start": 0.08, "stop": 0.11, "step": 0.002}})
    assert fitting_figure("a", Sweep.parse(ORDER)).kind == "crossing"
    found = tmr.crossing(order, "binder", x="noise").squeeze()
    assert found.L.values.tolist() == [8, 16] and (abs(found.crossing - 0.09) < 0.015).all()
    for data in (order, [order.isel(L=[2]), order.isel(L=[0, 1])]):
        figure = tmr.plot(data)
        (axes,) = figure.axes
        assert_allclose([x[0] for x, _ in lines(axes, gid="crossing")], found.crossing)
        assert_allclose([span.get_x() for span in axes.patches], found.crossing_low)
        (label,) = (text for text in legend(figure) if text.startswith("L = 16 crosses L = 8"))
        shown = list(map(float, re.findall(r"0\.\d+", label)))
        assert_allclose(shown, found.sel(L=16).to_dataarray(), atol=6e-4)
    assert_array_equal([m[1] for m in marks(tmr.plot(order).axes[0])], order.binder.squeeze().T)
    assert "L × L cells, averaged over 401 times from step 200 to 600" in title(figure)


def test_selections_and_other_kinds(decay, order):
    assert tmr.plot(order.sel(L=8)).axes[0].get_ylabel() == "density of ones"
    (axes,) = tmr.plot(decay.sel(time=16)).axes
    assert_array_equal(marks(axes)[0][:2], [decay.p1, decay.mean_density.sel(time=16).squeeze()])
    axes = tmr.plot(order, kind="map", variable="kink_density").axes[0]
    assert_filled(axes, order.noise.values, order.L.values, order.kink_density.squeeze().values)
    tmr.plot(decay, ax=(axes := Figure().subplots()))
    assert len(axes.figure.axes) == 1 and len(axes.collections) == 2


@pytest.mark.parametrize(
    "keys",
    [
        {"samples": 1},
        {"p1": 0, "observe": {"at": [1, 10, 100, 1000]}},
        {"observe": {"at": 0}},
        {"observe": {"at": [0, 5]}, "n": [5, 9]},
        {"observe": {"over": 3}, "n": [5, 9], "p1": [0, 1]},
        {"observe": {"over": 4}, "p1": "time", "time": [0.5, 0.6]},
    ],
    ids=str,
)
def test_odd_sweeps_are_drawn_and_tabulated(keys):
    data = tmr.simulate(**DECAY | keys, exact=False)
    save(figure := draw(fitting_figure("a", Sweep.parse(DECAY | keys)), [data]))
    assert figure.axes[0].has_data()
    assert len(comparison_table(data, 99).rows) == data.mean_density.size
    assert len(explorer_data(data, 99)["variables"]["samples"]["values"]) == data.binder.size


@pytest.mark.parametrize(
    ("figure", "message"),
    [
        ({"kind": "quality"}, "does not go with a sweep with `observe`"),
        ({"kind": "time-series"}, "needs a sweep with `observe: {at"),
        ({"kind": "crossing", "variable": "quality"}, "the sweep has no quality"),
        ({"kind": "crossing", "variable": "bindr"}, "did you mean 'binder'"),
    ],
)
def test_a_figure_that_does_not_fit_is_refused_before_the_run(figure, message):
    with pytest.raises(ValueError, match=message):
        Study.parse({"sweeps": {"a": ORDER}, "figures": {"b": figure | {"sweep": "a"}}})


def test_tables_have_a_row_for_each_point_and_time(decay, tmp_path):
    write_tables(decay, *(tmp_path / f"a.{suffix}" for suffix in ("csv", "md", "tex")))
    rows = pd.read_csv(tmp_path / "a.csv")
    expected = decay.to_dataframe(decay.binder.dims).reset_index()
    pd.testing.assert_frame_equal(rows, expected, check_like=True)
    table, point = comparison_table(decay, 99), decay.sel(p1=0.7, time=128).squeeze()
    value, error = map(float, table.rows[-1][table.header.index("kink_density")].split("±"))
    assert error == pytest.approx(point.kink_density_se.item(), rel=0.05)
    assert abs(value - point.kink_density.item()) < 0.06 * error
    assert "each point and time" in (tmp_path / "a.md").read_text()


def test_the_page_counts_a_point_once_and_shows_a_drift(decay, order, tmp_path):
    study = Study.parse({"sweeps": {"decay": DECAY, "order": ORDER}})
    (image := tmp_path / "a.png").write_bytes(b"")
    datasets = {"decay": decay, "order": order.assign_attrs(warning="The halves differ.")}
    check = self_check(datasets.values())
    html = render_page(study, datasets, dict.fromkeys(datasets, image), None, check)
    assert "2 sweeps, with 832 runs at 14 points." in " ".join(html.split())
    assert "It simulates domany-kinzel and toom." in html
    assert [explorer_data(d, 99)["choices"][0] for d in (decay, order)] == [
        "mean_density",
        "binder",
    ]
    assert '<p class="warning">The halves differ.</p>' in html
    assert "ds.mean_density.sel(p1=0.7)" in html and "The quality is" not in html


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shape": [3, 5]}, "3 × 5 cells"),
        ({"shape": ["W", "H+1"], "W": [3, 5], "H": [2, 4]}, "W × (H+1) cells"),
    ],
)
def test_a_shape_is_named_and_drawn(keys, words):
    keys = keys | {"rule": "toom", "noise": [0, 0.01], "initial": "binomial", "max_steps": 20}
    keys |= {"samples": 20, "exact": False}
    assert words in describe_sweep(Sweep.parse(keys)).replace(" + ", "+")
    data = tmr.simulate(**keys)
    for kind in ("quality", "trade-off", "crossing"):
        assert words in title(tmr.plot(data, kind)).replace(" + ", "+")
    assert len(comparison_table(data, 99).rows) == data.quality.size


def test_the_page_counts_repeated_runs_once(tmp_path):
    keys = {"rule": ["traffic-majority", "gkl"], "eta": [0.1, 0.2], "ell": [4, 12], "n": 11}
    keys |= {"max_steps": 9, "samples": 10, "exact": False}
    (image := tmp_path / "a.png").write_bytes(b"")
    study, datasets = Study.parse({"sweeps": {"a": keys}}), {"a": tmr.simulate(**keys)}
    html = render_page(study, datasets, {"a": image}, None, self_check([]))
    assert "with 30 runs at 4 points." in " ".join(html.split())
