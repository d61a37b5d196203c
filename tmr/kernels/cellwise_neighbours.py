"""Cells that know their neighbours' states, for the kernels that update one cell at a time.

Each cell keeps its *view*: bit 0 is its own state, and each further bit is a neighbour's. So an
update that changes nothing is one look-up. A flip changes the views of the cell's *watchers*, the
cells that have it as a neighbour.

Near the boundary, the distances in memory from a cell to its watchers differ. Cells with the same
distances are of one *kind*.

Arrays are indexed by `np.uint64`, which spares numba's test for a negative index.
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
    """The cells of one or more runs, and the chances with which updates flip them."""

    views: NDArray[Any]  # the view of cell x of run r has the index r · spacing + x
    words: Words  # the memory of `views`, read as words
    spacing: int  # the distance in `views` from one run to the next, which is a power of two
    bits: int  # the number of states in a view: the cell's own, and its neighbours'
    kinds: NDArray[np.uint16]  # for each cell, where its row of `watchers` begins
    # A row for each kind. Entry j is the distance from a cell to the watcher that has it as bit j.
    watchers: Words
    # A cell of the commonest kind. Cells of other kinds are marked by one more bit in their views.
    usual_cell: int
    limits: Words  # for each view: the first 32 binary digits of the chance of a flip
    remainders: Words  # for each view: the next 62 binary digits of that chance


class _Wiring(NamedTuple):
    """The fields of `Cells` that tell which cells see which."""

    kinds: NDArray[np.uint16]
    watchers: Words
    usual_cell: int


def spacing_of(n: int) -> int:
    """Return the distance between the views of two runs: n, rounded up to a power of two."""
    return 1 << (n - 1).bit_length()


def new_cells(point: Point, runs: int) -> Cells:
    """Return the cells for so many runs at once. `set_run` gives each its start."""
    rule = point.rule
    assert isinstance(rule, Table)
    # The cell itself comes first, and no offset comes twice.
    offsets = tuple(dict.fromkeys([point.lattice.origin, *rule.neighbours]))

    # The chances stand twice, since the bit that marks an unusual kind does not change them.
    chances = np.tile(_flip_chances(offsets, rule, point.update), 2)
    remainders, limits = np.modf(chances * 2**32)

    spacing = spacing_of(point.n)
    view_bytes = 1 if len(offsets) < 8 else 2
    view_count = (runs - 1) * spacing + point.n
    words = np.zeros(view_count * view_bytes // 8 + 2, np.int64)
    wiring = _wiring(point.lattice, offsets)
    return Cells(
        views=words.view(f"u{view_bytes}"),
        words=words,
        spacing=spacing,
        bits=len(offsets),
        kinds=wiring.kinds,
        watchers=wiring.watchers,
        usual_cell=wiring.usual_cell,
        limits=limits.astype(np.int64),
        remainders=(remainders * 2**62).astype(np.int64),
    )


@inlined
def flip(cells: Cells, index: int, bits: int) -> None:
    """Flip the cell whose view has this index, in that view and in those of its watchers.

    `bits` is `cells.bits`. Where the caller passes a constant, the loop is unrolled.
    """
    # Most cells are of one kind, and looking that up for each would miss the cache. So
    # `usual_cell` stands in for them. A mask chooses between the two, without a branch.
    is_unusual = np.int64(cells.views[np.uint64(index)]) >> bits
    cell = index & (cells.spacing - 1)
    cell_of_its_kind = cells.usual_cell + ((cell - cells.usual_cell) & -is_unusual)
    row = np.int64(cells.kinds[np.uint64(cell_of_its_kind)])

    cells.views[np.uint64(index)] ^= 1
    for bit in range(1, bits):
        watcher = index + address(cells.watchers)[row + bit]
        cells.views[np.uint64(watcher)] ^= 1 << bit


@inlined
def may_flip(cells: Cells, index: int, coin: int) -> bool:
    """Return False if an update with these 32 random bits surely leaves the cell as it is."""
    view = np.int64(cells.views[np.uint64(index)])
    return coin <= address(cells.limits)[view]


@inlined
def update_cell(stream: Pointer, cells: Cells, index: int, coin: int, bits: int) -> int:
    """Update one cell, and return the gain in ones: −1, 0 or 1.

    `coin` is 32 random bits. Only if they equal the first 32 digits of the chance of a flip are
    62 more drawn.
    """
    view = np.int64(cells.views[np.uint64(index)])
    if may_flip(cells, index, coin) and (
        coin < address(cells.limits)[view]
        or shift_down(random_word(stream), 2) < address(cells.remainders)[view]
    ):
        flip(cells, index, bits)
        old_state = int(view & 1)
        return 1 - 2 * old_state
    return 0


@inlined
def set_run(cells: Cells, run: int, start: Pointer, n: int) -> None:
    """Set the views of one run from its packed start.

    All cells begin as zeros, and then each cell that is 1 in the start is flipped.
    """
    usual_kind = cells.kinds[np.uint64(cells.usual_cell)]
    first = run * cells.spacing
    for cell in range(n):
        is_unusual = cells.kinds[np.uint64(cell)] != usual_kind
        cells.views[np.uint64(first + cell)] = is_unusual << cells.bits
    for cell in range(n):
        is_one = (start[cell >> 6] >> (cell & 63)) & 1
        if is_one:
            flip(cells, first + cell, cells.bits)


def _flip_chances(offsets: tuple[Offset, ...], rule: Table, update: Update) -> NDArray[np.float64]:
    """Return, for each view, the chance that an update changes the cell. Bit j is at offset j."""
    views = np.arange(2 ** len(offsets))
    entries = np.zeros_like(views)  # for each view, its index in the rule's table
    for neighbour in rule.neighbours:
        states = (views >> offsets.index(neighbour)) & 1
        entries = 2 * entries + states
    rises, falls = update.chances_of_change(np.array(rule.table)[entries])
    own_states = views & 1
    return np.where(own_states, falls, rises)


@lru_cache(maxsize=4)
def _wiring(lattice: Lattice, offsets: tuple[Offset, ...]) -> _Wiring:
    """Sort the cells into kinds, and find the distances from each kind to its watchers.

    Cells are of one kind if the same offsets cross the boundary from them. So each axis falls into
    a few intervals, and a kind is one interval of each axis. The axes are added one at a time.
    """
    kinds = np.zeros(1, np.uint16)
    distances = np.zeros((1, len(offsets)), np.int64)  # over (kind, offset)
    usual_cell = 0
    stride = 1
    for axis, length in enumerate(lattice.shape):
        # The watcher of x lies at x − ahead, which wraps around unless x ≥ ahead.
        ahead = np.array([offset[axis] % length for offset in offsets])
        interval_starts = np.unique(ahead)
        interval_lengths = np.diff(interval_starts, append=length)
        watcher_coordinates = (interval_starts[:, None] - ahead) % length
        distances_on_axis = (watcher_coordinates - interval_starts[:, None]) * stride

        intervals = np.arange(len(interval_starts), dtype=np.uint16)
        interval_by_coordinate = np.repeat(intervals, interval_lengths)
        kinds = (interval_by_coordinate[:, None] * distances.size + kinds).ravel()
        distances = (distances_on_axis[:, None] + distances).reshape(-1, len(offsets))

        usual_cell += stride * int(interval_starts[interval_lengths.argmax()])
        stride *= length
    return _Wiring(kinds, distances.ravel(), usual_cell)
