"""What every measurement provides. Planning, running and estimating know nothing else of one.

*Sums* are the named whole numbers that the ledger keeps of some runs: see `tmr.storage.sums`. A
variable's *exact twin* is the same quantity from the exact solvers, as `exact_quality` is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tmr.automaton.lattices import Lattice
from tmr.automaton.point import Point
from tmr.config.precision import Precision
from tmr.measurements.batches import Batching
from tmr.measurements.intervals import Floats
from tmr.measurements.realizations import Realizations
from tmr.storage.sums import Blobs, Sums, column_of
from tmr.theory.problem import ExactProblem

if TYPE_CHECKING:
    import xarray as xr  # workers need none

# Variables by name. Each array has an entry for each point, or a row along one more dimension.
Columns: TypeAlias = dict[str, NDArray[Any]]

# For timing a sample of runs.
GROWTH = 4  # each try has this many times the runs or the steps of the try before
LONG_ENOUGH = 0.004  # a try of this many seconds outweighs the clock's noise
WARMING_SECONDS = 0.15  # a table that has run for this long has got a faster loop of its own
MOST_TIMED_CELLS = 2**25  # limits the cells of all runs of the first try together


class RunningSums(Protocol):
    """Runs batches, and adds up what they show."""

    def run_batch(self, point: Point, stream_name: str, runs: int, first: int) -> None: ...

    def take(self) -> dict[str, Any]:
        """Return the named sums of the batches since the last call: numbers, arrays or bytes."""


class Lattices(NamedTuple):
    """The lattice of each of many points, which have few different ones."""

    distinct: list[Lattice]
    of_point: NDArray[np.int64]  # an index into `distinct`

    @classmethod
    def of(cls, points: Iterable[Point]) -> "Lattices":
        numbers: dict[Lattice, int] = {}
        of_point = []
        for point in points:
            of_point.append(numbers.setdefault(point.lattice, len(numbers)))
        return cls(list(numbers), np.array(of_point, np.int64))

    def take(self, points: NDArray[np.int64]) -> "Lattices":
        """Return the lattices of the points that have these indices."""
        used, of_point = np.unique(self.of_point[points], return_inverse=True)
        return Lattices([self.distinct[number] for number in used], of_point)

    def repeated(self, times: int) -> "Lattices":
        """Return the lattices of the points' realizations, of which each point has so many."""
        return Lattices(self.distinct, np.repeat(self.of_point, times))

    def values(self, function: Callable[[Lattice], int]) -> NDArray[Any]:
        """Return a function of each point's lattice, as Python's integers."""
        return np.array([function(lattice) for lattice in self.distinct], object)[self.of_point]


class StoredPoints(Protocol):
    """What an estimate may need to know of a sweep's points, besides their sums."""

    def max_steps(self) -> NDArray[np.int64]: ...

    def lattices(self) -> Lattices: ...

    def blobs(self, name: str) -> tuple[Blobs, NDArray[np.int64]]:
        """Return a sum that is stored as bytes for each range of runs, and each range's point."""


class Timed(NamedTuple):
    """What a small sample of a point's runs has cost on this machine."""

    run_seconds: float  # the core time of one whole run
    # The sample's sums, as columns of one entry. It is None if the runs were stopped early.
    sums: Sums | None

    @classmethod
    def of(cls, run_seconds: float, sums: dict[str, Any]) -> "Timed":
        columns: Any = {name: column_of([value]) for name, value in sums.items()}
        return cls(run_seconds, columns)


class Measurement(ABC):
    """The sums that runs leave, and the estimates, errors and exact twins that follow."""

    # For `precision`. Fewer runs say too little about the variance to stop on.
    least_runs: ClassVar[int]
    # The batches of a point that is cheap. No point has larger ones.
    largest_batches: ClassVar[Batching]

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of values that a variable has at one point."""

    # The sums

    @abstractmethod
    def needed_sums(self) -> set[str]:
        """Return the names of the needed sums. Stored runs that lack one count as missing."""

    @abstractmethod
    def batching(self, point: Point) -> Batching:
        """Return how a point's runs are cut into batches. Stored work depends on it."""

    @abstractmethod
    def running_sums(self) -> RunningSums:
        """Return what runs the batches. It loads numba, so only a worker asks for it."""

    # The estimates

    @abstractmethod
    def estimates(self, sums: Sums, points: StoredPoints) -> Columns:
        """Return the variables and their errors. A point without runs gets NaN."""

    @abstractmethod
    def pooled_estimates(self, realizations: Realizations, points: StoredPoints) -> Columns:
        """Return the `estimates` of the pooled sums, with all errors from between realizations.

        `independent_runs` is among them.
        """

    def estimates_of_each(self, sums: Sums, points: StoredPoints) -> Columns:
        """Return the `estimates` of single realizations. Their errors may be left out."""
        return self.estimates(sums, points)

    @abstractmethod
    def pooled_half_width(self, name: str, realizations: Realizations, pooled: Columns) -> Floats:
        """Return the half-width of a variable's 95% interval, as a `precision` means it."""

    @abstractmethod
    def runs_for_precision(self, sums: Sums, points: Iterable[Point], target: Precision) -> Floats:
        """Return for each entry of the sums how many runs in all would meet the target."""

    def sums_for_precision(self, target: Precision) -> set[str] | None:
        """Return the names of the sums that `runs_for_precision` reads, or None for all."""
        return None

    @abstractmethod
    def guess_runs_for(self, half_width: float) -> int:
        """Return a guess at the runs for intervals this narrow, before there are any."""

    def warning(self, dataset: "xr.Dataset") -> str | None:
        """Return what the user must know of these estimates, if anything."""
        return None

    # The exact twins

    @abstractmethod
    def exact_problem(self, point: Point) -> ExactProblem: ...

    @property
    @abstractmethod
    def exact_width(self) -> int:
        """The number of columns of those problems' solutions."""

    @abstractmethod
    def exact_values(self, solved: Floats, n: int, max_steps: Floats) -> Columns:
        """Return the exact variables, from a row of a solution for each point of n cells.

        A step limit is infinite where there is none.
        """

    # The costs

    @abstractmethod
    def run_seconds(self, point: Point) -> float:
        """Return the rough core time of a run. It sizes tasks and plans, and changes no number."""

    @abstractmethod
    def longest_run_seconds(self, point: Point) -> float:
        """Return a time that no run exceeds, on any kernel."""

    @abstractmethod
    def nominal_run_seconds(self, point: Point) -> float:
        """Return the seconds that a run counts for when `exact: auto` works out its time limit.

        The formula is fixed. If it followed the kernels' real speed, a faster kernel would leave
        less time for solving, and a sweep would lose exact values.
        """

    @abstractmethod
    def time_point(self, point: Point, batch_size: int, all_runs: int, patience: float) -> Timed:
        """Time a sample of a point's runs, for about `patience` seconds."""
