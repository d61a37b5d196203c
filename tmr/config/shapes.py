"""The key `shape`: one to three lengths, each a number or arithmetic in the user's names."""

from fractions import Fraction
from typing import Annotated, Any, NamedTuple

from tmr import limits
from tmr.config.base import NUMBER_SCHEMA, checked_by
from tmr.config.formulas import Formula, arithmetic_in, computed
from tmr.errors import InputError, quote
from tmr.parsing.arithmetic import parse_expression
from tmr.parsing.numbers import to_integer


class Shape(NamedTuple):
    lengths: dict[str, Formula]  # under names that no user can write: shape[0], shape[1], …
    spec: list[Any]  # clean, and parses to this again


def to_shape(spec: Any) -> Shape:
    """
    >>> to_shape(["21", "2*L"]).spec
    [21, '2*L']
    """
    if isinstance(spec, Shape):
        return spec
    entries = _entries(spec)
    if not 1 <= len(entries) <= 3:
        raise InputError(
            f"expected one to three lengths, like [21, 25] or [L, L, L], not {quote(spec)}"
        )
    if any(_entries(entry) or isinstance(entry, dict) for entry in entries):
        raise InputError(
            "each length is a number or arithmetic. To sweep the size, write `shape: [L, L]` "
            "and give `L` the values"
        )
    lengths = {f"shape[{axis}]": _to_length(entry) for axis, entry in enumerate(entries)}
    return Shape(lengths, [length.spec for length in lengths.values()])


def entries_and_names(spec: Any) -> tuple[list[Any], set[str]]:
    """The lengths as written, and those that are just a name, and so take whole numbers."""
    entries = _entries(spec)[:3]
    return entries, {entry.strip() for entry in entries if isinstance(entry, str)}


def _entries(spec: Any) -> list[Any]:
    if hasattr(spec, "__array__"):
        spec = spec.__array__().tolist()
    return list(spec[:4]) if isinstance(spec, list | tuple | range) else []


def _to_length(spec: object) -> Formula:
    if (expression := arithmetic_in(spec)) and expression.names:
        for name in ("n", "side", "shape", "ell", "density", "max_steps"):
            if name in expression.names:
                raise InputError(f"the name {name!r} is taken: choose another, such as L")
        return Formula(expression, expression.text, _refuse_fraction)
    length = to_integer(computed(spec), 1, limits.CELLS)
    return Formula(parse_expression(str(length)), length, _refuse_fraction)


def _refuse_fraction(length: Fraction) -> int:
    raise InputError(f"a length is a whole number, and not {float(length):g}")


_SCHEMA = {"type": "array", "items": NUMBER_SCHEMA, "minItems": 1, "maxItems": 3}
ShapeKey = Annotated[Shape, *checked_by(to_shape, _SCHEMA)]
