"""The values of one key of a sweep: a number, a list or a range."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from tmr import limits
from tmr.config.base import NUMBER_SCHEMA, choice, unknown_key
from tmr.config.formulas import arithmetic_in, computed
from tmr.errors import InputError, named
from tmr.parsing.arithmetic import PRECISE, as_written, to_precise
from tmr.parsing.numbers import refuse_unbracketed_list, to_float, to_integer, widened

_NUMBER_KEYS = ["start", "stop", "step", "count"]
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
    """Sorted, distinct values. An evenly spaced range is not expanded until they are asked for.

    >>> real_axis({"start": 0.1, "stop": 0.3, "step": 0.1}).values()
    [0.1, 0.2, 0.3]
    >>> whole_axis({"start": 11, "stop": 1001, "count": 3, "spacing": "log"}).values()
    [11, 105, 1001]
    """

    numerators: range | list[Any]
    denominator: int | None  # None if the numerators are the values
    spec: Any  # clean, and parses to this axis again

    def __len__(self) -> int:
        return len(self.numerators)

    def values(self) -> list[Any]:
        if self.denominator is None:
            return list(self.numerators)
        # Dividing two integers rounds once, so 3/10 is the float 0.3.
        return [numerator / self.denominator for numerator in self.numerators]

    def ends(self) -> "Axis":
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


def real_axis(spec: object, least: float = -math.inf, most: float = math.inf) -> Axis:
    axis = _parse(spec, lambda value: to_float(computed(value)), unit=0)
    if axis.least < least or axis.most > most:
        outlier = axis.least if axis.least < least else axis.most
        raise InputError(f"{outlier} is outside {least}..{most}")
    return axis


def unit_axis(spec: object) -> Axis:
    return real_axis(spec, 0, 1)


def whole_axis(spec: object, least: int = 0, most: int = limits.CELLS, unit: int = 1) -> Axis:
    """The values that a range with `count` makes are multiples of `unit`."""
    return _parse(spec, lambda value: to_integer(computed(value), least, most), unit)


def with_widened_shares(spec: Any, sizes: Sequence[int] | None = None) -> Any:
    """Values in single precision would lose a cell where they are multiplied by n."""
    if hasattr(spec, "__array__"):
        spec = list(np.atleast_1d(spec))
    if isinstance(spec, list | tuple):
        return [widened(value, sizes) for value in spec]
    return widened(spec, sizes)


def _parse(spec: Any, read: Callable[[object], Any], unit: int) -> Axis:
    """`unit` is 0 for real numbers."""
    if isinstance(spec, Mapping):
        return _parse_range(spec, read, unit)
    if hasattr(spec, "__array__"):
        spec = list(np.atleast_1d(spec))
    elif not isinstance(spec, list | tuple | range | set):
        refuse_unbracketed_list(spec)
        spec = [spec]
    if not spec:
        raise InputError("the list is empty")
    _check_length(len(spec))
    values = sorted({read(value) for value in spec})
    return Axis(values, None, values)


def _parse_range(spec: Mapping[str, object], read: Callable[[object], Any], unit: int) -> Axis:
    for key in spec:
        if key not in (known := [*_NUMBER_KEYS, "spacing"]):
            raise InputError(f"{key}: {unknown_key(key, known)}")
    if "count" in spec and "step" in spec:
        raise InputError("a range takes `step` or `count`, and not both")
    with named("spacing"):
        is_log = choice(spec.get("spacing", "linear"), _SPACINGS) == "log"
    extent = "count" if "count" in spec or is_log else "step"
    given = {**({"step": unit} if unit else {}), **spec}
    clean: dict[str, Any] = {}
    for key in ("start", "stop", extent):
        with named(key):
            if key not in given:
                raise InputError("a range needs this key" + ", or `count`" * (key == "step"))
            if key == "step" and to_float(computed(given[key])) <= 0:
                raise InputError(f"must be above 0, or the range never ends; it is {given[key]}")
            is_count = key == "count"
            clean[key] = (
                to_integer(given[key], 1, limits.GRID_POINTS) if is_count else read(given[key])
            )
    exact = {key: as_written(value) for key, value in clean.items()}
    for key in () if unit else exact:
        written = str(given[key]) if isinstance(given[key], Fraction) else given[key]
        if expression := arithmetic_in(written):  # so that steps of 1/21 reach 1
            exact[key], clean[key] = expression.exact({}), expression.text
    start, stop = exact["start"], exact["stop"]
    if extent == "count":
        clean |= {"spacing": "log"} if is_log else {}
        return _counted(min(start, stop), max(start, stop), unit, clean)
    if stop < start:
        raise InputError(f"the range never ends: stop {clean['stop']} is below its start")
    step = exact["step"]
    return _stepped(start, step, (stop - start) // step + 1, unit, clean)


def _stepped(start: Fraction, step: Fraction, count: int, unit: int, clean: Any) -> Axis:
    _check_length(count)
    largest = max(abs(start), abs(start + (count - 1) * step))
    if not unit and count > 1 and step < math.ulp(float(largest)):
        raise InputError("step: too small to tell the values apart")
    scale = math.lcm(start.denominator, step.denominator)
    first, stride = int(start * scale), int(step * scale)
    return Axis(range(first, first + count * stride, stride), None if unit else scale, clean)


def _counted(low: Fraction, high: Fraction, unit: int, clean: dict[str, Any]) -> Axis:
    """Values that are equal once they are rounded count as one."""
    gaps, is_log = clean["count"] - 1, "spacing" in clean
    if is_log and low <= 0:
        raise InputError(f"spacing: log needs both ends above 0, not {float(low):g}")
    if low == high:
        return Axis([int(low) if unit else float(low)], None, clean)
    if not gaps:
        raise InputError("count: must be at least 2, for the two ends")
    if unit:
        return Axis(_whole_values(int(low), int(high), gaps, unit, is_log), None, clean)
    if not is_log:
        return _stepped(low, (high - low) / gaps, gaps + 1, unit, clean)
    ratios = itertools.repeat(_ratio(low, high, gaps), gaps)
    values = itertools.accumulate(ratios, PRECISE.multiply, initial=to_precise(low))
    return Axis(sorted(set(map(float, values))), None, clean)


def _ratio(low: Fraction | int, high: Fraction | int, gaps: int) -> Decimal:
    """Of two successive values of a log axis. Decimals give the same digits on every machine."""
    return PRECISE.power(to_precise(Fraction(high, low)), PRECISE.divide(1, gaps))


def _whole_values(low: int, high: int, gaps: int, unit: int, is_log: bool) -> list[int]:
    """Evenly spaced on either scale, and rounded to multiples of `unit`. Odd ends keep all odd."""
    shift = int(low % 2 == 1 and high % 2 == 1)
    unit = 2 if shift else unit
    values = np.geomspace(low, high, gaps + 1) if is_log else np.linspace(low, high, gaps + 1)
    places = (values - shift) / unit + 0.5

    # numpy's last digits depend on the machine, so a value that they could tip is worked out again.
    is_doubtful = np.abs(places - places.round()) < _LAST_DIGITS * values
    ratio = _ratio(low, high, gaps) if is_log else Decimal(1)
    for index in np.flatnonzero(is_doubtful).tolist():
        if is_log:
            value = float(PRECISE.multiply(low, PRECISE.power(ratio, index)))
        else:
            value = (low * gaps + index * (high - low)) / gaps
        places[index] = (value - shift) / unit + 0.5
    rounded = np.floor(places).astype(np.int64) * unit + shift
    return sorted_distinct(np.r_[low, rounded, high]).tolist()


def sorted_distinct(values: np.ndarray) -> np.ndarray:
    """As `numpy.unique`, which takes seconds for millions of integers."""
    values = np.sort(values)
    return values[np.r_[True, values[1:] != values[:-1]]]


def _check_length(count: int) -> None:
    if count > limits.GRID_POINTS:
        raise InputError(f"the number of values is past the limit of {limits.GRID_POINTS:,}")
