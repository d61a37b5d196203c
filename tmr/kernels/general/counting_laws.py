"""Put a counting rule into the form in which the general kernel draws a cell's new state.

A *law* is what a rule does at one degree: its chances over (own state, ones among the neighbours).
The kernel has each lane's number of ones as binary digits, with a vector for each digit. It draws
by a law in one of four *ways*, which `counting_draws` carries out. The way follows from the chances
alone. It decides how the random stream is used, so that choice must never change.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tmr.automaton.counting import Chances, Counting
from tmr.kernels.lane_counts import DIGITS
from tmr.kernels.vectors import Words

# The ways.
BY_THRESHOLD = 0  # 0 below some count and 1 from there on, but perhaps ½ just below that count
BY_SHARE = 1  # the chance is ones/degree
BY_SURE_CHANGES = 2  # any other chances that are all 0 or 1
BY_CHANGES = 3  # any other chances

LOW_DIGITS = 3  # the digits of a count that stay in registers. A count has at least these.
# A chance's *code* is the number that so many of its first binary digits make. That of 1 is all
# ones. A *change* is a count at which the code differs from the code of the count below it.
CODE_DIGITS = 9
LARGEST_CODE = 2**CODE_DIGITS - 1

# The words of a law's row.
WAY = 0
DIGIT_COUNT = 1  # the binary digits of a count
FIRST_ENTRY = 2  # where the law's chances begin among those of all laws
FIRST_CHANGE = 3  # where its changes begin among those of all laws
CHANGE_COUNT = 4  # the changes of the code of a cell that holds 0
OWN_CHANGE_COUNT = 5  # those that follow them, of the digits in which a 1's code differs from it
READS_OWN = 6  # whether a cell that holds 1 has other chances than one that holds 0
THRESHOLDS = 7  # from here on, the words of a threshold for a cell that holds 0, and then for a 1

# The words of a threshold, which is the least count whose chance is 1.
# Each has all of its bits set, or none.
HAS_TIE = 0  # whether one count has the chance ½
IS_ZERO = 1  # whether every count reaches the threshold
# From here on, the digits of what must be added to a count so that it overflows just if it reaches
# the threshold. Either of the two words above adds one more.
ADDEND = 2
THRESHOLD_WORDS = ADDEND + DIGITS
ROW_WORDS = THRESHOLDS + 2 * THRESHOLD_WORDS

_NO_CHANGES = np.zeros(0, np.int64)


class Laws(NamedTuple):
    """The laws of some rules, at each degree that a graph has."""

    rows: Words  # over (rule, rank of the degree, word)
    changes: Words  # each is its count, shifted above the digits of the code that change there


class _Law(NamedTuple):
    row: Words  # without the places of its entries and changes
    changes: Words


def laws_of(rules: Sequence[Counting], degrees: Sequence[int]) -> Laws:
    """Return the laws at these degrees. Their entries are numbered as the stages' chances are."""
    laws = [_law(rule, degree) for rule in rules for degree in degrees]
    rows = np.array([law.row for law in laws])
    entry_counts = np.tile(2 * (np.array(degrees) + 1), len(rules))
    change_counts = rows[:, CHANGE_COUNT] + rows[:, OWN_CHANGE_COUNT]
    rows[:, FIRST_ENTRY] = entry_counts.cumsum() - entry_counts
    rows[:, FIRST_CHANGE] = change_counts.cumsum() - change_counts
    changes = np.concatenate([law.changes for law in laws])
    return Laws(rows.reshape(len(rules), len(degrees), ROW_WORDS), changes)


def has_a_tie(laws: Laws) -> bool:
    """Return whether any threshold needs a fair coin."""
    ties = laws.rows[..., THRESHOLDS + HAS_TIE :: THRESHOLD_WORDS]
    return bool(ties.any())


def _codes_of(chances: Chances) -> Words:
    codes = (chances * 2**CODE_DIGITS).astype(np.int64)
    return np.minimum(codes, LARGEST_CODE)


@lru_cache(maxsize=2**12)
def _law(rule: Counting, degree: int) -> _Law:
    chances = rule.chances(degree)
    digit_count = max(LOW_DIGITS, degree.bit_length())
    row = np.zeros(ROW_WORDS, np.int64)
    row[DIGIT_COUNT] = digit_count
    row[READS_OWN] = not np.array_equal(*chances)

    if all(map(_is_a_threshold, chances)):
        row[WAY] = BY_THRESHOLD
        row[THRESHOLDS:] = np.concatenate([_threshold(each, digit_count) for each in chances])
        return _Law(row, _NO_CHANGES)
    if (chances == np.arange(degree + 1) / degree).all():
        row[WAY] = BY_SHARE
        return _Law(row, _NO_CHANGES)

    is_sure = ((chances == 0) | (chances == 1)).all()
    row[WAY] = BY_SURE_CHANGES if is_sure else BY_CHANGES
    codes_of_a_zero, codes_of_a_one = chances.astype(np.int64) if is_sure else _codes_of(chances)
    changes = _changes(codes_of_a_zero)
    own_changes = _changes(codes_of_a_zero ^ codes_of_a_one)
    row[CHANGE_COUNT] = len(changes)
    row[OWN_CHANGE_COUNT] = len(own_changes)
    return _Law(row, np.concatenate([changes, own_changes]))


def _is_a_threshold(chances: Chances) -> bool:
    """Return whether chances over the counts are some zeros, at most one ½, and then some ones."""
    zeros = np.count_nonzero(chances == 0)
    rest = chances[zeros:]
    if len(rest) and rest[0] == 0.5:
        rest = rest[1:]
    return bool((rest == 1).all())


def _threshold(chances: Chances, digit_count: int) -> Words:
    """Return the words of the threshold that these chances over the counts have."""
    threshold = int(np.count_nonzero(chances < 1))
    addend = 2**digit_count - max(1, threshold)
    is_set = np.zeros(THRESHOLD_WORDS, np.int64)
    is_set[HAS_TIE] = threshold > 0 and chances[threshold - 1] > 0
    is_set[IS_ZERO] = threshold == 0
    is_set[ADDEND:] = (addend >> np.arange(DIGITS)) & 1
    return -is_set


def _changes(codes: Words) -> Words:
    """Return the changes of codes over the counts. Below the count 0, the code is taken to be 0."""
    changed_digits = codes ^ np.append(0, codes[:-1])
    counts = np.flatnonzero(changed_digits)
    return (counts << CODE_DIGITS) | changed_digits[counts]
