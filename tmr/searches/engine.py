"""Follow a search to the end of its budget, and keep each job's result in the ledger."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from tmr.searches.problem import SearchProblem
from tmr.searches.search_jobs import JobResult, SearchJob
from tmr.searches.stages import SearchStage, stage_sizes, stages
from tmr.searches.state import SearchState
from tmr.storage.ledger import Ledger
from tmr.sweeps.running.progress import Progress
from tmr.sweeps.running.schedule import perform_all
from tmr.sweeps.running.tasks import Runner

# Stage k is planned from the results of the stages up to k − 2. So its jobs can begin while the
# last jobs of stage k − 1 still run, and it changes nothing which of those have finished.
_MOST_OPEN_STAGES = 2


class WorkDone(NamedTuple):
    """How much was computed, beyond what the ledger already held."""

    runs: int
    jobs: int


class _JobQueue:
    """Hands out the jobs that the ledger lacks, and adds finished stages to `state` in order.

    A stage is *open* from when its jobs are handed out until its results are added to the state.
    """

    def __init__(self, ledger: Ledger, problem: SearchProblem, budget: int) -> None:
        self.state = SearchState(problem)
        self.runs_done = 0  # by all jobs that have a result, stored or new
        self._ledger = ledger
        self._budget = budget
        self._open_stages: deque[SearchStage] = deque()
        self._results: dict[str, JobResult] = {}  # of the open stages, by the jobs' keys

    def missing_jobs(self) -> Iterator[SearchJob | None]:
        """Yield each job that has no stored result, or None while the next must wait for one.

        The caller passes the jobs' results to `add_result`. At the end, `state` is complete.
        """
        for stage in stages(self.state.problem, self._budget):
            yield from self._close_stages(left_open=_MOST_OPEN_STAGES - 1)
            self._open_stages.append(stage)
            for planned in stage:
                record = self._ledger.record(planned.key)
                if record:
                    self.add_result(planned.key, JobResult.unpacked(record))
                else:
                    yield self.state.job_for(planned)
        yield from self._close_stages(left_open=0)

    def add_result(self, key: str, result: JobResult) -> None:
        self._results[key] = result
        self.runs_done += result.runs

    def _close_stages(self, left_open: int) -> Iterator[None]:
        """Add the oldest open stages to the state. Yield None while a result is still missing."""
        while len(self._open_stages) > left_open:
            stage = self._open_stages.popleft()
            results = []
            for planned in stage:
                while planned.key not in self._results:
                    yield None
                results.append(self._results.pop(planned.key))
            self.state.add_stage(stage, results)


def stored_state(ledger: Ledger, problem: SearchProblem, budget: int) -> SearchState | None:
    """Return the final state of a search from the ledger, or None if that lacks some of it."""
    queue = _JobQueue(ledger, problem, budget)
    first_missing = next(queue.missing_jobs(), None)
    if first_missing is not None:
        return None
    return queue.state


def run_missing_jobs(
    ledger: Ledger, problem: SearchProblem, budget: int, runner: Callable[[], Runner], label: str
) -> tuple[SearchState, WorkDone]:
    """Run and store the jobs that the ledger lacks. Return the final state, and what that took.

    `runner` is called only if there is work. `label` names the work in the progress display.
    """
    queue = _JobQueue(ledger, problem.with_starts(), budget)
    jobs = queue.missing_jobs()
    first_missing = next(jobs, None)
    if first_missing is None:
        return queue.state, WorkDone(runs=0, jobs=0)

    planned_runs = problem.populations * sum(stage_sizes(budget, problem.populations))
    runs_before = queue.runs_done
    new_runs = 0
    new_jobs = 0
    with Progress(label, lambda: planned_runs - runs_before) as progress:
        for delivery in perform_all(runner(), itertools.chain([first_missing], jobs)):
            results = {job.key: result for job, result in delivery.results}
            ledger.keep({key: result.packed() for key, result in results.items()})
            for key, result in results.items():
                queue.add_result(key, result)
                new_runs += result.runs
                new_jobs += 1
            progress.show(queue.runs_done - runs_before, _best_quality_text(queue.state))
    return queue.state, WorkDone(new_runs, new_jobs)


def _best_quality_text(state: SearchState) -> str:
    best = max(state.best_quality, default=0)
    return f"best quality {best:.4f}" if best else ""
