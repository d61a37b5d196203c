"""Turn truth tables into a small circuit of AND, OR and XOR gates.

A Boolean function is an integer here: bit i is its value for the neighbourhood i. So the bit
operators of Python combine functions, and equal functions are equal numbers.

A function is made by *splitting* it on one cell into two *halves*: what it is with that cell off,
and with it on. The halves are split on later cells in the same way.
"""

import heapq
import operator
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

# With more inputs than this, the search for an order keeps only the best few sets of cells.
_MOST_INPUTS_FOR_ALL_SETS = 9
_BEST_SETS = 2

_OPERATIONS = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}


class Gate(NamedTuple):
    """An operation on two functions."""

    operation: str  # as LLVM names it
    first: int
    second: int


class Split(NamedTuple):
    """A function as `(off_mask & off) operation (on_mask & on)`.

    Each mask is the cell that is split on, its complement, or the constant 1.
    """

    operation: str
    off_mask: int
    off: int
    on_mask: int
    on: int


def always_true(inputs: int) -> int:
    """Return the function that is 1 for every neighbourhood."""
    return (1 << 2**inputs) - 1


@cache
def cell_functions(inputs: int) -> list[int]:
    """Return, for each cell, the function that is its state.

    The first cell is the highest bit of a neighbourhood.
    """
    functions = []
    for bit in reversed(range(inputs)):
        states = [(neighbourhood >> bit) & 1 for neighbourhood in range(2**inputs)]
        functions.append(function_of(states))
    return functions


def function_of(values: Sequence[int]) -> int:
    """Return the function that has these values, 0 or 1, for the neighbourhoods in order."""
    return sum(value << neighbourhood for neighbourhood, value in enumerate(values))


def build_circuit(outputs: Sequence[int], inputs: int) -> dict[int, Gate]:
    """Return the gate for each function that the outputs need, after the gates that it needs.

    The constants, the cells and their complements are taken as given.
    """
    order = _best_order(outputs, inputs)
    circuits = []
    for with_xor in (False, True):
        builder = _Builder(inputs, order, with_xor)
        for output in outputs:
            builder.make(output)
        circuits.append(builder.gates)
    return min(circuits, key=len)


def _halves(function: int, inputs: int, cell: int) -> tuple[int, int]:
    """Return the function with the cell held at 0, and with it held at 1."""
    cell_is_on = cell_functions(inputs)[cell]
    distance = 1 << (inputs - 1 - cell)  # between neighbourhoods that differ only in this cell
    while_off = function & ~cell_is_on
    while_on = function & cell_is_on
    return while_off | (while_off << distance), while_on | (while_on >> distance)


class _Builder:
    """Collects the gates of functions, by splitting them on one cell after another.

    Plain halves share most gates in a rule with structure. In one without, the XOR of the halves
    saves a gate at each split.
    """

    def __init__(self, inputs: int, order: list[int], with_xor: bool) -> None:
        """Begin with no gates. Functions of `inputs` cells will be split on them in this order."""
        self._inputs = inputs
        self._order = order
        self._with_xor = with_xor
        self._true = always_true(inputs)
        cells = cell_functions(inputs)
        complements = [cell ^ self._true for cell in cells]
        self._given = {0, self._true, *cells, *complements}
        self._costs = dict.fromkeys(self._given, 0)  # in gates, as first estimated
        self.gates: dict[int, Gate] = {}

    def make(self, function: int) -> None:
        """Add the gates of a function that are still missing."""
        if function in self._given or function in self.gates:
            return
        split = min(self._splits(function), key=self._split_cost)
        self.make(split.off)
        off_term = self._add_gate("and", split.off_mask, split.off)
        self.make(split.on)
        on_term = self._add_gate("and", split.on_mask, split.on)
        self._add_gate(split.operation, off_term, on_term)

    def _add_gate(self, operation: str, first: int, second: int) -> int:
        """Return the function that a gate computes, and add the gate if that function is new."""
        function = _OPERATIONS[operation](first, second)
        if function not in self._given:
            self.gates.setdefault(function, Gate(operation, first, second))
        return function

    def _splits(self, function: int) -> list[Split]:
        """Return the ways to split a function on the first cell that it depends on."""
        for cell in self._order:
            off, on = _halves(function, self._inputs, cell)
            if off != on:
                break
        true = self._true
        cell_is_on = cell_functions(self._inputs)[cell]
        cell_is_off = cell_is_on ^ true
        # A half that implies the other needs no mask.
        off_mask = cell_is_off if off & ~on else true
        on_mask = cell_is_on if on & ~off else true
        splits = [Split("or", off_mask, off, on_mask, on)]
        if self._with_xor:
            difference = off ^ on
            splits.append(Split("xor", true, off, cell_is_on, difference))
            splits.append(Split("xor", cell_is_off, difference, true, on))
        return splits

    def _split_cost(self, split: Split) -> int:
        """Estimate the gates that a split adds, with those of its two parts."""
        cost = 0
        if split.off and split.on:
            cost += 1  # the gate that joins them
        for mask, part in ((split.off_mask, split.off), (split.on_mask, split.on)):
            if (mask & part) not in (0, mask, part):
                cost += 1  # the gate that masks it
            if part not in self._costs:
                self._costs[part] = min(map(self._split_cost, self._splits(part)))
            if part not in self.gates:
                cost += self._costs[part]
        return cost


class _PartialOrder(NamedTuple):
    """The first cells of an order, and where splitting on them leads."""

    cells: list[int]
    gates: int  # the number of gates that those splits take
    functions: set[int]  # the halves that those splits leave, which are still to be made


def _best_order(outputs: Sequence[int], inputs: int) -> list[int]:
    """Return the order of cells in which plain halves need the fewest gates.

    The gates that split on a cell depend on the set of cells before it, not on their order. So it
    is enough to keep the best order of each set. With many cells, only the best sets are kept.
    """
    best: dict[frozenset[int], _PartialOrder] = {
        frozenset(): _PartialOrder(cells=[], gates=0, functions=set(outputs))
    }
    for _ in range(inputs):
        longer: dict[frozenset[int], _PartialOrder] = {}
        for used_cells, order in best.items():
            for cell in set(range(inputs)) - used_cells:
                extended = _extend(order, cell, inputs)
                cell_set = used_cells | {cell}
                if cell_set not in longer or extended.gates < longer[cell_set].gates:
                    longer[cell_set] = extended
        if inputs > _MOST_INPUTS_FOR_ALL_SETS:
            cheapest = heapq.nsmallest(_BEST_SETS, longer.values(), key=lambda order: order.gates)
            longer = {frozenset(order.cells): order for order in cheapest}
        best = longer
    return best[frozenset(range(inputs))].cells


def _extend(order: _PartialOrder, cell: int, inputs: int) -> _PartialOrder:
    """Return an order with one more cell, on which all of its open functions are split."""
    constants = (0, always_true(inputs))
    gates = order.gates
    halves = set()
    for function in order.functions:
        off, on = _halves(function, inputs, cell)
        halves.add(off)
        halves.add(on)
        if off == on:
            continue
        if off not in constants:
            gates += 1
        if on not in constants:
            gates += 1
        if (off & ~on) and (on & ~off):  # neither implies the other, so both need a mask
            gates += 1
    return _PartialOrder([*order.cells, cell], gates, halves)
