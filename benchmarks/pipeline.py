"""Whole runs of `tmr run`, each in a new folder."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import tmr
from benchmarks.command_times import CASES, waiting
from benchmarks.common import print_machine, print_table, timed
from tmr.config.sweep import Sweep
from tmr.pipeline.layout import Results
from tmr.storage.opening import temporary_ledger
from tmr.sweeps.estimating.dataset import sweep_dataset
from tmr.sweeps.running.engine import run_missing
from tmr.sweeps.running.tasks import InProcess

GRID = {"initial": "density", "eta": {"start": 0, "stop": 1, "step": 0.02}, "ell": "all"}
CONTOURS = GRID | {"n": 51, "max_steps": 400, "exact": False}


def run(config: dict[str, Any] | None, cores: int, **environment: str) -> dict[str, Any]:
    """The simulation's own record, with the whole run's time and jobs."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tmr", "run", "--cores", str(cores)]
        if config:
            Path(folder, "config.json").write_text(json.dumps(config))
            command.append("config.json")
        options: Any = {"cwd": folder, "env": os.environ | environment, "capture_output": True}
        wall = timed(lambda: subprocess.run(command, check=True, **options))
        results = Results(Path(folder, "results"))
        jobs = {
            path.stem: json.loads(path.read_text())["seconds"]
            for path in results.receipt("*").parent.iterdir()
        }
        return json.loads(results.simulated.read_text()) | {
            "wall": wall,
            "jobs": jobs,
            # Of the largest process of any run so far.
            "megabytes": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024,
        }


def warm_up() -> None:
    tmr.simulate(
        rule=["gkl", "sipper", "traffic-majority"], eta=0.3, ell=3, n=9, max_steps=9, samples=1
    )
    tmr.simulate(eta=0.3, initial="binomial", n=9, max_steps=9, samples=1)


def workers() -> None:
    point = {"initial": "binomial", "eta": 0.1, "n": 149, "max_steps": 20_000}
    rows = []
    for name, sweep in (
        ("contour grid", CONTOURS | {"samples": 150_000}),
        ("one point", point | {"samples": 2 * 10**8}),
    ):
        one, two = (run({"sweeps": {"a": sweep}}, cores) for cores in (1, 2))
        rows.append(
            [
                name,
                f"{one['seconds']:.0f} s",
                f"{two['seconds']:.0f} s",
                f"{one['seconds'] / two['seconds']:.2f}",
                f"{two['task_seconds'] / two['seconds'] / 2:.0%}",
                f"{two['task_seconds'] / two['wall'] / 2:.0%}",
            ]
        )
    header = [
        "sweep",
        "one worker",
        "two",
        "ratio",
        "tasks in the simulation",
        "in the whole run",
    ]
    print_table("The simulation, with the start of its cluster.", header, rows)


def search() -> None:
    keys = {"radius": 3, "n": 149, "initial": "binomial", "max_steps": 320, "samples": 10**4}
    tmr.search(**keys, budget=10**5)  # compiles
    rows = []
    for _ in range(2):
        config = {"searches": {"a": keys | {"budget": 2 * 10**8}}}
        one, two = (run(config, cores)["seconds"] for cores in (1, 2))
        rows.append([f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}"])
    title = "A search of 2·10⁸ runs, with the start of its cluster. The ratio must reach 1.7."
    print_table(title, ["one worker", "two", "ratio"], rows)


def precision() -> None:
    rows = []
    for initial in ("density", "block"):
        keys = {"initial": initial, "exact": initial == "block", "samples": 10**6}
        sweep = Sweep.parse(CONTOURS | keys | {"precision": {"quality": 0.002}})
        with temporary_ledger() as ledger:
            computed = run_missing(ledger, [sweep], 1, InProcess).runs
            result = sweep_dataset(ledger, sweep, 1)
        worst = (result.quality_high - result.quality_low).max().item() / 2
        fixed = result.samples.size * ((1.959964 / 2 / worst) ** 2 - 1.959964**2)
        exact = result.exact_quality.where((result.exact_quality - 0.5) ** 2 < 0.49**2)
        inside = (result.quality_low <= exact) & (exact <= result.quality_high)
        coverage = (
            f"{inside.sum() / exact.count():.1%} of {exact.count().item():,}"
            if exact.count()
            else "–"
        )
        rows.append(
            [initial, f"±{worst:.5f}", f"{computed:,}", f"{computed / fixed:.0%}", coverage]
        )
    header = ["starts", "worst interval", "runs computed", "of a fixed budget", "coverage"]
    print_table("Coverage counts the points with an exact quality in 0.01..0.99.", header, rows)


def paper() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for name in ("cold", "warm"):
            done = run(None, 2, NUMBA_CACHE_DIR=cache, MPLCONFIGDIR=cache)
            stages = [
                sum(seconds for job, seconds in done["jobs"].items() if job.startswith(stage))
                for stage in ("store", "figure", ("claims", "page"))
            ]
            times = [done["wall"], done["seconds"], done["task_seconds"], *stages]
            rows.append([name, *(f"{t:.0f}" for t in times), done["megabytes"]])
    header = ["caches", "whole run", "simulate job", "tasks", "stores", "figures"]
    print_table("The paper's run, in seconds.", [*header, "claims, page", "largest MB"], rows)


if __name__ == "__main__":
    every = (paper, workers, search, precision)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*parts, "waiting"])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=(), help="of `waiting`")
    parser.add_argument("--repeats", type=int, default=3, help="of `waiting`")
    asked = parser.parse_args()
    print_machine()
    if asked.part == "waiting":
        waiting(asked.cases, asked.repeats)
    else:
        warm_up()
        parts[asked.part]()
