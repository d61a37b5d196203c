"""The exact solvers' growth with n. Each solve has a process of its own, to measure its memory."""

import resource
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import tmr
from benchmarks.common import print_machine, print_table, timed


def measure(keys: dict[str, Any]) -> list[str]:
    tmr.solve(eta=0.3, ell=1, n=3)
    seconds = timed(lambda: tmr.solve(eta=0.3, ell="all", **keys))
    return [f"{seconds:.2f} s", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB"]


if __name__ == "__main__":
    print_machine()
    rows = []
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for initial, sizes in (
            ("block", (101, 301, 1001, 2001, 3001)),
            ("density", (11, 15, 19, 21)),
        ):
            for n in sizes:
                cases = [{"initial": initial, "n": n, "max_steps": limit} for limit in (900, None)]
                rows.append(
                    [initial, n, *(cell for cells in pool.map(measure, cases) for cell in cells)]
                )
    print_table(
        "Every ℓ at η = 0.3.", ["starts", "n", "900 steps", "memory", "no limit", "memory"], rows
    )
