"""Exact problems as work for a runner."""

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, closing
from typing import NamedTuple

from tmr.config.sweep import Grid
from tmr.storage.ledger import Ledger
from tmr.sweeps.estimating.exact_variables import exact_columns
from tmr.sweeps.planning.exact_problems import Problems
from tmr.sweeps.running.progress import Progress
from tmr.sweeps.running.schedule import perform_all
from tmr.sweeps.running.tasks import Runner
from tmr.theory.chain import Floats
from tmr.theory.problem import ExactProblem


class Solve(NamedTuple):
    problem: ExactProblem

    @property
    def key(self) -> str:
        return self.problem.key

    def seconds(self) -> float:
        return self.problem.seconds()

    def perform(self) -> Floats:
        return self.problem.solve()


def solved_columns(
    grid: Grid,
    problems: Problems,
    ledger: Ledger | None,
    open_runner: Callable[[], AbstractContextManager[Runner]],
) -> dict[str, Floats]:
    """Each solution is dropped once it is used, because all together may not fit in memory."""
    every = (Solve(problem) for group in problems.values() for problem in group)
    missing = [solve for solve in every if ledger is None or not ledger.has_solution(solve.key)]
    arrived: dict[str, Floats] = {}

    def deliveries() -> Generator[dict[str, Floats], None, None]:
        total, done, count = sum(solve.seconds() for solve in missing), 0.0, 0
        with open_runner() as runner, Progress("Solving", lambda: total) as progress:
            for delivery in perform_all(runner, missing):
                solutions = {solve.key: values for solve, values in delivery.results}
                if solutions and ledger is not None:
                    ledger.add([], solutions)
                done, count = done + delivery.estimated_seconds, count + len(solutions)
                progress.show(done, f"{count:,} of {len(missing):,} problems")
                yield solutions

    def solution(problem: ExactProblem) -> Floats:
        while problem.key not in arrived:
            if ledger is not None and (stored := ledger.solution(problem.key)) is not None:
                return stored.reshape(problem.shape)
            arrived.update(next(stream))
        return arrived.pop(problem.key)

    with closing(deliveries()) as stream:
        return exact_columns(grid, problems, solution)
