"""The types of the public functions' arguments, and the way from those to a config's keys."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from os import PathLike
from typing import Any, SupportsFloat, SupportsIndex, TypeAlias

from numpy.typing import ArrayLike

from tmr.config.keys import to_rules
from tmr.errors import InputError, named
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
Folder: TypeAlias = str | PathLike[str] | int

# Arguments that steer a call, and are no keys of its sweep or search.
_NO_KEYS = ("seed", "client", "results", "repeats", "steps", "start", "starts")


def given_keys(function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keys as a config would hold them, from the `locals()` at the top of `function`.

    An argument at its default is left out. So a rule's parameter may be named like any of them.
    """
    defaults = function.__kwdefaults__ or {}
    given = {
        name: arguments[name]
        for name, default in defaults.items()
        if name not in _NO_KEYS and not _is_default(arguments[name], default)
    }
    keys = {}
    for name, value in (given | arguments["parameters"]).items():
        with named(name):
            keys[name] = as_config_value(value)
    return keys


def _is_default(value: object, default: object) -> bool:
    """Equal texts need not be one object. Other values may be arrays, which `==` cannot judge."""
    return value == default if isinstance(value, str) else value is default


def is_parameter(name: str, keys: Mapping[str, Any]) -> bool:
    """A user's own table keeps its parameter, even where an argument has the same name."""
    with suppress(InputError):  # the sweep reports a bad rule
        return name in to_rules(keys.get("rule", DEFAULT_RULE)).parameters
    return False
