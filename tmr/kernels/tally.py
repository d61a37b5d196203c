"""From the outcomes of a batch to exact integer sums."""

from tmr.automaton.endings import UNDECIDED
from tmr.kernels.jit import kernel
from tmr.kernels.vectors import Words


def tally(outcomes: Words) -> tuple[int, int, int, int]:
    """The correct runs, the wrong runs, and ΣT and ΣT² over the correct ones."""
    correct, wrong, total, highs, mixed, lows = _sums(outcomes)
    return correct, wrong, total, (highs << 40) + (mixed << 21) + lows


@kernel
def _sums(outcomes: Words) -> tuple[int, int, int, int, int, int]:
    """T < 2⁴⁰ is squared in two halves, so 2²³ runs cannot overflow any of the sums."""
    correct = wrong = total = highs = mixed = lows = 0
    for run in range(len(outcomes)):
        time = max(outcomes[run], 0)
        high, low = time >> 20 & 0xFFFFF, time & 0xFFFFF
        correct += outcomes[run] >= 0
        wrong += outcomes[run] < UNDECIDED
        total += time
        highs += high * high
        mixed += high * low
        lows += low * low
    return correct, wrong, total, highs, mixed, lows
