"""Make the exact variables of a sweep from the solutions of its problems."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from tmr.config.grid import Grid
from tmr.errors import quote
from tmr.measurements import measurement_of
from tmr.measurements.base import Measurement
from tmr.notes import note
from tmr.parsing.rules.template import RuleTemplate
from tmr.sweeps.planning.exact_groups import ProblemPlaces
from tmr.sweeps.planning.grid import shape_of
from tmr.theory.chain import Floats, Integers
from tmr.theory.near_certainty import complement
from tmr.theory.problem import ExactProblem, row_of

_FAILED = (
    "no exact values for {:,} of the points: their runs last more than 1e250 steps, or the "
    "linear system is too large and too ill-conditioned to trust"
)
# The user gets a note if rounding changes a table's P(next = 0) by more than this share of it.
_MOST_RELATIVE_ROUNDING = 1e-7


class _SolvedPlaces(NamedTuple):
    """What the solutions say of the places that have one size."""

    places: Integers
    rows: Floats  # for each place, the row of its problem's solution that holds for its start
    step_limits: Floats  # for each place; infinite where there is none


def exact_columns(
    grid: Grid,
    problems: Mapping[int, list[ExactProblem]],
    solution: Callable[[ExactProblem], Floats],
) -> dict[str, Floats]:
    """Return the exact variables, with an entry for each place of the flattened grid.

    `problems` tells which sizes n are solved, and the places of other sizes get NaN. `solution` is
    called once for each problem.
    """
    measurement = measurement_of(grid)
    columns = _unsolved_columns(measurement, grid.place_count)
    if not problems:
        return columns

    _note_rounded_entries(grid)
    problem_places = ProblemPlaces(grid)
    failed_places = 0
    for n in problems:
        solved = _solved_places(grid, _places_by_problem(problem_places, n), solution)
        failed_places += np.isnan(solved.rows[:, 0]).sum()
        for name, values in measurement.exact_values(solved.rows, n, solved.step_limits).items():
            columns[name][solved.places] = values
    if failed_places:
        note(_FAILED.format(failed_places), RuntimeWarning)
    return columns


def _unsolved_columns(measurement: Measurement, count: int) -> dict[str, Floats]:
    """Return each exact variable as NaN for this many places."""
    # The variables of no points at all tell the names and the shapes.
    no_rows = np.empty((0, measurement.exact_width))
    empty_columns = measurement.exact_values(no_rows, n=1, max_steps=np.empty(0))
    columns = {}
    for name, empty in empty_columns.items():
        columns[name] = np.full((count, *empty.shape[1:]), np.nan)
    return columns


def _places_by_problem(problem_places: ProblemPlaces, n: int) -> dict[ExactProblem, list[Integers]]:
    """Return each problem of n cells with the places that it serves, in one or more arrays."""
    places_by_problem = defaultdict(list)
    for problem, places in problem_places.problems(n):
        places_by_problem[problem].append(places)
    return places_by_problem


def _solved_places(
    grid: Grid,
    places_by_problem: Mapping[ExactProblem, list[Integers]],
    solution: Callable[[ExactProblem], Floats],
) -> _SolvedPlaces:
    """Fetch the solution of each problem in turn, and pick from it a row for each of its places."""
    places = np.concatenate(list(itertools.chain.from_iterable(places_by_problem.values())))
    rows = np.empty((len(places), measurement_of(grid).exact_width))
    step_limits = np.empty(len(places))

    # For starts with a `placement` (see `Start`), one solution has a row for every ℓ.
    ells = None
    if grid.initial.has_ell and grid.initial.placement:
        ells = np.broadcast_to(grid.space.values("ell"), shape_of(grid))

    begin = 0
    for problem, parts in places_by_problem.items():
        end = begin + sum(len(part) for part in parts)
        solution_rows = solution(problem)
        if ells is None:
            rows[begin:end] = row_of(solution_rows, problem.point.start)
        else:
            rows[begin:end] = solution_rows[ells.flat[places[begin:end]]]
        step_limits[begin:end] = np.inf if problem.max_steps is None else problem.max_steps
        begin = end
    return _SolvedPlaces(places, rows, step_limits)


def _note_rounded_entries(grid: Grid) -> None:
    """Tell the user of the first entry of a table whose rounding matters, if there is one."""
    for template in grid.rule.templates:
        text = _rounding_note(grid, template)
        if text:
            note(text)
            return


def _rounding_note(grid: Grid, template: RuleTemplate) -> str | None:
    """Return a note if an entry of this rule is rounded noticeably at some place of the grid.

    A table holds P(next = 1) to 16 decimals, and so a tiny P(next = 0) to few digits.
    """
    parameters = template.parameters
    if not parameters:
        return None
    varying_entries = {entry for entry in template.entries if entry.names}
    for combination in grid.space.combinations(*parameters):
        values = dict(zip(parameters, combination, strict=True))
        for entry in varying_entries:
            chance_of_one = entry.exact(values)
            chance_of_zero = 1 - chance_of_one
            error = abs(complement(float(chance_of_one)) - chance_of_zero)
            is_rounded = error > _MOST_RELATIVE_ROUNDING * chance_of_zero
            if is_rounded and template.at(values).eta is None:  # the solvers know η itself
                where = ", ".join(f"{name} = {values[name]}" for name in entry.names)
                return (
                    f"{template.name}: a table's entries have 16 decimals, so {quote(entry.text)} "
                    f"at {where} is rounded to {float(chance_of_one)}. The exact values are those "
                    "of the rounded table"
                )
    return None
