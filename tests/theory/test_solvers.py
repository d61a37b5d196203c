"""The exact solvers against a plain dense chain, each other, and the reference."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.points import UPDATES, RandomOrder, Sequential, Synchronous
from tmr import task_control
from tmr.automaton.diffusion import diffusion
from tmr.automaton.endings import wrong_at
from tmr.automaton.lattices import Lattice, Ring, Square, unpack_codes
from tmr.automaton.point import Point
from tmr.automaton.readouts import Majority, Memory, Uniform, Within
from tmr.automaton.readouts.base import Readout, Thresholds
from tmr.automaton.reference import judge_starts
from tmr.automaton.starts import Binomial, Block, Density, Given, Start
from tmr.automaton.tables import rule_from_neighbours, rule_from_table, traffic_majority
from tmr.theory import moves, no_step_limit, step_limit
from tmr.theory.block_chain import block_chain
from tmr.theory.chain import BINS, CHANCE, CORRECT, TIME, UNDECIDED, WRONG
from tmr.theory.judged import JudgedProblem, ending_law
from tmr.theory.solvers import solve_blocks, solve_table


@dataclass(frozen=True)
class Lopsided(Readout):
    """No solver knows it."""

    name = "lopsided"

    def during(self, n):
        return Thresholds(correct_from=n, wrong_up_to=1)

    def at_end(self, n):
        return Thresholds(correct_from=n - 1, wrong_up_to=0)


def dense_step(point):
    """It reads no stages, so it checks them too."""
    n, update = point.n, point.update
    rings = unpack_codes(np.arange(2**n), n)
    entries = 0
    for offset in point.rule.neighbours:
        entries = 2 * entries + point.lattice.shifted(rings, offset).astype(int)
    by_rule = np.array(point.rule.table)[entries]
    one = update.chance_of_one(by_rule, rings)[:, None]
    chances = np.where(rings, one, 1 - one)  # over (ring, next ring, cell)
    if update.order.name == "synchronous":
        return chances.prod(axis=2)
    differs = rings[:, None] != rings
    singles = [chances[..., x] * ~np.delete(differs, x, axis=2).any(axis=2) for x in range(n)]
    if update.order.name == "sequential":
        return np.linalg.multi_dot(singles)
    return np.linalg.matrix_power(sum(singles) / n, n)


def dense_law(point, code):
    """Forwards from one ring, with no shortcut."""
    n, matrix = point.n, dense_step(point)
    ones = np.bitwise_count(np.arange(2**n)).astype(int)
    held, chances, ends = ones if 2 * ones[code] > n else n - ones, np.eye(2**n)[code], []
    for time in range(point.max_steps + 1):
        chances = chances @ matrix if time else chances
        high, low = (point.readout.at_end if time == point.max_steps else point.readout.during)(n)
        ends.append([chances[held >= high].sum(), chances[held <= low].sum()])
        chances = chances * ((low < held) & (held < high))
    return *np.transpose(ends), chances.sum()


@st.composite
def small_points(draw):
    lattice = draw(
        st.sampled_from([Ring(3), Ring(5), Ring(6), Square(2), Lattice(2, 3), Lattice(2, 1, 3)])
    )
    offsets = list(itertools.product(range(-4, 5), *map(range, lattice.shape[1:])))
    neighbours = draw(st.lists(st.sampled_from(offsets), min_size=1, max_size=4, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    table = rng.choice(draw(st.sampled_from([[0, 1], [0, 1, 0.25, 0.6]])), 2 ** len(neighbours))
    update = draw(st.sampled_from(list(UPDATES.values())))(
        *(draw(st.sampled_from(values)) for values in ([0, 0.1], [0, -0.5, 1], [1, 0.7]))
    )
    readout = draw(st.sampled_from([Uniform(), Within(0.25), Majority(), Memory(), Lopsided()]))
    code = draw(st.integers(0, 2**lattice.n - 1).filter(lambda c: 2 * c.bit_count() != lattice.n))
    start = Given.of(unpack_codes(np.array([code]), lattice.n))
    rule = rule_from_neighbours(table, neighbours)
    return Point(rule, start, lattice, draw(st.sampled_from([0, 1, 7, 300])), update, readout), code


@settings(max_examples=150)
@given(small_points(), st.booleans())
def test_any_setting_matches_a_dense_chain(drawn, cell_by_cell):
    point, code = drawn
    with pytest.MonkeyPatch.context() as patch:
        if cell_by_cell:
            patch.setattr(moves, "is_listed", lambda *_: False)
        law = ending_law(point)
    for found, expected in zip(law, dense_law(point, code), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-240)


@pytest.mark.parametrize("eta", [0, 1e-6, 0.01, 0.3, 0.5, 0.8, 1])
def test_the_two_chains_agree_to_the_smallest_chance(eta):
    for n, (max_steps, bins) in itertools.product([1, 2, 3, 4, 10, 11], [(200, 67), (None, 0)]):
        point = Point(traffic_majority(eta), Block(), Ring(n), max_steps)
        untied = 2 * np.arange(n + 1) != n
        blocks, rings = solve_blocks(eta, n, max_steps, bins), solve_table(point, bins)
        for part in (np.s_[:2], np.s_[UNDECIDED, :, CHANCE]):
            found, expected = blocks[:, untied][part], rings[:, untied][part]
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-250)


@pytest.mark.parametrize(
    ("eta", "n", "max_steps"),
    [(0.05, 31, 9000), (0.3, 41, 2000), (0.5, 20, 9000), (0.6, 15, 700), (0.999, 7, 5000)],
)
def test_stopping_early_changes_no_digit(eta, n, max_steps, monkeypatch):
    quick = [solve_blocks(eta, n, max_steps, bins) for bins in (0, 7)]
    monkeypatch.setattr(step_limit, "_dies_out", lambda *_: False)
    monkeypatch.setattr(step_limit, "_common_shares", lambda *_: None)
    slow = solve_blocks(eta, n, max_steps, 7)
    for sums in quick:
        for part in (np.s_[:2, :, : sums.shape[2]], np.s_[UNDECIDED, :, CHANCE]):
            np.testing.assert_allclose(sums[part], slow[part], rtol=1e-9, atol=1e-250)


def test_no_limit_is_the_limit_of_long_runs():
    unlimited, long = (solve_blocks(0.1, 81, limit, 0)[:2] for limit in (None, 10**9))
    assert 0 < unlimited[WRONG, 2, CHANCE] < 1e-22
    np.testing.assert_allclose(unlimited, long, rtol=1e-10)


def test_six_digits_hold_down_to_1e_200():
    """Against the elimination of Grassmann, Taksar and Heyman, which never subtracts."""
    eta, n = 1e-6, 77
    chances = block_chain(eta, n)[0].moves[0].toarray()
    for state in range(len(chances) - 1, 2, -1):
        leaving, into = chances[state, :state], np.flatnonzero(chances[:state, state])
        chances[into, :state] += np.outer(chances[into, state], leaving / leaving.sum())
    ends = np.eye(n + 1, 2)  # after the two uniform rings come the blocks
    for state in range(2, n + 1):
        ends[state] = chances[state, :state] @ ends[:state] / chances[state, :state].sum()
    wrong = solve_blocks(eta, n, None, 0)[WRONG, 1 : n // 2, CHANCE]
    assert 0 < wrong[1] < 1e-200
    np.testing.assert_allclose(wrong, ends[2 : n // 2 + 1, 1], rtol=1e-7)


@pytest.mark.parametrize("update", [Synchronous(), Synchronous(1e-3), RandomOrder(), Sequential()])
def test_the_iteration_keeps_small_chances_too(update, monkeypatch):
    monkeypatch.setattr(no_step_limit, "_factorises_well", lambda chain: False)
    point = Point(traffic_majority(0.02), Density(), Ring(10), None, update)
    unlimited, long = (solve_table(point._replace(max_steps=m), 0) for m in (None, 10**9))
    np.testing.assert_allclose(unlimited[..., CHANCE], long[..., CHANCE], rtol=1e-8)
    np.testing.assert_allclose(unlimited[:2, :, TIME], long[:2, :, TIME], rtol=1e-8)


@pytest.mark.parametrize("noise", [1e-2, 1e-7, 1e-60])
def test_a_memory_of_one_cell_is_geometric(noise):
    keeps = rule_from_table([0, 0, 1, 1] * 2)
    point = Point(keeps, Block(), Ring(1), 10**8, Synchronous(noise), Memory())
    sums = solve_table(point, 2)[:, 0]
    lost = -np.expm1(np.log1p(-noise) * np.array([5 * 10**7, 10**8]))
    assert sums[WRONG, CHANCE] == pytest.approx(lost[1], rel=1e-10, abs=0)
    assert sums[WRONG, BINS][0] == pytest.approx(lost[0], rel=1e-10, abs=0)
    assert sums[CORRECT, CHANCE] == pytest.approx(np.exp(np.log1p(-noise) * 1e8), rel=1e-10, abs=0)
    mean = (1e8 + 1) / 2 if noise < 1e-20 else (1 / noise - 1e8 * (1 - lost[1]) / lost[1])
    assert sums[WRONG, TIME] / sums[WRONG, CHANCE] == pytest.approx(mean, rel=1e-9)


def test_diffusion_is_run_from_every_untied_ring():
    point = Point(diffusion(1.5, 64), Binomial(), Ring(10), 12)
    rings = unpack_codes(np.arange(2**10), 10)
    endings = judge_starts(point, rings[rings.sum(axis=1) != 5], np.random.default_rng(0))
    law, times = ending_law(point), np.arange(13)[:, None]
    np.testing.assert_allclose(law.correct, (endings == times).mean(axis=1))
    np.testing.assert_allclose(law.wrong, (endings == wrong_at(times)).mean(axis=1))
    assert 0 < law.undecided == pytest.approx((endings == -1).mean())


def test_a_new_kind_of_start_only_lists_its_rings():
    class Unlisted(Start):
        name = "unlisted"

    class Listed(Unlisted):
        def count_listed(self, n):
            return 2

        def listed(self, n):
            return np.tri(n + 1, n, -1, np.uint8)[[2, 6]], np.array([1.0, 3.0])

    point = Point(traffic_majority(0.3), Listed(), Ring(7), 9)
    two, six = (ending_law(point._replace(start=Block(ell))).correct for ell in (2, 6))
    np.testing.assert_allclose(ending_law(point).correct, (two + 3 * six) / 4)
    assert "initial: unlisted" in JudgedProblem.of(point._replace(start=Unlisted())).refusal()


def test_the_stated_sizes_are_within_the_limits():
    rng = np.random.default_rng(0)

    def refused(lattice, count, update):
        offsets = list(itertools.product(*map(range, lattice.shape)))
        neighbours = [offsets[i] for i in rng.permutation(len(offsets))[:count]]
        rule = rule_from_neighbours(rng.random(2**count), neighbours)
        return JudgedProblem.of(Point(rule, Binomial(), lattice, 1000, update, Memory())).refusal()

    for lattice, way in itertools.product([Ring(16), Square(4)] * 20, UPDATES.values()):
        count = 3 if way is Synchronous else 9
        assert not refused(lattice, count, way(0.1, 0, 0.5))
    assert not refused(Ring(12), 9, Synchronous(0.1, 0, 0.5))


@pytest.mark.parametrize("max_steps", [None, 100])
@pytest.mark.parametrize("start", [Block(), Density()])
def test_a_solve_stops_when_asked(start, max_steps):
    stopped = task_control.TaskControl()
    stopped.stop()
    with task_control.controlled_by(stopped), pytest.raises(task_control.Stopped):
        JudgedProblem.of(Point(traffic_majority(0.3), start, Ring(9), max_steps)).solve()
