"""Have exact problems solved by a runner."""

from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing
from typing import NamedTuple

from tmr.config.grid import Grid
from tmr.storage.ledger import Ledger
from tmr.sweeps.estimating.exact_variables import exact_columns
from tmr.sweeps.planning.exact_problems import Problems
from tmr.sweeps.running.progress import Progress
from tmr.sweeps.running.schedule import perform_all
from tmr.sweeps.running.tasks import Runner
from tmr.theory.chain import Floats
from tmr.theory.problem import ExactProblem

_Solutions = dict[str, Floats]  # by the problem's key
_OpenRunner = Callable[[], AbstractContextManager[Runner]]


class Solve(NamedTuple):
    """One exact problem, as work for a runner."""

    problem: ExactProblem

    @property
    def key(self) -> str:
        return self.problem.key

    def seconds(self) -> float:
        """Return the estimated cost."""
        return self.problem.seconds()

    def perform(self) -> Floats:
        """Solve the problem, and return its solution."""
        return self.problem.solve()


def solved_columns(
    grid: Grid, problems: Problems, ledger: Ledger | None, open_runner: _OpenRunner
) -> dict[str, Floats]:
    """Return the exact variables over the flattened grid, and solve the problems on the way.

    With a ledger, its solutions are used and new ones are added to it. The runner is opened only
    if a solution is missing.
    """
    missing = []
    for problems_of_size in problems.values():
        for problem in problems_of_size:
            if ledger is None or not ledger.has_solution(problem.key):
                missing.append(Solve(problem))

    with closing(_solve_all(missing, ledger, open_runner)) as arriving:
        source = _SolutionSource(ledger, arriving)
        return exact_columns(grid, problems, source.take)


def _solve_all(
    solves: list[Solve], ledger: Ledger | None, open_runner: _OpenRunner
) -> Generator[_Solutions, None, None]:
    """Yield the solutions in groups as they arrive, once they are stored, and show the progress."""
    total_seconds = sum(solve.seconds() for solve in solves)
    seconds_done = 0.0
    solved_count = 0
    with open_runner() as runner, Progress("Solving", lambda: total_seconds) as progress:
        for delivery in perform_all(runner, solves):
            solutions = {solve.key: values for solve, values in delivery.results}
            if solutions and ledger is not None:
                ledger.add([], solutions)
            seconds_done += delivery.estimated_seconds
            solved_count += len(solutions)
            progress.show(seconds_done, f"{solved_count:,} of {len(solves):,} problems")
            yield solutions


class _SolutionSource:
    """The solutions that are in the ledger or on their way.

    Each is dropped once it is taken, because all together may not fit in memory.
    """

    def __init__(self, ledger: Ledger | None, arriving: Iterator[_Solutions]) -> None:
        self._ledger = ledger
        self._arriving = arriving
        self._arrived: _Solutions = {}

    def take(self, problem: ExactProblem) -> Floats:
        """Return a problem's solution, and wait for it if need be."""
        while problem.key not in self._arrived:
            if self._ledger is not None:
                stored = self._ledger.solution(problem.key)
                if stored is not None:
                    return stored.reshape(problem.shape)
            self._arrived.update(next(self._arriving))
        return self._arrived.pop(problem.key)
