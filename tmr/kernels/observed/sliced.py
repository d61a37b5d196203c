"""Observed runs under synchronous steps, with a bit for each of 8 to 512 runs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tmr.automaton.lattices import Lattice
from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.batch_state import keep
from tmr.kernels.batch_record import KernelBatch
from tmr.kernels.coins import SUPPLY
from tmr.kernels.jit import kernel
from tmr.kernels.lanes import ACTIVE, start_runs, vectors_for
from tmr.kernels.observed.lane_counts import count_lanes, new_digits
from tmr.kernels.observed.pieces import Piece, Pieces, must_pause_in
from tmr.kernels.tables.compiled import entries_of
from tmr.kernels.tables.program import write_leaves
from tmr.kernels.tables.sliced import SlicedLattice, sliced_lattice
from tmr.kernels.tables.step import step
from tmr.kernels.vectors import Words, splat, store
from tmr.kernels.words import address, offset

# A cell is wider than one byte only if the whole lattice then fits in so many bytes.
_MOST_BYTES = 2**22
_STEP_OVERHEAD = 6  # the fixed cost of a step equals that of updating so many vectors


class _Share(NamedTuple):
    """Some of a batch's runs, and the size of a cell while they are run."""

    cell_bytes: int
    runs: int


def observe_sliced(batch: KernelBatch, point: Point) -> Iterator[Piece]:
    """Run the batch, and yield its counts piece by piece."""
    rule = point.rule
    assert isinstance(rule, Table)
    dimensions = point.lattice.dimensions
    margins = (1, int(dimensions > 1), int(dimensions > 2))  # a kink needs the next cell
    updates = len(batch.endings) * point.n * point.max_steps
    pieces = Pieces(point)
    stop = 0
    for cell_bytes, runs in _shares(point.lattice, len(batch.endings)):
        first = stop
        stop = first + runs
        if pieces.are_done_before(stop):
            continue
        lane_count = 8 * cell_bytes
        with sliced_lattice(
            point, rule.neighbours, entries_of(rule), runs, updates, cell_bytes, margins
        ) as lattice:
            digits = new_digits(lattice.lanes, dimensions)
            coins_used = np.array([SUPPLY])
            keep(coins_used=coins_used)
            for begin in range(first, stop, lane_count):
                for piece in pieces.of_runs(begin, min(lane_count, stop - begin)):
                    _observe(batch, lattice, piece, digits, dimensions, coins_used)
                    yield piece


def _shares(lattice: Lattice, runs: int) -> list[_Share]:
    """Divide the runs among the sizes of a cell. This decides the streams, so it is fixed."""
    fitting = [size for size in (64, 32, 16, 8, 4, 2) if size * lattice.n <= _MOST_BYTES]
    _, shares = _cheapest_shares(lattice, max(fitting, default=1), runs)
    return shares


def _cheapest_shares(lattice: Lattice, cell_bytes: int, runs: int) -> tuple[int, list[_Share]]:
    """Return the cost of a step in vectors, and the shares. The last may have narrower cells."""
    rows = lattice.n // lattice.width
    step_cost = rows * (vectors_for(lattice.width * cell_bytes) + 1) + _STEP_OVERHEAD
    full_groups, leftover = divmod(runs, 8 * cell_bytes)
    if not leftover:
        return step_cost * full_groups, [_Share(cell_bytes, runs)]
    if cell_bytes > 1:
        narrower_cost, shares = _cheapest_shares(lattice, cell_bytes // 2, leftover)
        if narrower_cost < step_cost:
            if full_groups:
                shares.insert(0, _Share(cell_bytes, runs - leftover))
            return step_cost * full_groups + narrower_cost, shares
    return step_cost * (full_groups + 1), [_Share(cell_bytes, runs)]


@kernel
def _observe(
    batch: KernelBatch,
    lattice: SlicedLattice,
    piece: Piece,
    digits: Words,
    dimensions: int,
    coins_used: Words,
) -> None:
    """Fill in the counts of a piece.

    `coins_used` holds the number of vectors of each supply of coins that are spent.

    A step shifts the lattice, which changes neither count.
    """
    stream = address(batch.stream)
    lanes = lattice.lanes
    table = lattice.table
    length = 1 << table.inputs
    write_leaves(address(table.program), address(lattice.digits), length, table.leaf_words)
    if piece.is_first:
        store(address(lanes.masks), ACTIVE, splat(0))
        start_runs(batch, lanes, piece.first_run, 0)
    now = piece.now
    for index in range(piece.times_counted, len(piece.times)):
        while now < address(piece.times)[index]:
            if must_pause_in(batch, piece, index, now):
                return
            coins_used[0] = step(stream, lanes, table, lattice.noise, coins_used[0])
            now += 1
        counts = offset(address(piece.counts), index * piece.runs)
        count_lanes(lanes, dimensions, address(digits), counts, piece.runs)
