"""Exact values where runs last very long, or a step almost never changes anything."""

from fractions import Fraction

import numpy as np
import pytest
import xarray as xr

import tmr
from tests.points import RandomOrder, Sequential, Synchronous
from tmr.automaton.lattices import Lattice
from tmr.automaton.point import Point
from tmr.automaton.readouts import Memory, Uniform
from tmr.automaton.starts import Block, Density
from tmr.automaton.tables import traffic_majority
from tmr.notes import Note
from tmr.parsing.rules.parser import parse_rule
from tmr.theory import elimination
from tmr.theory.chain import CHANCE, TIME
from tmr.theory.judged import JudgedProblem
from tmr.theory.solvers import solve_blocks, solve_table

MEMORY = {"ell": 0, "readout": "memory"}
TOOM = {"rule": "toom", "side": 3, **MEMORY}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (
            {"rule": "toom", "side": 3},
            [2.222222222e35, 2.222176667e17, 2.217671806e11, 181643.8991],
        ),
        ({"rule": "gkl", "n": 11}, [5.882352934e58, 5.875251051e28, 5.247494409e18, 42303114.17]),
    ],
)
def test_lifetimes_match_an_independent_solver(keys, expected):
    result = tmr.solve(**keys, **MEMORY, noise=[1e-12, 1e-6, 1e-4, 1e-2]).squeeze()
    for name in ("exact_memory_time", "exact_wrong_time"):
        np.testing.assert_allclose(result[name], expected, rtol=1e-9)


def test_sixteen_cells_keep_their_digits_near_1e200():
    # From a separate, dense elimination of all the classes of configurations.
    result = tmr.solve(rule="toom", side=4, noise=1e-50, **MEMORY)
    assert result.exact_memory_time.item() == pytest.approx(2.083333333e199, rel=1e-9)


def lifetime_in_fractions(noise):
    """Of all zeros under the majority rule on five cells, by plain Gauss–Jordan elimination."""
    rings = [[code >> x & 1 for x in range(5)] for code in range(32) if code.bit_count() < 3]
    rows = []
    for ring in rings:
        wanted = [ring[x - 1] + ring[x] + ring[(x + 1) % 5] >= 2 for x in range(5)]
        flips = [sum(map(int.__ne__, other, wanted)) for other in rings]
        moves = [noise**count * (1 - noise) ** (5 - count) for count in flips]
        rows.append(
            [(other == ring) - move for other, move in zip(rings, moves, strict=True)] + [1]
        )
    for i in range(len(rows)):
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return float(rows[0][-1])


@pytest.mark.parametrize("noise", ["1e-5", "1e-100"])
def test_lifetimes_match_exact_arithmetic_up_to_1e200(noise):
    found = tmr.solve(rule={"wolfram": 232}, n=5, noise=float(noise), **MEMORY).exact_memory_time
    assert found.item() == pytest.approx(lifetime_in_fractions(Fraction(noise)), rel=1e-10)
    assert found > 1e-2 / float(noise) ** 2


@pytest.mark.parametrize("update", [Synchronous, RandomOrder, Sequential])
@pytest.mark.parametrize("readout", [Memory(), Uniform()])
def test_keeping_only_the_states_where_runs_linger_changes_nothing(update, readout, monkeypatch):
    rule, noisy = parse_rule("toom").fixed, update(1e-30, 0.5)
    point = Point(rule, Density(), Lattice(3, 3), None, noisy, readout)
    whole = solve_table(point, 0)
    monkeypatch.setattr(elimination, "MOST_DENSE_STATES", 120 if update is Sequential else 24)
    np.testing.assert_allclose(solve_table(point, 0), whole, rtol=1e-11, equal_nan=False)
    assert whole[..., TIME].max() > 1e25


def test_a_point_that_fails_takes_no_other_with_it():
    with pytest.warns(RuntimeWarning, match="no exact values for 2 of the points.*1e250"):
        result = tmr.solve(**TOOM, noise=[0, 1e-200, 1e-90, 1e-80, 1e-2]).squeeze()
    expected = [np.inf, np.nan, np.nan, 2e240 / 9, 181643.8991]
    np.testing.assert_allclose(result.exact_memory_time, expected, rtol=1e-9)
    assert result.exact_quality.isnull().values.tolist() == [False, True, True, False, False]


def test_nor_does_it_take_the_other_starts_of_its_own_solve():
    keys = TOOM | {"ell": [0, 9], "noise": 1e-82, "bias": 0.999999}
    with pytest.warns(RuntimeWarning, match="1 of the points"):
        times = tmr.solve(**keys).squeeze().exact_memory_time
    assert 1e240 < times[0] < 1e250 and times[1].isnull()


@pytest.mark.parametrize("max_steps", [None, 10**12])
def test_a_tiny_eta_has_its_mean_time(max_steps):
    result = tmr.solve(eta=1e-9, ell=2, n=5, max_steps=max_steps)
    assert result.exact_mean_time.item() == pytest.approx(2e9, rel=1e-8)


def test_an_eta_near_one_mirrors_a_slow_random_walk():
    # The block's length walks, with a chance of 1 − η for each way, until one cell is left.
    result = tmr.solve(eta=0.999999999999, ell=4, n=21).squeeze()
    mean = result.exact_quality * result.exact_mean_time
    mean += result.exact_wrong * result.exact_wrong_time
    assert mean.item() == pytest.approx(3 * 16 / 2e-12, rel=1e-8)


@pytest.mark.parametrize("max_steps", [2, 77, 1024])
def test_squaring_gives_what_steps_give(max_steps):
    point = Point(traffic_majority(0.3), Density(), Lattice(8), max_steps, RandomOrder(1e-9))
    solvers = [lambda **how: solve_blocks(0.01, 12, max_steps, 0, **how)]
    for readout in (Memory(), Uniform()):
        own = point._replace(readout=readout)
        solvers.append(lambda own=own, **how: solve_table(own, 0, **how))
    for solve in solvers:
        squared, stepped = solve(patience=-1), solve()
        np.testing.assert_allclose(squared[..., CHANCE], stepped[..., CHANCE], rtol=1e-10)
        np.testing.assert_allclose(squared[:2, :, TIME], stepped[:2, :, TIME], rtol=1e-10)


def test_a_huge_step_limit_keeps_the_digits_of_a_lifetime():
    # Nearly every run is lost before the limit, so that it changes nothing.
    limited, unlimited = (tmr.solve(**TOOM, noise=3e-4, max_steps=m) for m in (10**12, None))
    assert limited.exact_memory_time.item() == pytest.approx(
        unlimited.exact_memory_time.item(), rel=1e-10
    )


@pytest.mark.parametrize(("max_steps", "samples"), [(5, 10**6), (1000, 30_000)])
def test_the_simulated_memory_time_meets_its_twin(max_steps, samples):
    result = tmr.simulate(**TOOM, noise=0.08, max_steps=max_steps, samples=samples, exact=True)
    error = (result.memory_time_high - result.memory_time_low) / 4
    assert abs(result.memory_time - result.exact_memory_time) < 4 * error
    assert error < 0.01 * result.memory_time


def test_a_chance_near_one_keeps_the_digits_of_its_complement():
    result = tmr.solve(rule="fuks", p=1e-12, ell=2, n=5, max_steps=20)
    assert result.exact_quality.item() == pytest.approx(7.8e-22, rel=1e-9, abs=0)
    keeps = {"rule": {"wolfram": 204}, "n": 1, **MEMORY, "ell": 1}
    tilted = tmr.solve(**keeps, noise=0.25, bias=0.999999999999)
    assert tilted.exact_memory_time.item() == pytest.approx(4e12, rel=1e-12)
    lone = {"rule": {"wolfram": 232}, "n": 3, "ell": 1, "max_steps": 1}
    for keys in ({"alpha": 0.999999999999}, {"alpha": 0.999999999999, "update": "sequential"}):
        assert tmr.solve(**lone, **keys).exact_undecided.item() == pytest.approx(1e-12, 1e-9, 0)


@pytest.mark.parametrize("p", [1.2345678e-12, 1e-17])
def test_an_entry_that_a_table_cannot_hold_is_named(p):
    with pytest.warns(Note, match=f"fuks: .*16 decimals.* at p = {p}"):
        tmr.solve(rule="fuks", p=p, ell=2, n=5, max_steps=20)


def test_only_solutions_that_were_rounded_have_a_new_key():
    def key(p):
        return JudgedProblem.of(Point(parse_rule("fuks").at({"p": p}), Block(), Lattice(5), 20)).key

    stored = "exact2|table:0.0,{},{},{},{},{},{},1.0|block|5|20|0"
    assert key(0.25) == stored.format(0.25, 0.5, 0.75, 0.25, 0.5, 0.75)
    assert key(1e-12).removesuffix("|decimal") != key(1e-12)


def test_solve_keeps_its_solutions_in_a_ledger_that_sweeps_share(tmp_path, monkeypatch):
    keys = {"eta": [0.1, 0.3], "ell": [1, 3], "n": [7, 9], "max_steps": 30}
    first = tmr.solve(**keys, results=tmp_path)
    xr.testing.assert_identical(first, tmr.solve(**keys))
    monkeypatch.setattr(JudgedProblem, "solve", pytest.fail)
    xr.testing.assert_identical(tmr.solve(**keys, results=tmp_path), first)
    simulated = tmr.simulate(**keys, samples=10, results=tmp_path)
    xr.testing.assert_identical(simulated.exact_quality, first.exact_quality)


def test_solve_runs_on_a_client():
    from distributed import Client, LocalCluster

    keys = {"eta": np.linspace(0.1, 0.4, 7), "ell": [1, 3], "n": [7, 9]}
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "n_workers": 1, "threads_per_worker": 2}
    with (
        LocalCluster(processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as own,
    ):
        xr.testing.assert_identical(tmr.solve(**keys, client=own), tmr.solve(**keys))
        assert cluster.scheduler.n_tasks > 0


def test_simulation_reaches_the_shortest_of_the_independent_lifetimes():
    result = tmr.simulate(**TOOM, noise=0.01, max_steps=50_000, samples=16_000, exact=False)
    assert (
        result.memory_time_low
        < 181643.8991
        < result.memory_time_high
        < 1.1 * result.memory_time_low
    )
