"""The exact variables of a sweep, from the solutions of its problems."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from tmr.config.sweep import Grid
from tmr.errors import quote
from tmr.measurements import measurement_of
from tmr.notes import note
from tmr.sweeps.planning.exact_groups import ProblemPlaces
from tmr.theory.chain import Floats, Integers
from tmr.theory.near_certainty import complement
from tmr.theory.problem import ExactProblem, row_of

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
    shape = tuple(grid.sizes.values())
    measurement = measurement_of(grid)
    width = measurement.exact_width
    empty = measurement.exact_values(np.empty((0, width)), 1, np.empty(0))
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
        failed += np.isnan(sums[:, 0]).sum()
        for name, values in measurement.exact_values(sums, n, limits).items():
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
