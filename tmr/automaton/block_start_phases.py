"""The paper's boundaries and phases of a ring that grew from a block."""

import re
from typing import NamedTuple

import numpy as np

from tmr.automaton.lattices import Configurations

# 1ᵃ(01)ᵏ0ᵐ, with a byte for each cell.
_GROWN_BLOCK = re.compile(b"(?P<block>\x01+)(?P<sequence>(?:\x00\x01)*)\x00+")


class Boundaries(NamedTuple):
    """The cells that the paper calls B0, B1 and B2."""

    b0: int  # the first cell of the 1-block
    b1: int  # its last cell
    b2: int  # the last 1 of the 01-sequence that follows

    @property
    def phase(self) -> int:
        """2 once the 1-block has shrunk to one cell, and 1 before."""
        return 2 if self.b0 == self.b1 else 1


def find_boundaries(ring: Configurations) -> Boundaries | None:
    """Return the boundaries of a rotation of 1ᵃ(01)ᵏ0ᵐ with a, m ≥ 1, and None for other rings.

    >>> find_boundaries(np.array([0, 1, 1, 1, 0, 1, 0, 0, 0], dtype=np.uint8))
    Boundaries(b0=1, b1=3, b2=5)
    """
    n = len(ring)
    follows_a_zero = (ring == 1) & (np.roll(ring, 1) == 0)
    # A 1 of the 01-sequence has a 0 after it, and a 1 two cells before it.
    is_outside_01_sequence = (np.roll(ring, -1) == 1) | (np.roll(ring, 2) == 0)
    beginnings = np.flatnonzero(follows_a_zero & is_outside_01_sequence)
    if len(beginnings) != 1:
        return None
    b0 = int(beginnings[0])

    cells_from_b0 = np.roll(ring, -b0)
    match = _GROWN_BLOCK.fullmatch(cells_from_b0.tobytes())
    if match is None:
        return None
    b1 = (b0 + match.end("block") - 1) % n
    b2 = (b0 + match.end("sequence") - 1) % n
    return Boundaries(b0, b1, b2)
