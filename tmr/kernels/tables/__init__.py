"""Any table under synchronous steps: what the sliced kernel is given."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from time import thread_time
from typing import NamedTuple

import numpy as np

from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.automaton.tables import Table, within_radius
from tmr.automaton.updates import Update
from tmr.kernels.batch_record import KernelBatch
from tmr.kernels.coins import new_coins
from tmr.kernels.lane_counts import new_counts
from tmr.kernels.lanes import Lanes, new_lanes
from tmr.kernels.tables import native
from tmr.kernels.tables.layout import choose_layout
from tmr.kernels.tables.preimages import OVERLAPS
from tmr.kernels.tables.program import LEAVES, OFFSETS, OUTPUTS, TILE
from tmr.kernels.tables.sliced import Series, run_sliced
from tmr.kernels.tables.step import DIGITS, CompiledTable, Noise
from tmr.kernels.vectors import VECTOR_BYTES, Words, allocate

# A table gets a circuit of its own after this many cell updates, which take a few
# times what compiling it costs. Both loops compute the same bits, so this changes no number.
COMPILE_AFTER = 4e8
_UPDATES_A_SECOND = 6e9
_LONGEST_RING_FOR_PREIMAGES = 4096  # that test's time grows with n, and it cannot be interrupted
_MOST_REMEMBERED = 10_000

_NOTHING = np.zeros(0, np.int64)
_NO_SCORES = np.zeros((0, 3), np.int64)
_NO_COINS = new_coins(0)
_NO_NOISE = Noise(False, False, False, 0, _NO_COINS, _NO_COINS, _NO_COINS)
_updates_made: Counter[bytes] = Counter()


def run_table(batch: KernelBatch, point: Point, rule: Table) -> None:
    entries, remainders = entries_of(rule)
    run_tables(batch, point, rule.neighbours, entries, _NO_SCORES, remainders)


@lru_cache(maxsize=256)
def entries_of(rule: Table) -> tuple[Words, Words]:
    """A deterministic table as it is; or else its digits and its mark, and its remainders."""
    chances = np.array([rule.table])
    if rule.is_deterministic:
        return chances.astype(np.int64), _NOTHING
    leading = np.minimum(np.floor(chances * 2**DIGITS), 2**DIGITS - 1)
    entries = ((chances > 0) & (chances < 1)).astype(np.int64) << DIGITS
    for digit in range(DIGITS):
        entries |= (leading.astype(np.int64) >> (DIGITS - 1 - digit) & 1) << digit
    return entries, ((chances * 2**DIGITS - leading) * 2**62).astype(np.int64).ravel()


def run_tables(
    batch: KernelBatch,
    point: Point,
    neighbours: tuple[Offset, ...],
    entries: Words,
    scores: Words,
    remainders: Words = _NOTHING,
) -> None:
    """Run each row of `entries` in the point's setting, in place of the point's own rule."""
    updates = len(batch.endings) * batch.n * min(batch.max_steps, batch.n)
    if len(entries) > 1 and updates >= COMPILE_AFTER:
        for index in range(len(entries)):
            alone, rows = batch._replace(stream=batch.stream.copy()), slice(index, index + 1)
            run_tables(alone, point, neighbours, entries[rows], scores[rows])
        return
    with sliced_table(point, neighbours, entries, remainders, len(batch.endings), updates) as table:
        checks_preimages = (
            not point.setting_key
            and not len(remainders)
            and batch.n <= _LONGEST_RING_FOR_PREIMAGES
            and entries.shape[1] <= 2 * OVERLAPS
            and neighbours == within_radius(table.entries.shape[1])
        )
        series = Series(
            table.entries,
            scores,
            batch.stream.copy(),
            table.most_idle,
            checks_preimages,
            sets=np.empty(2 * OVERLAPS, np.int64),
            counts=new_counts(table.lanes) if point.readout.key(batch.n) else _NOTHING,
        )
        run_sliced(batch, table.lanes, table.rules, table.noise, series)


class SlicedTable(NamedTuple):
    lanes: Lanes
    rules: CompiledTable
    noise: Noise
    entries: Words  # with at least two neighbours
    most_idle: int


@contextmanager
def sliced_table(
    point: Point,
    neighbours: tuple[Offset, ...],
    entries: Words,
    remainders: Words,
    runs: int,
    updates: int,
    cell_bytes: int | None = None,
) -> Iterator[SlicedTable]:
    """All that a step needs. The layout follows from `runs`, unless `cell_bytes` is given."""
    if len(neighbours) == 1:  # a leaf is a function of two cells
        neighbours, entries = neighbours * 2, entries.repeat(2, axis=1)
        remainders = remainders.repeat(2)
    inputs, outputs = len(neighbours), DIGITS + 1 if len(remainders) else 1
    own = (point.lattice.origin,) if point.update.alpha < 1 else ()
    layout = choose_layout(point.lattice, neighbours + own, runs)
    x, y, z = layout.reach
    if point.observe:  # a kink needs the next cell along each axis
        x, y, z = (
            x or 1,
            y or int(point.lattice.dimensions > 1),
            z or int(point.lattice.dimensions > 2),
        )
    lanes = new_lanes(point.lattice, cell_bytes or layout.cell_bytes, (x, y, z))
    offsets = [
        dx * lanes.cell_bytes + (dy * lanes.stride + dz * lanes.plane_stride) * VECTOR_BYTES
        for dx, dy, dz in layout.shifts
    ]
    program = np.empty(LEAVES + (outputs << inputs - 2), np.int64)
    program[OUTPUTS], program[OFFSETS : OFFSETS + inputs] = outputs, offsets[:inputs]
    planes, noise = allocate((DIGITS + 1) * TILE), _noise(point.update, offsets[-1])
    with _loop(entries, outputs, offsets[:inputs], updates) as loop:
        rules = CompiledTable(loop.address, program, inputs, native.LEAF_WORDS, remainders, planes)
        yield SlicedTable(lanes, rules, noise, entries, layout.most_idle)


@contextmanager
def _loop(entries: Words, outputs: int, offsets: list[int], updates: int) -> Iterator[native.Loop]:
    """`updates` is a guess, so the time that a table has really taken counts too."""
    inputs = entries.shape[1].bit_length() - 1
    if len(entries) > 1:
        yield native.loop_for_any_table(inputs)
        return
    if len(_updates_made) > _MOST_REMEMBERED:
        _updates_made.clear()
    table = entries.astype(np.uint8).tobytes()
    if _updates_made[table] + updates >= COMPILE_AFTER:
        _updates_made[table] += updates
        yield native.loop_for_table(table, outputs, native.window_of(offsets))
        return
    loop, began = native.loop_for_any_table(inputs), thread_time()
    yield loop
    _updates_made[table] += int((thread_time() - began) * _UPDATES_A_SECOND)


def _noise(update: Update, own_offset: int) -> Noise:
    is_noisy, is_biased, is_partial = update.noise > 0, update.rise != update.fall, update.alpha < 1
    if not (is_noisy or is_partial):
        return _NO_NOISE
    rises = new_coins(update.rise) if is_noisy else _NO_COINS
    falls = new_coins(update.fall) if is_biased else _NO_COINS
    updates = new_coins(update.alpha) if is_partial else _NO_COINS
    return Noise(is_noisy, is_biased, is_partial, own_offset, rises, falls, updates)
