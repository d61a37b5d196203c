"""What tables, figures and the page derive from a dataset. Each is defined once, here."""

from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.sweep_info import sweep_info
from tmr.automaton.updates import PERFECT
from tmr.config.variables import OBSERVED
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.parser import parse_rule

_OBSERVED_OR_EXACT = (*OBSERVED, *(f"exact_{name}" for name in OBSERVED))
_CUT_OFF_ONE_IN = 100
CUT_OFF = "over 1% of the runs were cut off by the step limit"


def is_observed(dataset: xr.Dataset) -> bool:
    return any(name in dataset.data_vars for name in _OBSERVED_OR_EXACT)


def has_times(sweep: xr.Dataset) -> bool:
    """Whether `time` is the step of an observation, and no name of the user's."""
    return "time" in sweep.coords and (
        "at" in sweep_info(sweep).observe or not sweep_info(sweep).keys
    )


def per_row(dataset: xr.Dataset) -> xr.DataArray:
    """A variable with one value for each point, and each observed time.

    It is `samples`, except from `tmr.solve`.
    """
    first = next((dataset[k] for k in _OBSERVED_OR_EXACT if k in dataset.data_vars), None)
    if "samples" not in dataset:
        return dataset["exact_quality"] if first is None else first
    return dataset["samples"] if first is None else dataset["samples"].broadcast_like(first)


def is_valid(dataset: xr.Dataset) -> xr.DataArray:
    return per_row(dataset) > 0 if "samples" in dataset else per_row(dataset).notnull()


def count_points(dataset: xr.Dataset) -> int:
    """The places of a sweep's grid that have starts. A point counts once for all its times."""
    return int((dataset["samples"] > 0).sum())


def share(dataset: xr.Dataset, count: str) -> xr.DataArray:
    return dataset[count] / dataset["samples"].where(dataset["samples"] > 0)


def is_cut_off(dataset: xr.Dataset) -> xr.DataArray:
    """Not where undecided means a tie at the end, or a trap that no step limit would leave."""
    info = sweep_info(dataset)
    if info.waits and "undecided" in dataset:
        return _CUT_OFF_ONE_IN * dataset["undecided"] > dataset["samples"]
    if (
        info.waits
        and "exact_undecided" in dataset.data_vars
        and info.keys.get("max_steps") is not None
    ):
        return _CUT_OFF_ONE_IN * dataset["exact_undecided"] > 1
    return xr.zeros_like(per_row(dataset), bool)


def cut_off_note(dataset: xr.Dataset) -> str:
    """One line for the reader, or none."""
    marked = int(is_cut_off(dataset).sum())
    if not marked:
        return ""
    points = int(is_valid(dataset).sum())
    where = f"At {marked:,} of {points:,} points, {CUT_OFF}" if points > 1 else CUT_OFF.capitalize()
    return f"{where}. A higher max_steps may let them finish. {noise_advice(dataset)}".strip()


def noise_advice(dataset: xr.Dataset) -> str:
    """For runs that were cut off while they waited for a noisy lattice to become uniform."""
    info = sweep_info(dataset)
    if info.option("noise") is None or "noise" not in dataset.coords or info.ending:
        return ""
    if not (is_cut_off(dataset) & (dataset["noise"] > 0)).any():
        return ""
    return "Under noise the cells may never all agree, so consider `readout: majority` instead."


def sweep_warning(dataset: xr.Dataset) -> str:
    """Of runs that were cut off, or of a window that began before the steady state."""
    return cut_off_note(dataset) or dataset.attrs.get("warning", "")


def model_error(model_time: Any, capped_time: Any) -> Any:
    """Against the capped time, which is what the paper holds its model against."""
    return model_time / np.where(capped_time > 0, capped_time, np.nan) - 1


def published_quality(dataset: xr.Dataset) -> xr.DataArray | None:
    """Found by the rule's table, so that any spelling of a published rule has it."""
    info = sweep_info(dataset)
    is_classic = not (info.updating or info.ending or info.observe)
    if info.initial != "binomial" or not is_classic or "n" not in dataset.coords:
        return None
    known = {
        parse_rule(name).at({}).key: rule.published_quality
        for name, rule in named_rules().items()
        if rule.published_quality
    }
    only = list(info.templates) if len(info.templates) == 1 else [""]
    names = dataset["rule"].values if "rule" in dataset.coords else np.array(*only)
    templates = [info.templates.get(name) for name in names.ravel()]
    keys = [
        template.at({}).key if template and not template.parameters else ""
        for template in templates
    ]
    sizes = dataset["n"]
    values = [[known.get(key, {}).get(n, np.nan) for n in sizes.values.ravel()] for key in keys]
    dims = ("rule",) * names.ndim + sizes.dims
    published = xr.DataArray(np.reshape(values, names.shape + sizes.shape), dims=dims)
    for key in {"noise", "alpha"} & set(dataset.coords) - info.parameters:
        published = published.where(dataset[key] == getattr(PERFECT, key))
    return published if published.notnull().any() else None
