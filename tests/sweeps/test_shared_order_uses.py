"""`random-shared` outside the kernels: exact twins, batches, single runs, searches and plans."""

import numpy as np
import pytest

import tmr
from tests.kernels.test_observed_kernels import point_of
from tmr.config.study import Study
from tmr.config.sweep import Sweep
from tmr.errors import InputError
from tmr.measurements import turn_costs
from tmr.measurements.judging import costs as judging_costs
from tmr.measurements.observing import costs as observing_costs
from tmr.pipeline import plan as plan_command
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.plan import plan_of
from tmr.sweeps.planning.shared_order_advice import shared_order_advice
from tmr.sweeps.planning.status import SweepStatus
from tmr.theory.judged import JudgedProblem
from tmr.theory.observed import ObservedProblem

SMALL = {"eta": 0.3, "n": 7, "ell": 3, "noise": 0.05}
COSTLY = {
    "rule": "majority-vote",
    "side": 64,
    "noise": 0.075,
    "ell": 0,
    "update": "random",
    "samples": 2048,
    "observe": {"over": {"start": 20_000, "stop": 60_000, "step": 20}},
}


@pytest.mark.parametrize(
    ("keys", "kind"),
    [({"max_steps": 9}, JudgedProblem), ({"observe": {"at": 4}}, ObservedProblem)],
)
def test_one_exact_problem_serves_both_random_orders(keys, kind):
    shared = point_of(**SMALL, **keys, update="random-shared")._replace(realization=3)
    assert kind.of(shared) == kind.of(point_of(**SMALL, **keys, update="random"))
    assert kind.of(shared) != kind.of(point_of(**SMALL, **keys, update="sequential"))

    solved = [tmr.solve(**SMALL, **keys, update=name) for name in ("random", "random-shared")]
    for name in solved[0].data_vars:
        np.testing.assert_array_equal(solved[0][name], solved[1][name])


@pytest.mark.parametrize(
    ("side", "max_steps", "sizes"),
    [
        (4, 10, [512, 8192, 65536]),
        (32, 10**5, [512, 1024, 1024]),
        (32, 10**9, [512] * 3),
        (1024, 10**6, [256] * 3),
        (3000, 10**6, [64] * 3),
    ],
)
def test_batches_fill_the_lanes_and_never_change(side, max_steps, sizes):
    point = point_of(rule="toom", side=side, ell=0, max_steps=max_steps, update="random-shared")
    batching = turn_costs.batching(point)
    assert [batching.size_at(run) for run in (0, 2**14, 2**20)] == sizes
    firsts = np.unique(np.geomspace(1, 10**12, 1000).astype(np.int64))
    for costs in (judging_costs, observing_costs):
        assert costs.batching(point) == batching
        assert (batching.sizes_at(firsts) <= costs.USUAL_BATCHES.sizes_at(firsts)).all()


def test_all_runs_of_classify_at_one_point_share_their_order():
    def times(update, seed):
        keys = {"rule": 254, "max_steps": 999, "repeats": 600, "update": update, "seed": seed}
        return set(tmr.classify("1" * 60 + "0" * 39, **keys).time.values.ravel())

    assert len(times("random", 0)) > 1
    by_seed = [times("random-shared", seed) for seed in range(4)]
    assert [len(each) for each in by_seed] == [1] * 4
    assert len(set.union(*by_seed)) > 1


def test_a_trajectory_is_one_run_of_random_updating():
    keys = {"eta": 0.3, "steps": 9, "seed": 1}
    shared = tmr.trajectory("0011101001", update="random-shared", **keys)
    np.testing.assert_array_equal(shared, tmr.trajectory("0011101001", update="random", **keys))


def test_a_search_refuses_it_by_name():
    keys = {"radius": 1, "n": 9, "initial": "binomial", "max_steps": 9, "budget": 10**4}
    with pytest.raises(InputError, match=r"update: .*independent runs.*random-shared.*`random`"):
        tmr.search(**keys, noise=0.1, update="random-shared")


def advice_for(**changes):
    keys = {key: value for key, value in (COSTLY | changes).items() if value is not None}
    status = SweepStatus(Ledger(), Sweep.parse(keys), 0)
    return shared_order_advice(status, plan_of(status))


def test_the_plan_tells_a_costly_sweep_of_the_shared_order(tmp_path, monkeypatch):
    monkeypatch.setattr(plan_command, "TIMING_SECONDS", 0)
    study = Study.parse({"results": str(tmp_path), "sweeps": {"ordering": COSTLY}})
    text = str(plan_command.plan_table(study))
    assert "ordering: `update: random-shared` would be roughly 40 times as fast" in text
    assert "`realizations: 16` and `samples: 128`" in text
    assert "`realizations: 20` and `samples: 512`" in advice_for(samples=10_000)
    assert "`realizations: 16` and `samples: 64`" in advice_for(samples=500)
    assert advice_for(samples=64, realizations=32).endswith("each run has the same law.")


@pytest.mark.parametrize(
    "changes",
    [
        {"samples": 16},
        {"side": 4},
        {"update": "sequential"},
        {"update": "synchronous", "samples": 10**6},
        {"rule": "toom", "noise": None, "ell": 2000},  # all runs of a realization would be one
        {"observe": None, "max_steps": 10**6, "samples": 64},  # its lanes would wait too long
    ],
    ids=str,
)
def test_the_plan_is_silent_where_little_is_to_gain(changes):
    assert advice_for(**changes) is None
