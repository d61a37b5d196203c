"""Finished runs a second through `tmr.simulate` on one core, as ratios measured in one run."""

import argparse
from functools import partial

import numpy as np

from benchmarks import baseline, other_simulators
from benchmarks.common import keep_to_one_core, print_machine, print_table
from benchmarks.paired_timing import Keys, compare, rate, run_tmr, with_range
from tmr.automaton.point import Point
from tmr.config.grid import Grid
from tmr.sweeps.planning.grid import point_at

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


def run_baseline(point: Point, runs: int) -> int:
    """Returns its cell updates."""
    initial, table = getattr(baseline, point.start.name.upper()), np.array(point.rule.table)
    return baseline.run(table, point.n, initial, point.start.ell, runs, point.max_steps, 1)[3]


def with_baseline(keys: Keys) -> list:
    point = point_at(Grid.parse(keys))

    def theirs(runs: int) -> None:
        run_baseline(point, runs)

    return [partial(run_tmr, keys), theirs]


def cases() -> None:
    rows = []
    for name, (keys, must, aim) in CASES.items():
        ours, (ratios,) = compare(with_baseline(keys), 0.6, 5)
        rows.append([name, f"{ours:,.0f}", with_range(ratios), must, aim])
    header = ["case", "runs/s", "baseline", "must reach", "aim"]
    print_table("Median of five turns, with their range.", header, rows)


def nearby() -> None:
    def ratio(keys: Keys) -> float:
        return compare(with_baseline(keys), 0.15, 3)[1][0][1]

    rows = []
    for name, (keys, *_) in CASES.items():
        sizes = [ratio(keys | {"n": int(keys["n"] * factor) | 1}) for factor in (0.8, 1.3)]
        over_eta = {eta: ratio(keys | {"eta": eta}) for eta in ETAS} if "eta" in keys else {}
        worst = min(over_eta, key=over_eta.__getitem__, default=None)
        least = f"{over_eta[worst]:.0f}× at η = {worst}" if worst is not None else "–"
        rows.append([name, *(f"{size:.0f}×" for size in sizes), least])
    print_table("Ratios nearby.", ["case", "0.8 n", "1.3 n", "least over η"], rows)


def others() -> None:
    rows = []
    for name, (keys, *_) in CASES.items():
        point, ours = point_at(Grid.parse(keys)), rate(0.5, partial(run_tmr, keys))
        numpy = rate(1.5, partial(other_simulators.plain_numpy, point))
        steps = ours * run_baseline(point, 300) / 300 / point.n
        cellpylib = steps / rate(0.4, partial(other_simulators.cellpylib_steps, point))
        rows.append([name, *(f"{float(f'{r:.2g}'):,.0f}×" for r in (ours / numpy, cellpylib))])
    print_table("Against other tools.", ["case", "NumPy", "CellPyLib"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cases, nearby, others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="cases")
    keep_to_one_core()
    print_machine()
    parts[parser.parse_args().part]()
