"""The types of the public functions' arguments, and the way from those to a config's keys."""

from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import Any, SupportsFloat, SupportsIndex, TypeAlias

from numpy.typing import ArrayLike

from tmr.config.grid import Grid
from tmr.config.keys import to_rules
from tmr.errors import InputError, named
from tmr.notes import notes_to
from tmr.parsing.graphs.parser import is_graph_object, parse_graph
from tmr.parsing.plain_values import as_config_value
from tmr.parsing.rules.catalogue import DEFAULT_RULE

# A whole number may come as a float, such as 1e6.
Number: TypeAlias = SupportsFloat
# One number, several, or a range like {"start": 0, "stop": 1, "step": 0.1}.
Numbers: TypeAlias = Number | Iterable[Number] | Mapping[str, Any]
# Text is arithmetic, such as "c/n".
Value: TypeAlias = Number | str
Values: TypeAlias = Value | Iterable[Value] | Mapping[str, Any]
# A word, or a word with its argument, such as {"within": 2}.
Option: TypeAlias = str | Mapping[str, Any]
RuleSpec: TypeAlias = str | SupportsIndex | Mapping[str, Any]
# A type checker takes a list of names, numbers and dicts for a list of objects.
RuleSpecs: TypeAlias = RuleSpec | Iterable[object]
CellsLike: TypeAlias = ArrayLike | Iterable[Any]
# The name of a kind, {"file": PATH}, a Path, a networkx graph, a sparse matrix, or pairs of nodes.
GraphLike: TypeAlias = Any
Folder: TypeAlias = str | PathLike[str] | int

# Arguments that belong to the call itself, and are not keys of its sweep or search.
_NOT_KEYS = ("seed", "client", "results", "repeats", "steps", "start", "starts")


def given_keys(function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys as a config would hold them, from the `locals()` at the top of `function`.

    An argument at its default is left out. So a rule's parameter may be named like any of them.
    """
    defaults = function.__kwdefaults__ or {}
    given = {}
    for name, default in defaults.items():
        if name not in _NOT_KEYS and not _is_default(arguments[name], default):
            given[name] = arguments[name]
    given |= arguments["parameters"]

    graph = given.get("graph")
    if not is_graph_object(graph):
        return _as_config_values(given)
    # As a config's value, a networkx graph would be just the list of its nodes.
    keys = _as_config_values(given | {"graph": 0})
    read = as_config_value if _is_users_name("graph", keys) else parse_graph
    with named("graph"):
        keys["graph"] = read(graph)
    return keys


def _as_config_values(given: Mapping[str, Any]) -> dict[str, Any]:
    keys = {}
    for name, value in given.items():
        with named(name):
            keys[name] = as_config_value(value)
    return keys


def _is_users_name(name: str, keys: Mapping[str, Any]) -> bool:
    """Return whether a key is a rule's parameter or a name in arithmetic."""
    with notes_to(lambda text: None):  # the sweep gives them
        sorted_keys = Grid.sort_keys(keys)
    if name not in sorted_keys:
        return True
    if "rule" in keys:
        with named("rule"), notes_to(lambda text: None):
            to_rules(sorted_keys["rule"])  # a faulty rule may have meant to use it
    return False


def _is_default(value: object, default: object) -> bool:
    if isinstance(value, str):
        return value == default  # equal texts need not be one object
    return value is default  # it may be an array, for which `==` gives no single answer


def is_parameter(name: str, keys: Mapping[str, Any]) -> bool:
    """Return whether a rule has a parameter of this name.

    A user's own table keeps its parameter, even where an argument has the same name.
    """
    try:
        rules = to_rules(keys.get("rule", DEFAULT_RULE))
    except InputError:  # the sweep reports a faulty rule
        return False
    return name in rules.parameters
