"""A batch that pauses at every place where it can gives the bits of one that never does."""

import itertools
import math

import numpy as np
import pytest

from tests.kernels.test_observed_kernels import observed, point_of
from tests.killed_runs import pausing_after
from tests.points import SharedOrder, any_point
from tmr import task_control
from tmr.automaton.lattices import Lattice, Ring, Square
from tmr.automaton.observation import Observation
from tmr.kernels import dispatch
from tmr.kernels.dispatch import run_endings, run_observed
from tmr.kernels.observed import pieces
from tmr.measurements.batches import stream_name
from tmr.storage.checkpoint_format import Checkpoint
from tmr.sweeps.running.long_batch import Batch, run_until_paused

LATTICES = [Ring(7), Ring(70), Square(3), Square(9), Lattice(2, 3, 4)]
BINOMIAL = {"initial": "binomial"}
SPECIAL = {
    "blocks": ({"eta": 0.4, "initial": "uniform-block", "n": 41, "max_steps": 200}, 270),
    "packed": (BINOMIAL | {"eta": 0.4, "n": 70, "max_steps": 150}, 60),
    "walls": (BINOMIAL | {"eta": 0.3, "n": 1501, "max_steps": 900}, 3),
    "few walls": ({"eta": 0.45, "ell": 200, "n": 601, "max_steps": 5000}, 4),
    "walls to the limit": (BINOMIAL | {"eta": 0.6, "n": 1001, "max_steps": 30}, 3),
    "two-stage": (BINOMIAL | {"rule": "two-stage", "n": 21, "max_steps": 18}, 600),
    "sipper": (BINOMIAL | {"rule": "sipper", "n": 21, "max_steps": 30}, 600),
    "diffusion": (BINOMIAL | {"rule": "diffusion", "sigma": 0.1, "levels": 64, "n": 15}, 9),
}
DISTRACTION = point_of(eta=0.2, ell=4, n=21, max_steps=99)


def with_pauses(run, point, runs):
    """The result of a batch, and its progress at each pause. Only bytes pass between the parts."""
    results = []
    progress = []
    batch = Batch(point, "a point", 0, runs)
    checkpoint = None
    with pausing_after(itertools.repeat(2)):
        while not results:
            with task_control.controlled_by(task_control.TaskControl()):
                checkpoint = run_until_paused(
                    lambda *arguments: results.append(run(*arguments)), batch, math.inf, checkpoint
                )
            if checkpoint:
                checkpoint = Checkpoint.checked(batch.name, checkpoint.data)
                progress.append(checkpoint.progress.runs)
                run_endings(DISTRACTION, "it overwrites the thread's memory", 1)
    return results[0], progress


def assert_pauses_change_nothing(run, point, runs):
    result, progress = with_pauses(run, point, runs)
    np.testing.assert_equal(result, run(point, stream_name("a point", 0), runs))
    assert progress == sorted(progress) and all(0 <= done < runs for done in progress)
    return len(progress)


@pytest.fixture(params=["fast", "general"])
def kernels(request, monkeypatch):
    if request.param == "general":
        monkeypatch.setattr(dispatch, "JUDGING_KERNELS", dispatch.JUDGING_KERNELS[-1:])
        monkeypatch.setattr(dispatch, "OBSERVING_KERNELS", dispatch.OBSERVING_KERNELS[-1:])


@pytest.mark.parametrize("name", SPECIAL)
def test_a_kernel_of_one_rule(name):
    keys, runs = SPECIAL[name]
    point = point_of(**{"max_steps": 40} | keys)
    assert assert_pauses_change_nothing(run_endings, point, runs) > 15


@pytest.mark.usefixtures("kernels")
def test_judged_runs_of_any_table():
    pauses = 0
    for seed in range(24):
        point = any_point(seed, LATTICES, most_inputs=5)
        runs = 9 if point.update.is_one_by_one else [5, 70, 1100][seed % 3]
        pauses += assert_pauses_change_nothing(run_endings, point, runs)
    assert pauses > 100


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("is_window", [False, True])
def test_observed_runs_of_any_table(is_window, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_COUNTS", 1024)  # so that wide groups have several pieces
    times = Observation.of((0, 1, 3, 4, 6), is_window=is_window)
    for seed in range(18):
        point = observed(any_point(seed, LATTICES, most_inputs=5), [6])._replace(readout=times)
        runs = [5, 70, 1050][seed % 3]
        if point.update.is_one_by_one:
            runs = min(runs, 140)
        assert assert_pauses_change_nothing(run_observed, point, runs) >= 5


def test_runs_that_share_their_order():
    pauses = 0
    for seed in range(12):
        point = any_point(seed, LATTICES, [SharedOrder], most_inputs=5)._replace(realization=0)
        runs = [5, 130, 600][seed % 3]
        pauses += assert_pauses_change_nothing(run_endings, point, runs)
        pauses += assert_pauses_change_nothing(run_observed, observed(point, [2, 5]), runs)
    assert pauses > 100


def test_the_progress_of_an_observed_batch_is_its_share_of_the_steps():
    point = point_of(rule="toom", side=4, noise=0.1, ell=8, observe={"at": 10})
    _, progress = with_pauses(run_observed, point, 64)
    assert progress == pytest.approx([6.4 * step for step in range(1, 10)])


@pytest.mark.parametrize("update", ["synchronous", "random"])
def test_a_checkpoint_of_large_disordered_cells(update):
    keys = {"rule": "toom", "side": 400, "noise": 0.4, "update": update, "observe": {"at": [3]}}
    assert assert_pauses_change_nothing(run_observed, point_of(**BINOMIAL, **keys), 8) >= 2
