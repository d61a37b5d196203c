"""The exact solvers' growth with n. Each solve has a process of its own, to measure its memory."""

import resource
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import tmr
from benchmarks.common import print_machine, print_table, timed

SETTINGS = [
    {"rule": "toom", "side": 4, "noise": 0.05, "readout": "memory"},
    {"rule": "toom", "side": 4, "noise": 0.05, "alpha": 0.7},
    {"rule": "gkl", "n": 16, "noise": 0.01},
    {"rule": "gkl", "n": 16, "noise": 0.01, "update": "random"},
    {"rule": "gkl", "n": 16, "noise": 0.01, "update": "sequential"},
]


def measure(keys: dict[str, Any]) -> list[str]:
    tmr.solve(eta=0.3, ell=1, n=3)
    seconds = timed(lambda: tmr.solve(ell="all", **keys))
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
                cases = [
                    {"eta": 0.3, "initial": initial, "n": n, "max_steps": limit}
                    for limit in (900, None)
                ]
                rows.append(
                    [initial, n, *(cell for cells in pool.map(measure, cases) for cell in cells)]
                )
        cases = [keys | {"initial": "density", "max_steps": 900} for keys in SETTINGS]
        settings = [
            [", ".join(f"{key}: {value}" for key, value in keys.items()), *cells]
            for keys, cells in zip(SETTINGS, pool.map(measure, cases), strict=True)
        ]
    print_table("Every ℓ, for 900 steps.", ["setting", "time", "memory"], settings)
    print_table(
        "Every ℓ at η = 0.3.", ["starts", "n", "900 steps", "memory", "no limit", "memory"], rows
    )
