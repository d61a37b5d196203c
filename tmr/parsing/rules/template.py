"""A parsed rule that has not yet been given the values of its parameters, if it has any."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

from tmr.automaton import tables
from tmr.automaton.lattices import Offset
from tmr.automaton.rules import Rule
from tmr.errors import InputError, quote
from tmr.parsing.arithmetic import Expression

DEFAULT_RULE = "traffic-majority"


@dataclass(frozen=True, slots=True)
class RuleTemplate:
    """A rule as a config gives it. `at` turns it into a `Rule`, given its parameters' values.

    Just one of `fixed`, `make` and `entries` is set. Counting rules and schedules are subclasses.
    """

    name: str
    definition: str | dict[str, Any]  # in its normal form, which parses to this template again
    parameters: tuple[str, ...] = ()
    dimensions: int = 1
    fixed: Rule | None = None  # the rule itself, if it has no parameters
    make: Callable[..., Rule] | None = field(default=None, repr=False)  # takes the parameters
    entries: tuple[Expression, ...] = ()  # of a table, as arithmetic in the parameters
    # None stands for the usual neighbours on a ring: every cell within the table's radius.
    neighbours: tuple[Offset, ...] | None = None
    sweep_keys: tuple[str, ...] = ()  # the keys that it depends on and does not own, such as n

    @property
    def names(self) -> tuple[str, ...]:
        """All that `at` needs a value for."""
        return (*self.parameters, *self.sweep_keys)

    @property
    def steady_parts(self) -> tuple["RuleTemplate", ...]:
        """The rules that it follows at some time. Unless it is a schedule, that is itself."""
        return (self,)

    def on_lattice(self, dimensions: int) -> Self:
        """Return it for a lattice of so many axes. Only a counting rule has that choice."""
        return self

    def on_graph(self) -> Self:
        """Return it for a graph, or refuse it."""
        raise InputError(
            f"a graph takes a counting rule, and {self.name} is none. Use majority-vote, "
            'local-majority, voter, ising, or {by_count: "…"}'
        )

    @contextmanager
    def naming_the_values(self, values: Mapping[str, float]) -> Iterator[None]:
        """Begin the message of an `InputError` with the rule's name and these values."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name_at(values)}: {error}") from None

    def name_at(self, values: Mapping[str, float]) -> str:
        """Return words for the rule at these values."""
        where = ", ".join(f"{name} = {values[name]}" for name in self.names)
        return f"{self.name} at {where}" if where else self.name

    def at(self, values: Mapping[str, float]) -> Rule:
        """Return the rule at these parameter values. Refuse values that give no probabilities."""
        if self.fixed:
            return self.fixed
        if self.definition == DEFAULT_RULE and 0 <= values["eta"] <= 1:
            return tables.traffic_majority(values["eta"])  # quicker than evaluating its entries
        if self.make:
            arguments = [values[name] for name in self.parameters]
            return self.make(*arguments)
        with self.naming_the_values(values):
            table = self.table(values)
        return self.rule_of(table)

    def table(self, values: Mapping[str, float]) -> list[float]:
        """Return P(next = 1) for each neighbourhood at these values. Refuse one outside 0..1."""
        # A large table has few distinct entries, and each is evaluated once.
        distinct = {entry.text: entry for entry in self.entries}
        value_of_text = {text: entry.value(values) for text, entry in distinct.items()}
        table = [value_of_text[entry.text] for entry in self.entries]
        for index, probability in enumerate(table):
            if not 0 <= probability <= 1:
                neighbour_count = len(table).bit_length() - 1
                states = f"{index:0{neighbour_count}b}"
                entry = quote(self.entries[index].text)
                raise InputError(
                    f"the probability {entry} for {states} is {probability}, outside 0..1"
                )
        return table

    def rule_of(self, table: Sequence[float]) -> Rule:
        """Return the rule that has this table over the template's neighbours."""
        if self.neighbours is None:
            return tables.rule_from_table(table)
        return tables.rule_from_neighbours(table, self.neighbours)
