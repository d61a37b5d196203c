"""The shares of shards are even, and together they hold each batch once."""

import numpy as np
import pytest

from tmr.config.sweep import Sweep
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.point_index import PointIndex
from tmr.sweeps.planning.shards import Division, Share
from tmr.sweeps.planning.workload import Workload

TOOM = {"rule": "toom", "ell": 0, "noise": [0.08, 0.085, 0.09, 0.095], "exact": False}
LONG = TOOM | {"observe": {"at": [10**8]}}
BLOCKS = {"eta": [0.1, 0.2, 0.3], "ell": [5, 20], "n": 101, "max_steps": 900, "exact": False}
STUDIES = {
    "long batches": [LONG | {"side": [64, 128, 256, 512, 1024], "samples": 64}],
    "judged": [TOOM | {"side": [16, 128, 1024], "max_steps": 10**8, "samples": 105}],
    "one giant": [LONG | {"noise": 0.09, "side": 1024, "samples": 8}, BLOCKS | {"samples": 10**5}],
    "growing batches": [BLOCKS | {"samples": 12_345_678}],
    "two fine sweeps": [BLOCKS | {"samples": 10**9}, BLOCKS | {"n": 51, "samples": 10**10}],
}


def all_runs(sweep):
    points = np.arange(len(PointIndex.of(sweep, 0)))
    return Ranges(points, np.zeros_like(points), np.full_like(points, sweep.samples))


def batches_of(sweep):
    """Each batch as (point, first run), with its runs and its seconds by the cost formula."""
    index = PointIndex.of(sweep, 0)
    batches = {}
    for number, point in enumerate(index.points(np.arange(len(index)))):
        run_seconds = index.measurement.run_seconds(point)
        for first, runs in index.measurement.batching(point).spans(0, sweep.samples):
            batches[number, first] = (runs, runs * run_seconds)
    return batches


@pytest.mark.parametrize("count", [1, 3, 28, 100])
@pytest.mark.parametrize("study", STUDIES)
def test_each_batch_is_in_one_share_and_the_shares_are_even(study, count):
    sweeps = [Sweep.parse(keys) for keys in STUDIES[study]]
    division = Division(Workload(sweeps, 0, {}), count)
    loads = np.zeros(count)
    seconds_of_batches = []
    for sweep in sweeps:
        batches = batches_of(sweep)
        for number in range(1, count + 1):
            ranges = Share(number, division).ranges_within(sweep, all_runs(sweep))
            for point, run, stop in zip(*(column.tolist() for column in ranges), strict=True):
                while run < stop:
                    runs, seconds = batches.pop((point, run))
                    loads[number - 1] += seconds
                    seconds_of_batches.append(seconds)
                    run += runs
                assert run == stop
        assert not batches

    assert np.count_nonzero(loads) == division.useful_shards == min(count, len(seconds_of_batches))
    # No division beats an even one. And of the k · count + 1 longest batches, k + 1 share a shard.
    longest_first = np.sort(seconds_of_batches)[::-1][::count]
    forced = max(longest_first * np.arange(1, len(longest_first) + 1))
    assert loads.max() < 1.1 * max(loads.mean(), forced)


def test_the_shards_beside_a_giant_batch_share_the_rest_evenly():
    giant, small = (Sweep.parse(keys) for keys in STUDIES["one giant"])
    parts, shards = Division(Workload([giant, small], 0, {}), 4).split(small, all_runs(small))
    seconds = (parts.stop - parts.first) * PointIndex.of(small, 0).run_seconds(parts.point)
    loads = np.bincount(shards, seconds)[1:]
    assert loads[0] == 0 and loads[1:].max() < 1.1 * loads[1:].min()


def test_whole_items_are_dealt_out_longest_first():
    seconds = {"a": 1, "b": 1, "c": 2, "d": 10, "e": 6}
    division = Division(Workload([], 0, seconds), 2)
    assert [Share(number, division).searches for number in (1, 2)] == [{"d"}, set("abce")]


def test_costs_that_differ_in_their_last_digit_give_the_same_shares():
    """As they may on two machines, whose logarithms differ."""
    here = Division(Workload([], 0, {"a": 0.3, "b": 0.3}), 2)
    there = Division(Workload([], 0, {"a": 0.3, "b": 0.1 + 0.2}), 2)
    assert here.shard_of_search == there.shard_of_search


def test_a_large_grid_is_divided_without_making_most_of_its_points(monkeypatch):
    grid = {"eta": np.linspace(0.01, 0.4, 400), "ell": range(1, 51), "n": [101, 201]}
    sweep = Sweep.parse(BLOCKS | grid | {"samples": 10**4})
    workload = Workload([sweep], 0, {})
    made = []
    points = PointIndex.points
    monkeypatch.setattr(
        PointIndex, "points", lambda index, numbers: made.extend(numbers) or points(index, numbers)
    )
    parts, shards = Division(workload, 100).split(sweep, all_runs(sweep))
    assert parts.runs == 40_000 * sweep.samples and len(set(shards)) == 100
    assert len(made) < 2000
