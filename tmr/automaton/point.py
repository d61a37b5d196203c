"""A point of a sweep: everything that decides the distribution of a run."""

from typing import NamedTuple

from tmr.automaton.initial import Initial
from tmr.automaton.rules import Rule

# The outcome of a run is its classification time if it is correct, or else one of these.
WRONG, UNDECIDED = -1, -2


class Point(NamedTuple):
    rule: Rule
    initial: Initial
    ell: int  # 0 where the initial kind draws it
    n: int
    max_steps: int

    def key(self, seed: int) -> str:
        """The text that seeds the point's batches and indexes them in the ledger."""
        return f"{seed}|{self.rule.key}|{self.initial}|{self.n}|{self.max_steps}|{self.ell}"
