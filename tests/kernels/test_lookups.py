"""The byte-shuffle kernel gives the very numbers of the sliced one, so no search depends on it."""

import numpy as np
import pytest

from tests.points import given_starts, leaning_table
from tmr.automaton.lattices import Ring
from tmr.automaton.point import Point
from tmr.automaton.tables import traffic_majority
from tmr.kernels.dispatch import score_tables
from tmr.kernels.jit import target
from tmr.kernels.tables import lookups
from tmr.parsing.options import parse_start

STARTS = ("binomial", "uniform-density", "uniform-block", "density")


@pytest.mark.skipif("+avx2" not in target()[2], reason="this CPU has no byte shuffle")
@pytest.mark.parametrize("n", [7, 8, 13, 56, 57, 61, 62, 63, 64, 65, 113, 126, 128, 149])
def test_lookups_and_slices_count_alike(n, monkeypatch):
    rng, seen = np.random.default_rng(n), 0
    for case, (count, runs) in enumerate([(1, 1), (1, 70), (40, 16), (9, 50), (3, 1100)]):
        inputs, shift = [4, 2, 7, 7, 7][case], int(rng.integers(-20, 20))
        offsets = tuple((int(dx) + shift,) for dx in rng.choice(7, inputs, replace=False))
        tables = np.array([leaning_table(rng, inputs, [0, 1]) for _ in range(count)])
        if inputs == 7:  # blocks of ones grow, so that some runs end wrong
            tables[0] = np.bitwise_count(np.arange(128)) > 2
        start = parse_start(STARTS[case % 4]).at(n // 3)
        point = Point(traffic_majority(0), start, Ring(n), [n, 1, 9, 2 * n, 30][case])
        point = given_starts(point, 333) if case == 4 else point
        assert lookups.can_look_up(point, offsets, runs)
        quick = np.array(score_tables(point, offsets, tables, "both", runs, first=5))
        with monkeypatch.context() as patch:
            patch.setattr(lookups, "can_look_up", lambda *_: False)
            assert (quick == score_tables(point, offsets, tables, "both", runs, first=5)).all()
        seen += quick.sum(axis=1)
    assert seen.all()
