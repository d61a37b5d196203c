"""Figures and tables say no more, and no less, than their data do."""

import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import tmr
from tests.figure_contents import legend, lines, marks, title
from tests.helpers import SMALL
from tmr.report.page.explorer import explorer_data
from tmr.report.tables import comparison_table

STEADY = {"rule": "toom", "side": 3, "noise": np.linspace(0.2, 0.3, 400), "ell": 0}
STEADY |= {"observe": {"over": {"start": 100, "stop": 300}}}


def share_covered(low, high, exact):
    return ((low <= exact) & (exact <= high)).mean()


@pytest.fixture(scope="module")
def exact_kinks():
    return tmr.solve(**STEADY).exact_kink_density.values.ravel()


@pytest.mark.filterwarnings("ignore:the two halves")
@pytest.mark.parametrize("runs", [2, 4, 8])
def test_bars_cover_as_they_claim_however_few_the_runs(runs, exact_kinks):
    data = tmr.simulate(**STEADY, samples=runs, exact=False)
    ((_, _, low, high),) = marks(tmr.plot(data, variable="kink_density").axes[0])
    assert 0.92 < share_covered(low, high, exact_kinks) < 0.98
    on_the_page = explorer_data(data, 1000)["variables"]["kink_density"]["interval"]
    np.testing.assert_allclose(on_the_page, [low, high])


@pytest.mark.parametrize(("variable", "least"), [("mean_density", 0.92), ("all_zeros", 0.9)])
def test_bands_cover_as_they_claim(variable, least):
    keys = {"rule": "toom", "side": 3, "noise": 0.2, "ell": 0}
    keys["observe"] = {"at": {"start": 30, "stop": 12_000, "step": 30}}
    data = tmr.simulate(**keys, samples=4, exact=True)
    band = tmr.plot(data, variable=variable).axes[0].collections[0].get_paths()[0].vertices
    heights = [band[band[:, 0] == time, 1] for time in data.time.values]
    low, high = np.array([(each.min(), each.max()) for each in heights]).T
    assert share_covered(low, high, data[f"exact_{variable}"].values.ravel()) > least


def cell(data, column):
    table = comparison_table(data, 10)
    return table.rows[0][table.header.index(column)]


@pytest.mark.parametrize(("ell", "text"), [(1, "3.00e-05 ± 0"), (33332, "0.9999700 ± 0")])
def test_a_density_is_not_rounded_to_0_or_1(ell, text):
    data = tmr.simulate(rule=204, n=33333, ell=ell, samples=8, observe={"at": [3]})
    assert cell(data, "mean_density") == text
    assert cell(data, "kink_density") == "6.00e-05 ± 0"


def test_a_quality_with_a_failure_is_not_shown_as_1():
    data = tmr.simulate(eta=0.3, ell=4, n=47, max_steps=200, samples=10**6, exact=False)
    assert 0 < data.undecided + data.wrong < 50
    assert cell(data, "quality") == "> 0.9999"
    assert len(set(cell(data, "95% interval").split("–"))) == 2


def test_settings_that_differ_late_are_told_apart():
    data = tmr.simulate(**SMALL | {"eta": [0.705485221, 0.705485222], "ell": 3, "samples": 9})
    assert {"η = 0.705485221", "η = 0.705485222"} <= set(legend(tmr.plot(data, x="n")))


ONE = {"eta": [0.1, 0.3], "ell": 3, "n": 11, "max_steps": 50, "samples": 100}


@pytest.fixture(scope="module")
def two_sweeps():
    return tmr.simulate(**ONE, update="random"), tmr.simulate(**ONE, initial="density")


def test_joined_sweeps_do_not_get_the_settings_of_the_first(two_sweeps):
    first, second = (sweep.drop_vars("model_time", errors="ignore") for sweep in two_sweeps)
    stacked = xr.concat([first, second], "case", data_vars="all").assign_coords(case=["a", "b"])
    longer = xr.concat([first, second.assign_coords(eta=[0.5, 0.7])], "eta", data_vars="all")
    for joined in (stacked, stacked.sel(case="b"), longer):
        words = title(tmr.plot(joined))
        assert "joined" in words and "n = 11" in words
        assert not any(setting in words for setting in ("random", "block", "traffic"))


def test_a_selection_keeps_its_settings(two_sweeps):
    sweep = two_sweeps[0]
    for part in (sweep.isel(eta=[1]), sweep.squeeze(), sweep.assign_coords(c=1 / sweep.eta)):
        assert "random updating" in title(tmr.plot(part))


def test_arithmetic_on_sweeps_is_named_as_the_cause(two_sweeps):
    first, second = two_sweeps
    more_runs = tmr.simulate(**ONE | {"samples": 900})
    for result in (first - second, more_runs - second, second / more_runs):
        with pytest.raises(tmr.InputError, match=r"Arithmetic on whole Datasets.*a\.quality - b"):
            tmr.plot(result)
    with pytest.raises(tmr.InputError, match="only the points that both sweeps have"):
        tmr.plot(first - second.assign_coords(eta=[0.5, 0.7]))


def front_of(time, quality):
    beaten = (time[:, None] >= time) & (quality[:, None] < quality)
    beaten |= (time[:, None] > time) & (quality[:, None] <= quality)
    return set(np.c_[time, quality][~beaten.any(axis=1)].view(complex).ravel())


def drawn_points(figure):
    return {
        complex(x, y) for series in marks(figure.axes[0]) for x, y in zip(*series[:2], strict=True)
    }


@pytest.mark.parametrize("etas", [27, 100])
def test_a_trade_off_keeps_its_whole_front(etas):
    keys = {"eta": np.linspace(0.05, 0.7, etas), "alpha": np.linspace(0.5, 1, 23), "n": 9}
    data = tmr.simulate(**keys, initial="binomial", max_steps=50, samples=64, exact=False)
    figure = tmr.plot(data, kind="trade-off")
    assert front_of(data.mean_time.values.ravel(), data.quality.values.ravel()) <= drawn_points(
        figure
    )
    is_whole = len(marks(figure.axes[0])[0][0]) == data.quality.size
    assert is_whole == (etas == 27) == ("thinned" not in title(figure))


def test_a_trade_off_of_many_rules_keeps_those_on_the_front():
    keys = {"rule": list(range(128, 256, 2)), "n": 9, "initial": "binomial", "max_steps": 30}
    data = tmr.simulate(**keys, samples=500, exact=False)
    timed = data.squeeze().where(data.mean_time.squeeze() > 0, drop=True)
    figure = tmr.plot(data, kind="trade-off")
    assert front_of(timed.mean_time.values, timed.quality.values) <= drawn_points(figure)
    assert "they include all that no other beats" in title(figure)


SIZES = {"rule": 232, "noise": [0.1, 0.2, 0.3], "ell": 0, "samples": 8, "observe": {"at": [2]}}


def test_a_crossing_figure_skips_no_size_and_names_what_it_leaves_out():
    figure = tmr.plot(tmr.simulate(**SIZES, n=range(5, 19), exact=False), x="noise")
    assert [name for name in legend(figure) if "cross" not in name][:2] == ["n = 7", "n = 8"]
    assert "leaving out (n = 5) and (n = 6)" in title(figure)
    data = tmr.simulate(**SIZES, n=range(5, 10), alpha=[0.5, 0.7, 1], exact=False)
    figure = tmr.plot(data, x="noise")
    expected = {f"α = {alpha}, n = {n}" for alpha in (0.5, 1) for n in range(5, 10)}
    assert {name for name in legend(figure) if "cross" not in name} == expected
    assert "leaving out (α = 0.7, n = 5)" in title(figure)


def test_a_thinned_map_says_so():
    keys = {"eta": np.linspace(0.1, 0.5, 401), "ell": [2, 3], "n": 9, "max_steps": 9}
    assert "thinned" in title(tmr.plot(tmr.simulate(**keys, samples=2, exact=False), kind="map"))


CUBE_RULE = {"neighbours": [[0, 0, 0], [1, 0, 0], [0, 0, 1]], "bits": "00010111"}


@pytest.mark.parametrize(
    "keys", [{"rule": "toom", "side": [3, 5]}, {"rule": CUBE_RULE, "shape": ["L"] * 3, "L": [3, 5]}]
)
def test_only_a_ring_has_a_ring_size(keys):
    common = {"initial": "binomial", "max_steps": 9, "samples": 9, "exact": False}
    lattice = tmr.simulate(**keys, **common)
    ring = tmr.simulate(rule="gkl", n=[9, 25], **common)
    assert not any("ring" in each.attrs["long_name"] for each in lattice.variables.values())
    assert tmr.plot(ring, x="n").axes[0].get_xlabel() == "ring size n"
    assert tmr.plot([ring, lattice], x="n").axes[0].get_xlabel() == "number of cells n"


def is_drawn_as_math(text):
    """As math, the command for η is one letter wide."""
    return text.get_window_extent().width < 2.5 * text.get_fontsize()


def test_a_label_that_the_user_sets_is_math(two_sweeps):
    figure = tmr.plot(two_sweeps[0])
    axes = figure.axes[0]
    texts = [axes.set_xlabel(r"$\eta$"), axes.set_title(r"$\eta$"), figure.suptitle(r"$\eta$")]
    figure.savefig(io.BytesIO(), dpi=100)
    assert all(map(is_drawn_as_math, texts))


def test_math_that_is_on_the_users_axes_stays_math(two_sweeps):
    axes = Figure().subplots()
    axes.plot([0.1], [1], label=r"$\eta$")
    texts = [axes.set_title(r"$\eta$"), axes.text(0.1, 1, r"$\eta$")]
    tmr.plot(two_sweeps[0], ax=axes)
    assert all(text.get_parse_math() for text in [*texts, axes.get_legend().get_texts()[0]])


@pytest.mark.parametrize("name", ["size", "value", "error", "cut_off", "label", "index", "dim"])
def test_a_parameter_of_any_name_can_be_drawn(name):
    keys = {"rule": {"table": [0, 0, 0, name, 0, 1, 1, 1]}, name: np.linspace(0.5, 1, 7)}
    keys |= {"n": [5, 9], "initial": "binomial", "samples": 50}
    judged = tmr.simulate(**keys, max_steps=20)
    observed = tmr.simulate(**keys, observe={"at": [5]})
    for data, kind in ((observed, None), (judged, "crossing"), (judged, "quality")):
        axes = tmr.plot(data, kind=kind).axes[0]
        assert axes.get_xlabel() == name and len(marks(axes)) == 2 == len(
            lines(axes, linestyle="-")
        )
    assert len(marks(tmr.plot(judged, kind="trade-off").axes[0])[0][0]) == 7
    assert tmr.plot(judged, kind="map").axes[0].get_xlabel() == name
