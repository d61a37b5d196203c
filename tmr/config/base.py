"""What all config models share: plain messages, all problems listed at once, and types of keys."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    GetPydanticSchema,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError, core_schema

from tmr import limits
from tmr.config.formulas import computed, whole_value
from tmr.errors import InputError, quote, suggest
from tmr.parsing.numbers import is_number, to_float

NUMBER_SCHEMA = {"type": ["number", "string"]}
# Parts of an error's location that are not keys of the user's file.
_NOT_KEYS = {"[key]", "<parameters>", "<own names>", "<of a sweep>", "<diagram>"}
_LONGEST_UNQUOTED_KEY = 69
_PYDANTIC_PREFIX = "Value error, "  # it stands before the message of a validator


class Model(BaseModel):
    """The docstring under a key describes it in the schema, and in the API's docstrings."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    @classmethod
    def parse(cls, data: object) -> Self:
        """Return the validated model, or raise an `InputError` with a line for each problem."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            descriptions = [_describe(problem) for problem in error.errors()]
            raise InputError("\n".join(descriptions)) from None

    @classmethod
    def known_keys(cls) -> list[str]:
        """Return the keys to suggest in place of an unknown one."""
        return list(cls.model_fields)

    @model_validator(mode="wrap")
    @classmethod
    def _reword_problems(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """Validate, and give each problem the message from `_explain` in place of pydantic's."""
        try:
            return validate(data)
        except ValidationError as error:
            reworded = []
            for problem in error.errors():
                message = PydanticCustomError("plain", "{text}", {"text": cls._explain(problem)})
                reworded.append(InitErrorDetails(type=message, loc=problem["loc"], input=None))
            raise ValidationError.from_exception_data(cls.__name__, reworded) from None

    @classmethod
    def _explain(cls, problem: ErrorDetails) -> str:
        """Return a problem in plain words. A model may override this to give better hints."""
        kind = problem["type"]
        if kind == "extra_forbidden":
            return unknown_key(problem["loc"][-1], cls.known_keys())
        if kind == "missing":
            return "this key is required"
        if kind == "string_type":
            return f"expected text, not {quote(problem['input'])}"
        if kind in ("model_type", "dict_type"):
            return f"expected keys with values, not {quote(problem['input'])}"
        return problem["msg"].removeprefix(_PYDANTIC_PREFIX)


def _describe(problem: ErrorDetails) -> str:
    """Return a problem's message, with the path of its key before each line."""
    keys = [_shown_key(str(key)) for key in problem["loc"] if key not in _NOT_KEYS]
    path = ".".join(keys)
    prefix = f"{path}: " if path else ""
    lines = problem["msg"].removeprefix(_PYDANTIC_PREFIX).splitlines()
    return "\n".join(prefix + line for line in lines)


def _shown_key(key: str) -> str:
    if key.isprintable() and len(key) <= _LONGEST_UNQUOTED_KEY:
        return key
    return quote(key)


def unknown_key(key: object, known: list[str]) -> str:
    """Return the message for a key that is not among the `known` ones, with a hint."""
    # In `{eta: 0,3}` and `{eta: 0.1, 0.2}`, YAML takes the number after the comma for a key.
    text = str(key)
    if text.isdigit():
        return (
            "unknown key; a decimal comma splits a number in two, so write 0.3, not 0,3. "
            "Write several values as a list in brackets, like [51, 101]"
        )
    if is_number(text):
        return "unknown key; write several values as a list in brackets, like [0.1, 0.2]"
    return f"unknown key; {suggest(text, known)}"


def choice(value: object, choices: tuple[str, ...]) -> str:
    """Return the choice that a value names, in whatever case it is written."""
    word = str(value).strip().lower()
    if word not in choices:
        raise InputError(f"unknown value {quote(value)}; {suggest(word, choices)}")
    return word


def to_switch(value: object) -> bool:
    """Read a key that is either on or off."""
    word = choice(value, ("true", "false", "yes", "no", "on", "off"))
    return word in ("true", "yes", "on")


def to_positive(value: object) -> float:
    """Read a number above 0."""
    number = to_float(computed(value))
    if number <= 0:
        raise InputError(f"must be above 0, not {number}")
    return number


def checked_by(parse: Callable[..., Any], schema: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the annotations of a key that `parse` alone reads, and that has this JSON schema.

    Use them as in `Annotated[float, *checked_by(…)]`.
    """
    # `PlainValidator` would also inspect the type of the result, which slows every start.
    validator = core_schema.no_info_plain_validator_function(parse)
    return GetPydanticSchema(lambda *_: validator.copy()), WithJsonSchema(dict(schema))


def whole_number(least: int, most: int) -> tuple[Any, Any]:
    """Return the annotations of a key that takes a whole number in least..most."""
    schema = {"type": ["integer", "string"], "minimum": least, "maximum": most}
    return checked_by(lambda value: whole_value(value, least, most), schema)


def one_of(choices: tuple[str, ...]) -> tuple[Any, Any]:
    """Return the annotations of a key that takes one of these words."""
    return checked_by(lambda value: choice(value, choices), {"enum": list(choices)})


Seed = Annotated[int, *whole_number(0, limits.SEED)]
Positive = Annotated[float, *checked_by(to_positive, NUMBER_SCHEMA)]
Switch = Annotated[bool, *checked_by(to_switch, {"type": "boolean"})]
