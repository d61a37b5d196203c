"""A batch that outlasts its run: at the command line, and in a program."""

import re
import signal
import sys

import numpy as np
import psutil
import pytest

from tests.helpers import (
    processes_in,
    started,
    tmr_command,
    wait_until,
    write_config,
)
from tests.killed_runs import checkpoint_files, leave_a_checkpoint
from tests.sweeps.test_checkpoints import ONE_BATCH, checkpoint_in
from tmr.config.study import Study
from tmr.config.sweep import Sweep
from tmr.errors import InputError
from tmr.pipeline.simulation import _seconds_between_checkpoints
from tmr.pipeline.status import status_table
from tmr.storage.opening import open_ledger
from tmr.sweeps.planning.long_parts import longest
from tmr.sweeps.planning.plan import plan

ENDLESS = ONE_BATCH | {"observe": {"at": [10**12]}, "samples": 8}


def status_of(folder, sweep, **config):
    keys = {"results": str(folder / "results"), "sweeps": {"a": sweep}} | config
    return status_table(Study.parse(keys))


def reports_steps(folder):
    return re.search(
        r"reported .* ago: [0.]+%, 0 runs, [\d,]+ steps", status_of(folder, ENDLESS).note
    )


def test_status_counts_the_checkpoints_that_the_sweep_can_use(tmp_path):
    leave_a_checkpoint(ONE_BATCH, tmp_path / "results", askings=41)
    status = status_of(tmp_path, ONE_BATCH, seed=7)
    assert status.rows == [["a", "40%", "0 of 1", "0", "64", "-"]]
    assert "Checkpoints of a: 1 batch, 40% done after" in status.note
    precise = ONE_BATCH | {"precision": {"mean_density": 0.001}}
    assert "1 batch, 40% done" in status_of(tmp_path, precise, seed=7).note
    for other in (
        status_of(tmp_path, ONE_BATCH),
        status_of(tmp_path, ONE_BATCH | {"samples": 65}, seed=7),
    ):
        assert other.rows[0][1] == "0%" and "Checkpoints" not in other.note


@pytest.mark.parametrize(
    ("keys", "seconds"),
    [
        ({}, 300),
        ({"checkpoint_every": 0.5}, 0.5),
        ({"cluster": {"kind": "slurm", "options": {"walltime": "04:00:00"}}}, 300),
        ({"cluster": {"kind": "slurm", "options": {"walltime": "00:05:00"}}}, 30),
        ({"cluster": {"kind": "slurm", "options": {"walltime": 2}}}, 12),
    ],
)
def test_a_short_walltime_gets_more_checkpoints(keys, seconds):
    assert _seconds_between_checkpoints(Study.parse({"sweeps": {"a": ENDLESS}} | keys)) == seconds


@pytest.mark.parametrize("value", [0, -1, "soon", [1], True, float("nan")])
def test_a_bad_interval_is_refused_by_name(value):
    with pytest.raises(InputError, match=r"^checkpoint_every: "):
        Study.parse({"sweeps": {"a": ENDLESS}, "checkpoint_every": value})


@pytest.mark.processes
def test_a_run_saves_again_and_again_and_status_moves(tmp_path):
    config = write_config(tmp_path, checkpoint_every=0.2, sweeps={"a": ENDLESS})
    with started(tmr_command("run", config, "--cores", 1), tmp_path):
        notes = set()

        def has_three_notes():
            notes.update(re.findall(r"1 batch, \S+% done", status_of(tmp_path, ENDLESS).note))
            return len(notes) >= 3

        wait_until(has_three_notes)
    wait_until(lambda: not processes_in(tmp_path))


PROGRAM = f"import tmr; tmr.simulate(**{ENDLESS}, results='results')"
WAYS_TO_RUN = {
    "a run": (tmr_command("run", "my.yaml", "--cores", 2), 128 + signal.SIGTERM),
    "a shard": (
        tmr_command("run", "my.yaml", "--shard", "1/1", "--cores", 1),
        128 + signal.SIGTERM,
    ),
    "a program": ([sys.executable, "-c", PROGRAM], -signal.SIGTERM),
}


@pytest.mark.processes
@pytest.mark.parametrize("way", WAYS_TO_RUN)
def test_sigterm_to_every_process_saves_the_batch(way, tmp_path):
    command, exit_code = WAYS_TO_RUN[way]
    write_config(tmp_path, checkpoint_every=10**6, sweeps={"a": ENDLESS})
    with started(command, tmp_path) as process:
        wait_until(lambda: reports_steps(tmp_path))
        assert not checkpoint_files(tmp_path / "results")
        parent = psutil.Process(process.pid)
        for each in [parent, *parent.children(recursive=True)]:
            each.terminate()
        assert process.wait() == exit_code
        wait_until(lambda: not processes_in(tmp_path))
    assert checkpoint_in(tmp_path / "results").progress.runs > 0
    assert "Traceback" not in (tmp_path / "output.log").read_text()
    assert ("Missing shards, 1 of 1" in status_of(tmp_path, ENDLESS).note) == (way == "a shard")


def test_the_plan_leaves_out_what_checkpoints_hold(tmp_path):
    def planned(keys):
        with open_ledger(tmp_path / "ledger.sqlite", write=False) as ledger:
            found = plan(ledger, Sweep.parse(keys), 7, timing_seconds=1)
        return np.array([found.seconds, longest(found.batches)])

    one = ONE_BATCH | {"samples": 512}
    two = ONE_BATCH | {"samples": 1024}
    before = [planned(one), planned(two)]  # so small a sweep is not timed
    leave_a_checkpoint(one, tmp_path, askings=41)
    assert planned(one) / before[0] == pytest.approx([0.6, 0.6])
    assert planned(two) / before[1] == pytest.approx([0.8, 1])
