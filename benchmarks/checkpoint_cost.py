"""What a checkpoint costs: one long batch with many of them, against the same batch with none."""

import argparse
import math
import tempfile
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

from benchmarks.common import print_machine, print_table, timed
from benchmarks.paired_timing import Keys, count_for
from tmr.batch_state import DEFAULT_CHECKPOINT_SECONDS
from tmr.cluster.connect import open_cluster
from tmr.config.cluster import Cluster
from tmr.config.sweep import Sweep
from tmr.storage.checkpoints import Checkpoints
from tmr.storage.layout import ledger_path
from tmr.storage.opening import open_ledger
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import InProcess, Runner

# Such strong noise leaves cells that do not compress.
TOOM = {"rule": "toom", "noise": 0.3, "initial": "binomial", "samples": 8, "exact": False}
SHARED = {"update": "random-shared", "samples": 64, "realizations": 2}
CASES: dict[str, Keys] = {
    "toom, side 128": TOOM | {"side": 128},
    "toom, side 1024": TOOM | {"side": 1024},
    "toom, side 3162": TOOM | {"side": 3162},
    "toom, side 1024, random": TOOM | {"side": 1024, "update": "random", "samples": 1},
    "toom, side 3162, random-shared": TOOM | SHARED | {"side": 3162},
}


def simulate(runner: Runner, keys: Keys, every: float, steps: int) -> None:
    sweep = Sweep.parse(keys | {"observe": {"at": [steps]}})
    with (
        tempfile.TemporaryDirectory(dir=".") as folder,
        open_ledger(ledger_path(Path(folder)), write=True) as ledger,
    ):
        ledger.checkpoints.every = every
        run_missing(ledger, [sweep], 0, lambda: nullcontext(runner))


def measure(runner: Runner, keys: Keys, seconds: float) -> list[str]:
    """The size of a checkpoint, its seconds, and their share of the default interval."""
    without = partial(simulate, runner, keys, math.inf)
    steps = max(count_for(seconds, without), 8)
    seconds_without = timed(partial(without, steps))
    with patch.object(Checkpoints, "save", autospec=True, side_effect=Checkpoints.save) as save:
        seconds_with = timed(partial(simulate, runner, keys, 0.01, steps))
    size = len(save.call_args.args[1].data)
    each = (seconds_with - seconds_without) / save.call_count
    share = each / DEFAULT_CHECKPOINT_SECONDS
    return [f"{size / 1e6:.2f} MB", str(save.call_count), f"{each:.3f} s", f"{share:.3%}"]


def main(seconds: float) -> None:
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        InProcess() as in_process,
        open_cluster(Cluster(), 1, Path(folder)) as dask,
    ):
        for name, keys in CASES.items():
            for where, runner in (("this process", in_process), ("a Dask worker", dask)):
                rows.append([name, where, *measure(runner, keys, seconds)])
    header = ["case", "in", "size", "checkpoints", "cost of each", "at the default"]
    print_table("A checkpoint is written to the working folder.", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=4, help="of each batch")
    seconds = parser.parse_args().seconds
    print_machine()
    main(seconds)
