"""Which stored ranges of runs are chosen."""

import numpy as np

from tmr.sweeps.planning.missing_runs import ROW, choose


def test_the_choice_is_the_same_in_any_order_and_without_other_rows():
    """Or else `tmr prune` would find more to remove each time."""
    rng, ends = np.random.default_rng(0), np.array([7, 8])
    for _ in range(2000):
        rows = np.zeros(count := rng.integers(2, 14), ROW)
        rows["point"], rows["first"] = rng.integers(0, 2, count), rng.integers(0, 7, count)
        rows["stop"], rows["segment"] = rows["first"] + rng.integers(1, 5, count), np.arange(count)
        rows["sampler"] = 2 - (rng.random(count) < 0.05)
        chosen = choose(rows, ends)["segment"].tolist()
        left = rows[np.isin(rows["segment"], chosen) | (rng.random(count) < 0.5)]
        assert choose(left[rng.permutation(len(left))], ends)["segment"].tolist() == chosen
