"""The exact variables of a sweep, from the solutions of its problems."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from tmr.automaton.observation import derived
from tmr.config.sweep import Grid
from tmr.errors import quote
from tmr.notes import note
from tmr.sweeps.planning.exact_groups import ProblemPlaces
from tmr.theory.chain import Floats, Integers
from tmr.theory.near_certainty import complement
from tmr.theory.problem import (
    CORRECT_TIME,
    HISTOGRAM,
    MEANS,
    QUALITY,
    UNDECIDED_SHARE,
    WRONG_SHARE,
    WRONG_TIME,
    ExactProblem,
    row_of,
)

_FAILED = (
    "no exact values for {:,} of the points: their runs last more than 1e250 steps, or the "
    "linear system is too large and too ill-conditioned to trust"
)


def exact_columns(
    grid: Grid,
    problems: Mapping[int, list[ExactProblem]],
    solution: Callable[[ExactProblem], Floats],
) -> dict[str, Floats]:
    """Each has an entry for each place of the flattened grid, which is NaN if it is not solved."""
    shape, bins = tuple(grid.sizes.values()), grid.histogram or 0
    width = grid.observe.width * len(MEANS) if grid.observe else HISTOGRAM.start + bins
    variables = _observed_variables if grid.observe else _outcome_variables
    empty = variables(grid, 1, np.empty((0, width)), np.empty(0))
    columns = {
        name: np.full((math.prod(shape), *none.shape[1:]), np.nan) for name, none in empty.items()
    }
    if not problems:
        return columns
    by_ell = grid.initial.has_ell and grid.initial.placement
    ells = np.broadcast_to(grid.space.values("ell"), shape) if by_ell else None
    _note_rounded_entries(grid)
    grid_places, failed = ProblemPlaces(grid), 0
    for n in problems:
        served: dict[ExactProblem, list[Integers]] = defaultdict(list)
        for problem, places in grid_places.problems(n):
            served[problem].append(places)
        places = np.concatenate([part for parts in served.values() for part in parts])
        sums, limits = np.empty((len(places), width)), np.empty(len(places))
        end = 0
        for problem, parts in served.items():
            own, rows = slice(end, end := end + sum(map(len, parts))), solution(problem)
            start = problem.point.start
            sums[own] = row_of(rows, start) if ells is None else rows[ells.flat[places[own]]]
            limits[own] = np.inf if problem.max_steps is None else problem.max_steps
        failed += np.isnan(sums[:, QUALITY]).sum()
        for name, values in variables(grid, n, sums, limits).items():
            columns[name][places] = values
    if failed:
        note(_FAILED.format(failed), RuntimeWarning)
    return columns


def _note_rounded_entries(grid: Grid) -> None:
    """A table holds P(next = 1) to 16 decimals, and so a tiny P(next = 0) to few digits."""
    for template in grid.rule.templates:
        if not (names := template.parameters):
            continue
        entries = {entry for entry in template.entries if entry.names}
        for chosen, entry in itertools.product(grid.space.combinations(*names), entries):
            values = dict(zip(names, chosen, strict=True))
            chance = entry.exact(values)
            is_rounded = abs(complement(float(chance)) - (1 - chance)) > 1e-7 * (1 - chance)
            if is_rounded and template.at(values).eta is None:  # the solvers know η itself
                where = ", ".join(f"{name} = {values[name]}" for name in entry.names)
                note(
                    f"{template.name}: a table's entries have 16 decimals, so {quote(entry.text)} "
                    f"at {where} is rounded to {float(chance)}. The exact values are those of the "
                    "rounded table"
                )
                return


def _outcome_variables(grid: Grid, n: int, sums: Floats, limits: Floats) -> dict[str, Floats]:
    """A limit is infinite where there is none."""
    quality, wrong, undecided = np.minimum(sums[:, [QUALITY, WRONG_SHARE, UNDECIDED_SHARE]], 1).T
    caps = np.where(limits < np.inf, limits, np.nan)
    variables = {
        "exact_quality": quality,
        "exact_capped_time": sums[:, CORRECT_TIME] + (wrong + undecided) * caps,
        "exact_mean_time": sums[:, CORRECT_TIME] / np.where(quality > 0, quality, np.nan),
        **({"exact_histogram": sums[:, HISTOGRAM]} if grid.histogram else {}),
        "exact_wrong": wrong,
        "exact_undecided": undecided,
        "exact_wrong_time": sums[:, WRONG_TIME] / np.where(wrong > 0, wrong, np.nan),
    }
    if grid.readout.name == "memory":
        kept = quality + undecided
        steps = sums[:, WRONG_TIME] + kept * np.where(kept > 0, limits, 0)
        with np.errstate(divide="ignore", over="ignore"):
            variables["exact_memory_time"] = steps / wrong
    return variables


def _observed_variables(grid: Grid, n: int, sums: Floats, limits: Floats) -> dict[str, Floats]:
    assert grid.observe
    times = [] if grid.observe.is_window else [grid.observe.width]
    by_name = np.moveaxis(sums.reshape(len(sums), *times, len(MEANS)), -1, 0)
    means = dict(zip(MEANS, by_name, strict=True))
    disorder, disorder_2 = means.pop("disorder"), means.pop("disorder_2")
    moments = (means[name] for name in ("abs_magnetization", "magnetization_2", "magnetization_4"))
    susceptibility, means["binder"] = derived(n, *moments)
    of_ordered = np.maximum(n * (disorder_2 - disorder * disorder), 0)
    means["susceptibility"] = np.where(disorder < 0.5, of_ordered, susceptibility)
    return {f"exact_{name}": values for name, values in means.items()}
