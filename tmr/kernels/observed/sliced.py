"""Observed runs under synchronous steps, with a bit for each of 8 to 512 runs."""

from collections.abc import Iterator

from tmr.automaton.lattices import Lattice
from tmr.automaton.point import Point
from tmr.automaton.tables import Table
from tmr.kernels.batch_record import KernelBatch, must_stop
from tmr.kernels.coins import SUPPLY
from tmr.kernels.jit import kernel
from tmr.kernels.lanes import ACTIVE, start_runs, vectors_for
from tmr.kernels.observed.lane_counts import count_lanes, new_digits
from tmr.kernels.observed.sums import Piece, pieces_of
from tmr.kernels.tables import SlicedTable, entries_of, sliced_table
from tmr.kernels.tables.program import write_leaves
from tmr.kernels.tables.step import step
from tmr.kernels.vectors import Words, splat, store
from tmr.kernels.words import address, offset

_MOST_BYTES = 2**22  # of a group's cells, unless one byte a cell is more


def observe_sliced(batch: KernelBatch, point: Point, rule: Table) -> Iterator[Piece]:
    entries, remainders = entries_of(rule)
    first, dimensions = 0, point.lattice.dimensions
    updates = len(batch.endings) * point.n * point.max_steps
    for size, runs in _groups(point.lattice, len(batch.endings)):
        with sliced_table(
            point, rule.neighbours, entries, remainders, runs, updates, size
        ) as table:
            digits, used = new_digits(table.lanes, dimensions), SUPPLY
            for begin in range(first, first + runs, 8 * size):
                for piece in pieces_of(point, begin, min(8 * size, first + runs - begin)):
                    used = _observe(batch, table, piece, digits, dimensions, used)
                    yield piece
        first += runs


def _groups(lattice: Lattice, runs: int) -> list[tuple[int, int]]:
    """The bytes of a cell, and how many runs get them. It decides the streams, so it is fixed."""

    def cheapest(cell_bytes: int, runs: int) -> tuple[int, list[tuple[int, int]]]:
        price = lattice.n // lattice.width * (vectors_for(lattice.width * cell_bytes) + 1) + 6
        full, rest = divmod(runs, 8 * cell_bytes)
        options = [(price * (full + bool(rest)), [(cell_bytes, runs)])]
        if rest and cell_bytes > 1:
            cost, narrower = cheapest(cell_bytes // 2, rest)
            options.append(
                (price * full + cost, [(cell_bytes, runs - rest)] * bool(full) + narrower)
            )
        return min(options, key=lambda option: option[0])

    fitting = [size for size in (64, 32, 16, 8, 4, 2) if size * lattice.n <= _MOST_BYTES]
    return cheapest(max([*fitting, 1]), runs)[1]


@kernel
def _observe(
    batch: KernelBatch, table: SlicedTable, piece: Piece, digits: Words, dimensions: int, used: int
) -> int:
    """A step shifts the lattice, which changes neither count. Returns the spent coins."""
    stream, lanes, rules, now = address(batch.stream), table.lanes, table.rules, piece.now
    if piece.is_first:
        write_leaves(
            address(rules.program), address(table.entries), 1 << rules.inputs, rules.leaf_words
        )
        store(address(lanes.masks), ACTIVE, splat(0))
        start_runs(batch, lanes, piece.first_run, 0)
    for index in range(len(piece.times)):
        while now < address(piece.times)[index]:
            if must_stop(batch, piece.first_run, now):
                return used
            used, now = step(stream, lanes, rules, table.noise, used), now + 1
        counts = offset(address(piece.counts), index * piece.runs)
        count_lanes(lanes, dimensions, address(digits), counts, piece.runs)
    return used
