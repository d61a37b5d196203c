"""Shards on a real Slurm, which `.ci/slurm start` starts."""

import re
import sys

import pytest

from tests.cluster import test_slurm
from tests.helpers import (
    ROOT,
    SMALL,
    assert_stored,
    call,
    computed_runs,
    run,
    stored_runs,
    wait_until,
    write_config,
)
from tests.pipeline.test_snakemake_jobs import STORAGE_PROFILE

pytestmark = [pytest.mark.processes, pytest.mark.xdist_group("slurm")]
slurm, queue = test_slurm.slurm, test_slurm.queue
PLAIN = SMALL | {"samples": 10**6}
PRECISE = PLAIN | {"n": 33, "precision": {"capped_time": 0.01}}
# The command `tmr`, with short tasks. Once a shard has written runs, it waits for the file `go`.
# Its first write may hold only an exact solution, if that took long.
PAUSING_TMR = f"""#!{sys.executable}
import os, pathlib, time
from tmr.cli import main
from tmr.storage.entries import SEGMENT
from tmr.storage.shard_files import ShardWriter
from tmr.sweeps.running import schedule

def put(writer, entries, put=ShardWriter.put):
    put(writer, entries)
    if not any(entry.kind == SEGMENT for entry in entries):
        return
    pathlib.Path("paused-" + os.environ["SLURM_ARRAY_TASK_ID"]).touch()
    while not pathlib.Path("go").exists():
        time.sleep(0.05)

ShardWriter.put, schedule._BRIEF_TASK = put, 0.01
main()
"""
HOLD_THE_FIRST_FOUR = """
[ -e $HERE/released ] || A=(--hold "${A[@]}")
real || exit
held=$(squeue --noheader --states=PENDING --format=%i)
if [ $(wc -w <<< "$held") = 4 ]; then
    touch $HERE/released
    scontrol release $held
fi
"""


def test_the_documented_array_survives_a_killed_shard(slurm, tmp_path):
    manual = (ROOT / "docs/cluster.md").read_text().partition("## Job arrays")[2]
    script, submission = re.findall(r"```bash\n(.*?)```", manual, re.S)[:2]
    (tmp_path / "shards.sh").write_text(script)
    (slurm.folder / "tmr").write_text(PAUSING_TMR)
    (slurm.folder / "tmr").chmod(0o755)
    write_config(tmp_path, sweeps={"plain": PLAIN, "precise": PRECISE})
    array, last = call(["bash", "-ec", f"{submission}echo $array"], tmp_path).split()[:-3:-1]
    files = tmp_path / "results/ledger.shards"
    try:
        wait_until(lambda: len(list(tmp_path.glob("paused-*"))) == 4)
        assert len(queue(slurm, "--states=RUNNING", f"--jobs={array}")) == 4
        slurm("scancel", "--signal=KILL", f"{array}_2")
        wait_until(lambda: f"{array}_2" not in queue(slurm))
        (tmp_path / "go").touch()
        wait_until(lambda: last not in queue(slurm))
    finally:
        slurm("scancel", array, last)
    logs = [(tmp_path / f"slurm-{array}_{number}.out").read_text() for number in (1, 2, 3, 4)]
    assert ["Done: shard" in log for log in logs] == [True, False, True, True]
    left = computed_runs((tmp_path / f"slurm-{last}.out").read_text())
    by_the_others = sum(computed_runs(log) for log in logs if "Done" in log)
    assert 0 < left < stored_runs(tmp_path) - by_the_others  # it kept what it had written
    assert_stored(tmp_path, "plain", PLAIN)
    assert_stored(tmp_path, "precise", PRECISE)
    assert (tmp_path / "results/report.html").exists() and not list(files.glob("*"))


def test_the_executor_makes_each_shard_a_slurm_job(slurm, tmp_path):
    # No shard starts until all four are queued, so the run would hang if one waited for another.
    slurm.wrap("scontrol", "real")
    slurm.wrap("sbatch", HOLD_THE_FIRST_FOUR)
    without_accounting = ["--slurm-status-command", "squeue", "--slurm-no-account"]
    quick = ["--slurm-init-seconds-before-status-checks", 3, "--seconds-between-status-checks", 1]
    options = ["--cores", 1, "--", "--workflow-profile", "slurm", *without_accounting, *quick]
    options += ["--until", "store"]  # each job starts Snakemake twice more
    (tmp_path / "site").mkdir()
    (tmp_path / "site/config.yaml").write_text(STORAGE_PROFILE)
    options += ["--profile", "site"]
    output = run(tmp_path, *options, prefix=slurm.prefix, shards=4, sweeps={"a": PLAIN})
    assert output.count("SLURM jobid") == 6, output
    logs = tmp_path / "results/.pipeline/logs"
    shares = [computed_runs(log.read_text().lower()) for log in logs.glob("shard-*.log")]
    assert len(shares) == 4 and min(shares) > 0 and sum(shares) == 4 * PLAIN["samples"]
    assert "Computed 0 runs in 0 batches, and 0 exact" in (logs / "simulate.log").read_text()
    assert_stored(tmp_path, "a", PLAIN)
