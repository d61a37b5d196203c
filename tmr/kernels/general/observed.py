"""Observed runs on the general kernel."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Configurations, Lattice
from tmr.automaton.point import Point
from tmr.kernels.batch_record import KernelBatch, is_stopped
from tmr.kernels.general.step import (
    Runs,
    begin_runs,
    general_runs,
    make_step,
)
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.lane_counts import DIGITS, count_ones, full_adder, new_counts
from tmr.kernels.lanes import Lanes, new_lanes, transpose
from tmr.kernels.observed.pieces import Piece, Pieces, must_pause_in
from tmr.kernels.vectors import WIDTH, Words, allocate, load, splat, store
from tmr.kernels.words import Pointer, address, offset

_MOST_BONDS_AT_ONCE = 2**12  # whose kinks are marked and counted together. It changes no number.


class Counting(NamedTuple):
    """What is needed to count each run's ones and kinks.

    A *bond* joins a cell to the next along an axis. A *kink* is a bond between two unequal cells.
    """

    first_ends: NDArray[np.int32]  # for each bond, the cell at one end
    second_ends: NDArray[np.int32]  # for each bond, the cell at the other end
    kinks: Lanes  # has a cell for each of some bonds, which is 1 where its ends differ
    scratch: Words  # for `count_ones`
    digits: Words  # a vector for each binary digit of the ones, and then of the kinks


def observe_stages(batch: KernelBatch, point: Point) -> Iterator[Piece]:
    """Run the batch, and yield its counts piece by piece."""
    all_runs = len(batch.endings)
    optional_totals = point.observation.optional_totals
    with general_runs(point, all_runs) as runs:
        pieces = Pieces(point)
        counting = _new_counting(point.lattice, runs.lanes)
        lane_count = 8 * runs.lanes.cell_bytes
        for first in range(0, all_runs, lane_count):
            for piece in pieces.of_runs(first, min(lane_count, all_runs - first)):
                _observe(batch, runs, counting, piece)
                if optional_totals:
                    cells = _configurations(runs.lanes, piece.runs)
                    for row, total in enumerate(optional_totals):
                        piece.optional_counts[row] = total.count(cells, point.lattice)
                yield piece


def _new_counting(lattice: Lattice, lanes: Lanes) -> Counting:
    first_ends, second_ends = lattice.bonds()
    parts = len(first_ends) // _MOST_BONDS_AT_ONCE + 1
    bonds_at_once = len(first_ends) // parts + 1
    kinks = new_lanes(Lattice(bonds_at_once), lanes.cell_bytes, reach=(0, 0, 0))
    scratch = max(new_counts(lanes), new_counts(kinks), key=len)
    return Counting(first_ends, second_ends, kinks, scratch, allocate(2 * DIGITS))


def _configurations(lanes: Lanes, runs: int) -> Configurations:
    """Return the cells of the first lanes, over (run, cell)."""
    packed = lanes.cells.view(np.uint8)[: lanes.width * lanes.cell_bytes]
    by_cell = packed.reshape(lanes.width, lanes.cell_bytes)
    return np.unpackbits(by_cell, axis=1, count=runs, bitorder="little").T


@inlined
def _add_ones(lanes: Lanes, scratch: Pointer, digits: Pointer) -> None:
    """Add each lane's number of ones to the number that has these `DIGITS` binary digits."""
    used = count_ones(lanes, scratch)
    carry = splat(0)
    for digit in range(DIGITS):
        added = load(scratch, digit) if digit < used else splat(0)
        total, carry = full_adder(load(digits, digit), added, carry)
        store(digits, digit, total)


@inlined
def _mark_kinks(cells: Pointer, counting: Counting, first_bond: int, words: int) -> None:
    """Write the lanes in which a bond's ends differ, for the bonds from `first_bond` on.

    A cell has so many words.
    """
    kinks = address(counting.kinks.cells)
    bonds = min(counting.kinks.width, len(counting.first_ends) - first_bond)
    first_ends = counting.first_ends[first_bond:]
    second_ends = counting.second_ends[first_bond:]
    for bond in range(bonds):
        first = first_ends[bond]
        second = second_ends[bond]
        if words == 1:
            kinks[bond] = cells[first] ^ cells[second]
            continue
        # A vector may reach past a cell. What it writes too much, the next bond overwrites.
        differs = load(offset(cells, first * words), 0) ^ load(offset(cells, second * words), 0)
        store(offset(kinks, bond * words), 0, differs)
    for word in range(bonds * words, counting.kinks.width * words):
        kinks[word] = 0


@inlined
def _count(
    batch: KernelBatch, lanes: Lanes, counting: Counting, counts: Pointer, runs: int
) -> None:
    """Write each run's ones, with its kinks in the upper half of the word."""
    words = lanes.cell_bytes >> 3
    digits = address(counting.digits)
    for digit in range(2 * DIGITS):
        store(digits, digit, splat(0))
    _add_ones(lanes, address(counting.scratch), digits)
    for first_bond in range(0, len(counting.first_ends), counting.kinks.width):
        if is_stopped(batch):
            return
        # With the number of words as a constant, the commonest cases get loops of their own.
        if words == 1:
            _mark_kinks(address(lanes.cells), counting, first_bond, 1)
        elif words == WIDTH:
            _mark_kinks(address(lanes.cells), counting, first_bond, WIDTH)
        else:
            _mark_kinks(address(lanes.cells), counting, first_bond, words)
        _add_ones(counting.kinks, address(counting.scratch), offset(digits, DIGITS * WIDTH))
    transpose(digits)
    for run in range(runs):
        counts[run] = digits[(run & 63) * WIDTH + (run >> 6)]


@kernel
def _observe(batch: KernelBatch, runs: Runs, counting: Counting, piece: Piece) -> None:
    """Step the runs through the times of a piece, and fill in its counts."""
    if piece.is_first:
        begin_runs(batch, runs, piece.first_run)
    now = piece.now
    for index in range(piece.times_counted, len(piece.times)):
        while now < piece.times[index]:
            if must_pause_in(batch, piece, index, now):
                return
            make_step(batch, runs, now)
            now += 1
        counts = offset(address(piece.counts), index * piece.runs)
        _count(batch, runs.lanes, counting, counts, piece.runs)
