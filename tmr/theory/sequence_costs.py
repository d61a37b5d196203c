"""What it costs to solve a sequence of rules. `forwards` defines a *cycle* and a *leap*.

Like those in `costs`, these formulas decide which points get exact values, and so stay fixed.
"""

import math

from tmr.automaton.point import Point
from tmr.automaton.schedules import RuleSequence
from tmr.theory import costs
from tmr.theory.sizes import MOST_MOVES

_COLUMNS_OF_A_BACKWARD_STEP = 3  # those for which `costs.step_seconds` holds


def finite_steps(rule: RuleSequence) -> int:
    """Return the steps of one cycle, or those before the last rule if that goes on for ever."""
    return sum(steps or 0 for steps in rule.steps)


def steps_through_cycles(rule: RuleSequence) -> int:
    """Return about how many steps it takes to solve the chain of cycles, if there is one."""
    repeats = rule.steps[-1] is not None
    return costs.ITERATIONS * finite_steps(rule) if repeats else 0


def stepping_seconds(point: Point, steps: int) -> float:
    """Return the cost of following all rows of starts forwards, one step at a time."""
    share_of_columns = max(1, _count_rows(point) / _COLUMNS_OF_A_BACKWARD_STEP)
    # `costs.step_seconds` is for a step of each of the rules.
    one_step = costs.step_seconds(point) / len(_sequence_of(point).rules)
    return steps * (3e-5 + share_of_columns * one_step)


def leaping_seconds(point: Point, steps: int, stops: int) -> float:
    """Return the cost of making so many steps in leaps, with so many stops on the way.

    It is infinite if the powers of the matrices would not fit in memory.
    """
    rule = _sequence_of(point)
    states = costs.count_states(point)
    powers = sum(min(each or steps, steps).bit_length() for each in rule.steps)
    if rule.steps[-1] is not None:
        powers += (steps // finite_steps(rule)).bit_length()
    if (powers + len(rule.steps)) * states * states > MOST_MOVES:
        return math.inf
    first_powers = states * costs.step_seconds(point)
    further_powers = 2 * powers * costs.product_seconds(states, states)
    leaps = stops * powers * (5e-5 + costs.product_seconds(states, _count_rows(point)))
    return first_powers + further_powers + leaps


def _sequence_of(point: Point) -> RuleSequence:
    assert isinstance(point.rule, RuleSequence)
    return point.rule


def _count_rows(point: Point) -> int:
    return point.n + 1 if point.start.placement else 1
