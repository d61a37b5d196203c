"""The chain of all rings under any rule table, with the rotations of a ring as one state."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import comb

from tmr.automaton.initial import unpack_rings
from tmr.automaton.reference import probabilities
from tmr.theory.chain import Chain

Integers = NDArray[np.int64]


def count_moves(table: tuple[float, ...], n: int) -> float:
    """About how many moves the chain has, without building it."""
    return _count_moves(tuple(2 if 0 < p < 1 else 1 for p in table), n)


@lru_cache(maxsize=256)
def _count_moves(choices: tuple[int, ...], n: int) -> float:
    # A ring is a closed walk through overlapping neighbourhoods, so a trace sums over all rings.
    overlaps = len(choices) // 2
    transfer = np.zeros((overlaps, overlaps))
    for neighbourhood, count in enumerate(choices):
        transfer[neighbourhood // 2, neighbourhood % overlaps] = count
    return float(np.linalg.matrix_power(transfer, n).trace()) / n


@lru_cache(maxsize=2)
def _necklaces(n: int) -> tuple[Integers, Integers, Integers]:
    """Each state's smallest ring, each ring's state, and each state's number of rings."""
    rotated = smallest = np.arange(2**n)
    for _ in range(n - 1):
        rotated = rotated >> 1 | (rotated & 1) << (n - 1)
        smallest = np.minimum(smallest, rotated)
    return np.unique(smallest, return_inverse=True, return_counts=True)


def full_chain(table: tuple[float, ...], n: int, *, blocks: bool) -> Chain:
    """Start from B(n, ℓ) if `blocks`, and else from all rings with ℓ ones alike."""
    codes, state_of, ring_counts = _necklaces(n)
    size = len(codes)
    rings = unpack_rings(codes, n)
    chance_of_one = probabilities(table, rings)

    # Write the next ring cell by cell, and split a move in two at each random cell.
    source = np.arange(1, size - 1)  # the first and the last state are the uniform rings
    written, chance = np.zeros_like(source), np.ones(len(source))
    for x in range(n):
        p = chance_of_one[source, x]
        zero, one = p < 1, p > 0
        source = np.concatenate([source[zero], source[one]])
        written = np.concatenate([written[zero], written[one] | 1 << x])
        chance = np.concatenate([(chance * (1 - p))[zero], (chance * p)[one]])
    moves = sparse.csr_array((chance, (source, state_of[written])), (size, size))
    moves.eliminate_zeros()

    if blocks:
        ells = np.arange(n + 1)
        first, weights = state_of[(1 << ells) - 1], np.ones(n + 1)
    else:
        ells = rings.sum(axis=1, dtype=np.int64)
        first, weights = np.arange(size), ring_counts / comb(n, ells).round()
    goals = np.zeros((size, 2))
    goals[0, 0] = goals[-1, 1] = 1
    starts = sparse.csr_array((weights, (ells, 2 * first + (2 * ells > n))), (n + 1, 2 * size))
    is_sparse = moves.nnz < size
    return Chain(moves, goals, starts, factorises_well=is_sparse or size < 3000)
