"""What to say of a table that changes all zeros or all ones: often its bits are reversed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tmr.automaton import tables
from tmr.automaton.tables import Table
from tmr.automaton.tasks import Task
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.parser import parse_rule
from tmr.parsing.rules.table_forms import BITS_OF_A_HEX_DIGIT, hex_to_bits, table_length
from tmr.parsing.rules.template import RuleTemplate


class ChangingRule(NamedTuple):
    """A rule that does not make of all zeros and of all ones what a task needs."""

    template: RuleTemplate
    values: Mapping[str, float]  # of its parameters
    # P(next = 1) from all zeros and from all ones: the first and the last entry of a table.
    first: float
    last: float

    def describe(self, task: Task) -> str:
        """Return the message for the user, with a hint if the table may be reversed."""
        subject = self.template.name_at(self.values)
        first, last = task.after_uniform_states
        entries = (
            f"its first entry would have to be {first} and its last {last}, "
            f"not {self.first:g} and {self.last:g}"
        )
        if type(self.template) is not RuleTemplate:  # the user has written no single table
            entries = (
                f"its probability of a one would have to be {first} among zeros and {last} among "
                f"ones, not {self.first:g} and {self.last:g}"
            )
        if task.takes_either_state:
            return f"{subject} does not turn each uniform state into the other: {entries}"
        hint = _reversal_hint(self.template)
        return f"{subject} does not keep the uniform states: {entries}{hint}"


class _Reversal(NamedTuple):
    """The rule that a user meant, if they wrote its bits in the opposite order."""

    spec: dict[str, Any]
    spelling: str  # what the user should write
    convention: str  # where that order is usual


def _reversal_hint(template: RuleTemplate) -> str:
    """Return a sentence on the reversed table if that keeps the uniform states, or else "".

    Libraries and papers differ in which end of a number is the output for 00…0.
    """
    rule = template.fixed
    definition = template.definition
    if not isinstance(rule, Table) or not isinstance(definition, dict) or "by_count" in definition:
        return ""
    swaps_uniform_states = rule.table[0] == 1 and rule.table[-1] == 0
    if not swaps_uniform_states or not rule.is_deterministic:
        return ""
    if "neighbours" in definition or "table" in definition or rule.key.startswith("near:"):
        return ". With its entries in the opposite order, it would keep them"

    if "wolfram" in definition:
        reversal = _reversal_of_wolfram(int(definition["wolfram"]), definition["radius"])
    elif "hex" in definition:
        reversal = _reversal_of_bits(hex_to_bits(definition["hex"]))
    else:
        reversal = _reversal_of_bits(definition["bits"])
    hint = (
        f". In the reversed bit order, as in {reversal.convention}, it keeps them: "
        f"write {reversal.spelling}"
    )
    meant = parse_rule(reversal.spec).fixed
    for name in named_rules():
        if parse_rule(name).fixed == meant:
            hint += f", or its name, {name}"
    return hint


def _reversal_of_wolfram(number: int, radius: int) -> _Reversal:
    digit_count = table_length(radius) // BITS_OF_A_HEX_DIGIT
    digits = f"{number:0{digit_count}x}"
    return _Reversal({"hex": digits, "radius": radius}, f'{{hex: "{digits}"}}', "CellPyLib")


def _reversal_of_bits(bits: str) -> _Reversal:
    number = int(bits, 2)
    radius = tables.radius_of(len(bits))
    spelling = f"{{wolfram: {number}}}"
    if radius > 1:
        spelling = f"{{wolfram: {number}, radius: {radius}}}"
    return _Reversal({"bits": bits[::-1]}, spelling, "a Wolfram number")
