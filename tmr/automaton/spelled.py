"""A choice that a config spells as `name`, or as `{name: argument}`."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar, cast

from tmr.errors import InputError, named, quote, suggest


class Spelled:
    name: ClassVar[str]
    description: ClassVar[str]  # for captions
    example: ClassVar[str | None] = None  # an argument, if it takes one

    @classmethod
    def from_argument(cls, argument: Any) -> Self:
        raise NotImplementedError

    @property
    def spelling(self) -> Any:
        """Clean, and parses to this again."""
        return self.name

    def __str__(self) -> str:
        return self.name


Choice = TypeVar("Choice", bound=Spelled)


def parse_choice(spelling: object, choices: Mapping[str, type[Choice]], what: str) -> Choice:
    if isinstance(spelling, tuple(choices.values())):
        return cast(Choice, spelling)
    word, *arguments = (
        next(iter(spelling.items()))
        if isinstance(spelling, Mapping) and len(spelling) == 1
        else (spelling,)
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
