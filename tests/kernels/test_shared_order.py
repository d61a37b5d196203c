"""`random-shared`: the runs of a realization share their order, and each has the law of `random`.

The runs of a realization are not independent. But they are once its order is given, and they then
have an exact law of their own. The kernel is held against that law, and the order is tested alone.
"""

import hashlib
import itertools
import sys

import numpy as np
import pytest
from scipy import stats

from tests.helpers import LEVEL, call, fit, same_distribution
from tests.kernels.test_distributions import fit_to
from tests.kernels.test_observed_kernels import counts_of, observed, point_of
from tests.points import RandomOrder, SharedOrder, any_point, given_starts, offsets_on
from tmr.automaton.lattices import Lattice, Ring, Square, unpack_codes
from tmr.automaton.observation import count_kinks
from tmr.automaton.orders import SharedRandomOrder
from tmr.automaton.point import Point
from tmr.automaton.reference import judge_starts, observe_starts
from tmr.automaton.starts import Binomial, Block
from tmr.automaton.tables import rule_from_neighbours, traffic_majority
from tmr.automaton.updates import Update
from tmr.kernels.dispatch import run_endings
from tmr.kernels.general import turns as by_turns
from tmr.kernels.randomness import new_stream
from tmr.kernels.tables import compiled
from tmr.measurements.batches import stream_name

KEY = "a|point"
SMALL = [Ring(1), Ring(2), Ring(6), Ring(7), Square(2), Square(3), Lattice(2, 2, 2)]


def plain_order(time, size, stage=0, key=KEY):
    """The turns of a stage, from numpy's own SFC64. Released orders must never change."""
    seeds = new_stream(f"{key}|shared")[:32].view(np.uint64).reshape(4, 8)
    words = []
    for seed in seeds.T:
        generator = np.random.SFC64()
        state = seed ^ np.array([time, stage, 0, 0], np.uint64)
        generator.state = generator.state | {"state": {"state": state}}
        words.append(generator.random_raw(18 + size)[18:])
    halves = np.column_stack(words).ravel().view("<u4").astype(np.int64)
    turns, fractions = np.divmod(halves * size, 2**32)
    return turns[fractions >= 2**32 % size][:size]


def one_by_one(point, starts):
    """The ones and the kinks of a deterministic table's runs after each step, over (time, run)."""
    cells = starts.T.copy()
    table = np.array(point.rule.table)
    bit_values = 1 << np.arange(len(point.rule.neighbours))[::-1]
    ones, kinks = [], []
    for time in range(point.max_steps):
        for number, stage in enumerate(point.schedule().stages):
            for turn in plain_order(time, len(stage.cells), number):
                cells[stage.cells[turn]] = table[bit_values @ cells[stage.inputs[:, turn]]]
        ones.append(cells.sum(axis=0))
        kinks.append(count_kinks(cells.T, point.lattice))
    return np.array(ones), np.array(kinks)


def assert_goes_one_by_one(point, runs, steps=3, first=0):
    starts = Binomial().draw(point.n, runs, np.random.default_rng(runs))
    point = given_starts(observed(point, range(1, steps + 1)), runs, starts)
    counts = counts_of(point, runs, stream_name(KEY, first))
    np.testing.assert_array_equal(counts, one_by_one(point, starts))


def deterministic_point(lattice, inputs):
    rng = np.random.default_rng(inputs)
    table = rng.permutation(np.arange(2**inputs) % 2)
    rule = rule_from_neighbours(table, offsets_on(lattice, inputs, rng))
    return Point(rule, Binomial(), lattice, 1, SharedOrder())


@pytest.fixture(params=["any table", "circuit", "tiles"])
def way(request, monkeypatch):
    """Each way in which the kernel can take a stage's turns."""
    monkeypatch.setattr(compiled, "COMPILE_AFTER", 0 if request.param == "circuit" else np.inf)
    if request.param == "tiles":
        monkeypatch.setattr(by_turns, "_MOST_COIN_WORDS", -1)


@pytest.mark.parametrize(
    ("shape", "inputs", "runs"),
    [
        ((1,), 3, 5),  # the cell is each of its own neighbours
        ((2, 1), 4, 100),
        ((7,), 1, 64),
        ((301,), 7, 1100),  # the lanes are filled three times
        ((1500,), 3, 1),
        ((33, 5), 5, 200),
        ((40,), 9, 64),
        ((6, 5, 7), 6, 65),
    ],
)
def test_a_deterministic_table_goes_one_by_one_in_any_batch_and_lane(shape, inputs, runs, way):
    assert_goes_one_by_one(deterministic_point(Lattice(*shape), inputs), runs, first=512 * inputs)


def test_the_order_stays_the_same_where_draws_are_rejected():
    n = 100_004
    assert n * (2**32 % n) > 2 * 2**32  # so a step is expected to reject more than two
    assert_goes_one_by_one(deterministic_point(Ring(n), 2), runs=300, steps=1)


def test_each_stage_draws_among_its_own_cells_in_an_order_of_its_own(way):
    class InTwoHalves(SharedRandomOrder):
        def groups(self, lattice):
            return [slice(0, None, 2), slice(1, None, 2)]

    point = deterministic_point(Ring(90), 3)._replace(update=Update(order=InTwoHalves()))
    assert_goes_one_by_one(point, 70)


def test_judged_runs_follow_the_same_order():
    point = point_of(rule="toom", side=5, initial="binomial", max_steps=30, update="random-shared")
    starts = Binomial().draw(25, 1100, np.random.default_rng(0))
    ones, _ = one_by_one(point, starts)
    has_ended = (ones == 0) | (ones == 25)
    is_correct = ones[-1] == 25 * (starts.sum(axis=1) > 12)
    endings = run_endings(given_starts(point, 1100, starts), stream_name(KEY, 0), 1100)
    assert 0 < is_correct.sum() < 1100
    np.testing.assert_array_equal(endings >= 0, is_correct)
    np.testing.assert_array_equal(endings[is_correct], 1 + has_ended.argmax(axis=0)[is_correct])


def test_only_the_runs_of_one_realization_share_their_order():
    def history(first=0, seed=1, **changes):
        point = Point(traffic_majority(0), Block(40), Ring(99), 1, SharedOrder(), realization=0)
        point = observed(point, range(1, 40))._replace(**changes)
        ones, _ = counts_of(point, 70, stream_name(point.key(seed), first))
        assert (ones == ones[:, :1]).all()
        return tuple(ones[:, 0])

    assert history() == history(first=512)
    others = [history(seed=2), history(realization=1), history(max_steps=99)]
    assert len({history(), *others}) == 4


def test_the_turns_of_near_steps_and_stages_are_independent_and_uniform():
    turns = np.array([[plain_order(time, 6, stage) for stage in (0, 1)] for time in range(1000)])
    pairs = [
        (turns[0::2], turns[1::2]),
        (turns[:, 0], turns[:, 1]),
        (turns[..., 0::2], turns[..., 1::2]),
    ]
    for first, second in pairs:
        assert stats.chisquare(np.bincount((6 * first + second).ravel())).pvalue > LEVEL


def fit_given_the_order(point, ones):
    """The p-value of the runs' last numbers of ones, by the exact chain of their very order."""
    codes = np.arange(2**point.n)
    states = unpack_codes(codes, point.n)
    (stage,) = point.schedule().stages
    by_rule = np.array(point.rule.table)[stage.entries(states)]
    chances = point.update.chance_of_one(by_rule, states)
    law = 1.0 * (codes == 2**point.start.ell - 1)
    for time in range(point.max_steps):
        for cell in plain_order(time, point.n):
            to_one = np.bincount(codes | (1 << cell), law * chances[:, cell], len(codes))
            to_zero = np.bincount(codes & ~(1 << cell), law * (1 - chances[:, cell]), len(codes))
            law = to_one + to_zero
    expected = np.bincount(states.sum(axis=1, dtype=int), law)
    return fit(len(ones), np.bincount(ones, minlength=point.n + 1), expected)


def last_ones(point, batches, runs):
    point = observed(point, [point.max_steps])
    names = [stream_name(KEY, batch * runs) for batch in range(batches)]
    return np.concatenate([counts_of(point, runs, name)[0][0] for name in names])


@pytest.mark.parametrize("seed", range(32))
def test_any_table_in_any_setting_has_the_exact_law_of_its_order(seed):
    point = any_point(seed, SMALL, [SharedOrder], most_inputs=7)
    point = point._replace(start=Block(point.n // 2))
    runs = (64, 100, 256, 2000)[seed % 4]
    assert fit_given_the_order(point, last_ones(point, 10_000 // runs, runs)) > LEVEL / 10


def test_an_error_of_a_few_percent_in_any_key_would_show(way):
    def point_at(eta=0.3, noise=0.09, bias=0.5, alpha=0.7):
        return Point(traffic_majority(eta), Block(3), Ring(8), 6, SharedOrder(noise, bias, alpha))

    ones = last_ones(point_at(), 1, 2_000_000)
    assert fit_given_the_order(point_at(), ones) > LEVEL
    for change in ({"eta": 0.315}, {"noise": 0.093}, {"bias": 0.53}, {"alpha": 0.72}):
        assert fit_given_the_order(point_at(**change), ones) < LEVEL, change


@pytest.mark.parametrize("runs", [64, 128, 256, 512])
def test_no_coin_serves_twice(runs):
    """Under a table that ignores its inputs, the number of ones is binomial in every run."""
    rule = rule_from_neighbours([0.1, 0.1], [(1,)])
    point = Point(rule, Binomial(), Ring(1501), 1, SharedOrder(noise=0.07))
    ones, _ = counts_of(observed(point, range(20, 620, 12)), runs)
    chance = 0.1 * 0.93 + 0.9 * 0.07
    law = stats.binom.pmf(np.arange(1502), 1501, chance)
    assert fit(ones.size, np.bincount(ones.ravel(), minlength=1502), law) > LEVEL
    correlations = np.corrcoef(ones.T)[np.triu_indices(runs, 1)]
    assert abs(correlations).max() < 0.75


@pytest.mark.parametrize("seed", range(3))
def test_one_run_of_each_realization_has_the_law_of_random(seed):
    noise = (0, 0.05, 0)[seed]
    rule = traffic_majority((0.3, 0.6, 1)[seed])
    point = Point(rule, Block(3), Ring(7), 12, SharedOrder(noise))
    endings = np.array([run_endings(point, f"{each}|0", 1)[0] for each in range(1500)])
    unshared = point._replace(update=RandomOrder(noise))
    assert fit_to(unshared, endings) > LEVEL
    rng = np.random.default_rng(seed)
    plain = judge_starts(unshared, Block(3).draw(7, 5000, rng), rng)
    assert same_distribution(endings, plain) > LEVEL


def test_the_reference_shares_its_order_and_has_the_law_of_random():
    rng = np.random.default_rng(0)
    point = Point(traffic_majority(0), Block(3), Ring(7), 5, SharedOrder())
    starts = Block(3).draw(7, 9, rng)
    ones, _ = observe_starts(observed(point, range(20)), starts, rng)
    assert (ones == ones[:, :1]).all()
    endings = np.array([judge_starts(point, starts, rng)[0] for _ in range(500)])
    assert fit_to(point._replace(update=RandomOrder()), endings) > LEVEL


@pytest.mark.parametrize("seed", range(8))
def test_a_tables_own_circuit_changes_no_number(seed, monkeypatch):
    point = observed(any_point(seed, [Ring(301), Square(9)], [SharedOrder], 6), [1, 9])
    counts = []
    for compile_after in (np.inf, 0):
        monkeypatch.setattr(compiled, "COMPILE_AFTER", compile_after)
        counts.append(counts_of(point, 64 << seed % 4))
    np.testing.assert_array_equal(*counts)


def numbers_of_every_form():
    """A digest of runs with cells of each width, each kind of coin, and both ways to draw."""
    digest = hashlib.sha256()
    for chances, runs in itertools.product((0, 1, 5, 7, 8), (3, 100, 256, 600)):
        table = np.resize([0, 1, *np.linspace(0.1, 0.9, chances).round(3)], 16)
        rule = rule_from_neighbours(table, [(0, 1), (1, 0), (-1, 0), (2, 2)])
        update = SharedOrder(0.03, 0.5, 0.9) if runs in (3, 600) else SharedOrder(0.1)
        point = Point(rule, Binomial(), Square(37), 1, update)
        digest.update(np.array(counts_of(observed(point, [5]), runs, "pinned|0")).tobytes())
    return digest.hexdigest()[:16]


def test_a_seed_keeps_its_numbers():
    assert numbers_of_every_form() == "eee6fbbe5951934b"


HUGE = """
import resource

import psutil

from tmr.config.grid import Grid
from tmr.kernels.dispatch import run_observed
from tmr.sweeps.planning.grid import point_at


def share_of_ones(side):
    keys = {"rule": "toom", "noise": 0.25, "ell": 0, "update": "random-shared"}
    point = point_at(Grid.parse(keys | {"side": side, "observe": {"at": 1}}))
    return run_observed(point, "huge", 64)["ones"][0] / (64 * point.n)


share_of_ones(3)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30,) * 2)
assert abs(share_of_ones(3162) - share_of_ones(500)) < 0.002
"""


@pytest.mark.processes
@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore the cap")
def test_the_largest_lattice_fits_in_a_gigabyte(tmp_path):
    call([sys.executable, "-c", HUGE], tmp_path)
