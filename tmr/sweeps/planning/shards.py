"""Divide a study into shares of about the same cost, from its config alone.

The work is laid out on a line, by its estimated cost. The line is cut into equal pieces, which are
dealt to the shards back and forth, so that errors of the estimate even out.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tmr.config.sweep import Sweep
from tmr.measurements.batches import BATCH_SECONDS
from tmr.measurements.intervals import Floats
from tmr.sweeps.planning.exact_problems import distinct_problems
from tmr.sweeps.planning.missing_runs import Ranges
from tmr.sweeps.planning.point_index import Indices, PointIndex
from tmr.sweeps.planning.stopping import first_forecast

_MOST_ROUNDS = 16
_UNITS_A_PIECE = 20  # so that rounding a piece to whole units of work changes it little

_Cut = tuple[int, int]  # an item, and a run of it


@dataclass
class _Group:
    """Items of one kind: a sweep's points, the exact problems, or the searches."""

    costs: Floats
    unit: float  # the most that cannot be divided
    points: PointIndex | None = None  # if its items may be cut between batches

    @cached_property
    def total(self) -> float:
        return float(self.costs.sum())

    @cached_property
    def ends(self) -> Floats:
        """Where each item ends on the line."""
        return self.costs.cumsum()


class Workload:
    """All the work of a study, with its estimated costs."""

    def __init__(
        self, sweeps: Iterable[Sweep], seed: int, search_seconds: Mapping[str, float]
    ) -> None:
        sweeps = list(sweeps)
        solves = {s.key: s.seconds() for sweep in sweeps for s in distinct_problems(sweep)}
        self.searches = list(search_seconds)
        self.solves = list(solves)
        # For each sweep, by its `id`: which of its points no earlier sweep has.
        self.is_needed = dict(zip(map(id, sweeps), _needed_points(sweeps, seed), strict=True))
        self.groups = [_whole([*search_seconds.values()]), _whole([*solves.values()])]
        self.groups += [_points(sweep, seed, self.is_needed[id(sweep)]) for sweep in sweeps]


class Share:
    """The work of shard `number`, counted from 1, of `count`."""

    def __init__(self, number: int, count: int, workload: Workload) -> None:
        self._number = number - 1
        self._count = count
        self._is_needed = workload.is_needed
        of_searches, of_solves, *of_sweeps = self._pieces(workload.groups)
        self.searches = _named(workload.searches, of_searches)
        self.solves = _named(workload.solves, of_solves)
        self._cuts = dict(zip(workload.is_needed, of_sweeps, strict=True))

    def ranges_within(self, sweep: Sweep, ranges: Ranges) -> Ranges:
        is_needed = self._is_needed[id(sweep)]
        parts = [ranges.take(slice(0))]
        for (low, first), (high, stop) in self._cuts[id(sweep)]:
            part = ranges.take(slice(*ranges.point.searchsorted([low, high + 1])))
            firsts = np.maximum(part.first, (part.point == low) * first)
            stops = np.where(part.point == high, np.minimum(part.stop, stop), part.stop)
            is_ours = (firsts < stops) & is_needed[part.point]
            parts.append(Ranges(part.point, firsts, stops).take(is_ours))
        return Ranges(*map(np.concatenate, zip(*parts, strict=True)))

    def points_within(self, sweep: Sweep, points: Indices) -> Indices:
        return self.ranges_within(sweep, Ranges.first_runs(points)).point

    def _pieces(self, groups: Sequence[_Group]) -> list[list[tuple[_Cut, _Cut]]]:
        """A group with enough units is a line of its own. The others share one."""
        totals = [group.total for group in groups]
        is_coarse = [
            self._rounds(t, group.unit) < 1 for group, t in zip(groups, totals, strict=True)
        ]
        shared = sum(total for total, coarse in zip(totals, is_coarse, strict=True) if coarse)
        unit = max(
            (g.unit for g, coarse in zip(groups, is_coarse, strict=True) if coarse), default=0
        )
        found, before = [], 0.0
        for group, total, coarse in zip(groups, totals, is_coarse, strict=True):
            ends = self._ends(shared, unit) - before if coarse else self._ends(total, group.unit)
            before += total * coarse
            cuts = _cuts(group, ends)
            found.append(list(zip(cuts[::2], cuts[1::2], strict=True)))
        return found

    def _rounds(self, total: float, unit: float) -> int:
        return int(min(total / (self._count * _UNITS_A_PIECE * unit), _MOST_ROUNDS)) if unit else 0

    def _ends(self, total: float, unit: float) -> Floats:
        """Where each of this shard's pieces begins and ends, in turn."""
        count, rounds = self._count, np.arange(max(1, self._rounds(total, unit)))
        pieces = rounds * count + np.where(rounds % 2, count - 1 - self._number, self._number)
        shares = (pieces[:, None] + [0, 1]).ravel() / (count * len(rounds))
        return np.where(shares < 1, shares * total, np.inf)


def _whole(costs: Sequence[float] | Floats) -> _Group:
    return _Group(np.asarray(costs, float), float(np.max(costs, initial=0)))


def _points(sweep: Sweep, seed: int, is_needed: np.ndarray) -> _Group:
    index = PointIndex.of(sweep, seed)
    runs = first_forecast(sweep) if sweep.precision else sweep.samples
    costs = is_needed * (BATCH_SECONDS + runs * index.run_seconds(np.arange(len(index))))
    if sweep.precision:
        return _whole(costs)
    return _Group(costs, BATCH_SECONDS + index.longest_batch_seconds(), index)


def _needed_points(sweeps: Sequence[Sweep], seed: int) -> list[np.ndarray]:
    """A sweep leaves out the points whose very runs an earlier one has."""
    found = []
    for number, sweep in enumerate(sweeps):
        index = PointIndex.of(sweep, seed)
        found.append(np.ones(len(index), bool))
        for earlier in sweeps[:number]:
            has_same_runs = (earlier.samples, earlier.precision) == (sweep.samples, sweep.precision)
            if has_same_runs and sweep.histogram in (None, earlier.histogram):
                found[-1][index.find(PointIndex.of(earlier, seed).ids)[1]] = False
    return found


def _cuts(group: _Group, positions: Floats) -> list[_Cut]:
    ends = group.ends
    cuts: list[_Cut] = []
    for position in positions.tolist():
        item = int(ends.searchsorted(position, side="right")) if position > 0 else 0
        if position <= 0 or item == len(ends):
            cuts.append((item, 0))
            continue
        share = max(0, 1 - (ends[item] - position) / group.costs[item])
        if group.points is None:
            cuts.append((item + int(share > 0.5), 0))
            continue
        samples = group.points.sweep.samples
        run = group.points.measurement.batching(group.points.point(item)).nearest_cut(
            int(share * samples)
        )
        is_past = run >= samples or share > (run + samples) / 2 / samples
        cuts.append((item + 1, 0) if is_past else (item, run))
    return cuts


def _named(names: Sequence[str], pieces: Iterable[tuple[_Cut, _Cut]]) -> set[str]:
    return {name for (low, _), (high, _) in pieces for name in names[low:high]}
