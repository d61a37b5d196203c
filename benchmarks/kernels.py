"""Finished runs a second through `tmr.simulate` on one core, as ratios measured in one run."""

import argparse
import statistics
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tmr
from benchmarks import baseline, rivals
from benchmarks.common import print_machine, print_table, timed
from tmr.automaton.point import Point
from tmr.config.sweep import Sweep
from tmr.kernels.dispatch import run_outcomes
from tmr.kernels.vectors import LANES, allocate
from tmr.sweeps.grid import points

Keys = dict[str, Any]
BINOMIAL = {"initial": "binomial"}
CASES: dict[str, tuple[Keys, int, int]] = {  # the keys, the ratio to reach, and the aim
    "B(101, 10), η = 0.3": ({"eta": 0.3, "ell": 10, "n": 101, "max_steps": 900}, 100, 300),
    "density, n = 51, ℓ = 20, η = 0.3": (
        {"initial": "density", "eta": 0.3, "ell": 20, "n": 51, "max_steps": 400},
        50,
        150,
    ),
    "binomial, n = 149, η = 0.1": (
        BINOMIAL | {"eta": 0.1, "n": 149, "max_steps": 20_000},
        100,
        300,
    ),
    "binomial, n = 999, η = 0.1": (
        BINOMIAL | {"eta": 0.1, "n": 999, "max_steps": 10**5},
        200,
        1000,
    ),
    "gkl, n = 149": (BINOMIAL | {"rule": "gkl", "n": 149, "max_steps": 320}, 100, 400),
    "coevolution-2, n = 149": (
        BINOMIAL | {"rule": "coevolution-2", "n": 149, "max_steps": 320},
        100,
        400,
    ),
    "fuks, n = 51, p = 0.2": (
        BINOMIAL | {"rule": "fuks", "p": 0.2, "n": 51, "max_steps": 10**5},
        20,
        60,
    ),
}
ETAS = [0, 0.001, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 1]


def point_of(keys: Keys) -> Point:
    return next(points(Sweep.parse(keys | {"samples": 1})))[1]


def run_baseline(point: Point, runs: int) -> int:
    """Returns its cell updates."""
    initial = getattr(baseline, point.initial.name)
    table = np.array(point.rule.table)
    return baseline.run(table, point.n, initial, point.ell, runs, point.max_steps, 1)[3]


def run_tmr(keys: Keys, runs: int) -> None:
    tmr.simulate(**keys, samples=runs, exact=False)


def count_for(seconds: float, action: Callable[[int], object]) -> int:
    action(1)  # compiles
    count = 1
    while (taken := timed(partial(action, count))) < seconds / 4:
        count *= 3
    return max(1, int(count * seconds / taken))


def rate(seconds: float, action: Callable[[int], object]) -> float:
    count = count_for(seconds, action)
    return count / timed(partial(action, count))


def compare(keys: Keys, seconds: float, repeats: int) -> tuple[list[float], float]:
    """The ratios of back-to-back pairs, since a shared machine's speed drifts; and tmr's rate."""
    actions = partial(run_tmr, keys), partial(run_baseline, point_of(keys))
    counts = [count_for(seconds, action) for action in actions]
    rates = [
        [
            count / timed(partial(action, count))
            for action, count in zip(actions, counts, strict=True)
        ]
        for _ in range(repeats)
    ]
    return sorted(ours / theirs for ours, theirs in rates), statistics.median(r[0] for r in rates)


def cases() -> None:
    rows = []
    for name, (keys, must, aim) in CASES.items():
        point = point_of(keys)
        ratios, ours = compare(keys, 0.8, 5)
        updates = ours * run_baseline(point, 300) / 300
        bare = partial(rivals.bare_rule_184, allocate(149 + 2), 149)
        limit = LANES * 149 * rate(0.2, bare)
        numpy = rate(2, partial(rivals.plain_numpy, point))
        cellpylib = point.n * rate(0.5, partial(rivals.cellpylib_steps, point))
        rows.append(
            [
                name,
                f"{ours:,.0f}",
                f"{statistics.median(ratios):.0f}× ({ratios[0]:.0f}–{ratios[-1]:.0f})",
                f"{must} / {aim}",
                f"{ours / numpy:,.0f}×",
                f"{float(f'{updates / cellpylib:.2g}'):,.0f}×",
                f"{updates / limit:.1%}",
            ]
        )
    header = ["case", "runs/s", "baseline", "must / aim", "NumPy", "CellPyLib", "of the limit"]
    print_table("Median of five pairs, with their range.", header, rows)


def nearby() -> None:
    def ratio(keys: Keys) -> float:
        return compare(keys, 0.25, 3)[0][1]

    rows = []
    for name, (keys, *_) in CASES.items():
        sizes = [ratio(keys | {"n": int(keys["n"] * factor) | 1}) for factor in (0.8, 1.3)]
        over_eta = {eta: ratio(keys | {"eta": eta}) for eta in ETAS} if "eta" in keys else {}
        worst = min(over_eta, key=over_eta.__getitem__, default=None)
        least = f"{over_eta[worst]:.0f}× at η = {worst}" if worst is not None else "–"
        rows.append([name, *(f"{size:.0f}×" for size in sizes), least])
    print_table("Ratios nearby.", ["case", "0.8 n", "1.3 n", "least over η"], rows)


def sizes() -> None:
    rows = []
    for rule, runs in (({"eta": 0.6}, 8), ({"rule": "majority-3"}, LANES)):
        for n in (1001, 10_001, 100_001, 1_000_001):
            point = point_of(BINOMIAL | rule | {"n": n, "max_steps": 200})
            repeats = 1 + 10**6 // n

            def batch(max_steps: int, count: int = runs * repeats, point: Point = point) -> None:
                run_outcomes(point._replace(max_steps=max_steps), "sizes", count)

            batch(200)
            stepping = min(timed(partial(batch, 200)) - timed(partial(batch, 0)) for _ in range(3))
            tracemalloc.start()
            batch(1, runs)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            cost = stepping / (200 * n * runs * repeats)
            rows.append([*rule.values(), f"{n:,}", f"{cost * 1e12:.1f}", f"{peak / n:.1f}"])
    print_table("Growth with n.", ["η or rule", "n", "ps a cell and step", "bytes a cell"], rows)


def many_rules() -> None:
    rng = np.random.default_rng(0)
    rules = [{"hex": f"0{rng.bytes(15).hex()}f"} for _ in range(300)]
    keys = BINOMIAL | {"n": 149, "max_steps": 320}
    run_tmr(keys | {"rule": "gkl"}, 1)
    rows = [
        [f"{runs:,}", f"{timed(partial(run_tmr, keys | {'rule': rules}, runs)):.1f}"]
        for runs in (1, 10**4)
    ]
    print_table("300 random rules of radius 3.", ["runs a rule", "seconds"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cases, nearby, sizes, many_rules)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="cases")
    print_machine()
    parts[parser.parse_args().part]()
