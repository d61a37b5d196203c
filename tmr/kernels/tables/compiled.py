"""From a table and its noise to what the bit-sliced kernels need to evaluate them."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from time import thread_time
from typing import NamedTuple

import numpy as np

from tmr.automaton.tables import Table
from tmr.automaton.updates import Update
from tmr.kernels.coins import new_coins
from tmr.kernels.tables import native
from tmr.kernels.tables.program import LEAVES, OFFSETS, OUTPUTS, TILE
from tmr.kernels.tables.step import DIGITS, CompiledTable, Noise
from tmr.kernels.vectors import Words, allocate

# A table gets a circuit of its own after this many cell updates, which take a few times what
# compiling it costs. Until then it uses the loop for any table. `native` has both kinds of loop.
# They compute the same bits, so this changes no number.
COMPILE_AFTER = 4e8
_UPDATES_A_SECOND = 6e9  # turns the time spent in the loop for any table into cell updates
_MOST_REMEMBERED = 10_000  # `_updates_made` is emptied once it holds more tables than this

_NO_REMAINDERS = np.zeros(0, np.int64)
_NO_COINS = new_coins(0)
_NO_NOISE = Noise(False, False, False, 0, _NO_COINS, _NO_COINS, _NO_COINS)
_updates_made: Counter[bytes] = Counter()  # by the table's entries


class Entries(NamedTuple):
    """The entries of one or more tables, in binary digits."""

    # Over (table, neighbourhood). A deterministic entry is 0 or 1. Otherwise bit j is the j-th
    # binary digit of the probability, and bit `DIGITS` says that it is neither 0 nor 1.
    digits: Words
    # For each neighbourhood of one stochastic table: 2⁶² times what follows those digits.
    remainders: Words = _NO_REMAINDERS

    @property
    def is_deterministic(self) -> bool:
        return not len(self.remainders)

    def with_two_inputs(self) -> "Entries":
        """Return a table of one input as a table that reads this input twice."""
        return Entries(self.digits.repeat(2, axis=1), self.remainders.repeat(2))


@lru_cache(maxsize=256)
def entries_of(rule: Table) -> Entries:
    """Return a rule's probabilities, split into their first `DIGITS` binary digits and the rest."""
    chances = np.array([rule.table])
    if rule.is_deterministic:
        return Entries(chances.astype(np.int64))
    leading = np.minimum(np.floor(chances * 2**DIGITS), 2**DIGITS - 1)
    is_uncertain = (chances > 0) & (chances < 1)
    digits = is_uncertain.astype(np.int64) << DIGITS
    for digit in range(DIGITS):
        digits |= ((leading.astype(np.int64) >> (DIGITS - 1 - digit)) & 1) << digit
    remainders = (chances * 2**DIGITS - leading) * 2**62
    return Entries(digits, remainders.astype(np.int64).ravel())


@contextmanager
def compiled_table(
    entries: Entries, offsets: list[int], updates: int
) -> Iterator[tuple[CompiledTable, Words]]:
    """Yield the machine code for these entries, and the digits that `write_leaves` must be given.

    `offsets` has each input's distance in bytes from the cell, and `updates` is a guess at the
    number of cell updates to come.
    """
    if len(offsets) == 1:  # a leaf is a function of two inputs
        offsets = offsets * 2
        entries = entries.with_two_inputs()
    inputs = len(offsets)
    outputs = 1 if entries.is_deterministic else DIGITS + 1
    program = new_program(inputs, outputs)
    program[OFFSETS : OFFSETS + inputs] = offsets
    planes = allocate((DIGITS + 1) * TILE)
    for_any_table = partial(native.loop_for_any_table, inputs)
    for_table = partial(native.loop_for_table, outputs=outputs, window=native.window_of(offsets))
    with fastest_loop(entries.digits, updates, for_any_table, for_table) as loop:
        compiled = CompiledTable(
            loop.address, program, inputs, native.LEAF_WORDS, entries.remainders, planes
        )
        yield compiled, entries.digits


def new_program(inputs: int, outputs: int) -> Words:
    """Return the program of a table, with its offsets and its leaves yet to be written."""
    program = np.empty(LEAVES + (outputs << (inputs - 2)), np.int64)
    program[OUTPUTS] = outputs
    return program


@contextmanager
def fastest_loop(
    digits: Words,
    updates: int,
    for_any_table: Callable[[], native.Loop],
    for_table: Callable[[bytes], native.Loop],
) -> Iterator[native.Loop]:
    """Yield the table's own circuit if compiling it pays, and else the loop for any table.

    `updates` is a guess, so the time that a table has really taken counts too.
    """
    if len(digits) > 1:
        yield for_any_table()
        return
    if len(_updates_made) > _MOST_REMEMBERED:
        _updates_made.clear()
    table = digits.astype(np.uint8).tobytes()
    if _updates_made[table] + updates >= COMPILE_AFTER:
        _updates_made[table] += updates
        yield for_table(table)
        return
    loop = for_any_table()
    began = thread_time()
    yield loop
    _updates_made[table] += int((thread_time() - began) * _UPDATES_A_SECOND)


def noise_of(update: Update, own_offset: int) -> Noise:
    """Return the coins for the noise and for α, the probability that a cell is updated at all.

    `own_offset` is the distance in bytes from where a cell is written to its old state.
    """
    if update.is_faithful:
        return _NO_NOISE
    is_noisy = update.noise > 0
    is_biased = update.rise != update.fall
    is_partial = update.alpha < 1
    return Noise(
        is_noisy,
        is_biased,
        is_partial,
        own_offset,
        rises=new_coins(update.rise) if is_noisy else _NO_COINS,
        falls=new_coins(update.fall) if is_biased else _NO_COINS,
        updates=new_coins(update.alpha) if is_partial else _NO_COINS,
    )
