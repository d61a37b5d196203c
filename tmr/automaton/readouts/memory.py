"""A run is lost once the other state is in the majority. A tie is no loss."""

from tmr.automaton.readouts.base import Readout, Thresholds


class Memory(Readout):
    name, description = "memory", "until the majority is lost"

    def during(self, n: int) -> Thresholds:
        return Thresholds(correct_from=n + 1, wrong_up_to=(n - 1) // 2)

    def at_end(self, n: int) -> Thresholds:
        return Thresholds(correct_from=(n + 1) // 2, wrong_up_to=(n - 1) // 2)
