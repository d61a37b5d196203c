"""A set of undirected edges for kernels: a hash table with linear probing.

A slot holds 0 if it is free, and otherwise the *key* of an edge, which is its two nodes in a word.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tmr.kernels.jit import inlined
from tmr.kernels.words import shift_down

EdgeSet: TypeAlias = NDArray[np.int64]

_MIXER = 0x61C8864680B583EB  # 2⁶⁴ over the square of the golden ratio


def new_edge_set(most_edges: int) -> EdgeSet:
    """Return an empty set. At least half of its slots stay free, so that searches are short."""
    return np.zeros(2 * most_edges + 1, np.int64)


@inlined
def _key_of(a: int, b: int) -> int:
    return (min(a, b) << 32) | max(a, b)


@inlined
def _home_of(slots: EdgeSet, key: int) -> int:
    """Return the slot at which the search for a key begins."""
    return (shift_down(key * _MIXER, 32) * len(slots)) >> 32


@inlined
def _after(slots: EdgeSet, slot: int) -> int:
    return slot + 1 if slot + 1 < len(slots) else 0


@inlined
def _slot_of(slots: EdgeSet, key: int) -> int:
    """Return the slot that holds a key, or else the free one in which it belongs."""
    slot = _home_of(slots, key)
    while slots[slot] != 0 and slots[slot] != key:
        slot = _after(slots, slot)
    return slot


@inlined
def can_add(slots: EdgeSet, a: int, b: int) -> bool:
    """Return whether two nodes differ, and the set lacks the edge between them."""
    return a != b and slots[_slot_of(slots, _key_of(a, b))] == 0


@inlined
def add(slots: EdgeSet, a: int, b: int) -> None:
    key = _key_of(a, b)
    slots[_slot_of(slots, key)] = key


@inlined
def remove(slots: EdgeSet, a: int, b: int) -> None:
    slot = _slot_of(slots, _key_of(a, b))
    slots[slot] = 0
    # A search for the keys that follow would end at the gap, so they are entered anew.
    slot = _after(slots, slot)
    while slots[slot] != 0:
        key = slots[slot]
        slots[slot] = 0
        slots[_slot_of(slots, key)] = key
        slot = _after(slots, slot)
