"""A stage that goes by turns, for a table with few different probabilities.

A *turn* updates one and the same cell in all runs, and so is a few operations on whole words, each
with a bit for each run. The turns follow the shared random order, or the list of the stage's cells.

Coins are tossed ahead, before it is known which neighbourhood a cell has. So each turn gets a coin
for each of the table's probabilities, in each run, and uses the one that its neighbourhood calls
for. Outside the shared order, one coin stands for both p and 1 − p. No coin serves twice, and none
depends on the cells, so each run has the table's law.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tmr.automaton.orders import Timing
from tmr.automaton.stages import TableStage
from tmr.automaton.tables import Table
from tmr.kernels.batch_record import KernelBatch, is_stopped
from tmr.kernels.coins import SUPPLY, SUPPLY_WORDS, Coins, new_coins, toss_coins
from tmr.kernels.general.shared_order import draw_turns
from tmr.kernels.jit import inlined, outlined
from tmr.kernels.lanes import vectors_for
from tmr.kernels.tables import gathering, native
from tmr.kernels.tables.compiled import Entries, fastest_loop, new_program
from tmr.kernels.tables.program import OUTPUTS, TILE, call_loop
from tmr.kernels.tables.step import CompiledTable, Noise, toss_noise
from tmr.kernels.vectors import WIDTH, Words, allocate
from tmr.kernels.words import Pointer, address, as_word, offset

# With more probabilities than this, or more words of their coins for one turn, drawing by binary
# digits costs less. These decide how the random stream is used, so they must never change.
_MOST_CHANCES = 7
_MOST_COIN_WORDS = 40
_ROUNDING_OF_A_SUM = 2**-52  # two probabilities that add up to 1 but for this share their coins
_BYTES_IN_CACHE = 2**20  # more cells than this are slow to reach. It changes no number.


class TableCoins(NamedTuple):
    """The coins for the probabilities of the stages' tables.

    They are tossed just before they are used, so none is kept from one step to the next.
    """

    # Over (stage, probability, number): the first four fields of `Coins`, and then their span.
    numbers: Words
    hit_limits: Words  # over (stage, probability, limit)
    supplies: Words  # one for each probability of the stage that is being carried out


class Turns(NamedTuple):
    """One stage and the memory that it works on, as `take_turns` needs them."""

    stage: int  # its number
    size: int  # the number of its cells
    wiring: int  # the address of its part of `StageArrays.wiring`
    loop: int  # the address of its machine code, which is one of `tables.gathering`
    program: Pointer
    planes: Pointer
    cells: Pointer
    cell_words: int
    targets: Pointer  # where the new states are written: `cells`, or an array like it
    is_shared: bool  # whether the turns are drawn. Otherwise they follow the list of cells.
    order: Pointer  # room for the turns. If they are drawn, `begin_order` has been called on it.
    frame: Pointer  # scratch space for the addresses that the machine code needs


def _opposite_of(chance: float, coins: Sequence[float]) -> float | None:
    """Return the one of these probabilities that is 1 − `chance`, for a chance above ½."""
    if chance <= 0.5:
        return None
    opposites = (coin for coin in coins if abs(coin + chance - 1) <= _ROUNDING_OF_A_SUM)
    return next(opposites, None)


@lru_cache(maxsize=256)
def _chances_of(rule: Table, is_shared: bool) -> list[float]:
    """Return the probabilities of the coins that a table needs, or else more than may be had."""
    chances = sorted(set(rule.table) - {0, 1})
    if is_shared:  # the runs that a seed gives there depend on a coin for each
        return chances
    coins: list[float] = []
    for chance in chances:
        if len(coins) <= _MOST_CHANCES and _opposite_of(chance, coins) is None:
            coins.append(chance)
    return coins


def goes_by_turns(stage: TableStage, cell_bytes: int) -> bool:
    """Return whether this module carries out the stage, with cells of this size."""
    if stage.timing is Timing.AT_RANDOM and not stage.is_shared:
        return False
    chances = len(_chances_of(stage.rule, stage.is_shared))
    return chances <= _MOST_CHANCES and chances * cell_bytes <= 8 * _MOST_COIN_WORDS


@lru_cache(maxsize=256)
def _entries_by_chance(rule: Table, is_shared: bool) -> Entries:
    """Return entries whose bit 0 is a state, and whose bit j lets the j-th coin flip that."""
    coins = _chances_of(rule, is_shared)
    marks = {0.0: 0, 1.0: 1}
    for bit, chance in enumerate(coins, start=1):
        marks[chance] = 1 << bit
    for chance in set(rule.table) - marks.keys():
        opposite = _opposite_of(chance, coins)
        assert opposite is not None
        marks[chance] = marks[opposite] | 1
    entries = Entries(np.array([[marks[chance] for chance in rule.table]], np.int64))
    return entries.with_two_inputs() if len(rule.neighbours) == 1 else entries


@contextmanager
def compiled_turns(
    stage: TableStage, noise: Noise, cell_bytes: int, updates: int
) -> Iterator[tuple[CompiledTable, Words]]:
    """Yield what `compiled_table` does, but with machine code that takes a stage's turns."""
    entries = _entries_by_chance(stage.rule, stage.is_shared)
    form = gathering.Form(
        inputs=len(stage.inputs),
        outputs=1 + len(_chances_of(stage.rule, stage.is_shared)),
        cell_words=cell_bytes // 8,
        prefetches_cells=len(stage.cells) * cell_bytes > _BYTES_IN_CACHE,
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


def new_table_coins(stages: Sequence[TableStage], cell_bytes: int) -> TableCoins:
    """Return the coins of those stages that go by turns."""
    supplies = allocate(_MOST_CHANCES * SUPPLY_WORDS // WIDTH).reshape(-1, SUPPLY_WORDS)
    numbers = np.zeros((len(stages), _MOST_CHANCES, 5), np.int64)
    limits = {}
    for number, stage in enumerate(stages):
        if not goes_by_turns(stage, cell_bytes):
            continue
        span = _span_for(len(stage.cells) * cell_bytes)
        for row, chance in enumerate(_chances_of(stage.rule, stage.is_shared)):
            coins = new_coins(chance, supplies[row], span)
            numbers[number, row] = (*coins[:4], span)
            limits[number, row] = coins.hit_limits

    # A short row repeats its last limit, which is above every draw.
    longest = max(map(len, limits.values()), default=0)
    hit_limits = np.zeros((len(stages), _MOST_CHANCES, longest), np.int64)
    for place, own_limits in limits.items():
        hit_limits[place] = own_limits[-1]
        hit_limits[place][: len(own_limits)] = own_limits
    return TableCoins(numbers, hit_limits, supplies)


def _span_for(stage_bytes: int) -> int:
    """Return a power of two of vectors that holds a stage's coins, or else a whole supply."""
    vectors = vectors_for(stage_bytes)
    return min(SUPPLY, 1 << (vectors - 1).bit_length())


@outlined
def _toss_table_coins(
    stream: Pointer, table_coins: TableCoins, stage: int, row: int, vectors: int
) -> None:
    """Toss so many vectors of coins for one probability of a stage's table."""
    numbers = address(table_coins.numbers[stage, row])
    hit_limits = table_coins.hit_limits[stage, row]
    supply = table_coins.supplies[row]
    coins = Coins(numbers[0], numbers[1], numbers[2], numbers[3], hit_limits, supply)
    toss_coins(stream, coins, vectors, numbers[4])


@inlined
def _point_to_noise(frame: Pointer, noise: Noise, used: int) -> None:
    """Write to the frame where the unspent coins of the noise begin."""
    frame[gathering.RISES] = as_word(offset(address(noise.rises.supply), used * WIDTH))
    frame[gathering.FALLS] = as_word(offset(address(noise.falls.supply), used * WIDTH))
    frame[gathering.UPDATES] = as_word(offset(address(noise.updates.supply), used * WIDTH))


@inlined
def next_turns(order: Pointer, is_shared: bool, size: int, left: int, most: int) -> int:
    """Write the next turns of a stage that has `left` of its `size` to go. Return their number."""
    count = min(left, most)
    if is_shared:
        return draw_turns(order, size, count)
    for turn in range(count):
        order[turn] = size - left + turn
    return count


@outlined
def take_turns(
    batch: KernelBatch,
    turns: Turns,
    table_coins: TableCoins,
    noise: Noise,
    used: int,
) -> int:
    """Take as many turns as the stage has cells.

    `used` counts the vectors of the noise's coins that are spent, and is returned.
    """
    stream = address(batch.stream)
    words = turns.cell_words
    turns_a_vector = WIDTH // words
    frame = turns.frame
    frame[gathering.CELLS] = as_word(turns.cells)
    frame[gathering.TARGETS] = as_word(turns.targets)
    frame[gathering.WIRING] = turns.wiring
    frame[gathering.PLANES] = as_word(turns.planes)

    left = turns.size
    while left and not is_stopped(batch):
        count = next_turns(turns.order, turns.is_shared, turns.size, left, SUPPLY * turns_a_vector)
        left -= count
        vectors = (count * words + WIDTH - 1) // WIDTH
        for row in range(turns.program[OUTPUTS] - 1):
            _toss_table_coins(stream, table_coins, turns.stage, row, vectors)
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
            call_loop(turns.loop, offset(turns.order, taken), frame, at_once, turns.program)
            taken += at_once
            used += (at_once * words + WIDTH - 1) // WIDTH
    return used
