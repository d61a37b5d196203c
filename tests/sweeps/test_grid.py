"""From the keys of a sweep to its dimensions, coordinates and points."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import ROOT
from tmr.config.axes import real_axis, whole_axis
from tmr.config.grid import Grid
from tmr.config.sweep import Sweep
from tmr.errors import InputError
from tmr.notes import Note
from tmr.sweeps.planning.grid import column, coordinates, point_at, points

# What commit 1bac5b4 made of some sweeps, with the seed 3.
RELEASED = json.loads((ROOT / "tests/data/released-sweeps.json").read_text())
USUAL = {"eta": 0.3, "ell": 2, "n": 9, "max_steps": 10, "samples": 1}


def sweep_of(**changes):
    return Sweep.parse({k: v for k, v in (USUAL | changes).items() if v is not None})


def listed(sweep):
    return {name: (dims, values.tolist()) for name, (dims, values) in coordinates(sweep).items()}


def keys_of(sweep):
    return [point.key(0) for _, point in points(sweep)]


@pytest.mark.filterwarnings("ignore:.*does not reach gkl")
@pytest.mark.parametrize("then", RELEASED)
def test_a_released_sweep_keeps_its_dimensions_coordinates_and_ledger_keys(then):
    for keys in (then["keys"], then["resolved"]):
        sweep = Sweep.parse(keys)
        assert [list(pair) for pair in sweep.sizes.items()] == then["sizes"]
        assert [[place, point.key(3)] for place, point in points(sweep)] == then["points"]
        found = [
            (k, [list(d), v.tolist(), v.dtype.kind]) for k, (d, v) in coordinates(sweep).items()
        ]
        assert found == list(then["coordinates"].items())
        assert sweep.resolved() == then["resolved"]


@pytest.mark.parametrize(
    "keys",
    [
        {"noise": 0},
        {"noise": 0, "bias": 0.5},
        {"bias": 0},
        {"alpha": 1},
        {"update": "Synchronous", "readout": "uniform"},
        {"readout": {"within": 0.1}},
        {"max_steps": "n + 1", "ell": "sqrt(n) - 1", "eta": "2.7/n", "quantiles": [0.5]},
    ],
)
def test_keys_that_change_nothing_give_the_same_point(keys):
    assert keys_of(sweep_of(**keys)) == keys_of(sweep_of()) == ["0|traffic:0.3|block|9|10|2"]


def test_dimensions_keep_their_order_whatever_that_of_the_keys():
    keys = {"side": [3, 4], "density": 0.3, "alpha": 0.5, "bias": -1, "noise": 0.1, "n": None}
    rules = ["toom", {"neighbours": [[0, 0], [1, 1]], "table": [0, "q", "1-q", 1]}]
    sweep = sweep_of(**keys, ell=None, eta=None, q=0.5, rule=rules, update="random")
    assert list(sweep.sizes) == ["rule", "q", "noise", "bias", "alpha", "density", "side"]
    assert listed(sweep)["n"] == (("side",), [9, 16])
    assert listed(sweep)["ell"] == (("density", "side"), [[2, 4]])
    assert keys_of(sweep)[1].endswith("|4x4|10|4|noise:0.1|bias:-1.0|alpha:0.5|update:random")


def test_a_name_of_the_users_becomes_a_dimension():
    keys = {"eta": "c/n", "c": [1, 2], "n": [10, 20], "max_steps": "k*n/eta", "k": [1, 3]}
    sweep = sweep_of(**keys, histogram=2, quantiles=[0.9, 0.5])
    found = listed(sweep)
    assert sweep.sizes == {"c": 2, "ell": 1, "k": 2, "n": 2}
    assert found["eta"] == (("c", "n"), [[0.1, 0.05], [0.2, 0.1]])
    assert found["max_steps"] == (
        ("c", "k", "n"),
        [[[100, 400], [300, 1200]], [[50, 200], [150, 600]]],
    )
    assert found["bin_stop"][0] == ("c", "k", "n", "bin") and found["bin_stop"][1][1][0][0] == [
        26,
        51,
    ]
    assert found["quantile"] == (("quantile",), [0.5, 0.9])


@pytest.mark.parametrize(
    ("key", "spec", "n", "value"),
    [
        ("max_steps", "2*n**2", 101, 20402),
        ("max_steps", "n/2", 101, 51),
        ("max_steps", "n*log(n)", 101, 467),
        ("max_steps", "n**1.5", 100, 1000),
        ("max_steps", "sqrt(n)**2", 101, 101),
        ("max_steps", "log(n)/log(2)", 2**20, 20),
        ("max_steps", "n**(1/3)", 1000, 10),
        ("max_steps", "1.1*n", 100, 110),
        ("max_steps", "10**12 - 1/2", 101, 10**12),
        ("max_steps", {"per_cell": 2.15}, 149, 321),
        ("max_steps", {"per_cell": 2.15}, 100, 215),
        ("ell", "n/2", 101, 50),
        ("ell", "0.29*n", 100, 29),
        ("ell", "sqrt(n)", 10**6 - 1, 999),
        ("eta", "1/sqrt(n)", 2, 0.7071067811865476),
        ("eta", "log(n)/n", 10, 0.23025850929940456),
        ("eta", "1/3", 9, 1 / 3),
        ("noise", "1/n", 10, 0.1),
        ("n", "2**10 + 1", 9, 1025),
    ],
)
def test_arithmetic_is_exact_and_rounds_its_own_way(key, spec, n, value):
    assert column(sweep_of(**{"n": n, key: spec}), key).tolist() == [value]


@pytest.mark.parametrize("n", [21, 149, 1000])
@pytest.mark.parametrize(
    "shares",
    [
        lambda n: np.arange(n + 1) / n,
        lambda n: np.linspace(0, 1, n + 1),
        lambda n: 1 - np.arange(n + 1) / n,
        lambda n: np.arange(n + 1) * (1 / n),
        lambda n: np.cumsum([0] + [1 / n] * n).clip(0, 1),
        lambda n: np.linspace(0, 1, n + 1, dtype=np.float32),
        lambda n: np.linspace(0, 1, n + 1, dtype=np.float32).tolist(),
        lambda n: [f"{ell / n:.15g}" for ell in range(n + 1)],
        lambda n: {"start": 0, "stop": 1, "count": n + 1},
        lambda n: {"start": 0, "stop": 1, "step": f"1/{n}"},
    ],
)
def test_a_share_that_is_ell_over_n_to_rounding_means_ell(shares, n):
    by_density, by_name = {"ell": None, "density": shares(n)}, {"ell": "d*n", "d": shares(n)}
    for keys in (by_density, by_name):
        sweep = sweep_of(n=n, **keys)
        assert column(sweep, "ell").tolist() == list(range(n + 1))
        assert column(Sweep.parse(sweep.resolved()), "ell").tolist() == list(range(n + 1))


def test_within_counts_its_cells_likewise():
    for kind in (float, np.float32):
        for cells in range(1, 75):
            readout = sweep_of(n=149, readout={"within": kind(cells / 149)}).readout
            assert readout.during(149).wrong_up_to == cells


@given(st.integers(0, 10**5), st.integers(1, 10**7))
def test_any_other_share_is_rounded_down(digits, n):
    sweep = Grid.parse({"eta": 0, "density": [0, digits / 10**5], "n": n})
    assert column(sweep, "ell")[-1] == math.floor(Fraction(digits, 10**5) * n)


def counted(start, stop, count, spacing="linear"):
    return {"start": start, "stop": stop, "count": count, "spacing": spacing}


@pytest.mark.parametrize(
    ("read", "spec", "values"),
    [
        (real_axis, counted(0.1, 0.5, 5), [0.1, 0.2, 0.3, 0.4, 0.5]),
        (real_axis, counted(1e-4, 0.1, 4, "log"), [1e-4, 1e-3, 1e-2, 0.1]),
        (real_axis, counted(0.8, 0.1, 4, "Log"), [0.1, 0.2, 0.4, 0.8]),
        (real_axis, counted(0.3, 0.3, 1), [0.3]),
        (whole_axis, counted(10, 1000, 5, "log"), [10, 32, 100, 316, 1000]),
        (whole_axis, counted(11, 1001, 5, "log"), [11, 33, 105, 325, 1001]),
        (whole_axis, counted(11, 101, 4), [11, 41, 71, 101]),
        (whole_axis, counted(0, 10, 4), [0, 3, 7, 10]),
        (whole_axis, counted(3, 7, 50, "log"), [3, 5, 7]),
    ],
)
def test_ranges_with_a_count(read, spec, values):
    axis = read(spec)
    assert axis.values() == values and read(axis.spec) == axis


def test_the_levels_of_diffusion_are_whole_and_even():
    sweep = sweep_of(rule="diffusion", eta=None, sigma=0.01, levels=counted(2, "2**24", 4, "log"))
    assert listed(sweep)["levels"] == (("levels",), [2, 406, 82570, 2**24])
    assert keys_of(sweep)[-1].startswith("0|diffusion:0.01:16777216|")


def test_a_point_without_a_majority_has_no_samples():
    assert [place for place, _ in points(sweep_of(ell="all", n=[3, 4]))] == [0, 1, 2, 3, 4, 6, 7, 9]
    with pytest.warns(Note, match="no majority"):
        assert not list(points(sweep_of(ell=5, n=10)))


SETTINGS = st.fixed_dictionaries(
    {
        "rule": st.sampled_from(["traffic-majority", ["gkl", "traffic-majority"], ["gkl", "das"]]),
        "eta": st.sampled_from([[0.1, 0.2], "1/n", "c/n"]),
        "ell": st.sampled_from([[1, 4, 9], "n/3", "c + 1", "all"]),
        "n": st.sampled_from([7, [5, 8]]),
        "max_steps": st.sampled_from([None, 7, "c*n + ell"]),
    },
    optional={"noise": st.sampled_from([[0, 0.1], "c/100"]), "alpha": st.just([0.5, 1])},
)


@given(SETTINGS)
def test_each_point_lies_at_its_coordinates(keys):
    if keys["rule"] == ["gkl", "das"]:
        del keys["eta"]
    if any(isinstance(value, str) and "c" in value for k, value in keys.items() if k != "rule"):
        keys["c"] = [1, 2]
    grid = Grid.parse(keys)
    assert Grid.parse(json.loads(json.dumps(grid.resolved()))) == grid
    found, expected = coordinates(grid), {}
    for place, index in enumerate(np.ndindex(*grid.sizes.values())):
        where = dict(zip(grid.sizes, index, strict=True))
        at = {
            name: values[tuple(where[dim] for dim in dims)]
            for name, (dims, values) in found.items()
        }
        point = point_at(grid, at)
        assert (point.n, point.start.ell, point.max_steps) == (
            at["n"],
            at["ell"],
            at.get("max_steps"),
        )
        assert (point.update.noise, point.update.alpha) == (at.get("noise", 0), at.get("alpha", 1))
        assert point.rule.eta == (None if at.get("rule") in ("gkl", "das") else at["eta"])
        if point.start.fits(point.n):
            expected[place] = point
    assert dict(points(grid)) == expected


def test_one_point_needs_one_value_of_each_dimension():
    sweep = sweep_of(eta=[0.1, 0.2])
    with pytest.raises(InputError, match="eta: give one value, not 2"):
        point_at(sweep)
    with pytest.raises(InputError, match=r"eta: the sweep has no value 0\.3"):
        point_at(sweep, {"eta": 0.3})


SQUARE = {"n": None, "side": 3}
DIFFUSION = {"rule": "diffusion", "eta": None, "sigma": 0.1, "levels": 256}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rule": "two-stage", "eta": None, **SQUARE}, "two-stage is defined on a ring"),
        ({"rule": ["gkl", "sipper"], "eta": None, "noise": [0, 0.1]}, "sipper .* with `noise`"),
        ({"rule": "capcarrere", "eta": None, "readout": "memory"}, "takes no `readout`"),
        ({**DIFFUSION, "update": "random"}, "diffusion .* with `update`"),
        ({**DIFFUSION, "levels": [2, 5, 8]}, "levels: must be even"),
        ({**DIFFUSION, "levels": None}, "levels: the rule has this parameter"),
        (SQUARE, "traffic-majority: its neighbours lie on a ring"),
        ({"rule": "toom", "eta": None}, "toom: .* needs `side`"),
        ({"rule": {"neighbours": [[0, 0], [0, 1]], "table": [0, "side", 0, 1]}}, "needs the key"),
        ({"ell": None, "density": 10**400}, "density: the number is too large"),
        ({"side": 3}, "n: give `n` or `side`, not both"),
        ({"n": None}, "n: this key is required"),
        ({"n": 0}, "n: must be at least 1"),
        ({"n": None, "side": 4000}, "side: 4000 is past the limit"),
        ({"noise": 1.5}, "noise: 1.5 is outside 0..1"),
        ({"noise": [0.1, 0.6], "bias": -1}, "a noise of 0.6 would flip"),
        ({"noise": "10/n"}, "noise: 1.1+2 is outside 0..1"),
        ({"bias": 0.5}, "bias: .* needs `noise`"),
        ({"update": "async"}, "update: unknown way"),
        ({"readout": {"within": 0.5}}, "readout: within: .* below 0.5"),
        ({"readout": "within"}, "write it as {within: 0.1}"),
        ({"quantiles": [50, 90]}, "quantiles: 90.0 is outside 0..1"),
        ({"quantiles": [0]}, "quantiles: a share must be above 0"),
        ({"precision": {}}, "or `mean_time`"),
        ({"eta": "c/n"}, "eta: the name 'c' has no value"),
        ({"eta": "c/n", "c": [1, 10]}, r"at eta = 1\.1"),
        ({"eta": "c/n", "c": "nan"}, "c: expected a finite number"),
        ({"eta": "quality/n", "quality": 1}, "quality: this name is taken"),
        ({"eta": "c", "c": "eta/2"}, "defined by itself: eta → c → eta"),
        ({"eta": "1/(n-9)"}, "eta: at n = 9: .* divides by zero"),
        ({"c": [1, 2]}, "c: unknown key"),
        ({"ell": "n - 10"}, "ell: at n = 9: .* at least 0"),
        ({"ell": "n + 1"}, "no valid point"),
        ({"ell": None, "density": "10/n"}, "density: .* is outside 0..1"),
        ({"max_steps": "n^2"}, r"max_steps: .* not plain arithmetic.* n\*\*2"),
        ({"max_steps": "2n"}, "not plain arithmetic"),
        ({"max_steps": "n**n**n"}, "too large"),
        ({"max_steps": ["n", "2*n"]}, r"write `max_steps: k\*n`"),
        ({"max_steps": {"per_cell": 0}}, "per_cell: must be above 0"),
        ({"eta": counted(0, 1, 5, "log")}, "both ends above 0"),
        ({"eta": counted(0, 1, 1)}, "count: must be at least 2"),
        ({"eta": counted(0, 1, 5) | {"step": 0.1}}, "not both"),
        ({"eta": counted(0, 1, 5, "geometric")}, "spacing: unknown value"),
        ({"eta": {"start": 0.1, "stop": 1, "spacing": "log"}}, "count: a range needs this key"),
    ],
)
def test_keys_without_a_meaning_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        sweep_of(**keys)


def test_a_read_out_at_the_end_needs_an_end():
    with pytest.raises(InputError, match="max_steps: `readout: majority` needs"):
        Grid.parse({"eta": 0.3, "ell": 1, "n": 5, "readout": "majority"})
