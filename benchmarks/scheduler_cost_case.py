"""Measure each sweep that arrives as a line of input. Any release of tmr can run this file."""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import dask.config
import numpy as np
import psutil
from distributed import Client, LocalCluster

import tmr

_IDLE_SECONDS = 8
# What Dask spends when idle is taken off, and brings noise with it. These settings make it small.
_QUIET_DASK = {
    "distributed.worker.profile.enabled": False,  # as on tmr's own clusters
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.worker.memory.monitor-interval": "1h",
    "distributed.client.scheduler-info-interval": "1h",
}


def measure(sweep: dict[str, Any]) -> dict[str, float]:
    """This process holds the caller and the scheduler. Dask's cost while idle is taken off."""
    quiet: Any = {"dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    quiet["scheduler_sync_interval"] = 3600
    with (
        dask.config.set(_QUIET_DASK),
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]

        def clocks() -> np.ndarray:
            theirs = sum(sum(worker.cpu_times()[:2]) for worker in workers)
            return np.array([time.monotonic(), time.process_time(), theirs])

        def idle() -> np.ndarray:
            began = clocks()
            time.sleep(_IDLE_SECONDS)
            return clocks() - began

        small = sweep | {"eta": [0.21, 0.22, 0.23], "samples": 2000, "exact": False}
        for seed in range(1, 7):  # until both workers have loaded the kernels
            tmr.simulate(**small, seed=seed, client=client, results=Path(folder, "warm"))
        rest, began = idle(), clocks()
        result = tmr.simulate(**sweep, exact=False, client=client, results=folder)
        spent = clocks() - began
        rest += idle()
        _, caller, theirs = spent - rest * spent[0] / rest[0]
        return {
            "wall": spent[0],
            "caller": caller,
            "idle": spent[1] - caller,
            "workers": theirs,
            "fed": theirs / caller,
            "all": caller + theirs,
            "bytes": Path(folder, "ledger.sqlite").stat().st_size,
            "correct": int(result.correct.sum()),
        }


def one_point(sweep: dict[str, Any]) -> dict[str, float]:
    """Plain calls in this process."""
    began, calls = time.process_time(), 10
    correct = sum(int(tmr.simulate(**sweep, seed=seed).correct.sum()) for seed in range(calls))
    return {"caller": (time.process_time() - began) / calls, "correct": correct}


if __name__ == "__main__":
    for line in sys.stdin:
        how, keys = json.loads(line)
        print(json.dumps({"cluster": measure, "alone": one_point}[how](keys)), flush=True)
