"""`tmr.table`: a rule's table from a Python function."""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, SupportsFloat

import numpy as np

from tmr.errors import InputError, named, quote
from tmr.notes import note
from tmr.parsing.numbers import to_float
from tmr.parsing.rules.neighbours import neighbours_spec
from tmr.parsing.rules.parser import parse_neighbourhood, parse_rule
from tmr.parsing.rules.table_forms import Neighbourhood

_CALLS_TO_CHECK = 2**14
_SECONDS_TO_CHECK = 2  # a slow function is asked only once more


def table(
    function: Callable[[tuple[int, ...]], SupportsFloat | str],
    *,
    radius: int | None = None,
    neighbours: Iterable[int] | Iterable[Sequence[int]] | None = None,
    name: str | None = None,
) -> dict[str, Any]:
    """Make a rule from a function of a cell's neighbours.

    Parameters
    ----------
    function
        Called for each neighbourhood, with a tuple of the neighbours' states, 0 or 1. It returns
        the probability that the cell becomes 1: a number, `True` or `False`, or arithmetic in the
        rule's parameters, such as `"1-p"`. It must not toss coins itself. To check that, it is
        called again, and a changed answer gives a warning.
    radius
        On a ring: the neighbours are the cells within this distance, from left to right, with
        the cell itself in the middle. It is 1 to 6, and 1 if `neighbours` is not given either.
    neighbours
        In place of `radius`: 1 to 13 offsets, in the order in which `function` gets their
        states. An offset is a number, `[dx, dy]` or `[dx, dy, dz]`.
    name
        The rule's label in datasets and figures.

    Returns
    -------
    dict
        A plain dict, which `rule=` takes and a config file can hold.

    Examples
    --------
    >>> table(lambda cells: sum(cells) >= 2)
    {'radius': 1, 'table': [0, 0, 0, 1, 0, 1, 1, 1]}
    >>> table(lambda cells: sum(cells) / 2, neighbours=[-1, 1], name="voter")
    {'neighbours': [-1, 1], 'table': [0, 0.5, 0.5, 1], 'name': 'voter'}
    """
    if not callable(function):
        raise InputError(f"expected a function of the neighbours' states, not {quote(function)}")
    neighbourhood = _parse_arguments(radius, neighbours)
    rule: dict[str, Any]
    if neighbourhood.neighbours:
        rule = {"neighbours": neighbours_spec(neighbourhood.neighbours)}
    else:
        rule = {"radius": neighbourhood.radius or 1}

    entries = {}
    for states in itertools.product((0, 1), repeat=neighbourhood.size):
        entries[states] = _to_entry(function(states), states)
    _note_if_random(function, entries)
    rule["table"] = list(entries.values())
    if name is not None:
        rule["name"] = name
    parse_rule(rule)  # so that a bad entry or name is refused here, and not where it is used
    return rule


def _parse_arguments(radius: object, neighbours: object) -> Neighbourhood:
    """Read `radius` and `neighbours` as the keys of a rule in a config are read."""
    keys = {}
    if radius is not None:
        keys["radius"] = radius
    if neighbours is not None:
        keys["neighbours"] = list(neighbours) if isinstance(neighbours, Iterable) else neighbours
    return parse_neighbourhood(keys)


def _note_if_random(
    function: Callable[[tuple[int, ...]], object], entries: dict[tuple[int, ...], float | str]
) -> None:
    """Tell the user if the function gives other answers than `entries` when it is asked again.

    It is asked many times, since its coin may seldom change its answer.
    """
    deadline = time.monotonic() + _SECONDS_TO_CHECK
    rounds = max(_CALLS_TO_CHECK // len(entries), 2)
    for _ in range(rounds):
        for states, first in entries.items():
            try:
                again = _to_entry(function(states), states)
            except Exception:  # it may have read its values from a list, which is used up
                return
            if again != first:
                note(
                    f"the function gave {quote(first)} and then {quote(again)} for {states}, and "
                    "the table holds only its first answers. It should not toss coins itself, but "
                    "return the probability that the cell becomes 1, such as 0.9"
                )
                return
        if time.monotonic() > deadline:
            return


def _to_entry(value: object, states: tuple[int, ...]) -> float | str:
    """Return the function's value for these states as an entry: 0, 1, a float or arithmetic."""
    if isinstance(value, str):
        return value
    with named(f"the function's value for {states}"):
        chance = float(value) if isinstance(value, bool | np.bool_) else to_float(value)
        if not 0 <= chance <= 1:
            raise InputError(f"{chance} is outside 0..1")
    return int(chance) if chance.is_integer() else chance
