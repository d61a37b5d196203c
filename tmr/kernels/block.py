"""Blocks under traffic-majority, without their cells."""

from tmr.automaton.point import UNDECIDED, WRONG
from tmr.kernels.jit import inlined, kernel
from tmr.kernels.randomness import COINS_AT_ONCE, NO_COINS_LEFT, next_coins, wait_for_heads
from tmr.kernels.starts import draw_ell
from tmr.kernels.vectors import Words
from tmr.kernels.words import address, low_bits, popcount

_LONGEST_JUMP = COINS_AT_ONCE // 2


@inlined
def outcome(time: int, max_steps: int, correct: bool) -> int:
    if time > max_steps:
        return UNDECIDED
    return time if correct else WRONG


@kernel
def run_blocks(
    outcomes: Words, memory: Words, eta: Words, kind: int, ell: int, n: int, max_steps: int
) -> None:
    """A block stays a rotation of 1ᵃ(01)ᵏ0ᵐ, so a run only follows a, k and m.

    While a, m ≥ 2, each grows by 1 with probability η and else shrinks by 1, except that both
    cannot grow at k = 0. Neither end of that range is reached within min(a − 1, m − 1, k) steps,
    so those steps are taken at once by counting coins. When a or m is 1, the ring is an
    archipelago with one cluster of k + 1 cells, and loses one whenever a coin shows 1.
    """
    stream, digits = address(memory), address(eta)
    used = NO_COINS_LEFT
    for run in range(len(outcomes)):
        ones = draw_ell(stream, kind, ell, n)
        a, k, m, time = ones, 0, n - ones, 0
        while min(a, m) > 1 and time <= max_steps:
            coins, used = next_coins(stream, digits, used)
            steps = max(1, min(a - 1, m - 1, k, _LONGEST_JUMP))
            a_grows = popcount(coins & low_bits(steps))
            m_grows = popcount(coins >> steps & low_bits(steps))
            k += steps - a_grows - m_grows
            blocked = k >> 63
            a += 2 * a_grows - steps + blocked
            m += 2 * m_grows - steps + blocked
            k -= blocked
            used += 2 * steps
            time += steps
        if min(a, m) == 1:
            tosses, used = wait_for_heads(stream, digits, used, k + 1, max_steps - time)
            time += tosses
        outcomes[run] = outcome(time, max_steps, (a > m) == (2 * ones > n))
