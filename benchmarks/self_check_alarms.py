"""How often the self-check fails on right numbers, and on numbers for a slightly wrong η.

python -m benchmarks.self_check_alarms [PART OF A STUDY'S NAME] [HONEST SEEDS]
"""

import sys
import warnings
from typing import Any

import numpy as np
import xarray as xr

import tmr
from tmr.analysis.self_check import has_passed, self_check

HONEST_SEEDS, BIASED_SEEDS = 400, 20
BIASES = (0.03, 0.3, 0.9)  # of η; each is tried until one is always noticed
ETAS = np.linspace(0.1, 0.5, 20)
SMALL_RING = {"eta": ETAS, "initial": "density", "ell": [3, 4], "n": 9}
STUDIES: dict[str, dict[str, Any]] = {
    "blocks": {"eta": ETAS, "ell": range(2, 10), "n": 21, "max_steps": 200, "samples": 5000},
    "noisy": SMALL_RING | {"noise": 0.02, "max_steps": 50, "samples": 20_000},
    "at": SMALL_RING | {"observe": {"at": [3, 10]}, "samples": 20_000},
    "over": SMALL_RING | {"noise": 0.02, "observe": {"over": [5, 7, 9]}, "samples": 20_000},
    "many points": {
        **{"rule": "toom", "side": 2, "noise": np.linspace(0.05, 0.1, 600), "ell": 1},
        **{"observe": {"at": [50]}, "samples": 2500},
    },
}
SHARED = {"update": "random-shared", "samples": 512}
FOR_REALIZATIONS: dict[str, dict[str, Any]] = {
    "independent": STUDIES["noisy"] | {"samples": 2500},
    "shared": STUDIES["noisy"] | SHARED | {"samples": 2500},
    "shared, at": STUDIES["at"] | SHARED | {"samples": 2500},
    "shared, no noise": SHARED
    | {"rule": 232, "initial": "density", "ell": [2, 3, 4], "n": [7, 9], "max_steps": [2, 3, 9]},
    "near copies": SHARED
    | {"rule": 184, "noise": [0, 1e-3, 0.08], "ell": [2, 3], "n": 7, "observe": {"at": [1, 4, 9]}},
}
for count in (2, 8, 50):
    for title, study in FOR_REALIZATIONS.items():
        STUDIES[f"{count} realizations, {title}"] = study | {"realizations": count}


def fails(keys: dict[str, Any], exact: xr.Dataset, seed: int) -> bool:
    simulated = tmr.simulate(**keys, exact=False, seed=seed)
    twins = {name: (values.dims, values.values) for name, values in exact.data_vars.items()}
    return not has_passed(self_check([simulated.assign(twins)]))


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # that a window is not in the steady state
    part_of_name = sys.argv[1] if len(sys.argv) > 1 else ""
    seeds = int(sys.argv[2]) if len(sys.argv) > 2 else HONEST_SEEDS
    for name, keys in STUDIES.items():
        if part_of_name not in name:
            continue
        exact = tmr.solve(**{key: keys[key] for key in keys.keys() - {"samples", "realizations"}})
        alarms = sum(fails(keys, exact, seed) for seed in range(seeds))
        print(f"{name}: {alarms} false alarms in {seeds} studies", flush=True)
        if "eta" not in keys:
            continue
        for bias in BIASES:
            biased = keys | {"eta": (1 + bias) * ETAS}
            noticed = sum(fails(biased, exact, seed) for seed in range(BIASED_SEEDS))
            print(f"{name}: η off by {bias:.0%} is noticed in {noticed} of {BIASED_SEEDS}")
            if noticed == BIASED_SEEDS:
                break


if __name__ == "__main__":
    main()
