"""How often the 95% intervals of sweeps with realizations hold the exact value, over many seeds.

python -m benchmarks.realization_coverage [PART OF A CASE'S NAME] [SEEDS]
"""

import sys
import warnings
from typing import Any, NamedTuple

import xarray as xr

import tmr
from tmr.analysis.intervals import interval
from tmr.analysis.rows import pooled_only

SEEDS = 300
SHARED = {"update": "random-shared"}
BLOCK = {"rule": "gkl", "n": 9, "ell": 3, **SHARED}  # without noise, its quality is 0.8
SQUARE = {"rule": "toom", "side": 3, "ell": 0, **SHARED}
JUDGED = ("quality", "mean_time", "capped_time")


class Case(NamedTuple):
    keys: dict[str, Any]
    variables: tuple[str, ...]
    precision: dict[str, float]


CASES = {
    "independent runs": Case(
        {"eta": 0.3, "ell": 4, "n": 9, "max_steps": 200}, JUDGED, {"quality": 0.025}
    ),
    "shared order, own starts": Case(
        BLOCK | {"initial": "density", "max_steps": 50}, JUDGED, {"quality": 0.025}
    ),
    "shared order, noise 0.1": Case(
        SQUARE | {"noise": 0.1, "observe": {"over": [10, 12, 14]}},
        ("abs_magnetization", "binder", "susceptibility"),
        {"abs_magnetization": 0.008},
    ),
    "shared order, memory": Case(
        SQUARE | {"noise": 0.05, "readout": "memory", "max_steps": 30},
        ("quality", "memory_time"),
        {"quality": 0.015},
    ),
    "one start, noise 0.06": Case(
        BLOCK | {"noise": 0.06, "max_steps": 50}, JUDGED, {"quality": 0.04}
    ),
    "one start, noise 0.002": Case(
        BLOCK | {"noise": 0.002, "max_steps": 50}, JUDGED, {"quality": 0.09}
    ),
    "one start, no noise": Case(BLOCK | {"max_steps": 50}, JUDGED, {"quality": 0.09}),
    "one start, noise 0.002, observed": Case(
        BLOCK | {"noise": 0.002, "observe": {"at": [2]}},
        ("mean_density", "all_zeros", "binder"),
        {"mean_density": 0.08},
    ),
}


def coverage(case: Case, seeds: int, **keys: Any) -> str:
    """Return for each variable the share of the seeds whose interval holds the exact value."""
    exact = tmr.solve(**case.keys)
    results = [
        tmr.simulate(**case.keys, **keys, samples=64, exact=False, seed=seed)
        for seed in range(seeds)
    ]
    joined = xr.concat(map(pooled_only, results), "seed")
    texts = []
    for name in case.variables:
        low, high = interval(joined, name)
        truth = exact[f"exact_{name}"].item()
        covering = ((low <= truth) & (truth <= high)).sum().item()
        texts.append(f"{name} {covering / low.count().item():.1%}")
    return f"{joined.realizations.mean().item():.0f} realizations: {', '.join(texts)}"


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # of near copies, and of drifts
    part_of_name = sys.argv[1] if len(sys.argv) > 1 else ""
    seeds = int(sys.argv[2]) if len(sys.argv) > 2 else SEEDS
    for name, case in CASES.items():
        if part_of_name not in name:
            continue
        print(name)
        for count in (2, 8, 50):
            print(f"  {coverage(case, seeds, realizations=count)}", flush=True)
        stopped = coverage(case, seeds, realizations=300, precision=case.precision)
        print(f"  with `precision`, {stopped}", flush=True)


if __name__ == "__main__":
    main()
