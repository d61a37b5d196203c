import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tmr
from tmr.automaton.boundaries import find_boundaries
from tmr.automaton.families import parse_family
from tmr.automaton.tables import probabilities, rule_from_table, traffic_majority, widen

PARTICLE = 338859674947879646975238905674862698656


def text(history):
    return ["".join(map(str, row)) for row in history.values]


def test_rule_184_moves_cars_right():
    history = tmr.trajectory("1101000", eta=0, steps=2)
    assert history.dims == ("time", "cell")
    assert text(history) == ["1101000", "1010100", "0101010"]


def test_rule_232_takes_the_majority():
    assert text(tmr.trajectory([1, 1, 0, 1, 0, 0, 0], eta=1, steps=1))[1] == "1110000"


def test_neighbourhoods_are_read_left_to_right():
    ring = np.array([0, 0, 0, 1, 0, 1, 1, 1], np.uint8)
    assert probabilities(range(8), ring).tolist() == [4, 0, 1, 2, 5, 3, 7, 6]


def test_gkl_is_its_textbook_definition():
    rings = np.random.default_rng(0).integers(0, 2, (50, 21), dtype=np.uint8)
    left = rings + np.roll(rings, 1, 1) + np.roll(rings, 3, 1) >= 2
    right = rings + np.roll(rings, -1, 1) + np.roll(rings, -3, 1) >= 2
    assert (
        probabilities(parse_family("gkl").at({}).table, rings) == np.where(rings, right, left)
    ).all()


def test_boundaries_follow_lemma_2():
    history = tmr.trajectory("11111" + "0" * 26, eta=0, steps=10)
    assert history.B0.values.tolist() == [0, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6]
    assert history.B1.values.tolist() == [4, 3, 2, 1, 0, 1, 2, 3, 4, 5, 6]
    assert history.B2.values.tolist() == list(range(4, 15))
    assert history.phase.values.tolist() == [1] * 4 + [2] * 7


def test_a_vanished_block_has_no_boundaries():
    history = tmr.trajectory("0011100", eta=0.3, steps=200, seed=1)
    assert history.phase[-1] == 0 and np.isnan(history.B2[-1])
    assert "phase" not in tmr.trajectory("110011000", eta=0.3, steps=1).coords


@given(st.integers(1, 9), st.integers(0, 9), st.integers(1, 9), st.integers(0, 50))
def test_boundaries_rotate_with_the_ring(a, k, half, shift):
    ring = np.array([1] * a + [0, 1] * k + [0] * (2 * half - 1 + a % 2), np.uint8)
    expected = tuple((place + shift) % len(ring) for place in (0, a - 1, a - 1 + 2 * k))
    assert find_boundaries(np.roll(ring, shift)) == expected


def test_trajectories_follow_their_seed():
    first, again, other = (
        tmr.trajectory("1" * 9 + "0" * 22, rule="fuks", p=0.3, steps=30, seed=s) for s in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize(
    ("start", "keys", "message"),
    [
        ("01a", {"eta": 0.3}, "0s and 1s"),
        ("", {"eta": 0.3}, "0s and 1s"),
        ("011", {}, "parameters of traffic-majority are: eta"),
        ("011", {"eta": 2}, "outside 0..1"),
        ("011", {"eta": 0.3, "steps": 10**9}, "past the limit"),
    ],
)
def test_bad_trajectories_are_refused(start, keys, message):
    with pytest.raises(ValueError, match=message):
        tmr.trajectory(start, **{"steps": 3} | keys)


@pytest.mark.parametrize(
    "spelling",
    [
        "Traffic-Majority",
        {"mix": [184, 232]},
        {"mix": [{"hex": "1d"}, {"wolfram": "232"}]},
        {"table": [0, 0, 0, 1, "1-eta", 1, "eta", 1]},
        {"table": [0, 0, 0, 1, 0.3, 1, 0.7, 1]},
        {"table": [0, 0, 0, 1, 1 - 0.7, 1, "7/10", 1]},
        {"table": list(widen(widen(traffic_majority(0.7).table)))},
    ],
)
def test_spellings_of_traffic_majority_are_one_rule(spelling):
    assert parse_family(spelling).at({"eta": 0.7}) == traffic_majority(0.7)


def test_hex_and_wolfram_numbers_run_in_opposite_orders():
    spellings = [
        "particle",
        {"wolfram": PARTICLE, "radius": 3},
        {"hex": "0504058705000F77 037755837BFFB77F"},
    ]
    assert len({parse_family(spelling).at({}) for spelling in spellings}) == 1


@given(st.lists(st.sampled_from([0, 1, 0.25]), min_size=6, max_size=6))
def test_widening_keeps_a_rule(inner):
    table = (0.0, *inner, 1.0)
    assert rule_from_table(widen(widen(table))) == rule_from_table(table)


@pytest.mark.parametrize(
    "spelling",
    [
        "gkl",
        "sipper",
        {"mix": [184, "gkl"], "name": "x"},
        {"table": [0, "a*b", 1, 0.5, 0, 1, 1, 1]},
    ],
)
def test_a_definition_parses_to_its_family(spelling):
    family = parse_family(spelling)
    assert parse_family(family.definition) == family


def table_with(entry):
    return {"table": [0, entry, 0, 1, 0, 1, 1, 1]}


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ({"wolfram": 30}, "not admissible"),
        ({"wolfram": 300}, "too large for radius 1"),
        ({"wolfram": float(PARTICLE), "radius": 3}, "loses digits"),
        ({"wolfram": 184, "radius": 4}, "past the limit"),
        ({"table": [0, 1, 1]}, "8, 32 or 128 entries"),
        ({"hex": "005f5"}, "2, 8 or 32 hex digits"),
        ({"hex": 17}, "put it in quotes"),
        ({"mix": [184]}, "two rules"),
        ({"mix": [184, "sipper"]}, "without parameters"),
        ({"wolfran": 184}, "did you mean 'wolfram'"),
        ({"wolfram": 184, "name": "=cmd()"}, "letters, digits"),
        ("glk", "did you mean 'gkl'"),
        ("184", "wolfram: 184"),
        (table_with(1.5), "for 001 is 1.5, outside 0..1"),
        (table_with("1/0"), "divides by zero"),
        (table_with("9**9**9"), "too large"),
        (table_with("2**0.5"), "outside 0..1"),
        (table_with("0,5"), "comma"),
        (table_with("0x1"), "finite number"),
        (table_with("1+" * 200 + "1"), "past the limit"),
        *(
            (table_with(entry), "not plain arithmetic")
            for entry in ("__import__('os')", "abs(p)", "p.real", "p if p else 1", "2p", "True", "")
        ),
    ],
)
def test_bad_rules_are_named(spelling, message):
    with pytest.raises(ValueError, match=message):
        parse_family(spelling).at({})
