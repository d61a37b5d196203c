"""Solve a chain up to a step limit, by stepping it until the rest is negligible or geometric.

States with the same two verdicts, before the step limit and at it, make a *class*. For each class,
the solver holds the chance from each state of being in that class after the steps so far. A run
that has ended is in no class after that. So for a class of ended states, this is the chance to end
at just this time.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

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
    Flags,
    Floats,
    Integers,
    bin_of,
    delayed,
    only_matrix,
    step,
    zero_sums,
)
from tmr.theory.squaring import solve_by_squaring

# Subnormal numbers are slow. So a chance p is held as p · `_ONE`, and now and then the chances that
# are far below `chain.SMALLEST` are set to 0.
_ONE = 2.0**800
_DROPPED = 1e-290 * _ONE
_NEGLIGIBLE = 1e-275 * _ONE

# The endings of several steps are recorded together: at most so many steps, and so many values.
_STEPS_AT_ONCE = 32
_VALUES_AT_ONCE = 2**20

_CHECK_SPACING = 6  # whether to stop is checked each time that the steps have grown by a sixth
_NEGLIGIBLE_SHARE = 1e-13  # later endings are left out if they add less than this share of each sum
_ROUNDING_PER_STEP = 2e-14  # after t steps, a relative error of this times √t counts as rounding
_LEAST_DECAY_FOR_CLOSED_FORM = 1e-2

_Whole = TypeVar("_Whole", int, Integers)


def solve_within(
    chain: Chain,
    starts: sparse.csr_array,
    max_steps: int,
    bins: int,
    patience: float = math.inf,
    first_time: int = 0,
) -> Floats:
    """Return the sums over (verdict, row of `starts`, sum), for runs of at most `max_steps`.

    If it is not done after `patience` steps, it turns to squaring, which gives no histogram.
    `starts` has the runs as they are at `first_time`.
    """
    stepper = _Stepper(chain, starts, max_steps, bins, first_time)
    history = _History(stepper.classes)
    while stepper.time < max_steps:
        if stepper.steps > patience:
            sums = solve_by_squaring(chain, starts, max_steps - first_time)
            return delayed(sums, first_time)
        stepper.make_some_steps()
        if stepper.time >= max_steps or not history.is_check_due(stepper.steps):
            continue

        snapshot = stepper.snapshot()
        if history.shows_negligible_rest(snapshot, max_steps, bins):
            return stepper.sums()
        history.add(snapshot)

        shares = _common_shares(snapshot)
        if shares is not None:
            stepper.skip_to_limit(snapshot, shares)
    stepper.record_verdicts_at_limit()
    return stepper.sums()


class _Classes(NamedTuple):
    """The classes of a chain's states."""

    during: Integers  # each class's verdict before the step limit
    at_end: Integers  # and at the step limit
    members: Flags  # over (class, state)

    @property
    def is_running(self) -> Flags:
        return self.during == RUNNING

    @property
    def has_ended(self) -> Flags:
        return self.during != RUNNING


def _classes_of(chain: Chain) -> _Classes:
    """Group the states by their two verdicts. With a mirror, the wrong ones need no class."""
    verdict_count = RUNNING + 1
    state_codes = chain.during * verdict_count + chain.at_end
    if chain.mirror is None:
        class_codes = np.unique(state_codes)
    else:
        class_codes = np.unique(state_codes[chain.during != WRONG])
    during, at_end = np.divmod(class_codes, verdict_count)
    return _Classes(during, at_end, members=state_codes == class_codes[:, None])


class _Layout(NamedTuple):
    """How the chances of all classes lie in one vector, so that one product makes a step."""

    step: Callable[[Floats], Floats]
    indices: Integers  # into that vector, over (class, state)


def _plain_layout(chain: Chain, classes: _Classes) -> _Layout:
    """Return the layout of a matrix with a row for each state and a column for each class."""
    class_count, state_count = classes.members.shape
    indices = np.arange(state_count) * class_count + np.arange(class_count)[:, None]
    return _Layout(partial(step, chain.moves), indices)


def _mirrored_layout(moves: sparse.csr_array, mirror: Integers, classes: _Classes) -> _Layout:
    """Return a layout with one class after another, which a block-diagonal matrix steps.

    Every class but the correct one is its own mirror image, and so needs only half of the states.
    """
    states = np.arange(len(mirror))
    half_of_states, index_in_half = np.unique(np.minimum(states, mirror), return_inverse=True)

    # The three arrays of the matrix in CSR form, in a piece for each class.
    entries = []
    columns = []
    row_ends = [np.zeros(1, np.int32)]
    indices = []
    size = 0
    for verdict in classes.during:
        if verdict == CORRECT:
            class_moves = moves
            class_indices = size + states
        else:
            class_moves = moves[half_of_states]
            class_indices = size + index_in_half
        entries_before = row_ends[-1][-1]
        entries.append(class_moves.data)
        columns.append(class_indices.astype(np.int32)[class_moves.indices])
        row_ends.append(class_moves.indptr[1:] + entries_before)
        indices.append(class_indices)
        size += class_moves.shape[0]

    arrays = (np.concatenate(entries), np.concatenate(columns), np.concatenate(row_ends))
    matrix = sparse.csr_array(arrays, (size, size))
    return _Layout(partial(operator.matmul, matrix), np.array(indices))


class _Snapshot(NamedTuple):
    """The chances at one time, multiplied by `_ONE`, for a run that began in each state."""

    time: int
    steps: int  # those that the solver has made
    chances: Floats  # the chance to be in a class, over (class, state)
    alive: Floats  # the chance to be still running, over the states
    ending: Floats  # the chance to end at just this time, over (class of ended states, state)


class _Stepper:
    """A chain on its way to the step limit, with the sums of the runs that have ended so far."""

    def __init__(
        self, chain: Chain, starts: sparse.csr_array, max_steps: int, bins: int, first_time: int
    ) -> None:
        """Begin at `first_time`, when a run from each state is surely in that state's class."""
        self.time = first_time
        self._first_time = first_time
        self.classes = _classes_of(chain)
        self._starts = starts
        self._max_steps = max_steps
        self._has_mirror = chain.mirror is not None
        self._sums = zero_sums(starts.shape[0], bins)  # in units of `_ONE`

        if chain.mirror is None:
            self._layout = _plain_layout(chain, self.classes)
        else:
            moves = only_matrix(chain.moves)
            assert moves is not None
            self._layout = _mirrored_layout(moves, chain.mirror, self.classes)
        indices = self._layout.indices
        self._chances = np.zeros(indices.max() + 1)
        self._chances[indices] = np.where(self.classes.members, _ONE, 0.0)

        # The sums need only the chances to end, and only from the states in which runs start.
        start_states = np.unique(starts.indices)
        self._start_weights = starts[:, start_states]
        self._recorded_indices = indices[self.classes.has_ended][:, start_states]
        self._ending_verdicts = self.classes.during[self.classes.has_ended]
        steps_that_fit = _VALUES_AT_ONCE // max(1, self._recorded_indices.size)
        self._steps_at_once = max(1, min(_STEPS_AT_ONCE, steps_that_fit))

    @property
    def steps(self) -> int:
        """The number of steps that it has made."""
        return self.time - self._first_time

    def sums(self) -> Floats:
        """Return the sums of all endings that have been recorded."""
        return self._sums / _ONE

    def snapshot(self) -> _Snapshot:
        chances = self._chances[self._layout.indices]
        alive = chances[self.classes.is_running].sum(axis=0)
        ending = chances[self.classes.has_ended]
        return _Snapshot(self.time, self.steps, chances, alive, ending)

    def make_some_steps(self) -> None:
        """Make a few steps, not past the limit, and record the runs that end before each."""
        times = np.arange(self.time, min(self.time + self._steps_at_once, self._max_steps))
        endings = np.empty((len(times), *self._recorded_indices.shape))  # (time, class, state)
        task_control.current().check()
        for endings_at_time in endings:
            # No index needs clipping, but in this mode numpy writes straight into `out`.
            self._chances.take(self._recorded_indices, out=endings_at_time, mode="clip")
            self._chances = self._layout.step(self._chances)

        for index, verdict in enumerate(self._ending_verdicts):
            row_chances = self._start_weights @ endings[:, index].T
            _record(self._sums[verdict], row_chances, times, self._max_steps)
        self._chances[self._chances < _DROPPED] = 0
        self.time += len(times)

    def skip_to_limit(self, snapshot: _Snapshot, shares: Floats) -> None:
        """Make all remaining steps at once, given that each class keeps its share of the runs."""
        if self._has_mirror:
            # Each correct run of a mirrored chain stands for a wrong one too.
            shares = np.where(self.classes.during == CORRECT, 2 * shares, shares)
        rate = math.log1p(shares[self.classes.has_ended].sum())
        for verdict, chances in zip(self._ending_verdicts, snapshot.ending, strict=True):
            row_chances = self._starts @ chances
            _record_tail(self._sums[verdict], row_chances, rate, self.time, self._max_steps)

        # The whole decay could underflow, where a chance in units of `_ONE` does not.
        half_decay = math.exp(-rate * (self._max_steps - self.time) / 2)
        self._chances = self._chances * half_decay * half_decay
        self.time = self._max_steps

    def record_verdicts_at_limit(self) -> None:
        """Record the runs that last to the step limit, which must have been reached."""
        times = np.array([self._max_steps])
        class_chances = self._chances[self._layout.indices]
        for verdict, chances in zip(self.classes.at_end, class_chances, strict=True):
            row_chances = (self._starts @ chances)[:, None]
            _record(self._sums[verdict], row_chances, times, self._max_steps)


class _History:
    """What the earlier snapshots showed. It tells when further steps can add nothing."""

    def __init__(self, classes: _Classes) -> None:
        state_count = classes.members.shape[1]
        self._last_steps = 0
        self._last_alive = np.full(state_count, _ONE)
        self._peak_ending = np.zeros((np.count_nonzero(classes.has_ended), state_count))

    def is_check_due(self, steps: int) -> bool:
        return steps >= self._last_steps + self._last_steps // _CHECK_SPACING

    def add(self, snapshot: _Snapshot) -> None:
        self._last_steps = snapshot.steps
        self._last_alive = snapshot.alive
        self._peak_ending = np.maximum(self._peak_ending, snapshot.ending)

    def shows_negligible_rest(self, snapshot: _Snapshot, max_steps: int, bins: int) -> bool:
        """Return whether the steps after this snapshot would change no sum noticeably."""
        # A later bin and the step limit have sums of their own, so no run may be left by then.
        steps_left = max(0, _next_edge(snapshot.time, max_steps, bins) - 1 - snapshot.time)
        strides_left = steps_left // (snapshot.steps - self._last_steps)
        if not _dies_out(snapshot.alive, self._last_alive, strides_left):
            return False
        return _later_endings_are_negligible(snapshot, self._peak_ending)


def _dies_out(alive: Floats, earlier: Floats, strides: int) -> bool:
    """Return whether no run is left after so many more strides like that from `earlier` to `alive`.

    If a stride leaves at most some share from every state, then so does each later one.
    """
    has_runs = alive > _NEGLIGIBLE
    share = min(1.0, (alive[has_runs] / earlier[has_runs]).max(initial=0))
    half_decay = share ** (strides // 2)  # the whole decay could underflow
    return alive.max() * half_decay * half_decay <= _NEGLIGIBLE


def _later_endings_are_negligible(snapshot: _Snapshot, peak_ending: Floats) -> bool:
    """Return whether all later endings add less than `_NEGLIGIBLE_SHARE` of each sum.

    If the chance to end is at most ε of earlier ones from every state, then so is all that follows
    from it, with each step counted at most `steps` times.
    """
    bound = _NEGLIGIBLE_SHARE / snapshot.steps**2 * peak_ending + _NEGLIGIBLE
    return bool((snapshot.ending <= bound).all())


def _common_shares(snapshot: _Snapshot) -> Floats | None:
    """Return each class's chance over that of still running, if it is the same from every state.

    Steps keep such ratios for ever, so all chances then fall by one factor a step.
    """
    if not snapshot.alive.any():
        return None
    shares = snapshot.chances.sum(axis=1) / snapshot.alive.sum()
    expected = shares[:, None] * snapshot.alive
    tolerance = _ROUNDING_PER_STEP * math.sqrt(snapshot.steps) * expected + _NEGLIGIBLE
    if (np.abs(snapshot.chances - expected) <= tolerance).all():
        return shares
    return None


def _next_edge(time: int, max_steps: int, bins: int) -> int:
    """Return the next time from which on a chance of its own is reported.

    That is where the bin after that of `time` − 1 begins, or else the step limit.
    """
    if not bins:
        return max_steps
    next_bin = (time - 1) * bins // (max_steps + 1) + 1
    return min(max_steps, _first_time_in_bin(next_bin, max_steps, bins))


def _first_time_in_bin(index: _Whole, max_steps: int, bins: int) -> _Whole:
    return -(-index * (max_steps + 1) // bins)  # a division that rounds up


def _record(sums: Floats, chances: Floats, times: Integers, max_steps: int) -> None:
    """Add the chances to end, over (row, time), to the sums of one verdict."""
    sums[:, CHANCE] += chances.sum(axis=1)
    sums[:, TIME] += (chances * times).sum(axis=1)
    bins = sums[:, BINS].shape[1]
    if bins:
        np.add.at(sums[:, BINS].T, bin_of(times, max_steps, bins), chances.T)


def _record_tail(sums: Floats, chances: Floats, rate: float, time: int, max_steps: int) -> None:
    """Add `chances` at `time`, and e^−rate as much at each later time before `max_steps`."""
    steps = max_steps - time
    tail_chances = chances * _geometric_sum(rate, np.array(steps))
    sums[:, CHANCE] += tail_chances
    sums[:, TIME] += tail_chances * (time + _mean_delay(rate, steps))
    bins = sums[:, BINS].shape[1]
    if bins:
        edges = _first_time_in_bin(np.arange(bins + 1), max_steps, bins)
        edges = np.clip(edges, time, max_steps)
        decay_before_bin = np.exp(-rate * (edges[:-1] - time))
        bin_weights = decay_before_bin * _geometric_sum(rate, np.diff(edges))
        sums[:, BINS] += chances[:, None] * bin_weights


def _geometric_sum(rate: float, steps: Integers) -> Floats:
    """Return the sum of e^(−rate·t) over t in 0..steps − 1."""
    if not rate:
        return steps.astype(float)
    return np.expm1(-rate * steps) / math.expm1(-rate)


def _mean_delay(rate: float, steps: int) -> float:
    """Return the mean of t in 0..steps − 1, if each t has the weight e^(−rate·t)."""
    decay = rate * steps
    if decay < _LEAST_DECAY_FOR_CLOSED_FORM:
        # The closed form cancels here, so this is its Taylor series.
        return (steps - 1) / 2 - (decay * steps - rate) / 12 + (decay**3 * steps - rate**3) / 720
    return 1 / math.expm1(rate) + steps * math.exp(-decay) / math.expm1(-decay)
