"""Make the exact variables of a sweep from the solutions of its problems."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from tmr.automaton.starts.base import Start
from tmr.config.grid import Grid
from tmr.measurements import measurement_of
from tmr.measurements.base import Measurement
from tmr.notes import note
from tmr.sweeps.estimating.rounded_chances import note_rounded_chances
from tmr.sweeps.planning.exact_groups import ProblemPlaces
from tmr.sweeps.planning.grid import shape_of
from tmr.theory.chain import Floats, Integers
from tmr.theory.problem import ExactProblem, row_of

_FAILED = (
    "no exact values for {:,} of the points: their runs last more than 1e250 steps, or the "
    "linear system is too large and too ill-conditioned to trust"
)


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

    note_rounded_chances(grid, problems)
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
    densities = None
    if grid.initial.has_chance:
        densities = np.broadcast_to(grid.space.values("density"), shape_of(grid))

    begin = 0
    for problem, parts in places_by_problem.items():
        end = begin + sum(len(part) for part in parts)
        solution_rows = solution(problem)
        own_places = places[begin:end]
        if ells is not None:
            rows[begin:end] = solution_rows[ells.flat[own_places]]
        elif densities is not None:
            own_densities = densities.flat[own_places]
            rows[begin:end] = _rows_by_density(solution_rows, grid.initial, own_densities)
        else:
            rows[begin:end] = row_of(solution_rows, problem.point.start)
        step_limits[begin:end] = np.inf if problem.max_steps is None else problem.max_steps
        begin = end
    return _SolvedPlaces(places, rows, step_limits)


def _rows_by_density(solution: Floats, start: Start, densities: Floats) -> Floats:
    """Return a row for each of these chances of a one, from a solution with a row for each ℓ."""
    distinct, inverse = np.unique(densities, return_inverse=True)
    rows = [row_of(solution, start.with_chance(chance)) for chance in distinct.tolist()]
    return np.array(rows)[inverse]
