"""Do two blocks evolve independently? Run: python config/examples/two_blocks.py [figure.png]

If they do, a ring with both is classified at the later of two independent single-block times.
That time's distribution function is the square of a single block's, which is known exactly.
"""

import sys

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import tmr

ETAS, ELL, MAX_STEPS = [0.1, 0.3, 0.4], 10, 2000
GAPS = [1, 2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 50, 60]


def compare(gaps: list[int], repeats: int, n: int = 601) -> xr.Dataset:
    """Two blocks with `gap` zeros between them, against the later of two single blocks."""
    rings = [("1" * ELL + "0" * gap + "1" * ELL).ljust(n, "0") for gap in gaps]
    runs = tmr.classify(rings, eta=ETAS, max_steps=MAX_STEPS, repeats=repeats, seed=1)
    times = runs.time.assign_coords(start=gaps).rename(start="gap")

    exact = tmr.solve(eta=ETAS, ell=ELL, n=n, histogram=MAX_STEPS).squeeze(["ell", "n"], drop=True)
    later = exact.exact_histogram.cumsum("bin") ** 2  # P(both have ended by then)
    independent = (1 - later).sum("bin")
    ended = xr.apply_ufunc(
        lambda some: np.searchsorted(np.sort(some), np.arange(MAX_STEPS), "right") / repeats,
        times,
        input_core_dims=[["repeat"]],
        output_core_dims=[["bin"]],
        vectorize=True,
    )
    return xr.Dataset(
        {
            "ratio": times.mean("repeat") / independent,
            "ratio_se": times.std("repeat") / np.sqrt(repeats) / independent,
            "distance": abs(ended - later).max("bin"),  # Kolmogorov's
            "failed": ("eta", (runs.outcome != 1).sum(["start", "repeat"]).values),
        }
    )


def draw(result: xr.Dataset) -> Figure:
    figure = Figure(figsize=(5.2, 3.2), layout="constrained")
    ax = figure.subplots()
    ax.axhline(1, color="grey", linewidth=0.8)
    for eta, marker in zip(ETAS, "os^", strict=True):
        ratio = result.ratio.sel(eta=eta)
        ax.plot(result.gap, ratio, marker=marker, markersize=4, label=f"η = {eta}")
    ax.set_xlabel(f"zeros between two blocks of {ELL} ones")
    ax.set_ylabel("mean time, over that of\nindependent blocks")
    ax.legend(frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    comparison = compare(GAPS, repeats=40_000)
    print(comparison.to_dataframe().round(4).to_string())
    draw(comparison).savefig(sys.argv[1] if len(sys.argv) > 1 else "two-blocks.png", dpi=130)
