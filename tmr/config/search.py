"""The keys of a search, which are also the arguments of `tmr.search`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import field_validator, model_validator

from tmr import limits
from tmr.automaton.lattices import Offset
from tmr.automaton.starts.given import Given
from tmr.automaton.tables import LARGEST_RADIUS, Table, within_radius
from tmr.config import keys
from tmr.config.base import checked_by, whole_number
from tmr.config.shapes import to_shape
from tmr.config.sweep import Grid
from tmr.config.user_keys import PARAMETERS, USER_VARIABLES
from tmr.errors import InputError, named
from tmr.parsing.rules.neighbours import neighbours_spec, parse_neighbours
from tmr.parsing.rules.template import RuleTemplate

LEAST_BUDGET = 10_000  # the first stage
_LEAST_RUNS_A_WINNER = 200
_ONLY_OF_SWEEPS = ("rule", "histogram", "observe")


class Neighbours(NamedTuple):
    offsets: tuple[Offset, ...]
    dimensions: int

    @property
    def spec(self) -> list[Any]:
        return neighbours_spec(self.offsets)

    @property
    def tables(self) -> int:
        """How many there are. The first entry of each is 0, and the last 1."""
        return 2 ** (2 ** len(self.offsets) - 2)

    def entries_of(self, template: RuleTemplate) -> list[int]:
        """A rule as a table over these neighbours."""
        rule = template.fixed
        if not isinstance(rule, Table) or not rule.is_deterministic:
            raise InputError(f"{template.name} is not a deterministic table")
        if rule.dimensions != self.dimensions:
            raise InputError(f"{template.name} is a rule for another kind of lattice")
        cube = np.reshape(rule.table, [2] * len(rule.neighbours))
        rows, index = np.arange(2 ** len(self.offsets)), []
        for axis, offset in enumerate(rule.neighbours):
            if offset in self.offsets:
                index.append(rows >> (len(self.offsets) - 1 - self.offsets.index(offset)) & 1)
            elif (cube.take(0, axis) == cube.take(1, axis)).all():
                index.append(0 * rows)
            else:
                (place,) = neighbours_spec([offset])
                raise InputError(
                    f"{template.name} looks at the cell {place}, which is no neighbour"
                )
        return cube[tuple(index)].astype(int).tolist()


def _to_neighbours(spec: object) -> Neighbours:
    neighbours = Neighbours(*parse_neighbours(spec))
    if len(neighbours.offsets) == 1:
        raise InputError("one neighbour allows just one rule, so there is nothing to search")
    return neighbours


def _without_rules(schema: dict[str, Any]) -> None:
    for key in (PARAMETERS, USER_VARIABLES, *_ONLY_OF_SWEEPS):
        del schema["properties"][key]
    schema["additionalProperties"] = True  # the names in arithmetic


class Search(Grid, json_schema_extra=_without_rules):
    """A sweep's keys with one value each, and in place of its rule, the tables to choose from."""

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
        return [key for key in super().known_keys() if key not in (*_ONLY_OF_SWEEPS, "eta")]

    @classmethod
    def _explain(cls, problem: Any) -> str:
        if problem["type"] == "extra_forbidden" and problem["loc"][-1] in ("eta", "p"):
            return "a search is for deterministic tables, which have no parameters"
        return super()._explain(problem)

    @model_validator(mode="before")
    @classmethod
    def _has_a_stand_in(cls, data: Any) -> Any:
        """A grid needs a rule, and takes from it whether the starts in a file are squares."""
        if not isinstance(data, Mapping):
            return data
        dimensions = 1 if data.get("side") is None else 2
        with suppress(InputError):  # the key reports it
            if data.get("n") is None and data.get("side") is None:
                if data.get("shape") is None:
                    dimensions = parse_neighbours(data.get("neighbours"))[1]
                else:
                    dimensions = len(to_shape(data["shape"]).lengths)
        stand_in = {"neighbours": [[0] * dimensions], "bits": "01"}
        return {**data, "rule": None if "rule" in data else stand_in}

    @field_validator("rule", mode="before")
    @classmethod
    def _has_no_rule(cls, stand_in: Any) -> Any:
        if stand_in is None:
            raise InputError("a search finds its rules. To begin with some, use `start_from`")
        return stand_in

    @field_validator("histogram", "observe", mode="before")
    @classmethod
    def _has_no_key_of_a_sweep(cls, value: Any) -> None:
        if value is not None:
            raise InputError("this is a key of a sweep: give one the winner's hex as its rule")

    @field_validator("start_from", mode="before")
    @classmethod
    def _may_be_empty(cls, rules: Any) -> Any:
        return None if isinstance(rules, list | tuple) and not rules else rules

    @model_validator(mode="after")
    def _is_one_problem(self) -> Self:
        if several := [name for name, size in self.sizes.items() if size > 1]:
            raise InputError("\n".join(f"{name}: a search takes one value" for name in several))
        self._check_neighbours()
        self._check_starts()
        winners = min(self.keep, self.neighbourhood.tables)
        least = max(LEAST_BUDGET * self.populations, _LEAST_RUNS_A_WINNER * winners)
        if self.budget < least:
            each = f" with {self.populations:,} populations," * (self.populations > 1)
            raise InputError(
                f"budget: {self.budget:,} runs are too few to search{each} and to rank "
                f"{winners:,} rule{'s' * (winners > 1)}: give at least {least:,}"
            )
        with named("start_from"):
            if len(self.first_tables()) > limits.WINNERS:
                raise InputError(f"the number of rules is past the limit of {limits.WINNERS:,}")
        return self

    def _check_neighbours(self) -> None:
        if bool(self.radius) == bool(self.neighbours):
            raise InputError("give `radius` or `neighbours`" + ", not both" * bool(self.radius))
        if self.neighbourhood.dimensions == self.dimensions:
            return
        if self.shape:
            raise InputError(
                f"{'radius' if self.radius else 'neighbours'}: this `shape` needs `neighbours` "
                f"with a part for each of its axes, like {[0] * self.dimensions}"
            )
        if self.side:
            raise InputError(
                f"{'radius' if self.radius else 'neighbours'}: a square needs `neighbours` "
                "that are pairs, like [[0, 0], [0, 1], [1, 0]]"
            )
        if self.neighbourhood.dimensions == 3:
            raise InputError("neighbours: they lie on three axes, so give `shape`, and not `n`")
        raise InputError("neighbours: they lie on two axes, so give `side` or `shape`, and not `n`")

    def _check_starts(self) -> None:
        if self.initial.has_ell and 2 * self.space.values("ell") == self.space.values("n"):
            raise InputError("ell: with ℓ = n/2, a start has no majority")
        if isinstance(self.initial, Given) and self.initial.count < 2:
            raise InputError("initial: a search needs two starts or more, to keep some fresh")

    @property
    def neighbourhood(self) -> Neighbours:
        return self.neighbours or Neighbours(within_radius(2 * 4 ** (self.radius or 1)), 1)

    def first_tables(self) -> list[list[int]]:
        templates = self.start_from.templates if self.start_from else ()
        return [self.neighbourhood.entries_of(template) for template in templates]

    def rule_of(self, digits: str) -> dict[str, Any]:
        """A winner's hex, as a sweep's `rule`."""
        place: dict[str, Any] = {"neighbours": self.neighbours.spec} if self.neighbours else {}
        return {**(place or {"radius": self.radius}), "hex": digits}

    def resolved(self, *, full_paths: bool = False) -> dict[str, Any]:
        found = super().resolved(full_paths=full_paths)
        del found["rule"]
        if own := self.user_variables.get("populations"):
            found["populations"] = own.spec
        elif self.populations == 1:
            del found["populations"]
        return found
