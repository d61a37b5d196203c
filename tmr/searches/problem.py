"""What a search is asked for, and the cheaper lattices that it trains on."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from tmr.automaton.boundaries import Fixed
from tmr.automaton.lattices import Lattice, Offset
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.automaton.schedules import RuleSequence
from tmr.automaton.searched import SEARCHED
from tmr.automaton.starts.given import Given
from tmr.automaton.starts.kinds import Bernoulli, Binomial, UniformDensity
from tmr.automaton.tables import rule_from_neighbours
from tmr.automaton.tasks import DENSITY, MAJORITY, DensityTask, Parity, Task
from tmr.config.search import Search
from tmr.searches.table_space import TableSpace, space_of, to_hex
from tmr.searches.training_sets import threshold_of
from tmr.sweeps.planning.grid import point_at

# Raise it with any change that makes a search take another path. Its stored work is then unused.
METHOD = 1

_DIGEST_DIGITS = 32
# A file's starts travel with each job, so a search uses only as many as fit in this many words of
# 64 cells.
_MOST_SENT_WORDS = 2**18
_LEAST_CELLS_FOR_LEADS = 60  # a smaller lattice is never `is_judged_by_leads`

# By the lattice's dimensions: the widths to train on, for neighbours that span up to so many cells
# along an axis. The widths grow in proportion for neighbours that span more.
_SMALL_WIDTHS = {1: (35, 37, 39, 41, 43), 2: (7, 9), 3: (5,)}
_USUAL_SPANS = {1: 7, 2: 3, 3: 3}


@dataclass(frozen=True)
class SearchProblem:
    """All that decides a search's path. The budget only tells how far that is followed."""

    # The setting in which tables are to do well. Its rule is a schedule that holds `SEARCHED`, or
    # else means nothing.
    point: Point
    neighbours: tuple[Offset, ...]
    first_tables: tuple[str, ...]  # the hex of each table that the user gave to start from
    seed: int
    key: str  # stands for all the other fields, and begins the key of each job
    populations: int = 1

    @classmethod
    def of(cls, search: Search, seed: int) -> "SearchProblem":
        """Return the problem that a config's search poses with this seed."""
        point = _point_of(search)
        neighbours = search.neighbourhood.offsets
        names = {to_hex(np.array(table, np.uint8)) for table in search.first_tables()}
        first_tables = tuple(sorted(names))

        stored_neighbours = tuple(_offset_as_stored(offset) for offset in neighbours)
        description = f"{point.key(seed)}|{stored_neighbours}|{first_tables}"
        if search.populations > 1:
            description += f"|populations:{search.populations}"
        key = f"search|{METHOD}|{_digest(description)}"
        return cls(point, neighbours, first_tables, seed, key, search.populations)

    def with_starts(self) -> "SearchProblem":
        """Return the problem ready to run.

        If its starts come from a file, the result holds just the part that is for searching.
        """
        start = self.point.start
        if not isinstance(start, Given):
            return self
        starts_for_searching = part_of_file(start, is_fresh=False)
        return replace(self, point=self.point._replace(start=starts_for_searching))

    @property
    def space(self) -> TableSpace:
        """The tables among which the search looks."""
        task = self.point.task
        return space_of(self.neighbours, task.after_uniform_states, self._task_treats_states_alike)

    @property
    def _task_treats_states_alike(self) -> bool:
        """Whether swapping 0 and 1 in a start swaps them in its goal."""
        task = self.point.task
        if isinstance(task, Parity):
            return self.point.n % 2 == 1
        return task == DENSITY or task.takes_either_state

    @property
    def is_even_handed(self) -> bool:
        """Whether 0 and 1 are alike, and left and right, so that symmetric tables should do."""
        update = self.point.update
        has_a_direction = update.order.timing is Timing.IN_TURN
        if update.bias or has_a_direction or not self.space.swaps_states:
            return False
        if (
            SEARCHED in self.point.rule.steady_parts
        ):  # the other rules of a schedule may lean to one side
            return False
        boundary = self.point.lattice.boundary
        if isinstance(boundary, Fixed) and boundary.left == boundary.right:
            return False
        return not (self.point.start.has_ell or self.point.start.has_chance)

    @property
    def trains_on_leads(self) -> bool:
        """Whether tables may be trained on scattered starts that have a chosen lead, either way.

        That teaches the wrong thing if the real starts are blocks, or lie mostly on one side of
        the threshold. Parity is no easier from one lead than from another.
        """
        start = self.point.start
        task = self.point.task
        if isinstance(task, Parity):
            return False
        threshold = threshold_of(task)
        if isinstance(start, Binomial):
            chance = start.chance if isinstance(start, Bernoulli) else MAJORITY
            return abs(chance - threshold) * self.point.n <= 1
        if threshold != MAJORITY:
            return isinstance(start, UniformDensity)
        return not (start.has_ell or start.is_block)

    @property
    def is_judged_by_leads(self) -> bool:
        """Whether the starts with a middling lead tell how a table does on all the real ones."""
        if self.point.task.takes_either_state:  # no table has to guess, so any start tells
            return False
        is_scattered = self.trains_on_leads and not isinstance(self.point.start, Given)
        return is_scattered and self.point.n >= _LEAST_CELLS_FOR_LEADS

    def small_points(self) -> list[Point]:
        """Return the setting on each of some smaller lattices, where runs are cheap.

        There are none if the real lattice is small, or if they would teach the wrong thing.
        """
        # The steps of a sequence are chosen for the real lattice.
        if not self.trains_on_leads or isinstance(self.point.rule, RuleSequence):
            return []
        real_lattice = self.point.lattice
        usual_span = _USUAL_SPANS[real_lattice.dimensions]
        span = int(np.ptp(self.neighbours, axis=0).max()) + 1
        points = []
        for usual_width in _SMALL_WIDTHS[real_lattice.dimensions]:
            width = usual_width * max(span, usual_span) // usual_span
            lattice = _shrunk(real_lattice, width)
            if lattice != real_lattice:
                points.append(self._point_on(lattice))
        return points

    def _point_on(self, lattice: Lattice) -> Point:
        """Return the real setting on a smaller lattice, with a step limit to match."""
        point = self.point
        update = point.update
        width = max(lattice.shape)

        # Beyond this a run is most likely caught in a cycle, and only costs time.
        enough_steps = 4 * width
        if update.changes or not point.rule.is_deterministic:
            enough_steps = math.ceil(width**2 / max(update.alpha, 1e-6))
        enough_steps *= lattice.dimensions**2

        real_width = max(point.lattice.shape)
        proportional_steps = -(-point.max_steps * width // real_width)  # rounded up
        return point._replace(lattice=lattice, max_steps=min(enough_steps, proportional_steps))


def _in_one_spelling(task: Task, n: int) -> Task:
    """Return one task for all thresholds that divide the starts of n cells alike.

    They share a key, and so must also train alike on a small lattice.
    """
    if not isinstance(task, DensityTask):
        return task
    if not task.key_at(n):
        return DENSITY
    return DensityTask(task.threshold_ones(n) / n)


def _point_of(search: Search) -> Point:
    """Return a search's point. Without a schedule, its rule is a table that changes no cell."""
    point = point_at(search)
    point = point._replace(task=_in_one_spelling(point.task, point.n))
    if point.rule != SEARCHED:
        return point
    return point._replace(rule=rule_from_neighbours([0, 1], [point.lattice.origin]))


def _shrunk(lattice: Lattice, width: int) -> Lattice:
    """Return the lattice with each longer axis cut to about `width`.

    Each length keeps its parity, since even ones have traps, and a checkerboard may need them.
    """
    shape = []
    for length in lattice.shape:
        of_same_parity = width if width % 2 == length % 2 else width + 1
        shape.append(min(of_same_parity, length))
    return lattice.resized(shape)


def _offset_as_stored(offset: Offset) -> tuple[int, ...]:
    """Return an offset as a search's key has it, where that of a ring is a pair too."""
    if len(offset) == 1:
        return (*offset, 0)
    return tuple(offset)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_DIGITS]


def part_of_file(start: Given, *, is_fresh: bool, with_cells: bool = True) -> Given:
    """Return those starts of a file that are for searching or, if `is_fresh`, all the others.

    They are dealt at random: up to half for searching, and the rest to measure the winners.
    Without `with_cells`, the part is only named and counted, which is enough to find stored work.
    """
    words_per_start = start.n // 64 + 1
    most_sent = _MOST_SENT_WORDS // words_per_start
    searched_count = max(1, min(start.count // 2, most_sent))
    count = start.count - searched_count if is_fresh else searched_count
    part = Given(digest=_digest(f"{start.digest}|{is_fresh}"), n=start.n, count=count)
    if not with_cells:
        return part
    # The legacy generator's stream never changes, so this digest always names the same starts.
    order = np.random.RandomState(0).permutation(start.count)
    rows = order[searched_count:] if is_fresh else order[:searched_count]
    return replace(part, held=start.words(0, start.count)[rows])
