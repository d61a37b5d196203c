"""The values of one key of a sweep: a number, a list or a range.

A range is `{start, stop, step}`, or `{start, stop, count}` with a linear or a log `spacing`. Its
values are the same on every machine, since they become part of the keys of stored points.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from tmr import limits
from tmr.config.base import NUMBER_SCHEMA, choice, unknown_key
from tmr.config.formulas import arithmetic_in, computed
from tmr.errors import InputError, named
from tmr.parsing.arithmetic import PRECISE, as_written, to_precise
from tmr.parsing.numbers import refuse_unbracketed_list, to_float, to_integer, widened

_NUMBER_KEYS = ["start", "stop", "step", "count"]
_RANGE_KEYS = [*_NUMBER_KEYS, "spacing"]
_SPACINGS = ("linear", "log")
_LAST_DIGITS = 3e-14  # far more than the relative error of numpy's spacings

AXIS_SCHEMA: dict[str, Any] = {
    "anyOf": [
        NUMBER_SCHEMA,
        {"type": "array", "items": NUMBER_SCHEMA, "minItems": 1},
        {
            "type": "object",
            "properties": {
                **dict.fromkeys(_NUMBER_KEYS, NUMBER_SCHEMA),
                "spacing": {"enum": list(_SPACINGS)},
            },
            "required": ["start", "stop"],
            "additionalProperties": False,
        },
    ]
}


@dataclass(frozen=True)
class Axis:
    """The sorted, distinct values of a key.

    An evenly spaced range is not expanded until its values are asked for.

    >>> real_axis({"start": 0.1, "stop": 0.3, "step": 0.1}).values()
    [0.1, 0.2, 0.3]
    >>> whole_axis({"start": 11, "stop": 1001, "count": 3, "spacing": "log"}).values()
    [11, 105, 1001]
    """

    numerators: range | list[Any]
    denominator: int | None  # None if the numerators are the values
    spec: Any  # the key in one clean spelling, which parses to this axis again

    def __len__(self) -> int:
        return len(self.numerators)

    def values(self) -> list[Any]:
        if self.denominator is None:
            return list(self.numerators)
        # Dividing two integers rounds once, so 3/10 is the float 0.3.
        return [numerator / self.denominator for numerator in self.numerators]

    def ends(self) -> "Axis":
        """Return the axis with only its least and its largest value."""
        return replace(self, numerators=sorted({self.numerators[0], self.numerators[-1]}))

    @property
    def least(self) -> float:
        return self.numerators[0] / (self.denominator or 1)

    @property
    def most(self) -> float:
        return self.numerators[-1] / (self.denominator or 1)

    @property
    def is_log(self) -> bool:
        return isinstance(self.spec, dict) and self.spec.get("spacing") == "log"


class _NumberKind(NamedTuple):
    """The kind of number that an axis holds."""

    read: Callable[[object], Any]  # reads and checks one value
    unit: int  # the default step of whole numbers; 0 for real ones

    @property
    def is_whole(self) -> bool:
        return self.unit != 0


def real_axis(spec: object, least: float = -math.inf, most: float = math.inf) -> Axis:
    """Read an axis of real numbers in least..most."""
    axis = _parse(spec, _NumberKind(lambda value: to_float(computed(value)), unit=0))
    if axis.least < least or axis.most > most:
        outlier = axis.least if axis.least < least else axis.most
        raise InputError(f"{outlier} is outside {least}..{most}")
    return axis


def unit_axis(spec: object) -> Axis:
    """Read an axis of real numbers in 0..1."""
    return real_axis(spec, 0, 1)


def whole_axis(spec: object, least: int = 0, most: int = limits.CELLS, unit: int = 1) -> Axis:
    """Read an axis of whole numbers in least..most.

    `unit` is the default `step` of a range. The values that a range with `count` makes are
    multiples of it.
    """
    return _parse(spec, _NumberKind(lambda value: to_integer(computed(value), least, most), unit))


def with_widened_shares(spec: Any, sizes: Sequence[int] | None = None) -> Any:
    """Return the spec with each share ℓ/n that is in single precision as the double ℓ/n.

    Such a share would otherwise lose a cell where it is multiplied by n, one of the `sizes`.
    """
    if hasattr(spec, "__array__"):
        spec = list(np.atleast_1d(spec))
    if isinstance(spec, list | tuple):
        return [widened(value, sizes) for value in spec]
    return widened(spec, sizes)


def sorted_distinct(values: np.ndarray) -> np.ndarray:
    """Return what `numpy.unique` does, which takes seconds for millions of integers."""
    values = np.sort(values)
    is_new = np.r_[True, values[1:] != values[:-1]]
    return values[is_new]


def _parse(spec: Any, kind: _NumberKind) -> Axis:
    if isinstance(spec, Mapping):
        return _parse_range(spec, kind)
    listed = _as_collection(spec)
    if not listed:
        raise InputError("the list is empty")
    _check_length(len(listed))
    values = sorted({kind.read(value) for value in listed})
    return Axis(values, denominator=None, spec=values)


def _as_collection(spec: Any) -> Any:
    """Return the values of an array, a list or a single number, still unread."""
    if hasattr(spec, "__array__"):
        return list(np.atleast_1d(spec))
    if isinstance(spec, list | tuple | range | set):
        return spec
    refuse_unbracketed_list(spec)
    return [spec]


def _check_length(count: int) -> None:
    if count > limits.GRID_POINTS:
        raise InputError(f"the number of values is past the limit of {limits.GRID_POINTS:,}")


def _parse_range(spec: Mapping[str, object], kind: _NumberKind) -> Axis:
    _check_range_keys(spec)
    with named("spacing"):
        is_log = choice(spec.get("spacing", "linear"), _SPACINGS) == "log"
    is_counted = is_log or "count" in spec
    given = dict(spec)
    if kind.is_whole:
        given.setdefault("step", kind.unit)

    clean: dict[str, Any] = {}
    for key in ("start", "stop", "count" if is_counted else "step"):
        with named(key):
            clean[key] = _read_range_key(key, given, kind)
    exact = {key: as_written(value) for key, value in clean.items()}
    if not kind.is_whole:
        _keep_arithmetic_exact(given, exact, clean)

    start = exact["start"]
    stop = exact["stop"]
    if is_counted:
        if is_log:
            clean["spacing"] = "log"
        return _counted_axis(min(start, stop), max(start, stop), kind, clean)
    if stop < start:
        raise InputError(f"the range never ends: stop {clean['stop']} is below its start")
    count = (stop - start) // exact["step"] + 1
    return _stepped_axis(start, exact["step"], count, kind, clean)


def _check_range_keys(spec: Mapping[str, object]) -> None:
    for key in spec:
        if key not in _RANGE_KEYS:
            raise InputError(f"{key}: {unknown_key(key, _RANGE_KEYS)}")
    if "count" in spec and "step" in spec:
        raise InputError("a range takes `step` or `count`, and not both")


def _read_range_key(key: str, given: Mapping[str, object], kind: _NumberKind) -> Any:
    """Return the number under a key that the range needs."""
    if key not in given:
        alternative = ", or `count`" if key == "step" else ""
        raise InputError(f"a range needs this key{alternative}")
    value = given[key]
    if key == "count":
        return to_integer(value, 1, limits.GRID_POINTS)
    if key == "step" and to_float(computed(value)) <= 0:
        raise InputError(f"must be above 0, or the range never ends; it is {value}")
    return kind.read(value)


def _keep_arithmetic_exact(
    given: Mapping[str, object], exact: dict[str, Fraction], clean: dict[str, Any]
) -> None:
    """Where a key was given as arithmetic, replace its rounded value in `exact` and `clean`.

    Only then do steps of 1/21 reach 1.
    """
    for key in exact:
        written = given[key]
        if isinstance(written, Fraction):
            written = str(written)
        expression = arithmetic_in(written)
        if expression:
            exact[key] = expression.exact({})
            clean[key] = expression.text


def _stepped_axis(
    start: Fraction, step: Fraction, count: int, kind: _NumberKind, spec: dict[str, Any]
) -> Axis:
    """Return the axis of `count` values, `step` apart, as numerators over one denominator."""
    _check_length(count)
    last = start + (count - 1) * step
    largest = max(abs(start), abs(last))
    if not kind.is_whole and count > 1 and step < math.ulp(float(largest)):
        raise InputError("step: too small to tell the values apart")
    denominator = math.lcm(start.denominator, step.denominator)
    first = int(start * denominator)
    stride = int(step * denominator)
    numerators = range(first, first + count * stride, stride)
    return Axis(numerators, None if kind.is_whole else denominator, spec)


def _counted_axis(low: Fraction, high: Fraction, kind: _NumberKind, spec: dict[str, Any]) -> Axis:
    """Return the axis of a range with `count`. Values that are equal once rounded count as one."""
    gaps = spec["count"] - 1
    is_log = "spacing" in spec
    if is_log and low <= 0:
        raise InputError(f"spacing: log needs both ends above 0, not {float(low):g}")
    if low == high:
        value = int(low) if kind.is_whole else float(low)
        return Axis([value], None, spec)
    if gaps == 0:
        raise InputError("count: must be at least 2, for the two ends")
    if kind.is_whole:
        return Axis(_whole_values(int(low), int(high), gaps, kind.unit, is_log), None, spec)
    if is_log:
        return Axis(_real_log_values(low, high, gaps), None, spec)
    return _stepped_axis(low, (high - low) / gaps, gaps + 1, kind, spec)


def _log_ratio(low: Fraction | int, high: Fraction | int, gaps: int) -> Decimal:
    """Return the ratio of two successive values of a log axis.

    Decimals give the same digits on every machine.
    """
    return PRECISE.power(to_precise(Fraction(high, low)), PRECISE.divide(1, gaps))


def _real_log_values(low: Fraction, high: Fraction, gaps: int) -> list[float]:
    ratios = itertools.repeat(_log_ratio(low, high, gaps), gaps)
    values = itertools.accumulate(ratios, PRECISE.multiply, initial=to_precise(low))
    return sorted(set(map(float, values)))


def _whole_values(low: int, high: int, gaps: int, unit: int, is_log: bool) -> list[int]:
    """Return values that are evenly spaced on either scale, and rounded to multiples of `unit`.

    If both ends are odd, the values are rounded to odd numbers instead.
    """
    remainder = 0
    if low % 2 == 1 and high % 2 == 1:
        unit = 2
        remainder = 1

    def in_units(value: Any) -> Any:
        """Return a number whose floor tells the nearest allowed value."""
        return (value - remainder) / unit + 0.5

    spaced = np.geomspace if is_log else np.linspace
    values = spaced(low, high, gaps + 1)
    units = in_units(values)

    # numpy's last digits depend on the machine, so a value that they could tip is worked out again.
    is_doubtful = np.abs(units - units.round()) < _LAST_DIGITS * values
    doubtful = np.flatnonzero(is_doubtful).tolist()
    if is_log:
        ratio = _log_ratio(low, high, gaps)
        for index in doubtful:
            units[index] = in_units(float(PRECISE.multiply(low, PRECISE.power(ratio, index))))
    else:
        for index in doubtful:
            units[index] = in_units((low * gaps + index * (high - low)) / gaps)

    rounded = np.floor(units).astype(np.int64) * unit + remainder
    return sorted_distinct(np.r_[low, rounded, high]).tolist()
