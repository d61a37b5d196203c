"""`update: random-shared`: cell updates a second through `tmr.simulate`, on one core.

The baseline makes the same updates with `update: random`.
"""

import argparse
from functools import partial

import tmr
from benchmarks.common import keep_to_one_core, print_machine, print_table
from benchmarks.noise_and_lattices import MEMORY, TOOM, baseline_of, updates_by_tmr
from benchmarks.paired_timing import Keys, compare, with_range
from tmr.notes import notes_to

STEPS = 2000
SQUEEZING = {  # R₂, as in config/examples/critical-squeezing.yaml
    "neighbours": [[0, 1], [0, -1], [1, 0], [-1, 0]],
    "table": [0, 0.5, 0.5, 0.5, 0, 0.5, 0.5, 0.5, 0, 0.5, 0.5, 0.5, 0.5, 1, 1, 1],
}
NOISY = TOOM | {"noise": 0.05}
R2 = {"rule": SQUEEZING, "side": 32, "noise": 0.019}
VOTE = {"rule": "majority-vote", "noise": 0.075}
# The keys, the runs of a realization, and the steps between two observations, or 0 to judge.
Case = tuple[Keys, int, int]
TARGETS: dict[str, tuple[Case, int, int]] = {  # the case, the ratio to reach, and the aim
    "toom, side 32, noise 0.05, 512 runs": ((NOISY, 512, 0), 200, 500),
    "the same at side 256, 64 runs": ((NOISY | {"side": 256}, 64, 0), 100, 200),
    "R₂, side 32, 512 runs, observed at every step": ((R2, 512, 1), 150, 350),
}
OTHERS: dict[str, Case] = {
    "R₂, side 32, 64 runs, observed at every step": (R2, 64, 1),
    "majority-vote, side 16, 64 runs, at every 20th step": (VOTE | {"side": 16}, 64, 20),
    "the same at side 128": (VOTE | {"side": 128}, 64, 20),
    "gkl, n = 149, noise 0.01, 512 runs": ({"rule": "gkl", "n": 149, "noise": 0.01}, 512, 0),
    "toom, side 32, noise 0.05, one run": (NOISY, 1, 0),
}


def updates_in_realizations(keys: Keys, runs: int, every: int, count: int) -> float:
    realizations = count + 1  # there must be two
    keys = keys | {"update": "random-shared", "realizations": realizations}
    if not every:
        return updates_by_tmr(MEMORY | keys, runs)
    observe = {"over": {"start": every, "stop": STEPS, "step": every}}
    result = tmr.simulate(**keys, ell=0, observe=observe, samples=runs, exact=False)
    return result.n.item() * STEPS * runs * realizations


def row(name: str, case: Case, *targets: object) -> list[object]:
    keys, runs, every = case
    ours = partial(updates_in_realizations, keys, runs, every)
    speed, (ratios,) = compare([ours, baseline_of(keys | {"update": "random"})], 0.8, 5)
    return [name, f"{speed / 1e9:.2f}", with_range(ratios), *targets]


def main() -> None:
    rows = [row(name, *entry) for name, entry in TARGETS.items()]
    rows += [row(name, case, "", "") for name, case in OTHERS.items()]
    header = ["case", "10⁹ updates/s", "baseline", "must reach", "aim"]
    print_table("From zeros. Median of five turns, with their range.", header, rows)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    keep_to_one_core()
    print_machine()
    with notes_to(lambda text: None):  # these windows have no burn-in
        main()
