"""Truth tables as a decision diagram: a small circuit of two-way selectors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Truth = NDArray[np.bool_]  # over (output, first cell, second cell, …)


class Gate(NamedTuple):
    selector: int
    low: int  # the signal if the selector is 0
    high: int
    rises: bool  # `high` is true wherever `low` is, which saves an operation
    falls: bool


class Circuit(NamedTuple):
    """Signals are numbered: false, true, the cells in their order, and then the gates."""

    inputs: int
    gates: list[Gate]
    outputs: list[int]


def build_circuit(truth: Truth) -> Circuit:
    inputs, order = truth.ndim - 1, _best_order(truth)
    everywhere = (1 << 2**inputs) - 1
    # Each signal as the set of neighbourhoods at which it is true.
    sets = [0, everywhere]
    sets += [sum((i >> cell & 1) << i for i in range(2**inputs)) for cell in range(inputs)]
    known = {members: signal for signal, members in enumerate(sets)}
    gates = []
    signals = truth.transpose(0, *[cell + 1 for cell in order]).astype(int).ravel().tolist()
    for cell in reversed(order):
        pairs, signals = zip(signals[::2], signals[1::2], strict=True), []
        for low, high in pairs:
            members = sets[2 + cell] & sets[high] | ~sets[2 + cell] & sets[low]
            if members not in known:
                rises, falls = not sets[low] & ~sets[high], not sets[high] & ~sets[low]
                gates.append(Gate(2 + cell, low, high, rises, falls))
                known[members] = len(sets)
                sets.append(members)
            signals.append(known[members])
    return Circuit(inputs, gates, signals)


def _best_order(truth: Truth) -> list[int]:
    """The order of cells with the fewest operations.

    The gates that select on a cell depend on the set of cells before it, not on their order. So
    it is enough to keep the best order of each set.
    """
    inputs = truth.ndim - 1
    everywhere = (1 << 2**inputs) - 1
    places = [1 << (inputs - 1 - cell) for cell in range(inputs)]
    where_clear = [sum(1 << i for i in range(2**inputs) if not i & place) for place in places]
    outputs = {int.from_bytes(np.packbits(o, bitorder="little").tobytes(), "little") for o in truth}
    # For each set of cells: the operations so far, their order, and the functions still to make.
    best: dict[frozenset[int], tuple[int, list[int], set[int]]] = {frozenset(): (0, [], outputs)}
    for _ in range(inputs):
        longer: dict[frozenset[int], tuple[int, list[int], set[int]]] = {}
        for before, (cost, order, functions) in best.items():
            for cell in set(range(inputs)) - before:
                total, halves, place = cost, set(), places[cell]
                for function in functions:
                    low, high = (f & where_clear[cell] for f in (function, function >> place))
                    low, high = low | low << place, high | high << place
                    halves |= {low, high}
                    if low != high:
                        constants = (low in (0, everywhere)) + (high in (0, everywhere))
                        total += 2 - constants + bool(low & ~high and high & ~low)
                after = before | {cell}
                if after not in longer or total < longer[after][0]:
                    longer[after] = total, [*order, cell], halves
        best = longer
    return best[frozenset(range(inputs))][1]
