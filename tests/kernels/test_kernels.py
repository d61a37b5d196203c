"""The general kernels against the plain step, run by run where a rule is deterministic."""

import math
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import wait_until
from tests.points import (
    RandomOrder,
    Sequential,
    Synchronous,
    any_point,
    given_starts,
    leaning_table,
    offsets_on,
)
from tmr import task_control
from tmr.automaton.diffusion import diffusion
from tmr.automaton.endings import outcomes_and_times
from tmr.automaton.lattices import Lattice, Ring, Square, unpack_codes
from tmr.automaton.point import Point
from tmr.automaton.reference import judge_starts
from tmr.automaton.rule184_classifiers import PROCEDURES
from tmr.automaton.starts.kinds import Binomial, UniformDensity
from tmr.automaton.tables import Table, probabilities, rule_from_neighbours, rule_from_table
from tmr.kernels.dispatch import run_endings, score_tables
from tmr.kernels.tables import compiled, layout, sliced
from tmr.parsing.options import parse_readout
from tmr.parsing.rules.parser import parse_rule

READOUTS = [parse_readout(each) for each in ("uniform", {"within": 0.2}, "majority", "memory")]
SHAPES = [(2,), (5,), (8,), (31,), (64,), (70,), (131,), (2, 2), (3, 3), (8, 8), (13, 13)]
SHAPES += [(9, 4), (1, 7), (5, 1), (3, 3, 3), (5, 2, 4), (9, 3, 2), (2, 1, 5), (1, 4, 1)]
GKL = parse_rule("gkl").at({})


def assert_same_runs(point, runs):
    point = given_starts(point, runs)
    expected = judge_starts(point, point.start.configurations(0, runs), np.random.default_rng(0))
    assert run_endings(point, "d", runs).tolist() == expected.tolist()
    return expected


def with_lanes(patch, cell_bytes):
    def choose(*arguments):
        return layout.choose_layout(*arguments)._replace(cell_bytes=cell_bytes, most_idle=50)

    patch.setattr(sliced, "choose_layout", choose)


@pytest.mark.parametrize("n", [1, 2, 3, 63, 64, 65, 128, 129])
@pytest.mark.parametrize("rule", ["gkl", *PROCEDURES])
def test_named_rules_agree_run_by_run(n, rule):
    for max_steps in (0, n // 2, n + 9):
        assert_same_runs(Point(parse_rule(rule).at({}), UniformDensity(), Ring(n), max_steps), 600)


@settings(max_examples=150)
@given(
    st.sampled_from([Lattice(*shape) for shape in SHAPES]),
    st.integers(1, 9),
    st.sampled_from(READOUTS),
    st.sampled_from([1, 2, 4, 8, 16, 32, 64]),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_deterministic_tables_agree_run_by_run_in_any_layout(
    lattice, inputs, readout, cell_bytes, has_circuit, seed
):
    rng = np.random.default_rng(seed)
    table = leaning_table(rng, inputs, [0, 1])
    rule = rule_from_neighbours(table, offsets_on(lattice, inputs, rng))
    point = Point(rule, UniformDensity(), lattice, int(rng.integers(1, 14)), readout=readout)
    with pytest.MonkeyPatch.context() as patch:
        with_lanes(patch, cell_bytes)
        patch.setattr(compiled, "COMPILE_AFTER", 0 if has_circuit and inputs < 8 else math.inf)
        assert_same_runs(point, 16 * cell_bytes + 37)
    if lattice.n < 100:
        assert_same_runs(point._replace(update=Sequential(), max_steps=4), 30)


@pytest.mark.parametrize(
    "update", [Synchronous(noise=1), Synchronous(0.5, 1), Synchronous(alpha=0)]
)
@pytest.mark.parametrize("order", [Synchronous, Sequential])
def test_faults_that_are_certain_agree_run_by_run(update, order):
    update = order(update.noise, update.bias, update.alpha)
    assert_same_runs(Point(GKL, UniformDensity(), Ring(37), 7, update, READOUTS[1]), 300)


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_both_loops_give_the_same_runs_of_a_stochastic_point(seed):
    point = any_point(seed, [Ring(35), Square(6)], orders=[Synchronous], most_inputs=7)
    results = []
    for compile_after in (0, math.inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(compiled, "COMPILE_AFTER", compile_after)
            results.append(run_endings(point, "c", 1000))
    assert (results[0] == results[1]).all()


@pytest.mark.parametrize("cell_bytes", [32, 64])
@pytest.mark.parametrize("update", [Synchronous(), Synchronous(0.01, 0.5, 0.8)])
def test_a_circuit_whose_neighbours_slide_through_registers_changes_no_run(
    cell_bytes, update, monkeypatch
):
    point, results = Point(GKL, Binomial(), Ring(53), 90, update, READOUTS[1]), []
    with_lanes(monkeypatch, cell_bytes)
    for compile_after in (0, math.inf):
        monkeypatch.setattr(compiled, "COMPILE_AFTER", compile_after)
        results.append(run_endings(point, "c", 1000))
    assert (results[0] == results[1]).all() and len(set(results[0])) > 1


@pytest.mark.parametrize("n", [2, 5, 9, 12])
def test_a_table_is_skipped_only_if_no_ring_leads_to_a_uniform_one(n):
    """Every ring is run for one step, so a table that is wrongly skipped loses an ending."""
    rng, rings = np.random.default_rng(n), unpack_codes(np.arange(1, 2**n - 1), n)
    rings = rings[2 * rings.sum(axis=1) != n]
    ends = 0
    for inputs in (3, 5, 7) * 25:
        table = [0, *rng.integers(0, 2, 2**inputs - 2), 1]
        point = given_starts(
            Point(rule_from_table(table), Binomial(), Ring(n), 1),
            rings=rings if len(rings) else None,
            runs=1,
        )
        following = probabilities(table, point.start.configurations(0, point.start.count)).sum(
            axis=1
        )
        ended = run_endings(point, "reach", point.start.count) != -1
        assert (ended == (following % n == 0)).all()
        ends += ended.any()
    assert n == 2 or 0 < ends < 75


@pytest.mark.parametrize("update", [Synchronous(), Synchronous(0.01), RandomOrder(0.01)])
def test_many_tables_score_as_each_does_alone(update):
    rng, offsets = np.random.default_rng(0), GKL.neighbours
    entries = [GKL.table, *(leaning_table(rng, 7, [0, 1], lean) for lean in (0, 0, 0.5, 0.9))]
    point = Point(GKL, UniformDensity(), Ring(23), 40, update)
    scores = score_tables(point, offsets, np.array(entries), "many", 300)
    for index, table in enumerate(entries):
        rule = Table(f"alone {index}", tuple(map(float, table)), offsets)
        outcomes, times = outcomes_and_times(
            run_endings(point._replace(rule=rule), "many", 300), 40
        )
        alone = [(outcomes > 0).sum(), (outcomes < 0).sum(), times.sum()]
        assert [part[index] for part in scores] == alone


@pytest.mark.parametrize("readout", READOUTS, ids=str)
@pytest.mark.parametrize(("sigma", "levels"), [(0, 2), (0.05, 2**24), (0.3, 256), (9, 10)])
def test_diffusion_agrees_run_by_run(sigma, levels, readout):
    for n in (1, 14, 67):
        rule = diffusion(sigma, levels)
        assert_same_runs(Point(rule, UniformDensity(), Ring(n), 300, readout=readout), 40)


@pytest.mark.parametrize(
    "point",
    [
        Point(parse_rule("majority-3").at({}), Binomial(), Ring(1001), 10**12),
        Point(parse_rule("sipper").at({}), Binomial(), Ring(200_001), 10**12),
        Point(GKL, Binomial(), Ring(1001), 10**12, RandomOrder(noise=0.3)),
        Point(diffusion(1e-9, 2**40), Binomial(), Ring(100_001), 10**12),
    ],
    ids=["sliced", "procedure", "cellwise", "diffusion"],
)
def test_a_kernel_frees_the_gil_shows_its_progress_and_stops_when_asked(point):
    control, stopped = task_control.TaskControl(), []

    def work():
        with task_control.controlled_by(control), pytest.raises(task_control.Stopped):
            run_endings(point, "stop", 8)
        stopped.append(True)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    wait_until(lambda: control.words[task_control.STEPS_MADE] >= 3 or not thread.is_alive())
    control.stop()
    thread.join()
    assert stopped
