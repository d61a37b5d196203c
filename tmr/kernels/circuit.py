"""A rule table as a decision diagram: a small circuit of two-way selectors.

The first output marks the neighbourhoods that give 1 for sure. Each further output marks those
that share one probability.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.kernels.vectors import Words

TILE = 32  # cells that pass through the circuit together, while they are in the first cache

Pattern = tuple[int, ...]  # a table with each probability replaced by its output; −1 for 0


class Circuit(NamedTuple):
    """Signals are numbered: false, true, the cells from left to right, and then the gates."""

    inputs: int
    gates: list[tuple[int, int, int]]  # selector, signal if it is 0, signal if it is 1
    outputs: list[int]


def split_table(table: tuple[float, ...]) -> tuple[Pattern, tuple[float, ...]]:
    """A table's pattern and its probabilities. One circuit serves all tables of a pattern."""
    levels = list(dict.fromkeys([0.0, 1.0, *table]))
    return tuple(levels.index(p) - 1 for p in table), tuple(levels[2:])


def build_circuit(pattern: Pattern, *, smallest: bool) -> Circuit:
    inputs = len(pattern).bit_length() - 1
    truth = np.equal.outer(range(max(pattern) + 1), pattern).reshape(-1, *[2] * inputs)
    order = _best_order(truth) if smallest else list(range(inputs))
    gates: dict[tuple[int, int, int], int] = {}
    signals = truth.transpose(0, *[cell + 1 for cell in order]).astype(int).ravel().tolist()
    for cell in reversed(order):
        pairs, signals = zip(signals[::2], signals[1::2], strict=True), []
        for low, high in pairs:
            if low == high:
                signals.append(low)
            elif (low, high) == (0, 1):
                signals.append(2 + cell)
            else:
                signals.append(gates.setdefault((2 + cell, low, high), 2 + inputs + len(gates)))
    return Circuit(inputs, list(gates), signals)


def _best_order(truth: NDArray[np.bool_]) -> list[int]:
    """The order of cells with the fewest gates.

    The gates that select on a cell depend on the set of cells before it, not on their order. So
    it is enough to keep the best order of each set.
    """
    cells = range(truth.ndim - 1)
    best: dict[frozenset[int], tuple[int, list[int]]] = {frozenset(): (0, [])}
    for _ in cells:
        longer: dict[frozenset[int], tuple[int, list[int]]] = {}
        for before, (gates, order) in best.items():
            for cell in set(cells) - before:
                axes = [*order, cell, *(set(cells) - before - {cell})]
                halves = truth.transpose(0, *[axis + 1 for axis in axes])
                halves = halves.reshape(len(truth) << len(order), 2, -1)
                needed = halves[(halves[:, 0] != halves[:, 1]).any(axis=1)]
                option = (gates + len({gate.tobytes() for gate in needed}), [*order, cell])
                longer[before | {cell}] = min(option, longer.get(before | {cell}, option))
        best = longer
    return best[frozenset(cells)][1]


@lru_cache(maxsize=1024)
def interpreted(pattern: Pattern) -> tuple[Words, int, int]:
    """The program for `sliced._interpret`, the place of its true plane, and the room it needs.

    A plane is a tile of vectors. The outputs come first, then false, true, two planes for the
    tile's cells and their neighbours, and one for each gate. The program is
    [gates, place of the cells, (selector, low, high, result)…], with places counted in vectors.
    """
    circuit = build_circuit(pattern, smallest=False)
    false = TILE * len(circuit.outputs)
    true, cells, first_gate = false + TILE, false + 2 * TILE, false + 4 * TILE
    end = first_gate + TILE * len(circuit.gates)
    places = [false, true, *range(cells, cells + circuit.inputs), *range(first_gate, end, TILE)]
    program = [len(circuit.gates) + len(circuit.outputs), cells]
    for index, gate in enumerate(circuit.gates):
        program += [*(places[signal] for signal in gate), first_gate + TILE * index]
    for index, signal in enumerate(circuit.outputs):
        program += [false, places[signal], false, TILE * index]
    return np.array(program, np.int64), true, end
