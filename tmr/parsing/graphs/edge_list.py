"""Collect edges between the user's nodes, and number those nodes once all are known."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.graphs.kinds import GivenGraph
from tmr.errors import InputError, quote
from tmr.parsing.graphs.nodes import cells_of_nodes, is_fraction
from tmr.parsing.graphs.simple_graph import (
    Pairs,
    check_edge_count,
    check_node_count,
    graph_of_cells,
    is_first_of_its_value,
)

# A table over the whole range of the nodes' numbers is used if it has no more entries than this.
_MOST_TABLE_ENTRIES_PER_EDGE = 4


class EdgeList:
    """Edges in blocks. A block holds whole numbers as they are, or a *code* for each name.

    Any node that did not come in an array of integers is called a *name* here. `unit` is the word
    by which a message counts the edges, such as "line".
    """

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.count = 0
        self._numbers: list[Pairs] = []
        self._codes: list[Pairs] = []
        self._code_of_name: defaultdict[Any, int] = defaultdict(itertools.count().__next__)
        self._first_places: list[NDArray[np.int64]] = []  # of the codes, in their order

    def add_numbers(self, pairs: Pairs) -> None:
        """Add edges between whole numbers that fit in 64 bits."""
        self._count(len(pairs))
        if len(pairs):
            self._numbers.append(pairs)

    def add_names(self, ends: Sequence[Any], places: Sequence[int]) -> None:
        """Add edges from a flat list, with two ends for each of the `places`."""
        self._count(len(places))
        last_old_code = len(self._code_of_name) - 1
        try:
            codes = np.fromiter(map(self._code_of_name.__getitem__, ends), np.int32, len(ends))
        except TypeError:
            raise InputError(
                "a node is a number, a name or a tuple of these, and no list"
            ) from None
        check_node_count(len(self._code_of_name))
        self._codes.append(codes.reshape(-1, 2))

        # Codes are handed out in rising order, so a name is new where its code is a record.
        records = np.maximum.accumulate(np.r_[last_old_code, codes])
        rows_of_new_names = np.flatnonzero(np.diff(records)) // 2
        self._first_places.append(np.asarray(places, np.int64)[rows_of_new_names])

    def _count(self, new_edges: int) -> None:
        self.count += new_edges
        check_edge_count(self.count)

    @property
    def names(self) -> Collection[Any]:
        return self._code_of_name.keys()

    @property
    def has_numbers(self) -> bool:
        return bool(self._numbers)

    def numbers(self) -> Pairs:
        """Return the edges that came as numbers, in their order."""
        return np.concatenate(self._numbers)

    def place_of(self, name: object) -> str:
        """Return where one of the `names` occurs first, as in "line 7"."""
        return self._place_of_code(self._code_of_name[name])

    def _place_of_code(self, code: int) -> str:
        return f"{self.unit} {np.concatenate(self._first_places)[code]}"

    def edge_count_of(self, name: object) -> int:
        """Return how often a name occurs."""
        code = self._code_of_name.get(name, -1)
        return sum(int(np.count_nonzero(block == code)) for block in self._codes)

    def graph(self) -> GivenGraph:
        """Return the graph of all the edges. This empties the list, to free its memory."""
        numbers, index_of_number = _distinct_numbers(self._numbers)
        check_node_count(len(numbers))
        if not self._code_of_name:
            blocks = map(index_of_number, _taken_from(self._numbers))
            return graph_of_cells(blocks, self.count, len(numbers))

        names = list(self._code_of_name)
        cells = cells_of_nodes(names + numbers.tolist(), self._place_of_code)
        self._refuse_fractions(names)
        n = int(cells.max()) + 1
        check_node_count(n)
        cells_of_numbers = cells[len(names) :]
        of_numbers = (
            cells_of_numbers[index_of_number(each)] for each in _taken_from(self._numbers)
        )
        of_names = (cells[codes] for codes in _taken_from(self._codes))
        return graph_of_cells(itertools.chain(of_numbers, of_names), self.count, n)

    def _refuse_fractions(self, names: list[Any]) -> None:
        """Refuse nodes such as 0.5, which are more likely weights or positions."""
        for name in filter(is_fraction, names):
            raise InputError(
                f"{self.place_of(name)}: a node is a whole number or a name, and not "
                f"{quote(name if isinstance(name, str) else float(name))}"
            )


def _taken_from(blocks: list[Pairs]) -> Iterator[Pairs]:
    while blocks:
        yield blocks.pop()


def _distinct_numbers(blocks: list[Pairs]) -> tuple[NDArray[np.int64], Callable[[Pairs], Pairs]]:
    """Return the numbers that occur, in rising order, and a function that finds their indices."""
    lowest = min((int(block.min()) for block in blocks), default=0)
    highest = max((int(block.max()) for block in blocks), default=0)
    edge_count = sum(len(block) for block in blocks)
    if highest - lowest <= _MOST_TABLE_ENTRIES_PER_EDGE * edge_count:
        occurs = np.zeros(highest - lowest + 1, bool)
        for block in blocks:
            occurs[block.astype(np.int64, copy=False) - lowest] = True
        indices = occurs.cumsum(dtype=np.int32) - 1
        numbers = np.flatnonzero(occurs) + lowest
        return numbers, lambda block: indices[block.astype(np.int64, copy=False) - lowest]

    import pandas as pd  # slow to load, but its hash table is much faster than a binary search

    ends = np.concatenate(blocks, axis=None, dtype=np.int64)
    ends.sort()
    numbers = ends[is_first_of_its_value(ends)]
    index = pd.Index(numbers)
    return numbers, lambda block: index.get_indexer(block.ravel().astype(np.int64)).reshape(-1, 2)
