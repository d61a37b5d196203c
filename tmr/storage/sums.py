"""Named sums: what the ledger knows of some runs. They add exactly, and in any order.

A *column* holds one sum for each of many rows. This module makes columns, and packs them as bytes.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Over (row,) or (row, width), and never negative. They are int64, or Python ints if that is too
# small.
Integers = NDArray[Any]
Sums = dict[str, Integers]

# The correct runs by their time, as the module `time_bins` describes.
TIME_BINS = "time_bins"
# Format 1 did not time the wrong runs. This sum counts such batches.
UNTIMED_BATCHES = "untimed_batches"
_HISTOGRAM_PREFIX = "histogram:"

_INT64_LIMIT = 2**63
_WORD_BYTES = 8
_WORD_BITS = 64


def histogram_name(bins: int) -> str:
    """Return the name of the sum that is a histogram with this many bins."""
    return f"{_HISTOGRAM_PREFIX}{bins}"


def is_detail(name: str) -> bool:
    """Return whether a sum is one that only some sweeps of a point ask for."""
    return name == TIME_BINS or name.startswith(_HISTOGRAM_PREFIX)


class Blobs(NamedTuple):
    """A column that has some bytes for each row. A sum that is mostly zeros is kept so."""

    lengths: NDArray[np.int64]  # of each row's blob
    data: NDArray[np.uint8]  # all the blobs, end to end

    @classmethod
    def of(cls, blobs: Sequence[bytes]) -> "Blobs":
        """Return the column that has one of these blobs in each row."""
        lengths = np.fromiter(map(len, blobs), np.int64, len(blobs))
        data = np.frombuffer(b"".join(blobs), np.uint8)
        return cls(lengths, data)

    def take(self, rows: NDArray[np.int64]) -> "Blobs":
        """Return the blobs of these rows, in the given order.

        >>> Blobs.of([b"ab", b"", b"cde"]).take(np.array([2, 1, 0])).data.tobytes()
        b'cdeab'
        """
        lengths = self.lengths[rows]
        old_ends = self.lengths.cumsum()[rows]
        new_ends = lengths.cumsum()
        # All the bytes of a blob move as far as its end does.
        shifts = np.repeat(old_ends - new_ends, lengths)
        old_offsets = shifts + np.arange(lengths.sum())
        return Blobs(lengths, self.data[old_offsets])


def column_of(values: Sequence[Any]) -> Integers | Blobs:
    """Return the column of one sum, from its value in each row: a number, an array or bytes."""
    if isinstance(values[0], bytes):
        return Blobs.of(values)
    try:
        return np.array(values, np.int64)
    except OverflowError:
        return np.array(values, object)


def with_room(values: Integers, terms: int) -> Integers:
    """Return the values in a type that holds the sum of `terms` of them without overflow."""
    if values.dtype == object:
        return values
    largest_sum = int(values.max(initial=0)) * terms
    if largest_sum >= _INT64_LIMIT:
        return values.astype(object)
    return values


def pack_integers(values: Integers) -> bytes:
    """Return whole numbers of any size as compressed bytes.

    Each gets as many bytes as the largest needs. All the lowest bytes come first, then the next,
    and so on, which compresses well.
    """
    if values.min(initial=0) < 0:
        raise ValueError("a stored sum cannot be negative")
    most_bits = int(values.max(initial=0)).bit_length()
    width = max(1, (most_bits + 7) // 8)
    if values.dtype == object:
        joined = b"".join([int(value).to_bytes(width, "little") for value in values.flat])
        bytes_by_value = np.frombuffer(joined, np.uint8).reshape(-1, width)
    else:
        words = values.astype("<i8").reshape(-1, 1)
        bytes_by_value = words.view(np.uint8)[:, :width]
    return zlib.compress(bytes_by_value.T.tobytes(), zlib.Z_BEST_SPEED)


def unpack_integers(packed: bytes | memoryview, shape: Sequence[int]) -> Integers:
    """Return the numbers that `pack_integers` packed, as int64 if they all fit.

    >>> [unpack_integers(pack_integers(column_of([5, 2**k])), [2])[1] == 2**k for k in (63, 90)]
    [True, True]
    """
    count = math.prod(shape)
    bytes_by_weight = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(-1, count)
    width = len(bytes_by_weight)

    # Pad each value to whole words.
    word_count = math.ceil(width / _WORD_BYTES)
    bytes_by_value = np.zeros((count, word_count * _WORD_BYTES), np.uint8)
    bytes_by_value[:, :width] = bytes_by_weight.T

    uses_sign_bit = width >= _WORD_BYTES and (bytes_by_value[:, _WORD_BYTES - 1] > 127).any()
    if word_count == 1 and not uses_sign_bit:
        return bytes_by_value.view("<i8").reshape(shape)

    words = bytes_by_value.view("<u8").astype(object)
    values = np.zeros(count, object)
    for position in range(word_count):
        values += words[:, position] << (_WORD_BITS * position)
    return values.reshape(shape)
