"""Follow the chances of the states forwards in time, under a sequence of rules.

Going backwards, a solver would need a pass of its own for each time at which a run may end or be
observed, since the steps differ. Going forwards, one pass serves all times, but it carries a column
for each row of starts. Here too, probabilities are only added and multiplied.

The *cycle* of a sequence that repeats is one turn through all its periods. A *leap* makes many
steps at once, by a power of the dense matrix of a period's step or of the cycle.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from tmr.theory.chain import (
    BINS,
    CHANCE,
    RUNNING,
    TIME,
    Floats,
    Integers,
    Moves,
    PeriodMoves,
    step,
    transposed,
    zero_sums,
)
from tmr.theory.squaring import Stride, indicators, product

_FLUSH_EVERY = 16  # once in so many steps, the chances below `_NEARLY_SUBNORMAL` are set to 0
_NEARLY_SUBNORMAL = 1e-290
# A step of a large chain takes only a few rows at once, which bounds the memory of its factors.
_MANY_STATES = 1000
_ROWS_AT_ONCE = 8


class Runs:
    """The runs from some rows of starts, at one time.

    `chances` has those that go on, over (state, row), and `sums` those that have ended. The
    histogram in `sums` divides the times up to `max_steps`. Runs that leap have none.
    """

    def __init__(
        self,
        periods: list[PeriodMoves],
        starts: sparse.csr_array,
        during: Integers,
        *,
        leaps: bool,
        max_steps: int = 0,
        bins: int = 0,
    ) -> None:
        assert not (leaps and bins)
        self.time = 0
        self.chances: Floats = starts.T.toarray(order="C")
        self.sums = zero_sums(starts.shape[0], bins)
        self._periods = periods
        self._forward_moves = [transposed(period.moves) for period in periods]
        self._during = during
        self._ends_during = _Ends(during)
        self._leaps = leaps
        self._max_steps = max_steps
        self._bins = bins
        lengths = [period.steps for period in periods if period.steps is not None]
        self._period_ends = np.cumsum(lengths)
        self._cycle_steps = sum(lengths) if len(lengths) == len(periods) else None

    def go_to(self, time: int) -> None:
        """Go on to a time before the step limit, and end the runs that have a verdict by then."""
        self._end(self._ends_during)
        while self.time < time and self.chances.any():
            number, steps_left = self._period_now()
            steps = min(time - self.time, steps_left or time)
            if not self._leaps:
                self._make_steps(self._forward_moves[number], steps)
            elif self._begins_a_cycle_within(time):
                cycles = (time - self.time) // self._cycle.steps
                self._leap(self._cycle.strides(cycles))
            else:
                self._leap(self._powers[number].strides(steps))
        self.time = time

    def end_at_limit(self, at_end: Integers) -> None:
        """Go on to `max_steps`, and end all runs by the verdicts that hold there."""
        if self._max_steps > 0:
            self.go_to(self._max_steps - 1)
            number, _ = self._period_now()
            self._make_step(self._forward_moves[number])
        self._end(_Ends(at_end))

    def _period_now(self) -> tuple[int, int | None]:
        """Return the number of the next step's period, and the steps that are left of it."""
        time = self.time % self._cycle_steps if self._cycle_steps else self.time
        number = int(self._period_ends.searchsorted(time, side="right"))
        if number == len(self._period_ends):
            return number, None
        return number, int(self._period_ends[number]) - time

    def _make_steps(self, forward_moves: Moves, steps: int) -> None:
        """Make so many steps, or fewer if no run is left."""
        for _ in range(steps):
            self._make_step(forward_moves)
            self._end(self._ends_during)
            if self.time % _FLUSH_EVERY == 0:
                self.chances[self.chances < _NEARLY_SUBNORMAL] = 0  # subnormal numbers are slow
                if not self.chances.any():
                    return

    def _make_step(self, forward_moves: Moves) -> None:
        states, rows = self.chances.shape
        at_once = rows if states < _MANY_STATES else _ROWS_AT_ONCE
        for first in range(0, rows, at_once):
            some = self.chances[:, first : first + at_once]
            some[:] = step(forward_moves, some)
        self.time += 1

    def _end(self, ends: "_Ends") -> None:
        """Move the runs that are in a state with a verdict into the sums."""
        if not len(ends.states):
            return
        ending = ends.has_verdict @ self.chances
        self.chances[ends.states] = 0
        self.sums[..., CHANCE] += ending
        self.sums[..., TIME] += self.time * ending
        if self._bins:
            bin_number = self.time * self._bins // (self._max_steps + 1)
            self.sums[..., BINS.start + bin_number] += ending

    def _begins_a_cycle_within(self, time: int) -> bool:
        """Whether a cycle begins now, and is complete by this time."""
        steps = self._cycle_steps
        return steps is not None and self.time % steps == 0 and self.time + steps <= time

    @cached_property
    def _powers(self) -> list["_Powers"]:
        """The strides of each period."""
        return [_Powers(Stride.of_one_step(each.moves, self._during)) for each in self._periods]

    @cached_property
    def _cycle(self) -> "_Powers":
        """The strides of whole cycles."""
        strides: list[Stride] = []
        for period, powers in zip(self._periods, self._powers, strict=True):
            assert period.steps is not None
            strides += powers.strides(period.steps)
        return _Powers(reduce(Stride.then, strides))

    def _leap(self, strides: Iterable[Stride]) -> None:
        is_running = self._during == RUNNING
        chances = self.chances[is_running]
        for stride in strides:
            ending = product(stride.endings.chances.T, chances)
            self.sums[..., CHANCE] += ending
            self.sums[..., TIME] += self.time * ending + product(stride.endings.times.T, chances)
            chances = product(stride.matrix.T, chances)
            self.time += stride.steps
        self.chances[is_running] = chances


class _Ends:
    """The states in which a run ends, under some verdicts."""

    def __init__(self, verdicts: Integers) -> None:
        self.states = np.flatnonzero(verdicts != RUNNING)
        self.has_verdict = sparse.csr_array(indicators(verdicts).T)  # over (final verdict, state)


class _Powers:
    """A stride taken 1, 2, 4, … times. Each is made when it is first needed."""

    def __init__(self, stride: Stride) -> None:
        self.steps = stride.steps
        self._strides = [stride]

    def strides(self, count: int) -> list[Stride]:
        """Return those that together take the stride so many times."""
        while len(self._strides) < count.bit_length():
            longest = self._strides[-1]
            self._strides.append(longest.then(longest))
        return [stride for digit, stride in enumerate(self._strides) if (count >> digit) & 1]


def chances_at(
    periods: list[PeriodMoves], starts: sparse.csr_array, times: Iterable[int], *, leaps: bool
) -> Iterator[Floats]:
    """Yield the chances over (state, row) at each of some rising times, of runs that never end.

    The array is the same each time, and the next time overwrites it.
    """
    runs = Runs(periods, starts, np.full(starts.shape[1], RUNNING), leaps=leaps)
    for time in times:
        runs.go_to(time)
        yield runs.chances
