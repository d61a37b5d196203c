"""The orders of updates: which cells take their new state together, and which one by one."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar

from tmr.automaton.named_option import NamedOption
from tmr.errors import InputError

if TYPE_CHECKING:  # `tmr --help` reads the orders, and should not wait for numpy
    from tmr.automaton.lattices import Lattice


class Timing(Enum):
    """How the updates of a group of cells follow each other."""

    AT_ONCE = auto()  # every cell reads the states from before the group's update
    IN_TURN = auto()  # one by one, in the order of the group
    AT_RANDOM = auto()  # as many updates as the group has cells, each of a cell drawn at random


@dataclass(frozen=True)
class Order(NamedOption):
    """An order of updates. A step updates its groups of cells, one group after another."""

    timing: ClassVar[Timing]
    # Whether the runs of a realization all update the same cells. It changes no single run's law.
    is_shared: ClassVar[bool] = False

    def groups(self, lattice: "Lattice") -> list[Any]:
        """Return the cells of each group: an array of their numbers, a slice, or a mask.

        By default all cells are one group.
        """
        return [slice(None)]

    def check(self, lattice: "Lattice") -> None:
        """Refuse a lattice on which this order has no meaning."""

    def unshared(self) -> "Order":
        """Return the order that gives a single run the same law, and each run draws of its own."""
        return self


class Synchronous(Order):
    name = "synchronous"
    description = "all cells at once"
    timing = Timing.AT_ONCE


class RandomOrder(Order):
    name = "random"
    description = "one random cell at a time"
    timing = Timing.AT_RANDOM


class SharedRandomOrder(Order):
    name = "random-shared"
    description = "one random cell at a time, the same in all runs of a realization"
    timing = Timing.AT_RANDOM
    is_shared = True

    def unshared(self) -> Order:
        return RandomOrder()


class Sequential(Order):
    name = "sequential"
    description = "one cell at a time, in the order of their numbers"
    timing = Timing.IN_TURN


class Checkerboard(Order):
    name = "checkerboard"
    description = "the cells whose coordinates have an even sum at once, and then the others"
    timing = Timing.AT_ONCE

    def groups(self, lattice: "Lattice") -> list[Any]:
        sums: Any = sum(lattice.positions())
        is_even = sums.ravel() % 2 == 0
        return [is_even, ~is_even]

    def check(self, lattice: "Lattice") -> None:
        if lattice.graph:
            raise InputError("update: `checkerboard` needs a lattice, and not a graph")
        odd_lengths = [length for length in lattice.shape if length % 2]
        if odd_lengths and lattice.boundary.joins_ends:
            raise InputError(
                "update: with periodic boundaries, `checkerboard` needs even lengths, "
                f"not {odd_lengths[0]:,}"
            )


ORDERS: dict[str, type[Order]] = {
    order.name: order
    for order in (Synchronous, RandomOrder, SharedRandomOrder, Sequential, Checkerboard)
}
SYNCHRONOUS = Synchronous()
