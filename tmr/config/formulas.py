"""A key of a sweep whose value is arithmetic in other keys."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from tmr import limits
from tmr.errors import InputError, named, quote
from tmr.parsing.arithmetic import Expression, parse_expression
from tmr.parsing.numbers import ROUNDING, is_number, to_float, to_integer

_NO_NAMES = re.compile(r"[+-]?\.?(nan|inf|infinity)|true|false|yes|no|on|off|null|none", re.I)


@dataclass(frozen=True)
class Formula:
    expression: Expression
    spec: Any  # clean, and parses to this formula again
    rounding: Callable[[Fraction], int] | None = None  # for a whole number
    is_over_n: bool = False  # even if it does not name n

    @property
    def names(self) -> tuple[str, ...]:
        names = self.expression.names
        return (*names, "n") if self.is_over_n and "n" not in names else names

    def __str__(self) -> str:
        if isinstance(self.spec, Mapping):
            return f"{self.spec['per_cell']:,} n"
        return f"{self.spec:,}" if isinstance(self.spec, int) else self.spec

    def value(self, values: Mapping[str, float]) -> float:
        """
        >>> step_limit({"per_cell": 2.15}).value({"n": 149})
        321
        >>> step_limit("d * n").value({"d": 10 / 21, "n": 21})
        10
        """
        if self.rounding is None:
            return self.expression.value(values)
        exact = self.expression.exact(values)
        # As in `cells_of`, what is whole but for the rounding of floats counts as whole.
        whole = round(exact)
        if whole != exact and abs(exact - whole) > max(
            whole / 2**49, values.get("n", 1) * ROUNDING
        ):
            whole = self.rounding(exact)
        if whole < 0:
            raise InputError(f"{quote(self.spec)} is {whole}, and must be at least 0")
        if whole > limits.STEPS:
            raise InputError(f"{quote(self.spec)} is past the limit of {limits.STEPS:,}")
        return whole


def arithmetic_in(spec: object) -> Expression | None:
    """None for a plain number, and for what looks more like a faulty number than arithmetic."""
    if not isinstance(spec, str) or is_number(text := spec.strip()):
        return None
    if _NO_NAMES.fullmatch(text) or not re.search(r"^[A-Za-z_]|[*/^(]|.[+-]|[0-9] ?n$", text):
        return None
    return parse_expression(text)


def computed(spec: object) -> object:
    """The value of arithmetic without names, such as 2**24. Anything else is left as it is."""
    expression = arithmetic_in(spec)
    if expression is None:
        return spec
    if expression.names:
        raise InputError(f"expected a finite number, not {quote(spec)}")
    return expression.value({})


def whole_value(spec: object, least: int, most: int) -> int:
    """A whole number in least..most, which may be written as arithmetic without names.

    >>> whole_value("2**62 + 1", 0, 2**63)
    4611686018427387905
    """
    if (expression := arithmetic_in(spec)) and not expression.names:
        exact = expression.exact({})
        spec = exact.numerator if exact.denominator == 1 else float(exact)
    return to_integer(spec, least, most)


def step_limit(spec: Any) -> Formula:
    if isinstance(spec, Mapping) and list(spec) == ["per_cell"]:
        with named("per_cell"):
            if (factor := to_float(computed(spec["per_cell"]))) <= 0:
                raise InputError(f"must be above 0, not {factor:g}")
        text = f"{factor!r} * n"
        spec = {"per_cell": int(factor) if factor.is_integer() else factor}
    elif isinstance(spec, Mapping):
        raise InputError(
            f"expected a number, a list, a range, arithmetic or {{per_cell: k}}, not {quote(spec)}"
        )
    elif expression := arithmetic_in(spec):
        text = spec = expression.text
    else:
        text = str(spec := to_integer(spec, 0, limits.STEPS))
    return Formula(parse_expression(text), spec, math.ceil, is_over_n=True)
