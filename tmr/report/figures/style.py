"""The one style of all figures."""

import itertools
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmr.files import replacing
from tmr.report.captions import setting, step_limit, symbol
from tmr.report.frames import dimensions, evenly, sweep_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#777777",
)
MARKERS = "os^Dv<>PX*ph"
WIDTH = 6.4

_AXIS_LABELS = {
    "eta": "majority probability η",
    "ell": "number of ones ℓ",
    "density": "density ℓ/n",
    "n": "ring size n",
}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "figure.labelsize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "axes.axisbelow": True,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.2,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def styled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with mpl.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")  # in a user's names
            return function(*args, **kwargs)

    return in_style


@styled
def save(figure: Figure, path: Path) -> None:
    kind = path.suffix[1:].lower()
    undated = {"CreationDate": None} if kind == "pdf" else None
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, metadata=undated)


def panels(count: int, height: float, per_row: int = 2, **shared: Any) -> tuple[Figure, list[Axes]]:
    columns = min(count, per_row)
    rows = math.ceil(count / columns)
    figure = Figure((WIDTH * (1.3 if columns > 1 else 1), height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def axis_label(dimension: str) -> str:
    return _AXIS_LABELS.get(dimension, symbol(dimension))


def wants_log_scale(values: Any) -> bool:
    distinct = np.unique(values)
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < 20 * distinct[0]:
        return False
    return bool(np.diff(distinct).max() > 3 * np.diff(distinct).min())


def set_title(figure: Figure, dataset: xr.Dataset, *notes: str) -> None:
    """What is the same throughout the figure, so that it stands alone."""
    sweep = sweep_of(dataset)
    fixed = [dim for dim in dimensions(dataset) if dataset.sizes[dim] == 1]
    parts = [] if sweep.rule.is_list else [sweep.rule.families[0].name]
    parts += [f"{sweep.initial} starts", *(setting(dim, dataset[dim].item()) for dim in fixed)]
    parts += [f"{step_limit(sweep)} steps"]
    parts += [f"{'≤ ' * bool(sweep.precision)}{sweep.samples:,} runs a point"]
    lines = [line for text in (", ".join(parts), *notes) for line in textwrap.wrap(text, 95)]
    figure.suptitle("\n".join(lines))


def slices(
    dataset: xr.Dataset, keep: Sequence[str], most: int
) -> tuple[list[tuple[str, xr.Dataset]], str]:
    """Labelled cuts along the other dimensions, and a note if there are too many to draw."""
    others = [dim for dim in dimensions(dataset) if dim not in keep]
    rules = sweep_of(dataset).rule
    valid = (dataset["samples"] > 0).any(keep).transpose(*others).values
    lacking = [set(rules.parameters) - set(family.parameters) for family in rules.families]

    def unused(place: Sequence[int]) -> set[str]:
        return lacking[place[0]] if "rule" in others else set()

    places = np.argwhere(valid).tolist()
    if "rule" in others:
        places = [
            p for p in places if not any(itertools.compress(p, (d in unused(p) for d in others)))
        ]
    cuts = []
    for index in evenly(len(places), most):
        place = places[index]
        cut = dataset.isel(dict(zip(others, place, strict=True)))
        varying = [dim for dim in others if dataset.sizes[dim] > 1 and dim not in unused(place)]
        cuts.append((", ".join(setting(dim, cut[dim].item()) for dim in varying), cut))
    note = f"{len(cuts)} of {len(places):,} slices are drawn" if len(cuts) < len(places) else ""
    return cuts, note
