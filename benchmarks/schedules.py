"""Boundaries, schedules and checkerboards: cell updates a second, on one core.

The baseline updates a periodic lattice at once by one table, the first of a schedule. So it does no
more work than a plain loop for the same case would.
"""

import argparse
from functools import partial

from benchmarks.common import keep_to_one_core, print_machine, print_table
from benchmarks.noise_and_lattices import MEMORY, TOOM, baseline_of, updates_by_tmr
from benchmarks.paired_timing import Keys, compare, with_range
from tmr.notes import notes_to

RUNS = 512
NOISY_TOOM = TOOM | {"noise": 0.05}
FIXED = {"boundary": {"fixed": 0}}
RING = {"rule": 184, "n": 149, "noise": 0.001}
ISING = {"rule": "ising", "temperature": 2.0, "side": 32, "noise": 0.001}
# The keys of the baseline, those that tmr has besides, the ratio to reach, and the aim.
CASES: dict[str, tuple[Keys, Keys, object, object]] = {
    "toom, side 32, noise 0.05, a fixed boundary": (NOISY_TOOM, FIXED, 150, 350),
    "184 for 3 steps and 232 for 1, n = 149, noise 0.001": (
        RING,
        {"rule": {"sequence": [184, 232], "steps": [3, 1]}},
        150,
        350,
    ),
    "a switch of the same, η = 0.3": (RING, {"rule": {"switch": [184, 232]}, "eta": 0.3}, 150, 350),
    "a switch of toom and majority-vote, noise 0.05": (
        NOISY_TOOM,
        {"rule": {"switch": ["toom", "majority-vote"]}, "eta": 0.3},
        150,
        350,
    ),
    "ising, T = 2, side 32, noise 0.001, checkerboard": (
        ISING,
        {"update": "checkerboard"},
        100,
        300,
    ),
    "toom with a fixed boundary, random": (NOISY_TOOM | {"update": "random"}, FIXED, "", ""),
}


def updates_in_batches(keys: Keys, count: int) -> float:
    return updates_by_tmr(MEMORY | keys, count * RUNS)


def main() -> None:
    rows = []
    for name, (plain_keys, other_keys, *targets) in CASES.items():
        ours = partial(updates_in_batches, plain_keys | other_keys)
        speed, (ratios,) = compare([ours, baseline_of(plain_keys)], 0.8, 5)
        rows.append([name, f"{speed / 1e9:.2f}", with_range(ratios), *targets])
    header = ["case", "10⁹ updates/s", "baseline", "must reach", "aim"]
    print_table(
        "From zeros, for 1,000 steps. Median of five turns, with their range.", header, rows
    )


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    keep_to_one_core()
    print_machine()
    with notes_to(lambda text: None):  # the baseline's `ising` is synchronous
        main()
