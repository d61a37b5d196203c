"""The base class of the model's parts that users choose by name, such as starts and read-outs."""

from typing import Any, ClassVar


class NamedOption:
    """A choice that a config spells as `name`, or as `{name: argument}`.

    `tmr.parsing.options` reads both spellings.
    """

    name: ClassVar[str]
    description: ClassVar[str]  # for captions
    example: ClassVar[str | None] = None  # of its argument. None if it takes no argument
    needs_argument: ClassVar[bool] = True  # if it takes one

    @property
    def spec(self) -> Any:
        """The option as a config holds it, in a clean form that parses to this option again."""
        return self.name

    def __str__(self) -> str:
        return self.name
