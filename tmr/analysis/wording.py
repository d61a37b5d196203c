"""How names, numbers and lists are written in messages, captions and tables."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from tmr.automaton.graphs.kinds import GRAPHS, GivenGraph
from tmr.automaton.settings import choice_settings, number_settings
from tmr.parsing.options import parse_choice, parse_task

MISSING = "–"  # stands for a value that does not exist
_SYMBOLS = {"eta": "η", "ell": "ℓ", "sigma": "σ"}
_SYMBOLS |= {name: setting.symbol for name, setting in number_settings().items()}
_LONGEST_SHORT_NUMBER = 10  # characters


def symbol(dimension: str) -> str:
    """Return the letter that stands for a dimension, or its name if it has none."""
    return _SYMBOLS.get(dimension, dimension)


def setting(dimension: str, value: Any) -> str:
    """Return the words for one value of a dimension.

    >>> setting("eta", 0.3), setting("rule", "gkl")
    ('η = 0.3', 'gkl')
    """
    if dimension == "rule":
        return str(value)
    text = value if isinstance(value, str) else show_number(value)
    return f"{symbol(dimension)} = {text}"


def describe_choice(key: str, spec: Any) -> str:
    """Return words for the task or a setting that names an option, from its value in a config.

    >>> describe_choice("boundary", {"fixed": 0}), describe_choice("update", "random")
    ('a boundary fixed at 0', 'random updating')
    """
    if key == "task":
        return parse_task(spec).description
    if key == "graph":
        return _describe_graph(spec)
    setting = choice_settings()[key]
    if setting.caption:
        return setting.caption.format(spec)
    return parse_choice(spec, setting.choices, key).description


def _describe_graph(spec: Any) -> str:
    """Return words for a graph. The user's own is not read, since a store outlives its file."""
    if isinstance(spec, str):
        return GRAPHS[spec].description
    file = spec[GivenGraph.name] if isinstance(spec, Mapping) else {}
    path = file.get("path") if isinstance(file, Mapping) else file
    return f"the graph in {PurePath(path).name}" if path else GivenGraph.description


def show_number(value: float) -> str:
    """Return a parameter's value as a user would have typed it, or else with five digits.

    The values of a log axis have no short form, and need none to be told apart.
    """
    if value == round(value) and abs(value) < 1e15:
        return f"{value:.0f}"
    short = f"{value:.10g}"
    if len(short) <= _LONGEST_SHORT_NUMBER:
        return short
    as_typed = f"{value:.12g}"
    if float(as_typed) == value:
        return as_typed
    return f"{value:.5g}"


def listed(words: Sequence[str]) -> str:
    """Join words as a sentence lists them.

    >>> listed(["4"]), listed(["4", "8", "16"])
    ('4', '4, 8 and 16')
    """
    all_but_the_last = ", ".join(words[:-1])
    parts = [all_but_the_last, *words[-1:]]
    return " and ".join(part for part in parts if part)
