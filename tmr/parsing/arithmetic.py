"""Plain arithmetic in names, evaluated without `eval`, and to the same value on any CPU.

It is exact in fractions. Roots, logarithms and exponentials come from `decimal`, which uses only
integers.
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
from typing import Any

from tmr import limits
from tmr.automaton.shares import ROUNDING
from tmr.errors import InputError, quote
from tmr.parsing.numbers import to_decimal, to_float

PRECISE = decimal.Context(
    prec=50,
    rounding=decimal.ROUND_HALF_EVEN,
    Emin=-9999,
    Emax=9999,
    traps=[decimal.Overflow, decimal.InvalidOperation, decimal.DivisionByZero],
)
_WIDE = PRECISE.copy()
_WIDE.Emin = -(10**17)
_WIDE.Emax = 10**17
_MOST_BITS_OF_A_POWER = 100_000
# Up to this, e^x is kept as a fraction. It is far beyond floats, so that 1/(1 + e^x) still works.
_LARGEST_EXPONENT = 2000
_RELATIVE_ROUNDING_BITS = 49  # a few roundings of a float leave so many of its bits right
_ALLOWED_CHARACTERS = re.compile(r"[A-Za-z0-9_.+\-*/() ]+")


@dataclass(frozen=True)
class Expression:
    """A piece of arithmetic that has been checked, and can be evaluated at values of its names.

    >>> parse_expression("1 - 2*p").value({"p": 0.35})
    0.3
    >>> parse_expression("c / sqrt(n)").value({"c": 3, "n": 100})
    0.3
    """

    text: str
    names: tuple[str, ...]  # each once, in the order of the text
    tree: ast.expr = field(compare=False, repr=False)

    def exact(self, values: Mapping[str, float]) -> Fraction:
        """Return the result as a fraction. Refuse one that is too large for a float."""
        try:
            result = self._result(values)
            float(result)  # only to see whether it overflows
        except ZeroDivisionError:
            raise InputError(f"{quote(self.text)} divides by zero") from None
        except (OverflowError, decimal.Overflow):
            raise InputError(f"{quote(self.text)} is too large to compute") from None
        except decimal.InvalidOperation:
            raise InputError(f"{quote(self.text)} has no value") from None
        return result

    def _result(self, values: Mapping[str, float]) -> Fraction:
        try:
            return _evaluate(self.tree, values)
        except _HugeExponentError:
            with decimal.localcontext(_WIDE):
                return Fraction(float(_evaluate_widely(self.tree, values)))

    def normal_form(self, values: Mapping[str, float]) -> str:
        """Return one text for all spellings that differ in spaces, brackets or names of values.

        Stored keys hold it, so it must never change.

        >>> parse_expression("(1 - q)*exp(x)").normal_form({"q": 0.5})
        '((1.0-0.5)*exp(x))'
        """
        return _normal_form(self.tree, values)

    def value(self, values: Mapping[str, float]) -> float:
        """Return the result, rounded just once, so that equal expressions give equal floats."""
        return float(self.exact(values)) + 0.0  # the sum turns −0 into 0


def rounded(exact: Fraction, rounding: Callable[[Fraction], int], n: float) -> int:
    """Return a whole number. One that is missed only by the rounding of floats is taken as met.

    n is the number of cells, by which a share may have been multiplied: see `cells_of`.
    """
    nearest = round(exact)
    if nearest == exact:
        return nearest
    tolerance = max(nearest / 2**_RELATIVE_ROUNDING_BITS, n * ROUNDING)
    return nearest if abs(exact - nearest) <= tolerance else rounding(exact)


def parse_expression(entry: object) -> Expression:
    """Return the expression that a text or a number stands for."""
    text = entry.strip() if isinstance(entry, str) else repr(to_float(entry))
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"an entry is past the limit of {limits.EXPRESSION_LENGTH} characters")
    return _parse(text)


@lru_cache(maxsize=1024)
def _parse(text: str) -> Expression:
    if re.fullmatch(r"[0-9,]+", text):
        to_decimal(text)  # it has better messages for a comma and for a leading zero
    if "^" in text:
        raise _refusal_of_caret(text)
    if not _ALLOWED_CHARACTERS.fullmatch(text):
        raise _refusal(text)
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(text, mode="eval").body
    except SyntaxError:
        if re.search(r"\blambda\b", text):  # the usual name of a rate
            raise InputError(f"{quote(text)}: the name `lambda` is taken: use `lam`") from None
        raise _refusal(text) from None
    distinct_names = tuple(dict.fromkeys(_checked_names(tree, text)))
    return Expression(text, distinct_names, tree)


def _checked_names(node: ast.expr, text: str) -> list[str]:
    """Return the names in a node of the text's tree. Refuse all that is not plain arithmetic."""
    match node:
        case ast.Name(name):
            return [name]
        case ast.Constant(value) if type(value) in (int, float):
            to_float(text[node.col_offset : node.end_col_offset])  # refuses 0x10 or 1e999
            return []
        case ast.UnaryOp(ast.UAdd() | ast.USub(), operand):
            return _checked_names(operand, text)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _checked_names(left, text) + _checked_names(right, text)
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _checked_names(argument, text)
    raise _refusal(text)


def _refusal(text: str) -> InputError:
    return InputError(
        f"{quote(text)} is not plain arithmetic: use numbers, names, + - * / ** ( ), "
        "sqrt, log, exp and tanh"
    )


def _refusal_of_caret(text: str) -> InputError:
    """Return the error for a text with `^`. It advises `**`, if that would mend the text."""
    mended = text.replace("^", "**")
    try:
        _parse(mended)
    except InputError:
        return _refusal(text)
    return InputError(f"{quote(text)} is not plain arithmetic: for a power, write {mended}")


def _evaluate(node: ast.expr, values: Mapping[str, float]) -> Fraction:
    """Return the value of a node that `_checked_names` has accepted."""
    match node:
        case ast.BinOp(left, sign, right):
            operation = _OPERATORS[type(sign)]
            return operation(_evaluate(left, values), _evaluate(right, values))
        case ast.Name(name):
            return as_written(values[name])
        case ast.Constant(value):
            return as_written(value)
        case ast.UnaryOp(ast.USub(), operand):
            return -_evaluate(operand, values)
        case ast.UnaryOp(ast.UAdd(), operand):
            return _evaluate(operand, values)
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    function = _FUNCTIONS[node.func.id]
    return function(_evaluate(node.args[0], values))


def _evaluate_widely(node: ast.expr, values: Mapping[str, float]) -> decimal.Decimal:
    """Return what `_evaluate` would, in decimals, which hold far larger and smaller numbers."""
    match node:
        case ast.BinOp(left, sign, right):
            operation: Any = operator.pow if isinstance(sign, ast.Pow) else _OPERATORS[type(sign)]
            return operation(_evaluate_widely(left, values), _evaluate_widely(right, values))
        case ast.UnaryOp(ast.USub(), operand):
            return -_evaluate_widely(operand, values)
        case ast.UnaryOp(ast.UAdd(), operand):
            return _evaluate_widely(operand, values)
        case ast.Call(ast.Name(name), [argument]):
            return _WIDE_FUNCTIONS[name](_evaluate_widely(argument, values))
    return to_precise(_evaluate(node, values))


def _normal_form(node: ast.expr, values: Mapping[str, float]) -> str:
    match node:
        case ast.BinOp(left, sign, right):
            operands = [_normal_form(left, values), _normal_form(right, values)]
            return f"({_SIGNS[type(sign)].join(operands)})"
        case ast.UnaryOp(ast.USub(), operand):
            return f"(-{_normal_form(operand, values)})"
        case ast.UnaryOp(ast.UAdd(), operand):
            return _normal_form(operand, values)
        case ast.Call(ast.Name(name), [argument]):
            return f"{name}({_normal_form(argument, values)})"
        case ast.Name(name) if name not in values:
            return name
    number = float(_evaluate(node, values))
    return f"(-{-number!r})" if number < 0 else repr(number)


@lru_cache(maxsize=2**14, typed=True)
def as_written(number: float) -> Fraction:
    """Return the fraction that a float's shortest decimal form stands for, so 3/10 for 0.3."""
    return Fraction(repr(number))


def to_precise(number: Fraction) -> decimal.Decimal:
    """Return the fraction, rounded to the digits of `PRECISE`."""
    return PRECISE.divide(number.numerator, number.denominator)


def _power(base: Fraction, exponent: Fraction) -> Fraction:
    bits_of_base = base.numerator.bit_length() + base.denominator.bit_length()
    if abs(exponent) * bits_of_base > _MOST_BITS_OF_A_POWER:
        raise OverflowError
    if exponent.denominator == 1:
        return base**exponent.numerator
    return _root(base, exponent)


@lru_cache(maxsize=2**14)
def _root(base: Fraction, exponent: Fraction = Fraction(1, 2)) -> Fraction:
    """Return a power whose exponent is no whole number. By default it is the square root."""
    if base < 0:
        raise InputError("a negative number has no root")
    if base == 0 and exponent < 0:
        raise ZeroDivisionError
    if exponent.denominator == 2:
        square_root = Fraction(PRECISE.sqrt(to_precise(base)))
        return square_root**exponent.numerator
    return Fraction(PRECISE.power(to_precise(base), to_precise(exponent)))


@lru_cache(maxsize=2**14)
def _log(number: Fraction) -> Fraction:
    if number <= 0:
        raise InputError("only a number above 0 has a logarithm")
    return Fraction(PRECISE.ln(to_precise(number)))


class _HugeExponentError(Exception):
    """An exponential is too large, or too near to 0, to be worked with as a fraction."""


@lru_cache(maxsize=2**14)
def _exp(number: Fraction) -> Fraction:
    if abs(number) > _LARGEST_EXPONENT:
        raise _HugeExponentError
    return Fraction(PRECISE.exp(to_precise(number)))


@lru_cache(maxsize=2**14)
def _tanh(number: Fraction) -> Fraction:
    return Fraction(_precise_tanh(to_precise(number)))


def _precise_tanh(number: decimal.Decimal) -> decimal.Decimal:
    if number.adjusted() < -PRECISE.prec:  # then it is the number itself, to all digits
        return number
    with decimal.localcontext(_WIDE, prec=2 * PRECISE.prec):  # near 0, half the digits cancel
        decayed = (-2 * min(abs(number), decimal.Decimal(_LARGEST_EXPONENT))).exp()
        return PRECISE.divide(1 - decayed, 1 + decayed).copy_sign(number)


_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_OPERATORS: dict[type, Callable[[Fraction, Fraction], Fraction]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
}
_FUNCTIONS: dict[str, Callable[[Fraction], Fraction]] = {
    "sqrt": _root,
    "log": _log,
    "exp": _exp,
    "tanh": _tanh,
}
_WIDE_FUNCTIONS: dict[str, Callable[[decimal.Decimal], decimal.Decimal]] = {
    "sqrt": decimal.Decimal.sqrt,
    "log": decimal.Decimal.ln,
    "exp": decimal.Decimal.exp,
    "tanh": _precise_tanh,
}
