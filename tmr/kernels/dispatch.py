"""Choose the kernel for a point, and run a batch on it.

A *feature* is a property of a point that a kernel must support: see `features_of`. Each kernel
lists the features that it knows, and gets only points that have no other features. So a new
setting, order of updates or observable never reaches an old shortcut, but goes to the general
kernel. Kernels use their random streams differently, so which one takes a point must never change.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr import task_control
from tmr.automaton.endings import Endings, outcomes_and_times
from tmr.automaton.lattices import Offset
from tmr.automaton.observation import Sums
from tmr.automaton.point import Point
from tmr.automaton.searched import with_table
from tmr.automaton.tables import Table
from tmr.kernels.batch_record import KNOWN_STARTS, new_batch, point_key_in
from tmr.kernels.graphs import drawn
from tmr.kernels.observed.pieces import Piece
from tmr.kernels.observed.sums import add_up
from tmr.kernels.vectors import Words


class Kernel(NamedTuple):
    """A kernel, and the points that it takes."""

    entry: str  # "module:function". It takes a batch and its point, and is imported when needed.
    # The features that it supports. The general kernel has `None`, and takes all that has stages.
    knows: set[str] | None

    def accepts(self, point: Point, features: set[str]) -> bool:
        if self.knows is None:
            return point.rule.has_stages
        return features <= self.knows


_ANY_TABLE = {
    "table",
    "traffic-majority",
    "noise",
    "bias",
    "alpha",
    "readout",
    "task",
    "other start",
}
_AT_ONCE = {"update: synchronous"}
_ONE_BY_ONE = {"update: random", "update: sequential"}

_SLICED = Kernel("tmr.kernels.tables.sliced:run_table", _ANY_TABLE | _AT_ONCE)

# In each list, the first kernel that accepts a point runs it.
# A judging kernel writes each run's ending into the batch.
JUDGING_KERNELS = [
    Kernel("tmr.kernels.traffic:run_traffic", {"traffic-majority"} | _AT_ONCE),
    _SLICED,
    Kernel("tmr.kernels.cellwise:run_cellwise", _ANY_TABLE | _ONE_BY_ONE),
    Kernel(
        "tmr.kernels.diffusion:run_diffusion", {"diffusion", "readout", "other start"} | _AT_ONCE
    ),
    Kernel(
        "tmr.kernels.rule184_classifiers:run_procedure", {"procedure", "other start"} | _AT_ONCE
    ),
    Kernel("tmr.kernels.general.judged:run_stages", knows=None),
]
# An observing kernel yields each run's counts of ones and kinks at the observed times.
OBSERVING_KERNELS = [
    Kernel("tmr.kernels.observed.sliced:observe_sliced", _ANY_TABLE | _AT_ONCE),
    Kernel("tmr.kernels.observed.cellwise:observe_cellwise", _ANY_TABLE | _ONE_BY_ONE),
    Kernel("tmr.kernels.general.observed:observe_stages", knows=None),
]


class Scores(NamedTuple):
    """How some tables did on the same starts. Each field has an entry for each table."""

    correct: Words  # the number of the table's runs that were correct
    wrong: Words  # the number that were wrong
    steps: Words  # the steps of all the table's runs, added up


def features_of(point: Point) -> set[str]:
    """Return all that a kernel must know to run a point.

    That is the kind of its rule, its order of updates, and whatever else is not at its default.
    A setting that is a number is named alone, and one that is a choice with its value.
    """
    features = {point.rule.kind, f"update: {point.update.order}"}
    for name, value in point.changes.items():
        features.add(name if isinstance(value, float) else f"{name}: {value}")
    if point.readout.key(point.n):
        features.add("readout")
    if point.task.key_at(point.n):
        features.add("task")
    if point.start.name not in KNOWN_STARTS:
        features.add("other start")
    return features


def choose_kernel(kernels: Sequence[Kernel], point: Point, features: set[str]) -> Kernel:
    """Return the first of these kernels that accepts the point."""
    for kernel in kernels:
        if kernel.accepts(point, features):
            return kernel
    raise NotImplementedError(f"no kernel knows all of: {', '.join(sorted(features))}")


@cache
def _function_of(entry: str) -> Callable[..., Any]:
    return resolve_name(entry)


def run_endings(point: Point, stream_name: str, runs: int, first: int = 0) -> Endings:
    """Simulate and judge one batch, and return how each run ended.

    `first` is the number of its first run, which picks among given starts.
    """
    kernel = choose_kernel(JUDGING_KERNELS, point, features_of(point))
    batch = new_batch(point, stream_name, runs, first)
    _function_of(kernel.entry)(batch, drawn(point, point_key_in(stream_name)))
    task_control.current().check()
    return batch.endings


def run_observed(point: Point, stream_name: str, runs: int, first: int = 0) -> Sums:
    """Simulate and observe one batch, and return its sums.

    Each sum has an entry for each time of `at`, or one for `over`.
    """
    pieces = count_runs(point, stream_name, runs, first)
    return add_up(pieces, point.observation, point.n, runs)


def count_runs(point: Point, stream_name: str, runs: int, first: int = 0) -> Iterator[Piece]:
    """Yield the counts of an observed batch. A piece holds them only until the next is made."""
    features = features_of(point) | set(point.observation.optional)
    kernel = choose_kernel(OBSERVING_KERNELS, point, features)
    batch = new_batch(point, stream_name, runs, first)
    for piece in _function_of(kernel.entry)(batch, drawn(point, point_key_in(stream_name))):
        task_control.current().check()  # a kernel that stops or pauses leaves its piece unfinished
        yield piece


def score_tables(
    point: Point,
    neighbours: Sequence[Offset],
    tables: NDArray[np.generic],
    stream_name: str,
    runs: int,
    first: int = 0,
) -> Scores:
    """Run each row of admissible 0/1 entries in place of the point's rule, on the same starts.

    In a schedule, it takes the place of the part `SEARCHED`.
    """
    from tmr.kernels.tables import lookups, sliced

    offsets = tuple(neighbours)
    can_look_up = lookups.can_look_up(point, offsets, runs)
    if not can_look_up and not _SLICED.accepts(point, features_of(point)):
        return _score_one_by_one(point, offsets, tables, stream_name, runs, first)
    batch = new_batch(point, stream_name, runs, first)
    if can_look_up:
        scores = lookups.score_by_lookup(batch, point.lattice.boundary, offsets, tables)
    else:
        scores = sliced.score_sliced(batch, point, offsets, tables)
    task_control.current().check()
    return Scores(*scores)


def _score_one_by_one(
    point: Point,
    neighbours: tuple[Offset, ...],
    tables: NDArray[np.generic],
    stream_name: str,
    runs: int,
    first: int,
) -> Scores:
    """Score each table by a batch of its own, for a point that the sliced kernel does not take."""
    scores = Scores(*np.zeros((3, len(tables)), np.int64))
    for number, entries in enumerate(tables.astype(float).tolist()):
        # Tables are compared by their keys, so each needs its own.
        table = Table(f"scored:{neighbours}:{entries}", tuple(entries), neighbours)
        rule = with_table(point.rule, table)
        endings = run_endings(point._replace(rule=rule), stream_name, runs, first)
        outcomes, times = outcomes_and_times(endings, point.max_steps)
        scores.correct[number] = (outcomes > 0).sum()
        scores.wrong[number] = (outcomes < 0).sum()
        scores.steps[number] = times.sum()
    return scores
