"""Divide a study into shares of about the same cost, from its config alone.

The work is laid out on a line, by its estimated cost. The line is cut into equal pieces, which are
dealt to the shards back and forth, so that errors of the estimate even out. Each shard works out
its own share, so all must reach the very same cuts.

A *share* is the work of one shard. A *unit* is the costliest work on a line that cannot be divided,
such as one batch or one exact problem.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmr.config.sweep import Sweep
from tmr.measurements.batches import BATCH_SECONDS
from tmr.measurements.intervals import Floats
from tmr.sweeps.planning.exact_problems import distinct_problems
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.sweeps.planning.stopping import first_forecast

_MOST_ROUNDS = 16  # in each round of dealing, every shard gets one piece
_LEAST_UNITS_IN_A_PIECE = 20  # so that rounding a piece to whole units of work changes it little

_Mask = NDArray[np.bool_]


class _Cut(NamedTuple):
    """A position in a group's work: just before this run of this item."""

    item: int
    run: int = 0


class _Piece(NamedTuple):
    """The work of a group between two cuts."""

    begin: _Cut
    end: _Cut


@dataclass
class _Group:
    """Items of one kind, laid end to end: a sweep's points, the exact problems, or the searches."""

    costs: Floats  # the estimated seconds of each item
    unit: float  # the seconds of the costliest work that cannot be divided
    # The items' points, if they may be cut between batches. It is None if items stay whole.
    points: PointIndex | None = None

    @classmethod
    def of_whole_items(cls, costs: Sequence[float] | Floats) -> "_Group":
        """Return a group whose items cannot be divided."""
        return cls(np.asarray(costs, float), unit=float(np.max(costs, initial=0)))

    @cached_property
    def total(self) -> float:
        return float(self.costs.sum())

    @cached_property
    def _item_ends(self) -> Floats:
        return self.costs.cumsum()

    def nearest_cut(self, position: float) -> _Cut:
        """Return the possible cut nearest to a position, in seconds from the group's beginning.

        The position may lie before or after the group.
        """
        if position <= 0:
            return _Cut(0)
        item = int(self._item_ends.searchsorted(position, side="right"))
        if item == len(self.costs):
            return _Cut(item)

        seconds_after = self._item_ends[item] - position
        fraction_before = max(0, 1 - seconds_after / self.costs[item])
        if self.points is not None:
            return _cut_between_batches(self.points, item, fraction_before)
        return _Cut(item + 1) if fraction_before > 0.5 else _Cut(item)


def _cut_between_batches(index: PointIndex, point: int, fraction: float) -> _Cut:
    """Return the cut between batches that is nearest to this fraction of a point's runs."""
    samples = index.sweep.samples
    batching = index.measurement.batching(index.point(point))
    run = batching.nearest_cut(int(fraction * samples))
    # The last batch may be short, so the point's end may be nearer still.
    halfway_to_end = (run + samples) / 2
    if run >= samples or fraction > halfway_to_end / samples:
        return _Cut(point + 1)
    return _Cut(point, run)


class Workload:
    """All the work of a study, with its estimated costs.

    `groups` has the searches, then the exact problems, and then the points of each sweep.
    """

    def __init__(
        self, sweeps: Iterable[Sweep], seed: int, search_seconds: Mapping[str, float]
    ) -> None:
        """Estimate all costs. `search_seconds` has the cost of each search, by its name."""
        sweeps = list(sweeps)
        solve_seconds = {}
        for sweep in sweeps:
            for problem in distinct_problems(sweep):
                solve_seconds[problem.key] = problem.seconds()

        self.searches = list(search_seconds)  # their names
        self.solves = list(solve_seconds)  # their keys
        self.groups = [
            _Group.of_whole_items(list(search_seconds.values())),
            _Group.of_whole_items(list(solve_seconds.values())),
        ]
        # For each sweep, by its `id`: which of its points no earlier sweep provides.
        self.is_needed: dict[int, _Mask] = {}
        for number, sweep in enumerate(sweeps):
            is_needed = _needed_points(sweep, sweeps[:number], seed)
            self.is_needed[id(sweep)] = is_needed
            self.groups.append(_group_of_points(sweep, seed, is_needed))


def _needed_points(sweep: Sweep, earlier_sweeps: Iterable[Sweep], seed: int) -> _Mask:
    """Return a mask of a sweep's points, without those whose very runs an earlier sweep has."""
    index = PointIndex.of(sweep, seed)
    is_needed = np.ones(len(index), bool)
    if sweep.precision:  # the shard of a point's first realization does all of them
        is_needed = np.arange(len(index)) % index.pool_size == 0
    for earlier in earlier_sweeps:
        has_same_runs = earlier.samples == sweep.samples and earlier.precision == sweep.precision
        has_same_runs &= not sweep.precision or earlier.realizations == sweep.realizations
        has_needed_histogram = sweep.histogram in (None, earlier.histogram)
        if has_same_runs and has_needed_histogram:
            _, common_points = index.find(PointIndex.of(earlier, seed).ids)
            is_needed[common_points] = False
    return is_needed


def _group_of_points(sweep: Sweep, seed: int, is_needed: _Mask) -> _Group:
    """Return a sweep's points as a group. Those that are not needed cost nothing."""
    index = PointIndex.of(sweep, seed)
    runs = first_forecast(sweep) if sweep.precision else sweep.samples
    costs = BATCH_SECONDS + runs * index.run_seconds(np.arange(len(index)))
    costs[~is_needed] = 0
    if sweep.precision:
        return _Group.of_whole_items(costs)  # where a point ends depends on all its earlier runs
    return _Group(costs, unit=BATCH_SECONDS + index.longest_batch_seconds(), points=index)


class Share:
    """The work of shard `number`, counted from 1, of `count`.

    `searches` has the names of its searches, and `solves` the keys of its exact problems.
    """

    def __init__(self, number: int, count: int, workload: Workload) -> None:
        self._shard_index = number - 1
        self._shard_count = count
        self._is_needed = workload.is_needed
        search_pieces, solve_pieces, *sweep_pieces = self._pieces_of_groups(workload.groups)
        self.searches = _names_in(search_pieces, workload.searches)
        self.solves = _names_in(solve_pieces, workload.solves)
        self._pieces_by_sweep_id = dict(zip(workload.is_needed, sweep_pieces, strict=True))

    def ranges_within(self, sweep: Sweep, ranges: Ranges) -> Ranges:
        """Return the parts of these ranges of a sweep's runs that belong to this share."""
        is_needed = self._is_needed[id(sweep)]
        parts = []
        for piece in self._pieces_by_sweep_id[id(sweep)]:
            part = _clipped_to(piece, ranges)
            has_runs = part.first < part.stop
            parts.append(part.take(has_runs & is_needed[part.point]))
        return Ranges(
            point=np.concatenate([part.point for part in parts]),
            first=np.concatenate([part.first for part in parts]),
            stop=np.concatenate([part.stop for part in parts]),
        )

    def points_within(self, sweep: Sweep, points: Indices) -> Indices:
        """Return those of these points whose first run belongs to this share."""
        return self.ranges_within(sweep, Ranges.first_runs(points)).point

    def _pieces_of_groups(self, groups: Sequence[_Group]) -> list[list[_Piece]]:
        """Return this shard's pieces of each group. There is at least one, which may be empty.

        A group with enough units is a line of its own. The others lie on one common line.
        """
        coarse_groups = [group for group in groups if self._is_coarse(group)]
        common_total = sum(group.total for group in coarse_groups)
        common_unit = max((group.unit for group in coarse_groups), default=0)
        common_bounds = self._piece_bounds(common_total, common_unit)

        pieces_of_groups = []
        offset_on_common_line = 0.0
        for group in groups:
            if self._is_coarse(group):
                bounds = common_bounds - offset_on_common_line
                offset_on_common_line += group.total
            else:
                bounds = self._piece_bounds(group.total, group.unit)
            pieces = []
            for begin, end in bounds.tolist():
                pieces.append(_Piece(group.nearest_cut(begin), group.nearest_cut(end)))
            pieces_of_groups.append(pieces)
        return pieces_of_groups

    def _is_coarse(self, group: _Group) -> bool:
        """Return whether a group has too few units to give each shard an even piece."""
        return self._round_count(group.total, group.unit) < 1

    def _round_count(self, total: float, unit: float) -> int:
        """Return for how many rounds of dealing a line has enough units."""
        if not unit:
            return 0
        least_seconds_of_round = self._shard_count * _LEAST_UNITS_IN_A_PIECE * unit
        return int(min(total / least_seconds_of_round, _MOST_ROUNDS))

    def _piece_bounds(self, total: float, unit: float) -> Floats:
        """Return where this shard's pieces of a line begin and end, with a row for each piece."""
        round_count = max(1, self._round_count(total, unit))
        rounds = np.arange(round_count)
        turn_going_back = self._shard_count - 1 - self._shard_index
        turns = np.where(rounds % 2 == 0, self._shard_index, turn_going_back)
        piece_numbers = rounds * self._shard_count + turns
        piece_count = self._shard_count * round_count
        fractions = np.column_stack([piece_numbers, piece_numbers + 1]) / piece_count
        # The last piece has no end, so that rounding errors leave nothing out.
        return np.where(fractions < 1, fractions * total, np.inf)


def _clipped_to(piece: _Piece, ranges: Ranges) -> Ranges:
    """Return the ranges of a piece's points, cut down to the piece. Some may be left empty."""
    begin, end = piece
    low, high = ranges.point.searchsorted([begin.item, end.item + 1])
    part = ranges.take(slice(low, high))
    firsts = np.where(part.point == begin.item, np.maximum(part.first, begin.run), part.first)
    stops = np.where(part.point == end.item, np.minimum(part.stop, end.run), part.stop)
    return Ranges(part.point, firsts, stops)


def _names_in(pieces: Iterable[_Piece], names: Sequence[str]) -> set[str]:
    """Return the names of the whole items in these pieces. `names` has one for each item."""
    found: set[str] = set()
    for piece in pieces:
        found.update(names[piece.begin.item : piece.end.item])
    return found
