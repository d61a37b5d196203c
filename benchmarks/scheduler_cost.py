"""What the calling process and the scheduler spend on a sweep, against the released version."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.common import ROOT, print_machine, print_table, unpack_released


def _axis(start: float, step: float, count: int) -> list[float]:
    return [round(start + step * place, 6) for place in range(count)]


GRID = {"eta": _axis(0.01, 0.01, 40), "ell": _axis(1, 1, 50), "n": _axis(101, 50, 5)}
GRID |= {"max_steps": 900, "samples": 10**5}
CASES: dict[str, dict[str, Any]] = {
    "grid": GRID,
    "cheap": {
        "eta": _axis(0.001, 0.001, 400),
        "ell": _axis(1, 1, 25),
        "n": _axis(51, 10, 20),
        "max_steps": 900,
        "samples": 1000,
    },
    "rings": {
        "eta": [0.1, 0.2],
        "initial": "binomial",
        "n": 10_001,
        "max_steps": 10**6,
        "samples": 500_000,
    },
    "precision": {
        "eta": _axis(0.01, 0.01, 40),
        "initial": "density",
        "density": _axis(0.3, 0.02, 10),
        "n": [51, 101, 149],
        "max_steps": 20_000,
        "samples": 10**7,
        "precision": {"quality": 0.001},
    },
}
_POINT = {"eta": 0.3, "ell": 10, "n": 101, "max_steps": 900, "samples": 1000}


def _turns(released: Path, how: str, sweep: dict[str, Any], count: int) -> list[list[Any]]:
    """For each turn, what the released version spends and then what this one does."""
    command = [sys.executable, str(ROOT / "benchmarks/scheduler_cost_case.py")]
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def measure(process: Any) -> dict[str, float]:
        print(json.dumps([how, sweep]), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with (
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(released)}, **pipes) as old,
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, **pipes) as new,
    ):
        turns = [[measure(old), measure(new)] for _ in range(count)]
    assert all(a["correct"] == b["correct"] for a, b in turns), "the versions count differently"
    return turns


def _medians(turns: list[list[Any]], key: str) -> tuple[float, float, float]:
    """Of the released version, of this one, and of their ratio in a turn."""
    old, new = ([each[key] for each in own] for own in zip(*turns, strict=True))
    return median(old), median(new), median(b / a for a, b in zip(old, new, strict=True))


def on_a_cluster(released: Path, name: str, count: int) -> None:
    turns, rows = _turns(released, "cluster", CASES[name], count), []
    for title, key, unit in (
        ("caller and scheduler, s", "caller", 1),
        ("Dask's idle cost that was taken off it, s", "idle", 1),
        ("workers, s", "workers", 1),
        ("workers that the caller and scheduler can feed", "fed", 1),
        ("all CPU time, s", "all", 1),
        ("waiting, s", "wall", 1),
        ("ledger, MB", "bytes", 1e6),
    ):
        old, new, ratio = _medians(turns, key)
        rows.append([title, f"{old / unit:.2f}", f"{new / unit:.2f}", f"{ratio:.4f}"])
    print_table(f"The case: {name}.", ["measure", "released", "this version", "ratio"], rows)


def one_point(released: Path) -> None:
    rows = []
    for title, sweep in (("plain", _POINT), ("exact=False", _POINT | {"exact": False})):
        old, new, ratio = _medians(_turns(released, "alone", sweep, 61), "caller")
        rows.append([title, f"{1000 * old:.2f} ms", f"{1000 * new:.2f} ms", f"{ratio:.2f}"])
    print_table("One small point.", ["call", "released", "this version", "ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=[*CASES, "point"], default=[*CASES, "point"])
    parser.add_argument("--turns", type=int, default=1, help="of each case on a cluster")
    asked = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        old = unpack_released(Path(folder))
        for case in asked.cases:
            one_point(old) if case == "point" else on_a_cluster(old, case, asked.turns)
