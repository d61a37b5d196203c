"""A run's steps as plain data. A step is a list of stages, which are carried out in turn.

The reference, the general kernel and the exact solvers know a point's lattice or graph, its order
of updates and the rules that take turns only through its `Schedule` of stages.

Either kind of stage has a flat array of `chances`, each a P(next = 1) before the noise, and tells
which *entry* of that array a cell takes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.counting import Chances, Counting
from tmr.automaton.graphs.graph import Adjacency, Graph
from tmr.automaton.lattices import CellNumbers, Configurations, Lattice
from tmr.automaton.orders import Timing
from tmr.automaton.rules import Rule
from tmr.automaton.schedules import RuleSequence, Switch
from tmr.automaton.tables import Table
from tmr.automaton.updates import Update

Entries = NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False)
class Stage:
    """The update of one group of cells."""

    cells: CellNumbers  # those that are updated. The others keep their states.
    timing: Timing
    update: Update  # for its noise and α

    @property
    def is_shared(self) -> bool:
        """Whether its cells are drawn at random, and the same ones in all runs of a realization."""
        return self.timing is Timing.AT_RANDOM and self.update.order.is_shared

    @property
    def chances(self) -> Chances:
        raise NotImplementedError

    def entries(self, configurations: Configurations) -> Entries:
        """Return the entry that each updated cell takes, over (…, updated cell)."""
        raise NotImplementedError

    def entries_of_turn(self, states: Configurations, chosen: NDArray[np.int64]) -> Entries:
        """Return for each run the entry of the cell `cells[chosen[run]]`.

        `states` is over (run, cell), as `with_fixed_slots` returns it.
        """
        raise NotImplementedError

    def cells_read(self, update: int) -> list[int]:
        """Return what decides the entry of `cells[update]`. It may include the fixed slots."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class TableStage(Stage):
    """A stage in which each cell looks up the states of its inputs in a table."""

    # Over (input, updated cell): the cell that is read. n is a fixed 0, and n + 1 a fixed 1.
    inputs: CellNumbers
    rule: Table  # its first input is the highest bit of an index into the table

    @cached_property
    def chances(self) -> Chances:
        return np.array(self.rule.table)

    def entries(self, configurations: Configurations) -> Entries:
        states = with_fixed_slots(configurations)
        indices = np.zeros((*states.shape[:-1], len(self.cells)), np.uint16)
        for read in self.inputs:
            indices = 2 * indices + states.take(read, axis=-1)
        return indices

    def entries_of_turn(self, states: Configurations, chosen: NDArray[np.int64]) -> Entries:
        bit_values = 1 << np.arange(len(self.inputs))[::-1]
        return bit_values @ states[np.arange(len(states)), self.inputs[:, chosen]]

    def cells_read(self, update: int) -> list[int]:
        return self.inputs[:, update].tolist()


@dataclass(frozen=True, eq=False)
class CountingStage(Stage):
    """A stage in which each cell of a graph counts the ones among its neighbours.

    `chances` has those of each degree that occurs, one after another, over (own state, ones).
    """

    adjacency: Adjacency
    rule: Counting

    @cached_property
    def chances(self) -> Chances:
        degrees = self.adjacency.distinct_degrees()
        return np.concatenate([self.rule.chances(degree).ravel() for degree in degrees])

    @cached_property
    def _degrees(self) -> NDArray[np.int64]:
        return self.adjacency.degrees()

    @cached_property
    def _first_entries(self) -> NDArray[np.int64]:
        """For each cell, where the chances of its degree begin."""
        distinct = np.array(self.adjacency.distinct_degrees())
        lengths = 2 * (distinct + 1)
        return (lengths.cumsum() - lengths)[distinct.searchsorted(self._degrees)]

    def _entries(self, cells: CellNumbers, own: Configurations, ones: Any) -> Entries:
        return self._first_entries[cells] + own * (self._degrees[cells] + 1) + ones

    def entries(self, configurations: Configurations) -> Entries:
        first, near = self.adjacency
        ones_so_far = np.zeros((*configurations.shape[:-1], len(near) + 1), np.int32)
        np.cumsum(configurations.take(near, axis=-1), axis=-1, out=ones_so_far[..., 1:])
        ones = ones_so_far[..., first[self.cells + 1]] - ones_so_far[..., first[self.cells]]
        return self._entries(self.cells, configurations.take(self.cells, axis=-1), ones)

    def entries_of_turn(self, states: Configurations, chosen: NDArray[np.int64]) -> Entries:
        first, near = self.adjacency
        runs = np.arange(len(states))
        cells = self.cells[chosen]
        degrees = self._degrees[cells]
        # The neighbours of all runs' cells, in one row.
        run_of_neighbour = runs.repeat(degrees)
        shifts = first[cells] - (degrees.cumsum() - degrees)
        neighbours = near[np.arange(degrees.sum()) + shifts[run_of_neighbour]]
        is_one = states[run_of_neighbour, neighbours] == 1
        ones = np.bincount(run_of_neighbour[is_one], minlength=len(runs))
        return self._entries(cells, states[runs, cells], ones)

    def cells_read(self, update: int) -> list[int]:
        first, near = self.adjacency
        cell = int(self.cells[update])
        return [cell, *near[first[cell] : first[cell + 1]].tolist()]


class Period(NamedTuple):
    """Some successive steps that all have the same law."""

    steps: int | None  # None if it never ends
    stages: list[Stage]  # of each step
    # In each step, a run takes these in place of `stages` with the probability `other_chance`.
    other_stages: list[Stage]
    other_chance: float


class Schedule(NamedTuple):
    """All steps of a run. After the last period, if that has an end, comes the first again."""

    periods: list[Period]

    @property
    def stages(self) -> list[Stage]:
        """The stages of all periods."""
        return [stage for period in self.periods for stage in period.stages + period.other_stages]

    def period_at(self, time: int) -> int:
        """Return the number of the period that holds the step from `time` to `time` + 1."""
        lengths = [period.steps for period in self.periods if period.steps is not None]
        if len(lengths) == len(self.periods):
            time %= sum(lengths)
        for number, steps in enumerate(lengths):
            if time < steps:
                return number
            time -= steps
        return len(lengths)


def schedule_of(rule: Rule, lattice: Lattice, update: Update) -> Schedule:
    """Return the steps of a rule that has stages. A random lattice must have been drawn."""
    if not isinstance(rule, RuleSequence):
        return Schedule([_period_of(rule, None, lattice, update)])
    pairs = zip(rule.rules, rule.steps, strict=True)
    return Schedule([_period_of(part, steps, lattice, update) for part, steps in pairs])


def _period_of(rule: Rule, steps: int | None, lattice: Lattice, update: Update) -> Period:
    if not isinstance(rule, Switch):
        return Period(steps, stages_of(rule, lattice, update), [], 0.0)
    first, second = rule.rules
    stages = stages_of(first, lattice, update)
    return Period(steps, stages, stages_of(second, lattice, update), rule.chance)


def stages_of(rule: Rule, lattice: Lattice, update: Update) -> list[Stage]:
    """Return the stages of one step of a table or a counting rule.

    >>> from tmr.automaton.tables import traffic_majority
    >>> (stage,) = stages_of(traffic_majority(0.3), Lattice(4), Update())
    >>> stage.cells.tolist(), stage.timing.name, stage.inputs[0].tolist()
    ([0, 1, 2, 3], 'AT_ONCE', [3, 0, 1, 2])
    """
    timing = update.order.timing
    every_cell = lattice.cell_numbers()
    groups = [group for group in update.order.groups(lattice) if len(every_cell[group])]
    if isinstance(rule, Counting):
        assert isinstance(lattice, Graph)
        adjacency = lattice.adjacency
        return [
            CountingStage(every_cell[group], timing, update, adjacency, rule) for group in groups
        ]
    assert isinstance(rule, Table)
    inputs = lattice.inputs(rule.neighbours)
    return [
        TableStage(every_cell[group], timing, update, inputs[:, group], rule) for group in groups
    ]


def with_fixed_slots(configurations: Configurations) -> Configurations:
    """Return a copy in which each configuration is followed by the fixed 0 and the fixed 1."""
    *leading, n = configurations.shape
    states = np.empty((*leading, n + 2), np.uint8)
    states[..., :n] = configurations
    states[..., n:] = (0, 1)
    return states
