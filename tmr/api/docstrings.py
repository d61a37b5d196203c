"""Complete the public functions' docstrings and signatures from the config's own descriptions."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from tmr.automaton.settings import SETTINGS
from tmr.config.base import Model

Function = TypeVar("Function", bound=Callable[..., Any])

_LINE_WIDTH = 88

# The descriptions of the arguments that are not keys of a config.
_SHARED = {
    "seed": "Picks the random numbers. The same seed gives the same result on any machine.",
    "client": """A `distributed.Client`, whose workers then do the work. They need the same tmr,
        and no shared folder. By default the work runs in this process.""",
    "results": """A folder in which work is stored as it finishes. Later calls and `tmr run` reuse
        it, also after an interrupt. By default nothing is written.""",
    "parameters": """The rule's own parameters, such as `eta=0.3`, and the names that you use in
        arithmetic, such as `c=[1, 2]` for `eta="c/n"`.""",
}


def documented(
    model: type[Model], variables: Mapping[str, str] | None = None, **own: str
) -> Callable[[Function], Function]:
    """Return a decorator that fills in the lines `{parameters}` and `{variables}` of a docstring.

    Each argument is described by `own`, or else by the key of `model` that has its name.
    `variables` has the meaning of each variable of the Dataset that the function returns.
    The decorator also adds any missing settings to the function's signature.
    """

    def fill(function: Function) -> Function:
        _add_missing_settings(function, model)
        if not function.__doc__:  # as under `python -OO`
            return function
        of_keys = {name: field.description or "" for name, field in model.model_fields.items()}
        descriptions = of_keys | _SHARED | own
        docstring = inspect.cleandoc(function.__doc__)
        docstring = docstring.replace("{parameters}", _parameters_text(function, descriptions))
        docstring = docstring.replace("{variables}", _variables_text(variables or {}))
        function.__doc__ = docstring
        return function

    return fill


def _parameters_text(function: Callable[..., Any], descriptions: Mapping[str, str]) -> str:
    """Return each argument's name, with its description below it."""
    lines = []
    for name, argument in inspect.signature(function).parameters.items():
        prefix = "**" if argument.kind is argument.VAR_KEYWORD else ""
        lines.append(prefix + name)
        lines.append(_indented(descriptions[name]))
    return "\n".join(lines)


def _variables_text(meanings: Mapping[str, str]) -> str:
    """Return a list of the Dataset's variables, with their meanings."""
    lines = [f"- `{name}`: {meaning}" for name, meaning in meanings.items()]
    return "\n    ".join(lines)  # the first line keeps the indent of `{variables}`


def _add_missing_settings(function: Any, model: type[Model]) -> None:
    """If a function has any setting among its arguments, add the others to its signature.

    So a new setting shows in `help` with no change to the function. Its value arrives through
    `**parameters`.
    """
    signature = inspect.signature(function)
    if signature.parameters.keys().isdisjoint(SETTINGS):
        return
    *arguments, other_keywords = signature.parameters.values()
    if other_keywords.kind is not other_keywords.VAR_KEYWORD:  # it takes no further setting
        return
    for name, setting in SETTINGS.items():
        if name not in signature.parameters and name in model.known_keys():
            default = setting.spec_of(setting.default)
            argument = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            arguments.append(argument)
    function.__signature__ = signature.replace(parameters=[*arguments, other_keywords])


def _indented(text: str) -> str:
    """Return a text wrapped anew, and indented by one level."""
    one_line = " ".join(text.split())
    lines = textwrap.wrap(one_line, _LINE_WIDTH, break_on_hyphens=False)
    return "\n".join(f"    {line}" for line in lines)
