"""Quantities and warnings that tables, figures and the page derive from a sweep's dataset.

Each is defined once, here. A *place* is one combination of the values of the grid's axes. It has
no results if its start does not fit its lattice. See `tmr.sweeps.planning.grid`.
"""

from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.sweep_info import sweep_info
from tmr.config.variables import OBSERVED
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.parser import RuleTemplate, parse_rule

_OBSERVED_OR_EXACT = (*OBSERVED, *(f"exact_{name}" for name in OBSERVED))
_CUT_OFF_ONE_IN = 100
CUT_OFF = "over 1% of the runs were cut off by the step limit"


def is_observed(dataset: xr.Dataset) -> bool:
    """Return whether the dataset holds variables of `observe`, and so no judged runs."""
    return _first_observed(dataset) is not None


def _first_observed(dataset: xr.Dataset) -> xr.DataArray | None:
    for name in _OBSERVED_OR_EXACT:
        if name in dataset.data_vars:
            return dataset[name]
    return None


def has_times(sweep: xr.Dataset) -> bool:
    """Return whether the sweep has a coordinate `time` that holds the observed steps.

    A user may also have given that name to a variable of their own, which does not count.
    """
    if "time" not in sweep.coords:
        return False
    info = sweep_info(sweep)
    return "at" in info.observe or not info.keys


def per_row(dataset: xr.Dataset) -> xr.DataArray:
    """Return a variable with one value for each point, and each observed time.

    It is `samples`, except in a dataset from `tmr.solve`, where it is an exact value.
    """
    observed = _first_observed(dataset)
    if "samples" not in dataset:
        return dataset["exact_quality"] if observed is None else observed
    if observed is None:
        return dataset["samples"]
    return dataset["samples"].broadcast_like(observed)


def is_valid(dataset: xr.Dataset) -> xr.DataArray:
    """Mark the places of the grid that have results."""
    if "samples" in dataset:
        return per_row(dataset) > 0
    return per_row(dataset).notnull()


def count_points(dataset: xr.Dataset) -> int:
    """Count the places of the grid that have starts. A point counts once for all its times."""
    return int((dataset["samples"] > 0).sum())


def share(dataset: xr.Dataset, count: str) -> xr.DataArray:
    """Return the variable `count` as a share of the runs, or NaN where there are none."""
    samples = dataset["samples"]
    return dataset[count] / samples.where(samples > 0)


def is_cut_off(dataset: xr.Dataset) -> xr.DataArray:
    """Mark the points at which the step limit cut off over 1% of the runs.

    No point is marked in a sweep where "undecided" means something else: a tie at the last step,
    or, if there is no step limit, a run that never ends.
    """
    info = sweep_info(dataset)
    if info.waits:
        if "undecided" in dataset:
            return _CUT_OFF_ONE_IN * dataset["undecided"] > dataset["samples"]
        has_step_limit = info.keys.get("max_steps") is not None
        if has_step_limit and "exact_undecided" in dataset.data_vars:
            return _CUT_OFF_ONE_IN * dataset["exact_undecided"] > 1
    return xr.zeros_like(per_row(dataset), bool)


def cut_off_note(dataset: xr.Dataset) -> str:
    """Return a line that tells the reader of runs that were cut off, or "" if few were."""
    marked = int(is_cut_off(dataset).sum())
    if not marked:
        return ""
    points = int(is_valid(dataset).sum())
    fact = f"At {marked:,} of {points:,} points, {CUT_OFF}" if points > 1 else CUT_OFF.capitalize()
    advice = "A higher max_steps may let them finish"
    if sweep_info(dataset).is_on_graph:
        advice += ", unless they are frozen or the graph is not connected"
    return f"{fact}. {advice}. {noise_advice(dataset)}".strip()


def noise_advice(dataset: xr.Dataset) -> str:
    """Return advice if runs were cut off while they waited for a noisy lattice to be uniform."""
    info = sweep_info(dataset)
    if info.option("noise") is None or "noise" not in dataset.coords or info.ending:
        return ""
    is_cut_off_in_noise = is_cut_off(dataset) & (dataset["noise"] > 0)
    if not is_cut_off_in_noise.any():
        return ""
    return "Under noise the cells may never all agree, so consider `readout: majority` instead."


def sweep_warning(dataset: xr.Dataset) -> str:
    """Warn of runs that were cut off, and of whatever makes the estimates doubtful."""
    cut_off = cut_off_note(dataset)
    doubts = dataset.attrs.get("warning", "")
    return f"{cut_off} Also, {doubts}" if cut_off and doubts else cut_off or doubts


def model_error(model_time: Any, capped_time: Any) -> Any:
    """Return the model's relative error against the capped time, as the paper defines it."""
    return model_time / np.where(capped_time > 0, capped_time, np.nan) - 1


def published_quality(dataset: xr.Dataset) -> xr.DataArray | None:
    """Return the quality that the literature gives for each point, or None if no point has one.

    It is found by the rule's table, so that any spelling of a published rule has it.
    """
    info = sweep_info(dataset)
    is_classic = not (info.choices or info.ending or info.observe)
    if info.initial != "binomial" or not is_classic or "n" not in dataset.coords:
        return None

    names = _rule_names(dataset)
    sizes = dataset["n"]
    qualities_by_key = _published_by_rule_key()
    values = []
    for name in names.ravel():
        quality_by_size = qualities_by_key.get(_key_of_rule(info.templates.get(name)), {})
        values.append([quality_by_size.get(n, np.nan) for n in sizes.values.ravel()])

    dims = ("rule", *sizes.dims) if names.ndim else sizes.dims
    published = xr.DataArray(np.reshape(values, names.shape + sizes.shape), dims=dims)
    published = published.where(info.is_at_defaults(dataset))
    return published if published.notnull().any() else None


def _rule_names(dataset: xr.Dataset) -> np.ndarray:
    """Return the names of the dataset's rules. The array has no axis if `rule` is no dimension."""
    if "rule" in dataset.coords:
        return dataset["rule"].values
    configured = list(sweep_info(dataset).templates)
    return np.array(configured[0] if len(configured) == 1 else "")


def _published_by_rule_key() -> dict[str, Any]:
    """Return the published qualities, by the key of a rule's table and then by n."""
    qualities = {}
    for name, rule in named_rules().items():
        if rule.published_quality:
            qualities[parse_rule(name).at({}).key] = rule.published_quality
    return qualities


def _key_of_rule(template: RuleTemplate | None) -> str:
    """Return the key of a rule's table, or "" if the rule is unknown or has parameters."""
    if template is None or template.names:
        return ""
    return template.at({}).key
