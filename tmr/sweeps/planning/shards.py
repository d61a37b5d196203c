"""Divide a study into shares of about the same cost, from its config alone.

A *share* is the work of one shard. `workload.py` explains *items* and *units*.

1. The units that are long beside a share are dealt out one by one, the longest first, each to the
   shard that has least so far.
2. The short work fills the shards up to a common *level*. It is laid out on a line by its cost, and
   pieces of that line are dealt back and forth, so that errors of the estimate even out.

Each shard works out the whole division, so all must reach the very same one.
"""

import heapq
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from tmr.config.sweep import Sweep
from tmr.measurements.intervals import Floats
from tmr.sweeps.planning.missing_runs import Positions, Ranges, position_of, run_at
from tmr.sweeps.planning.point_index import Indices
from tmr.sweeps.planning.workload import Group, SortedWork, Workload

_MOST_ROUNDS = 16  # in each round of dealing a line, every shard gets one piece
_LEAST_UNITS_IN_A_PIECE = 20  # so that rounding a piece to whole units of work changes it little
_SETTLED_LEVEL = 0.8  # the level has settled once a try leaves this share of it


class _Dealt(NamedTuple):
    """The state after the long units have been dealt out."""

    work: list[SortedWork]  # of each group
    shards: list[Indices]  # for each group, the shard of each of its long units
    room: Floats  # the seconds of short work that each shard is to get


class _Pieces(NamedTuple):
    """The pieces of a line, in their order."""

    begins: Floats  # in seconds from the line's beginning
    shards: Indices


class _Stretches(NamedTuple):
    """A group's runs in stretches that each belong to one shard, and end where the next begins."""

    begins: Positions  # in rising order, from 0
    shards: Indices

    def split(self, ranges: Ranges) -> tuple[Ranges, Indices]:
        """Return the ranges, cut wherever a stretch ends, and the shard of each part."""
        firsts = position_of(ranges.point, ranges.first)
        stops = position_of(ranges.point, ranges.stop)
        first_stretches = self.begins.searchsorted(firsts, side="right") - 1
        part_counts = self.begins.searchsorted(stops) - first_stretches

        range_of_part = np.repeat(np.arange(len(firsts)), part_counts)
        first_parts = part_counts.cumsum() - part_counts
        stretches = np.arange(len(range_of_part)) + (first_stretches - first_parts)[range_of_part]
        ends = np.append(self.begins[1:], stops.max(initial=0))  # the last has no end of its own
        parts = Ranges(
            point=ranges.point[range_of_part],
            first=run_at(np.maximum(firsts[range_of_part], self.begins[stretches])),
            stop=run_at(np.minimum(stops[range_of_part], ends[stretches])),
        )
        return parts, self.shards[stretches]


class Division:
    """Tells which of `count` shards, numbered from 1, does each part of a study.

    `useful_shards` is less than `count` if the study has only so many units. The later shards then
    have no work.
    """

    def __init__(self, workload: Workload, count: int) -> None:
        dealt = _deal_long_units(workload.groups, count)
        pieces = _deal_short_work(dealt.work, dealt.room)
        searches, solves, *sweeps = map(
            _stretches, workload.groups, dealt.work, dealt.shards, pieces
        )
        self.shard_of_search = _shards_by_name(searches, workload.searches)
        self.shard_of_solve = _shards_by_name(solves, workload.solves)
        self._is_needed = workload.is_needed
        self._stretches_by_sweep_id = dict(zip(workload.is_needed, sweeps, strict=True))

        self.useful_shards = count
        if not dealt.room.any():
            self.useful_shards = min(count, sum(len(shards) for shards in dealt.shards))

    def split(self, sweep: Sweep, ranges: Ranges) -> tuple[Ranges, Indices]:
        """Return these ranges of a sweep's runs in parts, and the shard of each part."""
        is_needed = self._is_needed[id(sweep)][ranges.point]
        parts, shards = self._stretches_by_sweep_id[id(sweep)].split(ranges.take(is_needed))
        return parts, shards + 1


class Share:
    """The work of the shard with this `number`.

    `searches` has the names of its searches, and `solves` the keys of its exact problems.
    """

    def __init__(self, number: int, division: Division) -> None:
        self._number = number
        self._division = division
        self.searches = _names_of_shard(division.shard_of_search, number)
        self.solves = _names_of_shard(division.shard_of_solve, number)

    def ranges_within(self, sweep: Sweep, ranges: Ranges) -> Ranges:
        """Return the parts of these ranges of a sweep's runs that belong to this share."""
        parts, shards = self._division.split(sweep, ranges)
        return parts.take(shards == self._number)

    def points_within(self, sweep: Sweep, points: Indices) -> Indices:
        """Return those of these points whose first run belongs to this share."""
        return self.ranges_within(sweep, Ranges.first_runs(points)).point


def _shards_by_name(stretches: _Stretches, names: Sequence[str]) -> dict[str, int]:
    """Return the shard of each whole item, counted from 1. `names` has one for each item."""
    _, shards = stretches.split(Ranges.first_runs(np.arange(len(names))))
    return dict(zip(names, (shards + 1).tolist(), strict=True))


def _names_of_shard(shards_by_name: dict[str, int], number: int) -> set[str]:
    return {name for name, shard in shards_by_name.items() if shard == number}


# The long units. From here on, shards are counted from 0.


def _deal_long_units(groups: Collection[Group], count: int) -> _Dealt:
    """Deal out the units that are too long to fill shards evenly.

    A unit that is longer than a share lowers the level of the other shards, beside which more units
    are long. So this tries again until the level has settled.
    """
    level = math.inf
    while True:
        work = [group.sorted_by(level / _LEAST_UNITS_IN_A_PIECE) for group in groups]
        long_seconds = np.concatenate([each.long_seconds for each in work])
        shards, loads = _longest_first(long_seconds, count)
        short_seconds = sum(float(each.short_seconds.sum()) for each in work)
        level_before = level
        level = _level(loads, short_seconds)
        if not short_seconds or level > _SETTLED_LEVEL * level_before:
            break

    group_ends = np.cumsum([len(each.long_seconds) for each in work])
    return _Dealt(work, np.split(shards, group_ends[:-1]), room=np.maximum(level - loads, 0))


def _longest_first(seconds: Floats, count: int) -> tuple[Indices, Floats]:
    """Give each unit to the shard that has least. Return each unit's shard, and each shard's load.

    The largest load is less than 4/3 of the best that is possible, by Graham's bound.

    >>> [each.tolist() for each in _longest_first(np.array([1.0, 2.0, 5.0, 3.0]), 2)]
    [[0, 1, 0, 1], [6.0, 5.0]]
    """
    order = np.argsort(-seconds, kind="stable")
    by_load = [(0.0, shard) for shard in range(count)]  # a heap
    shards = np.zeros(len(seconds), np.int64)
    for unit, unit_seconds in zip(order.tolist(), seconds[order].tolist(), strict=True):
        load, shard = by_load[0]
        heapq.heapreplace(by_load, (load + unit_seconds, shard))
        shards[unit] = shard
    loads = np.zeros(count)
    np.add.at(loads, shards, seconds)
    return shards, loads


def _level(loads: Floats, seconds: float) -> float:
    """Return up to which level this much work fills the shards that have least. It is 0 for none.

    >>> _level(np.array([9.0, 0.0, 2.0]), 4)
    3.0
    """
    if not seconds:
        return 0
    shard_counts = np.arange(1, len(loads) + 1)
    return float(np.min((np.sort(loads).cumsum() + seconds) / shard_counts))


# The short work


def _deal_short_work(work: Sequence[SortedWork], room: Floats) -> list[_Pieces]:
    """Return the pieces of each group's short work.

    A group with enough units is a line of its own. The others lie on one common line.
    """
    if not room.any():
        return [_Pieces(np.zeros(1), np.zeros(1, np.int64))] * len(work)

    totals = [float(each.short_seconds.sum()) for each in work]
    units = [each.longest_short_unit for each in work]
    round_counts = [
        _round_count(total, unit, room) for total, unit in zip(totals, units, strict=True)
    ]
    coarse_groups = [number for number, rounds in enumerate(round_counts) if not rounds]
    common_total = sum(totals[number] for number in coarse_groups)
    common_unit = max((units[number] for number in coarse_groups), default=0)
    common_rounds = max(1, _round_count(common_total, common_unit, room))
    common = _pieces_of_line(common_total, common_rounds, room)

    pieces_of_groups = []
    offset_on_common_line = 0.0
    for total, round_count in zip(totals, round_counts, strict=True):
        if round_count:
            pieces_of_groups.append(_pieces_of_line(total, round_count, room))
        else:
            pieces_of_groups.append(common._replace(begins=common.begins - offset_on_common_line))
            offset_on_common_line += total
    return pieces_of_groups


def _round_count(total: float, unit: float, room: Floats) -> int:
    """Return for how many rounds of dealing a line has enough units."""
    if not unit:
        return 0
    most_of_a_shard = total * room.max() / room.sum()
    return int(min(most_of_a_shard / (_LEAST_UNITS_IN_A_PIECE * unit), _MOST_ROUNDS))


def _pieces_of_line(total: float, round_count: int, room: Floats) -> _Pieces:
    """Deal a line back and forth to the shards that have room, in proportion to that room."""
    forth = np.flatnonzero(room)
    rounds = [forth[::-1] if number % 2 else forth for number in range(round_count)]
    shards = np.concatenate(rounds)
    ends = room[shards].cumsum()
    begins = np.r_[0, ends[:-1]] * (total / ends[-1])
    return _Pieces(begins, shards)


def _cuts(group: Group, work: SortedWork, seconds: Floats) -> Positions:
    """Return the possible cuts nearest to these seconds from the beginning of a group's short work.

    Seconds before the group give its beginning, and seconds after it give its end.
    """
    item_ends = work.short_seconds.cumsum()
    items = np.where(seconds > 0, item_ends.searchsorted(seconds, side="right"), 0)
    is_inside = (seconds > 0) & (items < len(item_ends))
    cut_items = items[is_inside]

    seconds_after = item_ends[cut_items] - seconds[is_inside]
    fractions_before = np.maximum(0, 1 - seconds_after / work.short_seconds[cut_items])
    runs = np.zeros_like(items)
    runs[is_inside] = group.nearest_cuts(cut_items, fractions_before * work.short_stops[cut_items])
    return position_of(items, runs)


# Both together


def _stretches(group: Group, work: SortedWork, long_shards: Indices, pieces: _Pieces) -> _Stretches:
    """Return who does each run of a group: a long unit's own shard, or else that of its piece."""
    cuts = _cuts(group, work, pieces.begins)
    units = work.long_units
    long_firsts = position_of(units.point, units.first)
    long_stops = position_of(units.point, units.stop)
    begins = np.unique(np.concatenate([cuts, long_firsts, long_stops]))

    shards = pieces.shards[cuts.searchsorted(begins, side="right") - 1]
    units_begun = long_firsts.searchsorted(begins, side="right")
    units_ended = long_stops.searchsorted(begins, side="right")
    is_long = units_begun > units_ended
    shards[is_long] = long_shards[units_ended[is_long]]

    # A cut inside a long unit, or between two of the same shard, divides nothing.
    changes_shard = np.r_[True, shards[1:] != shards[:-1]]
    return _Stretches(begins[changes_shard], shards[changes_shard])
