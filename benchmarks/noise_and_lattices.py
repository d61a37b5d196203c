"""Noise, asynchronous updating, squares and cubes: cell updates a second through `tmr.simulate`."""

import argparse
import tracemalloc
from functools import partial

import numpy as np

import tmr
from benchmarks import baseline_settings
from benchmarks.common import keep_to_one_core, print_machine, print_table
from benchmarks.paired_timing import Action, Keys, compare, rate_of, with_range
from tmr.automaton.point import Point
from tmr.config.grid import Grid
from tmr.sweeps.planning.grid import point_at

MEMORY = {"ell": 0, "readout": "memory", "max_steps": 1000}
GKL, TOOM = {"rule": "gkl", "n": 149, "noise": 0.01}, {"rule": "toom", "side": 32}
CUBE = {"rule": {"neighbours": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "hex": "17"}, "shape": [12] * 3}
CASES: dict[str, tuple[Keys, int, int]] = {  # the keys, the ratio to reach, and the aim
    "gkl, n = 149, noise 0.01": (GKL, 100, 500),
    "gkl, n = 149, noise 0.01, α = 0.7": (GKL | {"alpha": 0.7}, 80, 300),
    "toom, side 32, noise 0.09": (TOOM | {"noise": 0.09}, 100, 500),
    "a cube of 12³, three neighbours, noise 0.05": (CUBE | {"noise": 0.05}, 150, 400),
    "toom, side 32, noise 0.05, random": (TOOM | {"noise": 0.05, "update": "random"}, 12, 30),
}


def updates_by_tmr(keys: Keys, runs: int) -> float:
    result = tmr.simulate(**keys, samples=runs, exact=False)
    lost_steps = np.nan_to_num(result.wrong_time.item()) * result.wrong.item()
    return result.n.item() * (result.correct.item() * keys["max_steps"] + lost_steps)


def updates_by_baseline(point: Point, near: np.ndarray, runs: int) -> float:
    update, table = point.update, np.array(point.rule.table)
    setting = (update.noise, update.alpha, update.order.name == "random")
    return point.n * baseline_settings.memory(table, near, *setting, runs, point.max_steps, 1)[1]


def baseline_of(keys: Keys) -> Action:
    point = point_at(Grid.parse(MEMORY | keys))
    near = np.ascontiguousarray(point.lattice.inputs(point.rule.neighbours).T, np.int32)
    return partial(updates_by_baseline, point, near)


def cases() -> None:
    rows = []
    for name, (keys, must, aim) in CASES.items():
        actions = [partial(updates_by_tmr, MEMORY | keys), baseline_of(keys)]
        ours, (ratios,) = compare(actions, 0.8, 5)
        rows.append([name, f"{ours / 1e9:.2f}", with_range(ratios), must, aim])
    header = ["case", "10⁹ updates/s", "baseline", "must reach", "aim"]
    print_table(
        "From zeros, for 1,000 steps. Median of five turns, with their range.", header, rows
    )


def sizes() -> None:
    rows = []
    for update, updates in (("synchronous", 2**32), ("random", 2**27)):
        for side in (32, 128, 512, 1024):
            runs = 128 if update == "synchronous" else 1
            keys = MEMORY | {"rule": "toom", "noise": 0.05, "side": side, "update": update}
            keys["max_steps"] = max(200, updates // (runs * side**2))
            updates_by_tmr(keys | {"max_steps": keys["max_steps"] // 8}, runs)  # compiles
            speed = rate_of(partial(updates_by_tmr, keys), runs)
            tracemalloc.start()
            updates_by_tmr(keys | {"max_steps": 1}, runs)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows.append([update, runs, side, f"{1e9 / speed:.3f}", f"{peak / 1e6:.2f}"])
    header = ["update", "runs", "side", "ns an update", "MB"]
    print_table("Toom's rule at noise 0.05.", header, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cases, sizes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="cases")
    keep_to_one_core()
    print_machine()
    parts[parser.parse_args().part]()
