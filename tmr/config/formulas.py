"""Arithmetic in the value of a key: a constant like `2**24`, or a formula like `2*n**2`."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from tmr import limits
from tmr.automaton.settings import choice_settings
from tmr.errors import InputError, named, quote
from tmr.parsing.arithmetic import Expression, parse_expression, rounded
from tmr.parsing.numbers import is_number, to_float, to_integer

# Words that look like names, but are meant as values.
_VALUE_WORDS = re.compile(r"[+-]?\.?(nan|inf|infinity)|true|false|yes|no|on|off|null|none", re.I)
# These keys take a word, unless arithmetic uses their name, which makes them the user's own.
_WORDS_THAT_YIELD = {"task"} | {
    name for name, setting in choice_settings().items() if not setting.is_reserved
}
_SIGN_OF_ARITHMETIC = re.compile(
    r"^[A-Za-z_]"  # a name at the beginning
    r"|[*/^(]"  # an operator or a bracket
    r"|.[+-]"  # a plus or a minus that is not the number's sign
    r"|[0-9] ?n$"  # a multiple of n, like 2n
)


@dataclass(frozen=True)
class Formula:
    """The value of a key, as arithmetic in other keys."""

    expression: Expression
    spec: Any  # the key in one clean spelling, which parses to this formula again
    rounding: Callable[[Fraction], int] | None = None  # if the key takes a whole number
    is_over_n: bool = False  # it has a value for each n, even if it does not name n

    @property
    def names(self) -> tuple[str, ...]:
        """The keys on which the value depends."""
        names = self.expression.names
        if self.is_over_n and "n" not in names:
            return (*names, "n")
        return names

    def __str__(self) -> str:
        if isinstance(self.spec, Mapping):
            return f"{self.spec['per_cell']:,} n"
        if isinstance(self.spec, int):
            return f"{self.spec:,}"
        return self.spec

    def value(self, values: Mapping[str, float]) -> float:
        """Return the result for these values of the `names`.

        >>> step_limit({"per_cell": 2.15}).value({"n": 149})
        321
        >>> step_limit("d * n").value({"d": 10 / 21, "n": 21})
        10
        """
        if self.rounding is None:
            return self.expression.value(values)
        whole = rounded(self.expression.exact(values), self.rounding, values.get("n", 1))
        if whole < 0:
            raise InputError(f"{quote(self.spec)} is {whole}, and must be at least 0")
        if whole > limits.STEPS:
            raise InputError(f"{quote(self.spec)} is past the limit of {limits.STEPS:,}")
        return whole


def arithmetic_in(spec: object) -> Expression | None:
    """Return the arithmetic that a value holds, if any.

    It is None for a plain number, and for what looks more like a faulty number than arithmetic.
    """
    if not isinstance(spec, str):
        return None
    text = spec.strip()
    if is_number(text) or _VALUE_WORDS.fullmatch(text):
        return None
    if not _SIGN_OF_ARITHMETIC.search(text):
        return None
    return parse_expression(text)


def names_in_arithmetic(keys: Mapping[str, Any], parameters: Collection[str]) -> set[str]:
    """Return the names that are used by those of a sweep's keys that are arithmetic.

    The value of a key such as `update` is a word, though it may look like a difference. A rule's
    parameter of that name takes arithmetic, as any other does.

    >>> sorted(names_in_arithmetic({"eta": "c/n", "update": "odd-first", "shape": ["L", 4]}, []))
    ['L', 'c', 'n']
    """
    take_words = {"rule", "initial", "start", "readout", "task", "exact", *choice_settings()}
    values: list[Any] = []
    words = {}
    for key, value in keys.items():
        if key == "shape" and not isinstance(value, str):
            values += np.atleast_1d(np.asarray(value, object)).tolist()
        elif key in parameters or key not in take_words:
            values.append(value)
        else:
            words[key] = value
    names: set[str] = set()
    while values:
        expression = arithmetic_in(values.pop())
        for name in expression.names if expression else ():
            names.add(name)
            if name in _WORDS_THAT_YIELD and name in words:
                values.append(words.pop(name))
    return names


def computed(spec: object) -> object:
    """Return the value of arithmetic without names, such as 2**24.

    Arithmetic with names is refused, and anything else is left as it is.
    """
    expression = arithmetic_in(spec)
    if expression is None:
        return spec
    if expression.names:
        raise InputError(f"expected a finite number, not {quote(spec)}")
    return expression.value({})


def whole_value(spec: object, least: int, most: int) -> int:
    """Read a whole number in least..most, which may be written as arithmetic without names.

    >>> whole_value("2**62 + 1", 0, 2**63)
    4611686018427387905
    """
    expression = arithmetic_in(spec)
    if expression is None or expression.names:
        return to_integer(spec, least, most)
    exact = expression.exact({})
    number = exact.numerator if exact.denominator == 1 else float(exact)
    return to_integer(number, least, most)


def step_limit(spec: Any) -> Formula:
    """Read a `max_steps` that is a number, arithmetic or `{per_cell: k}`. It is rounded up."""
    if isinstance(spec, Mapping):
        factor = _steps_per_cell(spec)
        clean_spec = {"per_cell": int(factor) if factor.is_integer() else factor}
        return _step_limit_formula(f"{factor!r} * n", clean_spec)
    expression = arithmetic_in(spec)
    if expression:
        return _step_limit_formula(expression.text, expression.text)
    steps = to_integer(spec, 0, limits.STEPS)
    return _step_limit_formula(str(steps), steps)


def _steps_per_cell(spec: Mapping[str, Any]) -> float:
    """Return the k of `{per_cell: k}`."""
    if list(spec) != ["per_cell"]:
        raise InputError(
            f"expected a number, a list, a range, arithmetic or {{per_cell: k}}, not {quote(spec)}"
        )
    with named("per_cell"):
        factor = to_float(computed(spec["per_cell"]))
        if factor <= 0:
            raise InputError(f"must be above 0, not {factor:g}")
    return factor


def _step_limit_formula(text: str, spec: Any) -> Formula:
    return Formula(parse_expression(text), spec, rounding=math.ceil, is_over_n=True)
