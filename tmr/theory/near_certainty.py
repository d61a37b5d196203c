"""The chance that a nearly certain event fails.

In floats, 1 − 0.999999999999 is 9.99978e-13. So a number near 1 counts as the decimal that was
written, as it does in a config's arithmetic.
"""

from fractions import Fraction

from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.automaton.updates import Update
from tmr.parsing.arithmetic import as_written

_NEAR = 1e-6  # further from 1, a plain subtraction keeps ten digits


def complement(chance: float) -> float:
    """Return 1 − `chance`, with all its digits even if the chance is nearly 1.

    >>> complement(0.999999999999)
    1e-12
    """
    if _is_near_one(chance):
        return float(1 - as_written(float(chance)))
    return 1 - chance


def flip_chances(update: Update) -> list[tuple[float, float]]:
    """Return for a 0 and for a 1 the chances that noise flips it, and that it does not."""
    if not _has_noise_near_one(update):
        return [(update.rise, 1 - update.rise), (update.fall, 1 - update.fall)]
    noise = as_written(update.noise)
    bias = as_written(update.bias)
    rise = min(Fraction(1), noise * (1 + bias))
    fall = min(Fraction(1), noise * (1 - bias))
    return [(float(rise), float(1 - rise)), (float(fall), float(1 - fall))]


def is_nearly_certain(point: Point) -> bool:
    """Return whether a ledger may hold other values for a point, from plain subtraction.

    No ledger has such values for a schedule or for a counting rule on a graph.
    """
    if _is_near_one(point.update.alpha) or _has_noise_near_one(point.update):
        return True
    rule = point.rule
    if isinstance(rule, Table) and not rule.is_deterministic:
        return any(_is_near_one(entry) for entry in rule.table)
    return False


def _has_noise_near_one(update: Update) -> bool:
    """Return whether the chance of a flip, or the size of the bias, is nearly 1."""
    return _is_near_one(update.rise) or _is_near_one(update.fall) or _is_near_one(abs(update.bias))


def _is_near_one(chance: float) -> bool:
    return 1 - _NEAR < chance < 1
