"""Find whether a deterministic table can end a run at all. Three in five random ones cannot.

A mixed start can end only if some other ring is mapped to a uniform one. That is a question about a
graph. Its nodes are the *overlaps*, the cells that two adjacent neighbourhoods share. Each
neighbourhood is an edge, from the overlap without its last cell to that without its first. A ring
of n cells is a closed walk of n edges.
"""

from tmr.kernels.jit import inlined, outlined
from tmr.kernels.words import Pointer, offset

OVERLAPS = 64  # of two neighbourhoods of radius 3


@inlined
def _has_other_preimage(entries: Pointer, length: int, state: int, n: int, sets: Pointer) -> bool:
    """Return whether a ring that is not all `state` is mapped to the one that is.

    Such a ring is a closed walk along edges whose entries are `state`.
    """
    overlaps = length >> 1
    # For each overlap, a bit for each overlap from which the walks so far reach it.
    origins = sets
    next_origins = offset(sets, OVERLAPS)
    uniform_overlap = (overlaps - 1) * state
    # The neighbourhood that leads into the uniform overlap from another one.
    way_back = uniform_overlap if state else overlaps

    for overlap in range(overlaps):
        origins[overlap] = 1 << overlap
    for _ in range(n):
        if entries[way_back] == state and (origins[way_back >> 1] >> uniform_overlap) & 1:
            return True  # a detour from the uniform ring, whose own loop pads it to any length
        for overlap in range(overlaps):
            # Two edges lead here: the neighbourhoods with a first cell of 0, and of 1. A mask of
            # all ones or of zeros lets each count or not, without a branch.
            edge_0 = overlap
            edge_1 = overlaps + overlap
            mask_0 = -(entries[edge_0] == state)
            mask_1 = -(entries[edge_1] == state)
            next_origins[overlap] = (origins[edge_0 >> 1] & mask_0) | (
                origins[edge_1 >> 1] & mask_1
            )
        origins, next_origins = next_origins, origins

    # Look for a closed walk from any other overlap.
    has_closed_walk = 0
    for overlap in range(overlaps):
        has_closed_walk |= (origins[overlap] >> overlap) & (overlap != uniform_overlap)
    return has_closed_walk != 0


@outlined
def can_become_uniform(entries: Pointer, length: int, n: int, sets: Pointer) -> bool:
    """Return whether any other ring of n cells is mapped to a uniform one.

    The table has `length` entries and a radius of 1 to 3. `sets` is memory to work in, of
    2 · `OVERLAPS` words.
    """
    if _has_other_preimage(entries, length, 0, n, sets):
        return True
    return _has_other_preimage(entries, length, 1, n, sets)
