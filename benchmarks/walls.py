"""Traffic-majority on large rings, run to the end on one core, against the released version."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, keep_to_one_core, print_machine, print_table, unpack_released

# Each version runs in a process of its own. `run(n, runs)` is one batch of its kernel.
_RELEASED = """
from tmr.automaton.initial import Initial
from tmr.automaton.point import UNDECIDED, Point
from tmr.automaton.rules import traffic_majority
from tmr.kernels.dispatch import run_outcomes
def run(n, runs):
    return run_outcomes(Point(traffic_majority(0.1), Initial.BINOMIAL, 0, n, 100 * n), "", runs)
"""
_CURRENT = """
import tmr.api.sweeps  # the memory includes a user's libraries
from tmr.automaton.endings import UNDECIDED
from tmr.automaton.lattices import Ring
from tmr.automaton.point import Point
from tmr.automaton.starts import parse_start
from tmr.automaton.tables import traffic_majority
from tmr.kernels.dispatch import run_endings
def run(n, runs):
    point = Point(traffic_majority(0.1), parse_start("binomial"), Ring(n), 100 * n)
    return run_endings(point, "", runs)
"""
_MEASURE = """
import json, resource, sys, time
run(1001, 1)  # compiles
for n, runs in json.loads(sys.argv[1]):
    began = time.process_time()
    assert UNDECIDED not in run(n, runs), "a run was cut off"
    print((time.process_time() - began) / runs)
unit = 1e6 if sys.platform == "darwin" else 1e3
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit)
"""


def measure(source: Path, version: str, *sizes: tuple[int, int]) -> list[float]:
    """The core seconds of a run for each n and number of runs, and then the peak megabytes."""
    command = [sys.executable, "-c", version + _MEASURE, json.dumps(sizes)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return list(map(float, subprocess.check_output(command, cwd=source, env=environment).split()))


def walls(in_full: bool) -> None:
    """The released kernel runs eight rings at once, which takes minutes at n = 10⁶.

    So by default its time there is 100 times that at 10⁵, as its cost grows with n².
    """
    size, factor = ((1_000_001, 24), 1) if in_full else ((100_001, 24), 100)
    with tempfile.TemporaryDirectory() as folder:
        old_small, old, _ = measure(unpack_released(Path(folder)), _RELEASED, (10_001, 400), size)
    old *= factor
    sizes = (10_001, 20_000), (1_000_001, 200), (10_000_001, 10)
    small, large, huge, memory = measure(ROOT, _CURRENT, *sizes)
    growth = f"{old / old_small:,.0f}", f"{large / small:.0f}"
    rows = [
        ["A run at n = 1,000,001", f"{old:.1f} s", f"{large * 1e3:.1f} ms", "", ""],
        ["Speed-up", "", f"{old / large:,.0f}×", "100×", "1000×"],
        ["Cost at 10⁶ over that at 10⁴", *growth, "200", "110"],
        ["A run at n = 10,000,001", "", f"{huge * 1e3:.0f} ms", "", ""],
        ["The process's memory", "", f"{memory:.0f} MB", "500 MB", ""],
    ]
    title = "η = 0.1, binomial starts."
    if not in_full:
        title += " The released time at 10⁶ is 100 times that at 10⁵; --in-full measures it."
    print_table(title, ["case", "released", "this version", "must reach", "aim"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--in-full", action="store_true", help="take some minutes")
    in_full = parser.parse_args().in_full
    keep_to_one_core()
    print_machine()
    walls(in_full)
