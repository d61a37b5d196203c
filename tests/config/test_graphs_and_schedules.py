"""The keys for graphs, boundaries, schedules and tasks: their spellings, and their refusals."""

import itertools
import math
import warnings

import numpy as np
import pytest

import tmr
from tmr.automaton.boundaries import BOUNDARIES
from tmr.automaton.lattices import Lattice
from tmr.config.grid import Grid
from tmr.config.sweep import Sweep
from tmr.parsing.arithmetic import parse_expression
from tmr.parsing.options import parse_choice
from tmr.storage.point_ids import ids_of
from tmr.sweeps.planning.grid import point_at, points
from tmr.sweeps.planning.point_index import PointIndex

RING = {"rule": 232, "n": 9, "initial": "binomial", "max_steps": 9}
GRAPH = RING | {"rule": "voter", "graph": "complete"}
SQUARE = RING | {"n": None, "side": 4, "rule": "toom"}
HEAT_BATH = {"by_count": "1 / (1 + exp(-2*(2*ones - degree)/T))"}
IN_TURN = {"update": "sequential", "readout": "majority"}
FOUR_VOTES = {
    "neighbours": [[0, -1], [-1, 0], [1, 0], [0, 1]],
    "table": [(0, 0, 0.5, 1, 1)[index.bit_count()] for index in range(16)],
}
GLIDER = ["010000", "001000", "111000", "000000", "000000", "000000"]


def key_of(keys):
    return point_at(Grid.parse(keys)).key(0)


@pytest.mark.filterwarnings("ignore:ising", "ignore:count-")
@pytest.mark.parametrize(
    ("common", "first", "second"),
    [
        (RING, {}, {"boundary": "periodic", "task": "density", "rewire": 0}),
        (RING, {}, {"task": {"density": 0.5}}),
        (RING, {}, {"task": {"density": 0.46}}),
        (RING, {"task": {"density": "1/3"}}, {"task": {"density": 0.3333333333333333}}),
        (RING, {}, {"initial": "bernoulli", "density": 0.5}),
        (RING, {"boundary": {"fixed": 1}}, {"boundary": {"fixed": [1, 1]}}),
        (RING, {}, {"rule": "local-majority"}),
        (RING, {}, {"rule": {"switch": [184, 232]}, "eta": 1}),
        (RING, {}, {"rule": {"sequence": [184, 232], "steps": ["n - 9"]}}),
        (RING, {}, {"rule": {"sequence": [232, 232], "steps": [1, 2]}}),
        (RING, {"rule": "voter"}, {"rule": "fuks", "p": 0.5}),
        (
            RING,
            {"rule": {"sequence": [184, 232], "steps": ["(n - 4)/2"]}},
            {"rule": {"sequence": [184, 184, "local-majority"], "steps": [1, 2]}},
        ),
        (SQUARE, {"rule": "majority-vote"}, {"rule": FOUR_VOTES}),
        (SQUARE | IN_TURN, {"rule": "ising", "temperature": 2}, {"rule": HEAT_BATH, "T": 2}),
        (GRAPH | IN_TURN, {"rule": "ising", "temperature": 2}, {"rule": HEAT_BATH, "T": 2}),
        (GRAPH, {}, {"rule": {"by_count": "(ones) / degree"}}),
        (GRAPH, {}, {"rule": {"mix": ["voter", "majority-vote"]}, "eta": 0}),
        (SQUARE | IN_TURN, {"rule": "B3/S23"}, {"rule": "s32/b3"}),
    ],
)
@pytest.mark.filterwarnings("ignore:B3/S23")
def test_two_spellings_are_one_point(common, first, second):
    assert key_of(common | first) == key_of(common | second)


DIFFERENT = [
    RING,
    RING | {"boundary": "nearest"},
    *(RING | {"boundary": {"fixed": ends}} for ends in (0, 1, [0, 1], [1, 0])),
    *(RING | {"task": task} for task in ("parity", {"density": 1 / 3}, {"density": 0.35})),
    RING | {"rewire": 0.1},
    RING | {"initial": "bernoulli", "density": 0.4},
    RING | {"rule": {"switch": [184, 232]}, "eta": 0.3},
    RING | {"rule": {"mix": [184, 232]}, "eta": 0.3},
    *(RING | {"rule": {"sequence": [184, 232], "steps": s}} for s in ([2], [3], [2, 1], ["n"])),
    GRAPH,
    GRAPH | {"rule": "majority-vote"},
    GRAPH | {"rule": {"mix": ["voter", "majority-vote"]}, "eta": 0.3},
    GRAPH | {"rule": {"by_count": "(ones/degree)**q"}, "q": 2},
    *(GRAPH | {"graph": kind, "degree": 4} for kind in ("regular", "erdos-renyi")),
    GRAPH | {"graph": "regular", "degree": 2},
    GRAPH | {"graph": "watts-strogatz", "degree": 4, "rewire": 0},
    SQUARE | {"update": "checkerboard"},
]


def test_different_points_have_different_keys_which_their_clean_spellings_keep():
    keys = [key_of(each) for each in DIFFERENT]
    assert len(set(keys)) == len(keys)
    assert [key_of(Grid.parse(each).resolved()) for each in DIFFERENT] == keys


def test_the_keys_of_new_points_never_change():
    schedule = {"sequence": [{"switch": ["voter", "local-majority"]}, "majority-vote"], "steps": 2}
    keys = {"rule": schedule, "eta": 0.25, "graph": "watts-strogatz", "degree": 4, "rewire": 0.1}
    assert key_of(GRAPH | keys | {"initial": "bernoulli", "density": 0.3, "task": "parity"}) == (
        "0|sequence:2(switch:0.25(count:(ones/degree))(count:local-majority))(count:majority-vote)"
        "|bernoulli:0.3|9|9|0|graph:watts-strogatz|degree:4.0|rewire:0.1|task:parity"
    )
    assert key_of(RING | {"boundary": {"fixed": 0}, "task": {"density": 0.3}}) == (
        "0|traffic:1.0|binomial|9|9|0|boundary:fixed:0,0|task:density:2.5"
    )


def test_a_large_grid_finds_the_ids_of_rules_that_depend_on_n():
    rules = [{"sequence": [184, 232], "steps": ["n/k"]}, 232]
    keys = {"rule": rules, "k": [1, 2, 3], "n": [6, 9, 12], "density": [0.2, 0.5], "rewire": [0, 1]}
    sweep = Sweep.parse(RING | keys | {"initial": "bernoulli", "samples": 1, "realizations": 2})
    index = PointIndex(sweep, 0)
    expected = ids_of(point._replace(realization=0).key(0) for _, point in points(sweep))
    np.testing.assert_array_equal(index.ids[index.point_at], expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (GRAPH | {"rule": "gkl"}, "a graph takes a counting rule, and gkl is none"),
        (GRAPH | {"rule": "traffic-majority"}, "a graph takes a counting rule"),
        (GRAPH | {"rule": {"switch": ["voter", 232]}, "eta": 0.1}, "wolfram-232 is none"),
        (GRAPH | {"graph": "regular"}, "degree: `graph: regular` needs this key"),
        (GRAPH | {"degree": 4}, "degree: `graph: complete` does not take this key"),
        (GRAPH | {"graph": "regular", "degree": 3}, "Make `n` or `degree` even"),
        (GRAPH | {"graph": "regular", "degree": 2.5}, "a whole number"),
        (GRAPH | {"graph": "erdos-renyi", "degree": 9}, "a node has only 8 others"),
        (GRAPH | {"graph": "barabasi-albert", "degree": 3}, "must be 2, 4, 6"),
        (GRAPH | {"graph": "watts-strogatz", "degree": 4}, "rewire: .* needs this key"),
        (GRAPH | {"graph": "regular", "degree": 4}, "realizations: .* share a random graph"),
        (GRAPH | {"n": 20_000}, "edges are past the limit of 100,000,000"),
        (GRAPH | {"n": None, "side": 3}, "a graph has no axes"),
        (GRAPH | {"boundary": "nearest"}, "a graph has no boundary"),
        (GRAPH | {"update": "checkerboard"}, "needs a lattice, and not a graph"),
        (GRAPH | {"rule": {"by_count": "ones/4"}}, "ones = 5, degree = 8, own = 0: .* outside"),
        (GRAPH | {"rule": {"by_count": "1/ones"}}, "divides by zero"),
        (GRAPH | {"rule": "ising", "temperature": 2}, "does not keep the uniform states"),
        (GRAPH | {"rule": "ising", "temperature": 0}, "must be above 0"),
        (RING | {"degree": 4}, "degree: it needs a random `graph`"),
        (RING | {"rewire": 0.1}, "realizations: .* share their random rewiring"),
        (RING | {"rewire": 0.1, "boundary": "nearest"}, "rewire: it needs periodic boundaries"),
        (RING | {"n": [8, 9, 10], "update": "checkerboard"}, "needs even lengths, not 9"),
        (RING | {"boundary": "fixed"}, r"write it as \{fixed: 0\}"),
        (RING | {"boundary": {"fixed": 2}}, "fixed: "),
        (SQUARE | {"boundary": {"fixed": [0, 1]}}, "only a line has a left and a right end"),
        (RING | {"rule": "two-stage", "boundary": "nearest"}, "not with `boundary`"),
        (RING | {"rule": "two-stage", "task": "parity"}, "not with `task`"),
        (RING | {"task": "synchronization"}, "does not turn each uniform state into the other"),
        (RING | {"rule": 23, "task": "synchronization", "readout": "majority"}, "has no meaning"),
        (RING | {"task": {"density": 1}}, "must be above 0 and below 1"),
        (
            RING | {"task": "parity", "max_steps": None, "observe": {"at": 1}},
            "task: with `observe`",
        ),
        (RING | {"initial": "bernoulli", "ell": 3}, "needs `density`, and takes no `ell`"),
        (RING | {"rule": {"sequence": [184, 232]}}, "steps: a sequence needs"),
        (RING | {"rule": {"sequence": [184, 232], "steps": [1, 2, 3]}}, "do not fit 2 rules"),
        (RING | {"rule": {"sequence": [184, 232], "steps": [0, 0]}}, "at least one step"),
        (RING | {"rule": {"sequence": [184, 232], "steps": ["n - 10"]}}, "at n = 9: steps: "),
        (RING | {"rule": {"sequence": [184, 232], "steps": ["side"]}}, "'side' has no value"),
        (RING | {"rule": {"sequence": [184, "toom"], "steps": [1]}}, "same number of axes"),
        (RING | {"rule": {"sequence": [184, 51], "steps": [1]}}, "does not keep the uniform"),
        (RING | {"rule": {"switch": [184, "sipper"]}, "eta": 0.1}, "sipper is neither"),
        (RING | {"rule": {"switch": [184, "traffic-majority"]}, "eta": 0.1}, "and so has"),
        (RING | {"rule": {"switch": [184, 232]}, "eta": 1.5}, "outside 0..1"),
        (SQUARE | {"rule": "B9/S23"}, "the counts are 0 to 8"),
        (SQUARE | {"rule": "life"}, "is written B3/S23"),
        (GRAPH | {"graph": "small-world"}, "did you mean 'watts-strogatz'"),
        (GRAPH | {"update": "asynchronous"}, "did you mean 'random'"),
        (GRAPH | {"rule": {"by_count": "lambda*ones"}}, "`lambda` is taken"),
        (RING | {"steps": [5]}, "go inside the rule"),
        (SQUARE | {"rule": "23/3"}, "it is B3/S23"),
        (SQUARE | {"rule": "B2-a/S12"}, "no plain Life-like rule"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(keys, message):
    with pytest.raises(tmr.InputError, match=message):
        Sweep.parse(keys | {"samples": 1})


@pytest.mark.parametrize("name", ["graph", "degree", "rewire", "boundary", "task", "temperature"])
def test_a_name_of_the_users_keeps_its_meaning(name):
    common = {"n": 9, "ell": 3, "max_steps": 9}
    table = {"table": [0, 0, 0, 1, f"1-{name}", 1, name, 1]}
    plain = key_of(common | {"eta": 0.25})
    assert key_of(common | {"rule": table, name: 0.25}) == plain
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        assert key_of(common | {"eta": f"{name}/2", name: "c/2", "c": 1}) == plain
        history = tmr.trajectory("0011100", steps=3, eta=f"{name}/2", **{name: "c/2"}, c=1)
    assert bool(notes) == (name == "rewire")
    assert (history == tmr.trajectory("0011100", steps=3, eta=0.25)).all()


def test_on_a_graph_arithmetic_may_use_its_degree():
    keys = {"graph": "regular", "degree": [2, 4], "noise": "0.1/degree"}
    found = [(p.lattice.degree, p.update.noise) for _, p in points(Grid.parse(GRAPH | keys))]
    assert found == [(2, 0.05), (4, 0.025)]


def test_ising_at_once_gets_a_note():
    keys = {"rule": "ising", "temperature": 2, "side": 4, "ell": 0, "observe": {"at": 1}}
    with pytest.warns(UserWarning, match="does not sample the Ising model"):
        Grid.parse(keys)
    Grid.parse(keys | {"update": "checkerboard"})


@pytest.mark.parametrize("spec", ["periodic", "nearest", {"fixed": 0}, {"fixed": 1}])
def test_a_boundary_reads_what_padding_an_array_gives(spec):
    lattice = Lattice(4, 3, 2, boundary=parse_choice(spec, BOUNDARIES, "boundary"))
    numbers = np.arange(24).reshape(2, 3, 4)
    if isinstance(spec, dict):
        padded = np.pad(numbers, 5, constant_values=24 + spec["fixed"])
    else:
        padded = np.pad(numbers, 5, {"periodic": "wrap", "nearest": "edge"}[spec])
    for dx, dy, dz in itertools.product((-5, -1, 0, 2), repeat=3):
        expected = padded[5 + dz : 7 + dz, 5 + dy : 8 + dy, 5 + dx : 9 + dx]
        assert lattice.inputs([(dx, dy, dz)])[0].tolist() == expected.ravel().tolist()
    assert lattice.bond_count == len(lattice.bonds()[0]) == (72 if spec == "periodic" else 46)


def test_a_glider_of_life_moves_one_cell_in_four_steps():
    history = tmr.trajectory(GLIDER, rule="B3/S23", steps=4).values
    assert (history[4] == np.roll(history[0], (1, 1), axis=(0, 1))).all()


@pytest.mark.parametrize("x", [0, 1e-300, 1e-20, -0.3, 2.5, 40, -700])
def test_exp_and_tanh_have_the_values_of_the_library(x):
    for name in ("exp", "tanh"):
        expected = getattr(math, name)(x)
        assert parse_expression(f"{name}(x)").value({"x": x}) == pytest.approx(
            expected, rel=1e-15, abs=0
        )


def test_a_huge_exponential_may_stand_within_arithmetic():
    def value(text):
        return parse_expression(text).value({"x": 1e7})

    assert (value("1/(1 + exp(x))"), value("1/(1 + exp(-x))"), value("tanh(-x)")) == (0, 1, -1)
    assert value("exp(x)/exp(x - 1)") == math.e
    with pytest.raises(tmr.InputError, match="too large"):
        value("exp(x)")


@pytest.mark.parametrize(
    ("keys", "is_noted"),
    [
        ({"rule": "ising", "temperature": 2, "degree": 3}, True),
        ({"rule": "ising", "temperature": 2, "degree": 8}, False),
        ({"rule": {"by_count": "own*(1 - mu)"}, "mu": [0, 0.5], "degree": 3}, True),
        ({"rule": {"by_count": "(own + ones)/(1 + degree)"}, "degree": 3}, False),
        ({"rule": "voter", "degree": 3}, False),
    ],
)
def test_a_formula_that_isolated_nodes_do_not_follow_gets_a_note(keys, is_noted):
    common = {"graph": "erdos-renyi", "n": 99, "ell": 0, "update": "random", "observe": {"at": 1}}
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        Grid.parse(common | keys)
    assert ["no neighbour" in str(each.message) for each in notes] == [True] * is_noted


def test_a_steep_tanh_is_a_sure_threshold():
    steep = {"by_count": "(1 + tanh(1000*(ones - 2.5)))/2"}
    rule = point_at(Grid.parse(GRAPH | {"rule": steep})).rule
    assert rule.chances(5)[0].tolist() == [0, 0, 0, 1, 1, 1]
