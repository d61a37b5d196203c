"""A rule with all its parameters set, in the one form that all its spellings share."""

from collections.abc import Sequence
from typing import NamedTuple

TWO_STAGE, CAPCARRERE, SIPPER = PROCEDURES = ("two-stage", "capcarrere", "sipper")


class Rule(NamedTuple):
    """A table of P(next = 1) by neighbourhood, or one of the `PROCEDURES`, which has none.

    `key` seeds the random streams and indexes the ledger, so its text must never change.
    `eta` is set if the table is a traffic-majority rule.
    """

    key: str
    table: tuple[float, ...] = ()
    eta: float | None = None

    @property
    def is_procedure(self) -> bool:
        return not self.table

    @property
    def radius(self) -> int:
        return radius_of(len(self.table))

    @property
    def is_deterministic(self) -> bool:
        return all(p in (0, 1) for p in self.table)


def radius_of(table_length: int) -> int:
    return (table_length.bit_length() - 1) // 2


def traffic_majority(eta: float) -> Rule:
    return Rule(f"traffic:{eta!r}", (0.0, 0.0, 0.0, 1.0, 1 - eta, 1.0, eta, 1.0), eta)


def rule_from_table(probabilities: Sequence[float]) -> Rule:
    """Drop the outer cells that a table ignores, and recognise traffic-majority.

    >>> rule_from_table(wolfram_table(184, radius=1)).key
    'traffic:0.0'
    """
    table = tuple(float(p) + 0.0 for p in probabilities)
    while len(table) > 8 and widen(inner := table[: len(table) // 2 : 2]) == table:
        table = inner
    if len(table) == 8:
        traffic = traffic_majority(table[6])
        # 1 − η rounds differently in decimal and in binary arithmetic.
        same_elsewhere = all(table[i] == traffic.table[i] for i in range(8) if i != 4)
        if same_elsewhere and abs(table[4] - traffic.table[4]) <= 2**-52:
            return traffic
    if all(p in (0, 1) for p in table):
        bits = "".join(str(int(p)) for p in table)
        return Rule(f"hex:{int(bits, 2):0{len(table) // 4}x}", table)
    return Rule("table:" + ",".join(map(repr, table)), table)


def widen(table: tuple[float, ...]) -> tuple[float, ...]:
    """The same rule as a table of the next radius."""
    return tuple(table[(index >> 1) % len(table)] for index in range(4 * len(table)))


def wolfram_table(number: int, radius: int) -> tuple[float, ...]:
    """Bit i of a Wolfram number is the output for the neighbourhood i."""
    return tuple(float(number >> index & 1) for index in range(2 ** (2 * radius + 1)))


def hex_table(digits: str) -> tuple[float, ...]:
    """The leftmost bit of a hex string is the output for the neighbourhood 00…0."""
    return tuple(float(bit) for bit in f"{int(digits, 16):0{4 * len(digits)}b}")
