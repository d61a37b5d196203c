"""What to say of a table that changes all zeros or all ones: often its bits are reversed."""

from collections.abc import Mapping
from typing import NamedTuple

from tmr.automaton import tables
from tmr.automaton.tables import Table
from tmr.parsing.rules.catalogue import named_rules
from tmr.parsing.rules.parser import parse_rule
from tmr.parsing.rules.template import RuleTemplate


class ChangingRule(NamedTuple):
    template: RuleTemplate
    values: Mapping[str, float]  # of its parameters
    rule: Table

    def describe(self) -> str:
        where = ", ".join(f"{name} = {value}" for name, value in self.values.items())
        return (
            f"{self.template.name}{f' at {where}' if where else ''} does not keep the uniform "
            "states: its first entry would have to be 0 and its last 1, not "
            f"{self.rule.table[0]:g} and {self.rule.table[-1]:g}{_reversal_hint(self.template)}"
        )


def _reversal_hint(template: RuleTemplate) -> str:
    """Libraries and papers differ in which end of a number is the output for 00…0."""
    rule, definition = template.fixed, template.definition
    if not isinstance(rule, Table) or not isinstance(definition, dict):
        return ""
    if (rule.table[0], rule.table[-1]) != (1, 0) or not rule.is_deterministic:
        return ""
    if "neighbours" in definition or "table" in definition or rule.key.startswith("near:"):
        return ". With its entries in the opposite order, it would keep them"
    if "wolfram" in definition:
        digits = f"{int(definition['wolfram']):0{2 ** (2 * definition['radius'] - 1)}x}"
        meant, spelled, where = {"hex": digits}, f'{{hex: "{digits}"}}', ", as in CellPyLib"
        meant["radius"] = definition["radius"]
    else:
        digits = definition.get("hex") or definition["bits"]
        number = int(digits, 16 if "hex" in definition else 2)
        radius = tables.radius_of(len(digits) * (4 if "hex" in definition else 1))
        meant, where = {"bits": f"{number:0{2 * 4**radius}b}"[::-1]}, ", as in a Wolfram number"
        spelled = f"{{wolfram: {number}" + (f", radius: {radius}}}" if radius > 1 else "}")
    rule = parse_rule(meant).fixed
    known = [f", or its name, {name}" for name in named_rules() if parse_rule(name).fixed == rule]
    return f". In the reversed bit order{where}, it keeps them: write {spelled}{''.join(known)}"
