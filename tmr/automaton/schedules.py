"""Rules that change in time: a sequence of rules, and a switch between two at random.

Each is made by a function that writes it in its simplest form, so that two spellings are one point.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from tmr.automaton.lattices import Lattice
from tmr.automaton.readouts.base import Readout
from tmr.automaton.rules import Rule
from tmr.automaton.updates import Update


@dataclass(frozen=True)
class _OfParts(Rule):
    """A rule that follows one of some others in each step."""

    rules: tuple[Rule, ...] = field(compare=False)

    has_stages = True

    @property
    def steady_parts(self) -> tuple[Rule, ...]:
        return tuple(part for rule in self.rules for part in rule.steady_parts)

    def check(self, lattice: Lattice, update: Update, readout: Readout) -> None:
        for rule in self.rules:
            rule.check(lattice, update, readout)


@dataclass(frozen=True)
class Switch(_OfParts):
    """In each step, all cells of a run follow the second rule by `chance`, and else the first."""

    chance: float = field(compare=False)

    @property
    def kind(self) -> str:
        return "switch"

    @property
    def is_deterministic(self) -> bool:
        return False


@dataclass(frozen=True)
class RuleSequence(_OfParts):
    """Each rule in turn, for its number of steps. A rule may be a `Switch`."""

    # If the last is None, that rule goes on for ever. Otherwise the sequence repeats.
    steps: tuple[int | None, ...] = field(compare=False)

    @property
    def kind(self) -> str:
        return "sequence"

    @property
    def is_deterministic(self) -> bool:
        return all(rule.is_deterministic for rule in self.rules)


def switch(first: Rule, second: Rule, chance: float) -> Rule:
    """Return the rule that follows `second` in a step with this chance, and else `first`."""
    if chance == 0 or first == second:
        return first
    if chance == 1:
        return second
    return Switch(f"switch:{chance!r}({first.key})({second.key})", (first, second), chance)


def sequence(periods: Iterable[tuple[Rule, int | None]]) -> Rule:
    """Return the rule that follows each of some rules for its steps. Not all of those may be 0.

    >>> from tmr.automaton.tables import traffic_majority as rule
    >>> sequence([(rule(0.0), 2), (rule(0.5), 0), (rule(0.0), 1), (rule(1.0), None)]).key
    'sequence:3(traffic:0.0)(traffic:1.0)'
    """
    rules: list[Rule] = []
    all_steps: list[int | None] = []
    for rule, steps in periods:
        if steps == 0:
            continue
        if rules and rules[-1] == rule:
            earlier_steps = all_steps[-1]
            assert earlier_steps is not None
            all_steps[-1] = None if steps is None else earlier_steps + steps
        else:
            rules.append(rule)
            all_steps.append(steps)
    if len(rules) == 1:
        return rules[0]
    parts = [f"{steps or ''}({rule.key})" for rule, steps in zip(rules, all_steps, strict=True)]
    return RuleSequence("sequence:" + "".join(parts), tuple(rules), tuple(all_steps))
