"""Whether a Dataset still is the sweep that its attribute `config` describes.

xarray keeps the attributes of the first Dataset when it joins several, or computes with them.
"""

from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.sweep_info import sweep_info
from tmr.config.sweep import Grid, Sweep
from tmr.errors import InputError
from tmr.notes import notes_to
from tmr.sweeps.planning.grid import coordinates

_OUTCOMES = ("correct", "wrong", "undecided")


def refuse_arithmetic(dataset: xr.Dataset) -> None:
    """A difference such as `a - b` also subtracts the errors and the numbers of runs."""
    if 0 in dataset.sizes.values():
        raise InputError(
            "the dataset is empty. A selection may have matched nothing, and arithmetic such as "
            "`a - b` keeps only the points that both sweeps have"
        )
    if fault := _impossible_values(dataset):
        raise InputError(
            f"this is no longer a sweep: {fault}. Arithmetic on whole Datasets, such as `a - b`, "
            "also acts on their counts and errors. To compare two sweeps, use `tmr.plot([a, b])`. "
            "To draw a difference, take one variable, as in `(a.quality - b.quality).plot()`"
        )


def _impossible_values(dataset: xr.Dataset) -> str:
    """Words for something that no sweep holds."""
    if "samples" not in dataset.data_vars:
        return ""
    samples = dataset["samples"]
    errors = [dataset[name] for name in dataset.data_vars if str(name).endswith("_se")]
    if (samples < 0).any() or any((error < 0).any() for error in errors):
        return "it has negative errors, or negative numbers of runs"
    estimates = [dataset[name] for name in ("quality", "mean_density") if name in dataset.data_vars]
    if any(((samples == 0) & estimate.notnull()).any() for estimate in estimates):
        return "it has values at points with no runs"
    if all(name in dataset.data_vars for name in _OUTCOMES):
        counted = sum(dataset[name] for name in _OUTCOMES)
        if (abs(counted - samples) > 1e-6 * samples).any():
            return "its correct, wrong and undecided runs do not add up to `samples`"
    return ""


def is_joined(dataset: xr.Dataset) -> bool:
    """Whether it has points that its config lacks, and so holds results of another sweep too."""
    keys = sweep_info(dataset).keys
    try:
        with notes_to(lambda text: None):
            own = coordinates((Sweep if "samples" in keys else Grid).parse(keys))
    except InputError:  # there is no config of a sweep, so nothing is said about one
        return False

    # A coordinate that is computed from others labels no further points.
    labels = [*dataset.dims, *(name for name in dataset.coords if not dataset[name].dims)]
    unknown = [name for name in labels if name not in own]
    renamed = [name for name, (dims, _) in own.items() if name in dims and name not in labels]
    if len(unknown) > len(renamed):
        return True
    if any(not index.is_unique for index in dataset.indexes.values()):
        return True
    shared = [name for name in own if name in dataset.coords]
    return any(_has_others(dataset[name].values, own[name][1]) for name in shared)


def _has_others(values: Any, own: Any) -> bool:
    if values.dtype.kind not in "iuf":  # names may have been made nicer for a figure
        return bool(values.size > own.size)
    # Rounded, since an earlier release may have computed a value's last digits otherwise.
    return own.dtype.kind not in "iuf" or not np.isin(values.astype("f4"), own.astype("f4")).all()
