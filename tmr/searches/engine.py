"""Follow a search to the end of its budget, and keep each job's result in the ledger."""

from collections import deque
from collections.abc import Callable, Iterator

from tmr.searches.problem import SearchProblem
from tmr.searches.search_jobs import JobResult, SearchJob
from tmr.searches.stages import PlannedJob, stage_sizes, stages
from tmr.searches.state import SearchState
from tmr.storage.ledger import Ledger
from tmr.sweeps.running.progress import Progress
from tmr.sweeps.running.schedule import perform_all
from tmr.sweeps.running.tasks import Runner

# A stage is planned from all but the one before it. So its jobs can begin while that one's last
# are still running, and which of those happen to have finished changes nothing.
_OPEN_STAGES = 2


class _Schedule:
    def __init__(self, ledger: Ledger, problem: SearchProblem, budget: int) -> None:
        self.state = SearchState(problem)
        self.spent = 0
        self._results: dict[str, JobResult] = {}  # of the open stages
        self._ledger, self._budget = ledger, budget
        self._open: deque[list[PlannedJob]] = deque()

    def missing_jobs(self) -> Iterator[SearchJob | None]:
        """None says that the next must wait for a result."""
        for stage in stages(self.state.problem, self._budget):
            yield from self._close_stages(_OPEN_STAGES - 1)
            self._open.append(stage)
            for planned in stage:
                if record := self._ledger.record(planned.key):
                    self.add({planned.key: JobResult.unpacked(record)})
                else:
                    yield self.state.job_for(planned)
        yield from self._close_stages(0)

    def _close_stages(self, left_open: int) -> Iterator[None]:
        while len(self._open) > left_open:
            stage = self._open.popleft()
            for planned in stage:
                while planned.key not in self._results:
                    yield None
            self.state.add_stage(stage, [self._results.pop(planned.key) for planned in stage])

    def add(self, results: dict[str, JobResult]) -> None:
        self._results |= results
        self.spent += sum(result.runs for result in results.values())


def stored_state(ledger: Ledger, problem: SearchProblem, budget: int) -> SearchState | None:
    """None if the ledger lacks some of the search."""
    schedule = _Schedule(ledger, problem, budget)
    return None if any(schedule.missing_jobs()) else schedule.state


def advance(
    ledger: Ledger, problem: SearchProblem, budget: int, runner: Callable[[], Runner], label: str
) -> tuple[SearchState, int, int]:
    """The final state, and the runs and jobs that it took. The runner is opened only for work."""
    schedule, computed = _Schedule(ledger, problem.with_starts(), budget), []
    jobs = schedule.missing_jobs()
    if (first := next(jobs, None)) is None:
        return schedule.state, 0, 0

    def every_job() -> Iterator[SearchJob | None]:
        yield first
        yield from jobs

    total = problem.populations * sum(stage_sizes(budget, problem.populations))
    with Progress(label, lambda: total - stored) as progress:
        stored = schedule.spent
        for delivery in perform_all(runner(), every_job()):
            if results := {job.key: result for job, result in delivery.results}:
                ledger.keep({key: result.packed() for key, result in results.items()})
                schedule.add(results)
                computed += [result.runs for result in results.values()]
            best = max(schedule.state.best_quality, default=0)
            progress.show(schedule.spent - stored, f"best quality {best:.4f}" if best else "")
    return schedule.state, sum(computed), len(computed)
