"""Elementary rules by number, `tmr.table`, wide neighbourhoods, and tables of any kind."""

import json
import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tmr
from tests.kernels.test_distributions import LEVEL, fit_to
from tests.kernels.test_kernels import assert_same_runs
from tests.points import UPDATES, Sequential
from tmr.automaton.lattices import Lattice
from tmr.automaton.point import Point
from tmr.automaton.readouts.kinds import Majority
from tmr.automaton.starts.kinds import Binomial
from tmr.automaton.tables import rule_from_neighbours
from tmr.config.grid import Grid
from tmr.errors import InputError
from tmr.kernels.dispatch import run_endings
from tmr.kernels.tables import compiled
from tmr.notes import Note
from tmr.parsing.rules.parser import parse_rule

SMALL = {"initial": "binomial", "n": 7, "max_steps": 20}
GKL = 333636105325236971337806416870490831360


def rule_of(spec, **values):
    return parse_rule(spec).at(values)


@pytest.mark.parametrize("spec", [184, "184", "W184", "w184", "rule 184", np.uint8(184), 184.0])
def test_an_elementary_rule_is_its_number(spec):
    assert parse_rule(spec) == parse_rule({"wolfram": 184})


@pytest.mark.filterwarnings("ignore:.*does not keep the uniform states")
@pytest.mark.parametrize(
    ("spec", "numbers"),
    [
        ({"wolfram": "all"}, range(256)),
        (range(256), range(256)),
        ([232, {"wolfram": "all"}], [232, *range(232), *range(233, 256)]),
        ([0, 1], [0, 1]),
        (np.array([30, 0, 1]), [30, 0, 1]),
        (["W30", "110"], [30, 110]),
    ],
)
def test_lists_of_elementary_rules(spec, numbers):
    grid = Grid.parse(SMALL | {"rule": spec, "readout": "majority"})
    assert [each.name for each in grid.rule.templates] == [f"wolfram-{i}" for i in numbers]
    assert grid.sizes["rule"] == len(numbers) and Grid.parse(grid.resolved()) == grid


@pytest.mark.parametrize("kind", [int, str, float, bool])
def test_a_list_of_bits_is_one_table_and_not_the_rules_0_and_1(kind):
    grid = Grid.parse(SMALL | {"rule": [kind(bit) for bit in (0, 0, 0, 1, 1, 1, 0, 1)]})
    assert "rule" not in grid.sizes and next(grid.rules()) == rule_of(184)


def test_every_elementary_rule_is_drawn_simulated_and_solved():
    start = np.random.default_rng(0).integers(0, 2, 40)
    index = 4 * np.roll(start, 1) + 2 * start + np.roll(start, -1)
    for number in range(256):
        assert_array_equal(tmr.trajectory(start, rule=number, steps=1)[1], number >> index & 1)
    keys = {"rule": {"wolfram": "all"}, "readout": "majority", "max_steps": 3, "ell": 2, "n": 7}
    with pytest.warns(Note, match="wolfram-0 does not keep.*and 188 more") as notes:
        result = tmr.simulate(**keys, samples=1, exact=True)
    assert len({str(note.message) for note in notes}) == 1
    assert_array_equal(result.quality, result.exact_quality)
    assert 50 < result.quality.sum() < 200


def test_a_parameter_may_take_a_table_away_from_the_uniform_states():
    keys = SMALL | {"rule": "domany-kinzel", "p1": 0.7}
    assert Grid.parse(keys | {"p2": 1}).sizes == {"p1": 1, "p2": 1, "n": 1}
    with pytest.raises(InputError, match=r"at p1 = 0.7, p2 = 0.9 does not keep.*`observe`"):
        Grid.parse(keys | {"p2": [0.9, 1]})
    with pytest.warns(Note, match="does not keep"):
        Grid.parse(keys | {"p2": 0.9, "readout": "memory"})
    with warnings.catch_warnings(action="error"):
        Grid.parse(keys | {"p2": 0.9, "max_steps": None, "observe": {"at": 3}})
    with pytest.raises(InputError, match="not admissible"):
        tmr.trajectory("00100", rule=50, steps=1, readout="uniform")


def test_the_named_stochastic_rules_are_their_definitions():
    domany_kinzel = {"neighbours": [0, 1], "table": [0, 0.7, 0.7, 0.2]}
    assert rule_of("domany-kinzel", p1=0.7, p2=0.2) == rule_of(domany_kinzel)
    cross = [[1, 0], [-1, 0], [0, 1], [0, -1]]
    vote = tmr.table(lambda cells: (1 + np.sign(sum(cells) - 2)) / 2, neighbours=cross)
    assert rule_of("majority-vote") == rule_of(vote)


def test_a_function_gets_its_neighbours_in_order():
    def gkl(cells):
        return cells[3] + sum(cells[4::2] if cells[3] else cells[:3:2]) >= 2

    rule = tmr.table(gkl, radius=3, name="mine")
    assert json.loads(json.dumps(rule)) == rule and parse_rule(rule).name == "mine"
    assert rule_of(rule) == rule_of("gkl") == rule_of(tmr.table(lambda s: gkl(s[3:10]), radius=6))
    shift = tmr.table(lambda cells: cells[0], neighbours=np.array([[0, 0, 1], [1, 0, 0]]))
    assert rule_of(shift).neighbours == ((0, 0, 1),)
    assert parse_rule(tmr.table(lambda cells: "p" if cells[0] else 0)).parameters == ("p",)


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (sum, {}, r"value for \(0, 1, 1\): 2.0 is outside"),
        (lambda cells: None, {}, r"value for \(0, 0, 0\)"),
        (lambda cells: math.nan, {}, "finite"),
        (184, {}, "expected a function"),
        (all, {"radius": 7}, "radius: 7 is past the limit of 6"),
        (all, {"neighbours": range(14)}, "1 to 13"),
        (all, {"neighbours": [0], "radius": 1}, "does not go with"),
        (all, {"name": "<b>"}, "letters, digits"),
    ],
)
def test_a_faulty_function_is_named(function, keys, message):
    with pytest.raises(InputError, match=message):
        tmr.table(function, **keys)


def test_a_larger_radius_changes_no_stored_key():
    """These are the keys of release 2.0."""
    wide = tmr.table(lambda cells: cells[1] + cells[5] + cells[10] >= 2, radius=5)
    assert rule_of(wide).key == "near:-4;0;5:hex:17"
    nine = rule_of(tmr.table(lambda cells: sum(cells) > 4, radius=4)).key
    assert nine.startswith("near:-4;-3;-2;-1;0;1;2;3;4:hex:0000000100010117") and len(nine) == 159
    pair = {"neighbours": [[0, 0], [7, -1]], "table": [0, 0.25, 0.5, 1]}
    assert rule_of(pair).key == "near:7,-1;0,0:table:0.0,0.5,0.25,1.0"


def test_the_spellings_of_a_rule_of_radius_6_are_one_rule_with_a_short_name():
    bits = "".join(map(str, np.random.default_rng(0).integers(0, 2, 2**13)))
    specs = [bits, {"hex": f"{int(bits, 2):02048x}"}, {"wolfram": int(bits[::-1], 2), "radius": 6}]
    specs.append({"neighbours": range(-6, 7), "wolfram": str(int(bits[::-1], 2))})
    for template in map(parse_rule, specs):
        assert template.fixed.table == tuple(map(float, bits)) and template.fixed == rule_of(bits)
        assert parse_rule(template.definition) == template
        assert len(template.name) < 20 and len(template.fixed.key) < 100
    assert rule_of(bits[:-1] + str(1 - int(bits[-1]))) != rule_of(bits)


@pytest.mark.parametrize("lattice", [Lattice(29), Lattice(4, 3, 5)], ids=lambda each: each.key)
def test_thirteen_neighbours_agree_run_by_run(lattice, monkeypatch):
    rng, every = np.random.default_rng(1), np.arange(2**13)
    offsets = [(dx, dx // 2, dx % 3)[: lattice.dimensions] for dx in range(-6, 7)]
    leaning = (np.bitwise_count(every) > 6) ^ (every % 1024 < 99)
    for table, compile_after in ((rng.integers(0, 2, 2**13), math.inf), (leaning, 0)):
        monkeypatch.setattr(compiled, "COMPILE_AFTER", compile_after)
        rule = rule_from_neighbours(table, offsets)
        point = Point(rule, Binomial(), lattice, 3, readout=Majority())
        assert len(rule.neighbours) == 13 and len(set(assert_same_runs(point, 200))) > 1
        assert_same_runs(point._replace(update=Sequential()), 20)


@pytest.mark.parametrize("order", UPDATES)
@pytest.mark.parametrize(
    ("lattice", "offsets", "table"),
    [
        (Lattice(7), [(dx,) for dx in range(-6, 7)], np.random.default_rng(0).random(2**13)),
        (Lattice(7), [(0,), (1,)], [0.9, 0.2, 0.7, 0.4]),
        (Lattice(3, 2), [(0, 1), (1, 0)], [0.3] * 4),
        (Lattice(2, 1, 3), [(0, 0, 1), (1, 0, 0)], [1] * 4),
    ],
    ids=["thirteen", "reversing", "coin", "constant"],
)
def test_any_table_has_its_exact_law(lattice, offsets, table, order):
    rule = rule_from_neighbours(table, offsets)
    point = Point(rule, Binomial(), lattice, 2, UPDATES[order](alpha=0.5), Majority())
    assert fit_to(point, run_endings(point, "any", 100_000)) > LEVEL


@pytest.mark.parametrize(
    ("value", "radius"),
    [
        ("3.336361053252370e+38", 3),
        (float(GKL), 3),
        ("333636105325237000000000000000000000000", 3),
        ("4.27819e+09", 2),
        (np.float32(4278190090), 2),
    ],
)
def test_a_wolfram_number_that_lost_digits_is_refused(value, radius):
    for spec in ({"wolfram": value}, {"mix": [value, "gkl"]}):
        with pytest.raises(InputError, match="lost digits"):
            parse_rule(spec | {"radius": radius})


def test_a_wolfram_number_with_all_its_digits_is_taken():
    for value in (GKL, str(GKL), f"{GKL:_}", f"3.{str(GKL)[1:]}e38"):
        assert rule_of({"wolfram": value, "radius": 3}) == rule_of("gkl")
    with pytest.warns(Note, match="digits that a float holds"):
        parse_rule({"wolfram": int(float(GKL)), "radius": 3})


@pytest.mark.parametrize("text", ["005f005f005f005f005fff5f005fff5f", "0x1D", "00 17 17 7f"])
def test_bare_hex_is_refused_with_a_form_that_works(text):
    with pytest.raises(InputError, match=r"written \{hex: ") as refusal:
        parse_rule(text)
    assert rule_of({"hex": str(refusal.value).split('"')[1]}) == rule_of({"hex": text})


@pytest.mark.parametrize("name", ["alpha", "noise", "bias", "update", "readout", "side", "shape"])
def test_a_parameter_that_hides_a_setting_from_other_rules_is_noted(name):
    mine = {"table": [0, 0, 0, 1, f"1-{name}", 1, name, 1], "name": "mine"}
    with pytest.warns(Note, match=f"`{name}` is a parameter of mine.*does not reach gkl"):
        Grid.parse(SMALL | {"rule": ["gkl", mine], name: 0.5})
    with warnings.catch_warnings(action="error"):
        assert next(Grid.parse(SMALL | {"rule": mine, name: 0.5}).rules()).eta == 0.5
