"""The chance that a nearly certain event fails.

In floats, 1 − 0.999999999999 is 9.99978e-13. So a number near 1 counts as the decimal that was
written, as it does in a config's arithmetic.
"""

from collections.abc import Iterable
from fractions import Fraction

from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.automaton.updates import Update
from tmr.parsing.arithmetic import as_written

_NEAR = 1e-6  # further from 1, a plain subtraction keeps ten digits


def complement(chance: float) -> float:
    """
    >>> complement(0.999999999999)
    1e-12
    """
    return float(1 - as_written(float(chance))) if _near_one([chance]) else 1 - chance


def flip_chances(update: Update) -> list[tuple[float, float]]:
    """For a 0 and for a 1, the chances that noise flips it, and that it does not."""
    if not _near_one([update.rise, update.fall, abs(update.bias)]):
        return [(flip, 1 - flip) for flip in (update.rise, update.fall)]
    noise, bias = as_written(update.noise), as_written(update.bias)
    flips = (min(Fraction(1), noise * (1 + sign * bias)) for sign in (1, -1))
    return [(float(flip), float(1 - flip)) for flip in flips]


def is_nearly_certain(point: Point) -> bool:
    """Whether these functions give it other values than plain subtraction does."""
    rule, update = point.rule, point.update
    entries = rule.table if isinstance(rule, Table) and not rule.is_deterministic else ()
    return _near_one([*entries, update.alpha, update.rise, update.fall, abs(update.bias)])


def _near_one(chances: Iterable[float]) -> bool:
    return any(1 - _NEAR < chance < 1 for chance in chances)
