"""A batch of several walltimes on a real Slurm, which `.ci/slurm start` starts."""

import re
import sys

import pytest

from tests.cluster import test_slurm
from tests.helpers import ROOT, assert_stored, call, run, wait_until, write_config
from tests.killed_runs import checkpoint_files
from tests.pipeline.test_long_runs import status_of
from tests.sweeps.test_checkpoints import ONE_BATCH

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("slurm")]
slurm = test_slurm.slurm
queue = test_slurm.queue

# Slurm's shortest walltime is a minute, and no test may depend on the machine's speed. So these
# programs have Slurm end their job, with the signals of a walltime, after 40 of the batch's 100
# steps. `benchmarks/walltimes.py` does the same with real walltimes.
WORKER_WITH_A_WALLTIME = """#!{python}
import os, runpy, sys, time
from tmr import task_control

def allow_pause(control, *arguments, allow=task_control.TaskControl.allow_pause, calls=[]):
    calls.append(None)
    if len(calls) > 1:
        os.system("/usr/bin/scancel $SLURM_JOB_ID")
        time.sleep(86400)
    allow(control, 86400, *arguments[1:])
    control.words[task_control.PAUSE] = 41

task_control.TaskControl.allow_pause = allow_pause
sys.argv = sys.argv[2:]
runpy.run_module(sys.argv[0], run_name="__main__")
"""
TMR_WITH_A_WALLTIME = """#!{python}
import os, time
from tmr import task_control
from tmr.cli import main
from tmr.kernels import dispatch
from tmr.kernels.observed import pieces

def count_runs(*arguments, count_runs=dispatch.count_runs):
    for steps, piece in enumerate(count_runs(*arguments)):
        if steps == 40:
            os.system("/usr/bin/scancel $SLURM_JOB_ID")
            while not task_control.current().words[task_control.PAUSE]:
                time.sleep(0.01)
        yield piece

dispatch.count_runs = count_runs
pieces.PIECE_COUNTS = 64  # a piece for each step
main()
"""
EVERY_STEP = ONE_BATCH | {"observe": {"at": {"start": 1, "stop": 100, "step": 1}}}


def test_dask_workers_finish_a_batch_of_several_walltimes(slurm, tmp_path):
    python = slurm.folder / "worker"
    python.write_text(WORKER_WITH_A_WALLTIME.format(python=sys.executable))
    python.chmod(0o755)
    cluster = test_slurm.settings(python=str(python)).model_dump(exclude_none=True)
    output = run(tmp_path, "--", "--until", "store", cluster=cluster, sweeps={"a": EVERY_STEP})
    assert output.count("has ended") == 2, output
    assert_stored(tmp_path, "a", EVERY_STEP)
    assert not checkpoint_files(tmp_path / "results")


def test_the_documented_array_finishes_a_batch_of_several_walltimes(slurm, tmp_path):
    manual = (ROOT / "docs/cluster.md").read_text().partition("## Job arrays")[2]
    (tmp_path / "shards.sh").write_text(re.findall(r"```bash\n(.*?)```", manual, re.S)[0])
    (slurm.folder / "tmr").write_text(TMR_WITH_A_WALLTIME.format(python=sys.executable))
    (slurm.folder / "tmr").chmod(0o755)
    write_config(tmp_path, sweeps={"a": EVERY_STEP})
    percents = []
    while "100%" not in percents:
        assert len(percents) < 8, percents  # a job may be killed before it has saved
        missing = re.search(r"--array=\S+", status_of(tmp_path, EVERY_STEP, shards=4).note)[0]
        call(["sbatch", missing, "shards.sh"], tmp_path)
        wait_until(lambda: not queue(slurm))
        percents.append(status_of(tmp_path, EVERY_STEP).rows[0][1])
    assert set(percents) - {"0%"} == {"42%", "84%", "100%"}
    assert "computed 0 runs" in run(tmp_path, sweeps={"a": EVERY_STEP}).lower()
    assert_stored(tmp_path, "a", EVERY_STEP)
    assert not checkpoint_files(tmp_path / "results")
