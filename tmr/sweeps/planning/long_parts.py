"""The parts of a study that more cores cannot shorten, and the time that they force on it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

_LEAST_SHARE_OF_A_CORE = 0.05  # a smaller remainder is within the error of the estimate


class Parts(NamedTuple):
    """Some parts of the work that each take equally long, however many cores there are."""

    seconds: float  # of one
    number: float = 1  # an estimate, if it comes from a sample


def longest(parts: Iterable[Parts]) -> float:
    """Return the seconds of the longest part, or 0 if there is none."""
    return max((each.seconds for each in parts), default=0)


def least_seconds(core_seconds: float, parts: Iterable[Parts], cores: int) -> float:
    """Return a time before which these cores cannot finish work that has these parts.

    Some core must do its share of the longer parts, rounded up, one after another.

    >>> [least_seconds(36, [Parts(10, 3), Parts(1, 6)], cores) for cores in (1, 2, 3, 100)]
    [36.0, 20, 12.0, 10]
    """
    seconds = core_seconds / cores
    at_least_as_long = 0.0
    for each in sorted(parts, reverse=True):
        at_least_as_long += each.number
        turns = max(1, math.ceil(round(at_least_as_long) / cores))
        seconds = max(seconds, turns * each.seconds)
    return seconds


def useful_cores(core_seconds: float, parts: Iterable[Parts], least_worthwhile: float) -> int:
    """Return the number of cores, or of shards, beyond which the work ends no sooner.

    None is counted that would get less than the `least_worthwhile` seconds of work.

    >>> useful_cores(36, [Parts(10, 3), Parts(1, 6)], 4), useful_cores(36, [Parts(1, 36)], 4)
    (4, 9)
    """
    seconds_of_each = max(longest(parts), least_worthwhile)
    return max(1, math.ceil(core_seconds / seconds_of_each - _LEAST_SHARE_OF_A_CORE))
