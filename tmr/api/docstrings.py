"""Fills the public functions' docstrings from the texts that the config and the datasets have."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from tmr.automaton.settings import SETTINGS
from tmr.config.base import Model

Function = TypeVar("Function", bound=Callable[..., Any])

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
    """Replaces the lines `{parameters}` and `{variables}` of a docstring.

    Each argument is described by `own`, or else by the key of `model` that has its name.
    """

    def fill(function: Function) -> Function:
        _add_missing_settings(function)
        if not function.__doc__:  # as under `python -OO`
            return function
        keys = {name: field.description or "" for name, field in model.model_fields.items()}
        texts = keys | _SHARED | own
        parameters = [
            f"{'**' * (argument.kind is argument.VAR_KEYWORD)}{name}\n{_indented(texts[name])}"
            for name, argument in inspect.signature(function).parameters.items()
        ]
        listed = [f"- `{name}`: {meaning}" for name, meaning in (variables or {}).items()]
        function.__doc__ = (
            inspect.cleandoc(function.__doc__)
            .replace("{parameters}", "\n".join(parameters))
            .replace("{variables}", "\n    ".join(listed))
        )
        return function

    return fill


def _add_missing_settings(function: Any) -> None:
    """Give a function that takes settings an argument for each one that it does not spell out.

    Their values reach it through `**parameters`. Spelling one out only helps editors, which read
    the source and not the signature.
    """
    signature = inspect.signature(function)
    if signature.parameters.keys().isdisjoint(SETTINGS):
        return
    *arguments, parameters = signature.parameters.values()
    for name, setting in SETTINGS.items():
        if name not in signature.parameters:
            default = setting.spec_of(setting.default)
            arguments.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            )
    function.__signature__ = signature.replace(parameters=[*arguments, parameters])


def _indented(text: str) -> str:
    lines = textwrap.wrap(" ".join(text.split()), 88, break_on_hyphens=False)
    return "\n".join(f"    {line}" for line in lines)
