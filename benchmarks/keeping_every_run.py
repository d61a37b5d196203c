"""What it costs to keep every run, and to count them.

Run it as `python -m benchmarks.keeping_every_run`. Times are CPU times, the best of five.
"""

from collections.abc import Callable
from time import process_time
from typing import Any

import tmr
from benchmarks.common import keep_to_one_core, print_machine, print_table
from tmr.config.grid import Grid
from tmr.kernels.dispatch import run_endings
from tmr.kernels.tally import tally
from tmr.sweeps.planning.grid import point_at

STARTS = 10**5
RULES = {
    "gkl": {"rule": "gkl", "max_steps": 320},
    "η = 0.1": {"eta": 0.1, "max_steps": 10_000},
}


def best(action: Callable[[], object]) -> float:
    def once() -> float:
        began = process_time()
        action()
        return process_time() - began

    return min(once() for _ in range(5))


def classify_row(keys: dict[str, Any]) -> list[str]:
    start = {"initial": "binomial", "n": 149, "samples": STARTS}
    rings = tmr.starts(**start)
    counted = best(lambda: tmr.simulate(**keys, **start))
    kept = best(lambda: tmr.classify(rings, **keys))
    return [f"{STARTS / counted:,.0f}", f"{STARTS / kept:,.0f}", f"{counted / kept:.2f}"]


def tally_row(eta: float, ell: int) -> list[str]:
    point = point_at(Grid.parse({"eta": eta, "ell": ell, "n": 101, "max_steps": 900}))
    endings = run_endings(point, "", STARTS)
    running = best(lambda: run_endings(point, "", STARTS))
    counting = best(lambda: tally(endings))
    return [f"η = {eta}, ℓ = {ell}", f"{STARTS / running:,.0f}", f"{counting / running:.1%}"]


def main() -> None:
    keep_to_one_core()
    print_machine()
    rows = [[name, *classify_row(keys)] for name, keys in RULES.items()]
    header = ["rule", "simulate", "classify", "ratio"]
    print_table("Runs a second on 10⁵ starts, n = 149. The ratio must reach 0.5.", header, rows)
    rows = [tally_row(0.3, 10), tally_row(0.3, 2)]
    print_table("Counting, beside the fastest kernel.", ["block", "runs a second", "cost"], rows)


if __name__ == "__main__":
    main()
