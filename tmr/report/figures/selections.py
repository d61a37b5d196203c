"""From datasets to the labelled selections that become curves or panels, and to their title."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmr.analysis.derived import has_times, is_observed, is_valid, per_row
from tmr.analysis.intervals import interval
from tmr.analysis.provenance import is_joined, refuse_arithmetic
from tmr.analysis.rows import dimensions, evenly, ignored_by, is_distinct, other_coordinates
from tmr.analysis.sweep_info import sweep_info
from tmr.analysis.wording import listed, setting
from tmr.config.figure_kinds import SweepOutline
from tmr.config.variables import OBSERVED, VARIABLES
from tmr.errors import InputError
from tmr.parsing.rules.catalogue import DEFAULT_RULE
from tmr.report.captions import observation
from tmr.theory.model import model_time

_SIMULATED = {"samples", "correct", "wrong", "undecided", "quality", "quality_low", "quality_high"}
_JOINED = "<joined>"  # an attribute of a prepared dataset
_MOST_TO_CHOOSE_FROM = 240
_MOST_NAMED = 3


class Selection(NamedTuple):
    label: str
    data: xr.Dataset

    def __call__(self, name: str) -> Any:
        """A variable's values, or NaN if the dataset lacks it."""
        is_shadowed = name in VARIABLES and name in self.data.coords  # by a rule's parameter
        if name in self.data.variables and not is_shadowed:
            return self.data.variables[name].values
        return np.full(per_row(self.data).shape, np.nan)

    def interval(self, name: str) -> tuple[Any, Any]:
        """The ends of a variable's 95% interval."""
        if name not in self.data.data_vars:
            return self(name), self(name)
        low, high = interval(self.data, name)
        return low.values, high.values


# Picks at most so many of the selections, and returns their indices.
Chooser = Callable[[list[Selection], int], list[int]]


def prepared(dataset: Any) -> xr.Dataset:
    """In memory and in order, with its rule as a coordinate even if it is the only one."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"expected the whole Dataset of a sweep, not a {type(dataset).__name__}")
    needed = {"exact_quality"} | (_SIMULATED if _SIMULATED & set(dataset) else set())
    if is_observed(dataset):
        needed = {"samples"} if set(OBSERVED) & set(dataset) else set()
    if missing := needed - set(dataset):
        raise InputError(
            "expected the Dataset of `tmr.simulate`, `tmr.solve` or a store, "
            f"but this one lacks {', '.join(sorted(missing))}"
        )
    dataset = dataset.compute()
    refuse_arithmetic(dataset)
    if not is_valid(dataset).any():
        raise InputError("the dataset has no point with a value")
    joined = is_joined(dataset)
    for dim in dimensions(dataset):
        if dim not in dataset.coords:
            dataset = dataset.assign_coords({dim: np.arange(dataset.sizes[dim])})
        elif is_numeric(dataset[dim].values) and (np.diff(dataset[dim].values) < 0).any():
            dataset = dataset.sortby(dim)
    if joined:  # its config tells the rule and the setting of only the first sweep
        return dataset.assign_attrs({_JOINED: True})
    if "rule" not in dataset.coords and len(sweep_info(dataset).templates) == 1:
        dataset = dataset.assign_coords(rule=next(iter(sweep_info(dataset).templates)))
    return dataset if "samples" in dataset or is_observed(dataset) else _with_model(dataset)


def _with_model(solved: xr.Dataset) -> xr.Dataset:
    """`tmr.solve` leaves the model out."""
    info = sweep_info(solved)
    has_setting = {"noise", "alpha", "update", "readout"} & set(info.keys)
    rules = [template.definition for template in info.templates.values()]
    if has_setting or rules != [DEFAULT_RULE] or not {"eta", "ell", "n"} <= set(solved.coords):
        return solved
    minority = np.minimum(solved["ell"], solved["n"] - solved["ell"])
    model = xr.apply_ufunc(model_time, solved["eta"], minority)
    return solved.assign(model_time=model.where(is_valid(solved)).transpose(*dimensions(solved)))


def is_numeric(values: Any) -> bool:
    return bool(values.dtype.kind in "iuf")


def outline_of(sweep: xr.Dataset) -> SweepOutline:
    return SweepOutline(
        sizes={dim: sweep.sizes[dim] for dim in dimensions(sweep)},
        coordinates=other_coordinates(sweep),
        readout=sweep_info(sweep).readout.name,
        has_histogram="bin" in sweep.dims and ("histogram" in sweep or "exact_histogram" in sweep),
        has_model="model_time" in sweep,
        is_block=sweep_info(sweep).initial == "block",
        is_observed=is_observed(sweep),
        times=sweep["time"].size if has_times(sweep) else 0,
    )


def title_and_labels(sweeps: Sequence[xr.Dataset], shown: Sequence[str]) -> tuple[str, list[str]]:
    """What holds throughout a figure, so that it stands alone, and what sets each sweep apart."""
    facts = [_facts(sweep, shown) for sweep in sweeps]
    common = [key for key in facts[0] if all(other.get(key) == facts[0][key] for other in facts)]
    labels = [", ".join(text for key, text in own.items() if key not in common) for own in facts]
    title = [facts[0][key] for key in common]
    if runs := [s["samples"].values[s["samples"].values > 0] for s in sweeps if "samples" in s]:
        title.append(f"{_span(np.concatenate(runs))} runs a point")
    return ", ".join(title), labels


def _span(values: Any) -> str:
    least, most = np.nanmin(values), np.nanmax(values)
    return f"{least:,.0f} to {most:,.0f}" if least < most else f"{least:,.0f}"


def _facts(sweep: xr.Dataset, shown: Sequence[str]) -> dict[str, str]:
    info = sweep_info(sweep)
    names = [*dimensions(sweep), *other_coordinates(sweep)]
    values = {name: sweep[name].values for name in names}
    fixed = {name: each.item(0) for name, each in values.items() if (each == each.item(0)).all()}
    ignored = ignored_by(fixed.get("rule", ""), sweep) | {"max_steps", "rule"}
    ignored |= {"n"} if "side" in names and "side" not in info.parameters else set()
    is_one_sweep = _JOINED not in sweep.attrs
    ignored |= {"n"} if info.shape and is_one_sweep else set()
    facts = {"rule": "" if "rule" in shown else fixed.get("rule")}
    facts["initial"] = info.starts() if is_one_sweep else "joined or edited sweeps"
    if {"ell", "n"} <= set(names) - info.parameters and not {"ell", "density"} & set(shown):
        for words, ones in (("from all zeros", 0), ("from all ones", sweep["n"])):
            if (sweep["ell"] == ones).all():
                facts["initial"] = words if is_one_sweep else f"{facts['initial']}, {words}"
                ignored |= {"ell", "density"}
    settings = {name: value for name, value in fixed.items() if name not in shown}
    if is_one_sweep:
        settings |= info.formulas
    for name, value in settings.items():
        facts[name] = facts.get(name) if name in ignored else setting(name, value)
    if is_one_sweep:
        facts |= {"<shape>": info.shape, "<update>": info.updating, "<end>": info.ending}
        facts["<steps>"] = observation(info) if "over" in info.observe else info.step_limit
    is_plain = isinstance(info.keys.get("max_steps", 0), int) or info.has_several_limits
    if "max_steps" in names and (is_plain or not is_one_sweep):
        facts["<steps>"] = f"{_span(sweep['max_steps'].values)} steps"
    return {key: text for key, text in facts.items() if text}


def split(
    sweeps: Sequence[xr.Dataset],
    labels: Sequence[str],
    keep: Callable[[xr.Dataset], Sequence[str]],
    most: int,
    x: str | None = None,
    choose: Chooser | None = None,
) -> tuple[list[Selection], str]:
    """Cuts along all but the dimensions to `keep`, and a note if there are too many to draw.

    It then takes some evenly, unless there is a way to `choose`. Two selections share a label only
    if they are parts of one curve, at other values of `x`.
    """
    masks = [is_distinct(sweep, is_valid(sweep).any(keep(sweep))) for sweep in sweeps]
    found = [np.flatnonzero(mask.values) for mask in masks]
    places = np.concatenate(found)
    owners = np.repeat(np.arange(len(sweeps)), [len(each) for each in found])

    def cut(at: int) -> Selection:
        owner = owners[at]
        return _cut(sweeps[owner], labels[owner], masks[owner], places[at])

    chosen = evenly(len(places), most).tolist()
    if choose and len(places) > most:
        chosen = choose([cut(at) for at in range(min(len(places), _MOST_TO_CHOOSE_FROM))], most)
    selections = [cut(at) for at in chosen]
    if len(sweeps) > 1 and _hide_one_another(selections, x):
        selections = [
            selection._replace(label=f"{selection.label} (sweep {owners[at] + 1})".strip())
            for at, selection in zip(chosen, selections, strict=True)
        ]
    left_out = np.setdiff1d(np.arange(len(places)), chosen)
    if not len(left_out):
        return selections, ""
    names = [f"({cut(at).label or f'sweep {owners[at] + 1}'})" for at in left_out[:_MOST_NAMED]]
    if len(left_out) > len(names):
        names.append(f"{len(left_out) - len(names):,} more")
    note = f"{len(chosen)} of {len(places):,} combinations are drawn, leaving out {listed(names)}"
    return selections, note


def _cut(sweep: xr.Dataset, label: str, mask: xr.DataArray, flat_place: int) -> Selection:
    """The selection at one place of the flattened mask, named by what sets it apart."""
    indices = np.unravel_index(flat_place, mask.shape)
    place = {str(dim): int(index) for dim, index in zip(mask.dims, indices, strict=True)}
    selection = sweep.isel(place)
    ignored = ignored_by(selection["rule"].item(), sweep) if "rule" in place else ()
    varying = [dim for dim in place if sweep.sizes[dim] > 1 and dim not in ignored]
    parts = [label, *(setting(dim, selection[dim].item()) for dim in varying)]
    return Selection(", ".join(filter(None, parts)), selection)


def _hide_one_another(selections: list[Selection], x: str | None) -> bool:
    """Whether two of them have the same label at the same place."""
    spots = []
    for selection in selections:
        places = set(selection.data[x].values.flat) if x else {0}
        spots += [(selection.label, place) for place in places]
    return len(set(spots)) < len(spots)
