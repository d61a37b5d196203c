"""The chain of the rings 1ᵃ(01)ᵏ0ᵐ, which holds every block under traffic-majority."""

import numpy as np
from scipy import sparse

from tmr.theory.chain import (
    CORRECT,
    RUNNING,
    UNDECIDED,
    WRONG,
    Chain,
    Integers,
    judged_chain,
    sparse_matrix,
)
from tmr.theory.near_certainty import complement

_ALL_ZEROS, _ALL_ONES = 0, 1


def block_chain(eta: float, n: int) -> tuple[Chain, sparse.csr_array]:
    """The chain in which the ring of zeros is correct, and a start for each ℓ in 0..n."""

    def state(a: Integers, k: Integers) -> Integers:
        # For each k, a runs over 1..n−2k−1.
        return np.where(k >= 0, 2 + k * (n - k) + a - 1, np.where(a == 1, _ALL_ZEROS, _ALL_ONES))

    sizes = np.arange(n - 1, 0, -2)
    k = np.repeat(np.arange(len(sizes)), sizes)
    a = np.arange(len(k)) - k * (n - k) + 1
    m = n - a - 2 * k
    walking = (a > 1) & (m > 1)
    alternating = (a == 1) & (m == 1)  # only on an even ring, which then stays so
    traffic = complement(eta)
    options = [
        (walking, a - 1, k + 1, traffic**2),
        (walking, a - 1, k, eta * traffic),
        (walking, a + 1, k, eta * traffic),
        (walking & (k > 0), a + 1, k - 1, eta**2),
        (walking & (k == 0), a, k, eta**2),
        ((a == 1) & ~alternating, a, k - 1, eta),
        ((m == 1) & ~alternating, a + 2, k - 1, eta),
        (~walking & ~alternating, a, k, traffic),
        (alternating, a, k, 1),
    ]
    here = state(a, k)
    rows = [here[applies] for applies, *_ in options]
    columns = [state(next_a[applies], next_k[applies]) for applies, next_a, next_k, _ in options]
    chances = np.repeat(np.array([o[3] for o in options], float), [len(row) for row in rows])
    size = 2 + len(here)
    moves = sparse_matrix(chances, np.concatenate(rows), np.concatenate(columns), (size, size))

    during = np.append([CORRECT, WRONG], np.full(len(here), RUNNING))
    at_end = np.where(during == RUNNING, UNDECIDED, during)
    mirror = np.append([_ALL_ONES, _ALL_ZEROS], state(m, k))
    ells = np.arange(n + 1)
    first = state(ells, 0 * ells)
    first[[0, n]] = _ALL_ZEROS, _ALL_ONES
    starts = sparse_matrix(np.ones(n + 1), ells, first, (n + 1, size))
    return judged_chain([moves], during, at_end, mirror), starts
