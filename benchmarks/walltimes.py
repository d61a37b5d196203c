"""Does a batch of several real walltimes end on Slurm, with the numbers of a run in one go?

It needs the Slurm of the tests, and takes some ten minutes:

    .ci/slurm start
    ip netns exec tmr-slurm python -m benchmarks.walltimes
"""

import json
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import xarray as xr

import tmr
from benchmarks.common import print_table
from benchmarks.paired_timing import Keys, count_for

WALLTIME = "00:01:00"  # Slurm's shortest. It looks for overdue jobs only twice a minute.
BATCH_SECONDS = 220
TMR = [sys.executable, "-m", "tmr"]
WORKERS = {
    "kind": "slurm",
    "options": {
        "cores": 1,
        "memory": "2GB",
        "walltime": WALLTIME,
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": ["--host", "127.0.0.1"],
    },
}


def one_batch(steps: int) -> Keys:
    keys = {"rule": "toom", "side": 1024, "noise": 0.09, "ell": 0, "samples": 8}
    return keys | {"observe": {"at": [steps]}}


def simulate(steps: int) -> None:
    tmr.simulate(**one_batch(steps))


def output_of(command: list[str], folder: Path) -> str:
    return subprocess.check_output(command, cwd=folder, text=True, stderr=subprocess.STDOUT)


def with_workers(folder: Path, keys: Keys) -> list[Path]:
    """Run the study, and return the logs of its jobs."""
    (folder / "my.yaml").write_text(json.dumps({"cluster": WORKERS, "sweeps": {"a": keys}}))
    output_of([*TMR, "run", "my.yaml"], folder)
    return [log for log in folder.glob("results/.pipeline/logs/tmr*") if log.suffix != ".sh"]


def with_an_array(folder: Path, keys: Keys) -> list[Path]:
    """Likewise. The array is submitted again for as long as `tmr status` names a missing shard."""
    (folder / "my.yaml").write_text(json.dumps({"sweeps": {"a": keys}}))
    script = f'exec {shlex.join(TMR)} run my.yaml --shard "$SLURM_ARRAY_TASK_ID/2"'
    while True:
        status = output_of([*TMR, "status", "my.yaml", "--config", "shards=2"], folder)
        missing = re.search(r"--array=\S+", status)
        if missing is None:
            break
        submit = ["sbatch", "--wait", missing[0], f"--time={WALLTIME}", "--wrap", script]
        subprocess.run(submit, cwd=folder, stdout=subprocess.DEVNULL)
    output_of([*TMR, "run", "my.yaml"], folder)
    return list(folder.glob("slurm-*.out"))


def main() -> None:
    keys = one_batch(count_for(4, simulate) * BATCH_SECONDS // 4)
    ways = {"Dask workers": with_workers, "a job array": with_an_array}
    with tempfile.TemporaryDirectory() as parent, ThreadPoolExecutor() as pool:
        jobs = {}
        for name, way in ways.items():
            Path(parent, name).mkdir()
            jobs[name] = pool.submit(partial(way, Path(parent, name), keys))
        logs = {name: job.result() for name, job in jobs.items()}
        in_one_go = tmr.simulate(**keys)
        rows = []
        for name in ways:
            timeouts = sum("DUE TO TIME LIMIT" in log.read_text() for log in logs[name])
            stored = xr.open_zarr(Path(parent, name, "results/a.zarr")).load()
            rows.append([name, timeouts, stored.identical(in_one_go)])
    print_table("", ["with", "jobs that met their walltime", "has the same numbers"], rows)


if __name__ == "__main__":
    main()
