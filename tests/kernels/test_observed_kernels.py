"""The kernels of `observe` against the plain reference."""

import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.helpers import LEVEL, fit, same_distribution, wait_until
from tests.points import ORDERS, UPDATES, Sequential, Synchronous, any_point, given_starts
from tmr import task_control
from tmr.automaton.lattices import Lattice
from tmr.automaton.observation import AT_SUMS, OVER_SUMS, Observation
from tmr.automaton.reference import observe_starts
from tmr.automaton.tables import rule_from_neighbours
from tmr.config.grid import Grid
from tmr.kernels.dispatch import count_runs, run_observed
from tmr.sweeps.planning.grid import point_at

SHAPES = [(1,), (2,), (7,), (64,), (301,), (1, 5), (5, 1), (9, 4), (33, 3), (3, 2, 2), (6, 5, 7)]


def point_of(**keys):
    return point_at(Grid.parse(keys))


def observed(point, times, is_window=False):
    observation = Observation.of(times, is_window=is_window)
    start = replace(point.start, tie_share=None)
    return point._replace(start=start, max_steps=observation.last, readout=observation)


def counts_of(point, runs, name="counts"):
    """The ones and the kinks, over (time, run)."""
    counts = np.full((len(point.observation.times), runs), -1)
    for piece in count_runs(point, name, runs):
        times = len(piece.times)
        block = counts[piece.first_index :, piece.first_run :][:times, : piece.runs]
        block[:] = piece.counts[: block.size].reshape(block.shape)
    return counts & (2**32 - 1), counts >> 32


def plain_sums(ones, kinks, n, is_window):
    ones, kinks = ones.astype(object), kinks.astype(object)
    excess = abs(2 * ones - n)
    totals = {
        "ones": ones,
        "kinks": kinks,
        "all_zeros": 1 * (ones == 0),
        "all_ones": 1 * (ones == n),
    }
    totals |= {"excess": excess, "excess_2": excess**2, "excess_4": excess**4}
    if is_window:
        totals |= {f"early_{name}": values[: len(ones) // 2] for name, values in totals.items()}
        totals = {name: v.astype(object).sum(axis=0, keepdims=True) for name, v in totals.items()}
    return {
        name: np.prod([totals[part] for part in name.split("*")], axis=0).sum(axis=1).tolist()
        for name in (OVER_SUMS if is_window else AT_SUMS)
    }


@pytest.mark.parametrize("seed", range(44))
def test_a_deterministic_rule_gives_the_sums_of_the_reference(seed):
    rng = np.random.default_rng(seed)
    lattice, order = (
        Lattice(*SHAPES[seed % len(SHAPES)]),
        Sequential if seed % 4 == 3 else Synchronous,
    )
    point = any_point(seed, [lattice], most_inputs=6)._replace(update=order())
    neighbours = point.rule.neighbours
    rule = rule_from_neighbours(rng.integers(0, 2, 2 ** len(neighbours)), neighbours)
    runs = int(rng.choice([1, 9, 40, 100, 600]))
    times = range(0, 70) if order is Synchronous else [0, 1, 4]
    rings = (rng.random((runs, lattice.n)) < rng.random((runs, 1))).astype(np.uint8)
    point = given_starts(point._replace(rule=rule), runs, rings)
    ones, kinks = observe_starts(observed(point, times), rings, rng)
    for is_window in (False, True):
        sums = run_observed(observed(point, times, is_window), "exactly", runs)
        expected = plain_sums(ones, kinks, lattice.n, is_window)
        assert {name: values.tolist() for name, values in sums.items()} == expected


@pytest.mark.parametrize("update", ["synchronous", "random"])
@pytest.mark.parametrize("kind", ["at", "over"])
def test_the_sums_of_the_largest_ring_are_exact(update, kind):
    n, keys = 10**7 + 1, {"rule": 204, "ell": 3, "update": update}
    sums = run_observed(point_of(**keys, n=n, observe={kind: [0, 1]}), "large", 2)
    expected = plain_sums(np.full((2, 2), 3), np.full((2, 2), 2), n, kind == "over")
    assert {name: values.tolist() for name, values in sums.items()} == expected


@pytest.mark.parametrize("seed", range(36))
def test_any_rule_in_any_setting_has_the_law_of_the_reference(seed):
    lattices = [Lattice(*shape) for shape in [(6,), (23,), (5, 3), (3, 2, 4)]]
    point = observed(any_point(seed, lattices, [ORDERS[seed % 3]], most_inputs=6), [1, 5])
    rng = np.random.default_rng(seed)
    plain = observe_starts(point, point.start.draw(point.n, 3000, rng), rng)
    for ours, theirs in zip(counts_of(point, 20_000), plain, strict=True):
        for compared in (lambda v: v[0], lambda v: v[1], lambda v: abs(v[1] - v[0])):
            assert same_distribution(compared(ours), compared(theirs)) > LEVEL / 10


@pytest.mark.parametrize("n", [12, 3 * 2**21])
def test_a_random_step_makes_n_updates_at_uniform_places(n):
    """Each update leaves a one. On the large ring, one draw in 700 needs more bits."""
    keys = {"rule": 255, "ell": 0, "update": "random", "observe": {"at": 1}}
    ones = counts_of(point_of(**keys, n=n), 10**5 if n == 12 else 6)[0][0]
    missed, both_missed = (1 - 1 / n) ** n, (1 - 2 / n) ** n
    variance = n * missed + n * (n - 1) * both_missed - (n * missed) ** 2
    assert abs(ones.mean() - n * (1 - missed)) < 3.5 * np.sqrt(variance / len(ones))


@pytest.mark.parametrize("update", UPDATES)
def test_runs_are_independent_of_each_other(update):
    point = point_of(rule="toom", side=4, noise=0.1, ell=8, update=update, observe={"at": 3})
    ones = np.array([counts_of(point, 72, str(batch))[0][0] for batch in range(1000)])
    pairs = np.corrcoef(ones.T)[np.triu_indices(72, 1)] * np.sqrt(len(ones))
    assert abs(pairs).max() < 5.5
    assert abs(pairs.mean()) < 4.5 / np.sqrt(len(pairs))


@pytest.mark.parametrize("initial", ["binomial", "uniform-block", "uniform-density"])
def test_tied_starts_are_drawn_like_any_other(initial):
    point = point_of(rule=184, n=6, initial=initial, observe={"at": 0})
    law = stats.binom.pmf(range(7), 6, 0.5) if initial == "binomial" else np.full(7, 1 / 7)
    np.testing.assert_allclose(point.start.ell_weights(6), law)
    plain = point.start.draw(6, 20_000, np.random.default_rng(0)).sum(axis=1, dtype=int)
    for ones in (counts_of(point, 20_000)[0][0], plain):
        assert fit(20_000, np.bincount(ones), law) > LEVEL


@pytest.mark.parametrize("update", ["synchronous", "random"])
def test_memory_does_not_grow_with_the_steps(update):
    def peak(steps):
        window = {"over": {"start": 1, "stop": steps}}
        tracemalloc.start()
        run_observed(point_of(rule=184, n=9, ell=4, update=update, observe=window), "long", 8)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(200_000) < peak(10_000) + 100_000


@pytest.mark.parametrize("update", ["synchronous", "random"])
def test_a_long_run_shows_its_progress_and_can_be_stopped(update):
    point = point_of(rule="toom", side=8, noise=0.1, ell=0, update=update, observe={"at": 10**12})
    control, stopped = task_control.TaskControl(), []

    def work():
        with task_control.controlled_by(control), pytest.raises(task_control.Stopped):
            run_observed(point, "endless", 8)
        stopped.append(True)

    threading.Thread(target=work, daemon=True).start()
    wait_until(lambda: control.words[task_control.STEPS_MADE] > 0)
    control.stop()
    wait_until(lambda: stopped)
