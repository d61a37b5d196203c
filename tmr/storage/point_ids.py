"""The 128-bit number by which the ledger knows a point.

It is the sum of a hash for each field of the point's key, in two 64-bit halves that wrap around.
So the ids of a whole grid follow from those along its axes, by array arithmetic.
"""

import hashlib
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

PointIds = NDArray[np.uint64]  # over (point, half)

# The first fields of a key are known by their position. Later ones carry a name, and may be left
# out, so they are all hashed as if they had the same position.
_POSITIONAL_FIELDS = 6

# The hashes are added as integers of four words: each half, and a word above it for its carries.
_WORD_BYTES = 8
_WORDS_PER_SUM = 4


def ids_of(keys: Iterable[str]) -> PointIds:
    """Return the ids of the points with these keys.

    A change of one field changes the id by the same amount, whatever the other fields are:

    >>> a, b, c, d = ids_of(["0|x|9", "0|y|9", "0|x|11", "0|y|11"])
    >>> bool((b - a == d - c).all()), bool((a == b).any())
    (True, False)
    """
    sums = []
    for key in keys:
        fields = enumerate(key.split("|"))
        total = sum(map(_hash_of_field, fields))
        sums.append(total.to_bytes(_WORDS_PER_SUM * _WORD_BYTES, "little"))
    words = np.frombuffer(b"".join(sums), "<u8").reshape(-1, _WORDS_PER_SUM)
    return words[:, ::2].copy()  # without the carries


@lru_cache(2**15)
def _hash_of_field(field: tuple[int, str]) -> int:
    """Return the hash of a field's position and text, with an empty word between its halves."""
    position, text = field
    hashed_text = f"{min(position, _POSITIONAL_FIELDS)}|{text}"
    digest = hashlib.shake_256(hashed_text.encode()).digest(2 * _WORD_BYTES)
    low_half = digest[:_WORD_BYTES]
    high_half = digest[_WORD_BYTES:]
    return int.from_bytes(low_half + bytes(_WORD_BYTES) + high_half, "little")


def number_ids(ids: PointIds) -> NDArray[np.int64]:
    """Number the different ids from 0, so that equal ones get the same number."""
    order = np.lexsort(ids.T)
    sorted_ids = ids[order]
    differs_from_previous = (sorted_ids[1:] != sorted_ids[:-1]).any(axis=1)
    numbers = np.zeros(len(ids), np.int64)
    numbers[order[1:]] = differs_from_previous.cumsum()
    return numbers
