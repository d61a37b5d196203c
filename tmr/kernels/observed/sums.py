"""From each run's ones and kinks to exact sums over the runs.

The eighth power of |2k − n| has up to 187 bits, so each sum is kept in four words, and leaves as
one of Python's integers. The kernels write them in the order of `AT_SUMS` and `TOTALS`.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from tmr import task_control
from tmr.automaton.observation import AT_SUMS, HALVED, PRODUCTS, TOTALS, Observation, Sums
from tmr.automaton.point import Point
from tmr.kernels.jit import inlined, kernel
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

KINKS_SHIFT = 32
_PIECE_COUNTS, _RUNS_AT_ONCE = 2**15, 8
_WIDE, _WIDE_WORDS = ir.IntType(256), 4
_TIME_WORDS, _RUN_WORDS = len(AT_SUMS) * _WIDE_WORDS, len(TOTALS) * _WIDE_WORDS


class Piece(NamedTuple):
    """Some of the times, for a group of runs that a kernel holds together."""

    first_run: int
    runs: int
    first_index: int  # of its times, among all
    now: int  # the steps that the runs have made before it
    is_first: bool
    is_last: bool
    times: Words
    counts: Words  # over (time, run): the ones, plus the kinks shifted up
    optional_counts: Words  # over (optional total, run). A piece that has any has just one time.


def pieces_of(point: Point, first_run: int, runs: int) -> Iterator[Piece]:
    """They share one buffer, so memory does not grow with the number of times."""
    times = point.observation.times
    now = 0
    optional_counts = np.zeros((len(point.observation.optional_totals), runs), np.int64)
    length = 1 if len(optional_counts) else min(len(times), _PIECE_COUNTS // runs)
    counts = np.empty(length * runs, np.int64)
    for index in range(0, len(times), length):
        part = times[index : index + length]
        array = np.arange(part.start, part.stop, part.step) if isinstance(part, range) else part
        is_last = index + length >= len(times)
        yield Piece(
            first_run,
            runs,
            index,
            now,
            not index,
            is_last,
            np.asarray(array),
            counts,
            optional_counts,
        )
        task_control.current().check()
        now = part[-1]


def add_up(pieces: Iterable[Piece], observation: Observation, n: int, runs: int) -> Sums:
    """Return the sums that `observation.sum_names` lists, over all the pieces of a batch."""
    if observation.is_window:
        return _over_a_window(pieces, observation, n, runs)
    return _at_each_time(pieces, observation, n)


def _at_each_time(pieces: Iterable[Piece], observation: Observation, n: int) -> Sums:
    totals = np.zeros((observation.width, len(AT_SUMS), _WIDE_WORDS), np.int64)
    optional_names = [total.name for total in observation.optional_totals]
    optional = np.zeros((len(optional_names), observation.width), object)
    optional_squares = np.zeros_like(optional)
    for piece in pieces:
        _add_by_time(piece, n, totals.ravel())
        for row, counts in enumerate(piece.optional_counts):
            optional[row, piece.first_index] += _dot(counts, np.ones_like(counts))
            optional_squares[row, piece.first_index] += _dot(counts, counts)
    sums = {name: _integers(totals[:, place]) for place, name in enumerate(AT_SUMS)}
    for row, name in enumerate(optional_names):
        sums[name] = optional[row]
        sums[f"{name}*{name}"] = optional_squares[row]
    return sums


def _over_a_window(pieces: Iterable[Piece], observation: Observation, n: int, runs: int) -> Sums:
    half = len(observation.times) // 2
    optional_names = [total.name for total in observation.optional_totals]
    optional = np.zeros((len(optional_names), runs), object)
    totals = np.zeros((2, runs, len(TOTALS), _WIDE_WORDS), np.int64)
    rows = np.empty(_PIECE_COUNTS, np.int64)
    for piece in pieces:
        middle = min(max(half - piece.first_index, 0), len(piece.times))
        _add_by_run(piece, 0, middle, n, totals[0].ravel(), rows)
        _add_by_run(piece, middle, len(piece.times), n, totals[1].ravel(), rows)
        optional[:, piece.first_run : piece.first_run + piece.runs] += piece.optional_counts
    by_run = {}
    for place, name in enumerate(TOTALS):
        early, late = _integers(totals[0, :, place]), _integers(totals[1, :, place])
        by_run[name] = early + late
        if name in HALVED:
            by_run[f"early_{name}"] = early
    by_run |= dict(zip(optional_names, optional, strict=True))
    products = [*PRODUCTS, *((name, name) for name in optional_names)]
    sums = {name: _dot(values, np.ones(runs, np.int64)) for name, values in by_run.items()}
    sums |= {f"{a}*{b}": _dot(by_run[a], by_run[b]) for a, b in products}
    return {name: np.array([total], object) for name, total in sums.items()}


def _integers(wide: Words) -> NDArray[Any]:
    """As int64 if that leaves room to add two, which is much quicker."""
    if not wide[:, 1:].any() and not (wide[:, 0] >> 62).any():
        return wide[:, 0].copy()
    digits = np.ascontiguousarray(wide).view(f"V{8 * _WIDE_WORDS}").ravel().tolist()
    return np.array([int.from_bytes(each, "little") for each in digits], object)


def _dot(first: NDArray[Any], second: NDArray[Any]) -> int:
    if int(first.max()) * int(second.max()) * len(first) >= 2**63:
        first, second = first.astype(object), second.astype(object)
    return int(first @ second)


@instruction(types.none, POINTER, WORD, WORD, WORD, WORD)
def _add_product(builder: Any, total: Any, *factors: Any) -> None:
    a, b, c, d = (builder.zext(factor, _WIDE) for factor in factors)
    product = builder.mul(builder.mul(a, b), builder.mul(c, d))
    place = builder.bitcast(total, _WIDE.as_pointer())
    builder.store(builder.add(builder.load(place, align=8), product), place, align=8)


@inlined
def _add(totals: Pointer, place: int, a: int, b: int, c: int, d: int) -> None:
    _add_product(offset(totals, place * _WIDE_WORDS), a, b, c, d)


@inlined
def _times(a: int, b: int) -> int:
    """Of two numbers below 2³². The compiler then has a vector instruction for it."""
    return (a & low_bits(32)) * (b & low_bits(32))


@inlined
def _add_totals(totals: Pointer, counts: Pointer, length: int, n: int) -> None:
    """The seven sums with which both `AT_SUMS` and `TOTALS` begin, of at most 2¹⁵ counts.

    The square of the excess is cut into two parts of 24 bits, so that each sum fits a word.
    """
    all_ones = all_kinks = empty = full = first = second = highs = mixed = lows = 0
    for index in range(length):
        ones = counts[index] & low_bits(KINKS_SHIFT)
        excess = abs(2 * ones - n)
        square = _times(excess, excess)
        high, low = shift_down(square, 24), square & low_bits(24)
        all_ones, all_kinks = all_ones + ones, all_kinks + shift_down(counts[index], KINKS_SHIFT)
        empty, full = empty + (ones == 0), full + (ones == n)
        first, second = first + excess, second + square
        highs += _times(high, high)
        mixed += _times(high, low)
        lows += _times(low, low)
    for place, total in enumerate((all_ones, all_kinks, empty, full, first, second, lows)):
        _add(totals, place, total, 1, 1, 1)
    _add(totals, 6, highs, 2**48, 1, 1)
    _add(totals, 6, mixed, 2**25, 1, 1)


@inlined
def _add_high_powers(totals: Pointer, counts: Pointer, runs: int, n: int) -> None:
    """The third, sixth and eighth power of the excess, for at most 512 runs."""
    if n >= 2**13:  # counting so many cells takes far longer than this
        for run in range(runs):
            excess = abs(2 * (counts[run] & low_bits(KINKS_SHIFT)) - n)
            square = excess * excess
            _add(totals, 7, square, excess, 1, 1)
            _add(totals, 8, square, square, square, 1)
            _add(totals, 9, square, square, square, square)
        return
    third = sixth_high = sixth_low = highs = mixed = lows = 0
    for run in range(runs):
        excess = abs(2 * (counts[run] & low_bits(KINKS_SHIFT)) - n)
        square = _times(excess, excess)
        fourth = _times(square, square)
        high, low = shift_down(fourth, 26), fourth & low_bits(26)
        third += _times(square, excess)
        sixth_high, sixth_low = sixth_high + _times(square, high), sixth_low + _times(square, low)
        highs += _times(high, high)
        mixed += _times(high, low)
        lows += _times(low, low)
    _add(totals, 7, third, 1, 1, 1)
    _add(totals, 8, sixth_high, 2**26, 1, 1)
    _add(totals, 8, sixth_low, 1, 1, 1)
    _add(totals, 9, highs, 2**52, 1, 1)
    _add(totals, 9, mixed, 2**27, 1, 1)
    _add(totals, 9, lows, 1, 1, 1)


@kernel
def _add_by_time(piece: Piece, n: int, all_totals: Words) -> None:
    for index in range(len(piece.times)):
        counts = offset(address(piece.counts), index * piece.runs)
        totals = offset(address(all_totals), (piece.first_index + index) * _TIME_WORDS)
        _add_totals(totals, counts, piece.runs, n)
        _add_high_powers(totals, counts, piece.runs, n)
        ones_2 = kinks_2 = 0  # of at most 512 runs, so they fit a word
        for run in range(piece.runs):
            kinks = shift_down(counts[run], KINKS_SHIFT)
            ones_2 += _times(counts[run], counts[run])
            kinks_2 += _times(kinks, kinks)
        _add(totals, 10, ones_2, 1, 1, 1)
        _add(totals, 11, kinks_2, 1, 1, 1)


@kernel
def _add_by_run(piece: Piece, begin: int, end: int, n: int, all_totals: Words, rows: Words) -> None:
    """`rows` has room for the counts of `_RUNS_AT_ONCE` runs, which lie in one cache line."""
    length = end - begin
    for first in range(0, piece.runs if length else 0, _RUNS_AT_ONCE):
        runs = min(_RUNS_AT_ONCE, piece.runs - first)
        for index in range(length):
            counts = offset(address(piece.counts), (begin + index) * piece.runs + first)
            for run in range(runs):
                address(rows)[run * length + index] = counts[run]
        for run in range(runs):
            totals = offset(address(all_totals), (piece.first_run + first + run) * _RUN_WORDS)
            _add_totals(totals, offset(address(rows), run * length), length, n)
