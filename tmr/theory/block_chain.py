"""The Markov chain that holds every block under traffic-majority. docs/theory.md derives it.

As a block evolves, its ring always reads 1ᵃ(01)ᵏ0ᵐ: some ones, then some pairs 01, and then some
zeros. So the numbers of `ones` and `pairs` tell the state, and there are only about n²/4 states.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tmr.theory.chain import (
    CORRECT,
    RUNNING,
    UNDECIDED,
    WRONG,
    Chain,
    Flags,
    Integers,
    judged_chain,
    sparse_matrix,
)
from tmr.theory.near_certainty import complement

# The two uniform states come first, and then the mixed ones, by their pairs and then their ones.
_ALL_ZEROS = 0
_ALL_ONES = 1
_FIRST_MIXED = 2


class _MixedStates(NamedTuple):
    """The lengths of the three parts of every state that is not uniform, in the states' order."""

    ones: Integers
    pairs: Integers
    zeros: Integers


class _Move(NamedTuple):
    """One kind of move. Its arrays run over all mixed states."""

    applies: Flags  # whether a state can make this move
    next_ones: Integers  # the number of ones, a, after the move
    next_pairs: Integers  # the number of pairs, k, after the move
    chance: float


def block_chain(eta: float, n: int) -> tuple[Chain, sparse.csr_array]:
    """Return the chain in which the ring of zeros is correct, and a start for each ℓ in 0..n."""
    mixed = _mixed_states(n)
    size = _FIRST_MIXED + len(mixed.ones)
    matrix = _step_matrix(eta, n, mixed, size)

    during = np.full(size, RUNNING)
    during[_ALL_ZEROS] = CORRECT
    during[_ALL_ONES] = WRONG
    at_end = np.where(during == RUNNING, UNDECIDED, during)

    # The mirror image of a state has its ones and its zeros exchanged.
    mirror = np.append([_ALL_ONES, _ALL_ZEROS], _state_of(mixed.zeros, mixed.pairs, n))
    return judged_chain([matrix], during, at_end, mirror), _starts(n, size)


def _states_with_fewer_pairs(pairs: Integers, n: int) -> Integers:
    """Return how many mixed states have fewer pairs. With k pairs, the ones run over 1..n−2k−1."""
    return pairs * (n - pairs)


def _state_of(ones: Integers, pairs: Integers, n: int) -> Integers:
    """Return the index of each state. −1 pairs mean that the ring has just become uniform."""
    mixed = _FIRST_MIXED + _states_with_fewer_pairs(pairs, n) + ones - 1
    uniform = np.where(ones == 1, _ALL_ZEROS, _ALL_ONES)
    return np.where(pairs >= 0, mixed, uniform)


def _mixed_states(n: int) -> _MixedStates:
    states_by_pairs = np.arange(n - 1, 0, -2)
    pairs = np.repeat(np.arange(len(states_by_pairs)), states_by_pairs)
    ones = np.arange(len(pairs)) - _states_with_fewer_pairs(pairs, n) + 1
    zeros = n - ones - 2 * pairs
    return _MixedStates(ones, pairs, zeros)


def _moves(eta: float, mixed: _MixedStates) -> list[_Move]:
    """Return every way in which a step can change a mixed state, or leave it as it is."""
    ones, pairs, zeros = mixed
    traffic = complement(eta)  # the chance that a cell follows the traffic rule
    in_phase_1 = (ones > 1) & (zeros > 1)
    is_alternating = (ones == 1) & (zeros == 1)  # only on an even ring, which then stays so
    in_phase_2 = ~in_phase_1 & ~is_alternating
    return [
        # Phase I: the ones and the zeros each grow with the chance η, and otherwise shrink.
        _Move(in_phase_1, ones - 1, pairs + 1, traffic**2),
        _Move(in_phase_1, ones - 1, pairs, eta * traffic),
        _Move(in_phase_1, ones + 1, pairs, eta * traffic),
        _Move(in_phase_1 & (pairs > 0), ones + 1, pairs - 1, eta**2),
        _Move(in_phase_1 & (pairs == 0), ones, pairs, eta**2),  # there is no room for both to grow
        # Phase II: with the chance η, the longer part takes over one pair.
        _Move(in_phase_2 & (ones == 1), ones, pairs - 1, eta),
        _Move(in_phase_2 & (zeros == 1), ones + 2, pairs - 1, eta),
        _Move(in_phase_2, ones, pairs, traffic),
        _Move(is_alternating, ones, pairs, 1),
    ]


def _step_matrix(eta: float, n: int, mixed: _MixedStates, size: int) -> sparse.csr_array:
    """Return the chance of a step from each state to each other. Uniform states have no moves."""
    states = _state_of(mixed.ones, mixed.pairs, n)
    sources = []
    targets = []
    chances = []
    for move in _moves(eta, mixed):
        sources.append(states[move.applies])
        targets.append(_state_of(move.next_ones[move.applies], move.next_pairs[move.applies], n))
        chances.append(move.chance)
    entries = np.repeat(np.array(chances, float), [len(each) for each in sources])
    return sparse_matrix(entries, np.concatenate(sources), np.concatenate(targets), (size, size))


def _starts(n: int, size: int) -> sparse.csr_array:
    """Return a matrix over (ℓ, state) with a 1 at the block of ℓ ones."""
    ells = np.arange(n + 1)
    states = _state_of(ells, np.zeros_like(ells), n)
    states[0] = _ALL_ZEROS
    states[n] = _ALL_ONES
    return sparse_matrix(np.ones(n + 1), ells, states, (n + 1, size))
