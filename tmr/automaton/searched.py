"""The place of a search's table in a rule. It is the whole rule, or a part of a schedule."""

from dataclasses import replace

from tmr.automaton.lattices import Lattice
from tmr.automaton.readouts.base import Readout
from tmr.automaton.rules import Rule
from tmr.automaton.schedules import RuleSequence, Switch
from tmr.automaton.tables import Table
from tmr.automaton.updates import Update


class Searched(Rule):
    """Stands for any table. It cannot run until `with_table` has put one in its place."""

    has_stages = True

    @property
    def kind(self) -> str:
        return "table"

    def check(self, lattice: Lattice, update: Update, readout: Readout) -> None:
        """A table has a meaning in every setting."""


SEARCHED = Searched("searched")


def with_table(rule: Rule, table: Table) -> Rule:
    """Return a schedule with the table in place of `SEARCHED`. Any other rule is replaced whole."""
    if not isinstance(rule, RuleSequence | Switch):
        return table
    parts = [
        with_table(part, table) if SEARCHED in part.steady_parts else part for part in rule.rules
    ]
    return replace(rule, key=rule.key.replace(SEARCHED.key, table.key), rules=tuple(parts))
