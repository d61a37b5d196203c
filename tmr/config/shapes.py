"""The key `shape`: one to three lengths, each a number or arithmetic in the user's names."""

from fractions import Fraction
from typing import Annotated, Any, NamedTuple

from tmr import limits
from tmr.config.base import NUMBER_SCHEMA, checked_by
from tmr.config.formulas import Formula, arithmetic_in, computed
from tmr.errors import InputError, quote
from tmr.parsing.arithmetic import parse_expression
from tmr.parsing.numbers import to_integer

_MOST_AXES = 3
# Keys that give the lattice's size, or may follow from it. A length cannot use their names.
_TAKEN_NAMES = ("n", "side", "shape", "ell", "density", "max_steps")


class Shape(NamedTuple):
    """The length of each axis of a lattice."""

    lengths: dict[str, Formula]  # under names that no user can write: shape[0], shape[1], …
    spec: list[Any]  # the key in one clean spelling, which parses to this shape again


def to_shape(spec: Any) -> Shape:
    """Read the key `shape`.

    >>> to_shape(["21", "2*L"]).spec
    [21, '2*L']
    """
    if isinstance(spec, Shape):
        return spec
    entries = _first_entries(spec)
    if not 1 <= len(entries) <= _MOST_AXES:
        raise InputError(
            f"expected one to three lengths, like [21, 25] or [L, L, L], not {quote(spec)}"
        )
    if any(_is_list_or_range(entry) for entry in entries):
        raise InputError(
            "each length is a number or arithmetic. To sweep the size, write `shape: [L, L]` "
            "and give `L` the values"
        )
    lengths = {f"shape[{axis}]": _to_length(entry) for axis, entry in enumerate(entries)}
    return Shape(lengths, spec=[length.spec for length in lengths.values()])


def entries_and_names(spec: Any) -> tuple[list[Any], set[str]]:
    """Return the lengths of an unchecked `shape` as written, and the set of those that are text.

    A name in that set is a length by itself, and so takes whole numbers.
    """
    entries = _first_entries(spec)[:_MOST_AXES]
    texts = {entry.strip() for entry in entries if isinstance(entry, str)}
    return entries, texts


def _first_entries(spec: Any) -> list[Any]:
    """Return enough entries of a list or an array to tell that it is too long. Others have none."""
    if hasattr(spec, "__array__"):
        spec = spec.__array__().tolist()
    if isinstance(spec, list | tuple | range):
        return list(spec[: _MOST_AXES + 1])
    return []


def _is_list_or_range(entry: Any) -> bool:
    return bool(_first_entries(entry)) or isinstance(entry, dict)


def _to_length(spec: object) -> Formula:
    """Read one length. A plain number becomes a formula without names."""
    expression = arithmetic_in(spec)
    if expression is None or not expression.names:
        length = to_integer(computed(spec), 1, limits.CELLS)
        return Formula(parse_expression(str(length)), length, rounding=_refuse_fraction)
    for name in _TAKEN_NAMES:
        if name in expression.names:
            raise InputError(f"the name {name!r} is taken: choose another, such as L")
    return Formula(expression, expression.text, rounding=_refuse_fraction)


def _refuse_fraction(length: Fraction) -> int:
    raise InputError(f"a length is a whole number, and not {float(length):g}")


_SCHEMA = {"type": "array", "items": NUMBER_SCHEMA, "minItems": 1, "maxItems": _MOST_AXES}
ShapeKey = Annotated[Shape, *checked_by(to_shape, _SCHEMA)]
