"""The generators, the coins and the starts that the kernels draw."""

import math

import numpy as np
import pytest
from numba import njit
from scipy import stats

from tests.helpers import LEVEL, fit
from tmr.automaton.lattices import Ring
from tmr.automaton.point import Point
from tmr.automaton.starts import STARTS
from tmr.automaton.starts.given import unpack_words
from tmr.kernels import randomness
from tmr.kernels.batch_record import new_batch
from tmr.kernels.coins import SUPPLY, new_coins, toss_supply
from tmr.kernels.starts import draw_start
from tmr.kernels.vectors import WIDTH
from tmr.kernels.words import address
from tmr.parsing.options import parse_start
from tmr.parsing.rules.parser import parse_rule

DRAWN = [name for name, start in STARTS.items() if start.placement]


@njit
def _draw(job, rings):
    for run in range(len(rings)):
        draw_start(job, run, address(rings[run]))


@njit
def _words(stream, singles, vectors):
    for index in range(len(singles)):
        singles[index] = randomness.random_word(address(stream))
    randomness.fill_randomly(address(stream), address(vectors), len(vectors))


@njit
def _toss(stream, coins):
    toss_supply(address(stream), coins)


def by_kernel(start, n, runs):
    words = np.zeros((runs, n // 64 + 1), np.int64)
    _draw(new_batch(Point(parse_rule("gkl").at({}), start, Ring(n), 0), "starts", runs), words)
    assert not unpack_words(words, 64 * words.shape[1])[:, n:].any()
    return unpack_words(words, n)


def by_reference(start, n, runs):
    return start.draw(n, runs, np.random.default_rng(n))


def test_the_generators_are_sfc64():
    stream = randomness.new_stream("a")
    states = [stream[32:36].copy(), *stream[:32].reshape(4, WIDTH).T.copy()]
    singles, vectors = np.zeros(100, np.int64), np.zeros((100, WIDTH), np.int64)
    _words(stream, singles, vectors)
    for state, words in zip(states, [singles, *vectors.T], strict=True):
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": state.astype(np.uint64)}}
        assert (words == generator.random_raw(100).astype(np.int64)).all()


@pytest.mark.parametrize("p", [0, 1e-300, 1e-5, 0.01, 0.09, 1 / 3, 0.5, 0.7, 0.9, 1 - 1e-5, 1])
def test_coins_are_independent_and_have_their_bias(p):
    stream, coins, supplies = randomness.new_stream("coins"), new_coins(p), []
    for _ in range(2000):
        _toss(stream, coins)
        supplies.append(np.bitwise_count(coins.supply[: SUPPLY * WIDTH].view(np.uint64)))
    heads = np.array(supplies)
    law = stats.binom.pmf(range(65), 64, p)
    assert fit(heads.size, np.bincount(heads.ravel(), minlength=65), law) > LEVEL
    # A fixed number of hits would pass that, and leave the supplies' totals too alike.
    totals = np.bincount(heads.sum(axis=1, dtype=int), minlength=2**16 + 1)
    law = stats.binom.pmf(range(2**16 + 1), 2**16, p)
    classes = np.minimum(20 * (np.cumsum(law) - law / 2), 19).astype(int)
    assert fit(2000, np.bincount(classes, totals), np.bincount(classes, law)) > LEVEL


@pytest.mark.parametrize("p", [1e-12, 0.003, 0.09, 0.3, 0.7, 0.999])
def test_a_coins_parameters_add_up_to_its_probability(p):
    coins = new_coins(p)
    hits = coins.least_hits + sum(2**62 - int(limit) for limit in coins.hit_limits) / 2**62
    q = coins.digits / 2**coins.digit_count
    made = q - (1 - q) * math.expm1(-hits / 2**16)
    assert (1 - made if coins.inverted else made) == pytest.approx(p, rel=1e-10)


@pytest.mark.parametrize("draw", [by_kernel, by_reference])
@pytest.mark.parametrize("n", [1, 2, 8, 9])
@pytest.mark.parametrize("name", DRAWN)
def test_starts_have_their_law_and_are_never_tied(name, n, draw):
    for start in {parse_start(name).at(ell) for ell in (0, 1, 3, n - 1)}:
        if start.fits(n):
            ells = np.bitwise_count(np.arange(2**n))
            is_block = np.arange(2**n) + 1 == 2 ** ells.astype(int)
            shares = is_block if start.is_block else [1 / math.comb(n, ell) for ell in ells]
            counts = np.bincount(draw(start, n, 50_000) @ (1 << np.arange(n)), minlength=2**n)
            assert fit(50_000, counts, start.ell_weights(n)[ells] * shares) > LEVEL
            assert not counts[2 * ells == n].any()


@pytest.mark.parametrize(("n", "ell"), [(63, 30), (64, 31), (65, 5), (129, 50), (128, 120)])
def test_ones_are_spread_evenly_over_the_words(n, ell):
    rings = by_kernel(parse_start("density").at(ell), n, 20_000)
    assert (rings.sum(axis=1) == ell).all()
    spread = np.sqrt(20_000 * ell / n * (1 - ell / n))
    assert np.abs(rings.sum(axis=0) - 20_000 * ell / n).max() < 4.5 * spread
