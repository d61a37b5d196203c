"""`tmr plan` samples points and extrapolates runs. benchmarks/plan_accuracy.py times it."""

import numpy as np
import pytest

import tmr
from tests.kernels.test_observed_kernels import point_of
from tmr.api.study_files import check_study
from tmr.automaton.endings import outcomes_and_times
from tmr.config.sweep import Sweep
from tmr.measurements.judging import runs as timing
from tmr.measurements.observing import runs as observed_timing
from tmr.pipeline.plan import plan_table
from tmr.storage.ledger import Ledger
from tmr.sweeps.planning.long_parts import longest
from tmr.sweeps.planning.plan import plan

STEP_SECONDS = 1e-5


@pytest.fixture
def steps_made(monkeypatch):
    """In place of the clock, which no test can trust, one that counts the steps of real runs."""
    made, run_endings = [0], timing.run_endings

    def counting(point, *arguments):
        endings = run_endings(point, *arguments)
        made[0] += outcomes_and_times(endings, point.max_steps)[1].sum()
        return endings

    monkeypatch.setattr(timing, "run_endings", counting)
    monkeypatch.setattr(timing, "thread_time", lambda: made[0] * STEP_SECONDS)
    return made


@pytest.mark.parametrize(
    "keys",
    [
        {"eta": np.linspace(0.05, 0.6, 12), "ell": range(1, 20), "n": 41, "max_steps": 10**4},
        {"rule": "gkl", "initial": "binomial", "n": 49, "max_steps": 100},
        {"rule": "gkl", "ell": 3, "n": 19, "readout": "majority", "max_steps": 9000},
        {"rule": "toom", "ell": 0, "side": 6, "noise": 0.09, "readout": "memory", "max_steps": 1e9},
    ],
    ids=["many points", "short runs", "runs to the limit", "runs lost at a steady rate"],
)
def test_a_small_sample_tells_the_whole_cost(keys, steps_made):
    planned = plan(Ledger(), Sweep.parse(keys | {"samples": 10**7, "exact": False}), 0, 3)
    some = tmr.simulate(**keys, samples=1000, exact=False)
    ended = (some.correct * some.mean_time).sum() + (some.wrong * some.wrong_time).sum()
    seconds = 10_000 * STEP_SECONDS * (ended + (some.undecided * some.max_steps).sum())
    assert 1 / 1.6 < planned.seconds / seconds < 1.6
    assert steps_made[0] * STEP_SECONDS < seconds / 50


def test_runs_in_a_shared_order_cost_as_much_as_the_longest_of_them(monkeypatch):
    made, run_endings = [0], timing.run_endings

    def counting(point, *arguments):
        endings = run_endings(point, *arguments)
        made[0] += outcomes_and_times(endings, point.max_steps)[1].max()
        return endings

    monkeypatch.setattr(timing, "run_endings", counting)
    monkeypatch.setattr(timing, "thread_time", lambda: made[0] * 1e-3)
    keys = {"rule": "toom", "ell": 0, "side": 6, "noise": 0.06, "readout": "memory"}
    point = point_of(**keys, max_steps=10**9, update="random-shared")
    planned = 512 * timing.time_point(point, 512, 512, patience=3).run_seconds
    made[0] = 0
    for realization in range(10):
        counting(point, f"{realization}|0", 512)
    assert 1 / 1.6 < planned / (made[0] / 10 * 1e-3) < 1.6


def test_a_sample_forecasts_the_runs_that_precision_needs(steps_made):
    keys = {"rule": "gkl", "initial": "binomial", "n": 21, "max_steps": 60, "samples": 10**9}
    keys |= {"precision": {"quality": 0.003}, "exact": False}
    planned = plan(Ledger(), Sweep.parse(keys), 0, 3)
    assert 0.7 < planned.missing_runs / tmr.simulate(**keys).samples < 1.3


# Long batches

TOOM = {"rule": "toom", "ell": 0, "noise": 0.05, "side": 16, "exact": False}
SETTING_UP_STEPS = 50
LANES = 256  # the runs in a batch of TOOM's observed points


@pytest.fixture
def observed_steps(monkeypatch):
    """A clock by which a batch takes as long for one run as for many, and must first be set up."""
    made = [0]

    def counting(point, name, runs, first):
        made[0] += (SETTING_UP_STEPS + point.max_steps) * point.n / 16**2
        return {}

    monkeypatch.setattr(observed_timing, "run_observed", counting)
    monkeypatch.setattr(observed_timing, "thread_time", lambda: made[0] * 1e-3)
    return made


@pytest.mark.parametrize(("samples", "batches"), [(3, 1), (LANES + 1, 2), (5 * LANES, 5)])
def test_the_time_of_very_long_observed_batches(samples, batches, observed_steps):
    sweep = Sweep.parse(TOOM | {"observe": {"at": [10**8]}, "samples": samples})
    planned = plan(Ledger(), sweep, 0, 0.2)
    assert longest(planned.batches) == pytest.approx(1e5, rel=0.01)
    assert planned.seconds == pytest.approx(batches * 1e5, rel=0.01)
    assert observed_steps[0] < 10_000


def test_the_longest_batch_is_found_among_many_points(observed_steps):
    keys = {
        "side": [*range(4, 50), 110, *range(50, 100)],
        "update": "random",
        "observe": {"at": [10**8]},
    }
    planned = plan(Ledger(), Sweep.parse(TOOM | keys | {"samples": 1}), 0, 0.2)
    assert longest(planned.batches) == pytest.approx(1e5 * 110**2 / 16**2, rel=0.01)


def notes_of_plan(folder, sweep, **keys):
    study = check_study({"results": str(folder), "sweeps": {"a": TOOM | sweep}, **keys}, [])
    return plan_table(study).note


def test_the_plan_says_what_long_batches_mean_for_a_cluster(tmp_path, observed_steps):
    sweep = {"observe": {"at": [36 * 10**6]}, "samples": 3 * LANES}  # three batches of ten hours
    options = {"cores": 2, "memory": "1GB", "walltime": "04:00:00"}
    cluster = {"kind": "slurm", "options": options}
    notes = notes_of_plan(tmp_path, sweep, cluster=cluster | {"jobs": 50})
    assert "The longest batch of runs takes 10:00:00" in notes
    assert "can use about 3 cores, or 3 shards" in notes
    assert "On the cluster's 100 cores, the computing takes 10:00:0" in notes
    assert "walltime of 4:00:00. It will go on from checkpoints, over at least 3 jobs" in notes

    options["walltime"] = "1-00:00:00"
    notes = notes_of_plan(tmp_path, sweep, cluster=cluster)
    assert "2 cores, the computing takes 20:00:0" in notes and "walltime" not in notes


def test_a_point_with_precision_spreads_over_cores_but_not_over_shards(tmp_path, observed_steps):
    sweep = {"observe": {"at": [36 * 10**5]}, "samples": 20 * LANES}  # batches of an hour
    notes = notes_of_plan(tmp_path, sweep | {"precision": {"mean_density": 1e-6}}, shards=10)
    assert "can use about 7 cores, or 1 shard" in notes
    assert "In 10 shards of one core, the computing takes 20:00:0" in notes
