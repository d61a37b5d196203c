"""Plain arithmetic in named parameters, evaluated exactly and without `eval`."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from tmr import limits
from tmr.errors import InputError, quote
from tmr.numbers import to_decimal, to_float

_OPERATORS: dict[type, Callable[[Fraction, Fraction], Fraction]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.UAdd, ast.USub, ast.Pow, ast.Name, ast.Load, *_OPERATORS)
_MOST_BITS = 100_000


@dataclass(frozen=True)
class Expression:
    """One entry of a rule table.

    >>> parse_expression("1 - 2*p").value({"p": 0.35})
    0.3
    """

    text: str
    names: tuple[str, ...]
    tree: ast.expr = field(compare=False, repr=False)

    def value(self, parameters: Mapping[str, float]) -> float:
        """Compute in fractions and round once, so that equal entries give equal floats."""
        try:
            return float(_evaluate(self.tree, parameters))
        except ZeroDivisionError:
            raise InputError(f"{quote(self.text)} divides by zero") from None
        except OverflowError:
            raise InputError(f"{quote(self.text)} is too large to compute") from None


def parse_expression(entry: object) -> Expression:
    text = entry.strip() if isinstance(entry, str) else repr(to_float(entry))
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"an entry is past the limit of {limits.EXPRESSION_LENGTH} characters")
    if re.fullmatch(r"[0-9,]+", text):
        to_decimal(text)
    refusal = InputError(
        f"{quote(text)} is not plain arithmetic: use numbers, parameter names, + - * / ** and ( )"
    )
    if not re.fullmatch(r"[A-Za-z0-9_.+\-*/() ]+", text):
        raise refusal
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(text, mode="eval").body
    except SyntaxError:
        raise refusal from None
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            names.append((node.col_offset, node.id))
        elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
            to_float(ast.get_source_segment(text, node))
        elif not isinstance(node, _SYNTAX):
            raise refusal
    return Expression(text, tuple(dict.fromkeys(name for _, name in sorted(names))), tree)


def _evaluate(node: ast.expr, parameters: Mapping[str, float]) -> Fraction:
    if isinstance(node, ast.Constant):
        return Fraction(repr(node.value))
    if isinstance(node, ast.Name):
        return Fraction(repr(parameters[node.id]))
    if isinstance(node, ast.UnaryOp):
        operand = _evaluate(node.operand, parameters)
        return -operand if isinstance(node.op, ast.USub) else operand
    assert isinstance(node, ast.BinOp)
    left, right = _evaluate(node.left, parameters), _evaluate(node.right, parameters)
    if not isinstance(node.op, ast.Pow):
        return _OPERATORS[type(node.op)](left, right)
    if right.denominator != 1:
        raise InputError(f"an exponent must be a whole number, not {float(right)}")
    if abs(right) * (left.numerator.bit_length() + left.denominator.bit_length()) > _MOST_BITS:
        raise OverflowError
    return left**right.numerator
