"""The keys of a search, which are also the arguments of `tmr.search`.

A search looks for the deterministic table that does best at one point. So it has the keys of a
grid, and the neighbours that its tables may read. Its `rule` is the word `searched`, which stands
for the table, or a schedule that has this word among its parts.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import field_validator, model_validator

from tmr import limits
from tmr.automaton.lattices import Offset
from tmr.automaton.schedules import RuleSequence
from tmr.automaton.searched import SEARCHED
from tmr.automaton.starts.given import Given
from tmr.automaton.tables import LARGEST_RADIUS, Table, within_radius
from tmr.automaton.tasks import DENSITY, MAJORITY
from tmr.config import keys
from tmr.config.base import checked_by, whole_number
from tmr.config.grid import Grid
from tmr.config.shapes import to_shape
from tmr.config.user_keys import PARAMETERS, USER_VARIABLES
from tmr.errors import InputError, named
from tmr.parsing.rules.neighbours import neighbours_spec, parse_neighbours
from tmr.parsing.rules.parser import parse_rule
from tmr.parsing.rules.searched import in_place_of_searched
from tmr.parsing.rules.template import RuleTemplate
from tmr.parsing.rules.uniform_states import ChangingRule

LEAST_BUDGET = 10_000  # the runs of one population's first stage
_LEAST_RUNS_PER_WINNER = 200
# With up to this many neighbours, every possible table is ranked from the start. With fewer, no
# table is bred.
MOST_ENUMERATED_NEIGHBOURS = 4
_KEYS_ONLY_OF_SWEEPS = ("histogram", "observe", "graph", "degree", "rewire")


class Neighbours(NamedTuple):
    """The cells that the tables of a search read, as offsets from the cell that is updated."""

    offsets: tuple[Offset, ...]
    dimensions: int

    @property
    def spec(self) -> list[Any]:
        """The offsets as a config writes them."""
        return neighbours_spec(self.offsets)

    @property
    def tables(self) -> int:
        """The number of tables to choose from. The task fixes the first entry and the last."""
        free_entries = 2 ** len(self.offsets) - 2
        return 2**free_entries

    def entries_of(self, template: RuleTemplate) -> list[int]:
        """Return a rule's table over these neighbours. Refuse a rule that has none."""
        rule = template.fixed
        if not isinstance(rule, Table) or not rule.is_deterministic:
            raise InputError(f"{template.name} is not a deterministic table")
        if rule.dimensions != self.dimensions:
            raise InputError(f"{template.name} is a rule for another kind of lattice")

        # The rule's table gets an axis for the state of each of its own neighbours.
        next_states = np.reshape(rule.table, [2] * len(rule.neighbours))
        entries = np.arange(2 ** len(self.offsets))
        neighbour_states = []  # for each axis, the state that each entry gives that neighbour
        for axis, offset in enumerate(rule.neighbours):
            if offset in self.offsets:
                # The first neighbour is the highest bit of an entry's index.
                bit = len(self.offsets) - 1 - self.offsets.index(offset)
                neighbour_states.append((entries >> bit) & 1)
            elif _is_constant_along(next_states, axis):
                neighbour_states.append(np.zeros_like(entries))
            else:
                (cell,) = neighbours_spec([offset])
                raise InputError(f"{template.name} looks at the cell {cell}, which is no neighbour")
        return next_states[tuple(neighbour_states)].astype(int).tolist()


def _is_constant_along(next_states: np.ndarray, axis: int) -> bool:
    """Return whether a table ignores the neighbour of this axis."""
    return bool((next_states.take(0, axis) == next_states.take(1, axis)).all())


def _to_neighbours(spec: object) -> Neighbours:
    offsets, dimensions = parse_neighbours(spec)
    if len(offsets) == 1:
        raise InputError("one neighbour allows just one rule, so there is nothing to search")
    return Neighbours(offsets, dimensions)


def _likely_dimensions(data: Mapping[str, Any]) -> int:
    """Return the number of the lattice's axes, as far as the unchecked keys of a search tell."""
    if data.get("side") is not None:
        return 2
    if data.get("n") is not None:
        return 1
    with suppress(InputError):  # the faulty key reports it
        if data.get("shape") is not None:
            return len(to_shape(data["shape"]).lengths)
        _, dimensions = parse_neighbours(data.get("neighbours"))
        return dimensions
    return 1


def _to_rule_of_search(spec: Any, dimensions: int) -> keys.Rules:
    """Read the key `rule` of a search, whose lattice has so many axes."""
    if isinstance(spec, list | tuple):
        raise InputError("a search takes one schedule. To begin with some rules, use `start_from`")
    if in_place_of_searched(spec, part=None) == in_place_of_searched(spec, part=SEARCHED.key):
        raise InputError(
            "a search finds its rules. To begin with some, use `start_from`. To search for one "
            "part of a `sequence` or a `switch`, write `searched` for it, as in "
            "{switch: [184, searched]}"
        )
    rules = keys.to_rules(parse_rule(in_place_of_searched(spec)))
    for name in rules.parameters:
        if name in Search.model_fields and name not in Grid.model_fields:
            raise InputError(f"a search has the key `{name}`, so that cannot name a parameter")
    return rules.on_lattice(dimensions)


def _remove_rule_keys(schema: dict[str, Any]) -> None:
    """Remove from a search's JSON schema the keys that it inherits and does not take."""
    for key in (PARAMETERS, USER_VARIABLES, *_KEYS_ONLY_OF_SWEEPS):
        del schema["properties"][key]
    schema["additionalProperties"] = True  # the names in arithmetic


class Search(Grid, json_schema_extra=_remove_rule_keys):
    """A sweep's keys with one value each, and the tables to choose from."""

    rule: keys.RulesKey = SEARCHED.key  # type: ignore[assignment]
    """A schedule in which the word `searched` stands for the table, such as
    `{sequence: [184, searched], steps: [(n-3)/2]}` or `{switch: [184, searched]}`. By default the
    table is the whole rule."""
    max_steps: keys.StepLimit
    """The step limit of a run."""
    radius: Annotated[int, *whole_number(1, LARGEST_RADIUS)] | None = None
    """Search the tables of this radius, on a ring."""
    neighbours: Annotated[Neighbours, *checked_by(_to_neighbours, {"type": "array"})] | None = None
    """In place of `radius`: 2 to 13 offsets, as a rule has them."""
    budget: Annotated[int, *whole_number(0, limits.BUDGET)]
    """The most runs to spend on searching. Raising it continues the search."""
    populations: Annotated[int, *whole_number(1, limits.POPULATIONS)] = 1
    """So many populations share the budget and explore at once, and their best are pooled."""
    keep: Annotated[int, *whole_number(1, limits.WINNERS)] = 10
    """The number of winners."""
    samples: Annotated[int, *whole_number(1, limits.SAMPLES)] = 10**6
    """The fresh starts that measure each winner, on top of the budget."""
    start_from: keys.RulesKey | None = None
    """Deterministic tables to begin with. By default the search knows no rule."""

    @classmethod
    def known_keys(cls) -> list[str]:
        not_taken = (*_KEYS_ONLY_OF_SWEEPS, "eta")
        return [key for key in super().known_keys() if key not in not_taken]

    @classmethod
    def _explain(cls, problem: Any) -> str:
        if problem["type"] == "extra_forbidden" and problem["loc"][-1] in ("eta", "p"):
            return "a search is for deterministic tables, which have no parameters"
        return super()._explain(problem)

    @model_validator(mode="before")
    @classmethod
    def _read_rule(cls, data: Any) -> Any:
        """Read `rule` before the grid does, which does not know the word `searched`.

        The grid takes from the rule whether the starts in a file are squares.
        """
        if not isinstance(data, Mapping):
            return data
        try:
            rules = _to_rule_of_search(data.get("rule", SEARCHED.key), _likely_dimensions(data))
        except InputError as error:
            return {**data, "rule": error}  # the field reports it
        return {**data, "rule": rules}

    @field_validator("graph", "degree", mode="before")
    @classmethod
    def _refuse_graph(cls, value: Any) -> None:
        if value is not None:
            raise InputError(
                "a search is for tables, which need a lattice. A graph takes only counting rules"
            )

    @field_validator("histogram", "observe", mode="before")
    @classmethod
    def _refuse_key_of_a_sweep(cls, value: Any) -> None:
        if value is not None:
            raise InputError("this is a key of a sweep: give one the winner's hex as its rule")

    @field_validator("start_from", mode="before")
    @classmethod
    def _empty_list_as_none(cls, rules: Any) -> Any:
        if isinstance(rules, list | tuple) and not rules:
            return None
        return rules

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        self._check_one_point()
        self._check_independent_runs()
        self._check_neighbours()
        self._check_schedule()
        self._check_starts()
        self._check_budget()
        self._check_first_tables()
        return self

    def _check_one_point(self) -> None:
        swept = [name for name, size in self.sizes.items() if size > 1]
        if swept:
            raise InputError("\n".join(f"{name}: a search takes one value" for name in swept))

    def _check_independent_runs(self) -> None:
        any_values = [0.0] * len(self.axes_of("update"))
        order = self.make_update(*any_values).order
        if order.is_shared:
            raise InputError(
                f"update: a search ranks and measures its rules by independent runs, which "
                f"{order.name} does not give. Use `{order.unshared().name}`, "
                "under which each rule has the same quality"
            )
        if "rewire" in self.setting_axes and self.space.values("rewire").any():
            raise InputError(
                "rewire: a search ranks and measures its rules by independent runs, and the runs "
                "on a rewired lattice share its wiring"
            )

    def _check_neighbours(self) -> None:
        """Check that the neighbours are given in one way, and have the lattice's axes."""
        if self.radius and self.neighbours:
            raise InputError("give `radius` or `neighbours`, not both")
        if not self.radius and not self.neighbours:
            raise InputError("give `radius` or `neighbours`")
        if self.neighbourhood.dimensions == self.dimensions:
            return

        key = "radius" if self.radius else "neighbours"
        if self.shape:
            raise InputError(
                f"{key}: this `shape` needs `neighbours` "
                f"with a part for each of its axes, like {[0] * self.dimensions}"
            )
        if self.side:
            raise InputError(
                f"{key}: a square needs `neighbours` that are pairs, like [[0, 0], [0, 1], [1, 0]]"
            )
        if self.neighbourhood.dimensions == 3:
            raise InputError("neighbours: they lie on three axes, so give `shape`, and not `n`")
        raise InputError("neighbours: they lie on two axes, so give `side` or `shape`, and not `n`")

    def _check_schedule(self) -> None:
        """Check that a schedule lets the table make a step, since else all tables do alike."""
        (rule,) = self.rules()
        if SEARCHED not in rule.steady_parts:
            raise InputError("rule: with these values, the schedule never follows `searched`")
        if not isinstance(rule, RuleSequence):
            return
        steps_before = 0
        for part, steps in zip(rule.rules, rule.steps, strict=True):
            if SEARCHED in part.steady_parts:
                break
            steps_before += steps or 0
        if self.space.values("max_steps").item() <= steps_before:
            raise InputError(
                f"max_steps: the sequence follows `searched` only after {steps_before:,} steps, "
                "so give more than that"
            )

    def _check_starts(self) -> None:
        n = self.space.values("n").item()
        if self.initial.has_ell and self.space.values("ell").item() == self.initial.tie(n):
            if self.initial.tie_share == MAJORITY:
                raise InputError("ell: with ℓ = n/2, a start has no majority")
            raise InputError("ell: each start is on the task's threshold, and so has no goal")
        if isinstance(self.initial, Given) and self.initial.count < 2:
            raise InputError("initial: a search needs two starts or more, to keep some fresh")

    def _check_budget(self) -> None:
        """Check that the budget pays for the first stage, and for ranking the winners."""
        winners = min(self.keep, self.neighbourhood.tables)
        least = max(LEAST_BUDGET * self.populations, _LEAST_RUNS_PER_WINNER * winners)
        if self.budget >= least:
            return
        populations = f" with {self.populations:,} populations," if self.populations > 1 else ""
        rules = "rules" if winners > 1 else "rule"
        raise InputError(
            f"budget: {self.budget:,} runs are too few to search{populations} and to rank "
            f"{winners:,} {rules}: give at least {least:,}"
        )

    def _check_first_tables(self) -> None:
        """Check that the rules of `start_from` are among the tables, and not too many."""
        with named("start_from"):
            if len(self.first_tables()) > limits.WINNERS:
                raise InputError(f"the number of rules is past the limit of {limits.WINNERS:,}")
            is_breeding = len(self.neighbourhood.offsets) >= MOST_ENUMERATED_NEIGHBOURS
            if is_breeding or self.task != DENSITY:  # otherwise any table may join the ranking
                self._check_ends_of_first_tables()

    def _check_ends_of_first_tables(self) -> None:
        templates = self.start_from.templates if self.start_from else ()
        for template, table in zip(templates, self.first_tables(), strict=True):
            if (table[0], table[-1]) != self.task.after_uniform_states:
                raise InputError(
                    ChangingRule(template, {}, table[0], table[-1]).describe(self.task)
                )

    @property
    def neighbourhood(self) -> Neighbours:
        """The neighbours, whether `neighbours` or `radius` gives them."""
        if self.neighbours:
            return self.neighbours
        radius = self.radius or 1
        table_length = 2 ** (2 * radius + 1)
        return Neighbours(within_radius(table_length), dimensions=1)

    def first_tables(self) -> list[list[int]]:
        """Return the rules of `start_from` as tables over the search's neighbours."""
        if not self.start_from:
            return []
        templates = self.start_from.on_lattice(self.dimensions).templates
        return [self.neighbourhood.entries_of(template) for template in templates]

    @property
    def has_schedule(self) -> bool:
        """Whether the table is only a part of the rule."""
        return self.rule.spec != SEARCHED.key

    def rule_of(self, digits: str) -> dict[str, Any]:
        """Return a winner's hex digits as a sweep's `rule`, within the schedule if there is one."""
        if self.neighbours:
            return self.rule_with({"neighbours": self.neighbours.spec, "hex": digits})
        return self.rule_with({"radius": self.radius, "hex": digits})

    def rule_with(self, table_spec: Any) -> Any:
        """Return a sweep's `rule` that has this table in place of `searched`."""
        spec = in_place_of_searched(self.rule.spec, table_spec)
        if self.has_schedule:
            spec.pop("name", None)  # the rules of different tables need different names
        return spec

    def resolved(self, *, full_paths: bool = False) -> dict[str, Any]:
        """Return the keys in one clean spelling, which parses to this search again."""
        spec = super().resolved(full_paths=full_paths)
        if not self.has_schedule:
            del spec["rule"]
        # The key `populations` gives way if the user's arithmetic has a variable of that name.
        variable = self.user_variables.get("populations")
        if variable:
            spec["populations"] = variable.spec
        elif self.populations == 1:
            del spec["populations"]
        return spec
