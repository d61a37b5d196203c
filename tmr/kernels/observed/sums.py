"""From each run's ones and kinks to exact sums over the runs.

With k ones among n cells, the *excess* is |2k − n|. Its eighth power has up to 187 bits, so each
sum is *wide*: it is kept in four words, and is returned as a Python integer. The kernels write the
sums in the order of `AT_SUMS` and `TOTALS`. `automaton.observation` defines those, and a *kink*.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from tmr.automaton.observation import AT_SUMS, HALVED, PRODUCTS, TOTALS, Observation, Sums
from tmr.batch_state import keep
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.observed.pieces import KINKS_SHIFT, PIECE_COUNTS, Piece
from tmr.kernels.vectors import Words
from tmr.kernels.words import (
    POINTER,
    WORD,
    Pointer,
    address,
    instruction,
    low_bits,
    offset,
    shift_down,
)

_RUNS_AT_ONCE = 8  # the counts of so many runs at one time fill a cache line

_WIDE = ir.IntType(256)
_WIDE_WORDS = 4
_WORDS_PER_TIME = len(AT_SUMS) * _WIDE_WORDS
_WORDS_PER_RUN = len(TOTALS) * _WIDE_WORDS

# The indices in `AT_SUMS` of the sums that the kernels add to by name. It begins with `TOTALS`.
_EXCESS_4 = TOTALS.index("excess_4")
_EXCESS_3 = AT_SUMS.index("excess*excess_2")
_EXCESS_6 = AT_SUMS.index("excess_2*excess_4")
_EXCESS_8 = AT_SUMS.index("excess_4*excess_4")
_ONES_2 = AT_SUMS.index("ones*ones")
_KINKS_2 = AT_SUMS.index("kinks*kinks")


def add_up(pieces: Iterable[Piece], observation: Observation, n: int, runs: int) -> Sums:
    """Return the sums that `observation.sum_names` lists, over all the pieces of a batch."""
    if observation.is_window:
        return _over_a_window(pieces, observation, n, runs)
    return _at_each_time(pieces, observation, n)


def _at_each_time(pieces: Iterable[Piece], observation: Observation, n: int) -> Sums:
    """Return the sums over the runs, with a value for each observed time."""
    wide_sums = np.zeros((observation.width, len(AT_SUMS), _WIDE_WORDS), np.int64)
    optional_names = [total.name for total in observation.optional_totals]
    optional_sums = np.zeros((len(optional_names), observation.width), object)
    optional_squares = np.zeros_like(optional_sums)
    keep(sums=wide_sums)
    _keep_optional(observation, "sums", optional_sums)
    _keep_optional(observation, "squares", optional_squares)
    for piece in pieces:
        _add_by_time(piece, n, wide_sums.ravel())
        for row, counts in enumerate(piece.optional_counts):
            optional_sums[row, piece.first_index] += _exact_sum(counts)
            optional_squares[row, piece.first_index] += _exact_dot(counts, counts)

    sums = {}
    for sum_index, name in enumerate(AT_SUMS):
        sums[name] = _as_integers(wide_sums[:, sum_index])
    for row, name in enumerate(optional_names):
        sums[name] = optional_sums[row]
        sums[f"{name}*{name}"] = optional_squares[row]
    return sums


def _over_a_window(pieces: Iterable[Piece], observation: Observation, n: int, runs: int) -> Sums:
    """Return the sums over the runs of each run's totals over the window, and of their products."""
    by_run = _totals_by_run(pieces, observation, n, runs)
    products = list(PRODUCTS)
    for total in observation.optional_totals:
        products.append((total.name, total.name))

    sums = {}
    for name, values in by_run.items():
        sums[name] = _exact_sum(values)
    for first, second in products:
        sums[f"{first}*{second}"] = _exact_dot(by_run[first], by_run[second])
    return {name: np.array([value], object) for name, value in sums.items()}


def _totals_by_run(pieces: Iterable[Piece], observation: Observation, n: int, runs: int) -> Sums:
    """Return each run's totals over the window, and those of `HALVED` over its first half too."""
    early_time_count = len(observation.times) // 2
    wide_early = np.zeros((runs, len(TOTALS), _WIDE_WORDS), np.int64)
    wide_late = np.zeros_like(wide_early)
    optional_sums = np.zeros((len(observation.optional_totals), runs), object)
    keep(early_sums=wide_early, late_sums=wide_late)
    _keep_optional(observation, "sums", optional_sums)
    buffer = np.empty(PIECE_COUNTS, np.int64)
    for piece in pieces:
        early_times_left = max(early_time_count - piece.first_index, 0)
        first_late = min(early_times_left, len(piece.times))
        _add_by_run(piece, 0, first_late, n, wide_early.ravel(), buffer)
        _add_by_run(piece, first_late, len(piece.times), n, wide_late.ravel(), buffer)
        optional_sums[:, piece.first_run : piece.first_run + piece.runs] += piece.optional_counts

    by_run = {}
    for sum_index, name in enumerate(TOTALS):
        early = _as_integers(wide_early[:, sum_index])
        late = _as_integers(wide_late[:, sum_index])
        by_run[name] = early + late
        if name in HALVED:
            by_run[f"early_{name}"] = early
    for row, total in enumerate(observation.optional_totals):
        by_run[total.name] = optional_sums[row]
    return by_run


def _keep_optional(observation: Observation, what: str, rows: NDArray[Any]) -> None:
    """Have each optional total outlast a pause under its own name, which the point's key lacks."""
    for total, row in zip(observation.optional_totals, rows, strict=True):
        keep(**{f"{what} of {total.name}": row})


def _as_integers(wide: Words) -> NDArray[Any]:
    """Return wide sums, which are one to a row, as Python's integers.

    They are int64 instead if that leaves room to add two, because it is much quicker.
    """
    lowest_words = wide[:, 0]
    higher_words = wide[:, 1:]
    if not higher_words.any() and not (lowest_words >> 62).any():
        return lowest_words.copy()
    as_bytes = np.ascontiguousarray(wide).view(f"V{8 * _WIDE_WORDS}").ravel().tolist()
    return np.array([int.from_bytes(each, "little") for each in as_bytes], object)


def _exact_dot(first: NDArray[Any], second: NDArray[Any]) -> int:
    """Return the dot product of numbers that are not negative, however large it is."""
    upper_bound = int(first.max()) * int(second.max()) * len(first)
    if upper_bound >= 2**63:
        first = first.astype(object)
        second = second.astype(object)
    return int(first @ second)


def _exact_sum(values: NDArray[Any]) -> int:
    """Return the sum of numbers that are not negative, however large it is."""
    return _exact_dot(values, np.ones(len(values), np.int64))


@instruction(types.none, POINTER, WORD, WORD, WORD, WORD)
def _add_product(builder: Any, total: Any, *factors: Any) -> None:
    """Add the product of four unsigned words to the wide sum that `total` points to."""
    a, b, c, d = (builder.zext(factor, _WIDE) for factor in factors)
    product = builder.mul(builder.mul(a, b), builder.mul(c, d))
    wide_pointer = builder.bitcast(total, _WIDE.as_pointer())
    old_sum = builder.load(wide_pointer, align=8)
    builder.store(builder.add(old_sum, product), wide_pointer, align=8)


@inlined
def _add(sums: Pointer, sum_index: int, a: int, b: int, c: int, d: int) -> None:
    """Add a · b · c · d to one of the wide sums."""
    _add_product(offset(sums, sum_index * _WIDE_WORDS), a, b, c, d)


@inlined
def _multiply(a: int, b: int) -> int:
    """Multiply the low 32 bits of two words. The compiler has a vector instruction for that."""
    return (a & low_bits(32)) * (b & low_bits(32))


@inlined
def _add_totals(sums: Pointer, counts: Pointer, length: int, n: int) -> None:
    """Add at most 2¹⁵ counts to the sums of `TOTALS`.

    The square of the excess is cut into two parts of 24 bits, so that each sum fits a word. The
    fourth power is then high² · 2⁴⁸ + high · low · 2²⁵ + low².
    """
    ones_sum = 0
    kinks_sum = 0
    all_zeros = 0
    all_ones = 0
    excess_sum = 0
    square_sum = 0
    high_high = 0
    high_low = 0
    low_low = 0
    for index in range(length):
        ones = counts[index] & low_bits(KINKS_SHIFT)
        excess = abs(2 * ones - n)
        square = _multiply(excess, excess)
        high = shift_down(square, 24)
        low = square & low_bits(24)
        ones_sum += ones
        kinks_sum += shift_down(counts[index], KINKS_SHIFT)
        all_zeros += ones == 0
        all_ones += ones == n
        excess_sum += excess
        square_sum += square
        high_high += _multiply(high, high)
        high_low += _multiply(high, low)
        low_low += _multiply(low, low)

    in_order = (ones_sum, kinks_sum, all_zeros, all_ones, excess_sum, square_sum, low_low)
    for sum_index, value in enumerate(in_order):
        _add(sums, sum_index, value, 1, 1, 1)
    _add(sums, _EXCESS_4, high_high, 2**48, 1, 1)
    _add(sums, _EXCESS_4, high_low, 2**25, 1, 1)


@inlined
def _add_high_powers(sums: Pointer, counts: Pointer, runs: int, n: int) -> None:
    """Add the third, sixth and eighth power of the excess, of at most 512 runs."""
    if n >= 2**13:  # Wide products are slow, but counting so many cells takes far longer.
        for run in range(runs):
            ones = counts[run] & low_bits(KINKS_SHIFT)
            excess = abs(2 * ones - n)
            square = excess * excess
            _add(sums, _EXCESS_3, square, excess, 1, 1)
            _add(sums, _EXCESS_6, square, square, square, 1)
            _add(sums, _EXCESS_8, square, square, square, square)
        return

    # The fourth power is cut into two parts of 26 bits, so that each sum fits a word.
    cube_sum = 0
    square_high = 0
    square_low = 0
    high_high = 0
    high_low = 0
    low_low = 0
    for run in range(runs):
        ones = counts[run] & low_bits(KINKS_SHIFT)
        excess = abs(2 * ones - n)
        square = _multiply(excess, excess)
        fourth_power = _multiply(square, square)
        high = shift_down(fourth_power, 26)
        low = fourth_power & low_bits(26)
        cube_sum += _multiply(square, excess)
        square_high += _multiply(square, high)
        square_low += _multiply(square, low)
        high_high += _multiply(high, high)
        high_low += _multiply(high, low)
        low_low += _multiply(low, low)
    _add(sums, _EXCESS_3, cube_sum, 1, 1, 1)
    _add(sums, _EXCESS_6, square_high, 2**26, 1, 1)
    _add(sums, _EXCESS_6, square_low, 1, 1, 1)
    _add(sums, _EXCESS_8, high_high, 2**52, 1, 1)
    _add(sums, _EXCESS_8, high_low, 2**27, 1, 1)
    _add(sums, _EXCESS_8, low_low, 1, 1, 1)


@kernel
def _add_by_time(piece: Piece, n: int, wide_sums: Words) -> None:
    """Add the counts of a piece to the `AT_SUMS` of each of its times."""
    for index in range(len(piece.times)):
        counts = offset(address(piece.counts), index * piece.runs)
        sums = offset(address(wide_sums), (piece.first_index + index) * _WORDS_PER_TIME)
        _add_totals(sums, counts, piece.runs, n)
        _add_high_powers(sums, counts, piece.runs, n)

        # There are at most 512 runs, so these fit a word.
        ones_squared = 0
        kinks_squared = 0
        for run in range(piece.runs):
            kinks = shift_down(counts[run], KINKS_SHIFT)
            ones_squared += _multiply(counts[run], counts[run])  # the low bits are the ones
            kinks_squared += _multiply(kinks, kinks)
        _add(sums, _ONES_2, ones_squared, 1, 1, 1)
        _add(sums, _KINKS_2, kinks_squared, 1, 1, 1)


@kernel
def _add_by_run(
    piece: Piece, begin: int, end: int, n: int, wide_sums: Words, buffer: Words
) -> None:
    """Add the counts of a piece's times `begin` to `end` − 1 to the `TOTALS` of each run.

    The counts of a few runs at a time are copied to `buffer`, so that each run's are adjacent.
    """
    time_count = end - begin
    runs_to_add = piece.runs if time_count else 0
    for first in range(0, runs_to_add, _RUNS_AT_ONCE):
        runs = min(_RUNS_AT_ONCE, piece.runs - first)
        for index in range(time_count):
            counts = offset(address(piece.counts), (begin + index) * piece.runs + first)
            for run in range(runs):
                address(buffer)[run * time_count + index] = counts[run]
        for run in range(runs):
            sums = offset(address(wide_sums), (piece.first_run + first + run) * _WORDS_PER_RUN)
            counts_of_run = offset(address(buffer), run * time_count)
            _add_totals(sums, counts_of_run, time_count, n)
