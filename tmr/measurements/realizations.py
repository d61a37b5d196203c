"""Pool the realizations of points, and take errors from the scatter between them.

A *realization* of a point is `samples` runs with one draw of whatever they share. The runs of one
realization may be correlated, but different realizations never are. An estimate comes from the
*pooled* sums, those of all realizations together. Its error is the jackknife's: the estimate is
made again without each realization in turn. For a plain mean, that gives the usual standard error.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.counting import Counting
from tmr.automaton.lattices import Lattice
from tmr.automaton.orders import Timing
from tmr.automaton.point import Point
from tmr.automaton.rules import Rule
from tmr.automaton.starts.given import Given
from tmr.automaton.tables import Table
from tmr.automaton.updates import Update
from tmr.measurements.intervals import Floats
from tmr.storage.sums import Sums, with_room

# Runs that have the same start, order of updates and graph are taken to be near copies, if their
# updates go against the likelier state with no more than this chance, or so often in a whole step.
_LITTLE_CHANCE = 0.02
_FEW_IN_A_STEP = 0.5
# With fewer runs that are not near copies, Student's t is far off for a mean that is not normal.
ENOUGH_DISTINCT_RUNS = 30
_ROUNDING = 1e-8  # of an error between realizations, as a share of that between their runs
_FALSE_EXCESS = 0.01  # the chance that independent runs are taken to be correlated


class Realizations:
    """The sums of some points, apart for each realization.

    `each` has `size` entries for the first point, then as many for the second, and so on. An entry
    without runs does not count as a realization. `distinct` has `distinct_runs` for each
    point. `is_shared` tells whether the runs of a realization share any randomness.
    """

    def __init__(
        self, each: Sums, size: int, distinct: NDArray[np.int64], *, is_shared: bool
    ) -> None:
        self._is_shared = is_shared
        self.each = each
        self.size = size
        runs = self._by_point(each["samples"])
        self._has_runs = runs > 0
        self.count = self._has_runs.sum(axis=1)  # of each point's realizations
        # For each point, how many of its runs are not near copies of others.
        self.distinct_runs = np.minimum(runs, distinct[:, None]).sum(axis=1)

    @cached_property
    def pooled(self) -> Sums:
        """The sums of all realizations of each point."""
        return {
            name: self._by_point(with_room(values, self.size)).sum(axis=1)
            for name, values in self.each.items()
        }

    def without_each(self) -> Sums:
        """Return for each realization the sums of all the others of its point."""
        return {
            name: np.repeat(self.pooled[name], self.size, axis=0) - values
            for name, values in self.each.items()
        }

    def error(self, pooled: Floats, without_each: Floats) -> Floats:
        """Return the standard error of an estimate, from its values for `without_each`.

        It is NaN for a point with fewer than two realizations.

        >>> two = Realizations({"samples": np.array([5, 5])}, 2, np.array([5]), is_shared=False)
        >>> two.error(pooled=np.array([0.5]), without_each=np.array([0.25, 0.75])).tolist()
        [0.25]
        """
        # A realization without runs changes no sum, and so has a shift of 0.
        shifts = self._by_point(without_each) - pooled[:, None]
        over_values = (..., *[None] * (pooled.ndim - 1))
        count = np.where(self.count > 1, self.count, np.nan)[over_values]
        deviations = shifts - (shifts.sum(axis=1) / count)[:, None]
        squares = (deviations**2 * self._has_runs[over_values]).sum(axis=1)
        return np.sqrt(squares * (count - 1) / count)

    def error_of_share(self, counts: NDArray[Any]) -> Floats:
        """Return the standard error of a share of the runs, from each realization's count."""
        over_values = (..., *[None] * (counts.ndim - 1))
        pooled_counts = self._by_point(counts).sum(axis=1)
        pooled_runs = self.pooled["samples"][over_values]
        other_counts = np.repeat(pooled_counts, self.size, axis=0) - counts
        other_runs = np.repeat(pooled_runs, self.size, axis=0) - self.each["samples"][over_values]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = pooled_counts / pooled_runs
            error = self.error(share, other_counts / other_runs)
            return unless_tied(error, np.sqrt(share * (1 - share) / pooled_runs))

    def independent_runs(self, errors: Floats, errors_between_runs: Floats) -> NDArray[np.int64]:
        """Return for each point how many of its runs count as independent.

        The arguments are the errors of some means, over (point, mean). If those between the
        realizations are larger than chance explains, the runs are worth so many times less. That
        stands in for the scatter of a rare outcome, which few realizations or none have shown.
        """
        if not self._is_shared:
            return self.distinct_runs
        from scipy.special import chdtri  # slow to load

        is_known = (errors_between_runs > 0) & np.isfinite(errors)
        ratios = np.divide(errors, errors_between_runs, out=np.zeros_like(errors), where=is_known)
        excess = (ratios**2).sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
        freedom = np.maximum(self.count - 1, 1)
        is_real = excess > chdtri(freedom, _FALSE_EXCESS) / freedom
        by_scatter = np.ceil(self.pooled["samples"] / np.where(is_real, excess, 1))
        return np.clip(by_scatter.astype(np.int64), self.count, self.distinct_runs)

    def _by_point(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return values for each realization as an array over (point, realization, …)."""
        return values.reshape(-1, self.size, *values.shape[1:])


def unless_tied(error: Floats, error_between_runs: Floats) -> Floats:
    """Return the error between realizations, or where it is 0, that between their runs.

    Sums are whole numbers, so a few realizations may tie by chance, though their runs scatter.
    """
    return np.where(are_tied(error, error_between_runs), error_between_runs, error)


def are_tied(error: Floats, error_between_runs: Floats) -> NDArray[np.bool_]:
    """Return where the error between realizations is 0, or no more than rounding."""
    return (error == 0) | (error < _ROUNDING * error_between_runs)


def freedom_of_mean(runs_behind: Any, samples: Any, realizations: Any, independent: Any) -> Any:
    """Return the degrees of freedom of the error of a mean over only some of a point's runs.

    The correct runs, for example, may be so few that most realizations have none.

    >>> freedom_of_mean(np.array([3, 500]), samples=640, realizations=10, independent=640).tolist()
    [2.0, 9.0]
    """
    independent_behind = np.ceil(runs_behind * (1.0 * independent) / np.maximum(samples, 1))
    return np.minimum(independent_behind, realizations) - 1


def distinct_runs(point: Point, samples: int) -> int:
    """Return how many of a realization's `samples` runs are not near copies of others.

    Runs are copies if they share their start, their order and their graph, and have little chance
    of their own. A few realizations may then agree, and say no more of the others than as many
    single runs would.
    """
    order = point.update.order
    has_an_order_of_its_own = order.timing is Timing.AT_RANDOM and not order.is_shared
    if not point.shares_randomness or has_an_order_of_its_own:
        return samples
    little_chance = max(_LITTLE_CHANCE, _FEW_IN_A_STEP / point.n)
    parts = point.rule.steady_parts
    if any(_chance_of_its_own(part, point.lattice, point.update) > little_chance for part in parts):
        return samples
    start = point.start
    if isinstance(start, Given):
        return min(start.count, samples)
    if not start.has_ell:
        return samples
    if start.ell in (0, point.n):
        # From a state that the rule keeps, nothing happens but by the runs' own noise.
        state = min(start.ell, 1)
        after_the_state = [_chances(part, point.lattice)[-state] for part in parts]
        is_kept = all(abs(chance - state) <= little_chance for chance in after_the_state)
        return samples if is_kept else 1
    return 1 if start.is_block else samples


def _chances(rule: Rule, lattice: Lattice) -> Sequence[float]:
    """Return values of P(next = 1), from that among zeros to that among ones."""
    if isinstance(rule, Counting):
        return rule.some_chances(lattice)
    assert isinstance(rule, Table)
    return rule.table


@lru_cache(2**10)
def _chance_of_its_own(rule: Rule, lattice: Lattice, update: Update) -> float:
    """Return the largest chance that an update gives a cell the less likely state."""
    old_states = np.array([[0], [1]])
    chances = update.chance_of_one(np.array(_chances(rule, lattice)), old_states)
    against_the_likelier = np.minimum(chances, 1 - chances)
    return float(against_the_likelier.max().round(12))
