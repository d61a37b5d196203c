"""A training set is a lattice and some starts, on which tables are run and compared.

The *lead* of a start is by how many cells its majority outnumbers its minority. For a task with
another threshold than ½, it is likewise twice the number of cells by which its ones are off that
threshold. The *loss* of a table is its share of wrong runs, plus a weighted share of its undecided
runs. Lower is better.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Offset
from tmr.automaton.point import Point
from tmr.automaton.starts.given import Given
from tmr.automaton.tasks import MAJORITY, DensityTask, Task
from tmr.measurements.turn_costs import is_general
from tmr.searches.table_space import Indices, Tables

_FIRST_RUN_LIMIT = 2**62  # the number of a sample's first run is drawn from below this
# An undecided run counts for more the more of them there are, since never deciding must not pay.
_WEIGHT_PER_UNDECIDED_SHARE = 1.5

_TELLING_LEAD_PER_ROOT_N = 0.55
# The starts that are made for a lead have leads between these multiples of it.
_LEAST_LEAD_FACTOR = 0.6
_MOST_LEAD_FACTOR = 1.5
_MOST_CELLS_OF_ALL_STARTS = 2**24


class Outcomes(NamedTuple):
    """How the runs of some tables have ended. Each array has an element for each table."""

    runs: int  # of each table
    wrong: NDArray[np.int64]
    undecided: NDArray[np.int64]

    @classmethod
    def of_no_runs(cls, table_count: int) -> "Outcomes":
        return cls(0, np.zeros(table_count, np.int64), np.zeros(table_count, np.int64))

    @property
    def correct(self) -> NDArray[np.int64]:
        return self.runs - self.wrong - self.undecided

    def plus(self, more: "Outcomes") -> "Outcomes":
        """Return these outcomes together with more of the same tables."""
        return Outcomes(
            self.runs + more.runs, self.wrong + more.wrong, self.undecided + more.undecided
        )

    def take(self, tables: Indices) -> "Outcomes":
        """Return the outcomes of only these tables."""
        return Outcomes(self.runs, self.wrong[tables], self.undecided[tables])


@dataclass
class RunBudget:
    """What all the training sets of one job share: above all, the runs that it has `left`."""

    neighbours: tuple[Offset, ...]
    rng: np.random.Generator
    left: int

    @contextmanager
    def holding_back(self, runs: int) -> Iterator[None]:
        """Keep these runs from being spent inside the `with` statement."""
        self.left -= runs
        try:
            yield
        finally:
            self.left += runs


@dataclass(frozen=True)
class TrainingSet:
    """A setting in which tables are run at a job's expense, and the loss that compares them."""

    budget: RunBudget
    point: Point
    # What a rare undecided run counts for, where a wrong one counts 1. On a small ring the best
    # tables often end in a cycle that a large ring does not have.
    strictness: float = 1.0

    def run(self, tables: Tables, runs: int) -> Outcomes:
        """Run each table `runs` times, and charge the budget for it.

        All tables get the same starts, which makes their differences clearer.
        """
        from tmr.kernels.dispatch import score_tables  # only a worker pays for numba

        budget = self.budget
        budget.left -= len(tables) * runs
        assert budget.left >= 0
        first_run = int(budget.rng.integers(_FIRST_RUN_LIMIT))
        stream_name = f"search|{first_run}"
        point = self._point_with_common_starts(runs)
        scores = score_tables(point, budget.neighbours, tables, stream_name, runs, first_run)
        undecided = runs - scores.correct - scores.wrong
        return Outcomes(runs, scores.wrong, undecided)

    def _point_with_common_starts(self, runs: int) -> Point:
        """Return the point, with its starts drawn already if each table would get others.

        The general kernel takes the choices of a switch and of a random order from the stream that
        also gives the starts. Where there are too many starts to hold, their luck evens out.
        """
        point = self.point
        is_disturbed = is_general(point) and not point.is_deterministic
        has_room = 0 < runs * point.n <= _MOST_CELLS_OF_ALL_STARTS
        if not is_disturbed or not has_room or isinstance(point.start, Given):
            return point
        return point._replace(start=Given.of(point.start.draw(point.n, runs, self.budget.rng)))

    def loss(self, outcomes: Outcomes) -> NDArray[np.float64]:
        """Return each table's share of wrong runs, plus its weighted share of undecided ones."""
        wrong_share = outcomes.wrong / outcomes.runs
        undecided_share = outcomes.undecided / outcomes.runs
        # The weight grows from the strictness up to 1, unless it is higher to begin with.
        grown = np.minimum(1, self.strictness + _WEIGHT_PER_UNDECIDED_SHARE * undecided_share)
        weight = np.maximum(grown, self.strictness)
        return wrong_share + undecided_share * weight


def threshold_of(task: Task) -> float:
    """Return the share of ones at which a start has no lead."""
    return task.threshold if isinstance(task, DensityTask) else MAJORITY


def largest_lead(point: Point) -> float:
    """Return the largest lead that starts can have on both sides of the threshold."""
    threshold = threshold_of(point.task)
    return 2 * min(threshold, 1 - threshold) * point.n


def telling_lead(point: Point) -> float:
    """Return the lead at which good tables differ most.

    With a smaller lead they all guess, and with a larger one they are all right. So a run from
    such a start says about four times as much as one from a binomial start.
    """
    threshold = threshold_of(point.task)
    variance_over_largest = 4 * threshold * (1 - threshold)  # of a start's number of ones
    return _TELLING_LEAD_PER_ROOT_N * math.sqrt(point.n * variance_over_largest)


def with_leads(point: Point, lead: float, count: int, rng: np.random.Generator) -> Point:
    """Return the point with about `count` scattered starts, whose leads are near `lead`.

    They lie below and above the threshold in turn. A large lattice gets fewer starts.
    """
    n = point.n
    twice_threshold = round(2 * DensityTask(threshold_of(point.task)).threshold_ones(n))
    smallest_lead = 1 if twice_threshold % 2 else 2
    possible_leads = np.arange(smallest_lead, n + 1, 2)
    is_near = possible_leads >= _LEAST_LEAD_FACTOR * lead
    is_near &= possible_leads <= _MOST_LEAD_FACTOR * lead
    allowed_leads = possible_leads[is_near] if is_near.any() else possible_leads[:1]

    count = max(2, min(count, _MOST_CELLS_OF_ALL_STARTS // n))
    leads_of_ones = rng.choice(allowed_leads, count)
    leads_of_ones[::2] *= -1
    ones = (twice_threshold + leads_of_ones) // 2
    blocks = np.arange(n) < ones[:, None]
    scattered = rng.permuted(blocks, axis=1)
    return point._replace(start=Given.of(scattered.view(np.uint8)))
