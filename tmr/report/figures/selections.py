"""Cuts sweeps into the labelled selections that become a figure's curves or panels."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmr.analysis.derived import is_valid, per_row
from tmr.analysis.intervals import interval, interval_of_count_share
from tmr.analysis.rows import evenly, ignored_by, is_distinct
from tmr.analysis.wording import listed, setting
from tmr.config.variables import VARIABLES

_MOST_TO_CHOOSE_FROM = 240
_MOST_NAMED = 3  # of the selections that are left out


class Selection(NamedTuple):
    """The part of a sweep that one curve or one panel shows."""

    label: str
    data: xr.Dataset

    def values(self, name: str) -> Any:
        """Return the values of a variable or coordinate, or NaN if the dataset lacks it."""
        is_shadowed = name in VARIABLES and name in self.data.coords  # by a rule's parameter
        if name in self.data.variables and not is_shadowed:
            return self.data.variables[name].values
        return np.full(per_row(self.data).shape, np.nan)

    def interval(self, name: str) -> tuple[Any, Any]:
        """Return the ends of a variable's 95% interval, or NaN if the dataset lacks it."""
        if name not in self.data.data_vars:
            return self.values(name), self.values(name)
        low, high = interval(self.data, name)
        return low.values, high.values

    def interval_of_share(self, count: str) -> tuple[Any, Any]:
        """Return the 95% interval of a count as a share of the runs, or NaN if it has no runs."""
        if count not in self.data.data_vars:
            return self.values(count), self.values(count)
        low, high = interval_of_count_share(self.data, count)
        return low.values, high.values

    @property
    def is_simulated(self) -> bool:
        """Whether it has runs, and not only the exact values of `tmr.solve`."""
        return "samples" in self.data


# Picks at most so many of the selections, and returns their indices.
Chooser = Callable[[list[Selection], int], list[int]]


def split(
    sweeps: Sequence[xr.Dataset],
    labels: Sequence[str],
    kept_dims: Callable[[xr.Dataset], Sequence[str]],
    most: int,
    x: str | None = None,
    choose: Chooser | None = None,
) -> tuple[list[Selection], str]:
    """Cut the sweeps along all but their `kept_dims`, and return the selections and a note.

    Of more than `most` selections it takes some evenly, unless there is a way to `choose`. The
    note then says which are left out, and otherwise it is empty. Two selections share a label only
    if they are parts of one curve, at other values of `x`.
    """
    candidates = _Candidates(sweeps, labels, kept_dims)
    if choose and len(candidates) > most:
        offered = range(min(len(candidates), _MOST_TO_CHOOSE_FROM))
        chosen = choose([candidates.selection(index) for index in offered], most)
    else:
        chosen = evenly(len(candidates), most).tolist()

    selections = [candidates.selection(index) for index in chosen]
    if len(sweeps) > 1 and _labels_are_ambiguous(selections, x):
        for position, index in enumerate(chosen):
            selection = selections[position]
            label = f"{selection.label} ({candidates.sweep_name(index)})".strip()
            selections[position] = Selection(label, selection.data)
    return selections, _note_on_left_out(candidates, chosen)


class _Candidates:
    """All the selections that a figure could show, numbered through the sweeps.

    There may be very many, so each is cut out only when it is asked for.
    """

    def __init__(
        self,
        sweeps: Sequence[xr.Dataset],
        labels: Sequence[str],
        kept_dims: Callable[[xr.Dataset], Sequence[str]],
    ) -> None:
        self._sweeps = sweeps
        self._labels = labels
        # For each sweep, over the dimensions that are cut: is there anything new to draw?
        self._masks = []
        for sweep in sweeps:
            has_values = is_valid(sweep).any(kept_dims(sweep))
            self._masks.append(is_distinct(sweep, has_values))
        places_by_sweep = [np.flatnonzero(mask.values) for mask in self._masks]
        counts = [len(places) for places in places_by_sweep]
        # For each candidate, its sweep and its place in that sweep's flattened mask.
        self._sweep_indices = np.repeat(np.arange(len(sweeps)), counts)
        self._places = np.concatenate(places_by_sweep)

    def __len__(self) -> int:
        return len(self._places)

    def sweep_name(self, index: int) -> str:
        """Return a name such as "sweep 2" for the sweep that a candidate comes from."""
        return f"sweep {self._sweep_indices[index] + 1}"

    def selection(self, index: int) -> Selection:
        """Cut out a candidate, and label it by what sets it apart."""
        sweep_index = self._sweep_indices[index]
        sweep = self._sweeps[sweep_index]
        mask = self._masks[sweep_index]
        indices = np.unravel_index(self._places[index], mask.shape)
        indexer = {str(dim): int(at) for dim, at in zip(mask.dims, indices, strict=True)}
        data = sweep.isel(indexer)

        ignored = ignored_by(data["rule"].item(), sweep) if "rule" in indexer else set()
        phrases = [self._labels[sweep_index]]
        for dim in indexer:
            if sweep.sizes[dim] > 1 and dim not in ignored:
                phrases.append(setting(dim, data[dim].item()))
        return Selection(", ".join(filter(None, phrases)), data)


def _labels_are_ambiguous(selections: list[Selection], x: str | None) -> bool:
    """Return whether two selections have the same label, and at the same value of `x` if given."""
    x_values_by_label: dict[str, set[Any]] = defaultdict(set)
    for selection in selections:
        x_values = set(selection.data[x].values.flat) if x else {None}
        if x_values & x_values_by_label[selection.label]:
            return True
        x_values_by_label[selection.label] |= x_values
    return False


def _note_on_left_out(candidates: _Candidates, chosen: list[int]) -> str:
    """Return a note that names the first candidates that are not drawn, or "" if all are."""
    left_out = np.setdiff1d(np.arange(len(candidates)), chosen)
    if len(left_out) == 0:
        return ""
    names = []
    for index in left_out[:_MOST_NAMED]:
        name = candidates.selection(index).label or candidates.sweep_name(index)
        names.append(f"({name})")
    if len(left_out) > _MOST_NAMED:
        names.append(f"{len(left_out) - _MOST_NAMED:,} more")
    return (
        f"{len(chosen)} of {len(candidates):,} combinations are drawn, leaving out {listed(names)}"
    )
