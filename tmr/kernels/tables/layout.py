"""Choose how the bit-sliced kernel lays out a lattice for a batch.

The layout decides how the random stream is used, so it must follow from the batch alone, and never
from the machine. A change to the numbers here gives a seed other results.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from tmr.automaton.lattices import Lattice, Offset, in_space
from tmr.kernels.lanes import vectors_for

_WIDER_CELL_BYTES = (64, 32, 16, 8, 4, 2)  # a cell of one byte is always allowed
_WORD_BYTES = 8
# A cell is wider than one byte only if the whole lattice then fits in so many bytes.
_MOST_BYTES = 2**25

# For the estimate of a batch's time.
_FIRST_CACHE_BYTES = 2**14
_SECOND_CACHE_BYTES = 2**18
_STEP_OVERHEAD = 6  # the fixed cost of a step equals that of updating so many vectors
_IDLE_ROUNDS = 1.5  # lanes idle for about this many runs' time while the last runs end


class Layout(NamedTuple):
    """How many runs share a lattice's memory, and where a cell's neighbours lie."""

    cell_bytes: int  # each bit of a cell is a lane, which holds one run
    shifts: tuple[Offset, ...]  # the offsets as (dx, dy, dz), moved alike so that none is negative
    reach: tuple[int, int, int]  # the largest shift along each axis
    most_idle: int  # new runs are started once the idle steps of all lanes add up to this


@lru_cache(maxsize=1024)
def choose_layout(lattice: Lattice, offsets: tuple[Offset, ...], runs: int) -> Layout:
    """Return the layout in which so many runs are estimated to take the least time."""
    x_offsets, y_offsets, z_offsets = zip(*map(in_space, offsets), strict=True)
    x_shifts = _smallest_shifts(x_offsets, lattice.width)
    y_shifts = _smallest_shifts(y_offsets, lattice.height)
    z_shifts = _smallest_shifts(z_offsets, lattice.depth)
    shifts = tuple(zip(x_shifts, y_shifts, z_shifts, strict=True))
    reach = (max(x_shifts), max(y_shifts), max(z_shifts))

    sizes = [size for size in _WIDER_CELL_BYTES if size * lattice.n <= _MOST_BYTES]
    sizes.append(1)
    cell_bytes = min(sizes, key=lambda size: _cost(lattice, max(x_shifts), runs, size))

    # Starting runs costs a few steps however few they are, so idle lanes wait for others.
    lanes = 8 * cell_bytes
    idle_steps_a_lane = 3 if cell_bytes >= _WORD_BYTES else 30
    return Layout(cell_bytes, shifts, reach, most_idle=lanes * idle_steps_a_lane)


def _cost(lattice: Lattice, x_reach: int, runs: int, cell_bytes: int) -> float:
    """Estimate the time of a batch with cells of this size, in arbitrary units."""
    rows = lattice.height * lattice.depth
    row_vectors = vectors_for(lattice.width * cell_bytes) + vectors_for(x_reach * cell_bytes)
    step_vectors = rows * (row_vectors + 1) + _STEP_OVERHEAD
    rounds = runs / (8 * cell_bytes)  # the runs that each lane makes

    lattice_bytes = lattice.n * cell_bytes
    slowness = 1.0
    if lattice_bytes > _FIRST_CACHE_BYTES:
        slowness += 0.1
    if lattice_bytes > _SECOND_CACHE_BYTES:
        slowness += 0.2

    cost = (rounds + _IDLE_ROUNDS) * step_vectors * slowness
    if cell_bytes < _WORD_BYTES:
        cost += rounds * lattice.n / 50  # starts are slower to write to cells narrower than a word
    return cost


def _smallest_shifts(offsets: Sequence[int], length: int) -> list[int]:
    """Return offsets along a periodic axis as distances from one of them.

    That one is chosen so that the largest distance, around the wrap, is as small as it can be.
    """
    candidates = []
    for origin in offsets:
        candidates.append([(offset - origin) % length for offset in offsets])
    return min(candidates, key=max)
