"""Solve a chain up to a step limit, by stepping it until the rest is negligible or geometric."""

import math
import operator
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from tmr import task_control
from tmr.theory.chain import (
    BINS,
    CHANCE,
    CORRECT,
    RUNNING,
    TIME,
    WRONG,
    Chain,
    Floats,
    Integers,
    step,
)
from tmr.theory.squaring import solve_by_squaring

# Subnormal numbers are slow. So chances are held in a tiny unit, and now and then those that are
# far below `SMALLEST` are dropped.
_ONE = 2.0**800
_DROPPED, _NEGLIGIBLE = 1e-290 * _ONE, 1e-275 * _ONE

Step = Callable[[Floats], Floats]


def solve_within(
    chain: Chain, starts: sparse.csr_array, max_steps: int, bins: int, patience: float = math.inf
) -> Floats:
    """The sums over (verdict, row of `starts`, sum). After `patience` steps it turns to squaring.

    States with the same two verdicts make a class. For each class, `values` holds the chance from
    each state of being in it after `time` steps. A run that has ended is in none after that.
    """
    pairs = chain.during * 4 + chain.at_end
    classes = np.unique(pairs if chain.mirror is None else pairs[chain.during != WRONG])
    during, at_end = np.divmod(classes, 4)
    running = during == RUNNING
    advance, places = _lay_out(chain, during)
    values = np.zeros(places.max() + 1)
    values[places] = _ONE * (pairs == classes[:, None])

    used = np.unique(starts.indices)
    used_starts, used_places = starts[:, used], places[~running][:, used]
    sums = np.zeros((3, starts.shape[0], 2 + bins))
    chunk = max(1, min(32, 2**20 // max(1, used_places.size)))
    peaks, earlier = np.zeros(places[~running].shape), np.full(len(pairs), _ONE)
    time = last_look = 0
    while time < max_steps:
        if time > patience:
            return solve_by_squaring(chain, starts, max_steps)
        times = np.arange(time, min(time + chunk, max_steps))
        ending = np.empty((len(times), *used_places.shape))
        task_control.current().check()
        for row in ending:
            values.take(used_places, out=row, mode="clip")
            values = advance(values)
        for index, verdict in enumerate(during[~running]):
            _record(sums[verdict], used_starts @ ending[:, index].T, times, max_steps)
        values[values < _DROPPED] = 0
        time += len(times)
        if not last_look + last_look // 6 <= time < max_steps:
            continue
        now = values[places]
        alive, arriving = now[running].sum(axis=0), now[~running]
        strides = max(0, _next_edge(time, max_steps, bins) - 1 - time) // (time - last_look)
        if _dies_out(alive, earlier, strides) and _is_spent(arriving, peaks, time):
            return sums / _ONE
        peaks, earlier, last_look = np.maximum(peaks, arriving), alive, time
        if (shares := _common_shares(now, alive, time)) is not None:
            # Each correct run of a mirrored chain stands for a wrong one too.
            counted = np.where((during == CORRECT) & (chain.mirror is not None), 2, 1)
            rate = math.log1p((shares * counted)[~running].sum())
            for verdict, row in zip(during[~running], arriving, strict=True):
                _record_tail(sums[verdict], starts @ row, rate, time, max_steps)
            decay = math.exp(-rate * (max_steps - time) / 2)
            values = values * decay * decay
            break
    for verdict, row in zip(at_end, values[places], strict=True):
        _record(sums[verdict], (starts @ row)[:, None], np.array([max_steps]), max_steps)
    return sums / _ONE


def _lay_out(chain: Chain, during: Integers) -> tuple[Step, Integers]:
    """A step for all classes at once, and the place in their vector of each (class, state)."""
    states = np.arange(len(chain.during))
    if chain.mirror is None:
        return partial(step, chain.moves), states * len(during) + np.arange(len(during))[:, None]
    # A class that is its own mirror image needs only half of the states.
    (moves,) = chain.moves
    kept, folded = np.unique(np.minimum(states, chain.mirror), return_inverse=True)
    data, indices, pointers, places, size = [], [], [np.zeros(1, np.int32)], [], 0
    for verdict in during:
        part, place = (moves, states + size) if verdict == CORRECT else (moves[kept], folded + size)
        data.append(part.data)
        indices.append(place.astype(np.int32)[part.indices])
        pointers.append(part.indptr[1:] + pointers[-1][-1])
        places.append(place)
        size += part.shape[0]
    arrays = tuple(map(np.concatenate, (data, indices, pointers)))
    matrix = sparse.csr_array(arrays, (size, size))
    return partial(operator.matmul, matrix), np.array(places)


def _record(sums: Floats, chances: Floats, times: Integers, max_steps: int) -> None:
    sums[:, CHANCE] += chances.sum(axis=1)
    sums[:, TIME] += (chances * times).sum(axis=1)
    if bins := sums[:, BINS].shape[1]:
        np.add.at(sums[:, BINS].T, times * bins // (max_steps + 1), chances.T)


def _next_edge(time: int, max_steps: int, bins: int) -> int:
    """The next time from which on a chance of its own is reported."""
    if not bins:
        return max_steps
    return min(max_steps, -(-((time - 1) * bins // (max_steps + 1) + 1) * (max_steps + 1) // bins))


def _dies_out(alive: Floats, earlier: Floats, strides: int) -> bool:
    """Whether no run is left after so many more strides like that from `earlier` to `alive`.

    If a stride leaves at most some share from every state, then so does each later one.
    """
    left = alive > _NEGLIGIBLE
    share = min(1.0, (alive[left] / earlier[left]).max(initial=0))
    return alive.max() * share ** (strides // 2) * share ** (strides // 2) <= _NEGLIGIBLE


def _is_spent(arriving: Floats, peaks: Floats, time: int) -> bool:
    """Whether all later endings add less than 10⁻¹³ of each sum.

    If `arriving` is at most ε of earlier values from every state, then so is all that follows
    from it, with each step counted at most `time` times.
    """
    return bool((arriving <= 1e-13 / time**2 * peaks + _NEGLIGIBLE).all())


def _common_shares(now: Floats, alive: Floats, time: int) -> Floats | None:
    """The ratio of each class's chance to `alive`, if that is the same from every state.

    Steps keep such ratios for ever, so all chances then fall by one factor a step.
    """
    if not alive.any():
        return None
    shares = now.sum(axis=1) / alive.sum()
    expected = shares[:, None] * alive
    tolerance = 2e-14 * math.sqrt(time) * expected + _NEGLIGIBLE
    return shares if (np.abs(now - expected) <= tolerance).all() else None


def _record_tail(sums: Floats, chances: Floats, rate: float, time: int, max_steps: int) -> None:
    """Add `chances` at `time`, and e^−rate as much at each later time before `max_steps`."""

    def total(count: Integers) -> Floats:
        return np.expm1(-rate * count) / math.expm1(-rate) if rate else count.astype(float)

    count = max_steps - time
    if (span := rate * count) < 1e-2:  # the closed form cancels here
        mean = (count - 1) / 2 - (span * count - rate) / 12 + (span**3 * count - rate**3) / 720
    else:
        mean = 1 / math.expm1(rate) + count * math.exp(-span) / math.expm1(-span)
    whole = chances * total(np.array(count))
    sums[:, CHANCE] += whole
    sums[:, TIME] += whole * (time + mean)
    if bins := sums[:, BINS].shape[1]:
        edges = np.clip(-(-np.arange(bins + 1) * (max_steps + 1) // bins), time, max_steps)
        sums[:, BINS] += chances[:, None] * (
            np.exp(-rate * (edges[:-1] - time)) * total(np.diff(edges))
        )
