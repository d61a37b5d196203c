"""How often the interval of `tmr.crossing` covers, on simulated Binder cumulants.

python -m benchmarks.crossing_coverage
"""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

import tmr

SEEDS = 200
KEYS = {"rule": "toom", "side": [8, 16], "ell": 0, "exact": False}
KEYS |= {"observe": {"over": {"start": 2000, "stop": 4000, "step": 10}}}
GRIDS = {
    "4 even, 0.05 to 0.2": np.linspace(0.05, 0.2, 4),
    "7 even, 0.05 to 0.2": np.linspace(0.05, 0.2, 7),
    "12 even, 0.05 to 0.2": np.linspace(0.05, 0.2, 12),
    "40 even, 0.05 to 0.2": np.linspace(0.05, 0.2, 40),
    "6 log-spaced, 0.03 to 0.3": np.geomspace(0.03, 0.3, 6),
    "20 log-spaced, 0.03 to 0.3": np.geomspace(0.03, 0.3, 20),
    "7 uneven, 0.02 to 0.2": [0.02, 0.06, 0.085, 0.088, 0.11, 0.112, 0.2],
    "5 even, 0.08 to 0.1": np.linspace(0.08, 0.1, 5),
    "11 even, 0.08 to 0.1": np.linspace(0.08, 0.1, 11),
    "21 even, 0.08 to 0.1": np.linspace(0.08, 0.1, 21),
}


def simulate(noise: Sequence[float], samples: int, seed: int) -> xr.Dataset:
    return tmr.simulate(**KEYS, noise=np.round(noise, 6), samples=samples, seed=seed)


def crossing(data: xr.Dataset) -> xr.Dataset:
    return tmr.crossing(data, "binder", x="noise").squeeze()


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # that a grid is coarse
    true = crossing(simulate(np.linspace(0.088, 0.092, 9), 30_000, SEEDS))
    print("From many runs on a fine grid:", true.to_dataarray().values)
    print(f"| Points | Of {SEEDS} intervals, cover | Median width |")
    for name, noise in GRIDS.items():
        found = xr.concat([crossing(simulate(noise, 64, seed)) for seed in range(SEEDS)], "seed")
        covers = (found.crossing_low <= true.crossing) & (true.crossing <= found.crossing_high)
        width = (found.crossing_high - found.crossing_low).median()
        print(f"| {name} | {covers.mean():.1%} | {width:.4f} |", flush=True)


if __name__ == "__main__":
    main()
