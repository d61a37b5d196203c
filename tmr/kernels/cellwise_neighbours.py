"""What the cell-by-cell kernels share.

Each cell keeps its *view*: a bit for its own state, and one for each neighbour's. So an update that
changes nothing is one look-up, and a flip changes the views of the cells that see it.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Lattice, Offset
from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.automaton.updates import Update
from tmr.kernels.jit import inlined
from tmr.kernels.randomness import random_word
from tmr.kernels.vectors import Words
from tmr.kernels.words import Pointer, address, shift_down


class Cells(NamedTuple):
    views: NDArray[Any]  # of one or more runs, `spacing` apart
    words: Words  # the same memory
    spacing: int  # a power of two
    bits: int  # of a view
    kinds: NDArray[np.uint16]  # for each cell, its row of `watchers`
    watchers: Words
    usual_cell: int  # cells of another kind have one more bit set in their views
    limits: Words  # for each view: the first 32 binary digits of the chance of a flip
    remainders: Words  # and the next 62


def spacing_of(n: int) -> int:
    return 1 << (n - 1).bit_length()


def new_cells(point: Point, runs: int) -> Cells:
    rule = point.rule
    assert isinstance(rule, Table)
    offsets = tuple(dict.fromkeys([point.lattice.origin, *rule.neighbours]))
    remainders, limits = np.modf(np.tile(_flip_chances(offsets, rule, point.update), 2) * 2**32)
    spacing, view_bytes = spacing_of(point.n), 1 if len(offsets) < 8 else 2
    words = np.zeros(((runs - 1) * spacing + point.n) * view_bytes // 8 + 2, np.int64)
    return Cells(
        words.view(f"u{view_bytes}"),
        words,
        spacing,
        len(offsets),
        *_watchers(point.lattice, offsets),
        limits=limits.astype(np.int64),
        remainders=(remainders * 2**62).astype(np.int64),
    )


@inlined
def flip(cells: Cells, place: int, bits: int) -> None:
    """`bits` is that of `cells`. Where it is a constant, the loop is unrolled."""
    # Most cells are of one kind, and looking that up for each would miss the cache.
    is_unusual = np.int64(cells.views[np.uint64(place)]) >> bits
    cell = cells.usual_cell + ((place & cells.spacing - 1) - cells.usual_cell & -is_unusual)
    row = np.int64(cells.kinds[np.uint64(cell)])
    cells.views[np.uint64(place)] ^= 1
    for bit in range(1, bits):
        cells.views[np.uint64(place + address(cells.watchers)[row + bit])] ^= 1 << bit


@inlined
def may_flip(cells: Cells, place: int, coin: int) -> bool:
    return coin <= address(cells.limits)[np.int64(cells.views[np.uint64(place)])]


@inlined
def update_cell(stream: Pointer, cells: Cells, place: int, coin: int, bits: int) -> int:
    """Update one cell, and return the gain in ones."""
    view = np.int64(cells.views[np.uint64(place)])
    if may_flip(cells, place, coin) and (
        coin < address(cells.limits)[view]
        or shift_down(random_word(stream), 2) < address(cells.remainders)[view]
    ):
        flip(cells, place, bits)
        return 1 - 2 * int(view & 1)
    return 0


@inlined
def set_run(cells: Cells, run: int, ring: Pointer, n: int) -> None:
    usual, first = cells.kinds[np.uint64(cells.usual_cell)], run * cells.spacing
    for cell in range(n):
        cells.views[np.uint64(first + cell)] = (cells.kinds[np.uint64(cell)] != usual) << cells.bits
    for cell in range(n):
        if ring[cell >> 6] >> (cell & 63) & 1:
            flip(cells, first + cell, cells.bits)


def _flip_chances(offsets: tuple[Offset, ...], rule: Table, update: Update) -> NDArray[np.float64]:
    """For each view, the chance that an update changes the cell. Bit j is at offset j."""
    views = np.arange(2 ** len(offsets))
    entries = np.zeros_like(views)
    for neighbour in rule.neighbours:
        entries = 2 * entries + (views >> offsets.index(neighbour) & 1)
    rises, falls = update.chances_of_change(np.array(rule.table)[entries])
    return np.where(views & 1, falls, rises)


@lru_cache(maxsize=4)
def _watchers(
    lattice: Lattice, offsets: tuple[Offset, ...]
) -> tuple[NDArray[np.uint16], Words, int]:
    """For each cell, where its row begins; rows of the distances to the cells that see it; and
    a cell of the commonest kind.

    Cells are of one kind, and share a row, if the same offsets cross the boundary from them.
    """
    kinds, distances, stride = np.zeros(1, np.uint16), np.zeros((1, len(offsets)), np.int64), 1
    usual_cell = 0
    for axis, length in enumerate(lattice.shape):
        ahead = np.array([offset[axis] % length for offset in offsets])
        firsts = np.unique(ahead)
        moves = ((firsts[:, None] - ahead) % length - firsts[:, None]) * stride
        along = np.repeat(np.arange(len(firsts), dtype=np.uint16), np.diff(firsts, append=length))
        kinds = (along[:, None] * distances.size + kinds).ravel()
        distances = (moves[:, None] + distances).reshape(-1, len(offsets))
        usual_cell += stride * int(firsts[np.diff(firsts, append=length).argmax()])
        stride *= length
    return kinds, distances.ravel(), usual_cell
