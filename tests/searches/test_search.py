"""What a search finds, and that the numbers it states are honest."""

import json

import numpy as np
import pytest

import tmr
from tmr.config.search import Search
from tmr.parsing.rules.parser import parse_rule
from tmr.searches.stages import stage_sizes
from tmr.searches.table_space import TableSpace, from_hex

NOISY = {"n": 7, "initial": "binomial", "max_steps": 12, "noise": 0.03}
USUAL = {"radius": 3, "n": 149, "initial": "binomial", "max_steps": 320}
TOOM = [[0, 0], [0, 1], [1, 0]]


def exact_qualities(neighbours, **setting):
    names = [f"{number:02x}" for number in range(1, 128, 2)]
    rules = [{"neighbours": neighbours, "hex": name} for name in names]
    return dict(
        zip(names, tmr.solve(rule=rules, **setting).exact_quality.values.ravel(), strict=True)
    )


@pytest.mark.parametrize(
    ("neighbours", "setting"),
    [
        ([-1, 0, 1], NOISY),
        ([-1, 0, 1], NOISY | {"noise": 0.1, "bias": 0.9, "readout": "majority"}),
        ([3, 0, -1], NOISY | {"n": 8, "noise": 0, "alpha": 0.6}),
        (TOOM, {"side": 3, "initial": "density", "ell": 4, "max_steps": 3, "noise": 0.02}),
    ],
)
def test_the_best_of_a_small_space_is_the_exact_solvers(neighbours, setting):
    exact = exact_qualities(neighbours, **setting)
    found = tmr.search(neighbours=neighbours, **setting, budget=1e6, keep=100, samples=100)
    assert sorted(found.hex.values) == sorted(exact)
    assert exact[found.hex.values[0]] == pytest.approx(max(exact.values()), abs=1e-9)
    assert 0 < max(exact.values()) - found.best_quality[-1] < 0.01


def test_a_climb_leaves_the_symmetric_tables_where_that_pays():
    """With one majority only, the best table turns nearly everything into it."""
    setting = {"n": 45, "initial": "density", "ell": 22, "max_steps": 6}
    assert tmr.search(radius=2, **setting, budget=1e5, keep=1, samples=1000).quality > 0.99


def test_the_winners_intervals_cover_the_exact_quality():
    """With so few runs, the search's own counts of its winners would be too high."""
    exact, covered, errors = exact_qualities([-1, 0, 1], **NOISY), [], []
    for seed in range(40):
        found = tmr.search(seed, radius=1, **NOISY, budget=1e4, keep=10, samples=300)
        true = np.array([exact[name] for name in found.hex.values])
        covered += list((found.quality_low.values <= true) & (true <= found.quality_high.values))
        errors += list((found.quality.values - true) / np.sqrt(true * (1 - true) / 300))
    assert 0.92 < np.mean(covered) < 0.98
    assert abs(np.mean(errors)) < 3 / np.sqrt(len(errors))


def test_a_short_search_rivals_gkl_and_its_winners_are_rules():
    found = tmr.search(**USUAL, budget=3e6, keep=3, samples=4000)
    assert dict(found.sizes) == {"rank": 3, "stage": len(list(stage_sizes(3_000_000)))}
    assert found.quality[0] > 0.79 and len(set(found.hex.values)) == 3
    assert 2.5e6 < found.runs_spent[-1] <= 3e6
    assert (np.diff(found.runs_spent) > 0).all() and (np.diff(found.best_quality) >= 0).all()
    setting = {key: USUAL[key] for key in ("n", "initial", "max_steps")}
    swept = tmr.simulate(rule={"hex": found.hex.values[0]}, **setting, samples=4000)
    assert swept.correct.item() == found.correct[0] and swept.mean_time.item() == found.mean_time[0]
    assert json.loads(found.named_rules)["gkl"]["quality"] == pytest.approx(0.815, abs=0.02)


def test_a_known_rule_is_not_lost():
    setting = {"n": 61, "initial": "binomial", "max_steps": 130, "samples": 2000, "keep": 1}
    found = tmr.search(neighbours=[3, 1, 0, -1, -3], **setting, budget=1e4, start_from="gkl")
    rule = {"neighbours": [3, 1, 0, -1, -3], "hex": found.hex.item()}
    assert parse_rule(rule).fixed == parse_rule("gkl").fixed


@pytest.mark.parametrize(
    "keys",
    [
        {"neighbours": [[x, y] for y in (-1, 0, 1) for x in (-1, 0, 1)], "side": 8},
        {"neighbours": [-40, 0, 1, 2], "n": 20, "readout": "memory", "noise": "c/n", "c": 1},
        {"neighbours": [0, 1], "n": 1, "max_steps": 0},
        {"radius": 2, "n": 60, "update": "random", "readout": {"within": 0.4}, "max_steps": 2},
        {"radius": 2, "n": 70, "initial": "uniform-block", "max_steps": {"per_cell": 1}},
    ],
)
def test_any_setting_can_be_searched(keys):
    keys = {"initial": "binomial", "max_steps": 10} | keys
    found = tmr.search(**keys, budget=4e4, keep=5, samples=200)
    assert len(set(found.hex.values)) == (4 if keys.get("n") == 1 else 5)
    assert (found.samples == 200).all() and found.runs_spent[-1] <= 4e4
    assert found.quality[0] > found.best_quality[-1] - 0.1
    assert ("memory_time" in found) == (keys.get("readout") == "memory")
    assert Search.parse(json.loads(found.config)).resolved() == json.loads(found.config)


def test_some_starts_of_a_file_are_kept_fresh(tmp_path):
    """So few starts are soon learnt by heart, which must not show in the stated quality."""
    np.save(tmp_path / "starts.npy", tmr.starts(initial="binomial", n=31, samples=40).values)
    setting = {"initial": {"file": str(tmp_path / "starts.npy")}, "max_steps": 4}
    found = tmr.search(radius=3, **setting, readout="majority", budget=1e6, keep=3)
    rules = [{"hex": name} for name in found.hex.values]
    on_all = tmr.simulate(rule=rules, **setting, readout="majority", samples=40).correct
    assert (found.samples == 20).all()
    assert (on_all.values.ravel() - found.correct.values == 20).all()
    assert found.correct.sum() < 60


def test_the_symmetry_of_a_ring_swaps_left_with_right_and_0_with_1():
    space = TableSpace(tuple((dx,) for dx in (2, -3, 0, 1, -1, 3, -2)))
    keys = USUAL | {"radius": None, "neighbours": [dx for (dx,) in space.neighbours]}
    search = Search.parse(keys | {"budget": 1e4, "start_from": ["gkl", "expand", "majority-3"]})
    gkl, expand, majority = np.array(search.first_tables(), np.uint8)
    assert [len(symmetry.free) for symmetry in space.symmetries] == [63, 63, 126]
    assert [symmetry.holds_for(gkl) for symmetry in space.symmetries] == [True, False, True]
    assert (
        space.symmetries[1].holds_for(majority) and space.symmetry_of(expand) is space.no_symmetry
    )
    assert not space.distances(expand, space.images(expand)).any()
    assert from_hex(["1d"]).tolist() == [[0, 0, 0, 1, 1, 1, 0, 1]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": 9999}, "budget: 9,999 runs are too few.*10,000"),
        ({"keep": 1000, "budget": 1e5}, "too few to search and to rank 1,000 rules"),
        ({"keep": 0}, "keep"),
        ({"samples": 0}, "samples"),
        ({"budget": 1e20}, "budget"),
        ({"radius": 7}, "radius"),
        ({"radius": None}, "give `radius` or `neighbours`"),
        ({"neighbours": [0, 1]}, "not both"),
        ({"radius": None, "neighbours": [0]}, "nothing to search"),
        ({"radius": None, "neighbours": TOOM}, "give `side`"),
        ({"n": None, "side": 5}, "radius: a square needs `neighbours`"),
        ({"n": [5, 7]}, "n: a search takes one value"),
        ({"noise": [0, 0.1]}, "noise: a search takes one value"),
        ({"n": 10, "initial": "density", "ell": 5}, "no majority"),
        ({"rule": "gkl"}, "^rule: .*start_from"),
        ({"eta": 0.1}, "no parameters"),
        ({"histogram": 5}, "key of a sweep"),
        ({"budgett": 5}, "did you mean 'budget'"),
        ({"start_from": ["fuks"]}, "start_from: fuks is not a deterministic table"),
        ({"start_from": ["toom"]}, "another kind of lattice"),
        ({"radius": 2, "start_from": ["gkl"]}, "gkl looks at the cell -3"),
        ({"seed": -1}, "seed"),
    ],
)
@pytest.mark.filterwarnings("ignore:no point of the sweep")
def test_bad_input_is_refused_before_any_work(changes, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        tmr.search(**USUAL | {"budget": 1e9} | changes, results=tmp_path / "results")
    assert not (tmp_path / "results").exists()
