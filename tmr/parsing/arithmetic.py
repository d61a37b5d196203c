"""Plain arithmetic in names, evaluated without `eval`, and to the same value on any CPU.

It is exact in fractions. Roots and logarithms come from `decimal`, which uses only integers.
"""

import ast
import decimal
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache

from tmr import limits
from tmr.errors import InputError, quote
from tmr.parsing.numbers import to_decimal, to_float

PRECISE = decimal.Context(
    prec=50,
    rounding=decimal.ROUND_HALF_EVEN,
    Emin=-9999,
    Emax=9999,
    traps=[decimal.Overflow, decimal.InvalidOperation, decimal.DivisionByZero],
)
_MOST_BITS = 100_000


@dataclass(frozen=True)
class Expression:
    """
    >>> parse_expression("1 - 2*p").value({"p": 0.35})
    0.3
    >>> parse_expression("c / sqrt(n)").value({"c": 3, "n": 100})
    0.3
    """

    text: str
    names: tuple[str, ...]
    tree: ast.expr = field(compare=False, repr=False)

    def exact(self, values: Mapping[str, float]) -> Fraction:
        try:
            result = _evaluate(self.tree, values)
            float(result)
        except ZeroDivisionError:
            raise InputError(f"{quote(self.text)} divides by zero") from None
        except (OverflowError, decimal.Overflow):
            raise InputError(f"{quote(self.text)} is too large to compute") from None
        return result

    def value(self, values: Mapping[str, float]) -> float:
        """Rounded once, so that equal expressions give equal floats."""
        return float(self.exact(values)) + 0.0


def parse_expression(entry: object) -> Expression:
    text = entry.strip() if isinstance(entry, str) else repr(to_float(entry))
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"an entry is past the limit of {limits.EXPRESSION_LENGTH} characters")
    return _parse(text)


@lru_cache(maxsize=1024)
def _parse(text: str) -> Expression:
    if re.fullmatch(r"[0-9,]+", text):
        to_decimal(text)
    refusal = InputError(
        f"{quote(text)} is not plain arithmetic: use numbers, names, + - * / ** ( ), sqrt and log"
    )
    if "^" in text:
        try:
            _parse(power := text.replace("^", "**"))
        except InputError:
            raise refusal from None
        raise InputError(f"{quote(text)} is not plain arithmetic: for a power, write {power}")
    if not re.fullmatch(r"[A-Za-z0-9_.+\-*/() ]+", text):
        raise refusal
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(text, mode="eval").body
    except SyntaxError:
        raise refusal from None

    def names_in(node: ast.expr) -> list[str]:
        match node:
            case ast.Name(name):
                return [name]
            case ast.Constant(value) if type(value) in (int, float):
                to_float(text[node.col_offset : node.end_col_offset])
                return []
            case ast.UnaryOp(ast.UAdd() | ast.USub(), operand):
                return names_in(operand)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return names_in(left) + names_in(right)
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return names_in(argument)
        raise refusal

    return Expression(text, tuple(dict.fromkeys(names_in(tree))), tree)


def _evaluate(node: ast.expr, values: Mapping[str, float]) -> Fraction:
    match node:
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_evaluate(left, values), _evaluate(right, values))
        case ast.Name(name):
            return as_written(values[name])
        case ast.Constant(value):
            return as_written(value)
        case ast.UnaryOp(sign, operand):
            return (-1 if isinstance(sign, ast.USub) else 1) * _evaluate(operand, values)
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    return _FUNCTIONS[node.func.id](_evaluate(node.args[0], values))


@lru_cache(maxsize=2**14, typed=True)
def as_written(number: float) -> Fraction:
    """A float counts as its shortest decimal form."""
    return Fraction(repr(number))


def to_precise(number: Fraction) -> decimal.Decimal:
    return PRECISE.divide(number.numerator, number.denominator)


def _power(base: Fraction, exponent: Fraction) -> Fraction:
    if abs(exponent) * (base.numerator.bit_length() + base.denominator.bit_length()) > _MOST_BITS:
        raise OverflowError
    return base**exponent.numerator if exponent.denominator == 1 else _root(base, exponent)


@lru_cache(maxsize=2**14)
def _root(base: Fraction, exponent: Fraction = Fraction(1, 2)) -> Fraction:
    if base < 0:
        raise InputError("a negative number has no root")
    if base == 0 and exponent < 0:
        raise ZeroDivisionError
    if exponent.denominator == 2:
        return Fraction(PRECISE.sqrt(to_precise(base))) ** exponent.numerator
    return Fraction(PRECISE.power(to_precise(base), to_precise(exponent)))


@lru_cache(maxsize=2**14)
def _log(number: Fraction) -> Fraction:
    if number <= 0:
        raise InputError("only a number above 0 has a logarithm")
    return Fraction(PRECISE.ln(to_precise(number)))


_OPERATORS: dict[type, Callable[[Fraction, Fraction], Fraction]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
}
_FUNCTIONS: dict[str, Callable[[Fraction], Fraction]] = {"sqrt": _root, "log": _log}
