"""What `tmr.plot` accepts and refuses, and what it leaves alone."""

import io
import re
import sys

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from PIL import Image

import tmr
from tests.figure_contents import legend, lines, marks, rings, title
from tests.figure_sweeps import BLOCKS, OF_JUDGED_RUNS, TOOM
from tests.helpers import DATA, call
from tmr.config.figure_kinds import KINDS
from tmr.config.figures import SweepFigure, fitting_figure, parse_figure
from tmr.config.sweep import Sweep
from tmr.report.figures import draw
from tmr.report.figures.style import save


def test_exact_results_are_drawn(blocks):
    solved = tmr.solve(**BLOCKS, histogram=301)
    for kind in OF_JUDGED_RUNS:
        figure = tmr.plot(solved, kind=kind)
        assert "95%" not in title(figure) and "block starts" in title(figure)
        assert figure.axes[0].has_data()
    (axes,) = tmr.plot(solved.sel(ell=10), kind="quality").axes
    assert_array_equal(lines(axes, linestyle="-")[0][1], blocks.exact_quality[:, 2, 0])
    assert not axes.containers and len(rings(axes)) == 1
    with pytest.raises(ValueError, match="needs the capped time"):
        tmr.plot(tmr.solve(eta=0.3, ell=3, n=11), kind="time")


def test_a_store_of_format_1_is_drawn():
    store = xr.open_zarr(DATA / "format-1/blocks.zarr").load()
    for kind in OF_JUDGED_RUNS:
        figure = tmr.plot(store, kind=kind)
        named = next(iter(legend(figure))) if kind == "trade-off" else title(figure)
        assert named.startswith("traffic-majority") and figure.axes[0].has_data()
    axes = tmr.plot(store.isel(ell=0), kind="quality", x="eta").axes[0]
    assert_array_equal(marks(axes)[0][1], store.quality[:, 0, 0])


def test_the_callers_axes_and_state_are_left_alone(blocks, curve):
    figure = Figure((5, 3))
    left, right = figure.subplots(1, 2)
    with mpl.rc_context({"font.size": 17}):
        before = dict(dict.items(mpl.rcParams))
        assert tmr.plot(curve, kind="time", ax=right, xscale="log") is figure
        tmr.plot(blocks.sel(ell=5), kind="time", ax=right)
        tmr.plot(curve).savefig(io.BytesIO())
        assert dict(dict.items(mpl.rcParams)) == before
    assert figure.axes == [left, right] and not left.has_data() and not figure.get_suptitle()
    assert tuple(figure.get_size_inches()) == (5, 3) and right.get_xscale() == "log"
    assert len({container.lines[0].get_color() for container in right.containers}) == 2
    assert "max_steps" in right.get_title()
    figure = Figure((16, 8))
    for kind, axes in zip(OF_JUDGED_RUNS, figure.subplots(3, 3).flat, strict=True):
        tmr.plot(blocks, kind=kind, ax=axes)
        assert axes.has_data()
    figure.savefig(io.BytesIO(), dpi=20)


def test_width_scales_and_a_style_that_no_rc_changes(curve, tmp_path):
    keys = {"kind": "quality", "sweep": "a", "width": 85, "xscale": "log", "yscale": "log"}
    save(figure := draw(parse_figure(keys), [curve]), tmp_path / "a.png", tmp_path / "a.pdf")
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "log")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(85 / 25.4 * 72)
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf
    pixels = np.asarray(Image.open(tmp_path / "a.png").convert("L"))
    assert (pixels[[0, -1]] == 255).all() and (pixels[:, [0, -1]] == 255).all()  # nothing is cut
    with mpl.rc_context({"text.usetex": True, "savefig.bbox": "tight", "axes.facecolor": "red"}):
        save(draw(parse_figure(keys), [curve]), tmp_path / "b.png")
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.png").read_bytes()


def test_a_users_text_is_no_mathtext_and_a_store_needs_no_file_of_starts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "$^$.txt").write_text("0011100\n0101101\n")
    data = tmr.simulate(rule=["gkl", "das"], initial={"file": file}, max_steps=20, samples=2)
    file.unlink()
    data = data.assign_coords(rule=[r"$\nonsense$", "$_$"])
    for x in ("rule", "n"):
        (figure := tmr.plot(data, x=x)).savefig(io.BytesIO())
    assert "the starts in $^$.txt" in title(figure)


@pytest.mark.processes
def test_plotting_needs_neither_pyplot_nor_a_backend(tmp_path):
    code = (
        "import os, sys, tmr; os.environ['MPLBACKEND'] = 'inline-of-another-environment'\n"
        "png = tmr.plot(tmr.trajectory('0011100', eta=0, steps=3))._repr_png_()\n"
        "assert png.startswith(b'\\x89PNG') and 'matplotlib.pyplot' not in sys.modules"
    )
    call([sys.executable, "-c", code], tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "qualty"}, "did you mean 'quality'"),
        ({"kind": "memory"}, "needs a sweep with `readout: memory`"),
        ({"kind": "map"}, "two dimensions"),
        ({"x": "noise"}, "no dimension 'noise'"),
        ({"width": 3.3}, "width: it is in mm"),
        ({"xscale": "ln"}, "xscale: unknown value"),
        ({"kind": "time-series"}, "needs a sweep with `observe"),
        ({"variable": "binder"}, "the sweep has no binder, but quality"),
        ({"kind": "time", "variable": "quality"}, "does not go with `variable`"),
        ({"ax": "left"}, "expected one matplotlib Axes"),
    ],
)
def test_bad_arguments_get_a_message(curve, keys, message):
    with pytest.raises(ValueError, match=message):
        tmr.plot(curve, **keys)


def test_what_is_no_sweep_gets_a_message(curve):
    for data in (curve.quality, curve[["quality"]], [], None):
        with pytest.raises(ValueError, match=r"Dataset|empty"):
            tmr.plot(data)


STEPS = {"start": 0, "stop": 1, "step": 0.25}
ODD_SWEEPS = {
    "one run": {"eta": 0.3, "ell": 3, "samples": 1, "quantiles": [0.5]},
    "no steps": {"eta": STEPS, "ell": [0, 3], "max_steps": 0, "histogram": 3},
    "nothing ends": {"eta": [0, 1], "ell": 4},
    "ties, ell past n": {"eta": [0.1, 0.3], "ell": [1, 5, 13], "n": [10, 15]},
    "rules": {"rule": ["gkl", "traffic-majority"], "eta": STEPS, "density": [0.2, 0.3]},
    "a square": TOOM | {"n": None, "side": [3, 4], "noise": [0, 0.1], "max_steps": "m", "m": 9},
    "a parameter named as a variable": {
        "rule": {"table": [0, 0, 0, 1, "1-side", 1, "exact_wrong", 1]},
        "side": 0.3,
        "exact_wrong": [0.1, 0.2],
        "initial": "binomial",
        "readout": "majority",
    },
}


@pytest.mark.parametrize("keys", ODD_SWEEPS.values(), ids=ODD_SWEEPS)
def test_every_kind_that_a_config_allows_can_be_drawn(keys):
    keys = {"n": 11, "max_steps": 50, "samples": 50, "exact": False} | keys
    sweep, dataset = Sweep.parse(keys), tmr.simulate(**keys)
    drawn = []
    for index, kind in enumerate(KINDS):
        scales = dict.fromkeys(["xscale", "yscale"], "log" if index % 2 else None)
        figure = SweepFigure(kind=kind, sweep="a", width=85, **scales)
        try:
            figure.check_fit(sweep)
        except ValueError:
            continue
        save(drawing := draw(figure, [dataset]))  # which lays it out
        assert any(axes.get_xlabel() for axes in drawing.axes) and drawing.axes[0].get_ylabel()
        drawn.append(kind)
    assert len(drawn) >= 5 and fitting_figure("a", sweep).kind in drawn
