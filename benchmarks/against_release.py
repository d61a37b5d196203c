"""Has any kernel become slower? Every case of the other benchmarks, against the last release."""

import argparse
from functools import partial

from benchmarks import kernels, many_rules, noise_and_lattices
from benchmarks.common import keep_to_one_core, print_machine, print_table
from benchmarks.paired_timing import Keys, compare, released_tmr, run_tmr, with_range

LARGE = {"initial": "binomial", "eta": 0.1, "max_steps": 10**9}
CASES: dict[str, Keys] = {
    **{name: keys for name, (keys, *_) in kernels.CASES.items()},
    "binomial, n = 1,000,001, η = 0.1": LARGE | {"n": 1_000_001},
    "200 random tables": many_rules.KEYS
    | {"rule": many_rules.as_rules(many_rules.random_tables(0)[:200])},
    "126 different probabilities": many_rules.DENSE,
    **{
        name: noise_and_lattices.MEMORY | keys
        for name, (keys, *_) in noise_and_lattices.CASES.items()
    },
    "toom, side 512, noise 0.05": noise_and_lattices.MEMORY
    | {"rule": "toom", "side": 512, "noise": 0.05},
}


def main(seconds: float) -> None:
    rows = []
    with released_tmr() as released:
        for name, keys in CASES.items():
            actions = [partial(run_tmr, keys), partial(released, keys)]
            _, (ratios,) = compare(actions, seconds, 5, has_one_count=True)
            rows.append([name, with_range(ratios, 2)])
    print_table("Median of five turns, with their range.", ["case", "speed over the release"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=0.6, help="of each turn")
    seconds = parser.parse_args().seconds
    keep_to_one_core()
    print_machine()
    main(seconds)
