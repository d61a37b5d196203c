import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tmr
from tmr.automaton.block_start_phases import find_boundaries
from tmr.automaton.tables import probabilities, rule_from_table, widen
from tmr.parsing.rules.parser import parse_rule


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
        probabilities(parse_rule("gkl").at({}).table, rings) == np.where(rings, right, left)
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


@given(st.lists(st.sampled_from([0, 1, 0.25]), min_size=6, max_size=6))
def test_widening_keeps_a_rule(inner):
    table = (0.0, *inner, 1.0)
    assert rule_from_table(widen(widen(table))) == rule_from_table(table)
