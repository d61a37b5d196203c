"""Checks on whether a Dataset still is the sweep that its attribute `config` describes.

xarray keeps the attributes of the first Dataset when it joins several, or computes with them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.sweep_info import sweep_info
from tmr.config.grid import Grid
from tmr.config.sweep import Sweep
from tmr.errors import InputError
from tmr.notes import notes_to
from tmr.sweeps.planning.grid import coordinates

_OUTCOMES = ("correct", "wrong", "undecided")
_NUMBER_KINDS = "iuf"  # numpy's `dtype.kind` for signed integers, unsigned integers and floats


def refuse_arithmetic(dataset: xr.Dataset) -> None:
    """Raise an InputError if the dataset shows signs of arithmetic on whole Datasets.

    A difference such as `a - b` also subtracts the errors and the numbers of runs.
    """
    if 0 in dataset.sizes.values():
        raise InputError(
            "the dataset is empty. A selection may have matched nothing, and arithmetic such as "
            "`a - b` keeps only the points that both sweeps have"
        )
    fault = _describe_impossible_values(dataset)
    if fault:
        raise InputError(
            f"this is no longer a sweep: {fault}. Arithmetic on whole Datasets, such as `a - b`, "
            "also acts on their counts and errors. To compare two sweeps, use `tmr.plot([a, b])`. "
            "To draw a difference, take one variable, as in `(a.quality - b.quality).plot()`"
        )


def _describe_impossible_values(dataset: xr.Dataset) -> str:
    """Return words for something in the dataset that no sweep holds, or "" if all is well."""
    if "samples" not in dataset.data_vars:
        return ""
    samples = dataset["samples"]

    errors = [dataset[name] for name in dataset.data_vars if str(name).endswith("_se")]
    if (samples < 0).any() or any((error < 0).any() for error in errors):
        return "it has negative errors, or negative numbers of runs"

    for name in ("quality", "mean_density"):
        if name in dataset.data_vars and ((samples == 0) & dataset[name].notnull()).any():
            return "it has values at points with no runs"

    if all(name in dataset.data_vars for name in _OUTCOMES):
        counted = sum(dataset[name] for name in _OUTCOMES)
        if (abs(counted - samples) > 1e-6 * samples).any():
            return "its correct, wrong and undecided runs do not add up to `samples`"
    return ""


def is_joined(dataset: xr.Dataset) -> bool:
    """Return whether the dataset has points that its config lacks, and so joins several sweeps."""
    try:
        configured = _configured_coordinates(dataset)
    except InputError:  # there is no config of a sweep, so nothing is said about one
        return False

    if _has_further_labels(dataset, configured):
        return True
    if any(not index.is_unique for index in dataset.indexes.values()):
        return True
    for name, (_, configured_values) in configured.items():
        if name in dataset.coords and _has_further_values(dataset[name].values, configured_values):
            return True
    return False


def _configured_coordinates(dataset: xr.Dataset) -> Mapping[str, Any]:
    """Return the dimensions and the values of each coordinate, as the config gives them."""
    keys = sweep_info(dataset).keys
    model = Sweep if "samples" in keys else Grid
    with notes_to(lambda text: None):
        return coordinates(model.parse(keys))


def _has_further_labels(dataset: xr.Dataset, configured: Mapping[str, Any]) -> bool:
    """Return whether more names label the points than a renaming of dimensions explains."""
    # A coordinate that is computed from others labels no further points.
    scalars = [name for name in dataset.coords if not dataset[name].dims]
    labels = [*dataset.dims, *scalars]
    unknown = [name for name in labels if name not in configured]
    configured_dims = [name for name, (dims, _) in configured.items() if name in dims]
    renamed = [name for name in configured_dims if name not in labels]
    return len(unknown) > len(renamed)


def _has_further_values(values: Any, configured_values: Any) -> bool:
    """Return whether a coordinate has values that the config does not give it."""
    if values.dtype.kind not in _NUMBER_KINDS:  # names may have been made nicer for a figure
        return bool(values.size > configured_values.size)
    if configured_values.dtype.kind not in _NUMBER_KINDS:
        return True
    # Rounded, since an earlier release may have computed a value's last digits otherwise.
    is_configured = np.isin(values.astype(np.float32), configured_values.astype(np.float32))
    return not is_configured.all()
