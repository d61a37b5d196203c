"""`tmr.starts` and `tmr.classify`."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tmr
from tests.helpers import LEVEL, fit
from tmr.automaton.lattices import unpack_codes
from tmr.automaton.tables import probabilities, traffic_majority
from tmr.config.grid_for_starts import grid_from
from tmr.sweeps.planning.grid import point_at
from tmr.sweeps.running.single_runs import SingleRuns


def test_starts_follow_their_kind_and_their_seed():
    rings = tmr.starts(initial="binomial", n=10, samples=40_000, seed=1)
    assert rings.dims == ("start", "cell") and rings.dtype == np.uint8
    chances = stats.binom(10, 0.5).pmf(range(11)) * (np.arange(11) != 5)
    assert fit(40_000, np.bincount(rings.sum("cell").astype(int)), chances / chances.sum()) > LEVEL
    xr.testing.assert_equal(tmr.starts(initial="binomial", n=10, samples=7, seed=1), rings[:7])
    assert (tmr.starts(initial="binomial", n=10, samples=7, seed=2) != rings[:7]).any()
    squares = tmr.starts(initial="density", density=0.2, side=5, samples=3)
    assert squares.shape == (3, 25) and (squares.sum("cell") == 5).all()


@pytest.mark.parametrize(
    "bad", [{"ell": 5}, {"ell": 11}, {"n": [9, 11]}, {"eta": 0.1}, {"samples": 10**9}, {"seed": -1}]
)
def test_bad_keys_of_starts_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        tmr.starts(**{"ell": 3, "n": 10, "samples": 2} | bad)


def test_the_dimensions_and_types():
    runs = tmr.classify(
        ["0011100", "0101100"], rule=["gkl", "traffic-majority"], eta=[0, 0.3], max_steps=50
    )
    assert dict(runs.time.sizes) == {"rule": 2, "eta": 2, "start": 2, "repeat": 1}
    assert (runs.outcome.dtype, runs.time.dtype, runs.n, runs.max_steps) == ("i1", "i8", 7, 50)
    frozen = runs.sel(rule="traffic-majority", eta=0)
    assert (frozen.outcome == 0).all() and (frozen.time == 50).all()
    np.testing.assert_array_equal(runs.time[0, 0], runs.time[0, 1])
    for one in ("0011100", [0, 0, 1, 1, 1, 0, 0], np.array([0, 0, 1, 1, 1, 0, 0], bool)):
        alone = tmr.classify(one, rule="gkl", max_steps=50)
        assert alone.time.values.tolist() == [[runs.time[0, 0, 0, 0]]]


def test_each_run_belongs_to_its_start():
    rings = tmr.starts(initial="binomial", n=21, samples=2300)[::-1]
    runs = tmr.classify(rings, rule="gkl", max_steps=60, repeats=3)
    assert (runs.time == runs.time[:, 0]).all() and (runs.start == rings.start).all()
    for label in [*runs.start[runs.outcome[:, 0] == -1].values[-3:], 0, 1300]:
        ring, run = rings.sel(start=label), runs.sel(start=label, repeat=2)
        ones = tmr.trajectory(ring.values, rule="gkl", steps=60).sum("cell").values
        assert np.argmax(ones % 21 == 0) == run.time
        assert run.outcome == (1 if (ones[-1] > 10) == (ones[0] > 10) else -1)


def test_a_run_does_not_depend_on_what_else_is_asked_for():
    rings, keys = tmr.starts(initial="binomial", n=21, samples=300), {"max_steps": 99, "repeats": 9}
    alone = tmr.classify(rings, eta=0.3, **keys)
    among = tmr.classify(rings, rule=["gkl", "traffic-majority"], eta=[0.1, 0.3], **keys)
    np.testing.assert_array_equal(alone.time[0], among.time[1, 1])
    assert (tmr.classify(rings, eta=0.3, **keys, seed=1).time != alone.time).mean() > 0.8


def exact_endings(table, noise, start, steps):
    """P(correct at t) for each t, then P(wrong at t), from the whole transition matrix."""
    n = len(start)
    rings = unpack_codes(np.arange(2**n), n)
    ones = noise + (1 - 2 * noise) * probabilities(table, rings)[:, None]
    matrix = np.where(rings, ones, 1 - ones).prod(axis=-1)
    mass = (rings == [*map(int, start)]).all(axis=1).astype(float)
    ends, found = [-1, 0] if 2 * start.count("1") > n else [0, -1], []
    for _ in range(steps + 1):
        found.append(mass[ends])
        mass[ends] = 0
        mass = mass @ matrix
    return np.transpose(found).ravel()


@pytest.mark.parametrize(
    ("table", "noise", "starts"),
    [
        (traffic_majority(0.3).table, 0, ["001110100", "110101100", "000000000", "111100000"]),
        (traffic_majority(0.6).table, 0, ["00110100", "11011001"]),
        (traffic_majority(0.3).table, 0.03, ["0011010", "1101100"]),
        ((0, 0.2, 0.4, 0.9, 0.3, 0.7, 0.6, 1), 0, ["0011010", "1111000"]),
    ],
)
def test_single_starts_match_the_exact_chain_in_the_whole_distribution(table, noise, starts):
    keys = {"noise": noise, "max_steps": 30, "repeats": 30_000}
    runs = tmr.classify(starts, rule={"table": list(table)}, **keys).squeeze()
    for start, outcomes, times in zip(starts, runs.outcome.values, runs.time.values, strict=True):
        counts = [np.bincount(times[outcomes == outcome], minlength=31) for outcome in (1, -1)]
        assert fit(30_000, np.ravel(counts), exact_endings(table, noise, start, 30)) > LEVEL
        assert (times[outcomes == 0] == 30).all()
    # Repeats of one start, and the starts of one repeat, are independent.
    for first, second in (runs.time[:2].values, (runs.time[0, 1:], runs.time[0, :-1])):
        assert stats.pearsonr(first, second).pvalue > LEVEL


def test_squares_may_be_flat_or_not():
    flat = tmr.starts(initial="binomial", side=5, samples=40)
    runs = tmr.classify(flat, rule="toom", side=5, max_steps=30)
    squares = flat.values.reshape(40, 5, 5)
    xr.testing.assert_identical(tmr.classify(squares, rule="toom", max_steps=30), runs)
    assert runs.outcome.dims == ("start", "repeat") and (runs.side, runs.n) == (5, 25)


def test_a_batch_carries_only_its_own_rings():
    rings = tmr.starts(initial="binomial", n=149, samples=50_500)
    point = point_at(grid_from(rings, {"rule": "gkl", "max_steps": 320}))
    runs = (point, point.key(0), 50_000, 1000)
    sent = pickle.dumps(SingleRuns.of(*runs))
    assert len(sent) < 30_000
    np.testing.assert_array_equal(pickle.loads(sent).perform(), SingleRuns(*runs).perform())


@pytest.mark.parametrize(
    "bad",
    [
        {"samples": 5},
        {"histogram": 5},
        {"repeats": 0},
        {"max_steps": None},
        {"client": "tcp://x"},
        {"ell": 2},
        {"n": 9},
    ],
)
def test_bad_keys_of_classify_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        tmr.classify("0011100", **{"eta": 0.3, "max_steps": 9} | bad)


def test_too_many_runs_are_refused_before_any_work():
    with pytest.raises(ValueError, match="past the limit"):
        tmr.classify("0011100", eta=[0.1, 0.3], max_steps=9, repeats=10**9)
