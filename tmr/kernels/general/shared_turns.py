"""A stage in the shared random order, for a table with few different probabilities.

All runs update the same cell, so one update is a few operations on whole words, each with a bit for
each run. The updates are made one after another, just as the order has them.

Coins are tossed ahead, before it is known which neighbourhood a cell has. So each update gets a
coin for each of the table's probabilities, in each run, and uses the one that its neighbourhood
calls for. No coin serves twice, and none depends on the cells, so each run has the table's law.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tmr.automaton.stages import Stage
from tmr.automaton.tables import Table
from tmr.kernels.batch_record import KernelBatch, is_stopped
from tmr.kernels.coins import SUPPLY, SUPPLY_WORDS, Coins, new_coins, toss_coins
from tmr.kernels.general.shared_order import SharedOrder, draw_turns
from tmr.kernels.jit import inlined, outlined
from tmr.kernels.lanes import Lanes, vectors_for
from tmr.kernels.tables import gathering, native
from tmr.kernels.tables.compiled import Entries, fastest_loop, new_program
from tmr.kernels.tables.program import TILE, call_loop
from tmr.kernels.tables.step import CompiledTable, Noise, toss_noise
from tmr.kernels.vectors import WIDTH, Words, allocate
from tmr.kernels.words import Pointer, address, as_word, offset

# With more probabilities than this, their coins cost more than drawing by binary digits does.
# It decides how the random stream is used, so it must never change.
_MOST_CHANCES = 5


class TableCoins(NamedTuple):
    """The coins for the probabilities of the stages' tables.

    They are tossed just before they are used, so none is kept from one step to the next.
    """

    firsts: Words  # for each stage, the row of its first coins, and at last the number of rows
    spans: Words  # for each stage, the most vectors of coins that are tossed together
    # The fields of `Coins`, with a row for each probability of each stage.
    digits: Words
    digit_counts: Words
    inverted: Words
    least_hits: Words
    hit_limits: Words  # those of all rows, one after another
    first_limits: Words  # the index at which a row's `hit_limits` begin, and at last their number
    supplies: Words  # one for each probability of the stage that is being carried out


class Turns(NamedTuple):
    """One stage, as `take_turns` needs it."""

    stage: int  # its number
    size: int  # the number of its cells
    wiring: int  # the address of its part of `StageArrays.wiring`
    loop: int  # the address of its machine code, which is one of `tables.gathering`
    program: Words
    planes: Words
    frame: Words  # scratch space for the addresses that the machine code needs


@lru_cache(maxsize=256)
def _chances_of(rule: Table) -> list[float]:
    """Return the different probabilities of a table that are neither 0 nor 1."""
    return sorted(set(rule.table) - {0, 1})


def goes_by_turns(stage: Stage) -> bool:
    """Return whether this module carries out the stage."""
    return stage.is_shared and len(_chances_of(stage.rule)) <= _MOST_CHANCES


@lru_cache(maxsize=256)
def _entries_by_chance(rule: Table) -> Entries:
    """Return entries whose bit 0 marks a sure 1, and bit j the table's j-th probability."""
    table = np.array([rule.table])
    marks = np.zeros(table.shape, np.int64)
    for bit, chance in enumerate([1, *_chances_of(rule)]):
        marks[table == chance] = 1 << bit
    entries = Entries(marks)
    return entries.with_two_inputs() if len(rule.neighbours) == 1 else entries


@contextmanager
def compiled_turns(
    stage: Stage, noise: Noise, cell_bytes: int, updates: int
) -> Iterator[tuple[CompiledTable, Words]]:
    """Yield what `compiled_table` does, but with machine code that takes a stage's turns."""
    entries = _entries_by_chance(stage.rule)
    form = gathering.Form(
        inputs=len(stage.inputs),
        outputs=1 + len(_chances_of(stage.rule)),
        cell_words=cell_bytes // 8,
        is_noisy=noise.is_noisy,
        is_biased=noise.is_biased,
        is_partial=noise.is_partial,
    )
    for_any_table = partial(gathering.loop_for_any_table, form)
    for_table = partial(gathering.loop_for_table, form=form)
    with fastest_loop(entries.digits, updates, for_any_table, for_table) as loop:
        compiled = CompiledTable(
            loop=loop.address,
            program=new_program(form.table_inputs, form.outputs),
            inputs=form.table_inputs,
            leaf_words=native.LEAF_WORDS,
            remainders=entries.remainders,
            planes=allocate(form.outputs * TILE),
        )
        yield compiled, entries.digits


def new_table_coins(stages: Sequence[Stage], cell_bytes: int) -> TableCoins:
    """Return the coins of those stages that go by turns."""
    chances = [_chances_of(stage.rule) if goes_by_turns(stage) else [] for stage in stages]
    spans = [_span_for(len(stage.cells) * cell_bytes) for stage in stages]
    supplies = allocate(max(map(len, chances)) * SUPPLY_WORDS // WIDTH)
    rows = []
    for stage_chances, span in zip(chances, spans, strict=True):
        rows += [new_coins(chance, supplies, span) for chance in stage_chances]
    limits = [coins.hit_limits for coins in rows]
    return TableCoins(
        firsts=np.cumsum([0, *map(len, chances)]),
        spans=np.array(spans),
        digits=np.array([coins.digits for coins in rows], np.int64),
        digit_counts=np.array([coins.digit_count for coins in rows], np.int64),
        inverted=np.array([coins.inverted for coins in rows], np.int64),
        least_hits=np.array([coins.least_hits for coins in rows], np.int64),
        hit_limits=np.concatenate([np.zeros(0, np.int64), *limits]),
        first_limits=np.cumsum([0, *map(len, limits)]),
        supplies=supplies,
    )


def _span_for(stage_bytes: int) -> int:
    """Return a power of two of vectors that holds a stage's coins, or else a whole supply."""
    vectors = vectors_for(stage_bytes)
    return min(SUPPLY, 1 << (vectors - 1).bit_length())


@outlined
def _toss_table_coins(stream: Pointer, table_coins: TableCoins, stage: int, vectors: int) -> None:
    """Toss so many vectors of coins for each probability of a stage's table."""
    first_row = table_coins.firsts[stage]
    for row in range(first_row, table_coins.firsts[stage + 1]):
        first_limit = table_coins.first_limits[row]
        coins = Coins(
            table_coins.digits[row],
            table_coins.digit_counts[row],
            table_coins.inverted[row],
            table_coins.least_hits[row],
            table_coins.hit_limits[first_limit : table_coins.first_limits[row + 1]],
            table_coins.supplies[(row - first_row) * SUPPLY_WORDS :],
        )
        toss_coins(stream, coins, vectors, table_coins.spans[stage])


@inlined
def _point_to_noise(frame: Words, noise: Noise, used: int) -> None:
    """Write to the frame where the unspent coins of the noise begin."""
    frame[gathering.RISES] = as_word(offset(address(noise.rises.supply), used * WIDTH))
    frame[gathering.FALLS] = as_word(offset(address(noise.falls.supply), used * WIDTH))
    frame[gathering.UPDATES] = as_word(offset(address(noise.updates.supply), used * WIDTH))


@outlined
def take_turns(
    batch: KernelBatch,
    lanes: Lanes,
    turns: Turns,
    order: SharedOrder,
    table_coins: TableCoins,
    noise: Noise,
    used: int,
) -> int:
    """Take as many turns of the order as the stage has cells.

    `used` counts the vectors of the noise's coins that are spent, and is returned.
    """
    stream = address(batch.stream)
    words = lanes.cell_bytes >> 3
    turns_a_vector = WIDTH // words
    frame = turns.frame
    frame[gathering.CELLS] = as_word(address(lanes.cells))
    frame[gathering.WIRING] = turns.wiring
    frame[gathering.PLANES] = as_word(address(turns.planes))

    left = turns.size
    while left and not is_stopped(batch):
        count = draw_turns(order, turns.size, min(left, SUPPLY * turns_a_vector))
        left -= count
        _toss_table_coins(stream, table_coins, turns.stage, (count * words + WIDTH - 1) // WIDTH)
        # The coins of the noise may run out among these turns.
        taken = 0
        while taken < count:
            if used == SUPPLY:
                toss_noise(stream, noise)
                used = 0
            at_once = min(count - taken, (SUPPLY - used) * turns_a_vector)
            _point_to_noise(frame, noise, used)
            unspent_coins = offset(address(table_coins.supplies), taken * words)
            frame[gathering.TABLE_COINS] = as_word(unspent_coins)
            next_turns = offset(address(order.turns), taken)
            call_loop(turns.loop, next_turns, address(frame), at_once, address(turns.program))
            taken += at_once
            used += (at_once * words + WIDTH - 1) // WIDTH
    return used
