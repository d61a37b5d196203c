"""Every kernel against the plain step and the exact solvers, in the whole distribution of T."""

import math
import os
import sys
import threading
import time
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import stats

import tmr
from tests.helpers import DATA, LEVEL, call, fit, same_distribution
from tmr.automaton.families import parse_family
from tmr.automaton.initial import Initial, draw_rings
from tmr.automaton.point import UNDECIDED, WRONG, Point
from tmr.automaton.reference import classify
from tmr.automaton.rules import PROCEDURES, Rule, rule_from_table, traffic_majority
from tmr.kernels import dispatch, randomness
from tmr.kernels.circuit import build_circuit, split_table
from tmr.kernels.dispatch import run_outcomes
from tmr.kernels.packed import packed_workspace, run_packed
from tmr.kernels.starts import BLOCK, KINDS, draw_ring
from tmr.kernels.tally import tally
from tmr.kernels.words import address
from tmr.theory.exact import Problem, mix_ells, solve_problem

WORD_EDGES = [3, 63, 65, 127, 129]


def exact_fit(outcomes, point, rule=None):
    problem = Problem(
        rule or point.rule, point.initial.is_block, point.n, point.max_steps, point.max_steps + 1
    )
    rows = solve_problem(problem)
    row = rows[point.ell] if point.initial.has_ell else mix_ells(rows, point.initial)
    counts = np.bincount(outcomes[outcomes >= 0], minlength=point.max_steps + 1)
    return fit(len(outcomes), counts, row[2:])


@njit
def _draw(memory, rings, kind, ell, n):
    for ring in rings:
        draw_ring(address(memory), address(ring), kind, ell, n)


def starts(point, name, runs):
    """The rings that a kernel draws from the stream of this name."""
    words = np.zeros((runs, point.n // 64 + 1), np.int64)
    _draw(randomness.new_stream(name), words, KINDS[point.initial], point.ell, point.n)
    cells = np.unpackbits(words.view(np.uint8), axis=1, bitorder="little")
    assert not cells[:, point.n :].any()
    return cells[:, : point.n]


@njit
def _words(memory, count):
    return [randomness.random_word(address(memory)) for _ in range(count)]


@njit
def _coins(memory, digits, coins):
    randomness.toss_coins(address(memory), address(digits), address(coins), len(coins) // 8)


def test_the_generator_is_sfc64():
    stream, generator = randomness.new_stream("a"), np.random.SFC64()
    generator.state = generator.state | {"state": {"state": stream[32:36].astype(np.uint64)}}
    assert _words(stream, 100) == generator.random_raw(100).astype(np.int64).tolist()


@given(st.floats(0, 1, exclude_max=True))
def test_every_digit_of_a_probability_is_kept(p):
    digits = -randomness.binary_digits((p,))[2:]
    assert sum(Fraction(int(d), 2 ** (k + 1)) for k, d in enumerate(digits)) == Fraction(p)


@pytest.mark.parametrize("p", [0, 1e-300, 1e-5, 0.1, 0.5, 0.75, 1 - 1e-5, 1])
def test_coins_are_independent_and_have_their_bias(p):
    coins = np.zeros(2**19, np.int64)
    _coins(randomness.new_stream("coins"), randomness.binary_digits((p,)), coins)
    heads = np.bincount(np.bitwise_count(coins.view(np.uint64)), minlength=65)
    assert fit(len(coins), heads, stats.binom.pmf(range(65), 64, p)) > LEVEL


@pytest.mark.parametrize(("n", "ell"), [(9, 1), (9, 3), (9, 4), (9, 7), (9, 8), (11, 4)])
def test_all_rings_of_a_density_are_equally_likely(n, ell):
    rings = starts(Point(traffic_majority(0.3), Initial.DENSITY, ell, n, 0), "s", 100_000)
    counts = np.unique(rings @ (1 << np.arange(n)), return_counts=True)[1]
    assert len(counts) == math.comb(n, ell) and stats.chisquare(counts).pvalue > LEVEL


@pytest.mark.parametrize(("n", "ell"), [(63, 30), (65, 5), (129, 50), (129, 120)])
def test_ones_are_spread_evenly_over_the_words(n, ell):
    rings = starts(Point(traffic_majority(0.3), Initial.DENSITY, ell, n, 0), "s", 20_000)
    assert (rings.sum(axis=1) == ell).all()
    spread = np.sqrt(20_000 * ell / n * (1 - ell / n))
    assert np.abs(rings.sum(axis=0) - 20_000 * ell / n).max() < 4.5 * spread


def test_simulation_agrees_with_every_reference_row():
    runs = 200_000
    for row in pd.read_csv(DATA / "exact.csv").to_dict("records"):
        keys = {k: row[k] for k in ("initial", "eta", "ell", "n", "max_steps") if pd.notna(row[k])}
        result = tmr.simulate(**keys, samples=runs, exact=False, seed=1).squeeze()
        assert stats.binomtest(result.correct.item(), runs, row["quality"]).pvalue > LEVEL, row
        assert abs(result.capped_time - row["capped_time"]) <= 4 * result.capped_time_se + 1e-9, row


@pytest.mark.parametrize(
    ("initial", "eta", "ell", "n", "max_steps"),
    [
        ("block", 0.3, 10, 101, 900),
        ("block", 0.05, 3, 31, 60),
        ("block", 0.45, 20, 41, 400),
        ("block", 0.7, 12, 31, 600),
        ("uniform-block", 0.5, 0, 51, 400),
        ("density", 0.3, 4, 17, 60),
        ("density", 0.1, 9, 15, 120),
        ("uniform-density", 0.7, 0, 13, 100),
        ("binomial", 0.2, 0, 15, 30),
    ],
)
def test_shortcuts_keep_the_distribution_and_the_test_sees_two_percent(
    initial, eta, ell, n, max_steps
):
    point = Point(traffic_majority(eta), Initial(initial), ell, n, max_steps)
    outcomes = run_outcomes(point, "fit", 1_000_000)
    assert exact_fit(outcomes, point) > LEVEL
    assert exact_fit(outcomes, point, traffic_majority(eta * 1.02)) < LEVEL


@pytest.mark.parametrize("n", [*WORD_EDGES, 193])
@pytest.mark.parametrize("eta", [0.15, 0.55])
def test_packed_rings_agree_with_the_block_chain_across_word_edges(n, eta):
    point = Point(traffic_majority(eta), Initial.BLOCK, n * 2 // 5, n, 1200)
    outcomes = np.zeros(100_000, np.int64)
    stream, digits = randomness.new_stream("edges"), randomness.binary_digits((eta,))
    run_packed(outcomes, stream, digits, packed_workspace(n), (BLOCK, point.ell, n), 1200)
    assert exact_fit(outcomes, point) > LEVEL


@pytest.mark.parametrize("n", WORD_EDGES)
@pytest.mark.parametrize(
    "initial", [Initial.BINOMIAL, Initial.UNIFORM_DENSITY, Initial.UNIFORM_BLOCK]
)
def test_kernels_agree_with_the_reference_step(n, initial):
    point, rng = Point(traffic_majority(0.25), initial, 0, n, 2 * n), np.random.default_rng(n)
    reference = classify(point.rule, draw_rings(initial, 0, n, 3000, rng), point.max_steps, rng)
    assert same_distribution(run_outcomes(point, "reference", 30_000), reference) > LEVEL


@pytest.mark.parametrize("n", [65, 129])
def test_the_archipelago_shortcut_agrees_with_plain_slices_on_sparse_rings(n):
    point = Point(traffic_majority(0.2), Initial.DENSITY, n // 4, n, 500)
    stepped = point._replace(rule=Rule("as any table", point.rule.table))
    outcomes = [run_outcomes(each, "sparse", 300_000) for each in (point, stepped)]
    assert same_distribution(*outcomes) > LEVEL


def assert_same_runs(point, runs):
    expected = classify(
        point.rule, starts(point, "d", runs), point.max_steps, np.random.default_rng()
    )
    assert run_outcomes(point, "d", runs).tolist() == expected.tolist()


@pytest.mark.parametrize("n", [1, *WORD_EDGES])
@pytest.mark.parametrize("initial", [Initial.UNIFORM_DENSITY, Initial.UNIFORM_BLOCK])
@pytest.mark.parametrize("rule", [{"wolfram": 184}, {"wolfram": 232}, "gkl", *PROCEDURES], ids=str)
def test_deterministic_rules_agree_run_by_run(n, initial, rule):
    for max_steps in (0, n // 2, n + 9):
        assert_same_runs(Point(parse_family(rule).at({}), initial, 0, n, max_steps), 600)


@st.composite
def tables(draw, entries):
    inner = 2 ** (2 * draw(st.integers(1, 3)) + 1) - 2
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    majority = np.bitwise_count(np.arange(1, inner + 1)) > np.log2(inner) / 2
    # Leaning to the majority makes runs end, so that there are times to compare.
    return rule_from_table(
        [0, *np.where(rng.random(inner) < 0.5, majority, rng.choice(entries, inner)), 1]
    )


@given(tables([0, 1]), st.sampled_from([1, 3, 5, 7, 31, 33, 65]), st.sampled_from([0, math.inf]))
def test_random_deterministic_tables_agree_run_by_run(rule, n, compile_after):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dispatch, "COMPILE_AFTER_SECONDS", compile_after)
        assert_same_runs(Point(rule, Initial.UNIFORM_DENSITY, 0, n, 25), 1200)


@given(
    tables([0, 1, 0.5, 0.1, 1 / 3, 0.9]),
    st.sampled_from([3, 5, 7, 9]),
    st.sampled_from(list(Initial)),
)
def test_random_stochastic_tables_agree_with_the_solver_and_the_step(rule, n, initial):
    point, rng = Point(rule, initial, n // 2 * initial.has_ell, n, 30), np.random.default_rng(0)
    outcomes = run_outcomes(point, "tables", 50_000)
    reference = classify(rule, draw_rings(initial, point.ell, n, 5000, rng), 30, rng)
    assert exact_fit(outcomes, point) > LEVEL
    assert same_distribution(outcomes, reference) > LEVEL


@settings(max_examples=10)
@given(tables(np.linspace(0, 1, 200)))
def test_compiled_and_interpreted_circuits_give_the_same_runs(rule):
    results = []
    for compile_after in (0, math.inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(dispatch, "COMPILE_AFTER_SECONDS", compile_after)
            results.append(run_outcomes(Point(rule, Initial.UNIFORM_DENSITY, 0, 35, 50), "c", 1000))
    assert (results[0] == results[1]).all()


def test_refilled_lanes_count_long_runs_fully():
    point = Point(parse_family("fuks").at({"p": 0.2}), Initial.BINOMIAL, 0, 11, 300)
    outcomes = np.concatenate([run_outcomes(point, str(batch), 700) for batch in range(2500)])
    assert exact_fit(outcomes, point) > LEVEL
    assert exact_fit(outcomes, point, parse_family("fuks").at({"p": 0.204})) < LEVEL


@pytest.mark.parametrize(
    ("rule", "initial"),
    [("traffic-majority", "block"), ("traffic-majority", "density"), ("fuks", "block")],
)
def test_the_runs_of_a_batch_share_no_randomness(rule, initial):
    """Shared bits would leave each run's law as it is, and spread the batches' sums."""
    point = Point(parse_family(rule).at({"eta": 0.4, "p": 0.3}), Initial(initial), 8, 17, 40)
    batches = np.array([run_outcomes(point, f"spread {i}", 1000) for i in range(2000)])
    for statistic in (batches >= 0, np.maximum(batches, 0)):
        assert statistic.sum(axis=1).var() / (1000 * statistic.var()) == pytest.approx(1, abs=0.12)


def test_published_tables_reduce_to_small_circuits():
    for name, most in (("gkl", 8), ("coevolution-2", 40)):
        pattern, _ = split_table(parse_family(name).at({}).table)
        assert len(build_circuit(pattern, smallest=True).gates) <= most


def test_sums_cannot_overflow():
    times = [10**12, 10**12 - 1, 7] * 333_000
    expected = (len(times), 1, sum(times), sum(time * time for time in times))
    assert tally(np.array([*times, WRONG, UNDECIDED])) == expected


@pytest.mark.parametrize("eta", [0, 1])
@pytest.mark.parametrize("initial", ["block", "density"])
def test_frozen_rings_end_at_once_under_a_huge_limit(eta, initial):
    result = tmr.simulate(eta=eta, initial=initial, ell=50, n=101, max_steps=10**12, samples=100)
    assert result.undecided == 100 and result.capped_time == 10**12


def test_kernels_release_the_gil():
    point = Point(traffic_majority(0.6), Initial.BINOMIAL, 0, 1001, 10**6)
    run_outcomes(point, "compile", 0)
    thread = threading.Thread(target=run_outcomes, args=(point, "gil", 200))
    thread.start()
    turns = 0
    while thread.is_alive():
        turns += 1
        time.sleep(0.001)
    assert turns > 10


EVERY_KERNEL = """
import tmr
for keys in (
    dict(eta=0.3, initial="uniform-block"),
    dict(eta=0.3, initial="uniform-density"),
    dict(rule=["gkl", "fuks", "sipper"], p=0.3, initial="binomial"),
):
    result = tmr.simulate(**keys, n=[51, 131], max_steps=300, samples=20_000, exact=False)
    print(result.correct.values.tolist(), result.mean_time.values.tolist())
"""


@pytest.mark.processes
def test_a_generic_cpu_gives_the_same_numbers_and_its_kernels_are_cached(tmp_path, capsys):
    exec(EVERY_KERNEL)
    here = capsys.readouterr().out
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", EVERY_KERNEL]
    assert call(command, tmp_path, env=generic) == here
    again = call(command, tmp_path, env=generic | {"NUMBA_DEBUG_CACHE": "1"})
    assert again.count("data loaded") == 5 and "data saved" not in again
    for file in tmp_path.rglob("tally*"):
        file.write_bytes(b"damaged")
    assert call(command, tmp_path, env=generic) == here
