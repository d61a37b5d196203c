"""What all config models share: plain messages, and all problems listed at once."""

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


class Model(BaseModel):
    """The docstring under a key describes it in the schema, and in the API's docstrings."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    @classmethod
    def parse(cls, data: object) -> Self:
        """Validate, or raise an `InputError` with a line for each problem."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError("\n".join(map(_describe, error.errors()))) from None

    @model_validator(mode="wrap")
    @classmethod
    def _reword(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        try:
            return validate(data)
        except ValidationError as error:
            details = [
                InitErrorDetails(
                    type=PydanticCustomError("plain", "{text}", {"text": cls._explain(problem)}),
                    loc=problem["loc"],
                    input=None,
                )
                for problem in error.errors()
            ]
            raise ValidationError.from_exception_data(cls.__name__, details) from None

    @classmethod
    def _explain(cls, problem: ErrorDetails) -> str:
        if problem["type"] == "extra_forbidden":
            return unknown_key(problem["loc"][-1], cls.known_keys())
        if problem["type"] == "missing":
            return "this key is required"
        if problem["type"] == "string_type":
            return f"expected text, not {quote(problem['input'])}"
        if problem["type"] in ("model_type", "dict_type"):
            return f"expected keys with values, not {quote(problem['input'])}"
        return problem["msg"].removeprefix("Value error, ")

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.model_fields)


def _describe(problem: ErrorDetails) -> str:
    keys = [str(key) for key in problem["loc"] if key not in _NOT_KEYS]
    place = ".".join(key if key.isprintable() and len(key) < 70 else quote(key) for key in keys)
    lines = problem["msg"].removeprefix("Value error, ").splitlines()
    return "\n".join(f"{place}{place and ': '}{line}" for line in lines)


def unknown_key(key: object, known: list[str]) -> str:
    if str(key).isdigit():
        return (
            "unknown key; a decimal comma splits a number in two, so write 0.3, not 0,3. "
            "Write several values as a list in brackets, like [51, 101]"
        )
    if is_number(str(key)):
        return "unknown key; write several values as a list in brackets, like [0.1, 0.2]"
    return f"unknown key; {suggest(str(key), known)}"


def choice(value: object, choices: tuple[str, ...]) -> str:
    word = str(value).strip().lower()
    if word not in choices:
        raise InputError(f"unknown value {quote(value)}; {suggest(word, choices)}")
    return word


def to_switch(value: object) -> bool:
    return choice(value, ("true", "false", "yes", "no", "on", "off")) in ("true", "yes", "on")


def checked_by(parse: Callable[..., Any], schema: Mapping[str, Any]) -> tuple[Any, Any]:
    """The annotations of a key that `parse` alone reads, and that has this JSON schema."""
    # `PlainValidator` would also inspect the type of the result, which slows every start.
    validator = core_schema.no_info_plain_validator_function(parse)
    return GetPydanticSchema(lambda *_: validator.copy()), WithJsonSchema(dict(schema))


def whole_number(least: int, most: int) -> tuple[Any, Any]:
    schema = {"type": ["integer", "string"], "minimum": least, "maximum": most}
    return checked_by(lambda value: whole_value(value, least, most), schema)


def one_of(choices: tuple[str, ...]) -> tuple[Any, Any]:
    return checked_by(lambda value: choice(value, choices), {"enum": list(choices)})


def _to_positive(value: object) -> float:
    if (number := to_float(computed(value))) <= 0:
        raise InputError(f"must be above 0, not {number}")
    return number


Seed = Annotated[int, *whole_number(0, limits.SEED)]
Positive = Annotated[float, *checked_by(_to_positive, NUMBER_SCHEMA)]
Switch = Annotated[bool, *checked_by(to_switch, {"type": "boolean"})]
