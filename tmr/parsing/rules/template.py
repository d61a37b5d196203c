"""A rule whose parameters are still open."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tmr.automaton import tables
from tmr.automaton.lattices import Offset
from tmr.automaton.rules import Rule
from tmr.errors import InputError, quote
from tmr.parsing.arithmetic import Expression

DEFAULT_RULE = "traffic-majority"


@dataclass(frozen=True, slots=True)
class RuleTemplate:
    """One `fixed` rule, or the rules that `make` builds, or tables of `entries`."""

    name: str
    definition: str | dict[str, Any]  # the clean spec, which parses to this template again
    parameters: tuple[str, ...] = ()
    dimensions: int = 1
    fixed: Rule | None = None
    make: Callable[..., Rule] | None = field(default=None, repr=False)
    entries: tuple[Expression, ...] = ()
    neighbours: tuple[Offset, ...] | None = None  # None for all within the table's radius

    def at(self, values: Mapping[str, float]) -> Rule:
        """The rule at these parameter values, if its entries are probabilities there."""
        if self.fixed:
            return self.fixed
        if self.definition == DEFAULT_RULE and 0 <= values["eta"] <= 1:
            return tables.traffic_majority(values["eta"])
        if self.make:
            return self.make(*(values[name] for name in self.parameters))
        try:
            table = self.table(values)
        except InputError as error:
            where = ", ".join(f"{name} = {values[name]}" for name in self.parameters)
            raise InputError(f"{self.name} at {where}: {error}") from None
        return self.rule_of(table)

    def table(self, values: Mapping[str, float]) -> list[float]:
        distinct = {entry.text: entry for entry in self.entries}
        known = {text: entry.value(values) for text, entry in distinct.items()}
        table = [known[entry.text] for entry in self.entries]
        for index, p in enumerate(table):
            if not 0 <= p <= 1:
                cells = f"{index:0{len(table).bit_length() - 1}b}"
                entry = quote(self.entries[index].text)
                raise InputError(f"the probability {entry} for {cells} is {p}, outside 0..1")
        return table

    def rule_of(self, table: Sequence[float]) -> Rule:
        if self.neighbours is None:
            return tables.rule_from_table(table)
        return tables.rule_from_neighbours(table, self.neighbours)
