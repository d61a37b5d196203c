"""A rule that is a table, in the one form that all its spellings share."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Configurations, Lattice, Offset
from tmr.automaton.readouts.base import Readout
from tmr.automaton.rules import Rule
from tmr.automaton.updates import Update
from tmr.errors import InputError

LARGEST_RADIUS = 6
# Stored keys depend on the next two. A rule within this radius is known by its table of least
# radius, and any other by its offsets.
_KEYED_RADIUS = 3
_KEYED_LENGTH = 2**9  # a longer table is known by a digest

# For each radius, the neighbours on a ring from left to right.
_WITHIN_RADIUS = [
    tuple((dx,) for dx in range(-radius, radius + 1)) for radius in range(LARGEST_RADIUS + 1)
]
# For each number of dimensions, the words for a rule that is given a lattice of another.
_LATTICE_NEEDED = {
    1: "on a ring, so it needs `n`",
    2: "on two axes, so it needs `side` or a `shape` of two lengths",
    3: "on three axes, so it needs a `shape` of three lengths",
}
_BIT_OF_ENTRY = {0.0: "0", 1.0: "1"}
_ENTRIES_OF_HEX_DIGIT = {
    f"{digit:x}": tuple(float(bit) for bit in f"{digit:04b}") for digit in range(16)
}


@dataclass(frozen=True)
class Table(Rule):
    """A rule that gives P(next = 1) for each state of a cell's neighbours.

    The first of the neighbours is the highest bit of an index into `table`.
    """

    table: tuple[float, ...] = field(compare=False)
    neighbours: tuple[Offset, ...] = field(compare=False)

    has_stages = True

    @property
    def kind(self) -> str:
        return "table" if self.eta is None else "traffic-majority"

    @property
    def dimensions(self) -> int:
        """The number of axes of the lattice that it needs."""
        return len(self.neighbours[0])

    @cached_property
    def eta(self) -> float | None:
        return self.table[0b110] if self.key.startswith("traffic:") else None

    @property
    def is_deterministic(self) -> bool:
        if self.key.startswith("hex:"):  # quicker, for sweeps over thousands of rules
            return True
        return self.table.count(0.0) + self.table.count(1.0) == len(self.table)

    def check(self, lattice: Lattice, update: Update, readout: Readout) -> None:
        if lattice.dimensions != self.dimensions:
            needed = _LATTICE_NEEDED[self.dimensions]
            raise InputError(f"its neighbours lie {needed}, and not a {lattice.name}")


def probabilities(table: Sequence[float], rings: Configurations) -> NDArray[np.float64]:
    """Return P(next = 1) for each cell of some rings, under a table of some radius."""
    indices = np.zeros(rings.shape, np.uint16)
    for (offset,) in within_radius(len(table)):
        indices = 2 * indices + np.roll(rings, -offset, axis=-1)
    return np.asarray(table, dtype=np.float64)[indices]


def radius_of(table_length: int) -> int:
    """Return the radius r of a table on a ring, which has 2^(2r + 1) entries."""
    return (table_length.bit_length() - 1) // 2


def within_radius(table_length: int) -> tuple[Offset, ...]:
    """Return the neighbours, from left to right, of a table of this length on a ring."""
    return _WITHIN_RADIUS[radius_of(table_length)]


def traffic_majority(eta: float) -> Table:
    """Return the rule that is the majority rule with probability η, and else the traffic rule."""
    table = (0.0, 0.0, 0.0, 1.0, 1 - eta, 1.0, eta, 1.0)
    return Table(f"traffic:{eta!r}", table, _WITHIN_RADIUS[1])


def rule_from_table(chances: Sequence[float]) -> Table:
    """Return the rule of a table over all cells within a radius.

    >>> rule_from_table(wolfram_table(184, radius=1)).key
    'traffic:0.0'
    """
    # Adding 0.0 turns −0.0 into 0.0, which would else give the rule a second key.
    table = tuple(float(chance) + 0.0 for chance in chances)
    return _of_least_radius(table)


def rule_from_hex(digits: str) -> Table:
    """Return the rule of some hex digits. They are its key too, which is quick to make."""
    return _of_least_radius(hex_table(digits), f"hex:{digits}")


def _of_least_radius(table: tuple[float, ...], key: str = "") -> Table:
    """Return a table's rule, without the outer cells that it ignores.

    `key` is the key of the table as it is given, if the caller knows it.
    """
    if radius_of(len(table)) > _KEYED_RADIUS:
        return rule_from_neighbours(table, within_radius(len(table)))
    while radius_of(len(table)) > 1:
        ignores_rightmost_cell = table[::2] == table[1::2]
        if not ignores_rightmost_cell:
            break
        narrower = table[: len(table) // 2 : 2]  # the entries whose two outer cells are 0
        if widen(narrower) != table:
            break
        table = narrower
        key = ""
    if _is_traffic_majority(table):
        return traffic_majority(table[0b110])
    return Table(key or _entries_key(table), table, within_radius(len(table)))


def _is_traffic_majority(table: tuple[float, ...]) -> bool:
    """Return whether a table is that of traffic-majority, for some η."""
    if len(table) != 8:
        return False
    traffic = traffic_majority(table[0b110]).table
    # The entry for 100 is 1 − η, which rounds differently in decimal and in binary arithmetic.
    is_same_elsewhere = all(table[i] == traffic[i] for i in range(8) if i != 0b100)
    return is_same_elsewhere and abs(table[0b100] - traffic[0b100]) <= 2**-52


def rule_from_neighbours(chances: Sequence[float], neighbours: Sequence[Offset]) -> Table:
    """Return the rule of a table over distinct offsets.

    Neither their order, nor those that it ignores, make another rule.

    >>> rule_from_neighbours([0, 1, 0, 1], [(9,), (-5,)]).key
    'near:-5:table:0.0,1.0'
    """
    dimensions = len(neighbours[0])
    by_neighbour, used = _without_ignored_neighbours(chances, neighbours)
    if dimensions == 1 and set(used) <= set(_WITHIN_RADIUS[_KEYED_RADIUS]):
        return rule_from_table(_table_of_keyed_radius(by_neighbour, used))

    table = tuple(by_neighbour.ravel().tolist())
    if not used:  # a constant is written as a table over the cell itself
        used = ((0,) * dimensions,)
        table *= 2
    return Table(f"near:{_offsets_key(used)}:{_entries_key(table)}", table, used)


def _table_of_keyed_radius(
    by_neighbour: NDArray[np.float64], used: tuple[Offset, ...]
) -> list[float]:
    """Return a table over all cells within `_KEYED_RADIUS`, from one over some of them."""
    all_neighbours = _WITHIN_RADIUS[_KEYED_RADIUS]
    axis_lengths = [2 if offset in used else 1 for offset in all_neighbours]
    by_every_neighbour = np.broadcast_to(
        by_neighbour.reshape(axis_lengths), [2] * len(all_neighbours)
    )
    return by_every_neighbour.ravel().tolist()


def _without_ignored_neighbours(
    chances: Sequence[float], neighbours: Sequence[Offset]
) -> tuple[NDArray[np.float64], tuple[Offset, ...]]:
    """Return the table with an axis for each neighbour that matters, and those, sorted."""
    entries = np.array(chances, float) + 0.0  # turns −0.0 into 0.0
    by_neighbour = entries.reshape([2] * len(neighbours))
    used_axes = []
    ignored_axes = []
    for axis in range(len(neighbours)):
        if_zero = by_neighbour.take(0, axis)
        if_one = by_neighbour.take(1, axis)
        if (if_zero != if_one).any():
            used_axes.append(axis)
        else:
            ignored_axes.append(axis)
    used_axes.sort(key=lambda axis: neighbours[axis][::-1])  # by z, then y, then x

    ignored_last = by_neighbour.transpose(*used_axes, *ignored_axes)
    ignored_as_one_axis = ignored_last.reshape([2] * len(used_axes) + [-1])
    used = tuple(neighbours[axis] for axis in used_axes)
    return ignored_as_one_axis[..., 0], used


def _offsets_key(offsets: Sequence[Offset]) -> str:
    """Return the part of a rule's key that tells its neighbours."""
    written = [",".join(map(str, offset)) for offset in offsets]
    return ";".join(written)


def _entries_key(table: tuple[float, ...]) -> str:
    """Return the part of a rule's key that tells its entries."""
    if len(table) > _KEYED_LENGTH:
        entry_bytes = np.array(table, "<f8").tobytes()
        digest = hashlib.sha256(entry_bytes).hexdigest()
        return f"sha256:{digest[:32]}"
    digit_count = len(table) // 4
    if digit_count > 0 and set(table) <= _BIT_OF_ENTRY.keys():
        bits = "".join(_BIT_OF_ENTRY[entry] for entry in table)
        return f"hex:{int(bits, 2):0{digit_count}x}"
    return "table:" + ",".join(map(repr, table))


def spread_table(rule: Table, offsets: tuple[Offset, ...]) -> list[float]:
    """Return the same rule as a table over `offsets`, which include its own neighbours."""
    # In an index of either table, the first neighbour is the highest bit.
    new_indices = np.arange(2 ** len(offsets))
    own_indices = np.zeros_like(new_indices)
    for offset in rule.neighbours:
        bit = len(offsets) - 1 - offsets.index(offset)
        states = (new_indices >> bit) & 1
        own_indices = 2 * own_indices + states
    return [rule.table[index] for index in own_indices]


def widen(table: tuple[float, ...]) -> tuple[float, ...]:
    """Return the same rule as a table of the next radius."""
    # The two new cells are the lowest and the highest bit of an index, and both are dropped.
    return tuple(table[(index >> 1) % len(table)] for index in range(4 * len(table)))


def wolfram_table(number: int, radius: int) -> tuple[float, ...]:
    """Return the table of a Wolfram number, whose bit i is the output for the neighbourhood i."""
    length = 2 ** (2 * radius + 1)
    return tuple(float((number >> index) & 1) for index in range(length))


def hex_table(digits: str) -> tuple[float, ...]:
    """Return the table of lower-case hex digits, whose leftmost bit is the output for 00…0."""
    table: list[float] = []
    for digit in digits:
        table += _ENTRIES_OF_HEX_DIGIT[digit]
    return tuple(table)
