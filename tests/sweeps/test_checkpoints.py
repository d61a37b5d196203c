"""Checkpoints in a results folder. The numbers to meet are those that release 3.0 gave."""

import itertools
import json
import os
import shutil
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr

import tmr
from tests.clusters import heard
from tests.helpers import DATA, ROOT
from tests.killed_runs import (
    KINDS,
    PINNED,
    Killed,
    checkpoint_files,
    killed_at_a_checkpoint,
    leave_a_checkpoint,
    pausing_after,
    quietly_simulated,
    resumed_numbers,
)
from tests.sweeps import test_stopping_work
from tests.sweeps.test_stopping_work import NEVER_UNIFORM, Terminal, ctrl_c_once
from tests.test_pinned_numbers import RELEASED
from tmr.batch_state import SavedArray
from tmr.storage.checkpoint_format import Checkpoint
from tmr.storage.checkpoints import Checkpoints, batch_of_file
from tmr.storage.layout import ledger_path
from tmr.storage.merging import merge

client = test_stopping_work.client
KIND = "observed: synchronous, at"
ONE_BATCH = {"rule": "toom", "side": 6, "noise": 0.1, "ell": 9, "samples": 64, "exact": False}
ONE_BATCH |= {"observe": {"at": [100]}}

# A kill comes after fewer askings than this, which leaves room for 20 of them in the sweep.
MOST_ASKINGS = {
    "judged: blocks of any length": 60,
    "judged: packed": 300,
    "judged: walls": 3000,
    "judged: walls of a block": 3000,
    "judged: stochastic": 20,
    "judged: random, memory": 300,
    "judged: procedures": 12,
    "judged: diffusion": 3000,
    "judged: precision": 20,
    "judged: shared": 30,
}


def assert_released(name, numbers):
    expected = RELEASED.get(name) or quietly_simulated(PINNED[name], None)
    assert {variable: numbers[variable] for variable in expected} == expected


def checkpoint_in(results):
    (file,) = checkpoint_files(results)
    return Checkpoint.checked(batch_of_file(file.name), file.read_bytes())


@pytest.mark.parametrize("name", KINDS)
def test_a_sweep_that_is_killed_at_20_random_moments_has_the_released_numbers(name, tmp_path):
    rng = np.random.default_rng(len(name))
    keys = PINNED[name]
    most_askings = MOST_ASKINGS.get(name, 4)
    for kill in range(20):
        askings = itertools.repeat(rng.integers(2, most_askings))
        is_written = kill % 5 != 2
        with pausing_after(askings), killed_at_a_checkpoint(is_written), pytest.raises(Killed):
            quietly_simulated(keys, tmp_path)
    assert checkpoint_files(tmp_path)
    with heard() as said:
        assert_released(name, quietly_simulated(keys, tmp_path))
    assert not (tmp_path / "checkpoints").exists()
    assert not any("dropped" in line for line in said)


@pytest.mark.parametrize("name", ["judged: precision", "observed: precision", "judged: blocks"])
@pytest.mark.parametrize("on_a_cluster", [False, True])
def test_batches_that_keep_pausing_within_one_run(name, on_a_cluster, client, tmp_path):
    keys = PINNED[name] | {"client": client if on_a_cluster else None}
    with (
        pausing_after([2, 3, 2, 0, 5, 3, 0, 0, 4]),
        patch.object(Checkpoints, "save", autospec=True, side_effect=Checkpoints.save) as save,
    ):
        assert_released(name, quietly_simulated(keys, None if on_a_cluster else tmp_path))
    assert save.call_count >= 3


def test_a_checkpoint_is_removed_as_soon_as_its_batch_is_stored(tmp_path):
    leave_a_checkpoint(PINNED[KIND], tmp_path, askings=3)
    (first,) = checkpoint_files(tmp_path)
    with pausing_after([0, 3]), killed_at_a_checkpoint(), pytest.raises(Killed):
        quietly_simulated(PINNED[KIND], tmp_path)
    (second,) = checkpoint_files(tmp_path)
    assert batch_of_file(second.name).first == batch_of_file(first.name).stop


def test_each_of_several_checkpoints_of_one_range_is_used(tmp_path):
    leave_a_checkpoint(PINNED[KIND], tmp_path / "a", askings=3)
    with pausing_after([0, 0, 3]), killed_at_a_checkpoint(), pytest.raises(Killed):
        quietly_simulated(PINNED[KIND], tmp_path / "b")
    shutil.copy(*checkpoint_files(tmp_path / "b"), tmp_path / "a/checkpoints")
    with patch.object(Checkpoints, "read", autospec=True, side_effect=Checkpoints.read) as read:
        assert_released(KIND, quietly_simulated(PINNED[KIND], tmp_path / "a"))
    assert [call.args[1].first for call in read.call_args_list] == [0, 1024]


def with_arrays(checkpoint, **changes):
    arrays = checkpoint.arrays() | changes
    arrays = {name: array for name, array in arrays.items() if array is not None}
    return Checkpoint.of(checkpoint.batch, checkpoint.progress, arrays).data


def flipped(data, index):
    return data[:index] + bytes([data[index] ^ 1]) + data[index + 1 :]


DAMAGES = {
    "empty": (lambda saved: b"", "does not begin as"),
    "cut short": (lambda saved: saved.data[:-1], "fails its checksum"),
    "cut in its header": (lambda saved: saved.data[:60], "fails its checksum"),
    "a bit of the header": (lambda saved: flipped(saved.data, 130), "fails its checksum"),
    "a bit of the cells": (lambda saved: flipped(saved.data, 9000), "fails its checksum"),
    "a later release": (lambda saved: saved.data.replace(b"t 1 ", b"t 2 ", 1), "another release"),
    "another batch": (
        lambda saved: Checkpoint.of(saved.batch._replace(first=512), saved.progress, {}).data,
        "another batch",
    ),
    "an array too few": (lambda saved: with_arrays(saved, cells=None), "`cells`"),
    "an array too many": (lambda saved: with_arrays(saved, tile=SavedArray("", b"")), "`tile`"),
    "another shape": (
        lambda saved: with_arrays(saved, cells=SavedArray.of(np.zeros(3, int))),
        "`cells`",
    ),
}


@pytest.mark.parametrize("name", DAMAGES)
def test_a_checkpoint_that_cannot_be_used_costs_only_its_batch(name, tmp_path):
    damage, reason = DAMAGES[name]
    leave_a_checkpoint(PINNED[KIND], tmp_path)
    (file,) = checkpoint_files(tmp_path)
    file.write_bytes(damage(checkpoint_in(tmp_path)))
    with heard() as said:
        assert_released(KIND, quietly_simulated(PINNED[KIND], tmp_path))
    (note,) = [line for line in said if "dropped" in line]
    assert str(file) in note and reason in note
    assert not checkpoint_files(tmp_path)


def test_a_run_really_goes_on_from_the_cells_of_its_checkpoint(tmp_path):
    leave_a_checkpoint(ONE_BATCH | {"noise": 0, "ell": 0}, tmp_path)
    saved = checkpoint_in(tmp_path)
    cells = saved.arrays()["cells"]
    all_ones = cells._replace(data=b"\xff" * len(cells.data))
    checkpoint_files(tmp_path)[0].write_bytes(with_arrays(saved, cells=all_ones))
    keys = ONE_BATCH | {"noise": 0, "ell": 0, "seed": 7}
    assert tmr.simulate(**keys, results=tmp_path).mean_density.item() == 1
    assert tmr.simulate(**keys).mean_density.item() == 0


def test_a_checkpoint_serves_no_other_seed_times_or_samples(tmp_path):
    leave_a_checkpoint(ONE_BATCH, tmp_path)
    for change in ({"seed": 8}, {"observe": {"at": [50, 100]}}, {"samples": 63}):
        keys = ONE_BATCH | {"seed": 7} | change
        xr.testing.assert_identical(tmr.simulate(**keys, results=tmp_path), tmr.simulate(**keys))
        assert len(checkpoint_files(tmp_path)) == 1
    # A sweep that is complete has no use for it.
    keys = ONE_BATCH | {"seed": 7, "samples": 100}
    xr.testing.assert_identical(tmr.simulate(**keys, results=tmp_path), tmr.simulate(**keys))
    assert not checkpoint_files(tmp_path)


def test_a_folder_that_takes_no_checkpoint_does_not_stop_the_run(tmp_path):
    (tmp_path / "checkpoints").touch()
    with heard() as said, pausing_after([3, 3, 3]):
        assert_released(KIND, quietly_simulated(PINNED[KIND], tmp_path))
    assert sum("cannot write a checkpoint" in line for line in said) == 1


def test_a_kill_during_the_write_leaves_the_earlier_checkpoint(tmp_path):
    leave_a_checkpoint(ONE_BATCH, tmp_path)
    earlier = checkpoint_in(tmp_path)
    with patch("tmr.files._flush", side_effect=Killed), patch("pathlib.Path.unlink"):
        leave_a_checkpoint(ONE_BATCH, tmp_path)
    draft, file = checkpoint_files(tmp_path)
    assert draft.name.startswith(".") and file.read_bytes() == earlier.data
    quietly_simulated(ONE_BATCH, tmp_path)
    assert not checkpoint_files(tmp_path)


@pytest.mark.parametrize("on_a_cluster", [False, True])
def test_ctrl_c_saves_the_batch_and_each_later_call_gets_further(
    on_a_cluster, client, tmp_path, monkeypatch
):
    keys = NEVER_UNIFORM | {"initial": "binomial", "n": 1001, "samples": 10}
    monkeypatch.setattr("tmr.sweeps.running.progress.QUIET_SECONDS", 0.1)
    progress = []
    for _ in range(2):
        monkeypatch.setattr(sys, "stderr", shown := Terminal())
        with ctrl_c_once(lambda: "steps" in shown.getvalue()):
            tmr.simulate(**keys, results=tmp_path, client=client if on_a_cluster else None)
        progress.append(checkpoint_in(tmp_path).progress)
    assert 0 < progress[0].runs < progress[1].runs
    assert 0 < progress[0].seconds < progress[1].seconds


def test_merging_keeps_the_furthest_sound_checkpoint_of_a_batch_that_is_not_stored(tmp_path):
    for name, askings in (("near", 11), ("far", 31), ("damaged", 51)):
        leave_a_checkpoint(ONE_BATCH, tmp_path / name, askings)
    (damaged,) = checkpoint_files(tmp_path / "damaged")
    damaged.write_bytes(damaged.read_bytes()[:-1])
    (tmp_path / "far/ledger.sqlite").unlink()  # as a shard leaves its folder

    def merged(*sources):
        added = merge([tmp_path / source for source in sources], ledger_path(tmp_path / "all"))
        return [amount.checkpoints for amount in added]

    with heard() as said:
        assert merged("near/ledger.sqlite", "far", "damaged", "near") == [1, 1, 0, 0]
    assert [line for line in said if "left out" in line and str(damaged) in line]
    assert checkpoint_in(tmp_path / "all") == checkpoint_in(tmp_path / "far")
    assert checkpoint_in(tmp_path / "all").progress.runs == pytest.approx(0.3 * 64)
    shutil.rmtree(tmp_path / "all")
    assert merged(*checkpoint_files(tmp_path / "near"), "far/checkpoints") == [1, 1]

    quietly_simulated(ONE_BATCH, tmp_path / "near")
    assert merged("far", "near") == [0, 0]
    assert not checkpoint_files(tmp_path / "all")


def assert_all_resumed(found):
    assert found["resumed"] == len(KINDS)
    for name, numbers in found["numbers"].items():
        assert_released(name, numbers)


def test_released_checkpoints_go_on(tmp_path):
    shutil.copytree(DATA / "checkpoints-1", tmp_path / "checkpoints")
    with heard() as said:
        assert_all_resumed(resumed_numbers(tmp_path))
    assert not any("dropped" in line for line in said)


@pytest.mark.processes
@pytest.mark.xdist_group("generic")
def test_a_cpu_without_wide_vectors_goes_on_from_this_cpus_checkpoints(tmp_path):
    for name in KINDS:
        leave_a_checkpoint(PINNED[name], tmp_path)
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    command = [sys.executable, "-m", "tests.killed_runs", tmp_path]
    done = subprocess.run(command, cwd=ROOT, env=generic, capture_output=True, text=True)
    assert "dropped" not in done.stderr
    assert_all_resumed(json.loads(done.stdout))
