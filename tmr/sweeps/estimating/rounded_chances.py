"""Tell the user if the exact values are those of a rule that rounding has changed.

A rule holds P(next = 1) to 16 decimals, and so a tiny P(next = 0) to few digits.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from tmr.automaton.graphs.graph import Graph
from tmr.config.grid import Grid
from tmr.errors import quote
from tmr.notes import note
from tmr.parsing.arithmetic import Expression
from tmr.parsing.rules.counting_forms import CountingTemplate
from tmr.parsing.rules.template import RuleTemplate
from tmr.theory.near_certainty import complement
from tmr.theory.problem import ExactProblem

# The user gets a note if rounding changes a P(next = 0) by more than this share of it.
_MOST_RELATIVE_ROUNDING = 1e-7
_NEAR_ONE = 1 - 1e-8  # a smaller P(next = 1) is never rounded so much

# The arithmetic of a P(next = 1), and a value for each of its names.
_Chance = tuple[Expression, dict[str, float]]


def note_rounded_chances(grid: Grid, problems: Mapping[int, list[ExactProblem]]) -> None:
    """Give a note on the first chance whose rounding matters, if there is one."""
    degrees = _degrees(grid, problems)
    for template in grid.rule.templates:
        for part in template.steady_parts:
            text = _rounding_note(grid, part, degrees)
            if text:
                note(text)
                return


def _degrees(grid: Grid, problems: Mapping[int, list[ExactProblem]]) -> list[int]:
    """Return how many neighbours a cell may count in these problems."""
    if not grid.graph:
        return [2 * grid.dimensions]
    degrees: set[int] = set()
    for graph in {problem.point.lattice for group in problems.values() for problem in group}:
        assert isinstance(graph, Graph)
        degrees.update(graph.graph.usual_degrees(graph))
    return sorted(degrees - {0})


def _rounding_note(grid: Grid, template: RuleTemplate, degrees: list[int]) -> str | None:
    """Return a note if a chance of a rule that is no schedule is rounded noticeably somewhere."""
    if isinstance(template, CountingTemplate):
        chances = _counted_chances(grid, template, degrees)
    else:
        chances = _entries(grid, template)
    for expression, values in chances:
        chance_of_one = expression.exact(values)
        # The solvers know the η of traffic-majority itself.
        if _is_rounded(chance_of_one) and template.at(values).eta is None:
            where = ", ".join(f"{name} = {values[name]}" for name in expression.names)
            return (
                f"{template.name}: a table's entries have 16 decimals, so {quote(expression.text)} "
                f"at {where} is rounded to {float(chance_of_one)}. The exact values are those "
                "of the rounded table"
            )
    return None


def _is_rounded(chance_of_one: Fraction) -> bool:
    chance_of_zero = 1 - chance_of_one
    error = abs(complement(float(chance_of_one)) - chance_of_zero)
    return error > _MOST_RELATIVE_ROUNDING * chance_of_zero


def _parameter_values(grid: Grid, template: RuleTemplate) -> Iterator[dict[str, float]]:
    for combination in grid.space.combinations(*template.names):
        yield dict(zip(template.names, combination, strict=True))


def _entries(grid: Grid, template: RuleTemplate) -> Iterator[_Chance]:
    """Yield each entry of a table that depends on a parameter, at each of the grid's values."""
    varying_entries = {entry for entry in template.entries if entry.names}
    if not varying_entries:
        return
    for values in _parameter_values(grid, template):
        for entry in varying_entries:
            yield entry, values


def _counted_chances(
    grid: Grid, template: CountingTemplate, degrees: list[int]
) -> Iterator[_Chance]:
    """Yield the chances of a counting rule that are nearly 1, at each of the grid's values."""
    expression = template.arithmetic
    if expression is None:
        return
    for values in _parameter_values(grid, template):
        rule = template.form.at(values)
        for degree in degrees:
            for own, ones in np.argwhere(rule.chances(degree) > _NEAR_ONE).tolist():
                yield expression, values | {"ones": ones, "degree": degree, "own": own}
