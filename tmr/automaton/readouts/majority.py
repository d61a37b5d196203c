"""A run makes all its steps, and then most cells decide."""

from tmr.automaton.readouts.base import Readout, Thresholds


class Majority(Readout):
    name, description = "majority", "judged by most cells at the step limit"

    def during(self, n: int) -> Thresholds:
        return Thresholds(correct_from=n + 1, wrong_up_to=-1)

    def at_end(self, n: int) -> Thresholds:
        return Thresholds(correct_from=n // 2 + 1, wrong_up_to=(n - 1) // 2)
