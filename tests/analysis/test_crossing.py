"""`tmr.crossing`, on curves whose true crossing is known."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tmr
from tests.figure_contents import legend, lines, title
from tmr.notes import Note

# The tests of a warning ask for it.
pytestmark = pytest.mark.filterwarnings("ignore:For .* against")

TRUE = 0.43
EVEN = np.linspace(0, 1, 21)
UNEVEN = np.array([0, 0.05, 0.3, 0.32, 0.4, 0.55, 0.56, 0.9, 1])


def line(x):
    return x - TRUE


def binders(x):
    """The difference of two Binder cumulants, which vanishes on both sides too."""
    larger, smaller = (2 / 3 / (1 + np.exp((x - TRUE) * size - 2.4)) for size in (16, 8))
    return larger - smaller


def curves(x, difference, error, **more):
    """Two sizes, over `more` dimensions and x."""
    values = np.stack([-difference / 2, difference / 2])
    dims = ("side", *more, "noise")
    variables = {"binder": (dims, values), "binder_se": (dims, 0 * values + error / 2**0.5)}
    return xr.Dataset(variables, {"side": [8, 16], "noise": x, **more})


def ends(x, difference, error):
    found = tmr.crossing(curves(x, difference, error), "binder", x="noise")
    return found.to_dataarray().values.ravel().tolist()


def covers(found, true=TRUE):
    return ((found.crossing_low <= true) & (found.crossing_high >= true)).mean().item()


CASES = {
    "a line": (EVEN[::2], line, 0.02, 0),
    "noise that crosses several times": (EVEN, line, 0.15, 0),
    "curves that merge at both ends": (EVEN, binders, 0.001 + 0.02 * EVEN**2, 0),
    "an uneven grid": (UNEVEN, lambda x: np.expm1(2 * line(x)), 0.05, 0),
    "missing points": (EVEN, lambda x: np.tanh(3 * line(x)), 0.05, 0.25),
}


@pytest.mark.parametrize(("x", "shape", "error", "missing"), CASES.values(), ids=CASES)
def test_the_interval_covers_as_stated(x, shape, error, missing):
    rng, seeds = np.random.default_rng(1), 1500
    measured = shape(x) + error * rng.normal(size=(seeds, len(x)))
    measured[rng.random(measured.shape) < missing] = np.nan
    found = tmr.crossing(curves(x, measured, error, seed=range(seeds)), "binder", x="noise")
    assert 0.935 <= covers(found) <= 0.98
    # It is no wider than the scatter calls for.
    half = (found.crossing_high - found.crossing_low).median() / 2
    assert half < 1.35 * 1.96 * np.sqrt(((found.crossing - TRUE) ** 2).mean())


def test_two_points_tell_only_that_it_lies_between_them():
    x = np.array([0, 1.0])
    assert ends(x, line(x), 0.03) == [0.5, 0, 1]


def grid(kind, points):
    if kind == "random":
        return np.sort(np.r_[0.15, 1, np.random.default_rng(points).uniform(0.15, 1, points - 2)])
    return {"even": np.linspace, "log": np.geomspace}[kind](0.15, 1, points)


def noisy_binders(x, size, rng, seeds=200):
    """As in a simulation, the error is tiny on the ordered plateau."""
    true = 2 / 3 / (1 + np.exp((x - TRUE) * size - 2.4))
    error = 0.03 * (2 / 3 - true) + 1e-6
    variables = {
        "binder": (("seed", "noise"), true + error * rng.normal(size=(seeds, len(x)))),
        "binder_se": ("noise", error),
    }
    return xr.Dataset(variables, {"noise": x, "side": size})


@pytest.mark.parametrize("points", [4, 5, 6, 8, 12, 20, 40])
@pytest.mark.parametrize("kind", ["even", "log", "random"])
@pytest.mark.parametrize("more_for_the_larger", [0, 3])
def test_the_interval_covers_on_any_grid_of_steep_curves(kind, points, more_for_the_larger):
    rng = np.random.default_rng(5)
    smaller = noisy_binders(grid(kind, points), 20, rng)
    larger = noisy_binders(grid(kind, points + more_for_the_larger), 40, rng)
    data = xr.concat([smaller, larger], "side", join="outer", data_vars="all")
    found = tmr.crossing(data, "binder", x="noise")
    assert covers(found) >= 0.9
    if points == 40 and kind != "random":  # covering is easy for an interval that says nothing
        assert (found.crossing_high - found.crossing_low).median() < 0.02


TOOM = {"rule": "toom", "ell": 0, "samples": 64, "exact": False}
TOOM |= {"observe": {"over": {"start": 1000, "stop": 3000, "step": 10}}}
FINE = np.linspace(0.08, 0.1, 9)


@pytest.mark.filterwarnings("ignore:the two halves")
class TestOnToomsRule:
    def test_a_coarse_grid_tells_only_between_which_points_it_lies(self):
        data = tmr.simulate(**TOOM, side=[8, 16], noise=[0.05, 0.1, 0.15, 0.2])
        with pytest.warns(Note, match=r"between noise = 0.05 and 0.1\. Use a finer .*count: 11"):
            found = tmr.crossing(data, "binder", x="noise")
        assert (found.crossing_low, found.crossing_high) == (0.05, 0.1)
        assert "too coarse" in found.attrs["warning"]
        figure = tmr.plot(data)
        assert "side = 16 crosses side = 8 between noise = 0.05 and 0.1" in legend(figure)
        assert not lines(figure.axes[0], gid="crossing")

    def test_each_size_may_have_its_own_grid(self):
        sweeps = [
            tmr.simulate(**TOOM, side=8, noise=FINE),
            tmr.simulate(**TOOM, side=16, noise=FINE[1:] - 0.001),
        ]
        joined = xr.concat(sweeps, "side", join="outer", data_vars="all")
        found = tmr.crossing(joined, "binder", x="noise").squeeze()
        assert 0.087 < found.crossing_low < 0.0901 < found.crossing_high < 0.093
        for data in (sweeps, joined):
            ((x, _),) = lines(tmr.plot(data).axes[0], gid="crossing")
            assert x[0] == found.crossing
        apart = [sweeps[0].isel(noise=[0, 1]), sweeps[1].isel(noise=[5, 6])]
        assert "no range of noise in common" in title(tmr.plot(apart))

    def test_two_long_runs_find_it_and_one_is_named_as_the_cause(self):
        keys = TOOM | {"side": [8, 16], "noise": FINE}
        keys["observe"] = {"over": {"start": 1000, "stop": 100_000, "step": 10}}
        pairs = [tmr.simulate(**keys | {"samples": 2}, seed=seed) for seed in range(10)]
        found = tmr.crossing(xr.concat(pairs, "seed", data_vars="all"), "binder", x="noise")
        assert (abs(found.crossing - 0.09) < 0.002).all() and covers(found, 0.0901) >= 0.9
        single = tmr.simulate(**keys | {"samples": 1})
        with pytest.warns(Note, match="a single run gives no error"):
            assert tmr.crossing(single, "binder", x="noise").crossing.isnull()
        words = title(tmr.plot(single))
        assert "single run" in words and "do not cross" not in words and "95%" not in words

    def test_curves_that_only_merge_are_not_drawn_as_crossing(self):
        keys = TOOM | {"side": [8, 16], "noise": np.linspace(0.12, 0.4, 8), "samples": 16}
        keys["observe"] = {"over": {"start": 200, "stop": 1000, "step": 4}}
        sweeps = [tmr.simulate(**keys, seed=seed) for seed in range(60)]
        found = tmr.crossing(xr.concat(sweeps, "seed", data_vars="all"), "binder", x="noise")
        assert found.crossing.count() <= 3
        for sweep in sweeps[:4]:
            figure = tmr.plot(sweep)
            assert not lines(figure.axes[0], gid="crossing") and "may only merge" in title(figure)


def test_equal_exact_curves_do_not_cross_by_rounding():
    # By symmetry the density is ½ at every size.
    keys = {"rule": 232, "n": [5, 6, 7, 8], "noise": EVEN[1:10], "initial": "binomial"}
    data = tmr.solve(**keys, observe={"at": [9]})
    assert np.ptp(data.exact_mean_density.values) > 0
    with pytest.warns(Note, match="the curves are equal"):
        found = tmr.crossing(data, "exact_mean_density", x="noise")
    assert found.to_dataarray().isnull().all()


@pytest.mark.parametrize("name", ["error", "runs", "value", "crossing"])
def test_an_axis_may_have_any_name(name):
    data = curves(EVEN, line(EVEN), 0.01).rename(noise=name)
    assert tmr.crossing(data, "binder", x=name).crossing.item() == pytest.approx(TRUE)


@pytest.mark.parametrize("name", ["error", "runs", "value"])
@pytest.mark.filterwarnings("ignore::tmr.notes.Note")
def test_the_axis_of_a_simulated_sweep_may_have_any_name(name):
    def crossing_over(axis):
        votes = [f"1-{axis}" if ones > 1 else axis for ones in (0, 1, 1, 2, 1, 2, 2, 3)]
        rule = {"neighbours": [[0, 0], [1, 0], [0, 1]], "table": votes}
        keys = {axis: np.linspace(0.02, 0.2, 10), "observe": {"over": {"start": 50, "stop": 400}}}
        sweep = tmr.simulate(rule=rule, side=[4, 8], ell=0, samples=64, exact=False, **keys)
        return tmr.crossing(sweep, "binder", x=axis).to_dataarray().values

    expected = crossing_over("q")
    assert np.isfinite(expected).all()
    assert_allclose(crossing_over(name), expected)


def test_errors_from_few_runs_widen_the_interval():
    rng, x = np.random.default_rng(2), np.array([0, 1.0])
    runs = rng.normal(size=(3, 2, 400, 2)) * 0.05 + np.array([0, 1])[:, None, None] * line(x)
    data = curves(x, runs[0, 0], 0, seed=range(400)).assign(samples=3)
    data["binder"].values, data["binder_se"].values = runs.mean(0), runs.std(0, ddof=1) / 3**0.5
    found = tmr.crossing(data, "binder", x="noise")
    assert covers(found) > 0.94


def test_times_of_the_same_runs_are_not_taken_for_independent():
    rng = np.random.default_rng(3)
    measured = line(EVEN) + 0.03 * rng.normal(size=(200, 1))
    data = curves(EVEN, measured, 0.03, seed=range(200)).rename(noise="time")
    found = tmr.crossing(data, "binder", x="time")
    assert covers(found) > 0.93


def test_a_curve_that_repeats_one_point_does_not_average_its_error_away():
    rng = np.random.default_rng(3)
    data = curves(EVEN, line(EVEN) + np.zeros((200, 1)), 0.03, seed=range(200))
    data.binder[0] = 0.03 / 2**0.5 * rng.normal(size=(200, 1))
    data.binder[1] = line(EVEN) + 0.03 / 2**0.5 * rng.normal(size=(200, len(EVEN)))
    found = tmr.crossing(data, "binder", x="noise")
    assert covers(found) > 0.93


def test_a_coarse_grid_widens_the_interval_however_small_the_errors():
    x = np.linspace(0, 1, 9)
    at, low, high = ends(x, binders(x), 0)
    assert abs(at - TRUE) > 0.005 and 0.375 <= low < TRUE < high <= 0.5


def test_curves_that_do_not_cross_give_nan():
    rng = np.random.default_rng(4)
    for apart, least in ((np.nan, 1), (1, 1), (0.02, 0.95), (0, 0.8)):
        measured = apart + 0.01 * rng.normal(size=(100, len(EVEN)))
        found = tmr.crossing(curves(EVEN, measured, 0.01, seed=range(100)), "binder", x="noise")
        assert found.to_dataarray().isnull().all("variable").mean() >= least
    assert np.isnan(ends(EVEN, np.maximum(line(EVEN), 0), 0)).all()


def test_an_end_past_the_grid_is_infinite():
    x = np.linspace(0.42, 1, 6)
    at, low, high = ends(x, line(x), 0.02)
    assert at == pytest.approx(TRUE) and low == -np.inf and TRUE < high < 0.5


def test_each_pair_of_sizes_and_each_other_dimension_has_its_own_crossing():
    coords = {"L": [32, 8, 16], "noise": EVEN[::-1], "rule": ["b", "a"]}
    grid = xr.Dataset(coords=coords)
    offset = xr.DataArray([0.5 * 8 + 0.25 * 16, 0, 0.5 * 8], dims="L")
    shift = xr.DataArray([0, 0.1], dims="rule")
    quality = (grid.L * (grid.noise - shift) - offset).transpose("rule", "noise", "L")
    data = grid.assign(quality=quality, quality_low=quality - 0.01, quality_high=quality + 0.01)
    found = tmr.crossing(data.assign_coords(n=grid.L**3), "quality", x="noise")
    assert found.crossing.dims == ("rule", "L") and found.L.values.tolist() == [16, 32]
    assert found.n.values.tolist() == [16**3, 32**3] and found.rule.values.tolist() == ["b", "a"]
    assert_allclose(found.crossing, [[0.5, 0.25], [0.6, 0.35]])
    assert ((found.crossing_low < found.crossing) & (found.crossing < found.crossing_high)).all()
    xr.testing.assert_equal(tmr.crossing(data, "quality", "noise", along="L"), found.drop_vars("n"))


def test_a_simulated_crossing_agrees_with_the_exact_one():
    keys = {"rule": [232, "traffic-majority"], "eta": EVEN[:9], "initial": "binomial", "n": 7}
    keys |= {"max_steps": 12, "samples": 20_000, "exact": True}
    data = xr.concat([tmr.simulate(**keys, seed=seed) for seed in range(20)], "seed")
    found, exact = (
        tmr.crossing(data, name, x="eta", along="rule").squeeze()
        for name in ("quality", "exact_quality")
    )
    covered = (found.crossing_low < exact.crossing) & (exact.crossing < found.crossing_high)
    assert covered.sum() >= 17 and (found.crossing_high - found.crossing_low).max() < 0.02


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (None, {"variable": "bindr"}, "did you mean 'binder'"),
        (None, {"variable": "binder_se"}, "has no error. These have one: binder"),
        (None, {"x": "nois"}, "x: the sweep has no dimension 'nois'"),
        (None, {"along": "noise"}, "name two dimensions"),
        (lambda data: data.isel(side=[0]), {}, "two sizes or more"),
        (lambda data: data.isel(noise=[0]), {}, "two values of noise"),
        (lambda data: data.isel(noise=[0, 1, 1]), {}, "occurs twice"),
        (lambda data: data.assign_coords(n=data.side * data.W), {}, "choose one with `along`"),
        (lambda data: data.rename(W="crossing"), {}, "needs the name 'crossing'"),
        (lambda data: data - 2 * data, {}, "no longer a sweep"),
        (lambda data: data.binder, {}, "expected the whole Dataset"),
    ],
)
def test_bad_arguments_get_a_message(change, keys, message):
    data = curves(EVEN, np.stack([line(EVEN)] * 2), 0.1, W=[1, 2]).assign(samples=99)
    with pytest.raises(ValueError, match=message):
        tmr.crossing(
            change(data) if change else data, **{"variable": "binder", "x": "noise"} | keys
        )
