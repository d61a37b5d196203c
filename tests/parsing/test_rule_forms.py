"""Rules as users write them."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tmr.automaton.lattices import Ring, Square
from tmr.automaton.point import Point
from tmr.automaton.reference import step_of
from tmr.automaton.tables import traffic_majority, widen
from tmr.config.grid import Grid
from tmr.notes import Note
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.parser import parse_rule

PARTICLE_HEX = "0504058705000f77037755837bffb77f"
PARTICLE_BITS = f"{int(PARTICLE_HEX, 16):0128b}"
PARTICLE = 338859674947879646975238905674862698656
PARTICLE_BOOLS = np.array([bit == "1" for bit in PARTICLE_BITS])


def rule_of(spec, **values):
    return parse_rule(spec).at(values)


def step(rule, rings, lattice):
    return step_of(Point(rule, None, lattice, 1), np.random.default_rng(0))(rings, 0)


@pytest.mark.parametrize(
    "spec",
    [
        "Traffic-Majority",
        {"mix": [184, 232]},
        {"mix": [{"hex": "1d"}, {"wolfram": "232"}]},
        {"mix": [{"bits": "0001 1101"}, {"neighbours": [1, 0, -1], "hex": "17"}]},
        {"table": [0, 0, 0, 1, "1-eta", 1, "eta", 1]},
        {"table": [0, 0, 0, 1, 0.3, 1, 0.7, 1]},
        {"table": [0, 0, 0, 1, 1 - 0.7, 1, "7/10", 1]},
        {"table": [0, 0, 0, 1, "sqrt(0.09)", 1, "0.49**0.5", 1]},
        {"table": list(widen(widen(traffic_majority(0.7).table)))},
        {"neighbours": [1, 0, -1], "table": [0, "1-eta", 0, "eta", 0, 1, 1, 1]},
    ],
)
def test_spellings_of_traffic_majority_are_one_rule(spec):
    assert rule_of(spec, eta=0.7) == traffic_majority(0.7)


@pytest.mark.parametrize(
    "spec",
    [
        {"wolfram": PARTICLE, "radius": 3},
        {"hex": "0504058705000F77 037755837BFFB77F"},
        {"bits": PARTICLE_BITS},
        {"bits": " ".join(PARTICLE_BITS)},
        {"bits": PARTICLE_BOOLS},
        {"table": PARTICLE_BITS},
        {"table": PARTICLE_BOOLS},
        {"table": PARTICLE_BOOLS.tolist()},
        {"table": PARTICLE_BOOLS.astype(np.float32)},
        {"table": [str(bit).lower() for bit in PARTICLE_BOOLS]},
        {"neighbours": range(-3, 4), "hex": PARTICLE_HEX},
        {"neighbours": np.arange(-3, 4), "wolfram": PARTICLE},
        PARTICLE_BITS,
        PARTICLE_BOOLS,
    ],
    ids=lambda spec: str(spec)[:24],
)
def test_spellings_of_particle_are_one_rule(spec):
    grid = Grid.parse({"rule": spec, "ell": 1, "n": 9})
    (template,) = grid.rule.templates
    assert template.at({}).key == f"hex:{PARTICLE_HEX}" and "rule" not in grid.sizes
    assert Grid.parse(grid.resolved()) == grid


@given(st.data(), st.sampled_from([1, 2]))
def test_a_table_over_neighbours_looks_at_just_those_cells(data, dimensions):
    distance = st.integers(-12, 12)
    offset = st.tuples(distance, distance if dimensions == 2 else st.just(0))
    offsets = data.draw(st.lists(offset, min_size=1, max_size=5, unique=True))
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    table = np.concatenate([[0], rng.integers(0, 2, 2 ** len(offsets) - 2), [1]])
    listed = [list(pair) if dimensions == 2 else pair[0] for pair in offsets]
    rule = rule_of({"neighbours": listed, "bits": "".join(map(str, table))})
    lattice = Square(5) if dimensions == 2 else Ring(25)
    cells = rng.integers(0, 2, 25, dtype=np.uint8)
    for number, state in enumerate(step(rule, cells, lattice)):
        y, x = divmod(number, lattice.width)
        rows = cells.reshape(lattice.height, lattice.width)
        seen = [rows[(y + dy) % lattice.height, (x + dx) % lattice.width] for dx, dy in offsets]
        assert state == table[int("".join(map(str, seen)), 2)]


def test_toom_is_the_majority_of_a_cell_and_the_next_in_each_direction():
    squares = np.random.default_rng(0).integers(0, 2, (20, 6, 6), dtype=np.uint8)
    expected = squares + np.roll(squares, -1, 1) + np.roll(squares, -1, 2) >= 2
    assert (
        step(rule_of("toom"), squares.reshape(20, 36), Square(6)).ravel() == expected.ravel()
    ).all()


def test_rules_with_other_neighbours_mix():
    mirrored = {"neighbours": [[0, 0], [0, -1], [-1, 0]], "hex": "17"}
    template = parse_rule({"mix": ["toom", mirrored]})
    assert [template.at({"eta": eta}) for eta in (0, 1)] == [rule_of("toom"), rule_of(mirrored)]
    assert set(template.at({"eta": 0.25}).table) == {0, 0.25, 0.75, 1}


def test_one_table_on_other_neighbours_has_another_name():
    rules = [{"neighbours": [-j, 0, j], "hex": "17"} for j in (1, 2, 5)]
    assert Grid.parse({"rule": rules, "ell": 1, "n": 9}).sizes["rule"] == 3


@pytest.mark.parametrize(
    "spec",
    [
        *named_rules(),
        {"mix": [184, "gkl"], "name": "x"},
        {"table": [0, "a*b", 1, 0.5, 0, 1, 1, 1]},
        {"neighbours": [[0, 0], [7, -1]], "table": [0, "q", "1-q", 1]},
    ],
)
def test_a_definition_parses_to_its_template(spec):
    template = parse_rule(spec)
    assert parse_rule(template.definition) == template


def test_hex_digits_that_could_be_bits_run_as_hex_with_a_note():
    with pytest.warns(Note, match=r'\{bits: "00011101"\}') as notes:
        template = parse_rule({"hex": "00011101"})
    assert notes[0].filename == __file__
    assert template.at({}).key == "hex:00011101" and len(template.at({}).table) == 32
    with warnings.catch_warnings(action="error"):
        assert parse_rule(template.definition) == template
        assert rule_of({"bits": "00011101"}) == traffic_majority(0.0)


def table_with(entry):
    return {"table": [0, entry, 0, 1, 0, 1, 1, 1]}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"wolfram": 300}, "too large for radius 1"),
        ({"wolfram": float(PARTICLE), "radius": 3}, "lost digits"),
        ({"wolfram": 184, "radius": 7}, "past the limit"),
        ({"table": [0, 1, 1]}, "8, 32, 128, 512, 2048 or 8192 entries"),
        ({"hex": "005f5"}, "2, 8, 32, 128, 512 or 2048 hex digits"),
        ({"hex": PARTICLE_BITS}, "write {bits:"),
        ({"hex": "1d", "radius": 2}, "does not have radius 2"),
        ({"hex": 17}, "put it in quotes"),
        ({"bits": 11101}, "in quotes"),
        ({"bits": "00021101"}, "0s and 1s"),
        ({"bits": [0, 0, 0, 1, 0.5, 1, 0, 1]}, "0s and 1s"),
        ({"bits": "0001110"}, "2048 or 8192 bits"),
        ({"neighbours": [0, 1], "hex": "17"}, "2 neighbours needs 1 hex digits"),
        ({"neighbours": [3], "hex": "1"}, "too few for hex"),
        ({"neighbours": [0, 1, 1], "hex": "17"}, "1 is listed twice"),
        ({"neighbours": [0, [0, 1], 2], "hex": "17"}, "every offset must be"),
        ({"neighbours": [[0, 0, 0, 0]], "bits": "01"}, "every offset must be"),
        ({"neighbours": [0.5], "bits": "01"}, "whole number"),
        ({"neighbours": list(range(14)), "hex": "17"}, "1 to 13 neighbours"),
        ({"neighbours": [-1, 0, 1], "hex": "17", "radius": 1}, "does not go with `radius`"),
        ({"mix": [184]}, "two rules"),
        ({"mix": [184, "sipper"]}, "without parameters"),
        ({"mix": [184, "toom"]}, "two rules for rings"),
        ({"wolfran": 184}, "did you mean 'wolfram'"),
        ({"wolfram": 184, "name": "=cmd()"}, "letters, digits"),
        ("glk", "did you mean 'gkl'"),
        ("256", "wolfram: N, radius: R"),
        (table_with(1.5), "for 001 is 1.5, outside 0..1"),
        (table_with("1/0"), "divides by zero"),
        (table_with("9**9**9"), "too large"),
        (table_with("(-2)**0.5"), "no root"),
        (table_with("log(0)"), "logarithm"),
        (table_with("0,5"), "comma"),
        (table_with("0x1"), "finite number"),
        (table_with("1+" * 200 + "1"), "past the limit"),
        *(
            (table_with(entry), "not plain arithmetic")
            for entry in ("__import__('os')", "abs(p)", "p.real", "p if p else 1", "2p", "True", "")
        ),
    ],
)
def test_bad_rules_are_named(spec, message):
    with pytest.raises(ValueError, match=message):
        parse_rule(spec).at({})


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"wolfram": 30}, "not 0 and 0. Such a rule is not admissible"),
        (
            {"wolfram": 6667021275756174439087127638698866559, "radius": 3},
            f'reversed bit order.*hex: "{PARTICLE_HEX}".*its name, particle. ',
        ),
        ({"hex": "b8"}, r"reversed bit order.*write \{wolfram: 184\}. "),
        ({"bits": PARTICLE_BITS[::-1]}, f"wolfram: {PARTICLE}, radius: 3.*particle"),
        ({"table": [1, 0, 1, 1, 1, 0, 0, 0]}, "opposite order"),
        ({"neighbours": [0, 1], "bits": "0000"}, "not admissible"),
        ({"wolfram": "all"}, "wolfram-0 does not.*wolfram-1, wolfram-2, wolfram-3 and 188 more"),
    ],
)
@pytest.mark.parametrize("readout", ["uniform", {"within": 0.1}])
def test_waiting_for_a_uniform_lattice_needs_a_rule_that_keeps_it(spec, message, readout):
    with pytest.raises(ValueError, match=message):
        Grid.parse({"rule": spec, "ell": 1, "n": 9, "readout": readout})
