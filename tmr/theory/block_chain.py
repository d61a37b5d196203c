"""The chain of the rings 1ᵃ(01)ᵏ0ᵐ, which holds every block under traffic-majority."""

import numpy as np
from scipy import sparse

from tmr.theory.chain import Chain, Integers

_ALL_ZEROS, _ALL_ONES = 0, 1


def count_states(n: int) -> int:
    return 2 + (n * n - 1) // 4


def block_chain(eta: float, n: int) -> Chain:
    """The goal is always the ring of zeros: a block of ℓ > n/2 behaves like one of n − ℓ."""

    def state(a: Integers, k: Integers) -> Integers:
        # For each k, a runs over 1..n−2k−1.
        return np.where(k >= 0, 2 + k * (n - k) + a - 1, np.where(a == 1, _ALL_ZEROS, _ALL_ONES))

    sizes = np.arange(n - 1, 0, -2)
    k = np.repeat(np.arange(len(sizes)), sizes)
    a = np.arange(len(k)) - k * (n - k) + 1
    m = n - a - 2 * k
    walking = (a > 1) & (m > 1)
    options = [
        (walking, a - 1, k + 1, (1 - eta) ** 2),
        (walking, a - 1, k, eta * (1 - eta)),
        (walking, a + 1, k, eta * (1 - eta)),
        (walking & (k > 0), a + 1, k - 1, eta**2),
        (walking & (k == 0), a, k, eta**2),
        (a == 1, a, k - 1, eta),
        (m == 1, a + 2, k - 1, eta),
        (~walking, a, k, 1 - eta),
    ]
    here = state(a, k)
    rows = [here[applies] for applies, *_ in options]
    columns = [state(next_a, next_k)[applies] for applies, next_a, next_k, _ in options]
    chances = np.repeat([option[3] for option in options], [len(row) for row in rows])
    size = count_states(n)
    moves = sparse.csr_array(
        (chances, (np.concatenate(rows), np.concatenate(columns))), (size,) * 2
    )
    moves.eliminate_zeros()

    ells = np.arange(n + 1)
    minority = np.minimum(ells, n - ells)
    first = np.where(minority > 0, state(minority, 0 * ells), _ALL_ZEROS)
    goals = np.zeros((size, 1))
    goals[_ALL_ZEROS] = 1
    starts = sparse.csr_array((np.ones(n + 1), (ells, first)), (n + 1, size))
    return Chain(moves, goals, starts, factorises_well=True)
