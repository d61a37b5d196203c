"""The chain of all rings under any rule table, with the rotations of a ring as one state."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.special import comb

from tmr.automaton.lattices import unpack_rings
from tmr.automaton.tables import probabilities
from tmr.theory.chain import Chain, Floats, Integers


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
    codes, _, ring_counts = _necklaces(n)
    if blocks:
        ells = np.arange(n + 1)
        return _chain(table, n, ells, (1 << ells) - 1, np.ones(n + 1))
    ells = np.bitwise_count(codes).astype(np.int64)
    return _chain(table, n, ells, codes, ring_counts / comb(n, ells).round())


def ring_chain(table: tuple[float, ...], n: int) -> Chain:
    """A start for each single ring, where the other chains have one for each ℓ."""
    codes = np.arange(2**n)
    return _chain(table, n, codes, codes, np.ones(2**n))


def _chain(
    table: tuple[float, ...], n: int, rows: Integers, codes: Integers, weights: Floats
) -> Chain:
    """Each ring of `codes` belongs to one row of the solution, with a weight."""
    moves = _moves(table, n)
    size = moves.shape[0]
    goals = np.zeros((size, 2))
    goals[0, 0] = goals[-1, 1] = 1
    columns = 2 * _necklaces(n)[1][codes] + (2 * np.bitwise_count(codes) > n)
    starts = sparse.csr_array((weights, (rows, columns)), (rows.max() + 1, 2 * size))
    return Chain(moves, goals, starts, factorises_well=moves.nnz < size or size < 3000)


def _moves(table: tuple[float, ...], n: int) -> sparse.csr_array:
    codes, state_of, _ = _necklaces(n)
    size = len(codes)
    chance_of_one = probabilities(table, unpack_rings(codes, n))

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
    return moves
