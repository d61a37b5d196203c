"""The values of one key of a sweep: a number, a list or a range."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from tmr import limits
from tmr.config.base import NUMBER_SCHEMA, unknown_key
from tmr.errors import InputError, named
from tmr.numbers import to_float, to_integer

_RANGE_KEYS = ["start", "stop", "step"]
AXIS_SCHEMA: dict[str, Any] = {
    "anyOf": [
        NUMBER_SCHEMA,
        {"type": "array", "items": NUMBER_SCHEMA, "minItems": 1},
        {
            "type": "object",
            "properties": dict.fromkeys(_RANGE_KEYS, NUMBER_SCHEMA),
            "required": ["start", "stop"],
            "additionalProperties": False,
        },
    ]
}


@dataclass(frozen=True)
class Axis:
    """Sorted, distinct values. A range is not expanded until they are asked for.

    >>> real_axis({"start": 0.1, "stop": 0.3, "step": 0.1}).values()
    [0.1, 0.2, 0.3]
    """

    numerators: range | list[Any]
    denominator: int | None  # None if the numerators are the values
    spelling: Any  # clean, and parses to this axis again

    def __len__(self) -> int:
        return len(self.numerators)

    def values(self) -> list[Any]:
        if self.denominator is None:
            return list(self.numerators)
        # Dividing two integers rounds once, so 3/10 is the float 0.3.
        return [numerator / self.denominator for numerator in self.numerators]

    @property
    def least(self) -> float:
        return self.numerators[0] / (self.denominator or 1)

    @property
    def most(self) -> float:
        return self.numerators[-1] / (self.denominator or 1)


def real_axis(spelling: object) -> Axis:
    return _parse(spelling, to_float)


def unit_axis(spelling: object) -> Axis:
    axis = real_axis(spelling)
    if axis.least < 0 or axis.most > 1:
        raise InputError(f"{axis.least if axis.least < 0 else axis.most} is outside 0..1")
    return axis


def length_axis(spelling: object) -> Axis:
    return _parse(spelling, lambda value: to_integer(value, 0, limits.RING_SIZE))


def ring_size_axis(spelling: object) -> Axis:
    axis = length_axis(spelling)
    first = axis.numerators[:2] if isinstance(axis.numerators, range) else axis.numerators
    if even := [n for n in first if n % 2 == 0]:
        raise InputError(f"{even[0]} is even, and a ring needs an odd size to have a majority")
    return axis


def _parse(spelling: Any, read: Callable[[object], Any]) -> Axis:
    if isinstance(spelling, Mapping):
        return _parse_range(spelling, read)
    if hasattr(spelling, "__array__"):
        spelling = list(np.atleast_1d(spelling))
    elif not isinstance(spelling, list | tuple | range | set):
        spelling = [spelling]
    if not spelling:
        raise InputError("the list is empty")
    _check_length(len(spelling))
    values = sorted({read(value) for value in spelling})
    return Axis(values, None, values)


def _parse_range(spelling: Mapping[str, object], read: Callable[[object], Any]) -> Axis:
    for key in spelling:
        if key not in _RANGE_KEYS:
            raise InputError(f"{key}: {unknown_key(key, _RANGE_KEYS)}")
    is_real = read is to_float
    given = {**({} if is_real else {"step": 1}), **spelling}
    clean = {}
    for key in _RANGE_KEYS:
        with named(key):
            if key not in given:
                raise InputError("a range needs this key")
            if key == "step" and to_float(given[key]) <= 0:
                raise InputError(f"must be above 0, or the range never ends; it is {given[key]}")
            clean[key] = read(given[key])
    start, stop, step = (Fraction(repr(clean[key])) for key in _RANGE_KEYS)
    if stop < start:
        raise InputError(f"the range never ends: stop {clean['stop']} is below its start")
    _check_length(count := (stop - start) // step + 1)
    if is_real and count > 1 and step < math.ulp(float(max(abs(start), abs(stop)))):
        raise InputError("step: too small to tell the values apart")
    scale = math.lcm(start.denominator, step.denominator)
    first, stride = int(start * scale), int(step * scale)
    return Axis(range(first, first + count * stride, stride), scale if is_real else None, clean)


def _check_length(count: int) -> None:
    if count > limits.GRID_POINTS:
        raise InputError(f"the number of values is past the limit of {limits.GRID_POINTS:,}")
