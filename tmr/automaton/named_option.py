"""A choice that a config spells as `name`, or as `{name: argument}`."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar, cast

from tmr.errors import InputError, named, quote, suggest


class NamedOption:
    name: ClassVar[str]
    description: ClassVar[str]  # for captions
    example: ClassVar[str | None] = None  # an argument, if it takes one

    @classmethod
    def from_argument(cls, argument: Any) -> Self:
        raise NotImplementedError

    @property
    def spec(self) -> Any:
        """Clean, and parses to this again."""
        return self.name

    def __str__(self) -> str:
        return self.name


Choice = TypeVar("Choice", bound=NamedOption)


def refuse_several(spec: object) -> None:
    """For a key that names a choice, and so is no axis."""
    if isinstance(spec, list | tuple | set):
        raise InputError(
            "it takes one value, and not a list. To compare several, make a sweep for each, and "
            "draw them together: `tmr.plot([first, second])`, or in a config a figure with "
            "`sweep: [first, second]`"
        )


def parse_choice(spec: object, choices: Mapping[str, type[Choice]], what: str) -> Choice:
    if isinstance(spec, tuple(choices.values())):
        return cast(Choice, spec)
    refuse_several(spec)
    word, *arguments = (
        next(iter(spec.items())) if isinstance(spec, Mapping) and len(spec) == 1 else (spec,)
    )
    name = str(word).strip().lower()
    if name not in choices:
        raise InputError(f"unknown {what} {quote(word)}; {suggest(name, choices)}")
    choice = choices[name]
    if bool(arguments) != bool(choice.example):
        usage = f"{{{name}: {choice.example}}}" if choice.example else f"{name}, with no value"
        raise InputError(f"write it as {usage}")
    with named(name):
        return choice.from_argument(*arguments) if arguments else choice()
